"""Insulated, flux and convective walls: a jump flies like a ray of light, and bounces off them.

Under equal steps this keeps a uniform crowd uniform in any shape, and hits each wall in
proportion to its area. So heat is conserved, and no step can tunnel.
"""

from collections.abc import Callable

import numpy as np

from heatwalk._checks import Array, dot, pick, show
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

    def fly(self, walkers: Walkers) -> Array:
        """Fly to the next wall or to the end of the jump; return the indices of the unfinished."""
        flight = walkers.flight.T
        index: Array = (dot(flight, flight) > np.square(walkers.room)).nonzero()[0]
        if len(index):
            inside, share, patch = self.domain._cross(pick(walkers.x.T, index), pick(flight, index))
            if not inside.all():
                lost = index[~inside]
                strays, share[~inside] = self._rescued(walkers.take(lost)), np.inf
            met = (share <= 1).nonzero()[0]
            hit: Array = index.take(met)
            hits = walkers.take(hit)
        walkers.x += walkers.flight
        walkers.in_flight[:] = 0
        if len(index) == 0:
            return index
        if len(hit):
            self._bounce(hits, share.take(met), patch.take(met))
            walkers.state[:, hit] = hits.state
        if not inside.all():
            walkers.state[:, lost] = strays.state
            return np.concatenate([hit, lost])
        return hit

    def finish(self, walkers: Walkers, most: float = np.inf) -> None:
        """Fly to the ends of the jumps, or until `most` walls have been hit."""
        index = self.fly(walkers)
        while len(index) and (most := most - 1) > 0:
            some = walkers.take(index)
            some.room[:] = 0
            going = self.fly(some)
            walkers.state[:, index] = some.state
            index = index.take(going)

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
        flight = hits.flight
        hits.x += share * flight
        flight *= 1 - share
        normal, face = self.domain._touch(hits.x.T, patch)
        overshoot = np.abs(dot(flight.T, normal))
        hits.flown += (1 - hits.flown) * share
        hits.bounces += 1
        if self.books:
            self._book(hits, face, overshoot)
        # The ray goes on from just inside, and is aimed so that it ends where it would have.
        hits.x -= self.domain._clearance * normal.T
        flight -= (2 * overshoot - self.domain._clearance) * normal.T

    def _book(self, hits: Walkers, face: Array, overshoot: Array) -> None:
        """Apply the wall's condition as finite differences do, by a ghost point beyond the wall."""
        temperature, flux, h, ambient = self._read(hits, face)
        resistance = overshoot / self.problem.material.conductivity
        biot = resistance * h
        kept = 1 / (1 + biot)
        gain = (resistance * flux + biot * ambient) * kept
        if self.any_fixed:
            # Balls keep off fixed faces, but for the last bit of a rim. There h is infinite.
            fixed = self.problem._fixed.take(face)
            gain, kept = gain + temperature, kept * ~fixed
        hits.total += (2 * hits.weight) * gain
        hits.weight *= 2 * kept - 1
        if self.cools:
            roulette(hits, self.rng, ambient)

    def _read(self, hits: Walkers, face: Array) -> list[Array]:
        """Return each of a `Wall`'s four data at the hits, as (n,) or (rows of `total`, n)."""
        values = list(self.numbers.take(face, axis=1))
        if not self.varying:
            return values
        t = self.clock(hits, self._instant(hits) - hits.lag if self.timed else 0)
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

    def _instant(self, hits: Walkers) -> Array:
        """Return how long into its step each walker takes up the heat of this hit.

        A walker that has flown the share ρ of its jump is a time (ρ/U^(1/d))² into the step, as
        in `law.bearing`, and the heat comes evenly with the rest of the jump. Drawing an instant
        by that law books a pulse rightly even if it is shorter than the step.
        """
        uniform = self.rng.random((2, hits.size))
        share = hits.flown + (1 - hits.flown) * uniform[0]
        if self.whole:
            share = np.minimum(share / (1 - uniform[1]) ** (1 / hits.dim), 1)
        return np.asarray(hits.lag * share**2)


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
