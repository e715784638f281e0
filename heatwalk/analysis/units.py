"""The units that a user gives for the labels of a picture. Nothing is converted."""

from collections.abc import Mapping
from typing import NamedTuple

from heatwalk.support.messages import brief, listing


class Units(NamedTuple):
    """Each is empty if it was not given."""

    length: str = ""
    time: str = ""
    temperature: str = ""
    value: str = ""  # of what is drawn, such as a heat flow; it overrides what the others imply


def units_of(units: Mapping[str, str] | None) -> Units:
    """Check the argument `units` of a plot."""
    if units is None:
        return Units()
    if not isinstance(units, Mapping) or not all(isinstance(u, str) for u in units.values()):
        raise TypeError(
            "units must be a dict of strings, such as {'length': 'm', 'temperature': '°C'}; "
            f"got {brief(units)}"
        )
    if unknown := [key for key in units if key not in Units._fields]:
        raise ValueError(
            f"the keys of units must be among {listing(Units._fields)}, got {listing(unknown)}"
        )
    return Units(**units)


def labelled(name: str, unit: str) -> str:
    """Return the label of an axis."""
    return f"{name} ({unit})" if unit else name


def measured(value: float, unit: str) -> str:
    """Return a value with its unit."""
    return f"{value:.4g} {unit}".rstrip()
