"""The bodies of a file, one by one."""

import pickle

import numpy as np
import pytest
import trimesh

import heatwalk as hw
from heatwalk.geometry.shapes.domain import Shape
from heatwalk.geometry.shapes.mesh.bodies import read_bodies
from tests.helpers import SAMPLES, box_arrays, needs_samples
from tests.test_files import Gltf, cube, group, halves, inward, mesh_object, model, package
from tests.test_mesh import export, load


def volumes(path, **options):
    return {name: Shape(build()).volume() for name, build in read_bodies(path, **options).items()}


def written(folder, name, data):
    (folder / name).write_bytes(data)
    return folder / name


def step(**products):
    """Return a STEP file in metres. A product has lists of a solid's shells, and sheets."""
    rows = []

    def add(text):
        rows.append(f"#{len(rows) + 1}={text};")
        return f"#{len(rows)}"

    def vector(kind, xyz):
        return add(f"{kind}('',({','.join(f'{x:.9f}' for x in xyz)}))")

    def shell(kind, surface):
        vertices, triangles = surface
        points = [vector("CARTESIAN_POINT", each) for each in vertices]
        faces = []
        for a, b, c in triangles:
            along = vertices[b] - vertices[a]
            normal = vector("DIRECTION", np.cross(along, vertices[c] - vertices[a]))
            frame = add(f"AXIS2_PLACEMENT_3D('',{points[a]},{normal},{vector('DIRECTION', along)})")
            loop = add(f"POLY_LOOP('',({points[a]},{points[b]},{points[c]}))")
            bound, plane = add(f"FACE_OUTER_BOUND('',{loop},.T.)"), add(f"PLANE('',{frame})")
            faces.append(add(f"FACE_SURFACE('',({bound}),{plane},.T.)"))
        return add(f"{kind}('',({','.join(faces)}))")

    def item(shape):
        if isinstance(shape, tuple):
            return add(f"SHELL_BASED_SURFACE_MODEL('',({shell('OPEN_SHELL', shape)}))")
        outer, *voids = (shell("CLOSED_SHELL", each) for each in shape)
        if not voids:
            return add(f"MANIFOLD_SOLID_BREP('',{outer})")
        void = add(f"ORIENTED_CLOSED_SHELL('',*,{voids[0]},.F.)")
        return add(f"BREP_WITH_VOIDS('',{outer},({void}))")

    metre = add("(LENGTH_UNIT()NAMED_UNIT(*)SI_UNIT($,.METRE.))")
    space = add(
        f"(GEOMETRIC_REPRESENTATION_CONTEXT(3)GLOBAL_UNIT_ASSIGNED_CONTEXT(({metre}))"
        "REPRESENTATION_CONTEXT('',''))"
    )
    application = add("APPLICATION_CONTEXT('')")
    field = add(f"PRODUCT_CONTEXT('',{application},'mechanical')")
    stage = add(f"PRODUCT_DEFINITION_CONTEXT('part definition',{application},'design')")
    for name, shapes in products.items():
        product = add(f"PRODUCT('{name}','{name}','',({field}))")
        version = add(f"PRODUCT_DEFINITION_FORMATION('','',{product})")
        definition = add(f"PRODUCT_DEFINITION('design','',{version},{stage})")
        owner = add(f"PRODUCT_DEFINITION_SHAPE('','',{definition})")
        form = add(f"SHAPE_REPRESENTATION('',({','.join(map(item, shapes))}),{space})")
        add(f"SHAPE_DEFINITION_REPRESENTATION({owner},{form})")
    header = (
        "FILE_DESCRIPTION((''),'2;1');FILE_NAME('','',(''),(''),'','','');"
        "FILE_SCHEMA(('AUTOMOTIVE_DESIGN'));"
    )
    lines = ["ISO-10303-21;HEADER;", header, "ENDSEC;DATA;", *rows, "ENDSEC;END-ISO-10303-21;"]
    return "\n".join(lines).encode()


def lacking(count, surface):
    return surface[0], surface[1][count:]


def test_the_solids_of_one_product_are_one_body(tmp_path):
    data = step(
        Chip=[[cube(0, 3)], [cube(1, 2)], [box_arrays([3, 0, 0], [4, 3, 3])]],
        Float=[[cube(10, 13), cube(11, 12)]],
    )
    assert volumes(written(tmp_path, "a.step", data)) == pytest.approx({"Chip": 36, "Float": 26})


def test_a_lost_face_is_put_back_and_told_of_when_its_body_is_built(tmp_path):
    data = step(Base=[[cube(0, 1)]], Block=[[lacking(1, cube(2, 4))]])
    bodies = read_bodies(written(tmp_path, "a.step", data))
    assert Shape(bodies["Base"]()).volume() == pytest.approx(1)
    with pytest.warns(RuntimeWarning, match=r"'Block' was mended: 1 hole .* 9\.1% of its surface"):
        assert Shape(pickle.loads(pickle.dumps(bodies["Block"]))()).volume() == pytest.approx(8)


def test_a_sheet_is_left_out_though_a_patch_would_close_it(tmp_path):
    path = written(tmp_path, "a.step", step(Sink=[[cube(0, 2)]], Fan=[lacking(1, cube(3, 4))]))
    with pytest.warns(RuntimeWarning, match="'Fan' is left out, as it is not closed"):
        assert volumes(path) == pytest.approx({"Sink": 8})
    with pytest.warns(RuntimeWarning, match="'Fan' is left out"):
        assert hw.Mesh.load(path).volume() == pytest.approx(8)


def test_a_sheet_does_not_take_its_body_with_it(tmp_path):
    path = written(tmp_path, "a.step", step(Sink=[[cube(0, 2)], lacking(10, cube(3, 4))]))
    with pytest.warns(RuntimeWarning, match="a piece of 'Sink' is left out"):
        assert volumes(path) == pytest.approx({"Sink": 8})


def test_a_file_of_nothing_but_sheets_is_refused(tmp_path):
    path = written(tmp_path, "a.step", step(Label=[lacking(10, cube(0, 1))]))
    for reader in (read_bodies, hw.Mesh.load):
        with pytest.raises(ValueError, match=r"cannot load .*a\.step.*not closed"):
            reader(path)


def test_names_are_short_and_told_apart(tmp_path):
    names = ["Screw", "Screw", "Screw 2", "1/4 nut", "Screw"]
    objects = "".join(
        mesh_object(i + 1, cube(10 * i, 11 * i + 1), f'name="{name}"')
        for i, name in enumerate(names)
    )
    whole = group(9, *[(i + 1, "") for i in range(len(names))], name="Pump")
    found = volumes(written(tmp_path, "a.3mf", package(model(objects + whole, [(9, "")]))))
    assert list(found) == ["Screw", "Screw 3", "Screw 2", "1/4 nut", "Screw 4"]
    assert list(found.values()) == pytest.approx([1, 8, 27, 64, 125])


def test_nodes_that_close_only_together_are_one_body(tmp_path):
    file = Gltf()
    surfaces = [*halves(cube(0, 2)), halves(cube(5, 6))[0], inward(cube(8, 9))]
    nodes = [
        {"name": name, "mesh": file.mesh(file.primitive(surface))}
        for name, surface in zip(["Red", "Blue", "Decal", "Pin"], surfaces, strict=True)
    ]
    with pytest.warns(RuntimeWarning, match="'Decal' is left out"):
        found = volumes(written(tmp_path, "a.gltf", file.text(nodes)))
    assert found == pytest.approx({"Red": 8, "Pin": 1})


def test_other_formats_are_one_body(tmp_path):
    path = written(tmp_path, "bar.stl", export("stl"))
    assert volumes(path, scale=2) == pytest.approx({"bar": 16})
    assert read_bodies(path)["bar"]().is_unscaled_file
    with pytest.raises(TypeError, match="path must be a file name"):
        read_bodies(3)
    with pytest.raises(ValueError, match="scale must be a finite positive"):
        read_bodies(path, scale=0)


def test_a_scale_for_a_file_with_a_unit_is_applied_with_a_warning(tmp_path):
    with pytest.warns(RuntimeWarning, match=r"a\.3mf states its unit.*scale=0\.001"):
        mesh = load(tmp_path, "a.3mf", export("3mf"), scale=1e-3)
    np.testing.assert_allclose(mesh.bounds[1], [2e-6, 1e-6, 1e-6])


def test_a_subclass_gets_the_mended_mesh(tmp_path):
    class Own(hw.Mesh):
        def __init__(self, vertices, triangles):
            super().__init__(vertices, triangles)

    ball = trimesh.creation.icosphere(2)
    holed = trimesh.Trimesh(ball.vertices, ball.faces[1:]).export(file_type="stl")
    with pytest.warns(RuntimeWarning, match="mended"):
        assert Own.load(written(tmp_path, "a.stl", holed)).volume() == pytest.approx(ball.volume)


@needs_samples
@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "count", "damaged"),
    [("hotend_revo_micro", 18, "Threaded_Nut"), ("hotend_dragon_bmo", 26, "hotend_dragon_bmo")],
)
def test_hot_ends(name, count, damaged):
    with pytest.warns(RuntimeWarning, match=f"'{damaged}' was mended"):
        found = volumes(SAMPLES / f"{name}.step")
    assert len(found) == count
    assert min(found.values()) > 0


@pytest.mark.slow
@needs_samples
@pytest.mark.parametrize(("name", "volume"), [("TO-220-3", 455.9e-9), ("LED-3528", 15.71e-9)])
def test_packages_of_several_solids(name, volume):
    assert hw.Mesh.load(SAMPLES / f"{name}.step").volume() == pytest.approx(volume, rel=1e-3)
