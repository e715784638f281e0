"""The `Assembly` domain."""

import os
from collections.abc import Callable, Mapping
from functools import cached_property, reduce
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from heatwalk.geometry.composite.combination import combine
from heatwalk.geometry.composite.labels import Body
from heatwalk.geometry.contract import Closest, Geometry
from heatwalk.geometry.facets.table import OUTSIDE
from heatwalk.geometry.shapes.domain import Domain, Shape, check_name, geometry_of
from heatwalk.geometry.shapes.mesh.bodies import read_bodies
from heatwalk.geometry.wall.gaps import close_gaps
from heatwalk.geometry.wall.resolved import wall_of
from heatwalk.support.arrays import Array
from heatwalk.support.checks import number
from heatwalk.support.frozen import Frozen, freeze
from heatwalk.support.messages import brief, listing, show, warn
from heatwalk.support.waiting import waiting

_MOST_TOLD = 4  # near misses
_NOTABLE = 0.02  # of a body's volume


class _Unbuilt:
    """A body of a file. It is built when it is first needed, as most are never used."""

    def __init__(self, build: Callable[[], Geometry]) -> None:
        self.build = build

    @cached_property
    def shape(self) -> Domain:
        return Shape(self.build())


class Assembly(Frozen, Domain):
    """Named bodies that touch. Where two overlap, the later one wins.

    Each body is a region of a `Problem`. Its bare wall is the face ``"NAME.wall"``, but for the
    faces that were named on it before.

    Parameters
    ----------
    bodies : dict of str and Domain
    gap : float, optional
        Bodies that are nearer than this touch. By default only those do that their triangles cannot
        tell apart, such as a pin and its bore.
    """

    gap: float | None
    _given: dict[str, Domain | _Unbuilt]

    def __init__(self, bodies: Mapping[str, Domain], *, gap: float | None = None) -> None:
        if not isinstance(bodies, Mapping) or not bodies:
            raise TypeError(f"bodies must be a dict of names and shapes, got {brief(bodies)}")
        dims = {
            3 if isinstance(body, _Unbuilt) else _checked(name, body).dim
            for name, body in bodies.items()
        }
        if len(dims) > 1:
            raise ValueError(f"bodies must all have one dimension, got {sorted(dims)}")
        gap = None if gap is None else number(gap, "gap", sign="non-negative")
        freeze(self, _given=dict(bodies), gap=gap, dim=dims.pop())

    @classmethod
    @waiting("loading the assembly")
    def load(
        cls, path: str | os.PathLike[str], *, scale: float = 1.0, gap: float | None = None
    ) -> "Assembly":
        """Read the bodies of a STEP, 3MF or glTF file, in metres; see `Mesh.load`.

        Bodies of one name are told apart as "Screw", "Screw 2" and so on. One that cannot be closed
        is left out, with a warning.
        """
        unbuilt = {name: _Unbuilt(build) for name, build in read_bodies(path, scale).items()}
        return cls(unbuilt, gap=gap)  # type: ignore[arg-type]

    @property
    def bodies(self) -> Mapping[str, Domain]:
        """The shapes by name, as they were given."""
        return MappingProxyType(
            {n: b.shape if isinstance(b, _Unbuilt) else b for n, b in self._given.items()}
        )

    def only(self, *names: str) -> "Assembly":
        """Return an assembly of some of the bodies, which keep their order."""
        unknown = [name for name in names if not isinstance(name, str) or name not in self._given]
        if unknown or not names:
            raise ValueError(
                f"only takes some of the names {', '.join(map(repr, self._given))}; got "
                + (brief(unknown[0]) if unknown else "none")
            )
        some = {name: body for name, body in self._given.items() if name in names}
        return Assembly(some, gap=self.gap)  # type: ignore[arg-type]

    @waiting("finding the contacts")
    def contacts(self) -> dict[tuple[str, str], float]:
        """Return the area of each pair of bodies that touch; in two dimensions, the length."""
        geometry = geometry_of(self)
        names = list(geometry.bodies)
        found, zone, beyond = wall_of(geometry, list(geometry.bodies.values())).for_grid([])
        areas, inner = np.zeros((len(names) + 1,) * 2), beyond != OUTSIDE
        np.add.at(areas, tuple(np.sort([zone[inner], beyond[inner]], axis=0)), found.weight[inner])
        # Bodies that meet only in a line leave slivers.
        least = geometry.tolerance * geometry.diagonal ** (self.dim - 2)
        pairs = np.argwhere(areas[1:, 1:] > least)
        return {(names[i], names[j]): float(areas[i + 1, j + 1]) for i, j in pairs}

    @cached_property
    @waiting("joining the bodies")
    def _geometry(self) -> Geometry:
        shapes = {name: geometry_of(body) for name, body in self.bodies.items()}
        closed, near_misses, growth = close_gaps(shapes, self.gap)
        if near_misses:
            nearest = sorted(near_misses.items(), key=lambda item: item[1])
            told = (f"{a!r} and {b!r}, by {gap:.2g}" for (a, b), gap in nearest[:_MOST_TOLD])
            more = len(nearest) - _MOST_TOLD
            warn(
                f"these bodies just miss each other, so no heat passes: {'; '.join(told)}"
                f"{f'; and {more} more pairs' * (more > 0)}. If they should touch, give a larger "
                "gap, or let them overlap"
            )
        if (share := growth[name := max(growth, key=growth.__getitem__)]) > _NOTABLE:
            warn(f"to close its gaps, {name!r} is made about {share:.0%} larger")
        parts: list[Geometry] = [Body(shape, name) for name, shape in closed.items()]
        return reduce(lambda whole, part: combine(whole, "|", part), parts)

    @property
    def faces(self) -> tuple[str, ...]:  # type: ignore[override]
        return self._geometry.faces

    @property
    def bounds(self) -> tuple[Array, Array]:  # type: ignore[override]
        lo, hi = np.array([body.bounds for body in self.bodies.values()]).swapaxes(0, 1)
        return lo.min(axis=0), hi.max(axis=0)

    def distance(self, x: ArrayLike) -> Array:
        """Return a bound on the signed distance to the outer wall; see `Domain.distance`."""
        return Shape(self._geometry).distance(x)

    def closest(self, x: ArrayLike) -> Closest:
        """Return the nearest points on the outer wall; see `Domain.closest`."""
        return Shape(self._geometry).closest(x)

    def __str__(self) -> str:
        rows: list[tuple[str, ...]] = [("body", "volume", "from", "to")]
        for name, body in self.bodies.items():
            rows.append((name, f"{body.volume():.4g}", *(show(np.asarray(c)) for c in body.bounds)))
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def __repr__(self) -> str:
        return f"<Assembly of {listing(self._given)}>"


def _checked(name: object, body: object) -> Geometry:
    return geometry_of(body, f"bodies[{check_name(name)!r}]")
