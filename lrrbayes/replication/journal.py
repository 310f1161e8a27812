"""A study's folder: its settings, and a line of JSON for each finished replication."""

import json
import operator
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from filelock import FileLock, Timeout

from lrrbayes._version import __version__
from lrrbayes.core.files import write_file
from lrrbayes.errors import SettingsError, StorageError

Record = dict[str, Any]

SETTINGS_FILE = "study.json"
RECORDS_FILE = "replications.jsonl"
_LOCK_FILE = ".lock"
# The key of the model's fingerprint. It changes with most other settings, so a refusal to resume
# names it only if nothing else differs.
FINGERPRINT = "model"
# The keys of what is kept with a study, but need not match for it to resume.
NOTES = "notes"
FIRST_STEP = "first_step"
_VERSION = "lrrbayes"
_FORMAT = 1
_UNSET = "unset"
# Settings that earlier releases lacked, each with the value that was then in effect.
_ADDED_SETTINGS: dict[str, Any] = {
    "options.economy": "bansal-yaron",
    "options.pairing": "known",
    "options.fixed_shocks": False,
    "options.spline": "log",
    "options.assets": None,
    "options.asset_prices": "predicted",
}


@dataclass(frozen=True)
class Stored:
    """A folder's settings, its records by number, and the versions of lrrbayes that made them."""

    settings: dict[str, Any]
    records: dict[int, Record]
    versions: dict[int, str]


def _parse(settings: dict[str, Any], content: bytes) -> Stored:
    """The records in a journal's `content`. A damaged one is left out, to be made again."""
    stored = Stored(settings, {}, {})
    for line in content.split(b"\n")[:-1]:
        try:
            record = json.loads(line)
            index = operator.index(record.pop("replication"))
            stored.versions[index] = str(record.pop(_VERSION, settings[_VERSION]))
            stored.records[index] = record
        except (ValueError, KeyError, TypeError, AttributeError):
            continue
    return stored


def read_journal(folder: Path) -> Stored:
    """What a folder holds now, even while a run is writing to it."""
    try:
        return _parse(_stored(folder / SETTINGS_FILE), (folder / RECORDS_FILE).read_bytes())
    except StorageError:
        raise
    except OSError as error:
        raise StorageError(f"cannot read {error.filename}: {error.strerror}") from None


def version_warnings(versions: Iterable[str]) -> list[str]:
    """A warning if any of the replications' `versions` is not this one."""
    if not (found := set(versions)) - {__version__}:
        return []
    return [
        f"The replications were made by lrrbayes {' and '.join(sorted(found))}. Estimates can "
        f"differ between versions; for those of {__version__} alone, run in a new folder."
    ]


@dataclass(frozen=True)
class Journal:
    """The records of a folder that this process has locked."""

    file: BinaryIO
    settings: dict[str, Any]

    def read(self) -> Stored:
        """The records so far; a torn last line is removed."""
        self.file.seek(0)
        content = self.file.read()
        self.file.truncate(content.rfind(b"\n") + 1)
        return _parse(self.settings, content)

    def append(self, index: int, record: Record) -> None:
        """Store a record, on the disk by the time this returns."""
        if self.settings[_VERSION] != __version__:
            record = {**record, _VERSION: __version__}
        line = json.dumps({"replication": index, **record}).encode() + b"\n"
        try:
            while line:
                line = line[self.file.write(line) :]
            os.fsync(self.file.fileno())
        except OSError as error:
            raise StorageError(
                f"cannot write {self.file.name}: {error.strerror}; the replications stored so far "
                "are kept, so make room or move the folder, and run again to resume"
            ) from None


@contextmanager
def open_journal(out: str | os.PathLike[str], settings: Mapping[str, Any]) -> Iterator[Journal]:
    """Lock the folder `out`, which must be new to studies or hold one with these settings."""
    folder = Path(out).expanduser()
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            # The system releases the lock when its holder dies. On a file system without locks
            # the file itself is the lock, and only its holder's machine can tell that it is stale.
            stack.enter_context(FileLock(folder / _LOCK_FILE, timeout=0))
            stored = _write_or_check_settings(
                folder, {"format": _FORMAT, _VERSION: __version__, **settings}
            )
            # Unbuffered, or closing the file would repeat a write that failed.
            file = stack.enter_context((folder / RECORDS_FILE).open("a+b", buffering=0))
        except Timeout:
            raise StorageError(
                f"another run is writing to {folder}; wait for it, or choose another folder. If "
                f"that run was killed, delete {folder / _LOCK_FILE} and run again to resume"
            ) from None
        except NotImplementedError:
            raise StorageError(
                f"the file system of {folder} has no locks; upgrade filelock, or choose another"
            ) from None
        except StorageError:
            raise
        except OSError as error:
            raise StorageError(
                f"cannot keep a study in {folder}: {error.strerror}; choose another folder"
            ) from None
        yield Journal(file, stored)


def _write_or_check_settings(folder: Path, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Write the settings of a new study, or check those of one that has records; returns them."""
    path = folder / SETTINGS_FILE
    records = folder / RECORDS_FILE
    text = json.dumps(settings, indent=1)
    if not (records.exists() and records.stat().st_size):
        if path.exists() and not records.exists():
            _stored(path)  # Someone else's file of this name is not ours to replace.
        write_file(path, text)
    stored = _stored(path)
    free = dict.fromkeys([NOTES, FIRST_STEP, _VERSION])
    if changes := list(_differences(stored | free, json.loads(text) | free)):
        changes = [text for text in changes if not text.startswith(FINGERPRINT)] or changes
        more = f"; and {len(changes) - 3} more" if len(changes) > 3 else ""
        raise SettingsError(
            f"{folder} holds a study with other settings ({'; '.join(changes[:3])}{more}); "
            "restore them to resume it, or choose another folder"
        )
    return stored


def stored_settings(out: str | os.PathLike[str] | None) -> dict[str, Any]:
    """The settings of the study that has records in the folder `out`, if there is one."""
    records = Path(out or "").expanduser() / RECORDS_FILE
    begun = out is not None and records.is_file() and records.stat().st_size
    return _stored(records.with_name(SETTINGS_FILE)) if begun else {}


def _stored(path: Path) -> dict[str, Any]:
    try:
        stored = json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError):
        stored = None
    if not (isinstance(stored, dict) and _VERSION in stored):
        raise StorageError(
            f"{path} is missing or is not a study's settings; restore it, or choose another folder"
        )
    if stored.get("format") != _FORMAT:
        raise StorageError(
            f"{path} has format {stored.get('format')!r}, from lrrbayes {stored[_VERSION]}; this "
            f"version reads format {_FORMAT}, so upgrade lrrbayes"
        )
    return stored


def _differences(old: Any, new: Any, name: str = "") -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in {**old, **new}:
            inner = f"{name}.{key}" if name else key
            yield from _differences(old.get(key, _UNSET), new.get(key, _UNSET), inner)
    elif old != new and not (old is _UNSET and _ADDED_SETTINGS.get(name, _UNSET) == new):
        was, now = (v if isinstance(v, str) else json.dumps(v) for v in (old, new))
        yield f"{name} was {was}, is {now}" if len(was + now) < 160 else f"{name} differs"
