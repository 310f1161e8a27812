"""The global solution against published figures, closed forms and brute force."""

import json

import numpy as np
import pytest
from scipy.special import expit, logit
from scipy.stats import norm

import lrrbayes as lb
from lrrbayes.cli import main
from lrrbayes.economies.projection import sizing

CONSTANT = {"nu": 0, "sigma_w": 0}
# The log-linear solution exists here, and utility does not.
SPURIOUS = {**CONSTANT, "psi": 0.5, "rho": 0.995, "delta": 0.99, "phi": 2.0}


@pytest.mark.parametrize(("rho", "published"), [(0.95, 1314.61), (0.99, 529.39)])
def test_pohl_schmedders_and_wilms_wealth_ratios(rho, published):
    solved = lb.solve_global(**CONSTANT, delta=0.9989, rho=rho)
    assert solved.mean_wc == pytest.approx(published, abs=0.005)
    assert list(solved.degrees) == ["x"]


@pytest.mark.parametrize(
    ("economy", "published", "gaps"),
    [
        ("bansal-yaron", [3.0105, 0.1969, 5.88], [0.0274, -0.0023, -0.09]),
        ("bansal-kiku-yaron", [3.0414, 0.2931, 8.28], [0.1956, -0.0529, -0.98]),
    ],
)
def test_pohl_schmedders_and_wilms_moments(economy, published, gaps):
    def moments(solution):
        f = lb.simulate(60_000, economy=economy, frequency="annual", solution=solution).frame
        return np.array([f.zm.mean(), f.zm.std(), 100 * np.mean(np.exp(f.rm) - np.exp(f.rf))])

    linear, exact = moments("log-linear"), moments("global")
    assert np.all(np.abs(linear - published) < [0.04, 0.02, 0.4])
    assert exact - linear == pytest.approx(gaps, rel=0.12)
    assert max(lb.solve_global(economy=economy).euler_errors.values()) < 1e-6


def test_borovicka_and_stachurski_test_value():
    solved = lb.solve_global(**CONSTANT, gamma=7.5, phi_e=0.00034 / 0.0078)
    assert solved.existence == pytest.approx(0.9981498252, abs=1e-10)


def test_the_test_value_with_stochastic_volatility():
    p = lb.solve().params
    risk, shocks = 1 - p["gamma"], 1 + (p["phi_e"] / (1 - p["rho"])) ** 2
    of_variance = risk * shocks / 2 * p["sigma_w"] / (1 - p["nu"])
    growth = p["mu_c"] + risk * (shocks * p["sigma"] ** 2 + of_variance**2) / 2
    assert lb.solve_global().existence == pytest.approx(p["delta"] * np.exp(growth / 3), rel=1e-12)


def dividend_strips(start, persistence, shocks, payoff, exposure, states):
    """The log sum of strips when the log kernel plus dividend growth is affine and normal."""
    level, slopes, total = 0.0, np.zeros(len(payoff)), 0.0
    while (strip := np.exp(level + states @ slopes)).max() > 1e-13:
        total = total + strip
        level += start + np.sum((exposure + slopes @ shocks) ** 2) / 2
        slopes = payoff + slopes @ persistence
    return np.log(total - 1)


def test_the_closed_form_at_unit_elasticity():
    solved, x = lb.solve_global(**CONSTANT, psi=1), np.array([-0.004, 0, 0.004])
    p = solved.params
    delta, gamma, sigma = p["delta"], p["gamma"], p["sigma"]
    news = (1 - gamma) * delta / (1 - delta * p["rho"]) * p["phi_e"] * sigma
    start = np.log(delta) - p["mu_c"] - (((1 - gamma) * sigma) ** 2 + news**2) / 2
    exposure = np.array([-gamma * sigma, news, p["phi_d"] * sigma])
    law = np.array([[p["rho"]]]), np.array([[0, p["phi_e"] * sigma, 0]])
    zm = dividend_strips(start + p["mu_d"], *law, np.array([p["phi"] - 1]), exposure, x[:, None])
    found = solved.at(x=x)
    assert solved.mean_wc == pytest.approx(delta / (1 - delta), rel=1e-11)
    assert found.rf.to_numpy() == pytest.approx(
        x - start - exposure[:2] @ exposure[:2] / 2, abs=1e-12
    )
    assert found.zm.to_numpy() == pytest.approx(zm, abs=1e-6)


@pytest.mark.parametrize("name", ["psi", "gamma"])
def test_valuation_risk_is_smooth_through_one(name):
    calm = {"rho": 0.97, "mu_d": 0.0, "psi": 1.5}
    below, at, above = (
        lb.solve_global(calm | {name: 1 + step}, economy="valuation-risk")
        for step in (-1e-7, 0, 1e-7)
    )
    for mean in ("z_bar", "zm_bar", "mean_rf"):
        values = [getattr(one, mean) for one in (below, at, above)]
        assert values == pytest.approx([values[1]] * 3, rel=1e-5)
    if name == "psi":
        variance = 0.0169**2 / (1 - 0.9563**2)
        assert at.mean_wc == pytest.approx(np.exp(logit(0.9989) + variance / 2), rel=1e-9)


def test_three_entangled_states_under_power_utility():
    def laws(p, s, e):
        return {
            "g": p.mu_c + s.x + 0.008 * e.one,
            "gd": 2 * s.x + 0.5 * s.y + 0.02 * e.one + 0.03 * e.two,
            "x": 0.95 * s.x + 0.1 * s.y + 0.0003 * e.one + 0.0004 * e.three,
            "y": 0.8 * s.y + 0.001 * e.two,
            "a": 0.9 * s.a + 0.001 * e.three + 0.0005 * e.one,
            "still": 0.5 * s.still + p.sigma_w * e.four,
        }

    economy = lb.Economy(laws, ["mu_c", "sigma_w"], valuation="a", valuation_form="original")
    given = {"mu_c": 0.002, "delta": 0.99, "gamma": 3, "psi": 1 / 3}
    solved = lb.solve_global(given, economy=economy, sigma_w=0)
    states = np.array([[0.0, 0, 0], [0.004, -0.003, 0.005], [-0.005, 0.002, 0.001]])
    persistence = np.array([[0.95, 0.1, 0], [0, 0.8, 0], [0, 0, 0.9]])
    shocks = np.array([[0.0003, 0, 0.0004], [0, 0.001, 0], [0.0005, 0, 0.001]])
    payoff, exposure = np.array([2 - 3, 0.5, 1]), np.array([0.02 - 3 * 0.008, 0.03, 0])
    zm = dividend_strips(np.log(0.99) - 0.006, persistence, shocks, payoff, exposure, states)
    assert solved.at(**dict(zip("xya", states.T, strict=True))).zm.to_numpy() == pytest.approx(
        zm, abs=1e-6
    )
    with pytest.raises(lb.SettingsError, match=r"up to 3 moving states.* 4"):
        lb.solve_global(given, economy=economy, sigma_w=0.01)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("height", [0, 0.05, 2])
def test_euler_equations_by_brute_force_at_a_floor(sign, height):
    """De Groot, Richter and Throckmorton's kernel in levels; volatility rises on bad news."""

    def laws(p, s, e):
        vol = np.sqrt(p.sigma**2 + sign * s.v)
        return {
            "g": 0.0015 + vol * e.eta - 0.002 * e.w,
            "gd": 3 * vol * e.eta - 0.01 * e.w,
            "v": 0.99 * s.v + sign * 8e-6 * e.w,
            "a": 0.98 * s.a + 0.03 * e.eps + 0.01 * e.w,
        }

    delta, gamma, psi, floor = 0.997, 8, 1.5, 0.007**2
    economy = lb.Economy(laws, ["sigma"], valuation="a")
    solved = lb.solve_global(economy=economy, sigma=0.007, delta=delta, gamma=gamma, psi=psi)
    variance, a, theta = height * floor, 0.1, (1 - gamma) / (1 - 1 / psi)
    w, eps = (x.ravel() for x in np.meshgrid(np.linspace(-7, 7, 1401), np.linspace(-7, 7, 21)))
    weights = norm.pdf(w) * norm.pdf(eps) / (norm.pdf(w) @ norm.pdf(eps))
    next_v, next_a = (
        np.maximum(0.99 * (variance - floor) + 8e-6 * w, -floor),
        0.98 * a + 0.03 * eps + 0.01 * w,
    )
    now, then = (
        solved.at(v=sign * (variance - floor), a=a).iloc[0],
        solved.at(v=sign * next_v, a=next_a),
    )
    beta, next_beta, g = expit(logit(delta) + a), expit(logit(delta) + next_a), 0.0015 - 0.002 * w
    on_wealth = np.exp(g - now.z) * (1 + np.exp(then.z))
    kernel = (beta * (1 - next_beta) / (1 - beta) * np.exp(-g / psi)) ** theta * on_wealth ** (
        theta - 1
    )
    on_market = np.exp(-0.01 * w - now.zm) * (1 + np.exp(then.zm))
    for gross, on_eta in ((on_wealth, 1), (on_market, 3), (np.exp(now.rf), 0)):
        price = weights @ (kernel * gross).to_numpy() * np.exp((on_eta - gamma) ** 2 * variance / 2)
        assert price == pytest.approx(1, abs=2e-6)


def test_stationary_means_allow_for_the_floor():
    changes = {"nu": 0.95, "sigma_w": 2e-5, "rho": 0.9}
    solved = lb.solve_global(changes)
    frame = lb.simulate(400_000, changes, solution="global", pd_basis="period").frame
    assert solved.zm_bar == pytest.approx(frame.zm.mean(), abs=1e-3)
    assert solved.mean_rf == pytest.approx(frame.rf.mean(), abs=2e-5)
    assert abs(solved.mean_rf - solved.at().rf[0]) > 6e-5


def test_without_states_the_two_solutions_agree():
    linear, exact = lb.solve(**CONSTANT, phi_e=0), lb.solve_global(**CONSTANT, phi_e=0)
    for name in ("z_bar", "zm_bar", "mean_rf"):
        assert getattr(exact, name) == pytest.approx(getattr(linear, name), rel=1e-9)
    moments = exact.moments(periods=1000)
    assert moments["mean"].to_numpy() == pytest.approx(moments["log-linear mean"].to_numpy())


@pytest.mark.parametrize(
    ("changes", "status", "cause"),
    [
        (SPURIOUS, "no utility", "test value is 1.0"),
        ({"delta": 1.001}, "no utility", "test value is 1.0"),
        ({"gamma": 4, "mu_d": 0.0035}, "no price", "dividends is infinite"),
    ],
)
def test_no_solution_is_named(changes, status, cause):
    solved = lb.solve_global(changes)
    assert solved.status == status and np.isnan(solved.mean_wc) and cause in str(solved)
    for call in (solved.moments, lambda: lb.simulate(10, changes, solution="global")):
        with pytest.raises(lb.NoSolutionError, match=cause):
            call()


def test_the_price_turns_infinite_where_the_strips_stop_shrinking():
    """Under power utility that is at a known mean growth of dividends."""
    p = lb.solve(**CONSTANT).params | {"gamma": 2, "psi": 0.5}
    lasting = (p["phi"] - 2) * p["phi_e"] / (1 - p["rho"])
    edge = (
        2 * p["mu_c"]
        - np.log(p["delta"])
        - p["sigma"] ** 2 * (4 + p["phi_d"] ** 2 + lasting**2) / 2
    )
    statuses = [lb.solve_global(p, mu_d=edge + step).status for step in (-1e-6, 1e-6)]
    assert statuses == ["solved", "no price"]


def test_no_convergence_is_named(monkeypatch):
    monkeypatch.setattr(sizing, "_MOST", 49)
    solved = lb.solve_global(economy="valuation-risk")
    assert solved.status == "not converged" and "Euler errors stay at" in solved.warnings[0]
    with pytest.raises(lb.EstimationError, match="did not converge"):
        lb.simulate(10, economy="valuation-risk", solution="global")


def test_bad_requests():
    solved = lb.solve_global(CONSTANT)
    assert solved.at(x=[0, 1]).zm.isna().tolist() == [False, True]
    for call, text in (
        (lambda: solved.at(v=0), "unknown moving state 'v'"),
        (lambda: solved.at(x="high"), "a number"),
        (lambda: lb.simulate(10, solution="exact"), "unknown solution"),
    ):
        with pytest.raises(lb.SettingsError, match=text):
            call()


def test_the_commands(capsys):
    def run(line, changes):
        status = main([*line.split(), *(f"--set={k}={x}" for k, x in changes.items())])
        return status, *capsys.readouterr()

    found = json.loads(run("solve --global --json", CONSTANT)[1])
    assert found["global"]["mean_wc"] == lb.solve_global(CONSTANT).mean_wc
    assert (
        found["global"]["moments"]["zm"]["mean"]
        > found["global"]["moments"]["zm"]["log-linear mean"]
    )
    status, out, err = run("solve --global --json", SPURIOUS)
    found = json.loads(out)
    assert status == 0 and "utility does not exist" in err and found["z_bar"] > 0
    assert found["global"]["existence"] > 1 and found["global"]["mean_wc"] is None
    status, _, err = run("solve --global", {"delta": 1.001})
    assert status == 1 and "test value" in err and err.count("\n") == 1
    assert run("simulate -n 5 --global", {})[1] == lb.simulate(5, solution="global")._csv()
