"""Error against seconds at one point, beside scikit-fem and py-pde. Writes docs/images/peers.png.

The peers' times hold meshing, assembly and solving, but no compiling and no search for their
settings. Their errors are the true ones; heatwalk's is the half-width of its 95% interval.
"""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pde
import skfem
from matplotlib.figure import Figure
from skfem.models import laplace, mass

import heatwalk as hw
from benchmarks.fem import march
from benchmarks.timing import once, row, table
from heatwalk.analysis.plots import COLORS
from heatwalk.paper.examples import HALF_BALL_AT_ONE


def half_ball_fem(refinements, steps, solver):
    """Quadratic, curved tetrahedra, and second-order time steps."""
    flat = skfem.MeshTet.init_ball(refinements).restrict(lambda x: x[0] > 0)
    mesh = skfem.MeshTet2.from_mesh(flat)
    dome = mesh.dofs.get_facet_dofs(flat.facets_satisfying(lambda x: x[0] > 1e-9, True)).flatten()
    nodes = mesh.doflocs.copy()
    nodes[:, dome] /= np.linalg.norm(nodes[:, dome], axis=0)
    basis = skfem.Basis(replace(mesh, doflocs=nodes), skfem.ElementTetP2(), intorder=4)
    wall = basis.get_dofs().flatten()
    inner, r = basis.complement_dofs(wall), np.linalg.norm(basis.doflocs, axis=0)
    m, k = mass.assemble(basis)[inner], laplace.assemble(basis)[inner]
    pull, drag = k[:, wall] @ r[wall], m[:, wall] @ r[wall]

    def load(t):
        return -(1 + np.cos(2 * np.pi * t)) * pull + 2 * np.pi * np.sin(2 * np.pi * t) * drag

    u = march(m[:, inner], k[:, inner], load, 2 * r[inner], 1, steps, solver)
    return u[np.linalg.norm(basis.doflocs[:, inner].T - [0.5, 0, 0], axis=1).argmin()]


def cube_differences(d, cells):
    """Return a compiled, explicit run on the cube to t = 0.05, near the largest stable step."""
    grid = pde.CartesianGrid([(0, 1)] * d, cells)
    laplacian = grid.make_operator("laplace", bc={"value": 0}, backend="numba")
    steps = int(0.05 * 2.2 * d * cells**2) + 1

    def run():
        u = np.prod(grid.cell_coords * (1 - grid.cell_coords), axis=-1)
        for _ in range(steps):
            u += 0.05 / steps * laplacian(u)
        return u[(cells // 2,) * d]

    run()
    return run


def walks(problem, x, t, **tolerance):
    seconds, u = once(partial(hw.solve, problem, x, t, rng=0, **tolerance), 2)
    return seconds, float(u.interval()[1] - u.mean)


def time_to(points, error):
    """Return the time from which on the error stays below `error`."""
    seconds, errors = np.array(points).T
    envelope = np.maximum.accumulate(errors[::-1])[::-1]
    return float(seconds[envelope <= error].min(initial=np.inf))


def main():
    fig = Figure(figsize=(10.5, 3.4), layout="constrained")
    left, middle, right = fig.subplots(1, 3)
    exact = {d: float(hw.paper.cube_exact(0.05, [0.5] * d)) for d in range(1, 8)}

    table("Half ball, d = 3, t = 1", "method", "seconds", "error")
    fem = []
    for refinements, steps in ((1, 32), (2, 64), (2, 128), (3, 128), (3, 256), (4, 512)):
        runs = [
            once(partial(half_ball_fem, refinements, steps, s), 2 - refinements // 4)
            for s in ("lu", "cg")
        ]
        fem.append((min(runs)[0], abs(min(runs)[1] - HALF_BALL_AT_ONE)))
        row(f"scikit-fem, {refinements} refinements, {steps} steps", *fem[-1])
    mine = [walks(hw.paper.half_ball(), [0.5, 0, 0], 1, atol=a) for a in (1e-3, 3e-4, 1e-4, 3e-5)]
    for point in mine:
        row("heatwalk", *point)
    print(f"\nheatwalk reaches 1e-3 {time_to(fem, 1e-3) / time_to(mine, 1e-3):.2g} times sooner.")
    left.loglog(*zip(*mine, strict=True), "o-", color=COLORS[0], label="heatwalk")
    left.loglog(*zip(*fem, strict=True), "s--", color=COLORS[1], label="scikit-fem")
    left.set(title="Half ball, d = 3, t = 1", xlabel="seconds", ylabel="error at one point")

    grids = {}
    for d in (1, 2, 3):
        runs = [once(cube_differences(d, cells)) for cells in (7, 15, 31, 45, 63)]
        grids[d] = [(seconds, abs(u / exact[d] - 1)) for seconds, u in runs]
    mine = [walks(hw.paper.cube(), [0.5] * 3, 0.05, rtol=r) for r in (1e-3, 3e-4, 1e-4, 3e-5)]
    middle.loglog(
        *zip(*[(s, e / exact[3]) for s, e in mine], strict=True),
        "o-",
        color=COLORS[0],
        label="heatwalk",
    )
    middle.loglog(*zip(*grids[3], strict=True), "s--", color=COLORS[2], label="py-pde")
    middle.set(
        title="Cube, d = 3, t = 0.05", xlabel="seconds", ylabel="relative error at one point"
    )

    table("Cube, t = 0.05: seconds to a relative error of 3e-3", "d", "heatwalk", "py-pde")
    mine = {d: walks(hw.paper.cube(d), [0.5] * d, 0.05, rtol=3e-3)[0] for d in exact}
    theirs = {d: time_to(points, 3e-3) for d, points in grids.items()}
    for d, seconds in mine.items():
        row(d, seconds, theirs.get(d, "has no such grid"))
    right.semilogy(*zip(*mine.items(), strict=True), "o-", color=COLORS[0], label="heatwalk")
    right.semilogy(
        *zip(*theirs.items(), strict=True), "s--", color=COLORS[2], label="py-pde (d ≤ 3)"
    )
    right.set(title="Cube, t = 0.05, to 0.3%", xlabel="dimension d", ylabel="seconds")
    for ax in fig.axes:
        ax.legend()
    fig.savefig(Path(__file__).parents[1] / "docs/images/peers.png", dpi=100)


if __name__ == "__main__":
    main()
