"""Unbounded shapes."""

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import erfc, k0

import heatwalk as hw
from tests.helpers import agrees, score
from tests.test_exit_times import chance_agrees, left_by

INF = np.inf
GROUND = hw.Box([-INF] * 3, [INF, INF, 0])
SOIL = hw.Box([-INF, -INF], [INF, 0])
AROUND_A_BALL = hw.Space(3) - hw.Ball([0, 0, 0], 1)
AROUND_A_DISC = hw.Space(2) - hw.Ball([0, 0], 1)


def test_a_box_has_no_face_at_an_infinite_bound():
    strip = hw.Box([0, -INF], [2, INF])
    assert strip.faces == ("xmin", "xmax") and hw.Space(2).faces == ()
    np.testing.assert_allclose(strip.distance([[0.5, 1e12], [5, 0]]), [-0.5, 3])
    assert strip.closest([1.5, 7]).point.tolist() == [2, 7]
    assert strip.volume() == strip.area() == INF and strip.bounds[1].tolist() == [2, INF]
    assert (strip & hw.Box([-INF, 0], [INF, 3])).volume() == pytest.approx(6, rel=1e-3)
    assert (hw.Space(2) - hw.Ball([0, 0], 1)).area() == pytest.approx(2 * np.pi, rel=1e-3)


@pytest.mark.parametrize("size", [1e-9, 1, 1e5])
def test_a_level_has_levys_law_at_any_scale(size):
    walks = hw.walk(hw.Box([-INF], [0]), [-size], n=20_000, rng=0)
    assert walks.hit_wall.all()
    assert stats.kstest(walks.elapsed / size**2, stats.levy(scale=0.5).cdf).pvalue > 1e-4


@pytest.mark.parametrize("along", [0, 5])
def test_a_drift_away_from_a_level_lets_some_escape(along):
    turned = SOIL.rotate(0.3)
    up, side = np.array([-np.sin(0.3), np.cos(0.3)]), np.array([np.cos(0.3), np.sin(0.3)])
    walks = hw.walk(turned, -up, n=20_000, drift=-0.7 * up + along * side, rng=0)
    chance_agrees(walks.hit_wall, np.exp(-0.7))
    assert (np.isinf(walks.elapsed) == ~walks.hit_wall).all()
    assert score(walks.elapsed[walks.hit_wall], 1 / 0.7) < 4


@pytest.mark.parametrize(
    ("walls", "expected"),
    [(None, [0.0786496, 0.2397501, 0.4115316, 0.5]), (1, [0.0158361, 0.0788310, 0.1847894, 0.25])],
)
def test_a_ball_from_outside(walls, expected):
    walks = hw.walk(AROUND_A_BALL, [2, 0, 0], n=20_000, walls=walls, rng=0)
    chance_agrees(left_by(walks, [0.25, 1, 10, INF]), expected)


@pytest.mark.slow
@pytest.mark.parametrize("dim", [2, 3])
def test_in_the_plane_and_around_a_bar_every_walk_returns(dim):
    target = hw.Ball([0, 0], 1) if dim == 2 else hw.Box([-1, -1, -INF], [1, 1, INF])
    walks = hw.walk(hw.Space(dim) - target, [3, 0, 0][:dim], n=10_000, rng=0)
    assert walks.hit_wall.all() and np.isfinite(walks.elapsed).all()
    radius = 1 if dim == 2 else 1.18034  # A square acts as a disc of this radius.
    for t in (1e4, 1e12, 1e30, 1e100):  # The law's Laplace transform, far into its tail.
        assert score(np.exp(-walks.elapsed / t), k0(3 / t**0.5) / k0(radius / t**0.5)) < 4.5
    if dim == 2:
        assert score(walks.position[:, 0], 1 / 3) < 4


def test_the_capacitance_of_a_cube():
    outside = hw.Space(3) - hw.Box([0, 0, 0], [1, 1, 1]).named("cube")
    problem = hw.Problem(outside, boundary=301, far=300)
    flow = hw.solve(problem, hw.HeatFlow("cube"), INF, rtol=0.007, rng=0)
    agrees(flow, 4 * np.pi * 0.66067813, within=0.04)


@pytest.mark.parametrize(
    ("surface", "factor"),
    [(0, 4.770984), pytest.param(hw.Convection(1, 0), 3.546807, marks=pytest.mark.slow)],
)
def test_a_buried_pipe(surface, factor):
    problem = hw.Problem(SOIL - hw.Ball([0, -2], 1), boundary={"wall": 1, "ymax": surface})
    agrees(hw.solve(problem, hw.HeatFlow("wall"), INF, rtol=0.02, rng=0), factor, within=0.06)


@pytest.mark.slow
def test_a_small_body_in_a_large_room():
    room = hw.Ball([0, 0, 0], 1000).named("far") - hw.Box([-0.5] * 3, [0.5] * 3).named("body")
    problem = hw.Problem(room, boundary={"body": 1, "far": 0})
    agrees(hw.solve(problem, hw.HeatFlow("body"), INF, rtol=0.02, rng=0), 8.3078, within=0.09)


@pytest.mark.slow
@pytest.mark.parametrize("radius", [1e-6, 1])
def test_a_heated_disc_on_an_insulated_half_space(radius):
    ground = GROUND.tag("disc", where=f"x*x + y*y < {radius**2}")
    walls = {"disc": hw.Power(np.pi * radius), "*": hw.Insulated()}
    problem = hw.Problem(ground, boundary=walls, far=20)
    agrees(hw.solve(problem, [0, 0, 0], INF, n=3000, rng=0), 21, within=0.04)
    if radius == 1:
        agrees(hw.solve(problem, hw.Average("disc"), INF, n=3000, rng=0), 20.848826, within=0.04)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the spread is unknown")
def test_a_borehole():
    """A line source 150 long; its mean over the length is taken at Gauss's points."""
    line = hw.Region(hw.Cylinder([0, 0, -154], [0, 0, -4], 0.075), source=hw.Power(2 * np.pi * 150))
    problem = hw.Problem(GROUND, regions={"line": line}, boundary=0, initial=0)
    share, weight = np.polynomial.legendre.leggauss(16)
    x = np.column_stack([0.075 + 0 * share, 0 * share, -79 + 75 * share])
    u = hw.solve(problem, x, 150**2 / 9 * np.exp([-4, 0]), n=300, rng=0)
    stderr = np.hypot.reduce(u.stderr * weight / 2, axis=1)
    assert (np.abs(u.mean @ weight / 2 - [4.854222, 6.413368]) < 4 * stderr).all()
    assert stderr.max() < 0.2


def test_a_half_space_in_time():
    """Cooled by convection; and the flow in through a fixed face."""
    steel, t = hw.Material(45, 7800, 460), np.array([1e-3, 10])
    problem = hw.Problem(
        hw.Box([0], [INF]), material=steel, boundary=hw.Convection(5000, 0), initial=1
    )
    b = 5000 / 45 * np.sqrt(steel.diffusivity * t)
    agrees(hw.solve(problem, [0], t, n=5000, rng=0), np.exp(b * b) * erfc(b), within=0.012)
    problem = hw.Problem(hw.Box([0], [INF]), material=steel, boundary=1, initial=0)
    flow = hw.solve(problem, hw.HeatFlow("xmin"), 10, rtol=0.03, rng=0)
    agrees(flow, 45 / np.sqrt(np.pi * steel.diffusivity * 10), within=40)


def test_a_spot_spreads_in_free_space():
    problem, t = hw.Problem(hw.Space(3), boundary={}, initial="exp(-r**2)"), np.array([0.1, 1])
    exact = (1 + 4 * t) ** -1.5 * np.exp(-0.25 / (1 + 4 * t))
    agrees(hw.solve(problem, [0.5, 0, 0], t, n=20_000, rng=0), exact, within=0.003)
    slope = hw.solve(problem, hw.Gradient([0.5, 0, 0]), 0.1, n=20_000, rng=0)
    agrees(slope, [-exact[0] / 1.4, 0, 0], within=0.01)


@pytest.mark.slow
def test_a_spot_of_heat_that_moves_over_a_half_space():
    """Rosenthal's problem with a Gaussian spot, seen from the spot."""
    flux = hw.Flux("exp(-x*x - y*y)")
    problem = hw.Problem(GROUND, boundary=flux, velocity=[2, 0, 0], far=0)

    def rise(s):
        return np.exp(-4 * s * s / (1 + 4 * s)) / (1 + 4 * s) / np.sqrt(np.pi * s)

    exact = integrate.quad(rise, 0, INF)[0]
    agrees(hw.solve(problem, [0, 0, 0], INF, n=2000, rng=0), exact, within=0.02)


@pytest.mark.slow
def test_an_endless_fin():
    fin = hw.Box([0, 0], [INF, 0.2])
    problem = hw.Problem(fin, boundary={"xmin": 1, "*": hw.Convection(0.1, 0)})
    agrees(hw.solve(problem, [1, 0.1], INF, n=4000, rng=0), 0.3691, within=0.012)


@pytest.mark.slow
def test_two_layers_of_ground():
    """Two half spaces in contact meet at the mean that their effusivities give."""
    lower = hw.Region(SOIL, hw.Material(4, 1, 1), initial=1)
    problem = hw.Problem(hw.Space(2), regions={"lower": lower}, boundary={}, initial=0)
    agrees(hw.solve(problem, [0, 0], [0.01, 100], n=2000, rng=0), 2 / 3, within=0.025)


def test_a_source_in_free_space():
    problem = hw.Problem(hw.Space(3), boundary={}, far=0, source="exp(-r**2)")
    agrees(hw.solve(problem, [0, 0, 0], INF, n=5000, rng=0), 0.5, within=0.012)


@pytest.mark.slow
def test_a_drift_brings_the_walks_back_along_a_channel():
    walls = {"xmin": "absorb", "*": "reflect"}
    assert (
        score(hw.walk(CHANNEL, [1, 0.5], n=2000, drift=[-2, 0], walls=walls, rng=0).elapsed, 0.5)
        < 4
    )


@pytest.mark.slow
def test_capture_by_a_charge():
    def pull(t, x):
        return -2 * x / np.linalg.norm(x, axis=1, keepdims=True) ** 3

    walks = hw.walk(AROUND_A_BALL, [2, 0, 0], n=2000, drift=pull, rng=0)
    chance_agrees(walks.hit_wall, np.expm1(-1) / np.expm1(-2))


def test_many_holes_do_not_hide_the_ground_from_afar():
    field = SOIL
    for i in range(12):
        field = field - hw.Ball([i, -2], 0.1)
    far = np.array([[1e4, -1], [-1e3, -0.5], [5, -1e3]])
    assert (-field.distance(far) <= [1, 0.5, 998]).all() and (field.distance(far) < -0.4).all()


def test_stored_walks_that_escaped_read_the_far_temperature():
    walks = hw.walk(AROUND_A_BALL, [4, 0, 0], n=5000, rng=0)
    assert score(hw.Problem(AROUND_A_BALL, boundary=5, far=1).payoff(walks), 2) < 4


def test_far_has_no_effect_in_the_plane():
    with pytest.warns(RuntimeWarning, match="far has no effect"):
        u = hw.solve(hw.Problem(AROUND_A_DISC, boundary=1, far=0), [2, 0], INF, n=100)
    assert u.mean == 1


def steady(shape, x, **data):
    return hw.solve(hw.Problem(shape, **data), x, INF, n=10)


CHANNEL = hw.Box([0, 0], [INF, 1])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: steady(AROUND_A_BALL, [2, 0, 0], boundary=1), "far="),
        (lambda: hw.Problem(hw.Hypercube(2), boundary=1, far=0), "bounded"),
        (lambda: steady(SOIL, [0, -1], boundary=0, source=1), "does not fade"),
        (lambda: steady(SOIL, [0, -1], boundary="x"), "grows without bound"),
        (lambda: steady(GROUND, [0, 0, -1], boundary=hw.Flux(1), far=0), "does not fade"),
        (lambda: steady(AROUND_A_DISC, [2, 0], boundary=hw.Flux(1), far=0), "there is none"),
        (lambda: steady(hw.Space(2), [0, 0], boundary={}, source="r < 1", far=0), "there is none"),
        (lambda: hw.analysis.exit_time_law(hw.walk(hw.Space(3), [0, 0, 0], n=9)), "escaped"),
        (lambda: steady(SOIL, hw.Average(), boundary=0), "has no end"),
        (lambda: steady(SOIL, hw.HeatFlow("ymax"), boundary=0), "has no end"),
        (lambda: hw.Problem(SOIL, boundary=hw.Power(1)), "has no end"),
        (lambda: hw.Problem(SOIL, boundary=0, source=hw.Power(1)), "unbounded"),
        (
            lambda: hw.walk(CHANNEL, [1, 0.5], n=9, walls={"xmin": "absorb", "*": "reflect"}),
            "channel",
        ),
        (lambda: hw.walk(hw.Box([0], [INF]), [1], n=9, drift="sin(x)"), "no end"),
        (lambda: hw.walk(SOIL, [0, -1], n=9, rule=hw.PaperRule(1e-6)), "unbounded"),
        (lambda: hw.Ball([0, 0], 1) - hw.Space(2), "empty"),
        (lambda: hw.Box([0, np.nan], [1, INF]), "NaN"),
        (lambda: hw.Space(2).named("all"), "no wall"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(ValueError, match=words):
        call()
