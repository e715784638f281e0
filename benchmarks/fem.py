"""Finite-element answers by scikit-fem, to compare with."""

import numpy as np
import skfem
from scipy.sparse import diags, kron
from scipy.sparse.linalg import cg, splu
from scipy.spatial import Delaunay
from skfem.models import laplace, mass, unit_load


def l_shape(points, refinements=6):
    """Solve −Δu = 1, u = 0 on the wall, in [−1, 1]² without its upper right quarter."""
    basis = skfem.Basis(skfem.MeshTri.init_lshaped().refined(refinements), skfem.ElementTriP2())
    system = skfem.condense(laplace.assemble(basis), unit_load.assemble(basis), D=basis.get_dofs())
    return basis.probes(np.transpose(points).astype(float)) @ skfem.solve(*system)


def march(capacity, stiffness, load, u, t, steps, solver="lu"):
    """Return u(t) for capacity·u' + stiffness·u = load(t), by backward differences of order 2."""
    dt = t / steps
    matrix = 1.5 * capacity + dt * stiffness
    if solver == "lu":
        options = {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}
        solve = splu(matrix.tocsc(), diag_pivot_thresh=0, **options).solve
    else:
        jacobi = diags(1 / matrix.diagonal())

        def solve(right):
            return cg(matrix, right, 2 * u - before, rtol=1e-7, M=jacobi)[0]

    before = u
    # One backward Euler step of 2dt/3 has the same matrix; extrapolated, it starts the scheme.
    before, u = u, 1.5 * solve(1.5 * capacity @ u + dt * load(2 * dt / 3)) - 0.5 * u
    for step in range(2, steps + 1):
        before, u = u, solve(capacity @ (2 * u - 0.5 * before) + dt * load(step * dt))
    return u


def cooled_part(mesh, element, material, h, flux, heated, probes, times, steps=40):
    """Return the rise above the ambient, (times, probes), with a flux on the `heated` facets."""
    basis = skfem.Basis(mesh, element)
    base = mesh.facets_satisfying(heated, boundaries_only=True)
    cooled = skfem.FacetBasis(mesh, element, facets=np.setdiff1d(mesh.boundary_facets(), base))
    stiffness = material.conductivity * laplace.assemble(basis) + h * mass.assemble(cooled)
    capacity = material.density * material.specific_heat * mass.assemble(basis)
    load = flux * unit_load.assemble(skfem.FacetBasis(mesh, element, facets=base))
    fields = [
        march(capacity, stiffness, lambda _: load, basis.zeros(), t, steps)
        if np.isfinite(t)
        else skfem.solve(stiffness, load)
        for t in times
    ]
    return np.array(fields) @ basis.probes(np.transpose(probes).astype(float)).T


def drilled_plate(times, size):
    """Return the temperatures in the guide's drilled plate, on triangles of `size` times a line."""
    grid = np.mgrid[0 : 0.1 + size / 2 : size, 0 : 0.06 + size / 2 : size].reshape(2, -1).T
    turn = np.linspace(0, 2 * np.pi, round(0.063 / size), endpoint=False)
    rim = 0.03 + 0.01 * np.c_[np.cos(turn), np.sin(turn)]
    points = np.r_[rim, grid[np.hypot(*(grid - 0.03).T) > 0.01 + size / 2]]
    triangles = Delaunay(points).simplices
    mesh = skfem.MeshTri(points.T.copy(), triangles[triangles.max(axis=1) >= len(rim)].T.copy())
    flat = skfem.Basis(mesh, skfem.ElementTriP1())
    line = skfem.Basis(skfem.MeshLine(np.linspace(0, 0.01, 3)), skfem.ElementLineP2())
    outer = [f for f in mesh.boundary_facets() if mesh.facets[:, f].max() >= len(rim)]
    edge = mass.assemble(skfem.FacetBasis(mesh, flat.elem, facets=np.array(outer)))
    area, height = mass.assemble(flat), mass.assemble(line)
    top = diags(np.isclose(line.doflocs[0], 0.01) * 1.0)
    conduction = kron(laplace.assemble(flat), height) + kron(area, laplace.assemble(line))
    stiffness = (45 * conduction + 25 * (kron(edge, height) + kron(area, top))).tocsr()
    capacity = 7800 * 460 * kron(area, height).tocsr()
    bore, free = slice(len(rim) * line.N), slice(len(rim) * line.N, None)
    pull, lag = (np.ravel(each[free, bore].sum(axis=1)) for each in (stiffness, capacity))
    probe = kron(flat.probes(np.array([[0.06], [0.03]])), line.probes(np.array([[0.005]])))

    def load(t):
        return 180 * (pull * np.expm1(-t / 30) - lag * np.exp(-t / 30) / 30)

    system = capacity[free, free], stiffness[free, free], load, np.zeros(len(pull))
    return np.array([20 + (probe.tocsr()[:, free] @ march(*system, t, 100))[0] for t in times])
