"""The list of smooth faces, and the tags that pick from it."""

import pickle

import numpy as np
import pytest
import trimesh

import heatwalk as hw
from heatwalk.geometry.composite.labels import Tag, tagged, unlabelled
from heatwalk.geometry.composite.smooth import numbered_faces
from heatwalk.geometry.shapes.domain import Shape, geometry_of
from heatwalk.geometry.wall.listing import list_faces
from tests.helpers import box_mesh

BOX = hw.Box([0, 0, 0], [3, 2, 1])
ELL = hw.Polygon([[0, 0], [3, 0], [3, 1], [1, 1], [1, 2], [0, 2]])
BORE = hw.Cylinder([1, 1, -1], [1, 1, 2], 0.5)
HOLED = 6 - np.pi / 4
DRUM = trimesh.creation.cylinder(1, 2, sections=256)
SHAPES = {
    "box": (BOX, [6, 6, 3, 3, 2, 2]),
    "moved": (BOX.rotate(1, [1, 2, 3]).translate([9, 0, 0]), [6, 6, 3, 3, 2, 2]),
    "mesh": (box_mesh([0, 0, 0], [3, 2, 1]), [6, 6, 3, 3, 2, 2]),
    "round mesh": (hw.Mesh(DRUM.vertices, DRUM.faces), np.pi * np.array([4, 1, 1])),
    "cylinder": (BORE, np.pi * np.array([3, 0.25, 0.25])),
    "polygon": (ELL, [3, 2, 2, 1, 1, 1]),
    "disc": (hw.Box([0, 0], [3, 2]) - hw.Ball([1, 1], 0.5), [np.pi, 3, 3, 2, 2]),
    "extrusion": (ELL.extrude(1), [4, 4, 3, 2, 2, 1, 1, 1]),
    "halves": (BOX | BOX.translate([3, 0, 0]), [12, 12, 6, 6, 2, 2]),
    "drilled": (BOX - BORE, [HOLED, HOLED, np.pi, 3, 3, 2, 2]),
}


def faces_of(shape):
    return list_faces(geometry_of(shape))


def tag(shape, name, number):
    base = geometry_of(shape)
    return Shape(tagged(base, Tag(name, numbered_faces(unlabelled(base), number))))


@pytest.mark.slow
@pytest.mark.parametrize("name", SHAPES)
def test_faces_are_listed_and_picked(name):
    shape, areas = SHAPES[name]
    faces = faces_of(shape)
    assert [face.number for face in faces] == list(range(len(areas)))
    np.testing.assert_allclose([face.area for face in faces], areas, rtol=1e-3)
    points = np.array([face.point for face in faces])
    assert np.abs(shape.distance(points)).max() < 1e-9
    np.testing.assert_allclose(shape.closest(points).normal, [f.normal for f in faces], atol=1e-6)
    for number in (1, [0, 2]):
        picked = pickle.loads(pickle.dumps(tag(shape.named("rest"), "hot", number)))
        assert picked.area("hot") == pytest.approx(np.take(areas, number).sum(), rel=1e-3)
        is_picked = np.isin(range(len(areas)), number)
        assert np.array_equal(picked.closest(points).face, is_picked)
        assert [f.names for f in faces_of(picked)] == [(picked.faces[int(i)],) for i in is_picked]


def test_equal_faces_are_in_the_order_of_their_places():
    order = [face.names[0] for face in faces_of(hw.Hypercube(3))]
    assert order == ["xmin", "ymin", "zmin", "zmax", "ymax", "xmax"]
    nearly = hw.Box([0, 0, 0], [1, 1 + 1e-7, 1 - 1e-7])
    assert [face.names[0] for face in faces_of(nearly)] == order


def test_tags_leave_the_numbers_alone():
    chip = hw.Box([2, 1, 1], [2.01, 1.01, 2])
    plain = faces_of(BOX - BORE)
    for shape in ((BOX - BORE).tag("chip", chip), BOX.tag("chip", chip) - BORE):
        faces = faces_of(shape)
        assert [face.names[0] for face in faces] == [face.names[0] for face in plain]
        assert faces[1].names == ("zmax", "chip")


@pytest.mark.parametrize(("fold", "count"), [(28, 6), (32, 7)])
def test_a_dome_is_a_face_if_it_folds_enough(fold, count):
    dome = hw.Ball([1.5, 1, 1 - 0.45 * np.cos(np.radians(fold))], 0.45)
    assert len(faces_of(BOX | dome)) == count


def test_a_round_face_runs_on_into_its_tangent():
    slot = hw.Ball([0, 0], 1) | hw.Box([0, -1], [2, 1])
    capsule = hw.Ball([0, 0, 0], 1) | hw.Cylinder([0, 0, 0], [0, 0, 2], 1)
    assert [len(faces_of(shape)) for shape in (slot, slot.extrude(1), capsule)] == [2, 4, 2]
    assert slot.tag("a", at=[-1, 0]).area("a") == pytest.approx(4 + np.pi, rel=1e-3)
    stepped = hw.Cylinder([0, 0, 0], [0, 0, 1], 1) | hw.Cylinder([0, 0, 1], [0, 0, 2], 1.001)
    assert faces_of(stepped)[0].area == pytest.approx(2 * np.pi * 1.001, rel=1e-4)


def test_the_list_prints_as_a_table():
    faces = faces_of(tag(BOX, "<lid>", 1))
    title, head, _, lid, *rest = repr(faces).splitlines()
    assert title == "6 smooth faces" and len(rest) == 4
    assert head.split() == ["number", "area", "point", "normal", "name"]
    assert lid.split()[:2] == ["1", "6"] and "(0, 0, 1)" in lid and lid.endswith("<lid>")
    assert "<td>&lt;lid&gt;</td>" in faces._repr_html_()
    assert repr(faces[4:]).splitlines()[2].startswith("4 ")


def test_what_cannot_be_numbered_is_refused():
    with pytest.raises(ValueError, match=r"list_faces needs .* Implicit"):
        faces_of(hw.Implicit(BOX.distance, BOX.bounds))
    with pytest.raises(ValueError, match=r"tag\(number=...\) needs .* got dimension 4"):
        tag(hw.Hypercube(4), "a", 0)
    for number in (6, -1, [], [0, 6]):
        with pytest.raises(ValueError, match=r"number must .* 0 to 5"):
            tag(BOX, "a", number)
    for number in (1.5, True, "1", [[0]], np.array([0.0])):
        with pytest.raises(TypeError, match="number must be an int"):
            tag(BOX, "a", number)
