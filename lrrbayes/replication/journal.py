"""A study's folder: its settings, and a line of JSON for each finished replication."""

import json
import operator
import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from filelock import FileLock, Timeout

from lrrbayes._version import __version__
from lrrbayes.errors import SettingsError, StorageError

Record = dict[str, Any]

SETTINGS_FILE, RECORDS_FILE, _LOCK_FILE = "study.json", "replications.jsonl", ".lock"
# The key of what follows from the other settings, and is named only if they all agree.
FINGERPRINT = "model"
_FORMAT = 1
_UNSET = "unset"


@dataclass(frozen=True)
class Journal:
    """The records of a folder that this process has locked."""

    file: BinaryIO

    def read(self) -> dict[int, Record]:
        """The stored records by number. A torn or damaged one is left out, to be made again."""
        self.file.seek(0)
        content = self.file.read()
        whole = content.rfind(b"\n") + 1
        self.file.truncate(whole)
        records = {}
        for line in content[:whole].splitlines():
            try:
                record = json.loads(line)
                index = operator.index(record.pop("replication"))
                records[index] = record
            except (ValueError, KeyError, TypeError, AttributeError):
                continue
        return records

    def append(self, index: int, record: Record) -> None:
        """Store a record, on the disk by the time this returns."""
        try:
            self.file.write(json.dumps({"replication": index, **record}).encode() + b"\n")
            self.file.flush()
            os.fsync(self.file.fileno())
        except OSError as error:
            raise StorageError(
                f"cannot write {self.file.name}: {error.strerror}; mend that and run again"
            ) from None


@contextmanager
def open_journal(out: str | os.PathLike[str], settings: Mapping[str, Any]) -> Iterator[Journal]:
    """Lock the folder `out`, which must be new to studies or hold one with these settings."""
    folder = Path(out).expanduser()
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            # The system releases the lock when its holder dies, however it dies.
            stack.enter_context(FileLock(folder / _LOCK_FILE, timeout=0))
            _settle(folder, {"format": _FORMAT, "lrrbayes": __version__, **settings})
            file = stack.enter_context((folder / RECORDS_FILE).open("a+b"))
        except Timeout:
            raise StorageError(
                f"another run is writing to {folder}; wait for it, or choose another folder"
            ) from None
        except StorageError:
            raise
        except OSError as error:
            raise StorageError(
                f"cannot keep a study in {folder}: {error.strerror}; choose another folder"
            ) from None
        yield Journal(file)


def _settle(folder: Path, settings: Mapping[str, Any]) -> None:
    """Write the settings of a new study, or check those of one that has records."""
    path, records, text = folder / SETTINGS_FILE, folder / RECORDS_FILE, json.dumps(settings)
    if not (records.exists() and records.stat().st_size):
        if path.exists() and not records.exists():
            _stored(path)  # Someone else's file of this name is not ours to replace.
        draft = folder / f".{SETTINGS_FILE}.tmp"
        with draft.open("w", encoding="utf-8") as file:
            json.dump(settings, file, indent=1)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    elif changes := list(_differences(_stored(path), json.loads(text))):
        changes = [text for text in changes if not text.startswith(FINGERPRINT)] or changes
        more = f"; and {len(changes) - 3} more" if len(changes) > 3 else ""
        raise SettingsError(
            f"{folder} holds a study with other settings ({'; '.join(changes[:3])}{more}); "
            "restore them to resume it, or choose another folder"
        )


def _stored(path: Path) -> dict[str, Any]:
    try:
        stored = json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError):
        stored = None
    if not (isinstance(stored, dict) and "lrrbayes" in stored):
        raise StorageError(
            f"{path} is missing or is not a study's settings; restore it, or choose another folder"
        )
    return stored


def _differences(old: Any, new: Any, name: str = "") -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in {**old, **new}:
            inner = f"{name}.{key}" if name else key
            yield from _differences(old.get(key, _UNSET), new.get(key, _UNSET), inner)
    elif old != new:
        was, now = (v if isinstance(v, str) else json.dumps(v) for v in (old, new))
        yield f"{name} was {was}, is {now}" if len(was + now) < 160 else f"{name} differs"
