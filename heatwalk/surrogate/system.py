"""Galerkin's equations on a surrogate's space: mass·u′ + stiffness·u = load(t)."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from heatwalk.data.data import Data
from heatwalk.geometry.facets.table import OUTSIDE
from heatwalk.geometry.wall.quadrature import Quadrature
from heatwalk.geometry.wall.sampled import Sides
from heatwalk.physics.equation import Equation
from heatwalk.physics.laws import Law
from heatwalk.physics.walls import WallData
from heatwalk.physics.zones import Zones
from heatwalk.support.arrays import TINY, Array, groups
from heatwalk.surrogate.grid import ALONG_AXIS
from heatwalk.surrogate.panels import Panels, Uneven
from heatwalk.surrogate.space import Located, Space, multilinear

# A fixed wall pulls on u as a film would that conducts so many times better than a cell. More would
# lock the cells that it cuts, unless it runs along an axis.
_PENALTY, _PENALTY_ALONG_AXIS = 30.0, 3e4
_DATA_TIMES, _MOST_PATTERNS = 96, 6  # for data that changes in both space and time
_LEVEL_SAMPLES, _WARMER = 100, 10.0  # The second is in degrees; it only starts an iteration.
_NEGLIGIBLE = 1e-3  # of the strongest pattern
_STEADY_H = 1e-9  # An h that changes by less than this share does not depend on time.


class Load(NamedTuple):
    """A sum of patterns in space, each times its own course in time."""

    patterns: Array  # (unknowns, m)
    courses: Array  # (m, times)


class _Places(NamedTuple):
    """Weighted points at which data is read, and the matrix that samples the unknowns there."""

    point: Array
    weight: Array
    sampler: Any


class System:
    """The matrices and the load of an equation, whose data is read at some sorted `times`.

    `sides` stands for all walls and interfaces.

    Attributes
    ----------
    level : float
        The unknowns are the rise above this temperature. The load is truncated by shares of its
        size, which in kelvin would otherwise cut off all that matters.
    mass, stiffness : sparse matrix
    conduction : sparse matrix
        The stiffness without the walls, the interfaces and the decay.
    load : Load
    initial : ndarray
        The mass times the initial values.
    facing : ndarray, shape (2, pairs)
        The elements that meet across an interface.
    unseen_share : float
        Of the wall's area, how much lies on parts that are too thin for the grid.
    read : dict
        The least and the most that was read of each piece of data.
    panels : Panels or None
        What these equations leave out at the walls: of an h that changes, `stiffness` has the mean,
        and of a law one slope. None if they leave out nothing at all.
    drained : ndarray of bool, shape (unknowns,)
        Where a fixed wall or a film takes heat away.
    advection : sparse matrix
        What they leave out of a velocity. It is to be added to the stiffness.
    """

    def __init__(self, equation: Equation, space: Space, sides: Sides, times: Array) -> None:
        outer = np.flatnonzero(sides.beyond == OUTSIDE)
        wall = sides.found.take(outer)
        self.space, self.times = space, times
        self._uneven: list[Uneven] = []
        self.drained = np.zeros(space.size, bool)
        self.read: dict[Data, tuple[float, float]] = {}
        self._fixed: list[tuple[Array, _Places]] = []
        self._loads: list[Load] = []
        self.facing = np.empty((2, 0), np.intp)
        self.media = equation.media
        self.conductivity = self.media.conductivity[space.zone]
        self.capacity = self.media.capacity[space.zone]
        self.mass, self.conduction = self._assemble()
        self.stiffness = self.conduction + equation.decay * self.mass
        self.level = _typical_level(equation, wall, times[0])
        if equation.decay:
            sink = -equation.decay * self.level * (self.mass @ np.ones(space.size))
            self._loads.append(Load(sink[:, None], np.ones((1, len(times)))))
        element, seen = self._locate(wall, sides.zone[outer], -1)
        self.unseen_share = float(wall.weight[~seen].sum() / wall.total)
        for condition, own in equation.boundary.with_points(wall.face):
            if condition.data:
                self._add_wall(condition, wall.take(own), element[own])
        if equation.zones and len(inner := np.flatnonzero(sides.beyond != OUTSIDE)):
            self._couple(
                equation.zones, sides.found.take(inner), sides.zone[inner], sides.beyond[inner]
            )
        self.advection = self._advection(equation.velocity)
        is_coupled = self._uneven or equation.has_velocity
        self.panels = Panels(equation, space, self._uneven) if is_coupled else None
        self.initial = np.zeros(space.size)
        for zone, source in equation.sources:
            places, _ = self._body(source, zone)
            if places.weight.any() and not source.placed:  # The voxels only nearly fill a zone.
                volume = (
                    equation.wall.volume(zone).value if source.is_spread else places.weight.sum()
                )
                places = places._replace(weight=places.weight * volume / places.weight.sum())
            self._add_load(source, places, 1.0)
        for zone, initial in equation.initials if np.isfinite(times[0]) else ():
            places, element = self._body(initial, zone)
            (values,) = self._read(initial, places.point, self.level)
            self.initial += places.sampler.T @ (places.weight * self.capacity[element] * values)
        empty = Load(np.zeros((space.size, 0)), np.zeros((0, len(times))))
        patterns, courses = zip(empty, *self._loads, strict=True)
        self.load = _merged(Load(np.hstack(patterns), np.vstack(courses)))

    def _assemble(self) -> tuple[Any, Any]:
        """Return the mass, and the stiffness of conduction."""
        space, dim = self.space, self.space.grid.dim
        mass = self.capacity[:, None] * (space.voxels @ _voxel_products(space, None, None))
        stiffness = np.zeros(mass.shape)
        for one, other in itertools.product(range(dim), repeat=2):
            k = self.conductivity * self.media.shapes()[one, other, space.zone]
            if k.any():
                factor = k / (space.sides[one] * space.sides[other])
                stiffness += factor[:, None] * (space.voxels @ _voxel_products(space, one, other))
        return _gather(space, mass), _gather(space, stiffness)

    def _advection(self, velocity: Array | None) -> Any:
        from scipy.sparse import csr_matrix

        space = self.space
        if velocity is None:
            return csr_matrix((space.size, space.size))
        by_axis = (
            (self.capacity * speed / side)[:, None]
            * (space.voxels @ _voxel_products(space, None, axis))
            for axis, (speed, side) in enumerate(zip(velocity, space.sides, strict=True))
        )
        return _gather(space, np.sum(list(by_axis), axis=0))

    def _locate(self, wall: Quadrature, zone: Array, side: int) -> Located:
        return self.space.on_walls(
            wall.point + side * self.space.geometry.tolerance * wall.normal, zone
        )

    def _on_wall(self, wall: Quadrature, element: Array) -> _Places:
        return _Places(wall.point, wall.weight, self.space.sampler(wall.point, element))

    def _body(self, data: Data, zone: int | None) -> tuple[_Places, Array]:
        """Return points for data in a zone, or all: one for each element if that will do."""
        from scipy.sparse import csr_matrix

        space = self.space
        within = (space.zone == zone) | (zone is None)
        if data.placed:
            element, voxel = np.nonzero(space.voxels * within[:, None])
            point = space.low[:, element] + space.sides[:, element] * space.voxel_middles[voxel].T
            weight = space.voxels[element, voxel]
            return _Places(point.T, weight, space.sampler(point.T, element)), element
        # Each function's mean over an element must agree with the mass, or slivers would go wild.
        element = np.flatnonzero(within)
        volume = space.volume[element]
        means = space.voxels[element] @ multilinear(space.voxel_middles.T, None) / volume[:, None]
        where = np.repeat(np.arange(len(element)), means.shape[1]), space.unknowns[element].ravel()
        sampler = csr_matrix((means.ravel(), where), shape=(len(element), space.size))
        return _Places(space.center.T[element], volume, sampler), element

    def flow_through(self, faces: Array) -> Array:
        """Return by how much the flow in through some fixed faces grows with each unknown."""
        flows = (each.sampler.T @ (each.weight * faces[face]) for face, each in self._fixed)
        return np.asarray(np.zeros(self.space.size) - sum(flows))

    def _add_wall(self, condition: WallData, wall: Quadrature, element: Array) -> None:
        places = self._on_wall(wall, element)
        if condition.flux:
            self._add_load(condition.flux, places, 1.0)
        if condition.temperature:
            h = _penalty(wall) / self._resistance(wall, element)
            self._fixed.append((wall.face, places._replace(weight=h * wall.weight)))
            self._add_film(places, h, condition.temperature)
        mean_h, law_h = None, 0.0
        if (film := condition.h) and condition.ambient:
            h, is_steady = self._mean_h(film, wall.point)
            self._add_film(places, h, condition.ambient)
            mean_h = None if is_steady else lambda x: self._mean_h(film, x)[0]
        if condition.law:
            law_h = self._typical_h(condition.law, wall.point[:1])
            self._add_film(places, law_h, condition.law.levels[0])
        if condition.temperature or condition.h or (condition.law and condition.law.films):
            self.drained[self.space.unknowns[element]] = True
        if condition.law or mean_h:
            self._uneven.append(Uneven(condition, wall, element, mean_h, law_h))

    def _add_film(self, places: _Places, h: Array | float, level: Data) -> None:
        self.stiffness += places.sampler.T @ places.sampler.multiply((h * places.weight)[:, None])
        self._add_load(level, places, h, self.level)

    def _typical_h(self, law: Law, x: Array) -> float:
        """Return the slope of a law at one (1, d) point, a little above all that is known of u."""
        t = self.times[-1:]
        hottest = max(self.level, *(float(data(t, x)[0]) for data in law.levels))
        return float(np.abs(law.inflow(t, x, np.array([hottest + _WARMER]))[1][0]))

    def _resistance(self, wall: Quadrature, element: Array) -> Array:
        """Return that of the elements' cells, across a wall or an interface."""
        across = np.sum(np.abs(wall.normal.T) * self.space.sides[:, element], axis=0)
        return np.asarray(across / self.media.across(self.space.zone[element], wall.normal.T)[0])

    def _couple(self, zones: Zones, wall: Quadrature, zone: Array, other: Array) -> None:
        """Join the zones to the two sides of some points on interfaces."""
        (near, seen), (far, far_seen) = self._locate(wall, zone, -1), self._locate(wall, other, 1)
        self.unseen_share += float(wall.weight[~(seen & far_seen)].sum() / wall.total)
        cells = np.maximum(self._resistance(wall, near), self._resistance(wall, far))
        conductance = wall.weight / (zones.resistance[zone, other] + cells / _penalty(wall))
        jump = self.space.sampler(wall.point, near) - self.space.sampler(wall.point, far)
        self.stiffness += jump.T @ jump.multiply(conductance[:, None])
        count = len(self.space.volume)
        self.facing = np.array(np.divmod(np.unique(near.astype(np.int64) * count + far), count))

    @property
    def bodies(self) -> int:
        """How many pieces the whole falls into."""
        return int(groups(self.space.size, *self.stiffness.nonzero()).max()) + 1

    def _some_times(self, data: Data) -> Array:
        """Return the indices of the times at which data that varies in space is read."""
        if not data.timed:
            return np.zeros(1, np.intp)
        return np.unique(np.linspace(0, len(self.times) - 1, _DATA_TIMES).round().astype(np.intp))

    def _read(self, data: Data, point: Array, less: float = 0.0) -> Iterator[Array]:
        for t in self.times[self._some_times(data)]:
            yield self._note(data, data.lenient(np.full(len(point), t), point), less)

    def _note(self, data: Data, values: Array, less: float) -> Array:
        """Keep the range of some values, and return them less a level."""
        if np.isfinite(values).any():
            low, high = self.read.get(data, (np.inf, -np.inf))
            self.read[data] = np.nanmin(values, initial=low), np.nanmax(values, initial=high)
        return np.asarray(np.nan_to_num(values - less))

    def _mean_h(self, h: Data, point: Array) -> tuple[Array, bool]:
        """Return the mean over time at (n, d) points, and whether h is the same at all times."""
        total, low, high = np.zeros(len(point)), np.full(len(point), np.inf), np.zeros(len(point))
        for values in self._read(h, point):
            total += values
            low, high = np.minimum(low, values), np.maximum(high, values)
        mean = np.maximum(total, 0) / len(self._some_times(h))
        if h.timed and not h.placed:  # That is cheap to read at all times, so no pulse is missed.
            course = h.lenient(self.times, np.zeros((len(self.times), point.shape[1])))
            low, high = np.nanmin(course), np.nanmax(course)
        return mean, bool(np.all(high - low <= _STEADY_H * high))

    def _add_load(
        self, data: Data, places: _Places, factor: Array | float, less: float = 0.0
    ) -> None:
        """Add the integral of factor × (data − less) times each function."""
        weight = places.weight * factor
        if len(weight) == 0:
            return
        if not data.placed:
            anywhere = np.zeros((len(self.times), self.space.grid.dim))
            course = self._note(data, data.lenient(self.times, anywhere), less)
            self._loads.append(Load((places.sampler.T @ weight)[:, None], course[None]))
            return
        readings = self._read(data, places.point, less)
        snapshots = [places.sampler.T @ (weight * each) for each in readings]
        patterns, strength, courses = np.linalg.svd(np.transpose(snapshots), full_matrices=False)
        kept = np.flatnonzero(strength[:_MOST_PATTERNS] > _NEGLIGIBLE * strength[0])
        # The steady state is read at an infinite time, which is put just after the others.
        clock = np.where(np.isinf(self.times), np.finfo(float).max, self.times)
        spread = [np.interp(clock, clock[self._some_times(data)], courses[i]) for i in kept]
        shape = len(kept), len(clock)
        self._loads.append(Load(patterns[:, kept] * strength[kept], np.reshape(spread, shape)))


def _penalty(wall: Quadrature) -> Array:
    return np.where(np.abs(wall.normal).max(axis=1) > ALONG_AXIS, _PENALTY_ALONG_AXIS, _PENALTY)


def _typical_level(equation: Equation, wall: Quadrature, t: float) -> float:
    """Return a temperature that the data holds at a time: the initial one, or else a wall's."""
    given = [equation.initial] if equation.initial and np.isfinite(t) else []
    for data in [*given, *equation.boundary.data("temperature", "ambient")]:
        some = wall.point[:: len(wall.weight) // _LEVEL_SAMPLES + 1]
        values = data.lenient(np.full(len(some), t), some)
        if np.isfinite(values).any():
            return float(np.nanmedian(values))
    return 0.0


def _merged(load: Load) -> Load:
    """Return a load with few patterns, of which the first is all that never changes."""
    is_even = np.ptp(load.courses, axis=1) == 0
    even = load.patterns[:, is_even] @ load.courses[is_even, 0]
    load = Load(load.patterns[:, ~is_even], load.courses[~is_even])
    if len(load.courses) > _MOST_PATTERNS:
        load = _compressed(load)
    steady = np.ones(load.courses.shape[1])
    return Load(np.c_[even, load.patterns], np.vstack([steady, load.courses]))


def _compressed(load: Load) -> Load:
    sizes = np.abs(load.courses).max(axis=1, keepdims=True) + TINY
    mix, strength, courses = np.linalg.svd(load.courses / sizes, full_matrices=False)
    kept = np.flatnonzero(strength[: 4 * _MOST_PATTERNS] > _NEGLIGIBLE**2 * strength[0])
    return Load(load.patterns @ (sizes * mix[:, kept] * strength[kept]), courses[kept])


def _voxel_products(space: Space, one: int | None, other: int | None) -> Array:
    """Return, for each voxel of a unit cell, the means of products of two of its functions.

    `one` and `other` are the axes along which these are differentiated. The shape is (voxels, 4^d).
    """
    gauss = (2 * space.corners - 1) / (2 * math.sqrt(3) * space.grid.split)
    points = (space.voxel_middles[:, None] + gauss).reshape(-1, space.grid.dim).T
    shape = -1, len(gauss), len(gauss)
    first, second = (multilinear(points, axis).reshape(shape) for axis in (one, other))
    return np.asarray(np.einsum("vgi,vgj->vij", first, second).reshape(len(first), -1) / len(gauss))


def _gather(space: Space, by_element: Array) -> Any:
    from scipy.sparse import csr_matrix

    rows = np.repeat(space.unknowns, len(space.corners), axis=1)
    columns = np.tile(space.unknowns, len(space.corners))
    entries = by_element.ravel(), (rows.ravel(), columns.ravel())
    return csr_matrix(entries, shape=(space.size, space.size))
