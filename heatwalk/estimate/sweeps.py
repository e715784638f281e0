"""How large a relay's sweep is to be, beside its legs. All here governs only noise and effort."""

import numpy as np

from heatwalk.estimate.request import Request
from heatwalk.estimate.target import Target
from heatwalk.support.arrays import Array

# The seeds for each leg from each start, their limits for each leg from one start, and the fewest
# that fill the batches.
_SEEDS_PER_LEG, _LEAST_RATIO, _MOST_RATIO, _LEAST_SEEDS = 4, 16, 256, 1024
_FACTORS = 2 ** np.arange(0, 20, 1 / 4)  # by which a sweep might grow
_MOST_GROWTH = 12  # in one round
_SEED_COST = 0.5  # of a leg: it is not young, and may be outside the shape
_MOST_PER_LEG = 1000  # So a cap on the legs caps the sweep too.


class SweepSize:
    """Counts the seeds that serve each wanted time.

    Attributes
    ----------
    done : ndarray, shape (times,)
    wanted : ndarray, shape (times,), or None
        What the tolerance calls for, once a round has shown the noise.
    """

    def __init__(self, request: Request, target: Target) -> None:
        self.shape = len(request.times), request.outputs
        self.ratio = min(request.size, _MOST_RATIO)
        if target.tolerant or target.default:
            self.ratio = min(max(_SEEDS_PER_LEG * self.ratio, _LEAST_RATIO), _MOST_RATIO)
        self.done = np.zeros(len(request.times))
        self.wanted: Array | None = None

    def to_go_with(self, legs: float) -> float:
        """Return about how many more seeds go with so many more legs from each start."""
        if self.wanted is None:
            return max(self.ratio * legs, _LEAST_SEEDS)
        return float(np.sum(self.wanted - self.done))

    def grow(self, legs: Array) -> Array:
        """Return the new `done`, for a round after which the starts will have so many legs."""
        if self.wanted is None:
            self.done = np.full(self.shape[0], self.to_go_with(legs.max()) / self.shape[0])
        else:
            self.done = np.minimum(self.wanted, _MOST_GROWTH * self.done)
        return self.done

    def share_with_legs(self, factor: Array, of_legs: Array, legs: Array) -> Array:
        """Set `wanted` to what costs the least, and return by how much the legs must then grow.

        `factor` is by how much the variance of each entry of a tally must fall, and `of_legs` the
        share of it that is due to its `legs`.
        """
        factor, of_legs = (each.reshape(-1, *self.shape) for each in (factor, of_legs))
        legs = legs.reshape(self.shape)

        def growth_of_legs(of_sweep: Array) -> Array:
            room = 1 - factor * (1 - of_legs) / of_sweep[:, None]
            alone = np.divide(
                factor * of_legs, room, where=room > 0, out=np.full(room.shape, np.inf)
            )
            return np.asarray(np.maximum(alone, 1))

        costs = [
            _SEED_COST * each * self.done
            + np.sum(legs * growth_of_legs(np.full(len(legs), each)).max(axis=0), axis=1)
            for each in _FACTORS
        ]
        best = _FACTORS[::-1][np.argmin(costs[::-1], axis=0)]
        self.wanted = best * self.done
        least = self.wanted[:, None] / _MOST_PER_LEG / legs
        return np.reshape(np.maximum(growth_of_legs(best), least), (len(factor), -1))
