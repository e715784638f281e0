"""Read STEP files, by way of glTF."""

import codecs
import re
import tempfile
from pathlib import Path

import numpy as np

from heatwalk.geometry.shapes.mesh.edges import Edges, members_of, same_rows
from heatwalk.geometry.shapes.mesh.extra import need
from heatwalk.geometry.shapes.mesh.gltf import read_gltf
from heatwalk.geometry.shapes.mesh.scenes import Contents, Part
from heatwalk.geometry.shapes.mesh.skin import enclosed_volume
from heatwalk.support.arrays import Array, groups

# How closely triangles follow the curved faces of a STEP file: OpenCASCADE's angle in radians, and
# its sag as a share of an edge's length. A round bore then has 63 sides, and 0.04% too little area.
_FACET_ANGLE, _FACET_SAG = 0.2, 0.01
# What OpenCASCADE calls shapes and uses of shapes that have no name.
_NO_NAME = re.compile(r"SOLID|COMPOUND|COMPSOLID|SHELL|FACE|NAUO\d+|=>.*|node \d+|Open CASCADE.*|")
_OPEN_SHELL = re.compile(rb"OPEN_SHELL\s*\(\s*'(?:[^']|'')*'\s*,\s*\(([^)]*)\)")


def read_step(path: Path) -> Contents:
    """Return the shells of a STEP file. OpenCASCADE cuts their faces into triangles, in metres."""
    cascadio, data = need("cascadio", "cad"), path.read_bytes()
    if b"END-ISO-10303-21" not in data:
        raise ValueError("it is cut off, or no STEP file: it does not end with 'END-ISO-10303-21'")
    with tempfile.TemporaryDirectory() as folder:
        # A copy has a plain name and no byte-order mark, on both of which OpenCASCADE may fail.
        source, target = Path(folder, "part.step"), Path(folder, "part.glb")
        source.write_bytes(data.removeprefix(codecs.BOM_UTF8))
        # Merging would sort the faces by colour; unmerged, they come solid by solid.
        cascadio.step_to_glb(
            str(source), str(target), _FACET_SAG, _FACET_ANGLE, True, merge_primitives=False
        )
        if not target.exists():
            raise ValueError("it is damaged, or holds no solid")
        bodies = read_gltf(target, label_by_mesh=True).parts
    sheet_sizes = {faces.count(b"#") for faces in _OPEN_SHELL.findall(data)}
    shells = [_shells(body._replace(label=_label(body, path)), sheet_sizes) for body in bodies]
    owners = [number for number, own in enumerate(shells) for _ in own]
    return Contents([shell for own in shells for shell in own], 1.0, owners)


def _label(body: Part, path: Path) -> str:
    """Return the name of a body's product, or else of the nearest thing above it that has one."""
    uses = [re.sub(r":\d+$", "", name) for name in reversed(body.name.split("/"))]
    names = (name.strip() for name in [body.label, *uses])
    return next((name for name in names if not _NO_NAME.fullmatch(name)), path.stem)


def _shells(body: Part, sheet_sizes: set[int]) -> list[Part]:
    """Return each whole solid of a body, each sheet, and all that is left as one part.

    What is left are cavities, and the pieces of solids that lack a face. An open piece is taken
    for a sheet if the file has a sheet of as many faces.
    """
    first, place = same_rows(body.vertices)
    welded = place[body.triangles]
    proper = (welded != welded[:, [1, 2, 0]]).all(axis=1)
    vertices, welded, given = body.vertices[first], welded[proper], body.triangles[proper]
    # Faces share no vertices until they are welded.
    face = groups(len(body.vertices), given[:, :2].ravel(), given[:, 1:].ravel())[given[:, 0]]

    def part(members: Array, *, is_solid: bool) -> Part:
        used, triangles = np.unique(welded[members], return_inverse=True)
        return Part(body.name, vertices[used], triangles.reshape(-1, 3), body.label, is_solid)

    found, rest = [], []
    for members in _connected(welded):
        is_closed = len(Edges.of(welded[members]).open()) == 0
        if is_closed and enclosed_volume(vertices, welded[members]) > 0:
            found.append(part(members, is_solid=True))
        elif not is_closed and len(np.unique(face[members])) in sheet_sizes:
            found.append(part(members, is_solid=False))
        else:
            rest.append(members)
    if rest:
        found.append(part(np.concatenate(rest), is_solid=True))
    return found or [body]


def _connected(triangles: Array) -> list[Array]:
    """Return the triangles of each surface, of which one ends before the next begins."""
    edges = Edges.of(triangles)
    # Where solids share an edge, its first two triangles are of one, and the next two of another.
    rank = np.arange(len(edges.triangle)) - np.repeat(edges.first, edges.length)
    second = np.flatnonzero(rank % 2)
    return members_of(groups(len(triangles), edges.triangle[second - 1], edges.triangle[second]))
