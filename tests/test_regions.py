"""Several materials, contact resistance, and conductivity that depends on direction."""

import numpy as np
import pytest

import heatwalk as hw
from benchmarks import materials
from tests.helpers import agrees, box_mesh, score

SQUARE, LEFT, RIGHT = hw.Hypercube(2), hw.Box([-1, -1], [0.5, 2]), hw.Box([0.5, -1], [2, 2])
ACROSS = {"xmin": 0, "xmax": 1, "*": hw.Insulated()}
SLOW = [materials.lagged_pipe, materials.iso_case_2, materials.iso_case_4]


@pytest.mark.parametrize(
    "case",
    [pytest.param(case, marks=[pytest.mark.slow] * (case in SLOW)) for case in materials.CASES],
)
def test_published_cases(case):
    problem, questions = case()
    for what, t, values, atol in questions:
        atol *= 4 if case in SLOW else 2
        agrees(hw.solve(problem, what, t, atol=atol, rng=0), values, within=0.52 * atol, slack=1e-4)


@pytest.mark.parametrize("case", [materials.three_layers, materials.contact])
@pytest.mark.slow
def test_published_cases_without_a_surrogate(case):
    problem, [(x, t, values, _), *_] = case()
    u = hw.solve(problem, x, t, n=10_000, control_variates=False, rng=0)
    agrees(u, values, within=0.008 * np.max(values))


@pytest.mark.slow
def test_two_regions_of_one_material_give_the_answer_of_none():
    twins = {
        "left": hw.Region(LEFT, hw.Material(1, 1, 1)),
        "disc": hw.Region(hw.Ball([0.6, 0.5], 0.3)),
    }
    exact = "exp(-2*t) * sin(x + 1) * cos(y)"
    problem = hw.Problem(SQUARE, boundary=exact, initial="sin(x + 1) * cos(y)", regions=twins)
    u = hw.solve(problem, [0.5, 0.4], 0.1, n=20_000, control_variates=False, rng=0)
    agrees(u, np.exp(-0.2) * np.sin(1.5) * np.cos(0.4), within=0.002)


@pytest.mark.slow
def test_a_region_has_its_own_start_and_heat_capacity():
    hot = hw.Region(hw.Box([0], [0.25]), hw.Material(5, 2, 3), initial=100)
    bar = hw.Problem(hw.Hypercube(1), boundary=hw.Insulated(), initial=10, regions={"hot": hot})
    u = hw.solve(bar, [0.9], 1.5, atol=1.4, control_variates=False, rng=0)
    agrees(u, (100 * 1.5 + 10 * 0.75) / 2.25, within=0.8)


@pytest.mark.slow
def test_a_tiny_heated_region_is_found():
    """A wire in a round bar, with ln(1/r)/2π outside it and 1/8πk more within, on average."""
    wire = hw.Region(hw.Ball([0, 0], 1 / 300), hw.Material(2), source=hw.Power(1))
    bar = hw.Problem(hw.Ball([0, 0], 1), boundary=0, regions={"wire": wire})
    agrees(hw.solve(bar, [0.2, 0], np.inf, atol=0.04, rng=0), np.log(5) / 2 / np.pi, within=0.021)
    mean = np.log(300) / 2 / np.pi + 1 / (16 * np.pi)
    agrees(hw.solve(bar, hw.Average("wire"), np.inf, atol=0.04, rng=0), mean, within=0.021)


@pytest.mark.slow
def test_a_mesh_as_a_region_with_a_ratio_of_ten_thousand():
    film = hw.Region(box_mesh([0.5, 0, 0], [0.5 + 1 / 300, 1, 1]), hw.Material(1e-4))
    problem = hw.Problem(hw.Hypercube(3), boundary=ACROSS, regions={"film": film})
    flow = 1 / (299 / 300 + 1e4 / 300)
    agrees(hw.solve(problem, hw.HeatFlow("xmax"), np.inf, rtol=0.04, rng=0), flow, within=7e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the wall step", "ignore:the spread is unknown")
def test_a_curved_interface_has_no_error_of_first_order():
    """With this step, the error of second order is 0.002, and one of first order would be 0.011."""
    core = hw.Region(hw.Ball([0, 0], 1), hw.Material(1), source=4)
    rod = hw.Problem(
        hw.Ball([0, 0], 3), boundary=0, material=hw.Material(4), regions={"core": core}
    )
    rule = hw.ShellRule(1e-4, wall_step=0.28, lag=np.inf)
    u = hw.solve(rod, np.zeros((50, 2)), np.inf, n=300, rule=rule, rng=0)
    assert abs(u.mean.mean() - (1 + np.log(3) / 2)) < 0.005


def test_correlated_brownian_motion():
    matrix = np.array([[2, 0.9, 0, 0], [0.9, 1, -0.3, 0], [0, -0.3, 0.5, 0], [0, 0, 0, 0.02]])
    walks = hw.walk(hw.Ball([0] * 4, 1), [0] * 4, 0.2, n=20_000, diffusivity=matrix, rng=0)
    x = walks.position.T
    # X·Xᵀ − 2Dt is a martingale.
    assert score(x[:, None] * x - 2 * matrix[..., None] * walks.elapsed, np.zeros((4, 4))) < 4
    assert 0.2 < walks.hit_wall.mean() < 0.95


def test_a_problem_is_drawn_with_its_regions():
    problem, _ = materials.iso_case_2()
    legend = " ".join(text.get_text() for text in problem.plot().get_legend().get_texts())
    assert all(name in legend for name in ("concrete", "wood", "aluminium", "ymax"))


def halves(**changes):
    regions = {"right": hw.Region(RIGHT, hw.Material(2))}
    return hw.Problem(SQUARE, **{"boundary": ACROSS, "regions": regions} | changes)


def discs(*centers):
    return {name: hw.Region(hw.Ball(x, 0.1)) for name, x in zip("ab", centers, strict=False)}


BAD = {
    "lies outside": lambda: halves(regions=discs([5, 5])),
    "wholly overridden": lambda: halves(regions=discs([0.5, 0.5], [0.5, 0.5])),
    "both a face and a region": lambda: halves(regions={"xmin": hw.Region(LEFT)}),
    "do not touch": lambda: halves(regions=discs([0.2, 0.5], [0.8, 0.5]), contact={("a", "b"): 1}),
    "non-negative": lambda: halves(contact={("right", "*"): -1}),
    "symmetric": lambda: hw.Material([[1, 0.5], [0, 1]]),
    "positive": lambda: hw.Material([[1, 2], [2, 1]]),
    "velocity cannot": lambda: halves(velocity=[1, 0]),
    "PaperRule": lambda: hw.solve(halves(boundary=0), [0.2, 0.2], np.inf, rule=hw.PaperRule(1e-6)),
    "density": lambda: hw.solve(halves(initial=0), [0.2, 0.2], 1),
    "one side": lambda: hw.solve(halves(contact={("right", "*"): 1}), [0.5, 0.5], np.inf),
}


@pytest.mark.parametrize("words", BAD)
def test_bad_regions(words):
    with pytest.raises(ValueError, match=words):
        BAD[words]()


def test_a_region_that_only_heats_may_lie_in_a_flow():
    """The steady u′ = u″ + (x > ½), which is zero at both ends."""
    heater = hw.Region(hw.Box([0.5], [1]), source=1)
    bar = hw.Problem(hw.Hypercube(1), boundary=0, velocity=[1], regions={"heater": heater})
    exact = np.expm1(0.5) * (np.expm1(0.5) - 0.5) / np.expm1(1)
    agrees(hw.solve(bar, [0.5], np.inf, atol=0.003, rng=0), exact, within=0.0016)


def test_a_probe_on_an_interface_is_like_one_beside_it():
    """The points share their residual samples, so their differences have next to no noise."""
    layer = {"middle": hw.Region(hw.Box([0.3], [0.7]), hw.Material(0.1, 1, 1))}
    bar = hw.Problem(hw.Hypercube(1), boundary={"xmin": 1, "xmax": 0.5}, initial=0, regions=layer)
    u = hw.solve(bar, [[0.3], [0.29999], [0.7], [0.70001]], 0.2, n=2000, rng=0)
    np.testing.assert_allclose(u.mean[::2], u.mean[1::2], atol=2e-4)
