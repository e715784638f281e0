"""Tell of a body that falls into separate pieces, where one of them is left to itself."""

import numpy as np

from heatwalk.data.data import Data
from heatwalk.geometry.facets.search import Nearby
from heatwalk.geometry.facets.table import Facets
from heatwalk.geometry.wall.resolved import ResolvedWall
from heatwalk.physics.equation import Equation
from heatwalk.physics.zones import ByZone
from heatwalk.support.arrays import Array
from heatwalk.support.messages import listing, show, warn

_ADVICE = "If the pieces should touch, close the gap or let them overlap; domain.plot() shows it"


def check_pieces(equation: Equation, starts: Array, times: Array) -> None:
    """Warn of a piece with no heat or no way to lose it; refuse (n, d) starts in the latter."""
    wall = equation.wall
    if not equation.geometry.span.is_bounded or equation.mover:
        return
    if not isinstance(wall, ResolvedWall) or len(pieces := wall.separate_pieces) < 2:
        return
    is_steady, is_heated = np.isinf(times[-1]), [_is_heated(equation, each) for each in pieces]
    for piece, has_heat in zip(pieces, is_heated, strict=True):
        is_sealed = not (_levels(equation, piece) or equation.decay)
        if is_sealed and is_steady and _holds_any(equation, piece, starts):
            raise ValueError(
                f"t=np.inf asks for a steady state, but {_words(equation, piece, len(pieces))} "
                f"has no way to lose heat, and so has none. {_ADVICE}"
            )
        loses_heat = any(_levels(equation, each) for each in pieces)
        if is_sealed and loses_heat and (has_heat or is_steady):
            warn(f"{_words(equation, piece, len(pieces))} has no way to lose heat. {_ADVICE}")
            return
    levels = [_levels(equation, piece) for piece in pieces]
    is_driven = any(is_heated) or len(set().union(*levels)) > 1
    for piece, has_heat, own in zip(pieces, is_heated, levels, strict=True):
        if np.isfinite(times[0]) and equation.initial:
            own = own | {_level(equation.initial)}
        is_idle = len(own) == 1 and isinstance(next(iter(own)), float)
        if is_driven and is_idle and not has_heat:
            warn(f"{_words(equation, piece, len(pieces))} gets no heat. {_ADVICE}")
            return


def _level(data: Data) -> object:
    return data if data.constant is None else data.constant


def _levels(equation: Equation, piece: Facets) -> set[object]:
    """Return the temperatures that a piece's walls draw it to: numbers, or else data."""
    conditions = (each for each, _ in equation.boundary.with_points(piece.face))
    # A law may bring heat from other pieces, and so counts as data.
    given = (each.law or each.temperature or each.ambient for each in conditions)
    return {_level(each) if isinstance(each, Data) else each for each in given if each}


def _is_heated(equation: Equation, piece: Facets) -> bool:
    source = equation.source
    if isinstance(source, ByZone):
        # A heater may lie deep within the piece, where no facet of its wall tells of it.
        facets = equation.wall.partition.facets()
        heaters = [zone for zone in equation.wall.zones if source.parts[zone]]
        inner = facets.take(np.isin(facets.zone, heaters) | np.isin(facets.beyond, heaters))
        has_source = _holds_any(equation, piece, inner.corners.mean(axis=1))
    else:
        has_source = source is not None
    return has_source or any(each.flux for each, _ in equation.boundary.with_points(piece.face))


def _holds_any(equation: Equation, piece: Facets, x: Array) -> bool:
    """Tell whether a piece holds any of some (n, d) points of the body: its wall is the nearest."""
    geometry = equation.geometry
    lo, hi = piece.corners.min(axis=(0, 1)), piece.corners.max(axis=(0, 1))
    slack = piece.sag() + geometry.tolerance
    x = np.asfortranarray(x[((x >= lo - slack) & (x <= hi + slack)).all(axis=1)])
    if len(x) == 0:
        return False
    foot = geometry.nearest(x).point
    return bool(
        (
            Nearby(piece, (lo - slack, hi + slack), geometry.finder, len(x)).distance(foot) <= slack
        ).any()
    )


def _words(equation: Equation, piece: Facets, count: int) -> str:
    lo, hi = piece.corners.min(axis=(0, 1)), piece.corners.max(axis=(0, 1))
    faces = listing(equation.geometry.faces[face] for face in np.unique(piece.face))
    return (
        f"the body falls into {count} separate pieces, and the one from {show(lo)} to {show(hi)}, "
        f"with the faces {faces},"
    )
