"""Writing files so that a failure or Ctrl-C leaves what was there before."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

from lrrbayes.errors import StorageError

# results.json comes last: its arrival completes a save.
FILES = ("posterior.nc", "comparison.csv", "comparison.tex", "report.html", "results.json")


@contextmanager
def _scratch(folder: Path) -> Iterator[Path]:
    """A temporary folder inside `folder`, with the system's errors made ours."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".writing-", dir=folder))
        try:
            yield scratch
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
    except StorageError:
        raise
    except OSError as error:
        reason = "it is a file" if folder.is_file() else error.strerror or error
        raise StorageError(f"cannot write in {folder}: {reason}; choose another place") from error


def require_writable(folder: str | PathLike[str], overwrite: bool) -> Path:
    """Check, before the work, that results could be saved in `folder`. Nothing is left behind."""
    folder = Path(folder).expanduser()
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    with _scratch(existing):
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


@contextmanager
def replacing_results(folder: str | PathLike[str], overwrite: bool) -> Iterator[Path]:
    """Yield a folder to write `FILES` in; on success they replace those in `folder`, all or none.

    Should the process be killed during the renames, the old files are in `.earlier-*`.
    """
    folder = require_writable(folder, overwrite)
    with _scratch(folder) as scratch:
        yield scratch
        require_writable(folder, overwrite)
        earlier = Path(tempfile.mkdtemp(prefix=".earlier-", dir=folder))
        old = [name for name in FILES if (folder / name).exists()]
        new = [name for name in FILES if (scratch / name).exists()]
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


def write_text(path: str | PathLike[str], text: str) -> None:
    """Replace one file atomically, in UTF-8."""
    write_bytes(path, text.encode())


def write_bytes(path: str | PathLike[str], content: bytes) -> None:
    """Replace one file atomically."""
    path = Path(path).expanduser()
    if path.is_dir():
        raise StorageError(f"cannot write {path}: it is a folder; name a file")
    with _scratch(path.parent) as scratch:
        (scratch / "file").write_bytes(content)
        (scratch / "file").replace(path)
