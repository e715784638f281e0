"""How near `preview` is to finite elements on the generated problems, and how soon.

Run `python -m benchmarks.preview [first seed] [cases]`.
"""

import sys
import time
import warnings

import numpy as np

import heatwalk as hw
from benchmarks.harness import one_process_per_core
from benchmarks.ordinary import TOLERANCE, generate
from benchmarks.timing import row, table


def judge(seed):
    """Return the labels, the error as a share of the range, and the seconds."""
    labels, problem, what, t, atol, right, _ = generate(seed)
    began = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        found = hw.preview(problem, t)(what)
    seconds = time.perf_counter() - began
    return labels, (np.abs(found - right).max() / (atol / TOLERANCE), seconds)


def main(first=0, cases=96):
    with one_process_per_core() as pool:
        seeds = range(int(first), int(first) + int(cases))
        labels, results = zip(*pool.map(judge, seeds), strict=True)
    heads = "within 1% of the range", "within 3%", "worst", "median, s"
    table("The preview", "bodies", "cases", *heads)
    for group in ("upright", "tilted"):
        errors, seconds = np.array(results)[[group in each for each in labels]].T
        shares = (f"{np.mean(errors < limit):.0%}" for limit in (0.01, 0.03))
        row(group, len(errors), *shares, f"{errors.max():.1%}", f"{np.median(seconds):.1f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
