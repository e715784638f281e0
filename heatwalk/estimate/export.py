"""The names of a solution's entries, and its tables for pandas and xarray."""

import importlib
from typing import Any, NamedTuple, Protocol

import numpy as np

from heatwalk.physics.quantities import Average, Gradient, HeatFlow, Quantity
from heatwalk.support.arrays import Array
from heatwalk.support.messages import axis_name, show

_ARRAYS = ("mean", "stderr", "n", "mean_steps", "spread_known")


class Entries(Protocol):
    """What is asked of a `Solution` here."""

    @property
    def mean(self) -> Array: ...
    @property
    def x(self) -> Array: ...
    @property
    def t(self) -> Array: ...
    @property
    def converged(self) -> bool: ...
    @property
    def quantity(self) -> Quantity | None: ...


class Title(NamedTuple):
    """What a quantity is called."""

    short: str
    long: str


def title_of(quantity: Quantity | None) -> Title:
    """Return what a quantity is called; with None, the temperature."""
    match quantity:
        case Gradient():
            return Title("∇u", "gradient of u")
        case Average():
            return Title("mean u", "mean temperature")
        case HeatFlow():
            return Title("heat flow in", "heat flow in")
    return Title("u", "temperature u")


def names_of(quantity: Quantity | None) -> list[str] | None:
    """Return the names that a quantity is for; None if it is for points."""
    if not isinstance(quantity, Average | HeatFlow):
        return None
    name = "body" if quantity.name is None else quantity.name
    return [name] if isinstance(name, str) else list(name)


def label_of(solution: Entries, entry: int) -> str:
    """Return what one entry at one time is for."""
    if (names := names_of(solution.quantity)) is not None:
        return names[entry]
    x = solution.x.reshape(-1, solution.x.shape[-1])
    if solution.quantity is None:
        return show(x[entry])
    point, axis = divmod(entry, x.shape[1])
    return f"{show(x[point])}, along {axis_name(axis)}"


def _need(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(f"to_{module} needs {module}: pip install {module}") from error


def _coordinates(solution: Entries) -> tuple[list[str], dict[str, tuple[list[str], Array]]]:
    """Return the names of the result's axes, and each coordinate with the axes that it is on."""

    def numbered(name: str, count: int) -> list[str]:
        return [name] if count == 1 else [f"{name}_{i}" for i in range(count)]

    t, x = solution.t, solution.x
    axes = numbered("t", t.ndim)
    coordinates = {"t": (axes.copy(), t)}
    if (names := names_of(solution.quantity)) is not None:
        own = ["name"] * (solution.mean.ndim - t.ndim)
        coordinates["name"] = own, np.array(names if own else names[0])
        return axes + own, coordinates
    own = numbered("point", x.ndim - 1)
    coordinates |= {axis_name(i): (own, x[..., i]) for i in range(x.shape[-1])}
    if solution.quantity is not None:
        coordinates["along"] = ["along"], np.array([axis_name(i) for i in range(x.shape[-1])])
        return [*axes, *own, "along"], coordinates
    return axes + own, coordinates


def as_dataset(solution: Entries) -> Any:
    """Return a solution as an xarray Dataset."""
    axes, coordinates = _coordinates(solution)
    arrays = {name: (axes, getattr(solution, name)) for name in _ARRAYS}
    # NetCDF has no booleans among its attributes.
    notes = {"quantity": title_of(solution.quantity).long, "converged": int(solution.converged)}
    return _need("xarray").Dataset(arrays, coordinates, notes)


def as_frame(solution: Entries) -> Any:
    """Return a solution as a pandas DataFrame, with one row for each entry."""
    axes, coordinates = _coordinates(solution)
    columns = {}
    for name, (own, values) in coordinates.items():
        shape = [
            size if axis in own else 1 for axis, size in zip(axes, solution.mean.shape, strict=True)
        ]
        columns[name] = np.broadcast_to(values.reshape(shape), solution.mean.shape).ravel()
    columns |= {name: np.ravel(getattr(solution, name)) for name in _ARRAYS}
    return _need("pandas").DataFrame(columns)
