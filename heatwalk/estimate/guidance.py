"""A sketch at work for one request: its scene, its relay, and the lag that suits it."""

import math
from functools import cached_property

import numpy as np

from heatwalk.engine.law import mean_share, size_per_area
from heatwalk.estimate.request import Request
from heatwalk.sketch.build import Sketch
from heatwalk.sketch.relay import Correction, Relay, Sweep
from heatwalk.stats.errors import Outline
from heatwalk.support.arrays import TINY

# These govern what the relay leaves over, which is then measured.
_MODES, _MOST_MODES = 40, 160
_FADED = (
    5.0  # The lag times the rate of the last mode: those beyond it carry under 2% of the error.
)
_CELLS_PER_LAG = 3.0  # Within one lag, heat spreads over this many cells at least.
_UNSEEN_SHARE = 1e-3  # Sharp edges leave less of the wall than this out of the grid's sight.

# These govern only speed. The relay takes over if whole walks would last so many lags, and either
# take so many steps, or start from so many places.
_LAGS_PER_WALK, _MANY_STEPS, _MANY_STARTS = 3.0, 500, 16
_SAME_LAG = 2**0.25  # Lags are rounded up to a power of this, so that a seed keeps its paths.


class Guidance:
    """Builds a sketch of the given level for a request.

    Attributes
    ----------
    request : Request
        With walks of its own for each time, as a guide serves one time only.
    scene : Scene
    outline : Outline
    rough : ndarray, shape (1, starts)
        What the sketch itself says.
    """

    def __init__(self, request: Request, level: int) -> None:
        self.request, self.level = request.unshared, level
        self.sketch = Sketch(request.equation, request.search, request.times, level)
        self.scene = request.scene._replace(field=self.sketch.field)
        space = self.sketch.space
        self._sampler = space.sampler(request.points, space.locate(request.points).element)
        snapshots = [self.sketch.field.snapshot(t) for t in request.times]
        self.rough = np.reshape([self._sampler @ each for each in snapshots], (1, -1))
        scale = np.repeat([self.sketch.scale(t) for t in request.times], len(request.points))
        may_miss = space.bodies > 1 or self.sketch.system.unseen_share > _UNSEEN_SHARE
        link = max(float(np.ptp(each[space.unknowns].mean(axis=1))) for each in snapshots)
        self.outline = Outline(scale[None], link if may_miss else 0.0)

    def first_lag(self, wall_step: float) -> float:
        """Return the lag to begin with; infinite if walks are to go the whole way."""
        given = self.request.stepper.lag
        if given == math.inf or not self.sketch.system.steady_h:
            return math.inf
        if given is None and not self.request.equation.boundary.bounces:
            return math.inf  # Between fixed walls even the longest walks take few steps.
        spread = _CELLS_PER_LAG * self.sketch.space.grid.spacing
        lag = given or spread**2 / (2 * self.sketch.diffusivity)
        if not (given or self.relay_pays(lag, wall_step)):
            return math.inf
        times, rates = self.request.times, self.relay.rates
        if np.isinf(times[-1]) and rates[0] == 0:  # The sketch has lost the heat's way out.
            return math.inf
        if given:
            return given if times[-1] > given else math.inf
        lag = max(lag, _FADED / max(rates[-1], TINY))
        lag = _SAME_LAG ** math.ceil(math.log(lag, _SAME_LAG))
        return lag if self.relay_pays(lag, wall_step) else math.inf

    def relay_pays(self, lag: float, wall_step: float) -> bool:
        """Tell whether whole walks would be long, and last much longer than this lag."""
        is_long = self.most_steps(wall_step) > _MANY_STEPS
        is_many = self.request.size >= _MANY_STARTS
        return (is_long or is_many) and self._life > _LAGS_PER_WALK * lag

    def most_steps(self, radius: float, lag: float = math.inf) -> float:
        """Return how many steps a walk would take on average, if none were longer than `radius`."""
        dim = self.request.equation.dim
        step = mean_share(dim) * size_per_area(dim) * radius**2 / self.sketch.diffusivity
        return float(min(self._life, lag) / step)

    @property
    def _life(self) -> float:
        return float(min(self.request.times[-1], 1 / max(self.sketch.slowest_rate, TINY)))

    @cached_property
    def relay(self) -> Relay:
        """The relay, which is set up only if it is wanted."""
        modes, given = self.sketch.slowest_modes(_MODES), self.request.stepper.lag
        if given and modes.rates[-1] * given < _FADED:
            modes = self.sketch.slowest_modes(_MOST_MODES)
        return Relay(self.sketch.field, self.sketch.system.capacity, modes, self.request.times)

    def correct(self, sweep: Sweep, lag: float) -> Correction:
        """Return what a sweep adds to the legs, in the shape of a tally."""
        correction = self.relay.correct(sweep, lag, self._sampler @ self.relay.vectors)
        return Correction(*(array.reshape(1, -1) for array in correction))
