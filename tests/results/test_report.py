"""Tables, figures and the page."""

import re
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lrrbayes as lb
from lrrbayes.report.figures import plot_intervals
from lrrbayes.report.numbers import digits_for, number
from lrrbayes.results.notation import Notation

HOSTILE = r"=<script>$\frac{a}&_%$"


@pytest.fixture(scope="module")
def fit():
    """A user's model, with markup in every name that the user chooses."""
    frame = pd.DataFrame(np.random.default_rng(0).normal(2, 1.5, (200, 1)), columns=[HOSTILE])

    def moments(p, f):
        gap = f.to_numpy()[:, 0] - p[HOSTILE]
        return pd.DataFrame({HOSTILE: gap, "second": gap**2 - p["sigma"] ** 2, "third": gap**3})

    def exhibits(values, data):
        table = pd.DataFrame(
            {HOSTILE: [1.0, 2], "lower": [0.0, 1], "upper": [2.0, 3]}, [HOSTILE, "b"]
        )
        kinds = ("table", "lines", "panels", "band", "points", "bars", "heatmap")
        return [lb.Exhibit(HOSTILE, table, kind, HOSTILE, HOSTILE) for kind in kinds]

    problem = lb.Problem.from_moments(
        moments,
        frame,
        [lb.Parameter(HOSTILE, label=HOSTILE), lb.Parameter("sigma", 0)],
        exhibits=exhibits,
    )
    return lb.fit(
        problem, title=HOSTILE, draws=60, tune=60, bootstrap=10, workers=1, sampler="nuts"
    )


@pytest.mark.slow
def test_the_page_is_whole_self_contained_and_inert(fit, tmp_path):
    fit.save(tmp_path)
    text, tags = (tmp_path / "report.html").read_text(), []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.feed(text)
    assert re.findall("could not be drawn.*", text) == []
    assert not {"script", "link", "iframe"} & {tag for tag, _ in tags}
    images = [attributes for tag, attributes in tags if tag == "img"]
    assert all(image["src"].startswith("data:image/png") for image in images)
    assert {"Rank plot", "Trace plot", "Pair plot", "Energy plot"} < {i["alt"] for i in images}
    figures = [exhibit for exhibit in fit.exhibits if exhibit.kind != "table"]
    assert [image["alt"] for image in images].count(HOSTILE) == len(figures) > 0
    assert text.index("<table") < text.index("<h2>What to distrust") < text.index("Data against")
    assert plt.get_fignums() == []
    assert f"'{HOSTILE}" in (tmp_path / "comparison.csv").read_text()
    loaded = lb.load(tmp_path)
    assert loaded.compare().equals(fit.compare())
    with pytest.raises(lb.SettingsError, match="own model's code"):
        loaded.estimate.bootstrap()


def test_jupyter_and_latex_keep_text_as_text(fit):
    for result in (
        fit,
        fit.estimate,
        fit.identification,
        fit.bootstrap,
        lb.compare({HOSTILE: fit, "b": fit.estimate}),
    ):
        assert "<script>" not in result._repr_html_()
        assert "&lt;script&gt;" in result._repr_html_()
    body = [line for line in fit.to_latex().splitlines() if not line.startswith("%")]
    escaped = r"=\textless{}script\textgreater{}\$\textbackslash{}frac\{a\}\&\_\%\$"
    assert rf"\caption{{{escaped}}}" in body
    rows = [line for line in body if line.endswith(r"\\")]
    # Two rows and the headings, each with seven columns over however many panels.
    assert sum(len(re.findall(r"(?<!\\)&", row)) for row in rows) == 3 * 7
    assert rows[2].startswith(r"$\sigma$ & $1.")


def test_every_interval_states_its_kind_and_level(fit):
    text = str(fit.summary(0.8))
    assert all(f"{kind} 80%" in text for kind in ("sandwich", "bootstrap", "posterior"))
    wide, narrow = fit.compare(0.95), fit.compare(0.5)
    for kind in ("sandwich", "bootstrap", "posterior"):
        assert (wide[f"{kind}_lower"] < narrow[f"{kind}_lower"]).all()
    with pytest.raises(lb.SettingsError, match="between 0 and 1"):
        fit.compare(90)


def test_figures_return_their_axes(fit):
    axes = fit.plot_intervals()
    assert [ax.get_title() for ax in axes][1] == "sigma"
    assert tuple(axes[1].lines[0].get_xdata()) == tuple(fit.estimate.interval().loc["sigma"])
    plt.close("all")


@pytest.mark.parametrize(
    ("value", "text"),
    [(2.3e-6, "2.30e-6"), (0.0015, "0.00150"), (0.99996, "1.00"), (1234.5, "1234"), (np.nan, "-")],
)
def test_numbers_keep_their_significant_digits(value, text):
    assert number(value) == text


def test_a_narrow_interval_gets_more_digits():
    assert number(0.998123, digits_for(0.998123, [0.001])) == "0.99812"


def test_a_caption_is_text_and_a_label_is_a_key(fit):
    for result in (fit, fit.estimate, fit.bootstrap, fit.identification):
        latex = result.to_latex(caption="50% & more", label="tab:main_1")
        assert "\\caption{50\\% \\& more}\n\\label{tab:main_1}" in latex
    with pytest.raises(lb.SettingsError, match="label"):
        fit.to_latex(label="x}\\input{y")


def test_robust_sets_as_a_frame(fit):
    lower, upper = fit.identification.to_frame().loc["sigma"]
    assert lower < fit.estimate.params["sigma"] < upper


def test_tables_state_the_period_and_show_a_bound_as_one():
    data = lb.datasets.us_quarterly()
    monthly, quarterly = (lb.estimate(data, decision_frequency=f) for f in ("monthly", "quarterly"))
    table = monthly.summary()
    assert table.title == "gmm-smm on 291 quarterly periods, 1947Q2 to 2019Q4"
    assert 0 < monthly.params["phi"] < 1e-5
    assert list(table.to_frame().loc["phi"]) == ["0 (bound)", "-", "-"]
    printed = "\n".join(line for line in table.to_latex().splitlines() if line[0] != "%")
    assert "The parameters are monthly." in printed
    assert r"$\phi$ & $0$ (bound)" in printed
    assert not re.search(r"\de-\d", printed)

    both = lb.compare({"a": monthly, "b": quarterly})
    assert list(both.to_frame().loc["parameters"]) == ["monthly", "quarterly"]
    lines = both.to_latex().splitlines()
    at = next(i for i, line in enumerate(lines) if line.startswith(r"$\rho$"))
    assert re.fullmatch(r" & \$\[[\d.]+,[\d.]+\]\$ & \$\[[\d.]+,[\d.]+\]\$ \\\\", lines[at + 1])


def test_digits_reach_every_latex_table(fit):
    estimate = fit.estimate.params["sigma"]
    for result in (fit, fit.estimate, fit.summary(), lb.compare({"a": fit.estimate})):
        assert f"${estimate:.6f}$" in result.to_latex(digits=7)
        assert f"${estimate:.1f}$" in result.to_latex(digits=2)
    for result in (fit.bootstrap, fit.identification):
        assert re.search(r"\[1\.\d{6},1\.\d{6}\]", result.to_latex(digits=7))
    assert "$0.33333$" in lb.Exhibit("t", pd.DataFrame({"x": [1 / 3]})).to_latex(digits=5)
    with pytest.raises(lb.SettingsError, match="digits must be a whole number"):
        fit.to_latex(digits=0)


@pytest.mark.slow
def test_few_digits_do_not_turn_an_interval_into_a_point():
    frame = pd.DataFrame(np.random.default_rng(0).normal([0.998, 3], [0.005, 3], (100, 2)))
    problem = lb.Problem.from_moments(lambda p, f: f - [p["a"], p["b"]], frame, ["a", "b"])
    narrow, wide = re.findall(r"\$\[(.*),(.*)\]\$", lb.estimate(problem).to_latex(digits=2))
    assert float(narrow[0]) < float(narrow[1]) and len(wide[0]) == len("2.5")


@pytest.mark.slow
def test_a_parameter_has_its_own_symbol_and_label_and_keeps_them(tmp_path):
    frame = pd.DataFrame(np.random.default_rng(0).normal(1, 1, (100, 2)))
    slope = lb.Parameter("slope", symbol=r"\beta_{10}", label="price of risk")
    problem = lb.Problem.from_moments(
        lambda p, f: f - [p["rho"], p["slope"]], frame, ["rho", slope]
    )
    fit = lb.fit(problem, sample=False, bootstrap=5, workers=1)
    fit.save(tmp_path)
    page, loaded = (tmp_path / "report.html").read_text(), lb.load(tmp_path)
    for part in (fit.bootstrap, fit.profile, loaded.bootstrap, loaded.profile):
        assert r"$\beta_{10}$ & " in part.to_latex()
    assert "\N{GREEK SMALL LETTER BETA}<sub>10</sub></var> price of risk" in page
    assert "persistence" not in page + str(loaded)
    assert r"$\beta_{10}$ & " in loaded.to_latex() and r"$\rho$ & " in loaded.to_latex()
    with pytest.raises(lb.SettingsError, match="symbol of x"):
        lb.Parameter("x", symbol=r"\input{secrets}")


def test_an_interval_over_decades_has_a_log_axis_and_an_open_one_an_arrow():
    row = {"estimate": 50.0, "std_error": 60.0, "sandwich_lower": -49.0, "sandwich_upper": 149.0}
    row |= {"profile_lower": 5.0, "profile_upper": np.inf, "posterior_median": 40.0, "level": 0.9}
    ends = {"wide": (2.0, 700.0), "narrow": (30.0, 60.0)}
    rows = {k: row | {"posterior_lower": a, "posterior_upper": b} for k, (a, b) in ends.items()}
    wide, narrow = plot_intervals(pd.DataFrame(rows).T, Notation())
    assert (wide.get_xscale(), narrow.get_xscale()) == ("log", "linear")
    assert [line.get_marker() for line in wide.lines if line.get_marker() in "<>"] == ["<", ">"]
    plt.close("all")


def test_an_estimate_at_infinity_leaves_the_finite_end_in_view():
    row = {"estimate": 9e6, "std_error": 1, "profile_lower": 4.6, "profile_upper": np.inf}
    (ax,) = plot_intervals(pd.DataFrame([row | {"level": 0.9}]), Notation())
    assert 1 < ax.get_xlim()[0] < 4.6 < ax.get_xlim()[1] < 1e4
    plt.close("all")


@pytest.mark.slow
def test_the_verdict_takes_the_bootstraps_test_where_the_chi_square_is_unreliable():
    """With 15 moments on 30 rows, a chi-square rejects most true models."""

    def simulate(p, data, n, rng):
        return pd.DataFrame(p["mu"] + rng.normal(size=(n, 15)))

    frame, means = simulate({"mu": 0}, None, 30, np.random.default_rng(0)), lambda p, f: f - p["mu"]
    problem = lb.Problem.from_moments(means, frame, ["mu"], simulate=simulate, covariance="iid")
    fit = lb.fit(problem, bootstrap=199, sample=False, checks=False, workers=1)
    [step], [p_value] = fit.estimate.steps.values(), fit.bootstrap.j_test()["pvalue"]
    hotelling = stats.f.sf(step.j_statistic * 16 / (30 * 14), 14, 16)
    assert p_value == pytest.approx(hotelling, abs=0.08) and step.j_pvalue < 0.05 < p_value
    said = " ".join(str(fit).split())
    assert "No J test rejects the model at the 5% level, by the bootstrap" in said
    assert f"bootstrap p = {p_value:.2g}" in said


def test_an_exhibit_has_the_reports_words_wherever_it_comes_from(tmp_path, no_figures):
    def exhibits(values, data):
        return [lb.Exhibit("Shares", pd.DataFrame({"share": [0.25, 0.75]}, ["eta", "slope"]))]

    frame = pd.DataFrame(np.random.default_rng(0).normal(size=50))
    slope = lb.Parameter("slope", symbol=r"\beta")
    problem = lb.Problem.from_moments(
        lambda p, f: f - p["slope"], frame, [slope], exhibits=exhibits, labels={"eta": "news"}
    )
    fit = lb.fit(problem, sample=False, bootstrap=0, checks=False)
    fit.save(tmp_path)
    for [exhibit] in (fit.estimate.exhibits(), fit.exhibits, lb.load(tmp_path).exhibits):
        assert "news & $0.25$" in exhibit.to_latex() and r"$\beta$ & $0.75$" in exhibit.to_latex()
        assert re.search(r"\nnews +0.25\n", str(exhibit)) and "news" in exhibit._repr_html_()
        assert list(exhibit.table.index) == ["eta", "slope"]


@pytest.mark.slow
def test_a_comparison_says_which_posterior_each_fit_has(linear_problem):
    def fitted(**options):
        brief = {"bootstrap": 0, "checks": False, "draws": 20, "tune": 20, "chains": 1}
        return lb.fit(linear_problem(0), **brief, **options)

    cut, joint = fitted(), fitted(feedback=1)
    other = fitted(feedback=0.5, learning_rate=0.5, priors={"b": "Normal(0, 3)"})
    table = lb.compare({"A": cut, "B": joint, "C": other, "D": cut.estimate})
    names = ["cut posterior", "joint posterior", "feedback-0.5 posterior", "sandwich"]
    assert list(table.to_frame().loc["interval"]) == [f"{name} 90%" for name in names]
    assert list(table.to_frame().loc["learning rate"]) == ["1.0", "1.0", "0.5", ""]
    assert "The fits have different priors for b." in table.notes
    assert "learning rate" not in str(lb.compare({"A": cut, "B": joint}).to_frame())


@pytest.mark.slow
def test_a_calibrations_tables_have_the_reports_words():
    tables = lb.implications(lb.datasets.us_annual(), economy="valuation-risk", samples=5)
    assert "valuation shock (a) & " in tables.to_latex() and "eps (a)" not in str(tables)
    assert "eps (a)" in tables["The equity premium by shock"].table.index
