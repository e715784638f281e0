"""`solve` with fixed walls: answers, scales and shapes."""

import pickle
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from scipy.special import erfc

import heatwalk as hw
from benchmarks.references import CASES
from tests.helpers import CENTER, Disc, agrees

CUBE = hw.paper.cube()


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
@pytest.mark.slow
def test_reference_values_with_default_settings(case):
    u = hw.solve(case.problem, case.x, case.t, rng=0)
    agrees(u, case.values, within=0.012 * np.max(case.values), slack=case.rounding)


@pytest.mark.parametrize("rule", [None, hw.PaperRule(1e-10)])
@pytest.mark.parametrize("d", [1, 2, 3, 5, 10])
def test_cube_in_any_dimension(d, rule):
    x, t = np.linspace(0.4, 0.6, d), [0.02, 0.005]
    exact = hw.paper.cube_exact(t, x)
    u = hw.solve(hw.paper.cube(d), x, t, n=30_000, rule=rule, control_variates=False, rng=d)
    agrees(u, exact, within=0.012 * exact)


def test_micrometres_and_kilometres_give_one_answer():
    def solve(length, diffusivity):
        box = hw.Box([0] * 3, [length] * 3)
        problem = hw.Problem(box, boundary=0, initial=1, diffusivity=diffusivity)
        t = 0.05 * length**2 / diffusivity
        return hw.solve(problem, [length / 2] * 3, t, n=50_000, control_variates=False, rng=0)

    small, large = solve(1e-6, 1e-5), solve(1e3, 1e-7)
    for u in (small, large):
        agrees(u, hw.paper.cube_survival(0.05, CENTER), within=0.003)
    assert small.mean_steps == pytest.approx(large.mean_steps, rel=0.02)


def test_thin_plate_short_time_and_a_start_by_the_wall():
    plate = hw.Problem(hw.Box([0, 0], [1, 1e-6]), boundary={"ymax": 1, "*": 0})
    agrees(
        hw.solve(plate, [0.5, 3e-7], np.inf, n=1e5, control_variates=False, rng=0),
        0.3,
        within=0.002,
    )
    quench = hw.Problem(hw.Hypercube(2), boundary=1, initial=0)
    agrees(hw.solve(quench, [1e-7, 0.5], 1e-14, n=1e5, rng=0), erfc(0.5), within=0.002)
    bar = hw.Problem(hw.Hypercube(1), boundary="x")
    agrees(hw.solve(bar, [1e-3], np.inf, n=3e5, control_variates=False, rng=0), 1e-3, within=1e-4)


def test_thin_wire_in_a_large_domain():
    ring = hw.Ball([0, 0], 1) - hw.Ball([0, 0], 1e-5).named("wire")
    u = hw.solve(hw.Problem(ring, boundary={"wire": 1, "*": 0}), [0.1, 0], np.inf, n=5e4, rng=0)
    agrees(u, 0.2, within=0.002)


@pytest.mark.slow
@pytest.mark.parametrize("rule", [None, hw.SphereRule(), hw.PaperRule(1e-10)])
@pytest.mark.parametrize("domain", [Disc(), hw.Implicit("0.3*(r - 1)", ([-2, -2], [2, 2]))])
def test_a_users_domain(domain, rule):
    problem = hw.Problem(domain, boundary="y > 0")
    u = hw.solve(problem, [0, 0.5], np.inf, n=5000, rule=rule, rng=0)
    agrees(u, 0.5 + 2 / np.pi * np.arctan(0.5), within=0.006)


def test_many_points_and_times_in_any_order():
    x = np.random.default_rng(0).uniform(0.2, 0.8, (20, 15, 3))
    t = np.array([[0.03, 0.0], [0.01, 0.03]])
    u = hw.solve(CUBE, x, t, n=400, control_variates=False, rng=0)
    assert u.mean.shape == u.stderr.shape == u.n.shape == u.mean_steps.shape == (2, 2, 20, 15)
    assert np.all(u.n == 400) and np.array_equal(u.mean[0, 0], u.mean[1, 1])
    np.testing.assert_allclose(u.mean[0, 1], np.prod(x * (1 - x), axis=-1), rtol=1e-14)
    assert not u.stderr[0, 1].any()
    z = (u.mean - hw.paper.cube_exact(t, x))[1] / u.stderr[1]
    assert abs(z.mean()) < 0.25 and z.std() == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("data", ["exp(-t) * cos(x)", lambda t, x: np.exp(-t) * np.cos(x[:, 0])])
def test_times_share_walks_with_changing_wall_data(data):
    problem = hw.Problem(hw.HalfBall(2), boundary=data, initial="cos(x)")
    t = np.array([0.01, 0.1, 0.5, 3, np.inf])
    u = hw.solve(problem, [0.4, 0.2], t[:-1], n=50_000, control_variates=False, rng=0)
    agrees(u, np.exp(-t[:-1]) * np.cos(0.4), within=0.001)
    assert np.ptp(u.mean_steps) == 0


@pytest.mark.filterwarnings("ignore:the spread is unknown")  # The source has a pole.
def test_data_is_never_read_before_time_zero():
    problem = hw.Problem(hw.Hypercube(1), boundary="t * log(t)", source="log(t)", initial=0)
    assert np.isfinite(hw.solve(problem, [0.5], [0.01, 0.1, 1], n=3000, rng=0).mean).all()


def test_variance_keeps_its_digits():
    def solve(offset):
        problem = hw.Problem(hw.Hypercube(2), boundary=f"{offset} + 1e-4*x")
        return hw.solve(problem, [0.5, 0.5], np.inf, n=2e5, control_variates=False, rng=0)

    warm, cold = solve(293.15), solve(0)
    assert warm.stderr == pytest.approx(cold.stderr, rel=1e-7)
    assert warm.mean - 293.15 == pytest.approx(cold.mean, abs=1e-12)


@pytest.mark.slow
def test_memory_does_not_grow_with_n():
    def peak(n):
        tracemalloc.start()
        hw.solve(hw.paper.cube(1), [0.5], 0.002, n=n, workers=1, rng=0)
        result = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return result

    assert peak(7e6) < 1.2 * peak(3.5e6)


def test_ordinary_input():
    square = hw.Problem(hw.Box([0, 0], [2, 2]), boundary="1 + x", initial=lambda x: 7)
    assert hw.solve(square, [1, 1], 0, n=1e3).mean == 7
    for x in (2, 2 + 4e-16, 2 - 4e-16):
        u = hw.solve(square, [x, 1], [0, 1], n=10)
        assert u.mean.tolist() == [3, 3] and not u.stderr.any() and u.spread_known.all()
    for x, t, shape in (([], 1, (0,)), (np.empty((0, 2)), [1, 2], (2, 0)), ([1, 1], [], (0,))):
        assert hw.solve(square, x, t, atol=0.1).mean.shape == shape
    assert hw.walk(square.domain, [], n=5).position.shape == (0, 5, 2)
    assert hw.solve(hw.paper.cube(1), 0.5, 0.1, n=100, rng=0).mean.shape == ()
    with pytest.warns(RuntimeWarning, match="spread is unknown"):
        assert hw.solve(square, [1, 1], 1, n=1).stderr == np.inf


def test_outside_nan_marks_points():
    u = hw.solve(CUBE, [CENTER, [2, 0, 0]], [0.01, 0.02], n=100, outside="nan", rng=0)
    assert np.isnan(u.mean).tolist() == np.isnan(u.stderr).tolist() == [[False, True]] * 2
    assert u.n.tolist() == [[100, 0]] * 2 and "outside" in repr(u)
    assert np.isnan(hw.solve(CUBE, [2, 0, 0], 1, outside="nan").mean)


def test_functions_get_read_only_contiguous_coordinates():
    seen = []

    def initial(x):
        seen.append((x[:, 0].flags.c_contiguous, x.flags.writeable, x.shape[1]))
        return x[:, 0]

    problem = hw.Problem(hw.Hypercube(3), boundary=lambda t, x: initial(x) + t, initial=initial)
    hw.solve(problem, CENTER, [0.02, 0.05], n=500, rng=0)
    assert set(seen) == {(True, False, 3)}


def test_solution_prints_and_pickles():
    u = hw.solve(CUBE, CENTER, np.linspace(0, 0.05, 30), n=1000, rng=0)
    assert "0.015625 ± 0 " in repr(u) and len(repr(u).splitlines()) == 15
    assert u._repr_html_().count("<tr>") == 14
    low, high = u.interval(0.99)
    np.testing.assert_allclose(high - low, 2 * 2.5758293 * u.stderr, rtol=1e-6)
    assert np.array_equal(pickle.loads(pickle.dumps(u)).mean, u.mean)


def test_problems_and_domains_are_immutable():
    for thing in (CUBE, CUBE.domain, pickle.loads(pickle.dumps(CUBE.domain))):
        with pytest.raises(AttributeError):
            thing.dim = 4
    with pytest.raises(ValueError, match="read-only"):
        CUBE.domain.bounds[0][0] = 1


def test_import_is_light():
    code = "import sys, heatwalk; print({'matplotlib', 'trimesh', 'igl', 'scipy'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
