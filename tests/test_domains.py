"""Properties of every shape, and of random combinations."""

import operator
import pickle
import tracemalloc
from functools import reduce

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from matplotlib.path import Path

import heatwalk as hw
from benchmarks.fem import l_shape
from heatwalk.geometry.shapes.domain import geometry_of
from tests.helpers import Disc, agrees, box_mesh, circle, rectangle

ELL = [[-1, -1], [1, -1], [1, 0], [0, 0], [0, 1], [-1, 1]]
BOX = hw.Box([0, 0, 0], [2, 1, 1])
ROD = hw.Cylinder([0, 0, 0], [0, 0, 1], 0.5)
STAR = circle(1, 300)[:-1] * (1 + 0.3 * np.cos(np.arange(300) * np.pi / 30))[:, None]
SHAPES = {
    "interval": hw.Hypercube(1),
    "cube": hw.Hypercube(5),
    "box": BOX,
    "ball": hw.Ball([1, 2, 3, 4], 0.5),
    "half ball": hw.HalfBall(3),
    "half line": hw.HalfBall(1),
    "cylinder": hw.Cylinder([0, 1, 0], [1, 2, 3], 0.7),
    "polygon": hw.Polygon(ELL, holes=[circle(0.2, 7) - 0.5]),
    "star": hw.Polygon(STAR),
    "user": Disc(),
    "ellipse": hw.Implicit("hypot(x/2, y) - 1", ([-2, -1], [2, 1])),
    "extrusion": (hw.Polygon(ELL) - hw.Ball([-0.5, -0.5], 0.3)).extrude(0.5),
    "moved": BOX.rotate(0.7, [1, 2, 3], center=[1, 0, 0]).scale(1e-3).translate([5, 0, 0]),
    "tagged": hw.HalfBall(2).tag("top", "y > 0.5").named("all").tag("low", "y < 0"),
    "mesh": box_mesh([0, 0, 0], [2, 1, 1]),
    "lens": hw.Ball([0, 0, 0], 1) & hw.Ball([1.5, 0, 0], 1),
    "pair": hw.Ball([0, 0], 1) | Disc().translate([1.2, 0]),
    "flush bore": BOX - ROD.scale(0.6).translate([1, 0.5, 0.4]),
    "slanted bore": BOX - hw.Cylinder([0, 0.5, -1], [2, 0.5, 2], 0.3),
    "boss": BOX | ROD.translate([1.8, 0.5, 1]),
    "sieve": reduce(operator.sub, [hw.Ball([i / 5 + 0.1, 0.5, 1], 0.08) for i in range(10)], BOX),
}


def around(domain, n):
    lo, hi = np.asarray(domain.bounds, float)
    x = lo + (hi - lo) * np.random.default_rng(0).uniform(-0.2, 1.2, (n, domain.dim))
    x[0] = (lo + hi) / 2
    return x


def check_properties(domain, n=400):
    x, size = around(domain, n), np.linalg.norm(np.subtract(*domain.bounds))
    distance, (point, normal, face) = domain.distance(x), domain.closest(x)
    lo, hi = domain.bounds
    assert np.all((x[distance < 0] >= lo) & (x[distance < 0] <= hi))
    assert np.abs(domain.distance(point)).max() < 1e-7 * size
    np.testing.assert_allclose(np.linalg.norm(normal, axis=1), 1)
    assert face.min() >= 0 and face.max() < len(domain.faces)
    # No wall point lies within the ball, whether the public distance or the walkers' sizes it.
    nearest = np.linalg.norm(x[:, None] - point, axis=2).min(axis=1)
    for bound in (distance, geometry_of(domain).bound(np.asfortranarray(x))):
        assert np.all(np.abs(bound) <= nearest + 1e-9 * size)
        assert np.all(bound * distance >= 0)
    # The wall is real: around each point there is both solid and space.
    cloud = point + 1e-5 * size * np.random.default_rng(1).normal(size=(200, 1, domain.dim))
    signs = domain.distance(cloud.reshape(-1, domain.dim)).reshape(200, -1) < 0
    assert signs.any(axis=0).mean() > 0.97 and (~signs).any(axis=0).mean() > 0.97
    assert np.mean(domain.distance(point + 1e-4 * size * normal) > 0) > 0.8
    assert np.array_equal(pickle.loads(pickle.dumps(domain)).distance(x), distance)
    return x, distance, point


@pytest.mark.parametrize("name", SHAPES)
def test_properties(name):
    x, distance, point = check_properties(SHAPES[name])
    if name not in (
        "ellipse",
        "lens",
        "pair",
        "flush bore",
        "slanted bore",
        "boss",
        "sieve",
        "extrusion",
    ):
        np.testing.assert_allclose(np.linalg.norm(x - point, axis=1), np.abs(distance), atol=1e-7)


def test_any_leading_shape():
    for domain in (BOX, SHAPES["boss"], SHAPES["mesh"]):
        assert domain.distance([1, 0.5, 0.25]) == pytest.approx(-0.25)
        assert domain.distance(np.zeros((0, 3))).shape == (0,)
        point, normal, face = domain.closest(np.full((4, 5, 3), 0.3))
        assert (point.shape, normal.shape, face.shape) == ((4, 5, 3), (4, 5, 3), (4, 5))


coordinates = st.floats(-1, 1).map(lambda v: round(v, 2))
vectors = st.tuples(coordinates, coordinates, coordinates).map(np.array)
sizes = st.sampled_from([0.5, 0.8, 1.0, 1.5])
primitives = st.one_of(
    st.builds(hw.Ball, vectors, sizes),
    st.builds(lambda c, s: hw.Box(c - s, c + 0.7), vectors, sizes),
    st.builds(lambda c, s: hw.Cylinder(c, c + np.array([s, 0, 1]), s), vectors, sizes),
    st.builds(lambda a, s: hw.Polygon(ELL).extrude(s).rotate(3 * a, "x"), coordinates, sizes),
)
RULES = {
    operator.or_: np.logical_or,
    operator.and_: np.logical_and,
    operator.sub: lambda a, b: a & ~b,
}
operations = st.sampled_from(
    [operator.or_, operator.or_, operator.sub, operator.sub, operator.and_]
)


def build(first, rest):
    try:
        return reduce(lambda shape, step: step[0](shape, step[1]), rest, first)
    except ValueError as error:
        assert "empty" in str(error)
        return None


@pytest.mark.slow
@given(primitives, st.lists(st.tuples(operations, primitives), min_size=1, max_size=3))
def test_random_combinations(first, rest):
    assume((shape := build(first, rest)) is not None)
    x, distance, _ = check_properties(shape, 150)
    inside = first.distance(x) < 0
    for operation, part in rest:
        inside = RULES[operation](inside, part.distance(x) < 0)
    assert np.array_equal((distance < 0)[1:], inside[1:])


def test_a_line_in_which_two_parts_only_touch_is_no_wall():
    shape = hw.Polygon(ELL).extrude(1.5) & hw.Polygon(ELL).extrude(1.0).rotate(-2.52, "x")
    check_properties(shape, 150)


KINDS = {
    2: [hw.Box, rectangle],
    3: [
        hw.Box,
        box_mesh,
        lambda a, b: rectangle(a[:2], b[:2]).extrude(b[2] - a[2]).translate([0, 0, a[2]]),
    ],
}
spans = st.lists(st.integers(0, 3), min_size=2, max_size=2, unique=True).map(sorted)


@pytest.mark.slow
@pytest.mark.parametrize("d", [2, 3])
@settings(max_examples=12)
@given(data=st.data())
def test_blocks_that_touch_against_voxels(d, data):
    """Blocks on a lattice touch and lie flush all the time, and voxels give the true wall."""
    blocks = st.tuples(
        operations, st.sampled_from(KINDS[d]), st.lists(spans, min_size=d, max_size=d)
    )
    steps, voxels, emptied = [], None, False
    turn = np.linalg.qr(np.random.default_rng(data.draw(st.integers(0, 9))).normal(size=(d, d)))[0]
    turn = turn if data.draw(st.booleans()) else np.eye(d)
    for operation, kind, span in data.draw(st.lists(blocks, min_size=2, max_size=5)):
        filled = np.zeros((5,) * d, bool)
        filled[tuple(slice(a + 1, b + 1) for a, b in span)] = True
        voxels = filled if voxels is None else RULES[operation](voxels, filled)
        emptied |= not voxels.any()
        steps.append((operation, kind(*np.transpose(span).tolist()).rotate(turn)))
    shape = build(steps[0][1], steps[1:])
    assert (shape is None) == emptied
    assume(shape is not None)

    def true(x):
        gaps = [np.abs(x[:, None] - (np.argwhere(v) - 0.5)) - 0.5 for v in (voxels, ~voxels)]
        to_solid, to_space = (np.linalg.norm(g.clip(0), axis=2).min(axis=1) for g in gaps)
        return to_solid - to_space

    rng = np.random.default_rng(0)
    x = np.r_[rng.uniform(0, 3, (100, d)), rng.integers(0, 7, (100, d)) / 2]
    distance, exact = shape.distance(x @ turn.T), true(x)
    assert np.all(np.abs(distance) <= np.abs(exact) + 1e-9)
    assert np.all((distance / np.where(exact == 0, 1, exact))[exact != 0] > 0.03)
    assert np.abs(true(shape.closest(x @ turn.T).point @ turn)).max() < 2e-5


def halves(make):
    return make([0, 0, 0], [1, 1, 1]) | make([1, 0, 0], [2, 1, 1])


CORNERS = [np.array([i, j / 2, k / 2]) for i in (0, 1) for j in (0, 1) for k in (0, 1)]
WEDGES = [
    [[0, 0], [2, 0], [1, 0.5]],
    [[2, 0], [2, 1], [0.4, 1], [1, 0.5]],
    [[0.4, 1], [0, 1], [0, 0], [1, 0.5]],
]
ONE_BOX = {
    "primitive": BOX,
    "halves": halves(hw.Box),
    "eighths": reduce(operator.or_, [hw.Box(c, c + np.array([1, 0.5, 0.5])) for c in CORNERS]),
    "wedges": reduce(operator.or_, map(hw.Polygon, WEDGES)).extrude(1),
    "flush cut": hw.Box([0, 0, 0], [3, 1, 1]) - hw.Box([2, 0, 0], [3, 1, 1]),
    "plugged bore": (BOX - ROD.scale(0.5).translate([1, 0.5, 0.5]))
    | ROD.scale(0.5).translate([1, 0.5, 0.5]),
    "extrusion": rectangle([0, 0], [2, 1]).extrude(1),
    "mesh": SHAPES["mesh"],
    "mesh halves": halves(box_mesh),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", ONE_BOX)
def test_one_box_however_it_is_built(name):
    problem = hw.Problem(ONE_BOX[name], boundary=0, initial=1)
    u = hw.solve(problem, [1, 0.5, 0.5], 0.05, n=10_000, control_variates=False, rng=0)
    exact = hw.paper.cube_survival(0.05, [0.5, 0.5]) * hw.paper.cube_survival(0.05 / 4, [0.5])
    agrees(u, exact, within=0.005)
    assert u.mean_steps < 100


def test_touching_in_high_dimension_and_up_to_round_off():
    cube = hw.Hypercube(6)
    assert (cube | cube.translate(np.eye(6)[2])).distance([0.5, 0.5, 1, 0.5, 0.5, 0.5]) < -0.49
    assert (hw.Box([0], [0.3]) | hw.Box([0.1 + 0.2], [1])).distance([0.3]) < -0.29
    assert (hw.Box([0], [0.3]) | hw.Box([0.3001], [1])).distance([0.30005]) > 0


def face_at(domain, x):
    return domain.faces[domain.closest(x).face]


def test_names_survive():
    part = (BOX - ROD.scale(0.6).translate([1, 0.5, 0.4]).named("bore")).tag("foot", "z < 1e-9")
    moved = part.rotate(np.pi / 2).scale(2).translate([1, 1, 1])
    probes = {"bore": [1.32, 0.5, 0.8], "zmax": [1.4, 0.5, 0.95], "foot": [0.5, 0.5, 0.1]}
    for name, (x, y, z) in (probes | {"xmax": [1.9, 0.5, 0.5]}).items():
        assert face_at(part, [x, y, z]) == face_at(moved, [1 - 2 * y, 1 + 2 * x, 1 + 2 * z]) == name
    # Just under the lid that the flush cut took away, the nearest wall is the bore's.
    assert face_at(part, [1.2, 0.5, 0.999]) == "bore"
    point, normal, face = ONE_BOX["halves"].closest([1, 0.5, 0.8])
    assert ONE_BOX["halves"].faces[face] == "zmax" and normal.tolist() == [0, 0, 1]
    np.testing.assert_allclose(point, [1, 0.5, 1], atol=1e-6)
    assert SHAPES["extrusion"].faces == ("outer", "wall", "zmin", "zmax")
    assert face_at(SHAPES["polygon"].extrude(2), [-0.5, -0.25, 1]) == "hole0"


@pytest.mark.parametrize(
    "shape",
    [
        hw.Polygon([*ELL, ELL[0]][::-1]),
        hw.Box([-1, -1], [1, 1]) - hw.Box([0, 0], [1, 1]),
        hw.Box([-1, -1], [1, 0]) | hw.Box([-1, 0], [0, 1]),
    ],
)
def test_l_shape_against_finite_elements(shape):
    x = [[-0.3, -0.3], [-0.5, 0], [0.5, -0.1]]
    u = hw.solve(hw.Problem(shape, boundary=0, source=1), x, np.inf, atol=9e-4, rng=0)
    agrees(u, l_shape(x, 5), within=5e-4, slack=1e-4)
    np.testing.assert_allclose(shape.closest([-0.1, -0.2]).point, [0, 0], atol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    "ring",
    [
        hw.Ball([0, 0], 2) - hw.Ball([0, 0], 0.5).named("hole0"),
        hw.Polygon(circle(2, 3000), [circle(0.5, 999)]),
    ],
)
def test_annulus(ring):
    u = hw.solve(hw.Problem(ring, boundary={"hole0": 1, "*": 0}), [0, 1], np.inf, n=20_000, rng=0)
    agrees(u, 0.5, within=0.003)


@given(st.integers(3, 400), st.integers(0, 1000))
def test_polygon_against_brute_force(edges, seed):
    rng = np.random.default_rng(seed)
    corners = circle(1, edges)[:-1] * rng.uniform(0.1, 1, (edges, 1))
    x, span = rng.uniform(-1, 1, (200, 1, 2)), np.roll(corners, -1, axis=0) - corners
    along = (np.sum((x - corners) * span, axis=2) / np.sum(span**2, axis=1)).clip(0, 1)
    exact = np.linalg.norm(x - corners - along[..., None] * span, axis=2).min(axis=1)
    exact[Path(corners).contains_points(x[:, 0])] *= -1
    np.testing.assert_allclose(hw.Polygon(corners).distance(x[:, 0]), exact, atol=1e-12)


def test_polygon_memory_is_not_points_times_edges():
    disc, x = hw.Polygon(circle(1, 5000)), np.random.default_rng(0).normal(0, 1e-6, (1000, 2))
    tracemalloc.start()
    distance = disc.distance(x)  # At the centre all edges are about equally near.
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1000 * 5000 * 8 / 2 and np.allclose(distance, -1, atol=1e-5)


def test_many_holes_keep_the_exact_distance():
    centers = np.random.default_rng(0).uniform(0, 1, (60, 2))
    plate = reduce(operator.sub, [hw.Ball(c, 0.02) for c in centers], hw.Hypercube(2))
    x = around(plate, 5000)
    holes = 0.02 - np.linalg.norm(x[:, None] - centers, axis=2).min(axis=1)
    np.testing.assert_allclose(
        plate.distance(x), np.maximum(hw.Hypercube(2).distance(x), holes), atol=1e-14
    )
