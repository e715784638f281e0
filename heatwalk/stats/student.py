"""Student's quantile."""

from statistics import NormalDist

import numpy as np

from heatwalk.support.arrays import Array

_NORMAL_FROM = 1000  # walks: Student's quantile is then within 0.2% of the normal one at 99%


def quantile(level: float, n: Array) -> Array:
    """Return how many standard errors make a two-sided interval from n walks."""
    chance = (1 + level) / 2
    result = np.full(np.shape(n), NormalDist().inv_cdf(chance))
    few = np.less(n, _NORMAL_FROM)
    if few.any():
        from scipy.special import stdtrit

        result[few] = stdtrit(np.maximum(np.asarray(n)[few] - 1, 1), chance)
    return result
