"""Which condition holds on which face."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, is_dataclass

import numpy as np

from heatwalk.data.data import Data
from heatwalk.geometry.contract import Geometry
from heatwalk.geometry.wall.sampled import Wall
from heatwalk.physics.laws import Emitter
from heatwalk.physics.walls import KINDS, Condition, Sum, WallData, bind
from heatwalk.support.arrays import Array, by_label, pick
from heatwalk.support.messages import brief, listing


class Boundary:
    """The conditions of a problem, checked against the faces of its shape.

    Attributes
    ----------
    conditions : tuple of WallData
        Those that some face has.
    of_face : ndarray of int, shape (faces,)
        An index into `conditions`.
    fixed, is_cooled, is_nonlinear : ndarray of bool, shape (faces,)
        Where the temperature is fixed; where the inflow depends on it; and where it has a law.
    emissivity, absorptivity : ndarray, shape (faces,)
        The latter is for the rays of other faces, and so zero without exchange.
    emitter : Emitter or None
        One of them. All have the same unit.
    keys, labels : sequence of str
        The name that each condition was given under, and how it was written.
    area_error : float
        The largest relative standard error of an area that a power is spread over.
    expected : tuple of str
        The faces that the user counts on, which must be found on the wall.
    """

    def __init__(self, given: Condition | Mapping[str, Condition], wall: Wall) -> None:
        by_key, self.of_face = _assign(given, wall.body)
        self.labels = [
            _label(given[key] if isinstance(given, Mapping) else given) for key in by_key
        ]
        self.keys, self.area_error = tuple(by_key), 0.0
        self.conditions = tuple(self._spread(*each, wall) for each in by_key.items())
        is_fixed = [condition.temperature is not None for condition in self.conditions]
        self.fixed = self._by_face(is_fixed, bool)
        self.is_cooled = self._by_face([bool(each.h or each.law) for each in self.conditions], bool)
        self.is_nonlinear = self._by_face([bool(each.law) for each in self.conditions], bool)
        emitters = [each.law.emitter if each.law else None for each in self.conditions]
        self.emissivity = self._by_face([e.emissivity if e else 0 for e in emitters], float)
        exchanges = self._by_face([bool(each and each.exchanges) for each in emitters], bool)
        self.absorptivity = self.emissivity * exchanges
        self.emitter = _any_emitter([each for each in emitters if each])
        self.expected = _expected_faces(given, wall.body)

    def _by_face(self, by_condition: Sequence[float], kind: type) -> Array:
        return np.array(by_condition, kind)[self.of_face]

    def _spread(self, key: str, condition: WallData, wall: Wall) -> WallData:
        if not (condition.flux and condition.flux.is_total):
            return condition
        size = wall.area(self.of_face == self.keys.index(key))
        if size.value == np.inf:
            raise ValueError(
                f"boundary[{key!r}] is a Power, but that face has no end; give a Flux, or tag a "
                "bounded part of it"
            )
        if size.value == 0:
            raise ValueError(
                f"boundary[{key!r}] is a Power, but that face was not found on the wall; "
                "domain.plot() shows the faces, and a formula or a shape finds the tiniest"
            )
        self.area_error = max(self.area_error, size.error)
        return condition._replace(flux=condition.flux.spread_over(size.value))

    @property
    def bounces(self) -> bool:
        """Whether walks bounce off some face, as its temperature is not fixed."""
        return not self.fixed.all()

    @property
    def stops(self) -> bool:
        """Whether walks stop at some face, as its temperature is fixed."""
        return bool(self.fixed.any())

    @property
    def cools(self) -> bool:
        """Whether the inflow of some face depends on its temperature."""
        return bool(self.is_cooled.any())

    @property
    def has_laws(self) -> bool:
        """Whether it does so other than linearly."""
        return bool(self.is_nonlinear.any())

    def data(self, *kinds: str) -> list[Data]:
        """Return the data of some of the fields of `WallData`, or by default of all."""
        found = (each.of_kind(kind) for each in self.conditions for kind in kinds or KINDS)
        return [data for some in found for data in some]

    def is_timed(self, *kinds: str) -> bool:
        """Tell whether any of `data(*kinds)` may depend on time."""
        return any(data.timed for data in self.data(*kinds))

    def with_faces(self) -> Iterator[tuple[WallData, Array]]:
        """Yield each condition with the mask of its faces."""
        for number, condition in enumerate(self.conditions):
            yield condition, self.of_face == number

    def with_points(self, face: Array) -> Iterator[tuple[WallData, Array]]:
        """Yield each condition that occurs, with the indices of `face` that have it."""
        for number, index in by_label(self.of_face[face]):
            yield self.conditions[number], index

    def temperature(self, t: Array, x: Array, face: Array) -> Array:
        """Return the fixed values at wall points, in the shape of `t`; zero on other faces."""
        if len(self.conditions) == 1 and self.conditions[0].temperature:
            return self.conditions[0].temperature(t, x)
        values = np.zeros(t.shape)
        for condition, index in self.with_points(face):
            if condition.temperature:
                values[..., index] = condition.temperature(t.take(index, axis=-1), pick(x, index))
        return values


def _any_emitter(emitters: Sequence[Emitter]) -> Emitter | None:
    if len({each.unit for each in emitters}) > 1:
        raise ValueError(
            "boundary mixes the units 'K' and 'C' of Radiation; a problem has only one"
        )
    return emitters[0] if emitters else None


def _label(condition: object) -> str:
    if isinstance(condition, Sum):
        return " + ".join(map(_label, condition.parts))
    if is_dataclass(condition):
        given = [(getattr(condition, each.name), each.default) for each in fields(condition)]
        shown = [value for value, default in given if value is not default]
        parts = (f"{value:.4g}" if isinstance(value, float) else brief(value) for value in shown)
        return f"{type(condition).__name__}({', '.join(parts)})"
    return f"u = {condition}" if isinstance(condition, str | int | float) else "u is fixed"


def _expected_faces(boundary: object, geometry: Geometry) -> tuple[str, ...]:
    """Return the faces that the user counts on.

    Without "*" a condition is needed even for the ends of a drill, which are cut away.
    """
    names = list(boundary) if isinstance(boundary, Mapping) else []
    return tuple(n for n in names if n != "*" and ("*" in names or n in geometry.given_names))


def _assign(
    boundary: Condition | Mapping[str, Condition], geometry: Geometry
) -> tuple[dict[str, WallData], Array]:
    """Return the conditions in use by their keys, and for each face the index of its own."""
    faces = list(geometry.faces)
    if not isinstance(boundary, Mapping):
        only = {"*": bind(boundary, "boundary", geometry.dim)}
        return only if faces else {}, np.zeros(len(faces), np.intp)
    known = f"the faces are {listing(faces)}"
    if unknown := [name for name in boundary if name != "*" and name not in faces]:
        raise ValueError(
            f"boundary names the unknown face {unknown[0]!r}; {known}. Name more by domain.tag"
        )
    if (missing := [face for face in faces if face not in boundary]) and "*" not in boundary:
        raise ValueError(
            f"boundary has no condition for {listing(missing)}; {known}, "
            "and '*' stands for the rest"
        )
    walls = {name: bind(c, f"boundary[{name!r}]", geometry.dim) for name, c in boundary.items()}
    used = [name for name in walls if name != "*" or missing]
    number = {name: i for i, name in enumerate(used)}
    which = [number[face if face in walls else "*"] for face in faces]
    return {name: walls[name] for name in used}, np.array(which, np.intp)
