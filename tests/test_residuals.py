"""Residual samples mend a surrogate that is wrong, whatever puts in the heat."""

import numpy as np
import pytest

import heatwalk as hw
from tests.helpers import agrees

H, DISC, SLAB = 1e-3, hw.Ball([0, 0], 1), hw.Box([-1], [1])
ASK = {"n": 1000, "rule": hw.ShellRule(lag=0.3), "rng": 0}


@pytest.fixture(autouse=True)
def _spoil_the_surrogate(spoil):
    """Left alone, it would be over six error bars off in most tests."""
    spoil(1.04, bumps=3e-5)


def test_they_mend_a_weakly_cooled_part():
    rod, exact = hw.Problem(DISC, boundary=hw.Convection(H, 0), source=1), 1 / 4 + 1 / (2 * H)
    agrees(hw.solve(rod, [0, 0], np.inf, rtol=0.012, rng=0), exact, within=0.0065 * exact)


def test_they_know_each_face_and_each_region():
    """A flux of 1 and a region that makes 2 lose their heat at the far end, to air at 300."""
    region = hw.Region(hw.Box([-1], [0]), hw.Material(3), source=2)
    walls = {"xmin": hw.Flux(1), "xmax": hw.Convection(H, 300)}
    slab = hw.Problem(SLAB, boundary=walls, material=hw.Material(1), regions={"hot": region})
    u = hw.solve(slab, [[0], [1]], np.inf, rtol=0.012, rng=0)
    agrees(u, [303 + 3 / H, 300 + 3 / H], within=21)


@pytest.mark.parametrize("length", [5, 0.1])
def test_they_keep_the_heat_of_a_pulse(length):
    """The slab is at nearly one temperature, so a lumped balance gives the answer to 0.1%."""
    heater = hw.Convection(H, 0, flux=f"{1000 / length} * (2.371 < t < {2.371 + length})")
    slab = hw.Problem(SLAB, boundary={"xmin": heater, "xmax": hw.Convection(H, 0)}, initial=0)
    exact = 500 * np.expm1(H * length) / (H * length) * np.exp(-H * (20 - 2.371))
    agrees(hw.solve(slab, [0], 20, atol=6, rng=0), exact, within=3.1, slack=1e-3 * exact)


def test_they_count_the_heat_that_is_stored():
    rod = hw.Problem(DISC, boundary=hw.Flux(6), material=hw.Material(6, 2, 3), initial="r**2")
    # The mean starts at 1/2 and rises by 2 in unit time. The centre ends up 1/4 below it.
    agrees(hw.solve(rod, [0, 0], 50, **ASK), 100.25, within=0.65)


def test_a_very_late_time_keeps_its_correction():
    slab = hw.Problem(SLAB, boundary=hw.Convection(H, 0), source=1, initial=0)
    agrees(hw.solve(slab, [0], 1e10, **ASK), 1 / 2 + 1 / H, within=6.5)


@pytest.mark.slow
def test_times_may_differ_by_round_off_alone():
    slab = hw.Problem(SLAB, boundary=hw.Flux(1), initial=0)
    t = np.array([2.4, np.nextafter(2.4, 3), 11, 15])
    for lag in 2 ** (-np.arange(7, 11) / 4):
        u = hw.solve(slab, [0], t, **ASK | {"rule": hw.ShellRule(lag=lag)})
        agrees(u, t - 1 / 6, within=0.15)


def test_the_heat_balance_cuts_the_noise_and_leaves_the_mean(monkeypatch):
    rod = hw.Problem(DISC, boundary=hw.Convection(H, 0), source=1, decay=H)
    balanced = hw.solve(rod, [0, 0], np.inf, **ASK)
    agrees(balanced, 1 / (3 * H), within=0.003 / H, slack=0.2)
    monkeypatch.setattr("heatwalk.surrogate.dual.has_balance", lambda _: False)
    assert hw.solve(rod, [0, 0], np.inf, **ASK).errors["noise"] > 10 * balanced.errors["noise"]


def test_they_mend_data_that_has_no_balance():
    rod = hw.Problem(DISC, boundary=hw.Convection(H, 0), source="2 * r**2")
    agrees(hw.solve(rod, [0, 0], np.inf, atol=6, rng=0), 1 / 8 + 1 / (2 * H), within=3.1)


def test_the_whole_of_a_correction_is_made():
    """It is 40 degrees. The error bar grows with that, so it is the noise that judges here."""
    slab = hw.Problem(SLAB, boundary=hw.Convection(H, 0), source="1 + x/100")
    u = hw.solve(slab, [0], np.inf, **ASK)
    assert u.errors["noise"] < 0.5 and abs(u.mean - (1 / 2 + 1 / H)) < 4 * u.errors["noise"]
