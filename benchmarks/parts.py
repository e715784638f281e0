"""Real parts, with values from quadratic finite elements or a series. Lengths are in metres."""

import operator
from functools import reduce
from typing import NamedTuple

import numpy as np
import trimesh

import heatwalk as hw

MM = 1e-3
ALUMINIUM = hw.Material(170, 2700, 900)


class Part(NamedTuple):
    problem: hw.Problem
    x: np.ndarray
    t: list
    values: list  # by time, then point


def blocky_mesh(shape, planes):
    """Return the surface of a shape that is made of the blocks between some planes."""
    middles = np.meshgrid(*[(each[1:] + each[:-1]) / 2 for each in planes], indexing="ij")
    solid = np.pad(shape.distance(np.stack(middles, axis=-1)) < 0, 1).astype(int)
    quads = []
    for axis, step in enumerate(np.eye(3, dtype=int)):
        a, b = np.roll(step, 1), np.roll(step, 2)
        change = np.diff(solid, axis=axis)
        for sign, turn in ((-1, [0 * a, a, a + b, b]), (1, [0 * a, b, a + b, a])):
            quads.append((np.argwhere(change == sign) - 1 + step)[:, None] + turn)
    index = np.concatenate(quads).reshape(-1, 3)
    vertices = np.column_stack([each[i] for each, i in zip(planes, index.T, strict=True)])
    triangles = np.arange(0, len(vertices), 4)[:, None, None] + [[0, 1, 2], [0, 2, 3]]
    return trimesh.Trimesh(vertices, triangles.reshape(-1, 3))


def sink_surface():
    """Return the triangles of a heat sink with ten fins, in millimetres."""
    left = np.linspace(0, 58.5, 10)
    fins = [hw.Box([x, 0, 0], [x + 1.5, 30, 60]) for x in left]
    shape = reduce(operator.or_, fins, hw.Box([0, 0, 0], [60, 5, 60]))
    return blocky_mesh(shape, [np.sort(np.r_[left, left + 1.5]), np.r_[0, 5, 30], np.r_[0, 60]])


def sink(h, shape=None):
    """20 W enter a square under the base."""
    if shape is None:
        surface = sink_surface()
        shape = hw.Mesh(MM * surface.vertices, surface.faces)
    shape = shape.tag("chip", hw.Box([0.02, -0.001, 0.02], [0.04, 0, 0.04]))
    walls = {"chip": hw.Flux(20 / 0.02**2), "*": hw.Convection(h, 0)}
    t, values = {
        50: ([np.inf], [[14.70, 9.00]]),
        10: ([20, 200, np.inf], [[7.76, 2.50], [32.25, 26.64], [56.06, 50.15]]),
    }.get(h, ([np.inf], [[np.nan, np.nan]]))
    problem = hw.Problem(shape, boundary=walls, material=ALUMINIUM, initial=0)
    return Part(problem, MM * np.array([[30, 0, 30], [0.75, 27.5, 15]]), t, values)


def ring():
    """A square ring with a slit of 0.1 mm, which 5 W must go all the way around."""
    shape = hw.Box([0, 0, 0], [40, 40, 5]) - hw.Box([10, 10, -1], [30, 30, 6])
    shape = (shape - hw.Box([29, 21, -1], [41, 21.1, 6])).scale(MM)
    shape = shape.tag("heater", "(z < 1e-9) & (x > 0.03) & (y > 0.01) & (y < 0.021)")
    walls = {"heater": hw.Flux(5 / (0.01 * 0.011)), "*": hw.Convection(25, 0)}
    problem = hw.Problem(shape, boundary=walls, material=ALUMINIUM)
    return Part(problem, MM * np.array([[35, 15, 2.5], [35, 25, 2.5]]), [np.inf], [[71.48, 47.06]])


def spreader():
    """Two chips on a plate: case 1 of Muzychka, Culham and Yovanovich (2003)."""
    shape, x = (
        hw.Box([0, 0, 0], [0.3, 0.3, 0.01]),
        np.array([[0.09, 0.09, 0.01], [0.21, 0.21, 0.01]]),
    )
    for name, middle in zip(("small", "large"), x, strict=True):
        shape = shape.tag(name, hw.Box(middle - [0.0125, 0.0125, 0], middle + 0.0125))
    walls = {"small": hw.Flux(10 / 0.025**2), "large": hw.Flux(15 / 0.025**2)}
    walls |= {"zmin": hw.Convection(10, 25), "*": hw.Insulated()}
    problem = hw.Problem(shape, boundary=walls, material=hw.Material(10, 1, 1))
    return Part(problem, x, [np.inf], [[85.45, 109.15]])


def nafems_t4():
    walls = {"ymin": 100, "xmin": hw.Insulated(), "*": hw.Convection(750, 0)}
    problem = hw.Problem(hw.Box([0, 0], [0.6, 1]), boundary=walls, material=hw.Material(52, 1, 1))
    return Part(problem, np.array([[0.6, 0.2]]), [np.inf], [[18.2538]])


def drilled_plate():
    """The first example of the guide."""
    bore = hw.Cylinder([0.03, 0.03, -1], [0.03, 0.03, 1], 0.01).named("bore")
    walls = {
        "bore": "20 + 180*(1 - exp(-t/30))",
        "zmin": hw.Insulated(),
        "*": hw.Convection(25, 20),
    }
    shape, steel = hw.Box([0, 0, 0], [0.1, 0.06, 0.01]) - bore, hw.Material(45, 7800, 460)
    problem = hw.Problem(shape, boundary=walls, material=steel, initial=20)
    return Part(
        problem, np.array([[0.06, 0.03, 0.005]]), [10, 60, 300], [[22.710], [74.653], [166.151]]
    )


def bracket():
    """A bracket with a hot pipe, between fixed walls."""
    ell = hw.Box([0, 0], [3, 1]) | hw.Box([0, 0], [1, 2])
    shape = ell - hw.Ball([0.6, 0.6], 0.25).named("pipe")
    problem = hw.Problem(shape, boundary={"pipe": 100, "*": "20 + 10*x"}, initial=20)
    return Part(problem, np.array([[1.2, 0.5]]), [0.3], [[54.376]])
