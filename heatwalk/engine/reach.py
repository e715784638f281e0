"""How far a step may reach where walls bounce: over those walls, but not over a fixed one."""

import itertools
from collections.abc import Sequence

import numpy as np

from heatwalk.engine.moving import moving_wall
from heatwalk.engine.population import Walkers
from heatwalk.engine.scene import Scene, WallStep
from heatwalk.geometry.contract import Closest
from heatwalk.geometry.index import Listed
from heatwalk.physics.equation import Equation
from heatwalk.physics.zones import ByZone, Zones
from heatwalk.support.arrays import Array, norm, pick

# Where the distance to the fixed faces vanishes by another wall, a walker gets away by a step of
# this share of the fence's sag, or of the wall step if that is less.
_ESCAPE = 0.25
_ALL = slice(None)
_HAIR = 3  # shells
_LEAST_HOPS = 8  # A step over an interface must be longer than the doubt about where that is.


def fixed_wall(equation: Equation, t: Array, x: Array, shell: Array) -> Closest:
    """Return where walkers that stopped at (n,) times and (n, d) points read their data."""
    if not equation.mover:
        return _still_wall(equation, x, shell)
    depth = -equation.mover.view(t, x).distance
    is_moving = depth <= np.maximum(-equation.geometry.bound(x), shell)
    still, moving = np.flatnonzero(~is_moving), np.flatnonzero(is_moving)
    found = Closest(np.empty_like(x), np.empty_like(x), np.empty(len(x), np.intp))
    found.put(still, _still_wall(equation, pick(x, still), shell[still]))
    found.put(moving, moving_wall(equation, t[moving], pick(x, moving)))
    return found


def _still_wall(equation: Equation, x: Array, shell: Array) -> Closest:
    """Return the nearest wall points, but on a fixed face where one is only a hair further."""
    geometry, is_fixed = equation.geometry, equation.boundary.fixed
    closest = geometry.nearest(x)
    if not equation.boundary.stops:
        return closest
    index = np.flatnonzero(~is_fixed[closest.face])
    for axis, sign in itertools.product(range(geometry.dim), (-1, 1)):
        if len(index) == 0:
            break
        nearby = pick(x, index)
        nearby[:, axis] += sign * _HAIR * np.maximum(shell[index], geometry.probe_length)
        other = geometry.nearest(nearby)
        found = is_fixed[other.face]
        for whole, part in zip(closest, other, strict=True):
            whole[index[found]] = part[found]
        index = index[~found]
    return closest


class Reach:
    """Chooses the radius of each walker's next ball. `scales` are those of the plan."""

    def __init__(self, scene: Scene, step: WallStep, scales: tuple[float, float]) -> None:
        self.by_walls, self.elsewhere = scales
        self.equation, self.geometry, self.step = scene.equation, scene.equation.geometry, step
        self.fixed, self.strong, self.narrows, _ = scene.fences
        self.is_stretched = scene.equation.medium.shape is not None and not scene.equation.zones
        self.rough = self.geometry.rough(step.largest)

    def __call__(self, walkers: Walkers) -> Array:
        """Set the walkers' `room`, and return the radii; zero where a fixed wall stops them."""
        self._room(walkers)
        return self._within_fences(walkers, self._largest(walkers))

    def _within_fences(self, walkers: Walkers, radius: Array) -> Array:
        if self.narrows:
            narrow = self._outward(self.narrows.at(walkers.x.T) * self.step.narrow, walkers.x)
            np.minimum(radius, narrow * walkers.stride, out=radius)
        if self.fixed or self.strong:
            self._keep_off(walkers, radius)
        room = walkers.room
        if walkers.layout.guided:
            room = np.minimum(room, self.elsewhere * walkers.scale * walkers.stride)
        np.maximum(radius, room, out=radius)
        return radius

    def _room(self, walkers: Walkers) -> Array:
        room: Array = np.negative(self.rough(walkers.x.T), out=walkers.room)
        return np.maximum(room, 0, out=room)

    def _largest(self, walkers: Walkers) -> Array:
        """Return the radii of steps that may bounce, by the walkers' ages."""
        radius: Array = walkers.elapsed + walkers.head_start
        radius *= self.step.growth
        radius += self.step.first**2
        np.minimum(np.sqrt(radius, out=radius), self.step.largest, out=radius)
        if walkers.layout.guided:
            np.minimum(radius, self.by_walls * walkers.scale, out=radius)
        return np.asarray(self._outward(radius, walkers.x) * walkers.stride)

    def _outward(self, radius: Array, x: Array) -> Array:
        """Lengthen the steps at (d, n) places far out in an unbounded shape, where all is flat."""
        if not self.step.outer:
            return radius
        return np.maximum(radius, self.step.outer * self.geometry.beyond_box(x.T))

    def _keep_off(self, walkers: Walkers, radius: Array) -> None:
        near = (walkers.room < radius).nonzero()[0]
        if len(near) == 0:
            return
        x, limit = pick(walkers.x.T, near), radius.take(near)
        if self.strong:
            least = self.step.strong * walkers.stride.take(near)
            np.minimum(limit, np.maximum(self.strong.distance_within(x, limit), least), out=limit)
        if not self.fixed:
            radius[near] = limit
            return
        shell = walkers.shell.take(near)
        gap = self.fixed.distance_within(x, np.maximum(limit, shell))
        radius[near] = np.minimum(limit, np.maximum(gap, shell))
        if self.is_stretched:  # A flat ellipsoid can come closer to the face than a ball.
            held = (gap < limit).nonzero()[0]
            within = np.minimum(-self.equation.depth(pick(x, held)), limit[held])
            radius[near[held]] = np.maximum(radius[near[held]], within)
        close = (gap <= shell).nonzero()[0]
        if len(close):
            ready = walkers.in_service & walkers.between_steps
            close = close[ready.take(near.take(close))]
        if len(close):
            index = near.take(close)
            radius[index] = self._arrive(pick(x, close), limit.take(close), shell.take(close))
            walkers.room[index] = 0

    def _arrive(self, x: Array, step: Array, shell: Array) -> Array:
        """Return zero for points by a fixed face, and for the others a radius to get away by."""
        assert self.fixed
        radius = np.zeros(len(x))
        other = (~self.equation.boundary.fixed.take(self.geometry.nearest(x).face)).nonzero()[0]
        if len(other):
            escape = np.minimum(step[other], self.fixed.sag)
            radius[other] = np.maximum(_ESCAPE * escape, 2 * shell[other])
        return radius


class ZonedReach(Reach):
    """Chooses the radii in a body with regions.

    Towards a better conductor steps shrink until they can be refracted into one of its steps.
    Towards a region with a source of its own they shrink to its steps, so that none jumps over it.
    """

    def __init__(self, scene: Scene, step: WallStep, scales: tuple[float, float]) -> None:
        super().__init__(scene, step, scales)
        zones, shares = scene.equation.zones, scene.fences.zone_shares
        assert zones and shares is not None
        self.partition, (self.largest, self.deepest) = zones.partition, step.largest * shares
        self.growth = step.growth * scene.equation.media.diffusivity / scene.equation.diffusivity
        self.shapes = [shape.rough(self.largest.min()) for shape in zones.partition.shapes]
        self.shares, self.extras = _thresholds(scene.equation, zones)
        self.has_limit = np.isfinite(self.extras.min(axis=0))
        self.earlier = np.flatnonzero(np.tril(self.has_limit).any(axis=0)).tolist()

    def __call__(self, walkers: Walkers) -> Array:
        around, gaps = self.partition.look_around(walkers.x.T, self.shapes)
        clear = np.minimum(around.least(np.abs(gaps)), around.rest)
        # Round-off at a corner may have let a walker slip over an interface.
        zone = -around.least(np.where(gaps < 0, -1.0 - around.thing, 0))
        has_slipped = (clear > self.partition.hop) & (zone != walkers.zone_row)
        np.copyto(walkers.zone_row, zone, where=has_slipped)
        if walkers.layout.guided:
            # A residual sample stands for its own zone's heat, far too much in a poor conductor.
            walkers.mute(has_slipped & (walkers.is_residual > 0))
        np.minimum(self._room(walkers), clear, out=walkers.room)
        radius = self.limit(walkers, walkers.zone)
        self._shrink_towards_later(walkers, radius, around, gaps)
        self._shrink_towards_earlier(walkers, radius)
        return self._within_fences(walkers, radius)

    def limit(
        self,
        walkers: Walkers,
        zone: Array | int,
        index: Array | slice = _ALL,
        *,
        into: bool = False,
    ) -> Array:
        """Return the largest steps that some of the walkers could take in, or into, zones."""
        age = walkers.elapsed[index] + walkers.head_start[index]
        radius = np.sqrt(self.step.first**2 + age * self.growth.take(zone))
        np.minimum(radius, (self.deepest if into else self.largest).take(zone), out=radius)
        if walkers.layout.guided:
            np.minimum(radius, self.by_walls * walkers.scale[index], out=radius)
        return np.asarray(self._outward(radius, walkers.x[:, index]) * walkers.stride[index])

    def _least(self, walkers: Walkers, index: Array, other: Array | int) -> Array:
        """Return the radii down to which some walkers' steps shrink towards other zones."""
        far = self.limit(walkers, other, index)
        pair = walkers.zone_row.take(index).astype(np.intp) * len(self.largest) + other
        shares, extras = (
            each.reshape(2, -1).take(pair, axis=1) for each in (self.shares, self.extras)
        )
        return np.asarray(np.minimum.reduce(shares * far + extras))

    def _may_reach(
        self, walkers: Walkers, radius: Array, index: Array, other: Array | int
    ) -> Array:
        """Tell which of some walkers have balls that meet the box of the interface with a zone."""
        lo, hi = self.equation.wall.interface_boxes[
            :, walkers.zone_row[index].astype(np.intp), other
        ]
        x = pick(walkers.x.T, index)
        return np.asarray(norm(x - np.clip(x, lo, hi)) < radius[index])

    def _shrink_towards_later(
        self, walkers: Walkers, radius: Array, around: Listed, gaps: Array
    ) -> None:
        """A later zone fills its shape, or gives way to a still later one."""
        zone, other = walkers.zone.take(around.point), around.thing + 1
        counts = (other > zone) & (gaps < radius.take(around.point))
        counts &= self.has_limit.take(zone * len(self.largest) + other)
        if len(pairs := counts.nonzero()[0]):
            index, other = around.point.take(pairs), other.take(pairs)
            is_near = self._may_reach(walkers, radius, index, other)
            index, other = index[is_near], other[is_near]
            gap = self.partition.distance_to_shapes(other - 1, pick(walkers.x.T, index))
            np.minimum.at(radius, index, np.maximum(gap, self._least(walkers, index, other)))

    def _shrink_towards_earlier(self, walkers: Walkers, radius: Array) -> None:
        """An earlier zone is only what the later ones have left of its shape."""
        near = (walkers.room < radius).nonzero()[0] if self.earlier else np.empty(0, np.intp)
        zone = walkers.zone_row.take(near).astype(np.intp)
        for other in self.earlier:
            index = near[(zone > other) & self.has_limit[:, other].take(zone)]
            if len(index := index[self._may_reach(walkers, radius, index, other)]):
                gap = self.equation.wall.to_interfaces(other)(pick(walkers.x.T, index))
                least = self._least(walkers, index, other)
                radius[index] = np.minimum(radius[index], np.maximum(gap, least))


def _thresholds(equation: Equation, zones: Zones) -> tuple[Array, Array]:
    """Return what a zone's steps shrink to by another: a share of that one's, and a length more.

    Both have the shape (2, zones, zones): towards a better conductor, and towards a heater. The
    length is infinite where steps need not shrink.
    """
    narrowest = np.array([[medium.narrowest] for medium in zones.media])
    k, far_k = equation.media.conductivity[:, None] * narrowest, equation.media.conductivity
    is_better = (k < far_k) & _differ(zones.media)
    is_heater = np.zeros(is_better.shape, bool)
    if isinstance(source := equation.source, ByZone):
        is_heater = _differ(source.parts) & [bool(part) for part in source.parts]
    contact = k * zones.resistance + _LEAST_HOPS * zones.partition.hop
    shrinks = np.array([is_better, is_heater & (zones.resistance == 0)]) & equation.wall.touches
    shares = np.array([k / far_k, np.maximum(k / far_k, 1)])
    return shares, np.where(shrinks, [contact, 0 * contact], np.inf)


def _differ(things: Sequence[object]) -> Array:
    """Tell for each two things whether they are not the same one."""
    names = np.array([id(thing) for thing in things])
    return np.asarray(names[:, None] != names)
