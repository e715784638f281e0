"""Conditions on walls.

Each is a small class that users hold, and a function that `bind`s it to the one form that the rest
of the package knows.
"""

from dataclasses import KW_ONLY, dataclass, fields
from functools import singledispatch
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from heatwalk.data.data import Data, DataLike, NotData
from heatwalk.data.sums import total, weighted_mean
from heatwalk.physics.laws import ABSOLUTE_ZERO, Emitter, Film, Law
from heatwalk.support.arrays import Array
from heatwalk.support.checks import flag, number
from heatwalk.support.messages import brief, show


class _Inflow:
    """A condition that is not fixed. These add up."""

    def __add__(self, other: object) -> "Sum":
        if not isinstance(other, _Inflow):
            raise TypeError(
                "only Convection, Radiation, Flux, Power and Insulated add up, and no fixed "
                f"temperature; got {brief(other)}"
            )
        sides = (each.parts if isinstance(each, Sum) else (each,) for each in (self, other))
        return Sum(tuple(part for side in sides for part in side))

    def __radd__(self, other: object) -> "_Inflow":
        return self if isinstance(other, int) and other == 0 else self + other  # as `sum` begins


@dataclass(frozen=True)
class Sum(_Inflow):
    """A wall that takes in what all of some conditions would."""

    parts: tuple[_Inflow, ...]

    def __post_init__(self) -> None:
        bind(self, "the sum", None)

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))


@dataclass(frozen=True)
class Insulated(_Inflow):
    """A wall that no heat is conducted through."""


@dataclass(frozen=True)
class Flux(_Inflow):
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
class Power(_Inflow):
    """A total power, spread evenly: over the faces that it is given for, or as a source.

    Parameters
    ----------
    p : float, str, Table or callable
        In SI, watts; per depth in two dimensions. It may depend on time, but not on place.
    """

    p: DataLike

    def __post_init__(self) -> None:
        heating(self, "Power", None)


@dataclass(frozen=True)
class Convection(_Inflow):
    """A wall that takes in `flux + h * (ambient - u)`, power per area.

    Parameters
    ----------
    h : float, str or callable
        The heat transfer coefficient, power per area and degree. Not negative. A formula may read
        the wall's temperature, as in ``"2.5 * abs(u - 20)**0.25"``.
    ambient : float, str or callable
        The temperature of the surroundings.
    flux : float, str, callable or Power
        What heats the wall at the same time, such as sunlight.
    """

    h: DataLike
    ambient: DataLike
    flux: DataLike | Power = 0

    def __post_init__(self) -> None:
        bind(self, "Convection", None)


@dataclass(frozen=True)
class Radiation(_Inflow):
    """A grey, diffuse wall that radiates. All quantities of its problem must be in SI units.

    Parameters
    ----------
    emissivity : float
        From 0 to 1.
    surroundings : float, str or callable
        The temperature that the face's rays find if they leave the body behind.
    unit : {"K", "C"}
        Of all temperatures of the problem.
    exchange : bool
        Whether the face sees the others that exchange; all the rest of the wall then reflects. If
        not, it sees only the surroundings.
    """

    emissivity: float
    surroundings: DataLike
    _: KW_ONLY
    unit: Literal["K", "C"]
    exchange: bool = True

    def __post_init__(self) -> None:
        bind(self, "Radiation", None)


Condition: TypeAlias = DataLike | Insulated | Flux | Power | Convection | Radiation | Sum


class WallData(NamedTuple):
    """Any condition in one form. What a wall does not have is None.

    Either `temperature` fixes u, or the wall takes in `flux + h * (ambient - u)`, power per area,
    and what its `law` adds to that.
    """

    temperature: Data | None = None
    flux: Data | None = None
    h: Data | None = None
    ambient: Data | None = None
    law: Law | None = None

    @property
    def linear(self) -> tuple[Data | None, ...]:
        """The fields but for the law."""
        return self[:-1]

    def of_kind(self, kind: str) -> list[Data]:
        """Return the data of one of `KINDS`, with that of the law."""
        found = [getattr(self, kind)]
        if self.law and kind == "h":
            found += [film.h for film in self.law.films]
        if self.law and kind == "ambient":
            found += self.law.levels
        return [data for data in found if data is not None]

    @property
    def data(self) -> list[Data]:
        """All the data that the wall has."""
        return [data for kind in KINDS for data in self.of_kind(kind)]


KINDS = WallData._fields[:-1]


def _forms() -> str:
    """Return in words all that a condition may be."""
    known = [kind for kind in bind.registry if kind not in (object, Sum)]
    calls = [f"{kind.__name__}({', '.join(each.name for each in fields(kind))})" for kind in known]
    return ", ".join(["a number, a formula, a function f(t, x)", *calls[:-1]]) + f" or {calls[-1]}"


@singledispatch
def bind(condition: Any, name: str, dim: int | None) -> WallData:
    """Check a condition for a space of `dim` dimensions; messages call it `name`.

    Whatever is not registered below is taken for plain data, which fixes the temperature.
    """
    if isinstance(condition, type):
        raise TypeError(f"{name} must be {_forms()}; got the class {condition.__name__} itself")
    try:
        return WallData(temperature=Data(condition, name, dim))
    except NotData:
        raise TypeError(f"{name} must be {_forms()}; got {brief(condition)}") from None


@bind.register
def _bind_insulated(condition: Insulated, name: str, dim: int | None) -> WallData:
    return WallData()


@bind.register
def _bind_flux(condition: Flux, name: str, dim: int | None) -> WallData:
    return WallData(flux=heating(condition.q, f"{name} q", dim))


@bind.register
def _bind_power(condition: Power, name: str, dim: int | None) -> WallData:
    return WallData(flux=heating(condition, name, dim))


@bind.register
def _bind_convection(condition: Convection, name: str, dim: int | None) -> WallData:
    h = Data(condition.h, f"{name} h", dim, takes_u=True)
    ambient = Data(condition.ambient, f"{name} ambient", dim)
    if h.constant is not None and h.constant < 0:
        raise ValueError(f"{h.name} must not be negative, got {h.constant}")
    flux = heating(condition.flux, f"{name} flux", dim)
    if h.formula and h.formula.reads_u:
        return WallData(flux=flux, law=Law((Film(h, ambient),)))
    return WallData(flux=flux) if h.constant == 0 else WallData(None, flux, h, ambient)


@bind.register
def _bind_radiation(condition: Radiation, name: str, dim: int | None) -> WallData:
    if not isinstance(condition.unit, str) or condition.unit not in ABSOLUTE_ZERO:
        raise ValueError(f"{name} unit must be 'K' or 'C', got {brief(condition.unit)}")
    emissivity = number(condition.emissivity, f"{name} emissivity")
    if not 0 <= emissivity <= 1:
        raise ValueError(f"{name} emissivity must be from 0 to 1, got {emissivity}")
    surroundings = Data(condition.surroundings, f"{name} surroundings", dim)
    exchanges = flag(condition.exchange, f"{name} exchange")
    emitter = Emitter(emissivity, surroundings, condition.unit, exchanges)
    emitter.check_data(surroundings)
    return WallData(law=Law(emitter=emitter)) if emissivity else WallData()


@bind.register
def _bind_sum(condition: Sum, name: str, dim: int | None) -> WallData:
    parts = [bind(part, name, dim) for part in condition.parts]
    laws = [part.law for part in parts if part.law]
    if len(emitters := [law.emitter for law in laws if law.emitter]) > 1:
        raise ValueError(f"{name} holds Radiation {len(emitters)} times; a face has one emissivity")
    h = [part.h for part in parts if part.h]
    ambient = weighted_mean(h, [part.ambient for part in parts if part.ambient])
    films = tuple(film for law in laws for film in law.films)
    law = Law(films, *emitters) if laws else None
    return WallData(None, total([part.flux for part in parts if part.flux]), total(h), ambient, law)


def heating(given: DataLike | Power | None, name: str, dim: int | None) -> Data | None:
    """Check a flux or a source, which may be a total. Return None if there is none."""
    if given is None:
        return None
    if not isinstance(given, Power):
        data = Data(given, name, dim)
    else:
        data = Data(given.p, f"{name} p", dim)
        if data.placed:
            raise ValueError(
                f"{data.name} must be a number or depend on time alone, as '20*(t < 60)' or a "
                f"function of t does; got {brief(given.p)}. What varies in space is a Flux"
            )
        data.is_total = True
    return None if data.constant == 0 else data


def non_negative(h: Array, x: Array, name: str) -> Array:
    """Return the values of a heat transfer coefficient, if none is negative."""
    if h.min(initial=0) < 0:
        place = x[np.unravel_index(h.argmin(), h.shape)[-1]]
        raise ValueError(f"{name} must not be negative, got {h.min():.6g} at x = {show(place)}")
    return h
