"""The examples and figures of Deaconu and Herrmann.

See "Initial-Boundary Value Problem for the heat equation: a stochastic algorithm".
"""

from heatwalk.paper.examples import cube, cube_exact, cube_survival, half_ball
from heatwalk.paper.figures import FIGURES, figure

__all__ = ["FIGURES", "cube", "cube_exact", "cube_survival", "figure", "half_ball"]
