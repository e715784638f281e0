"""Radiation between faces, by rays. It needs no view factors.

What a grey face receives is the mean black-body power at the places where its own rays are
absorbed, as light takes the same paths both ways.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from heatwalk.geometry.contract import Closest
from heatwalk.geometry.rays import along
from heatwalk.geometry.wall.quadrature import Quadrature
from heatwalk.physics.equation import Equation
from heatwalk.support.arrays import Array, pick, unit

_MOST_REFLECTIONS = 100_000


class Absorbed(NamedTuple):
    """The rays that do not reach the surroundings."""

    ray: Array  # (m,): indices
    wall: Closest  # where each is absorbed


def trace(equation: Equation, point: Array, normal: Array, rng: np.random.Generator) -> Absorbed:
    """Follow one diffuse ray from each of some (n, d) wall points, until it is absorbed or gone."""
    geometry, absorptivity = equation.geometry, equation.boundary.absorptivity
    ray, found = np.arange(len(point)), []
    for _ in range(_MOST_REFLECTIONS):
        start = np.asfortranarray(point + 2 * geometry.probe_length * normal)
        jump = 2 * geometry.diagonal * _lambert(normal, rng)
        inside, share, patch = geometry.cross(start, jump)
        # In an inward edge a ray may start within the other wall. It is reflected where it is.
        met = np.flatnonzero((share <= 1) & ~inside)
        hit = along(pick(start, met), pick(jump, met), share[met])
        wall = Closest(hit, *geometry.touch(hit, patch[met])) if len(met) else geometry.nearest(hit)
        stuck = np.flatnonzero(inside)
        if len(stuck):
            wall = Closest(
                *map(np.concatenate, zip(wall, geometry.nearest(pick(start, stuck)), strict=True))
            )
        ray = ray[np.r_[met, stuck]]
        stays = rng.random(len(ray)) < absorptivity[wall.face]
        found.append((ray[stays], *(column[stays] for column in wall)))
        ray, point, normal = ray[~stays], wall.point[~stays], wall.normal[~stays]
        if len(ray) == 0:
            ray, point, normal, face = map(np.concatenate, zip(*found, strict=True))
            return Absorbed(ray, Closest(np.asfortranarray(point), np.asfortranarray(normal), face))
    raise ValueError(
        f"a ray was reflected {_MOST_REFLECTIONS:,} times in a cavity, as hardly any of its wall "
        "absorbs; give those faces Radiation too, or exchange=False"
    )


def black_power_seen(
    equation: Equation,
    t: Array,
    starts: Quadrature,
    absorbed: Absorbed,
    guess: Callable[[Array, Array], Array],
) -> tuple[Array, Array]:
    """Return the power per area that each ray finds, and the guess at u where some are absorbed."""
    power, emitter = np.empty(len(t)), equation.boundary.emitter
    assert emitter
    for condition, own in equation.boundary.with_points(starts.face):
        assert condition.law and condition.law.emitter
        power[own] = condition.law.emitter.sky(t[own], pick(starts.point, own))
    ray, (point, normal, _) = absorbed
    u = guess(t[ray], point - equation.geometry.tolerance * normal) if len(ray) else np.empty(0)
    power[ray] = emitter.black(u)
    return power, u


def _lambert(normal: Array, rng: np.random.Generator) -> Array:
    """Return unit directions by the cosine law. In fewer dimensions, their shadows."""
    way = unit(rng.standard_normal((len(normal), 3)))[:, : normal.shape[1]] + normal
    return np.asfortranarray(unit(way))
