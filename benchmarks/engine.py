"""The stepping loop against plain NumPy and compiled loops, and how its cost grows.

Name some of speed, growth, overhead and memory to run only those.
"""

import subprocess
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np

import heatwalk as hw
from benchmarks.baselines import plain_numpy, scalar_c, scalar_numba
from benchmarks.timing import once, race, row, table
from heatwalk.engine import law, loop
from heatwalk.engine.motion import Motion
from heatwalk.engine.population import Population
from heatwalk.engine.scene import Plan
from heatwalk.estimate.request import Request
from heatwalk.physics.problem import equation_of

T, EPSILON = 0.05, 1e-8


def ours(d, n, t=T, epsilon=EPSILON, x=None, workers=1, executor=None):
    x = np.full(d, 0.5) if x is None else x
    rule = hw.PaperRule(epsilon)
    bump = " * ".join(f"x{i}*(1 - x{i})" for i in range(d))
    cube = hw.Problem(hw.Hypercube(d), boundary=0, initial=bump)
    options = {"control_variates": False, "workers": workers, "executor": executor}
    u = hw.solve(cube, x, t, n=n, rule=rule, rng=0, **options)
    return u.mean, u.mean_steps


def speed():
    heads = "plain NumPy", "C", "numba", "heatwalk", "2 threads", "2 processes"
    ratios = "vs compiled", "vs NumPy", "2 threads vs 1"
    table("Nanoseconds per step on the cube, and speed-ups", "d", *heads, *ratios)
    # Processes share no lock, so they show what the machine's second core is worth just now.
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        for d, n in ((2, 1_000_000), (3, 1_000_000), (10, 400_000)):
            rivals = scalar_c, scalar_numba, ours, partial(ours, workers=2)
            walks = {plain_numpy: n // 8} | dict.fromkeys(rivals, n)
            walks[partial(ours, workers=2, executor=pool)] = n
            results = race({f: partial(f, d, m, T, EPSILON) for f, m in walks.items()}, 3)
            means, steps = np.array([result for _, result in results.values()]).T
            # All must be doing the same work.
            assert np.ptp(steps) < 0.02 * steps[0] and np.ptp(means) < 0.25 * means[0]
            each = [1e9 * results[f][0] / m for f, m in walks.items()] / steps
            plain, c, numba, one, two, _ = each
            row(d, *each, min(c, numba) / one, plain / one, one / two)


def growth():
    warnings.filterwarnings("ignore", "the spread is unknown")  # As it is in 100 dimensions.
    table(
        "Cost on one thread; d = 3, a million walks and ε = 1e-8, unless the row says otherwise",
        "",
        "seconds",
        "steps",
        "ns per step",
    )
    near = np.full((10_000, 3), 0.5) + np.random.default_rng(0).normal(0, 1e-3, (10_000, 3))
    cases = {f"n = {n:,}": {"n": n} for n in (10**3, 10**4, 10**5, 10**6, 10**7)}
    cases["10,000 points, n = 100"] = {"n": 100, "x": near}
    cases |= {f"ε = {e:g}": {"epsilon": e} for e in (1e-4, 1e-12, 1e-16)}
    cases |= {
        f"d = {d}, n = {n:,}": {"d": d, "n": n, "t": 0.02}
        for d, n in ((10, 10**5), (30, 10**5), (100, 10**4))
    }
    for name, change in cases.items():
        options = {"d": 3, "n": 10**6} | change
        seconds, (_, steps) = once(partial(ours, **options), 1 if options["n"] > 10**6 else 3)
        row(name, seconds, float(steps.mean()), 1e9 * seconds / (options["n"] * steps.sum()))


def overhead():
    """Compare the loop with a copy that has no hooks for landing, sources, drift or walls."""
    request = Request(equation_of(hw.paper.cube()), [0.5] * 3, T, hw.PaperRule(EPSILON), "raise")
    equation, stepper, origin = request.equation, request.stepper, np.zeros(400_000, int)
    motion = Motion(request.scene, Plan(request.stepper), np.random.SFC64(0))
    template = motion.begin(request.starts, request.starts.shell(stepper, equation, 1))

    def bare():
        size = loop.block_size(equation, template)
        population = Population(template, motion.moving(template), origin, size)
        supply = law.Supply(partial(law.heat_ball, motion.bits, 3))
        while (w := population.live).size:
            jump, duration = law.scale(supply.take(w.size), w.ball.astype(np.float32), 1)
            w.x += jump
            w.elapsed += duration
            stepper.fit(w, -equation.geometry.bound(w.x.T))
            population.keep(w.ball > stepper.least)
        population.ends()

    times = race({"bare": bare, "full": partial(loop.advance, motion, template, origin, int)}, 15)
    print(f"\nThe loop takes {times['full'][0] / times['bare'][0]:.3f} of the time of a bare one.")


def memory():
    table("Peak resident memory on two threads", "walks", "MB")
    for n in (10**6, 10**8):
        code = (
            f"import heatwalk as hw; hw.solve(hw.paper.cube(), [0.5] * 3, {T}, n={n}, workers=2);"
            "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
        )
        row(f"{n:,}", int(subprocess.check_output([sys.executable, "-c", code])) // 1024)


if __name__ == "__main__":
    for part in sys.argv[1:] or ["speed", "growth", "overhead", "memory"]:
        globals()[part]()
