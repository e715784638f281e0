"""The largest of many signed distances, without asking them all."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from heatwalk.geometry.blocks import Block, Blocks
from heatwalk.geometry.index import CellLists, Listed
from heatwalk.geometry.rays import Distance
from heatwalk.support.arrays import Array, pick

# These govern only speed. With fewer distances, or more dimensions, a grid does not pay.
MOST_ASKED, _MOST_DIMENSIONS = 6, 4


class Envelope:
    """The largest of `sign * distance`, for points in and around a box.

    With many, each cell of a grid lists those that can be the largest in it. `blocks` holds the
    distances that are those of a block, which are asked all at once. Parts that reach beyond the
    box, as `is_endless` tells, are always asked.
    """

    def __init__(
        self,
        distances: Sequence[Distance],
        signs: Sequence[float],
        box: tuple[Array, Array],
        blocks: Sequence[Block | None] | None = None,
        is_endless: Sequence[bool] | bool = False,
    ) -> None:
        self.distances, self._signs, self._lists = distances, np.array(signs), None
        if len(distances) > MOST_ASKED and len(box[0]) <= _MOST_DIMENSIONS:
            self._blocks = Blocks(blocks or [None] * len(distances))
            gaps, always = partial(self._gaps, distances), np.broadcast_to(is_endless, len(signs))
            self._lists = CellLists(gaps, len(distances), box, always=always)

    def _gaps(self, distances: Sequence[Distance], part: Array, x: Array) -> Array:
        return np.asarray(self._blocks.distance(part, x, distances) * -self._signs.take(part))

    def gaps(self, x: Array, distances: Sequence[Distance]) -> tuple[Listed, Array]:
        """Return the parts that matter to (n, d) points, and `−sign * distance` for each pair.

        `distances` are the envelope's own, or others with their signs.
        """
        if self._lists:
            listed = self._lists.at(x)
            return listed, self._gaps(distances, listed.thing, pick(x, listed.point))
        part, point = np.indices((len(distances), len(x))).reshape(2, -1)
        gaps = np.array([distance(x) for distance in distances]) * -self._signs[:, None]
        return Listed(part, point, np.full(len(x), np.inf)), gaps.ravel()

    def __call__(self, x: Array, distances: Sequence[Distance] | None = None) -> Array:
        distances = distances or self.distances
        if self._lists:
            listed, gaps = self.gaps(x, distances)
            return np.negative(np.minimum(listed.least(gaps), listed.rest))
        top = distances[0](x) * self._signs[0]
        for sign, distance in zip(self._signs[1:], distances[1:], strict=True):
            np.maximum(top, distance(x) * sign, out=top)
        return np.asarray(top)

    def which(self, x: Array) -> tuple[Array, Array]:
        """Return the largest values, and the parts that have them."""
        listed, gaps = self.gaps(x, self.distances)
        least = listed.least(gaps)
        return -least, listed.which(gaps, least)
