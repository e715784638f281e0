"""Damaged surfaces: which are mended, which are refused, and what is said of them."""

import warnings

import numpy as np
import pytest
import trimesh
from scipy.spatial.transform import Rotation

import heatwalk as hw
from heatwalk.geometry.shapes.mesh.salvage import salvage
from heatwalk.geometry.shapes.mesh.scenes import Part
from tests.helpers import box_arrays

BALL = trimesh.creation.icosphere(3)
BOX = trimesh.Trimesh(*box_arrays([0, 0, 0], [2, 1, 1]))
FINE_BOX = BOX.subdivide().subdivide().subdivide()
SIDES = 24
# The radius and height of each corner of a turned part, with a countersunk bore and a boss.
PROFILE = [(1, 0), (6, 0), (6, 3), (5.5, 3.5), (3, 3.5), (3, 4), (1.4, 4), (1, 3.6)]
TURN = Rotation.from_rotvec([0.3, -1.1, 0.7])


def turned_part():
    """Return the vertices, and the triangles of each face."""
    angle = np.linspace(0, 2 * np.pi, SIDES, endpoint=False)
    rings = [np.c_[r * np.cos(angle), r * np.sin(angle), z + 0 * angle] for r, z in PROFILE]
    here, onward = np.arange(SIDES), np.roll(np.arange(SIDES), -1)
    faces = []
    for i in range(len(PROFILE)):
        a, b = SIDES * i, SIDES * ((i + 1) % len(PROFILE))
        faces.append(
            np.r_[np.c_[a + here, b + onward, b + here], np.c_[a + here, a + onward, b + onward]]
        )
    return TURN.apply(np.concatenate(rings)), faces


def mended(vertices, triangles):
    """Return what becomes of a surface that its file calls a solid."""
    part, note = salvage(Part("part", vertices, triangles, is_solid=True))
    return hw.Mesh(part.vertices, part.triangles), note


def same_measures(mesh, other, rel=1e-6):
    assert mesh.volume() == pytest.approx(other.volume(), rel=rel)
    assert mesh.area() == pytest.approx(other.area(), rel=rel)


@pytest.mark.parametrize("lost", [[2], [3], [4], [5], [6], [7], [2, 6], [2, 4, 7]], ids=str)
def test_faces_between_two_rims_are_put_back(lost):
    vertices, faces = turned_part()
    kept = [face for i, face in enumerate(faces) if i not in lost]
    mesh, note = mended(vertices, np.concatenate(kept))
    same_measures(mesh, hw.Mesh(vertices, np.concatenate(faces)))
    assert note.startswith(f"{len(lost)} hole")


def test_the_two_ends_of_a_rod_are_not_joined():
    rod = trimesh.creation.cylinder(1, 8, sections=SIDES)
    mesh, _ = mended(rod.vertices, rod.faces[np.abs(rod.face_normals[:, 2]) < 0.5])
    same_measures(mesh, hw.Mesh(rod.vertices, rod.faces))


def test_a_lost_fillet_is_round_again():
    angle = np.linspace(0, np.pi / 2, 9)
    outline = np.r_[np.c_[np.cos(angle), np.sin(angle)], [[-3, 1], [-3, -3], [1, -3]]]
    bar = trimesh.convex.convex_hull([[x, y, z] for x, y in outline for z in (0, 12)])
    is_fillet = (bar.face_normals[:, :2] > 0.01).all(axis=1)
    mesh, _ = mended(TURN.apply(bar.vertices), bar.faces[~is_fillet])
    same_measures(mesh, hw.Mesh(bar.vertices, bar.faces))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("whole", [BALL, FINE_BOX], ids=["ball", "box"])
def test_small_holes_are_closed_with_a_warning(whole, seed):
    rng = np.random.default_rng(seed)
    triangles = rng.permutation(whole.faces)[8:]
    triangles = np.where(rng.random((len(triangles), 1)) < 0.3, triangles[:, ::-1], triangles)
    with pytest.warns(RuntimeWarning, match=r"the mesh was mended: \d holes were closed"):
        mesh = hw.Mesh(whole.vertices, triangles)
    assert mesh.volume() == pytest.approx(whole.volume, rel=1e-4)


def test_a_speck_of_a_hole_needs_no_warning():
    a, b, c = BOX.faces[0]
    middle = BOX.triangles_center[0]
    inner = middle + 1e-2 * (BOX.triangles[0] - middle)
    frame = [[a, b, 9], [a, 9, 8], [b, c, 10], [b, 10, 9], [c, a, 8], [c, 8, 10]]
    mesh = hw.Mesh(np.r_[BOX.vertices, inner], np.r_[BOX.faces[1:], frame])
    assert mesh.volume() == pytest.approx(2)


def test_a_crack_between_rims_that_do_not_match():
    def cup(sides, z):
        rod = trimesh.creation.cylinder(1, 1, sections=sides)
        rod.apply_translation([0, 0, z])
        return trimesh.Trimesh(rod.vertices, rod.faces[rod.face_normals[:, 2] * z > -0.1])

    both = cup(40, -0.5) + cup(47, 0.501)
    with pytest.warns(RuntimeWarning, match="1 hole was closed"):
        mesh = hw.Mesh(both.vertices, both.faces)
    assert mesh.distance([0, 0, 0.0005]) < -0.9


def test_a_flap_and_a_scrap_are_removed():
    a, b, _ = BALL.faces[0]
    extra = [1.1 * BALL.vertices[a], [2, 0, 0], [2.1, 0, 0], [2, 0.1, 0], [2.1, 0.1, 0.1]]
    n = len(BALL.vertices)
    loose = [[a, b, n], [n + 1, n + 2, n + 3], [n + 3, n + 2, n + 4]]
    with pytest.warns(RuntimeWarning, match="mended: loose faces were removed"):
        mesh = hw.Mesh(np.r_[BALL.vertices, extra], np.r_[BALL.faces, loose])
    same_measures(mesh, hw.Mesh(BALL.vertices, BALL.faces))


def test_a_face_that_is_there_twice_in_different_triangles():
    lid = np.flatnonzero(BOX.vertices[:, 2] == 1)[[0, 1, 3, 2]]
    fan = np.c_[lid, np.roll(lid, -1), [8] * 4]
    mesh = hw.Mesh(np.r_[BOX.vertices, [[1, 0.5, 1]]], np.r_[BOX.faces, fan])
    same_measures(mesh, hw.Box([0, 0, 0], [2, 1, 1]))


def test_a_concave_face_that_was_cut_as_a_fan():
    outline = [(2, 0), (2, 1), (1, 1), (1, 2), (0, 2), (0, 0)]
    vertices = np.array([[x, y, z] for z in (0, 1) for x, y in outline], float)
    here, onward = np.arange(6), np.roll(np.arange(6), -1)
    fan = np.array([[1, i, (i + 1) % 6] for i in (2, 3, 4, 5)])
    sides = np.r_[np.c_[here, onward, onward + 6], np.c_[here, onward + 6, here + 6]]
    mesh = hw.Mesh(TURN.apply(vertices), np.r_[sides, fan[:, ::-1], fan + 6])
    assert (mesh.volume(), mesh.area()) == pytest.approx((3, 14))


def test_a_flat_ring_with_a_folded_triangle():
    vertices, faces = turned_part()
    whole = hw.Mesh(vertices, np.concatenate(faces))
    # One triangle becomes three, which meet at the far side of the ring.
    (a, b, c), far = faces[0][0], SIDES + SIDES // 2
    faces[0] = np.r_[faces[0][1:], [[a, b, far], [b, c, far], [c, a, far]]]
    same_measures(hw.Mesh(vertices, np.concatenate(faces)), whole)


def test_a_flat_hole_whose_outline_crosses_itself():
    outline = [(0, 0), (10, 0), (10, 1), (0.1, 0.001), (0.05, -0.001)]
    top = np.array([[x, y, 0] for x, y in outline], float)
    sides = np.c_[np.arange(5), [5] * 5, np.roll(np.arange(5), -1)]
    mesh, _ = mended(np.r_[top, [[7, 0.3, -30]]], sides)
    assert mesh.volume() == pytest.approx(4.95 * 30 / 3, rel=1e-2)


def test_a_hole_in_the_wall_of_a_cavity():
    vertices = np.r_[2 * BALL.vertices, BALL.vertices]
    triangles = np.r_[BALL.faces, BALL.faces[1:, ::-1] + len(BALL.vertices)]
    with pytest.warns(RuntimeWarning, match="1 hole was closed"):
        assert hw.Mesh(vertices, triangles).volume() == pytest.approx(7 * BALL.volume)


OPEN = {
    "a bowl": (BALL.vertices, BALL.faces[BALL.triangles_center[:, 2] < 0]),
    "a vase": (BALL.vertices, BALL.faces[BALL.triangles_center[:, 2] < 0.9]),
    "a sieve": (BALL.vertices, BALL.faces[np.arange(len(BALL.faces)) % 9 > 0]),
    "a sheet": (FINE_BOX.vertices, FINE_BOX.faces[FINE_BOX.face_normals[:, 2] > 0.5]),
    "a triangle": (np.eye(3), [[0, 1, 2]]),
}


@pytest.mark.parametrize("name", OPEN)
def test_what_is_truly_open_is_refused(name):
    with pytest.raises(ValueError, match="not closed"):
        hw.Mesh(*OPEN[name])


def test_a_spout_that_ends_within_the_pot_is_refused():
    rod = trimesh.creation.cylinder(0.1, 1, sections=SIDES)
    spout = trimesh.Trimesh(rod.vertices + np.array([0, 0, 1.2]), rod.faces)
    spout.update_faces(rod.face_normals[:, 2] > -0.5)
    pot = BALL + spout
    with pytest.raises(ValueError, match="not closed"):
        hw.Mesh(pot.vertices, pot.faces)


@pytest.mark.parametrize("seed", range(8))
def test_random_damage_is_undone(seed):
    rng = np.random.default_rng(seed)
    whole = [BALL, FINE_BOX][seed % 2]
    a, b = whole.edges[rng.integers(len(whole.edges), size=3)].T
    tips = whole.vertices[a] + 0.05 * rng.normal(size=(3, 3))
    flaps = np.c_[a, b, len(whole.vertices) + np.arange(3)]
    triangles = np.r_[rng.permutation(whole.faces)[5:], whole.faces[:4], flaps]
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        mesh = hw.Mesh(np.r_[whole.vertices, tips], triangles)
    assert mesh.volume() == pytest.approx(whole.volume, rel=1e-3)
    assert "was mended" in str(said[0].message)
