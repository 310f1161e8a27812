"""Saving a fit in a folder, and opening it again in this or any later release."""

import hashlib
import json
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from lrrbayes.core.json import finite
from lrrbayes.data.table import Data
from lrrbayes.data.write import as_text
from lrrbayes.errors import LrrbayesError, StorageError
from lrrbayes.methods import METHODS, make_problem
from lrrbayes.results.fit import Fit
from lrrbayes.results.notation import Notation
from lrrbayes.storage.codec import decode, encode
from lrrbayes.storage.folder import replacing_results
from lrrbayes.storage.migrations import FORMAT_VERSION, migrate

# The largest results.json that is read. Parsing takes several times its size in memory.
MAX_BYTES = 2**30


def save(fit: Fit, folder: str | PathLike[str], *, overwrite: bool) -> None:
    """See `Fit.save`."""
    from lrrbayes.report.page import render  # Matplotlib is slow to import.

    with replacing_results(folder, overwrite) as scratch:
        record = {"format_version": FORMAT_VERSION, **finite(fit.to_dict())}
        if fit.posterior is not None:
            from lrrbayes.bayes.compat import write_netcdf

            write_netcdf(fit.posterior, scratch / "posterior.nc")
            record["posterior_sha256"] = _digest(scratch / "posterior.nc")
        fit.compare().rename(index=as_text).to_csv(scratch / "comparison.csv", lineterminator="\n")
        # The readable part is indented; the complete state follows on one line.
        head = json.dumps(record, indent=2, allow_nan=False).removesuffix("\n}")
        state = json.dumps(encode(fit), allow_nan=False)
        texts = {
            "results.json": f'{head},\n  "state": {state}\n}}\n',
            "comparison.tex": fit.to_latex(),
            "report.html": render(fit),
        }
        for name, text in texts.items():
            (scratch / name).write_text(text, encoding="utf-8")


def load_fit(path: Path) -> Fit:
    """The fit whose `results.json` is at `path`; see `lrrbayes.load`."""
    try:
        record = _read_record(path)
        fit = _with_problem(decode(record["state"]))
    except StorageError:
        raise
    except OSError as error:
        raise StorageError(
            f"cannot read {path}: {error.strerror}; name a folder of results"
        ) from None
    except (AttributeError, LookupError, RecursionError, TypeError, ValueError):
        raise StorageError(
            f"{path} is damaged, or not a result of lrrbayes; restore it from a copy, or fit again"
        ) from None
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


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _with_problem(fit: Fit) -> Fit:
    """`fit` with a built-in method's problem set up again, if that can be done here."""
    settings = fit.estimate.settings
    if settings["method"] not in METHODS or not isinstance(fit.data, Data):
        return fit
    try:
        problem = make_problem(fit.data, settings["method"], **settings["options"])
    except LrrbayesError:
        return fit  # The results stand on their own.
    estimate = replace(fit.estimate, problem=problem)
    if estimate._notation.parameters:
        return replace(fit, estimate=estimate)
    # Releases before 0.3 saved no notation.
    notation = Notation.of(problem)
    return replace(
        fit,
        estimate=replace(estimate, _notation=notation),
        bootstrap=fit.bootstrap and replace(fit.bootstrap, _notation=notation),
    )
