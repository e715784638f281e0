"""The heat equation at chosen points of any shape, by a random walk on heat balls."""

from heatwalk import analysis, paper
from heatwalk.analysis.shapes import slice_grid
from heatwalk.data.table import Table
from heatwalk.engine.rules import PaperRule, ShellRule, SphereRule
from heatwalk.estimate.preview import Preview, preview
from heatwalk.estimate.solution import Solution
from heatwalk.estimate.solve import refine, solve
from heatwalk.estimate.walk import walk
from heatwalk.estimate.walks import Walks
from heatwalk.geometry.shapes.assembly import Assembly
from heatwalk.geometry.shapes.box import Box, Hypercube, Space
from heatwalk.geometry.shapes.domain import Domain
from heatwalk.geometry.shapes.implicit import Implicit
from heatwalk.geometry.shapes.mesh.solid import Mesh
from heatwalk.geometry.shapes.polygon import Polygon
from heatwalk.geometry.shapes.round import Ball, Cylinder, HalfBall
from heatwalk.physics.material import Material
from heatwalk.physics.problem import Problem
from heatwalk.physics.quantities import Average, Gradient, HeatFlow
from heatwalk.physics.regions import Region
from heatwalk.physics.walls import Convection, Flux, Insulated, Power, Radiation

__version__ = "0.1.0"

__all__ = [
    "Assembly",
    "Average",
    "Ball",
    "Box",
    "Convection",
    "Cylinder",
    "Domain",
    "Flux",
    "Gradient",
    "HalfBall",
    "HeatFlow",
    "Hypercube",
    "Implicit",
    "Insulated",
    "Material",
    "Mesh",
    "PaperRule",
    "Polygon",
    "Power",
    "Preview",
    "Problem",
    "Radiation",
    "Region",
    "ShellRule",
    "Solution",
    "Space",
    "SphereRule",
    "Table",
    "Walks",
    "analysis",
    "paper",
    "preview",
    "refine",
    "slice_grid",
    "solve",
    "walk",
]
