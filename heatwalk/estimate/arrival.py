"""When a curve reaches a value."""

from typing import NamedTuple

import numpy as np

from heatwalk.support.arrays import TINY, Array
from heatwalk.support.messages import with_error

_FINE = 64  # pieces into which the span between two times is cut, to find the crossing


class Arrival(NamedTuple):
    """Times and their standard errors; both infinite where the value is not reached."""

    time: Array
    stderr: Array

    def __str__(self) -> str:
        pairs = zip(np.ravel(self.time), np.ravel(self.stderr), strict=True)
        return ", ".join(with_error(*pair) for pair in pairs) + " (± one standard error)"


def first_arrival(t: Array, mean: Array, stderr: Array, value: float) -> Arrival:
    """Return when each of the (times, n) curves first has a value; `t` is finite and sorted.

    The curves are taken to be monotone cubics between their times. The error counts their noise,
    and how far the answer moves if they are taken to be cubic splines, or for few times straight.
    """
    from scipy.interpolate import CubicSpline, PchipInterpolator

    time, error = np.full((2, mean.shape[1]), np.inf)
    time[np.isnan(mean[0])] = error[np.isnan(mean[0])] = np.nan
    height = mean - value
    crosses = height[:-1] * height[1:] <= 0
    first = np.where(crosses.any(axis=0), crosses.argmax(axis=0), -1)
    for span in np.unique(first[first >= 0]):
        some, share = np.flatnonzero(first == span), np.linspace(0, 1, _FINE + 1)
        fine = t[span] + share * (t[span + 1] - t[span])
        time[some], slope = _crossing(fine, PchipInterpolator(t, height[:, some])(fine))
        ends = height[span : span + 2, some]
        rival = np.outer(1 - share, ends[0]) + np.outer(share, ends[1])
        if len(t) > 3:
            rival = CubicSpline(t, height[:, some])(fine)
        late = (time[some] - t[span]) / (t[span + 1] - t[span])
        noise = (1 - late) * stderr[span, some] + late * stderr[span + 1, some]
        by_noise = np.minimum(noise / (np.abs(slope) + TINY), t[-1] - t[0])
        error[some] = np.hypot(by_noise, _crossing(fine, rival)[0] - time[some])
        if len(t) == 2:  # Nothing tells how the curve bends.
            error[some] = np.hypot(error[some], np.sqrt(late * (1 - late)) * (t[1] - t[0]) / 2)
    return Arrival(time, error)


def _crossing(t: Array, height: Array) -> tuple[Array, Array]:
    """Return where (times, n) curves first pass zero, and their slopes there."""
    first, each = (height[:-1] * height[1:] <= 0).argmax(axis=0), np.arange(height.shape[1])
    before, after = height[first, each], height[first + 1, each]
    slope = (after - before) / (t[1] - t[0])
    return t[first] - np.divide(before, slope, where=slope != 0, out=np.zeros(len(each))), slope
