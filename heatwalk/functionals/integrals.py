"""Averages and heat flows: weighted sums of u over many points of a face or a body."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from heatwalk.data.data import Data
from heatwalk.engine.wall_step import step_share
from heatwalk.functionals.contract import Baseline, Functional, Guess, Launch, Order, Stencil
from heatwalk.geometry.contract import Geometry
from heatwalk.geometry.wall.quadrature import REPLICAS, Quadrature, in_body, standard_error
from heatwalk.geometry.wall.sampled import Wall
from heatwalk.physics.equation import Equation
from heatwalk.physics.extremes import Search
from heatwalk.physics.walls import WallData
from heatwalk.stats.budget import RULE_OF_THREE
from heatwalk.support.arrays import TINY, Array, joined, pick, runs

# These govern the errors of sums, which are counted.
_FACE_POINTS, _BODY_LINES = 24_000, 12_000
_CANDIDATES, _EVEN_SHARE = 16, 0.3  # These govern only noise.


class Sites(NamedTuple):
    """The sum of weight × (u(x) − u(foot)); with no feet, of weight × u(x)."""

    x: Array  # (m, d)
    weight: Array  # (m,)
    replica: Array  # (m,)
    chance: Array  # (m,): in proportion to how often each is best started from
    foot: Array | None = None  # (m, d): on a fixed face

    @staticmethod
    def join(parts: Sequence["Sites"]) -> "Sites":
        """Return the sum of several sums, which all have feet or all have none."""
        *columns, feet = zip(*parts, strict=True)
        x, weight, replica, chance = map(joined, columns)
        return Sites(x, weight, replica, chance, None if feet[0] is None else joined(feet))

    def draw(
        self, n: int, roughness: Callable[[Array], Array] | None, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Return n sites, and the weights with which each stands for the whole sum.

        With a `roughness`, each is picked by that from a few: it is importance resampling.
        """
        chance = (self.chance + TINY) / np.sum(self.chance + TINY)
        drawn = rng.choice(len(chance), (_CANDIDATES if roughness else 1, n), p=chance)
        weight = self.weight[drawn] / chance[drawn]
        if roughness is None:
            return drawn[0], weight[0]
        favour = roughness(pick(self.x, drawn.ravel())).reshape(drawn.shape)
        favour += _EVEN_SHARE * favour.mean()
        running = np.cumsum(favour, axis=0)
        chosen = np.sum(running[:-1] < rng.random(n) * running[-1], axis=0), np.arange(n)
        return drawn[chosen], weight[chosen] * favour.mean(axis=0) / favour[chosen]


class Integral:
    """The mean of u over some points. Subclasses are other sums over them.

    Attributes
    ----------
    condition : WallData or None
        On a face.
    length : float
        What the shells of the walks must be small against.
    error : float
        The relative standard error of the area.
    hidden : float
        The allowance for a spot in the data that lies between the points.
    """

    order: float | None = None
    hidden = 0.0
    fixed_faces: Array | None = None  # the mask of those that it is the flow through

    def __init__(self, geometry: Geometry, found: Quadrature, condition: WallData | None) -> None:
        # Each replica gets the same total, so that a level common to all points makes no error.
        totals = found.by_replica()
        self.share = found.weight / totals[found.replica]
        self.point, self.normal, self.replica = found.point, found.normal, found.replica
        self.inner = np.asfortranarray(found.point - 2 * geometry.clearance * found.normal)
        self.condition, self.length, self.error = condition, geometry.detail, 0.0

    def sites(self, t: float, share: float) -> Sites:
        """Return the sum at a time; `share` is as in `Order`."""
        return Sites(self.inner, self.share, self.replica, self.share)

    def known(self, t: float) -> Array:
        """Return the part that takes no walk, by replica."""
        return np.zeros(REPLICAS)

    def about(self, guess: Guess) -> "Integral":
        """Return the sum with the wall's law linearised about a guess."""
        return self

    @property
    def is_exact(self) -> bool:
        """Whether all walks bring the same."""
        return False

    def no_sites(self) -> Sites:
        """Return a sum that comes to nothing."""
        return Sites(self.inner[:1], np.zeros(1), self.replica[:1], np.zeros(1))

    def read(self, data: Data | None, t: float) -> Array:
        """Return some data at the points; zero for none."""
        return data(np.full(len(self.share), t), self.point) if data else np.zeros(len(self.share))

    def spot_allowance(self, search: Search, data: Data | None, faces: Array) -> float:
        """Return the rule of three for a mean of data that holds far more than the points show."""
        if not (data and data.placed and (extent := search.extent(data, faces))):
            return 0.0
        shown = self.read(data, search.lasts[-1])
        beyond = max(extent.high - shown.max(), shown.min() - extent.low)
        return float(RULE_OF_THREE * beyond * self.share.mean()) if beyond > np.ptp(shown) else 0.0

    def unevenness(self) -> float:
        """Return the standard error of the mean of a linear function whose range is 1."""
        spans = np.ptp(self.point, axis=0)
        along = (self.point - self.point[0]) / max(spans.max(), TINY)
        means = [REPLICAS * np.bincount(self.replica, self.share * x, REPLICAS) for x in along.T]
        return float(standard_error(np.array(means)).max())


class FixedAverage(Integral):
    """The mean over a fixed face is that of its data, and takes no walk."""

    condition: WallData

    def sites(self, t: float, share: float) -> Sites:
        return self.no_sites()

    def known(self, t: float) -> Array:
        values = self.read(self.condition.temperature, t)
        # Differences from one of the values keep a constant exact.
        rest = np.bincount(self.replica, self.share * (values - values[0]), REPLICAS)
        return np.asarray(values[0] + REPLICAS * rest)

    @property
    def is_exact(self) -> bool:
        return True


class Fineness(NamedTuple):
    """Which points stand for faces and bodies."""

    seed: int = 0  # Their error must differ between calls
    density: int = 1  # their number, over the usual one

    def face_points(self, wall: Wall, faces: Array, marks: Array | None) -> Quadrature:
        """Return the points that stand for some faces."""
        return wall.on_faces(faces, self.density * _FACE_POINTS, marks, self.seed)

    def body_points(self, geometry: Geometry) -> Quadrature:
        """Return the points that stand for a body."""
        return in_body(geometry, self.density * _BODY_LINES, self.seed)


class Integrals(Functional):
    """One output for each integral."""

    def __init__(self, integrals: Sequence[Integral], dim: int, t: float, *, is_flow: bool) -> None:
        points = np.reshape([integral.inner[0] for integral in integrals], (-1, dim))
        super().__init__(points, np.zeros(len(integrals)))
        self.integrals, self.is_temperature, self._last = integrals, not is_flow, t
        self.length = np.array([integral.length for integral in integrals])
        self.exact = np.array([integral.is_exact for integral in integrals], bool)
        weights = (integral.sites(t, step_share(1)).weight for integral in integrals)
        self.gain = np.array([np.abs(weight).sum() for weight in weights])
        self.unevenness = np.array([integral.unevenness() for integral in integrals]) * ~self.exact
        self.error = np.array([integral.error for integral in integrals])
        self.hidden = np.array([integral.hidden for integral in integrals])
        self.fixed_faces = {
            i: c.fixed_faces for i, c in enumerate(integrals) if c.fixed_faces is not None
        }
        self.order = min((integral.order for integral in integrals if integral.order), default=None)

    def about(self, guess: Guess) -> Functional:
        integrals = [integral.about(guess) for integral in self.integrals]
        return Integrals(
            integrals, self.points.shape[1], self._last, is_flow=not self.is_temperature
        )

    def known(self, equation: Equation, t: float) -> Array:
        return np.reshape([integral.known(t) for integral in self.integrals], (-1, REPLICAS))

    def stencil(self, equation: Equation, t: float, share: float) -> Stencil:
        parts = []
        for row, integral in enumerate(self.integrals):
            x, weight, replica, _, foot = integral.sites(t, share)
            rows = np.full(len(x), row)
            parts.append(Stencil(x, x, weight, rows, replica))
            if foot is not None:
                parts.append(Stencil(foot, foot, -weight, rows, replica))
        return Stencil(*map(joined, zip(*parts, strict=True)))

    def launch(self, equation: Equation, order: Order, rng: np.random.Generator) -> Launch:
        return _Draws(self.integrals, order, equation.dim, rng)


class _Draws(Launch):
    """Walks from sites that are drawn at random."""

    def __init__(
        self, integrals: Sequence[Integral], order: Order, dim: int, rng: np.random.Generator
    ) -> None:
        n = len(order.output)
        self.x, self.foot = np.empty((n, dim), order="F"), np.empty((n, dim), order="F")
        self.weight, self.delay = np.empty(n), np.zeros(n)
        self.has_foot, self.at_foot = np.zeros(n, bool), np.zeros(order.t.shape)
        is_new = np.r_[False, (np.diff(order.output) != 0) | (order.t[0, 1:] != order.t[0, :-1])]
        for _, part in runs(np.cumsum(is_new)):
            integral = integrals[order.output[part.start]]
            sites = integral.sites(order.t[0, part.start], order.share)
            drawn, self.weight[part] = sites.draw(part.stop - part.start, order.roughness, rng)
            self.x[part] = pick(sites.x, drawn)
            if sites.foot is not None:
                assert integral.condition and integral.condition.temperature
                self.foot[part], self.has_foot[part] = pick(sites.foot, drawn), True
                self.at_foot[:, part] = integral.condition.temperature(
                    order.t[:, part], self.foot[part]
                )
        self.needed = self.weight != 0

    def weigh(self, walks: Array, values: Array, baseline: Baseline | None) -> Array:
        values = values - self.at_foot[:, walks]
        if baseline:
            values -= baseline(pick(self.x, walks), self.delay[walks], walks)
            if len(some := np.flatnonzero(self.has_foot[walks])):
                footed = walks[some]
                values[:, some] += baseline(pick(self.foot, footed), self.delay[footed], footed)
        return np.asarray(values * self.weight[walks])
