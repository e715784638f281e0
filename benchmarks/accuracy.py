"""What control variates and shared walks save."""

from functools import partial

import numpy as np

import heatwalk as hw
from benchmarks.timing import race, row, table

HALF = partial(hw.solve, hw.paper.half_ball(), [0.5, 0, 0], rng=0)
CUBE = partial(hw.solve, hw.paper.cube(), [0.5] * 3, rng=0)
HOT = hw.Problem(hw.Hypercube(3), boundary={"xmax": 1, "*": 0}, initial=0)
NOISE = hw.Problem(hw.Hypercube(3), boundary="sin(999*(x + y + z))")
HIGH = hw.Problem(hw.Hypercube(30), boundary="x", initial="y")


def main():
    table("Seconds with and without control variates", "case", "with", "without", "speed-up")
    cases = {
        "half ball, t = 1, atol=5e-4": partial(HALF, 1, atol=5e-4),
        "cube with a hot face, t = 0.1, atol=5e-4": partial(
            hw.solve, HOT, [0.5] * 3, 0.1, atol=5e-4, rng=0
        ),
        "no help: few walks, n=1000": partial(HALF, 1, n=1000),
        "no help: rough data, n=10,000": partial(hw.solve, NOISE, [0.5] * 3, np.inf, n=1e4, rng=0),
        "no help: rough data, n=500,000": partial(hw.solve, NOISE, [0.5] * 3, np.inf, n=5e5, rng=0),
        "no help: d = 30, n=10,000": partial(hw.solve, HIGH, [0.5] * 30, 0.02, n=1e4, rng=0),
    }
    for name, solve in cases.items():
        rivals = {on: partial(solve, control_variates=on) for on in (True, False)}
        cut, plain = (seconds for seconds, _ in race(rivals, 3 if "atol" in name else 9).values())
        row(name, cut, plain, plain / cut)

    table(
        "Seconds for 200,000 walks, without control variates", "case", "1 time", "50 times", "ratio"
    )
    for name, solve, last in (("half ball, to t = 1", HALF, 1), ("cube, to t = 0.1", CUBE, 0.1)):
        solve = partial(solve, n=2e5, control_variates=False)
        rivals = {k: partial(solve, np.linspace(last, last / 50, k)) for k in (1, 50)}
        one, many = (seconds for seconds, _ in race(rivals).values())
        row(name, one, many, many / one)


if __name__ == "__main__":
    main()
