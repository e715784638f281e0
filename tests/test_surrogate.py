"""The surrogate guides walks without moving their mean, and lets them be truncated."""

import numpy as np
import pytest

import heatwalk as hw
from benchmarks import fooling, parts
from heatwalk.estimate import run
from heatwalk.stats.bias import Estimate, measure_bias
from heatwalk.work import remote
from tests.helpers import agrees
from tests.test_workers import Courier, bits

WHOLE = hw.ShellRule(lag=np.inf)


def weak_slab(h):
    """Return a heated slab, and its steady temperature at x = 0."""
    return hw.Problem(hw.Box([-1], [1]), boundary=hw.Convection(h, 0), source=1), 0.5 + 1 / h


@pytest.mark.slow
def test_a_guide_cuts_the_noise():
    problem, x, t, values = parts.nafems_t4()
    guided = hw.solve(problem, x, t, atol=0.5, rule=WHOLE, rng=0)
    plain = hw.solve(problem, x, t, n=2000, control_variates=False, rng=0)
    agrees(guided, values, within=0.25)
    assert 50 * guided.stderr**2 * guided.n < plain.stderr**2 * plain.n


@pytest.mark.parametrize("make", [parts.nafems_t4, parts.drilled_plate])
@pytest.mark.slow
def test_a_wrong_surrogate_leaves_the_mean(make, spoil):
    spoil(1.3)
    problem, x, t, values = make()
    u = hw.solve(problem, x, t[:2], atol=0.5, rule=WHOLE, rng=0)
    agrees(u, values[:2], within=0.26)


def test_the_correction_mends_a_wrong_surrogate(spoil):
    spoil(1.04)
    problem, exact = weak_slab(1e-3)
    u = hw.solve(problem, [0], np.inf, rtol=0.01, rng=0)
    agrees(u, exact, within=0.0052 * exact)


@pytest.mark.slow
@pytest.mark.parametrize("initial", ["{} + 1", "{} + x*y"])
def test_kelvin_cost_no_more_than_degrees_celsius(initial):
    def solve(zero):
        air = hw.Convection(2, f"{zero} + sin(3*x - 5*t)/10")
        rod = hw.Problem(hw.Ball([0, 0], 1), boundary=air, initial=initial.format(zero))
        return hw.solve(rod, [0.6, 0.8], 0.5, n=500, rule=hw.ShellRule(lag=0.1), rng=0)

    celsius, kelvin = solve(0), solve(273)
    assert abs(kelvin.mean - 273 - celsius.mean) < 4 * np.hypot(kelvin.stderr, celsius.stderr)
    # Round-off parts the paths, and such error bars scatter twofold. Noise in proportion to the
    # level would make one hundreds of times the other.
    assert 1 / 6 < kelvin.stderr / celsius.stderr < 6


@pytest.mark.slow
def test_a_surrogate_that_is_far_off_gives_way_to_longer_walks(spoil):
    spoil(1.5)
    problem, exact = weak_slab(0.015)
    u = hw.solve(problem, [0], np.inf, rtol=0.06, rng=0)
    agrees(u, exact, within=0.032 * exact)
    assert u.stats["lag"] == np.inf


def test_noise_that_all_points_share_is_not_taken_for_a_bias():
    n, stderr = np.full(100, 1000), np.ones((1, 100))
    own, other = Estimate(n, 0 * stderr, stderr), Estimate(n, 2 * stderr, stderr)
    assert measure_bias(own, other, 2).cut > 1
    assert measure_bias(own._replace(shared=stderr), other._replace(shared=stderr), 2).cut == 1


def test_the_cost_does_not_grow_as_cooling_weakens():
    steps = []
    for h in (1e-3, 1e-6):
        problem, exact = weak_slab(h)
        u = hw.solve(problem, [0], np.inf, rtol=0.01, rng=0)
        agrees(u, exact, within=0.006 * exact)
        steps.append(u.mean_steps)
    assert steps[1] < 1.5 * steps[0]


@pytest.mark.slow
def test_truncation_can_be_turned_off():
    problem, exact = weak_slab(0.04)
    truncated, whole, plain = (
        hw.solve(problem, [0], np.inf, n=400, rng=0, **options)
        for options in ({"rule": hw.ShellRule(lag=1)}, {"rule": WHOLE}, {"control_variates": False})
    )
    assert 5 * truncated.mean_steps < min(whole.mean_steps, plain.mean_steps)
    for u in (truncated, whole, plain):
        agrees(u, exact, within=0.08 * exact)


def test_truncated_walks_follow_data_that_changes_in_time():
    """The slab is at nearly one temperature, so a heat balance gives the answer to 0.1%."""
    slab = hw.Problem(
        hw.Box([-1], [1]), boundary=hw.Convection(1e-3, 0), source="t < 1000", initial=0
    )
    peak = -1000 * np.expm1(-1)
    u = hw.solve(slab, [0.5], [500, 1000, 2000], atol=5, rng=0)
    agrees(u, [-1000 * np.expm1(-0.5), peak, peak / np.e], within=2.6, slack=0.5)
    assert u.mean_steps.max() < 500


@pytest.mark.slow
def test_a_surrogate_travels_once_and_gives_the_same_bits(monkeypatch):
    monkeypatch.setattr(run, "most_walks", lambda *_: 300)
    monkeypatch.setattr(remote, "_unpacked", type(remote._unpacked)())
    problem, x, t, _ = parts.nafems_t4()
    ask, courier = {"n": 600, "rule": hw.ShellRule(lag=1e-4), "rng": 0}, Courier()
    alone = bits(hw.solve(problem, x, t, workers=1, **ask))
    assert bits(hw.solve(problem, x, t, workers=2, **ask)) == alone
    assert bits(hw.solve(problem, x, t, workers=1, executor=courier, **ask)) == alone
    assert (
        len(courier.sent) > 12 and sum(size > max(courier.sent) / 10 for size in courier.sent) <= 4
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "make", [lambda: parts.sink(10), parts.ring, parts.spreader], ids=["sink", "ring", "spreader"]
)
def test_weakly_cooled_parts(make):
    problem, x, t, values = make()
    u = hw.solve(problem, x, t, atol=0.02 * np.max(values), rng=0)
    agrees(u, values, within=0.011 * np.max(values), slack=0.03)


@pytest.mark.slow
def test_a_surrogate_that_lacks_a_part_is_not_trusted():
    _, problem, x, t, _ = fooling.generate(16)
    with pytest.raises(RuntimeWarning, match="cannot be trusted"):
        hw.solve(problem, x, t, atol=1.5, rng=16)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("seed", range(len(fooling.KINDS)))
def test_shapes_that_are_meant_to_fool_it(seed):
    _, problem, x, t, right = fooling.generate(seed)
    agrees(hw.solve(problem, x, t, atol=5, n=2000, rng=0), right, within=10)


def test_a_drift_against_a_wall_has_truncated_walks():
    walls = {"xmin": hw.Insulated(), "xmax": 0}
    problem = hw.Problem(hw.Box([0], [1]), velocity=[5], source=1, boundary=walls)
    u = hw.solve(problem, [0], np.inf, atol=0.05, rng=0)
    agrees(u, np.expm1(5) / 25 - 1 / 5, within=0.03, slack=1e-3)
    assert u.mean_steps < 100


def test_a_formula_that_is_even_on_its_face_leaves_the_walks_truncated():
    walls = {"xmin": hw.Convection(10, "x"), "xmax": hw.Convection(10, "2*x"), "*": hw.Insulated()}
    u = hw.solve(hw.Problem(hw.Hypercube(2), boundary=walls), [0.5, 0.5], np.inf, n=200, rng=0)
    assert u.stats["lag"] < np.inf and u.mean == pytest.approx(1, abs=0.01)
