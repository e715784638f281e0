"""The points and times that are asked for: checked, laid out as starts, and put back in shape."""

import copy
import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from heatwalk.engine.horizon import horizon_of
from heatwalk.engine.scene import Plan, Scene
from heatwalk.engine.starts import check_times, outside_mover, prepare
from heatwalk.engine.steppers import stepper_for
from heatwalk.engine.wall_step import WallSteps, drift_step, step_share
from heatwalk.functionals.ask import ask, integral_functional
from heatwalk.functionals.integrals import Fineness
from heatwalk.physics.equation import NEEDS_FAR, Equation
from heatwalk.physics.extremes import Search
from heatwalk.physics.far_field import check_far_field
from heatwalk.physics.pieces import check_pieces
from heatwalk.physics.quantities import Average, Gradient, HeatFlow
from heatwalk.stats.allowances import Weighing
from heatwalk.support.arrays import Array
from heatwalk.support.checks import finite, points
from heatwalk.support.messages import warn
from heatwalk.surrogate.field import Field

_USUAL = Fineness()


class Request:
    """Turns a quantity and times into starts. Tallies have the shape (columns · width, starts).

    Where the times share their walks there is a column for each time and a start for each output.
    Otherwise there is one column, and a start for each time and output.
    """

    def __init__(
        self,
        equation: Equation,
        x: object,
        t: object,
        rule: object,
        outside: str,
        fineness: Fineness = _USUAL,
    ) -> None:
        self.t = check_times(t).copy()
        self.times, self.order = np.unique(self.t.ravel(), return_inverse=True)
        self.stepper = stepper_for(rule, equation, self.times)
        equation.check_times(self.times)
        self.quantity = x if isinstance(x, Gradient | Average | HeatFlow) else None
        if not equation.geometry.span.size:
            equation = equation.around(_points_of(x, equation.dim), self.times)
        self.fineness, self.rule = fineness, rule
        self._guess: Field | None = None
        # A lag is a time, and the paper's rule and a sphere's have no use for another clock.
        if (
            np.isinf(self.times).all()
            and self.stepper.lands
            and self.stepper.lag in (None, math.inf)
        ):
            equation = equation.for_steady_state()
            self.stepper = stepper_for(rule, equation, self.times)
        self.equation = equation
        self.asked = ask(equation, x, self.times, self.stepper, outside, self.fineness)
        self.functional, self.search = self.asked.functional, self.asked.search
        self.outputs = len(self.functional.points)
        check_faces(equation, self.search)
        self.scene, self.wall_steps = Scene(equation), None
        if len(self.times) and equation.bounces:
            self.wall_steps = WallSteps(
                equation, self.search, self.times, self.stepper.wall_step, adapt=False
            )
            self.scene = Scene(equation, self.wall_steps.fences)
            check_pieces(equation, self._places(), self.times)
        if len(self.times):
            self._find_horizon()
        shared = self.stepper.lands and len(self.times) > 1 and not equation.has_timed_paths
        self._lay_out(shared and self.functional.can_share(equation, self.times))
        self.is_outside = outside_mover(equation, self.starts, outside)

    def _find_horizon(self) -> None:
        """Add to the scene how walks end in an unbounded shape, and check the data far away."""
        equation, step = self.equation, self.wall_steps.for_walks(1) if self.wall_steps else None
        plan = Plan(self.stepper, None, step, drift_step=drift_step(equation, None, 1))
        horizon = horizon_of(self.scene, plan, self.functional.points, self.times)
        self.scene = self.scene._replace(horizon=horizon)
        if not (horizon and np.isinf(self.times[-1]) and horizon.is_open) or equation.decay:
            return
        if not horizon.draws_back:
            check_far_field(equation, horizon.center, horizon.put_back)
        if not horizon.returns and equation.far is None:
            raise ValueError(NEEDS_FAR)
        if horizon.returns and (equation.far is not None or not equation.geometry.faces):
            self._do_without_far()

    def _do_without_far(self) -> None:
        boundary = self.equation.boundary
        takes_heat = boundary.fixed | boundary.is_cooled
        why = "heat does not get away to infinity from this shape, as it never does in the plane"
        if not takes_heat.any():
            raise ValueError(f"t=np.inf asks for a steady state, but there is none: {why}")
        if not self.equation.geometry.is_endless(takes_heat):
            warn(f"far has no effect: {why}. The walls alone set the temperature far away")
        self.equation = replace(self.equation, far=None)
        self.scene = self.scene._replace(equation=self.equation)

    def _places(self) -> Array:
        """Return (n, d) points from all over where walks start."""
        if isinstance(self.quantity, Average | HeatFlow) and self.outputs:
            return self.functional.stencil(self.equation, self.times[-1], step_share(1)).point
        return self.functional.points

    def _lay_out(self, shared: bool) -> None:
        self.shared, self.columns = shared, len(self.times) if shared else 1
        functional = self.functional
        self.starts = prepare(
            self.scene,
            self.stepper,
            functional.points,
            functional.depth,
            self.times,
            shared,
            functional.length,
        )
        self.size = len(self.starts.t)
        self.output_of_start = np.arange(self.size) % max(self.outputs, 1)

    @cached_property
    def unshared(self) -> "Request":
        """The same request, with walks of its own for each time."""
        if not self.shared:
            return self
        other = copy.copy(self)
        other._lay_out(shared=False)
        return other

    def denser(self, density: int) -> "Request":
        """Return the same request for an average or a flow, on so many times the usual points."""
        assert isinstance(self.quantity, Average | HeatFlow)
        other = copy.copy(self)
        other.fineness = fineness = self.fineness._replace(density=density)
        other.functional = integral_functional(
            self.equation, self.quantity, self.search, self.times, fineness
        )
        return other.about(self._guess) if self._guess else other

    def about(self, guess: Field) -> "Request":
        """Return the same request with the walls' laws linearised about a field."""
        other = copy.copy(self)
        other._guess, other.functional = guess, self.functional.about(guess.at)
        return other

    @cached_property
    def adapted_steps(self) -> WallSteps | None:
        """The limits on bouncing steps that follow a surrogate's grid."""
        if self.wall_steps is None:
            return None
        return WallSteps(self.equation, self.search, self.times, self.stepper.wall_step, adapt=True)

    @property
    def known(self) -> Array:
        """The part of each output that takes no walk: (times, outputs, replicas)."""
        return np.array([self.functional.known(self.equation, t) for t in self.times])

    @property
    def inner_length(self) -> float:
        """The `length` of a start that is far from all fixed walls."""
        detail = (self.scene.fences.fixed or self.equation.geometry).detail
        return min(detail, self.equation.transport_length)

    def time_of_each(self) -> Array:
        """Return the time of each column of each start, of shape (columns, starts)."""
        wanted = self.times[:, None] if self.shared else self.starts.t
        return np.broadcast_to(wanted, (self.columns, self.size))

    @property
    def weighing(self) -> Weighing | None:
        """What the error bars must know of a quantity."""
        functional, output = self.functional, self.output_of_start
        if self.quantity is None:
            return None
        errors = functional.error[output], functional.unevenness[output]
        by_start = functional.gain[output], functional.exact[output], *errors
        return Weighing(functional.width, *by_start, functional.order, functional.is_temperature)

    def as_tally(self, by_time: Array) -> Array:
        """Return values (times, width · outputs) in the shape of a tally."""
        by_time = np.reshape(by_time, (len(self.times), self.functional.width, self.outputs))
        rows = by_time if self.shared else by_time.swapaxes(0, 1)
        return rows.reshape(self.columns * self.functional.width, self.size)

    def by_time(self, tally: Array) -> Array:
        """Return a tally in the shape (times, outputs, width)."""
        times, width = len(self.times), self.functional.width
        tally = np.broadcast_to(tally, (self.columns * width, self.size))
        if self.shared:
            return tally.reshape(times, width, self.outputs).transpose(0, 2, 1)
        return tally.reshape(width, times, self.outputs).transpose(1, 2, 0)

    def arrange(self, tally: Array, outside: float) -> Array:
        """Return a tally in the shape of the result."""
        times, width, shape = len(self.times), self.functional.width, self.asked.shape
        whole = np.full((times, math.prod(shape), width), outside, tally.dtype)
        if self.is_outside.any():
            tally = np.where(self.is_outside, outside, tally)
        whole[:, self.asked.inside] = self.by_time(tally)
        components = (width,) if isinstance(self.quantity, Gradient) else ()
        shaped: Array = whole[self.order].reshape(self.t.shape + shape + components)[()]
        return shaped


def _points_of(asked: object, dim: int) -> Array:
    """Return the (n, d) points of what is asked for, if it has any."""
    if isinstance(asked, Average | HeatFlow | type):
        return np.empty((0, dim))
    x = asked.x if isinstance(asked, Gradient) else asked
    return finite(points(x, "x", dim), "x").reshape(-1, dim)


def check_faces(equation: Equation, search: Search) -> None:
    """Refuse a condition for a face that is nowhere."""
    geometry = equation.geometry
    if geometry.whole_patches and not geometry.tagged:
        return
    names = np.array(geometry.faces)
    still = [
        name for name in equation.boundary.expected if name not in names[equation.moving_faces]
    ]
    missing = [name for name in still if not len(search.find(names == name))]
    if missing:
        raise ValueError(
            f"boundary gives a condition for {missing}, but these faces were not found on the "
            "wall: they are cut away, buried, tagged over, or picked in the wrong units. A tiny "
            "patch is surely found if a formula, a shape or a point picks it, not a function. "
            "domain.plot() shows the faces; leave out of boundary those that '*' may cover"
        )
    boundary = equation.boundary
    if geometry.tagged and "*" in boundary.keys:
        rest = boundary.keys.index("*")
        faces = boundary.of_face == rest
        is_meant = faces.any() and boundary.conditions[rest].data
        if is_meant and not len(search.find(faces)):
            warn("the tags cover the whole wall, so that none is left for '*'; check their units")
