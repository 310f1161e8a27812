"""Warnings that carry their kind, by which `report/concerns.py` groups and ranks them.

A warning is a string wherever a user meets it. One without a kind is shown whole.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any


class Tagged(str):
    """A warning's text, with its `kind`, and the `step` and parameters that it is `about`."""

    kind: str
    step: str
    about: tuple[str, ...]


def tagged(kind: str, text: str, step: str = "", about: Iterable[str] = ()) -> str:
    """`text` as a warning of this kind."""
    warning = Tagged(text)
    warning.kind = kind
    warning.step = step
    warning.about = tuple(about)
    return warning


def all_tagged(kind: str, texts: Iterable[str], step: str = "") -> list[str]:
    """`texts`, with this kind given to those that have none."""
    return [text if isinstance(text, Tagged) else tagged(kind, text, step) for text in texts]


def with_kinds(warnings: Iterable[str], kinds: Mapping[str, str]) -> list[str]:
    """`warnings`, with each kind that is a key of `kinds` replaced by its value."""
    return [
        tagged(kinds[text.kind], text, text.step, text.about)
        if isinstance(text, Tagged) and text.kind in kinds
        else text
        for text in warnings
    ]


def tags_of(warnings: Iterable[str]) -> dict[str, dict[str, Any]]:
    """What JSON would lose of `warnings`, by their text."""
    return {str(text): vars(text) for text in warnings if isinstance(text, Tagged)}


def with_tags(texts: Sequence[str], tags: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """The inverse of `tags_of`."""
    return [
        tagged(tag["kind"], text, tag["step"], tag["about"]) if (tag := tags.get(text)) else text
        for text in texts
    ]
