"""Which condition holds on which face."""

from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass

import numpy as np

from heatwalk.data.data import Data
from heatwalk.geometry.contract import Geometry
from heatwalk.geometry.wall.sampled import Wall
from heatwalk.physics.walls import Condition, WallData, bind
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
    fixed, is_cooled : ndarray of bool, shape (faces,)
        Where the temperature is fixed, and where there is a heat transfer coefficient.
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
        self.fixed = np.array(is_fixed, bool)[self.of_face]
        self.is_cooled = np.array([bool(each.h) for each in self.conditions], bool)[self.of_face]
        self.expected = _expected_faces(given, wall.body)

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
        """Whether some face has a heat transfer coefficient."""
        return any(condition.h for condition in self.conditions)

    def data(self, *kinds: str) -> list[Data]:
        """Return the data of some of the fields of `WallData`, or by default of all."""
        kinds = kinds or WallData._fields
        found = (getattr(condition, kind) for condition in self.conditions for kind in kinds)
        return [data for data in found if data is not None]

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


def _label(condition: object) -> str:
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
