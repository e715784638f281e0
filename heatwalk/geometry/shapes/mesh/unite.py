"""Make one solid of a file's parts.

Within a part, a surface inside another is a cavity. Separate parts are united.
"""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from functools import reduce

import numpy as np

from heatwalk.geometry.composite.combination import combine
from heatwalk.geometry.contract import Geometry
from heatwalk.geometry.shapes.mesh.repair import Body, mend
from heatwalk.geometry.shapes.mesh.rounding import near_pairs, rounding_of, snap_together
from heatwalk.geometry.shapes.mesh.scenes import Part, merged
from heatwalk.geometry.shapes.mesh.skin import Skin, enclosed_volume
from heatwalk.support.arrays import Array
from heatwalk.support.messages import listing, show, warn

_MOST_BURIED = 0.002  # of a surface. Exported meshes often have such specks, which do no harm.
_SAME_VOLUME = 1e-5  # relative


def unite(parts: Sequence[Part], scale: float) -> Geometry:
    """Return the solid that some parts make, with their coordinates times `scale`."""
    return _lay_out(parts, scale).solid()


def as_one_part(parts: Sequence[Part], scale: float) -> Part:
    """Return triangles that make the same solid when nothing tells the parts apart."""
    if len(parts) > 1 and (layout := _lay_out(parts, scale)).is_nested:
        if layout.is_touching:
            raise ValueError(
                "it has parts within others, which plain vertices and triangles cannot tell from "
                "cavities; load it with Mesh.load, not with a subclass"
            )
        return Part("", layout.vertices, layout.wall())
    whole = merged(parts)
    return whole._replace(vertices=whole.vertices * scale)


def _lay_out(parts: Sequence[Part], scale: float) -> "_Layout":
    # The digits of the coordinates tell how they were rounded, so they are scaled only after this.
    rounding = rounding_of(merged(parts).vertices) * scale
    distinct = {(part.vertices.tobytes(), part.triangles.tobytes()): part for part in parts}
    parts = [
        part._replace(vertices=part.vertices * scale)
        for part in distinct.values()
        if np.ptp(part.vertices[part.triangles], axis=(0, 1)).any()
    ]
    if not parts:
        raise ValueError("it is empty: no triangle has an area")

    def welded() -> _Layout:
        whole = merged(parts)
        vertices, found = mend(whole.vertices, whole.triangles, rounding)
        return _Layout(vertices, found, [0] * len(found), rounding)

    if len(parts) == 1:
        return welded()
    try:
        layout = _Layout(*_mend_apart(parts, rounding), rounding)
    except ValueError:
        # A loose piece may only repeat a face of a closed part, like a label stuck on it.
        with suppress(ValueError):
            if not (layout := welded()).has_cavities:
                return layout
        raise
    if layout.is_touching and not layout.is_nested:
        # Welding removes the faces that parts share, which makes the solid quicker to walk in.
        with suppress(ValueError):
            if layout.holds_as_much_as(whole := welded()):
                return whole
    return layout


def _mend_apart(parts: Sequence[Part], rounding: float) -> tuple[Array, list[Body], list[int]]:
    """Return vertices, the closed surfaces on them, and a number for the owner of each."""
    mended, pieces = [], []
    owners: list[int] = []
    for part in parts:
        try:
            mended.append(mend(part.vertices, part.triangles, rounding))
            owners += [len(owners)] * len(mended[-1][1])
        except ValueError:
            pieces.append(part)
    if pieces:  # Exporters split a surface by its faces, its colours, or its size.
        whole = merged(pieces)
        try:
            mended.append(mend(whole.vertices, whole.triangles, rounding))
        except ValueError as error:
            names = listing(dict.fromkeys(piece.name for piece in pieces))
            raise ValueError(f"{error}. The fault is in {names}") from None
        owners += range(len(owners), len(owners) + len(mended[-1][1]))
    found, first = [], 0
    for vertices, bodies in mended:
        found += [body._replace(triangles=body.triangles + first) for body in bodies]
        first += len(vertices)
    return np.concatenate([vertices for vertices, _ in mended]), found, owners


class _Layout:
    """Which closed surfaces lie within which, and whether any touch."""

    def __init__(
        self, vertices: Array, found: list[Body], owners: list[int], rounding: float
    ) -> None:
        if len(found) > 1:
            vertices = snap_together(vertices, [body.triangles for body in found], rounding)
        self.vertices, self._found, self._owners = vertices, list(found), list(owners)
        self._skins = [Skin(vertices, body.triangles) for body in found]
        self.is_nested = False  # whether a surface lies in or on another owner's
        self._compare()
        self._adopt_cavities()
        if self._fill_cavities():
            self._compare()

    def _compare(self) -> None:
        self.is_touching = False
        self._within: list[list[int]] = [[] for _ in self._skins]
        self._lying_on: set[tuple[int, int]] = set()
        slack = max(skin.probe_length for skin in self._skins)
        for i, j, probes in near_pairs(self._skins, slack) if len(self._skins) > 1 else ():
            depth = self._skins[j].distance(probes)
            inside, not_outside = depth < -slack, depth < slack
            # One that touches the wall around it is a cavity only if its normals say so.
            is_marked = self._found[i].was_inward != self._found[j].was_inward and inside.any()
            if (not_outside if is_marked else inside).all():
                self._within[i].append(j)
            self.is_touching |= bool(not_outside.any() and not inside.all())
            if self._owners[i] != self._owners[j] and not_outside.all():
                self.is_nested = True
                if not inside.any():
                    self._lying_on.add((i, j))

    def _adopt_cavities(self) -> None:
        """Give a lone surface that faces inward to the body around it, whose cavity it lines."""
        for i, outer in enumerate(self._within):
            if outer and self._found[i].was_inward and not self._own_outer(i):
                nearest = max(outer, key=lambda j: len(self._within[j]))
                if not self._found[nearest].was_inward:
                    self._owners[i] = self._owners[nearest]

    def _fill_cavities(self) -> bool:
        """Drop each cavity that another part fills exactly, and that part's outside; tell if any.

        A union would have to see through the seam between the two, which is slow if it is curved.
        """
        gone: set[int] = set()
        cavity = [self._is_cavity(i) for i in range(len(self._skins))]
        # Outer ones come first, so that an insert in an insert passes to the outermost owner.
        for hole, plug in sorted(self._lying_on, key=lambda pair: len(self._within[pair[0]])):
            if cavity[hole] and not cavity[plug] and gone.isdisjoint([hole, plug]):
                gone |= {hole, plug}
                for i in range(len(self._skins)):
                    if plug in self._within[i] and self._owners[i] == self._owners[plug]:
                        self._owners[i] = self._owners[hole]
        for i in sorted(gone, reverse=True):
            del self._found[i], self._skins[i], self._owners[i]
        return bool(gone)

    def _own_outer(self, i: int) -> list[int]:
        return [j for j in self._within[i] if self._owners[j] == self._owners[i]]

    def _is_cavity(self, i: int) -> bool:
        return len(self._own_outer(i)) % 2 == 1

    def _is_swallowed(self, i: int) -> bool:
        """Tell whether a surface lies in the material of another owner."""
        layers = Counter(self._owners[j] for j in self._within[i])
        return any(count % 2 for owner, count in layers.items() if owner != self._owners[i])

    @property
    def has_cavities(self) -> bool:
        return any(self._within)

    def _volumes(self) -> Array:
        """Return what each surface encloses; that of a cavity counts as negative."""
        volumes = []
        for i, skin in enumerate(self._skins):
            volume = enclosed_volume(skin.vertices, skin.triangles)
            volumes.append(-volume if self._is_cavity(i) else volume)
        return np.array(volumes)

    def holds_as_much_as(self, other: "_Layout") -> bool:
        """Tell whether the volumes add up alike, so that not even the least body is lost."""
        own = self._volumes()
        slack = min(_SAME_VOLUME * own.sum(), np.abs(own).min() / 2)
        return bool(abs(own.sum() - other._volumes().sum()) <= slack)

    def wall(self) -> Array:
        """Return the triangles between the solid and its outside, if no surfaces touch."""
        return np.concatenate(
            [
                body.triangles[:, ::-1] if self._is_cavity(i) else body.triangles
                for i, body in enumerate(self._found)
                if not self._is_swallowed(i)
            ]
        )

    def solid(self) -> Geometry:
        for skin in self._skins:
            _warn_if_buried(skin)
        if len(self._skins) == 1:
            return self._skins[0]
        if not self.is_touching:
            return Skin(self.vertices, self.wall())
        within = [self._own_outer(i) for i in range(len(self._skins))]
        solids: list[Geometry] = []
        for i, skin in enumerate(self._skins):
            if self._is_cavity(i):
                continue
            solid: Geometry = skin
            for hole, outer in zip(self._skins, within, strict=True):
                if i in outer and len(outer) == len(within[i]) + 1:
                    solid = combine(solid, "-", hole)
            solids.append(solid)
        return reduce(lambda whole, part: combine(whole, "|", part), solids)


def _warn_if_buried(skin: Skin) -> None:
    share, places = skin.buried()
    if share > _MOST_BURIED:
        warn(
            f"the mesh passes through itself: about {share:.1%} of a surface lies within "
            f"its own body, as at {show(places[0])}, and will count as a wall. Export it "
            "again as one united solid"
        )
