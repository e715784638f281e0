"""Shapes whose faces are renamed."""

from functools import cached_property

import numpy as np

from heatwalk.composite.markers import Marker
from heatwalk.composite.wrapper import Wrapper
from heatwalk.geometry.contract import Cells, CellTest, Closest, Distance, Geometry
from heatwalk.probing.cover import find_on_faces
from heatwalk.support.arrays import Array


class Named(Wrapper):
    """A shape with one name for all its faces."""

    def __init__(self, base: Geometry, name: str) -> None:
        super().__init__(base, faces=[name])

    def nearest(self, x: Array) -> Closest:
        return self.base.nearest(x)._replace(face=np.zeros(len(x), np.intp))

    @cached_property
    def patch_faces(self) -> Array | None:
        table = self.base.patch_faces
        return None if table is None else 0 * table

    @cached_property
    def frame(self) -> Array | None:
        return self.base.frame

    def touch_by_point(self, point: Array, patch: Array) -> tuple[Array, Array]:
        return self.base.touch(point, patch)[0], np.zeros(len(point), np.intp)

    def distance_to_faces(self, faces: Array) -> Distance | None:
        return self.base.distance_to_faces(np.repeat(faces, len(self.base.faces)))

    def may_hold(self, faces: Array) -> CellTest:
        return Geometry.may_hold(self, faces)

    @property
    def tagged(self) -> bool:
        return False

    @property
    def given_names(self) -> frozenset[str]:
        return frozenset(self.faces)


class Tagged(Wrapper):
    """A shape with a name for the part of its wall that a marker picks."""

    def __init__(self, base: Geometry, name: str, marker: Marker) -> None:
        super().__init__(base, faces=tuple(dict.fromkeys([*base.faces, name])))
        self._marker, self._index = marker, self.faces.index(name)

    def nearest(self, x: Array) -> Closest:
        point, normal, face = self.base.nearest(x)
        picked = self._marker.holds(point, normal, None)
        return Closest(point, normal, np.where(picked, self._index, face))

    @cached_property
    def patch_faces(self) -> None:
        return None

    def touch_by_point(self, point: Array, patch: Array) -> tuple[Array, Array]:
        normal, face = self.base.touch(point, patch)
        return normal, np.where(self._marker.holds(point, normal, patch), self._index, face)

    def distance_to_faces(self, faces: Array) -> Distance | None:
        return Geometry.distance_to_faces(self, faces)

    def may_hold(self, faces: Array) -> CellTest:
        in_base = self.base.may_hold(faces[: len(self.base.faces)])
        if faces[self._index]:
            return lambda cells: in_base(cells) | self._marker.suspect(cells)

        def may_hold(cells: Cells) -> Array:
            held = in_base(cells)
            if len(index := np.flatnonzero(held)):
                held[index] = self._marker.suspect_rest(cells.take(index))
            return held

        return may_hold

    @property
    def tagged(self) -> bool:
        return True

    @property
    def given_names(self) -> frozenset[str]:
        return self.base.given_names | {self.faces[self._index]}


def is_found(base: Geometry, marker: Marker) -> bool:
    """Tell whether a marker picks any of a shape's wall."""
    alone = Tagged(Named(base, "rest"), "picked", marker)
    return len(find_on_faces(alone, np.array([False, True]))) > 0
