"""Write a wall, with fields on it, as an unstructured grid in VTK's XML format."""

import base64
import os
from collections.abc import Mapping, Sequence
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

import numpy as np

from heatwalk.analysis.cells import cells_of
from heatwalk.analysis.fields import Values, evaluate
from heatwalk.geometry.contract import Geometry
from heatwalk.geometry.sampling import step_inside
from heatwalk.geometry.wall.sampled import Wall
from heatwalk.support.arrays import Array, scattered
from heatwalk.support.messages import brief

_CELL_TYPES = np.array([0, 1, 3, 5, 9])  # VTK's, by the corners: vertex, line, triangle and quad
_LAYOUTS = {"Float64": "<f8", "Int32": "<i4", "UInt8": "u1"}
_FILE = {"version": "1.0", "byte_order": "LittleEndian", "header_type": "UInt64"}
_SAME_PLACE = 0.1  # of the probe length: corners this near are one point


def write_vtu(
    path: str | os.PathLike[str],
    wall: Wall,
    point_data: Mapping[str, Values],
    regions: Sequence[str] = (),
) -> None:
    """Write the wall of a body; in one or two dimensions, the body within it too.

    Each function of `point_data` makes an array of its name. The cell arrays "face" and "zone"
    index the field arrays "face_names" and "zone_names", and a cell within the body has the face
    −1. `regions` are the names of the zones from 1 on. Zones share no points, so a field may jump.
    """
    _check(path, wall, regions)
    body, kinds = wall.body, cells_of(wall.partition)
    corners = np.concatenate([kind.corners.reshape(-1, body.dim) for kind in kinds])
    probes = np.concatenate([kind.probes.reshape(-1, body.dim) for kind in kinds])
    sizes = np.concatenate([np.full(len(kind.face), kind.corners.shape[1]) for kind in kinds])
    zone = np.concatenate([kind.zone for kind in kinds])
    corner_zone = np.repeat(zone, sizes)
    kept, connectivity = _merged(body, corners, corner_zone)
    x = step_inside(body, probes[kept])

    root = Element("VTKFile", _FILE, type="UnstructuredGrid")
    grid = SubElement(root, "UnstructuredGrid")
    names = SubElement(grid, "FieldData")
    _add_strings(names, "face_names", body.faces)
    _add_strings(names, "zone_names", ["the rest" if regions else "body", *regions])
    piece = SubElement(grid, "Piece", NumberOfPoints=str(len(x)), NumberOfCells=str(len(zone)))
    fields = SubElement(piece, "PointData")
    for name, values in point_data.items():
        fields.set("Scalars", name)  # A viewer opens with the last.
        _add(fields, name, "Float64", evaluate(values, x, corner_zone[kept]))
    labels = SubElement(piece, "CellData")
    _add(labels, "face", "Int32", np.concatenate([kind.face for kind in kinds]))
    _add(labels, "zone", "Int32", zone)
    in_space = np.pad(corners[kept], [(0, 0), (0, 3 - body.dim)])
    _add(SubElement(piece, "Points"), "points", "Float64", in_space).set("NumberOfComponents", "3")
    cells = SubElement(piece, "Cells")
    _add(cells, "connectivity", "Int32", connectivity)
    _add(cells, "offsets", "Int32", np.cumsum(sizes))
    _add(cells, "types", "UInt8", _CELL_TYPES[sizes])
    indent(root)
    ElementTree(root).write(path, "utf-8", xml_declaration=True)


def _check(path: object, wall: Wall, regions: Sequence[str]) -> None:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file's name, such as 'part.vtu'; got {brief(path)}")
    if not os.fspath(path).lower().endswith(".vtu"):
        raise ValueError(f"path must end in .vtu, by which viewers know it; got {brief(path)}")
    if wall.body.dim > 3:
        raise ValueError(f"a .vtu file has up to three dimensions, got dimension {wall.body.dim}")
    if len(regions) != len(wall.partition.shapes):
        raise ValueError(
            f"regions must be the {len(wall.partition.shapes)} names of the wall's regions, "
            f"got {brief(regions)}"
        )


def _merged(body: Geometry, corners: Array, zone: Array) -> tuple[Array, Array]:
    """Return one corner for each place in each zone, and which of these stands for each corner."""
    place = (corners - body.box[0]) / (_SAME_PLACE * body.probe_length)
    key = np.column_stack([np.round(place + scattered(1, body.dim) / 3), zone])
    order = np.lexsort(key.T)
    is_first = np.r_[True, np.diff(key[order], axis=0).any(axis=1)]
    point = np.empty(len(order), np.intp)
    point[order] = np.cumsum(is_first) - 1
    return order[is_first], point


def _encoded(data: bytes) -> str:
    return base64.b64encode(len(data).to_bytes(8, "little") + data).decode()


def _add(parent: Element, name: str, kind: str, values: Array) -> Element:
    array = SubElement(parent, "DataArray", type=kind, Name=name, format="binary")
    array.text = _encoded(values.astype(_LAYOUTS[kind]).tobytes())
    return array


def _add_strings(parent: Element, name: str, strings: Sequence[str]) -> None:
    array = SubElement(parent, "Array", type="String", Name=name, format="binary")
    array.set("NumberOfTuples", str(len(strings)))
    array.text = _encoded("".join(each + "\0" for each in strings).encode())
