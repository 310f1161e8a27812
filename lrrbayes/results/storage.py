"""Saving a fit in a folder, and opening it again in this or any later release."""

import hashlib
import json
from contextlib import suppress
from dataclasses import asdict, replace
from os import PathLike
from pathlib import Path
from typing import Any

from lrrbayes.core.json import finite
from lrrbayes.core.warnings import tags_of, with_tags
from lrrbayes.data.table import Data
from lrrbayes.data.write import as_text
from lrrbayes.errors import LrrbayesError, StorageError
from lrrbayes.methods import METHODS, make_problem
from lrrbayes.results.codec import decode, encode
from lrrbayes.results.fit import Fit
from lrrbayes.results.folder import replacing_results
from lrrbayes.results.notation import Notation

FORMAT_VERSION = 1
MAX_BYTES = 2**30


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _presentation(fit: Fit) -> dict[str, Any]:
    """How to show `fit`."""
    return encode({"notation": asdict(fit.estimate._notation), "warnings": tags_of(fit.warnings)})


def _presented(fit: Fit, presentation: dict[str, Any] | None) -> Fit:
    """`fit` with its `_presentation` put back, if it was saved with one."""
    if presentation is None:
        return fit
    tags, notation = presentation["warnings"], Notation(**presentation["notation"])
    parts = {name: getattr(fit, name) for name in ("estimate", "bootstrap", "profile")}
    restored = {
        name: part and replace(part, warnings=with_tags(part.warnings, tags), _notation=notation)
        for name, part in parts.items()
    }
    return replace(fit, **restored)


def save(fit: Fit, folder: str | PathLike[str], *, overwrite: bool) -> None:
    """See `Fit.save`."""
    from lrrbayes.report.page import render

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
        # What is newer than the format stands beside the state, where earlier releases do not look.
        beside = {"presentation": _presentation(fit), "profile": encode(fit.profile)}
        beside["simulated_at"] = encode(fit.bootstrap.simulated_at if fit.bootstrap else {})
        newer = "".join(f'  "{key}": {json.dumps(value)},\n' for key, value in beside.items())
        texts = {
            "results.json": f'{head},\n{newer}  "state": {state}\n}}\n',
            "comparison.tex": fit.to_latex(),
            "report.html": render(fit),
        }
        for name, text in texts.items():
            (scratch / name).write_text(text, encoding="utf-8")


def load_fit(path: Path) -> Fit:
    """The fit whose `results.json` is at `path`; see `lrrbayes.load`."""
    damaged = "is damaged, or not a result of lrrbayes; restore it from a copy, or fit again"
    try:
        if path.stat().st_size > MAX_BYTES:
            raise StorageError(f"{path} is over the limit of {MAX_BYTES // 2**20} MB for results")
        text = path.read_text(encoding="utf-8-sig")
        version = json.loads(text)["format_version"]
        if version > FORMAT_VERSION:
            raise StorageError(
                f"{path} has format version {version}, from a newer lrrbayes; this one reads up "
                f"to version {FORMAT_VERSION}, so upgrade lrrbayes"
            )
        record = json.loads(text, object_hook=decode)
        fit = replace(record["state"], posterior=None, profile=record.get("profile"))
        if fit.bootstrap and (values := record.get("simulated_at")):
            fit = replace(fit, bootstrap=replace(fit.bootstrap, simulated_at=dict(values)))
        fit = _presented(fit, record.get("presentation"))
        method, options = fit.estimate.settings["method"], fit.estimate.settings["options"]
    except StorageError:
        raise
    except OSError as error:
        raise StorageError(
            f"cannot read {path}: {error.strerror}; name a folder of results"
        ) from None
    except (AttributeError, LookupError, RecursionError, TypeError, ValueError):
        raise StorageError(f"{path} {damaged}") from None
    if "posterior_sha256" in record:
        from lrrbayes.bayes.compat import read_netcdf

        draws = path.with_name("posterior.nc")
        if not draws.is_file():
            raise StorageError(f"{draws} is missing; restore it from a copy, or fit again")
        if _digest(draws) != record["posterior_sha256"]:
            raise StorageError(f"{draws} is damaged, or from another run; restore it, or fit again")
        fit = replace(fit, posterior=read_netcdf(draws))
    if method in METHODS and isinstance(fit.data, Data):
        # The results stand on their own even if the problem cannot be set up here.
        with suppress(LrrbayesError):
            problem = make_problem(fit.data, method, **options)
            fit = replace(fit, estimate=replace(fit.estimate, problem=problem))
            if "presentation" not in record:
                fit = _presented(fit, {"warnings": {}, "notation": asdict(Notation.of(problem))})
    return fit
