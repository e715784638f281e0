"""The geometry of a shape that a user wrote. Every answer is checked."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from heatwalk.geometry.by_distance import ByDistance
from heatwalk.geometry.contract import Closest, Geometry
from heatwalk.support.arrays import Array, read_only
from heatwalk.support.checks import one_per_point
from heatwalk.support.messages import brief


class Given(ByDistance):
    """Asks a user's `distance`, and their `closest` if they have one. Messages blame `owner`."""

    def __init__(
        self,
        box: tuple[Array, Array],
        faces: Sequence[str],
        distance: Callable[[Array], object],
        closest: Callable[[Array], Iterable[ArrayLike]] | None,
        owner: str,
    ) -> None:
        super().__init__(box, faces)
        self._distance, self._closest, self._owner = distance, closest, owner

    def distance(self, x: Array) -> Array:
        return one_per_point(self._distance(read_only(x)), x, f"{self._owner}.distance")

    def nearest(self, x: Array) -> Closest:
        if self._closest is None or len(x) == 0:
            return super().nearest(x)
        point, normal, face = (np.require(a, None, "W") for a in self._closest(read_only(x)))
        fits = point.shape == normal.shape == x.shape and face.shape == (len(x),)
        if not (
            fits and face.dtype.kind in "iu" and 0 <= face.min() <= face.max() < len(self.faces)
        ):
            raise ValueError(
                f"{self._owner}.closest must return points and normals of shape "
                f"{x.shape} and {len(x)} indices into faces; got {point.shape}, {normal.shape} "
                f"and {brief(face)}"
            )
        return Closest(point, normal, face)

    def touch_by_point(self, point: Array, patch: Array) -> tuple[Array, Array]:
        if self._closest is None:
            return super().touch_by_point(point, patch)
        return Geometry.touch_by_point(self, point, patch)

    @property
    def tagged(self) -> bool:
        return len(self.faces) > 1
