"""An affine economy as plain data, from which a saved fit makes it again.

A formula is a list in postfix order: a number, a parameter's name, or a list that holds the name
of an operation. `rho * 2` is `["rho", 2.0, ["multiply"]]`. Nothing in it is evaluated as code, and
the economy goes through the same checks as one that a user writes.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from lrrbayes.economies.affine.economy import Economy
from lrrbayes.economies.affine.expressions import Expression, Formula, Term, Variance
from lrrbayes.errors import SettingsError

_OPERANDS = {"add": 2, "multiply": 2, "reciprocal": 1, "sqrt": 1, "exp": 1, "log": 1}
# The most entries in a formula. Published economies need about ten; the limit keeps a damaged file
# from nesting one deeper than the interpreter's stack allows.
_MAX_FORMULA = 10_000


def to_record(economy: Economy) -> dict[str, Any]:
    """Lists and dictionaries of numbers, text and `Parameter`s."""
    structure = economy.structure
    # States that nothing orders keep the order of their equations.
    names = [*(name for name, _, _ in structure.terms), *structure.flows, *structure.states]
    equations: dict[str, list[dict[str, Any]]] = {name: [] for name in names}
    for name, term, formula in structure.terms:
        entry: dict[str, Any] = {"state": term.state, "shock": term.shock}
        entry["coefficient"] = _postfix(formula)
        if term.variance:
            level, slope, state = term.variance
            entry["variance"] = {"level": _postfix(level), "slope": _postfix(slope), "state": state}
        equations[name].append(entry)
    listed = [p for name, p in economy.parameters().items() if name not in economy.preferences]
    return {
        "name": economy.name,
        "equations": equations,
        "shocks": [*structure.shocks, *structure.own_shocks],
        "parameters": [p.name if economy.is_standard(p.name) else p for p in listed],
        "calibration": dict(economy.calibration),
        "valuation": structure.valuation,
        "valuation_form": "revised" if structure.revised else "original",
    }


def from_record(record: Mapping[str, Any]) -> Economy:
    """The inverse of `to_record`."""
    shocks = list(record["shocks"])
    if not all(isinstance(shock, str) and shock for shock in shocks):
        raise SettingsError("a shock has no name")
    expressions = {
        name: Expression({_term(x, shocks): _formula(x["coefficient"]) for x in entries})
        for name, entries in record["equations"].items()
    }

    def equations(p: Any, s: Any, e: Any) -> dict[str, Expression]:
        for shock in shocks:
            e[shock]  # Shocks are drawn in the order of their first use.
        return expressions

    settings = {key: record[key] for key in ("valuation", "valuation_form", "name")}
    return Economy(equations, record["parameters"], record["calibration"], **settings)


def _postfix(formula: Formula) -> list[Any]:
    entries: list[Any] = []
    waiting = [formula]
    while waiting:
        if len(entries) == _MAX_FORMULA:
            raise SettingsError(f"a formula has more than {_MAX_FORMULA:,} entries")
        part = waiting.pop()
        if isinstance(part, tuple):
            entries.append([part[0]])
            waiting += part[1:]
        else:
            entries.append(part)
    return entries[::-1]


def _formula(entries: Sequence[Any]) -> Formula:
    if not isinstance(entries, list) or len(entries) > _MAX_FORMULA:
        raise SettingsError(f"a formula is not a list of up to {_MAX_FORMULA:,} entries")
    stack: list[Formula] = []
    for entry in entries:
        if isinstance(entry, str) or (isinstance(entry, float) and math.isfinite(entry)):
            stack.append(entry)
            continue
        count = next((n for name, n in _OPERANDS.items() if entry == [name]), None)
        if count is None or count > len(stack):
            raise SettingsError(f"a formula cannot hold {entry!r:.40} where it does")
        stack[-count:] = [(entry[0], *stack[-count:])]
    if len(stack) != 1:
        raise SettingsError("a formula is incomplete")
    return stack[0]


def _term(entry: Mapping[str, Any], shocks: Sequence[str]) -> Term:
    term = Term(entry["state"], entry["shock"])
    if term.shock not in ("", *shocks) or not isinstance(term.state, str) or all(term[:2]):
        raise SettingsError("a term must hold a state, a listed shock, or neither")
    if "variance" not in entry:
        return term
    variance = entry["variance"]
    if not variance["state"]:
        raise SettingsError("a variance follows no state")
    parts = (_formula(variance["level"]), _formula(variance["slope"]), variance["state"])
    return term._replace(variance=Variance(*parts))
