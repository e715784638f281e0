"""Print the tables of docs/validation.md: the reference cases, and the cost of weak cooling."""

import time
import warnings

import numpy as np

import heatwalk as hw
from benchmarks.references import CASES
from benchmarks.timing import row, table
from heatwalk.analysis import fit_line
from heatwalk.support.messages import show, with_error


def references():
    table(
        "Default settings",
        "case",
        "source",
        "x",
        "t",
        "reference",
        "heatwalk, 95%",
    )
    for case in CASES:
        u = hw.solve(case.problem, case.x, case.t, rng=0)
        half, names = u.interval()[1] - u.mean, (case.name, case.source)
        for j, x in enumerate(case.x):
            for k, t in enumerate(case.t):
                row(
                    *names,
                    show(x),
                    f"{t:.10g}",
                    str(case.values[k][j]),
                    with_error(u.mean[k, j], half[k, j]),
                )
                names = "", ""


def order():
    table("A heated slab that convection cools, with u(0) = 1", "wall step", "error, 95%")
    problem, runs = hw.Problem(hw.Ball([0], 1), boundary=hw.Convection(2, 0), source=1), []
    warnings.filterwarnings("ignore", "the wall step")
    # Many points with few walks each, as more walks would make the young ones' steps shorter.
    x = np.zeros((500, 1))
    for step in (0.4, 0.28, 0.2, 0.14):
        options = {"rule": hw.ShellRule(wall_step=step), "control_variates": False}
        errors = hw.solve(problem, x, np.inf, n=2000, rng=0, **options).mean - 1
        error, stderr = errors.mean(), errors.std() / np.sqrt(len(x))
        row(step, with_error(error, 1.96 * stderr))
        runs.append((np.log(step), np.log(error), stderr / error))
    line = fit_line(*np.transpose(runs))
    print(f"\nThe fitted order is {line.slope:.2f} ± {line.slope_stderr:.2f}.")


def biot():
    heads = "Biot number hL/k", "steps of a plain walk", "steps by default", "seconds to ±1%"
    table("A heated unit cube in the steady state", *heads)
    for number in (10, 1, 0.1, 0.01, 0.001):
        problem = hw.Problem(hw.Hypercube(3), boundary=hw.Convection(number, 0), source=1)
        plain = hw.solve(problem, [0.5] * 3, np.inf, n=500, control_variates=False, rng=0)
        began = time.perf_counter()
        u = hw.solve(problem, [0.5] * 3, np.inf, rtol=0.01, rng=0)
        seconds = time.perf_counter() - began
        row(number, f"{plain.mean_steps:,.0f}", f"{u.mean_steps:,.0f}", f"{seconds:.1f}")


if __name__ == "__main__":
    references()
    order()
    biot()
