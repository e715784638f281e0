"""The steady flow from fixed faces that have free space all around them.

All of it passes through any sphere around them. Between two such spheres, the mean of u over a
sphere falls as the potential of a point source does. So the flow follows from two means, or from
one and the temperature far away; it needs no differences over a small depth.
"""

import math
from typing import NamedTuple

import numpy as np

from heatwalk.functionals.integrals import Fineness, Integral, Sites
from heatwalk.geometry.blocks import ball_volume
from heatwalk.geometry.shapes.domain import geometry_of
from heatwalk.geometry.shapes.round import Ball
from heatwalk.geometry.wall.quadrature import REPLICAS, Quadrature
from heatwalk.geometry.wall.resolved import wall_of
from heatwalk.physics.equation import Equation
from heatwalk.physics.walls import WallData
from heatwalk.support.arrays import Array, norm, scattered

# The spheres keep off the walls by this share of the potential between them. From a sphere that
# hugged a round wall so few walks would get away that all might be missed.
_CLEAR = 0.03
_LEAST_RATIO = 1.05  # of their radii. This governs only noise.


class Shell(NamedTuple):
    """The space between two spheres. The outer radius may be infinite."""

    center: Array
    inner: float
    outer: float

    def drop(self) -> float:
        """Return by how much a point source's potential falls across it, but for a factor."""
        power = 2 - len(self.center)
        if power == 0:
            return math.log(self.outer / self.inner)
        return float(self.outer**power - self.inner**power) / power

    def radius_at(self, share: float) -> float:
        """Return where the potential has fallen by a share of that."""
        power = 2 - len(self.center)
        if power == 0:
            return self.inner * math.exp(share * self.drop())
        return float((self.inner**power + power * share * self.drop()) ** (1 / power))


def free_shell(equation: Equation, faces: Array) -> Shell | None:
    """Return a shell that parts some faces from all others, if there is one of plain material."""
    geometry, wall = equation.geometry, equation.wall
    if equation.dim == 1 or equation.zones or equation.source or equation.medium.shape is not None:
        return None
    boxes = geometry.boxes_around(faces)
    center = (boxes[:, 0].min(axis=0) + boxes[:, 1].max(axis=0)) / 2
    inner = float(norm(np.abs(boxes - center).max(axis=1)).max())
    if geometry.patch_faces is not None:
        point, axis, radius, _ = geometry.surfaces.take(faces[geometry.patch_faces])
        if not axis.any() and np.isfinite(radius).all():  # Balls are smaller than their boxes.
            inner = min(inner, float(np.max(norm(point - center) + radius)))
    others = wall.fence(~faces)
    outer = float(others.distance(center[None])[0]) if others else math.inf
    has_end = outer < math.inf or (equation.dim > 2 and equation.far is not None)
    if not has_end or outer <= _LEAST_RATIO * inner:
        return None
    free = Shell(center, inner, outer)
    inner, outer = free.radius_at(_CLEAR), free.radius_at(1 - _CLEAR) if outer < math.inf else outer
    is_inside = geometry.contains(center + inner * scattered(1, equation.dim))[0]
    return Shell(center, inner, outer) if is_inside else None


class EnclosedFlow(Integral):
    """The flow from a face, of which `found` has points, through a shell around it."""

    def __init__(
        self,
        equation: Equation,
        found: Quadrature,
        condition: WallData,
        shell: Shell,
        fineness: Fineness,
    ) -> None:
        dim, (center, inner, _) = equation.dim, shell
        sphere = wall_of(geometry_of(Ball(np.zeros(dim), 1)))
        around = fineness.face_points(sphere, np.ones(1, bool), None)
        around = around._replace(point=center + inner * around.normal)
        super().__init__(equation.geometry, around, condition)
        self.conductance = equation.medium.conductivity * dim * ball_volume(dim, 1) / shell.drop()
        self.shell, self.far, self.foot = shell, equation.far, found.point[:1]

    def sites(self, t: float, share: float) -> Sites:
        weight = self.conductance * self.share
        near = Sites(self.point, weight, self.replica, self.share)
        if self.shell.outer == math.inf:
            return near
        # The weights add up to zero, so taking the face's own temperature away only cuts the noise.
        near = near._replace(foot=np.repeat(self.foot, len(weight), axis=0))
        outside = self.shell.center + self.shell.outer * self.normal
        return Sites.join([near, near._replace(x=outside, weight=-weight)])

    def known(self, t: float) -> Array:
        far = self.far if self.shell.outer == math.inf else None
        return np.full(REPLICAS, -self.conductance * (far or 0.0))
