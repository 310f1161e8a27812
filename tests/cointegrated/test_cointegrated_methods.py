"""The two methods as a user meets them: recovery, options, warnings and bad input."""

import pickle
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq

import lrrbayes as lb
from lrrbayes.economies import cointegrated
from lrrbayes.estimators.observable_sdf.observations import SdfSpec, observe

SHARED = {"mu_c": 0.02, "rho": 0.85, "phi_e": 0.4, "sigma": 0.014, "nu": 0.8, "sigma_w": 2.5e-5}
SHARED |= {"delta": 0.975, "gamma": 6.0, "psi": 1.6}
TRUTH = {
    "observable-sdf": SHARED | {"mu_d": 0.015, "phi": 3.5, "phi_d": 4.5},
    "cointegrated": SHARED | {"rho_s": 0.8, "lambda_sx": 3.0, "phi_s": 4.5},
}
# By method and `joint`, what 8000 years leave too imprecise for a recovery to mean anything.
WEAK = {
    ("observable-sdf", True): [],
    ("observable-sdf", False): ["nu", "sigma_w", "delta", "gamma", "psi"],
    ("cointegrated", True): ["nu", "sigma_w", "delta", "gamma", "psi", "lambda_sx"],
    ("cointegrated", False): ["nu", "sigma_w", "lambda_sx"],
}
STUDIES = sorted((Path(__file__).parents[2] / "models").glob("constantinides*.toml"))


def simulated(method, n):
    flag = method == "cointegrated"
    return cointegrated.simulate(n, TRUTH[method], frequency="annual", cointegrated=flag)


@pytest.fixture(scope="module")
def annual():
    return lb.datasets.us_annual(end="2006")


@pytest.mark.slow
@pytest.mark.parametrize("joint", [True, False])
@pytest.mark.parametrize("method", TRUTH)
def test_a_long_sample_recovers_the_identified_parameters(method, joint):
    estimate = lb.estimate(simulated(method, 8000), method, joint=joint, starts=3)
    truth = estimate.params.index.to_series().map(TRUTH[method]).drop(WEAK[method, joint])
    errors = estimate.std_errors[truth.index]
    assert estimate.converged
    assert (errors < 0.35 * truth).all()
    assert ((estimate.params[truth.index] - truth).abs() < 3.5 * errors).all()
    for name in ("mu_c", "sigma", "phi_e"):
        assert estimate.params[name] == pytest.approx(SHARED[name], rel=0.25)
    assert estimate.params["rho"] == pytest.approx(0.85, abs=0.06)
    assert list(estimate.steps.values())[-1].j_pvalue > 0.001


def test_given_the_other_parameters_delta_and_gamma_are_recovered_closely():
    data = simulated("observable-sdf", 8000)
    known = {k: v for k, v in TRUTH["observable-sdf"].items() if k not in ("delta", "gamma")}
    found = lb.estimate(data, "observable-sdf", fixed=known, starts=3).params
    assert found["gamma"] == pytest.approx(6, rel=0.25)
    assert found["delta"] == pytest.approx(0.975, abs=0.01)


def test_the_free_kernel_recovers_the_structural_coefficients():
    data, values = simulated("observable-sdf", 20_000), TRUTH["observable-sdf"]
    true = lb.estimate(data, "observable-sdf", fixed=values).derived["estimate"]
    free = lb.estimate(data, "observable-sdf", kernel="free", fixed={"kappa1": true["kappa1"]})
    names = ["c1", "c2", "c3", "c4"]
    assert ((free.params[names] - true[names]).abs() < 3.5 * free.std_errors[names]).all()
    # Growth's coefficient is precise; those of the two slow states are not, even here.
    assert (free.std_errors[names] < [0.1, 0.4, 40, 1.6]).all()
    assert free.steps["pricing"].j_df == 2


def test_a_spread_that_is_a_multiple_of_the_rate_rescales_its_coefficient(annual):
    ahead = annual.frame["rf"].shift(-1).fillna(0)
    data = replace(annual, frame=annual.frame.assign(bm_10_zm=3 + 10 * ahead, bm_1_zm=3.0))
    rate = lb.estimate(data, "observable-sdf", kernel="free").params
    spread = lb.estimate(data, "observable-sdf", kernel="free", spread="value-growth").params
    np.testing.assert_allclose(spread * [1, 1, 10, 1], rate, rtol=1e-4)


def test_pricing_errors_follow_the_tables_timing(annual):
    estimate = lb.estimate(annual, "observable-sdf", kernel="free")
    c, f = estimate.values, annual.frame
    m = c["c1"] + c["c2"] * f.g + c["c3"] * (f.rf.shift(-1) - f.rf / c["kappa1"])
    m += c["c4"] * (f.zm - f.zm.shift() / c["kappa1"])
    errors = np.expm1(f[["rm", "rf"]].add(m, axis=0)).dropna()
    table = estimate.exhibits()[0].table
    np.testing.assert_allclose(table["error"], errors.mean())
    np.testing.assert_allclose(table["std_error"], errors.sem())


@pytest.mark.slow
@pytest.mark.parametrize("table", ["us_annual", "us_quarterly"])
@pytest.mark.parametrize("method", TRUTH)
def test_defaults_run_on_the_bundled_tables(method, table):
    estimate = lb.estimate(getattr(lb.datasets, table)(), method)
    assert estimate.converged and np.isfinite(estimate.params).all()
    states = estimate.exhibits()[1]
    negative = (states.table["variance"] < 0).sum()
    assert f"negative in {negative} of {len(states.table)} periods" in states.note
    assert any("not identified" in text for text in estimate.warnings)
    assert any("trailing" in text for text in estimate.warnings) == (table == "us_quarterly")


@pytest.mark.parametrize(("method", "df"), [("observable-sdf", 15), ("cointegrated", 13)])
def test_slack_limits_add_no_degree_of_freedom(method, df):
    data = simulated(method, 2000)
    options = {"fixed": TRUTH[method], "bandwidth": 2}
    tests = [lb.estimate(data, method, limits=on, **options) for on in (True, False)]
    assert [test.steps["joint"].j_df for test in tests] == [df, df]
    assert tests[0].steps["joint"].criterion == pytest.approx(tests[1].steps["joint"].criterion)


@pytest.mark.parametrize("centred", [True, False])
def test_a_limit_that_binds_adds_no_degree_of_freedom(centred):
    data, truth = simulated("observable-sdf", 2000), TRUTH["observable-sdf"]
    # The limit is reached where the variance's standard deviation equals its mean.
    edge = truth["sigma"] ** 2 * (1 - truth["nu"] ** 2) ** 0.5
    slack, binding = (
        lb.estimate(
            data, "observable-sdf", fixed=truth | {"sigma_w": share * edge}, centred=centred
        ).steps["joint"]
        for share in (0.9999, 1.0001)
    )
    pulls = [step.moments.loc["limit sigma_w", "implied"] for step in (slack, binding)]
    assert pulls[0] == 0 < pulls[1]
    assert slack.j_df == binding.j_df == 15
    assert binding.j_statistic == pytest.approx(slack.j_statistic, rel=0.01)


def test_a_nearly_singular_inversion_is_reported():
    def determinant(nu):
        s = lb.solve(**TRUTH["observable-sdf"] | {"nu": nu, "delta": 0.95})
        return s.A1_m * s.A2_f - s.A2_m * s.A1_f

    data = simulated("observable-sdf", 100)
    review = lb.make_problem(data, "observable-sdf").review
    near = {"nu": 1.005 * brentq(determinant, 0, 0.95), "delta": 0.95}
    assert any("nearly singular" in text for text in review(TRUTH["observable-sdf"] | near, data))
    [short] = review(TRUTH["observable-sdf"], data)
    assert short.startswith("In 98 years")


def test_resampled_periods_keep_their_own_start_and_end(annual):
    problem = pickle.loads(pickle.dumps(lb.make_problem(annual, "cointegrated", kernel="free")))
    drawn = problem.resample(annual, np.random.default_rng(0))
    original = observe(annual, SdfSpec(cointegrated=True))
    rows = original.index.get_indexer(drawn.index)
    assert len(rows) == len(original) and len(set(rows)) < len(rows)
    np.testing.assert_array_equal(drawn.end - drawn.start, (original.end - original.start)[rows])
    assert lb.estimate(problem).bootstrap(4, workers=1).std_errors.gt(0).all()


def test_the_parametric_bootstrap_gives_critical_values_for_a_cross_section(annual):
    noise = 0.1 * np.random.default_rng(0).standard_normal((2, len(annual)))
    frame = annual.frame.assign(size_1=1.4 * annual.frame["rm"] + noise[0], signal=noise[1])
    options = {"assets": "size-value", "instruments": "signal", "starts": 2}
    fixed = {k: v for k, v in TRUTH["observable-sdf"].items() if k not in ("delta", "gamma")}
    estimate = lb.estimate(replace(annual, frame=frame), "observable-sdf", fixed=fixed, **options)
    assert list(estimate.exhibits()[0].table.index) == ["rm", "rf", "size_1"]
    assert any("has no size_10, bm_1, bm_10" in text for text in estimate.warnings)
    result = estimate.bootstrap(5, workers=1)
    assert not result.failures and result.j_test()["critical_value"]["joint"] > 0


@pytest.mark.parametrize("path", STUDIES, ids=lambda path: path.stem)
def test_study_files_pose_a_problem_on_bundled_data(path):
    study = tomllib.loads(path.read_text())
    table = getattr(lb.datasets, study["data"].pop("source").replace("-", "_"))
    (step,) = lb.make_problem(table(**study["data"]), study["method"], **study["options"]).steps
    assert sum(name.startswith("price") for name in step.moments) == 6


@pytest.mark.parametrize(
    ("options", "error", "text"),
    [
        ({"assets": ["small"]}, lb.DataError, "needs a column 'small'"),
        ({"assets": "zm"}, lb.SettingsError, "not a return"),
        ({"instruments": "zm,zm"}, lb.SettingsError, "twice"),
        ({"spread": "zm"}, lb.SettingsError, "add kernel=free"),
        ({"spread": "g,gd,zm", "kernel": "free"}, lb.SettingsError, "spread takes one"),
        ({"instruments": [], "kernel": "free"}, lb.SettingsError, "2 moments for 4"),
        ({"assets": [f"a{i}" for i in range(300)]}, lb.SettingsError, "the limit is 200"),
    ],
)
def test_bad_options_are_named(annual, options, error, text):
    with pytest.raises(error, match=text):
        lb.estimate(annual, "observable-sdf", **options)


def test_unusable_tables_are_named(annual):
    with pytest.raises(lb.DataError, match="too few"):
        lb.estimate(replace(annual, frame=annual.frame.iloc[:21]), "cointegrated")
    with pytest.raises(lb.DataError, match="constant"):
        lb.estimate(replace(annual, frame=annual.frame.assign(rf=0.01)), "observable-sdf")


@pytest.mark.parametrize("options", [{}, {"starts": 8}])
def test_saved_options_rebuild_the_same_search(annual, options):
    problem = lb.make_problem(annual, "cointegrated", **options)
    again = lb.make_problem(annual, "cointegrated", **problem.describe()["options"])
    assert again.options.starts == options.get("starts", 48)


@pytest.mark.slow
def test_independent_populations_agree_on_the_quasi_posterior(annual):
    fit = lb.fit(annual, "observable-sdf", draws=400, chains=2, tune=120, bootstrap=0, checks=False)
    assert fit.sampler_settings["sampler"] == "smc"
    assert fit.compare()["r_hat"].max() < 1.05
