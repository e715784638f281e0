"""How often nominal 95% intervals hold the truth. Takes some minutes: [seeds] sets how many."""

import os
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np

import heatwalk as hw
from benchmarks.references import CASES

NAMED = {case.name: case for case in CASES}
PLAIN = {"control_variates": False}
ROWS = [
    ("Paper's cube", {"n": 300}),
    ("Paper's cube", {"n": 3000}),
    ("Paper's cube", {"n": 3000} | PLAIN),
    ("Paper's cube", {"n": 100_000}),
    ("Paper's cube", {"n": 100_000} | PLAIN),
    ("Paper's cube", {"rtol": 3e-4}),
    ("Paper's half ball", {"n": 300}),
    ("Paper's half ball", {"n": 5000}),
    ("Paper's half ball", {"atol": 5e-4}),
    ("Paper's half ball", {"atol": 0.01} | PLAIN),
    ("SIAM 100-digit challenge, 8", {"n": 300}),
    ("SIAM 100-digit challenge, 8", {"n": 10_000}),
    ("SIAM 100-digit challenge, 8", {"rtol": 0.01}),
    ("Heated square", {"n": 10_000}),
    ("NAFEMS T4", {"n": 1000}),
]


def score(name, options, seed):
    """Return the error in half-widths of the interval."""
    warnings.simplefilter("ignore")
    case = NAMED[name]
    u = hw.solve(case.problem, case.x[0], case.t[0], rng=seed, workers=1, **options)
    return (u.mean - case.values[0][0]) / (u.interval()[1] - u.mean)


def main(seeds=1000):
    print("| case | options | covered | mean error / stderr |\n|---|---|---|---|")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Its threads would spin on the busy cores.
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for name, options in ROWS:
            many = range(int(seeds))
            z = np.array(list(pool.map(partial(score, name, options), many, chunksize=10)))
            asked = ", ".join(f"{key}={value}" for key, value in options.items())
            covered, bias = np.mean(np.abs(z) <= 1), 1.96 * z.mean()
            print(f"| {name} | `{asked}` | {covered:.1%} | {bias:+.2f} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
