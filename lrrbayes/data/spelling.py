"""The readers' messages name flags. These are the same options in Python and in a study file."""

import functools
import re
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from lrrbayes.errors import DataError, SettingsError

_P = ParamSpec("_P")
_R = TypeVar("_R")
_FLAG = re.compile(r"(?<![\w-])--([a-z][a-z-]+)(?: (\w+)=([\w+]+))?")
_REPEATED = ("column", "instrument")
_PYTHON, _TOML = '{}={{"{}": "{}"}}', '{} = {{ {} = "{}" }}'


def _spelled(message: str, form: str) -> str:
    spellings: dict[str, str] = {}
    for flag, name, value in _FLAG.findall(message):
        key = f"{flag}s" if flag in _REPEATED else flag.replace("-", "_")
        example = f"--{flag} {name}={value} is {form.format(key, name, value)}"
        spellings.setdefault(flag, example if name else f"--{flag} is {key}")
    return ", and ".join(spellings.values())


def as_study_keys(message: str) -> str:
    """`message`, followed by how a study file spells any flags in it."""
    spelled = _spelled(message, _TOML)
    return f"{message}. Under [data] in the study file, {spelled}" if spelled else message


def with_keyword_note(read: Callable[_P, _R]) -> Callable[_P, _R]:
    """A decorator that adds the flags' keywords to an error's traceback."""

    @functools.wraps(read)
    def wrapper(*arguments: _P.args, **options: _P.kwargs) -> _R:
        try:
            return read(*arguments, **options)
        except (DataError, SettingsError) as error:
            if spelled := _spelled(str(error), _PYTHON):
                error.add_note(f"In {read.__name__}, {spelled}.")
            raise

    return wrapper
