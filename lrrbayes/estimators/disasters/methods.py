"""The problems behind `disaster-mad`, `disaster-jpm`, `disaster-ahb` and `power-utility`."""

from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import Any, Literal, TypeAlias

import pandas as pd

from lrrbayes.data.table import Data
from lrrbayes.errors import SettingsError, require_count, require_seed
from lrrbayes.estimators.disasters.exhibits import baseline_exhibits, exhibits
from lrrbayes.estimators.disasters.likelihood import kink_range
from lrrbayes.estimators.disasters.moments import Matches, baseline_step
from lrrbayes.estimators.disasters.returns import Dependence, Market
from lrrbayes.estimators.disasters.review import baseline_review, review
from lrrbayes.estimators.disasters.specification import DisasterSpec, Engine, Sample
from lrrbayes.problem import Problem, Step
from lrrbayes.readers.disasters import (
    THRESHOLD,
    Disasters,
    find_disasters,
    from_record,
    to_record,
)

Assets = list[str] | str
Panel: TypeAlias = str | Path | pd.DataFrame | dict[str, Any] | None
Countries = Literal["paper"] | list[str] | None
Episodes = list[tuple[str, int, int]] | None
# The most test assets: French's largest set of portfolios.
MAX_ASSETS = 100
# The limit on histories times the table's rows, whose weights then take 160 MB.
MAX_HISTORY_ROWS = 20_000_000
_OTHER = ("g", "gd", "rf", "zm")
_LABELS = {
    "tail_exponent": "exponent of the largest disasters",
    "body_exponent": "exponent of the smaller disasters",
    "kink": "size at which the exponent changes",
    "disaster_probability": "probability of a disaster",
    "annual_delta": "discount factor, yearly",
    "annual_disaster_probability": "probability of a disaster, yearly",
    "mean_disaster_size": "mean size of a disaster",
    "tail_exponent_less_gamma": "tail exponent less risk aversion",
}
_HEADLINES = {
    "Preferences": ("gamma", "annual_delta"),
    "Disasters": ("annual_disaster_probability", "mean_disaster_size", "tail_exponent"),
    "Pricing errors": ("Pricing errors",),
}


def disaster_mad(
    data: Data,
    *,
    assets: Assets = "rm",
    risk_free: bool = True,
    dependence: Dependence = "tail-corr",
    threshold: float = THRESHOLD,
    cap: float = 1.0,
    engine: Engine = "exact",
    simulation_length: int = 10_000_000,
    simulation_seed: int = 0,
    panel: Panel = None,
    countries: Countries = None,
    years: tuple[int, int] | None = None,
    exclude: Episodes = None,
) -> Problem:
    """Rare disasters: Euler equations with moments accounting for them; see docs/disasters.md."""
    return _problem("mad", **locals())


def disaster_jpm(
    data: Data,
    *,
    assets: Assets = "rm",
    risk_free: bool = True,
    dependence: Dependence = "tail-corr",
    threshold: float = THRESHOLD,
    cap: float = 1.0,
    mean_returns: Literal["regular", "unconditional"] = "regular",
    engine: Engine = "exact",
    simulation_length: int = 10_000_000,
    simulation_seed: int = 0,
    panel: Panel = None,
    countries: Countries = None,
    years: tuple[int, int] | None = None,
    exclude: Episodes = None,
) -> Problem:
    """Rare disasters: mean returns against Julliard and Parker's moments; see docs/disasters.md."""
    return _problem("jpm", **locals())


def disaster_ahb(
    data: Data,
    *,
    assets: Assets = "rm",
    risk_free: bool = True,
    dependence: Dependence = "tail-corr",
    threshold: float = THRESHOLD,
    cap: float = 1.0,
    histories: int = 400,
    simulation_length: int = 16_000,
    simulation_seed: int = 0,
    panel: Panel = None,
    countries: Countries = None,
    years: tuple[int, int] | None = None,
    exclude: Episodes = None,
) -> Problem:
    """Rare disasters: the mean GMM estimate over alternative histories; see docs/disasters.md."""
    require_count("histories", histories, 10, min(10_000, MAX_HISTORY_ROWS // len(data)))
    return _problem("ahb", engine="simulated", **locals())


def power_utility(data: Data, *, assets: Assets = "rm", risk_free: bool = True) -> Problem:
    """Power utility without disasters, by GMM: the equity premium puzzle."""
    names = _assets(data, assets)
    return Problem(
        data,
        partial(_baseline, names, risk_free),
        review=partial(baseline_review, names, risk_free),
        exhibits=partial(baseline_exhibits, names, risk_free),
    )


def _baseline(assets: tuple[str, ...], risk_free: bool, data: Data) -> list[Step]:
    return [baseline_step(Market.of(data, assets), risk_free)]


def _problem(
    matches: Matches | Literal["ahb"],
    *,
    data: Data,
    assets: Assets,
    risk_free: bool,
    dependence: Dependence,
    threshold: float,
    cap: float,
    engine: Engine,
    simulation_length: int,
    simulation_seed: int,
    panel: Panel,
    histories: int = 1,
    mean_returns: str = "regular",
    **selection: Any,
) -> Problem:
    if not isinstance(dependence, str) and not -1 <= dependence <= 1:
        raise SettingsError(f"a copula correlation lies between -1 and 1; it is {dependence:g}")
    lengths = (20, 10**7) if matches == "ahb" else (1000, 10**9)
    found = _disasters(panel, threshold, **selection)
    spec = DisasterSpec(
        matches="jpm-unconditional" if mean_returns == "unconditional" else matches,
        assets=_assets(data, assets),
        risk_free=risk_free,
        dependence=dependence,
        cap=cap,
        kinks=kink_range(found.sizes, threshold, cap),
        engine=engine,
        length=require_count("simulation_length", simulation_length, *lengths),
        seed=require_seed(simulation_seed),
        count=histories,
    )
    # Saved results hold a user's disasters, already selected, in place of the file's name.
    kept = {"panel": to_record(found), "countries": None, "years": None, "exclude": None}
    return Problem(
        Sample.of(data, found),
        spec.steps,
        # A simulated estimate may lie where the economy has no prices, so it cannot be the truth.
        simulate=spec.simulate if spec.engine == "exact" else None,
        derived=partial(spec.derived, found.threshold, data.periods_per_year),
        review=partial(review, spec),
        exhibits=partial(exhibits, spec),
        labels=_LABELS,
        headlines=_HEADLINES,
        settings={} if panel is None else kept,
    )


def _disasters(panel: Panel, threshold: float, **selection: Any) -> Disasters:
    if not isinstance(panel, dict):
        return find_disasters(panel, threshold, **selection)
    if any(value is not None for value in selection.values()):
        raise SettingsError(
            "countries, years and exclude need the panel itself, not the record in saved results"
        )
    return from_record(panel, threshold)


def _assets(data: Data, assets: Assets) -> tuple[str, ...]:
    """The columns named, or matched by a pattern such as `size_*`."""
    returns = [c for c in data.frame.columns if c not in _OTHER and not c.endswith(("_gd", "_zm"))]
    names: list[str] = []
    for name in [assets] if isinstance(assets, str) else assets:
        if name in _OTHER:
            raise SettingsError(
                f"{name!r} is not a risky return; leave it out of assets (risk_free adds the bill)"
            )
        like = [] if name in returns else [c for c in returns if fnmatchcase(c, name)]
        names += like or [name]
    if not 1 <= len(names) <= MAX_ASSETS or len(set(names)) < len(names):
        raise SettingsError(f"assets must name 1 to {MAX_ASSETS} columns, each once")
    data.columns("g", "rf", *names)
    return tuple(names)
