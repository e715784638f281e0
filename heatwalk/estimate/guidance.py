"""A surrogate at work for one request: what it says itself, and how its residual is carried."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from heatwalk.estimate.request import Request
from heatwalk.geometry.wall.quadrature import REPLICAS, standard_error
from heatwalk.physics.quantities import Average, HeatFlow
from heatwalk.support.arrays import TINY, Array, norm
from heatwalk.surrogate.build import surrogate_of
from heatwalk.surrogate.dual import Dual
from heatwalk.surrogate.importance import Importance
from heatwalk.surrogate.rays import Rays

SHARE = 0.25  # of the problem's lengths, that the differences of a functional span at first
_OF_TOLERANCE = 0.2  # may be the error of the points that stand for a face or a body
_UNREAD, _ROUNDOFF = 0.25, 1e-10  # of the range of the data that was read; and of its size
_MOST_DENSE = 16  # times the usual points


class Correction(NamedTuple):
    """What a worker needs for residual samples."""

    dual: Dual
    importance: Importance
    width: int
    rays: Rays | None  # where faces radiate to one another

    def as_tallies(self, totals: Array) -> Array:
        """Return sums (groups, times, width · outputs), each in the shape of a tally."""
        groups, times, _ = totals.shape
        by_time = totals.reshape(groups, times, self.width, -1)
        return by_time.swapaxes(1, 2).reshape(groups, self.width, -1)


class Guidance:
    """Builds a surrogate of the given level for a request.

    `allowed` gives the half-widths that are asked for around some means, if any are.

    Attributes
    ----------
    request : Request
        With walks of its own for each time, as a guide serves one time only.
    surrogate : Surrogate
    scale : ndarray, in the shape of a tally
        The range of the temperatures up to each time, or the size of another quantity.
    """

    def __init__(self, request: Request, level: int, allowed: Callable[[Array], Array]) -> None:
        self.request, self._allowed = request.unshared, allowed
        self.surrogate = surrogate_of(request.equation, request.times, level)
        if request.equation.boundary.has_laws:
            self.request = self.request.about(self.surrogate.field)
        self._sums: dict[tuple[float, float], Array] = {}
        sums = self._with_known()
        room = _OF_TOLERANCE * allowed(sums.mean(axis=-1))
        excess = np.max(standard_error(sums) / np.where(room > 0, room, np.inf), initial=0)
        if excess > 1 and isinstance(request.quantity, Average | HeatFlow):
            # The error of evenly spread points falls almost as fast as their number grows.
            self.request, self._sums = self.request.denser(int(min(4 * excess, _MOST_DENSE))), {}
        self._rough = sums.mean(axis=-1)
        scale = self.surrogate.ranges(request.times)[:, None]
        if not request.functional.is_temperature:
            scale = np.abs(self._rough).max(axis=1, keepdims=True)
        self._scale = scale + 0 * self._rough
        self.scale = self.request.as_tally(self._scale)

    def rough(self) -> Array:
        """Return what the surrogate alone says, of shape (times, width · outputs)."""
        return np.asarray(self._rough)

    def misses_data(self) -> bool:
        """Tell whether any data reaches well beyond what the surrogate has read of it."""
        equation, search = self.request.equation, self.request.search
        read = self.surrogate.system.read
        everywhere = [(data, None) for _, data in [*equation.sources, *equation.initials]]
        on_faces = [(data, f) for each, f in equation.boundary.with_faces() for data in each.data]
        for data, faces in [*everywhere, *on_faces]:
            if data.constant is None and data in read:
                (low, high), found = read[data], search.extent(data, faces)
                # A formula may be even on its face but for round-off.
                sizes = np.abs([low, high, *search.bound(data)])
                slack = _UNREAD * (high - low) + _ROUNDOFF * sizes[np.isfinite(sizes)].max()
                if found and max(found.high - high, low - found.low) > slack:
                    return True
        return False

    def _with_known(self) -> Array:
        request = self.request
        sums = np.array([self.by_replica(t, SHARE) for t in request.times])
        sums[:, : request.outputs] += request.known
        return sums

    def by_replica(self, t: float, share: float) -> Array:
        """Return the sums of the functional's stencil over the field, of shape (rows, replicas)."""
        from scipy.sparse import csr_matrix

        request, field = self.request, self.surrogate.field
        key = (
            t if request.equation.has_timed_paths else 0,
            share * bool(request.functional.order),
        )
        if key not in self._sums:
            point, anchor, weight, row, replica = request.functional.stencil(
                request.equation, t, share
            )
            shape = request.functional.width * request.outputs * REPLICAS, len(weight)
            entries = REPLICAS * weight, (row * REPLICAS + replica, np.arange(len(weight)))
            shapes = np.c_[field.shapes_at(point, anchor), np.ones(len(weight))]
            self._sums[key] = csr_matrix(entries, shape=shape) @ shapes
        courses = np.append(field.courses_at(np.array([t])), field.level)
        return np.reshape(self._sums[key] @ courses, (-1, REPLICAS))

    def _reader(self) -> Any:
        """Return the sparse matrix from the surrogate's unknowns to the outputs."""
        from scipy.sparse import csr_matrix

        request, space, functional = self.request, self.surrogate.space, self.request.functional
        point, anchor, weight, row, _ = functional.stencil(
            request.equation, request.times[-1], SHARE
        )
        sampler = space.sampler(point, space.element_at(anchor.T, request.equation.zone_at(anchor)))
        shape = functional.width * request.outputs, len(weight)
        reader = (
            csr_matrix((weight, (row, np.arange(len(weight)))), shape=shape) @ sampler
        ).tolil()
        # A grid cannot follow a difference just under a fixed face, but it knows the flow itself.
        for output, faces in functional.fixed_faces.items():
            reader[output] = self.surrogate.system.flow_through(faces)
        return reader.tocsr()

    @cached_property
    def correction(self) -> Correction:
        """The dual, and where it calls for residual samples."""
        dual = Dual(self.surrogate, self._reader(), self.request.times)
        allowed = self._allowed(self._rough)
        # Each entry counts by how finely it is asked for.
        width = (
            np.maximum(allowed, _OF_TOLERANCE * allowed.mean()) if allowed.any() else self._scale
        )
        weight = (width.max() + TINY) / (width + width.max() * np.finfo(np.float32).eps + TINY)
        weight = weight * (self.request.times > 0)[:, None]
        of_output = norm(weight.T) if len(dual.leading) == weight.shape[1] else np.ones(1)
        importance = Importance(self.surrogate, dual, norm(weight), of_output)
        exchanges = self.request.equation.boundary.absorptivity.any()
        rays = Rays(self.surrogate.field) if exchanges else None
        return Correction(dual, importance, self.request.functional.width, rays)
