"""Heat polynomials, which are martingales of the walk by the paper's Lemma 3.1."""

import math

import numpy as np

from heatwalk._checks import Array


def basis_size(dim: int, degree: int) -> int:
    """Return the number of heat polynomials up to a degree, the constant among them."""
    return math.comb(dim + degree, degree)


def heat_polynomials(y: Array, s: Array, degree: int) -> Array:
    """Return all of them, by rising degree, at displacements y (d, ...) after scaled times s (...).

    In one variable p₀ = 1, p₁ = y and pₙ₊₁ = y·pₙ − 2n·s·pₙ₋₁; in several, their products.
    """
    dim = len(y)
    single = [np.ones_like(y), y]
    for n in range(1, degree):
        single.append(y * single[n] - (2 * n) * s * single[n - 1])
    basis = np.empty((basis_size(dim, degree), *y.shape[1:]))
    basis[0], filled, first = 1, 1, [0]
    for total in range(1, degree + 1):
        first.append(filled)
        for axis in range(dim):
            # Within a degree, the products that use only the earlier axes come first.
            for power in range(total, 0, -1):
                rest = total - power
                length = math.comb(axis + rest - 1, rest) if axis else int(rest == 0)
                if length:
                    earlier = basis[first[rest] : first[rest] + length]
                    np.multiply(earlier, single[power][axis], out=basis[filled : filled + length])
                    filled += length
    return basis
