import numpy as np
import pandas as pd
import pytest

import lrrbayes as lb


@pytest.mark.parametrize(("frequency", "months"), [("quarterly", 3), ("annual", 12)])
@pytest.mark.parametrize(("pd_basis", "dividends"), [("period", "flow"), ("annual", "trailing")])
def test_aggregation_is_that_of_the_monthly_levels(frequency, months, pd_basis, dividends):
    fine = lb.simulate(40 * months, seed=2, pd_basis="period").frame.reset_index(drop=True)
    table = lb.simulate(40, seed=2, frequency=frequency, pd_basis=pd_basis, dividends=dividends)
    window, ends = 12 if pd_basis == "annual" else months, slice(months - 1, None, months)
    c, d = np.exp(fine["g"].cumsum()), np.exp(fine["gd"].cumsum())
    expected = {
        "g": np.log(c.rolling(months).sum()[ends]).diff(),
        "gd": np.log(d.rolling(window).sum()[ends]).diff(),
        "rm": fine["rm"].rolling(months).sum()[ends],
        "rf": fine["rf"].rolling(months).sum()[ends],
        "zm": np.log(np.exp(fine["zm"]) * d / d.rolling(window).sum())[ends],
    }
    np.testing.assert_allclose(table.frame[5:], pd.DataFrame(expected)[5:], atol=1e-12)


def test_the_rate_is_known_a_period_ahead():
    frame = lb.simulate(200, {"nu": 0, "sigma_w": 0}, pd_basis="period").frame
    assert frame["rf"].corr(frame["zm"].shift()) == pytest.approx(1)
    assert frame["rf"].corr(frame["zm"]) < 0.999


def test_the_seed_decides():
    first, again, other = (lb.simulate(50, seed=seed).frame for seed in (3, 3, 4))
    assert first.equals(again)
    assert not first.equals(other)


def test_a_binding_floor_is_reported():
    assert not lb.simulate(5000).warnings
    assert "floored" in lb.simulate(5000, {"sigma_w": 1e-5}).warnings[-1]


def test_grammig_kuechlin_table_6():
    macro = {"mu_c": 0.0017, "mu_d": 0.0019, "rho": 0.991, "phi_e": 0.0643, "sigma": 0.0024}
    rest = {"phi": 5.14, "phi_d": 3.06, "delta": 0.99998, "gamma": 11.8, "psi": 0.29}
    moments = lb.solve(**macro, **rest, nu=0, sigma_w=0).moments("quarterly", pd_basis="period")
    np.testing.assert_allclose(moments["sd"][["g", "gd", "rf"]], [0.0049, 0.0208, 0.012], rtol=0.04)
    # The printed estimates are rounded, and the price is very sensitive to rho.
    assert moments["mean"]["zm"] == pytest.approx(3.6305, rel=0.03)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"n": 10**9}, "20,000,000"),
        ({"n": 10, "seed": -1}, "seed"),
        ({"n": 10, "decision_frequency": "annual"}, "cannot produce monthly"),
    ],
)
def test_bad_requests(arguments, words):
    with pytest.raises(lb.SettingsError, match=words):
        lb.simulate(**arguments)
