"""One step: its law, and the mean value formula behind it."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

from heatwalk.engine import law
from heatwalk.stats.polynomials import basis_size, heat_polynomials
from tests.helpers import score

ROUND = 10_001  # steps that share their tables, as in a round of the engine
N = 20 * ROUND


def draw(d, seed=0):
    """Return R, and the jump in a heat ball of size α = 1."""
    bits = np.random.SFC64(seed)
    rounds = [law.scale(law.heat_ball(bits, d, ROUND), np.float32(1), 1) for _ in range(N // ROUND)]
    jump, r = (np.concatenate(each, axis=-1) for each in zip(*rounds, strict=True))
    return r, jump.astype(float)


def psi(d, s):
    return np.sqrt(s * np.log(s ** (-d / 2)))


def paper_cdf(d):
    s = np.exp(-np.linspace(60, 0, 400_001))
    density = psi(d, s) ** d / (s * math.gamma(d / 2))
    cdf = integrate.cumulative_trapezoid(density, s, initial=0)
    return lambda r: np.interp(r, s, cdf)


def printed_sampler(d, rng):
    uniforms = rng.random((N, d // 2 + 1)).prod(axis=1)
    return uniforms ** (2 / d) * np.exp(-(1 - 2 / d * (d // 2)) * rng.standard_normal(N) ** 2)


@pytest.mark.parametrize("d", [1, 2, 3, 4, 7, 10])
def test_duration_has_the_papers_law(d):
    r = draw(d)[0]
    assert stats.kstest(r, paper_cdf(d)).pvalue > 1e-5
    assert stats.ks_2samp(r, printed_sampler(d, np.random.default_rng(1))).pvalue > 1e-5
    assert score(r.astype(float), (d / (d + 2)) ** ((d + 2) / 2)) < 4
    # The control: the same tests reject the law of the next dimension.
    assert stats.kstest(r, paper_cdf(d + 1)).pvalue < 1e-9
    assert stats.ks_2samp(r, printed_sampler(d + 1, np.random.default_rng(1))).pvalue < 1e-9


@pytest.mark.parametrize("d", [1, 2, 3, 6, 7])
def test_jump_is_uniform_on_the_heat_sphere(d):
    r, jump = draw(d)
    length = np.linalg.norm(jump, axis=0)
    np.testing.assert_allclose(
        length, 2 * psi(d, r.astype(float).clip(max=1)), atol=2e-3, rtol=1e-5
    )
    assert length.max() <= math.sqrt(2 * d / math.e) * (1 + 1e-6)
    # Given the step, its bearing has the law of √2·Z.
    for row in law.bearing(np.random.default_rng(0), jump, r):
        assert stats.kstest(row / math.sqrt(2), "norm").pvalue > 1e-5
    if d > 1:
        direction = jump / length
        assert score(direction**4, 3 / (d * (d + 2))) < 4
        assert score(direction[0] * direction[-1], 0) < 4
        assert score((direction[-1] ** 2 - 1 / d) * r, 0) < 4


@pytest.mark.parametrize("d", [1, 2, 3, 4, 5])
def test_the_tuned_sampler_has_the_law_of_the_plain_one(d):
    distance, diffusivity = 0.3, 2.0
    plain = law.plain_step(np.random.default_rng(0), d, np.full(N, distance), diffusivity)
    alpha = np.float32(law.size_per_area(d) * distance**2 / diffusivity)
    tuned = law.scale(law.heat_ball(np.random.SFC64(0), d, N), alpha, diffusivity)

    def traits(jump, duration):
        return jump[0], jump[-1], duration, np.abs(jump).max(axis=0) * duration

    for ours, theirs in zip(traits(*tuned), traits(*plain), strict=True):
        assert stats.ks_2samp(ours, theirs).pvalue > 1e-5
    assert 0.999 * distance < np.linalg.norm(plain[0], axis=0).max() <= distance


@pytest.mark.parametrize("d", [1, 2, 5])
def test_walkers_that_share_a_table_are_all_but_independent(d):
    """The means of whole rounds must scatter as those of independent steps do."""
    bits, n, rounds = np.random.SFC64(0), 30_000, 150
    scores = []
    for _ in range(rounds):
        jump, duration = law.scale(law.heat_ball(bits, d, n), np.float32(1), 1)
        martingales = np.array([jump[-1], jump[0] ** 2 - 2 * duration, jump[0] ** 3], float)
        scores.append(martingales.mean(axis=1) / martingales.std(axis=1) * math.sqrt(n))
    np.testing.assert_allclose(np.sqrt(np.mean(np.square(scores), axis=0)), 1, atol=0.25)


def test_extreme_bits_give_no_nan():
    class Stuck:
        def __init__(self, word):
            self.random_raw = lambda n: np.full(n, word, np.uint64)

    for word in (0, 2**64 - 1, 0x8000000080000000, 0x7FFFFFFF7FFFFFFF):
        for d in (1, 2, 3):
            for step in (
                *(law.heat_ball(Stuck(word), d, n) for n in (5, 5000)),
                law.sphere(Stuck(word), d, 5, 1),
            ):
                assert all(np.isfinite(a).all() for a in law.scale(step, np.float32(1e30), 1))
        assert all(np.isfinite(a).all() for a in law.heat_ball(Stuck(word), 4, 5))


def test_supply_never_repeats_a_step():
    bits = np.random.SFC64(0)
    supply = law.Supply(lambda n: law.heat_ball(bits, 3, n))
    steps = np.concatenate([supply.take(n).heading[0] for n in (30, 30, 29, 20, 7, 7, 7, 1, 200)])
    assert len(np.unique(steps)) == len(steps) == 331


def test_mean_value_formula_by_quadrature():
    """Theorem 2.6 in the plane holds for a temperature, and fails for another function."""
    angle = np.linspace(0, 2 * np.pi, 64, endpoint=False)

    def average(h, t=0.7, x=0.2, y=-0.1, alpha=0.3):
        def ring(s):
            radius = 2 * math.sqrt(alpha) * psi(2, s)
            values = h(t - alpha * s, x + radius * np.cos(angle), y + radius * np.sin(angle))
            return 2 * np.pi * values.mean() * psi(2, s) ** 2 / s

        return integrate.quad(ring, 0, 1)[0] / (2 * np.pi) - h(t, x, y)

    assert abs(average(lambda t, x, y: np.exp(-5 * t) * np.sin(x + 1) * np.cos(2 * y))) < 1e-8
    assert abs(average(lambda t, x, y: np.exp(-4 * t) * np.sin(x + 1) * np.cos(2 * y))) > 1e-3
    # The engine's step samples that very average.
    r, jump = draw(2)
    values = np.exp(5 * 0.1 * r) * np.cos(0.1**0.5 * jump[0]) * np.cos(2 * 0.1**0.5 * jump[1])
    assert score(values, 1) < 4


@pytest.mark.parametrize(("d", "degree"), [(1, 6), (2, 5), (3, 4), (5, 3)])
def test_heat_polynomials_are_independent_martingales(d, degree):
    r, jump = draw(d, seed=5)
    start = np.linspace(0.1, 0.4, d)[:, None]
    basis = heat_polynomials(start + 0.3 * jump, 0.09 * r.astype(float), degree)
    assert np.linalg.matrix_rank(basis[:, :2000]) == basis_size(d, degree)
    assert score(basis[1:], heat_polynomials(start, np.zeros(1), degree)[1:, 0]) < 4.5
