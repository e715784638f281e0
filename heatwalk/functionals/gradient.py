"""The gradient at points.

The part of u that is odd along an axis is that coordinate times a radial temperature in d + 2
dimensions. So with the time τ and the length ρ of a step in d + 2 dimensions, and a direction V in
d, ∇u(t, x) is the mean of (d/ρ)·V·u(t − τ, x + ρV).

By a wall that ball is too small to be of use. There the gradient is extrapolated from two points
further in, as 2∇u(x + δe) − ∇u(x + 2δe), which errs by δ². So δ is a share of the length over which
the shape, its faces and its data are all smooth.
"""

import math
from typing import NamedTuple

import numpy as np

from heatwalk.engine.law import plain_step, size_per_area
from heatwalk.engine.readings import source_of
from heatwalk.engine.wall_step import step_share
from heatwalk.functionals.contract import Baseline, Functional, Launch, Order, Stencil
from heatwalk.functionals.smoothness import smooth_length
from heatwalk.geometry.contract import Geometry
from heatwalk.geometry.folds import SMOOTH_COSINE
from heatwalk.geometry.sampling import step_inside
from heatwalk.physics.equation import Equation
from heatwalk.stats.bias import SECOND_ORDER
from heatwalk.support.arrays import Array, by_label, dot, norm, pick, run_lengths, scattered, unit

# These govern bias, which is then measured.
_OF_LENGTH = 0.25  # δ is this times the share times the length,
_MOST_SHARE = 1.6  # and 2δ stays within the free way along e.
_OF_LAYER = 3.0  # The length is at most so many √(κt), or widths of a layer of drift or decay.
_AT_TIME_ZERO = 1e-5  # of the size: the radius over which the initial data is differenced
_DIFFERENCED = 1e-8  # The relative error of that, for data that is smooth.

# These govern only noise.
_TOO_NEAR = 0.3  # of δ: a point that is less deep is extrapolated to
_FAN, _FAN_REACH = 32, 0.05  # directions among which e is sought, at this share of the detail
_NEAR_CHANCE = 0.8  # of starting from the nearer point, whose ball is smaller and weight larger


class Gradients(Functional):
    """∇u at (p, d) points of a given depth, at some sorted times."""

    adds_baseline = is_temperature = False
    pooling = 1.0

    def __init__(self, equation: Equation, points: Array, depth: Array, times: Array) -> None:
        super().__init__(points, depth)
        geometry, self.width = equation.geometry, equation.dim
        self.inward, free = np.empty_like(self.points), np.empty(len(depth))
        self.zone, self.depth = equation.zone_at(self.points), depth.copy()
        for zone, index in by_label(self.zone):
            piece, x = equation.wall.piece(zone), pick(self.points, index)
            self.inward[index] = inward = _inward(piece, x)
            free[index] = piece.cross(step_inside(piece, x), geometry.diagonal * inward).share
            self.depth[index] = np.clip(-piece.bound(x), 0, depth[index])
        depth, soonest = self.depth, times[times > 0].min(initial=np.inf)
        layer = min(math.sqrt(equation.least_diffusivity * soonest), equation.transport_length)
        self.reach = np.minimum(np.minimum(free, 1) * geometry.diagonal, _OF_LAYER * layer)
        if len(near := np.flatnonzero(self._offset(np.arange(len(depth)), step_share(1)))):
            smooth = smooth_length(equation, self._feet(equation, near), self.zone[near], times)
            self.reach[near] = np.minimum(self.reach[near], smooth)
        usual = self._offset(np.arange(len(depth)), step_share(1))
        self.length = np.where(usual > 0, usual, depth)
        self.gain = self.width / np.minimum(self.length, layer)
        self.error[:] = _DIFFERENCED
        if usual.any():
            self.order = SECOND_ORDER

    def _feet(self, equation: Equation, output: Array) -> Array:
        """Return the nearest points on the walls or the interfaces of some points' zones."""
        feet = pick(self.points, output)
        for zone, index in by_label(self.zone[output]):
            feet[index] = equation.wall.piece(zone).nearest(pick(feet, index)).point
        return feet

    def _offset(self, output: Array, share: float) -> Array:
        """Return δ; zero for the points that need no extrapolation."""
        offset = _OF_LENGTH * min(share, _MOST_SHARE) * self.reach[output]
        limit = _TOO_NEAR * _OF_LENGTH * min(share, step_share(1)) * self.reach[output]
        return np.where(self.depth[output] < limit, offset, 0)

    def can_share(self, equation: Equation, times: Array) -> bool:
        radius = np.maximum(self.depth, self.reach * _OF_LENGTH).max(initial=0)
        return bool(
            size_per_area(self.width + 2) * radius**2 <= equation.least_diffusivity * times[0]
        )

    def stencil(self, equation: Equation, t: float, share: float) -> Stencil:
        count, step = len(self.points), equation.geometry.probe_length
        shifts = step * np.concatenate([np.eye(self.width), -np.eye(self.width)])
        point = (self.points + shifts[:, None]).reshape(-1, self.width)
        weight = np.repeat([1, -1], self.width * count) / (2 * step)
        row = np.tile(np.arange(self.width * count), 2)
        return Stencil(point, np.tile(self.points, (len(shifts), 1)), weight, row, 0 * row)

    def launch(self, equation: Equation, order: Order, rng: np.random.Generator) -> Launch:
        offset = self._offset(order.output, order.share)
        is_near = rng.random(len(offset)) < _NEAR_CHANCE
        way = np.where(is_near, offset, 2 * offset)[:, None] * pick(self.inward, order.output)
        center, depth = pick(self.points, order.output) + way, self.depth[order.output]
        zones, moved = self.zone[order.output], np.flatnonzero(offset)
        for zone, index in by_label(zones[moved]):
            depth[moved[index]] = -equation.wall.piece(zone).bound(pick(center, moved[index]))
        factor = np.where(is_near, 2 / _NEAR_CHANCE, -1 / (1 - _NEAR_CHANCE))
        return _FirstStep(
            equation, order, _Balls(center, depth, zones), np.where(offset > 0, factor, 1), rng
        )


class _Balls(NamedTuple):
    center: Array  # (n, d)
    depth: Array  # (n,)
    zone: Array  # (n,)


def _inward(geometry: Geometry, x: Array) -> Array:
    """Return directions away from all the walls near the points, of shape (n, d)."""
    if not geometry.patch_count:  # Any direction will do.
        return unit(0 * x)
    normal = geometry.nearest(x).normal
    fan = np.concatenate([scattered(_FAN, geometry.dim), -scattered(_FAN, geometry.dim)])
    trial = x + _FAN_REACH * min(geometry.detail, geometry.diagonal) * fan[:, None]
    room = -geometry.bound(np.asfortranarray(trial.reshape(-1, geometry.dim))).reshape(len(fan), -1)
    room = np.maximum(room - np.median(room, axis=0), 0)
    away = unit(np.einsum("fn,fi->ni", room, fan))
    # Away from edges the normal itself is best.
    return np.asfortranarray(np.where(dot(away, normal)[:, None] < -SMOOTH_COSINE, -normal, away))


class _FirstStep(Launch):
    """Steps of d + 2 dimensions from (n, d) centres, each with a `factor` on its weight."""

    def __init__(
        self,
        equation: Equation,
        order: Order,
        balls: _Balls,
        factor: Array,
        rng: np.random.Generator,
    ) -> None:
        center, self.zone, self.media = balls.center, balls.zone, equation.media
        dim, n = equation.dim, len(center)
        self.output, self.t = order.output, order.t
        radius = _fitting_radius(equation, balls, np.minimum(order.t[0], order.longest_delay))
        jump, self.delay = plain_step(rng, dim + 2, radius, 1.0)
        self.delay /= self.media.diffusivity.take(self.zone)
        self.delay[order.t[0] == 0] = 0
        self.rho = norm(jump.T)
        self.direction = unit(rng.standard_normal((n, dim)))
        self._frame_seed = rng.integers(np.iinfo(np.int64).max)
        self.center = center - _drift(equation, self.delay)
        self.x = np.asfortranarray(self.center + self.rho[:, None] * self._shaped(self.direction))
        self.needed = np.ones(n, bool)
        self.scale = factor * dim / self.rho * np.exp(-equation.decay * self.delay)
        self.sourced = factor * self._source_term(equation, center, rng)

    def _shaped(self, way: Array, walks: Array | slice = slice(None)) -> Array:
        """Return (n, d) ways on the unit sphere as ways on the ellipsoids of the steps."""
        return self.media.apply(self.zone[walks], way.T, 1 / 2).T

    def _source_term(self, equation: Equation, center: Array, rng: np.random.Generator) -> Array:
        """Return, along each direction, what the source adds during the step: (columns, n)."""
        dim = equation.dim
        if not equation.source_varies:
            return np.zeros(self.t.shape)
        share, within = 1 - rng.random((2, len(center)))
        instant = share * self.delay
        rho = self.rho * np.sqrt(share) * within ** (1 / (dim + 2))
        center, way = (
            center - _drift(equation, instant),
            rho[:, None] * self._shaped(self.direction),
        )
        ahead, behind = (
            source_of(equation, self.zone, self.t - instant, center + sign * way)
            for sign in (1, -1)
        )
        span = self.delay * np.exp(-equation.decay * instant) / self.media.capacity.take(self.zone)
        return np.asarray(span * dim / rho * (ahead - behind) / 2)

    def weigh(self, walks: Array, values: Array, baseline: Baseline | None) -> Array:
        direction, scale = self.direction[walks].T, self.scale[walks]
        known = np.zeros((len(values), *direction.shape))
        if baseline:
            values = values - baseline(pick(self.x, walks), self.delay[walks], walks)
            known = scale * self._frame_mean(walks, baseline)
        along = scale * _centered(values, self.output[walks], self.t[0, walks])
        along += self.sourced[:, walks]
        # That is the gradient in the coordinates in which steps are round.
        rows = known + along[:, None] * direction
        return np.concatenate([self.media.apply(self.zone[walks], row, -1 / 2) for row in rows])

    def _frame_mean(self, walks: Array, baseline: Baseline) -> Array:
        """Return the mean of V times the baseline over 2d directions that each have V's law."""
        center, rho, dim = self.center[walks], self.rho[walks, None], self.center.shape[1]
        total = np.zeros(1)
        for arm in _frames(len(walks), dim, np.random.default_rng([self._frame_seed, walks[0]])):
            ends = (
                np.asfortranarray(center + sign * rho * self._shaped(arm, walks))
                for sign in (1, -1)
            )
            ahead, behind = (baseline(end, self.delay[walks], walks) for end in ends)
            total = total + (ahead - behind)[:, None] * arm.T
        return np.asarray(total / (2 * dim))


def _frames(n: int, dim: int, rng: np.random.Generator) -> list[Array]:
    """Return d arrays (n, d) that make a random orthonormal frame for each of n walks."""
    arms: list[Array] = []
    for _ in range(dim):
        arm = rng.standard_normal((dim, n)).T
        for other in arms:
            arm -= dot(arm, other)[:, None] * other
        arms.append(unit(arm))
    return arms


def _drift(equation: Equation, duration: Array) -> Array | float:
    return 0.0 if equation.velocity is None else np.outer(duration, equation.velocity)


def _fitting_radius(equation: Equation, balls: _Balls, longest: Array) -> Array:
    """Return the radii of heat balls that fit within a depth, and last no longer than a time."""
    time_per_area = size_per_area(equation.dim + 2) / equation.media.diffusivity.take(balls.zone)
    radius = np.maximum(balls.depth, equation.geometry.clearance)
    if equation.velocity is not None:
        radius = radius / (0.5 + np.sqrt(0.25 + equation.speed * time_per_area * radius))
    at_zero = _AT_TIME_ZERO * equation.geometry.diagonal
    return np.minimum(radius, np.where(longest > 0, np.sqrt(longest / time_per_area), at_zero))


def _centered(values: Array, output: Array, t: Array) -> Array:
    """Take from each value the mean of the others of its start, which V does not depend on."""
    is_new = np.r_[True, (output[1:] != output[:-1]) | (t[1:] != t[:-1])]
    first = np.flatnonzero(is_new)
    counts = run_lengths(first, len(output))
    mean = np.repeat(np.add.reduceat(values, first, axis=1) / counts, counts, axis=1)
    counts = np.repeat(counts, counts)
    return np.where(counts > 1, (values - mean) * counts / np.maximum(counts - 1, 1), values)
