"""Insulated, flux and convective walls: a jump flies like a ray of light, and bounces off them.

Under equal steps this keeps a uniform crowd uniform in any shape, and hits each wall in
proportion to its area. So heat is conserved, and no step can tunnel.
"""

from typing import Any

import numpy as np

from heatwalk.data.data import Data
from heatwalk.engine.guide import Guide
from heatwalk.engine.population import Walkers
from heatwalk.engine.readings import Clock, uniform_heating
from heatwalk.engine.refraction import Refractor
from heatwalk.engine.roulette import roulette
from heatwalk.engine.vetting import too_large
from heatwalk.geometry.sampling import step_inside
from heatwalk.physics.equation import Equation
from heatwalk.physics.walls import KINDS, non_negative
from heatwalk.support.arrays import Array, pick


class Bouncer:
    """Flies walkers from wall to wall, and books the heat of each wall that they hit.

    With `whole` the flights are whole steps. Otherwise they end within a step, where a wanted
    time falls or a source is read. With `keeps_zone` they bounce off interfaces too.
    """

    def __init__(
        self,
        equation: Equation,
        rng: np.random.Generator,
        clock: Clock,
        guide: Guide | None = None,
        refractor: Refractor | None = None,
        *,
        whole: bool,
        keeps_zone: bool = False,
    ) -> None:
        self.whole, self.rng, self.clock, self.guide = whole, rng, clock, guide
        self.geometry, self.boundary = equation.geometry, equation.boundary
        self.media, self.refractor, self.keeps_zone = equation.media, refractor, keeps_zone
        self.books = bool(self.boundary.data())
        self.timed, self.any_fixed = (
            self.boundary.is_timed() or self.boundary.has_laws,
            self.boundary.stops,
        )
        # With decay, `Motion` plays roulette with all walkers anyway.
        self.plays_roulette = self.boundary.cools and whole and not equation.decay
        # Numbers are looked up by face all at once. The other data is read condition by condition.
        conditions = self.boundary.conditions
        numbers = np.reshape(
            [_number(data) for each in conditions for data in each.linear], (-1, len(KINDS))
        )
        self.numbers = np.ascontiguousarray(numbers[self.boundary.of_face].T)
        self.varying = [i for i, each in enumerate(conditions) if any(map(_varies, each.data))]
        # Degrees per time from a uniform source. Any other is read by a flight of its own.
        self.heating = uniform_heating(equation) * self.boundary.cools
        self.is_heated = bool(self.heating.any())

    def fly(self, walkers: Walkers) -> None:
        """Fly to the next wall or to the end of the jump."""
        flight = walkers.flight
        length = np.add.reduce(flight * flight)
        index: Array = (length > np.square(walkers.room)).nonzero()[0]
        waiting = self._cast(walkers, index) if len(index) else []
        walkers.x += flight
        walkers.end_flights()
        for slots, some in waiting:
            walkers.state[:, slots] = some.state

    def _cast(self, walkers: Walkers, index: Array) -> list[tuple[Array, Walkers]]:
        """Return the slots and the new states of those of some walkers that do not get through."""
        x, flight = walkers.x.take(index, axis=1), walkers.flight.take(index, axis=1)
        inside, share, patch = self.geometry.cross(x.T, flight.T)
        waiting = []
        if np.count_nonzero(inside) < len(index):
            share[~inside] = np.inf
            waiting.append((index[~inside], self._rescued(walkers.take(index[~inside]))))
        if self.refractor:
            first = self.refractor.intercept(x, flight, np.where(inside, share, 0))
            if len(first.ray):
                hits = walkers.take(index.take(first.ray))
                self.refractor.meet(hits, first, whole=self.whole, keeps_zone=self.keeps_zone)
                waiting.append((index.take(first.ray), hits))
                share[first.ray] = np.inf
        met = (share <= 1).nonzero()[0]
        if len(met):
            slots = index.take(met)
            hits = walkers.take(slots)
            self._bounce(hits, share.take(met), patch.take(met))
            waiting.append((slots, hits))
        return waiting

    def finish(self, walkers: Walkers, most: float = np.inf) -> None:
        """Fly to the ends of the jumps, or until `most` walls have been hit."""
        self.fly(walkers)
        index = walkers.duration.nonzero()[0]
        while len(index) and most > 1:
            most -= 1
            some = walkers.take(index)
            some.room.fill(0)
            self.fly(some)
            walkers.state[:, index] = some.state
            index = index[~some.between_steps]

    def _rescued(self, strays: Walkers) -> Walkers:
        """Put back walkers whose rays seem to start outside, from round-off at a wall or a seam."""
        geometry = self.geometry
        distance = geometry.bound(strays.x.T)
        beyond = distance > geometry.tolerance
        if beyond.any() and not geometry.whole_patches:
            worst = distance.argmax()
            raise too_large(
                strays.x[:, worst], f"a step ended {distance[worst]:.3g} beyond the wall"
            )
        strays.x[:, ~beyond] = step_inside(geometry, strays.x.T[~beyond]).T
        # Where a ray starts well clear of the wall, as in a mesh that passes through itself,
        # another try would fare no better. The step ends there.
        strays.flight[:, beyond | (distance <= -geometry.clearance)] = 0
        strays.bounces += 1
        return strays

    def _bounce(self, hits: Walkers, share: Array, patch: Array) -> None:
        flight, leg = hits.flight, share * hits.flight
        hits.x += leg
        flight -= leg
        normal, face = self.geometry.touch(hits.x.T, patch)
        normal = normal.T
        overshoot = np.abs(np.add.reduce(flight * normal))
        conductivity, conormal = self.media.across(hits.zone, normal)
        hits.bounces += 1
        if self.books and not hits.layout.absorbing:
            self._book(hits, face, overshoot / conductivity, share)
        # The ray goes on from just inside, and is aimed so that it ends where it would have.
        hits.x -= self.geometry.clearance * normal
        flight += self.geometry.clearance * normal - (overshoot + overshoot) * conormal
        if self.books and hits.layout.absorbing:
            self._absorb(hits, face, overshoot / conductivity, share, normal)

    def _absorb(
        self, hits: Walkers, face: Array, resistance: Array, share: Array, normal: Array
    ) -> None:
        """Stop walkers for good, with the chance that is the share of weight that `_book` takes."""
        biot, early = resistance * self.numbers[_H].take(face), self._time_before_end(hits, share)
        is_taken = self.rng.random(hits.size) * (1 + biot) < 2 * biot
        taken = (is_taken | self.boundary.fixed.take(face)).nonzero()[0]
        hits.absorber[taken] = face[taken]
        hits.x[:, taken] += self.geometry.clearance * normal[:, taken]
        hits.elapsed[taken] -= early[taken]
        hits.end_flights(taken)
        hits.retire(taken)

    def _book(self, hits: Walkers, face: Array, resistance: Array, share: Array) -> None:
        """Apply the wall's condition as finite differences do, by a ghost point beyond the wall.

        `resistance` is that of the way from the wall to the ghost point.
        """
        early = self._time_before_end(hits, share) if self.timed or self.is_heated else 0.0
        temperature, flux, h, ambient = self._read(hits, face, early)
        if self.boundary.has_laws:
            flux, h = self._with_laws(hits, face, early, flux, h, ambient)
        biot = resistance * h
        twice = (hits.weight + hits.weight) / (1 + biot)
        # With b = biot, the weight is multiplied by (1 − b)/(1 + b).
        lost, gain = twice * biot, twice * resistance * flux
        if self.any_fixed and np.count_nonzero(fixed := self.boundary.fixed.take(face)):
            # Balls keep off fixed faces, but for the last bit of a rim. There b is infinite.
            lost, gain = lost + twice * fixed, gain + twice * temperature
        # The source was gathered for the whole step, at the weight that the walker set off with.
        level = ambient - self.heating.take(hits.zone) * early if self.is_heated else ambient
        hits.total += gain + lost * level
        hits.weight -= lost
        if self.plays_roulette:
            roulette(hits, self.rng, self.guide, ambient)

    def _with_laws(
        self, hits: Walkers, face: Array, early: Any, flux: Array, h: Array, ambient: Array
    ) -> tuple[Array, Array]:
        """Add the walls' laws, linearised about the guess, to a flux and an h of this ambient."""
        assert self.guide
        t, flux = self.clock(hits, -early)[0], np.ravel(flux)
        for condition, index in self.boundary.with_points(face):
            if condition.law:
                zone = hits.zone.take(index) if hits.layout.zoned else 0
                own = self.guide.control.inflow(
                    condition.law, t[index], pick(hits.x.T, index), zone
                )
                flux[index] += own.flux + own.h * (own.u - np.ravel(ambient)[index])
                h[index] += own.h
        return flux, h

    def _read(self, hits: Walkers, face: Array, early: Array | float) -> list[Array]:
        """Return each of a `WallData`'s four data at the hits, as (n,) or (rows of `total`, n)."""
        values = list(self.numbers.take(face, axis=1))
        if not self.varying:
            return values
        t = self.clock(hits, -early)
        which = self.boundary.of_face.take(face)
        for number in self.varying:
            index = (which == number).nonzero()[0]
            if len(index) == 0:
                continue
            x, when = pick(hits.x.T, index), t.take(index, axis=1)
            for column, data in enumerate(self.boundary.conditions[number].linear):
                if data is None or not _varies(data):
                    continue
                if column == _H:  # Times share their walks only if h does not depend on time.
                    values[_H][index] = non_negative(data(when[0], x), x, data.name)
                else:
                    values[column] = values[column] + np.zeros(t.shape)
                    values[column][:, index] = data(when, x)
        return values

    def _time_before_end(self, hits: Walkers, leg: Array) -> Array:
        """Return how long before the end of its step each walker takes up the heat of this hit.

        A walker that has flown the share ρ of its jump is a time (ρ/U^(1/d))² into the step, as
        in `law.bearing`, and the heat comes evenly with the rest of the jump. Drawing an instant
        by that law books a pulse rightly even if it is shorter than the step.
        """
        hits.flown += (1 - hits.flown) * leg
        uniform = self.rng.random((2, hits.size))
        share = hits.flown + (1 - hits.flown) * uniform[0]
        if self.whole:
            share = np.minimum(share / (1 - uniform[1]) ** (1 / hits.dim), 1)
        return np.asarray(hits.duration * (1 - share**2))


_H = KINDS.index("h")


def _varies(data: Data) -> bool:
    return data.constant is None


def _number(data: Data | None) -> float:
    return (data and data.constant) or 0.0
