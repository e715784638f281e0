"""The part of a quantity that takes no walk: its data, and its sum of a baseline."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from heatwalk.estimate.guidance import Guidance
from heatwalk.estimate.request import Request
from heatwalk.geometry.wall.quadrature import REPLICAS, standard_error
from heatwalk.stats.controls import Control
from heatwalk.support.arrays import Array

_FEW_REPLICAS = 1.2  # Student's quantile for so few replicas, over the normal one


class Offset(NamedTuple):
    """In the shape of a tally."""

    value: Array
    error: Array  # from the points that stand for a face or a body


def offset_of(
    request: Request,
    share: float,
    guidance: Guidance | None,
    controls: Mapping[int, Control],
    group: Array,
) -> Offset:
    """Return what is to be added to the contributions of a request's walks."""
    functional, equation = request.functional, request.equation
    sums = np.zeros((len(request.times), functional.width * request.outputs, REPLICAS))
    for k, t in enumerate(request.times):
        sums[k, : request.outputs] = functional.known(equation, t)
        if not functional.adds_baseline:
            continue
        if guidance:
            sums[k] += guidance.by_replica(t, share)
        elif control := controls.get(group[0 if request.shared else k * request.outputs]):
            stencil = functional.stencil(equation, t, share)
            column = control.coefficients[:, [k if request.shared else 0]]
            x = stencil.point.T[:, None]
            values = replace(control, coefficients=column)(x, np.zeros(x.shape[1:]))[0]
            place = stencil.row * REPLICAS + stencil.replica
            totals = np.bincount(place, stencil.weight * values, sums[k].size)
            sums[k] += REPLICAS * totals.reshape(sums[k].shape)
    # Without a baseline, the data's part alone holds a level that the walks take away again.
    counts = np.tile(functional.exact, functional.width) | bool(guidance or controls)
    error = _FEW_REPLICAS * standard_error(sums) * counts
    error = np.hypot(error, np.tile(functional.hidden, functional.width))
    return Offset(request.as_tally(sums.mean(axis=-1)), request.as_tally(error))
