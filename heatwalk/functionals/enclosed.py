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

# These govern only noise: the gap that the spheres keep from the walls, and their least ratio.
_CLEAR, _LEAST_RATIO = 1e-3, 1.05


class Shell(NamedTuple):
    """The space between two spheres. The outer radius may be infinite."""

    center: Array
    inner: float
    outer: float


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
    shell = Shell(center, inner * (1 + _CLEAR), outer * (1 - _CLEAR))
    is_inside = geometry.contains(center + shell.inner * scattered(1, equation.dim))[0]
    has_end = outer < math.inf or (equation.dim > 2 and equation.far is not None)
    return shell if is_inside and has_end and shell.outer > _LEAST_RATIO * shell.inner else None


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
        dim, (center, inner, outer) = equation.dim, shell
        sphere = wall_of(geometry_of(Ball(np.zeros(dim), 1)))
        around = fineness.face_points(sphere, np.ones(1, bool), None)
        around = around._replace(point=center + inner * around.normal)
        super().__init__(equation.geometry, around, condition)
        drop = (
            math.log(outer / inner)
            if dim == 2
            else (inner ** (2 - dim) - outer ** (2 - dim)) / (dim - 2)
        )
        self.conductance = equation.medium.conductivity * dim * ball_volume(dim, 1) / drop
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

    @property
    def is_exact(self) -> bool:
        return False
