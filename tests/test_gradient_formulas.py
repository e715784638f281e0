"""Gradients and flows at walls, where the data or the shape is finer than the part."""

import numpy as np
import pytest

import heatwalk as hw
from heatwalk.estimate.request import Request
from heatwalk.functionals.contract import Order
from heatwalk.physics.problem import equation_of
from tests.helpers import SAMPLES, agrees, needs_samples

SEALED, STEEL = hw.Insulated(), hw.Material(45, 3.6e6, 1)


def test_the_extrapolation_to_a_wall_is_exact_for_a_quadratic():
    """The baseline takes all noise but that of the choice between the two depths."""
    equation, n = equation_of(hw.Problem(hw.Hypercube(2), boundary=0)), 200_000
    gradients = Request(equation, hw.Gradient([0.5, 0]), np.inf, None, "raise").functional
    order = Order(np.zeros(n, int), np.full((1, n), np.inf), 1.0, np.full(n, np.inf))
    launch = gradients.launch(equation, order, np.random.default_rng(0))

    def u(x, *_):
        return (x[:, 1] ** 2 - (x[:, 0] - 0.5) ** 2)[None]

    slopes = launch.weigh(np.arange(n), u(launch.x), u)[1]
    unextrapolated = 2 * launch.center[:, 1].min()
    assert abs(slopes.mean()) < 4 * slopes.std() / np.sqrt(n) < 0.1 * unextrapolated


def test_on_a_small_heater():
    block = hw.Box([0, 0], [0.1, 0.1]).tag("pad", hw.Box([0.0495, 0.1], [0.0505, 0.101]))
    walls = {"pad": hw.Flux(1e6), "ymin": 20, "*": SEALED}
    problem = hw.Problem(block, material=STEEL, boundary=walls)
    u = hw.solve(problem, hw.Gradient([[0.05, 0.1], [0.05, 0.0995]]), np.inf, atol=2000, rng=0)
    agrees(u, [[0, 1e6 / 45], [0, 11120]], within=1030)


@pytest.mark.slow
def test_under_a_switched_flux():
    walls = {"ymax": hw.Flux("30000 * (t % 2 < 1)"), "ymin": 20, "*": SEALED}
    steel = hw.Material(15, 7800, 500)
    problem = hw.Problem(hw.Box([0, 0], [0.2, 0.2]), material=steel, boundary=walls, initial=20)
    u = hw.solve(problem, hw.Gradient([0.1, 0.2]), 3600.9, atol=300, rng=0)
    agrees(u, [0, 2000], within=155)


def test_the_flow_just_after_a_late_switch():
    """A half space that is held one degree up for a time s takes 1/√(πs)."""
    bar = hw.Problem(hw.Hypercube(1), boundary={"xmin": "t > 50", "xmax": 0}, initial=0)
    u = hw.solve(bar, hw.HeatFlow("xmin"), 50.0001, rtol=0.05, rng=0)
    agrees(u, 100 / np.sqrt(np.pi), within=1.6)


def test_the_flow_from_a_thin_wire():
    pipe = hw.Ball([0, 0], 1).named("outer") - hw.Ball([0, 0], 0.002).named("wire")
    problem = hw.Problem(pipe, boundary={"wire": 1, "outer": 0})
    runs = [hw.solve(problem, hw.HeatFlow("wire"), np.inf, atol=0.1, rng=seed) for seed in range(6)]
    for u in runs:
        agrees(u, 2 * np.pi / np.log(500), within=0.052)
    # The walks that cross the gap are no rare event, which a run could miss.
    assert all(u.errors["rare"] < u.errors["noise"] / 2 for u in runs)


@pytest.mark.slow
def test_a_slab_on_the_ground_has_a_finite_flow():
    out, top = "maximum(abs(x), abs(y))", "(z > -1e-6) & "
    soil = hw.Box([-46.24, -46.24, -40], [46.24, 46.24, 0])
    soil = soil.tag("rim", f"{top}({out} < 6.24)").tag("floor", f"{top}({out} < 6)")
    ramp = f"10 + 20*(6.24 - {out})/0.24"
    walls = {"floor": 30, "rim": ramp, "zmax": 10, "zmin": 10, "*": SEALED}
    problem = hw.Problem(soil, material=hw.Material(1.9), boundary=walls)
    agrees(hw.solve(problem, hw.HeatFlow("floor"), np.inf, atol=400, rng=0), 2433.7, within=205)


@needs_samples
@pytest.mark.slow
def test_a_real_block_loses_what_it_is_given():
    block = hw.Mesh.load(SAMPLES / "hotend_block.step").tag("hot", at=[0.010667, 0.006667, 0])
    walls = {"hot": hw.Power(10), "*": hw.Convection(10, 0)}
    problem = hw.Problem(block, material=hw.Material(170), boundary=walls)
    exact = 1 / (block.area() - block.area("hot"))
    agrees(hw.solve(problem, hw.Average("*"), np.inf, atol=1, rng=0), exact, within=0.52)
