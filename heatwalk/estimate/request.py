"""The points and times that are asked for: checked, laid out as starts, and put back in shape."""

import copy
import math
from functools import cached_property

import numpy as np

from heatwalk.engine.scene import Plan, Scene
from heatwalk.engine.starts import check_times, prepare
from heatwalk.engine.steppers import stepper_for
from heatwalk.engine.vetting import check_points
from heatwalk.engine.wall_step import WallSteps
from heatwalk.physics.equation import NEEDS_INITIAL, Equation
from heatwalk.probing.cover import find_on_faces
from heatwalk.probing.extremes import Search
from heatwalk.support.arrays import Array
from heatwalk.support.checks import points
from heatwalk.work.machine import check_memory

_BYTES_PER_RESULT, _BYTES_PER_COORDINATE = 160.0, 48  # at the peak, with all tallies and copies


class Request:
    """Turns `x` and `t` into starts. Tallies have the shape (columns, starts).

    Where the times share their walks there is a column for each time and a start for each point.
    Otherwise there is one column, and a start for each time and point.
    """

    def __init__(
        self, equation: Equation, x: object, t: object, rule: object, outside: str
    ) -> None:
        self.equation, self.t = equation, check_times(t).copy()
        geometry, boundary = equation.geometry, equation.boundary
        many = math.prod(points(x, "x", equation.dim).shape[:-1])
        check_memory(
            many * (self.t.size * _BYTES_PER_RESULT + equation.dim * _BYTES_PER_COORDINATE),
            f"results at {many:,} points and {self.t.size:,} times",
            "use a coarser grid, or solve for a part of the points at a time",
        )
        self.times, self.order = np.unique(self.t.ravel(), return_inverse=True)
        self.stepper = stepper_for(rule, equation, self.times)
        if np.isfinite(self.times).any() and equation.initial is None:
            raise ValueError(NEEDS_INITIAL)
        given, self.inside, depth = check_points(geometry, x, outside)
        self.x = given.copy()
        # An h that changes with time would give each time its own weights.
        shared = self.stepper.lands and len(self.times) > 1 and not boundary.is_timed("h")
        flat = given.reshape(-1, equation.dim)[self.inside]
        self.search = Search(geometry, flat, self.times, hard=boundary.bounces)
        _check_faces(equation, self.search)
        self.scene, self.wall_steps = Scene(equation), None
        if len(self.times) and boundary.bounces:
            self.wall_steps = WallSteps(equation, self.search, self.times, self.stepper.wall_step)
            self.scene = Scene(equation, self.wall_steps.fences)
        self.points, self.depth = flat, depth
        self._lay_out(shared)

    def _lay_out(self, shared: bool) -> None:
        self.shared, self.columns = shared, len(self.times) if shared else 1
        self.starts = prepare(
            self.scene, self.stepper, self.points, self.depth, self.times, shared=shared
        )
        self.size = len(self.starts.t)

    @cached_property
    def unshared(self) -> "Request":
        """The same request, with walks of its own for each time."""
        if not self.shared:
            return self
        other = copy.copy(self)
        other._lay_out(shared=False)
        return other

    def plan(self, n: float, stride: float = 1.0) -> Plan:
        """Return how to walk for estimates of n walks, at `stride` times the usual wall step."""
        wall_step = self.wall_steps.for_walks(n).times(stride) if self.wall_steps else None
        return Plan(self.stepper, self.times if self.shared else None, wall_step)

    @property
    def inner_length(self) -> float:
        """The `length` of a start that is far from all fixed walls."""
        detail = (self.scene.fences.fixed or self.equation.geometry).detail
        return min(detail, self.equation.transport_length)

    def time_of_each(self) -> Array:
        """Return the time of each entry of a tally."""
        wanted = self.times[:, None] if self.shared else self.starts.t
        return np.broadcast_to(wanted, (self.columns, self.size))

    def arrange(self, tally: Array, outside: float) -> Array:
        """Return a tally in the shape `t.shape + x.shape[:-1]`."""
        tally = np.broadcast_to(tally, (self.columns, self.size))
        whole = np.full((len(self.times), math.prod(self.x.shape[:-1])), outside, tally.dtype)
        whole[:, self.inside] = tally.reshape(len(self.times), len(self.inside))
        shaped: Array = whole[self.order].reshape(self.t.shape + self.x.shape[:-1])[()]
        return shaped


def _check_faces(equation: Equation, search: Search) -> None:
    """Refuse a condition for a face that is nowhere."""
    geometry = equation.geometry
    if geometry.whole_patches and not geometry.tagged:
        return
    missing = []
    for name in equation.boundary.expected:
        faces = np.array([face == name for face in geometry.faces])
        if not (len(find_on_faces(geometry, faces)) or len(search.marks(faces))):
            missing.append(name)
    if missing:
        raise ValueError(
            f"boundary gives a condition for {missing}, but these faces were not found on the "
            "wall: they are cut away, buried, tagged over, or picked in the wrong units. A tiny "
            "patch is surely found if a formula, a shape or a point picks it, not a function. "
            "domain.plot() shows the faces; leave out of boundary those that '*' may cover"
        )
