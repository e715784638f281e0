"""Shapes whose faces are renamed."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from heatwalk._checks import Array, brief, warn
from heatwalk.domains.base import Closest, Distance, Domain
from heatwalk.domains.sampling import wall_points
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

    def _distance_to_faces(self, faces: Array) -> Distance:
        return self._base._distance_to_faces(np.repeat(faces, len(self._base.faces)))


class Tagged(Wrapper):
    """A shape with a name for the wall points that meet a condition."""

    _where: Data
    _index: int

    def __init__(self, base: Domain, name: str, where: str | Callable[[Array], ArrayLike]) -> None:
        self._wrap(base)
        test = Data(where, "where", base.dim, takes_time=False)
        if not (test.formula.logical if test.formula else callable(where)):
            raise ValueError(f"where must be a condition such as 'z < 0.001', got {brief(where)}")
        faces = tuple(dict.fromkeys([*base.faces, _check_name(name)]))
        self._set(faces=faces, _where=test, _index=faces.index(name))
        if not any(test.at(wall_points(base, n).point).any() for n in (200, 3000, 50_000)):
            warn(f"tag {name!r}: no wall point was found where {brief(where)}; check its units")

    def _closest(self, x: Array) -> Closest:
        point, normal, face = self._base._nearest(x)
        return Closest(point, normal, np.where(self._where.at(point) != 0, self._index, face))

    def _distance_to_faces(self, faces: Array) -> Distance:
        return Domain._distance_to_faces(self, faces)
