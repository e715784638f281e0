"""The optional packages that meshes need."""

import importlib
from typing import Any


def need(module: str) -> Any:
    """Import a module of the extra, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"meshes need the extra heatwalk[mesh], which is not installed ({error}). In a clone "
            "of heatwalk run: pip install '.[mesh]'; or anywhere: pip install trimesh libigl"
        ) from error
