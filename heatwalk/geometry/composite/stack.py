"""Shapes of which a later one overrides an earlier one: regions, or tags."""

from collections.abc import Sequence

import numpy as np

from heatwalk.geometry.blocks import Blocks
from heatwalk.geometry.contract import Geometry
from heatwalk.geometry.index import Boxes
from heatwalk.support.arrays import Array, pick


class Stack:
    """Each of the shapes holds what is within its `slack` of it."""

    def __init__(self, shapes: Sequence[Geometry], slack: Sequence[float]) -> None:
        self._slack, self._bounds = np.array(slack), [shape.bound for shape in shapes]
        lo, hi = np.array([shape.span.bounds for shape in shapes]).swapaxes(0, 1)
        self._boxes = Boxes(lo - self._slack[:, None], hi + self._slack[:, None])
        self._blocks = Blocks([shape.block for shape in shapes])

    def distance(self, shape: Array, x: Array) -> Array:
        """Return the signed distance of each of some (n, d) points from its own shape."""
        return self._blocks.distance(shape, x, self._bounds)

    def last_at(self, x: Array) -> Array:
        """Return for (n, d) points the last shape that holds each, or −1."""
        shape, point = self._boxes.meeting(x, x)
        holds = self.distance(shape, pick(x, point)) <= self._slack[shape]
        last = np.full(len(x), -1)
        np.maximum.at(last, point[holds], shape[holds])
        return last
