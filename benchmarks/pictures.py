"""Draw the README's two pictures."""

from pathlib import Path

import numpy as np

import heatwalk as hw
from benchmarks.reports import chip_on_a_sink

if __name__ == "__main__":
    folder = Path(__file__).parents[1] / "docs/images"
    ax = hw.preview(chip_on_a_sink(), np.inf).plot(
        units={"length": "m", "temperature": "°C"}, azim=-35
    )
    ax.figure.savefig(folder / "report.png", dpi=100, bbox_inches="tight")
    hw.paper.figure(2).savefig(folder / "walk.png", dpi=80)
