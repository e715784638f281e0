"""Read 3MF files: the core specification, and the production extension."""

import io
import posixpath
import zipfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from heatwalk.geometry.shapes.mesh import slicers
from heatwalk.geometry.shapes.mesh.scenes import Contents, Link, Part, check_corners, placed, unfold
from heatwalk.support.arrays import Array
from heatwalk.support.messages import brief, listing, warn

_SCHEMAS = "http://schemas.microsoft.com/3dmanufacturing/"
_PRODUCTION = _SCHEMAS + "production/2015/06"
# The last two only colour and group triangles.
_UNDERSTOOD = {
    _SCHEMAS + "core/2015/02",
    _PRODUCTION,
    _SCHEMAS + "material/2015/02",
    _SCHEMAS + "trianglesets/2021/07",
}
_RELATIONSHIPS, _USUAL_ROOT = "_rels/.rels", "3d/3dmodel.model"
_METRES = {
    "micron": 1e-6,
    "millimeter": 1e-3,
    "centimeter": 0.01,
    "inch": 0.0254,
    "foot": 0.3048,
    "meter": 1.0,
}
# Exporters write "surface" for any mesh that they could not prove closed, so it gets its chance.
_BODIES, _SUPPORTS = ("model", "surface"), ("support", "solidsupport")
_TRANSFORM_NUMBERS = 12
_PLAIN_MESH = "export it as a plain triangle mesh"

_Key = tuple[str, int]  # an object's model file, and its id there


class _Model(NamedTuple):
    """One of the model files in a package."""

    objects: dict[int, Element]
    items: list[Element]
    metres: float


def read_3mf(path: Path) -> Contents:
    """Return the meshes of the build, in the unit of the root model."""
    with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as archive:
        return _Package(archive).build()


def _plain(name: str) -> str:
    """Return a file's name within a package in one spelling: case and escapes do not count."""
    return posixpath.normpath("/" + unquote(name).replace("\\", "/")).lstrip("/").lower()


def _parse_model(data: bytes) -> _Model:
    namespaces: dict[str, str] = {}
    parser = ElementTree.iterparse(io.BytesIO(data.lstrip()), ["start-ns"])
    for _, (prefix, address) in parser:
        namespaces.setdefault(prefix, address)
    root: Element = parser.root  # type: ignore[attr-defined]
    required = [namespaces.get(each, each) for each in root.get("requiredextensions", "").split()]
    if unknown := [each for each in required if each not in _UNDERSTOOD]:
        raise ValueError(
            f"it requires the extension {listing(unknown)}, which is not read; {_PLAIN_MESH}"
        )
    unit = root.get("unit", "millimeter")
    if (metres := _METRES.get(unit.strip().removesuffix("s"))) is None:
        raise ValueError(f"its unit must be one of {listing(_METRES)}, got {unit!r}")
    objects: dict[int, Element] = {}
    for each in root.iterfind("{*}resources/{*}object"):
        if objects.setdefault(int(each.attrib["id"]), each) is not each:
            raise ValueError(f"it is damaged: two objects have the id {each.get('id')}")
    return _Model(objects, root.findall("{*}build/{*}item"), metres)


def _matrix(transform: str) -> Array:
    matrix, words = np.eye(4), transform.split()
    if len(words) == _TRANSFORM_NUMBERS:
        matrix[:3] = np.array(words, float).reshape(4, 3).T
    elif words:
        raise ValueError(f"a transform must be 12 numbers, got {brief(transform)}")
    return matrix


def _mesh(name: str, element: Element) -> Part:
    mesh = element.find("{*}mesh")
    if mesh is None:
        held = listing(each.tag.rpartition("}")[2] for each in element) or "nothing"
        raise ValueError(f"{name!r} holds {held} in place of a mesh; {_PLAIN_MESH}")
    points = [
        (float(each.attrib["x"]), float(each.attrib["y"]), float(each.attrib["z"]))
        for each in mesh.iterfind("{*}vertices/{*}vertex")
    ]
    corners = [
        (int(each.attrib["v1"]), int(each.attrib["v2"]), int(each.attrib["v3"]))
        for each in mesh.iterfind("{*}triangles/{*}triangle")
    ]
    # These add to the shape, whether or not the file owns up to requiring them.
    if mesh.find("{*}beamlattice") is not None:
        raise ValueError(f"{name!r} has a beam lattice, which is not read; {_PLAIN_MESH}")
    if mesh.find("{*}mirrormesh") is not None and not corners:
        raise ValueError(f"{name!r} is a 'mirrormesh', which is not read; {_PLAIN_MESH}")
    triangles = np.array(corners, np.int64).reshape(-1, 3)
    check_corners(name, triangles, len(points))
    return Part(name, np.array(points).reshape(-1, 3), triangles)


class _Package:
    """An open 3MF file. Each thing in it is read once, however often it is used."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self._files = {_plain(name): name for name in archive.namelist()}
        self._model = cache(lambda file: _parse_model(self._read(file)))
        self._root = self._find_root()
        self._notes = slicers.Notes(self._xml(slicers.RANGES), self._xml(slicers.COMPONENTS))

    def build(self) -> Contents:
        root = self._model(self._root)
        items = [self._link(self._root, item) for item in root.items]
        links = unfold(items, cache(self._components))
        return Contents(placed(self._uses(links)), root.metres)

    def _read(self, file: str) -> bytes:
        if file not in self._files:
            raise ValueError(f"it is damaged, or no 3MF: it lacks the model file {file!r}")
        try:
            return self._archive.read(self._files[file])
        except Exception as error:  # Each method of compression fails in its own way.
            raise ValueError(f"it is cut off or damaged in {file!r} ({error})") from error

    def _xml(self, file: str) -> Element:
        """Return a file that a package may lack, in which case it says nothing."""
        return ElementTree.XML(self._read(file).lstrip()) if file in self._files else Element("")

    def _find_root(self) -> str:
        for relationship in self._xml(_RELATIONSHIPS):
            if relationship.get("Type", "").endswith("/3dmodel"):
                return _plain(relationship.attrib["Target"])
        return _USUAL_ROOT

    def _object(self, key: _Key) -> Element:
        file, number = key
        if number not in self._model(file).objects:
            raise ValueError(f"it is damaged: it uses object {number}, which {file!r} lacks")
        return self._model(file).objects[number]

    def _link(self, file: str, use: Element) -> Link[_Key]:
        """Follow an item or a component that stands in `file`."""
        target = _plain(use.get(f"{{{_PRODUCTION}}}path") or file)
        key = target, int(use.attrib["objectid"])
        to_own_unit = self._model(target).metres / self._model(file).metres
        matrix = _matrix(use.get("transform", "")) * [to_own_unit, to_own_unit, to_own_unit, 1]
        return Link(key, self._object(key).get("name", ""), matrix)

    def _components(self, key: _Key) -> list[Link[_Key]]:
        file, number = key
        uses = self._object(key).iterfind("{*}components/{*}component")
        links = [self._link(file, use) for use in uses]
        if file != self._root:
            return links
        return [link for link in links if self._notes.keeps(number, link.key[1])]

    def _uses(self, links: list[Link[_Key]]) -> Iterator[tuple[Part, Array]]:
        meshes: dict[_Key, Part] = {}
        supports = []
        for key, name, matrix in links:
            (file, number), element = key, self._object(key)
            if element.find("{*}components") is not None:
                continue
            name, kind = name or f"object {number}", element.get("type", "model")
            if kind in _SUPPORTS:
                supports.append(name)
                continue
            if kind not in _BODIES:
                raise ValueError(
                    f"its build holds {name!r} of the type {kind!r}, which is no body; "
                    "delete that, or give it the type 'model'"
                )
            if key not in meshes:
                meshes[key] = _mesh(name, element)
            whole = meshes[key]._replace(name=name, label=element.get("name", ""))
            for part in self._notes.split(number, whole) if file == self._root else [whole]:
                yield part, matrix
        if supports:
            warn(f"supports for printing are left out: {listing(dict.fromkeys(supports))}")
