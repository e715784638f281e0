"""Shapes whose faces are renamed."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from heatwalk._checks import Array, brief, vector, warn
from heatwalk.domains.base import Cells, CellTest, Closest, Distance, Domain, check_domain
from heatwalk.domains.cover import find_on_faces
from heatwalk.domains.markers import ByCondition, Marker, smooth_face, within
from heatwalk.domains.transform import Wrapper
from heatwalk.formula import Data


def _check_name(name: object) -> str:
    if not isinstance(name, str):
        raise TypeError(f"name must be a string, got {brief(name)}")
    if name in ("", "*"):
        raise ValueError(f"name must be a word such as 'base', got {name!r}")
    return name


class Named(Wrapper):
    """A shape with one name for all its faces."""

    def __init__(self, base: Domain, name: str) -> None:
        self._wrap(base)
        self._set(faces=(_check_name(name),))

    def _closest(self, x: Array) -> Closest:
        return self._base._nearest(x)._replace(face=np.zeros(len(x), np.intp))

    @cached_property
    def _patch_faces(self) -> Array | None:
        table = self._base._patch_faces
        return None if table is None else 0 * table

    @cached_property
    def _frame(self) -> Array | None:
        return self._base._frame

    def _touch_by_point(self, point: Array, patch: Array) -> tuple[Array, Array]:
        return self._base._touch(point, patch)[0], np.zeros(len(point), np.intp)

    def _distance_to_faces(self, faces: Array) -> Distance | None:
        return self._base._distance_to_faces(np.repeat(faces, len(self._base.faces)))

    def _may_hold(self, faces: Array) -> CellTest:
        return Domain._may_hold(self, faces)

    @property
    def _tagged(self) -> bool:
        return False

    @property
    def _given_names(self) -> frozenset[str]:
        return frozenset(self.faces)


class Tagged(Wrapper):
    """A shape with a name for the part of its wall that a marker picks."""

    _marker: Marker
    _index: int

    def __init__(self, base: Domain, name: str, marker: Marker) -> None:
        self._wrap(base)
        faces = tuple(dict.fromkeys([*base.faces, name]))
        self._set(faces=faces, _marker=marker, _index=faces.index(name))

    def _closest(self, x: Array) -> Closest:
        point, normal, face = self._base._nearest(x)
        picked = self._marker.holds(point, normal, None)
        return Closest(point, normal, np.where(picked, self._index, face))

    @cached_property
    def _patch_faces(self) -> None:
        return None

    def _touch_by_point(self, point: Array, patch: Array) -> tuple[Array, Array]:
        normal, face = self._base._touch(point, patch)
        return normal, np.where(self._marker.holds(point, normal, patch), self._index, face)

    def _distance_to_faces(self, faces: Array) -> Distance | None:
        return Domain._distance_to_faces(self, faces)

    def _may_hold(self, faces: Array) -> CellTest:
        in_base = self._base._may_hold(faces[: len(self._base.faces)])
        if faces[self._index]:
            return lambda cells: in_base(cells) | self._marker.suspect(cells)

        def may_hold(cells: Cells) -> Array:
            held = in_base(cells)
            if len(index := np.flatnonzero(held)):
                held[index] = self._marker.suspect_rest(cells.take(index))
            return held

        return may_hold

    @property
    def _tagged(self) -> bool:
        return True

    @property
    def _given_names(self) -> frozenset[str]:
        return self._base._given_names | {self.faces[self._index]}


def tagged(
    base: Domain,
    name: str,
    where: str | Callable[[Array], ArrayLike] | Domain | None,
    at: ArrayLike | None,
) -> Domain:
    """Return `base` with a new name on its wall; see `Domain.tag`."""
    name, dim = _check_name(name), check_domain(base).dim
    if (where is None) == (at is None):
        raise TypeError(
            "tag takes either where, a condition or a shape, or at, a point by a face; "
            f"got {'neither' if at is None else 'both'}"
        )
    if where is None:
        return Tagged(base, name, smooth_face(base, vector(at, "at", dim)))
    if isinstance(where, Domain):
        if check_domain(where, "where").dim != dim:
            raise ValueError(f"where must be a shape of dimension {dim}, got {where.dim}")
        marker = within(base, where)
    elif isinstance(where, list | tuple | np.ndarray):
        raise TypeError(f"where must be a condition or a shape, got {brief(where)}; a point is at=")
    else:
        test = Data(where, "where", dim, takes_time=False)
        if not (test.formula.logical if test.formula else callable(where)):
            raise ValueError(f"where must be a condition such as 'z < 0.001', got {brief(where)}")
        marker = ByCondition(test)
    alone = Tagged(Named(base, f"not {name}"), name, marker)
    # A function may yet turn up around the points that are asked for.
    if len(find_on_faces(alone, np.array([False, True]))) == 0 and not callable(where):
        warn(f"tag {name!r}: no wall point was found where {brief(where)}; check its units")
    return Tagged(base, name, marker)
