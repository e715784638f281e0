"""Published cases with several materials, or with a tensor. Name some to run only those."""

import sys
import time
from typing import NamedTuple

import numpy as np

import heatwalk as hw
from benchmarks.timing import row, table
from heatwalk.support.messages import with_error

MM = 1e-3


class Question(NamedTuple):
    what: object
    t: object
    values: object
    atol: float


def block(lo, hi, k):
    return hw.Region(hw.Box(MM * np.array(lo), MM * np.array(hi)), hw.Material(k))


def iso_case_2():
    """ISO 10211, case 2: a roof with an aluminium profile. It allows 0.1 K and 0.1 W/m."""
    profile = hw.Box([0, 0], [500, 1.5]) | hw.Box([0, 0], [1.5, 36.5]) | hw.Box([0, 35], [15, 36.5])
    regions = {
        "concrete": block([0, 41.5], [500, 47.5], 1.15),
        "wood": block([0, 36.5], [15, 41.5], 0.12),
        "aluminium": hw.Region(profile.scale(MM), hw.Material(230)),
    }
    walls = {"ymax": hw.Convection(1 / 0.06, 0), "ymin": hw.Convection(1 / 0.11, 20)}
    problem = hw.Problem(
        hw.Box([0, 0], [0.5, 0.0475]),
        boundary=walls | {"*": hw.Insulated()},
        material=hw.Material(0.029),
        regions=regions,
    )
    x = [0, 500, 0, 15, 500, 0, 15, 0, 500], [47.5, 47.5, 41.5, 41.5, 41.5, 36.5, 36.5, 0, 0]
    values = [7.064, 0.761, 7.897, 6.271, 0.828, 16.407, 16.333, 16.766, 18.333]
    return problem, [
        Question(MM * np.transpose(x), np.inf, values, 0.09),
        Question(hw.HeatFlow("ymin"), np.inf, 9.494, 0.09),
    ]


def iso_case_4():
    """ISO 10211, case 4: an iron bar through insulation. It allows 0.005 K and 1% of the flow."""
    bar = hw.Box([0.45, 0, 0.475], [0.55, 0.6, 0.525])
    shape = (hw.Box([0, 0, 0], [1, 0.2, 1]) | bar).tag("warm", "y > 0.2 - 1e-9")
    walls = {"ymin": hw.Convection(10, 0), "warm": hw.Convection(10, 1), "*": hw.Insulated()}
    regions = {"bar": hw.Region(bar, hw.Material(50))}
    problem = hw.Problem(shape, boundary=walls, material=hw.Material(0.1), regions=regions)
    return problem, [
        Question([0.5, 0, 0.5], np.inf, 0.805, 0.004),
        Question(hw.HeatFlow("warm"), np.inf, 0.540, 0.004),
    ]


def lagged_pipe():
    """Ansys VM280."""
    radii = np.array([0.06, 0.0675, 0.1175, 0.1675])
    bore, steel, lagging, cover = (hw.Ball([0, 0], radius) for radius in radii)
    problem = hw.Problem(
        cover.named("outside") - bore.named("inside"),
        boundary={"inside": hw.Convection(85, 230), "outside": hw.Convection(18, 35)},
        material=hw.Material(0.48),
        regions={
            "lagging": hw.Region(lagging, hw.Material(0.15)),
            "steel": hw.Region(steel, hw.Material(49)),
        },
    )
    return problem, [
        Question(np.outer(radii, [0.6, 0.8]), np.inf, [222.298, 222.203, 77.043, 48.029], 0.5),
        Question(hw.HeatFlow("outside"), np.inf, -246.81, 3),
    ]


def three_layers():
    """The set-up is Carr and Turner's."""
    middle = {"middle": hw.Region(hw.Box([0.3], [0.7]), hw.Material(0.1, 1, 1))}
    walls = {"xmin": 1, "xmax": 0.5}
    problem = hw.Problem(hw.Hypercube(1), boundary=walls, initial=0, regions=middle)
    values = [[0.7062, 0.5174, 0.0073, 0.2587], [0.9233, 0.8546, 0.3016, 0.4339]]
    return problem, [Question(np.c_[[0.15, 0.3, 0.5, 0.7]], [0.05, 0.2], values, 0.003)]


def contact():
    """From the tests of Stardis."""
    problem = hw.Problem(
        hw.Box([0], [4]),
        boundary={"xmin": 0, "xmax": 100},
        material=hw.Material(0.1),
        regions={"right": hw.Region(hw.Box([3], [4]), hw.Material(0.2))},
        contact={("right", "*"): 10},
    )
    return problem, [
        Question([[2.9999], [3.0001]], np.inf, [66.66444, 88.89], 0.3),
        Question(hw.HeatFlow("xmax"), np.inf, 20 / 9, 0.02),
    ]


def skew_tensor():
    """After Code_Aster's TPLL100: u = 100 − 1600x."""
    walls = {"xmin": 100, "xmax": hw.Flux(-1200), "ymax": hw.Flux(-400), "ymin": hw.Flux(400)}
    material = hw.Material([[0.75, 0.25], [0.25, 0.75]])
    problem = hw.Problem(hw.Hypercube(2).scale(0.05), boundary=walls, material=material)
    return problem, [
        Question([[0.05, 0], [0.025, 0.05]], np.inf, [20, 60], 0.5),
        Question(hw.Gradient([0.02, 0.03]), np.inf, [-1600, 0], 30),
    ]


def quenched_bar():
    """The set-up is Ansys VM113, in feet, hours and °F; the values are from a series."""
    cooled = hw.Convection(240, 100)
    problem = hw.Problem(
        hw.Box([0, 0], [1 / 6, 1 / 12]),
        boundary={"xmax": cooled, "ymax": cooled, "*": hw.Insulated()},
        material=hw.Material([20, 3.6036], 400, 0.009009),
        initial=500,
    )
    return problem, [Question([[0, 0], [1 / 6, 1 / 12]], 1 / 1200, [462.24, 151.03], 1)]


CASES = [iso_case_2, iso_case_4, lagged_pipe, three_layers, contact, skew_tensor, quenched_bar]


def main(*names):
    heads = "case", "quantity", "atol", "seconds", "worst entry: reference", "heatwalk, 95%"
    table("Default settings but for atol; the first time includes the set-up", *heads)
    for case in CASES:
        if names and case.__name__ not in names:
            continue
        began = time.perf_counter()
        problem, questions = case()
        for what, t, values, atol in questions:
            u = hw.solve(problem, what, t, atol=atol, rng=0)
            worst, half = np.abs(u.mean - values).argmax(), u.interval()[1] - u.mean
            found = with_error(u.mean.flat[worst], half.flat[worst])
            kind = type(u.quantity).__name__ if u.quantity else f"{u.mean.size} values"
            row(
                case.__name__,
                kind,
                atol,
                time.perf_counter() - began,
                f"{np.ravel(values)[worst]:g}",
                found,
            )
            began = time.perf_counter()


if __name__ == "__main__":
    main(*sys.argv[1:])
