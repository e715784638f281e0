"""Assemblies, and the preview."""

import pickle
from xml.etree import ElementTree

import numpy as np
import pytest
import trimesh

import heatwalk as hw
from benchmarks import parts
from tests.helpers import SAMPLES, agrees, box_mesh, needs_samples

INF = np.inf
SEALED = hw.Insulated()


def mesh(shape):
    return hw.Mesh(shape.vertices, shape.faces)


def pin_in_bore(clearance=0.0, **options):
    """Their triangles do not match: the pin has 40 sides, and the bore 27."""
    pin = trimesh.creation.cylinder(1 - clearance, 3, sections=40)
    ring = trimesh.creation.annulus(1, 3, 2, sections=27)
    return hw.Assembly({"ring": mesh(ring), "pin": mesh(pin)}, **options)


def test_a_pin_touches_its_bore_all_round():
    both = pin_in_bore()
    assert both.faces == ("ring.wall", "pin.wall")
    assert both.contacts() == {("ring", "pin"): pytest.approx(4 * np.pi, rel=0.01)}
    assert both.area("pin.wall") == pytest.approx(4 * np.pi, rel=0.01)


def test_a_near_miss_is_told_of_and_a_gap_closes_it():
    with pytest.warns(RuntimeWarning, match="'ring' and 'pin', by 0.0"):
        assert pin_in_bore(0.03).contacts() == {}
    area = pin_in_bore(0.03, gap=0.04).contacts()["ring", "pin"]
    assert area == pytest.approx(4 * np.pi * 0.97, rel=0.01)


@pytest.mark.parametrize("make", [hw.Box, box_mesh])
def test_flat_faces_touch_only_within_the_gap(make):
    bodies = {"low": make([0, 0, 0], [9, 9, 1]), "chip": make([1, 1, 1.002], [3, 4, 2])}
    with pytest.warns(RuntimeWarning, match="just miss"):
        assert hw.Assembly(bodies).contacts() == {}
    closed = hw.Assembly(bodies, gap=0.003).contacts()
    assert closed == {("low", "chip"): pytest.approx(6, rel=0.003)}


def test_a_thin_layer_between_two_bodies_is_no_gap():
    ends = {"sink": (0, 5), "paste": (5, 5.01), "chip": (5.01, 6)}
    stack = hw.Assembly({n: hw.Box([0, lo], [4, hi]) for n, (lo, hi) in ends.items()}, gap=0.02)
    assert stack.contacts() == pytest.approx({("sink", "paste"): 4, ("paste", "chip"): 4})


def bar():
    """The middle body overlaps the first, and wins. The last only touches."""
    ends = {"a": (0, 1.5), "b": (1, 2), "c": (2, 4)}
    bodies = {name: hw.Box([lo, 0], [hi, 1]) for name, (lo, hi) in ends.items()}
    bodies["a"] = bodies["a"].tag("hot", at=[0, 0.5])
    return hw.Assembly(bodies).tag("cold", at=[4, 0.5])


@pytest.mark.parametrize("scale", [1, 2])
def test_bodies_are_regions_with_materials_and_contacts(scale):
    problem = hw.Problem(
        bar().scale(scale),
        material=hw.Material(scale),
        regions={"a": hw.Region(material=hw.Material(4 * scale))},
        contact={("b", "c"): 0.75},
        boundary={"hot": 8, "cold": 0, "*": SEALED},
    )
    # The resistances are 0.25, 1, 0.75 and 2.
    u = hw.solve(
        pickle.loads(pickle.dumps(problem)), hw.Average(["a", "b", "c"]), INF, atol=0.05, rng=0
    )
    agrees(u, [7.75, 6.5, 2], within=0.03, slack=1e-3)


def test_an_assembly_prints_as_a_table_and_picks_bodies():
    both = pin_in_bore()
    head, ring, pin = str(both).splitlines()
    assert head.split()[:2] == ["body", "volume"] and ring.startswith("ring")
    assert float(pin.split()[1]) == pytest.approx(3 * np.pi, rel=0.01)
    assert list(both.only("pin", "ring").bodies) == ["ring", "pin"]
    assert both.only("pin").faces == ("pin.wall",)


def test_a_file_keeps_its_bodies_by_name(tmp_path):
    scene = trimesh.Scene()
    for name, z in (("base", 0), ("lid", 1)):
        scene.add_geometry(trimesh.creation.box(bounds=[[0, 0, z], [2, 3, z + 1]]), name, name)
    scene.export(tmp_path / "two.glb")
    assert hw.Assembly.load(tmp_path / "two.glb").contacts() == {("base", "lid"): pytest.approx(6)}


@pytest.mark.slow
@needs_samples
def test_a_real_hot_end():
    """In the file the break misses the sink by 0.5 mm. Linear tetrahedra give 329.2 °C."""
    from benchmarks.reports import hot_end

    with pytest.warns(RuntimeWarning, match="'Heatbreak' and 'Heatsink', by 0.0005"):
        problem = hot_end(SAMPLES / "hotend_revo_micro.step")
    with pytest.warns(RuntimeWarning, match="gets no heat"):
        rough = hw.preview(problem, INF)
        u = hw.solve(problem, rough.hottest(), INF, rtol=0.02, rng=0)
        assert rough(hw.HeatFlow("*")) == pytest.approx(-3, rel=0.01)
    agrees(u, 329.2, within=3.4)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: hw.Assembly([hw.Hypercube(3)]), "dict of names"),
        (lambda: hw.Assembly({"a": hw.Hypercube(2), "b": hw.Hypercube(3)}), "one dimension"),
        (lambda: hw.Assembly({"a": 3}), r"bodies\['a'\] must be a Domain"),
        (lambda: hw.Assembly({"a": hw.Hypercube(2)}, gap=-1), "gap"),
        (lambda: hw.Assembly({"a": hw.Hypercube(2)}).only("b"), "names 'a'; got 'b'"),
        (
            lambda: hw.Problem(bar(), boundary=0, regions={"d": hw.Region(source=1)}),
            "'a', 'b', 'c'",
        ),
        (lambda: hw.preview(hw.Problem(hw.Hypercube(4), boundary=0), INF), "three dimensions"),
        (lambda: hw.preview(hw.Problem(hw.Hypercube(2), boundary=SEALED), INF), "way out"),
        (lambda: hw.preview(hw.Problem(hw.Hypercube(2), boundary=0), 1), "initial"),
    ],
)
def test_refusals(call, words):
    with pytest.raises((TypeError, ValueError), match=words):
        call()


def test_a_preview_is_shaped_as_a_solution_and_near_it():
    problem = hw.Problem(hw.Hypercube(2), boundary=0, initial="sin(pi*x) * sin(pi*y)")
    t, x = np.array([[0.05, 0.01]]), np.array([[0.5, 0.5], [0.2, 0.7], [3, 0]])
    rough, fade = hw.preview(problem, t), np.exp(-2 * np.pi**2 * t)
    values = rough(x, outside="nan")
    assert values.shape == (1, 2, 3) and np.isnan(values[..., 2]).all()
    np.testing.assert_allclose(
        values[..., :2], fade[..., None] * np.sin(np.pi * x[:2]).prod(1), atol=2e-3
    )
    np.testing.assert_allclose(rough(hw.Average()), fade * 4 / np.pi**2, atol=2e-3)
    np.testing.assert_allclose(rough(hw.HeatFlow("xmin")), -2 * fade, rtol=0.03)
    assert rough(hw.Gradient(x[:2])).shape == (1, 2, 2, 2)
    assert 0 < np.abs(rough.change(x[:2])).max() < 5e-3
    np.testing.assert_allclose(rough.hottest(), 0.5, atol=0.02)
    assert "no error bar" in repr(rough) and "no error bar" in rough.plot(t=0.01).get_title()


@pytest.mark.slow
def test_the_preview_of_a_sink_is_drawn_and_saved(tmp_path):
    problem, x, _, (expected,) = parts.sink(50)
    rough = hw.preview(problem, INF)
    np.testing.assert_allclose(rough(x), expected, atol=0.147)
    np.testing.assert_allclose(rough.hottest(), x[0], atol=0.002)
    ax = rough.plot(resolution=200, units={"temperature": "K"})
    assert (
        "no error bar" in ax.get_title()
        and "hottest: 14." in ax.get_legend().get_texts()[0].get_text()
    )
    assert "z = 0.03" in rough.plot(z=0.03).get_title()
    rough.save(tmp_path / "sink.vtu")
    names = {each.get("Name") for each in ElementTree.parse(tmp_path / "sink.vtu").iter()}
    assert {"temperature", "face", "face_names"} <= names


def test_a_preview_warns_of_a_part_that_its_grid_misses():
    blocks = hw.Box([0, 0], [1, 1]) | hw.Box([2, 0], [3, 1]) | hw.Box([0.5, 0.5], [2.5, 0.5002])
    problem = hw.Problem(blocks.rotate(0.5), boundary=hw.Convection(1, "x"))
    with pytest.warns(RuntimeWarning, match="misses a part"):
        hw.preview(problem, INF)
