"""Build the surrogate of an equation, on a grid that is adapted to its solution."""

from contextlib import suppress
from functools import cached_property, partial

import numpy as np

from heatwalk.geometry.wall.resolved import ResolvedWall
from heatwalk.physics.equation import Equation
from heatwalk.support.arrays import TINY, Array, norm
from heatwalk.surrogate import grading
from heatwalk.surrogate.coupled import Evolution, Projected, evolve_coupled
from heatwalk.surrogate.field import Field, Irradiation, recover
from heatwalk.surrogate.grid import Backdrop
from heatwalk.surrogate.lattice import Lattice, scan
from heatwalk.surrogate.modes import Solver, evolve
from heatwalk.surrogate.reading import Readings, readings
from heatwalk.surrogate.space import Space
from heatwalk.surrogate.system import System

# By dimension and then by level: the cells within the shape, and the voxels along a cell.
_CELLS = {1: (60, 240, 1000), 2: (1600, 6400, 25_000), 3: (2000, 8000)}
_SPLIT = {1: (8, 16, 16), 2: (4, 6, 6), 3: (3, 4)}
_FIRST_PASSES = (1 / 4, 1 / 2)  # of the cells, for the grids that lead up to the first level
_MOST_SHAPES, _NEGLIGIBLE = 24, 1e-3  # of a field in time; and of the strongest
_KEPT = 3  # surrogates of one equation, for the questions to come
_MOST_UNSEEN = 0.02  # of the wall may lie on parts that are too thin for a grid that is trusted
_SHARP_EDGES = 1e-3  # They alone leave less of the wall than this out of the grid's sight.
_MOST_PECLET = 20  # of the whole body. A stronger flow has layers that the grid does not follow.
_MOST_IRRADIATIONS = 10_000_000  # numbers that are kept
_SNAPSHOTS = 64  # that tell the range of the temperatures


class TooThin(Exception):
    """No point of the grid lies within the shape."""


def _obstacle(equation: Equation) -> str:
    """Return in words why an equation has no surrogate; nothing if it has one."""
    peclet = equation.speed * equation.geometry.diagonal / equation.diffusivity
    obstacles = {
        "more than three dimensions": equation.dim not in _CELLS,
        "a moving shape": equation.mover is not None,
        "an unbounded shape": not equation.geometry.span.is_bounded,
        "a velocity that varies": equation.varying_velocity is not None,
        f"a Péclet number above {_MOST_PECLET}": peclet > _MOST_PECLET,
    }
    return next((words for words, holds in obstacles.items() if holds), "")


def check_has_surrogate(equation: Equation, what: str) -> None:
    """Refuse an equation that has no surrogate, for the sake of `what`."""
    if obstacle := _obstacle(equation):
        raise ValueError(f"{what} needs a grid, and so cannot be had with {obstacle}")


def levels(equation: Equation) -> int:
    """Return how many levels of surrogates an equation has; none if it is not of that kind."""
    return 0 if _obstacle(equation) else len(_CELLS[equation.dim])


def cells_at(equation: Equation, level: int) -> int:
    """Return about how many cells a surrogate has."""
    return _CELLS[equation.dim][level]


def surrogate_of(equation: Equation, times: Array, level: int) -> "Surrogate":
    """Return a surrogate for some sorted times. The last few of each equation are kept."""
    kept: dict[tuple[bytes, int], Surrogate] = equation.remember("surrogates", dict)
    key = times.tobytes(), level
    surrogate = kept[key] = kept.pop(key) if key in kept else _adapted(equation, times, level)
    for old in list(kept)[:-_KEPT]:
        kept.pop(old, None)
    return surrogate


def _adapted(equation: Equation, times: Array, level: int) -> "Surrogate":
    cells, split = _CELLS[equation.dim][level], _SPLIT[equation.dim][level]
    layout = equation.remember(("layout", level), partial(grading.Layout, equation, cells))
    when, sizes = readings(equation, times), layout.first_sizes()
    for share in _FIRST_PASSES if level == 0 else _FIRST_PASSES[-1:]:
        with suppress(TooThin):
            if level == 0:
                draft = Surrogate(equation, layout.grid(sizes, share * cells, split), when)
            else:
                draft = surrogate_of(equation, times, level - 1)
            if draft.is_trusted:
                sizes = grading.next_sizes(draft.space, draft.errors)
    return Surrogate(equation, layout.grid(sizes, cells, split), when)


class Surrogate:
    """A rough solution on one grid.

    Attributes
    ----------
    space : Space
    sides : Sides
        The points that stand for the walls and the interfaces.
    system : System
    solver : Solver
    """

    def __init__(self, equation: Equation, grid: Backdrop, when: Readings) -> None:
        wall = self.wall = equation.wall
        lattice = Lattice.join([scan(wall.piece(zone), grid, zone) for zone in wall.zones])
        self.space = Space(equation, grid, lattice)
        if self.space.size == 0:
            raise TooThin
        self.sides = wall.for_grid(grid.planes)
        self.system = System(equation, self.space, self.sides, when.times)
        self.solver = Solver(self.system, when)

    @cached_property
    def is_trusted(self) -> bool:
        """Whether the grid sees the whole shape, and has not broken it into pieces."""
        return self.system.unseen_share < _MOST_UNSEEN and self.system.bodies <= self._pieces(
            np.inf
        )

    def _pieces(self, if_unknown: float) -> float:
        return len(self.wall.separate_pieces) if isinstance(self.wall, ResolvedWall) else if_unknown

    def can_truncate(self, times: Array) -> bool:
        """Tell whether its dual can stand for the rest of each walk, up to some sorted times."""
        even = self.system.mass @ np.ones((self.space.size, 1))
        has_way_out = np.isfinite(times[-1]) or self.solver.modes(even).rates[0] > 0
        return bool(self.is_trusted and (has_way_out or self.space.equation.boundary.has_laws))

    @cached_property
    def unseen_link(self) -> float:
        """What a walk would gain through a neck that the grid may have missed."""
        may_miss = self.system.unseen_share > _SHARP_EDGES or self.system.bodies > self._pieces(1)
        may_miss &= self.space.grid.dim > 1  # A line has no necks.
        return float(np.ptp(self.field.courses[-1] @ self.field.values.T)) if may_miss else 0.0

    @cached_property
    def errors(self) -> Array:
        """The error in the energy along each axis, of the slowest and the quickest responses."""
        space, system = self.space, self.system
        swing = np.abs(system.load.courses).max(axis=1)
        weight, errors = np.sqrt(system.conductivity) * space.volume, np.zeros(space.center.shape)
        for shift in np.unique(self.solver.shifts[[0, -1]]):
            forces = system.load.patterns * swing
            forces[:, 0] += shift * system.initial
            gradient, hessian = recover(space, self.solver.factors(shift).solve(forces))
            energy = np.einsum("ier,ier,e->", gradient, gradient, weight)
            errors += np.einsum("ijer,ijer->ie", hessian, hessian) * weight / (energy + TINY)
        return np.asarray(errors * space.sides**2)

    @cached_property
    def evolution(self) -> Evolution | None:
        """The solution, if the equations are not linear, constant and symmetric."""
        return evolve_coupled(self.solver) if self.system.panels else None

    @cached_property
    def field(self) -> Field:
        """The temperature."""
        system, found = self.system, self.evolution
        modes = (
            found.modes if found else self.solver.modes(np.c_[system.load.patterns, system.initial])
        )
        # Errors are judged by their energy, but for the penalties, which would drown all else.
        energy = modes.vectors.T @ (system.conduction @ modes.vectors)
        strength, mix = np.linalg.eigh(energy)
        root = np.sqrt(np.maximum(strength, 0) + self.solver.slowest_in_time)
        knots, amplitude = found[1:3] if found else evolve(system, modes, mix * root)
        shapes, courses = modes.vectors @ amplitude.T[:, :1], np.ones((1, 1))
        if len(knots) > 1:
            weighed = amplitude @ (mix * root)
            leading = _leading_directions(weighed)
            shapes, courses = modes.vectors @ (mix / root) @ leading, weighed @ leading
        scales = grading.scales(self.space, self.errors)
        field = Field(self.space, system.level, shapes, knots, courses, scales)
        if found and self.space.equation.boundary.absorptivity.any():
            field.irradiation = self._irradiation(found)
        return field

    def _irradiation(self, found: Evolution) -> Irradiation:
        model, count = Projected(self.solver, found.modes), len(found.knots)
        stride = count * len(model.panels.area) // _MOST_IRRADIATIONS + 1
        some = np.unique(np.r_[np.arange(0, count, stride), max(count - 2, 0), count - 1])
        rows = [
            model.panels.irradiation(float(found.knots[k]), model.wall(found.amplitude[k]))
            for k in some
        ]
        column = np.full(len(self.space.volume), -1)
        column[rows[0][0]] = np.arange(len(rows[0][0]))
        return Irradiation(column, found.knots[some], np.array([power for _, power in rows]))

    @cached_property
    def radiated_in_lag(self) -> float:
        """About what share of a truncated walk's weight goes from a wall to other faces."""
        panels = self.system.panels
        if not (panels and self.evolution and panels.exchange.nnz):
            return 0.0
        black = np.max([state.slopes.black for state in self.evolution.states], axis=0)
        conductance = black * (panels.exchange @ np.ones(len(black)))
        element = panels.element
        depth = self.field.scale(self.space.center[:, element]) / self.system.conductivity[element]
        return float(np.minimum(conductance * depth, panels.area).sum() / panels.area.sum())

    def ranges(self, times: Array) -> Array:
        """Return how far apart the temperatures of the body and its air are, up to each time."""
        field, boundary = self.field, self.space.equation.boundary
        thinned = (each[:: len(each) // _SNAPSHOTS + 1] for each in (field.knots, times))
        some = np.unique(np.concatenate([*thinned, times[-1:]]))
        values = field.level + field.courses_at(some) @ field.values.T
        air = [data.constant for data in boundary.data("ambient") if data.constant is not None]
        high = np.maximum.accumulate(values.max(axis=1, initial=max(air, default=-np.inf)))
        low = np.minimum.accumulate(values.min(axis=1, initial=min(air, default=np.inf)))
        return np.asarray((high - low)[np.searchsorted(some, times)])


def _leading_directions(path: Array) -> Array:
    """Return the (m, few) directions that hold a (times, m) path, each time by its own size."""
    size = np.maximum.accumulate(norm(path))
    scaled = path / (np.maximum(size, _NEGLIGIBLE * size[-1]) + TINY)[:, None]
    strength, directions = np.linalg.eigh(scaled.T @ scaled)
    count = int(np.clip(np.sum(strength > _NEGLIGIBLE**2), 1, _MOST_SHAPES))
    return np.asarray(directions[:, -count:])
