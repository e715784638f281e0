"""Heat polynomials, which are martingales of the walk by the paper's Lemma 3.1."""

import math
from collections.abc import Iterator

import numpy as np

from heatwalk.support.arrays import Array

# Speed only: the values, and the products, that are worked on at once.
_LEAST_AT_ONCE, _MOST_AT_ONCE, _MOST_PRODUCTS = 16, 8192, 400_000


def basis_size(dim: int, degree: int) -> int:
    """Return the number of heat polynomials up to a degree, the constant among them."""
    return math.comb(dim + degree, degree)


def _single(y: Array, s: Array, degree: int) -> list[Array]:
    """Return p₀ = 1, p₁ = y and pₙ₊₁ = y·pₙ − 2n·s·pₙ₋₁, for each coordinate."""
    single = [np.ones_like(y), y]
    for n in range(1, degree):
        single.append(y * single[n])
        single[-1] -= (2 * n * s) * single[n - 1]
    return single


def _layout(dim: int, degree: int) -> Iterator[tuple[slice, slice, int, int]]:
    """Yield (rows, earlier, axis, power): those rows are the earlier ones times one pₙ(yᵢ).

    Rows rise in degree; within one, the products that use only the earlier axes come first.
    """
    filled = 1
    for total in range(1, degree + 1):
        for axis in range(dim):
            for rest in range(total if axis else 1):
                first = basis_size(dim, rest - 1) if rest else 0
                length = math.comb(axis + rest - 1, rest) if axis else 1
                yield (
                    slice(filled, filled + length),
                    slice(first, first + length),
                    axis,
                    total - rest,
                )
                filled += length


def _products(single: list[Array], dim: int, degree: int) -> Array:
    basis = np.empty((basis_size(dim, degree), *single[0].shape[1:]))
    basis[0] = 1
    for rows, earlier, axis, power in _layout(dim, degree):
        np.multiply(basis[earlier], single[power][axis], out=basis[rows])
    return basis


def heat_polynomials(y: Array, s: Array, degree: int) -> Array:
    """Return all of them, by rising degree, at places y (d, ...) and scaled times s (...)."""
    return _products(_single(y, s, degree), len(y), degree)


def evaluate(coefficients: Array, y: Array, s: Array, degree: int) -> Array:
    """Return the sum of `heat_polynomials` times (terms, k) coefficients, for s of shape (k, n).

    The last axis is multiplied in after summing, so most products are never formed.
    """
    dim, result = len(y), np.empty(s.shape)
    power = np.zeros(len(coefficients), np.intp)
    for rows, _, axis, n in _layout(dim, degree):
        power[rows] = n * (axis == dim - 1)
    by_power = [coefficients[power == n] for n in range(degree + 1)]
    width = max(_LEAST_AT_ONCE, min(_MOST_AT_ONCE, _MOST_PRODUCTS // len(by_power[0])) // len(s))
    for first in range(0, s.shape[1], width):
        part = slice(first, first + width)
        single = _single(y[..., part], s[:, part], degree)
        basis = _products(single, dim - 1, degree)
        result[:, part] = sum(
            np.einsum("pk,pkn->kn", c, basis[: len(c)]) * single[n][-1]
            for n, c in enumerate(by_power)
        )
    return result
