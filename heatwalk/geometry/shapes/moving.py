"""The domain whose walls move."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from heatwalk.data.data import Data
from heatwalk.geometry.composite.combination import combine
from heatwalk.geometry.composite.labels import Named
from heatwalk.geometry.contract import Closest, Geometry
from heatwalk.geometry.moving import Joined, Moved, Mover, StillPart, all_of_space
from heatwalk.geometry.shapes.domain import Domain, Shape, check_name, geometry_of
from heatwalk.support.arrays import Array
from heatwalk.support.frozen import Frozen, freeze
from heatwalk.support.messages import brief, listing

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class MovingShape(Frozen, Domain):
    """What is within both a shape that stands `still` and a `mover`.

    Its `distance`, `closest`, `bounds` and `plot` are those at t = 0.
    """

    still: Geometry
    mover: Mover
    is_moving = True

    def __init__(self, still: Geometry, mover: Mover) -> None:
        faces = StillPart(still, mover).faces
        freeze(self, still=still, mover=mover, dim=still.dim, faces=faces)

    @cached_property
    def _at_first(self) -> Domain:
        return Shape(combine(self.still, "&", self.mover.at(0)))

    @property
    def bounds(self) -> tuple[Array, Array]:  # type: ignore[override]
        return self._at_first.bounds

    def distance(self, x: ArrayLike) -> Array:
        return self._at_first.distance(x)

    def closest(self, x: ArrayLike) -> Closest:
        return self._at_first.closest(x)

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        return self._at_first.plot(ax, **options)

    def named(self, name: str) -> Domain:
        still = Named(self.still, check_name(name)) if self.still.faces else self.still
        return MovingShape(still, self.mover.named(check_name(name)))

    def __repr__(self) -> str:
        return f"<Moving shape with the faces {listing(self.faces)}>"


def set_moving(shape: Domain, shift: Any, scale: Any) -> Domain:
    """Return a shape in motion; see `Domain.moving`."""
    base = geometry_of(shape)
    if shift is None and scale is None:
        raise TypeError("moving takes shift, scale or both; got neither")
    if base.dim == 1 and not isinstance(shift, list | tuple | np.ndarray | None):
        shift = [shift]
    is_list = isinstance(shift, list | tuple | np.ndarray) and len(shift) == base.dim
    if shift is not None and not is_list:
        raise ValueError(
            f"shift must be a list of {base.dim} numbers, formulas in t or Tables, one for each "
            f"axis; got {brief(shift)}"
        )
    shifts = [_course(each, f"shift[{i}]") for i, each in enumerate(shift)] if is_list else []
    mover = Moved(base, None if scale is None else _course(scale, "scale"), shifts)
    return MovingShape(all_of_space(base.dim), mover)


def _course(given: object, name: str) -> Data:
    data = Data(given, name, None)
    if data.placed or not (data.has_bounds or data.constant is not None):
        raise TypeError(
            f"{name} must be a number, a formula in t alone or a Table, as only these tell how far "
            f"a wall can move within a step; got {brief(given)}. For a function f, give "
            "Table(times, f(times))"
        )
    return data


def parts_of(domain: object) -> tuple[Geometry, Mover | None]:
    """Return the part of any domain that stands still, and the part that moves."""
    if isinstance(domain, MovingShape):
        return domain.still, domain.mover
    return geometry_of(domain), None


def combine_moving(left: Domain, operator: str, right: Domain) -> Domain:
    """Combine two domains of which one or both move. What can stand still stays apart."""
    (still, mover), (other_still, other) = parts_of(left), parts_of(right)
    if still.dim != other_still.dim:
        raise ValueError(f"cannot combine shapes of dimension {still.dim} and {other_still.dim}")
    if operator == "|":
        union = Joined(_as_one(still, mover), "|", _as_one(other_still, other))
        return MovingShape(all_of_space(still.dim), union)
    if operator == "-" and other:
        return MovingShape(still, Joined(mover, "-", _as_one(other_still, other)))
    both = Joined(mover, "&", other) if mover and other else mover or other
    assert both
    return MovingShape(combine(still, operator, other_still), both)


def _as_one(still: Geometry, mover: Mover | None) -> Mover:
    if mover is None:
        return Moved(still)
    return Joined(Moved(still), "&", mover) if still.faces else mover
