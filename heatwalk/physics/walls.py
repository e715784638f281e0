"""Conditions on walls.

Each is a small class that users hold, and a function that `bind`s it to the one form that the rest
of the package knows.
"""

from dataclasses import dataclass
from functools import singledispatch
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from heatwalk.data.data import Data, DataLike
from heatwalk.support.arrays import Array
from heatwalk.support.messages import brief, show


@dataclass(frozen=True)
class Insulated:
    """A wall that no heat is conducted through."""


@dataclass(frozen=True)
class Flux:
    """A wall through which heat enters at a given rate.

    Parameters
    ----------
    q : float, str or callable
        The inward flux, power per area: a number, a formula or a function `q(t, x)`.
    """

    q: DataLike

    def __post_init__(self) -> None:
        bind(self, "Flux", None)


@dataclass(frozen=True)
class Convection:
    """A wall that takes in `h * (ambient - u)`, power per area.

    Parameters
    ----------
    h : float, str or callable
        The heat transfer coefficient, power per area and degree. Not negative.
    ambient : float, str or callable
        The temperature of the surroundings.
    """

    h: DataLike
    ambient: DataLike

    def __post_init__(self) -> None:
        bind(self, "Convection", None)


Condition: TypeAlias = DataLike | Insulated | Flux | Convection


_FORMS = "a number, a formula, a function f(t, x), Insulated(), Flux(q) or Convection(h, ambient)"


class WallData(NamedTuple):
    """Any condition in one form. What a wall does not have is None.

    Either `temperature` fixes u, or the wall takes in `flux + h * (ambient - u)`, power per area.
    """

    temperature: Data | None = None
    flux: Data | None = None
    h: Data | None = None
    ambient: Data | None = None

    @property
    def data(self) -> list[Data]:
        """All the data that the wall has."""
        return [data for data in self if data is not None]


@singledispatch
def bind(condition: Any, name: str, dim: int | None) -> WallData:
    """Check a condition for a space of `dim` dimensions; messages call it `name`.

    Whatever is not registered below is taken for plain data, which fixes the temperature.
    """
    if isinstance(condition, type):
        raise TypeError(f"{name} must be {_FORMS}; got the class {condition.__name__} itself")
    try:
        return WallData(temperature=Data(condition, name, dim))
    except TypeError:
        if callable(condition):
            raise
        raise TypeError(f"{name} must be {_FORMS}; got {brief(condition)}") from None


@bind.register
def _bind_insulated(condition: Insulated, name: str, dim: int | None) -> WallData:
    return WallData()


@bind.register
def _bind_flux(condition: Flux, name: str, dim: int | None) -> WallData:
    flux = Data(condition.q, f"{name} q", dim)
    return WallData() if flux.constant == 0 else WallData(flux=flux)


@bind.register
def _bind_convection(condition: Convection, name: str, dim: int | None) -> WallData:
    h = Data(condition.h, f"{name} h", dim)
    ambient = Data(condition.ambient, f"{name} ambient", dim)
    if h.constant is not None and h.constant < 0:
        raise ValueError(f"{h.name} must not be negative, got {h.constant}")
    return WallData() if h.constant == 0 else WallData(h=h, ambient=ambient)


def non_negative(h: Array, x: Array, name: str) -> Array:
    """Return the values of a heat transfer coefficient, if none is negative."""
    if h.min(initial=0) < 0:
        place = x[np.unravel_index(h.argmin(), h.shape)[-1]]
        raise ValueError(f"{name} must not be negative, got {h.min():.6g} at x = {show(place)}")
    return h
