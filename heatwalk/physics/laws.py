"""What a wall takes in where that is not linear in its temperature."""

from typing import NamedTuple

import numpy as np

from heatwalk.data.data import Data
from heatwalk.data.table import Table
from heatwalk.support.arrays import Array
from heatwalk.support.messages import show

STEFAN_BOLTZMANN = 5.670374419e-8  # W/(m² K⁴)
ABSOLUTE_ZERO = {"K": 0.0, "C": -273.15}
_NUDGE = 1e-5  # of the drop across a film: its slope is a difference over this


class Film(NamedTuple):
    """It takes in h·(ambient − u), where the formula of h reads u."""

    h: Data
    ambient: Data

    def inflow(self, t: Array, x: Array, u: Array) -> tuple[Array, Array]:
        """Return the power per area at (n, d) points, and how fast it falls as u rises."""
        drop = self.ambient(t, x) - u
        h = self._h(t, x, u)
        # The nudge leads away from the ambient, where many a formula has a kink or ends.
        return h * drop, h + (self._h(t, x, u - _NUDGE * drop) - h) / _NUDGE

    def _h(self, t: Array, x: Array, u: Array) -> Array:
        assert self.h.formula
        h = np.broadcast_to(self.h.formula(t, x, u), u.shape).astype(np.float64)
        if len(bad := np.flatnonzero(~((h >= 0) & (h < np.inf)))):
            i = bad[0]
            raise ValueError(
                f"{self.h.name} must be finite and not negative, but is {h[i]:.6g} at "
                f"u = {u[i]:.6g}, x = {show(x[i])}; a power of a difference needs abs, as in "
                "'2.5 * abs(u - 20)**0.25'"
            )
        return h


class Emitter(NamedTuple):
    """A grey and diffuse wall."""

    emissivity: float
    surroundings: Data
    unit: str
    exchanges: bool

    def black(self, u: Array) -> Array:
        """Return the power per area of a black body. Below absolute zero it goes on falling."""
        kelvin = u - ABSOLUTE_ZERO[self.unit]
        return np.asarray(STEFAN_BOLTZMANN * np.abs(kelvin) * kelvin * kelvin * kelvin)

    def black_slope(self, u: Array) -> Array:
        """Return how fast that rises with the temperature."""
        kelvin = u - ABSOLUTE_ZERO[self.unit]
        return np.asarray(4 * STEFAN_BOLTZMANN * np.abs(kelvin) * kelvin * kelvin)

    def sky(self, t: Array, x: Array) -> Array:
        """Return the irradiation by the surroundings."""
        return self.black(self.check(self.surroundings(t, x), self.surroundings.name))

    def check_data(self, data: Data) -> None:
        """Refuse a number or a table of temperatures that goes below absolute zero."""
        values = data.value.values if isinstance(data.value, Table) else data.constant
        self.check(np.array([] if values is None else values), data.name)

    def check(self, u: Array, name: str) -> Array:
        """Return some temperatures, if none is below absolute zero."""
        if np.min(u, initial=np.inf) < ABSOLUTE_ZERO[self.unit]:
            raise ValueError(
                f"{name} is {np.min(u):.6g}, which is below absolute zero in the unit "
                f"{self.unit!r} of Radiation"
            )
        return u


class Linearised(NamedTuple):
    """A law about the temperatures `u`: the wall takes in `flux + h * (u - its own)`."""

    flux: Array
    h: Array
    u: Array


class Law(NamedTuple):
    """Some films and perhaps an emitter, on one face."""

    films: tuple[Film, ...] = ()
    emitter: Emitter | None = None

    @property
    def levels(self) -> list[Data]:
        """The temperatures that the wall is drawn to."""
        surroundings = [self.emitter.surroundings] if self.emitter else []
        return [film.ambient for film in self.films] + surroundings

    def by_films(self, t: Array, x: Array, u: Array) -> tuple[Array, Array]:
        """Return what `inflow` does, without the radiation."""
        both = np.zeros((2, len(u)))
        for film in self.films:
            both += film.inflow(t, x, u)
        return both[0], both[1]

    def inflow(
        self, t: Array, x: Array, u: Array, irradiation: Array | None = None
    ) -> tuple[Array, Array]:
        """Return the power per area at (n, d) points, and how fast it falls as u rises.

        The irradiation, power per area, is by default that of the surroundings.
        """
        flux, h = self.by_films(t, x, u)
        if emitter := self.emitter:
            irradiation = emitter.sky(t, x) if irradiation is None else irradiation
            flux += emitter.emissivity * (irradiation - emitter.black(u))
            h += emitter.emissivity * emitter.black_slope(u)
        return flux, h
