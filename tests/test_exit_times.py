"""Exit times with moving walls, drifts that vary, and walls that reflect."""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import erfc

import heatwalk as hw
from heatwalk.engine import law
from heatwalk.engine.drift import SteppedDrift
from heatwalk.engine.moving import room_by_mover
from heatwalk.engine.population import Layout, Walkers
from heatwalk.engine.scene import DriftStep
from heatwalk.physics.problem import equation_of
from tests.helpers import agrees, score

INF = np.inf
BROWNIAN = {"diffusivity": 0.5, "rng": 0}
SLAB = hw.Box([-1], [1])


def chance_agrees(happened, expected):
    """Assert that the shares along the last axis are within four binomial errors."""
    expected = np.asarray(expected)
    stderr = np.sqrt(expected * (1 - expected) / happened.shape[-1])
    assert np.all(np.abs(happened.mean(axis=-1) - expected) <= 4 * stderr + 1e-12)


def left_by(walks, times):
    return walks.hit_wall & (walks.elapsed <= np.array(times)[:, None])


def mean_exit_time(drift, kappa=1.0):
    """From 0 out of (−1, 1), for an odd drift, by quadrature."""
    x = np.linspace(0, 1, 20_001)
    potential = integrate.cumulative_trapezoid(drift(x), x, initial=0) / kappa
    inner = integrate.cumulative_trapezoid(np.exp(potential), x, initial=0)
    return integrate.trapezoid(np.exp(-potential) * inner, x) / kappa


BELOW = hw.Box([-INF], [0])
LINE = [0.0732887, 0.2492118, 0.4901383]


@pytest.mark.parametrize(
    ("shape", "expected"),
    [
        (BELOW.moving(shift=["1 - t/2"]), LINE),
        (BELOW.moving(shift=hw.Table([0, 0.3, 4], [1, 0.85, -1])), LINE),
        (hw.Space(1) - hw.Box([0], [9]).moving(shift="1 - t/2"), LINE),
        (SLAB.moving(scale="sqrt(1 + t)"), [0.0553780, 0.1924084, 0.3914395]),
        (hw.Box([-INF], [1]).moving(scale="exp(-t)"), [0.1035460, 0.3203936, 0.5613189]),
    ],
)
@pytest.mark.parametrize("t", [1.0, pytest.param(30.0, marks=pytest.mark.slow)])
def test_curved_boundaries(shape, expected, t):
    walks = hw.walk(shape, [0], t, n=30_000, **BROWNIAN)
    chance_agrees(left_by(walks, [0.25, 0.5, 1]), expected)


def test_decisions_between_collapsing_bounds():
    walks = hw.walk(SLAB.moving(scale="1.5 - t/2"), [0], n=200_000, drift=[1], **BROWNIAN)
    chance_agrees(walks.face == walks.faces.index("xmax"), 0.888435)
    chance_agrees(left_by(walks, [0.5, 1]), [0.225523, 0.679146])
    assert score(walks.elapsed, 0.853323) < 4
    np.testing.assert_allclose(np.abs(walks.position[:, 0]), 1.5 - walks.elapsed / 2, atol=1e-12)


@pytest.mark.parametrize("scale", ["2 - 3*t", "1 + sin(9*t)**2", None])
@pytest.mark.parametrize("shift", [["4*t", 0], [0, "t**2 * 30"], None])
@pytest.mark.parametrize("outside", [False, True])
def test_no_moving_wall_comes_into_a_ball_while_it_lasts(scale, shift, outside):
    ball = hw.Ball([3, 0], 1).moving(scale=scale or 1, shift=shift)
    shape = hw.Space(2) - ball if outside else ball
    equation = replace(equation_of(hw.Problem(shape, boundary=0)), runs_forward=True)
    rng, n = np.random.default_rng(0), 4000
    walkers = Walkers.blank(Layout(2), n)
    walkers.x[:], walkers.elapsed[:] = (
        rng.uniform([[0], [-3]], [[9], [3]], (2, n)),
        0.3 * rng.random(n),
    )
    walkers.deadline[:], walkers.shell[:] = INF, 1e-9
    radius = room_by_mover(equation, walkers, np.full(n, INF))
    times = walkers.elapsed + np.linspace(0, 1, 30)[:, None] * law.size_per_area(2) * radius**2
    least = np.min([equation.depth_at(t, walkers.x.T) for t in times], axis=0)
    inside = radius > 0
    assert (radius[inside] <= least[inside] * (1 + 1e-5) + 1e-9).all()
    assert np.median(radius[inside] / least[inside]) > 0.1


def test_a_domain_that_closes_up_ends_all_walks():
    walks = hw.walk(hw.Ball([0, 0, 0], 1).moving(scale="1 - 1000*t"), [0, 0, 0], n=2000, rng=0)
    assert walks.hit_wall.all() and 0.0007 < walks.elapsed.min() < walks.elapsed.max() < 0.001001


@pytest.mark.slow
def test_a_wall_that_jumps_takes_the_walkers_that_it_passes():
    walks = hw.walk(BELOW.moving(shift="where(t < 1, 50, 0.5)"), [0], 1.001, n=40_000, **BROWNIAN)
    chance_agrees(left_by(walks, [0.999, 1.00001]), [0, stats.norm.sf(0.5)])


@pytest.mark.slow
def test_a_brief_lunge_of_a_wall_is_not_stepped_over():
    lunge = BELOW.moving(shift="50 - 49.5 * ((t > 1) & (t < 1.00001))")
    chance_agrees(hw.walk(lunge, [0], 2, n=20_000, **BROWNIAN).hit_wall, stats.norm.sf(0.5) + 9e-4)


def test_an_obstacle_that_has_vanished_takes_no_walk():
    shape = hw.Box([-3], [3]) - hw.Box([-1], [1]).named("block").moving(scale="0.1 - 100*t")
    walks = hw.walk(shape, [2], n=5000, rng=0)
    chance_agrees(walks.face == walks.faces.index("xmin"), 1 / 6)


def test_a_moving_wall_beside_one_that_reflects():
    """By symmetry this is the slab between ±√(1 + t)."""
    lid = hw.Box([-INF], [1]).named("lid").moving(scale="sqrt(1 + t)")
    walks = hw.walk(
        hw.Box([0], [INF]) & lid, [0], 1, n=30_000, walls={"xmin": "reflect"}, **BROWNIAN
    )
    chance_agrees(left_by(walks, [0.5, 1]), [0.1924084, 0.3914395])


def test_a_ball_that_moves_with_the_drift_stands_still_for_the_walk():
    ball = hw.Ball([0, 0, 0], 1).moving(shift=["2*t", 0, "t**2"])
    assert score(hw.walk(ball, [0, 0, 0], n=20_000, drift=[2, 0, "2*t"], rng=0).elapsed, 1 / 6) < 4


@pytest.mark.slow
def test_solve_in_a_moving_domain():
    exact = "exp(-2*t) * cos(x) * cos(y) + x"
    disc = hw.Ball([0, 0], 1).moving(scale="1 + t", shift=["sin(3*t)", 0])
    problem = hw.Problem(disc, boundary=exact, initial=exact.replace("exp(-2*t)", "1"))
    u = hw.solve(problem, [[0.2, 0.3], [2, 0]], [0.1, 0.5], n=20_000, outside="nan", rng=0)
    assert np.isnan(u.mean[0, 1]) and np.isfinite(u.mean).sum() == 3
    t, x, y = np.array([[0.1], [0.5]]), np.array([0.2, 2]), np.array([0.3, 0])
    error = np.abs(u.mean - np.exp(-2 * t) * np.cos(x) * np.cos(y) - x)
    assert np.nanmax(error / u.stderr) < 4.5 and np.nanmax(u.stderr) < 0.003
    with pytest.raises(ValueError, match=r"outside the moving domain at t = 0\.1"):
        hw.solve(problem, [2, 0], 0.1)


def test_solve_runs_the_wall_backward():
    """A wall at 1 held against a level that comes nearer: the time must not be read forward."""
    problem = hw.Problem(BELOW.moving(shift="0.5 + t/2"), boundary=1, initial=0, diffusivity=0.5)
    agrees(hw.solve(problem, [0], 1, n=50_000, rng=0), LINE[-1], within=0.003)


def test_ornstein_and_uhlenbeck():
    walks = hw.walk(hw.Box([2], [7]), [5], n=100_000, drift=["-0.1*x"], **BROWNIAN)
    assert score(walks.elapsed, 5.6894225) < 4
    chance_agrees(walks.face == 1, 0.1220072)
    walks = hw.walk(SLAB, [0], n=100_000, drift="-x", **BROWNIAN)
    assert score(walks.elapsed, 1.4452456) < 4 and walks.steps.mean() < 45
    chance_agrees(left_by(walks, [1]), 0.473286)
    walks, t = hw.walk(BELOW, [-1], n=100_000, drift=["-x"], **BROWNIAN), np.array([0.3, 1, 3])
    assert score(walks.elapsed, 1.1472371) < 4
    chance_agrees(left_by(walks, t), erfc(1 / np.sqrt(np.expm1(2 * t))))


@pytest.mark.parametrize("rate", [1.5, -0.7])
def test_a_linear_drift_has_exact_steps_and_landings(rate):
    drift, t = [f"1 - {rate}*x", f"-{rate}*y"], np.array([0.2, 1.3])
    walks = hw.walk(hw.Space(2), [2, -1], 1.3, n=50_000, drift=drift, record=t, **BROWNIAN)
    for time, places in zip(t, walks.recorded, strict=True):
        mean = np.array([2 - 1 / rate, -1]) * np.exp(-rate * time) + [1 / rate, 0]
        spread = np.sqrt(-np.expm1(-2 * rate * time) / (2 * rate))
        assert stats.kstest(((places - mean) / spread).ravel(), "norm").pvalue > 1e-4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("drift", "profile"),
    [
        (["-3*sin(5*x)"], lambda x: -3 * np.sin(5 * x)),
        (lambda t, x: -4 * x, lambda x: -4 * x),
        (["-2*sign(x)"], lambda x: -2 + 0 * x),
        (["-8*sign(x) * (abs(abs(x) - 0.5) < 0.02)"], lambda x: -8.0 * (abs(x - 0.5) < 0.02)),
    ],
)
def test_a_drift_that_varies(drift, profile):
    assert (
        score(hw.walk(SLAB, [0], n=4000, drift=drift, rng=0).elapsed, mean_exit_time(profile)) < 4
    )


@pytest.mark.parametrize("dim", [1, 3])
def test_the_step_in_a_varying_drift_has_the_moments_of_a_path(dim):
    """Under the drift x, the move beyond the jump J stands for the integral I of the path.

    By Itô's formula, I·J and τ|J|² − dτ² have the same mean. A frozen drift gives zero.
    """
    velocity = [f"-sinh(arcsinh(x{i}))" for i in range(dim)]
    equation = equation_of(hw.Problem(hw.Space(dim), boundary={}, velocity=velocity))
    rng, n = np.random.default_rng(0), 400_000
    drift = SteppedDrift(equation, equation.varying_velocity, DriftStep(1, INF), rng)
    jump, duration = law.plain_step(rng, dim, np.ones(n), 1.0)
    walkers = Walkers.blank(Layout(dim, drifting=True), n)
    walkers.deadline[:] = INF
    integral = drift.displace(walkers, jump, duration, whole=True) - jump
    mean_square = np.sum(jump**2, axis=0) * duration - dim * duration**2
    assert score(np.sum(integral * jump, axis=0) - mean_square, 0) < 4


def test_a_drift_for_each_start():
    drift = np.array([[-1.0], [0.5], [2.0]])
    walks = hw.walk(SLAB, [0], n=30_000, drift=drift, **BROWNIAN)
    chance_agrees(walks.face == 1, 1 / (1 + np.exp(-2 * drift[:, 0])))
    assert score(walks.elapsed, np.tanh(drift[:, 0]) / drift[:, 0]) < 4
    # One walk for each of many trials.
    drift = np.repeat(drift, 20_000, axis=0)
    walks = hw.walk(SLAB, 0 * drift, n=1, drift=drift, **BROWNIAN)
    chance_agrees(walks.face.reshape(3, -1) == 1, 1 / (1 + np.exp([2, -1, -4])))


def test_solve_measures_the_bias_of_a_varying_velocity():
    """A temperature that turns with the flow, and one that a timed flow carries along."""
    turning = hw.Problem(
        hw.Space(2), boundary={}, initial="exp(-(x - 1)**2 - y**2)", velocity=["-2*y", "2*x"]
    )
    u = hw.solve(turning, [np.cos(1), np.sin(1)], 0.5, n=20_000, rng=0)
    agrees(u, 1 / 3, within=0.004)
    assert u.stats["walks"] > 20_000
    wave = "exp(-t) * sin(x - t**2)"
    carried = hw.Problem(SLAB, boundary=wave, initial="sin(x)", velocity=["2*t"])
    t = np.array([0.3, 1])
    agrees(hw.solve(carried, [0], t, n=20_000, rng=0), np.exp(-t) * np.sin(-(t**2)), within=0.006)


def test_a_source_under_a_linear_velocity_gives_the_mean_exit_time():
    problem = hw.Problem(BELOW, boundary=0, source=1, velocity=["x"], diffusivity=0.5)
    agrees(hw.solve(problem, [-1], INF, n=40_000, rng=0), 1.1472371, within=0.007)


@pytest.mark.parametrize("t", [0.4, INF])
def test_a_reflecting_wall_is_a_mirror(t):
    half = hw.walk(hw.Box([0], [1]), [0.2], t, n=30_000, walls={"xmin": "reflect"}, rng=0)
    whole = hw.walk(SLAB, [0.2], t, n=30_000, rng=1)
    assert set(half.face) <= {-1, 1}
    assert stats.ks_2samp(half.elapsed, whole.elapsed).pvalue > 1e-4
    assert stats.ks_2samp(half.position[:, 0], np.abs(whole.position[:, 0])).pvalue > 1e-4


@pytest.mark.slow
def test_narrow_escape_from_a_disc():
    cell = hw.Ball([0, 0], 1).tag("pore", where=f"x > {np.cos(0.3)}")
    walks = hw.walk(cell, [0, 0], n=5000, walls={"pore": "absorb", "*": "reflect"}, rng=0)
    assert score(walks.elapsed, 1 / 4 - np.log(np.sin(0.15))) < 4
    assert (walks.face == walks.faces.index("pore")).all()


@pytest.mark.slow
@pytest.mark.parametrize(("angle", "n", "expected"), [(0.5, 5000, 2.07203), (0.1, 1000, 11.00027)])
def test_narrow_escape_from_a_ball(angle, n, expected):
    cell = hw.Ball([0, 0, 0], 1).tag("pore", where=f"z > {np.cos(angle)}")
    walks = hw.walk(cell, [0, 0, 0], n=n, walls={"wall": "reflect"}, rng=0)
    assert score(walks.elapsed, expected) < 4


def test_a_wall_with_a_reactivity():
    """On a half line the law is known; along the wall, the place spreads with the time."""
    walks = hw.walk(hw.Box([0, -INF], [INF, INF]), [0.2, 0], 1, n=40_000, walls=2.0, rng=0)
    t = np.array([0.02, 0.2, 1])
    near = 0.2 / np.sqrt(4 * t)
    chance_agrees(left_by(walks, t), erfc(near) - np.exp(0.4 + 4 * t) * erfc(near + 2 * np.sqrt(t)))
    assert np.abs(walks.position[walks.hit_wall, 0]).max() < 1e-9
    assert score(walks.position[:, 1] ** 2 - 2 * walks.elapsed, 0) < 4


def test_a_barrier_on_a_second_asset():
    """Log prices under r = 0.08 and volatilities of 0.2; QuantLib's test has this option."""
    alive = hw.Box([-INF, np.log(0.95)], [INF, INF])
    covariance = 0.04 * np.array([[1, 0.5], [0.5, 1]])
    walks = hw.walk(
        alive, [0, 0], 0.5, n=300_000, diffusivity=covariance / 2, drift=[0.06] * 2, rng=0
    )
    payoff = np.maximum(100 * np.exp(walks.position[:, 0]) - 90, 0) * ~walks.hit_wall
    assert score(np.exp(-0.04) * payoff, 6.660894) < 4


def test_recorded_places_make_a_brownian_path():
    record = np.array([[0.3, 0.0], [0.1, 0.2]])
    walks = hw.walk(hw.Space(1), [[0], [5]], 0.25, n=30_000, record=record, drift=[1], **BROWNIAN)
    assert walks.recorded.shape == (2, 2, 2, 30_000, 1)
    (last, zero), (early, later) = walks.recorded[..., 0]
    assert (zero == [[0], [5]]).all() and (last == walks.position[..., 0]).all()
    rises = np.diff([zero, early, later, last], axis=0).reshape(3, -1) - [[0.1], [0.1], [0.05]]
    np.testing.assert_allclose(np.cov(rises), np.diag([0.1, 0.1, 0.05]), atol=0.0025)


@pytest.mark.parametrize(
    "walls", [None, pytest.param({"xmin": "reflect", "xmax": 3.0}, marks=pytest.mark.slow)]
)
def test_a_record_leaves_the_law_of_the_exit_as_it_is(walls):
    record = np.linspace(0.05, 1, 20)
    walks = hw.walk(SLAB, [0.5], n=10_000, record=record, walls=walls, paths=True, rng=0)
    plain = hw.walk(SLAB, [0.5], n=10_000, walls=walls, rng=1)
    assert stats.ks_2samp(walks.elapsed, plain.elapsed).pvalue > 1e-4
    has_left = walks.elapsed < record[:, None]
    assert ((np.abs(walks.recorded[..., 0]) > 1 - 1e-12) == has_left).all()
    for index in (0, 9999):
        path = walks.path(index)
        assert abs(path.position[0, 0] - 0.5) < 1e-6 and (np.diff(path.elapsed) >= 0).all()


@pytest.mark.slow
def test_an_executor_gives_the_same_walks():
    shape, options = SLAB.moving(scale="2 - t"), {"drift": ["sin(x)"], "record": [0.5], "rng": 0}
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        remote = hw.walk(shape, [0], n=70_000, executor=pool, **options)
    assert (remote.recorded == hw.walk(shape, [0], n=70_000, workers=1, **options).recorded).all()


MOVING = SLAB.moving(scale="1 + t")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: SLAB.moving(), "neither"),
        (lambda: SLAB.moving(scale=lambda t: 1 + t), "Table"),
        (lambda: SLAB.moving(scale="1 + x"), "in t alone"),
        (lambda: hw.Hypercube(2).moving(shift=["t"]), "list of 2"),
        (lambda: MOVING.translate([1]), "moving shape"),
        (lambda: hw.Region(MOVING), "moving shape"),
        (
            lambda: hw.walk(SLAB.moving(scale="1 + log(0.1 - t)**0 * sqrt(0.1 - t)"), [0], n=99),
            "scale gave NaN",
        ),
        (lambda: hw.walk(MOVING, [1.5], n=9), "outside the moving domain"),
        (lambda: hw.walk(MOVING, [0], n=9, walls="reflect"), "moves"),
        (lambda: hw.Problem(MOVING, boundary=hw.Insulated()), "fixed temperature"),
        (lambda: hw.solve(hw.Problem(MOVING, boundary=0), [0], INF), "no steady state"),
        (lambda: hw.solve(hw.Problem(MOVING, boundary=0, initial=1), hw.Average(), 1), "moving"),
        (lambda: hw.walk(SLAB, [0], n=9, drift=["1/x"]), r"drift\[0\] gave inf"),
        (lambda: hw.walk(SLAB, [0], n=9, drift=lambda t, x: np.log(x)), "must be finite"),
        (lambda: hw.walk(SLAB, [0], n=9, drift=lambda t, x: t), "must return shape"),
        (lambda: hw.walk(SLAB, [0], n=9, drift=["x", "x"]), "list of 1"),
        (lambda: hw.walk(SLAB, [[0], [0]], n=9, drift=np.zeros((3, 1))), "shape of x"),
        (lambda: hw.walk(SLAB, [0], n=9, walls="reflect"), "needs a wall that absorbs"),
        (lambda: hw.walk(SLAB, [0], n=9, walls={"top": "reflect"}), "unknown face 'top'"),
        (lambda: hw.walk(SLAB, [0], n=9, walls={"xmin": "bounce"}), "'absorb', 'reflect'"),
        (lambda: hw.walk(SLAB, [0], n=9, walls={"xmin": -1}), "non-negative"),
        (lambda: hw.walk(SLAB, [0], n=9, record=[INF]), "finite times"),
        (lambda: hw.walk(SLAB, [0], n=9, record=[1], rule=hw.PaperRule(1e-6)), "leave rule out"),
        (lambda: hw.Problem(SLAB, boundary=0).payoff(hw.walk(SLAB, [0], n=9, walls=1)), "payoff"),
    ],
)
def test_refusals(call, words):
    with pytest.raises((TypeError, ValueError), match=words):
        call()
