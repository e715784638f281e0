"""Gradients, averages, heat flows, powers, and the time to reach a value."""

import pickle

import numpy as np
import pytest
from scipy import optimize, special, stats

import heatwalk as hw
from benchmarks import parts
from benchmarks.references import CASES
from heatwalk.estimate.request import Request
from heatwalk.physics.problem import equation_of
from tests.helpers import SAMPLES, Disc, agrees, box_mesh, needs_samples, score

SQUARE, BAR = hw.Hypercube(2), hw.Hypercube(1)
BOTH = pytest.mark.parametrize("controls", [False, True], ids=["plain", "controlled"])


def wave(dim, v=0.0, decay=0.0):
    """Return a problem whose solution is (1 + t)·sin(x + 1)·cos(y), with its gradient."""
    tail = "*cos(y)" if dim > 1 else ""
    u, ux = f"(1+t)*sin(x+1){tail}", f"(1+t)*cos(x+1){tail}"
    source = f"sin(x+1){tail} + {v}*{ux} + {decay + min(dim, 2)}*{u}"
    problem = hw.Problem(
        hw.Hypercube(dim),
        boundary=u,
        initial=f"sin(x+1){tail}",
        source=source,
        velocity=v * np.eye(dim)[0],
        decay=decay,
    )

    def gradient(t, x):
        y = x[1] if dim > 1 else 0
        parts = [np.cos(x[0] + 1) * np.cos(y), -np.sin(x[0] + 1) * np.sin(y), 0, 0, 0]
        return np.multiply.outer(1 + np.array(t), parts[:dim])

    return problem, gradient


@BOTH
@pytest.mark.parametrize(
    ("dim", "v", "decay"),
    [(2, 3, 2), *(pytest.param(dim, 0, 0, marks=pytest.mark.slow) for dim in (1, 3, 5))],
)
@pytest.mark.parametrize("t", [[0, 0.004, 0.3], [0.3, 0.6]], ids=["apart", "shared"])
def test_gradient_inside(dim, v, decay, t, controls):
    (problem, gradient), x = wave(dim, v, decay), np.full(dim, 0.4)
    u = hw.solve(problem, hw.Gradient(x), t, n=20_000, control_variates=controls, rng=0)
    assert u.mean.shape == (len(t), dim)
    agrees(u, gradient(t, x), within=0.03)


@pytest.mark.slow
def test_gradient_by_fixed_walls_and_at_a_corner():
    problem, gradient = wave(2)
    x = [[0, 0.5], [0.999, 0.3], [1, 1]]
    u = hw.solve(problem, hw.Gradient(x), 0.3, atol=0.02, rng=0)
    agrees(u, [gradient(0.3, each) for each in x], within=0.011)


@pytest.mark.slow
def test_gradient_on_a_round_cooled_wall():
    rod = hw.Problem(Disc(), boundary=hw.Convection(2, 293), source=1)
    x = np.array([[0.6, 0.8], [0, 0.3]])
    agrees(hw.solve(rod, hw.Gradient(x), np.inf, atol=0.01, rng=0), -x / 2, within=0.006)


@pytest.mark.slow
@BOTH
def test_a_cooling_slab_against_its_series(controls):
    slab = hw.Problem(
        BAR, boundary={"xmin": hw.Insulated(), "xmax": hw.Convection(2, 0)}, initial=1
    )
    m = np.array(
        [optimize.brentq(lambda m: m * np.tan(m) - 2, k, k + 1.57) for k in np.pi * np.arange(20)]
    )
    t = np.array([0.05, 0.5])
    modes = 4 * np.sin(m) / (2 * m + np.sin(2 * m)) * np.exp(-np.outer(t, m * m))
    ask = {"t": t, "n": 20_000 if controls else 50_000, "control_variates": controls, "rng": 0}
    agrees(hw.solve(slab, hw.Average(), **ask), modes @ (np.sin(m) / m), within=0.004)
    ends = np.column_stack([modes.sum(axis=1), modes @ np.cos(m)])
    agrees(hw.solve(slab, hw.Average(["xmin", "xmax"]), **ask), ends, within=0.004)
    agrees(hw.solve(slab, hw.HeatFlow(["xmin", "xmax"]), **ask), ends * [0, -2], within=0.008)


@pytest.mark.filterwarnings("ignore:the spread is unknown")  # Few get from ymin to the warm face.
def test_flow_through_fixed_faces_against_series():
    plate = hw.Problem(SQUARE, boundary={"ymax": "sin(pi*x)", "*": 0}, diffusivity=3)
    flows = 3 * np.array([2 * np.cosh(np.pi), -2, 1 - np.cosh(np.pi)]) / np.sinh(np.pi)
    u = hw.solve(plate, hw.HeatFlow(["ymax", "ymin", "xmin"]), np.inf, atol=0.05, rng=0)
    agrees(u, flows, within=0.03)
    t, k = np.array([0.01, 0.1]), np.pi * np.arange(1, 99, 2)
    quenched = hw.Problem(BAR, boundary=0, initial=1)
    flow = -4 * np.exp(-np.outer(t, k * k)).sum(axis=1)
    agrees(hw.solve(quenched, hw.HeatFlow("xmin"), t, rtol=0.01, rng=0), flow, within=0.03)


@pytest.mark.parametrize("other", [0, hw.Convection(1, 0)])
def test_the_average_over_a_fixed_face_is_that_of_its_data(other):
    turned = SQUARE.tag("wavy", "y > 1 - 1e-9").rotate(np.pi / 3)
    problem = hw.Problem(turned, boundary={"wavy": "(1 + t)*exp(2*y)", "*": other}, initial=0)
    u = hw.solve(problem, hw.Average(["wavy", "ymin"]), [0.5, 2], n=4096, rng=0)
    exact = np.array([1.5, 3]) * np.e * np.expm1(np.sqrt(3)) / np.sqrt(3)
    assert np.all(np.abs(u.mean[:, 0] - exact) < 6 * u.stderr[:, 0])  # Eight replicas tell it.
    assert np.all(u.stderr[:, 0] < 1e-3 * exact)


def test_a_spot_between_the_points_of_a_fixed_face_is_allowed_for():
    problem = hw.Problem(SQUARE, boundary={"ymax": "1e6 * (abs(x - 0.3) < 5e-7)", "*": 0})
    u = hw.solve(problem, hw.Average("ymax"), np.inf, rng=0)
    assert abs(u.mean - 1) < 2 * u.stderr
    with pytest.warns(RuntimeWarning, match="not converged"):
        assert not hw.solve(problem, hw.Average("ymax"), np.inf, atol=0.1, rng=0).converged


def test_flow_through_a_round_fixed_face():
    pipe = hw.Ball([0, 0], 2).named("outer") - hw.Ball([0, 0], 1).named("inner")
    problem = hw.Problem(pipe, boundary={"inner": 301, "outer": 300})
    u = hw.solve(problem, hw.HeatFlow(["inner", "outer"]), np.inf, rtol=0.01, rng=0)
    agrees(u, np.array([2, -2]) * np.pi / np.log(2), within=0.05)


@pytest.mark.slow
def test_flow_through_a_face_with_a_sharp_rim():
    """Im √z gives a flow of ½/√x, which is 1 in all, out through the right half of y = 0."""
    half = hw.Box([-1, 0], [1, 1]).tag("free", "(y < 1e-9) & (x < 0)")
    walls = {"free": hw.Insulated(), "ymin": 0, "*": "sqrt(abs(r - x)/2)"}
    u = hw.solve(hw.Problem(half, boundary=walls), hw.HeatFlow("ymin"), np.inf, atol=0.03, rng=0)
    agrees(u, -1, within=0.016)


def test_heat_polynomials_serve_an_average_in_many_dimensions():
    problem = hw.Problem(hw.Hypercube(4), boundary="x*x + 2*t", initial="x*x")
    t = np.array([0.02, 0.1])
    agrees(hw.solve(problem, hw.Average(), t, n=8000, rng=0), 1 / 3 + 2 * t, within=0.001)


@pytest.mark.slow
def test_the_chips_of_the_reference_parts():
    u = hw.solve(parts.sink(10).problem, hw.Average("chip"), [20, 200, np.inf], rtol=0.025, rng=0)
    agrees(u, [6.96, 31.45, 55.25], within=0.75, slack=0.03)
    u = hw.solve(parts.spreader().problem, hw.Average(["small", "large"]), np.inf, atol=1.5, rng=0)
    agrees(u, [80.70, 102.02], within=0.8)


@pytest.mark.parametrize(
    "make",
    [
        lambda: box_mesh([0, 0, 0], [0.1, 0.06, 0.03]).rotate(0.4),
        pytest.param(
            lambda: hw.Mesh.load(SAMPLES / "featuretype.STL", 0.0254),
            marks=needs_samples,
        ),
    ],
    ids=["block", "part"],
)
@pytest.mark.slow
def test_the_books_balance(make):
    shape = make().tag("base", at=[0.01, 0.02, -0.1]).tag("top", "z > 0.029")
    walls = {
        "base": hw.Power(30),
        "top": hw.Convection(900, 10, flux=2000),
        "*": hw.Convection(200, 20),
    }
    problem = hw.Problem(
        shape, boundary=walls, source=hw.Power("20 + t/10"), initial=20, material=parts.ALUMINIUM
    )
    # The flows start like √t, so Gauss's rule is applied in that variable.
    nodes, weights = special.roots_sh_legendre(5)
    t, weights = 60 * nodes**2, 120 * nodes * weights
    flows = hw.solve(problem, hw.HeatFlow(["base", "top", "*"]), t, atol=0.4, rng=0)
    mean = hw.solve(problem, hw.Average(), 60, atol=0.04, rng=1)
    gained = weights @ (flows.mean.sum(axis=1) + 20 + t / 10)
    capacity = 2700 * 900 * shape.volume()
    error = np.hypot(np.linalg.norm(weights * flows.stderr.sum(axis=1)), capacity * mean.stderr)
    assert abs(gained - capacity * (mean.mean - 20)) < 4 * error < 0.08 * gained
    np.testing.assert_allclose(flows.mean[:, 0], 30)


def test_infinite_flows_are_refused():
    lid = hw.Problem(hw.Hypercube(3), boundary={"zmax": 1, "*": 0}, initial=0)
    with pytest.raises(
        ValueError, match="through 'zmax' is infinite, as its temperature of 1 meets 0"
    ):
        hw.solve(lid, hw.HeatFlow("zmax"), np.inf)
    with pytest.raises(ValueError, match="infinite at t = 0"):
        hw.solve(hw.Problem(BAR, boundary=1, initial=0), hw.HeatFlow("xmin"), [0, 1])
    foil = hw.Problem(
        hw.Box([0, 0], [1, 0.01]), boundary={"ymin": 1, "ymax": 0, "*": hw.Insulated()}
    )
    agrees(hw.solve(foil, hw.HeatFlow("ymin"), np.inf, rtol=0.01, rng=0), 100, within=0.6)


@pytest.mark.parametrize(
    ("shape", "volume", "face", "area"),
    [
        (hw.Box([0], [3]), 3, None, 2),
        (Disc(), np.pi, "wall", 2 * np.pi),
        (hw.HalfBall(3), 2 * np.pi / 3, "dome", 2 * np.pi),
        (hw.Cylinder([0, 0, 0], [1, 2, 2], 0.1), 0.03 * np.pi, "side", 0.6 * np.pi),
        (box_mesh([0, 0, 0], [3, 2, 0.05]).rotate(1, [1, 2, 3]), 0.3, None, 12.5),
        (hw.Hypercube(3) | hw.Box([1, 0, 0], [2, 1, 0.5]), 1.5, "xmax", 1),
        (hw.Hypercube(3).tag("dot", hw.Ball([0.3, 0.4, 0], 1e-3)), 1, "dot", 1e-6 * np.pi),
    ],
    ids=str,
)
def test_volumes_and_areas(shape, volume, face, area):
    assert shape.volume() == pytest.approx(volume, rel=1e-3)
    assert shape.area(face) == pytest.approx(area, rel=1e-3)


def test_the_error_of_an_area_counts(monkeypatch):
    monkeypatch.setattr("heatwalk.geometry.wall.sampled._FIRST_LINES", 200)
    monkeypatch.setattr("heatwalk.geometry.wall.sampled._MOST_LINES", 200)
    shape = hw.Implicit(lambda x: np.linalg.norm(x, axis=1) - 1, ([-1] * 3, [1] * 3))
    ball = hw.Problem(shape, boundary=hw.Convection(1, 0, flux=hw.Power(4 * np.pi)))
    with pytest.warns(RuntimeWarning, match="measured areas"):
        u = hw.solve(ball, [0, 0, 0], np.inf, atol=1e-3, rng=0)
    assert 1e-3 < abs(u.mean - 1) < 4 * u.stderr


def test_time_to_a_value():
    case = next(case for case in CASES if case.name.startswith("SIAM"))
    u = hw.solve(case.problem, [[0, 0], [-0.5, 0]], np.linspace(0.1, 1, 10), atol=0.004, rng=0)
    with pytest.warns(RuntimeWarning, match="1 is not reached .* by 1 of 2"):
        time, stderr = u.time_to(1)
    assert abs(time[0] - case.t[0]) < 4 * stderr[0] < 0.012 and np.isinf([time[1], stderr[1]]).all()
    with pytest.raises(ValueError, match="two or more finite times"):
        hw.solve(case.problem, [0, 0], [1, np.inf], n=100, rng=0).time_to(1)


def test_first_passage_with_a_drift():
    """Far from the other end, the exit time has the inverse Gaussian law."""
    line, law = hw.Box([-30], [1]), stats.invgauss(1 / 2, scale=1)
    walks = hw.walk(line, [0], n=40_000, diffusivity=0.5, drift=[2], rng=0)
    assert score(walks.elapsed, law.mean()) < 4
    t, density, stderr, *_ = hw.analysis.exit_time_density(walks, 20)
    exact = (law.cdf(t + t[0]) - law.cdf(t - t[0])) / (2 * t[0])
    assert np.all(np.abs(density - exact) < 4 * stderr)
    problem = hw.Problem(line, boundary=1, diffusivity=0.5, velocity=[-2], decay=1)
    assert score(problem.payoff(walks), np.exp(2 - np.sqrt(6))) < 4
    with pytest.raises(ValueError, match=r"drift=\[-2.0\]"):
        hw.Problem(line, boundary=1, diffusivity=0.5, velocity=[2]).payoff(walks)


def fin(h, k=50):
    walls = {"xmin": 100, "*": hw.Convection(h, 20)}
    problem = hw.Problem(
        hw.Box([0, 0], [0.1, 0.01]), boundary=walls, material=hw.Material(k, 7800, 460)
    )
    return hw.solve(problem, [[0.03, 0], [0.1, 0.005]], np.inf, n=300, rng=0).mean


@pytest.mark.slow
def test_a_seeded_result_varies_smoothly():
    """A difference as fine as SciPy's own is near one over a wide span, to a noise of a fifth."""
    for change in (lambda f: fin(40 * f), lambda f: fin(40, 50 * f)):
        slope = (change(1.2) - change(0.8)) / 0.4
        fine = (change(1 + 1e-8) - change(1)) / 1e-8
        np.testing.assert_allclose(fine, slope, rtol=0.85)


@pytest.mark.slow
def test_least_squares_finds_h_and_k():
    def model(guess, seed=0):
        h, k = guess
        metal = hw.Material(k, 7800, 460)
        rod = hw.Problem(
            hw.Ball([0, 0], 0.02), boundary=hw.Convection(h, 20), material=metal, initial=800
        )
        return hw.solve(rod, [[0, 0], [0.02, 0]], [10, 30], atol=2, rng=seed).mean.ravel()

    measured = model([1500, 30], seed=1)
    # The unknowns are factors, as `xtol` would hardly heed k beside the far larger h.
    first, options = np.array([800, 45]), {"diff_step": 0.05, "xtol": 0.01, "bounds": (0, np.inf)}
    fit = optimize.least_squares(lambda by: model(by * first) - measured, [1, 1], **options)
    np.testing.assert_allclose(fit.x * first, [1500, 30], rtol=0.03)


def test_results_carry_their_names():
    shape = SQUARE.tag("cost $_$", "x < 1e-9").tag("_inner", "y < 1e-9")
    problem = hw.Problem(shape, boundary=hw.Convection(1, "x"), initial=0)
    u = hw.solve(problem, hw.HeatFlow(["cost $_$", "_inner"]), [0.1, 0.2], n=50, rng=0)
    assert "heat flow in" in repr(u) and "_inner" in repr(pickle.loads(pickle.dumps(u)))
    for ax in (u.plot(), shape.plot()):
        ax.figure.canvas.draw()
        assert sum("_" in text.get_text() for text in ax.get_legend().get_texts()) == 2
    u = hw.solve(problem, hw.Gradient(hw.slice_grid(shape, 4)), np.inf, n=50, rng=0)
    assert "along y" in repr(u) and np.mean(u.plot().collections[0].U) < 0


@pytest.mark.parametrize(
    ("what", "rule", "error", "words"),
    [
        (lambda: hw.Average("top"), None, ValueError, "one of 'xmin', 'xmax', '\\*'; got 'top'"),
        (lambda: hw.HeatFlow(None), None, TypeError, "a name or a list"),
        (lambda: hw.Average, None, TypeError, "the class Average itself"),
        (lambda: hw.Gradient([0.5]), hw.PaperRule(1e-6), ValueError, "give ShellRule"),
        (lambda: hw.Power("x"), None, ValueError, "time alone"),
    ],
)
def test_bad_quantities(what, rule, error, words):
    with pytest.raises(error, match=words):
        hw.solve(hw.Problem(BAR, boundary="x"), what(), np.inf, rule=rule)


@pytest.mark.parametrize(
    ("shape", "is_sharp"),
    [
        (hw.Hypercube(2).tag("held", "y < 1e-9"), False),
        (hw.Hypercube(2).tag("held", "(y < 1e-9) & (x < 0.5)"), True),
        (hw.Polygon([[0, 0], [1, 0], [0.5, 1], [0, 1]]).tag("held", "y < 1e-9"), False),
        (hw.Polygon([[0, 0], [1, 0], [1.5, 1], [0, 1]]).tag("held", "y < 1e-9"), True),
        (hw.Hypercube(2) - hw.Ball([0.5, 0.5], 0.1).named("held"), False),
        (hw.Hypercube(2) - hw.Box([0.4, 0.4], [0.6, 0.6]).named("held"), True),
        (hw.Box([0, 0, 0], [1, 1, 1e-3]).tag("held", "(z < 1e-9) & (x < 0.5)"), True),
        (hw.Box([0, 0, 0], [9, 6, 1]) - hw.Cylinder([3, 3, -1], [3, 3, 2], 1).named("held"), False),
    ],
    ids=[
        "side",
        "half a side",
        "acute",
        "obtuse",
        "bore",
        "square hole",
        "half a foil",
        "short bore",
    ],
)
def test_a_flow_takes_three_depths_only_where_the_flux_is_infinite(shape, is_sharp):
    problem = hw.Problem(shape, boundary={"held": 1, "*": hw.Convection(1, 0)}, initial=0)
    (integral,) = Request(
        equation_of(problem), hw.HeatFlow("held"), 9, None, "raise"
    ).functional.integrals
    assert len(integral.depths) == 2 + is_sharp


def test_boxes_and_meshes_know_their_sizes_exactly():
    for shape in (hw.Box([0, 0, 0], [1, 2, 3]), box_mesh([0, 0, 0], [1, 2, 3])):
        moved = shape.rotate(0.3).scale(2).tag("spot", hw.Ball([1, 1, 0], 0.1))
        assert (moved.volume(), moved.area()) == pytest.approx((48, 88), rel=1e-12)
    spotted = shape.tag("spot", hw.Ball([0.5, 1, 0], 0.1))
    assert spotted.area("wall") == pytest.approx(22 - 0.01 * np.pi, abs=1e-4)
