"""Solve the surrogate's equations where they are not linear, not constant, or not symmetric.

They are projected on the modes of their symmetric part. What that part leaves out acts on it as a
further load, whose response is added to the modes, until the solution stays as it is.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from heatwalk.support.arrays import TINY, Array, groups
from heatwalk.surrogate.modes import Modes, Solver, Stage, step_exactly
from heatwalk.surrogate.panels import Slopes
from heatwalk.surrogate.system import System

# All numbers here govern only how good the surrogate is.
_MOST_ENRICHMENTS, _SETTLED, _PATTERNS, _FAINT = 40, 1e-3, 4, 1e-3  # the last two, in each round
_DUAL_ENRICHMENTS, _SNAPSHOTS = 12, 24
_MOST_NEWTON_STEPS, _CONVERGED, _LEAST_DAMPING = 200, 1e-7, 1e-12
_STRAIGHT, _MOST_STEPS = 1e-3, 50_000  # of the amplitudes' size
_ROUNDOFF = 1e-6  # of the level
_PINHOLE = 1e-4  # A cavity that loses less of its radiation than this is closed.
_RELINEARISE = 0.05  # A stage lasts until the walls' slopes have changed by this share.
_MOST_STEPS_TO_A_READING = 3000
_GROWTH, _FIRST_STEP = 2.0, 1e-6  # of the steps in time; and of the first gap between readings


class State(NamedTuple):
    """The equations, linearised from some time on."""

    start: float
    slopes: Slopes


class Evolution(NamedTuple):
    """A solution, linear between its knots."""

    modes: Modes
    knots: Array  # (k,)
    amplitude: Array  # (k, m)
    states: list[State]


class Projected:
    """The equations a′ = force(t, a) for the amplitudes of some modes."""

    def __init__(self, solver: Solver, modes: Modes) -> None:
        system = self.system = solver.system
        assert system.panels
        self.panels, self.modes, self.shift = system.panels, modes, float(solver.shifts[0])
        self._timed_shift = solver.slowest_in_time
        self.on_wall = self.panels.sampler @ modes.vectors
        self.linear = np.diag(modes.rates) + modes.vectors.T @ (system.advection @ modes.vectors)
        # A rise that is lost in the round-off of the laws, in degrees; and as an amplitude.
        self.least_rise = _ROUNDOFF * abs(system.level) + TINY
        self.least = self.least_rise * math.sqrt(system.mass.sum())
        self.patterns = modes.vectors.T @ system.load.patterns

    def wall(self, a: Array) -> Array:
        """Return the panels' temperatures."""
        return np.asarray(self.system.level + self.on_wall @ a)

    def push(self, t: float, a: Array) -> tuple[Array, Slopes]:
        """Return the force, less its part `−linear·a`; and the walls' slopes."""
        times, courses = self.system.times, self.system.load.courses
        after = min(int(np.searchsorted(times, t)), len(times) - 1)
        course = courses[:, after]
        if times[after] > t:
            share = (times[after] - t) / (times[after] - times[after - 1])
            course = course + share * (courses[:, after - 1] - course)
        power, slopes = self.panels.power(t, self.wall(a))
        return self.patterns @ course + power @ self.on_wall, slopes

    def at_walls(self, slopes: Slopes) -> Array:
        """Return the (m, m) derivative of `push`."""
        return np.asarray(self.on_wall.T @ self.panels.change(slopes, self.on_wall))

    def stage(self, state: State) -> Stage:
        """Return the modes of the linearised equations."""
        shift = self.shift if state.start == math.inf else self._timed_shift
        return Stage.of(state.start, self.linear - self.at_walls(state.slopes), shift)

    def left_out(self, t: float, a: Array) -> Array:
        """Return the load, by unknown, that the symmetric equations lack."""
        power, _ = self.panels.power(t, self.wall(a))
        carried = self.system.advection @ (self.modes.vectors @ a)
        return np.asarray(self.panels.sampler.T @ power - carried)


def evolve_coupled(solver: Solver) -> Evolution:
    """Return the solution, at the system's times and between them."""
    system = solver.system
    if np.isinf(system.times[-1]):
        _check_way_out(system)
    even = system.mass @ np.ones(system.space.size)
    modes, before = solver.modes(np.c_[system.load.patterns, system.initial, even]), None
    guess = np.zeros(system.space.size)
    for _ in range(_MOST_ENRICHMENTS):
        model = Projected(solver, modes)
        found = _evolve(model, guess)
        some = np.unique(np.linspace(0, len(found.knots) - 1, _SNAPSHOTS).round().astype(np.intp))
        wanted = np.searchsorted(found.knots, system.times[:: len(system.times) // _SNAPSHOTS + 1])
        now = modes.vectors @ found.amplitude[np.r_[wanted, -1]].T
        guess, values = now[:, -1], system.space.at_centers @ now
        # Each time counts by the largest rise up to it.
        rise = np.maximum.accumulate(np.abs(values).max(axis=0))
        allowed = _SETTLED * np.maximum(rise, max(_FAINT * rise[-1], model.least_rise))
        if before is not None and (np.abs(values - before) <= allowed).all():
            _check_above_zero(model, found)
            return found
        loads = np.column_stack([model.left_out(found.knots[k], found.amplitude[k]) for k in some])
        modes, before = solver.modes(_leading(loads), modes, steps=1), values
    raise _diverged("their solution keeps changing")


def _check_way_out(system: System) -> None:
    """Refuse a steady state for a piece that radiates only into a closed cavity."""
    panels = system.panels
    assert panels
    if system.space.equation.decay or not panels.exchange.nnz:
        return
    unknown = system.space.unknowns[panels.element, 0]
    links = np.c_[
        np.array(system.stiffness.nonzero()), unknown[np.array(panels.exchange.nonzero())]
    ]
    piece = groups(system.space.size, *links)
    grey, lost = (
        np.bincount(piece[unknown], a, piece.max() + 1) for a in (panels.grey, panels.to_sky)
    )
    is_sealed = lost < _PINHOLE * grey
    is_sealed[piece[system.drained]] = False
    if is_sealed.any():
        raise ValueError(
            "t=np.inf asks for a steady state, but there is none: heat needs a way out, and these "
            "faces radiate only into a closed cavity. Give another wall a temperature or "
            "Convection, or ask for a finite t"
        )


def dual_modes(solver: Solver, modes: Modes, forces: Array, states: Sequence[State]) -> Modes:
    """Extend some modes until they hold the adjoint responses to (unknowns, k) forces."""
    system, modes, before = solver.system, solver.modes(forces, modes), None
    for _ in range(_DUAL_ENRICHMENTS):
        model, loads, responses = Projected(solver, modes), [], []
        for _, slopes in {id(each): each for each in (states[0], states[-1])}.values():
            matrix = model.linear - model.at_walls(slopes) + model.shift * np.eye(len(modes.rates))
            dual = modes.vectors @ np.linalg.solve(matrix.T, modes.vectors.T @ forces)
            dual /= np.abs(system.space.at_centers @ dual).max(axis=0) + TINY
            power = model.panels.change(slopes, model.panels.sampler @ dual, adjoint=True)
            loads.append(model.panels.sampler.T @ power - system.advection.T @ dual)
            responses.append(system.space.at_centers @ dual)
        if before is not None and np.abs(np.hstack(responses) - before).max() <= 10 * _SETTLED:
            break
        modes, before = (
            solver.modes(_leading(np.hstack(loads)), modes, steps=1),
            np.hstack(responses),
        )
    return modes


def _leading(loads: Array) -> Array:
    sizes = np.linalg.norm(loads, axis=0)
    loads = loads / (np.maximum(sizes, _FAINT * sizes.max()) + TINY)
    patterns, strength, _ = np.linalg.svd(loads, full_matrices=False)
    return np.asarray(patterns[:, :_PATTERNS][:, strength[:_PATTERNS] >= _FAINT * strength[0]])


def _evolve(model: Projected, guess: Array) -> Evolution:
    system, vectors = model.system, model.modes.vectors
    knots: list[float] = []
    path: list[Array] = []
    states: list[State] = []
    if len(times := system.times[np.isfinite(system.times)]):
        knots, path, states = _march(model, times, vectors.T @ system.initial)
    if np.isinf(system.times[-1]):
        a, slopes = _steady(model, vectors.T @ (system.mass @ guess))
        knots, path, states = [*knots, math.inf], [*path, a], [*states, State(math.inf, slopes)]
    return Evolution(model.modes, np.array(knots), np.array(path), states)


def _steady(model: Projected, a: Array) -> tuple[Array, Slopes]:
    """Newton's method, damped until the next correction of the same matrix is the smaller."""
    # An h that vanishes with the drop has no slope to start from, so the first matrix is that of
    # the symmetric equations.
    push, slopes = model.push(math.inf, a)
    regular = model.shift * np.eye(len(a))
    matrix = model.linear + regular - model.at_walls(slopes) * a.any()
    for _ in range(_MOST_NEWTON_STEPS):
        step, damping = np.linalg.solve(matrix, push - model.linear @ a), 1.0
        if np.linalg.norm(step) <= _CONVERGED * max(
            float(np.linalg.norm(a)), model.least / _STRAIGHT
        ):
            return a, slopes
        while True:
            push, slopes = model.push(math.inf, trial := a + damping * step)
            following = np.linalg.solve(matrix, push - model.linear @ trial)
            if np.linalg.norm(following) < np.linalg.norm(step) or damping < _LEAST_DAMPING:
                break
            damping /= 2
        if damping < _LEAST_DAMPING:
            break
        a, matrix = trial, model.linear + regular - model.at_walls(slopes)
    raise _diverged("Newton's method finds no steady state")


def _march(
    model: Projected, times: Array, a: Array
) -> tuple[list[float], list[Array], list[State]]:
    """Step through some times by an exponential Runge-Kutta method of second order."""
    t, span, size = 0.0, _FIRST_STEP * times[1], max(float(np.linalg.norm(a)), model.least)
    push, slopes = model.push(t, a)
    knots, path, states = [t], [a], [State(t, slopes)]
    stage, at_walls = model.stage(states[0]), model.at_walls(slopes)
    # The size that counts from the start is that of the first response.
    size = max(size, _STRAIGHT * float(np.linalg.norm(_stepped(stage, a, times[-1], push, push))))
    tries = np.zeros(len(times), np.intp)  # on the way to each reading
    while tries.sum() < _MOST_STEPS and tries.max() < _MOST_STEPS_TO_A_READING:
        tries[following := np.searchsorted(times, t, "right")] += 1
        reading = times[following]
        end = min(t + span, reading)
        taken, early = end - t, push - at_walls @ a
        guess = _stepped(stage, a, taken, early, early)
        late = model.push(end, guess)[0] - at_walls @ guess
        new = _stepped(stage, a, taken, early, late)
        middle = _stepped(stage, a, taken / 2, early, (early + late) / 2)
        new_push, new_slopes = model.push(end, new)
        again = _stepped(stage, a, taken, early, new_push - at_walls @ new)
        halfway = model.push(t + taken / 2, middle)[0] - at_walls @ middle - (early + late) / 2
        bowed = _stepped(stage, 0 * a, taken, halfway, halfway)
        error = np.linalg.norm([middle - (a + new) / 2, again - new, bowed], axis=1).max()
        excess = error / (_STRAIGHT * max(size, float(np.linalg.norm(new))) + TINY)
        if not excess <= 1 and taken > _FIRST_STEP**2 * times[-1]:
            span = taken / _GROWTH**2
            continue
        span = max(span, taken * _GROWTH) if excess < _GROWTH**-2 else taken
        t, a, push, size = end, new, new_push, max(size, float(np.linalg.norm(new)))
        knots.append(t)
        path.append(a)
        if t == times[-1]:
            return knots, path, states
        if _has_changed(model, states[-1].slopes, new_slopes):
            states.append(State(t, new_slopes))
            stage, at_walls = model.stage(states[-1]), model.at_walls(new_slopes)
    raise _diverged(f"{tries.sum():,} steps in time reach only t = {t:g}")


def _stepped(stage: Stage, a: Array, span: float, early: Array, late: Array) -> Array:
    start, first, last = stage.enter(np.array([a, early, late]))
    decay, gain = step_exactly(stage.rates, np.array([span]), first, last)
    return np.asarray(stage.leave(decay * start + gain)[0])


def _has_changed(model: Projected, old: Slopes, new: Slopes) -> bool:
    whole = np.abs(model.panels.symmetric - new.own).sum()
    return bool(np.abs(new.own - old.own).sum() > _RELINEARISE * whole)


def _check_above_zero(model: Projected, found: Evolution) -> None:
    if emitter := model.panels.emitter:
        walls = np.array([model.wall(a) for a in found.amplitude[:: len(found.knots) // 100 + 1]])
        # The surrogate may undershoot a little at a sudden change.
        emitter.check(walls + np.ptp(walls) / 10, "the temperature that a wall would reach")


def _diverged(how: str) -> ValueError:
    return ValueError(
        f"the equations do not converge: {how}. Heat may have no way out, as in a closed cavity; "
        "an h may jump at some u, which tanh would smooth, or fall so fast that the wall runs "
        "away; or the data may change too often"
    )
