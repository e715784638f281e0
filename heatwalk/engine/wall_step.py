"""Choose the radius of the steps that cross insulated, flux and convective walls."""

import math

import numpy as np

from heatwalk._checks import Array, dot, pick
from heatwalk.domains.base import Closest
from heatwalk.domains.grid import Grid
from heatwalk.domains.sampling import wall_points
from heatwalk.domains.segments import SegmentTree
from heatwalk.engine.mirror import WallStep, non_negative
from heatwalk.engine.starts import instants, transport_length
from heatwalk.problem import Problem

MOST_STEPS = 2_000_000


class WallSteps:
    """The lengths that limit the wall step of one problem.

    Mirroring is exact at a flat wall with a constant flux. All else errs by (step/length)², so
    the step shrinks like n^(-1/4) to stay under an error bar that shrinks like n^(-1/2).
    """

    def __init__(self, problem: Problem, x: Array, times: Array, given: float | None) -> None:
        self.problem, self.given, domain = problem, given, problem.domain
        self.soonest = float(times[times > 0].min(initial=np.inf))
        finite = times[np.isfinite(times) & (times > 0)]
        self.instants = instants(times)
        wall = wall_points(domain, 4096) if given else domain._survey.wall
        _, h, ambient = self._data(wall, self.instants[:, None])
        self.ambient = float(np.sum(h * ambient) / np.sum(h)) if h.any() else 0.0
        final, h = h[-1:], h.max(axis=0, initial=0)
        cooled = problem._fixed[wall.face].any() or final.any() or problem.decay > 0
        if np.isinf(times[-1]) and not cooled and problem._fixed.any():
            names = [
                face for face, fixed in zip(domain.faces, problem._fixed, strict=True) if fixed
            ]
            raise ValueError(
                f"t=np.inf needs a way out for heat, but the fixed faces {names} were not found on "
                "the wall: they are cut away, buried or tiny. domain.plot() shows the faces"
            )
        if np.isinf(times[-1]) and not cooled:
            raise ValueError(
                "t=np.inf asks for a steady state, but there is none: heat needs a way out. Give "
                "a fixed wall temperature, Convection with h > 0, or decay; or ask for a finite t"
            )
        data = [d for w in problem._walls for d in (w.flux, w.h, w.ambient) if d]
        self.timed = any(d.timed for d in data)
        if not given:
            survey, varies = domain._survey, any(d.placed for d in data) or len(problem._walls) > 1
            self.free = np.flatnonzero(~problem._fixed[wall.face])
            with np.errstate(divide="ignore"):
                # The solution bends most around holes.
                curve = survey.radius * np.where(survey.radius < 0, -0.45, 0.8)
                self.length = np.minimum(curve, problem.material.conductivity / h)
            # Where the length is below √(κt), it limits the step more than early times do.
            long = self.length[self.free] > math.sqrt(problem.diffusivity * self.soonest)
            self.bend = float(self.length[self.free][long].min(initial=np.inf))
            # Edges that walks start by count for more than those that they only pass.
            edges = np.flatnonzero(np.isfinite(survey.edge))
            self.by_start = np.zeros(len(h), bool)
            if len(edges) and len(x):
                reach = SegmentTree(x, x).distance(pick(wall.point, edges))
                self.by_start[edges] = reach < 0.15 * survey.thickness[edges]
            shortest = min(
                transport_length(problem),
                self._data_length() if data and varies else math.inf,
                self._data_depth(finite[-1]) if len(finite) and self.timed else math.inf,
            )
            self.length = np.minimum(self.length, shortest)
        if not problem._fixed.any():
            self._refuse_endless(
                float(times[-1]), float((final[0] if np.isinf(times[-1]) else h).mean())
            )

    def _data(self, wall: Closest, t: Array) -> Array:
        """Return flux, h and ambient, of shape (3, k, m), at times of shape (k, 1) or (k, m)."""
        values = np.zeros((3, len(t), len(wall.face)))
        t = np.broadcast_to(t, values.shape[1:])
        for condition, index in self.problem._by_wall(wall.face):
            x = pick(wall.point, index)
            for row, data in enumerate((condition.flux, condition.h, condition.ambient)):
                if data:
                    values[row][:, index] = data(t[:, index], x)
            if condition.h:
                non_negative(values[1][:, index], x, condition.h.name)
        return values

    def _data_length(self) -> float:
        """Return the distance along a face over which the data loses its likeness."""
        domain, survey = self.problem.domain, self.problem.domain._survey
        some = slice(None, None, len(survey.gap) // 4096 + 1)
        wall, t = Closest(*(a[some] for a in survey.wall)), self.instants[:, None]
        here = self._data(wall, t)
        for length in domain._diagonal * 2.0 ** np.arange(-9, -1):
            moved = domain._nearest(np.asfortranarray(wall.point + length * survey.tangent[some]))
            alike = (dot(moved.normal, wall.normal) > 0.9) & ~self.problem._fixed[moved.face]
            alike &= ~self.problem._fixed[wall.face]
            if alike.any() and _differs(here[..., alike], self._data(moved, t)[..., alike]):
                return float(length)
        return math.inf

    def _data_depth(self, last: float) -> float:
        """Return how deep heat gets in the time over which the data loses its likeness."""
        wall = Closest(*(a[:512] for a in self.problem.domain._survey.wall))
        t = np.random.default_rng(0).uniform(0, 0.75 * last, (4, len(wall.face)))
        here = self._data(wall, t)
        for lag in last * 2.0 ** np.arange(-14, -1):
            if _differs(here, self._data(wall, t + lag), axis=1):
                return math.sqrt(self.problem.diffusivity * lag)
        return math.inf

    def _refuse_endless(self, last: float, h: float) -> None:
        """Refuse walks that would plainly take for ever, going by the longest possible step."""
        problem, domain = self.problem, self.problem.domain
        thickness = float(np.min(domain._lo_hi[1] - domain._lo_hi[0]))
        if not self.given:
            thickness = float(np.median(domain._survey.thickness))
        capacity = problem.material.density * problem.material.specific_heat
        rate = problem.decay + 2 * domain.dim * h / (capacity * thickness)
        duration = min(last, 1 / rate if rate else math.inf)
        step = self.given or 1.5 * thickness
        steps = duration * 2 * domain.dim * problem.diffusivity / step**2
        if steps > MOST_STEPS / 20:
            raise ValueError(
                f"walks would take over {steps:.1g} steps each, as heat leaves so slowly (a tiny "
                f"Biot number) and t = {last:g} is so late. The part is then at nearly one "
                "temperature, and a lumped heat balance serves better; or ask for an earlier t"
            )

    def for_walks(self, n: float) -> WallStep:
        """Return the wall step for estimates that will have n walks."""
        if self.given:
            return WallStep(None, np.array(self.given), (math.inf,) * 2, self.soonest, self.ambient)
        problem, share = self.problem, min(0.3, 2 * n**-0.25)
        survey, root = problem.domain._survey, math.sqrt(problem.diffusivity)
        # Less than half a gap keeps a walker nearest to the wall that it crossed. Between flat,
        # parallel walls it may be mirrored twice over, unless the far one is fixed.
        narrow = np.minimum(0.5 * survey.thickness, 0.4 * survey.gap)
        limit = np.minimum(1.5 * survey.thickness, 0.4 * survey.gap)
        limit = np.where(problem._fixed[survey.opposite], narrow, limit)
        # At an edge that points inward the error goes like step^(4/3) only.
        at_edge = 1.8 * share**1.5 * np.where(self.by_start & (n >= 500), 0.2, 1)
        limit = np.minimum(limit, np.maximum(survey.edge, at_edge * narrow))
        limit = np.minimum(limit, share * self.length)[self.free]
        # At early times the layer √(κt) is thin, and convection and curvature bend it by as much
        # as √(κt) over their length.
        pace = share * 2 * root if self.timed else math.inf, share * math.sqrt(root * self.bend)
        if len(limit) == 0 or limit.max() <= 1.25 * limit.min():
            least = limit.min(initial=0.5 * survey.thickness.min() if len(limit) == 0 else np.inf)
            return WallStep(None, np.array(least), pace, self.soonest, self.ambient)
        values = _spread(survey.grid, pick(survey.wall.point, self.free), limit)
        return WallStep(survey.grid, values, pace, self.soonest, self.ambient)


def _differs(here: Array, there: Array, axis: int = 2) -> bool:
    """Tell whether any kind of data changes by about as much as it varies at all."""
    change = np.mean((there - here) ** 2, axis=(1, 2)) if here.size else np.zeros(3)
    spread = np.mean(here.var(axis=axis), axis=1) if here.size else np.zeros(3)
    return bool(
        (change > 0.5 * spread + 1e-12 * np.abs(here).max(axis=(1, 2), initial=0) ** 2).any()
    )


def _spread(grid: Grid, x: Array, limit: Array) -> Array:
    """Return by cell the largest radius that heeds the limit of each sample within its reach."""
    nearby = np.full(grid.size, limit.max())
    np.minimum.at(nearby, grid.locate(x), limit)
    result, width = nearby.copy(), grid.spacing[grid.shape > 1].min()
    # The first ring of cells takes the limit itself, as the wall between samples is unseen.
    for ring in range(min(int(limit.max() / width) + 2, grid.shape.max())):
        for cells, stride in zip(grid.shape, grid.strides, strict=True):
            view = nearby.reshape(-1, cells, stride)
            np.minimum(view[:, 1:], view[:, :-1].copy(), out=view[:, 1:])
            np.minimum(view[:, :-1], view[:, 1:].copy(), out=view[:, :-1])
        np.minimum(result, np.maximum(nearby, ring * width), out=result)
    return result
