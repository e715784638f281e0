"""The cost of steps at walls that are not fixed, side by side with an earlier commit.

Run it in a clone, as `python -m benchmarks.walls [part.stl]`. The part is any CAD file; the
figures in the docs are for trimesh's sample featuretype.STL. Each measurement runs in a process
of its own, and the two versions take turns.
"""

import json
import subprocess
import sys
import tempfile
import time
import warnings

REPEATS = 2


def cases(hw, part):
    """Return for each name a function that builds a problem, its x and t, and solve's options."""
    cube, middle, steady = hw.Hypercube(3), [0.5] * 3, float("inf")
    cooled = hw.Convection(1, 0)
    mixed = {"xmin": 1, "xmax": hw.Flux(1), "*": cooled}

    def neck(shape, walls):
        shape = shape.tag("hot", where="x < 1e-6").tag("cold", where="x > 2.25 - 1e-6")
        return hw.Problem(shape, boundary={"hot": 100, "cold": 0, "*": walls})

    def boxes():
        left, right = hw.Box([0, -0.5], [1, 0.5]), hw.Box([1.25, -0.5], [2.25, 0.5])
        return left | hw.Box([1, -0.025], [1.25, 0.025]) | right

    def polygon():
        xs, ys = [0, 1, 1, 1.25, 1.25, 2.25], [0.5, 0.5, 0.025, 0.025, 0.5, 0.5]
        upper = list(zip(xs, ys, strict=True))
        return hw.Polygon(upper + [(x, -y) for x, y in reversed(upper)])

    def in_part(n):
        mesh = hw.Mesh.load(part)
        lo, hi = mesh.bounds
        size = float(max(hi - lo))
        problem = hw.Problem(mesh, boundary=hw.Convection(1 / size, 0), initial=1)
        return problem, mesh.closest((lo + hi) / 2).point, size**2 / 100, {"n": n}

    paper = {"n": 1e6, "rule": hw.PaperRule(1e-8)}
    return {
        "the paper's cube": lambda: (hw.paper.cube(), middle, 0.05, paper),
        "box, fixed walls": lambda: (hw.Problem(cube, boundary="x"), middle, steady, {"n": 1e6}),
        "box, cooled": lambda: (
            hw.Problem(cube, boundary=cooled, initial=1),
            middle,
            0.5,
            {"n": 1e5},
        ),
        "box, mixed walls": lambda: (hw.Problem(cube, boundary=mixed), middle, steady, {"n": 1e5}),
        "box, cooled, 200": lambda: (
            hw.Problem(cube, boundary=cooled, initial=1),
            middle,
            0.5,
            {"n": 200},
        ),
        "neck, polygon": lambda: (neck(polygon(), hw.Insulated()), [0.9, 0], steady, {"n": 1e4}),
        "neck, boxes": lambda: (neck(boxes(), hw.Insulated()), [0.9, 0], steady, {"n": 1e4}),
    } | ({"part": lambda: in_part(3000), "part, 200": lambda: in_part(200)} if part else {})


def measure(folder, name, part):
    """Print the seconds, steps and rounds of the stepping loop, for the version in `folder`."""
    sys.path.insert(0, folder)
    import heatwalk as hw
    from heatwalk.engine import outcome, population

    warnings.simplefilter("ignore")
    problem, x, t, options = cases(hw, part)[name]()
    advance, keep, runs, rounds = outcome.advance, population.Population.keep, [], [0]

    def counted(self, moving):
        rounds[0] += 1
        keep(self, moving)

    def timed(*arguments):
        rounds[0], began = 0, time.perf_counter()
        result = advance(*arguments)
        seconds = time.perf_counter() - began
        runs.append({"seconds": seconds, "steps": int(result[1].sum()), "rounds": rounds[0]})
        return result

    outcome.advance, population.Population.keep = timed, counted
    for _ in range(2):  # The first fills the caches.
        runs.clear()
        began = time.perf_counter()
        hw.solve(problem, x, t, rng=0, workers=1, control_variates=False, **options)
    whole = time.perf_counter() - began
    print(json.dumps(max(runs, key=lambda run: run["steps"]) | {"solve": whole}))


def best(folders, name, part):
    results = {folder: [] for folder in folders}
    for _ in range(REPEATS):
        for folder in folders:
            command = [sys.executable, __file__, "--measure", folder, name, part]
            results[folder].append(json.loads(subprocess.check_output(command)))
    return [min(each, key=lambda run: run["seconds"]) for each in results.values()]


def main(part, words):
    import heatwalk as hw
    from benchmarks.harness import BASELINE, ROOT, unpack_baseline
    from benchmarks.timing import row, table

    with tempfile.TemporaryDirectory() as before:
        unpack_baseline(before)
        heads = [
            f"{what}, {when}"
            for what in ("ns/step", "µs/round", "solve, s")
            for when in (BASELINE, "now")
        ]
        table("The stepping loop on one thread", "", *heads)
        for name in cases(hw, part):
            if not words or any(word in name for word in words):
                runs = best([before, str(ROOT)], name, part)
                steps = [1e9 * run["seconds"] / run["steps"] for run in runs]
                rounds = [1e6 * run["seconds"] / run["rounds"] for run in runs]
                row(name, *(f"{v:,.0f}" for v in steps + rounds), *(run["solve"] for run in runs))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        measure(*sys.argv[2:])
    else:
        main("".join(sys.argv[1:2]), sys.argv[2:])
