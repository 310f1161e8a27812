"""The problems behind `disaster-mad`, `disaster-jpm`, `disaster-ahb` and `power-utility`."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from lrrbayes.data.table import Data
from lrrbayes.economies.disasters.design import Design, Engine, Sample
from lrrbayes.economies.disasters.detection import (
    THRESHOLD,
    Disasters,
    find_disasters,
    from_record,
    to_record,
)
from lrrbayes.economies.disasters.exhibits import baseline_exhibits, exhibits
from lrrbayes.economies.disasters.likelihood import kink_range
from lrrbayes.economies.disasters.moments import Matches, baseline_step
from lrrbayes.economies.disasters.returns import Dependence, Market
from lrrbayes.economies.disasters.review import review
from lrrbayes.errors import SettingsError, require_count, require_seed
from lrrbayes.problem import Problem, Step

Assets = list[str] | str
Panel = str | Path | pd.DataFrame | dict[str, Any] | None
Countries = Literal["paper"] | list[str] | None
Episodes = list[tuple[str, int, int]] | None
MAX_ASSETS = 100


def _smm(matches: Matches, summary: str) -> Callable[..., Problem]:
    def factory(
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
        found = _disasters(panel, threshold, countries=countries, years=years, exclude=exclude)
        design = Design(
            matches,
            _assets(data, assets),
            risk_free,
            _dependence(dependence),
            cap,
            kink_range(found.sizes, threshold, cap),
            engine,
            require_count("simulation_length", simulation_length, 1000, 10**9),
            require_seed(simulation_seed),
        )
        return _problem(design, Sample.of(data, found), panel is not None)

    factory.__doc__ = summary
    return factory


disaster_mad = _smm("mad", "Rare disasters: Euler equations with moments accounting for disasters.")
disaster_jpm = _smm("jpm", "Rare disasters: mean returns against Julliard and Parker's moments.")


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
    """Rare disasters: the mean GMM estimate over simulated alternative histories."""
    found = _disasters(panel, threshold, countries=countries, years=years, exclude=exclude)
    design = Design(
        "ahb",
        _assets(data, assets),
        risk_free,
        _dependence(dependence),
        cap,
        kink_range(found.sizes, threshold, cap),
        "simulated",
        require_count("simulation_length", simulation_length, 20, 10**7),
        require_seed(simulation_seed),
        require_count("histories", histories, 10, min(10_000, 50_000_000 // len(data))),
    )
    return _problem(design, Sample.of(data, found), panel is not None)


def power_utility(data: Data, *, assets: Assets = "rm", risk_free: bool = True) -> Problem:
    """Power utility without disasters, by GMM: the equity premium puzzle."""
    names = _assets(data, assets)
    return Problem(
        data,
        partial(_baseline, names, risk_free),
        exhibits=partial(baseline_exhibits, names, risk_free),
    )


def _baseline(assets: tuple[str, ...], risk_free: bool, data: Data) -> list[Step]:
    return [baseline_step(Market.of(data, assets), risk_free)]


def _problem(design: Design, sample: Sample, own_panel: bool) -> Problem:
    found = sample.disasters
    # Saved results hold a user's disasters, already selected, in place of the file's name.
    kept = {"panel": to_record(found), "countries": None, "years": None, "exclude": None}
    return Problem(
        sample,
        design.steps,
        # A simulated estimate may lie where the economy has no prices, so it cannot be the truth.
        simulate=design.simulate if design.engine == "exact" else None,
        derived=partial(design.derived, found.threshold, sample.periods_per_year),
        review=partial(review, design),
        exhibits=partial(exhibits, design),
        settings=kept if own_panel else {},
    )


def _disasters(panel: Panel, threshold: float, **selection: Any) -> Disasters:
    if not isinstance(panel, dict):
        return find_disasters(panel, threshold, **selection)
    if any(value is not None for value in selection.values()):
        raise SettingsError(
            "countries, years and exclude need the panel itself, not the record in saved results"
        )
    return from_record(panel, threshold)


def _dependence(dependence: Dependence) -> Dependence:
    if not isinstance(dependence, str) and not -1 <= dependence <= 1:
        raise SettingsError(f"a copula correlation lies between -1 and 1; it is {dependence:g}")
    return dependence


def _assets(data: Data, assets: Assets) -> tuple[str, ...]:
    """The columns named, where a name ending in `*` stands for all that start with it."""
    names: list[str] = []
    for name in [assets] if isinstance(assets, str) else assets:
        like = [c for c in data.frame.columns if name[-1:] == "*" and c.startswith(name[:-1])]
        names += [c for c in like if c not in ("g", "gd", "rf", "zm")] or [name]
    if not 1 <= len(names) <= MAX_ASSETS or len(set(names)) < len(names):
        raise SettingsError(f"assets must name 1 to {MAX_ASSETS} columns, each once")
    for name in sorted({"g", "gd", "rf", "zm"}.intersection(names)):
        raise SettingsError(
            f"{name!r} is not a risky return; leave it out of assets (risk_free adds the bill)"
        )
    data.columns("g", "rf", *names)
    return tuple(names)
