"""Objects that cannot be changed, and pickles that leave out caches."""

from functools import cached_property
from typing import Any

import numpy as np


def without_caches(instance: object) -> dict[str, Any]:
    """Return the state to pickle. Caches hold trees and closures, and are rebuilt on demand."""
    return {
        name: value
        for name, value in vars(instance).items()
        if not isinstance(getattr(type(instance), name, None), cached_property)
    }


def freeze(instance: "Frozen", **attributes: object) -> None:
    """Set the attributes of an immutable object, and make its arrays read-only."""
    for value in attributes.values():
        if isinstance(value, np.ndarray):
            value.flags.writeable = False
    vars(instance).update(attributes)


class Frozen:
    """Mixin for immutable objects, which set their attributes once, with `freeze`."""

    __getstate__ = without_caches

    def __setstate__(self, state: dict[str, object]) -> None:
        freeze(self, **state)

    def __setattr__(self, name: str, value: object) -> None:
        # Subclasses written by users keep the right to attributes of their own.
        if type(self).__module__.startswith("heatwalk."):
            raise AttributeError(f"{type(self).__name__} is immutable: build a new one")
        super().__setattr__(name, value)
