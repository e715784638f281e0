"""From a file to the numbers of a report: a sink that radiates, and assemblies.

Run it as `python -m benchmarks.reports [hotend_revo_micro.step]`. That file is from the project
jon-harper/E34M1. All times include the set-up.
"""

import sys
import warnings
from functools import partial

import numpy as np

import heatwalk as hw
from benchmarks import parts
from benchmarks.timing import once, row, table

INF = np.inf


def found(u):
    return f"{u.mean.flat[0]:.2f} ± {u.stderr.flat[0]:.2f}"


def sink():
    def solve(wall, seed):
        plain, x, *_ = parts.sink(10)
        walls = {"chip": hw.Power(20), "*": wall}
        problem = hw.Problem(plain.domain, boundary=walls, material=parts.ALUMINIUM)
        return hw.solve(problem, x, INF, atol=0.5, rng=seed)

    air = hw.Convection("2.5 * abs(u - 20)**0.25", 20)
    table("The finned sink with 20 W, to ±0.5 K", "its wall", "seconds, by seed", "chip, °C")
    for name, wall in (
        ("h = 10", hw.Convection(10, 20)),
        ("still air", air),
        ("still air, black, no shading", air + hw.Radiation(0.9, 20, unit="C", exchange=False)),
        ("still air, black", air + hw.Radiation(0.9, 20, unit="C")),
    ):
        seconds, results = zip(
            *(once(partial(solve, wall, seed), 1) for seed in range(3)), strict=True
        )
        row(name, ", ".join(f"{each:.1f}" for each in seconds), found(results[0]))


def chip_on_a_sink():
    surface = parts.sink_surface()
    bodies = {
        "sink": hw.Mesh(parts.MM * surface.vertices, surface.faces),
        "paste": hw.Box([0.02, -0.0001, 0.02], [0.04, 0, 0.04]),
        "chip": hw.Box([0.02, -0.0021, 0.02], [0.04, -0.0001, 0.04]),
    }
    regions = {
        "paste": hw.Region(material=hw.Material(3)),
        "chip": hw.Region(material=hw.Material(150), source=hw.Power(20)),
    }
    walls = hw.Convection(10, 20)
    return hw.Problem(
        hw.Assembly(bodies), material=parts.ALUMINIUM, regions=regions, boundary=walls
    )


def hot_end(path, gap=None):
    bodies = hw.Assembly.load(path, gap=gap).only("Heatsink", "Heatbreak", "Heatblock")
    regions = {
        "Heatbreak": hw.Region(material=hw.Material(15)),
        "Heatblock": hw.Region(material=hw.Material(110), source=hw.Power(3)),
    }
    walls = {"Heatsink.wall": hw.Convection(60, 25), "*": hw.Convection(10, 25)}
    return hw.Problem(bodies, material=hw.Material(170), regions=regions, boundary=walls)


def assemblies(path):
    warnings.filterwarnings("ignore", ".*(just miss|separate pieces)")
    cases = {"a chip, paste and the sink": chip_on_a_sink}
    if path:
        cases["the hot end, as drawn"] = partial(hot_end, path)
        cases["with its gap of 0.5 mm closed"] = partial(hot_end, path, 6e-4)
    table(
        "The hottest place, to ±2%",
        "assembly",
        "set-up, s",
        "preview, s",
        "its °C",
        "solve, s",
        "°C",
    )
    for name, make in cases.items():
        loading, problem = once(make, 1)
        previewing, rough = once(partial(hw.preview, problem, INF), 1)
        seconds, u = once(partial(hw.solve, problem, rough.hottest(), INF, rtol=0.02, rng=0), 1)
        row(name, loading, previewing, f"{rough(rough.hottest()):.2f}", seconds, found(u))


if __name__ == "__main__":
    sink()
    assemblies(sys.argv[1] if len(sys.argv) > 1 else None)
