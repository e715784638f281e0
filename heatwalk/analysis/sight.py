"""What an eye far away sees of a wall, by one parallel ray for each pixel."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from heatwalk.geometry.contract import Geometry
from heatwalk.geometry.folds import SMOOTH_COSINE
from heatwalk.geometry.wall.partition import Partition
from heatwalk.support.arrays import TINY, Array, dot, norm, pick
from heatwalk.support.checks import count, number
from heatwalk.support.machine import check_memory

_AT_ONCE = 1 << 15  # rays; speed only
_BYTES_PER_PIXEL = 250.0
_AROUND = 1e-3  # of the size: rays begin so far before the shape's box
_RIM = 6  # empty pixels around a shape, for its outline
_ASKEW = 0.37, 0.21  # of a pixel: rays are shifted off the edges of a shape that is seen squarely
_LEAST_STEP = 0.05  # of a pixel: a lower step in a wall gets no line
_IN_SIGHT = 1e-4  # of the size: what lies no further behind the wall that a ray meets is seen


class View(NamedTuple):
    """Where the eye is, in degrees, as in matplotlib: above the plane of x and y, and around z."""

    elev: float
    azim: float

    @classmethod
    def checked(cls, elev: object, azim: object) -> "View":
        """Return the view from a user's angles."""
        return cls(number(elev, "elev"), number(azim, "azim"))

    @property
    def axes(self) -> Array:
        """The (3, 3) rows that point to the right, upward, and to the eye."""
        elev, azim = map(math.radians, self)
        right = np.array([-math.sin(azim), math.cos(azim), 0])
        eye = np.r_[math.cos(elev) * np.array([math.cos(azim), math.sin(azim)]), math.sin(elev)]
        return np.array([right, np.cross(eye, right), eye])

    def project(self, x: Array) -> Array:
        """Return the places in the picture, (..., 2), of (..., 3) points."""
        return dot(x[..., None, :], self.axes[:2])

    def shows(self, body: Geometry, point: Array) -> bool:
        """Tell whether nothing hides a point of the wall."""
        way = 2 * body.diagonal * self.axes[2:]
        share = body.cross(point + way, -way).share[0]
        return bool(share > 1 - _IN_SIGHT / 2)


class Sight(NamedTuple):
    """A wall as it is seen. The rows of the picture run upward, and lengths are the shape's."""

    view: View
    corner: Array  # (2,): the lower left one of the picture
    pixel: float
    seen: Array  # (rows, columns): where there is wall; the rest is for those pixels
    point: Array  # (n, 3)
    normal: Array  # (n, 3)
    patch: Array  # (n,)
    face: Array  # (n,)

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """The left, right, bottom and top of the picture."""
        far = self.corner + self.pixel * np.array(self.seen.shape[::-1])
        return self.corner[0], far[0], self.corner[1], far[1]

    def image(self, values: Array, empty: float) -> Array:
        """Return the picture of (n, ...) values, one for each pixel that shows wall."""
        image = np.full(self.seen.shape + values.shape[1:], empty, values.dtype)
        image[self.seen] = values
        return image

    def edges(self, zone: Array | None = None) -> Array:
        """Return the pixels to both sides of silhouettes, folds, steps and the borders of zones."""
        index, edges = self.image(np.arange(len(self.face)), -1), np.zeros_like(self.seen)
        for own, marks in ((index, edges), (index.T, edges.T)):
            one, other = own[:-1], own[1:]
            parted, both = (one < 0) != (other < 0), (one >= 0) & (other >= 0)
            one, other = one[both], other[both]
            is_border = False if zone is None else zone[one] != zone[other]
            parted[both] = self._is_broken(one, other) | is_border
            marks[:-1] |= parted
            marks[1:] |= parted
        return edges

    def _is_broken(self, one: Array, other: Array) -> Array:
        """Tell between which pairs of pixels the wall is not smooth."""
        a, b = pick(self.normal, one), pick(self.normal, other)
        chord = pick(self.point, other) - pick(self.point, one)
        # A chord of smooth wall leaves the mean of its ends' planes by less than the wall turns.
        step = np.abs(dot(chord, a + b)) - norm(chord) * norm(a - b)
        return np.asarray((dot(a, b) < SMOOTH_COSINE) | (step / 2 > _LEAST_STEP * self.pixel))


def look(body: Geometry, view: View, resolution: int) -> Sight:
    """Return what is seen of a shape, with `resolution` pixels along the picture of its box."""
    check_memory(
        count(resolution, "resolution") ** 2 * _BYTES_PER_PIXEL, "this picture", "lower resolution"
    )
    outline = view.project(np.array(list(itertools.product(*np.transpose(body.box)))))
    spans = np.ptp(outline, axis=0)
    pixel = float(spans.max() / resolution)
    corner = outline.min(axis=0) - pixel * (_RIM + np.array(_ASKEW))
    columns, rows = np.ceil(spans / pixel).astype(int) + 2 * _RIM + 1
    found = []
    for first in range(0, rows * columns, _AT_ONCE):
        index = np.arange(first, min(first + _AT_ONCE, rows * columns))
        place = corner[:, None] + pixel * (np.array([index % columns, index // columns]) + 0.5)
        if hits := _cast(body, view, place):
            found.append((index[hits[0]], *hits[1:]))
    if not found:
        raise ValueError(
            f"no pixel shows the shape at resolution={resolution}, as it fills too little of its "
            "bounds; raise resolution, or turn the view by elev and azim"
        )
    index, point, normal, patch, face = map(np.concatenate, zip(*found, strict=True))
    place = np.array([index % columns, index // columns])
    first = np.maximum(place.min(axis=1) - _RIM, 0)
    seen = np.zeros((place.max(axis=1) + _RIM + 1 - first)[::-1], bool)
    seen[place[1] - first[1], place[0] - first[0]] = True
    point, normal = np.asfortranarray(point), np.asfortranarray(normal)
    return Sight(view, corner + pixel * first, pixel, seen, point, normal, patch, face)


def _cast(body: Geometry, view: View, place: Array) -> tuple[Array, ...]:
    """Return which of (2, n) places show wall, with its points, normals, patches and faces."""
    right, up, eye = view.axes[:, :, None]
    start = right * place[0] + up * place[1]
    # Only the part of a ray within the box is cast.
    box = np.array(body.box) + _AROUND * body.diagonal * np.array([[-1], [1]])
    with np.errstate(over="ignore"):
        low, high = (box[:, :, None] - start) / np.where(eye == 0, TINY, eye)
    near, far = np.maximum(low, high).min(axis=0), np.minimum(low, high).max(axis=0)
    ray = np.flatnonzero(near > far)
    if len(ray) == 0:
        return ()
    x, jump = (start.take(ray, axis=1) + eye * near[ray]).T, (eye * (far - near)[ray]).T
    _, share, patch = body.cross(x, jump)
    met = np.flatnonzero(share <= 1)
    if len(met) == 0:
        return ()
    point = pick(x, met) + share[met, None] * pick(jump, met)
    normal, face = body.touch(point, patch[met])
    return ray[met], point, normal, patch[met], face


def just_inside(partition: Partition, point: Array, normal: Array) -> tuple[Array, Array]:
    """Return points just behind (n, d) points of a wall, and their zones."""
    x = np.asfortranarray(point - 2 * partition.hop * normal)
    return x, partition.zone_at(x)
