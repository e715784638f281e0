"""The solid within a clean, closed and outward-facing set of triangles."""

from functools import cached_property
from typing import Any

import numpy as np

from heatwalk._checks import Array, Frozen, dot, finite, norm, pick, unit
from heatwalk.domains.base import Closest, Distance, Domain, corners, nowhere, pointwise
from heatwalk.domains.folds import smooth_group
from heatwalk.domains.grid import FarField
from heatwalk.domains.mesh.extra import need
from heatwalk.domains.project import probe_length
from heatwalk.domains.rays import Crossing
from heatwalk.domains.surfaces import Surfaces, scattered

# A ray's start is rounded to float32, which moves it by up to a tenth of this share of the size.
_CLEARANCE = 4e-7


def area_vectors(vertices: Array, triangles: Array) -> Array:
    """Return each triangle's normal, scaled to twice its area."""
    a, b, c = (vertices[triangles[:, i]] for i in range(3))
    return np.cross(b - a, c - a)


def is_sliver(vertices: Array, triangles: Array) -> Array:
    """Tell which triangles are too thin to have a normal."""
    longest = np.max(
        [norm(vertices[triangles[:, i]] - vertices[triangles[:, i - 1]]) for i in range(3)], axis=0
    )
    thin: Array = norm(area_vectors(vertices, triangles)) <= 1e-7 * longest**2
    return thin


class Tree:
    """libigl's tree of boxes over triangles, which it sees centred and at unit size."""

    def __init__(self, vertices: Array, triangles: Array) -> None:
        self.center = (vertices.min(axis=0) + vertices.max(axis=0)) / 2
        # A power of two scales without round-off.
        self.scale = 2.0 ** np.round(np.log2(np.ptp(vertices, axis=0).max()))
        self.mesh = self._inward(vertices), np.array(triangles, np.int64, order="C")
        self.tree = need("igl").AABB()
        self.tree.init(*self.mesh)

    def _inward(self, x: Array) -> Array:
        return np.ascontiguousarray((x - self.center) / self.scale)

    def nearest(self, x: Array) -> tuple[Array, Array]:
        """Return the vectors from the nearest points to the (n, 3) points, and their triangles."""
        if len(x) == 0:
            return x.copy(), np.zeros(0, np.intp)
        local = self._inward(finite(x, "x"))
        _, triangle, point = self.tree.squared_distance(*self.mesh, local)
        local -= point.reshape(-1, 3)
        local *= self.scale
        return local, triangle.reshape(-1)

    @cached_property
    def _scene(self) -> Any:
        """Embree's tree over the same triangles, in float32; None where it is not installed."""
        try:
            scene = need("embreex.rtcore_scene").EmbreeScene(robust=True)
        except ImportError:
            return None
        vertices, triangles = self.mesh
        need("embreex.mesh_construction").TriangleMesh(
            scene, vertices.astype(np.float32), triangles.astype(np.int32)
        )
        scene.run(*np.ones((2, 1, 3), np.float32))  # The first ray builds it: before threads do.
        return scene

    def first_hit(self, x: Array, direction: Array) -> Array:
        """Return the first triangle on the ray from each (n, 3) point, or -1."""
        # libigl skips triangles whose area times the direction's length is below a fixed epsilon.
        rays = np.ascontiguousarray(np.broadcast_to(1e12 * direction, x.shape))
        hit: Array = self.tree.intersect_ray_first(*self.mesh, self._inward(x), rays)[0]
        return hit.reshape(-1)

    def quick_hit(self, x: Array, jump: Array) -> Array:
        """Return `first_hit`, for starts that are further from the wall than float32 resolves."""
        if self._scene is None:
            return self.first_hit(x, unit(jump))
        starts = ((x - self.center) / self.scale).astype(np.float32, order="C")
        hit: Array = self._scene.run(starts, (jump / self.scale).astype(np.float32, order="C"))
        return hit.astype(np.intp)


class Skin(Frozen, Domain):
    """Takes the mesh on trust; `Mesh` checks and repairs it first."""

    _vertices: Array
    _triangles: Array

    def __init__(self, vertices: Array, triangles: Array) -> None:
        used, renumbered = np.unique(
            triangles[~is_sliver(vertices, triangles)], return_inverse=True
        )
        vertices = vertices[used]
        self._set(
            dim=3,
            bounds=corners((vertices.min(axis=0), vertices.max(axis=0)), 3),
            _vertices=vertices,
            _triangles=renumbered.reshape(-1, 3).astype(np.int32),
        )

    @cached_property
    def _tree(self) -> Tree:
        return Tree(self._vertices, self._triangles)

    @cached_property
    def _normals(self) -> Array:
        area = area_vectors(self._vertices, self._triangles)
        normals: Array = area / norm(area)[:, None]
        return normals

    @cached_property
    def _sure(self) -> Array:
        """The cosine to a triangle's normal above which that normal tells the side of a point.

        Amid gentle folds it always does. At a sharp one, only straight above the triangle.
        """
        total = np.zeros_like(self._vertices)
        np.add.at(total, self._triangles, self._normals[:, None])
        askew = dot(total[self._triangles], self._normals[:, None])
        sharp = np.zeros(len(total), bool)
        sharp[self._triangles[askew <= 0.8 * norm(total)[self._triangles]]] = True
        return np.where(sharp[self._triangles].any(axis=1), 1 - 1e-9, 0.3)

    @pointwise
    def distance(self, x: Array) -> Array:
        """Return the exact signed distance, shape (...), of points of shape (..., 3)."""
        gap, triangle = self._tree.nearest(x)
        distance, side = norm(gap), dot(gap, self._normals.take(triangle, axis=0))
        doubt = np.flatnonzero(np.abs(side) < self._sure.take(triangle) * distance - self._roundoff)
        if len(doubt):
            side[doubt] = self._side_by_ray(pick(x, doubt))
        signed: Array = np.copysign(distance, side)
        return signed

    def _side_by_ray(self, x: Array) -> Array:
        """Return numbers that are negative where a ray first meets the wall from within."""
        direction = scattered(1, 3)[0]
        hit = self._tree.first_hit(x, direction)
        return np.where(hit < 0, 1, -dot(self._normals[hit], direction))

    def _buried(self) -> tuple[float, Array]:
        """Return the sampled share of the surface that lies within the body, and those samples."""
        rng, size = np.random.default_rng(0), min(4000, 50 * len(self._triangles))
        area = norm(area_vectors(self._vertices, self._triangles))
        which = rng.choice(len(area), size, p=area / area.sum())
        weights = rng.dirichlet([1, 1, 1], size)[..., None]
        spots = (weights * self._vertices[self._triangles[which]]).sum(axis=1)
        spots += probe_length(self) * self._normals[which]
        buried = self._side_by_ray(spots) < 0
        return float(buried.mean()), spots[buried]

    @pointwise
    def closest(self, x: Array) -> Closest:
        """Return the nearest wall points, with normals and faces; see `Domain.closest`."""
        gap, triangle = self._tree.nearest(x)
        normal = self._normals.take(triangle, axis=0)
        return Closest(np.asfortranarray(x - gap), np.asfortranarray(normal), 0 * triangle)

    @cached_property
    def _far_field(self) -> FarField:
        return FarField(self.distance, self._lo_hi)

    def _bound(self, x: Array) -> Array:
        return self._far_field(x)

    @cached_property
    def _detail(self) -> float:
        # The girth of a wire or a bore is a few of its facets' short edges.
        edges = norm(
            self._vertices[self._triangles] - self._vertices[self._triangles[:, [1, 2, 0]]]
        )
        thinnest = float(np.min(self._lo_hi[1] - self._lo_hi[0]))
        return float(np.clip(4 * np.quantile(edges, 0.01), 1e-3 * thinnest, thinnest))

    @property
    def _cost(self) -> float:
        return float(15 * len(self._triangles) ** 0.25)

    @cached_property
    def _surfaces(self) -> Surfaces:
        return Surfaces.planes(self._vertices[self._triangles[:, 0]], self._normals)

    def _is_behind(self, surfaces: Surfaces, row: int) -> bool:
        return bool(surfaces.height(row, self._vertices).max() <= probe_length(self) / 4)

    def _distance_to(self, patches: Array) -> Distance:
        if not patches.any():
            return nowhere
        tree = Tree(self._vertices, self._triangles[patches])
        return lambda x: norm(tree.nearest(x)[0])

    @cached_property
    def _clearance(self) -> float:
        return max(_CLEARANCE * self._diagonal, 4 * self._roundoff)

    @property
    def _ray_cost(self) -> float:
        return 30

    def _rough(self, slack: float) -> Distance:
        return self._far_field.rough(slack) or self._bound

    @cached_property
    def _planes(self) -> Array:
        """Each triangle's normal, and the height of its plane over the tree's centre: (m, 4)."""
        corner = self._vertices[self._triangles[:, 0]] - self._tree.center
        return np.column_stack([self._normals, dot(corner, self._normals)])

    def _cross(self, x: Array, jump: Array) -> Crossing:
        # Only the triangle is taken from float32; the distance is to its plane, in float64.
        triangle = self._tree.quick_hit(x, jump)
        plane = self._planes.take(triangle, axis=0)
        approach = dot(jump, plane[:, :3])
        height = plane[:, 3] - dot(x - self._tree.center, plane[:, :3])
        met = (triangle >= 0) & (approach != 0)
        share = np.divide(height, approach, where=met, out=np.full(len(x), np.inf))
        return Crossing(met & (approach > 0), np.maximum(share, 0), np.maximum(triangle, 0))

    @cached_property
    def _patch_faces(self) -> Array:
        return np.zeros(len(self._triangles), np.intp)

    def _smooth_with(self, patch: int) -> Array:
        ends = np.sort(self._triangles[:, [[0, 1], [1, 2], [2, 0]]].astype(np.int64), axis=2)
        edge = (ends[..., 0] * len(self._vertices) + ends[..., 1]).ravel()
        order = np.argsort(edge, kind="stable")
        shared = np.flatnonzero(np.diff(edge[order]) == 0)
        return smooth_group(self._normals, order[shared] // 3, order[shared + 1] // 3, patch)

    @property
    def _whole_patches(self) -> bool:
        return True
