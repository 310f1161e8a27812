"""A study that an earlier release began goes on as it began, or not at all."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from lrrbayes.errors import SettingsError
from lrrbayes.methods import METHODS
from lrrbayes.problem import Prior, Problem
from lrrbayes.replication.journal import FINGERPRINT, read_journal, stored_settings

# What a study's settings say when `misfit` is "moment". Release 0.3 had another rule of that name.
_MOMENT_RULE = {"moment_rule": "variance inflation"}


def moment_rule(
    sampling: Mapping[str, Any], out: str | PathLike[str] | None, replications: int
) -> dict[str, str]:
    """The setting that names the rule behind `misfit="moment"`, if the study uses it.

    A folder under the earlier rule has no such setting. It supplies the replications that it has.
    """
    if sampling.get("misfit") != "moment":
        return {}
    stored = stored_settings(out)
    begun = stored.get("sampler") or {}
    if out is None or begun.get("misfit") != "moment" or _MOMENT_RULE.items() <= stored.items():
        return _MOMENT_RULE
    if not read_journal(Path(out).expanduser()).records.keys() >= set(range(replications)):
        raise SettingsError(
            "the folder's posteriors were sampled under release 0.3's rule for missed moments, "
            "which has been replaced; open the folder with lrrbayes.load, and choose another for "
            "new replications"
        )
    return {}


def with_stored_rule(sampling: Mapping[str, Any], stored: Mapping[str, Any]) -> dict[str, Any]:
    """The sampler's settings, with the misfit rule of the `stored` study unless they name one."""
    begun = stored.get("sampler") or {}
    if begun and "misfit" not in begun and not {"misfit", "widen_for_misfit"} & set(sampling):
        return {**sampling, "widen_for_misfit": begun["widen_for_misfit"]}
    return dict(sampling)


def with_stored_priors(problem: Problem, stored: Mapping[str, Any]) -> tuple[Problem, list[str]]:
    """A built-in method with the default priors that the `stored` study began with, and a warning.

    Classical estimates need them too, as their starts come from the priors.
    """
    if problem.name not in METHODS or stored.get("method") != problem.name:
        return problem, []
    begun = stored.get(FINGERPRINT, {}).get("parameters", {})
    chosen = {*problem.options.priors, *stored.get("options", {}).get("priors", {})}
    earlier = {}
    for p in problem.parameters:
        text = begun.get(p.name, {}).get("prior")
        if text and p.name not in chosen and (prior := Prior.parse(text)) != p.prior:
            earlier[p.name] = prior
    if not earlier:
        return problem, []
    note = (
        f"The study keeps the default priors of {', '.join(earlier)} that it began with; for the "
        "present ones, run in a new folder."
    )
    return problem.with_options(priors=earlier), [note]
