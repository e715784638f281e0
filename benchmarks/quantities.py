"""What averages, flows, gradients and tensors cost, and the order of the interface step."""

import sys
import warnings
from functools import partial

import numpy as np
import trimesh

import heatwalk as hw
from benchmarks import parts
from benchmarks.timing import race, row, table
from heatwalk.analysis import fit_line
from heatwalk.support.messages import with_error


def costs():
    table("Seconds to ±1%", "case", "point", "average", "flow", "average / point", "flow / point")
    plate, t4, spreader = parts.drilled_plate(), parts.nafems_t4(), parts.spreader()
    for name, (problem, x, t, _), face, rise in (
        ("NAFEMS T4, cooled faces", t4, "*", 18.25),
        ("NAFEMS T4, fixed face", t4, "ymin", 18.25),
        ("spreader, cooled face", spreader._replace(x=spreader.x[0]), "zmin", 60.45),
        ("drilled plate at 60 s, cooled faces", plate._replace(t=60), "*", 54.65),
        ("drilled plate at 60 s, fixed face", plate._replace(t=60), "bore", 54.65),
    ):
        solve = partial(hw.solve, problem, t=t, rng=0)
        rivals = {
            "point": partial(solve, x, atol=rise / 100),
            "average": partial(solve, hw.Average(), atol=rise / 100),
            "flow": partial(solve, hw.HeatFlow(face), rtol=0.01),
        }
        point, average, flow = (seconds for seconds, _ in race(rivals, 1).values())
        row(name, point, average, flow, average / point, flow / point)


def gradients():
    table("The time of a gradient over that of a value, per walk", "d", "ratio")
    for d in (2, 3, 10):
        problem, x = hw.Problem(hw.Hypercube(d), boundary="x", initial=0), np.full(d, 0.4)
        solve = partial(hw.solve, problem, t=0.1, n=100_000, control_variates=False, rng=0)
        times = race({"u": partial(solve, x), "∇u": partial(solve, hw.Gradient(x))}, 3)
        row(d, times["∇u"][0] / times["u"][0])


def tensors():
    table("A board with k = (30, 30, 0.3) over one with k = 30, to ±1%", "shape", "ratio of times")
    size = np.array([0.1, 0.08, 0.0016])
    surface = trimesh.creation.box(bounds=[0 * size, size])
    shapes = {"box": hw.Box(0 * size, size), "mesh": hw.Mesh(surface.vertices, surface.faces)}
    for name, shape in shapes.items():
        board = shape.tag("chip", hw.Box([0.04, 0.03, 0.0016], [0.06, 0.05, 1]))
        walls = {"chip": hw.Power(2), "*": hw.Convection(10, 0)}

        def solve(k, board=board, walls=walls):
            problem = hw.Problem(board, boundary=walls, material=hw.Material(k))
            return hw.solve(problem, [0.05, 0.04, 0.0016], np.inf, rtol=0.01, rng=0)

        times = race({"plain": partial(solve, 30), "tensor": partial(solve, [30, 30, 0.3])}, 1)
        row(name, times["tensor"][0] / times["plain"][0])


def order():
    """A heated core of radius 1 and k = 1, in a shell up to r = 3 with k = 4."""
    core = hw.Region(hw.Ball([0, 0], 1), hw.Material(1), source=4)
    rod = hw.Problem(
        hw.Ball([0, 0], 3), boundary=0, material=hw.Material(4), regions={"core": core}
    )
    table("The error at the centre of a rod of two materials", "step", "error, 95%")
    # Many points with few walks each, as more walks would make the young ones' steps shorter.
    x, runs = np.zeros((250, 2)), []
    for step in (0.4, 0.28, 0.2):
        rule = hw.ShellRule(1e-4, step, lag=np.inf)
        errors = hw.solve(rod, x, np.inf, n=300, rule=rule, rng=0).mean - (1 + np.log(3) / 2)
        error, stderr = errors.mean(), errors.std() / np.sqrt(len(x))
        row(step, with_error(error, 1.96 * stderr))
        runs.append((np.log(step), np.log(abs(error)), stderr / abs(error)))
    line = fit_line(*np.transpose(runs))
    print(f"\nThe fitted order is {line.slope:.2f} ± {line.slope_stderr:.2f}.")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    hw.solve(*parts.nafems_t4()[:3], atol=1, rng=0)  # This loads SciPy.
    for part in sys.argv[1:] or ["costs", "gradients", "tensors", "order"]:
        globals()[part]()
