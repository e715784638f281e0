"""Interfaces between zones: a ray bounces off, or passes and is refracted.

Let a jump overshoot an interface by o, from the zone i into j. The flux through it is the drop from
the depth o′ in j to the depth o in i, over the resistance o/kᵢ + R + o′/kⱼ between them. Put into
the ghost point of side i, that says: go to the depth o′ in j with the chance

    p = 2(o/kᵢ) / (o/kᵢ + R + o′/kⱼ),

and bounce otherwise. We take o′ = o, or less into a poor or thin zone, but keep p ≤ 1. The
terms of second order differ between the sides. By the heat equation they come to a time, a sideways
scatter and a share of the source, which a walker that passes is given. So the step is of second
order. Where the interface is curved, they also come to a small change of the depth.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from heatwalk.engine.guide import Guide
from heatwalk.engine.population import Walkers
from heatwalk.engine.reach import ZonedReach
from heatwalk.engine.readings import Clock, source_of
from heatwalk.geometry.index import Boxes
from heatwalk.physics.equation import Equation
from heatwalk.support.arrays import TINY, Array, pick

# These govern bias, which is then measured.
# Into a far poorer conductor, o′ is cut until p is about this. Frequent shallow passages resolve
# corners better, and are less noisy, than rare deep ones; but each costs some thirty steps.
_USUAL_CHANCE = 0.02
# Truncated walks divide any gap in their guess by o′, so they go deeper: o′/o is this times their
# step, in the guess's scales. The error at a corner goes as o′^(2/3), and so as the step^(4/3).
_DEPTH_PER_STEP = 2 / 3
_DEEPEST = 3.0  # Steps of the far zone. Only by a corner can the flux ask for a greater depth.

# For walkers that pass: the squares of the overshoot and of the depth, each with its side's k.
_Squares: TypeAlias = tuple[tuple[Array, Array], tuple[Array, Array]]


class Interception(NamedTuple):
    """Rays that meet an interface before any wall."""

    ray: Array  # (m,): indices
    share: Array  # (m,)
    normal: Array  # (d, m): along the flight
    patch: Array  # (m,)


class Refractor:
    """Takes walkers over the interfaces of a body with regions."""

    def __init__(
        self,
        equation: Equation,
        reach: ZonedReach,
        rng: np.random.Generator,
        clock: Clock,
        guide: Guide | None,
    ) -> None:
        assert equation.zones
        self.equation, self.reach = equation, reach
        self.rng, self.clock, self.guide = rng, clock, guide
        self.media, self.partition = equation.media, equation.zones.partition
        self.resistance = equation.zones.resistance
        self.boxes = Boxes(*equation.wall.interface_boxes[:, np.triu(equation.wall.touches)])
        self.is_flat = all(np.isinf(each.surfaces.radius).all() for each in self.partition.shapes)

    def intercept(self, x: Array, flight: Array, to_wall: Array) -> Interception:
        """Find which of the (d, n) flights meet an interface before the shares `to_wall`."""
        # Most of the surface of a body is wall, so most rays need not be cast again.
        ends = np.minimum(x, x + flight).T, np.maximum(x, x + flight).T
        near = np.bincount(self.boxes.meeting(*ends)[1]).nonzero()[0]
        share, patch = np.full(len(to_wall), np.inf), np.zeros(len(to_wall), np.intp)
        if len(near):
            share[near], patch[near] = self.partition.cross(pick(x.T, near), pick(flight.T, near))
        index = ((share <= 1) & (share < to_wall)).nonzero()[0]
        share, flight = share.take(index), flight.take(index, axis=1)
        if len(index) == 0:
            return Interception(index, share, flight, index)
        point = x.take(index, axis=1) + share * flight
        normal = self.partition.normals(point.T, patch.take(index)).T
        approach = np.add.reduce(flight * normal)
        # A region's surface that lies in the wall is no interface.
        with np.errstate(invalid="ignore"):
            apart = (to_wall.take(index) - share) * np.abs(approach) > 2 * self.partition.hop
        index, normal = index[apart], (normal * np.sign(approach))[:, apart]
        return Interception(index, share[apart], normal, patch.take(index))

    def meet(self, hits: Walkers, met: Interception, *, whole: bool, keeps_zone: bool) -> None:
        """Fly walkers to their interfaces, and on to one side of them."""
        leg, normal, hop = met.share * hits.flight, met.normal, self.partition.hop
        hits.x += leg
        hits.flight -= leg
        hits.flown += (1 - hits.flown) * met.share
        hits.bounces += 1
        own, other = hits.zone, self.partition.zone_at((hits.x + hop * normal).T)
        overshoot = np.abs(np.add.reduce(hits.flight * normal)) + TINY
        (k, conormal), (far_k, far_conormal) = (self.media.across(z, normal) for z in (own, other))

        contact = self.resistance[own, other]
        step, far_step = (self.reach.limit(hits, zone) for zone in (own, other))
        share = np.minimum(self.reach.limit(hits, other, into=True) / step, 1)
        truncating = self.guide if self.guide and self.guide.lag else None
        cut = 2 * far_k / (k * _USUAL_CHANCE)
        if truncating:
            cut = _DEPTH_PER_STEP * self.reach.by_walls * hits.stride
        share = np.minimum(share, cut)
        depth = np.maximum(overshoot * share, far_k * (overshoot / k - contact))
        depth = np.minimum(depth, np.maximum(_DEEPEST * far_step, overshoot))
        chance = np.minimum(2 * overshoot / (overshoot + k * (contact + depth / far_k)), 1)
        drawn = truncating.draw_chance(hits, chance) if truncating else chance
        passes = own == other if keeps_zone else self.rng.random(hits.size) < drawn

        # Going less deep, a walker also goes less far along the interface. The share λ that solves
        # λ² + λ = 2(o′/o)² takes away just the scatter that it should, in the mean over all hits.
        along = (np.sqrt(1 + 8 * np.minimum(depth / overshoot, 1) ** 2) - 1) / 2
        back, on = -overshoot * conormal, depth * far_conormal
        if not self.is_flat:
            # The tangent plane leaves the interface, and the slope of u differs between the sides.
            change = (along - far_k / k) * self._sag(hits, met)
            on += np.clip(change, -depth / 2, depth / 2) * far_conormal
        sideways = hits.flight + back
        back, on = sideways + back, along * sideways + on
        hits.flight[:] = np.where(passes, on, back)
        if not keeps_zone:
            squares = (overshoot**2 * passes, k), (depth**2 * passes, far_k)
            scatter = self._scatter(other, normal, far_conormal, squares)
            hits.flight += scatter
            if self.guide:
                near, far = self.guide.around(hits, own), self.guide.around(hits, other)
                here, there = near.moved(back).value, far.moved(on).value
                taken = np.where(passes, there + np.add.reduce(far.gradient * scatter), here)
                ratio = np.where(passes, chance, 1 - chance) / np.where(passes, drawn, 1 - drawn)
                self.guide.branch(hits, here + chance * (there - here), taken, ratio)
            # A flight that is not whole ends at a wanted time, which one error of o² cannot move.
            if whole:
                self._delay(hits, other, squares)
        hits.zone_row[:] = np.where(passes, other, own)
        # The ray goes on from just beside the interface, and still ends where it would have.
        aside = np.where(passes, hop, -hop) * normal
        hits.x += aside
        hits.flight -= aside

    def _sag(self, hits: Walkers, met: Interception) -> Array:
        """Return how far the interface falls behind its tangent plane, where the flights end."""
        sideways = hits.flight - np.add.reduce(hits.flight * met.normal) * met.normal
        there = self.partition.normals((hits.x + sideways).T, met.patch).T
        there = there * np.sign(np.add.reduce(there * met.normal))
        return np.asarray(np.add.reduce(there * sideways) / 2)

    def _scatter(self, other: Array, normal: Array, conormal: Array, squares: _Squares) -> Array:
        """Return the (d, n) moves along the interface that the squared depths differ by."""
        (near, _), (far, far_k) = squares
        spread = np.sqrt(np.maximum(far - near, 0) * self.media.conductivity.take(other) / far_k)
        scatter = self.media.apply(other, self.rng.standard_normal(normal.shape), 1 / 2) * spread
        return np.asarray(scatter - np.add.reduce(scatter * normal) * conormal)

    def _delay(self, hits: Walkers, other: Array, squares: _Squares) -> None:
        """Give walkers the time, and the share of the source, that the squared depths differ by."""
        own, capacity = hits.zone, self.media.capacity
        near, far = (square / (2 * k) for square, k in squares)
        if self.equation.source:
            t = self.clock(hits, 0.0)
            q, far_q = (source_of(self.equation, zone, t, hits.x.T) for zone in (own, other))
            hits.gather(far * far_q - near * q, hits.weight)
        early, late = near * capacity.take(own), far * capacity.take(other)
        np.maximum(hits.elapsed + (late - early), 0, out=hits.elapsed)
        if self.guide:
            hits.clock += late * self.guide.tempo(hits, other) - early * self.guide.tempo(hits, own)
        if self.equation.decay:
            hits.weight *= np.exp(-self.equation.decay * (late - early))
