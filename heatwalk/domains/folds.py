"""Where a wall counts as smooth, and which of its pieces hang together."""

import math

import numpy as np

from heatwalk._checks import Array, dot

# A wall that folds by more than 30° has an edge. The slack lets a regular 12-gon pass as round.
SMOOTH_COSINE = math.cos(math.radians(30.01))


def groups(size: int, one: Array, other: Array) -> Array:
    """Return a number for each of `size` things, the same for those that the links connect."""
    from scipy.sparse import coo_matrix, csgraph

    links = coo_matrix((np.ones(len(one), bool), (one, other)), shape=(size, size))
    return np.asarray(csgraph.connected_components(links, directed=False)[1])


def smooth_group(normals: Array, one: Array, other: Array, seed: int) -> Array:
    """Return the mask of the facets that `seed` leads to over gentle folds between neighbours."""
    gentle = dot(normals[one], normals[other]) >= SMOOTH_COSINE
    group = groups(len(normals), one[gentle], other[gentle])
    return np.asarray(group == group[seed])
