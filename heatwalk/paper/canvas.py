"""A figure that needs no pyplot. It has a file of its own so that matplotlib loads late."""

import io

from matplotlib.figure import Figure


class Canvas(Figure):
    """A figure that a notebook can show even before pyplot has been used."""

    def _repr_png_(self) -> bytes:
        self.savefig(buffer := io.BytesIO(), format="png", dpi=80)
        return buffer.getvalue()
