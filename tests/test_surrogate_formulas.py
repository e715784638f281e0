"""The parts of the surrogate and of its dual, without any walk."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.sparse import csc_matrix

import heatwalk as hw
from heatwalk.physics.problem import equation_of
from heatwalk.surrogate.build import surrogate_of
from heatwalk.surrogate.dual import Dual
from heatwalk.surrogate.importance import Importance
from heatwalk.surrogate.modes import Modes, evolve
from heatwalk.surrogate.reading import readings


def test_modes_follow_a_load_that_is_linear_in_time_exactly():
    """a′ + λa = 2 + 3t from a = 1, over steps that are short and long against 1/λ."""
    t, rates = np.array([0, 1e-6, 0.01, 0.5, 4]), np.array([0.2, 5, 300])
    load = SimpleNamespace(patterns=np.ones((3, 1)), courses=(2 + 3 * t)[None])
    system = SimpleNamespace(times=t, load=load, initial=np.ones(3))
    level = 2 / rates - 3 / rates**2
    knots, amplitude = evolve(system, Modes(rates, np.eye(3)), np.eye(3))
    exact = level + 3 * knots[:, None] / rates + (1 - level) * np.exp(-rates * knots[:, None])
    np.testing.assert_allclose(amplitude, exact, rtol=1e-9)
    assert set(t) < set(knots)


@pytest.mark.parametrize("probes", [1, 30])
def test_the_dual_carries_a_known_power(probes):
    """The power sin(πx) is a mode of this bar, and fades at the rate π²k/ρc."""
    times, rate = np.array([0.1, 0.25, np.inf]), np.pi**2 * 1.5 / 2.5
    material = hw.Material(1.5, 2, 1.25)
    bar = hw.Problem(hw.Hypercube(1), boundary=0, initial=0, source=1, material=material)
    surrogate, n = surrogate_of(equation_of(bar), times, 0), 200_000
    space, x = surrogate.space, np.linspace(0.3, 0.8, probes)[:, None]
    dual = Dual(surrogate, space.sampler(x, space.locate(x).element), times)
    drawn = Importance(surrogate, dual, np.ones(3), np.ones(1)).draw(n, np.random.default_rng(0))
    heat = np.sin(np.pi * drawn.x[:, 0]) * drawn.weight / n
    (carried,) = dual.carry(drawn.x, 0, drawn.t, csc_matrix(heat))
    exact = np.outer(-np.expm1(-rate * times), np.sin(np.pi * x)) / (2.5 * rate)
    np.testing.assert_allclose(carried, exact, rtol=0.03)


def test_every_pulse_of_two_days_is_read():
    bar = hw.Problem(hw.Hypercube(1), boundary=0, initial=0, source="t % 60 < 0.6")
    equation = equation_of(bar)
    t = readings(equation, np.array([172_800.0])).times
    power = equation.source(t, np.zeros((len(t), 1)))
    assert np.sum(np.diff(t) * (power[1:] + power[:-1]) / 2) == pytest.approx(1728, rel=1e-4)


def test_the_grid_is_finest_where_the_heat_goes_in():
    plate = hw.Box([0, 0], [10, 10]).tag("spot", hw.Box([4.95, 9.9], [5.05, 11]))
    problem = hw.Problem(plate, boundary={"spot": hw.Power(1), "*": hw.Convection(1, 0)})
    field = surrogate_of(equation_of(problem), np.array([np.inf]), 0).field
    near, far = field.scale(np.array([[5, 1], [9.99, 1]]))
    assert near < 0.05 and far > 10 * near


def test_the_slopes_of_radiation_are_those_of_its_power():
    plates = hw.Box([0], [1]).tag("b", at=[1]) | hw.Box([2], [3]).tag("c", at=[2])
    grey = hw.Radiation(0.5, 0, unit="K")
    problem = hw.Problem(
        plates, material=hw.Material(1), boundary={"xmin": 900, "b": grey, "c": grey, "xmax": 300}
    )
    panels = surrogate_of(equation_of(problem), np.array([np.inf]), 0).system.panels
    u, each = np.array([800.0, 400.0]), np.eye(2)
    power, slopes = panels.power(0, u)
    by_differences = np.transpose([(panels.power(0, u + 1e-3 * e)[0] - power) / 1e-3 for e in each])
    np.testing.assert_allclose(panels.change(slopes, each), by_differences, rtol=1e-4)
    np.testing.assert_allclose(
        panels.change(slopes, each, adjoint=True), by_differences.T, rtol=1e-4
    )


def test_samples_in_time_meet_all_of_the_flow_through_a_fixed_face():
    """Of a unit power, half leaves by each end. A part of that does so all but at once."""
    bar, times = hw.Problem(hw.Hypercube(1), boundary=0, initial=0, source=1), np.array([50.0])
    surrogate, n = surrogate_of(equation_of(bar), times, 0), 200_000
    reader = csc_matrix(surrogate.system.flow_through(np.array([True, False]))[None]).tocsr()
    dual = Dual(surrogate, reader, times)
    drawn = Importance(surrogate, dual, np.ones(1), np.ones(1)).draw(n, np.random.default_rng(0))
    carried = dual.carry(drawn.x, 0, drawn.t, csc_matrix(drawn.weight / n))
    assert carried.item() == pytest.approx(-1 / 2, rel=0.02)
    assert dual.stages[0].rates.max() * dual.youngest == pytest.approx(1)
