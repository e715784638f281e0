"""Faces that are picked by a condition, a shape or a point are found, however small."""

import pickle

import numpy as np
import pytest
import trimesh

import heatwalk as hw
from tests.helpers import agrees, box_mesh, circle

LO, HI = [0, 0, 0], [2, 1, 1]
BOX = hw.Box(LO, HI)
BLOCKS = {
    "box": BOX,
    "mesh": box_mesh(LO, HI),
    "halves": hw.Box(LO, [1, 1, 1]) | hw.Box([1, 0, 0], HI),
    "extrusion": hw.Polygon([[0, 0], [2, 0], [2, 1], [0, 1]]).extrude(1),
    "implicit": hw.Implicit(BOX.distance, (LO, HI)),
}


def names(shape, x):
    return [shape.faces[face] for face in shape.closest(x).face]


@pytest.mark.parametrize("name", BLOCKS)
def test_a_point_names_one_whole_face(name):
    shape = BLOCKS[name].named("rest").tag("top", at=[0.3, 0.4, 1.2])
    x = np.random.default_rng(0).uniform(LO, HI, (2000, 3))
    on_top = BOX.closest(x).face == BOX.faces.index("zmax")
    assert np.array_equal(shape.closest(x).face == 1, on_top)
    assert np.array_equal(pickle.loads(pickle.dumps(shape)).closest(x).face == 1, on_top)


def test_a_point_does_not_name_other_faces_of_its_plane():
    fins = hw.Box([0, 0], [1, 0.2]) | hw.Box([0, 0], [0.1, 1]) | hw.Box([0.15, 0], [0.25, 1])
    for shape, depth in ((fins, []), (fins.extrude(1), [0.5])):
        shape = shape.named("rest").tag("tip", at=[0.05, 1, *depth])
        assert names(shape, [[0.09, 0.999, *depth], [0.16, 0.999, *depth]]) == ["tip", "rest"]


def test_a_point_names_a_face_that_is_round_or_faceted():
    can = trimesh.creation.cylinder(1, 2, sections=40)
    x = [[-0.9, 0, 0.5], [0, 0.9, -0.7], [0, 0, 0.84]]
    for shape in (
        hw.Mesh(can.vertices, can.faces),
        hw.Cylinder([0, 0, -1], [0, 0, 1], 1),
        hw.Polygon(circle(1, 40)).extrude(2).translate([0, 0, -1]),
        hw.Ball([0, 0, 0], 1.05) & hw.Box([-2, -2, -0.85], [2, 2, 0.85]),
    ):
        assert names(shape.named("ends").tag("side", at=[1, 0, 0]), x) == ["side", "side", "ends"]


@pytest.mark.parametrize("name", ["box", "mesh"])
def test_a_shape_names_the_wall_within_it_or_under_it(name):
    chip = hw.Box([0.4, 0.4, 1], [0.6, 0.6, 1.1])
    shape = BLOCKS[name].named("rest").tag("chip", chip).tag("end", hw.Ball([2, 0, 0], 0.3))
    x = [[0.5, 0.5, 0.9], [0.61, 0.5, 0.9], [1.8, 0.01, 0.1]]
    assert names(shape, x) == ["chip", "rest", "end"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "where",
    [
        "(y < 1e-9) & (abs(x - 0.37) < 1e-4)",
        hw.Ball([0.37, 0], 1e-4),
        lambda x: np.hypot(x[:, 0] - 0.37, x[:, 1]) < 1e-4,
    ],
    ids=["formula", "shape", "function"],
)
def test_a_tiny_fixed_patch_is_found(where):
    """Around a strip of half-width a on an insulated wall, u is the real part of arccosh(z/a)."""
    field = "arccosh((hypot(x - 0.3699, y) + hypot(x - 0.3701, y)) / 2e-4)"
    shape = hw.Hypercube(2).tag("strip", where)
    problem = hw.Problem(shape, boundary={"strip": 0, "ymin": hw.Insulated(), "*": field})
    agrees(hw.solve(problem, [0.37, 0.002], np.inf, n=3000, rng=0), np.arcsinh(20), within=0.1)


def test_a_face_that_is_found_nowhere_is_an_error():
    with pytest.warns(RuntimeWarning, match="no wall point was found"):
        shape = BOX.tag("chip", "z > 1000")
    for condition in (1, hw.Flux(1)):
        problem = hw.Problem(shape, boundary={"chip": condition, "*": 0})
        with pytest.raises(ValueError, match=r"\['chip'\], but these faces were not found"):
            hw.solve(problem, [1, 0.5, 0.5], np.inf)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({}, TypeError, "got neither"),
        ({"where": "x < 1", "at": LO}, TypeError, "got both"),
        ({"where": LO}, TypeError, "a point is at="),
        ({"where": hw.Hypercube(2)}, ValueError, "dimension 3"),
        ({"at": [0, 0]}, ValueError, "at must be"),
    ],
)
def test_bad_tags(options, error, words):
    with pytest.raises(error, match=words):
        BOX.tag("face", **options)


def test_tags_in_the_wrong_units_warn():
    part = hw.Box([0, 0], [0.1, 0.02])
    with pytest.warns(RuntimeWarning, match="9.9 from the shape.*check the units"):
        part.tag("base", at=[10, 0])
    problem = hw.Problem(part.tag("base", "y < 1"), boundary={"base": "x", "*": 0})
    with pytest.warns(RuntimeWarning, match="none is left for '\\*'"):
        hw.solve(problem, [0.05, 0.01], np.inf, n=100, rng=0)
