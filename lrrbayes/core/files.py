"""Writing a file so that a failure or Ctrl-C leaves what was there before."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from lrrbayes.errors import StorageError


@contextmanager
def scratch_in(folder: Path) -> Iterator[Path]:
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


def write_file(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Replace one file atomically; text is written as UTF-8."""
    path = Path(path).expanduser()
    if path.is_dir():
        raise StorageError(f"cannot write {path}: it is a folder; name a file")
    with scratch_in(path.parent) as scratch:
        with (scratch / "file").open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        (scratch / "file").replace(path)
