"""Refuse data that has no steady state in an unbounded shape."""

import numpy as np

from heatwalk.data.data import Data
from heatwalk.physics.equation import Equation
from heatwalk.support.arrays import Array, pick, scattered

_POINTS, _FURTHER = 256, 100.0  # Data is read at so many points, and so many times further out.
_FADES, _GROWS = 0.1, 3.0  # of what it comes to at the nearer points


def check_far_field(equation: Equation, center: Array, distance: float) -> None:
    """Check that heat and temperatures stay finite, from a distance on."""
    geometry, boundary = equation.geometry, equation.boundary
    shells = [center + distance * f * scattered(_POINTS, equation.dim) for f in (1, _FURTHER)]
    inside = [pick(x, np.flatnonzero(geometry.contains(np.asfortranarray(x)))) for x in shells]

    def growth(data: Data, places: list[Array]) -> float:
        sizes = (np.abs(data.lenient(np.full(len(x), np.inf), x)) for x in places)
        near, far = (np.nan_to_num(each, nan=np.inf).max(initial=0) for each in sizes)
        return float(far / near if 0 < near < np.inf else far and np.inf)

    def refuse(data: Data, why: str) -> None:
        raise ValueError(
            f"t=np.inf asks for a steady state, but there is none: {data.name} {why} far away, "
            "where the shape has no end. Keep it to a bounded region or face, or ask for a finite t"
        )

    if equation.source and growth(equation.source, inside) * _FURTHER**2 > _FADES:
        refuse(equation.source, "does not fade")
    if not geometry.patch_count:
        return
    walls = [geometry.nearest(x) for x in inside]
    for condition, faces in boundary.with_faces():
        if not geometry.is_endless(faces):
            continue
        places = [pick(each.point, np.flatnonzero(faces[each.face])) for each in walls]
        if (
            condition.flux
            and not condition.h
            and growth(condition.flux, places) * _FURTHER > _FADES
        ):
            refuse(condition.flux, "does not fade")
        for data in condition.data:
            if data.placed and growth(data, places) > _GROWS:
                refuse(data, "grows without bound")
