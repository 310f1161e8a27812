"""Cross-sections and panels, and the slips that people make with their own moments."""

import math
from importlib.metadata import version

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IVGMM

import lrrbayes as lb


@pytest.fixture(scope="module")
def panel():
    rng = np.random.default_rng(0)
    firm = rng.integers(60, size=500)
    z, w, error = rng.normal(size=(3, 60))[:, firm] + 0.6 * rng.normal(size=(3, 500))
    x = z + 0.5 * w + 0.5 * error
    columns = {"one": 1.0, "z": z, "w": w, "x": x, "y": 1 + x + error + 0.3 * w}
    return pd.DataFrame({"firm": [f"firm {i}" for i in firm], **columns})


def conditions(p, f):
    error = f["y"].to_numpy() - p["a"] - p["b"] * f["x"].to_numpy()
    return np.c_[error, error * f["z"].to_numpy(), error * f["w"].to_numpy()]


def estimate(frame, moments=conditions, **options):
    return lb.estimate(lb.Problem.from_moments(moments, frame, ["a", "b"], starts=1, **options))


@pytest.mark.parametrize("centred", [True, False])
@pytest.mark.parametrize("kind", ["robust", "clustered", "kernel"])
def test_errors_and_j_agree_with_linearmodels(panel, kind, centred):
    options, config = {
        "robust": ({"covariance": "iid"}, {}),
        "clustered": ({"clusters": "firm"}, {"clusters": pd.factorize(panel["firm"])[0]}),
        "kernel": ({"bandwidth": 4}, {"bandwidth": 4}),
    }[kind]
    ours = estimate(panel, weighting="iterated", centred=centred, **options)
    columns = panel["y"], panel[["one"]], panel[["x"]], panel[["z", "w"]]
    model = IVGMM(*columns, weight_type=kind, center=centred, **config)
    theirs = model.fit(iter_limit=200, tol=1e-20, cov_type=kind, center=centred, **config)
    np.testing.assert_allclose(ours.params, theirs.params, rtol=1e-6)
    np.testing.assert_allclose(ours.std_errors, theirs.std_errors, rtol=1e-6)
    assert ours.steps["moments"].j_statistic == pytest.approx(theirs.j_stat.stat, rel=1e-5)


def test_clusters_follow_an_index_level_and_rows_that_were_dropped(panel):
    kept = panel[panel.duplicated("firm")]
    plain = estimate(kept, clusters="firm")
    assert plain.steps["moments"].covariance == "clustered"

    def lagged(p, f):
        return pd.DataFrame(conditions(p, f), f.index)[f.duplicated("firm")]

    for same in (
        estimate(panel, lagged, clusters="firm"),
        estimate(kept.set_index("firm"), clusters="firm"),
    ):
        np.testing.assert_allclose(same.cov, plain.cov, rtol=1e-6)


@pytest.mark.parametrize("options", [{"covariance": "iid"}, {"clusters": "firm"}])
def test_a_row_for_each_cluster_is_accepted(panel, options):
    def sums(p, f):
        return pd.DataFrame(conditions(p, f)[:, :2]).groupby(f["firm"]).sum()

    by_row = estimate(panel, clusters="firm", drop="moment 3")
    np.testing.assert_allclose(estimate(panel, sums, **options).cov, by_row.cov, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "drawn"),
    [({"covariance": "iid"}, ("block", 1)), ({"clusters": "firm"}, ("cluster", None))],
)
def test_the_bootstrap_follows_the_covariance(panel, options, drawn):
    def mean(p, f):
        return f["y"].to_numpy() - p["m"]

    problem = lb.Problem.from_moments(mean, panel.sort_values("y"), {"m": 1}, starts=0, **options)
    found = lb.estimate(problem)
    repeated = found.bootstrap(80, seed=1, workers=1)
    assert (repeated.kind, repeated.block_length) == drawn
    assert repeated.std_errors["m"] == pytest.approx(found.std_errors["m"], rel=0.25)


def test_moments_with_lags_keep_their_blocks(panel):
    def lagged(p, f):
        return f["y"].to_numpy()[1:] * f["y"].to_numpy()[:-1] - p["m"]

    found = lb.estimate(lb.Problem.from_moments(lagged, panel, "m", bandwidth=0))
    assert found.bootstrap(2, workers=1).block_length > 5


def test_a_function_that_ignores_its_table_is_reported(panel):
    found = estimate(panel, lambda p, _: conditions(p, panel), covariance="iid")
    assert any("same estimate" in text for text in found.bootstrap(3, workers=1).warnings)


def test_only_sorted_undated_rows_get_a_warning(panel):
    def warned(frame, **options):
        return any("sorted by" in text for text in estimate(frame, **options).warnings)

    by_x = panel.sort_values("x")
    assert warned(by_x) and warned(panel.sort_values("firm"))
    assert not warned(by_x, covariance="iid") and not warned(by_x, covariance="bartlett")
    assert not warned(panel.assign(counter=range(500)))
    assert not warned(by_x.set_axis(pd.period_range("1900", periods=500, freq="Q")))


def test_a_moment_without_variance_is_named(panel):
    def moments(p, f):
        return {"mean": f["y"] - p["a"], "sd": f["y"].std() - p["b"], "|y|": f["y"].abs() - p["b"]}

    found = estimate(panel, moments, covariance="iid")
    assert "no sampling variance was found for 'sd'" in found.warnings[-1]
    assert found.params["b"] == pytest.approx(panel["y"].abs().mean())


def test_one_nan_or_an_overflow_means_no_solution(panel):
    def moments(p, f):
        return np.nan if p["a"] < 0.5 else f[["y", "x"]].abs() - [p["a"], math.exp(500 * p["b"])]

    found = estimate(panel, moments, weighting="identity")
    y, x = panel[["y", "x"]].abs().mean()
    np.testing.assert_allclose(found.params, [y, np.log(x) / 500], rtol=1e-6)


@pytest.mark.parametrize(
    ("moments", "options", "words"),
    [
        (conditions, {"clusters": "frim"}, "did you mean 'firm'"),
        (conditions, {"clusters": "one"}, "one cluster"),
        (conditions, {"clusters": ["firm", "z"]}, "one column"),
        (conditions, {"covariance": "clustered"}, "clusters='COLUMN'"),
        (conditions, {"covariance": "iid", "bandwidth": 3}, "no lags"),
        (lambda p, f: conditions(p, f)[1:], {"clusters": "firm"}, "clusters are unknown"),
        (lambda p, f: conditions(p, f).T, {}, "one row a period"),
        (lambda p, f: f["y"] - p["c"], {}, "asks for the parameter 'c'"),
        (lambda p, f: None, {}, "returns its moments"),
        (lambda p, f: f, {}, "must return numbers"),
        (pd.DataFrame(), {}, "order of the arguments"),
    ],
)
def test_slips_are_named(panel, moments, options, words):
    with pytest.raises(lb.LrrbayesError, match=words):
        estimate(panel, moments, **options)


@pytest.mark.slow
def test_awkward_names_are_saved_or_refused_at_once(panel, tmp_path):
    def fit(name):
        problem = lb.Problem.from_moments(lambda p, f: f["y"].to_numpy() - p[name], panel, [name])
        return lb.fit(problem, draws=20, tune=20, chains=2, bootstrap=0, checks=False)

    if version("arviz").startswith("0"):
        fit("1/psi").save(tmp_path / "out")
        assert list(lb.load(tmp_path / "out").posterior.posterior) == ["1/psi"]
    else:
        with pytest.raises(lb.SettingsError, match="cannot hold a slash"):
            fit("1/psi")
    with pytest.raises(lb.SettingsError, match="rename"):
        fit("chain")
