"""How far a step may reach where walls bounce: over those walls, but not over a fixed one."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from heatwalk.engine.population import Walkers
from heatwalk.engine.scene import Scene, WallStep
from heatwalk.geometry.contract import Closest, Distance
from heatwalk.physics.equation import Equation
from heatwalk.physics.zones import ByZone, Zones
from heatwalk.support.arrays import Array, pick

# Where the distance to the fixed faces vanishes by another wall, a walker gets away by a step of
# this share of the cover's grain or, with no cover, of the wall step.
_ESCAPE = 0.25
_HAIR = 3  # shells
_LEAST_HOPS = 8  # A step over an interface must be longer than the doubt about where that is.


def fixed_wall(equation: Equation, x: Array, shell: Array) -> Closest:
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
    """Chooses the radius of each walker's next ball. Away from walls it is at most `longest`."""

    def __init__(self, scene: Scene, step: WallStep, longest: float) -> None:
        self.longest = longest
        self.equation, self.geometry, self.step = scene.equation, scene.equation.geometry, step
        self.fixed, self.strong, self.narrows, _ = scene.fences
        self.is_stretched = scene.equation.medium.shape is not None and not scene.equation.zones
        self.rough = self.geometry.rough(step.largest)

    def __call__(self, walkers: Walkers) -> Array:
        """Set the walkers' `room`, and return the radii; zero where a fixed wall stops them."""
        room = self._room(walkers)
        radius = self._largest(walkers)
        if self.narrows:
            np.minimum(
                radius, self.narrows.at(walkers.x.T) * self.step.narrow * walkers.stride, out=radius
            )
        if self.fixed or self.strong:
            self._keep_off(walkers, radius)
        np.maximum(radius, np.minimum(room, self.longest), out=radius)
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
        radius *= walkers.stride
        return radius

    def _keep_off(self, walkers: Walkers, radius: Array) -> None:
        near = (walkers.room < radius).nonzero()[0]
        if len(near) == 0:
            return
        x, limit = pick(walkers.x.T, near), radius.take(near)
        if self.strong:
            least = self.step.strong * walkers.stride.take(near)
            np.minimum(limit, np.maximum(self.strong.distance(x), least), out=limit)
        if not self.fixed:
            radius[near] = limit
            return
        gap, shell = self.fixed.distance(x), walkers.shell.take(near)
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
            escape = step[other]
            if self.fixed.cover:
                escape = np.minimum(escape, self.fixed.cover.grain(pick(x, other)))
            radius[other] = np.maximum(_ESCAPE * escape, 2 * shell[other])
        return radius


class _Threshold(NamedTuple):
    """A zone that the steps of another must shrink towards, down to some radius."""

    zone: int
    distance: Distance
    share: float  # of the far zone's step
    extra: float  # and a length that a contact resistance adds


class ZonedReach(Reach):
    """Chooses the radii in a body with regions.

    Towards a better conductor steps shrink until they can be refracted into one of its steps.
    Towards a region with a source of its own they shrink to its steps, so that none jumps over it.
    """

    def __init__(self, scene: Scene, step: WallStep, longest: float) -> None:
        super().__init__(scene, step, longest)
        zones, shares = scene.equation.zones, scene.fences.zone_shares
        assert zones and shares is not None
        self.partition, (self.largest, self.deepest) = zones.partition, step.largest * shares
        self.growth = step.growth * scene.equation.media.diffusivity / scene.equation.diffusivity
        self.shapes = [shape.rough(self.largest.min()) for shape in zones.partition.shapes]
        self.thresholds = {zone: list(self._thresholds(zones, zone)) for zone in zones.present}

    def _thresholds(self, zones: Zones, zone: int) -> Iterator[_Threshold]:
        own, source = zones.media[zone], self.equation.source
        for other in np.flatnonzero(zones.partition.touches[zone]).tolist():
            k, far = own.conductivity * own.narrowest, zones.media[other]
            if zones.partition.pieces[other] is None:
                continue
            distance = zones.partition.distance_to(other, zone)
            if k < far.conductivity and own is not far:
                extra = k * zones.resistance[zone, other] + _LEAST_HOPS * zones.partition.hop
                yield _Threshold(other, distance, k / far.conductivity, extra)
            is_heater = isinstance(source, ByZone) and source.parts[other] not in (
                None,
                source.parts[zone],
            )
            if is_heater and not zones.resistance[zone, other]:
                yield _Threshold(other, distance, max(k / far.conductivity, 1), 0.0)

    def limit(self, walkers: Walkers, zone: Array | int, *, into: bool = False) -> Array:
        """Return the largest steps that walkers of these ages could take in, or into, zones."""
        age = walkers.elapsed + walkers.head_start
        by_age = np.sqrt(self.step.first**2 + age * self.growth.take(zone))
        largest = (self.deepest if into else self.largest).take(zone)
        return np.asarray(np.minimum(by_age, largest) * walkers.stride)

    def _room(self, walkers: Walkers) -> Array:
        clear, zone = self.partition.look_around(walkers.x.T, self.shapes)
        # Round-off at a corner may have let a walker slip over an interface.
        np.copyto(walkers.zone_row, zone, where=clear > self.partition.hop)
        room: Array = np.minimum(super()._room(walkers), clear, out=walkers.room)
        return room

    def _largest(self, walkers: Walkers) -> Array:
        zones = walkers.zone
        radius = self.limit(walkers, zones)
        near = walkers.room < radius
        for zone, thresholds in self.thresholds.items():
            if not (thresholds and len(index := ((zones == zone) & near).nonzero()[0])):
                continue
            some = walkers.take(index)
            for other, distance, share, extra in thresholds:
                least = share * self.limit(some, other) + extra
                radius[index] = np.minimum(radius[index], np.maximum(distance(some.x.T), least))
        return radius
