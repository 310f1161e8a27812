"""The economies that ship, by name."""

from collections.abc import Mapping
from types import MappingProxyType

from lrrbayes.economies import long_run_risk
from lrrbayes.economies.base import BaseEconomy
from lrrbayes.errors import SettingsError, require_known

DEFAULT = long_run_risk.BANSAL_YARON.name

_SHIPPED = (
    long_run_risk.BANSAL_YARON,
    long_run_risk.BANSAL_KIKU_YARON,
    long_run_risk.VALUATION_RISK,
    long_run_risk.VALUATION_RISK_ORIGINAL,
)
ECONOMIES: Mapping[str, BaseEconomy] = MappingProxyType({x.name: x for x in _SHIPPED})


def economy_of(given: str | BaseEconomy) -> BaseEconomy:
    """The economy that `given` is, or names."""
    if isinstance(given, BaseEconomy):
        return given
    if not isinstance(given, str):
        raise SettingsError(f"economy must be a name or an lb.Economy, not {given!r}")
    require_known("economy", [given], ECONOMIES)
    return ECONOMIES[given]
