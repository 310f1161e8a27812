"""Writing a file so that a failure or Ctrl-C leaves what was there before."""

import hashlib
import os
import re
import shutil
import socket
import tempfile
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from lrrbayes.errors import StorageError

# What `write_file` calls its file until that is complete.
_ONE_FILE = "file"
# The age at which a temporary folder is abandoned, whoever made it. A write takes seconds.
_ABANDONED_SECONDS = 3600


def _host() -> str:
    """A tag for this machine, as others may share the folder."""
    return hashlib.sha256(os.fsencode(socket.gethostname())).hexdigest()[:8]


def _is_abandoned(scratch: Path) -> bool:
    ours = re.match(rf"\.writing-{_host()}-(\d{{1,9}})-", scratch.name)
    if ours and os.name == "posix":
        try:
            os.kill(int(ours[1]), 0)  # Signal 0 only asks whether the process exists.
        except ProcessLookupError:
            return True
    return time.time() - scratch.stat().st_mtime > _ABANDONED_SECONDS


def _remove_abandoned(folder: Path, names: set[str]) -> None:
    """Remove the temporary folders that nobody writes in, if they hold nothing but `names`."""
    for scratch in folder.glob(".writing-*"):
        with suppress(OSError):
            if _is_abandoned(scratch) and {path.name for path in scratch.iterdir()} <= names:
                shutil.rmtree(scratch)


@contextmanager
def scratch_in(folder: Path, names: Collection[str]) -> Iterator[Path]:
    """A temporary folder inside `folder`, to write the files `names` in.

    Any that a killed process left there is removed. The system's errors become `StorageError`.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _remove_abandoned(folder, {*names, _ONE_FILE})
        scratch = Path(tempfile.mkdtemp(prefix=f".writing-{_host()}-{os.getpid()}-", dir=folder))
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
    with scratch_in(path.parent, []) as scratch:
        with (scratch / _ONE_FILE).open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        (scratch / _ONE_FILE).replace(path)
