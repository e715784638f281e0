"""The dual solution: how much heat, put in at any place and time, adds to what is asked for."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from heatwalk.support.arrays import TINY, Array
from heatwalk.surrogate.balance import has_balance, residual_power
from heatwalk.surrogate.build import Surrogate
from heatwalk.surrogate.coupled import Projected, dual_modes
from heatwalk.surrogate.modes import Factors, Stage, step_exactly

# So many groups of samples tell their spread; fewer where each takes a solve.
_GROUPS, _FEWER_GROUPS = 64, 16
# Of the shortest lag or time. This governs bias: the residual is taken as constant that long.
_YOUNGEST = 0.05
_MOST_OWN = 12  # outputs that each have their own dual among the modes


class Dual:
    """Carries heat to the outputs of a sparse `reader` (outputs, unknowns), at some sorted times.

    With many outputs, the modes hold only what is smooth. The rest fades quickly, and is taken to
    follow the recent heat at once, as in the mode acceleration method.

    Attributes
    ----------
    vectors : ndarray, shape (unknowns, m)
        The modes of the symmetric equations.
    stages : list of Stage
        How these fade, from one time to the next.
    youngest : float
        The least age of heat that they tell from zero.
    leading : ndarray, shape (few, m)
        What a few outputs, or else the sum of all, make of each mode.
    floor : ndarray, shape (m,)
        The constant part of each mode, which the residual samples leave out.
    known : ndarray, shape (times, outputs)
        What that part comes to, by the heat balance.
    """

    def __init__(self, surrogate: Surrogate, reader: Any, times: Array) -> None:
        self.space, self.reader, self.times = surrogate.space, reader, times
        solver, self.is_exact = surrogate.solver, reader.shape[0] <= _MOST_OWN
        stride = 1 if self.is_exact else reader.shape[0] // _MOST_OWN + 1
        forces = reader[::stride].toarray()
        if not self.is_exact:
            forces[0] = np.ravel(abs(reader).mean(axis=0))
        if found := surrogate.evolution:
            modes = dual_modes(solver, found.modes, forces.T, found.states)
            self.stages = list(map(Projected(solver, modes).stage, found.states))
        else:
            modes = solver.modes(forces.T)
            self.stages = [Stage(0.0, modes.rates)]
        field, space = surrogate.field, self.space
        lags = field.scale(space.center) ** 2 / space.equation.media.diffusivity[space.zone]
        self.youngest = _YOUNGEST * float(times[times > 0].min(initial=lags.min()))
        # The flow through a fixed face answers at once, by a mode of the penalty. Samples in time
        # would all but never meet so brief a spike.
        self.stages = [stage.no_faster_than(1 / self.youngest) for stage in self.stages]
        self._rates, self.vectors = modes
        self.readout = reader @ self.vectors
        self.leading = self.readout if self.is_exact else forces[:1] @ self.vectors
        self.groups = _GROUPS if self.is_exact else _FEWER_GROUPS
        self.floor, self.known = np.zeros(len(self._rates)), np.zeros((len(times), reader.shape[0]))
        slowest = self.space.at_centers @ self.vectors[:, 0]
        if has_balance(surrogate) and slowest.min() * slowest.max() > 0:
            self.floor[0] = slowest[np.abs(slowest).argmin()]
            self.known = self._of_balance(surrogate)
        self._factors: Factors | None = None
        if not self.is_exact:
            self._factors, self._shift = solver.factors(solver.shifts[0]), solver.shifts[0]
            rest = self._rest(reader[1::stride].toarray().T)
            system = surrogate.system
            energy, heat = (np.sum(rest * (m @ rest)) for m in (system.stiffness, system.mass))
            self._rest_rate = energy / (heat + TINY)

    def after(self, age: float) -> Array:
        """Return about what the leading outputs make of each mode so much later: (m, few).

        With an infinite age, it is what they make of a steady power.
        """
        finite = [stage for stage in self.stages if stage.start < np.inf]
        stage = finite[-1] if finite and age < np.inf else self.stages[-1]
        left = stage.gain * _kernel(stage.rates, np.array(age), age)
        return np.asarray(stage.leave(stage.enter(np.eye(len(left))) * left) @ self.leading.T)

    def _follow(self, added: Callable[[Stage, float, float], Array]) -> Iterator[Array]:
        """Yield the (batches, m) amplitudes at each wanted time.

        `added` gives what is left, at its end, of the heat of a span of time within one stage.
        """
        starts = np.array([stage.start for stage in self.stages])
        before, amplitude = 0.0, None
        for now in np.union1d(starts[starts > 0], self.times).tolist():
            stage = self.stages[
                np.searchsorted(starts, before, "right") - 1 if now < np.inf else -1
            ]
            own = added(stage, before, now)
            if amplitude is not None and now < np.inf:
                own = own + stage.enter(amplitude) * np.exp(-stage.rates * (now - before))
            before, amplitude = now, stage.leave(own)
            if self.times[np.searchsorted(self.times, now)] == now:
                yield amplitude

    def _of_balance(self, surrogate: Surrogate) -> Array:
        marks = np.union1d(self.times, [stage.start for stage in self.stages])
        residual = residual_power(surrogate, marks)

        def added(stage: Stage, before: float, now: float) -> Array:
            floor = stage.gain * stage.enter(self.floor[None])
            if now == np.inf:
                return np.asarray(floor * residual.steady * _kernel(stage.rates, np.zeros(1), now))
            first, last = np.searchsorted(residual.knots, [before, now])
            t, (early, late) = residual.knots[first : last + 1], residual.ends[:, first:last, None]
            _, gain = step_exactly(stage.rates, np.diff(t), early, late)
            heat = np.sum(gain * _kernel(stage.rates, now - t[1:, None], now), axis=0)
            if before == 0 < now:
                heat = heat + residual.initial * np.exp(-stage.rates * now)
            return np.asarray(floor * heat)

        return np.array([self.readout @ each[0] for each in self._follow(added)])

    def _rest(self, forces: Array) -> Array:
        """Return the steady responses to (unknowns, k) forces, less their part in the modes."""
        assert self._factors
        amplitude = np.einsum("um,uk->mk", self.vectors, forces)
        amplitude /= (self._rates + self._shift)[:, None]
        in_modes: Array = np.einsum("um,mk->uk", self.vectors, amplitude)
        return np.asarray(self._factors.solve(forces) - in_modes)

    def carry(
        self, x: Array, zone: Array | int, t: Array, heat: Any, *, above_floor: bool = True
    ) -> Array:
        """Return (batches, times, outputs) sums, of heat at (n, d) points and sorted (n,) times.

        `heat` is sparse, of shape (batches, n). That of a steady state is a power.
        """
        sampler = self.space.sampler(x, self.space.element_at(x.T, zone))

        def between(before: float, now: float) -> tuple[slice, Array]:
            part = slice(*np.searchsorted(t, [before, now], "right"))
            return part, now - t[part] if now < np.inf else np.zeros(len(t[part]))

        def added(stage: Stage, before: float, now: float) -> Array:
            part, age = between(before, now)
            modes = sampler[part] @ self.vectors - self.floor * above_floor
            if now == np.inf:
                left = stage.gain * _kernel(stage.rates, age, now)
                return np.asarray(left * stage.enter(heat[:, part] @ modes))
            faded = stage.gain * _kernel(stage.rates, age[:, None], now) * stage.enter(modes)
            return np.asarray(heat[:, part] @ faded)

        sums = np.einsum("tbm,om->bto", np.array(list(self._follow(added))), self.readout)
        recent = np.zeros((heat.shape[0], 1))
        for k, (before, now) in enumerate(zip(np.r_[0, self.times], self.times, strict=False)):
            if self._factors:
                rate, (part, age) = np.array([self._rest_rate]), between(before, now)
                new = (
                    heat[:, part].multiply(rate * _kernel(rate, age, now)) @ sampler[part]
                ).toarray()
                recent = new + recent * (np.exp(-rate * (now - before)) if now < np.inf else 0)
                sums[:, k] += (self.reader @ self._rest(recent.T)).T
        return np.asarray(sums)


def _kernel(rates: Array, age: Array, now: float) -> Array:
    """Return what is left of a unit of heat after an age; in a steady state, of a unit power."""
    if now < np.inf:
        return np.asarray(np.exp(-rates * age))
    return np.divide(1, rates, where=rates != 0, out=np.zeros_like(rates))
