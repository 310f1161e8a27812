"""Portfolios' prices, against calculations that share no code with the package."""

import numpy as np
import pytest
from scipy import optimize
from scipy.special import expit, logsumexp

import lrrbayes as lb
from lrrbayes.economies.affine.record import from_record, to_record
from lrrbayes.economies.catalogue import economy_of

SHIPPED = ["bansal-yaron", "bansal-kiku-yaron", "valuation-risk", "valuation-risk-original"]
VALUE = {"mu_d_v": 0.0009, "phi_v": 4.1, "pi_v": 1.7, "phi_d_v": 5.2, "corr_v": -0.4}


def euler_solution(p, omega):
    """The claim's mean ratio and its loadings on (x, v, a), by solving the Euler equations.

    The kernel is Epstein and Zin's, written with the return on wealth, and a conditional
    expectation is that of a lognormal variable whose exposures are found by moving each shock.
    """
    p = {"rho_a": 0.0, "sigma_a": 0.0, "nu": 0.0, "sigma_w": 0.0} | p
    theta = (1 - p["gamma"]) / (1 - 1 / p["psi"])
    eta, e, w, eps, u, own = np.vstack([np.zeros(6), np.eye(6)]).T
    sizes = np.array([1e-3, 1e-5, 1e-2])

    def step(state):
        x, v, a = state
        vol = np.sqrt(p["sigma"] ** 2 + v)
        ahead = [p["rho"] * x + p["phi_e"] * vol * e, p["nu"] * v + p["sigma_w"] * w]
        ahead.append(p["rho_a"] * a + p["sigma_a"] * eps)
        shock = p["corr_v"] * u + np.sqrt(1 - p["corr_v"] ** 2) * own
        gd = p["mu_d_v"] + p["phi_v"] * x + vol * (p["pi_v"] * eta + p["phi_d_v"] * shock)
        return np.array(ahead), p["mu_c"] + x + vol * eta, gd

    def log_return(mean, slopes, state, ahead, growth):
        k = expit(mean)
        gain = np.log1p(np.exp(mean)) + k * slopes @ ahead
        return gain - mean - slopes @ state + growth

    def solve(payoff):
        def gaps(mean, slopes):
            logs = (payoff(mean, slopes, state) for state in np.vstack([0 * sizes, np.diag(sizes)]))
            return np.array([f[0] + np.sum((f[1:] - f[0]) ** 2) / 2 for f in logs])

        def slopes_at(mean):
            def tilt(scaled):
                found = gaps(mean, scaled / sizes)
                return found[1:] - found[0]

            return optimize.root(tilt, np.zeros(3), tol=1e-13).x / sizes

        means = np.arange(3, 9, 0.25)
        signs = np.sign([gaps(mean, slopes_at(mean))[0] for mean in means])
        first = np.flatnonzero(np.diff(signs))[0]
        mean = optimize.brentq(lambda z: gaps(z, slopes_at(z))[0], *means[first : first + 2])
        return mean, slopes_at(mean)

    def kernel_and_wealth(mean, slopes, state):
        ahead, g, _ = step(state)
        rc = log_return(mean, slopes, state, ahead, g)
        patience = np.log(p["delta"]) + state[2] - omega * ahead[2]
        return theta * (patience - g / p["psi"]) + (theta - 1) * rc, rc

    wealth = solve(lambda *given: sum(kernel_and_wealth(*given)))

    def payoff(mean, slopes, state):
        ahead, _, gd = step(state)
        return kernel_and_wealth(*wealth, state)[0] + log_return(mean, slopes, state, ahead, gd)

    return solve(payoff)


@pytest.mark.slow
@pytest.mark.parametrize("economy", SHIPPED)
def test_a_claim_solves_the_euler_equation(economy):
    solved = lb.solve(economy=economy, assets=["other", "v"], **VALUE)
    omega = solved.params["delta"] * (economy == "valuation-risk")
    mean, slopes = euler_solution(solved.params, omega)
    assert solved.assets["v"]["zm_bar"] == pytest.approx(mean, abs=1e-7)
    for state, slope in zip("xva", slopes, strict=True):
        if state in solved.loadings:
            assert solved.loadings[state]["v_zm"] == pytest.approx(slope, rel=1e-6)


@pytest.mark.parametrize(("phi_e", "error"), [(0.044, 0.03), (0.0044, 5e-4), (0, 1e-9)])
def test_a_claim_is_near_the_sum_of_its_strips(phi_e, error):
    """With `psi = 1` and constant volatility the kernel is exact, and so is each strip's price.

    The log-linear error falls with the variance of the price ratio.
    """
    solved = lb.solve(assets="v", psi=1, sigma_w=0, phi_e=phi_e, **VALUE)
    p = solved.params
    gamma, rho, variance = p["gamma"], p["rho"], p["sigma"] ** 2
    news = (1 - gamma) * p["delta"] * p["phi_e"] / (1 - p["delta"] * rho)
    drift = np.log(p["delta"]) - p["mu_c"] - ((1 - gamma) ** 2 + news**2) * variance / 2
    slopes = (p["phi_v"] - 1) * (1 - rho ** np.arange(20_001)) / (1 - rho)
    risk = (p["pi_v"] - gamma) ** 2 + p["phi_d_v"] ** 2 + (news + slopes[:-1] * p["phi_e"]) ** 2
    levels = np.cumsum(drift + p["mu_d_v"] + risk * variance / 2)
    nodes, weights = np.polynomial.hermite_e.hermegauss(15)
    x = nodes * p["phi_e"] * p["sigma"] / np.sqrt(1 - rho**2)
    exact = logsumexp(levels + np.outer(x, slopes[1:]), axis=1) @ weights / weights.sum()
    assert solved.assets["v"]["zm_bar"] == pytest.approx(exact, abs=error)


@pytest.mark.parametrize("economy", SHIPPED)
def test_a_claim_with_the_markets_loadings_has_its_prices(economy):
    solved = lb.solve(economy=economy, assets="twin")
    market = {"zm_bar": solved.zm_bar, "kappa0": solved.kappa0_m, "kappa1": solved.kappa1_m}
    assert solved.assets["twin"] == pytest.approx(market, rel=1e-12)
    moments = solved.moments("quarterly", dividends="trailing")
    twin = moments.loc[["twin_gd", "twin-rf", "twin_zm"]]
    np.testing.assert_allclose(twin, moments.loc[["gd", "rm-rf", "zm"]], rtol=1e-10)
    settings = {"economy": economy, "frequency": "quarterly", "dividends": "trailing"}
    table = lb.simulate(40, {"corr_twin": 1}, assets="twin", **settings).frame
    np.testing.assert_allclose(table[["twin", "twin_gd", "twin_zm"]], table[["rm", "gd", "zm"]])


def test_portfolios_leave_the_market_as_it_was():
    alone = lb.simulate(50, seed=3).frame
    both = lb.simulate(50, VALUE, assets=["v", "w"], seed=3).frame
    assert both[list(alone)].equals(alone)
    assert economy_of("valuation-risk", ["v", "w"]).only(()) == economy_of("valuation-risk")


def test_a_long_table_has_the_exact_moments_and_the_correlation():
    values = VALUE | {"sigma_w": 0}
    table = lb.simulate(20_000, values, assets="v", frequency="annual").frame
    table["v-rf"] = table["v"] - table["rf"]
    exact = lb.solve(values, assets="v").moments("annual").loc[["v_gd", "v-rf", "v_zm"]]
    np.testing.assert_allclose(table[exact.index].std(), exact["sd"], rtol=0.03)
    assert ((table[exact.index].mean() - exact["mean"]).abs() < 0.05 * exact["sd"]).all()
    white = lb.simulate(20_000, values | {"phi_e": 0, "pi_v": 0}, assets="v").frame
    assert white["gd"].corr(white["v_gd"]) == pytest.approx(-0.4, abs=0.02)


def cycles(p, s, e):
    """A claim like the market's, one with a state of its own, and `x_gd`, which is a state."""
    return {
        "g": p.mu_c + s.x_gd + p.sigma * e.eta,
        "x_gd": p.rho * s.x_gd + p.phi_e * p.sigma * e.e,
        "gd": p.mu_d + p.phi * s.x_gd + p.phi_d * p.sigma * e.u,
        "v_gd": p.mu_d + p.phi_v * s.x_gd + p.phi_d * p.sigma * e.own,
        "cyclical_gd": p.mu_d + p.phi * s.x_gd + s.y + p.phi_d * p.sigma * e.u,
        "y": 0.5 * s.y + p.sigma_y * e.zeta,
    }


def test_an_own_economy_prices_its_equations():
    standard = ["mu_c", "mu_d", "rho", "phi_e", "sigma", "phi", "phi_d"]
    shipped = lb.solve(assets="v", sigma_w=0, phi_v=5)
    values = {k: shipped.params[k] for k in [*standard, "phi_v", "delta", "gamma", "psi"]}
    parameters = [*standard, "phi_v", lb.Parameter("sigma_y", 0)]
    economy = lb.Economy(cycles, parameters, values | {"sigma_y": 0.004})
    solved = lb.solve(economy=economy)
    assert list(solved.assets) == ["v", "cyclical"]
    assert not solved.warnings
    assert solved.assets["v"] == pytest.approx(shipped.assets["v"])
    kappa1 = solved.assets["cyclical"]["kappa1"]
    assert solved.loadings["y"]["cyclical_zm"] == pytest.approx(1 / (1 - 0.5 * kappa1))
    assert "sigma_y" not in lb.solve(economy=economy, assets="v").params
    assert from_record(to_record(economy)) == economy
    with pytest.raises(lb.SettingsError, match="unknown asset 'value'"):
        lb.solve(economy=economy, assets="value")


@pytest.mark.parametrize("function", [lb.solve, lambda p, **x: lb.simulate(10, p, **x)])
def test_a_claim_without_a_finite_price_is_named(function):
    with pytest.raises(lb.NoSolutionError, match="no finite price exists for fast, whose"):
        function({"mu_d_fast": 0.01}, assets=["slow", "fast"])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"assets": [f"a{i}" for i in range(100_000)]}, "up to 25"),
        ({"assets": ["a", "a"]}, "'a' twice"),
        ({"assets": "rm"}, "always priced"),
        ({"assets": "a_gd"}, "name the asset by its return's column"),
        ({"assets": "d"}, "phi_d, and that name is taken"),
        ({"assets": [1]}, "must be text"),
        ({"assets": 1}, "list of names"),
        ({"assets": "a", "corr_a": 1.5}, "between -1 and 1"),
        ({"assets": "a", "phi_b": 1}, "unknown parameter 'phi_b'"),
        ({"phi_d_value": 3}, "list 'value' in assets"),
    ],
)
def test_mistakes(given, message):
    with pytest.raises(lb.SettingsError, match=message):
        lb.solve(**given)


def test_the_global_solution_refuses_portfolios():
    with pytest.raises(lb.SettingsError, match="prices the market alone"):
        lb.simulate(10, assets="a", solution="global")
