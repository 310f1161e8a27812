"""Functions that alter their table, return arrays, omit categories, or meet missing values."""

import numpy as np
import pandas as pd
import pytest

import lrrbayes as lb

N = 300
NOISE = 1.1**0.5


@pytest.fixture
def table():
    x, error = np.random.default_rng(0).normal(size=(2, N))
    return pd.DataFrame({"y": 1 + 3 * x + error, "x": x})


def around_mean(p, data, n, rng):
    return pd.DataFrame({"y": p["m"] + rng.normal(size=n)})


def subtracting(p, frame):
    frame["y"] -= p["m"]
    return frame["y"]


def overwriting(p, data, n, rng):
    data.loc[:, "y"] = p["m"] + rng.normal(size=n)
    return data


def doubling(frame):
    frame["y"] *= 2
    return frame["y"].to_numpy().mean()


def rescaling_steps(frame):
    frame["y"] /= 2
    y = 2 * frame[["y"]].to_numpy()
    return [lb.Step("s", [lb.Parameter("m")], ["y"], y.mean(0), lambda t: t, y, covariance="iid")]


ALTERING = {
    "moments": lambda t: lb.Problem.from_moments(subtracting, t, "m", covariance="iid"),
    "simulator": lambda t: lb.Problem.from_simulator(
        overwriting, doubling, t, "m", covariance="iid"
    ),
    "steps": lambda t: lb.Problem(t, rescaling_steps),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", ALTERING)
def test_a_function_may_alter_its_table(table, kind):
    before = table.copy()
    found = lb.estimate(ALTERING[kind](table))
    found.bootstrap(2, workers=1)
    pd.testing.assert_frame_equal(table, before)
    error = before["y"].std() / N**0.5
    assert found.params["m"] == pytest.approx(before["y"].mean(), abs=0.3 * error)
    assert found.std_errors["m"] == pytest.approx(error, rel=0.15)


@pytest.mark.parametrize("form", [np.column_stack, lambda c: pd.DataFrame(np.column_stack(c))])
def test_a_simulated_array_that_keeps_the_regressor_gets_the_conditional_error(table, form):
    x = table["x"].to_numpy()

    def simulate(p, data, n, rng):
        return form([p["b"] * x + rng.normal(size=n), x])

    def product(f):
        return f["x"].to_numpy() @ f["y"].to_numpy()

    found = lb.estimate(lb.Problem.from_simulator(simulate, product, table, "b"))
    assert found.std_errors["b"] == pytest.approx(NOISE / np.linalg.norm(x), rel=0.12)


@pytest.mark.slow
def test_simulated_tables_share_the_datas_gaps(table):
    sparse = table[["y"]].where(table.index.to_series() % 4 == 0)
    problem = lb.Problem.from_simulator(
        around_mean, lambda f: np.nanmean(f["y"].to_numpy()), sparse, "m", covariance="model"
    )
    found = lb.estimate(problem)
    assert found.std_errors["m"] == pytest.approx(NOISE / (N / 4) ** 0.5, rel=0.12)
    assert ["missing values in 'y'" in text for text in found.warnings] == [True]


@pytest.mark.slow
def test_a_simulator_that_makes_its_own_gaps_gets_no_more():
    def censored(p, data, n, rng):
        y = p["m"] + rng.normal(size=n)
        return pd.DataFrame({"y": np.where(y > 0, y, np.nan)})

    data = censored({"m": 0.2}, None, 1000, np.random.default_rng(0))
    problem = lb.Problem.from_simulator(
        censored, lambda f: np.isnan(f["y"].to_numpy()).mean(), data, {"m": 1}
    )
    found = lb.estimate(problem)
    assert found.params["m"] == pytest.approx(0.2, abs=0.1)
    assert not any("missing" in text for text in found.warnings)


def successes(p, data, n, rng):
    return pd.DataFrame({"k": (rng.random((n, 4)) < p["q"]).sum(axis=1)})


def counts(frame):
    return dict(zip(*np.unique(frame["k"].to_numpy(), return_counts=True), strict=True))


@pytest.mark.slow
@pytest.mark.parametrize("truth", [0.15, 0.3])
def test_categories_that_a_table_of_counts_omits_are_zero(truth):
    data = successes({"q": truth}, None, N, np.random.default_rng(0))
    present = sorted(counts(data))

    def estimate(statistics):
        q = [lb.Parameter("q", 0, 1)]
        return lb.estimate(lb.Problem.from_simulator(successes, statistics, data, q, starts=1))

    found = estimate(counts).params["q"]
    assert found == pytest.approx(data["k"].mean() / 4, abs=0.02)
    filled = estimate(lambda f: {k: counts(f).get(k, 0) for k in present})
    assert found == pytest.approx(filled.params["q"], abs=0.002)


@pytest.mark.parametrize(
    ("statistics", "words"),
    [
        (lambda f: {k: np.log(n) for k, n in counts(f).items()}, r"lacks '\d'.*reindex"),
        (lambda f: np.bincount(f["k"]), "minlength"),
    ],
)
def test_other_statistics_that_omit_a_category_are_refused(statistics, words):
    data = successes({"q": 0.5}, None, N, np.random.default_rng(0))
    problem = lb.Problem.from_simulator(successes, statistics, data, [lb.Parameter("q", 0, 1)])
    with pytest.raises(lb.SettingsError, match=words):
        lb.estimate(problem)


def test_moments_are_matched_by_name_between_calls(table):
    def moments(p, f):
        found = {"y": f["y"].to_numpy() - p["a"], "x": f["x"].to_numpy() - p["b"]}
        return dict(sorted(found.items(), reverse=bool(p["a"] < 0.5)))

    found = lb.estimate(lb.Problem.from_moments(moments, table, ["a", "b"], weighting=[1, 100]))
    np.testing.assert_allclose(found.params, table.mean())
    assert found.steps["moments"].moments["std_error"].idxmax() == "y"


def likelihood_steps(frame):
    y = frame["y"].to_numpy()
    return [lb.Step.from_likelihood("s", [lb.Parameter("m")], lambda m: -((y - m) ** 2))]


def nanmean_steps(frame):
    y = frame[["y"]].to_numpy()
    return [lb.Step("s", [lb.Parameter("m")], ["y"], np.nanmean(y, axis=0), lambda t: t, y)]


GAPPED = {
    "moments": lambda t: lb.Problem.from_moments(lambda p, f: f - p["m"], t, "m"),
    "spread": lambda t: lb.Problem.from_moments(
        lambda p, f: f / f.to_numpy().std() - p["m"], t, "m"
    ),
    "likelihood": lambda t: lb.Problem(t, likelihood_steps),
    "contributions": lambda t: lb.Problem(t, nanmean_steps),
}


@pytest.mark.parametrize("kind", GAPPED)
@pytest.mark.parametrize("rows", [slice(0, 270), slice(100, 101)])
def test_missing_values_are_named_however_many(table, kind, rows):
    table.iloc[rows, 0] = np.nan
    words = "missing values in 'y'" if kind == "spread" else f"missing in row {rows.start + 1} of"
    with pytest.raises(lb.LrrbayesError, match=words):
        lb.estimate(GAPPED[kind](table))


def test_rows_without_a_value_at_the_start_alone_are_no_gaps(table):
    y = table[["y"]].sort_values("y", ignore_index=True)
    right = 10.0
    target = np.log(y["y"] + right).mean()
    problem = lb.Problem.from_moments(
        lambda p, f: np.log(f["y"].to_numpy() + p["m"]) - target, y, {"m": 4}
    )
    assert lb.estimate(problem).params["m"] == pytest.approx(right)
