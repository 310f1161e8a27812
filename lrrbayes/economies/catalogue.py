"""The economies that ship, by name."""

from collections.abc import Mapping
from types import MappingProxyType

from lrrbayes.data.assets import Assets, asset_names
from lrrbayes.economies import habit, long_run_risk, time_varying_disasters
from lrrbayes.economies.base import BaseEconomy
from lrrbayes.errors import SettingsError, require_known

DEFAULT = long_run_risk.BANSAL_YARON.name

_SHIPPED = (
    long_run_risk.BANSAL_YARON,
    long_run_risk.BANSAL_KIKU_YARON,
    long_run_risk.VALUATION_RISK,
    long_run_risk.VALUATION_RISK_ORIGINAL,
    habit.HABIT,
    time_varying_disasters.TIME_VARYING_DISASTERS,
)
ECONOMIES: Mapping[str, BaseEconomy] = MappingProxyType({x.name: x for x in _SHIPPED})


def economy_of(given: str | BaseEconomy, assets: Assets = None) -> BaseEconomy:
    """The economy that `given` is, or names; with `assets`, one that prices just those.

    A long-run risk economy that ships gains their equations. Any other must have them.
    """
    if assets is not None:
        names = asset_names(assets)
        economy = economy_of(given)
        known = next((x for x in long_run_risk.EQUATIONS if x == economy), None)
        if known is not None and names:
            return long_run_risk.with_portfolios(known, names)
        return economy.only(names)
    if isinstance(given, BaseEconomy):
        return given
    if not isinstance(given, str):
        raise SettingsError(f"economy must be a name or an lb.Economy, not {given!r}")
    require_known("economy", [given], ECONOMIES)
    return ECONOMIES[given]


def is_shipped(economy: BaseEconomy) -> bool:
    """Whether `economy_of` makes this economy from its name and its assets."""
    named = ECONOMIES.get(economy.name)
    return (
        named is not None
        and named == economy.only(())
        and (economy == economy_of(named, economy.assets))
    )
