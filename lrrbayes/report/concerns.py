"""A result's warnings as a few things to distrust: root causes, ranked, with their effects."""

import textwrap
from collections.abc import Iterable, Sequence
from html import escape
from typing import NamedTuple

from lrrbayes.core.warnings import tagged
from lrrbayes.report.numbers import some_of
from lrrbayes.report.warning_kinds import KINDS, kind_of

# The causes that are shown in full. A longer list goes unread.
MOST_CONCERNS = 5
_RANKS = {kind: rank for rank, kind in enumerate(KINDS)}


class Concern(NamedTuple):
    """One thing to distrust.

    Attributes:
        heading: The root cause.
        shown: The warnings that state it.
        folded: The warnings that follow from it or repeat it, each with a phrase to stand for it.
        next_step: What to try.
    """

    heading: str
    shown: list[str]
    folded: dict[str, str]
    next_step: str

    @property
    def clause(self) -> str:
        """The heading, to go inside a sentence."""
        return self.heading[0].lower() + self.heading[1:]


def prefixed(prefix: str, warning: str) -> str:
    """One result's `warning` among several results'. It is folded only under its own result's."""
    if (kind := kind_of(warning)) is None:
        return prefix + warning
    return tagged(kind, prefix + warning, prefix, getattr(warning, "about", ()))


def _cause(warning: str, kinds: dict[str, str]) -> str:
    """The cause that explains `warning` in its own step, if one is present, or else its own."""
    kind = KINDS[kinds[warning]]
    step = getattr(warning, "step", "")
    roots = (text for text, key in kinds.items() if not KINDS[key].follows_from)
    present = {
        KINDS[kinds[text]].cause
        for text in roots
        if getattr(text, "step", "") in ("", step) or not step
    }
    if kind.cause in present:
        return kind.cause
    return next((cause for cause in kind.follows_from if cause in present), kind.cause)


def _concern(cause: str, kinds: dict[str, str]) -> Concern:
    """The concern for one cause, given its warnings' `kinds` with the most serious first."""
    own = [text for text, key in kinds.items() if KINDS[key].cause == cause]
    first = kinds[own[0]]
    shown = [text for text in own if kinds[text] == first or not KINDS[kinds[text]].brief]
    names = list(dict.fromkeys(name for text in own for name in getattr(text, "about", ())))
    folded = {text: KINDS[key].brief for text, key in kinds.items() if text not in shown}
    heading = cause.format(some_of(names) or "some parameters")
    return Concern(heading, shown, folded, KINDS[first].next_step)


def concerns(warnings: Iterable[str]) -> tuple[list[Concern], list[Concern]]:
    """The `MOST_CONCERNS` most serious, and the rest. Every warning is in exactly one.

    Warnings of no known kind cannot be ranked, so they always have a place among the first.
    """
    found = {text: kind_of(text) for text in warnings}
    known = sorted(((x, kind) for x, kind in found.items() if kind), key=lambda x: _RANKS[x[1]])
    kinds = dict(known)
    groups: dict[str, dict[str, str]] = {}
    for text, kind in known:
        groups.setdefault(_cause(text, kinds), {})[text] = kind
    ranked = [_concern(cause, members) for cause, members in groups.items()]
    unknown = [text for text, kind in found.items() if not kind]
    heading = "Other warnings" if ranked else "Warnings"
    others = [Concern(heading, unknown, {}, "")] if unknown else []
    room = MOST_CONCERNS - len(others)
    return ranked[:room] + others, ranked[room:]


def _briefs(concern: Concern) -> str:
    return "; ".join(dict.fromkeys(concern.folded.values()))


def _headings(lesser: Sequence[Concern]) -> str:
    return "; ".join(one.clause for one in lesser)


def concerns_text(warnings: Sequence[str], width: int | None = None) -> str:
    """The concerns as text, wrapped to `width` for a terminal or left unwrapped for a log."""
    first, lesser = concerns(warnings)
    lines = []
    for rank, one in enumerate(first, 1):
        lines += [f"warning: {one.heading} ({rank} of {len(first)})"]
        lines += [f"  - {text}" for text in one.shown]
        if one.folded:
            lines.append(f"  With it: {_briefs(one)}.")
        if one.next_step:
            lines.append(f"  Next: {one.next_step}")
    if lesser:
        lines.append(f"Less serious: {_headings(lesser)}.")
    if lesser or any(one.folded for one in first):
        lines.append(f"All {len(warnings)} warnings are in the result's `warnings`, and in --json.")
    if width:
        lines = [textwrap.fill(line, width, subsequent_indent="    ") for line in lines]
    return "\n".join(lines)


def _details(summary: str, texts: Iterable[str]) -> str:
    items = "".join(f"<li>{escape(text)}</li>" for text in texts)
    return f"<details><summary>{escape(summary)}.</summary><ul>{items}</ul></details>"


def concerns_html(warnings: Sequence[str]) -> str:
    """The concerns as HTML, with every warning in full and all text escaped."""
    first, lesser = concerns(warnings)
    items = []
    for one in first:
        parts = [f"<b>{escape(one.heading)}.</b>", *(f"<p>{escape(x)}</p>" for x in one.shown)]
        if one.folded:
            parts.append(_details(f"With it: {_briefs(one)}", one.folded))
        if one.next_step:
            parts.append(f"<p><i>Next:</i> {escape(one.next_step)}</p>")
        items.append(f"<li>{''.join(parts)}</li>")
    rest = [text for one in lesser for text in (*one.shown, *one.folded)]
    closing = _details(f"Less serious: {_headings(lesser)}", rest) if lesser else ""
    return f"<ol>{''.join(items)}</ol>{closing}"
