"""Cases with a published or independently computed answer, in SI units."""

from typing import NamedTuple

import numpy as np

import heatwalk as hw


class Case(NamedTuple):
    name: str
    source: str
    problem: hw.Problem
    x: list
    t: list
    values: list  # by time, then point
    rounding: float  # how far the reference itself may be off


def _stardis() -> hw.Problem:
    faces = {"xmin": 310, "xmax": 320, "ymin": 330, "ymax": 310, "zmin": 320, "zmax": 300}
    material = hw.Material(0.5, 2500, 2000)
    return hw.Problem(hw.Box([0] * 3, [0.1] * 3), boundary=faces, initial=280, material=material)


SQUARE = hw.Box([-1, -1], [1, 1])
CASES = [
    Case(
        "Paper's cube",
        "Fourier series",
        hw.paper.cube(),
        [[0.5, 0.5, 0.5]],
        [0.05],
        [[0.0038998]],
        5e-9,
    ),
    Case(
        "Paper's half ball",
        "finite elements, extrapolated",
        hw.paper.half_ball(),
        [[0.5, 0, 0]],
        [1],
        [[1.46009]],
        3e-5,
    ),
    Case(
        "NAFEMS T3",
        "MOOSE, nafems_t3_verif.md",
        hw.Problem(
            hw.Box([0], [0.1]),
            boundary={"xmin": 0, "xmax": "100 * sin(pi*t/40)"},
            initial=0,
            material=hw.Material(35, 7200, 440.5),
        ),
        [[0.08]],
        [32],
        [[36.6]],
        0.05,
    ),
    Case(
        "NAFEMS T4",
        "FEAScript's verification tests (18.3; refined)",
        hw.Problem(
            hw.Box([0, 0], [0.6, 1]),
            boundary={"ymin": 100, "xmin": hw.Insulated(), "*": hw.Convection(750, 0)},
            material=hw.Material(52, 1, 1),
        ),
        [[0.6, 0.2]],
        [np.inf],
        [[18.25]],
        0.005,
    ),
    Case(
        "SIAM 100-digit challenge, 8",
        "published solutions",
        hw.Problem(SQUARE, boundary={"xmax": 5, "*": 0}, initial=0),
        [[0, 0]],
        [0.4240113870],
        [[1]],
        1e-9,
    ),
    Case(
        "Heated square",
        "Fourier series",
        hw.Problem(SQUARE, boundary=0, source=1),
        [[0, 0]],
        [np.inf],
        [[0.2946854131]],
        1e-10,
    ),
    Case(
        "Stardis cube",
        "Stardis, test_sdis_unsteady.c",
        _stardis(),
        [[0.03, 0.04, 0.06]],
        [1000, 2000, 5000, 1e4, 1e6],
        [[281.3346], [286.9015], [301.7079], [310.7892], [313.5180]],
        5e-5,
    ),
    Case(
        "TTLV300",
        "Code_Aster, ttlv300a.comm",
        hw.Problem(hw.Box([-1, -1.6, -2], [1, 1.6, 2]), boundary=hw.Flux(0.5), initial=1),
        [[0, 0, 0], [1, 1.6, 2]],
        [0.2, 0.5, 1],
        [[1.03331, 1.7572], [1.23086, 2.2142], [1.69979, 2.8085]],
        5e-5,
    ),
    Case(
        "TTLL100",
        "Code_Aster, ttll100a.comm",
        hw.Problem(
            hw.Box([-0.1], [0.1]),
            boundary=hw.Convection(100, 0),
            initial=100,
            material=hw.Material(1, 1000, 1),
        ),
        [[0.02], [0.08]],
        [0.5, 2, 10],
        [[99.408, 63.500], [79.859, 35.717], [15.717, 6.7948]],
        5e-4,
    ),
]
