"""Rays agree with the distance, and bouncing along them conserves heat."""

import operator
from functools import reduce

import numpy as np
import pytest
from hypothesis import assume, given

import heatwalk as hw
from heatwalk.engine.bounce import Bouncer
from heatwalk.engine.population import Layout, Walkers
from heatwalk.geometry.shapes.domain import geometry_of
from heatwalk.geometry.shapes.mesh.tree import Tree
from heatwalk.physics.problem import equation_of
from tests.helpers import SAMPLES, box_mesh, needs_samples, score
from tests.test_domains import SHAPES, around, primitives


def check_rays(domain, n=300):
    size = np.linalg.norm(np.subtract(*domain.bounds))
    x = around(domain, n)
    x = np.asfortranarray(x[np.abs(domain.distance(x)) > 1e-4 * size])
    jump = np.asfortranarray(np.random.default_rng(1).normal(0, size / 3, x.shape))
    inside, share, patch = geometry_of(domain).cross(x, jump)
    assert np.array_equal(inside, domain.distance(x) < 0)
    # Up to the crossing a ray keeps to its side.
    before = np.linspace(0, 0.999, 60)[:, None] * np.minimum(share, 1)
    passed = domain.distance((x + before[..., None] * jump).reshape(-1, domain.dim))
    passed = passed.reshape(before.shape) * np.where(inside, 1, -1)
    assert passed.max() < 1e-6 * size
    met = np.flatnonzero(share <= 1)
    point = np.asfortranarray(x[met] + share[met, None] * jump[met])
    assert np.abs(domain.distance(point)).max(initial=0) < 1e-6 * size
    normal, face = geometry_of(domain).touch(point, patch[met])
    assert np.array_equal(np.sum(normal * jump[met], axis=1) > 0, inside[met])
    nearest = domain.closest(point)
    assert np.count_nonzero(face != nearest.face) <= 1
    assert np.count_nonzero(np.sum(normal * nearest.normal, axis=1) < 0.999) <= 1
    return len(met)


@pytest.mark.parametrize("name", SHAPES)
def test_rays_meet_the_first_wall(name):
    assert check_rays(SHAPES[name]) > 10


@pytest.mark.slow
@given(primitives, primitives, primitives)
def test_rays_in_random_combinations(a, b, c):
    try:
        shape = (a | b) - c
    except ValueError:
        assume(False)
    check_rays(shape, 100)


def test_rays_without_embree(monkeypatch):
    monkeypatch.setattr(Tree, "_scene", None)
    assert check_rays(box_mesh([0, 0, 0], [2, 1, 1])) > 10


def crowd(domain, n, rng):
    lo, hi = domain.bounds
    x = rng.uniform(lo, hi, (n, domain.dim))
    return x[domain.distance(x) < -1e-6 * np.linalg.norm(hi - lo)]


def fly(problem, x, length, rng):
    """Return walkers after one jump of this length from each point."""
    heading = rng.standard_normal(x.T.shape)
    walkers = Walkers.blank(Layout(problem.domain.dim, bouncing=True, totals=1), len(x))
    walkers.x[:], walkers.duration[:] = x.T, 1
    walkers.flight[:] = length * heading / np.linalg.norm(heading, axis=0)
    Bouncer(equation_of(problem), rng, None, whole=True).finish(walkers)
    return walkers


TEETH = [hw.Box([i / 5, 0.2], [i / 5 + 0.03, 1]) for i in range(5)]
COMB = reduce(operator.or_, TEETH, hw.Box([0, 0], [0.83, 0.2]))
WEDGE = hw.Polygon([[0, 0], [1, 0], [1, 0.1]])
CROWDED = {
    "comb": lambda: COMB,
    "wedge": lambda: WEDGE,
    "wedge by its distance": lambda: hw.Implicit(WEDGE.distance, WEDGE.bounds),
    "drilled ball": lambda: hw.Ball([0, 0, 0], 1) - hw.Cylinder([0.4, 0, -2], [0.4, 0, 2], 0.5),
    "part": lambda: hw.Mesh.load(SAMPLES / "featuretype.STL"),
}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[needs_samples] * (name == "part")) for name in CROWDED]
)
def test_a_uniform_crowd_stays_uniform(name):
    domain, rng = CROWDED[name](), np.random.default_rng(0)
    lo, hi = domain.bounds
    start = crowd(domain, 20_000 if "distance" in name else 100_000, rng)
    problem, x = hw.Problem(domain, boundary=hw.Insulated()), start
    for _ in range(2):
        x = fly(problem, x, 0.2 * np.max(hi - lo), rng).x.T
    assert domain.distance(x).max() < 0
    assert np.median(np.linalg.norm(x - start, axis=1)) > 0.08 * np.max(hi - lo)
    bins = [np.linspace(a, b, 6) for a, b in zip(lo, hi, strict=True)]
    before, after = (np.histogramdd(each, bins)[0] for each in (start, x))
    assert np.all(np.abs(after - before) <= 4 * np.sqrt(after + before))


def test_each_wall_is_hit_in_proportion_to_its_area():
    """In the plane, a jump of length a hits a wall of length L with the chance a·L/(π·area)."""
    shape = COMB.named("rest").tag("tips", "y > 1 - 1e-9").tag("flanks", "(y > 0.21) & (y < 0.99)")
    rng, jump, area = np.random.default_rng(0), 0.3, 0.83 * 0.2 + 5 * 0.03 * 0.8
    x = crowd(shape, 200_000, rng)
    perimeter = 2 * 0.83 + 2 * 0.2 + 10 * 0.8
    hits = fly(hw.Problem(shape, boundary=hw.Insulated()), x, jump, rng).bounces
    assert score(hits, jump * perimeter / (np.pi * area)) < 4
    # A unit flux books twice the overshoot, which comes to a²·L/(4·area).
    for face, length in (("tips", 5 * 0.03), ("flanks", 10 * 0.78)):
        problem = hw.Problem(shape, boundary={face: hw.Flux(1), "*": hw.Insulated()})
        assert score(fly(problem, x, jump, rng).total[0], jump**2 * length / (4 * area)) < 4
