"""What an estimate implies for the sample: states, the kernel, pricing errors and warnings."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtr

from lrrbayes.core.typing import Array
from lrrbayes.core.warnings import tagged
from lrrbayes.data.table import REALISED, Data
from lrrbayes.economies.parameters import half_life, yearly
from lrrbayes.estimators.observable_sdf import inversion, limits
from lrrbayes.estimators.observable_sdf.observations import Observations, SdfSpec, observe
from lrrbayes.estimators.observable_sdf.parameters import COEFFICIENTS, economy_for
from lrrbayes.estimators.observable_sdf.steps import kernel_coefficients
from lrrbayes.implied.comparison import (
    PREMIUM_PANEL,
    compared,
    normal_bands,
    predicted_bands,
    scatter,
)
from lrrbayes.problem import Exhibit
from lrrbayes.problem.implications import FittedModel, Implications
from lrrbayes.statespace.system import LinearSystem

# In shorter samples the J test rejects a true model far too often.
_FEW_YEARS = 250
# A determinant below this share of its terms magnifies errors in prices tenfold.
_NEARLY_SINGULAR = 0.1
# Sampling error does not make a state this many times as volatile as its process.
_TOO_VOLATILE = 3.0
# A variance that is negative more often than this moves the moments visibly.
_OFTEN = 0.01
# The share of the periods below which a kernel's effective sample is too small for normal theory.
_FEW_PERIODS = 0.1


def _order(spec: SdfSpec, names: Collection[str]) -> Sequence[str]:
    structural = economy_for(spec.cointegrated).names
    return [k for k in COEFFICIENTS if k in names] if spec.free else structural


def _theta(spec: SdfSpec, values: Mapping[str, Array] | Mapping[str, float]) -> Array:
    return np.array([values[name] for name in _order(spec, values)], dtype=float).T


def _system(spec: SdfSpec, values: Mapping[str, float]) -> LinearSystem:
    system = economy_for(spec.cointegrated).solve(values).linear_system(inversion.SERIES)
    assert system is not None
    return system


def derived(spec: SdfSpec, per_year: int, values: Mapping[str, Array]) -> dict[str, Array]:
    """Yearly equivalents, and the coefficients that the parameters give the kernel."""
    found = yearly(per_year, {"mu_d": values["mu_c"], **values})
    if spec.cointegrated:
        found["residual_half_life_years"] = half_life(values["rho_s"], per_year)
    if "delta" in values:
        theta = _theta(spec, values)
        c = kernel_coefficients(spec, theta.reshape(-1, theta.shape[-1])).reshape(
            *theta.shape[:-1], -1
        )
        found |= dict(zip(COEFFICIENTS, c.T, strict=True))
        if not spec.cointegrated:
            del found["c5"]
    return found


def series(spec: SdfSpec, values: Mapping[str, float], rows: Observations) -> pd.DataFrame:
    """By period: the states at its end, unless the kernel is free, and the log kernel `m`."""
    theta = _theta(spec, values)
    table = pd.DataFrame(index=rows.index)
    if not spec.free:
        places = inversion.state_places(spec.cointegrated)
        loadings = inversion.state_loadings(_system(spec, values), 0, places)
        x, v = np.array(loadings) @ np.column_stack([np.ones(len(rows)), rows.end]).T
        table = table.assign(x=x, variance=values["sigma"] ** 2 + v)
    if spec.cointegrated:
        table["s"] = rows.end[:, 2]
    c = kernel_coefficients(spec, theta[None])[0]
    return table.assign(m=inversion.log_kernel(c, *rows.factors))


def pricing_errors(spec: SdfSpec, m: Array, rows: Observations) -> pd.DataFrame:
    """By asset, the mean of `M R - 1` and its standard error at known parameters."""
    errors = np.expm1(m[:, None] + rows.returns)
    table = {"error": errors.mean(axis=0), "std_error": errors.std(axis=0, ddof=1) / len(m) ** 0.5}
    return pd.DataFrame(table, pd.Index(spec.priced, name="asset"))


def _negative(table: pd.DataFrame) -> str:
    count = int((table["variance"] < 0).sum())
    return f"variance is negative in {count} of {len(table)} periods ({count / len(table):.0%})"


def exhibits(spec: SdfSpec, values: Mapping[str, float], data: Data) -> list[Exhibit]:
    """The pricing errors, the recovered states and the kernel."""
    rows = observe(data, spec)
    table = series(spec, values, rows)
    found = [
        Exhibit(
            "Average pricing errors",
            pricing_errors(spec, table["m"].to_numpy(), rows),
            note="The mean of M R - 1 per period, which is zero for an asset that the kernel "
            "prices. The standard errors treat the parameters as known.",
        )
    ]
    if not spec.free:
        note = (
            "Expected growth x and the variance of growth at each period's end, from the "
            f"risk-free rate and the price-dividend ratio. The {_negative(table)}."
        )
        found.append(Exhibit("Recovered states", table.drop(columns="m"), "panels", note))
    note = "The logarithm of the discount factor over each period: high in bad times."
    return [*found, Exhibit("Pricing kernel", table[["m"]], "lines", note, "log kernel")]


def implications(spec: SdfSpec, fitted: FittedModel) -> Implications:
    """The premia that the kernel predicts for the market and the assets, against the sample's."""
    rows = observe(fitted.data, spec)
    returns = pd.DataFrame(np.exp(rows.returns), columns=list(spec.priced))
    excess = 100 * rows.per_year * returns.drop(columns="rf").sub(returns["rf"], axis=0)
    centred = (excess - excess.mean()).to_numpy()
    columns = [list(fitted.values).index(name) for name in _order(spec, fitted.values)]

    def premia(theta: Array) -> Array:
        coefficients = kernel_coefficients(spec, theta[:, columns])
        m = np.array([inversion.log_kernel(c, *rows.factors) for c in coefficients])
        kernel = np.exp(m - m.real.max(axis=1, keepdims=True))
        return -kernel @ centred / kernel.sum(axis=1, keepdims=True)

    realised = normal_bands(excess.mean().to_numpy(), excess.sem().to_numpy(), fitted.level)
    table = compared(list(excess), realised, predicted_bands(premia, fitted))
    meaning = (
        "The realised premium is the mean of the excess return R - Rf, and the predicted one is "
        "-Cov(M, R - Rf) / E(M) for the estimated kernel M."
    )
    return Implications([scatter({PREMIUM_PANEL: table}, meaning, fitted)], [])


def review(spec: SdfSpec, values: Mapping[str, float], data: Data) -> list[str]:
    """Warnings about the table's conventions, the kernel and the inversion."""
    rows = observe(data, spec)
    notes = list(spec.notes)
    table = series(spec, values, rows)
    if data.dividends == "trailing" and data.periods_per_year > 1 and not spec.free:
        notes.append(
            "Dividends are trailing twelve-month sums, and this method takes them as each "
            "period's flow. Their smoothness is then read as persistent growth; prefer annual data."
        )
    if data.risk_free == REALISED and not spec.spread:
        notes.append(
            "rf is a realised return. It is lagged as an instrument, but the kernel takes it for "
            "the rate known in advance, and so reads inflation surprises as news about the states."
        )
    weights = np.exp(table["m"] - table["m"].max())
    effective = weights.sum() ** 2 / (weights**2).sum()
    if effective < _FEW_PERIODS * len(rows):
        notes.append(
            f"The kernel is dominated by a few periods (in effect {effective:.0f} of {len(rows)}, "
            f"led by {weights.idxmax()}), so standard errors and the J test are unreliable."
        )
    if not spec.free and (years := len(rows) / rows.per_year) < _FEW_YEARS:
        text = (
            f"In {years:.0f} years the covariance of these persistent moments is understated. The "
            "J test rejects a true model about a quarter to a third of the time at the 5% level, "
            "and intervals for mean growth are too narrow. Read a parametric bootstrap's j_test."
        )
        notes.append(tagged("uncalibrated", text))
    if not spec.free:
        notes += _inversion_warnings(spec, values, table)
        notes += economy_for(spec.cointegrated).solve(values).warnings
        notes += _limit_warning(_theta(spec, values), spec, rows)
    if spec.cointegrated and not spec.free:
        notes.append(
            "nu and sigma_w enter none of the cointegrated model's growth moments, and the Euler "
            "equations hardly identify them. Unless they are fixed, distrust even small standard "
            "errors for them, and for delta and psi, which move with them."
        )
    return notes


def _limit_warning(p: Array, spec: SdfSpec, rows: Observations) -> list[str]:
    levels = inversion.coefficients(p[None], spec.cointegrated)[1]
    excess = limits.excess(levels, rows.mean_zm, rows.mean_rf, rows.per_year)[0]
    passed = [text for text, size in zip(limits.MEANINGS, excess, strict=True) if size > 0]
    text = (
        f"The moments pull the estimate to where {'; and '.join(passed)}. Unless limits=false, a "
        "soft limit holds it back there. J includes its pull, so prefer simulated critical values."
    )
    return [text] if passed else []


def _inversion_warnings(
    spec: SdfSpec, values: Mapping[str, float], table: pd.DataFrame
) -> list[str]:
    system = _system(spec, values).one()
    x, v, _ = inversion.state_places(spec.cointegrated)
    rf, zm = (system.H[inversion.SERIES.index(name)] for name in ("rf", "last zm"))
    first, second = zm[x] * rf[v], zm[v] * rf[x]
    notes = []
    # The determinant over the size of its terms depends on the units of neither states nor data.
    remainder = abs(first - second) / (abs(first) + abs(second))
    if not remainder > _NEARLY_SINGULAR:
        notes.append(
            "The inversion is nearly singular: the risk-free rate and the price-dividend ratio "
            f"load on the states in almost the same proportion (the determinant is {remainder:.1%} "
            "of its terms). Small errors in either series move the recovered states a lot."
        )
    if (table["variance"] < 0).mean() > _OFTEN:
        notes.append(f"The recovered {_negative(table)}, which the model cannot produce.")
    spreads = {"x": np.sqrt(system.S[x, x]), "variance": np.sqrt(system.S[v, v])}
    with np.errstate(divide="ignore"):
        ratios = {name: np.divide(table[name].std(), sd) for name, sd in spreads.items()}
        floored = ndtr(-(values["sigma"] ** 2) / spreads["variance"])
    notes += [
        f"The recovered {name} is {ratio:.3g} times as volatile as the estimated process for it. "
        "No moment compares the two, so the J test misses this misfit."
        for name, ratio in ratios.items()
        if ratio > _TOO_VOLATILE
    ]
    if floored > _OFTEN:
        notes.append(
            f"The estimated variance process is negative {floored:.0%} of the time. Simulations "
            "floor it at zero, so the parametric bootstrap and its critical values for J come "
            "from a somewhat different model."
        )
    return notes
