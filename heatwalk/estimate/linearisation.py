"""Measure what is left over when walls that depend on their temperature are linearised.

Walks solve the problem whose walls are linearised about the surrogate. A few of them tell how far
that is off on those walls, and so how much heat the linear law misses there.
"""

import numpy as np

from heatwalk.estimate.guidance import Guidance
from heatwalk.estimate.request import Request
from heatwalk.estimate.run import Run
from heatwalk.stats.budget import OWN
from heatwalk.support.arrays import TINY, Array, pick

# The wall points that are tried; and the walks from each, and the residual samples, for all times.
_POINTS, _WALKS, _LEAST_WALKS, _SAMPLES = 6, 64, 8, 512


def measure_remainder(run: Run) -> Array:
    """Return by about how many degrees linearising moves the temperatures, up to each time."""
    assert run.guidance and run.settings.level is not None
    equation, times, field = run.request.equation, run.request.times, run.guidance.surrogate.field
    wall = equation.wall.on_faces(equation.boundary.is_nonlinear, _SAMPLES)
    if len(wall.weight) == 0:
        return np.zeros(len(times))
    inner = np.asfortranarray(wall.point - 2 * equation.geometry.tolerance * wall.normal)
    # From the coldest place to the hottest.
    order = np.argsort(field.at(np.full(len(inner), times[-1]), inner))
    some = np.unique(order[np.linspace(0, len(order) - 1, _POINTS).astype(np.intp)])
    x, face = pick(inner, some), wall.face[some]

    request = Request(equation, x, times, run.request.rule, "raise")
    trial = Run(
        request, run.settings, Guidance(request, run.settings.level, np.zeros_like), run.place
    )
    walks = np.full(trial.request.size, max(_WALKS // len(times), _LEAST_WALKS))
    trial.sums = {OWN: trial.sums[OWN]}
    trial.terms = trial.sums[OWN]
    trial.sample([walks, np.array([_SAMPLES])], _WALKS)
    mean = sum(term.own.mean for term in trial.terms)
    variance = sum(term.own.variance() / term.own.n for term in trial.terms)

    t, x, face = np.repeat(times, len(x)), np.tile(x, (len(times), 1)), np.tile(face, len(times))
    guess, missed, h = field.at(t, x), np.zeros(len(t)), np.zeros(len(t))
    error = np.ravel(mean) - guess
    error = np.sign(error) * np.sqrt(np.maximum(error**2 - np.ravel(variance), 0))
    for condition, own in equation.boundary.with_points(face):
        assert condition.law
        here = t[own], pick(x, own)
        flux, slope = condition.law.inflow(*here, guess[own])
        true, true_slope = condition.law.inflow(*here, guess[own] + error[own])
        missed[own] = np.abs(true - flux + slope * error[own])
        h[own] = np.abs(slope + true_slope) / 2 + (condition.h(*here) if condition.h else 0)
    # A flux q on a wall that is cooled by h moves no temperature by more than q/h.
    flux, film = np.reshape([missed, h], (2, len(times), -1))
    degrees = flux / (np.maximum(film, film.mean(axis=1, keepdims=True)) + TINY)
    return np.asarray(np.maximum.accumulate(degrees.max(axis=1)))
