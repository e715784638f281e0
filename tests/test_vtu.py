"""Files for ParaView, as their XML reads and as VTK reads them."""

import base64
from xml.etree import ElementTree

import numpy as np
import pytest

import heatwalk as hw
from heatwalk.analysis.vtu import write_vtu
from heatwalk.geometry.shapes.domain import geometry_of
from heatwalk.geometry.wall.resolved import wall_of

PLATE = hw.Box([0, 0, 0], [3, 2, 1]) - hw.Cylinder([1, 1, -1], [1, 1, 2], 0.5).named("Öl <in>")
BALL = hw.Ball([0, 0, 0], 1)
LAYOUTS = {"Float64": "<f8", "Int32": "<i4", "UInt8": "u1"}


@pytest.fixture(autouse=True)
def coarse(monkeypatch):
    monkeypatch.setattr("heatwalk.analysis.cells._HALVINGS", 4)
    monkeypatch.setattr("heatwalk.analysis.cells._GRID", {1: 100, 2: 100, 3: 30})


def write(path, shape, regions=()):
    def field(x, zone):
        assert (shape.distance(x) < 0).all()
        return x[:, 0] + 10 * zone

    wall = wall_of(geometry_of(shape), [geometry_of(each) for each in regions])
    write_vtu(path, wall, {"u": field}, ["insert"] * len(regions))
    arrays = {}
    for array in ElementTree.parse(path).iterfind(".//*[@format]"):
        data = base64.b64decode(array.text)
        assert int.from_bytes(data[:8], "little") == len(data) - 8
        if array.get("type") == "String":
            arrays[array.get("Name")] = data[8:].decode().split("\0")[:-1]
        else:
            arrays[array.get("Name")] = np.frombuffer(data[8:], LAYOUTS[array.get("type")])
    return arrays | {"points": arrays["points"].reshape(-1, 3)}


def cells(arrays, kind, size):
    which = np.flatnonzero(arrays["types"] == kind)
    return which, arrays["connectivity"][arrays["offsets"][which, None] + np.arange(-size, 0)]


def volume(corners):
    return np.linalg.det(corners).sum() / 6


def test_a_wall_with_its_faces_zones_and_field(tmp_path):
    arrays = write(tmp_path / "a.vtu", PLATE, [hw.Box([2, 0, 0], [3, 2, 1])])
    assert arrays["face_names"] == list(PLATE.faces)
    assert arrays["zone_names"] == ["the rest", "insert"]
    _, index = cells(arrays, 5, 3)
    corners = arrays["points"][index]
    edges = corners - np.roll(corners, 1, axis=1)
    assert np.linalg.norm(edges, axis=2).max() <= np.sqrt(14) / 16
    areas = np.linalg.norm(np.cross(edges[:, 0], edges[:, 1]), axis=1) / 2
    expected = [PLATE.area(face) for face in PLATE.faces]
    np.testing.assert_allclose(np.bincount(arrays["face"], areas), expected, rtol=1e-3)
    assert volume(corners) == pytest.approx(PLATE.volume(), rel=1e-3)
    zone = arrays["zone"][:, None]
    np.testing.assert_allclose(arrays["u"][index], corners[..., 0] + 10 * zone, atol=2e-3)
    assert np.array_equal(arrays["zone"], corners[..., 0].mean(axis=1) > 2)


def test_an_implicit_wall(tmp_path):
    arrays = write(tmp_path / "a.vtu", hw.Implicit(BALL.distance, BALL.bounds))
    quads = arrays["points"][cells(arrays, 9, 4)[1]]
    assert np.abs(BALL.distance(quads)).max() < 1e-4
    assert volume(quads[:, :3]) + volume(quads[:, [0, 2, 3]]) == pytest.approx(4.189, rel=0.01)


def test_a_plane_body_with_its_wall(tmp_path):
    film = hw.Box([0, 2], [3, 2.001])
    shape = (hw.Box([0, 0], [3, 2]) | film) - hw.Ball([1, 1], 0.5).named("bore")
    arrays = write(tmp_path / "a.vtu", shape, [film])
    which, index = cells(arrays, 9, 4)
    quads = arrays["points"][index]
    areas = np.cross(quads[:, 2] - quads[:, 0], quads[:, 3] - quads[:, 1])[:, 2] / 2
    by_zone = np.bincount(arrays["zone"][which], areas)
    np.testing.assert_allclose(by_zone, [6 - np.pi / 4, 0.003], rtol=1e-3)
    assert (arrays["face"][which] == -1).all()
    which, index = cells(arrays, 3, 2)
    bore = index[arrays["face"][which] == shape.faces.index("bore")]
    length = np.linalg.norm(np.diff(arrays["points"][bore], axis=1), axis=2).sum()
    assert length == pytest.approx(np.pi, rel=0.01)


@pytest.mark.parametrize("shape", [PLATE, hw.Hypercube(2), hw.Hypercube(1)])
def test_vtk_reads_it(tmp_path, shape):
    xml = pytest.importorskip("vtkmodules.vtkIOXML")
    to_numpy = pytest.importorskip("vtkmodules.util.numpy_support").vtk_to_numpy
    arrays = write(tmp_path / "a.vtu", shape)
    reader = xml.vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(tmp_path / "a.vtu"))
    reader.Update()
    grid = reader.GetOutput()
    x = to_numpy(grid.GetPoints().GetData())
    np.testing.assert_allclose(to_numpy(grid.GetPointData().GetScalars()), x[:, 0], atol=2e-3)
    assert np.array_equal(to_numpy(grid.GetCellData().GetArray("face")), arrays["face"])
    names = grid.GetFieldData().GetAbstractArray("face_names")
    assert tuple(map(names.GetValue, range(names.GetNumberOfValues()))) == shape.faces


def test_bad_input_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"path must end in \.vtu"):
        write(tmp_path / "a.vtk", PLATE)
    with pytest.raises(ValueError, match="got dimension 4"):
        write(tmp_path / "a.vtu", hw.Hypercube(4))
    assert not list(tmp_path.iterdir())
