"""Insulated, flux and convective walls: a jump flies like a ray of light, and bounces off them.

Under equal steps this keeps a uniform crowd uniform in any shape, and hits each wall in
proportion to its area. So heat is conserved, and no step can tunnel.
"""

from collections.abc import Callable

import numpy as np

from heatwalk._checks import Array, pick, show
from heatwalk.domains.sampling import step_inside
from heatwalk.engine.population import Walkers
from heatwalk.engine.roulette import roulette
from heatwalk.engine.starts import too_large
from heatwalk.formula import Data
from heatwalk.problem import Problem
from heatwalk.walls import Wall

# The times, one row for each row of `total`, at which walkers read data that lies so far ahead.
Clock = Callable[[Walkers, Array | float], Array]


class Bouncer:
    """Flies walkers from wall to wall, and books the heat of each wall that they hit.

    With `whole` the flights are whole steps. Otherwise they end within a step, where a wanted
    time falls or a source is read.
    """

    def __init__(
        self, problem: Problem, rng: np.random.Generator, clock: Clock, *, whole: bool
    ) -> None:
        self.whole = whole
        self.problem, self.domain, self.rng, self.clock = problem, problem.domain, rng, clock
        walls = problem._walls
        self.books = any(wall.data for wall in walls)
        self.cools = any(wall.h for wall in walls) and whole and not problem.decay
        self.timed = any(data.timed for wall in walls for data in wall.data)
        # Numbers are looked up by face all at once. The other data is read wall by wall.
        numbers = np.array([[_number(data) for data in wall] for wall in walls])
        self.numbers = np.ascontiguousarray(numbers[problem._wall_of_face].T)
        self.varying = [i for i, wall in enumerate(walls) if any(map(_varies, wall.data))]
        self.any_fixed = bool(problem._fixed.any())
        # Degrees per time from a uniform source. Any other is read by a flight of its own.
        capacity = problem.material.density * problem.material.specific_heat
        self.heating = _number(problem._source) / capacity * any(wall.h for wall in walls)

    def fly(self, walkers: Walkers) -> None:
        """Fly to the next wall or to the end of the jump. Only the unfinished keep their `lag`."""
        flight = walkers.flight
        length = np.add.reduce(flight * flight)
        index: Array = (length > np.square(walkers.room)).nonzero()[0]
        waiting = self._cast(walkers, index) if len(index) else []
        walkers.x += flight
        walkers.in_flight.fill(0)
        for slots, some in waiting:
            walkers.state[:, slots] = some.state

    def _cast(self, walkers: Walkers, index: Array) -> list[tuple[Array, Walkers]]:
        """Return the slots and the new states of those of some walkers that do not get through."""
        x, flight = walkers.x.take(index, axis=1), walkers.flight.take(index, axis=1)
        inside, share, patch = self.domain._cross(x.T, flight.T)
        waiting = []
        if np.count_nonzero(inside) < len(index):
            share[~inside] = np.inf
            waiting.append((index[~inside], self._rescued(walkers.take(index[~inside]))))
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
        index = walkers.lag.nonzero()[0]
        while len(index) and (most := most - 1) > 0:
            some = walkers.take(index)
            some.room.fill(0)
            self.fly(some)
            walkers.state[:, index] = some.state
            index = index[some.lag > 0]

    def _rescued(self, strays: Walkers) -> Walkers:
        """Put back walkers whose rays seem to start outside, from round-off at a wall or a seam."""
        domain = self.domain
        distance = domain._bound(strays.x.T)
        beyond = distance > domain._tolerance
        if beyond.any() and not domain._whole_patches:
            worst = distance.argmax()
            raise too_large(
                strays.x[:, worst], f"a step ended {distance[worst]:.3g} beyond the wall"
            )
        strays.x[:, ~beyond] = step_inside(domain, strays.x.T[~beyond]).T
        # Where a ray starts well clear of the wall, as in a mesh that passes through itself,
        # another try would fare no better. The step ends there.
        strays.flight[:, beyond | (distance <= -domain._clearance)] = 0
        strays.bounces += 1
        return strays

    def _bounce(self, hits: Walkers, share: Array, patch: Array) -> None:
        flight, leg = hits.flight, share * hits.flight
        hits.x += leg
        flight -= leg
        normal, face = self.domain._touch(hits.x.T, patch)
        normal = normal.T
        overshoot = np.abs(np.add.reduce(flight * normal))
        hits.bounces += 1
        if self.books:
            self._book(hits, face, overshoot, share)
        # The ray goes on from just inside, and is aimed so that it ends where it would have.
        hits.x -= self.domain._clearance * normal
        flight -= (overshoot + overshoot - self.domain._clearance) * normal

    def _book(self, hits: Walkers, face: Array, overshoot: Array, share: Array) -> None:
        """Apply the wall's condition as finite differences do, by a ghost point beyond the wall."""
        early = self._time_before_end(hits, share) if self.timed or self.heating else 0.0
        temperature, flux, h, ambient = self._read(hits, face, early)
        resistance = overshoot / self.problem.material.conductivity
        biot = resistance * h
        twice = (hits.weight + hits.weight) / (1 + biot)
        # With b = biot, the weight is multiplied by (1 − b)/(1 + b).
        lost, gain = twice * biot, twice * resistance * flux
        if self.any_fixed and np.count_nonzero(fixed := self.problem._fixed.take(face)):
            # Balls keep off fixed faces, but for the last bit of a rim. There b is infinite.
            lost, gain = lost + twice * fixed, gain + twice * temperature
        # The source was gathered for the whole step, at the weight that the walker set off with.
        level = ambient - self.heating * early if self.heating else ambient
        hits.total += gain + lost * level
        hits.weight -= lost
        if self.cools:
            roulette(hits, self.rng, ambient)

    def _read(self, hits: Walkers, face: Array, early: Array | float) -> list[Array]:
        """Return each of a `Wall`'s four data at the hits, as (n,) or (rows of `total`, n)."""
        values = list(self.numbers.take(face, axis=1))
        if not self.varying:
            return values
        t = self.clock(hits, -early)
        which = self.problem._wall_of_face.take(face)
        for number in self.varying:
            index = (which == number).nonzero()[0]
            if len(index) == 0:
                continue
            x, when = pick(hits.x.T, index), t.take(index, axis=1)
            for column, data in enumerate(self.problem._walls[number]):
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
        return np.asarray(hits.lag * (1 - share**2))


_H = Wall._fields.index("h")


def _varies(data: Data) -> bool:
    return data.constant is None


def _number(data: Data | None) -> float:
    return (data and data.constant) or 0.0


def non_negative(h: Array, x: Array, name: str) -> Array:
    """Return the values of a heat transfer coefficient, if none is negative."""
    if h.min(initial=0) < 0:
        place = x[np.unravel_index(h.argmin(), h.shape)[-1]]
        raise ValueError(f"{name} must not be negative, got {h.min():.6g} at x = {show(place)}")
    return h
