"""Control variates, tolerances, and error bars that hold."""

import numpy as np
import pytest
from scipy import stats

import heatwalk as hw
from heatwalk.stats.polynomials import evaluate, heat_polynomials
from heatwalk.stats.student import quantile
from tests.helpers import CENTER, agrees, rms, score

CUBE, HALF, START = hw.paper.cube(), hw.paper.half_ball(), [0.5, 0, 0]


def both(*args, **options):
    return [hw.solve(*args, control_variates=on, rng=0, **options) for on in (True, False)]


@pytest.mark.parametrize("d", [1, 2, 4])
def test_fast_evaluation_matches_the_basis(d):
    rng = np.random.default_rng(0)
    y, s = rng.normal(size=(d, 3, 5000)), rng.random((3, 5000))
    basis = heat_polynomials(y, s, 4)
    c = rng.normal(size=(len(basis), 3))
    np.testing.assert_allclose(evaluate(c, y, s, 4), np.einsum("pk,pkn->kn", c, basis), atol=1e-9)


@pytest.mark.parametrize(
    ("problem", "x", "t", "exact", "slack"),
    [(HALF, START, 1, 1.46009, 3e-5), (CUBE, CENTER, 0.05, 0.0038998, 0)],
)
def test_controls_cut_the_noise(problem, x, t, exact, slack):
    cut, plain = both(problem, x, t, n=50_000)
    agrees(cut, exact, within=plain.stderr / 10, slack=slack)
    assert cut.n == plain.n == 50_000


@pytest.mark.slow
def test_controls_add_no_bias():
    """Fitting on the walks that are corrected would bias this skewed problem visibly."""
    problem = hw.Problem(hw.Hypercube(1), boundary=0, initial=1)
    means = [hw.solve(problem, [0.5], 0.2, n=2000, rng=seed).mean for seed in range(400)]
    assert score(means, hw.paper.cube_survival(0.2, [0.5])) < 4


def test_controls_cancel_most_of_the_shells_bias():
    cut, plain = both(CUBE, CENTER, 0.05, n=2e5, rule=hw.PaperRule(1e-3))
    assert plain.mean < 0.0037 and abs(cut.mean - 0.0038998) < 2e-5


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the spread is unknown")
def test_one_fit_serves_a_map_and_all_its_times():
    x, t = hw.slice_grid(CUBE.domain, 20), [0.01, 0.03]
    cut, plain = both(CUBE, x, t, n=100)
    errors = [np.sqrt(np.mean((u.mean - hw.paper.cube_exact(t, x)) ** 2)) for u in (cut, plain)]
    assert errors[0] < errors[1] / 4 and np.all(cut.n == 100)
    covered = np.abs(cut.mean - hw.paper.cube_exact(t, x)) <= cut.interval()[1] - cut.mean
    assert 0.9 < covered[cut.spread_known].mean() < 0.995


@pytest.mark.parametrize(
    ("problem", "x", "n"),
    [
        (HALF, START, 500),
        (hw.Problem(hw.Hypercube(30), boundary="x", initial="y"), [0.5] * 30, 2500),
        (hw.Problem(hw.Hypercube(4), boundary=hw.Flux(1), initial="x"), [0.5] * 4, 5000),
    ],
)
def test_controls_step_aside(problem, x, n):
    cut, plain = both(problem, x, 0.01, n=n)
    assert (cut.mean, cut.stderr) == (plain.mean, plain.stderr)


def test_controls_do_no_harm_to_noise():
    cut, plain = both(
        hw.Problem(hw.Hypercube(2), boundary="sin(999*(x + y))"), [0.5, 0.5], np.inf, n=1e4
    )
    assert cut.stderr == pytest.approx(plain.stderr, rel=0.03)


def test_walks_go_where_they_are_needed():
    problem = hw.Problem(hw.Hypercube(1), boundary="x")
    u = hw.solve(problem, [[0.5], [0.02], [1]], np.inf, atol=2e-3, control_variates=False, rng=0)
    assert u.converged and np.all(u.interval()[1] - u.mean <= 2e-3)
    needed = 1.96**2 * np.array([0.25, 0.0196]) / 4e-6
    assert np.all(u.n[:2] < 1.5 * needed) and u.n[2] < 5000
    agrees(u, [0.5, 0.02, 1], within=1.1e-3)
    u = hw.solve(CUBE, CENTER, [0, 0.05, 0.1], rtol=2e-3, rng=0)
    assert u.converged and np.all(1.96 * u.stderr <= 2e-3 * u.mean)


def test_the_shell_shrinks_with_the_tolerance():
    coarse, fine = (
        hw.solve(HALF, START, 1, atol=a, control_variates=False, rng=0) for a in (0.03, 0.003)
    )
    assert fine.mean_steps > coarse.mean_steps + 4


def test_a_run_that_meets_its_cap():
    with pytest.warns(RuntimeWarning, match="not converged") as caught:
        u = hw.solve(HALF, START, 1, atol=1e-7, n=7000, rng=0)
    assert not u.converged and u.n == 7000 and "not converged" in repr(u)
    assert caught[0].filename == __file__
    agrees(u, 1.46009, within=1e-3)


@pytest.mark.parametrize("options", [{"n": 4e6}, {"atol": 2e-3, "control_variates": False}])
@pytest.mark.slow
def test_refine_improves_and_ends_as_solve(options):
    estimates = list(hw.refine(HALF, START, 1, rng=0, **options))
    assert len(estimates) >= 3 and np.all(np.diff([u.n for u in estimates]) > 0)
    assert estimates[-1].stderr < estimates[0].stderr / 3
    assert estimates[-1].mean == hw.solve(HALF, START, 1, rng=0, **options).mean


def test_a_rare_event_has_an_unknown_spread():
    with pytest.warns(RuntimeWarning, match="spread is unknown for 1 of 2"):
        u = hw.solve(CUBE, CENTER, [0.05, 1], n=5000, rng=0)
    assert u.spread_known.tolist() == [True, False] and "spread unknown" in repr(u)
    assert u.mean[1] == 0 < hw.paper.cube_exact(1, CENTER) < u.interval()[1][1]
    with pytest.warns(RuntimeWarning, match="not converged.*spread is unknown"):
        assert not hw.solve(CUBE, CENTER, 1, rtol=0.5, n=20_000, rng=0).converged
    with pytest.warns(RuntimeWarning, match="spread is unknown"):
        u = hw.solve(CUBE, CENTER, 1, atol=1e-6, rng=0)
    assert u.converged and u.n >= 3 * 0.015 / 1e-6


def test_a_handful_of_hits_is_no_spread():
    with pytest.warns(RuntimeWarning, match="spread is unknown"):
        u = hw.solve(
            hw.Problem(hw.Hypercube(1), boundary="x"),
            [[4e-4]] * 60,
            np.inf,
            n=10_000,
            control_variates=False,
            rng=0,
        )
    hits = np.round(u.mean * 10_000)
    few, many = (hits > 0) & (hits < 5), hits > 5
    assert few.any() and not u.spread_known[few].any()
    assert many.any() and u.spread_known[many].all()
    poisson = stats.gamma.ppf(0.975, hits[few] + 1) / 10_000
    np.testing.assert_allclose(u.interval()[1][few], poisson, rtol=0.1)


def test_a_perfect_fit_allows_for_what_no_walk_saw():
    def solve(initial):
        return hw.solve(
            hw.Problem(hw.Hypercube(1), boundary="x", initial=initial), [0.5], 1.7, n=5000, rng=0
        )

    agrees(solve("x"), 0.5, within=1e-9)
    agrees(solve(0), 0.5 - 2 / np.pi * np.exp(-1.7 * np.pi**2), within=1e-3)


def test_a_late_time_does_not_hide_an_early_pulse():
    pulse = hw.Problem(hw.Hypercube(3), boundary="where(t < 0.01, 100, 0)", initial=0)
    with pytest.warns(RuntimeWarning, match="spread is unknown"):
        assert hw.solve(pulse, CENTER, [0.007, 1], n=1000, rng=0).stderr[0] > 0.1


@pytest.mark.filterwarnings("ignore:the spread is unknown")
def test_controls_serve_several_points_at_many_times():
    x = np.linspace([0.3, 0, 0], [0.6, 0, 0], 12)
    cut, plain = both(HALF, x, np.linspace(0.5, 1, 50), n=2000)
    assert np.median(plain.stderr / cut.stderr) > 3


def test_the_quiet_corners_of_a_map_are_marked_without_a_warning():
    problem = hw.Problem(hw.Hypercube(2), boundary={"xmin": 1, "*": 0})
    u = hw.solve(
        problem, hw.slice_grid(problem.domain, 12), np.inf, n=200, control_variates=False, rng=0
    )
    assert 0.5 < u.spread_known.mean() < 1 and "spread unknown at" in repr(u)


def test_quantiles_are_students():
    n = np.array([2, 3, 4, 6, 30, 300, 1000])
    for level in (0.68, 0.95, 0.99):
        np.testing.assert_allclose(
            quantile(level, n), stats.t.ppf((1 + level) / 2, n - 1), rtol=0.002
        )


def test_intervals_of_few_walks_cover():
    """3000 copies of a point resolve 95% to ± 0.4%."""
    problem, exact = hw.paper.cube(1), hw.paper.cube_exact(0.1, [0.3])
    u = hw.solve(problem, [[0.3]] * 3000, 0.1, n=300, control_variates=False, rng=0)
    low, high = u.interval()
    assert 0.93 < np.mean((low <= exact) & (exact <= high)) < 0.97


@pytest.mark.parametrize(
    "options", [{"n": 2500}, {"atol": 3e-3, "control_variates": False}, {"rtol": 0.01}], ids=str
)
@pytest.mark.slow
def test_intervals_cover(options):
    """The full study is benchmarks/coverage.py; 300 seeds tell the spread to 4%."""
    problem, exact = hw.paper.cube(1), hw.paper.cube_exact(0.1, [0.3])
    runs = [hw.solve(problem, [0.3], 0.1, rng=seed, **options) for seed in range(300)]
    of_half_width = np.array([(u.mean - exact) / (u.interval()[1] - u.mean) for u in runs])
    assert 0.7 < 1.96 * rms(of_half_width) < 1.18
    assert np.mean(np.abs(of_half_width) <= 1) > 0.89


def test_round_off_is_no_spread():
    steel = hw.Material(45, 7800, 460)
    quench = hw.Problem(
        hw.Box([0, 0], [0.1, 0.1]), material=steel, boundary=hw.Convection(5000, 20), initial=850
    )
    with pytest.warns(RuntimeWarning, match="spread is unknown"):
        u = hw.solve(quench, [0.05, 0.05], 1200, n=2000, control_variates=False, rng=0)
    assert u.mean == pytest.approx(20) and u.stderr > 0.1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the spread is unknown")
def test_a_thousand_times_keep_their_heat_polynomials():
    few, many = (
        hw.solve(HALF, START, np.linspace(0, 1, count + 1)[1:], n=2500, rng=0)
        for count in (10, 1000)
    )
    tenths = slice(99, None, 100)
    assert np.median(many.stderr[tenths] / few.stderr) < 2
    assert np.all(
        np.abs(many.mean[tenths] - few.mean) < 4 * np.hypot(many.stderr[tenths], few.stderr)
    )
