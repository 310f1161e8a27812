"""A row keeps its date and its cluster through the user's function and through resampling."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from linearmodels.panel import PooledOLS
from scipy.signal import lfilter

import lrrbayes as lb

FIRMS, YEARS = 12, 60


@pytest.fixture(scope="module")
def panel():
    """Unbalanced and shuffled, with a persistent shock that all firms share, and firm effects."""
    rng = np.random.default_rng(0)
    firm, time = np.divmod(np.arange(FIRMS * YEARS), YEARS)
    common = lfilter([1], [1, -0.6], rng.normal(size=(2, YEARS)))[:, time]
    x = common[0] + rng.normal(size=len(firm))
    y = 1 + x + common[1] + rng.normal(size=FIRMS)[firm] + rng.normal(size=len(firm))
    table = pd.DataFrame({"firm": firm, "year": 1960 + time, "x": x, "y": y})
    return table.sample(frac=0.9, random_state=0)


@pytest.fixture(scope="module")
def series():
    y = lfilter([1], [1, -0.8], np.random.default_rng(1).normal(size=240))
    return pd.DataFrame({"y": y}, pd.date_range("1990", periods=240, freq="MS"))


def regression(p, f):
    x = f["x"].to_numpy()
    error = f["y"].to_numpy() - p["a"] - p["b"] * x
    return np.c_[error, error * x]


def mean(p, f):
    return f["y"].to_numpy() - p["m"]


def estimate(moments, table, parameters="m", **options):
    return lb.estimate(lb.Problem.from_moments(moments, table, parameters, starts=1, **options))


def kinds(result):
    return [warning.kind for warning in result.warnings]


@pytest.mark.parametrize("kernel", ["bartlett", "parzen"])
@pytest.mark.parametrize("clusters", ["year", None])
def test_driscoll_and_kraay_agree_with_linearmodels(panel, kernel, clusters):
    ours = estimate(
        regression, panel, ["a", "b"], clusters=clusters, covariance=kernel, bandwidth=4
    )
    indexed = panel.set_index(["firm", "year"]).sort_index()
    theirs = PooledOLS(indexed["y"], sm.add_constant(indexed["x"])).fit(
        cov_type="kernel", kernel=kernel, bandwidth=4, debiased=False
    )
    np.testing.assert_allclose(ours.cov, theirs.cov, rtol=1e-6)
    assert kinds(ours) == ([] if clusters else ["covariance"])


def test_a_step_with_clusters_keeps_a_kernel_that_it_names(panel):
    def error(**settings):
        y = panel[["y"]].to_numpy()
        years = panel["year"].to_numpy()
        m = [lb.Parameter("m")]
        step = lb.Step("s", m, ["y"], y.mean(0), lambda t: t, y, clusters=years, **settings)
        return lb.estimate(lb.Problem(None, lambda _: [step])).std_errors["m"]

    for settings in ({}, {"covariance": "bartlett"}, {"bandwidth": 3}):
        right = estimate(mean, panel, clusters="year", **settings).std_errors["m"]
        assert error(**settings) == pytest.approx(right)
    assert error(covariance="bartlett") > 1.2 * error()


def test_a_kernel_over_clusters_that_are_no_dates_is_questioned(panel):
    found = estimate(mean, panel, clusters="firm", covariance="bartlett")
    assert "consecutive periods" in found.warnings[0]
    with pytest.raises(lb.SettingsError, match="neither dates nor numbers"):
        estimate(
            mean, panel.assign(firm="f" + panel["firm"].map(str)), clusters="firm", bandwidth=2
        )


DATED = {
    "index": lambda s: s,
    "periods": lambda s: s.to_period("M"),
    "column": lambda s: s.assign(when=s.index).reset_index(drop=True),
    "objects": lambda s: s.assign(when=s.index.date).reset_index(drop=True),
    "text": lambda s: s.assign(Date=s.index.strftime("%m/%d/%Y")).reset_index(drop=True),
    "yyyymm": lambda s: s.assign(yyyymm=100 * s.index.year + s.index.month).reset_index(drop=True),
    "calendar": lambda s: s.assign(month=s.index.month, year=s.index.year).reset_index(drop=True),
}


@pytest.mark.parametrize("form", DATED)
def test_the_kernel_follows_the_dates_and_is_quiet_when_they_are_in_order(series, form):
    table = DATED[form](series)
    fitted = sm.OLS(series["y"], np.ones(240)).fit(cov_type="HAC", cov_kwds={"maxlags": 12})
    shuffled = table.sample(frac=1, random_state=0)
    for rows, warned in ((table, []), (table[::-1], []), (shuffled, ["covariance"])):
        found = estimate(mean, rows, bandwidth=12)
        assert found.std_errors["m"] == pytest.approx(fitted.bse.iloc[0])
        assert kinds(found) == warned


def test_dates_are_followed_whoever_orders_the_rows(series):
    right = estimate(mean, series).std_errors["m"]
    shuffled = series.sample(frac=1, random_state=0)

    def steps(frame):
        y = frame["y"].to_numpy()
        return [lb.Step.from_likelihood("s", [lb.Parameter("m")], lambda m: -((y - m) ** 2))]

    for found in (
        estimate(lambda p, f: mean(p, f.sort_index()), shuffled),
        estimate(lambda p, f: f["y"].sort_values() - p["m"], series),
        lb.estimate(lb.Problem(shuffled, steps)),
    ):
        assert found.std_errors["m"] == pytest.approx(right, rel=1e-4)


def test_a_short_panel_is_reported_and_a_regressor_is_no_date(panel):
    assert "may be far too small" in estimate(mean, panel[panel["year"] < 1970]).warnings[0]
    assert estimate(mean, panel.rename(columns={"year": "birth_year"})).warnings == []
    assert estimate(mean, panel, covariance="iid").warnings == []


REORDERED = {
    "groupby": lambda f: f.groupby("firm")[["y"]].apply(lambda firm: firm),
    "sorted": lambda f: f.sort_values("x")["y"],
    "sorted index": lambda f: f.sort_index()["y"],
    "numbered afresh": lambda f: f.sort_values("firm", ignore_index=True)["y"],
    "array in place": lambda f: pd.Series(f["y"].to_numpy()),
    "array by firm": lambda f: f.sort_values(["firm", "year"])["y"].to_numpy(),
    "first seen": lambda f: np.concatenate([g["y"] for _, g in f.groupby("firm", sort=False)]),
    "other index": lambda f: f.set_index(["year", "firm"]).sort_index()["y"],
}


@pytest.mark.parametrize("order", REORDERED)
def test_moments_in_another_order_keep_their_clusters(panel, order):
    table = panel.reset_index(drop=True).sample(frac=1, random_state=1)
    sums = (table["y"] - table["y"].mean()).groupby(table["firm"]).sum()
    found = estimate(lambda p, f: REORDERED[order](f) - p["m"], table, clusters="firm")
    assert found.std_errors["m"] == pytest.approx(np.linalg.norm(sums) / len(table))


def test_rows_in_an_order_that_cannot_be_told_are_refused(panel):
    with pytest.raises(lb.SettingsError, match="clusters are unknown"):
        estimate(lambda p, f: mean(p, f.sort_values("x")), panel, clusters="firm")


def test_effects_that_span_the_clusters_do_not_hide_the_order(panel):
    def within(p, f):
        return (f["y"] - f.groupby("year")["y"].transform("mean")) ** 2 - p["m"]

    labelled = estimate(within, panel, clusters="firm")
    bare = estimate(lambda p, f: within(p, f).to_numpy(), panel, clusters="firm")
    assert bare.std_errors["m"] == pytest.approx(labelled.std_errors["m"])


@pytest.mark.slow
def test_the_cluster_bootstrap_keeps_labels_that_the_function_reads(panel):
    def policy(p, f):
        return regression(p, {"x": 1.0 * (f["year"] >= 2000), "y": f["y"]})

    table = panel.assign(y=panel["y"] + 5 * (panel["year"] >= 2000))
    found = estimate(policy, table, ["a", "b"], clusters="year")
    repeated = found.bootstrap(40, seed=0, workers=1)
    assert (np.abs(repeated.draws.mean() - found.params) < 0.5 * found.std_errors).all()
    np.testing.assert_allclose(repeated.std_errors, found.std_errors, rtol=0.3)
    assert "covariance" not in kinds(repeated)


@pytest.mark.slow
def test_the_cluster_bootstrap_tells_copies_apart_for_a_function_that_groups(panel):
    def by_year(p, f):
        return pd.Series(f["y"].to_numpy()).groupby(f["year"].to_numpy()).size() - p["m"]

    # Were two copies of a year merged, the mean size of a year would rise by half.
    found = estimate(by_year, panel, clusters="year")
    draws = found.bootstrap(5, seed=0, workers=1).draws["m"]
    assert draws.mean() == pytest.approx(len(panel) / YEARS, rel=0.05)


@pytest.mark.slow
def test_a_function_that_reads_and_groups_by_the_labels_is_reported(panel):
    def both(p, f):
        means = f.groupby("year")["y"].mean()
        return means * (means.index >= 2000) - p["m"]

    repeated = estimate(both, panel, clusters="year").bootstrap(2, workers=1)
    assert "reads the labels in 'year'" in repeated.warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"clusters": "year", "covariance": "bartlett"}])
def test_a_panel_is_resampled_in_blocks_of_dates(panel, options):
    found = estimate(mean, panel, **options)
    repeated = found.bootstrap(60, seed=0, workers=1)
    assert repeated.kind == "block" and 3 < repeated.block_length < 8
    assert repeated.std_errors["m"] == pytest.approx(found.std_errors["m"], rel=0.25)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["index", "column"])
def test_dates_do_not_change_the_block_bootstrap_of_a_series(series, form):
    def two_means(p, f):
        return np.c_[mean(p, f), np.tanh(mean(p, f))]

    dated = DATED[form](series)
    plain, *others = (
        estimate(two_means, table).bootstrap(3, seed=0, workers=1)
        for table in (series.reset_index(drop=True), dated, dated.sample(frac=1, random_state=0))
    )
    for other in others:
        np.testing.assert_allclose(other.draws, plain.draws, rtol=1e-5)
        np.testing.assert_allclose(other.j_statistics, plain.j_statistics, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("in_index", [False, True])
def test_simulated_tables_are_given_the_datas_clusters(in_index):
    firm = np.arange(150) // 5

    def simulate(p, data, n, rng):
        return {"y": p["m"] + rng.normal(size=30)[firm] + rng.normal(size=n)}

    table = pd.DataFrame(simulate({"m": 0}, None, 150, np.random.default_rng(0))).assign(firm=firm)
    problem = lb.Problem.from_simulator(
        simulate,
        lambda f: f["y"].to_numpy().mean(),
        table.set_index("firm") if in_index else table,
        "m",
        clusters="firm",
    )
    repeated = lb.estimate(problem).bootstrap(2, workers=1)
    assert repeated.kind == "parametric" and not repeated.failures


@pytest.mark.slow
def test_a_simulators_statistics_are_resampled_by_date(panel):
    def simulate(p, data, n, rng):
        return data.assign(y=p["m"] + rng.normal(size=n))

    def late_mean(f):
        return f["y"].to_numpy()[f["year"].to_numpy() >= 1970].mean()

    options = {"clusters": "year", "bandwidth": 4}
    problem = lb.Problem.from_simulator(simulate, late_mean, panel, "m", **options)
    right = estimate(mean, panel[panel["year"] >= 1970], **options).std_errors["m"] * 1.1**0.5
    assert lb.estimate(problem).std_errors["m"] == pytest.approx(right, rel=0.15)
