"""The named parts that a file holds, and the trees of transforms that place them."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from heatwalk.support.arrays import Array

# A few lines of a file can ask for copies of copies, more than any memory holds.
MOST_PLACES, MOST_ROWS = 100_000, 50_000_000

Key = TypeVar("Key", bound=Hashable)


class Part(NamedTuple):
    """One object of a file, where the file puts it. It may be only a piece of a closed surface."""

    name: str  # with those of the groups above it, as in "pump/lid". Copies share it.
    vertices: Array  # (v, 3)
    triangles: Array  # (m, 3)
    label: str = ""  # the short name that its author sees, if it has one
    is_solid: bool = False  # whether the file vouches that it is closed, whatever its triangles say

    def moved(self, matrix: Array) -> "Part":
        """Return the image under a 4 × 4 matrix. What faced outward still does."""
        linear, shift = matrix[:3, :3], matrix[:3, 3]
        is_mirrored = np.linalg.det(linear) < 0
        triangles = self.triangles[:, ::-1] if is_mirrored else self.triangles
        return self._replace(vertices=self.vertices @ linear.T + shift, triangles=triangles)


class Contents(NamedTuple):
    """A file's parts, as they stand."""

    parts: list[Part]
    metres: float | None = None  # in its unit, if it states one
    # Only if the triangles are a tessellator's work: for each part, the body that it is a shell of.
    bodies: list[int] | None = None


def merged(parts: Sequence[Part]) -> Part:
    """Return the triangles of several parts as one, under the name of the first."""
    first = np.cumsum([0] + [len(part.vertices) for part in parts[:-1]])
    triangles = [part.triangles + shift for part, shift in zip(parts, first, strict=True)]
    vertices = [part.vertices for part in parts]
    return parts[0]._replace(vertices=np.concatenate(vertices), triangles=np.concatenate(triangles))


def check_corners(name: str, corners: Array, count: int) -> None:
    """Refuse indices beyond a part's own `count` vertices; merged, they would hit another's."""
    if len(bad := corners[(corners < 0) | (corners >= count)]):
        raise ValueError(f"{name!r} has {count} vertices, but a triangle uses number {bad[0]}")


def check_size(count: int, most: int, what: str) -> None:
    """Refuse a scene that is too large to unfold."""
    if count > most:
        raise ValueError(f"it unfolds into more than {most:,} {what}; export fewer of its parts")


class Link(NamedTuple, Generic[Key]):
    """A use of a node or an object."""

    key: Key
    name: str
    matrix: Array  # (4, 4)


def unfold(
    roots: Iterable[Link[Key]], below: Callable[[Key], Iterable[Link[Key]]]
) -> list[Link[Key]]:
    """Return each use in a tree in the file's order, with its full name and its whole transform."""
    found: list[Link[Key]] = []
    waiting = [(root, frozenset[Key]()) for root in reversed(list(roots))]
    while waiting:
        link, above = waiting.pop()
        if link.key in above:
            raise ValueError(f"it is damaged: {link.name or link.key!r} contains itself")
        found.append(link)
        above |= {link.key}
        for child in reversed(list(below(link.key))):
            name = "/".join(filter(None, [link.name, child.name]))
            waiting.append((Link(child.key, name, link.matrix @ child.matrix), above))
        check_size(len(found) + len(waiting), MOST_PLACES, "objects")
    return found


def placed(uses: Iterable[tuple[Part, Array]]) -> list[Part]:
    """Return parts moved by their matrices, but for those that are empty or scaled to a point."""
    shown, rows = [], 0
    for part, matrix in uses:
        if not (np.isfinite(matrix).all() and np.isfinite(part.vertices).all()):
            raise ValueError(f"the vertices and the transform of {part.name!r} must be finite")
        if len(part.triangles) and matrix[:3, :3].any():
            shown.append((part, matrix))
            rows += max(len(part.triangles), len(part.vertices))
        check_size(len(shown), MOST_PLACES, "objects")
        check_size(rows, MOST_ROWS, "triangles")
    if not shown:
        raise ValueError("it shows no triangles; export the solid itself, as a mesh")
    return [part.moved(matrix) for part, matrix in shown]
