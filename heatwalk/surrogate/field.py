"""The surrogate's temperature, as walkers read it: a quadratic in each element."""

from typing import NamedTuple

import numpy as np

from heatwalk.engine.control import Taylor
from heatwalk.physics.laws import Law, Linearised
from heatwalk.support.arrays import Array, dot
from heatwalk.surrogate.space import Space, multilinear

_RIDGE = 1e-3  # Where an element has no neighbour along an axis, its curvature there is zero.


class Irradiation(NamedTuple):
    """The power per area that falls on the walls of some elements; linear between some times."""

    column: Array  # (elements,): −1 for one that has none
    knots: Array  # (k,)
    power: Array  # (k, columns)


class Field:
    """A `level`, plus some shapes that each follow a course in time. It is a `Control`.

    Parameters
    ----------
    shapes : ndarray, shape (unknowns, r)
    knots : ndarray, shape (k,)
        Sorted times, between which the courses are linear. The last may be infinite.
    courses : ndarray, shape (k, r)
    scales : ndarray
        For each voxel, the length over which the field errs there.

    Attributes
    ----------
    values : ndarray, shape (elements, r)
        Of the shapes, at the elements' centres.
    slopes : ndarray, shape (elements, d + d², r)
        Their gradients and their Hessians.
    irradiation : Irradiation or None
        Where faces radiate to one another.
    """

    def __init__(
        self, space: Space, level: float, shapes: Array, knots: Array, courses: Array, scales: Array
    ) -> None:
        self.space, self.level, self.scales = space, level, scales
        self.knots, self.courses = knots, courses
        self.irradiation: Irradiation | None = None
        gradient, hessian = recover(space, shapes)
        # A multilinear function is a chord, from which the quadratic hangs down.
        hang = (space.center - space.low) * (space.low + space.sides - space.center) / 2
        self.values = space.at_centers @ shapes - np.einsum("iier,ie->er", hessian, hang)
        slopes = np.concatenate([gradient, hessian.reshape(-1, *gradient.shape[1:])])
        self.slopes = slopes.swapaxes(0, 1).copy()

    def courses_at(self, t: Array) -> Array:
        """Return the (n, r) courses at some times."""
        if len(self.knots) == 1:
            return np.broadcast_to(self.courses, (len(t), self.courses.shape[1]))
        before, after, share = _between(self.knots, t)
        start = self.courses.take(before, axis=0)
        return np.asarray(start + share[:, None] * (self.courses.take(after, axis=0) - start))

    def at(self, t: Array, x: Array, zone: Array | int | None = None) -> Array:
        """Return the temperatures at (n,) times and (n, d) points."""
        zone = self.space.equation.zone_at(x) if zone is None else zone
        return self.taylor(t, x.T, zone).value

    def inflow(self, law: Law, t: Array, x: Array, zone: Array | int) -> Linearised:
        """Return a wall's law, linearised about the field at (n, d) points and (n,) times."""
        u = self.at(t, x, zone)
        glow = self.irradiation_of(t, self.space.element_at(x.T, zone), law, u)
        return Linearised(*law.inflow(t, x, u, glow), u)

    def irradiation_of(self, t: Array, element: Array, law: Law, u: Array) -> Array | None:
        """Return what falls on walls of the temperatures u; None if they see the surroundings."""
        if not (self.irradiation and law.emitter and law.emitter.exchanges):
            return None
        column, knots, power = self.irradiation
        column, (before, after, share) = column.take(element), _between(knots, t)
        found = (1 - share) * power[before, column] + share * power[after, column]
        return np.where(column >= 0, found, law.emitter.black(u))

    def taylor(self, t: Array, x: Array, zone: Array | int) -> Taylor:
        """Return the field around (d, n) points of some zones, at (n,) times."""
        element, dim = self.space.element_at(x, zone), len(x)
        value, slopes = self.values.take(element, axis=0), self.slopes.take(element, axis=0)
        if len(self.knots) == 1:
            value, slopes = value[:, 0], slopes[..., 0].T.copy()
        else:
            courses = self.courses_at(t)
            value = dot(value, courses)
            slopes = np.einsum("ncr,nr->nc", slopes, courses).T.copy()
        center = Taylor(value + self.level, slopes[:dim], slopes[dim:].reshape(dim, dim, -1))
        return center.moved(x - self.space.center.take(element, axis=1))

    def scale(self, x: Array) -> Array:
        """Return the lengths over which the field errs, at (d, n) points."""
        return self.scales.take(self.space.grid.near_voxel(x), mode="clip")

    def shapes_at(self, x: Array, anchor: Array, zone: Array | None = None) -> Array:
        """Return the (n, r) values of the shapes at (n, d) points, in the anchors' elements."""
        zone = self.space.equation.zone_at(anchor) if zone is None else zone
        element = self.space.element_at(anchor.T, zone)
        offset = x - self.space.center.T[element]
        squares = (offset[:, :, None] * offset[:, None]).reshape(-1, x.shape[1] ** 2)
        terms = np.einsum("nc,ncr->nr", np.c_[offset, squares / 2], self.slopes[element])
        return np.asarray(self.values[element] + terms)


def _between(knots: Array, t: Array) -> tuple[Array, Array, Array]:
    """Return the knots around some times, and the shares of the way from one to the other."""
    after = np.clip(np.searchsorted(knots, t), min(1, len(knots) - 1), len(knots) - 1)
    before = np.maximum(after - 1, 0)
    early, late = knots.take(before), knots.take(after)
    share, some = np.ones(len(t)), t < late
    np.subtract(t, early, where=some, out=share)
    np.divide(share, np.subtract(late, early, where=some, out=np.ones(len(t))), out=share)
    return before, after, share


def gradients(space: Space, values: Array) -> Array:
    """Return the gradients (d, elements, k) of (unknowns, k) values, at the elements' centres."""
    local = (space.center - space.low) / space.sides
    slopes = [multilinear(local, axis) / side[:, None] for axis, side in enumerate(space.sides)]
    return np.asarray(np.einsum("iec,eck->iek", slopes, values[space.unknowns]))


def recover(space: Space, values: Array) -> tuple[Array, Array]:
    """Return gradients (d, elements, k) and Hessians (d, d, elements, k) of (unknowns, k) values.

    A multilinear function has its best gradient in the middle of an element. The Hessian is fitted
    to how that changes towards the neighbours.
    """
    from scipy.sparse import csr_matrix

    dim, count = space.center.shape
    gradient = gradients(space, values)
    own, other = np.concatenate([space.neighbours, space.neighbours[::-1]], axis=1)
    way = (space.center[:, other] - space.center[:, own]).T
    # Slivers of cells have poor gradients, and count for little.
    weight = (space.volume / np.prod(space.sides, axis=0))[other] / dot(way, way)
    moments = np.zeros((count, dim, dim))
    np.add.at(moments, own, weight[:, None, None] * way[:, :, None] * way[:, None])
    inverse = np.linalg.inv(moments + _RIDGE * np.eye(dim))
    pull = np.einsum("pij,pj->ip", inverse[own], way) * weight
    hessian = np.empty((dim, *gradient.shape))
    for axis in range(dim):
        entries = np.r_[pull[axis], -pull[axis]], (np.r_[own, own], np.r_[other, own])
        difference = csr_matrix(entries, shape=(count, count))
        hessian[axis] = [difference @ component for component in gradient]
    return gradient, (hessian + hessian.swapaxes(0, 1)) / 2
