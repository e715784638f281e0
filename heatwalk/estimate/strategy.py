"""Choose how to walk, and start afresh in another way when a run shows reason to."""

import math
from collections.abc import Iterator

import numpy as np

from heatwalk.engine.loop import MOST_STEPS
from heatwalk.estimate.forecast import SECOND, duration, sketch_cost
from heatwalk.estimate.guidance import Guidance
from heatwalk.estimate.run import Method, Run, Setup
from heatwalk.estimate.schedule import FEW, FEWEST, PATIENCE, remaining_cost, rounds, scouting_goal
from heatwalk.estimate.scouting import send_scouts
from heatwalk.sketch.build import TooThin, can_sketch
from heatwalk.sketch.edges import POWER
from heatwalk.stats.bias import Bias
from heatwalk.stats.errors import Errors
from heatwalk.support.arrays import TINY
from heatwalk.support.messages import warn

# These govern only effort.
_WORTH_A_SKETCH = 7  # The walks must cost so many sketches, so that a useless one wastes under 15%.
_WORTH_A_FINER_SKETCH = 40  # first sketches. It costs five of them, and about halves the effort.
_FINER_AT_ONCE = 28  # first sketches, that the first round alone would cost
_VERY_LONG = 5000  # steps of a walk, that are worth a finer sketch for the sake of a relay
_MAP = 100  # points, from which on a sketch is always tried
_PAYS = 0.8  # A guide must cut the effort to this share.
_LONGEST_STRIDE = 4.0  # of a default call on long walks
_LONGEST_DEFAULT = 4 * PATIENCE
_ENDLESS = MOST_STEPS / 10  # mean steps at which the longest walks would be given up

# These govern bias.
_MOST_CUTS = 4  # How often the wall step may be shortened.
_FINEST_LEVEL = 1  # of a sketch; a finer one would take many seconds
_MOST_CUT_FOR_EDGES = 4.0
_FORETOLD_SHARE = 0.75  # of the tolerable bias may be spent on the edges
# A cap is a power of this, so that a seed keeps its paths when data is nudged.
_SAME_CAP = 2**0.125
_LONGER_LAG = 4.0
_LEFTOVER_SHOWS = 0.7  # of the noise


class Strategy:
    """The runs of one call.

    Attributes
    ----------
    run : Run
        The one that is going on.
    """

    def __init__(self, setup: Setup, use_controls: bool) -> None:
        self.setup, self.use_controls = setup, use_controls
        request = setup.request
        self.bounces = request.wall_steps is not None
        self.cuts = 0 if request.stepper.wall_step else _MOST_CUTS
        self.run = Run(setup, Method())
        self.may_guide = use_controls and request.stepper.lands and can_sketch(request.equation)
        self.may_guide &= not self.run.error_bars.exact.all()
        self.rival_effort: float | None = None  # of the heat polynomials, if they were tried

    def rounds(self) -> Iterator[bool]:
        """Walk round after round; after each, yield whether it was the last."""
        if self.setup.request.size == 0:
            yield True
            return
        self._open()
        while True:
            run, method = self.run, None
            # Bouncing breaks the identity that the heat polynomials rest on.
            use_polynomials = self.use_controls and not (self.bounces or run.guidance)
            for last in rounds(run, use_polynomials):
                if method := self._review(last):
                    break
                yield last
            if method is None:
                return
            yield False
            self._begin(method)

    def _open(self) -> None:
        """Choose the first method."""
        request, target = self.setup.request, self.setup.target
        wants_relay = request.stepper.lag not in (None, math.inf)
        sure = wants_relay or request.outputs >= _MAP
        sure |= self.bounces and (target.tolerant or target.default)
        sure |= request.gauge.order is not None  # Differences are too noisy without a guide.
        if self.bounces and self.may_guide and not sure:
            send_scouts(self.run, scouting_goal(self.run))
            sure = remaining_cost(self.run) > sketch_cost(request.equation)
        if self.may_guide and sure and (method := self._guided(0)):
            self._begin(method)
        elif self.bounces:
            self._begin(Method())

    def _guided(self, level: int, cut: float = 1.0) -> Method | None:
        """Return the method of a new sketch and a step `cut` shorter; None for too thin a shape."""
        self.may_guide = False
        try:
            guidance = Guidance(self.setup.request, level, self.setup.target.allowed)
        except TooThin:
            return self._guided(level + 1, cut) if level < _FINEST_LEVEL else None
        whole = Run(self.setup, Method(self.run.method.stride / cut, guidance))
        step = whole.wall_step(scouting_goal(whole))
        lag = guidance.first_lag(step)
        # A sketch that has fallen into pieces carries no heat between them, so it cannot relay.
        is_broken = guidance.outline.unseen_link > 0 and guidance.most_steps(step) > _VERY_LONG
        if math.isinf(lag) and is_broken and level < _FINEST_LEVEL:
            return self._guided(level + 1, cut)
        method = whole.method._replace(lag=lag)
        return method._replace(cap=_cap_for_edges(Run(self.setup, method)))

    def _begin(self, method: Method) -> None:
        """Go on with a new run, which by default takes longer steps if its walks are very long."""
        self.setup.progress.done = 0
        if method != self.run.method or self.run.walked.any():
            self.run = Run(self.setup, method)
        if not self.bounces:
            return
        run = self.run
        if run.life is None:
            send_scouts(run, scouting_goal(run))
        if run.target.tolerant and (finer := self._finer(remaining_cost(run), _FINER_AT_ONCE)):
            self._begin(finer)
            return
        is_slow = run.cost(FEWEST * run.request.size, FEWEST) >= PATIENCE * SECOND
        uncut = self.cuts == _MOST_CUTS
        if run.target.default and is_slow and uncut and method.stride < _LONGEST_STRIDE:
            self._begin(method._replace(stride=2 * method.stride))
        else:
            _refuse_endless(run)

    def _review(self, last: bool) -> Method | None:
        """Return a better way to walk, if the run so far shows one."""
        run = self.run
        if self.bounces or run.relayed or run.request.gauge.order:
            errors = run.errors()
            cut = errors.bias.cut if matters(errors.bias, run) else 1.0
            cut = cut if self.cuts and _can_afford(run, cut**2) else 1.0
            self.cuts -= cut > 1
            if run.relayed and (better := self._mended_relay(errors)):
                return better._replace(stride=min(better.stride, run.method.stride / cut))
            if cut > 1:
                cost = (remaining_cost(run) + run.cost(run.walked.sum(), run.walked.max())) * cut**2
                shorter = run.method._replace(stride=run.method.stride / cut)
                return self._finer(cost, _WORTH_A_FINER_SKETCH, cut) or shorter
        if last:
            return None
        if run.guidance:
            if not (run.relayed or self._guide_pays()):
                return Method(run.method.stride)
            return self._finer(remaining_cost(run), _WORTH_A_FINER_SKETCH)
        if self.may_guide and remaining_cost(run) > _WORTH_A_SKETCH * sketch_cost(run.equation):
            self.rival_effort = run.effort()
            return self._guided(0)
        return None

    def _finer(self, cost: float, sketches: float, cut: float = 1.0) -> Method | None:
        """Return the method of a finer sketch, if the walks to come cost so many first ones."""
        run = self.run
        if run.guidance is None or run.guidance.level >= _FINEST_LEVEL:
            return None
        if cost <= sketches * sketch_cost(run.equation):
            return None
        self.rival_effort = None
        return self._guided(run.guidance.level + 1, cut)

    def _guide_pays(self) -> bool:
        if self.run.gauge and self.rival_effort is None:  # Its plain values are not weighed.
            return True
        rival = self.run.effort(plain=True) if self.rival_effort is None else self.rival_effort
        return self.run.effort() <= _PAYS * rival

    def _mended_relay(self, errors: Errors) -> Method | None:
        """Return a finer sketch, a longer lag, or whole walks, if the relay is in doubt."""
        run = self.run
        assert run.guidance
        if not is_in_doubt(run, errors):
            return None
        if run.guidance.level < _FINEST_LEVEL:
            return self._guided(run.guidance.level + 1)
        if run.request.stepper.lag:
            return None
        lag = _LONGER_LAG * run.method.lag
        if (
            run.guidance.relay_pays(lag, run.wall_step(scouting_goal(run)))
            and not run.tallies.own.is_blind
        ):
            return run.method._replace(lag=lag)
        warn(
            "the sketch of this shape cannot be trusted, perhaps for a wall or a neck that is "
            "thinner than its grid resolves; so the walks go the whole way, which may be slow"
        )
        return run.method._replace(lag=math.inf)


def _cap_for_edges(run: Run) -> float:
    """Return the cap on the wall step that the bias calls for which the sketch foretells."""
    assert run.guidance
    step = run.plan(run.worth(scouting_goal(run))).wall_step
    if step is None or run.request.stepper.wall_step or not run.target.tolerant:
        return math.inf
    radius = step.at_age(run.method.lag)
    excess = np.max(
        run.guidance.edge_bias(radius) / (_FORETOLD_SHARE * run.tolerable_bias() + TINY)
    )
    if excess <= 1:
        return math.inf
    cap = radius / min(excess ** (1 / POWER), _MOST_CUT_FOR_EDGES) / run.method.stride
    return float(_SAME_CAP ** math.floor(math.log(cap, _SAME_CAP)))


def matters(bias: Bias, run: Run) -> bool:
    """Tell whether a bias shows, and is large enough to do harm."""
    return bias.cut > 1 and bool((bias.size > run.tolerable_bias()).any())


def is_in_doubt(run: Run, errors: Errors) -> bool:
    """Tell whether what a relay leaves over is too large, or cannot be told."""
    size = errors.leftover.size
    large = (size > _LEFTOVER_SHOWS * errors.noise) & (size > run.tolerable_bias())
    # A difference between the lags counts only once chance cannot explain it.
    assert run.tallies.own.correction and run.guidance
    square = run.tallies.own.correction.mean**2 / (run.guidance.outline.scale + TINY)
    is_real = (errors.leftover.cut > 1) | (size <= square)
    return bool((large & is_real).any()) or run.tallies.own.is_blind


def _can_afford(run: Run, factor: float) -> bool:
    """Tell whether a call may start afresh with walks that cost more by a factor."""
    cost = run.cost(FEW * run.request.size, FEW) * factor
    return not run.target.default or cost < PATIENCE * SECOND


def _refuse_endless(run: Run) -> None:
    steps, seconds = float(run.lifetime(FEWEST).mean), run.cost(FEWEST, FEWEST) / SECOND
    if steps > _ENDLESS or (run.target.default and seconds > _LONGEST_DEFAULT):
        raise ValueError(
            f"walks would take {steps:,.0f} steps each or more, and {duration(seconds)} for even "
            "a few, as heat leaves so slowly (a tiny Biot number) and t is so late, and no relay "
            "shortens them. The part is then at nearly one temperature, and a lumped heat balance "
            "serves better; or ask for an earlier t"
            + ("; or give n, to wait for them" if steps <= _ENDLESS else "")
        )
