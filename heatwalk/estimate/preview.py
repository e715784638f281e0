"""`preview`: the surrogate alone."""

import os
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from heatwalk.engine.starts import check_times
from heatwalk.estimate.guidance import Guidance
from heatwalk.estimate.request import Request
from heatwalk.geometry.facets.table import OUTSIDE
from heatwalk.geometry.sampling import step_inside
from heatwalk.physics.equation import Equation
from heatwalk.physics.problem import Problem, equation_of
from heatwalk.physics.quantities import Quantity
from heatwalk.support.arrays import Array
from heatwalk.support.messages import brief, show, warn
from heatwalk.support.waiting import waiting
from heatwalk.surrogate.build import TooThin, check_has_surrogate, surrogate_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEVEL = 1  # of the surrogate; `change` compares it with the one below
NO_ERROR_BAR = "preview, with no error bar"


class Preview:
    """A rough solution on a grid, for the whole body at once. It has no error bar.

    Call it with points or a quantity, as for `solve`: ``rough(x)``, ``rough(Average("chip"))``.

    Attributes
    ----------
    problem : Problem
    t : ndarray
    """

    def __init__(self, problem: Problem, t: ArrayLike) -> None:
        equation = equation_of(problem)
        self.problem, self.t = problem, check_times(t).copy()
        if not (self.t > 0).any():
            raise ValueError(f"t must hold a time above zero, got {brief(t)}")
        check_has_surrogate(equation, "preview")
        # A request checks that the problem has an answer, and chooses the equation's clock.
        request = self._request(np.empty((0, equation.dim)), "raise")
        self._equation: Equation = request.equation
        self._times = request.times
        try:
            self._surrogate = surrogate_of(request.equation, request.times, _LEVEL)
        except TooThin:
            raise ValueError("preview's grid sees nothing of this shape; use solve") from None
        self._field = self._surrogate.field
        if not self._surrogate.is_trusted:
            warn(
                "the grid of this preview misses a part of the shape, such as a thin wall or a "
                f"neck ({self._surrogate.system.unseen_share:.1%} of the wall is out of its "
                "sight), so it may be far off; solve does not rest on it"
            )

    def _request(self, x: object, outside: str) -> Request:
        return Request(equation_of(self.problem), x, self.t, None, outside)

    def __call__(
        self, x: ArrayLike | Quantity, *, outside: Literal["raise", "nan"] = "raise"
    ) -> Array:
        """Return the values at points or of a quantity, in the shape that `solve` gives them."""
        return self._read(self._request(x, outside), _LEVEL)

    def change(
        self, x: ArrayLike | Quantity, *, outside: Literal["raise", "nan"] = "raise"
    ) -> Array:
        """Return by how much the values exceed a coarser grid's: a hint, not an error bar."""
        request = self._request(x, outside)
        return np.asarray(self._read(request, _LEVEL) - self._read(request, _LEVEL - 1))[()]

    def _read(self, request: Request, level: int) -> Array:
        if request.outputs == 0:
            return request.arrange(np.empty((1, 0)), np.nan)
        guidance = Guidance(request, level, np.zeros_like)
        return guidance.request.arrange(guidance.request.as_tally(guidance.rough()), np.nan)

    def values(self, t: float, x: Array, zone: Array) -> Array:
        """Return the temperatures at a time and (n, d) points of some zones, unchecked."""
        return self._field.at(np.full(len(x), t), x, zone)

    @cached_property
    def _places(self) -> tuple[Array, Array]:
        """Points all over the body and just under its wall, with their zones."""
        space, (found, zone, beyond) = self._surrogate.space, self._surrogate.sides
        geometry, on_wall = self._equation.geometry, beyond == OUTSIDE
        inside = geometry.contains(np.asfortranarray(space.center.T))
        under = found.point[on_wall] - 2 * geometry.tolerance * found.normal[on_wall]
        x = np.asfortranarray(np.r_[space.center.T[inside], under])
        return x, np.r_[space.zone[inside], zone[on_wall]]

    def hottest(self) -> Array:
        """Return the point, of shape (d,), that is the hottest at the last time."""
        x, zone = self._places
        best = self.values(self._times[-1], x, zone).argmax()
        return np.asarray(step_inside(self._equation.geometry, x[[best]])[0])

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the temperature at the last time: in 3-D on the wall, with the hottest place marked.

        A place such as ``z=0.005`` draws that slice, and `t` picks another of the times. `units`,
        such as ``{"length": "m", "temperature": "°C"}``, go into the labels. `elev` and `azim` turn
        the view of a wall, in degrees.
        """
        from heatwalk.analysis.reports import plot_preview

        t = options.pop("t", self._times[-1])
        if t not in self._times:
            raise ValueError(f"t must be one of the preview's times, {show(self._times)}; got {t}")
        hottest = self.hottest() if t == self._times[-1] else None
        return plot_preview(self, float(t), hottest, ax, **options)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a ``.vtu`` file for ParaView, with the temperature at each time and face names."""
        from heatwalk.analysis.reports import save_preview

        save_preview(self, self._times, path)

    def __repr__(self) -> str:
        u = self.values(self._times[-1], *self._places)
        return (
            f"<Preview on {len(self._surrogate.space.volume):,} cells, with no error bar: at "
            f"t = {self._times[-1]:g}, from {u.min():.4g} to {u.max():.4g}, which is at "
            f"{show(self.hottest())}. solve confirms a number>"
        )


@waiting("building the preview")
def preview(problem: Problem, t: ArrayLike) -> Preview:
    """Return at once a rough solution for the whole body, in up to three dimensions.

    It has no error bar; `solve` confirms the numbers that matter.

    Parameters
    ----------
    problem : Problem
    t : float or array_like
        Times; `np.inf` is the steady state.
    """
    return Preview(problem, t)
