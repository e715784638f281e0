"""How far a shape reaches, which may be without end."""

from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

import numpy as np

from heatwalk.support.arrays import Array

Corners: TypeAlias = tuple[Array, Array]  # the low and the high one, each of shape (d,)


class Span(NamedTuple):
    """Two boxes, which are the same for a bounded shape.

    Beyond its `core` an unbounded shape has only flat walls. The core may be flat, and it is empty,
    from +∞ to −∞, along an axis on which nothing has a place.
    """

    bounds: Corners
    core: Corners

    @classmethod
    def of_box(cls, lo: Array, hi: Array) -> "Span":
        """Return the span of a box whose corners may be infinite."""
        ends = np.ma.masked_invalid([lo, hi])
        return cls((lo, hi), (ends.min(axis=0).filled(np.inf), ends.max(axis=0).filled(-np.inf)))

    @property
    def is_bounded(self) -> bool:
        """Whether the shape ends in every direction."""
        return bool(np.isfinite(self.bounds).all())

    @property
    def size(self) -> float:
        """The longest side of the core. It is zero for a shape that has no length of its own."""
        return float(np.max(self.core[1] - self.core[0], initial=0))

    def holding(self, cores: Iterable[Corners]) -> "Span":
        """Return the span whose core holds these too, as far as they are within the bounds."""
        lo, hi = np.array([self.core, *cores]).swapaxes(0, 1)
        lo, hi = lo.min(axis=0), hi.max(axis=0)
        lo, hi = np.where(lo <= hi, np.clip([lo, hi], *self.bounds), [lo, hi])
        return self._replace(core=(lo, hi))

    def frame(self) -> Corners:
        """Return a finite box around the core. It sets the tolerances, and is where to search."""
        if self.is_bounded:
            return self.bounds
        lo, hi = np.where(self.core[0] <= self.core[1], self.core, np.clip(0, *self.bounds))
        margin = self.size or max(1.0, np.abs(lo).max())
        return np.maximum(lo - margin, self.bounds[0]), np.minimum(hi + margin, self.bounds[1])
