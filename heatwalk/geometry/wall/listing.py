"""The list of a shape's smooth faces, from which a user picks by number."""

from typing import Any, NamedTuple

import numpy as np

from heatwalk.geometry.composite.labels import unlabelled
from heatwalk.geometry.contract import Geometry
from heatwalk.geometry.facets.numbering import Numbering, numbering_of
from heatwalk.geometry.facets.resolve import facets_of
from heatwalk.support.arrays import Array, read_only
from heatwalk.support.messages import show
from heatwalk.support.tables import as_html, as_text

_MOST_ROWS = 40
_NORMAL_DIGITS = 3
_LEAST_SHARE = 1e-6  # A name that covers less of a face has only spilled over its edge.


class SmoothFace(NamedTuple):
    """A part of a wall within which that folds by no more than 30°.

    Attributes
    ----------
    number : int
        Its place in the list, by which `tag` picks it.
    area : float
        In two dimensions, its length.
    point, normal : ndarray, shape (d,)
        A point on it, and the outward normal there.
    names : tuple of str
        What its parts are now called, the largest first.
    """

    number: int
    area: float
    point: Array
    normal: Array
    names: tuple[str, ...]


class FaceList(tuple[SmoothFace, ...]):
    """Smooth faces, which print as a table. So does a slice of them."""

    def __getitem__(self, index: Any) -> Any:
        found = super().__getitem__(index)
        return FaceList(found) if isinstance(index, slice) else found

    def _table(self) -> tuple[str, list[list[str]]]:
        title = f"{len(self):,} smooth face{'s' * (len(self) != 1)}"
        if len(self) > _MOST_ROWS:
            title += f", of which these are the first {_MOST_ROWS}; [{_MOST_ROWS}:] has the rest"
        rows = [["number", "area", "point", "normal", "name"]]
        for number, area, point, normal, names in self[:_MOST_ROWS]:
            way = normal.round(_NORMAL_DIGITS) + 0  # Adding zero takes the sign off a zero.
            rows.append([str(number), f"{area:.4g}", show(point), show(way), ", ".join(names)])
        return title, rows

    def __repr__(self) -> str:
        return as_text(*self._table())

    def _repr_html_(self) -> str:
        return as_html(*self._table())


def list_faces(geometry: Geometry) -> FaceList:
    """Return the smooth faces of a shape; see `Domain.list_faces`."""
    numbering = numbering_of(unlabelled(geometry))
    point, normal = numbering.spots()
    point = np.where(np.abs(point) < geometry.roundoff, 0, point)
    columns = numbering.areas.tolist(), read_only(point), read_only(normal)
    rows = zip(*columns, _names(geometry, numbering), strict=True)
    return FaceList(SmoothFace(number, *row) for number, row in enumerate(rows))


def _names(geometry: Geometry, numbering: Numbering) -> list[tuple[str, ...]]:
    """Return the names on each smooth face. The facets of a tagged shape show even small tags."""
    facets, number = numbering.facets, numbering.number
    if geometry is not numbering.body:
        facets = facets_of(geometry)
        point, normal, _ = facets.shadows(facets.corners.mean(axis=1))
        number = numbering.at(point, normal, facets.patch)
    known, count = number >= 0, len(geometry.faces)
    pairs, pair = np.unique((number * count + facets.face)[known], return_inverse=True)
    area = np.bincount(pair, facets.areas()[known])
    names: list[tuple[str, ...]] = [()] * len(numbering.areas)
    for each in np.argsort(-area, kind="stable"):
        own, face = divmod(pairs[each], count)
        if area[each] > _LEAST_SHARE * numbering.areas[own]:
            names[own] += (geometry.faces[face],)
    return names
