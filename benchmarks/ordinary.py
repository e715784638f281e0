"""Generated everyday problems, flat, round and tilted, against finite elements.

Run `python -m benchmarks.ordinary [first seed] [cases]`. Each body is a section made of rectangles.
It is used as it is, or extruded, or revolved into cylinders; most are then turned at random, so
that no grid follows them. scikit-fem solves the section, and the Laplace transform gives the times.
"""

import operator
import sys
import time
import warnings
from functools import reduce
from typing import NamedTuple

import numpy as np
import skfem
from scipy.sparse.linalg import spsolve
from scipy.spatial.transform import Rotation
from skfem.helpers import dot, grad

import heatwalk as hw
from benchmarks.harness import at_most, one_process_per_core
from benchmarks.timing import row, table

PATIENCE, TOLERANCE, CAPACITY = 20, 0.02, 2.5e6
TALBOT_NODES, CELLS = 12, 40


class Section(NamedTuple):
    """Rectangles (x0, y0, x1, y1). Heat enters at y = 0 up to x = `pad`; air cools the rest."""

    blocks: list
    k: float
    regions: list  # pairs of a rectangle and its k
    pad: float


def between(rng, low, high):
    return float(low * (high / low) ** rng.random())


def finned(rng):
    count, base, fin = rng.integers(2, 6), between(rng, 0.004, 0.01), between(rng, 0.002, 0.004)
    pitch, height = fin * between(rng, 2.5, 5), base + between(rng, 0.01, 0.03)
    fins = [(pitch * i - fin, 0, pitch * i, height) for i in range(1, count + 1)]
    width = pitch * count
    return Section([(0, 0, width, base), *fins], between(rng, 20, 390), [], width / 3)


def flanged(rng):
    stem, height = between(rng, 0.005, 0.02), between(rng, 0.03, 0.08)
    flange = (0, height * rng.uniform(0.6, 0.85), stem * between(rng, 2, 4), height)
    return Section([(0, 0, stem, height), flange], between(rng, 1, 200), [], stem)


def layered(rng):
    width, height, k = between(rng, 0.03, 0.1), between(rng, 0.01, 0.03), between(rng, 0.5, 50)
    layer = (0, 0, width, height * rng.uniform(0.15, 0.5))
    regions = [(layer, k * between(rng, 0.1, 30))]
    return Section([(0, 0, width, height)], k, regions, width * rng.uniform(0.2, 0.6))


def cored(rng):
    width, height, k = between(rng, 0.03, 0.1), between(rng, 0.02, 0.06), between(rng, 0.2, 20)
    core = (0, 0, width * rng.uniform(0.2, 0.5), height * rng.uniform(0.4, 0.8))
    return Section([(0, 0, width, height)], k, [(core, k * between(rng, 2, 100))], core[2] / 2)


FAMILIES, FORMS = (finned, flanged, layered, cored), ("plane", "extruded", "revolved")


def within(rectangle, x):
    x0, y0, x1, y1 = rectangle
    return (x[0] > x0) & (x[0] < x1) & (x[1] > y0) & (x[1] < y1)


def elements(section, is_round, h, probe, cells):
    """Return a function from Laplace's s to the value at a probe, the pad's mean and the loss."""
    corners = np.array(section.blocks + [each for each, _ in section.regions]).reshape(-1, 2)
    lines = []
    for kept in (np.unique(np.r_[corners[:, 0], section.pad].round(12)), np.unique(corners[:, 1])):
        steps = (1 - np.cos(np.linspace(0, np.pi, cells // len(kept) + 4)[:-1])) / 2
        lines.append(np.r_[(kept[:-1, None] + np.outer(np.diff(kept), steps)).ravel(), kept[-1]])
    mesh = skfem.MeshQuad.init_tensor(*lines)
    mesh = mesh.restrict(lambda x: np.any([within(each, x) for each in section.blocks], axis=0))
    basis = skfem.Basis(mesh, skfem.ElementQuad2())

    def ring(w):
        return 2 * np.pi * w.x[0] if is_round else 1

    def k(w):
        return reduce(lambda k, r: np.where(within(r[0], w.x), r[1], k), section.regions, section.k)

    on_pad = mesh.facets_satisfying(lambda x: (x[1] == 0) & (x[0] < section.pad), True)
    pad, air = basis.boundary(on_pad), basis.boundary(np.setdiff1d(mesh.boundary_facets(), on_pad))
    product = skfem.BilinearForm(lambda u, v, w: u * v * ring(w))
    total = skfem.LinearForm(lambda v, w: v * ring(w))
    stiffness = skfem.BilinearForm(lambda u, v, w: k(w) * dot(grad(u), grad(v)) * ring(w))
    stiffness = stiffness.assemble(basis) + h * product.assemble(air)
    mass, load = CAPACITY * product.assemble(basis), total.assemble(pad)
    load /= load.sum()
    readers = np.array([basis.probes(probe[:, None]).toarray()[0], load, -h * total.assemble(air)])
    return lambda s: readers @ spsolve((stiffness + s * mass).tocsc(), load + 0 * s)


def step_response(transfer, t):
    """Return the response to a unit step, by Talbot's contour as Abate and Valkó fix it."""
    if t == np.inf:
        return transfer(0.0)
    angle, radius = np.arange(1, TALBOT_NODES) * np.pi / TALBOT_NODES, 2 * TALBOT_NODES / (5 * t)
    cot = 1 / np.tan(angle)
    nodes = radius * np.r_[1, angle * (cot + 1j)]
    weights = np.r_[1 / 2, 1 + 1j * (angle + (angle * cot - 1) * cot)] * np.exp(t * nodes) / nodes
    return radius / TALBOT_NODES * np.real(weights @ [transfer(s) for s in nodes])


def solid(rectangle, form, depth):
    x0, y0, x1, y1 = rectangle
    if form == "revolved":
        whole = hw.Cylinder([0, y0, 0], [0, y1, 0], x1)
        return whole - hw.Cylinder([0, y0 - y1, 0], [0, 2 * y1, 0], x0) if x0 else whole
    flat = hw.Box([x0, y0], [x1, y1])
    return flat.extrude(depth) if form == "extruded" else flat


def generate(seed):
    """Return labels, a problem, the question with its times and atol, the answer and its doubt."""
    rng = np.random.default_rng([seed, 2718])
    family, form = FAMILIES[seed % len(FAMILIES)], FORMS[seed % len(FORMS)]
    section, h, depth = family(rng), between(rng, 5, 500), between(rng, 0.02, 0.06)
    # A pad that ends a hair beside a corner would make elements too thin for scikit-fem.
    corners = np.array(section.blocks)[:, ::2].ravel()
    if np.abs(gap := corners - section.pad).min() < section.pad / 50:
        section = section._replace(pad=corners[np.abs(gap).argmin()])
    dim, is_tilted, asked = 2 if form == "plane" else 3, rng.random() < 0.7, rng.integers(3)
    spin = Rotation.random(None, rng) if dim == 3 else Rotation.from_euler("z", rng.random())
    turn = spin.as_matrix()[:dim, :dim] if is_tilted else np.eye(dim)

    body = reduce(operator.or_, (solid(each, form, depth) for each in section.blocks))
    body = body.tag("pad", solid((0, -1e-3, section.pad, 0), form, depth))
    ends = {"zmin": hw.Insulated(), "zmax": hw.Insulated()} if form == "extruded" else {}
    regions = {
        f"part {i}": hw.Region(solid(each, form, depth).rotate(turn), hw.Material(k, CAPACITY, 1))
        for i, (each, k) in enumerate(section.regions)
    }
    # An extruded body gets one watt for each metre of its depth.
    watts = depth if ends else 1
    problem = hw.Problem(
        body.rotate(turn),
        material=hw.Material(section.k, CAPACITY, 1),
        regions=regions,
        boundary={"pad": hw.Power(watts), "*": hw.Convection(h, 0)} | ends,
        initial=0,
    )

    x0, y0, x1, y1 = section.blocks[rng.integers(len(section.blocks))]
    probe = rng.uniform([x0, y0], [x1, y1])
    settling = CAPACITY * (y1 - y0) * (1 / h + (y1 - y0) / section.k) / 4
    t = np.array([np.inf] if rng.random() < 0.4 and asked < 2 else [settling / 4, settling])
    coarse, fine = (
        np.array([step_response(transfer, each) for each in t])
        for transfer in (
            elements(section, form == "revolved", h, probe, cells) for cells in (CELLS // 2, CELLS)
        )
    )
    point = turn @ np.r_[probe, depth / 3 if ends else 0][:dim]
    what = (point, hw.Average("pad"), hw.HeatFlow("*"))[asked]
    factor = watts if asked == 2 else 1
    atol = TOLERANCE * factor * np.abs(fine[:, 2 if asked == 2 else 1]).max()
    labels = family.__name__, form, "tilted" if is_tilted else "upright"
    right, doubt = factor * fine[:, asked], factor * np.abs(fine - coarse)[:, asked]
    return labels, problem, what, t, atol, right, doubt


def judge(seed):
    labels, problem, what, t, atol, right, doubt = generate(seed)
    began, first, u = time.perf_counter(), np.inf, None
    with warnings.catch_warnings(action="ignore"), at_most(PATIENCE):
        for estimate in hw.refine(problem, what, t, atol=atol, rng=seed, workers=1):
            u, first = estimate, min(first, time.perf_counter() - began)
    seconds = time.perf_counter() - began
    if u is None:
        return labels, (False, seconds, first, np.nan, 0)
    score = np.abs(u.mean - right) / np.hypot(u.stderr, doubt)
    print(seed, *labels, f"{seconds:.1f}", score.round(1), u.stats["runs"], file=sys.stderr)
    return labels, (u.converged, seconds, first, np.mean(score < 1.96), score.max())


def main(first=0, cases=96):
    with one_process_per_core() as pool:
        seeds = range(int(first), int(first) + int(cases))
        labels, results = zip(*pool.map(judge, seeds), strict=True)
    heads = f"answered in {PATIENCE} s", "median s", "first estimate in 5 s", "covered"
    table(f"To ±{TOLERANCE:.0%}, on one thread", "", "cases", *heads, "worst error / stderr")
    for group in ("all", *dict.fromkeys(np.transpose(labels).ravel())):
        chosen = [group in ("all", *each) for each in labels]
        answered, seconds, first, covered, score = np.array(results)[chosen].T
        shares = (f"{np.nanmean(each):.0%}" for each in (first < 5, covered))
        median, worst = f"{np.median(seconds):.1f}", f"{score.max():.1f}"
        row(group, len(score), f"{answered.mean():.0%}", median, *shares, worst)


if __name__ == "__main__":
    main(*sys.argv[1:])
