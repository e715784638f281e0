"""Sources, drift, decay, and walls that are not fixed."""

import numpy as np
import pytest
import skfem
from scipy import optimize, special

import heatwalk as hw
from benchmarks.fem import cooled_part, drilled_plate
from benchmarks.references import CASES
from heatwalk.analysis import fit_line
from tests.helpers import Disc, agrees, box_mesh, circle, rectangle

MATERIAL = hw.Material(conductivity=1.5, density=2, specific_heat=1.25)
SQUARE = hw.Hypercube(2)
PLAIN = {"control_variates": False, "rng": 0}


def both_agree(problem, x, t, expected, *, within, slack=0.0):
    """Check plain walks, and then what a surrogate makes of it where there is one."""
    agrees(
        hw.solve(problem, x, t, atol=1.4 * within, **PLAIN), expected, within=within, slack=slack
    )
    if problem.velocity is None:
        agrees(hw.solve(problem, x, t, atol=within, rng=0), expected, within=within, slack=slack)


@pytest.mark.parametrize("walls", ["fixed", pytest.param("mixed", marks=pytest.mark.slow)])
@pytest.mark.parametrize(("v", "decay"), [((0, 0), 0), ((3, -2), 0), ((0, 0), 4), ((3, -2), 4)])
def test_manufactured_solution(v, decay, walls):
    """u = (1 + t)·sin(x + 1)·cos(2y), with the source and the wall data that it needs."""
    u, ux, uy = "(1+t)*sin(x+1)*cos(2*y)", "(1+t)*cos(x+1)*cos(2*y)", "-2*(1+t)*sin(x+1)*sin(2*y)"
    source = f"2.5*(sin(x+1)*cos(2*y) + {v[0]}*{ux} + {v[1]}*{uy} + {decay}*{u}) + 7.5*{u}"
    mixed = {
        "ymin": hw.Insulated(),
        "ymax": hw.Flux(f"1.5*{uy}"),
        "xmax": hw.Convection("2 + y", f"{u} + 1.5*{ux}/(2 + y)"),
    }
    problem = hw.Problem(
        SQUARE,
        boundary={"*": u} | (mixed if walls == "mixed" else {}),
        initial="sin(x+1)*cos(2*y)",
        source=source,
        material=MATERIAL,
        velocity=v,
        decay=decay,
    )
    t = np.array([0.05, 0.4])
    both_agree(problem, [0.7, 0.6], t, (1 + t) * np.sin(1.7) * np.cos(1.2), within=0.008)


# The controls know the equation, so they would hide a wrong step; the plain mean does not.
@pytest.mark.parametrize("controls", [True, False])
def test_drift_and_decay_alone_in_the_steady_state(controls):
    bar, x = hw.Hypercube(1), np.array([0.3, 0.9])
    effort = {"atol": 0.003} if controls else {"n": 7e4}
    ask = {"x": x[:, None], "t": np.inf, "control_variates": controls, "rng": 0} | effort
    drift = hw.solve(hw.Problem(bar, boundary="x", velocity=[6], diffusivity=2), **ask)
    agrees(drift, np.expm1(3 * x) / np.expm1(3), within=0.002)
    decay = hw.solve(hw.Problem(bar, boundary=1, decay=8, diffusivity=2), **ask)
    agrees(decay, np.cosh(2 * x - 1) / np.cosh(1), within=0.002)


@pytest.mark.slow
def test_decay_alone_gives_a_steady_state():
    bar, x = hw.Hypercube(1), np.array([0.3, 0.9])
    sealed = hw.Problem(bar, boundary=hw.Insulated(), source="10*cos(pi*x)", decay=3)
    exact = 10 * np.cos(np.pi * x) / (3 + np.pi**2)
    both_agree(sealed, x[:, None], np.inf, exact, within=0.008)


def cooled_cylinder(r, t, biot):
    def condition(k):
        return k * special.j1(k) - biot * special.j0(k)

    brackets = zip(np.r_[0, special.jn_zeros(1, 19)], special.jn_zeros(0, 20), strict=True)
    k = np.array([optimize.brentq(condition, *pair) for pair in brackets])[:, None, None]
    weights = 2 * biot / ((k**2 + biot**2) * special.j0(k))
    return np.sum(weights * special.j0(k * np.array(r)) * np.exp(-(k**2) * np.c_[t]), axis=0)


@pytest.mark.parametrize(
    "shape",
    [
        hw.Ball([0, 0], 1),
        pytest.param(Disc(), marks=pytest.mark.slow),
        pytest.param(hw.Polygon(circle(1, 200)), marks=pytest.mark.slow),
        pytest.param(hw.Cylinder([0, 0, -1], [0, 0, 1], 1), marks=pytest.mark.slow),
    ],
    ids=repr,
)
def test_cooled_cylinder(shape):
    ends = dict.fromkeys({"start", "end"} & set(shape.faces), hw.Insulated())
    problem = hw.Problem(shape, boundary=ends | {"*": hw.Convection(2, 293)}, initial=294)
    x = np.outer([0, 1], np.eye(shape.dim)[0])
    t = [0.1, 0.5]
    both_agree(problem, x, t, 293 + cooled_cylinder([0, 1], t, 2), within=0.004)


@pytest.mark.filterwarnings("ignore:the wall step")
@pytest.mark.slow
def test_the_wall_step_is_of_second_order():
    """In a heated slab from −1 to 1 that is cooled by h = 2, the centre is at 1."""
    problem = hw.Problem(hw.Ball([0], 1), boundary=hw.Convection(2, 0), source=1)
    # Many points with few walks each, as more walks would make the young ones' steps shorter.
    steps, x, errors = np.array([0.4, 0.28, 0.2, 0.14]), np.zeros((400, 1)), []
    for a in steps:
        rule = hw.ShellRule(wall_step=a)
        errors.append(hw.solve(problem, x, np.inf, n=2000, rule=rule, **PLAIN).mean - 1)
    error, stderr = np.mean(errors, axis=1), np.std(errors, axis=1) / np.sqrt(len(x))
    line = fit_line(np.log(steps), np.log(error), stderr / error)
    assert line.slope == pytest.approx(2, abs=0.45) and line.slope_stderr < 0.15


LO, HI = np.array([-1, -1.6, -2]), np.array([1, 1.6, 2])


@pytest.mark.slow
@pytest.mark.parametrize(
    "shape",
    [
        box_mesh(LO, HI),
        hw.Box(LO, [1, 1.6, 0]) | hw.Box([-1, -1.6, 0], HI),
        hw.Box(LO, 2 * HI) & hw.Box(2 * LO, HI),
        rectangle(LO[:2], HI[:2]).extrude(4).translate([0, 0, -2]),
        hw.Implicit(hw.Box(LO, HI).distance, (LO, HI)),
    ],
    ids=repr,
)
def test_flux_into_a_corner_on_every_kind_of_domain(shape):
    case = next(case for case in CASES if case.name == "TTLV300")
    problem = hw.Problem(shape, boundary=hw.Flux(0.5), initial=1)
    both_agree(problem, case.x, case.t, case.values, within=0.015, slack=case.rounding)


@pytest.mark.parametrize(
    "bar",
    [
        hw.Box([0, 0, 0], [2, 1, 1]).rotate(np.eye(3)),
        box_mesh([0, 0, 0], [2, 1, 1]).tag("xmin", "x < 1e-9").tag("xmax", "x > 2 - 1e-9"),
    ],
    ids=["faces", "tags"],
)
@pytest.mark.slow
def test_steps_do_not_cross_a_fixed_face(bar):
    problem = hw.Problem(bar, boundary={"xmin": 0, "xmax": hw.Flux(1), "*": hw.Insulated()})
    x = [[0.2, 0.05, 0.05], [2, 1, 1]]
    both_agree(problem, x, np.inf, [0.2, 2], within=0.03)


@pytest.mark.slow
def test_a_fixed_patch_on_an_insulated_wall():
    """Im √z is zero on the right half of the real axis, and insulated on the left."""
    half = hw.Box([-1, 0], [1, 1]).tag("free", "(y < 1e-9) & (x < 0)")
    problem = hw.Problem(half, boundary={"free": hw.Insulated(), "*": "sqrt(abs(r - x)/2)"})
    x = np.array([-0.05, 0.05 + 0.05j])
    both_agree(problem, np.c_[x.real, x.imag], np.inf, np.sqrt(x).imag, within=0.003)


@pytest.mark.parametrize("gap", [0.02, 0.004])
@pytest.mark.parametrize("make", [hw.Box, rectangle])
def test_no_tunnelling_through_a_gap(make, gap):
    pair = make([0, 0], [1, 1]) | make([1 + gap, 0], [2, 1])
    problem = hw.Problem(pair, boundary=hw.Insulated(), initial="x > 1")
    assert abs(hw.solve(problem, [0.99, 0.5], 0.003, n=1000, rng=0).mean) < 1e-12
    with pytest.warns(RuntimeWarning, match="spread is unknown"):
        assert hw.solve(problem, [0.99, 0.5], 0.003, n=1000, **PLAIN).mean == 0


@pytest.mark.parametrize("shape", [hw.Hypercube(3), hw.Hypercube(3).rotate(np.eye(3)[[0, 2, 1]])])
def test_where_a_fixed_face_meets_another(shape):
    problem = hw.Problem(shape, boundary={"xmin": 100, "*": hw.Insulated()}, initial=0)
    u = hw.solve(problem, [[0, 0, 0], [0, 1, 0.5]], [0, 1, np.inf], n=10)
    assert np.all(u.mean == 100) and not u.stderr.any()


@pytest.mark.slow
def test_early_flux_on_a_curved_wall():
    problem, t = hw.Problem(hw.Ball([0, 0, 0], 1), boundary=hw.Flux(1), initial=0), 4e-4
    exact = np.exp(t) * special.erfc(-np.sqrt(t)) - 1
    both_agree(problem, [1, 0, 0], t, exact, within=6e-5)


def test_drift_with_a_wall_point_and_time_zero():
    problem = hw.Problem(hw.Hypercube(1), boundary=1, initial=0, velocity=[20])
    with pytest.warns(RuntimeWarning, match="spread is unknown"):
        u = hw.solve(problem, [[0], [0.5]], [0, 10], n=1000, rule=hw.ShellRule(0.01), rng=0)
    assert u.mean.tolist() == [[1, 0], [1, 1]]


@pytest.mark.slow
def test_a_thin_fin():
    x, m = np.array([0.3, 1]), np.sqrt(2 * 0.1 / 0.05)
    faces = {"xmin": 1, "xmax": hw.Insulated(), "*": hw.Convection(0.1, 0)}
    u = hw.solve(
        hw.Problem(hw.Box([0, 0], [1, 0.05]), boundary=faces),
        np.c_[x, [0.025] * 2],
        np.inf,
        n=1000,
        rng=0,
    )
    agrees(u, np.cosh(m * (1 - x)) / np.cosh(m), within=0.012, slack=5e-4)


@pytest.mark.slow
def test_h_that_changes_with_time():
    """u = exp(−t)·cos(x) + 1 meets this h and an ambient of zero."""
    h = "exp(-t)*sin(1) / (exp(-t)*cos(1) + 1)"
    problem = hw.Problem(hw.Box([-1], [1]), boundary=hw.Convection(h, 0), initial="cos(x) + 1")
    t = np.array([0.3, 1.5])
    both_agree(problem, [0.8], t, np.exp(-t) * np.cos(0.8) + 1, within=0.004)


@pytest.mark.slow
def test_a_fast_flux():
    """A wave runs into a deep slab, and its wall step must follow the period."""
    wave = "exp(-10*x) * cos(200*t - 10*x)"
    faces = {"xmin": hw.Flux("10*(cos(200*t) - sin(200*t))"), "xmax": wave}
    problem = hw.Problem(hw.Hypercube(1), boundary=faces, initial="exp(-10*x) * cos(10*x)")
    both_agree(problem, [0], 0.1, np.cos(20), within=0.012)


def test_kelvin_is_no_noisier_than_celsius():
    def solve(zero):
        problem = hw.Problem(SQUARE, boundary=hw.Convection(3, zero), source=1)
        return hw.solve(problem, [0.5, 0.5], np.inf, n=1000, rng=0)

    assert solve(273.15).stderr == pytest.approx(solve(0).stderr, rel=1e-6)
    u = hw.solve(
        hw.Problem(SQUARE, boundary=hw.Convection(3, 20), initial=20), [0, 0], 1, rtol=1e-6
    )
    assert u.mean == pytest.approx(20, abs=1e-12) and u.stderr == 0 and u.converged


@pytest.mark.slow
def test_a_corner_that_points_inward():
    shape = hw.Polygon([[-1, -1], [1, -1], [1, 0], [0, 0], [0, 1], [-1, 1]]).tag(
        "base", "x > 1 - 1e-9"
    )
    x, t = [[0, 0], [-0.5, 0.5], [1, -0.5]], [1.5, np.inf]
    mesh = skfem.MeshTri.init_lshaped().refined(5)
    exact = cooled_part(mesh, skfem.ElementTriP2(), MATERIAL, 1, 4, lambda p: p[0] == 1, x, t)
    faces = {"base": hw.Flux(4), "*": hw.Convection(1, 0)}
    problem = hw.Problem(shape, boundary=faces, initial=0, material=MATERIAL)
    both_agree(problem, x, t, exact, within=0.03)


@pytest.mark.slow
def test_drilled_plate_against_finite_elements():
    bore = hw.Cylinder([0.03, 0.03, -1], [0.03, 0.03, 1], 0.01).named("bore")
    part = hw.Problem(
        hw.Box([0, 0, 0], [0.1, 0.06, 0.01]) - bore,
        material=hw.Material(conductivity=45, density=7800, specific_heat=460),
        boundary={
            "bore": "20 + 180*(1 - exp(-t/30))",
            "zmin": hw.Insulated(),
            "*": hw.Convection(h=25, ambient=20),
        },
        initial=20,
    )
    u = hw.solve(part, [0.06, 0.03, 0.005], [10, 60, 300], atol=0.2, rng=0)
    agrees(u, drilled_plate([10, 60, 300], size=0.002), within=0.11, slack=0.09)


@pytest.mark.parametrize("start", [1, 0.8])
@pytest.mark.slow
def test_fixed_faces_that_a_union_buries_hold_no_walker_up(start):
    bar = hw.Hypercube(2) | hw.Box([start, 0], [2, 1])
    problem = hw.Problem(bar, boundary={"xmin": 0, "xmax": 1, "*": hw.Insulated()})
    u = hw.solve(problem, [[1, 0.5], [0.4, 0.9]], np.inf, n=8000, **PLAIN)
    agrees(u, [0.5, 0.2], within=0.01)
    assert u.mean_steps.max() < 100
