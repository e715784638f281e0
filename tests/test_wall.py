"""Walls are resolved once, and their areas and volumes are those of closed forms."""

import operator
import threading
from functools import reduce
from math import gamma, pi

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import heatwalk as hw
from heatwalk.geometry.facets import resolve
from heatwalk.geometry.index import Boxes
from heatwalk.physics.problem import equation_of
from heatwalk.support import waiting
from heatwalk.surrogate import build
from tests.helpers import agrees, box_mesh
from tests.test_domains import KINDS, ONE_BOX, RULES, operations, spans
from tests.test_domains import build as combined

CUBE, BALL, DISC = hw.Hypercube(3), hw.Ball([0, 0, 0], 1), hw.Ball([0, 0], 1)


def rod(axis, radius, half=2):
    return hw.Cylinder(-half * np.eye(3)[axis], half * np.eye(3)[axis], radius)


@pytest.mark.parametrize("name", ONE_BOX)
def test_one_box_has_its_sizes_however_it_is_built(name):
    for shape in (ONE_BOX[name], ONE_BOX[name].rotate(0.7, [1, 2, 3]).translate([5, 0, 0])):
        assert (shape.volume(), shape.area()) == pytest.approx((2, 10), rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("d", [2, 3])
@settings(max_examples=15)
@given(data=st.data())
def test_blocks_and_regions_against_voxels(d, data):
    """Blocks on a lattice touch and lie flush all the time, and voxels give the true sizes."""
    block = st.tuples(st.sampled_from(KINDS[d]), st.lists(spans, min_size=d, max_size=d))
    turn = np.linalg.qr(np.random.default_rng(data.draw(st.integers(0, 9))).normal(size=(d, d)))[0]
    turn = turn if data.draw(st.booleans()) else np.eye(d)

    def draw():
        kind, span = data.draw(block)
        filled = np.zeros((5,) * d, bool)
        filled[tuple(slice(a + 1, b + 1) for a, b in span)] = True
        return kind(*np.transpose(span).tolist()).rotate(turn), filled

    (first, voxels), steps = draw(), []
    for operation in data.draw(st.lists(operations, min_size=1, max_size=4)):
        part, filled = draw()
        steps.append((operation, part))
        voxels = RULES[operation](voxels, filled)
    assume((shape := combined(first, steps)) is not None)
    area = sum(np.diff(voxels, axis=axis).sum() for axis in range(d))
    assert (shape.volume(), shape.area()) == pytest.approx((voxels.sum(), area), rel=1e-9)

    (one, in_one), (two, in_two) = draw(), draw()
    zone = np.where(voxels, np.where(in_two, 2, in_one), -1)
    assume((zone == 1).any() and (zone == 2).any())
    regions = {"one": hw.Region(one), "two": hw.Region(two)}
    wall = equation_of(hw.Problem(shape, boundary=0, regions=regions)).wall
    assert wall.zones == np.unique(zone)[1:].tolist()
    for each in wall.zones:
        assert wall.volume(each).value == pytest.approx((zone == each).sum(), rel=1e-9)
    meet = sum(((zone == 1) & (np.roll(zone, s, a) == 2)).sum() for s in (-1, 1) for a in range(d))
    assert wall.touches[1, 2] == bool(meet)


CURVED = {
    "lens": (lambda: BALL & BALL.translate([1, 0, 0]), 5 * pi / 12, 2 * pi),
    "crossed rods": (lambda: rod(0, 1) & rod(1, 1), 16 / 3, 16),
    "bead": (lambda: BALL - rod(2, 0.6), pi * 1.6**3 / 6, 2 * pi * 1.6 * 1.6),
    "pipe": (lambda: rod(2, 1) - rod(2, 0.98), 4 * pi * 0.0396, 8 * pi * 1.98 + 2 * pi * 0.0396),
    "stepped shaft": (lambda: rod(0, 1, 1) | rod(0, 0.5, 1).translate([2, 0, 0]), 2.5 * pi, 8 * pi),
    "half ring": (lambda: (DISC.scale(2) - DISC) & hw.Box([0, -3], [3, 3]), 1.5 * pi, 3 * pi + 2),
    "slot": (lambda: (DISC | hw.Box([0, -1], [2, 1])).extrude(2), pi + 8, 3 * pi + 20),
    "dome on a rod": (
        lambda: hw.HalfBall(3) | rod(0, 1, 1).translate([-1, 0, 0]),
        8 * pi / 3,
        7 * pi,
    ),
}


@pytest.mark.parametrize("name", CURVED)
def test_curved_sizes(name):
    make, volume, area = CURVED[name]
    shape = make()
    assert (shape.volume(), shape.area()) == pytest.approx((volume, area), rel=2e-4)


FLAT_TAGS = {
    "(z > 1 - 1e-9) & (abs(x - 0.5) < 0.1) & (abs(y - 0.5) < 0.2)": 0.08,
    "(z < 1e-12) & (x + 2*y < 1/2)": 1 / 16,
    "(z < 1e-12) & (maximum(abs(x - 0.3), abs(y - 0.3)) < 1e-4)": 4e-8,
    hw.Box([0.2, 0.2, 1], [0.3, 0.5, 2]): 0.03,
    hw.Box([0.9, 0.9, 0.9], [2, 2, 2]): 0.03,
}
CURVED_TAGS = [
    (CUBE, "(z > 1 - 1e-9) & (hypot(x - 0.5, y - 0.4) < 0.1)", 0.01 * pi),
    (CUBE, "(z > 1 - 1e-9) & (hypot(x - 0.5, y - 0.4) < 1e-4)", 1e-8 * pi),
    (CUBE, lambda x: (x[:, 2] > 0.999999) & (np.hypot(x[:, 0], x[:, 1]) < 0.5), pi / 16),
    (CUBE, hw.Ball([0.5, 0.5, 1.3], 0.5), 0.16 * pi),
    (BALL, "z > 0.99", 0.02 * pi),
    (BALL, hw.Ball([0.6, 0, 0.8], 1e-2), 1e-4 * pi),
    (rod(2, 1), "(x > 0.5) & (abs(z) < 1)", 4 * pi / 3),
    (DISC, "x > 0.9999", 2 * np.arccos(0.9999)),
]


@pytest.mark.parametrize("where", FLAT_TAGS, ids=str)
def test_flat_tags_are_exact(where):
    for body in (CUBE, box_mesh([0, 0, 0], [1, 1, 1])):
        shape = body.tag("patch", where).rotate(0.3, [1, 1, 0]).scale(2)
        assert shape.area("patch") == pytest.approx(4 * FLAT_TAGS[where], rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(("body", "where", "area"), CURVED_TAGS)
def test_curved_tags(body, where, area):
    shape = body.tag("patch", where)
    assert shape.area("patch") == pytest.approx(area, rel=2e-4)
    problem = hw.Problem(shape, boundary={"patch": hw.Power(1), "*": 0})
    assert 0 < equation_of(problem).measure_error < 1e-3


@pytest.mark.parametrize("d", [1, 4, 12, 16, 50])
def test_single_shapes_have_their_sizes_in_any_dimension(d):
    def ball(d):
        return pi ** (d / 2) / gamma(d / 2 + 1)

    shape = hw.Ball(np.ones(d), 1).scale(2)
    assert (shape.volume(), shape.area()) == pytest.approx(ball(d) * 2**d * np.array([1, d / 2]))
    assert hw.HalfBall(d).volume() == pytest.approx(ball(d) / 2)
    assert hw.HalfBall(d).area("flat") == pytest.approx(ball(d - 1))
    bar = hw.Cylinder(np.zeros(d + 1), np.ones(d + 1), 1)
    assert bar.volume() == pytest.approx(ball(d) * np.sqrt(d + 1))
    assert bar.area("end") == pytest.approx(ball(d))


@pytest.mark.slow
def test_combinations_are_measured_in_sixteen_dimensions():
    ball = hw.Ball(np.zeros(16), 1)
    pair = (ball - ball.scale(0.9)) | ball.translate(3 * np.eye(16)[0])
    assert pair.volume() == pytest.approx(ball.volume() * (2 - 0.9**16), rel=5e-3)


def test_a_power_in_sixteen_dimensions():
    problem = hw.Problem(hw.Ball(np.zeros(16), 1), boundary=0, source=hw.Power(1))
    agrees(hw.solve(problem, np.zeros(16), np.inf, n=4000, rng=0), 40320 / pi**8 / 32, within=2e-3)


def test_a_volume_that_no_sample_meets_is_refused():
    speck = hw.Implicit("r - 0.001", (-np.ones(8), np.ones(8)))
    with pytest.raises(ValueError, match=r"cannot be measured.*tighter bounds"):
        speck.volume()


def test_a_small_body_in_a_large_room():
    room = hw.Ball([0, 0, 0], 1000).named("far") - hw.Box([-0.5] * 3, [0.5] * 3).named("body")
    assert room.area("body") == pytest.approx(6, rel=1e-9)
    problem = hw.Problem(room, boundary={"body": 1, "far": 0})
    agrees(hw.solve(problem, hw.HeatFlow("body"), np.inf, atol=2, rng=0), 8.3078, within=1.03)


@given(st.integers(1, 200), st.integers(1, 4))
def test_boxes_that_meet_against_brute_force(count, dim):
    rng = np.random.default_rng(count)
    lo, other = rng.integers(0, 20, (2, count, dim)) * 1.0
    hi = lo + rng.choice([0, 1, 3, np.inf], (count, dim))
    meets = ((other >= lo[:, None] - 2) & (other <= hi[:, None])).all(axis=2)
    found = np.zeros_like(meets)
    found[Boxes(lo, hi).meeting(other, other + 2)] = True
    assert np.array_equal(found, meets)


def counted(monkeypatch, module, name):
    calls, original = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *a: calls.append(1) or original(*a))
    return calls


def tile():
    body = hw.Box([0, 0], [4, 1]) | hw.Box([1, 1], [2, 1.5])
    walls = {"top": hw.Power(1), "*": hw.Convection(0.1, 0)}
    return hw.Problem(body.tag("top", "y > 1.49"), boundary=walls, initial=0)


def test_a_second_question_builds_nothing_again(monkeypatch):
    problem = tile()
    first = hw.solve(problem, [3, 0.5], np.inf, rtol=0.03, rng=0)
    tables, systems = (
        counted(monkeypatch, resolve, "overlay"),
        counted(monkeypatch, build, "System"),
    )
    spaces = counted(monkeypatch, build, "Space")
    hw.solve(problem, hw.Average("top"), np.inf, rtol=0.03, rng=0)
    assert hw.solve(problem, [3, 0.5], np.inf, rtol=0.03, rng=0).mean == first.mean
    assert not (tables or systems or spaces)
    hw.solve(problem, [3, 0.5], 5, atol=0.1, rng=0)
    assert systems and not tables


def test_the_papers_path_resolves_no_wall(monkeypatch):
    tables = counted(monkeypatch, resolve, "overlay")
    hw.solve(hw.paper.cube(), [0.5] * 3, 0.1, n=3000, rng=0)
    hw.solve(hw.paper.half_ball(), [0.5, 0, 0], 1, n=3000, rng=0)
    hw.walk(CUBE - BALL.scale(0.3), [0.5] * 3, n=100, rng=0)
    assert not tables


def two_blocks(gap, **walls):
    far = hw.Box([1 + gap, 0, 0], [2, 1, 1]).named("far")
    hollow = CUBE.named("near") - hw.Ball([0.5] * 3, 0.2).named("cavity")
    return hw.Problem(hollow | far, boundary={**walls, "*": hw.Insulated()})


def test_separate_pieces_are_told_of():
    air, near, far = hw.Convection(1, 0), [0.1] * 3, [1.5, 0.5, 0.5]
    with pytest.warns(RuntimeWarning, match=r"2 separate pieces.*'far'.*gets no heat"):
        hw.refine(two_blocks(1e-3, cavity=hw.Power(1), near=air, far=air), near, np.inf)
    with pytest.raises(ValueError, match=r"2 separate pieces.*no way to lose heat"):
        hw.refine(two_blocks(1e-3, cavity=hw.Power(1), far=air), near, np.inf)
    with pytest.warns(RuntimeWarning, match=r"'cavity'.*no way to lose heat"):
        hw.refine(two_blocks(1e-3, cavity=hw.Power(1), far=air), far, np.inf)
    assert len(equation_of(two_blocks(0, far=air)).wall.separate_pieces) == 1


def test_blocks_that_meet_in_an_edge_are_separate():
    chequer = CUBE | CUBE.translate([1, 1, 0])
    assert len(equation_of(hw.Problem(chequer, boundary=0)).wall.separate_pieces) == 2


@pytest.mark.slow
def test_many_parts_tags_and_regions():
    pins = [hw.Cylinder([i, j, 1], [i, j, 2], 0.2) for i in range(5) for j in range(5)]
    body = reduce(operator.or_, pins, hw.Box([-1, -1, 0], [5, 5, 1]))
    for i, j in np.ndindex(5, 5):
        body = body.tag(f"pad {i} {j}", hw.Box([i, j, -1], [i + 0.3, j + 0.1 * (i + 1), 0]))
    regions = {f"pin {i}": hw.Region(pin) for i, pin in enumerate(pins)}
    wall = equation_of(hw.Problem(body, boundary=0, regions=regions)).wall
    assert [wall.volume(zone).value for zone in wall.zones] == pytest.approx(
        [36] + [0.04 * pi] * 25, rel=2e-4
    )
    assert body.area("pad 3 1") == pytest.approx(0.12, rel=1e-9)
    assert wall.touches.sum() == 50


def test_a_long_set_up_is_shown_and_can_be_interrupted(monkeypatch):
    shown = threading.Event()

    def bar(**options):
        made = new_bar(**options)
        shown.set()
        return made

    def interrupted(*_):
        assert shown.wait(30)
        raise KeyboardInterrupt

    new_bar = waiting.new_bar
    monkeypatch.setattr(waiting, "DELAY", 0)
    monkeypatch.setattr(waiting, "new_bar", bar)
    monkeypatch.setattr("heatwalk.estimate.request.check_pieces", interrupted)
    problem = hw.Problem(hw.Hypercube(2), boundary=hw.Convection(1, 0), source=1)
    with pytest.raises(KeyboardInterrupt):
        hw.solve(problem, [0.5, 0.5], np.inf, progress=True)
    assert "heatwalk-waiting" not in [thread.name for thread in threading.enumerate()]
