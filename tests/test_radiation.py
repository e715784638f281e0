"""Walls that radiate, an h that depends on the temperature or on time, and sums of conditions."""

import numpy as np
import pytest
from scipy import integrate, optimize

import heatwalk as hw
from benchmarks import parts
from tests.helpers import agrees

INF, SIGMA = np.inf, 5.670374419e-8
SEALED = hw.Insulated()


def kelvin(emissivity, surroundings, **options):
    return hw.Radiation(emissivity, surroundings, unit="K", **options)


def meets(problem, x, t, expected, span):
    """Assert that `solve` agrees at 1% of a range, and that the preview is within 2% of it."""
    u = hw.solve(problem, x, t, atol=0.01 * span, rng=0)
    agrees(u, expected, within=0.0052 * span, slack=1e-5 * span)
    assert u.converged and "linearisation" in u.errors
    np.testing.assert_allclose(hw.preview(problem, t)(x), expected, atol=0.02 * span)


def rod():
    walls = {"xmin": 1000, "xmax": kelvin(0.98, 300)}
    return hw.Problem(hw.Box([0], [0.1]), material=hw.Material(55.6), boundary=walls)


def test_nafems_t2():
    meets(rod(), [0.1], INF, 927.004, 73)


def test_a_black_slab_between_two_surroundings():
    walls = {"xmin": kelvin(1, 200), "xmax": kelvin(1, 500)}
    problem = hw.Problem(hw.Box([0], [0.1]), material=hw.Material(1.15), boundary=walls)
    u = hw.solve(problem, [[0], [0.05], [0.1]], INF, atol=0.87, rng=0)
    # Stardis's test has this slab. Its figures are for a σ of 5.6696e-8, which adds 0.005 K.
    agrees(u, [372.756, 416.403, 460.049], within=0.45, slack=0.006)


@pytest.mark.slow
@pytest.mark.parametrize("zero", [0, -273.15])
def test_a_cooling_slab(zero):
    wall = hw.Radiation(0.8, 300 + zero, unit="C" if zero else "K")
    problem = hw.Problem(
        hw.Box([-0.05], [0.05]), material=hw.Material(2, 2e6, 1), boundary=wall, initial=1200 + zero
    )
    expected = np.array([[1199.999, 986.257], [1117.111, 830.711], [702.103, 618.175]])
    meets(problem, [[0], [0.05]], [60, 600, 3600], expected + zero, 580)


def fin(length, k, root, sides):
    walls = {"xmin": root, "xmax": SEALED, "*": sides}
    return hw.Problem(hw.Box([0, 0], [length, 0.002]), material=hw.Material(k), boundary=walls)


def test_a_fin_that_radiates():
    problem = fin(0.2, 200, 500, kelvin(0.9, 300))
    meets(problem, [0.2, 0.001], INF, 395.005, 105)
    meets(problem, hw.HeatFlow(["xmin", "*"]), INF, [532.767, -532.767], 533)


def still_air():
    return fin(0.1, 50, 120, hw.Convection("2.5 * abs(u - 20)**0.25", 20))


@pytest.mark.slow
def test_a_fin_in_still_air():
    meets(still_air(), [0.1, 0.001], INF, 75.864, 44)
    meets(still_air(), hw.HeatFlow("xmin"), INF, 101.303, 101)


@pytest.mark.slow
def test_spheres_with_a_gap():
    def ball(radius, name):
        return hw.Ball([0, 0, 0], radius).named(name)

    shells = (ball(0.05, "b") - ball(0.02, "a")) | (ball(0.1, "d") - ball(0.08, "c"))
    walls = {"a": 800, "b": kelvin(0.8, 0), "c": kelvin(0.5, 0), "d": 300}
    problem = hw.Problem(shells, material=hw.Material(2), boundary=walls)
    meets(problem, hw.Average(["b", "c"]), INF, [620.554, 314.954], 500)
    meets(problem, hw.HeatFlow("b"), INF, -150.332, 150)


def plates_with_a_gap(n):
    """Return the solution on both sides of the gap, and the right values."""
    plates = hw.Box([0], [0.01]).tag("b", at=[0.01]) | hw.Box([0.02], [0.03]).tag("c", at=[0.02])
    walls = {"xmin": 900, "b": kelvin(0.8, 0), "c": kelvin(0.3, 0), "xmax": 300}
    problem = hw.Problem(plates, material=hw.Material(1), boundary=walls)

    def excess(q):
        return SIGMA * ((900 - q / 100) ** 4 - (300 + q / 100) ** 4) / (1 / 0.8 + 1 / 0.3 - 1) - q

    drop = optimize.brentq(excess, 0, 3e4) / 100
    return hw.solve(problem, [[0.01], [0.02]], INF, n=n, rng=0), [900 - drop, 300 + drop]


def test_two_plates_with_a_gap():
    agrees(*plates_with_a_gap(4000), within=1)


@pytest.mark.slow
def test_walks_mend_a_spoiled_surrogate_across_a_gap(spoil):
    spoil(1.1)  # It is then 6 K off on the hot side, and 52 K on the cold and noisy one.
    u, expected = plates_with_a_gap(10_000)
    assert u.mean[0] == pytest.approx(expected[0], abs=2)
    agrees(u, expected, within=[3, 50])


@pytest.mark.slow
@pytest.mark.parametrize(("emissivity", "share"), [(0.1, 0.34741), (0.5, 0.80793), (0.9, 0.97183)])
def test_an_isothermal_groove(emissivity, share):
    block = hw.Box([0, 0], [0.03, 0.03]) - hw.Box([0.01, 0.01], [0.02, 0.04]).named("groove")
    walls = {"groove": kelvin(emissivity, 0), "ymax": SEALED, "*": 500}
    problem = hw.Problem(block, material=hw.Material(1e5), boundary=walls)
    power = share * 0.01 * SIGMA * 500**4
    meets(problem, hw.HeatFlow("groove"), INF, -power, power)


def test_without_exchange_a_groove_sees_only_the_surroundings():
    block = hw.Box([0, 0], [0.03, 0.03]) - hw.Box([0.01, 0.01], [0.02, 0.04]).named("groove")
    walls = {"groove": kelvin(0.5, 0, exchange=False), "ymax": SEALED, "*": 500}
    problem = hw.Problem(block, material=hw.Material(1e5), boundary=walls)
    power = 0.5 * 0.05 * SIGMA * 500**4
    meets(problem, hw.HeatFlow("groove"), INF, -power, power)


def test_a_closed_cavity_keeps_its_temperature():
    box = hw.Box([0, 0], [0.1, 0.1]) - hw.Ball([0.04, 0.05], 0.03).named("cavity")
    walls = {"cavity": kelvin(0.6, 3), "*": SEALED}
    problem = hw.Problem(box, material=hw.Material(1, 1e3, 1e3), boundary=walls, initial=900)
    u = hw.solve(problem, [0.07, 0.05], [10, 1e4], n=100, rng=0)
    np.testing.assert_allclose(u.mean, 900, atol=1e-3)


@pytest.mark.parametrize("factor", [1.1, pytest.param(0.6, marks=pytest.mark.slow)])
def test_walks_correct_a_spoilt_surrogate_or_widen_the_bar(spoil, recwarn, factor):
    spoil(factor)
    problem = fin(0.2, 200, 500, kelvin(0.9, 300))
    u = hw.solve(problem, [0.2, 0.001], INF, n=3000, rng=0)
    agrees(u, 395.005, within=15)
    off = abs(hw.preview(problem, INF)([0.2, 0.001]) - 395.005)
    assert abs(u.mean - 395.005) < off / 3
    if factor == 0.6:
        assert u.errors["linearisation"] > 2 and u.errors["linearisation"] > u.errors["noise"]


def test_the_steady_state_does_not_spoil_an_early_time():
    heater = {"heater": hw.Region(hw.Box([0], [0.01]), source=1e6)}
    walls, material = {"xmin": SEALED, "xmax": kelvin(0.8, 300)}, hw.Material(2, 2000, 1000)
    problem = hw.Problem(
        hw.Box([0], [0.02]), material=material, initial=300, regions=heater, boundary=walls
    )
    alone, both = (hw.preview(problem, t)([0.005]) for t in (50, [50, INF]))
    assert both[0] == pytest.approx(alone, abs=0.05)


def test_the_flow_at_time_zero_takes_no_surrogate():
    problem = hw.Problem(hw.Box([0], [1]), initial=1000, boundary=kelvin(0.8, 300))
    flow = hw.solve(problem, hw.HeatFlow("xmax"), 0, n=100, rng=0)
    assert flow.mean == pytest.approx(0.8 * SIGMA * (300**4 - 1000**4))


def lumped(power, t):
    """The temperature of a small square of aluminium, which takes in `power(t, u)` per area."""
    rate = integrate.solve_ivp(
        lambda s, u: power(s, u) * 400 / 2.43e6, [0, t[-1]], [20], t_eval=t, max_step=1, rtol=1e-8
    )
    return rate.y[0]


SQUARE = {"material": hw.Material(170, 2700, 900), "initial": 20}


@pytest.mark.slow
def test_energy_balances_on_a_black_sink():
    plain, *_ = parts.sink(10)
    air = hw.Convection("2.5 * abs(u - 20)**0.25", 20) + hw.Radiation(0.9, 20, unit="C")
    walls = {"chip": hw.Power(20), "*": air}
    problem = hw.Problem(plain.domain, material=parts.ALUMINIUM, boundary=walls)
    agrees(hw.solve(problem, hw.HeatFlow("*"), INF, rtol=0.01, rng=0), -20, within=0.11)


@pytest.mark.slow
def test_conditions_add_up():
    wall = (
        hw.Convection("1.5 * abs(u - 20)**0.25", 20)
        + hw.Radiation(0.9, hw.Table([0, 900], [20, 80]), unit="C")
        + hw.Power("40 * (t < 600)")
        + hw.Convection(2, 10)
        + hw.Convection("3", "20 + t/100")
        + hw.Flux(100)
    )

    def power(t, u):
        sky = 293.15 + 60 * t / 900
        films = 1.5 * abs(u - 20) ** 0.25 * (20 - u) + 2 * (10 - u) + 3 * (20 + t / 100 - u)
        return films + 0.9 * SIGMA * (sky**4 - (u + 273.15) ** 4) + 1000 * (t < 600) + 100

    problem, t = hw.Problem(hw.Box([0, 0], [0.01, 0.01]), boundary=wall, **SQUARE), [100, 500, 900]
    meets(problem, hw.Average(), t, lumped(power, t), 60)


def test_an_h_that_changes_in_time_has_truncated_walks():
    wall = hw.Convection("5 + 45 * (t % 200 > 100)", 20, flux=1000)
    problem, t = hw.Problem(hw.Box([0, 0], [0.01, 0.01]), boundary=wall, **SQUARE), [90, 190, 880]
    u = hw.solve(problem, hw.Average("*"), t, atol=0.2, rng=0)
    agrees(
        u,
        lumped(lambda s, v: (5 + 45 * (s % 200 > 100)) * (20 - v) + 1000, t),
        within=0.11,
        slack=0.02,
    )
    assert u.stats["lag"] < 1 and "linearisation" not in u.errors


def test_a_linear_sum_is_one_film():
    wall = sum([hw.Convection(1, 0), hw.Convection(3, 8), hw.Flux(1), hw.Power(2)])
    u = hw.solve(hw.Problem(hw.Box([0], [1]), boundary=wall), [0.5], INF, n=100, rng=0)
    assert u.mean == pytest.approx(6.5)


def solve_rod(wall, **options):
    problem = hw.Problem(hw.Box([0], [1]), boundary=wall, **options)
    return hw.solve(problem, [0.5], INF, n=10)


HOLLOW = hw.Box([0, 0], [3, 3]) - hw.Box([1, 1], [2, 2]).named("cavity")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: hw.Radiation(0.9, 20), "unit"),
        (lambda: hw.Radiation(0.9, 20, unit="F"), "'K' or 'C'"),
        (lambda: solve_rod({"xmin": kelvin(1, 9), "xmax": hw.Radiation(1, 9, unit="C")}), "mixes"),
        (lambda: kelvin(0.9, -5), "absolute zero"),
        (lambda: solve_rod({"xmin": -1, "xmax": kelvin(1, 9)}), "absolute zero"),
        (lambda: solve_rod(kelvin(1, "x - 5")), "absolute zero"),
        (lambda: solve_rod(kelvin(1, 300), source=-1e4), "absolute zero"),
        (lambda: kelvin(1.2, 300), "from 0 to 1"),
        (lambda: kelvin(1, 300) + kelvin(1, 300), "one emissivity"),
        (lambda: hw.Flux("u"), "only in the h"),
        (lambda: hw.Convection(1, "u"), "only in the h"),
        (lambda: hw.Flux(1) + 20, "add up"),
        (lambda: solve_rod(hw.Convection("(u - 20)**0.25", 20), source=-1), "needs abs"),
        (lambda: solve_rod(hw.Convection("1 / (1 + u*u)", 0), source=10), "do not converge"),
        (
            lambda: hw.solve(
                hw.Problem(HOLLOW, boundary={"cavity": kelvin(1, 0), "*": SEALED}),
                [0.5, 0.5],
                INF,
            ),
            "closed cavity",
        ),
        (
            lambda: hw.solve(hw.Problem(hw.Hypercube(4), boundary=kelvin(1, 9)), [0.5] * 4, INF),
            "three",
        ),
        (lambda: hw.solve(rod(), [0.1], INF, control_variates=False), "guided"),
    ],
)
def test_refusals(call, words):
    with pytest.raises((TypeError, ValueError), match=words):
        call()
