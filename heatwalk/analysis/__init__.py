"""Post-processing. Studies return arrays with standard errors; plots draw them on an `ax`."""

from heatwalk.analysis.paths import plot_exits, plot_heat_balls, plot_path
from heatwalk.analysis.plots import plot_curve, plot_histogram
from heatwalk.analysis.studies import (
    Curve,
    Histogram,
    bias_against_epsilon,
    exit_faces,
    exit_time_density,
    exit_time_law,
    fit_line,
    histogram,
    steps_against_dimension,
    steps_against_epsilon,
    steps_against_start,
    temperature_curve,
    wall_share,
)

__all__ = [
    "Curve",
    "Histogram",
    "bias_against_epsilon",
    "exit_faces",
    "exit_time_density",
    "exit_time_law",
    "fit_line",
    "histogram",
    "plot_curve",
    "plot_exits",
    "plot_heat_balls",
    "plot_histogram",
    "plot_path",
    "steps_against_dimension",
    "steps_against_epsilon",
    "steps_against_start",
    "temperature_curve",
    "wall_share",
]
