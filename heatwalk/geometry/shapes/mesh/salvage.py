"""Close a surface that welding alone does not close, if that changes little."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from heatwalk.geometry.shapes.mesh.edges import Edges, members_of, sheets_of
from heatwalk.geometry.shapes.mesh.extra import need
from heatwalk.geometry.shapes.mesh.holes import cut_anew, span_holes
from heatwalk.geometry.shapes.mesh.repair import FLAT_FOLD, mend, stitch
from heatwalk.geometry.shapes.mesh.rounding import ROUNDINGS, rounding_of
from heatwalk.geometry.shapes.mesh.scenes import Part
from heatwalk.geometry.shapes.mesh.skin import area_vectors, areas_of, is_sliver
from heatwalk.geometry.shapes.mesh.tree import Tree
from heatwalk.support.arrays import Array, dot, groups, norm, unit
from heatwalk.support.messages import show

# Shares of a surface's area that may be added or removed. Where the file vouches for a solid, even
# a large hole is a face that the tessellator dropped; elsewhere it may be meant.
_MOST_CHANGED, _MOST_CHANGED_IN_SOLID = 0.02, 0.25
_HARMLESS = 1e-4  # less than facets take from a round face, so it needs no warning
_MOST_BURIED = 5e-4  # may be new and yet no wall between the solid and its outside
_MOST_PATCHED = 0.5  # of the area of one piece; one that needs more is a scrap, and is removed
_PROBES, _BESIDE = 200, 1e-3  # points on the patches, and their distance in triangles' widths
_COPLANAR = 1 - 1e-8  # a cosine


class Salvaged(NamedTuple):
    """A closed part."""

    part: Part
    note: str = ""  # what was done to it, if that may matter


def salvage(part: Part) -> Salvaged:
    """Return a part with its flaps and scraps cut off, its holes spanned and its folds laid flat.

    Raise a ValueError if that leaves no solid, or one that would be too much of a guess.
    """
    rounding = rounding_of(part.vertices)
    slack = ROUNDINGS * rounding
    vertices, triangles = stitch(part.vertices, part.triangles, rounding)
    whole = areas_of(vertices, triangles).sum()
    triangles, flaps = _without_flaps(vertices, triangles)
    triangles = _wound_alike(vertices, triangles)
    patches = span_holes(vertices, triangles, slack)
    triangles, patches, scraps = _without_scraps(vertices, triangles, patches)
    added = np.concatenate([triangles[:0], *patches])
    kept, recut, fins = _unfolded(vertices, np.r_[triangles, added], slack)
    closed, new = np.r_[kept, recut], np.r_[added, recut]
    if len(closed) == 0:
        raise ValueError("it is only a sheet")
    removed = _apart_from(vertices, np.r_[flaps, scraps, fins], closed, slack)
    changed = np.r_[added, removed]
    areas = areas_of(vertices, changed)
    share = areas.sum() / whole
    if share > (_MOST_CHANGED_IN_SOLID if part.is_solid else _MOST_CHANGED):
        raise ValueError(f"that would change {share:.0%} of its surface")
    if len(new) and _buried_area(vertices, closed, new) > _MOST_BURIED * whole:
        raise ValueError("that would make it pass through itself")
    mend(vertices, closed, rounding)
    result = part._replace(vertices=vertices, triangles=closed)
    if share <= _HARMLESS:
        return Salvaged(result)
    place = vertices[changed[areas.argmax()]].mean(axis=0)
    return Salvaged(result, _note(len(patches), len(removed), share, place))


def _note(holes: int, removed: int, share: float, place: Array) -> str:
    deeds = []
    if holes:
        deeds.append(f"{holes} {'holes were' if holes > 1 else 'hole was'} closed by a guess")
    if removed:
        deeds.append("loose faces were removed")
    extent = f"{100 * share:.2g}% of its surface, as at {show(place)}"
    return f"{' and '.join(deeds)}, which changes {extent}"


def _without_flaps(vertices: Array, triangles: Array) -> tuple[Array, Array]:
    """Return what is left, and the least sheet at each edge where three or five triangles meet."""
    edges = Edges.of(triangles)
    _, sheet = sheets_of(edges, len(triangles))
    area = np.bincount(sheet, areas_of(vertices, triangles))
    crowded = (edges.length % 2 == 1) & (edges.length > 1)
    dropped: set[int] = set()
    for first, length in zip(edges.first[crowded], edges.length[crowded], strict=True):
        meeting = sheet[edges.triangle[first : first + length]].tolist()
        # A sheet that comes in on one side and goes on at the other is no flap there.
        ending = [each for each in meeting if meeting.count(each) % 2]
        if dropped.isdisjoint(ending):
            dropped.add(min(ending, key=lambda each: area[each]))
    is_flap = np.isin(sheet, list(dropped))
    if is_flap.all():
        raise ValueError("it is only a sheet")
    return triangles[~is_flap], triangles[is_flap]


def _without_scraps(
    vertices: Array, triangles: Array, patches: list[Array]
) -> tuple[Array, list[Array], Array]:
    """Return the triangles and patches that stay, and the pieces that would be mostly patch."""
    every = np.concatenate([triangles, *patches])
    piece = groups(len(vertices), every[:, :2].ravel(), every[:, 1:].ravel())
    weight = np.where(np.arange(len(every)) < len(triangles), -_MOST_PATCHED, 1)
    excess = np.bincount(piece[every[:, 0]], weight * areas_of(vertices, every), len(vertices))
    is_scrap = excess[piece] > 0
    kept = [patch for patch in patches if not is_scrap[patch[0, 0]]]
    dropped = is_scrap[triangles[:, 0]]
    return triangles[~dropped], kept, triangles[dropped]


def _apart_from(vertices: Array, triangles: Array, surface: Array, slack: float) -> Array:
    """Return the triangles that do not lie on a surface. The others only doubled it."""
    if len(triangles) == 0:
        return triangles
    gaps = Tree(vertices, surface).nearest(vertices[triangles].mean(axis=1))[0]
    return np.asarray(triangles[norm(gaps) > slack])


def _wound_alike(vertices: Array, triangles: Array) -> Array:
    """Return the triangles of each sheet wound as most of its area is."""
    flipped, sheet = sheets_of(Edges.of(triangles), len(triangles))
    votes = np.bincount(sheet, np.where(flipped, 1, -1) * areas_of(vertices, triangles))
    turn = flipped != (votes[sheet] > 0)
    return np.where(turn[:, None], triangles[:, ::-1], triangles)


def _unfolded(vertices: Array, triangles: Array, slack: float) -> tuple[Array, Array, Array]:
    """Cut anew each flat face that folds onto itself.

    Return the other triangles, the new ones, and those of the faces that had no area left.
    """
    _, a, b = Edges.of(triangles).neighbours()
    normals, solid = unit(area_vectors(vertices, triangles)), ~is_sliver(vertices, triangles)
    # A sliver has no normal of its own, and must not part the face that it lies in.
    for sliver, other in ((a, b), (b, a)):
        borrows = ~solid[sliver] & solid[other]
        normals[sliver[borrows]] = normals[other[borrows]]
    cosine = dot(normals[a], normals[b])
    is_fold = solid[a] & solid[b] & (cosine < FLAT_FOLD - 1)
    level = np.abs(cosine) > _COPLANAR
    face = groups(len(triangles), a[level], b[level])
    folded = np.flatnonzero(np.isin(face, face[a[is_fold]]))
    kept, fresh, fins = np.ones(len(triangles), bool), [triangles[:0]], [triangles[:0]]
    for members in members_of(face[folded]):
        own = triangles[folded[members]]
        with suppress(ValueError):
            patches = cut_anew(vertices, own, slack)
            kept[folded[members]] = False
            fresh += patches
            if not patches:
                fins.append(own)
    return triangles[kept], np.concatenate(fresh), np.concatenate(fins)


def _buried_area(vertices: Array, triangles: Array, patches: Array) -> float:
    """Return about how much of the patches does not part the solid from its outside."""
    area = area_vectors(vertices, patches)
    size = norm(area)
    shares = (np.arange(_PROBES) + 0.5) / _PROBES
    which = np.searchsorted(np.cumsum(size), shares * size.sum())
    corners = vertices[patches[which]]
    longest = norm(corners - np.roll(corners, 1, axis=1)).max(axis=1)
    step = _BESIDE * area[which] / longest[:, None]
    probes = np.r_[corners.mean(axis=1) + step, corners.mean(axis=1) - step]
    turns = need("igl").winding_number(
        *map(np.ascontiguousarray, (vertices, triangles.astype(np.int64), probes))
    )
    front, back = np.round(turns).reshape(2, -1)
    # The surface as a whole may face either way, but not here one way and there the other.
    is_wall = [(front == 0) & (back == 1), (front == -1) & (back == 0)]
    return float((1 - np.mean(is_wall, axis=1).max()) * size.sum() / 2)
