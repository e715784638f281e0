"""Materials."""

from dataclasses import dataclass
from typing import NamedTuple

from heatwalk.support.checks import number


@dataclass(frozen=True)
class Material:
    """A uniform material, in any consistent units.

    Parameters
    ----------
    conductivity : float
        k; in SI, W/(m K).
    density : float
        ρ; in SI, kg/m³.
    specific_heat : float
        c; in SI, J/(kg K).
    """

    conductivity: float
    density: float
    specific_heat: float

    def __post_init__(self) -> None:
        for name in ("conductivity", "density", "specific_heat"):
            object.__setattr__(self, name, number(getattr(self, name), name, sign="positive"))

    @property
    def diffusivity(self) -> float:
        """k/(ρc), length² per time."""
        return self.conductivity / (self.density * self.specific_heat)


class Medium(NamedTuple):
    """What the equation needs of a material."""

    conductivity: float  # k
    capacity: float  # ρc

    @classmethod
    def of(cls, material: Material) -> "Medium":
        """Read a user's material."""
        return cls(material.conductivity, material.density * material.specific_heat)

    @property
    def diffusivity(self) -> float:
        """κ = k/ρc."""
        return self.conductivity / self.capacity
