"""Saving a fit in a folder, and opening it again in this or any later release."""

import hashlib
import json
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from lrrbayes.core.json import finite
from lrrbayes.data.table import Data
from lrrbayes.data.write import as_text
from lrrbayes.economies.affine.economy import Economy
from lrrbayes.economies.affine.record import from_record, to_record
from lrrbayes.economies.base import BaseEconomy
from lrrbayes.economies.time_varying_disasters import DisasterEconomy, disaster_economy
from lrrbayes.errors import LrrbayesError, SettingsError, StorageError
from lrrbayes.methods import METHODS, make_problem
from lrrbayes.results.fit import Fit
from lrrbayes.results.notation import Notation
from lrrbayes.results.race import Race
from lrrbayes.storage.codec import decode, encode
from lrrbayes.storage.folder import earlier_results, replacing_results
from lrrbayes.storage.migrations import FORMAT_VERSION, migrate

# The largest results.json that is read. Parsing takes several times its size in memory.
MAX_BYTES = 2**30
# What JSON of the wrong shape raises, here or in NumPy and pandas.
_DAMAGE = (ArithmeticError, AttributeError, LookupError, RuntimeError, TypeError, ValueError)


def save(fit: Fit, folder: str | PathLike[str], *, overwrite: bool) -> None:
    """See `Fit.save`."""
    from lrrbayes.report.page import render  # Matplotlib is slow to import.

    with replacing_results(folder, overwrite) as scratch:
        record = {"format_version": FORMAT_VERSION, **finite(fit.to_dict())}
        if fit.posterior is not None:
            from lrrbayes.bayes.compat import write_netcdf

            write_netcdf(fit.posterior, scratch / "posterior.nc")
            record["posterior_sha256"] = _digest(scratch / "posterior.nc")
        if economy := _economy_record(fit):
            record |= {"economy": economy, "economy_sha256": _json_digest(economy)}
        fit.compare().rename(index=as_text).to_csv(scratch / "comparison.csv", lineterminator="\n")
        texts = {
            "results.json": results_text(record, fit),
            "comparison.tex": fit.to_latex(),
            "report.html": render(fit),
        }
        write_texts(scratch, texts)
        try:
            load_fit(scratch / "results.json")
        except StorageError as error:
            raise StorageError(
                f"the fit was not saved, because its files would not open again "
                f"({error.__cause__ or error}); any earlier results in {folder} are kept"
            ) from error


def results_text(record: dict[str, Any], result: Fit | Race) -> str:
    """A `results.json`. The readable `record` is indented; the whole state follows on one line."""
    head = json.dumps(record, indent=2, allow_nan=False).removesuffix("\n}")
    state = json.dumps(encode(result), allow_nan=False)
    return f'{head},\n  "state": {state}\n}}\n'


def write_texts(folder: Path, texts: dict[str, str]) -> None:
    """Write each text in the file of its name."""
    for name, text in texts.items():
        (folder / name).write_text(text, encoding="utf-8", errors="backslashreplace")


def load_fit(path: Path) -> Fit | Race:
    """The fit, or the race, whose `results.json` is at `path`; see `lrrbayes.load`."""
    try:
        record = _read_record(path)
        if isinstance(state := decode(record["state"]), Race):
            return state
        fit = _with_problem(state, _read_economy(record, path))
    except StorageError:
        raise
    except OSError as error:
        remedy = "name a folder of results"
        if earlier := earlier_results(path.parent):
            remedy = f"a save was killed, so move the files in {earlier} back"
        raise StorageError(f"cannot read {path}: {error.strerror}; {remedy}") from None
    except _DAMAGE as error:
        raise StorageError(
            f"{path} is damaged, or not a result of lrrbayes; restore it from a copy, or fit again"
        ) from error
    if "posterior_sha256" not in record:
        return fit
    posterior = _read_posterior(path.with_name("posterior.nc"), record["posterior_sha256"])
    return replace(fit, posterior=posterior)


def _read_record(path: Path) -> dict[str, Any]:
    """The JSON of a `results.json`, in the present format."""
    if path.stat().st_size > MAX_BYTES:
        raise StorageError(f"{path} is over the limit of {MAX_BYTES // 2**20} MB for results")
    record = json.loads(path.read_text(encoding="utf-8-sig"))
    if (version := record["format_version"]) > FORMAT_VERSION:
        raise StorageError(
            f"{path} has format version {version}, from a newer lrrbayes; this one reads up "
            f"to version {FORMAT_VERSION}, so upgrade lrrbayes"
        )
    migrate(record)
    return record


def _read_posterior(path: Path, digest: str) -> Any:
    from lrrbayes.bayes.compat import read_netcdf

    if not path.is_file():
        raise StorageError(f"{path} is missing; restore it from a copy, or fit again")
    if _digest(path) != digest:
        raise StorageError(f"{path} is damaged, or from another run; restore it, or fit again")
    return read_netcdf(path)


def _economy_record(fit: Fit) -> Any:
    """The JSON of the user's economy, if the fit has one that can be written down."""
    problem = fit.estimate.problem
    economy = None if problem is None else problem.settings.get("economy")
    if isinstance(economy, DisasterEconomy):
        sizes = economy.own_sizes and list(economy.own_sizes)
        return {"sizes": sizes, "disasters_in_sample": economy.disasters_in_sample}
    if not isinstance(economy, Economy):
        return None
    try:
        return encode(to_record(economy))
    except SettingsError:
        return None  # The results are saved all the same.


def _read_economy(record: dict[str, Any], path: Path) -> BaseEconomy | None:
    if "economy" not in record:
        return None
    if _json_digest(record["economy"]) != record.get("economy_sha256"):
        reason = "its checksum differs"
    else:
        try:
            if "sizes" in record["economy"]:
                return disaster_economy(**record["economy"])
            return from_record(decode(record["economy"]))
        except SettingsError as error:
            reason = str(error)
        except _DAMAGE:
            reason = "it is not in the form in which economies are saved"
    raise StorageError(
        f"the economy in {path} is damaged: {reason}; restore the file from a copy, or delete its "
        'key "economy" to open the results without it'
    )


def _json_digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _with_problem(fit: Fit, economy: BaseEconomy | None) -> Fit:
    """`fit` with a built-in method's problem set up again, if that can be done here."""
    estimate = fit.estimate._on(fit.data)
    method = estimate.settings["method"]
    options = estimate.settings["options"] | ({} if economy is None else {"economy": economy})
    if method in METHODS and isinstance(fit.data, Data):
        with suppress(LrrbayesError):  # The results stand on their own.
            problem = make_problem(fit.data, method, **options)
            # Format 1 lacks the parameters and, before release 0.3, the notation.
            parameters = estimate._parameters or problem.parameters
            notation = estimate._notation if estimate._notation.parameters else Notation.of(problem)
            estimate = replace(
                estimate, problem=problem, _parameters=parameters, _notation=notation
            )
    bootstrap = fit.bootstrap and replace(fit.bootstrap, _notation=estimate._notation)
    return replace(fit, estimate=estimate, bootstrap=bootstrap)
