"""Conditions on walls whose temperature is not fixed."""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from heatwalk.formula import Data, DataLike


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


class Wall(NamedTuple):
    """Any condition in one form. What a wall does not have is None."""

    temperature: Data | None = None
    flux: Data | None = None
    h: Data | None = None
    ambient: Data | None = None

    @property
    def data(self) -> list[Data]:
        """All the data that the wall has."""
        return [data for data in self if data is not None]


def bind(condition: Condition, name: str, dim: int | None) -> Wall:
    """Check a condition for a space of `dim` dimensions; messages call it `name`."""
    if isinstance(condition, Insulated):
        return Wall()
    if isinstance(condition, Flux):
        flux = Data(condition.q, f"{name} q", dim)
        return Wall() if flux.constant == 0 else Wall(flux=flux)
    if isinstance(condition, Convection):
        h = Data(condition.h, f"{name} h", dim)
        ambient = Data(condition.ambient, f"{name} ambient", dim)
        if h.constant is not None and h.constant < 0:
            raise ValueError(f"{h.name} must not be negative, got {h.constant}")
        return Wall() if h.constant == 0 else Wall(h=h, ambient=ambient)
    forms = (
        "a number, a formula, a function f(t, x), Insulated(), Flux(q) or Convection(h, ambient)"
    )
    if isinstance(condition, type):
        raise TypeError(f"{name} must be {forms}; got the class {condition.__name__} itself")
    try:
        return Wall(temperature=Data(condition, name, dim))
    except TypeError:
        if callable(condition):
            raise
        raise TypeError(f"{name} must be {forms}; got {condition!r:.80}") from None
