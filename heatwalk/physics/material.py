"""Materials."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from heatwalk.support.arrays import Array, power
from heatwalk.support.checks import finite, floats, number, refuse_units
from heatwalk.support.messages import brief

_SYMMETRIC = 1e-6  # A matrix that was typed with six digits will do.
_MOST_RATIO = 1e12  # between the axes


def conductivity_of(value: object, name: str) -> Any:
    """Check a number, one for each axis, or a matrix. Return it as a float or as tuples."""
    refuse_units(value, name)
    if isinstance(value, str) or np.ndim(np.asarray(value, object)) == 0:
        return number(value, name, sign="positive")
    given = finite(floats(value, name), name)
    matrix = np.diag(given) if given.ndim == 1 else given
    wanted = f"{name} must be a positive number, one for each axis, or a symmetric positive matrix"
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.size == 0:
        raise ValueError(f"{wanted}; got shape {given.shape}")
    if np.abs(matrix - matrix.T).max() > _SYMMETRIC * np.abs(matrix).max():
        raise ValueError(f"{wanted}; got {brief(given)}, which is not symmetric")
    values = np.linalg.eigvalsh(matrix)
    if not values[0] * _MOST_RATIO > values[-1] > 0:
        raise ValueError(f"{wanted}; got {brief(given)}, with the eigenvalue {values[0]:.6g}")
    return tuple(given.tolist()) if given.ndim == 1 else tuple(map(tuple, given.tolist()))


@dataclass(frozen=True)
class Material:
    """A uniform material, in any consistent units.

    Parameters
    ----------
    conductivity : float, or array_like of shape (d,) or (d, d)
        k; in SI, W/(m K). It may be one value for each axis, or a symmetric positive matrix.
    density, specific_heat : float, optional
        ρ and c; in SI, kg/m³ and J/(kg K). A steady state needs neither.
    """

    conductivity: Any
    density: float | None = None
    specific_heat: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "conductivity", conductivity_of(self.conductivity, "conductivity"))
        for name in ("density", "specific_heat"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, number(value, name, sign="positive"))

    @property
    def diffusivity(self) -> Any:
        """k/(ρc), length² per time, in the shape of k; None without ρ and c."""
        if self.density is None or self.specific_heat is None:
            return None
        capacity, k = self.density * self.specific_heat, self.conductivity
        return k / capacity if isinstance(k, float) else np.array(k) / capacity


def check_material(material: object, name: str) -> Material:
    """Return `material`, if it is one."""
    if not isinstance(material, Material):
        raise TypeError(
            f"{name} must be Material(conductivity, density, specific_heat), got {brief(material)}"
        )
    return material


@dataclass(frozen=True, eq=False)
class Medium:
    """What the equation needs of a material. Its conductivity is `conductivity` times `shape`.

    Attributes
    ----------
    conductivity : float
        k along the best axis.
    capacity : float
        ρc; or k, if it is not `timed`.
    shape : ndarray of shape (d, d), or None
        Its largest eigenvalue is 1. None if it is the identity.
    timed : bool
        Whether ρ and c were given.
    """

    conductivity: float
    capacity: float
    shape: Array | None = None
    timed: bool = True

    @classmethod
    def of(cls, material: Material, dim: int, name: str) -> "Medium":
        """Read a user's material, for a space of `dim` dimensions."""
        k, shape = material.conductivity, None
        if not isinstance(k, float):
            if len(k) != dim:
                raise ValueError(f"{name} is for {len(k)} axes, but the domain has dimension {dim}")
            matrix = np.diag(k) if np.ndim(k) == 1 else (np.array(k) + np.transpose(k)) / 2
            k = float(np.linalg.eigvalsh(matrix)[-1])
            shape = None if np.array_equal(matrix, k * np.eye(dim)) else matrix / k
        if material.density is None or material.specific_heat is None:
            return cls(k, k, shape, timed=False)
        return cls(k, material.density * material.specific_heat, shape)

    @property
    def diffusivity(self) -> float:
        """κ = k/ρc, along the best axis."""
        return self.conductivity / self.capacity

    @cached_property
    def narrowest(self) -> float:
        """How far a step reaches along the worst axis, over how far along the best."""
        return 1.0 if self.shape is None else math.sqrt(np.linalg.eigvalsh(self.shape)[0])

    def matrix(self, dim: int, exponent: float = 1.0) -> Array:
        """Return a power of `shape`. Its root turns a ball into the ellipsoid of a step."""
        return np.eye(dim) if self.shape is None else power(self.shape, exponent)

    def for_steady_state(self) -> "Medium":
        """Return a medium with the same conductivity, in which heat diffuses at the rate 1."""
        return replace(self, capacity=self.conductivity)
