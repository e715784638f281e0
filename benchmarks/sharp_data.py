"""Do the intervals hold on spots, patches, pulses, skins and switches of h? [cases] sets how many.

Each seed makes a steel block whose face z = 0 is heated or cooled, and whose other faces are
insulated. The block is a half space, a slab or a box, as far as the heat can tell. Its exact
temperature is an integral of Green's function, or a series.
"""

import sys
import time
import warnings
from typing import NamedTuple

import numpy as np
import trimesh
from scipy import integrate, special
from scipy.spatial.transform import Rotation

import heatwalk as hw
from benchmarks.harness import one_process_per_core
from benchmarks.timing import row, table

STEEL = hw.Material(45, 7800, 460)
K, KAPPA = STEEL.conductivity, STEEL.diffusivity
BODIES = {"half space": (0.1, 0.1, 0.05), "slab": (0.1, 0.1, 0.004), "box": (0.02, 0.015, 0.01)}
IMAGES = np.arange(-12, 13)


class Case(NamedTuple):
    labels: tuple[str, ...]
    problem: hw.Problem
    x: np.ndarray
    t: float
    exact: float


class Block:
    """A body in its own coordinates, as a box or as a mesh that is turned at random."""

    def __init__(self, rng):
        self.body = str(rng.choice(list(BODIES)))
        self.size = np.array(BODIES[self.body])
        self.meshed, self.function = rng.random(2) < [0.4, 0.5]
        self.turn = Rotation.random(None, rng).as_matrix() if self.meshed else np.eye(3)
        self.shape = hw.Box([0, 0, 0], self.size)
        if self.meshed:
            box = trimesh.creation.box(bounds=[[0, 0, 0], self.size])
            self.shape = hw.Mesh(box.vertices @ self.turn.T, box.faces)

    @property
    def labels(self):
        shape = "turned mesh" if self.meshed else "Box"
        return self.body, shape, "function" if self.function else "formula"

    def data(self, text, timed=True):
        """Return data from a formula in the block's own coordinates X, Y and Z."""
        for name, axis in zip("XYZ", self.turn.T.tolist(), strict=True):
            terms = [f"{a!r}*{x}" for a, x in zip(axis, "xyz", strict=True) if a]
            text = text.replace(name, f"({' + '.join(terms)})")
        if not self.function:
            return text

        def function(t, x):
            return eval(text, vars(np) | {"t": t} | dict(zip("xyz", x.T, strict=True)))

        return function if timed else lambda x: function(None, x)


def decades(rng, largest):
    return float(largest * 1e-3 ** rng.random())


def mirrored(place, length):
    """Return a place and its images in two insulated walls."""
    return np.concatenate([place + 2 * length * IMAGES, -place + 2 * length * IMAGES])


def bell(offset, variance):
    return np.exp(-(offset**2) / (2 * variance)).sum() / np.sqrt(2 * np.pi * variance)


def blurred(profile, x, center, radius, length, s):
    """Return what has become of a profile along one axis after a time s."""
    offset, variance = x - mirrored(center, length), 2 * KAPPA * s
    if profile == "spot":
        return radius * np.sqrt(np.pi) * bell(offset, variance + radius**2 / 2)
    edges = special.ndtr((offset + np.c_[[radius, -radius]]) / np.sqrt(variance))
    return np.sum(edges[0] - edges[1]) if profile == "patch" else 1.0


def response(size, probe, profile, center, radius, ages):
    """Return the rise from a unit flux that was on between two ages."""

    def integrand(log_age):
        s = np.exp(log_age)
        across = [blurred(profile, probe[i], center[i], radius, size[i], s) for i in (0, 1)]
        return s * np.prod(across) * bell(probe[2] - mirrored(0, size[2]), 2 * KAPPA * s)

    span = np.log(np.maximum(ages, 1e-16))
    return KAPPA / K * integrate.quad(integrand, *span, limit=200, epsabs=0, epsrel=1e-7)[0]


def heated(rng, block, kind):
    """Return a spot, a patch or a pulse, alone or on a background; near the probe or far."""
    size, t = block.size, float(rng.uniform(2, 10))
    center = (size[:2] * rng.uniform(0.4, 0.6, 2)).tolist()
    radius = decades(rng, 0.1 * size[1])
    profile = str(rng.choice(["even", "spot"])) if kind == "pulse" else kind
    dx, dy = f"(X - {center[0]!r})", f"(Y - {center[1]!r})"
    text = {
        "spot": f"exp(-({dx}**2 + {dy}**2)/{radius**2!r})",
        "patch": f"(abs({dx}) < {radius!r}) & (abs({dy}) < {radius!r})",
        "even": "1",
    }[profile]
    newest, oldest = 0.0, t
    if kind == "pulse":
        newest = decades(rng, t / 2) * (rng.random() < 0.7)
        oldest = newest + decades(rng, t / 2)
        text += f" * ((t > {t - oldest!r}) & (t <= {t - newest!r}))"
    away = decades(rng, 0.004) * (rng.random() < 0.7) * np.abs(rng.standard_normal(3)) / 2
    probe = np.minimum(np.append(center, 0) + away, size)
    # The feature raises its own middle by 100 K, and the background raises the face by 30 K.
    feature = profile, center, radius, (newest, oldest)
    peak = float(100 / response(size, [*center, 0], *feature))
    even = "even", center, radius, (0, t)
    background = float(30 / response(size, [*center, 0], *even) * rng.integers(2))
    exact = peak * response(size, probe, *feature) + background * response(size, probe, *even)

    shape = block.shape.tag("top", where=block.data("Z < 1e-8", timed=False))
    walls = {"top": hw.Flux(block.data(f"{background!r} + {peak!r} * ({text})"))}
    if kind == "patch" and rng.random() < 0.5:
        shape = shape.tag("chip", where=block.data(f"(Z < 1e-8) & {text}", timed=False))
        walls = {"top": hw.Flux(background), "chip": hw.Flux(background + peak)}
    problem = hw.Problem(shape, boundary=walls | {"*": hw.Insulated()}, material=STEEL, initial=0)
    return "on a background" if background else "alone", problem, probe, t, exact


def skin(rng, block, kind):
    """Return a source that fades with depth under the cooled face, in the steady state."""
    depth = float(block.size[2])
    width, h = decades(rng, depth), float(K / depth * 10 ** rng.uniform(-0.5, 0.7))
    peak, background = 100 * h / width, 30 * h / depth * int(rng.integers(2))
    z = decades(rng, depth) * rng.integers(2)
    tail = np.exp(-depth / width)
    exact = (peak * width * (1 - tail) + background * depth) / h
    exact += peak * width / K * (width * -np.expm1(-z / width) - z * tail)
    exact += background / K * (depth * z - z**2 / 2)
    problem = hw.Problem(
        block.shape,
        boundary=hw.Convection(block.data(f"where(Z < 1e-8, {h!r}, 0)"), 0),
        source=block.data(f"{background!r} + {peak!r} * exp(-Z/{width!r})"),
        material=STEEL,
    )
    probe = np.append(block.size[:2] / 2, z)
    return "on a background" if background else "alone", problem, probe, np.inf, exact


def roots(biot, count=1500):
    """Return the roots of m·tan(m) = biot, by bisection."""
    low = np.pi * np.arange(count)
    high = low + np.pi / 2
    for _ in range(60):
        middle = (low + high) / 2
        under = middle * np.tan(middle) < biot
        low, high = np.where(under, middle, low), np.where(under, high, middle)
    return low


def overlap(a, b):
    """Return the integral of cos(aξ)·cos(bξ) from 0 to 1."""
    return (np.sinc((a - b) / np.pi) + np.sinc((a + b) / np.pi)) / 2


def switch(rng, block, kind):
    """Return a hot block whose face is quenched from some time on."""
    depth, t = float(block.size[2]), float(rng.uniform(2, 10))
    since = decades(rng, t / 2)
    before = float(K / depth * 0.5 * rng.integers(2))
    after = float(K / np.sqrt(KAPPA * since) * 10 ** rng.uniform(-1.5, 0))
    z = min(np.sqrt(KAPPA * since) * rng.random(), depth) * rng.integers(2)
    first, then = roots(before * depth / K), roots(after * depth / K)
    rate = KAPPA / depth**2
    modes = overlap(first, 0) / overlap(first, first) * np.exp(-rate * first**2 * (t - since))
    modes = modes @ overlap(first[:, None], then) / overlap(then, then)
    exact = 100 * np.sum(modes * np.exp(-rate * then**2 * since) * np.cos(then * (1 - z / depth)))
    h = f"(Z < 1e-8) * where(t > {t - since!r}, {after!r}, {before!r})"
    walls = hw.Convection(block.data(h), 0)
    problem = hw.Problem(block.shape, boundary=walls, material=STEEL, initial=100)
    probe = np.append(block.size[:2] / 2, z)
    return "on a background" if before else "alone", problem, probe, t, exact


KINDS = {"spot": heated, "patch": heated, "pulse": heated, "skin": skin, "switch of h": switch}


def generate(seed):
    """Return the case of one seed."""
    rng = np.random.default_rng(seed)
    block, kind = Block(rng), list(KINDS)[seed % len(KINDS)]
    company, problem, probe, t, exact = KINDS[kind](rng, block, kind)
    return Case((kind, company, *block.labels), problem, block.turn @ probe, t, exact)


def judge(seed):
    """Return a case's labels, if it is covered, its error in standard errors, and more."""
    warnings.simplefilter("ignore")
    case, began = generate(seed), time.perf_counter()
    u = hw.solve(case.problem, case.x, case.t, rng=seed, workers=1)
    low, high = u.interval()
    score, seconds = (u.mean - case.exact) / u.stderr, time.perf_counter() - began
    print(seed, *case.labels, case.exact, u.mean, u.stderr, u.n, score, seconds, file=sys.stderr)
    return case.labels, (low <= case.exact <= high, score, high - u.mean, seconds)


def main(cases=300):
    with one_process_per_core() as pool:
        labels, results = zip(*pool.map(judge, range(int(cases))), strict=True)
    heads = "covered", "worst error / stderr", "median half-width, K", "median s", "most s"
    table("Default settings, one thread", "", "cases", *heads)
    for group in ("all", *dict.fromkeys(np.transpose(labels).ravel())):
        chosen = [group in ("all", *each) for each in labels]
        covered, score, half, seconds = np.array(results)[chosen].T
        figures = np.abs(score).max(), np.median(half), np.median(seconds), seconds.max()
        row(group, len(score), f"{covered.mean():.1%}", *(f"{value:.1f}" for value in figures))


if __name__ == "__main__":
    main(*sys.argv[1:])
