"""Replacing a folder's results, all at once or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

from lrrbayes.core.files import scratch_in
from lrrbayes.errors import StorageError

# results.json comes last: its arrival completes a save.
FILES = ("posterior.nc", "comparison.csv", "comparison.tex", "report.html", "results.json")


def require_writable(folder: str | PathLike[str], overwrite: bool) -> Path:
    """Check, before the work, that results could be saved in `folder`. Nothing is left behind."""
    folder = Path(folder).expanduser()
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    with scratch_in(existing, FILES):
        present = [name for name in FILES if (folder / name).exists()]
    for name in present:
        if (folder / name).is_dir():
            raise StorageError(f"{folder / name} is a folder, in the way; choose another place")
    if present and not overwrite:
        raise StorageError(
            f"{folder} already holds results ({present[-1]}); choose another folder, or ask to "
            "replace them with --overwrite (overwrite=True in Python)"
        )
    return folder


def earlier_results(folder: Path) -> Path | None:
    """Where a save that was killed during its renames left the results that it was replacing."""
    return next((path.parent for path in folder.glob(".earlier-*/results.json")), None)


@contextmanager
def replacing_results(folder: str | PathLike[str], overwrite: bool) -> Iterator[Path]:
    """Yield a folder to write `FILES` in; on success they replace those in `folder`, all or none.

    Should the process be killed during the renames, the old files are in `.earlier-*`.
    """
    folder = require_writable(folder, overwrite)
    with scratch_in(folder, FILES) as scratch:
        yield scratch
        require_writable(folder, overwrite)
        old = [name for name in FILES if (folder / name).exists()]
        new = [name for name in FILES if (scratch / name).exists()]
        for name in new:  # A network drive may report that it is full only now.
            with (scratch / name).open("r+b") as file:
                os.fsync(file.fileno())
        earlier = Path(tempfile.mkdtemp(prefix=".earlier-", dir=folder))
        try:
            for name in reversed(old):
                (folder / name).replace(earlier / name)
            for name in new:
                (scratch / name).replace(folder / name)
        except BaseException:
            for name in FILES:
                if name in new and not (scratch / name).exists():
                    (folder / name).unlink()
                if (earlier / name).exists():
                    shutil.move(earlier / name, folder / name)
            earlier.rmdir()
            raise
        shutil.rmtree(earlier, ignore_errors=True)
