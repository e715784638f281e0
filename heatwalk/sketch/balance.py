"""A heat balance, as a control variate for the sweep of a relay.

A weakly cooled part magnifies the mean of d over the body by the inverse of its Biot number, and so
its noise too. But each walk has a *twin*, which takes the same path and never loses weight: where
it hits a cooled wall, it is charged for the heat that the wall would lose at some one temperature.
A uniform crowd of twins stays uniform. So their mean follows from areas and volumes alone, while
their noise is nearly that of d.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from heatwalk.data.data import Data
from heatwalk.geometry.contract import Geometry
from heatwalk.physics.equation import Equation
from heatwalk.physics.zones import ByZone
from heatwalk.probing.extremes import Search
from heatwalk.probing.measure import REPLICAS, Size, area, in_body, standard_error, volume
from heatwalk.sketch.field import Field
from heatwalk.support.arrays import TINY, Array

# These govern only noise, which is counted.
_BODY_LINES = 3000  # for the mean of the sketch over a zone
_INSTANTS = 16  # within a lag, at which data that changes with time is read


class _Inlet(NamedTuple):
    """A face or a zone, each unit of which takes in `flux + h * (ambient - u)`."""

    size: Size
    flux: Data | None
    h: float = 0.0
    ambient: Data | None = None


def can_balance(equation: Equation) -> bool:
    """Tell whether twins stay uniform, and all that they gather is even over a face or a zone."""
    boundary = equation.boundary
    if boundary.stops or equation.decay or equation.source_varies or boundary.is_timed("h"):
        return False
    return not any(data.placed for data in boundary.data())


class Balance:
    """Knows what the twins find in all. Sizes are measured to a relative `precision`.

    `cooling` tells by how much each of the field's unknowns counts in the loss of heat.
    """

    def __init__(
        self, equation: Equation, search: Search, field: Field, cooling: Array, precision: float
    ) -> None:
        geometry, zones, self.field = equation.geometry, equation.zones, field
        self.inlets = [
            _Inlet(
                area(geometry, faces, search.marks_if_needed(faces), precision),
                flux,
                (h and h.constant) or 0.0,
                ambient,
            )
            for (_, flux, h, ambient), faces in equation.boundary.with_faces()
            if flux or h
        ]
        self._at_wall = field.values @ cooling / (cooling.sum() + TINY)
        # For each zone that stores heat: its size, and its heat at each knot by each replica.
        self._stores: list[tuple[Size, Array]] = []
        for zone in zones.present if zones else [0]:
            piece = zones.piece(zone) if zones else geometry
            source = equation.source
            if source := source.parts[zone] if isinstance(source, ByZone) else source:
                self.inlets.append(_Inlet(volume(piece, precision), source))
            if np.isfinite(field.knots).any():
                size, means = volume(piece, precision), self._means(piece, zone)
                self._stores.append((size, size.value * equation.media.capacity[zone] * means))

    def _means(self, piece: Geometry, zone: int) -> Array:
        """Return the field's means over a zone, of shape (knots, replicas)."""
        from scipy.sparse import csr_matrix

        found = piece.remember("few points in body", partial(in_body, piece, _BODY_LINES))
        space, each = self.field.space, np.arange(len(found.weight))
        share = REPLICAS * found.weight / found.by_replica()[found.replica]
        mean = csr_matrix((share, (found.replica, each)), shape=(REPLICAS, len(each)))
        mean = mean @ space.sampler(found.point, space.locate(found.point, zone).element)
        return np.asarray((mean @ self.field.values.T).T)

    def wall_temperature(self, t: Array, lag: float) -> Array:
        """Return the temperatures at which twins that begin at these times are charged."""
        return self.field.between_knots(self._at_wall, t - np.minimum(t, lag) / 2)

    def expected(self, t: Array, lag: float, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return the integral of ρc × twin over the body for starts at some times, and its error.

        Data is read at random instants, so that the mean is right however brief a pulse is.
        """
        lasts, wall = np.minimum(t, lag), self.wall_temperature(t, lag)
        shares = (np.arange(_INSTANTS)[:, None] + rng.random((_INSTANTS, len(t)))) / _INSTANTS
        instants = t - lasts * shares
        nowhere = np.zeros((len(t), self.field.space.grid.dim), order="F")
        heat, variance = np.zeros((2, len(t)))
        for size, flux, h, ambient in self.inlets:
            inflow = flux(instants, nowhere).mean(axis=0) if flux else 0.0
            if ambient:
                inflow = inflow + h * (ambient(instants, nowhere).mean(axis=0) - wall)
            heat += size.value * lasts * inflow
            variance += (size.error * size.value * lasts * inflow) ** 2
        for size, stored in self._stores:
            early, late = (self.field.between_knots(stored, when) for when in (t - lasts, t))
            released = (early - late).mean(axis=1)
            heat += released
            variance += standard_error(early - late) ** 2 + (size.error * released) ** 2
        return heat, np.sqrt(variance)
