"""Regions of a body that have a material, a source or an initial value of their own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from heatwalk.data.data import Data, DataLike
from heatwalk.geometry.composite.wrapper import framed
from heatwalk.geometry.contract import Geometry
from heatwalk.geometry.shapes.domain import Domain, Shape, geometry_of
from heatwalk.geometry.wall.resolved import wall_of
from heatwalk.geometry.wall.sampled import Wall
from heatwalk.physics.material import Material, Medium, check_material
from heatwalk.physics.walls import Power, heating
from heatwalk.support.arrays import Array
from heatwalk.support.checks import number
from heatwalk.support.messages import brief, listing


@dataclass(frozen=True)
class Region:
    """A part of the body. What it leaves out is the problem's own.

    Parameters
    ----------
    shape : Domain, optional
        It may stick out of the domain. A later region overrides an earlier one. In an `Assembly`
        it is by default the body of the region's name.
    material : Material, optional
    source : data or Power, optional
        Power per volume, or a total for the region.
    initial : data, optional
    """

    shape: Domain | None = None
    material: Material | None = None
    source: DataLike | Power | None = None
    initial: DataLike | None = None

    def __post_init__(self) -> None:
        dim = None if self.shape is None else geometry_of(self.shape, "Region shape").dim
        if self.material is not None:
            check_material(self.material, "Region material")
        if self.material and dim:
            Medium.of(self.material, dim, "Region material")
        heating(self.source, "Region source", dim)
        if self.initial is not None:
            Data(self.initial, "Region initial", dim, takes_time=False)


Contact: TypeAlias = Mapping[tuple[str, str], float]


def with_bodies(regions: object, geometry: Geometry) -> dict[str, Region]:
    """Check a problem's regions. Return these with their shapes, after the bodies of assemblies."""
    if not isinstance(regions, Mapping) or not all(isinstance(r, Region) for r in regions.values()):
        raise TypeError(
            f"regions must be a dict of names and Region(shape, ...), got {brief(regions)}"
        )
    found = {name: Region(Shape(body)) for name, body in geometry.bodies.items()}
    for name, region in regions.items():
        if not isinstance(name, str) or name in ("", "*"):
            raise ValueError(f"regions must have names such as 'die', got {brief(name)}")
        if name in geometry.faces:
            raise ValueError(f"{name!r} names both a face and a region; rename one of them")
        if region.shape is None and name not in geometry.bodies:
            bodies = f"the bodies are {listing(geometry.bodies)}"
            raise ValueError(
                f"regions[{name!r}] needs a shape, as it is not the name of a body; "
                + (bodies if geometry.bodies else "only an Assembly has bodies")
            )
        found[name] = region if region.shape else replace(region, shape=found[name].shape)
        if region.shape and region.shape.dim != geometry.dim:
            raise ValueError(
                f"regions[{name!r}] has dimension {region.shape.dim}, the domain {geometry.dim}"
            )
    return found


def wall_with(regions: Mapping[str, Region], geometry: Geometry) -> Wall:
    """Return the walls and interfaces of a shape with regions, and refuse any that is empty."""
    shapes = [geometry_of(region.shape) for region in regions.values()]
    geometry = framed(geometry, [shape.span.core for shape in shapes]) if shapes else geometry
    wall = wall_of(geometry, shapes)
    for name, shape, piece in zip(regions, shapes, wall.partition.pieces[1:], strict=True):
        region = regions[name]
        is_bare = all(each is None for each in (region.material, region.source, region.initial))
        if name in geometry.bodies and is_bare:
            continue
        if piece is None and 1 not in wall_of(geometry, [shape]).zones:
            raise ValueError(
                f"regions[{name!r}] lies outside the domain, which must be the whole body: write "
                "Problem(a | b, ...), and check the units"
            )
        if piece is None:
            raise ValueError(f"regions[{name!r}] is wholly overridden by later ones; put it last")
    return wall


def resistances(contact: object, names: Sequence[str], wall: Wall) -> Array:
    """Return the contact resistance between each two zones, the first of which has no name."""
    if not isinstance(contact, Mapping):
        raise TypeError(
            f"contact must be a dict such as {{('die', '*'): 2e-5}}, got {brief(contact)}"
        )
    result = np.zeros(wall.touches.shape)
    for pair in contact:
        is_pair = isinstance(pair, tuple) and len(pair) == 2 and pair[0] != pair[1]
        if not (is_pair and all(name in (*names, "*") for name in pair)):
            raise ValueError(
                f"contact must have pairs of two of {listing([*names, '*'])} as keys, "
                f"got {brief(pair)}"
            )
    # What is said of two named regions overrides what is said with "*".
    for pair in sorted(contact, key=lambda pair: "*" not in pair):
        one, other = (np.array([name in ("*", each) for each in (None, *names)]) for name in pair)
        meant = np.outer(one, other) | np.outer(other, one)
        if not (meant & wall.touches).any():
            raise ValueError(f"contact is given for {pair}, but these do not touch")
        result[meant] = number(contact[pair], f"contact[{pair}]", sign="non-negative")
    np.fill_diagonal(result, 0)
    return result
