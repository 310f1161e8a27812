"""From a Monte Carlo study's records, fresh or stored, to its result."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lrrbayes.errors import StorageError
from lrrbayes.replication.journal import FINGERPRINT, NOTES, Record, read_journal, version_warnings
from lrrbayes.replication.outcomes import causes
from lrrbayes.results.bootstrap import AT_BOUND
from lrrbayes.results.montecarlo import FIGURES, MonteCarlo

STAGE = "Monte Carlo"
# When a replication's chains count as poor. The limits are looser than for a single fit, as a
# study runs short chains and averages over them.
_POOR_R_HAT = 1.05
_POOR_ESS = 100
_POOR_DIVERGENCES = 0.01


def collect(
    records: Mapping[int, Record],
    names: Sequence[str],
    settings: dict[str, Any],
    seed: int,
    notes: Sequence[str],
) -> MonteCarlo:
    """The study of the parameters `names`, from its records by number."""
    truth = pd.Series({name: settings["truth"][name] for name in names}, name="truth")
    notes = list(notes)
    for kind in settings["inference"]:
        notes += _warnings(kind, [record[kind] for record in records.values()])
    return MonteCarlo(truth, *_tables(records, names), settings["level"], seed, settings, notes)


def load_montecarlo(folder: Path) -> MonteCarlo:
    """The replications that a study's folder holds, whether or not the study has ended."""
    stored = read_journal(folder)
    settings = dict(stored.settings)
    records = dict(sorted(stored.records.items()))
    if settings.pop("study", None) != STAGE:
        raise StorageError(f"{folder} holds a bootstrap; repeat the call that made it to read it")
    if not records:
        raise StorageError(f"{folder} holds no finished replication; run the study again")
    try:
        notes = settings.pop(NOTES, []) + version_warnings(stored.versions.values())
        if gaps := max(records) + 1 - len(records):
            notes.append(
                f"{gaps} of the first {max(records) + 1} replications are unfinished or damaged, "
                "and left out; run the study again to make them."
            )
        names = [
            k for k, p in settings.pop(FINGERPRINT)["parameters"].items() if p["fixed"] is None
        ]
        seed, *_ = (settings.pop(key) for key in ("seed", "format", "lrrbayes"))
        return collect(records, names, settings, seed, notes)
    except (AttributeError, LookupError, TypeError, ValueError):
        raise StorageError(f"the study in {folder} is damaged; restore it from a copy") from None


def _tables(
    records: Mapping[int, Record], names: Sequence[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The `estimates` and `runs` of `MonteCarlo`."""
    estimates = []
    runs = []
    missing = [np.nan] * len(names)
    for index, record in records.items():
        for kind, run in record.items():
            ended = {"status": run["status"], "message": run.get("message", "")}
            runs.append(
                {"replication": index, "inference": kind, **ended, **run.get("diagnostics", {})}
            )
            rows = zip(names, *(run.get(column, missing) for column in FIGURES), strict=True)
            bounded = run.get("at_bounds", ())
            estimates += [(index, kind, *row, row[0] in bounded) for row in rows]
    columns = ["replication", "inference", "parameter", *FIGURES, "at_bound"]
    return pd.DataFrame(estimates, columns=columns), pd.DataFrame(runs)


def _warnings(kind: str, runs: Sequence[Record]) -> list[str]:
    done = [run for run in runs if "message" not in run]
    checks = [run["diagnostics"] for run in done]
    troubles = {
        "have an estimate on a bound. They are kept, and can dominate bias and RMSE.": sum(
            run["status"] == AT_BOUND for run in done
        ),
        "lack an interval for some parameter, which counts as not covering.": sum(
            np.isnan(run["lower"] + run["upper"]).any() for run in done
        ),
        "lost some of their bootstrap samples; see bootstrap_failures in the runs.": sum(
            check.get("bootstrap_failures", 0) > 0 for check in checks
        ),
        f"have R-hat above {_POOR_R_HAT}, bulk ESS below {_POOR_ESS} or over "
        f"{_POOR_DIVERGENCES:.0%} divergences. They are kept; try more draws and tuning.": sum(
            not (c["r_hat"] <= _POOR_R_HAT and c["ess_bulk"] >= _POOR_ESS)
            or c["divergences"] > _POOR_DIVERGENCES
            for c in checks
            if "r_hat" in c
        ),
    }
    if failed := len(runs) - len(done):
        effect = "They count as not covering; bias and RMSE leave them out."
        troubles = {f"failed ({causes(runs)}). {effect}": failed, **troubles}
    return [
        f"{kind}: {count} of {len(runs)} replications {text}"
        for text, count in troubles.items()
        if count
    ]
