"""Dividend strips in the affine economies."""

from itertools import islice

import numpy as np
import pytest

import lrrbayes as lb
from lrrbayes.economies.catalogue import ECONOMIES
from lrrbayes.economies.projection.solver import solve_globally
from lrrbayes.implied import premia

pytestmark = pytest.mark.slow


def test_strips_sum_to_the_global_price_within_the_log_linear_error():
    economy = ECONOMIES["bansal-yaron"]
    equilibrium = economy.solve(economy.values({"sigma_w": 0}))
    system = equilibrium.linear_system(premia.STRIP_SERIES)
    x = np.array([-0.003, 0, 0.003])
    place = equilibrium.states.index("x")
    strips = islice(premia.single_payments(system, 1.0), 4000)
    summed = np.log(sum(np.exp(constant + slopes[0, place] * x) for constant, slopes, _ in strips))
    exact = solve_globally(equilibrium).require_prices().at(x[:, None])[1]
    linear = equilibrium.log_linear
    error = np.abs(linear.market.mean + linear.price_loadings[place] * x - exact).max()
    assert np.abs(summed - exact).max() < error < 0.05


def test_strips_have_their_closed_form_and_a_figure():
    tables = lb.implications(lb.datasets.us_annual(), {"sigma_w": 0}, samples=20)
    p = lb.solve(sigma_w=0)
    rho, sigma, phi_e, gamma, psi = (p.params[k] for k in ("rho", "sigma", "phi_e", "gamma", "psi"))
    on_news = (p.params["phi"] - 1 / psi) * (1 - rho**59) / (1 - rho) * phi_e * sigma
    price_of_news = (gamma - 1 / psi) * p.kappa1 / (1 - p.kappa1 * rho) * phi_e * sigma
    volatility = np.hypot(on_news, p.params["phi_d"] * sigma)
    strips = tables["Dividend strips"].table["median"]
    assert strips["premium, 5y"] == pytest.approx(1200 * on_news * price_of_news)
    assert strips["volatility, 5y"] == pytest.approx(100 * 12**0.5 * volatility)
    figure = tables["The term structures of bonds and of equity"]
    drawn = figure.table.loc[5.0, ("premium of dividend strips", "median")]
    assert drawn == pytest.approx(strips["premium, 5y"])
    assert len(figure.plot()) == 3
