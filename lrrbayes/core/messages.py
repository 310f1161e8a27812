"""Messages that name options, which Python, the command line and a study file spell differently."""

import json
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Self


class Option(NamedTuple):
    """An option of reading or building a table, by its Python keyword, with a value if any."""

    name: str
    value: Any = None


Spelling = Callable[[Option], str]


def as_argument(option: Option) -> str:
    """An option as Python takes it: `units={"g": "percent"}`, or `start=` without a value."""
    if option.value is None:
        return f"{option.name}="
    if isinstance(option.value, bool):
        return f"{option.name}={option.value}"
    return f"{option.name}={json.dumps(option.value, ensure_ascii=False, default=str)}"


class Message(str):
    """Text with options in it, spelled as Python arguments until `spelled` says otherwise."""

    parts: tuple[str | Option, ...]

    def __new__(cls, *parts: str | Option) -> Self:
        message = super().__new__(cls, _text(parts, as_argument))
        message.parts = parts
        return message

    def __reduce__(self) -> tuple[Any, ...]:
        return _with_text, (type(self), str(self), vars(self))

    @property
    def options(self) -> list[Option]:
        """The options that the message names, in order."""
        found = []
        for part in self.parts:
            if isinstance(part, Option):
                found.append(part)
            elif isinstance(part, Message):
                found += part.options
        return found


def joined(separator: str, items: Iterable[str | Option]) -> Message:
    """Like `str.join`, but keeps the items' options."""
    parts = [part for item in items for part in (separator, item)]
    return Message(*parts[1:])


def spelled(text: str, spelling: Spelling) -> str:
    """`text` with its options, if it has any, in another spelling."""
    if not isinstance(text, Message):
        return text
    return _with_text(type(text), _text(text.parts, spelling), vars(text))


def message_of(error: BaseException) -> str:
    """An error's message with its options, which `str(error)` would reduce to text."""
    if len(error.args) == 1 and isinstance(error.args[0], Message):
        return error.args[0]
    return str(error)


def _text(parts: Iterable[str | Option], spelling: Spelling) -> str:
    return "".join(
        spelling(part) if isinstance(part, Option) else spelled(part, spelling) for part in parts
    )


def _with_text(kind: type[Message], text: str, attributes: dict[str, Any]) -> Message:
    message = str.__new__(kind, text)
    vars(message).update(attributes)
    return message
