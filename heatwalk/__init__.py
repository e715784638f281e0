"""The heat equation at chosen points of any shape, by a random walk on heat balls."""

from heatwalk import analysis, paper
from heatwalk.analysis.shapes import slice_grid
from heatwalk.domains.base import Domain
from heatwalk.domains.mesh import Mesh
from heatwalk.domains.polygon import Polygon
from heatwalk.domains.primitives import Ball, Box, Cylinder, HalfBall, Hypercube, Implicit
from heatwalk.engine.rules import PaperRule, ShellRule, SphereRule
from heatwalk.estimate.solution import Solution
from heatwalk.estimate.solve import refine, solve
from heatwalk.estimate.walks import Walks, walk
from heatwalk.problem import Material, Problem
from heatwalk.walls import Convection, Flux, Insulated

__version__ = "0.1.0"

__all__ = [
    "Ball",
    "Box",
    "Convection",
    "Cylinder",
    "Domain",
    "Flux",
    "HalfBall",
    "Hypercube",
    "Implicit",
    "Insulated",
    "Material",
    "Mesh",
    "PaperRule",
    "Polygon",
    "Problem",
    "ShellRule",
    "Solution",
    "SphereRule",
    "Walks",
    "analysis",
    "paper",
    "refine",
    "slice_grid",
    "solve",
    "walk",
]
