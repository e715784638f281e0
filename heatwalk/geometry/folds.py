"""Where a wall counts as smooth, and which of its pieces hang together."""

import math

import numpy as np

from heatwalk.support.arrays import Array, dot, groups

# A wall that folds by more than 30° has an edge. The slack lets a regular 12-gon pass as round.
SMOOTH_COSINE = math.cos(math.radians(30.01))


def smooth_group(normals: Array, one: Array, other: Array, seed: int) -> Array:
    """Return the mask of the facets that `seed` leads to over gentle folds between neighbours."""
    gentle = dot(normals[one], normals[other]) >= SMOOTH_COSINE
    group = groups(len(normals), one[gentle], other[gentle])
    return np.asarray(group == group[seed])
