import numpy as np
import pytest
from scipy import integrate, optimize, stats

import lrrbayes as lb
from lrrbayes.economies.disasters import DoublePowerLaw, find_disasters, fit_power_law
from lrrbayes.estimators.disasters.likelihood import kink_range

ALPHA, THETA, DELTA, Z0 = 3.956, 11.395, 1.365, 1 / (1 - 0.145)
PAPER = DoublePowerLaw(ALPHA, THETA, 1 - 1 / DELTA)
LAWS = [PAPER, DoublePowerLaw(1.5, 6, 0.3, 0.1, cap=0.8), DoublePowerLaw(9, 2, 0.4, 0.2)]


def expect(law, function, upper=None):
    upper = law.cap if upper is None else upper
    cuts = [law.threshold, min(law.kink, upper), upper]
    pieces = (cuts[:2], cuts[1:])
    return sum(integrate.quad(lambda b: function(b) * law.pdf(b), *ends)[0] for ends in pieces)


def test_the_appendix_formulas_hold_with_corrected_exponents():
    a = 1 / (
        DELTA ** (THETA - ALPHA) * (Z0**-THETA - DELTA**-THETA) / THETA + DELTA**-ALPHA / ALPHA
    )
    b = a * DELTA ** (THETA - ALPHA)
    for z, density in [(1.2, b * 1.2 ** -(THETA + 1)), (2.5, a * 2.5 ** -(ALPHA + 1))]:
        assert PAPER.pdf(1 - 1 / z) == pytest.approx(density * z**2)
    assert 1 / (1 - PAPER.quantile(0.3)) == pytest.approx(
        (Z0**-THETA - THETA / b * 0.3) ** (-1 / THETA)
    )
    mean = 1 + a * DELTA ** -(ALPHA + 1) * (1 / (THETA + 1) - 1 / (ALPHA + 1))
    assert PAPER.mean() == pytest.approx(mean - b / (THETA + 1) * Z0 ** -(THETA + 1))
    assert (PAPER.mean(), PAPER.std()) == pytest.approx((0.275, 0.134), abs=1e-3)


@pytest.mark.parametrize("law", LAWS)
def test_closed_forms_match_integration_and_sampling(law):
    assert expect(law, lambda b: 1) == pytest.approx(1)
    assert law.mean() == pytest.approx(expect(law, lambda b: b))
    assert law.moment(2.5) == pytest.approx(expect(law, lambda b: (1 - b) ** -2.5))
    for size in (0.25, 0.6):
        assert law.cdf(size) == pytest.approx(expect(law, lambda b: 1, size))
        assert law.quantile(law.cdf(size)) == pytest.approx(size)
    assert law.quantile([0, 1]) == pytest.approx([law.threshold, law.cap])
    assert law.cdf([0, 1]) == pytest.approx([0, 1])
    assert law.pdf([0.01, 1.0, 2.0]).tolist() == [0, 0, 0]
    assert np.isnan(law.quantile([-0.1, 1.1])).all()
    assert stats.kstest(law.sample(5000, 1), law.cdf).pvalue > 0.01


def test_moments_are_infinite_from_the_tail_exponent_unless_capped():
    assert np.isfinite(PAPER.moment(np.array([3.95, ALPHA, 6]))).tolist() == [True, False, False]
    assert np.isfinite(LAWS[1].moment(np.array([1.5, 6, 20]))).all()


@pytest.mark.parametrize("law", LAWS)
def test_a_large_sample_recovers_the_law(law):
    fit = fit_power_law(law.sample(20_000, 2), law.threshold, law.cap)
    truth = [law.tail_exponent, law.body_exponent, law.kink]
    assert (abs(fit.params - truth) < 3 * fit.std_errors).all()


def test_standard_errors_match_the_spread_of_estimates():
    rng = np.random.default_rng(3)
    fits = [fit_power_law(PAPER.sample(2000, rng)) for _ in range(60)]
    ratio = np.std([f.params for f in fits], axis=0) / np.mean([f.std_errors for f in fits], axis=0)
    assert ratio == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("seed", range(3))
def test_no_global_search_finds_a_higher_likelihood(seed):
    sizes = PAPER.sample(67, seed)
    bounds = [(0.05, 40), (0.05, 200), kink_range(sizes, 0.145, 1)]
    other = optimize.differential_evolution(
        lambda x: -DoublePowerLaw(*x[:, :, None]).logpdf(sizes).sum(axis=1),
        bounds,
        rng=0,
        tol=1e-7,
        vectorized=True,
        updating="deferred",
        polish=False,
    )
    assert fit_power_law(sizes).log_likelihood > -other.fun - 1e-6


def test_maddison_2013_gives_the_papers_disasters(publisher_file):
    found = find_disasters(
        publisher_file("mpd_2013-01.xlsx"), countries="paper", years=(1900, 2010)
    )
    assert abs(len(found.sizes) - 67) <= 1
    assert found.sizes.mean() == pytest.approx(0.2727, abs=0.002)
    assert (found.sizes.min(), found.sizes.max()) == pytest.approx((0.1452, 0.6614), abs=1e-4)
    for threshold, probability in {0.095: 0.0069, 0.145: 0.0044, 0.195: 0.0028}.items():
        assert found.at(threshold).probability(4) == pytest.approx(probability, rel=0.04)
    law = fit_power_law(found.sizes).law
    assert abs(law.tail_exponent - ALPHA) < 0.427
    assert abs(law.body_exponent - THETA) < 1.620
    assert abs(1 / (1 - law.kink) - DELTA) < 0.025


@pytest.mark.parametrize(
    ("sizes", "message"),
    [
        ([0.2, 0.3], "needs 15"),
        ([0.2] * 30, "one size"),
        (np.linspace(15, 60, 30), "decimals"),
        ([np.nan, *np.linspace(0.2, 0.6, 30)], "decimals"),
    ],
)
def test_unusable_sizes_are_refused(sizes, message):
    with pytest.raises(lb.DataError, match=message):
        fit_power_law(sizes)


@pytest.mark.parametrize("arguments", [(-1, 5, 0.3), (4, 11, 1.365), (4, 11, 0.1)])
def test_an_impossible_law_is_refused(arguments):
    with pytest.raises(lb.SettingsError):
        DoublePowerLaw(*arguments)
