"""Warnings grouped by cause, and what a fit leads with."""

import re
from html import escape
from pathlib import Path

import pytest

import lrrbayes as lb
from lrrbayes.core.warnings import tagged
from lrrbayes.report.concerns import concerns, concerns_html, concerns_text
from lrrbayes.report.warning_kinds import KINDS, MISFIT, SEARCH, kind_of

RELEASED = Path(__file__).with_name("format_1")


def test_echoes_fold_under_their_cause_and_the_gravest_comes_first():
    bound = tagged("bound", "phi is stuck", "macro", ["phi"])
    echoes = [tagged("starts disagree", "starts", "macro"), tagged("bootstrap on bound", "boot")]
    (misfit, weak), lesser = concerns([*echoes, bound, tagged("rejected", "J", "prices")])
    assert (misfit.heading, misfit.shown, lesser) == (MISFIT, ["J"], [])
    assert weak.heading == "The data do not pin down phi"
    assert (weak.shown, list(weak.folded)) == ([bound], echoes)


def test_a_cause_in_one_step_does_not_explain_another_step():
    warnings = [tagged("rejected", "J", "prices"), tagged("starts disagree", "starts", "macro")]
    assert [one.heading for one in concerns(warnings)[0]] == [MISFIT, SEARCH]


def test_five_at_most_and_no_warning_is_lost():
    unknown = ["my own <b>doubt</b>", tagged("from a later release", "news")]
    warnings = [*(tagged(kind, f"[{kind}]") for kind in KINDS), *unknown]
    first, lesser = concerns(warnings)
    assert len(first) == 5 and first[-1].shown == unknown
    assert all(one.next_step for one in first[:-1])
    assert sorted(x for one in first + lesser for x in (*one.shown, *one.folded)) == sorted(
        warnings
    )
    assert all(concerns_html(warnings).count(escape(text)) == 1 for text in warnings)
    text = concerns_text(warnings)
    assert text.count("warning: ") == 5 and all(x in text for x in unknown)


def test_each_kind_stands_alone_and_the_source_uses_no_other():
    for kind in KINDS:
        assert concerns([tagged(kind, "text")])[0][0].shown == ["text"]
    source = "".join(path.read_text() for path in Path(lb.__file__).parent.rglob("*.py"))
    used = set(re.findall(r'tagged\(\s*"([^"]+)"', source))
    assert len(used) > 20 and used <= set(KINDS)


@pytest.mark.slow
def test_kinds_survive_saving(tmp_path, monkeypatch):
    monkeypatch.setattr("lrrbayes.report.page.render", lambda *_: "")
    fit = lb.fit(lb.datasets.us_quarterly(), sample=False, bootstrap=2, checks=False, workers=1)
    fit.save(tmp_path)
    assert len(fit.warnings) > 2
    assert [vars(text) for text in lb.load(tmp_path).warnings] == list(map(vars, fit.warnings))


def test_a_released_fit_leads_with_the_economics_and_has_its_warnings_grouped():
    fit = lb.load(RELEASED)
    text = str(fit)
    order = ["risk aversion (gamma)", "half-life of expected growth", "excess return", "warning: "]
    assert sorted(order, key=text.index) == order
    assert "long_run_share" not in text
    assert text.count("warning: ") <= 5 < len(fit.warnings)
    assert kind_of(fit.warnings[0]) == "weak"
