"""The race between economies, against normal algebra and on the U.S. table."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lrrbayes as lb
from lrrbayes.bayes.evidence import Field
from lrrbayes.bayes.settings import SamplerSettings
from lrrbayes.cli import main

LOADS = np.array([[1, 0], [1, 1], [2, -1]])
PRIOR_MEAN = np.array([0, 0.5])
PRIOR = np.diag([4, 0.04])
EXACT = {"misfit": "none", "seed": 1, "chains": 1}
QUICK = EXACT | {"draws": 80}
ANNUAL = lb.datasets.us_annual()


@pytest.mark.slow
def test_the_marginal_quasi_likelihood_is_the_normal_marginal(linear_problem):
    problem = linear_problem(0, gap=0.3)
    y = problem.data.mean().to_numpy()
    S = problem.data.cov(ddof=0).to_numpy(copy=True) / len(problem.data)
    S[0, 1:] = S[1:, 0] = 0
    models = {"free": problem, "b = 0.6": problem.with_options(fixed={"b": 0.6})}
    table = lb.compare_economies(None, models, **EXACT)
    priors = [(PRIOR_MEAN, PRIOR), (np.array([0, 0.6]), np.diag([4, 0]))]
    expected = [
        stats.multivariate_normal(LOADS @ m, S + LOADS @ V @ LOADS.T).logpdf(y) for m, V in priors
    ]
    np.testing.assert_allclose(table["log_marginal"], expected, atol=0.05)
    assert table["mc_error"].between(0.0005, 0.03).all()
    assert table.loc["b = 0.6", "p_value second"] < 0.01 < table.loc["free", "p_value second"]


@pytest.mark.slow
@pytest.mark.parametrize("misfit", ["moment", "step"])
def test_p_values_test_the_model_as_stated_under_any_misfit_rule(linear_problem, misfit):
    problem = linear_problem(0, gap=0.4)
    models = {"free": problem, "b = 0.6": problem.with_options(fixed={"b": 0.6})}
    plain, table = (
        lb.compare_economies(None, models, **QUICK | {"misfit": rule}) for rule in ("none", misfit)
    )
    np.testing.assert_allclose(table["p_value second"], plain["p_value second"], rtol=1e-9)
    np.testing.assert_allclose(table["log_marginal_none"], plain["log_marginal"], rtol=1e-9)
    assert table.loc["b = 0.6", "log_marginal"] > plain.loc["b = 0.6", "log_marginal"] + 1


@pytest.mark.slow
def test_the_comparisons_error_is_the_spread_between_seeds(linear_problem):
    problem = linear_problem(0, gap=0.3)
    models = {"free": problem, "held": problem.with_options(fixed={"a": 1, "b": 0.6})}
    tables = [lb.compare_economies(None, models, **QUICK | {"seed": seed}) for seed in range(12)]
    free = pd.DataFrame([table.loc["free"] for table in tables])
    assert 0.6 < np.sqrt(np.mean(free["mc_error"] ** 2)) / free["log_marginal"].std() < 1.8
    assert tables[0].loc["held", "mc_error"] == pytest.approx(0, abs=1e-12)


@pytest.mark.slow
def test_the_comparison_picks_the_true_economy():
    known = {"mu_c": 0.0015, "mu_d": 0.0015, "rho": 0.975, "phi_e": 0.038, "phi": 2.5}
    settings = {"financial_moments": "none", "fixed": known, **QUICK}
    economies = ["bansal-yaron", "bansal-kiku-yaron"]
    for truth in economies:
        data = lb.simulate(3000, known | {"sigma_w": 0}, economy=truth, seed=1)
        assert lb.compare_economies(data, economies, **settings).loc[truth, "probability"] > 0.9


def mean_model(y, prior="Normal(mu=0, sigma=1)", loads=(1, 1), solvable=np.isfinite):
    """The two columns of `y` have the mean `mu` times `loads`, where `mu` is solvable."""

    def steps(frame):
        def implied(theta):
            return np.where(solvable(theta), theta * loads, np.nan)

        rows = frame.to_numpy()
        mu = lb.Parameter("mu", prior=prior)
        return [lb.Step("means", [mu], list(frame), rows.mean(0), implied, rows, bandwidth=0)]

    return lb.Problem(y, steps)


def first_alone(y):
    """The first column has the mean one, and the second zero."""
    return mean_model(y, loads=(1, 0)).with_options(fixed={"mu": 1})


def yearly(*stretches):
    """A table of unit noise, in stretches of fifty years with these means."""
    noise = np.random.default_rng(0).standard_normal((50 * len(stretches), 2))
    years = pd.period_range("1900", periods=len(noise), freq="Y")
    return pd.DataFrame(noise + np.repeat(stretches, 50, axis=0), years, ["y1", "y2"])


@pytest.mark.slow
def test_the_prior_is_cut_to_where_a_model_has_a_solution():
    y = yearly([1, 1])
    models = {"whole": mean_model(y), "half": mean_model(y, solvable=lambda mu: mu > 0)}
    logs = lb.compare_economies(None, models, **EXACT)["log_marginal"]
    assert logs["half"] - logs["whole"] == pytest.approx(np.log(2), abs=0.05)


def test_a_covariance_that_depends_on_the_model_is_shared_whatever_the_order():
    y = yearly([1, 1])
    sizes = {
        "small": lambda p, table: table - p["mu"],
        "large": lambda p, table: table * 3 - p["mu"],
    }
    models = {name: lb.Problem.from_moments(f, y, ["mu"], bandwidth=0) for name, f in sizes.items()}
    for order in (models, dict(reversed(models.items()))):
        (yardstick,) = Field(order, SamplerSettings()).yardsticks("none")
        np.testing.assert_allclose(yardstick.covariance, (1 + 9) / 2 * y.cov(ddof=0) / len(y))


@pytest.mark.slow
def test_the_covariance_is_the_tables_and_near_the_true_one():
    """The table has independent growth, in which the economies' own covariance is exact."""
    truth = {"phi_e": 1e-6, "rho": 0.5}
    data = lb.simulate(400, truth, frequency="annual", decision_frequency="annual", seed=1)
    options = {"financial_moments": "none", "decision_frequency": "annual"}
    names = ["bansal-yaron", "bansal-kiku-yaron", "valuation-risk"]
    problems = {name: lb.make_problem(data, economy=name, **options) for name in names}
    problems["held"] = problems["bansal-yaron"].with_options(fixed={"sigma": 1.0})
    first, second = (
        Field({name: problems[name] for name in pair}, SamplerSettings()).yardsticks("none")[0]
        for pair in (names[:2], ["valuation-risk", "held"])
    )
    np.testing.assert_array_equal(first.covariance, second.covariance)
    (step,) = problems["bansal-yaron"].steps
    values = lb.solve(truth).params
    true = step.model_covariance(np.array([values[p.name] for p in step.parameters]))
    ratios = np.sqrt(np.diag(first.covariance) / np.diag(true))
    # An economy's own error of a slope is conditional on the band's variation in this one table.
    others = ratios[["slope" not in name for name in step.moments]]
    assert np.median(ratios) == pytest.approx(1, abs=0.1)
    np.testing.assert_allclose(others, 1, atol=0.2)


@pytest.mark.slow
def test_a_ranking_that_holds_and_one_that_turns_on_the_sample_or_the_priors():
    def race_on(y, **prior):
        models = {"both": mean_model(y, **prior), "first": first_alone(y)}
        return lb.race(None, models, first_years=[1950], last_years=[], **QUICK)

    firm = race_on(yearly([1, 1], [1, 1]))
    assert len(firm.warnings) == 1 and "only a trial" in firm.warnings[0]
    assert "The ranking is the same for" in " ".join(str(firm).split())
    assert list(firm.moments.loc["first", "verdict"]) == ["fits", "missed"]
    assert firm.estimates.loc[("both", "mu"), "median"] == pytest.approx(1, abs=0.15)

    shifted = race_on(yearly([1, 2], [1, 0]))
    assert shifted.warnings[0] == "The ranking does not hold: for 'from 1950' it is first > both."
    sceptical = race_on(yearly([1, 1], [1, 1]), prior="Normal(mu=0, sigma=0.04)")
    assert any("for 'wider priors' it is both > first" in text for text in sceptical.warnings)


def test_it_says_when_all_are_rejected_and_when_they_tie():
    y = yearly([1, -1])
    table = lb.compare_economies(None, {"a": mean_model(y), "b": mean_model(y)}, **QUICK)
    rejected, tied, _ = table.attrs["warnings"]
    assert "reject every economy" in rejected and "within the Monte Carlo error" in tied


@pytest.mark.slow
def test_a_saved_race_opens_again_and_keeps_labels_as_text(tmp_path):
    y = yearly([1, 1])
    models = {"=<b>$a_1": mean_model(y), "first": first_alone(y)}
    found = lb.race(None, models, first_years=[], last_years=[], title="<i>", **QUICK)
    found.save(tmp_path)
    loaded = lb.load(tmp_path)
    assert str(loaded) == str(found) and loaded.moments.equals(found.moments)
    page = (tmp_path / "report.html").read_text()
    assert "<b>$a" not in page and "<h1>&lt;i&gt;" in page and "could not be drawn" not in page
    assert "'=<b>" in (tmp_path / "comparison.csv").read_text()
    assert r"\$a\_1" in (tmp_path / "comparison.tex").read_text()


@pytest.mark.slow
def test_a_study_leaves_out_for_all_what_one_economy_cannot_produce(tmp_path, capsys):
    """Every parameter is held, so nothing is sampled. Habit's published rate is constant."""
    economies = ""
    for name in ("habit", "bansal-yaron"):
        held = ", ".join(f"{k} = {x}" for k, x in lb.solve(economy=name).params.items())
        economies += f'{name} = {{ economy = "{name}", fixed = {{ {held} }} }}\n'
    (tmp_path / "race.toml").write_text(
        'run = ["race"]\n[data]\nsource = "us-annual"\n[race]\nfirst_years = []\n'
        f"last_years = []\n[race.economies]\n{economies}"
    )
    assert main(["run", str(tmp_path / "race.toml"), "--out", str(tmp_path / "out"), "--json"]) == 0
    said = " ".join(json.loads(capsys.readouterr().out)["warnings"])
    assert "habit cannot produce these moments at all" in said and "reject every economy" in said
    found = lb.load(tmp_path / "out")
    assert list(found.rankings.index.unique("variant")) == [
        "baseline",
        "misfit=none",
        "wider priors",
    ]
    assert not any("could not be run" in text for text in found.warnings)
    assert list(found.table["cannot_produce"]) == [5, 0]
    verdicts = found.moments["verdict"].droplevel("group").unstack("economy")
    assert verdicts.loc["log variance rf"].to_dict() == {
        "bansal-yaron": "left out",
        "habit": "cannot produce",
    }
    assert "sd rf" not in verdicts.index and verdicts.notna().all().all()
    # Beeler and Campbell (2012): zm predicts growth far better in this economy than in the data.
    assert found.moments.loc[("bansal-yaron", "Predictability", "R2 g, 3y"), "percentile"] < 5
    assert "could not be drawn" not in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda p: lb.race(None, {"a": p, "b": p.with_options(drop=["y2"])}), "different moments"),
        (lambda p: lb.race(None, {"a": p}), "two economies"),
        (lambda p: lb.race(ANNUAL, "habit"), "a list or a dictionary"),
        (lambda p: lb.race(ANNUAL, {"a": {"fixed": {"psi": 1}}}), "the key 'economy'"),
        (lambda p: lb.race(ANNUAL, economy="habit"), "leave out economy"),
        (lambda p: lb.race(ANNUAL, first_years=[1800]), "outside the table's years"),
    ],
)
def test_bad_requests(linear_problem, call, words):
    with pytest.raises(lb.SettingsError, match=words):
        call(linear_problem(0))
