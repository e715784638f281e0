"""Data and results in the forms that other libraries give and take."""

import numpy as np
import pandas as pd
import pint
import pytest
from scipy.interpolate import CubicSpline, interp1d

import heatwalk as hw

BAR, SQUARE = hw.Hypercube(1), hw.Hypercube(2)
TIMES, LEVELS = [0, 60, 120], [20.0, 50.0, 80.0]


def on_the_wall(data, t):
    return hw.solve(hw.Problem(BAR, boundary=data, initial=0), [0], t, n=10, rng=0).mean


@pytest.mark.parametrize(
    "data",
    [
        hw.Table(TIMES, LEVELS),
        pd.Series(LEVELS, TIMES),
        pd.Series(LEVELS, pd.to_timedelta([0, 1, 2], "min")),
        pd.Series(LEVELS, pd.date_range("2020-03-01 08:00", periods=3, freq="min", tz="UTC")),
        interp1d(TIMES, LEVELS),
        CubicSpline(TIMES, LEVELS),
        lambda t: np.interp(t, TIMES, LEVELS),
    ],
    ids=lambda data: type(data).__name__,
)
def test_data_in_time(data):
    np.testing.assert_allclose(on_the_wall(data, [30, 100]), [35, 70])


def test_a_table_as_a_power_ends_level():
    heater = hw.Power(hw.Table([0, 1], [0, 2]))
    bar = hw.Problem(BAR, boundary=hw.Insulated(), source=heater, initial=0)
    u = hw.solve(bar, [0.3], [1, 3], atol=0.02, rng=0)
    assert np.all(np.abs(u.mean - [1, 5]) <= 4 * u.stderr + 1e-3)


@pytest.mark.parametrize(
    ("t", "values", "words"),
    [
        ([0, 2, 1], LEVELS, "row 2 has t = 1 after 2; sort"),
        ([0, 0, 1], LEVELS, "row 1 .* a jump takes two rows"),
        (TIMES, [1, np.nan, 2], "row 1 has nan"),
    ],
)
def test_bad_rows_are_named(t, values, words):
    for make in (lambda: hw.Table(t, values), lambda: hw.Flux(pd.Series(values, t))):
        with pytest.raises(ValueError, match=words):
            make()


def test_quantities_with_units_are_refused():
    minute, problem = pint.Quantity(1.0, "minute"), hw.Problem(BAR, boundary=1, initial=0)
    for call in (
        lambda: hw.solve(problem, [0.5], 30 * minute),
        lambda: hw.solve(problem, [0.5], [minute, 2 * minute]),
        lambda: hw.solve(problem, np.array([0.5]) * minute, 1),
        lambda: hw.Convection(minute, 0),
        lambda: hw.Material(minute),
        lambda: hw.Table(np.arange(3) * minute, LEVELS),
        lambda: hw.Ball([0], minute),
        lambda: on_the_wall(lambda t, x: t * minute, 1),
    ):
        with pytest.raises(TypeError, match="unit"):
            call()


@pytest.mark.filterwarnings("ignore:the spread is unknown")
def test_results_as_numbers_and_tables():
    problem = hw.Problem(SQUARE, boundary="x", initial="x")
    x, t = [[0, 0.5], [1, 0.2], [0.3, 0]], [0.1, 0.2]
    u = hw.solve(problem, x, t, n=10, rng=0)
    np.testing.assert_allclose(np.asarray(u), [[0, 1, 0.3]] * 2)
    frame, dataset = u.to_pandas(), u.to_xarray()
    assert len(frame) == 6 and frame.iloc[4][["t", "x", "y", "mean"]].tolist() == [0.2, 1, 0.2, 1]
    assert dataset["mean"].sel(t=0.2).values.tolist() == dataset["x"].values.tolist()
    assert dataset["stderr"].shape == (2, 3)
    assert float(hw.solve(problem, x[1], 0.1, n=10)) == 1
    with pytest.raises(TypeError, match=r"use \.mean"):
        float(u)
    flows = hw.solve(problem, hw.Average(["xmin", "xmax"]), t, n=10, rng=0)
    assert flows.to_pandas()["name"].tolist() == ["xmin", "xmax"] * 2
    assert flows.to_xarray()["mean"].sel(name="xmax").values == pytest.approx([1, 1], abs=1e-6)


def test_early_times_of_a_curve_give_no_warning():
    problem = hw.Problem(SQUARE, boundary=100, initial=20)
    u = hw.solve(problem, [0.5, 0.5], np.linspace(0, 0.1, 51), n=1000, rng=0)
    assert not u.spread_known[1] and u.spread_known[-1]
    with pytest.warns(RuntimeWarning, match="spread is unknown"):
        hw.solve(problem, [0.5, 0.5], 0.002, n=1000, rng=0)
