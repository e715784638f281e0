"""The solids in a file: each body by its name, or all as one."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from heatwalk.geometry.contract import Geometry
from heatwalk.geometry.shapes.mesh.extra import need
from heatwalk.geometry.shapes.mesh.read import read
from heatwalk.geometry.shapes.mesh.salvage import Salvaged
from heatwalk.geometry.shapes.mesh.scenes import Contents, Part
from heatwalk.geometry.shapes.mesh.triage import triage
from heatwalk.geometry.shapes.mesh.unite import unite
from heatwalk.support.arrays import Array
from heatwalk.support.checks import finite, floats, number
from heatwalk.support.messages import brief, warn

FileName = str | os.PathLike[str]
Made = TypeVar("Made")


def read_bodies(path: FileName, scale: float = 1.0) -> dict[str, Callable[[], Geometry]]:
    """Return the bodies of a file by name, in its order. Each is a function that builds the solid.

    A body that cannot be closed is left out with a warning. The warning that a body was mended
    comes when it is built, so that those that are not used cause none.

    Parameters
    ----------
    path : str or path
        A STEP, 3MF or glTF file. Any other that `Mesh.load` reads is one body, named by its stem.
    scale : float
        Multiplies the coordinates, which are in metres if the file states its unit.
    """
    scale = number(scale, "scale", sign="positive")
    with loading(path):
        contents, factor = open_file(path, scale)
        bodies = _closed_bodies(contents)
    is_unscaled = contents.metres is None and factor == 1
    return {
        name: partial(_build, path, name, shells, factor, is_unscaled)
        for name, shells in bodies.items()
    }


@contextmanager
def loading(path: FileName) -> Iterator[None]:
    """Check a file's name, and put it into the errors that arise meanwhile."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file name, got {brief(path)}")
    try:
        yield
    except ValueError as error:
        raise ValueError(f"cannot load {os.fspath(path)}: {error}") from None


def open_file(path: FileName, scale: float) -> tuple[Contents, float]:
    """Return what a file holds, and the factor for its coordinates."""
    contents = read(Path(path).expanduser())
    parts = []
    for part in contents.parts:
        vertices, triangles = checked(part.vertices, part.triangles)
        parts.append(part._replace(vertices=vertices, triangles=triangles))
    if contents.metres is not None and scale != 1:
        warn(
            f"{Path(path).name} states its unit, so it comes in metres without a scale; "
            f"scale={scale:g} is applied on top of that. Leave it out for the true size"
        )
    return contents._replace(parts=parts), scale * (contents.metres or 1)


def checked(vertices: ArrayLike, triangles: ArrayLike) -> tuple[Array, Array]:
    """Return a mesh's two arrays, or refuse them."""
    points, corners = floats(vertices, "vertices"), floats(triangles, "triangles")
    if corners.size == 0:
        raise ValueError("the mesh is empty: it has no triangles")
    for label, array in (("vertices", points), ("triangles", corners)):
        if finite(array, label).ndim != 2 or array.shape[1] != 3:
            raise ValueError(f"{label} must have shape (m, 3), got shape {array.shape}")
    if (bad := (corners % 1 != 0) | (corners < 0) | (corners >= len(points))).any():
        raise ValueError(
            f"triangles must hold whole numbers from 0 to {len(points) - 1}, "
            f"got {corners[bad][0]:g}"
        )
    return points, corners.astype(np.int64)


def as_one(contents: Contents, make: Callable[[Sequence[Part]], Made]) -> Made:
    """Return what `make` makes of all parts; if it refuses them, of the mended parts.

    Only a tessellator's hopeless parts are left out. In a mesh that was saved so, one is an error.
    """
    need("igl")
    try:
        return make(contents.parts)
    except ValueError as error:
        refusal = ValueError(f"the mesh is no solid, as {error}")
    closed, faults = triage(contents.parts)
    if not closed or (faults and contents.bodies is None):
        raise refusal
    bodies = _by_name(contents, closed, faults)
    try:
        made = make([shell.part for shells in bodies.values() for shell in shells])
    except ValueError:
        raise refusal from None
    for name, shells in bodies.items():
        _warn_if_mended(name, shells)
    return made


def _closed_bodies(contents: Contents) -> dict[str, list[Salvaged]]:
    need("igl")
    closed, faults = triage(contents.parts)
    if not closed:
        raise ValueError(f"the mesh is no solid, as {next(iter(faults.values()))}")
    return _by_name(contents, closed, faults)


def _by_name(
    contents: Contents, closed: dict[int, Salvaged], faults: dict[int, str]
) -> dict[str, list[Salvaged]]:
    """Return the closed shells of each body, and warn of those that are left out."""
    owners = contents.bodies or range(len(contents.parts))
    labels = {
        owner: part.label or part.name for owner, part in zip(owners, contents.parts, strict=True)
    }
    names = dict(zip(labels, _told_apart(labels.values()), strict=True))
    bodies: dict[str, list[Salvaged]] = {}
    for i, shell in closed.items():
        bodies.setdefault(names[owners[i]], []).append(shell)
    for name, fault in {names[owners[i]]: fault for i, fault in faults.items()}.items():
        warn(f"{'a piece of ' * (name in bodies)}{name!r} is left out, as {fault}")
    return bodies


def _told_apart(labels: Iterable[str]) -> list[str]:
    """Return "Screw", "Screw 2" and so on, passing over the names that other bodies have."""
    names = list(labels)
    taken, uses = set(names), Counter[str]()
    for i, label in enumerate(names):
        uses[label] += 1
        if uses[label] > 1:
            while f"{label} {uses[label]}" in taken:
                uses[label] += 1
            names[i] = f"{label} {uses[label]}"
            taken.add(names[i])
    return names


def _warn_if_mended(name: str, shells: Sequence[Salvaged]) -> None:
    for note in filter(None, (shell.note for shell in shells)):
        warn(f"{repr(name) if name else 'the mesh'} was mended: {note}")


def _build(
    path: FileName, name: str, shells: Sequence[Salvaged], factor: float, is_unscaled: bool
) -> Geometry:
    with loading(path):
        try:
            geometry = unite([shell.part for shell in shells], factor)
        except ValueError as error:
            raise ValueError(f"{name!r} is no solid, as {error}") from None
    geometry.is_unscaled_file = is_unscaled
    _warn_if_mended(name, shells)
    return geometry
