"""The economy and the parameters that a user's arguments mean."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from lrrbayes.core.warnings import tagged
from lrrbayes.data.assets import Assets, asset_names
from lrrbayes.economies.base import BaseEconomy
from lrrbayes.economies.catalogue import DEFAULT, economy_of
from lrrbayes.economies.measurement import error_names
from lrrbayes.errors import SettingsError, require_mapping

if TYPE_CHECKING:
    from lrrbayes.results.estimate import Estimate
    from lrrbayes.results.fit import Fit

Parameters: TypeAlias = "Mapping[str, float] | Estimate | Fit | None"


class Calibration(NamedTuple):
    """An economy with all its values.

    Attributes:
        economy, values: The economy, and every parameter's value.
        given: The names whose values did not come from the economy's own calibration.
        decision_frequency: The period to which the values refer.
        warnings: What the user may not have meant.
    """

    economy: BaseEconomy
    values: dict[str, float]
    given: frozenset[str]
    decision_frequency: str
    warnings: list[str]


def calibration_of(
    params: Any,
    economy: str | BaseEconomy | None,
    decision_frequency: str | None = None,
    changes: Mapping[str, float] | None = None,
    assets: Assets = None,
) -> Calibration:
    """From `params`, which is a mapping of changes to a calibration, an `Estimate` or a `Fit`."""
    chosen = None if economy is None else economy_of(economy)
    estimate = params if hasattr(params, "items") else getattr(params, "estimate", params)
    if hasattr(type(estimate), "require_problem"):
        builder = estimate.require_problem().build
        if not isinstance(own := getattr(builder, "economy", None), BaseEconomy):
            raise SettingsError(
                "this estimate is not of an economy; give one by the method gmm-smm, indirect or "
                "likelihood, or a dictionary of values"
            )
        if chosen not in (None, own, own.only(())) or decision_frequency not in (
            None,
            builder.decision_frequency,
        ):
            raise SettingsError(
                f"the estimate is of the economy {own.name!r} with {builder.decision_frequency} "
                "decisions; leave economy and decision_frequency out, or pass its .values"
            )
        chosen = own if assets is None else own.only(asset_names(assets))
        decision_frequency = builder.decision_frequency
        known = {*chosen.names, *error_names(chosen.assets)}
        given = {k: x for k, x in estimate.values.items() if k in known} | dict(changes or {})
        if lacking := [name for name in chosen.names if name not in given]:
            raise SettingsError(
                f"the estimate has no value for {', '.join(lacking)}; estimate them too, or pass a "
                "dictionary of values"
            )
    else:
        chosen = economy_of(chosen or DEFAULT, assets)
        given = require_mapping("params", params) | dict(changes or {})
    values = chosen.values(given)
    notes = _held_warning(chosen, given, values)
    return Calibration(chosen, values, frozenset(given), decision_frequency or "monthly", notes)


def _held_warning(
    economy: BaseEconomy, given: Mapping[str, float], values: Mapping[str, float]
) -> list[str]:
    """A warning if `given` looks like an estimate's `params`, which omit what it held fixed."""
    lacking = [p for p in economy.parameters().values() if p.name not in given]
    if any(p.fixed is None for p in lacking):
        return []
    differing = [p for p in lacking if values[p.name] != p.fixed]
    taken = ", ".join(f"{p.name} = {values[p.name]:g}" for p in differing)
    held = ", ".join(f"{p.name} = {p.fixed:g}" for p in differing)
    text = (
        f"Every parameter was given but those that estimates hold fixed, so the calibration "
        f"supplied {taken}, where an estimate has {held}. For an estimate's economy, pass the "
        "estimate itself; otherwise give these too."
    )
    return [tagged("settings", text)] if differing else []
