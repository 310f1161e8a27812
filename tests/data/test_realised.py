"""A table whose rf is the bill's realised return: where it comes from, and what methods do."""

import json
from dataclasses import replace
from importlib.resources import files

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import lrrbayes as lb
from lrrbayes.cli import main
from lrrbayes.estimators.observable_sdf.observations import SdfSpec, observe
from lrrbayes.storage.codec import decode, encode


@pytest.fixture(scope="module")
def annual():
    return lb.datasets.us_annual("1930", "2006", risk_free="realised")


def test_the_bundled_return_is_the_bills_less_inflation(annual):
    levels = pd.read_csv(files("lrrbayes.data") / "bundle" / "us_annual_levels.csv", index_col=0)
    gross = (1 + levels["bill_return"] / 100) * levels["cpi"].shift() / levels["cpi"]
    np.testing.assert_allclose(np.exp(annual.frame["rf"]), gross.loc[1930:2006])
    assert annual.warnings == () and "risk_free=realised" in repr(annual)


def test_the_ex_ante_rate_is_a_forecast_of_the_realised_one():
    known, realised = (lb.datasets.us_quarterly(risk_free=rate) for rate in ("ex-ante", "realised"))
    surprise = realised.frame["rf"] - known.frame["rf"]
    assert [surprise.mean(), surprise.corr(known.frame["rf"])] == pytest.approx([0, 0], abs=1e-10)
    assert surprise.std() > 0.004 and realised.warnings == ()
    assert realised.frame.drop(columns="rf").equals(known.frame.drop(columns="rf"))


def test_the_statement_travels_with_the_table(annual, tmp_path):
    annual.to_csv(tmp_path / "table.csv")
    copies = [
        lb.read_data(tmp_path / "table.csv"),
        lb.read_data(annual.frame, risk_free="realised"),
        lb.read_data(annual, drop="gd"),
        lb.make_problem(annual.frame, "power-utility", risk_free="realised").data,
        lb.make_problem(annual, "power-utility", risk_free=False).data,
        annual.between(1950).take(np.arange(20)),
        json.loads(json.dumps(encode(annual)), object_hook=decode),
    ]
    assert {copy.risk_free for copy in copies} == {"realised"}
    assert copies[0].frame.equals(annual.frame)
    (note,) = lb.read_data(lb.datasets.us_annual(), risk_free="realised").warnings
    assert "rf keeps its numbers" in note


def test_a_numeric_column_called_risk_free_is_still_the_rate(annual):
    frame = annual.frame.rename(columns={"rf": "risk_free"})
    frame.loc[:"1954", "risk_free"] = np.nan
    data = lb.read_data(frame)
    assert data.risk_free == "ex-ante" and data.frame["rf"].equals(annual.frame["rf"]["1955":])


def test_a_realised_return_is_never_its_own_instrument(annual):
    for data, lag in ((annual, 1), (replace(annual, risk_free="ex-ante"), 0)):
        rows, rf = observe(data, SdfSpec(cointegrated=False)), data.frame["rf"].shift(lag)
        np.testing.assert_array_equal(rows.instruments[:, 0], rf[rows.index])
        relative = rf - rf.rolling(4, min_periods=1).mean()
        table = lb.make_problem(data, "sieve").data.frame
        np.testing.assert_allclose(table["rrel_lag1"], relative[1:])
    warnings = lb.estimate(annual, "observable-sdf", kernel="free").warnings
    assert any("lagged as an instrument" in text for text in warnings)


@pytest.mark.parametrize("method", ["gmm-smm", "indirect"])
def test_the_long_run_methods_say_what_to_do(annual, method, capsys):
    assert main(["estimate", "us-annual", "--risk-free", "realised", "--method", method]) == 1
    assert "leave out --risk-free realised" in capsys.readouterr().err
    assert len(lb.make_problem(annual, method, financial_moments="none").steps) == 1


def test_describe_states_the_rate_and_draws_the_table(annual, tmp_path, capsys):
    command = ["data", "describe", "us-annual", "--json", "--risk-free"]
    assert main([*command, "realised", "--plot", str(tmp_path / "table.png")]) == 0
    assert json.loads(capsys.readouterr().out)["risk_free"] == "realised"
    assert (tmp_path / "table.png").read_bytes().startswith(b"\x89PNG")
    assert main([*command, "realized"]) == 1
    assert "did you mean 'realised'" in capsys.readouterr().err
    assert main([*command, "realised", "--plot", str(tmp_path / "table.csv")]) == 1
    assert ".png, .pdf or .svg" in capsys.readouterr().err
    axes = annual.plot("rf", "zm")
    years, values = axes[0].lines[0].get_data()
    np.testing.assert_array_equal([years.astype(int), values], [range(1930, 2007), annual.frame.rf])
    plt.close(axes[0].figure)
