"""The contract between a problem and the rest of the package."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from heatwalk.data.data import Data
from heatwalk.geometry.contract import Geometry
from heatwalk.physics.boundary import Boundary
from heatwalk.physics.material import Medium
from heatwalk.probing.fence import Fence
from heatwalk.probing.survey import Narrows
from heatwalk.support.arrays import Array, norm

NEEDS_INITIAL = "a finite t needs initial data: give Problem(..., initial=...), or ask for t=np.inf"


class Fences(NamedTuple):
    """The places that long steps keep off, where other walls bounce."""

    fixed: Fence | None = None
    strong: Fence | None = None  # with a much higher h than the rest
    narrows: Narrows | None = None


@dataclass(frozen=True, eq=False)
class Equation:
    """ρc (∂u/∂t + v·∇u + λu) = k Δu + q on a shape, with checked data.

    Users hold a `Problem`, and everything else works with its equation. A term that is absent is
    None, so that it costs nothing.
    """

    geometry: Geometry
    medium: Medium
    boundary: Boundary
    initial: Data | None
    source: Data | None
    velocity: Array | None
    decay: float

    @property
    def dim(self) -> int:
        """The dimension of space."""
        return self.geometry.dim

    @property
    def diffusivity(self) -> float:
        """κ, length² per time."""
        return self.medium.diffusivity

    @property
    def extras(self) -> list[str]:
        """The names of what this equation has beyond the paper's."""
        has = {
            "a source": self.source is not None,
            "a velocity": self.velocity is not None,
            "decay": self.decay > 0,
            "insulated, flux or convective walls": self.boundary.bounces,
        }
        return [name for name, present in has.items() if present]

    @property
    def transport_length(self) -> float:
        """The width of the layers that drift and decay make; infinite without them."""
        speed = 0.0 if self.velocity is None else float(norm(self.velocity))
        steepness = max(speed / self.diffusivity, math.sqrt(self.decay / self.diffusivity))
        return 1 / steepness if steepness else math.inf

    def initial_at(self, x: Array) -> Array:
        """Return the (n,) initial values at (n, d) points."""
        if self.initial is not None:
            return self.initial.at(x)
        if len(x):
            raise ValueError(NEEDS_INITIAL)
        return np.empty(0)
