"""Sort a file's parts into those that are closed or can be closed, and those that cannot."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from heatwalk.geometry.shapes.mesh.edges import members_of
from heatwalk.geometry.shapes.mesh.repair import mend
from heatwalk.geometry.shapes.mesh.rounding import rounding_of
from heatwalk.geometry.shapes.mesh.salvage import Salvaged, salvage
from heatwalk.geometry.shapes.mesh.scenes import Part, merged
from heatwalk.support.arrays import Array, groups, norm

_TOUCHING = 1e-5  # of the size: pieces with vertices this near may be of one surface


def triage(parts: Sequence[Part]) -> tuple[dict[int, Salvaged], dict[int, str]]:
    """Return the closed parts, and the fault of each hopeless one, by their places in `parts`.

    Parts that are closed only together become one, in the place of the first.
    """
    faults = {i: fault for i, part in enumerate(parts) if (fault := _fault(part))}
    closed = {i: Salvaged(part) for i, part in enumerate(parts) if i not in faults}
    broken = np.array(list(faults), np.intp)
    hopeless: dict[int, str] = {}
    for cluster in _clusters([parts[i] for i in broken]):
        found, left = _rescue({i: parts[i] for i in broken[cluster].tolist()})
        closed |= found
        hopeless |= {i: f"{faults[i]}. It is not mended, as {why}" for i, why in left.items()}
    return dict(sorted(closed.items())), dict(sorted(hopeless.items()))


def _fault(part: Part) -> str:
    try:
        mend(part.vertices, part.triangles, rounding_of(part.vertices))
    except ValueError as error:
        return str(error)
    return ""


def _clusters(parts: Sequence[Part]) -> list[Array]:
    """Return the sets of parts that share vertices."""
    from scipy.spatial import KDTree

    if len(parts) < 2:
        return [np.zeros(1, np.intp)] * len(parts)
    points = [np.unique(part.vertices[np.unique(part.triangles)], axis=0) for part in parts]
    owner = np.repeat(np.arange(len(parts)), [len(each) for each in points])
    every = np.concatenate(points)
    reach = _TOUCHING * norm(np.ptp(every, axis=0))
    pairs = KDTree(every).query_pairs(reach, output_type="ndarray")
    return members_of(groups(len(parts), *owner[pairs].T))


def _rescue(pieces: dict[int, Part]) -> tuple[dict[int, Salvaged], dict[int, str]]:
    """Return what can be made of broken parts that touch, and why each other is left over."""
    # Exporters split a surface by its faces, its colours, or its size.
    if len(pieces) > 1 and not _fault(whole := merged(list(pieces.values()))):
        return {min(pieces): Salvaged(whole)}, {}
    found, left = {}, {}
    for i, piece in pieces.items():
        try:
            found[i] = salvage(piece)
        except ValueError as error:
            left[i] = str(error)
    if len(left) > 1:
        with suppress(ValueError):
            return found | {min(left): salvage(merged([pieces[i] for i in left]))}, {}
    return found, left
