"""Mesh files with the rounding, the units and the forms that real exporters give them."""

import struct
import sys

import numpy as np
import pytest
import trimesh
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import heatwalk as hw
from tests.helpers import SAMPLES, box_arrays, needs_samples
from tests.test_mesh import POINTS, QUADS, TRIANGLES, VERTICES, export, load, same_as

FACES = [[int(i) - 1 for i in quad.split()] for quad in QUADS]
FACE_ROWS = "".join(f"4 {' '.join(map(str, face))}\n" for face in FACES)


def six_digits(x):
    return np.vectorize(lambda value: float(f"{value:.6g}"))(x)


@settings(max_examples=12)
@given(st.integers(0, 1000), st.sampled_from([0, 100, 1000]))
def test_bodies_that_touch_stay_one_when_rounded(seed, offset):
    (plate, faces), (block, _) = (
        box_arrays([0] * 3, [40, 40, 5]),
        box_arrays([12, 13, 5], [27, 29, 15]),
    )
    turn = Rotation.random(random_state=seed)
    mesh = hw.Mesh(six_digits(turn.apply(np.r_[plate, block]) + offset), np.r_[faces, faces + 8])
    joint = np.random.default_rng(0).uniform([14, 15, 4.99], [25, 27, 5.01], (50, 3))
    assert mesh.distance(turn.apply(joint) + offset).max() < -0.5


def test_a_probe_typed_to_six_digits_is_on_the_wall():
    ball = hw.Ball([3, -20, 0.1], 1)
    x = six_digits(ball.closest(np.random.default_rng(0).normal([3, -20, 0], 1, (40, 3))).point)
    u = hw.solve(hw.Problem(ball, boundary="x"), x, np.inf, n=50, rng=0)
    np.testing.assert_allclose(u.mean, x[:, 0], atol=0.01)


def test_a_hair_that_rounding_turned_over():
    """A point that should lie on the diagonal of a face has slipped across it."""
    a, b, c = TRIANGLES[0]
    for end, other, apex in ((a, b, c), (b, c, a), (c, a, b)):
        middle = (VERTICES[end] + VERTICES[other]) / 2
        slipped = middle + 1e-6 * (middle - VERTICES[apex])
        fan = [[a, b, 8], [b, c, 8], [c, a, 8]]
        mesh = hw.Mesh(np.r_[VERTICES, [slipped]], np.r_[TRIANGLES[1:], fan])
        assert mesh.volume() == pytest.approx(2, rel=1e-4)


@given(st.integers(0, 11), st.lists(st.integers(1, 99), min_size=1, max_size=9, unique=True))
def test_corners_that_lie_on_the_edge_of_a_neighbour(index, percents):
    a, b, apex = TRIANGLES[index]
    extra = VERTICES[a] + np.outer(sorted(percents), VERTICES[b] - VERTICES[a]) / 100
    chain = np.r_[a, 8 + np.arange(len(extra)), b]
    fan = np.c_[chain[:-1], chain[1:], np.full(len(chain) - 1, apex)]
    same_as(hw.Mesh(np.r_[VERTICES, extra], np.r_[np.delete(TRIANGLES, index, axis=0), fan]))


def test_a_body_within_another_that_shares_its_edges():
    wedge = trimesh.convex.convex_hull(VERTICES[VERTICES[:, 1] * VERTICES[:, 2] == 0])
    mesh = hw.Mesh(np.r_[VERTICES, wedge.vertices], np.r_[TRIANGLES, wedge.faces + 8])
    x = np.random.default_rng(0).uniform(-0.5, 2.5, (500, 3))
    assert np.array_equal(mesh.distance(x) < 0, hw.Box([0, 0, 0], [2, 1, 1]).distance(x) < 0)


def binary_ply(order, name):
    faces = [FACES[0][:3], [FACES[0][i] for i in (0, 2, 3)], *FACES[1:]]
    header = (
        f"ply\nformat binary_{name}_endian 1.0\nelement vertex 8\n"
        + "".join(f"property float {axis}\n" for axis in "xyz")
        + "element face 7\nproperty list uchar int vertex_indices\nend_header\n"
    )
    rows = [struct.pack(f"{order}B{len(face)}i", len(face), *face) for face in faces]
    points = np.array(POINTS.split(), float).astype(f"{order}f4")
    return header.encode() + points.tobytes() + b"".join(rows)


DOUBLED = "".join(
    " ".join(f"{2 * int(v)}" for v in row.split()) + " 2\n" for row in POINTS.splitlines()
)
FORMS = {
    "mixed.ply": binary_ply("<", "little"),
    "big end and newline.ply": binary_ply(">", "big") + b"\n",
    "no keyword.off": f"8 6 0\n{POINTS}{FACE_ROWS}".encode(),
    "homogeneous.off": f"4OFF\n8 6 0\n{DOUBLED}{FACE_ROWS}".encode(),
    "wrapped.off": f"OFF 8 6 0\n{POINTS}{FACE_ROWS.replace('4 ', '4' + chr(10))}".encode(),
    "box.glb": export("glb"),
}


@pytest.mark.parametrize("name", FORMS)
def test_forms(tmp_path, name):
    same_as(load(tmp_path, name, FORMS[name]))


def test_3mf_comes_in_metres(tmp_path):
    mesh = load(tmp_path, "box.3mf", export("3mf"))
    np.testing.assert_allclose(mesh.bounds[1], [0.002, 0.001, 0.001])


@pytest.mark.parametrize(
    ("name", "data", "words"),
    [
        ("a.iges", b"x", "export STEP, 3MF or STL"),
        ("a.stl", b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        ("a.step", b"ISO-10303-21;", "cut off"),
        ("a.3mf", export("3mf")[:300], "cut off or damaged"),
        ("a.glb", export("glb")[:300], "cut off or damaged"),
    ],
    ids=range(5),
)
def test_refusals_say_what_to_do(tmp_path, name, data, words):
    with pytest.raises(ValueError, match=words):
        load(tmp_path, name, data)


def test_step_without_its_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "cascadio", None)
    with pytest.raises(ImportError, match=r"heatwalk\[cad\]"):
        load(tmp_path, "a.step", b"END-ISO-10303-21;")


def test_units_that_look_wrong_mention_scale(tmp_path):
    part = load(
        tmp_path, "a.stl", trimesh.Trimesh(50 * VERTICES, TRIANGLES).export(file_type="stl")
    )
    with pytest.warns(RuntimeWarning, match="scale=0.001"):
        hw.Problem(part, boundary=0, material=hw.Material(170, 2700, 900))
    with pytest.raises(ValueError, match="scale"):
        hw.solve(hw.Problem(part.scale(1e-3), boundary=0), [50, 25, 25], np.inf)


@needs_samples
@pytest.mark.parametrize(("suffix", "scale"), [("STL", 0.0254), ("3MF", 1), ("STEP", 1)])
def test_one_part_in_three_formats(suffix, scale):
    part = hw.Mesh.load(SAMPLES / f"featuretype.{suffix}", scale)
    np.testing.assert_allclose(np.ptp(part.bounds, axis=0), [0.127, 0.0635, 0.034925], rtol=1e-4)
    assert part.volume() == pytest.approx(190.5e-6, rel=1e-3)


@needs_samples
@pytest.mark.slow
@pytest.mark.parametrize("name", ["rear_case.stl", "cycloidal.ply"])
def test_printed_parts_with_turned_hairs(name):
    surface = trimesh.load(SAMPLES / name)
    large = np.argsort(surface.area_faces)[-100:]
    under = surface.triangles_center[large] - 1e-4 * surface.scale * surface.face_normals[large]
    assert hw.Mesh.load(SAMPLES / name).distance(under).max() < 0
