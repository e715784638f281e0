"""The solid within a clean, closed and outward-facing set of triangles."""

from functools import cached_property

import numpy as np

from heatwalk.geometry.contract import Closest, Geometry, nowhere
from heatwalk.geometry.facets.sheets import Sheet
from heatwalk.geometry.folds import SMOOTH_COSINE, smooth_group
from heatwalk.geometry.grid import FarField
from heatwalk.geometry.rays import Crossing, Distance
from heatwalk.geometry.shapes.mesh.tree import Tree, TreeFinder
from heatwalk.geometry.surfaces import Surfaces
from heatwalk.support.arrays import TINY, Array, dot, norm, pick, power, scattered, turned

# A ray's start is rounded to float32, which moves it by up to a tenth of this share of the size.
_CLEARANCE = 4e-7
_SLIVER = 1e-7  # height over length: float32 corners give such a triangle no normal
_GENTLE = 0.8  # A corner is gentle if each normal there has this cosine with their sum.
_SURE_IF_GENTLE, _SURE_IF_SHARP = 0.3, 1 - 1e-9  # see `Skin._sure`
_MOST_SAMPLES, _SAMPLES_PER_TRIANGLE = 4000, 50  # that look for buried surface
# The girth of a wire or a bore is about 4 of its facets' short edges; those are the shortest 1%.
_EDGES_PER_DETAIL, _SHORT_EDGES, _LEAST_DETAIL = 4, 0.01, 1e-3
_UNEVEN = 1.5  # A triangle may be this much wider than the next, on one curved face.
_LEAST_COSINE = 0.3  # A sharp corner is pushed out by no more than its depth over this.
# Speed only, in steps in a box: a distance over the fourth root of the triangles, and a ray.
_COST, _RAY_COST = 15, 30
# Speed only. Long steps do with a coarser grid of distances, which is quicker to fill.
_COARSE_CELLS, _OF_SLACK = 1 << 13, 0.3


def area_vectors(vertices: Array, triangles: Array) -> Array:
    """Return each triangle's normal, scaled to twice its area."""
    a, b, c = (vertices[triangles[:, i]] for i in range(3))
    return np.cross(b - a, c - a)


def areas_of(vertices: Array, triangles: Array) -> Array:
    """Return each triangle's area."""
    return norm(area_vectors(vertices, triangles)) / 2


def enclosed_volume(vertices: Array, triangles: Array) -> float:
    """Return the volume within a closed surface; it is negative if that faces inward."""
    corner = vertices[triangles[:, 0]] - vertices[triangles[0, 0]]
    return float(dot(corner, area_vectors(vertices, triangles)).sum() / 6)


def is_sliver(vertices: Array, triangles: Array) -> Array:
    """Tell which triangles are too thin to have a normal."""
    longest = np.max(
        [norm(vertices[triangles[:, i]] - vertices[triangles[:, i - 1]]) for i in range(3)], axis=0
    )
    thin: Array = norm(area_vectors(vertices, triangles)) <= _SLIVER * longest**2
    return thin


class Skin(Geometry):
    """Takes the mesh on trust; `Mesh` checks and repairs it first."""

    finder = TreeFinder

    def __init__(self, vertices: Array, triangles: Array) -> None:
        solid = triangles[~is_sliver(vertices, triangles)]
        used, renumbered = np.unique(solid, return_inverse=True)
        self.vertices = vertices[used]
        self.triangles = renumbered.reshape(-1, 3).astype(np.int32)
        super().__init__((self.vertices.min(axis=0), self.vertices.max(axis=0)))

    @cached_property
    def _tree(self) -> Tree:
        return Tree(self.vertices, self.triangles)

    @cached_property
    def _normals(self) -> Array:
        area = area_vectors(self.vertices, self.triangles)
        normals: Array = area / norm(area)[:, None]
        return normals

    @cached_property
    def _sure(self) -> Array:
        """The cosine to a triangle's normal above which that normal tells the side of a point.

        Amid gentle folds it always does. At a sharp one, only straight above the triangle.
        """
        total = np.zeros_like(self.vertices)
        np.add.at(total, self.triangles, self._normals[:, None])
        askew = dot(total[self.triangles], self._normals[:, None])
        sharp = np.zeros(len(total), bool)
        sharp[self.triangles[askew <= _GENTLE * norm(total)[self.triangles]]] = True
        return np.where(sharp[self.triangles].any(axis=1), _SURE_IF_SHARP, _SURE_IF_GENTLE)

    def distance(self, x: Array) -> Array:
        gap, triangle = self._tree.nearest(x)
        distance, side = norm(gap), dot(gap, self._normals.take(triangle, axis=0))
        doubt = np.flatnonzero(np.abs(side) < self._sure.take(triangle) * distance - self.roundoff)
        if len(doubt):
            side[doubt] = self._side_by_ray(pick(x, doubt))
        signed: Array = np.copysign(distance, side)
        return signed

    def _side_by_ray(self, x: Array) -> Array:
        """Return numbers that are negative where a ray first meets the wall from within."""
        direction = scattered(1, 3)[0]
        hit = self._tree.first_hit(x, direction)
        return np.where(hit < 0, 1, -dot(self._normals[hit], direction))

    def buried(self) -> tuple[float, Array]:
        """Return the sampled share of the surface that lies within the body, and those samples."""
        rng, size = (
            np.random.default_rng(0),
            min(_MOST_SAMPLES, _SAMPLES_PER_TRIANGLE * len(self.triangles)),
        )
        area = norm(area_vectors(self.vertices, self.triangles))
        which = rng.choice(len(area), size, p=area / area.sum())
        weights = rng.dirichlet([1, 1, 1], size)[..., None]
        spots = (weights * self.vertices[self.triangles[which]]).sum(axis=1)
        spots += self.probe_length * self._normals[which]
        buried = self._side_by_ray(spots) < 0
        return float(buried.mean()), spots[buried]

    def nearest(self, x: Array) -> Closest:
        gap, triangle = self._tree.nearest(x)
        normal = self._normals.take(triangle, axis=0)
        return Closest(np.asfortranarray(x - gap), np.asfortranarray(normal), 0 * triangle)

    @cached_property
    def _far_field(self) -> FarField:
        return FarField(self.distance, self.box)

    def bound(self, x: Array) -> Array:
        return self._far_field(x)

    @cached_property
    def detail(self) -> float:
        edges = norm(self.vertices[self.triangles] - self.vertices[self.triangles[:, [1, 2, 0]]])
        thinnest = float(np.min(self.box[1] - self.box[0]))
        girth = _EDGES_PER_DETAIL * np.quantile(edges, _SHORT_EDGES)
        return float(np.clip(girth, _LEAST_DETAIL * thinnest, thinnest))

    @cached_property
    def sheets(self) -> list[Sheet]:
        return [Sheet(self.vertices[self.triangles])]

    @property
    def cost(self) -> float:
        return float(_COST * len(self.triangles) ** 0.25)

    @cached_property
    def surfaces(self) -> Surfaces:
        return Surfaces.planes(self.vertices[self.triangles[:, 0]], self._normals)

    def is_behind(self, surfaces: Surfaces, row: int) -> bool:
        return bool(surfaces.height(row, self.vertices).max() <= self.touching)

    def distance_to_patches(self, patches: Array) -> Distance:
        if not patches.any():
            return nowhere
        tree = Tree(self.vertices, self.triangles[patches])
        return lambda x: norm(tree.nearest(x)[0])

    def own_clearance(self) -> float:
        return _CLEARANCE * self.diagonal

    @property
    def ray_cost(self) -> float:
        return _RAY_COST

    def contains(self, x: Array) -> Array:
        return self.cross(x, np.broadcast_to(self.diagonal * scattered(1, 3), x.shape)).inside

    def stretched(self, shape: Array) -> Distance:
        matrix = power(shape, -1 / 2)
        image = Skin(self.vertices @ matrix, self.triangles)
        return lambda x: image.bound(turned(matrix, x))

    def rough(self, slack: float) -> Distance:
        coarse = self._coarse_field.rough(_OF_SLACK * slack)
        return coarse or self._far_field.rough(slack) or self.bound

    @cached_property
    def _coarse_field(self) -> FarField:
        return FarField(self.distance, self.box, _COARSE_CELLS)

    @cached_property
    def _planes(self) -> Array:
        """Each triangle's normal, and the height of its plane over the tree's centre: (m, 4)."""
        corner = self.vertices[self.triangles[:, 0]] - self._tree.center
        return np.column_stack([self._normals, dot(corner, self._normals)])

    def cross(self, x: Array, jump: Array) -> Crossing:
        # Only the triangle is taken from float32; the distance is to its plane, in float64.
        triangle = self._tree.quick_hit(x, jump)
        plane = self._planes.take(triangle, axis=0)
        approach = dot(jump, plane[:, :3])
        height = plane[:, 3] - dot(x - self._tree.center, plane[:, :3])
        met = (triangle >= 0) & (approach != 0)
        share = np.divide(height, approach, where=met, out=np.full(len(x), np.inf))
        return Crossing(met & (approach > 0), np.maximum(share, 0), np.maximum(triangle, 0))

    @cached_property
    def patch_faces(self) -> Array:
        return np.zeros(len(self.triangles), np.intp)

    @property
    def _across_edges(self) -> tuple[Array, Array]:
        """The pairs of sides that share an edge, each as 3 × its triangle + its first corner."""
        ends = np.sort(self.triangles[:, [[0, 1], [1, 2], [2, 0]]].astype(np.int64), axis=2)
        edge = (ends[..., 0] * len(self.vertices) + ends[..., 1]).ravel()
        order = np.argsort(edge, kind="stable")
        shared = np.flatnonzero(np.diff(edge[order]) == 0)
        return order[shared], order[shared + 1]

    def smooth_with(self, patch: int) -> Array:
        one, other = self._across_edges
        return smooth_group(self._normals, one // 3, other // 3, patch)

    @cached_property
    def sags(self) -> Array:
        """A chord of width w, between folds of the angle θ, hangs by wθ/8."""
        sides, corners = np.array(self._across_edges), self.vertices[self.triangles]
        longest = norm(np.roll(corners, -1, axis=1) - corners).max(axis=1)
        width = (2 * areas_of(self.vertices, self.triangles) / longest)[sides // 3]
        cosine = dot(*self._normals[sides // 3])
        angle = np.arccos(np.minimum(cosine, 1)) * (cosine > SMOOTH_COSINE)
        sags = np.zeros(len(self.triangles))
        np.maximum.at(sags, sides.ravel() // 3, np.tile(_UNEVEN * width.min(axis=0) * angle / 8, 2))
        return sags

    def with_depths(self, depth: Array) -> "Skin":
        """Each corner moves along the mean normal of its moved triangles, as far as any needs."""
        corners, normals = self.triangles[depth != 0], self._normals[depth != 0, None]
        way, length = np.zeros_like(self.vertices), np.zeros(len(self.vertices))
        np.add.at(way, corners, normals * np.sign(depth[depth != 0, None, None]))
        way /= norm(way)[:, None] + TINY
        cosine = np.maximum(np.abs(dot(way[corners], normals)), _LEAST_COSINE)
        np.maximum.at(length, corners.ravel(), (np.abs(depth[depth != 0, None]) / cosine).ravel())
        return Skin(self.vertices + way * length[:, None], self.triangles)

    @property
    def whole_patches(self) -> bool:
        return True
