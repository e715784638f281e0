"""Error bars are neither too narrow nor too wide."""

import numpy as np
import pytest

import heatwalk as hw
from heatwalk.estimate.request import Request
from heatwalk.estimate.run import Run, Workplace
from heatwalk.estimate.settings import Settings
from heatwalk.functionals.integrals import Fineness, Sites
from heatwalk.physics.problem import equation_of
from heatwalk.stats.bias import (
    CRACK_ORDER,
    FIRST_ORDER,
    HASTE,
    LONGER,
    SECOND_ORDER,
    Estimate,
    Orders,
    measure_between,
    measure_bias,
)
from heatwalk.stats.controls import Control
from heatwalk.stats.moments import Moments
from heatwalk.work.pool import Pool
from heatwalk.work.progress import Progress
from tests.helpers import rms, score

WAVE = "exp(-2*t) * sin(x + 1) * cos(y)"
HELD = hw.Problem(hw.Hypercube(2), boundary=WAVE, initial="sin(x + 1) * cos(y)")
AT_PROBE = np.exp(-0.2) * np.sin(1.4) * np.cos(0.5)
FED = hw.Problem(
    hw.Hypercube(2),
    boundary={"xmin": hw.Flux("-exp(-2*t) * cos(1) * cos(y)"), "ymin": hw.Insulated(), "*": WAVE},
    initial="sin(x + 1) * cos(y)",
)
UNEVEN = hw.Problem(hw.Box([-1], [1]), boundary=hw.Convection(1e-3, 0), source="1 + x/100")
PLAIN, WHOLE = {"control_variates": False}, {"rule": hw.ShellRule(lag=np.inf)}


def weak_slab(h):
    return hw.Problem(hw.Box([-1], [1]), boundary=hw.Convection(h, 0), source=1), 0.5 + 1 / h


@pytest.mark.filterwarnings("ignore:the spread is unknown")
@pytest.mark.parametrize(
    ("problem", "x", "t", "exact", "options"),
    [
        (HELD, [0.4, 0.5], 0.1, AT_PROBE, PLAIN),
        (HELD, [0.4, 0.5], 0.1, AT_PROBE, {}),
        (FED, [0.4, 0.5], 0.1, AT_PROBE, PLAIN),
        (FED, [0.4, 0.5], 0.1, AT_PROBE, WHOLE),
    ],
    ids=["plain", "controlled", "bouncing", "guided"],
)
def test_the_error_bars_of_points_match_their_errors(problem, x, t, exact, options):
    """400 copies of a point tell the spread to 4%. A guided bar is mostly the step's doubt."""
    u = hw.solve(problem, [x] * 400, t, n=200, rng=0, **options)
    noise = u.errors["noise"] if options is WHOLE else u.stderr
    assert 0.85 < rms(noise) / rms(u.mean - exact) < 1.45


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "what", "t", "exact", "options", "widest"),
    [
        (HELD, hw.Average(), 0.1, np.exp(-0.2) * (np.cos(1) - np.cos(2)) * np.sin(1), PLAIN, 1.45),
        (HELD, hw.HeatFlow("xmin"), 0.1, -np.exp(-0.2) * np.cos(1) * np.sin(1), PLAIN, 1.9),
        (UNEVEN, [0], np.inf, 1000.5, {}, 2.4),
    ],
    ids=["average", "flow", "truncated"],
)
def test_the_error_bars_of_whole_calls_match_their_errors(problem, what, t, exact, options, widest):
    """80 seeds tell the spread to 8%. Allowances widen the bars by 30 to 70%."""
    runs = [hw.solve(problem, what, t, n=1000, rng=seed, **options) for seed in range(80)]
    ratio = rms([u.stderr for u in runs]) / rms([u.mean - exact for u in runs])
    assert 0.72 < ratio < widest


@pytest.mark.slow
def test_the_error_bar_of_a_nearly_perfect_guide_covers_the_bias():
    problem, exact = weak_slab(2)
    runs = [hw.solve(problem, [0], np.inf, n=5000, rng=seed) for seed in range(30)]
    assert rms([(u.mean - exact) / u.stderr for u in runs]) < 1.45


@pytest.mark.slow
def test_controls_add_no_noise_under_a_drift():
    bar = hw.Problem(hw.Hypercube(1), boundary="x", velocity=[6], diffusivity=2)
    ask = {"x": [[0.3], [0.9]], "t": np.inf, "n": 7e4}
    plain = hw.solve(bar, rng=0, **ask, **PLAIN)
    for seed in range(20):
        assert np.all(hw.solve(bar, rng=seed, **ask).stderr < 1.5 * plain.stderr)


def test_batches_merge_into_the_moments_of_all_their_values():
    values = np.random.default_rng(0).exponential(size=(2, 30)) + np.arange(30)
    moments = Moments(2, 1)
    for part in np.split(values, [1, 4, 20], axis=1):
        moments.add(np.zeros(part.shape[1], int), part, np.ones(part.shape[1], int))
    deviation = values - values.mean(axis=1, keepdims=True)
    np.testing.assert_allclose(moments.mean[:, 0], values.mean(axis=1))
    np.testing.assert_allclose(moments.variance()[:, 0], values.var(axis=1, ddof=1))
    np.testing.assert_allclose(moments.furthest()[:, 0], np.abs(deviation).max(axis=1))


@pytest.mark.parametrize(("power", "order", "caution"), [(1, FIRST_ORDER, 1), (2, SECOND_ORDER, 2)])
def test_a_bias_is_recovered_from_a_longer_step(power, order, caution):
    n, one = np.full(1, 1000), np.ones((1, 1))
    own, other = (Estimate(n, 5 + 0.3 * step**power * one, 1e-4 * one) for step in (1, LONGER))
    assert measure_bias(own, other, order).size == pytest.approx(caution * 0.3, rel=1e-4)


@pytest.mark.parametrize(("correction", "found"), [(3.0, 0.3), (0.392, 0.2), (0.0, 0.075)])
def test_what_a_large_correction_leaves_is_read_by_the_slowest_law(correction, found):
    """A bias of 0.3/√lag is believed up to half of the correction, and else to a quarter."""
    n, one = np.full(1, 1000), np.ones((1, 1))
    own, other = (Estimate(n, 5 + 0.3 * haste**0.5 * one, 1e-4 * one) for haste in (1, HASTE))
    bias = measure_between(
        own, other, Orders(SECOND_ORDER, CRACK_ORDER), Estimate(n, correction * one, 1e-4 * one)
    )
    assert bias.size == pytest.approx(found, rel=1e-3)


def test_a_fit_that_is_wild_where_few_walks_get_is_allowed_for():
    plate = hw.Problem(hw.Hypercube(2), boundary={"ymax": "sin(pi*x)", "*": 0})
    request = Request(equation_of(plate), hw.HeatFlow("ymax"), np.inf, None, "raise", Fineness())
    place = Workplace(Pool(1, None), np.random.SeedSequence(0), Progress(False))
    run = Run(request, Settings(), None, place)
    run.sample([np.array([1000])] * len(run.terms), 1000)
    before = run.budget().parts["rare"]
    # This polynomial is zero on the face, and spans far more than the data.
    run.controls = {0: Control(np.ones(2), 1.0, 1, np.c_[[0.0, 0.0, 100.0]])}
    run.probes.own = Moments(1, 1)
    run.probes.own.add(np.zeros(1000, int), np.zeros((1, 1000)), np.ones(1000, int))
    assert before / 2 < run.budget().parts["rare"] < 4 * before


def test_a_steady_fit_is_compared_with_the_data_where_no_walk_got():
    """The fit is good by the probe, and far down the channel misses by the whole range of 2."""
    channel = hw.Problem(hw.Box([0, 0], [20, 1]), boundary="sin(2*x)")
    u = hw.solve(channel, [0.5, 0.5], np.inf, n=4000, rng=0)
    assert u.errors["rare"] == pytest.approx(3 / 1.96 * 2 / 4000, rel=0.05)


@pytest.mark.slow
def test_the_error_bar_holds_by_the_rim_of_a_fixed_face():
    """u = Im √z. The first grid leaves a bias of over one error, which falls only as 1/√lag."""
    half = hw.Box([-1, 0], [1, 1]).tag("free", "(y < 1e-9) & (x < 0)")
    problem = hw.Problem(half, boundary={"free": hw.Insulated(), "*": "sqrt(abs(r - x)/2)"})
    runs = [hw.solve(problem, [-0.05, 0], np.inf, atol=0.005, rng=seed) for seed in range(40)]
    assert rms([(u.mean - np.sqrt(0.05)) / u.stderr for u in runs]) < 1.45


def test_sites_that_are_drawn_by_their_roughness_keep_their_sum():
    x = np.linspace(0, 1, 101)[:, None]
    sites = Sites(x, 1 + x[:, 0], np.zeros(101, int), np.ones(101))
    drawn, weight = sites.draw(50_000, lambda x: 0.01 + (x[:, 0] > 0.9), np.random.default_rng(0))
    assert np.mean(x[drawn] > 0.9) > 0.5
    assert score(weight * x[drawn, 0] ** 2, np.sum(sites.weight * x[:, 0] ** 2)) < 4


def test_noise_alone_is_hardly_taken_for_a_bias():
    n, one, rng = np.full(4000, 1000), np.ones((1, 4000)), np.random.default_rng(0)
    own, other = (Estimate(n, rng.standard_normal(one.shape), one) for _ in range(2))
    assert 1 < rms(np.hypot(1, measure_bias(own, other, FIRST_ORDER).size)) < 1.1


def test_what_all_walks_missed_gets_the_rule_of_three():
    bar = hw.Problem(hw.Hypercube(1), boundary="5*x")
    with pytest.warns(RuntimeWarning, match="spread is unknown"):
        u = hw.solve(bar, [1e-9], np.inf, n=2000, rng=0, **PLAIN)
    assert u.mean == 0 and u.interval()[1] == pytest.approx(5 * 3 / 2000, rel=0.01)


def test_the_square_of_a_correction_counts(spoil):
    """A surrogate that is 30% too warm needs a correction of 0.3u, and spans 1.3u."""
    spoil(1.3)
    problem, exact = weak_slab(1e-3)
    with pytest.warns(RuntimeWarning, match="its surrogate is poor"):
        u = hw.solve(problem, [0], np.inf, n=400, rule=hw.ShellRule(lag=0.3), rng=0)
    assert u.stderr == pytest.approx(0.3**2 / 1.3 * exact, rel=0.2)
