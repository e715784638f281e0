"""Shapes whose faces are renamed."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from heatwalk.geometry.composite.markers import ByShape, Marker, moved_back
from heatwalk.geometry.composite.placed import Placed
from heatwalk.geometry.composite.stack import Stack
from heatwalk.geometry.composite.wrapper import Wrapper
from heatwalk.geometry.contract import Closest, Geometry
from heatwalk.geometry.facets.sheets import Sheet
from heatwalk.geometry.index import Boxes, boxes_within
from heatwalk.geometry.rays import Distance
from heatwalk.geometry.span import Span
from heatwalk.support.arrays import Array, pick, runs


class _Renamed(Wrapper):
    """A shape whose faces have other `names`, of which several may be the same."""

    def __init__(self, base: Geometry, span: Span, names: Sequence[str]) -> None:
        super().__init__(base, span, tuple(dict.fromkeys(names)))
        self._face_of = np.array([self.faces.index(name) for name in names], np.intp)

    def nearest(self, x: Array) -> Closest:
        found = self.base.nearest(x)
        return found._replace(face=self._face_of.take(found.face))

    @cached_property
    def patch_faces(self) -> Array | None:
        table = self.base.patch_faces
        return None if table is None else self._face_of.take(table)

    def touch_by_point(self, point: Array, patch: Array) -> tuple[Array, Array]:
        normal, face = self.base.touch(point, patch)
        return normal, self._face_of.take(face)

    def distance_to_faces(self, faces: Array) -> Distance | None:
        return self.base.distance_to_faces(faces[self._face_of])

    def boxes_around(self, faces: Array) -> Array:
        return self.base.boxes_around(faces[self._face_of])


class Body(_Renamed):
    """A body of an assembly. The faces that the user has not named are called "NAME.wall"."""

    def __init__(self, base: Geometry, name: str) -> None:
        names = [face if face in base.given_names else f"{name}.wall" for face in base.faces]
        super().__init__(base, base.span, names)
        self.name = name

    @cached_property
    def bodies(self) -> dict[str, Geometry]:
        return {self.name: unlabelled(self.base)}


class Named(_Renamed):
    """A shape with one name for all its faces."""

    def __init__(self, base: Geometry, name: str) -> None:
        bare = unlabelled(base)
        super().__init__(bare, base.span, [name] * len(bare.faces))

    @cached_property
    def sheets(self) -> list[Sheet] | None:
        return self.base.sheets and [sheet for sheet in self.base.sheets if sheet.is_wall]

    @cached_property
    def sags(self) -> Array:
        return self.base.sags

    def with_depths(self, depth: Array) -> Geometry | None:
        base = self.base.pushed(depth)
        return base and Named(base, self.faces[0])

    def may_hold_rim(self, points: Array, is_round: Array) -> Array:
        return np.zeros(len(points), bool)

    @property
    def tagged(self) -> bool:
        return False

    @property
    def given_names(self) -> frozenset[str]:
        return frozenset(self.faces)


class Tag(NamedTuple):
    """A name for the part of a wall that a marker picks."""

    name: str
    marker: Marker


class Tagged(Wrapper):
    """A shape with tags on its wall, of which a later one overrides an earlier one."""

    def __init__(self, base: Geometry, tags: Sequence[Tag]) -> None:
        names = dict.fromkeys([*base.faces, *(tag.name for tag in tags)])
        span = base.span
        if not span.is_bounded:
            boxes = _on_wall(base, np.array([tag.marker.box for tag in tags]))
            span = span.holding(Span.of_box(*box).core for box in boxes)
        super().__init__(base, span, tuple(names))
        self.tags = tuple(tags)

    @cached_property
    def _face_of_tag(self) -> Array:
        number = {name: face for face, name in enumerate(self.faces)}
        return np.array([number[tag.name] for tag in self.tags], np.intp)

    @cached_property
    def _boxes(self) -> Array:
        """The corners of a box around what each tag picks: (tags, 2, d)."""
        return np.array([tag.marker.box for tag in self.tags])

    @cached_property
    def _by_shape(self) -> tuple[Array, Stack | None]:
        """The tags that shapes pick, which are asked all at once. A −1 follows the last."""
        found = {i: m for i, (_, m) in enumerate(self.tags) if isinstance(m, ByShape)}
        shapes, slack = [m.shape for m in found.values()], [m.slack for m in found.values()]
        return np.array([*found, -1]), Stack(shapes, slack) if found else None

    @cached_property
    def _others(self) -> tuple[Array, Boxes]:
        numbers = np.setdiff1d(np.arange(len(self.tags)), self._by_shape[0])
        return numbers, Boxes(*self._boxes[numbers].swapaxes(0, 1))

    def _relabel(self, point: Array, normal: Array, patch: Array | None, face: Array) -> Array:
        (shaped, stack), (others, boxes) = self._by_shape, self._others
        last = shaped.take(stack.last_at(point)) if stack else np.full(len(point), -1)
        for number, near in _grouped(*boxes.meeting(point, point)) if len(others) else ():
            tag, own = others[number], None if patch is None else patch.take(near)
            held = near[self.tags[tag].marker.holds(pick(point, near), pick(normal, near), own)]
            last[held] = np.maximum(last[held], tag)
        return np.where(last < 0, face, self._face_of_tag.take(last))

    def nearest(self, x: Array) -> Closest:
        point, normal, face = self.base.nearest(x)
        return Closest(point, normal, self._relabel(point, normal, None, face))

    @cached_property
    def sags(self) -> Array:
        return self.base.sags

    def with_depths(self, depth: Array) -> Geometry | None:
        base = self.base.pushed(depth)
        return base and Tagged(base, self.tags)

    @cached_property
    def patch_faces(self) -> None:
        return None

    def touch_by_point(self, point: Array, patch: Array) -> tuple[Array, Array]:
        normal, face = self.base.touch(point, patch)
        return normal, self._relabel(point, normal, patch, face)

    def distance_to_faces(self, faces: Array) -> Distance | None:
        return Geometry.distance_to_faces(self, faces)

    @cached_property
    def sheets(self) -> list[Sheet] | None:
        if self.base.sheets is None:
            return None
        cuts = (sheet for tag in self.tags for sheet in tag.marker.sheets())
        return self.base.sheets + [sheet._replace(is_wall=False) for sheet in cuts]

    def boxes_around(self, faces: Array) -> Array:
        own = _on_wall(self.base, self._boxes[faces[self._face_of_tag]])
        return np.vstack([self.base.boxes_around(faces[: len(self.base.faces)]), own])

    def may_hold_rim(self, points: Array, is_round: Array) -> Array:
        held = self.base.may_hold_rim(points, is_round)
        # A round wall bulges beyond the points.
        reach = np.ptp(points, axis=1).max(axis=1, keepdims=True) * is_round[:, None] / 8
        boxes = Boxes(*self._boxes.swapaxes(0, 1))
        pairs = boxes.meeting(points.min(axis=1) - reach, points.max(axis=1) + reach)
        for tag, near in _grouped(*pairs):
            held[near] |= self.tags[tag].marker.may_hold_rim(points[near], is_round[near])
        return held

    @property
    def tagged(self) -> bool:
        return True

    @cached_property
    def given_names(self) -> frozenset[str]:
        return self.base.given_names | {tag.name for tag in self.tags}


def _on_wall(base: Geometry, boxes: Array) -> Array:
    """Cut (k, 2, d) boxes down to a shape; if that is unbounded, to its wall."""
    if base.span.is_bounded:
        return boxes_within(boxes, base.box)
    walls = base.boxes_around(np.ones(len(base.faces), bool))
    return np.concatenate([boxes[:0], *(boxes_within(boxes, wall) for wall in walls)])


def tagged(base: Geometry, tag: Tag) -> Geometry:
    """Return a shape with one more tag. However many it gets, they stay in one list."""
    if isinstance(base, Placed) and isinstance(base.base, Tagged):
        inner = tagged(base.base, Tag(tag.name, moved_back(tag.marker, base.placement)))
        return Placed(inner, base.placement)
    if isinstance(base, Tagged):
        return Tagged(base.base, [*base.tags, tag])
    return Tagged(base, [tag])


def unlabelled(shape: Geometry) -> Geometry:
    """Return a shape without the names that were last given to its faces."""
    if isinstance(shape, Named | Tagged):
        return unlabelled(shape.base)
    if isinstance(shape, Placed) and isinstance(shape.base, Named | Tagged):
        return Placed(unlabelled(shape.base), shape.placement)
    return shape


def _grouped(label: Array, member: Array) -> Iterator[tuple[int, Array]]:
    """Yield each label of some pairs with its members."""
    order = np.argsort(label, kind="stable")
    return ((each, member[order[rows]]) for each, rows in runs(label[order]))
