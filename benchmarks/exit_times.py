"""Exit times against ssm-simulators, the bias of inexact steps, and unbounded conduction.

Name some of decisions, biases and unbounded to run only those. All runs on one thread.
"""

import sys
from functools import partial

import numpy as np
from scipy import integrate

import heatwalk as hw
from benchmarks.timing import once, race, row, table

SLAB, INF = hw.Box([-1], [1]), np.inf


def off(times, exact):
    percent = 100 * (times / exact - 1)
    return f"{percent.mean():+.2f} ± {percent.std() / times.size**0.5:.2f}"


def decisions():
    from ssms.basic_simulators.simulator import simulator

    def ours(shape, drift, size):
        x, n = np.zeros((size[0], 1)), size[1]
        return hw.walk(shape, x, n=n, diffusivity=0.5, drift=drift, rng=0, workers=1).elapsed

    def theirs(model, theta, n):
        return simulator(theta | {"z": 0.5, "t": 0}, model, n, random_state=0)["rts"]

    heads = "heatwalk, samples/s", "bias, %", "ssm-simulators, samples/s", "bias, %", "speed-up"
    table("Decisions, on default settings", "model", *heads)
    collapsing = SLAB.moving(scale="1.5 - t/2"), [1], "angle"
    for name, (shape, drift, model), theta, exact in (
        ("fixed bounds", (SLAB, [1], "ddm"), {"v": 1, "a": 1}, 0.761594),
        ("collapsing bounds", collapsing, {"v": 1, "a": 1.5, "theta": np.arctan(0.5)}, 0.853323),
        ("a leak", (SLAB, ["-x"], "ornstein"), {"v": 0, "a": 1, "g": 1}, 1.4452456),
    ):
        rivals = partial(ours, shape, drift, (1, 10**5)), partial(theirs, model, theta, 10**5)
        (one, own), (other, peer) = race(dict(enumerate(rivals)), 3).values()
        rates = own.size / one, peer.size / other
        own = ours(shape, drift, (20, 10**5))  # Its bias takes more walks to bound.
        row(
            name,
            f"{rates[0]:,.0f}",
            off(own, exact),
            f"{rates[1]:,.0f}",
            off(peer, exact),
            rates[0] / rates[1],
        )


def mean_exit_time(drift):
    x = np.linspace(0, 1, 20_001)
    potential = integrate.cumulative_trapezoid(drift(x), x, initial=0)
    inner = integrate.cumulative_trapezoid(np.exp(potential), x, initial=0)
    return integrate.trapezoid(np.exp(-potential) * inner, x)


def biases():
    """Many calls of 10,000 walks each, as those have the longest steps that are ever taken."""
    disc = hw.Ball([0, 0], 1).tag("pore", f"x > {np.cos(0.5)}")
    table("Mean exit times with the default steps", "case", "bias, %", "steps")
    for name, shape, options, exact in (
        (
            "drift −3 sin 5x",
            SLAB,
            {"drift": "-3*sin(5*x)"},
            mean_exit_time(lambda x: -3 * np.sin(5 * x)),
        ),
        (
            "narrow escape from a disc",
            disc,
            {"walls": {"wall": "reflect"}},
            1 / 4 - np.log(np.sin(0.25)),
        ),
        ("a ball of reactivity 2", hw.Ball([0, 0, 0], 1), {"walls": 2}, 1 / 6 + 1 / 6),
    ):
        walks = hw.walk(shape, np.zeros((30, shape.dim)), n=10_000, rng=0, **options)
        row(name, off(walks.elapsed, exact), walks.steps.mean())


def unbounded():
    cube = hw.Problem(hw.Space(3) - hw.Hypercube(3).named("wall"), boundary=1, far=0)
    soil = hw.Box([-INF, -INF], [INF, 0]) - hw.Ball([0, -2], 1)
    held, cooled = (
        hw.Problem(soil, boundary={"wall": 1, "ymax": c}) for c in (0, hw.Convection(1, 0))
    )
    table("Shape factors", "case", "tolerance", "seconds", "found", "reference")
    for name, problem, rtol, exact in (
        ("a cube in space", cube, 0.003, 4 * np.pi * 0.66067813),
        ("a buried pipe", held, 0.01, 4.770984),
        ("under a convective surface", cooled, 0.01, 3.546807),
    ):
        flow = partial(hw.solve, problem, hw.HeatFlow("wall"), INF, rtol=rtol, rng=0, workers=1)
        seconds, u = once(flow, 1)
        row(name, f"{rtol:.1%}", seconds, f"{u.mean:.4f} ± {u.stderr:.4f}", f"{exact:.4f}")


if __name__ == "__main__":
    for part in sys.argv[1:] or ["decisions", "biases", "unbounded"]:
        globals()[part]()
