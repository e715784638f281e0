"""Array helpers.

Points have the shape (n, d) but Fortran order, so that each coordinate is contiguous in memory.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

TINY = 1e-300  # Added to a divisor that may be zero.


def read_only(array: Array) -> Array:
    """Return a view that a user's function cannot write through."""
    view = array.view()
    view.flags.writeable = False
    return view


def pick(x: Array, index: Array) -> Array:
    """Return `x[index]` for (n, d) points, keeping each coordinate contiguous."""
    picked: Array = x.T.take(index, axis=1).T
    return picked


def joined(parts: Sequence[Array]) -> Array:
    """Return arrays end to end; for (n, d) points, keeping each coordinate contiguous."""
    return np.asfortranarray(np.concatenate(parts))


def turned(matrix: Array, x: Array) -> Array:
    """Return the images of (n, d) points under a matrix."""
    images: Array = np.einsum("ij,jn->in", matrix, np.ascontiguousarray(x.T)).T
    return images


def power(matrix: Array, exponent: float) -> Array:
    """Return a power of a symmetric, positive matrix."""
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(vectors * values**exponent @ vectors.T)


def dot(a: Array, b: Array) -> Array:
    """Return the dot products along the last axis.

    BLAS is avoided: its last bits depend on its thread count, which differs between workers.
    """
    product: Array = np.einsum("...i,...i->...", a, b)
    return product


def norm(a: Array) -> Array:
    """Return the lengths along the last axis."""
    length: Array = np.sqrt(dot(a, a))
    return length


def unit(a: Array) -> Array:
    """Return the (n, d) vectors scaled to length 1; a zero vector becomes the first axis."""
    length = norm(a)
    zero = length == 0
    result: Array = a / (length + zero)[:, None]
    result[:, 0] += zero
    return result


def ranges(first: Array, length: Array) -> Array:
    """Return `arange(first[i], first[i] + length[i])` for every i, end to end."""
    joined: Array = np.repeat(first - (np.cumsum(length) - length), length)
    joined += np.arange(joined.size)
    return joined


def run_starts(labels: Array) -> Array:
    """Return where each run of equal values begins, in a sorted array of non-negative integers."""
    return np.flatnonzero(np.diff(labels, prepend=-1))


def run_lengths(starts: Array, total: int) -> Array:
    """Return the lengths of the runs that begin at `starts`, in an array of `total` elements."""
    return np.diff(starts, append=total)


def runs(labels: Array) -> Iterator[tuple[int, slice]]:
    """Yield each value of a sorted array of non-negative integers, with the slice that it fills."""
    for first, last in pairwise([*run_starts(labels).tolist(), len(labels)]):
        yield int(labels[first]), slice(first, last)


def by_label(labels: Array) -> Iterator[tuple[int, Array]]:
    """Yield each of a few small non-negative labels, with the indices that have it."""
    for label in np.flatnonzero(np.bincount(labels)).tolist():
        yield label, np.flatnonzero(labels == label)


@cache  # Steps ask for it, and seeding a generator is slow.
def scattered(n: int, dim: int) -> Array:
    """Return n fixed unit vectors that line up with nothing that people draw."""
    return read_only(unit(np.random.default_rng(dim).standard_normal((n, dim))))


def groups(size: int, one: Array, other: Array) -> Array:
    """Return a number for each of `size` things, the same for those that the links connect."""
    from scipy.sparse import coo_matrix, csgraph

    ends = np.asarray(one, np.int32), np.asarray(other, np.int32)  # Older SciPy takes no other.
    links = coo_matrix((np.ones(len(one), bool), ends), shape=(size, size))
    return np.asarray(csgraph.connected_components(links, directed=False)[1])


def evenly_spread(n: int, dim: int) -> Array:
    """Return the first n points, (n, d), of a sequence that fills the unit cube evenly.

    It steps by the powers of the generalized golden ratio, after Roberts.
    """
    ratio = max(np.roots([1, *[0] * (dim - 1), -1, -1]).real) if dim else 1.0
    stride = ratio ** -np.arange(1.0, dim + 1)
    return np.asarray(np.multiply.outer(stride, np.arange(n)).T % 1)
