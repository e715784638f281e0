"""The contract between a problem and the rest of the package."""

import math
from dataclasses import dataclass, replace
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
    volume_error: float = 0.0  # relative, of a volume that a power is spread over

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

    @property
    def measure_error(self) -> float:
        """The relative standard error of the data, from measured areas and volumes."""
        return max(self.volume_error, self.boundary.area_error)

    def for_steady_state(self) -> "Equation":
        """Return an equation with the same steady state, in which heat diffuses at the rate 1.

        The paths of its walks do not depend on k, so a seeded result varies smoothly with it.
        """
        if self.velocity is not None or self.decay:
            return self
        return replace(self, medium=Medium(self.medium.conductivity, self.medium.conductivity))

    def initial_at(self, x: Array) -> Array:
        """Return the (n,) initial values at (n, d) points."""
        if self.initial is not None:
            return self.initial.at(x)
        if len(x):
            raise ValueError(NEEDS_INITIAL)
        return np.empty(0)
