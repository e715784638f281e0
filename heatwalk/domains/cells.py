"""Sample a wall with cubes that are halved wherever there is something to resolve."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from heatwalk._checks import Array, norm, pick
from heatwalk.domains.base import Cells, Domain
from heatwalk.domains.folds import groups
from heatwalk.domains.surfaces import scattered

# Cubes of one size. It governs set-up time, and how finely a long rim is resolved: to about a
# thousandth of its length.
_MOST_CELLS, _MOST_COSTLY_CELLS = 40_000, 20_000
_COSTLY = 20  # in steps in a box
_EVEN_CELLS = 1000  # The whole wall is covered by at least this many, before any is left alone.
_FINEST = 2e-7  # of the size: a patch of 1e-4 is resolved to 0.2%


class Level(NamedTuple):
    """The cubes of one size."""

    cells: Cells
    face: Array  # (n,): at each cube's wall point
    final: Array  # (n,): which are not halved


Differs: TypeAlias = Callable[[Cells, Array, Array, Array], Array]
Suspect: TypeAlias = Callable[[Cells, Array], Array]


def wall_cells(domain: Domain, differs: Differs, suspect: Suspect) -> Iterator[Level]:
    """Yield ever smaller cubes on the wall.

    Parameters
    ----------
    domain : Domain
    differs : callable
        Given the cubes, their faces and the indices of pairs of neighbours, tells which pairs
        have a rim between them. Both cubes are then halved.
    suspect : callable
        Given the cubes and their faces, tells which may hide something, and are halved too.
    """
    from scipy.spatial import KDTree

    lo, hi = domain._lo_hi
    most = _MOST_CELLS if domain._cost < _COSTLY else _MOST_COSTLY_CELLS
    finest = max(_FINEST * domain._diagonal, domain._clearance)
    # Off centre, so that no flat wall runs between two layers of cubes.
    half = 0.53 * float(np.max(hi - lo))
    center = (lo + hi) / 2 + 0.03 * half * scattered(1, domain.dim)
    # About half of the halves of a cube are on the wall.
    most_halved, even = most // 2 ** (domain.dim - 1), True
    while len(center):
        cells, face = _on_wall(domain, np.asfortranarray(center), half)
        even &= len(face) < min(_EVEN_CELLS, most_halved)
        halved = np.full(len(face), even)
        if not even and most_halved:
            tree = KDTree(cells.center, balanced_tree=False)
            one, other = tree.query_pairs(2.5 * half, p=np.inf, output_type="ndarray").T
            rim = np.zeros(len(face), bool)
            apart = differs(cells, face, one, other)
            rim[one[apart]] = rim[other[apart]] = True
            kind = np.where(rim, 2, suspect(cells, face))
            halved = _smallest_groups(kind, one, other, most_halved)
        halved &= cells.radius > finest
        yield Level(cells, face, ~halved)
        if not halved.any():
            return
        half /= 2
        corners = np.array(list(itertools.product([-half, half], repeat=domain.dim)))
        center = (cells.center[halved, None] + corners).reshape(-1, domain.dim)


def _on_wall(domain: Domain, center: Array, half: float) -> tuple[Cells, Array]:
    radius = half * math.sqrt(domain.dim)
    center = pick(center, np.flatnonzero(np.abs(domain._bound(center)) <= radius))
    point, normal, face = domain._nearest(center)
    # A bound may be small far from the wall, and the point that was found not quite the nearest.
    near = np.flatnonzero(norm(point - center) <= 1.5 * radius)
    cells = Cells(center, radius, np.full(domain.dim, half), point, normal)
    return cells.take(near), face[near]


def _smallest_groups(kind: Array, one: Array, other: Array, most: int) -> Array:
    """Return a mask of at most `most` cubes whose kind is not 0, in whole connected groups.

    A tiny patch is thus still resolved when a long rim, or a sheet of false alarms, is given up.
    """
    wanted = kind > 0
    if np.count_nonzero(wanted) <= most:
        return wanted
    alike = kind[one] == kind[other]
    group = groups(len(kind), one[alike], other[alike])
    size = np.bincount(group, wanted)
    order = np.argsort(size, kind="stable")
    fits = np.empty(len(size), bool)
    fits[order] = np.cumsum(size[order]) <= most
    return np.asarray(wanted & fits[group])
