"""What can be asked for in place of the temperature at points."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from numpy.typing import ArrayLike

from heatwalk.support.messages import brief

Names: TypeAlias = str | Sequence[str]


def _check_names(names: object, what: str) -> None:
    each = [names] if isinstance(names, str) else names
    if not (isinstance(each, list | tuple) and all(isinstance(name, str) for name in each)):
        raise TypeError(f"{what} takes a name or a list of names, got {brief(names)}")


@dataclass(frozen=True, eq=False)
class Gradient:
    """∇u, in degrees per length. The result has the shape `t.shape + x.shape`.

    Parameters
    ----------
    x : array_like, shape (..., d)
        Points inside the domain or on its wall.
    """

    x: ArrayLike


@dataclass(frozen=True)
class Average:
    """The mean of u over a face, a region, or the whole body. The result has the shape of `t`.

    Parameters
    ----------
    name : str or list of str, optional
        A face, a region, or a key of `boundary` such as ``"*"``; by default the body. A list adds
        an axis at the end.
    """

    name: Names | None = None

    def __post_init__(self) -> None:
        if self.name is not None:
            _check_names(self.name, "Average")


@dataclass(frozen=True)
class HeatFlow:
    """The power that is conducted in through a face; per depth in two dimensions.

    The result has the shape of `t`.

    Parameters
    ----------
    name : str or list of str
        A face, or a key of `boundary` such as ``"*"``. A list adds an axis at the end.
    """

    name: Names

    def __post_init__(self) -> None:
        _check_names(self.name, "HeatFlow")


Quantity: TypeAlias = Gradient | Average | HeatFlow
