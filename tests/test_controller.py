"""The controller's decisions, from made-up tallies and without any walk."""

import math
import re

import numpy as np
import pytest

import heatwalk as hw
from heatwalk.estimate.controller import Options, allocate, decide
from heatwalk.estimate.costs import SECOND, Timer
from heatwalk.estimate.settings import Settings
from heatwalk.estimate.target import Target
from heatwalk.stats.bias import Orders
from heatwalk.stats.budget import OWN, STEP, SURROGATE, Tally, draw_up

ONE = np.ones((1, 1))
TARGET = Target.of(None, 0.2, None, whole=True)
OPEN = Options(finer_cost=1e12, may_quieten=True, may_cut=True, may_lengthen=True, walks=1000)
ORDERS = {STEP: Orders(2, 2), SURROGATE: Orders(4, 1)}
TRUNCATED = Settings(level=0, lag=1.0)


def tally(mean=0.0, variance=1.0, n=10_000, cost=1.0):
    return Tally(np.array([n]), mean * ONE, variance * ONE, 0 * ONE, np.array([cost]))


def budget(own, geometry=0.0, **others):
    sums = {OWN: [own]} | {name: [each] for name, each in others.items()}
    if SURROGATE in sums:
        sums = {name: [*terms, tally(variance=0)] for name, terms in sums.items()}
    drawn = draw_up(sums, ORDERS, ONE > 0, ONE < 0, ONE, own.mean)
    drawn.parts["geometry"] = geometry * ONE
    return drawn


def test_samples_go_by_the_root_of_variance_over_cost():
    terms = [tally(variance=9, cost=1, n=2), tally(variance=4, cost=16, n=2)]
    first, second = allocate(terms, 1e-4 * ONE)
    assert first / second == pytest.approx(6, rel=1e-3)
    assert 9 / first + 4 / second == pytest.approx(1e-4, rel=1e-3)


def test_it_stops_within_the_tolerance_and_not_before():
    assert decide(TRUNCATED, budget(tally()), TARGET, OPEN) is None
    (n,) = decide(TRUNCATED, budget(tally(variance=400)), TARGET, OPEN)[OWN]
    assert 1 < n / (400 * (1.96 / 0.2) ** 2) < 1.2


def test_a_bias_of_the_step_shortens_it_unless_the_user_chose_it():
    biased = budget(tally(), step=tally(mean=1))
    assert decide(Settings(), biased, TARGET, OPEN).stride <= 1 / 2
    assert not isinstance(
        decide(Settings(), biased, TARGET, OPEN._replace(may_cut=False)), Settings
    )
    short = decide(TRUNCATED, biased, TARGET, OPEN)
    assert short.starts_short and decide(short, biased, TARGET, OPEN) == short._replace(level=1)


def test_a_bias_that_is_plain_but_harmless_changes_nothing():
    slight = budget(tally(), step=tally(mean=0.1))
    assert slight.biases[STEP].cut > 1 and decide(TRUNCATED, slight, TARGET, OPEN) is None


def test_a_poor_surrogate_gets_a_finer_grid_then_a_longer_lag_and_at_last_whole_walks():
    biased, finest = budget(tally(), surrogate=tally(mean=1)), OPEN._replace(finer_cost=math.inf)
    assert decide(TRUNCATED, biased, TARGET, OPEN) == TRUNCATED._replace(level=1)
    settings, lags = TRUNCATED, []
    while settings.is_truncated:
        settings = decide(settings, biased, TARGET, finest)
        lags.append(settings.lag)
    assert lags == [4, 16, math.inf]


def corrected(correction, hasty_variance=1.0):
    """Return the budget of truncated walks, of which only the residual samples have noise."""
    probes = tally(variance=1e-9)
    sums = {
        OWN: [probes, tally(correction)],
        SURROGATE: [probes, tally(correction, hasty_variance)],
    }
    drawn = draw_up(sums, ORDERS, ONE > 0, ONE < 0, 100 * ONE, 0 * ONE)
    drawn.parts["geometry"] = 0 * ONE
    return drawn


def test_only_a_large_correction_has_its_lag_measured_closely():
    finest = OPEN._replace(finer_cost=math.inf)
    assert decide(TRUNCATED, corrected(0.05, hasty_variance=400), TARGET, finest) is None
    wanted = decide(TRUNCATED, corrected(1, hasty_variance=400), TARGET, finest)
    # It gets half of the variance that is allowed.
    assert 1 < wanted[SURROGATE][1] / (2 * 400 * (1.96 / 0.2) ** 2) < 1.2


@pytest.mark.parametrize(("guess", "size"), [(5, 0.25), (4.2, 0.41), (0, 0.5)])
def test_the_steps_order_is_in_doubt_as_far_as_the_surrogate_is_corrected(guess, size):
    sums = {OWN: [tally(5)], STEP: [tally(6)]}
    drawn = draw_up(sums, {STEP: Orders(4, 2)}, ONE > 0, ONE < 0, ONE, guess * ONE)
    assert drawn.parts[STEP] == pytest.approx(size, rel=0.01)


def test_a_correction_beyond_the_tolerance_gets_a_finer_grid():
    assert decide(TRUNCATED, corrected(0.19), TARGET, OPEN) is None
    assert decide(TRUNCATED, corrected(-0.21), TARGET, OPEN) == TRUNCATED._replace(level=1)
    assert decide(TRUNCATED, corrected(0.21), TARGET, OPEN._replace(finer_cost=math.inf)) is None


def test_a_surrogate_is_built_only_where_much_is_left_to_walk():
    options = OPEN._replace(finer_cost=1e6)
    assert decide(Settings(), budget(tally(variance=1e7)), TARGET, options) == Settings(level=0)
    assert not isinstance(
        decide(Settings(), budget(tally(variance=1e3)), TARGET, options), Settings
    )


def test_it_gives_up_where_no_sample_would_help():
    assert decide(TRUNCATED, budget(tally(), geometry=1), TARGET, OPEN) is None


def test_a_solution_tells_its_errors_and_its_work():
    plate = hw.Problem(hw.Hypercube(2), boundary=hw.Convection(1, "x"), source=1)
    u = hw.solve(plate, [[0.5, 0.5], [0.1, 0.9]], np.inf, atol=0.01, rng=0)
    assert list(u.errors) == ["noise", "rare", "step", "surrogate", "geometry"]
    np.testing.assert_allclose(np.hypot.reduce(list(u.errors.values())), u.stderr)
    assert u.stats["steps"] > u.stats["walks"] > u.n.sum() and u.stats["cells"] > 100


def test_a_wait_is_told_of_again_if_it_proves_far_longer():
    timer = Timer(workers=1)
    with pytest.warns(RuntimeWarning) as told:
        for seconds in (80, 300, 600, 1200, 100):
            timer.foresee(seconds * SECOND, "walks", "ask for less")
    assert [re.search(r"\d+ minutes", str(each.message))[0] for each in told] == [
        "5 minutes",
        "20 minutes",
    ]
