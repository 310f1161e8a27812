"""Tables, figures and the page."""

import re
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import lrrbayes as lb
from lrrbayes.report.numbers import digits_for, number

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
        moments, frame, [HOSTILE, lb.Parameter("sigma", 0)], exhibits=exhibits
    )
    return lb.fit(
        problem, title=HOSTILE, draws=60, tune=60, bootstrap=10, workers=1, sampler="nuts"
    )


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
    assert len(images) == 16
    assert text.index("What to distrust") < text.index("<table")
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
    assert [len(re.findall(r"(?<!\\)&", row)) for row in rows] == [7, 7, 7]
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
