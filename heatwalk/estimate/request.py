"""The points and times that are asked for: checked, laid out as starts, and put back in shape."""

import math

import numpy as np

from heatwalk._checks import Array, points
from heatwalk.domains.cover import find_on_faces
from heatwalk.engine.motion import Plan
from heatwalk.engine.rules import Rule, ShellRule, check_rule
from heatwalk.engine.starts import Starts, check_points, check_times, prepare
from heatwalk.engine.wall_step import WallSteps
from heatwalk.estimate.chunks import check_memory
from heatwalk.extremes import Search
from heatwalk.problem import NEEDS_INITIAL, Problem


class Request:
    """Turns `x` and `t` into starts. Tallies have the shape (columns, starts).

    Where the times share their walks there is a column for each time and a start for each point.
    Otherwise there is one column, and a start for each time and point.
    """

    def __init__(
        self, problem: Problem, x: object, t: object, rule: Rule | None, outside: str
    ) -> None:
        self.problem, self.rule, self.t = problem, check_rule(rule), check_times(t).copy()
        domain = problem.domain
        many = math.prod(points(x, "x", domain.dim).shape[:-1])
        check_memory(
            many * (self.t.size * 160.0 + domain.dim * 48),
            f"results at {many:,} points and {self.t.size:,} times",
            "use a coarser grid, or solve for a part of the points at a time",
        )
        self.times, self.order = np.unique(self.t.ravel(), return_inverse=True)
        self.rule._check(problem, self.times)
        if np.isfinite(self.times).any() and problem._initial is None:
            raise ValueError(NEEDS_INITIAL)
        given, self.inside, depth = check_points(domain, x, outside)
        self.x = given.copy()
        # An h that changes with time would give each time its own weights.
        steady_h = not any(wall.h and wall.h.timed for wall in problem._walls)
        self.shared = self.rule._lands and steady_h and len(self.times) > 1
        self.columns = len(self.times) if self.shared else 1
        flat = given.reshape(-1, domain.dim)[self.inside]
        self.search = Search(domain, flat, self.times, hard=not problem._fixed.all())
        _check_faces(problem, self.search)
        self.wall_steps = None
        if len(self.times) and not problem._fixed.all():
            assert isinstance(self.rule, ShellRule)
            self.wall_steps = WallSteps(problem, self.search, self.times, self.rule.wall_step)
            self.problem = problem._fenced(self.wall_steps.fences)
        self.starts: Starts = prepare(
            self.problem, self.rule, flat, depth, self.times, shared=self.shared
        )
        self.size = len(self.starts.t)

    def plan(self, n: float, stride: float = 1.0) -> Plan:
        """Return how to walk for estimates of n walks, at `stride` times the usual wall step."""
        wall_step = self.wall_steps.for_walks(n).times(stride) if self.wall_steps else None
        return Plan(self.rule, self.times if self.shared else None, wall_step)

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


def _check_faces(problem: Problem, search: Search) -> None:
    """Refuse a condition for a face that is nowhere."""
    domain = problem.domain
    if domain._whole_patches and not domain._tagged:
        return
    missing = []
    for name in problem._expected:
        faces = np.array([face == name for face in domain.faces])
        if not (len(find_on_faces(domain, faces)) or len(search.marks(faces))):
            missing.append(name)
    if missing:
        raise ValueError(
            f"boundary gives a condition for {missing}, but these faces were not found on the "
            "wall: they are cut away, buried, tagged over, or picked in the wrong units. A tiny "
            "patch is surely found if a formula, a shape or a point picks it, not a function. "
            "domain.plot() shows the faces; leave out of boundary those that '*' may cover"
        )
