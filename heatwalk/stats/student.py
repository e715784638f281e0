"""Student's quantile."""

import math
from statistics import NormalDist

import numpy as np

from heatwalk.support.arrays import Array


def quantile(level: float, n: Array) -> Array:
    """Return how many standard errors make a two-sided interval from n walks.

    This is Student's quantile, by Fisher's expansion, until it is within 0.2% of the normal one.
    """
    z, freedom = NormalDist().inv_cdf((1 + level) / 2), np.maximum(n - 1.0, 1)
    terms = (
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
        (79 * z**9 + 776 * z**7 + 1482 * z**5 - 1920 * z**3 - 945 * z) / 92160,
    )
    series = z + sum(term / freedom ** (i + 1) for i, term in enumerate(terms))
    few = np.where(freedom == 1, math.tan(math.pi * level / 2), level * (2 / (1 - level**2)) ** 0.5)
    return np.where(n >= 1000, z, np.where(freedom <= 2, few, series))
