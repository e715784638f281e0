"""Single steps, set by hand, against the solutions for which they must be exact."""

from types import SimpleNamespace

import numpy as np
import pytest

import heatwalk as hw
from heatwalk.engine import law
from heatwalk.engine.control import Taylor
from heatwalk.engine.drift import ConstantDrift
from heatwalk.engine.guide import Guide
from heatwalk.engine.motion import Motion
from heatwalk.engine.population import Layout, Walkers
from heatwalk.engine.roulette import roulette
from heatwalk.engine.scene import Fences, Pace, Plan, Scene, WallStep
from heatwalk.engine.steppers import stepper_for
from heatwalk.physics.problem import equation_of
from tests.helpers import score

STEP, END, AGE = 0.1, 9.0, 1.0
NEAR = hw.Material(conductivity=1.5, density=2, specific_heat=1.25)


def step(problem, x, jump, duration, far_share=1.0):
    """Return walkers after one step from (d, n) places. A region's steps are `far_share` of it."""
    equation, n = equation_of(problem), x.shape[1]
    scene = Scene(equation, Fences(zone_shares=np.array([[1, far_share]] * 2)))
    stepper = stepper_for(None, equation, np.array([END]))
    plan = Plan(stepper, wall_step=WallStep(STEP, 1e3, 0, STEP, STEP))
    motion = Motion(scene, plan, np.random.SFC64(0))
    walkers = motion.begin_inside(np.asfortranarray(x.T), np.full(n, END), 1e-9, Pace(), AGE)
    motion.move(walkers, jump, np.broadcast_to(duration, n).copy())
    walkers.room.fill(0)
    motion.bouncer.finish(walkers)
    return walkers


def brought(walkers, u):
    """Return what walkers are worth if they go on to find u(t, x)."""
    return walkers.weight * u(END - walkers.elapsed, walkers.x) + walkers.total.sum(axis=0)


def crowd(n, jump):
    """Return n places left of x = 0, from which these (d, n) jumps get over it, evenly."""
    x = np.zeros(jump.shape)
    x[0] = -jump[0] * np.random.default_rng(1).uniform(1e-3, 1 - 1e-3, n)
    return x


@pytest.mark.parametrize(("h", "flux"), [(0, 2), (4, 0), (4, 2)])
def test_a_bounce_is_exact_for_a_linear_field(h, flux):
    wall = hw.Convection(h, 7, flux=flux) if h else hw.Flux(flux)
    problem = hw.Problem(hw.Box([-1], [0]), boundary=wall, material=NEAR, initial=0)

    def u(t, x):
        return 3 + x[0] * (flux + h * (7 - 3)) / 1.5

    jump = np.linspace(0.01, STEP, 20)[None]
    x = crowd(20, jump)
    walkers = step(problem, x, jump, 0.01)
    np.testing.assert_allclose(walkers.x, -(x + jump), atol=1e-7)
    np.testing.assert_allclose(brought(walkers, u), u(END, x + jump), atol=1e-6)


@pytest.mark.parametrize("d", [1, 3])
def test_a_wall_gives_its_heat_evenly_over_the_time_of_a_step(d):
    """A uniform crowd takes up the integral of flux/ρc, here of a flux that equals the age."""
    n, kappa = 100_000, 1.5 / 2.5
    box = hw.Box([-1] * d, np.r_[0, np.ones(d - 1)])
    problem = hw.Problem(box, boundary=hw.Flux(f"{END - AGE} - t"), material=NEAR, initial=0)
    jump, duration = law.plain_step(np.random.default_rng(0), d, np.full(n, STEP), kappa)
    x = np.zeros((d, n))
    x[0] = -STEP * np.random.default_rng(1).uniform(1e-6, 1, n)
    taken, due = STEP * step(problem, x, jump, duration).total[0], duration**2 / 2 / 2.5
    assert score(taken - due, 0) < 4
    assert np.std(taken - due) / np.sqrt(n) < 0.02 * due.mean()


def two_zones(d, far_k, contact=0.0, **terms):
    """Return a body whose half x > 0 has ρc = 7 and a source of −3, and the rest one of 2."""
    far = hw.Region(hw.Box(np.r_[0, [-2] * (d - 1)], [2] * d), hw.Material(far_k, 7, 1), source=-3)
    return hw.Problem(
        hw.Box([-1] * d, [1] * d),
        boundary=hw.Insulated(),
        material=NEAR,
        regions={"far": far},
        contact={("far", "*"): contact},
        source=2,
        initial=0,
        **terms,
    )


def across(far_k, *, flow=0.0, contact=0.0, bend=0.0):
    """Return a solution in `two_zones` that rises by 5 in unit time, and its near side alone."""

    def side(k, capacity, source, t, x):
        curve = (5 * capacity - source) / (2 * k) - bend
        return 5 * t + flow * x[0] / k + curve * x[0] ** 2 + bend * np.sum(x[1:] ** 2, axis=0)

    def near(t, x):
        return side(1.5, 2.5, 2, t, x)

    def whole(t, x):
        return np.where(x[0] < 0, near(t, x), side(far_k, 7, -3, t, x) + flow * contact)

    return whole, near


FAR_SIDES = pytest.mark.parametrize(
    ("far_k", "far_share"), [(0.4, 0.4), (1.5, 1), (4, 3)], ids=["poorer", "equal", "better"]
)


@FAR_SIDES
@pytest.mark.parametrize("contact", [0, 0.05])
def test_the_delay_and_the_source_of_a_passage_are_exact(far_k, far_share, contact):
    jump = np.linspace(0.01, STEP, 200)[None]
    x, (whole, near) = crowd(200, jump), across(far_k)
    walkers = step(two_zones(1, far_k, contact), x, jump, 0.01, far_share)
    assert np.count_nonzero(walkers.x > 0) > 20
    expected = near(END - AGE - 0.01, x + jump) + 0.01 * 2 / 2.5
    np.testing.assert_allclose(brought(walkers, whole), expected, atol=1e-6, rtol=0)


def test_a_walker_decays_during_its_delay():
    jump = np.linspace(0.01, STEP, 200)[None]
    walkers = step(two_zones(1, 1.5, decay=3), crowd(200, jump), jump, 0.01)
    assert np.ptp(walkers.elapsed) > 0.005
    np.testing.assert_allclose(walkers.weight, np.exp(-3 * (walkers.elapsed - AGE)))


@FAR_SIDES
@pytest.mark.parametrize(
    "field", [{"flow": 1, "contact": 0.05}, {"bend": 10}], ids=["chance", "sideways"]
)
def test_a_passage_is_exact_on_average(far_k, far_share, field):
    n = 40_000
    # A uniform crowd meets a plane at angles whose sines are uniform.
    sine = np.random.default_rng(0).uniform(-0.9999, 0.9999, n)
    jump = STEP * np.array([np.sqrt(1 - sine**2), sine])
    x, (whole, near) = crowd(n, jump), across(far_k, **field)
    walkers = step(two_zones(2, far_k, field.get("contact", 0)), x, jump, 0.01, far_share)
    error = brought(walkers, whole) - near(END - AGE - 0.01, x + jump) - 0.01 * 2 / 2.5
    assert abs(error.mean()) < 4 * error.std() / np.sqrt(n) + 1e-6 < 0.01


def test_a_source_decays_within_its_step():
    problem = hw.Problem(
        hw.Box([-1], [1]), boundary=hw.Insulated(), material=NEAR, source=2, decay=3, initial=0
    )
    duration = np.array([0.01, 0.3, 2])
    walkers = step(problem, np.zeros((1, 3)), np.full((1, 3), STEP), duration)
    # The steady state is q/ρcλ everywhere.
    np.testing.assert_allclose(brought(walkers, lambda t, x: 2 / 7.5), 2 / 7.5)
    np.testing.assert_allclose(walkers.weight, np.exp(-3 * duration))


def test_a_ball_that_drifts_just_fits():
    problem = hw.Problem(hw.Hypercube(2), boundary=0, velocity=[30, -40], diffusivity=2)
    drift = ConstantDrift(equation_of(problem), -problem.velocity)
    distance = np.array([1e-3, 0.05, 0.5])
    radius = drift.fit(Walkers.blank(Layout(2), 3), distance)
    lasts = np.e * radius**2 / (2 * 2 * 2)
    np.testing.assert_allclose(radius + 50 * lasts, distance, rtol=1e-6)


def test_roulette_keeps_the_mean_weight_and_adds_no_noise_at_the_level():
    weight = np.repeat([[-0.1], [0.03], [0.15]], 5000, axis=1)
    walkers = Walkers.blank(Layout(1, totals=1), weight.size)
    walkers.weight[:] = weight.ravel()
    roulette(walkers, np.random.default_rng(0), None, np.full(weight.size, 293.0))
    assert score(walkers.weight.reshape(3, -1), weight[:, 0]) < 4
    assert np.array_equal(walkers.in_service, walkers.weight != 0)
    np.testing.assert_allclose(walkers.total[0] + 293 * walkers.weight, 293 * weight.ravel())


def test_a_guide_foretells_a_quadratic_solution_exactly():
    slope, hessian = np.array([0.5, -2]), np.array([[3, 1.0], [1, -0.4]])

    def u(t, x):
        return slope @ x + np.sum(x * (hessian @ x), axis=0) / 2 + 0.6 * np.trace(hessian) * t

    def taylor(t, x, _):
        return Taylor(u(t, x), slope[:, None] + hessian @ x, np.dstack([hessian] * len(t)))

    field = SimpleNamespace(taylor=taylor)
    problem = hw.Problem(hw.Hypercube(2), boundary=0, material=NEAR)
    walkers, rng = Walkers.blank(Layout(2, totals=1, guided=True), 9), np.random.default_rng(0)
    walkers.x[:], walkers.weight[:], jump, duration = (
        rng.random(shape) for shape in [(2, 9), 9, (2, 9), 9]
    )
    Guide(equation_of(problem), field, None).steer(walkers, jump, duration)
    after = u(-duration, walkers.x + jump)
    np.testing.assert_allclose(walkers.total[0], -walkers.weight * after, atol=1e-12)
