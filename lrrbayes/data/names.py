"""Which column of a user's table is which series."""

import re
from collections.abc import Collection, Mapping

from lrrbayes.data.files.layout import Cells, key
from lrrbayes.data.files.numbers import text_of
from lrrbayes.errors import DataError, SettingsError, require_known

_ALIASES = {
    "g": "dc gc cg δc deltac dlogc dlnc dcons consgrowth consumptiongrowth",
    "gd": "dd δd deltad dlogd dlnd ddiv divgrowth dividendgrowth",
    "rm": "rmkt rmarket logrm mktret marketret marketreturn",
    "rf": "rfree logrf riskfree riskfreerate",
    "zm": "pd logpd lnpd lpd pdratio logpdratio logpricedividend logpricedividendratio",
}
_SERIES_OF = {alias: name for name, text in _ALIASES.items() for alias in (name, *text.split())}
_UNIT_SUFFIX = re.compile(r"\s*[(\[](%|percent|log|real|decimal|[ ,])+[)\]]$", re.IGNORECASE)


def series_of(header: object) -> str | None:
    """The series that a header usually means."""
    return _SERIES_OF.get(key(_UNIT_SUFFIX.sub("", text_of(header))))


def locate(cells: Cells, header: str, flag: str) -> int:
    """The column that the user means by `header`: an exact match, else one apart from case."""
    for same in (lambda h: h == header, lambda h: key(h) == key(header) != ""):
        found = [i for i, candidate in enumerate(cells.headers) if same(candidate)]
        if len(found) > 1:
            raise DataError(f"{cells.origin} has several columns {header!r}; rename all but one")
        if found:
            return found[0]
    require_known(f"column in {flag}", [header], filter(None, cells.headers))
    raise SettingsError(f"{flag} needs a column's name")


def assign(cells: Cells, mapping: Mapping[str, str], skip: Collection[int]) -> dict[str, int]:
    """The column of each series: the five in their order, then the others under their headers."""
    for name, header in mapping.items():
        if header in _ALIASES and header not in cells.headers and name in cells.headers:
            raise SettingsError(f"the series' name comes first: pass --column {header}={name}")
    chosen = {name: locate(cells, header, "--column") for name, header in mapping.items()}
    if len(set(chosen.values())) < len(chosen):
        raise SettingsError("--column gives one column two names; use each column once")
    free = [i for i in range(len(cells.headers)) if i not in skip and i not in chosen.values()]
    for name in (name for name in _ALIASES if name not in chosen):
        found = [i for i in free if series_of(cells.headers[i]) == name]
        found = [i for i in found if cells.headers[i].lower() == name] or found
        if len(found) > 1:
            first, second = (cells.headers[i] for i in found[:2])
            remedy = "rename one" if first == second else f"pass --column {name}={first}"
            raise DataError(
                f"{cells.origin}: columns {first!r} and {second!r} could both be {name}; {remedy}"
            )
        if found:
            chosen[name] = found[0]
    explicit = set(chosen)
    for i in (i for i in free if i not in chosen.values() and cells.headers[i]):
        header = cells.headers[i]
        if header in explicit:
            other = cells.headers[chosen[header]]
            if other != header:
                cells.notes.append(f"column {header!r} was left out: {other!r} takes its name")
                continue
        if chosen.setdefault(header, i) != i:
            raise DataError(f"{cells.origin} has several columns {header!r}; rename all but one")
    return {name: chosen[name] for name in _ALIASES if name in chosen} | chosen
