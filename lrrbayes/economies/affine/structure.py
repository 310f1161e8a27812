"""What an economy's equations say about its shape: which state moves what, and who sees it."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from lrrbayes.data.assets import MAX_ASSETS, asset_names, owner_of, series_of
from lrrbayes.data.observables import EXCESS, GROWTH, PRICES
from lrrbayes.economies.affine import matrix as rows
from lrrbayes.economies.affine.expressions import (
    CONSTANT,
    Formula,
    Reading,
    Term,
    Variance,
    parameters_in,
    vanishes,
)
from lrrbayes.economies.affine.matrix import Program, assemble
from lrrbayes.economies.parameters import PREFERENCES
from lrrbayes.errors import SettingsError, require_known

# Twice what any published economy needs; the cost of a solution grows with their product.
MAX_STATES = 6
MAX_SHOCKS = 12
# Those that move portfolios alone: one for each, and as many common ones as the market may have.
MAX_OWN_SHOCKS = MAX_ASSETS + MAX_SHOCKS


class Portfolios(NamedTuple):
    """Those that a program has, of which the first `priced` are to be priced."""

    assets: tuple[str, ...] = ()
    priced: int = 0


_NONE = Portfolios()


@dataclass(frozen=True)
class Structure:
    """An economy's equations, checked to be in the affine class.

    Attributes:
        terms: Triples of an equation's name, a term in it and that term's coefficient.
        states: In the order that `Program` needs.
        shocks: In order of first use, which is the order in which they are drawn.
        valuation: The state that shifts time preference, if any.
        revised: Whether it does so in the revised form.
        assets: The portfolios, each with an equation for its dividends.
        own_shocks: The shocks that move their dividends and nothing else, which `shocks` lacks.
    """

    terms: tuple[tuple[str, Term, Formula], ...]
    states: tuple[str, ...]
    shocks: tuple[str, ...]
    valuation: str | None
    revised: bool
    # These follow from the terms. The `repr` identifies the economy in a study's folder.
    assets: tuple[str, ...] = field(repr=False)
    own_shocks: tuple[str, ...] = field(repr=False)

    @classmethod
    def of(cls, reading: Reading, valuation: str | None, revised: bool) -> "Structure":
        """Check and order the equations."""
        equations, shocks = reading
        terms = tuple((name, *item) for name, own in equations.items() for item in own.items())
        assets = _assets_of(equations, terms, valuation)
        dividends = _dividends(assets)
        states = [name for name in equations if name not in (*GROWTH, *dividends)]
        common = {term.shock for name, term, _ in terms if name not in dividends}
        theirs = {term.shock for _, term, _ in terms} - common
        own_shocks = tuple(shock for shock in shocks if shock in theirs)
        shocks = tuple(shock for shock in shocks if shock not in theirs)
        if len(own_shocks) > MAX_OWN_SHOCKS:
            raise SettingsError(
                f"portfolios have up to {MAX_OWN_SHOCKS} shocks of their own; these have "
                f"{len(own_shocks)}"
            )
        if priced := [name for name in states if name in (*PRICES, EXCESS)]:
            raise SettingsError(
                f"the economy has an equation for {priced[0]!r}, but prices and returns follow "
                "from growth and the preferences; leave it out, or give that state another name"
            )
        for state in states:
            own = equations[state].get(Term(state), 0.0)
            if isinstance(own, float) and abs(own) >= 1:
                raise SettingsError(
                    f"the state {state!r} has a persistence of {own:g}, so it is not stationary; "
                    "give it one between -1 and 1"
                )
        if len(states) > MAX_STATES or not 0 < len(shocks) <= MAX_SHOCKS:
            raise SettingsError(
                f"an economy has up to {MAX_STATES} states and from 1 to {MAX_SHOCKS} shocks; "
                f"this one has {len(states)} and {len(shocks)}"
            )
        variances: dict[str, Variance | None] = {}
        for name, term, _ in terms:
            _check_term(name, term, states)
            if term.shock and variances.setdefault(term.shock, term.variance) != term.variance:
                raise SettingsError(
                    f"the shock {term.shock!r} has two different volatilities; multiply it by "
                    "the same np.sqrt(...) in every equation"
                )
        require_known("valuation state", [] if valuation is None else [valuation], states)
        ordered = _solving_order(states, terms)
        return cls(terms, ordered, shocks, valuation, revised, assets, own_shocks)

    def only(self, assets: tuple[str, ...]) -> "Structure":
        """With these portfolios alone, and without the states and shocks of the others alone."""
        kept = replace(self, assets=assets)
        states = tuple(s for s in self.states if s in self.idle_states or s not in kept.idle_states)
        names = {*kept.flows, *states}
        terms = tuple(term for term in self.terms if term[0] in names)
        dropped = {term.shock for _, term, _ in self.terms} - {term.shock for _, term, _ in terms}
        return replace(
            kept,
            terms=terms,
            states=states,
            shocks=tuple(shock for shock in self.shocks if shock not in dropped),
            own_shocks=tuple(shock for shock in self.own_shocks if shock not in dropped),
        )

    @property
    def flows(self) -> tuple[str, ...]:
        """The growth rates: of consumption, and of each claim's dividends."""
        return (*GROWTH, *_dividends(self.assets))

    def portfolios_in(self, series: Collection[str]) -> Portfolios:
        """Those that a program of these series needs."""
        asked = {x: {*rows.claim_series(x)}.intersection(series) for x in self.assets}
        priced = [x for x, names in asked.items() if names - {series_of(x, "gd")}]
        others = [x for x, names in asked.items() if names and x not in priced]
        return Portfolios((*priced, *others), len(priced))

    def _terms_of(self, names: Collection[str]) -> list[tuple[Term, Formula]]:
        return [(term, formula) for name, term, formula in self.terms if name in names]

    def _reached(self, names: Iterable[str], *, through_variances: bool) -> tuple[str, ...]:
        """The states that move the named equations, directly or through other states."""
        found = set(names)
        for state in self.states:
            terms = [term for term, _ in self._terms_of(found)]
            in_variance = any(term.variance and term.variance.state == state for term in terms)
            if Term(state) in terms or (through_variances and in_variance):
                found.add(state)
        return tuple(state for state in self.states if state in found)

    def states_of(self, flows: Iterable[str]) -> tuple[str, ...]:
        """The states that move expected growth: of `g`, of `gd`, or of these `flows`."""
        return self._reached([*GROWTH, *flows], through_variances=False)

    @cached_property
    def growth_states(self) -> tuple[str, ...]:
        """The states that move any expected growth."""
        return self.states_of(self.flows)

    @cached_property
    def volatility_states(self) -> tuple[str, ...]:
        """The other states that growth depends on, through its variances alone."""
        reached = self._reached(self.flows, through_variances=True)
        return tuple(s for s in reached if s not in self.growth_states)

    @property
    def idle_states(self) -> tuple[str, ...]:
        """The states that move neither growth nor time preference."""
        sources = [*self.flows, self.valuation] if self.valuation else self.flows
        reached = self._reached(sources, through_variances=True)
        return tuple(state for state in self.states if state not in reached)

    def parameters_of(self, names: Collection[str], slopes: bool = True) -> set[str]:
        """The parameters of the named equations; with `slopes`, of their moving variances too."""
        found: set[str] = set()
        for term, formula in self._terms_of(names):
            for part in (formula, *(term.variance[: 1 + slopes] if term.variance else ())):
                found |= parameters_in(part)
        return found

    def parents(self, state: str) -> list[str]:
        """The other states that `state` follows."""
        return [t.state for t, _ in self._terms_of([state]) if t.state not in ("", state)]

    def persistence(self, state: str) -> Formula:
        """The coefficient of `state` on its own past."""
        return dict(self._terms_of([state])).get(Term(state), 0.0)

    def moves(self, state: str, zeros: Collection[str]) -> bool:
        """Whether anything but its own past moves `state`, if these parameters are zero."""
        others = (f for term, f in self._terms_of([state]) if term != Term(state))
        return not all(vanishes(formula, zeros) for formula in others)

    @property
    def conditionally_normal(self) -> bool:
        """Whether growth is normal given the path of its variances, which have no parents."""
        moving = self._terms_of([*GROWTH, *self.growth_states])
        states = {term.variance.state for term, _ in moving if term.variance}
        theirs = {term.shock for term, _ in self._terms_of(states)} - {""}
        separate = not any(term.state in states or term.shock in theirs for term, _ in moving)
        return separate and not any(map(self.parents, states))

    def moved_by(self, shock: str) -> list[str]:
        """The equations in which `shock` appears, those of portfolios aside."""
        dividends = _dividends(self.assets)
        return [x for x, term, _ in self.terms if term.shock == shock and x not in dividends]

    def first_shocks(self, states: Sequence[str]) -> list[int]:
        """For each of `states`, a different shock to draw its first value: its own, if free."""
        chosen: dict[str, int] = {}
        for state in reversed(self.states):
            own = [self.shocks.index(t.shock) for t, _ in self._terms_of([state]) if t.shock]
            chosen[state] = next(k for k in [*own, *range(MAX_STATES)] if k not in chosen.values())
        return [chosen[state] for state in states]

    def states_given(self, names: Collection[str]) -> tuple[str, ...]:
        """The states whose equations need no parameter but `names`."""
        return tuple(s for s in self.states if self.parameters_of([s], slopes=False) <= set(names))

    def assets_given(self, names: Collection[str]) -> tuple[str, ...]:
        """The portfolios whose dividends need no parameter but `names`."""
        equations = {x: [*_dividends([x]), *self.states_of(_dividends([x]))] for x in self.assets}
        needed = {x: self.parameters_of(own, slopes=False) for x, own in equations.items()}
        return tuple(x for x in self.assets if needed[x] <= set(names))

    @lru_cache(maxsize=256)  # noqa: B019  A structure is small, and compared by value.
    def program(
        self,
        names: tuple[str, ...],
        states: tuple[str, ...],
        portfolios: Portfolios = _NONE,
        every_shock: bool = False,
    ) -> Program:
        """The program of these states and portfolios, whose parameter vector follows `names`.

        Whatever needs another parameter, or another state, is left out; and, without
        `every_shock`, so are the shocks that then move nothing. Portfolios' own shocks come last.
        """
        dividends = _dividends(portfolios.assets)
        used = {term.shock for term, _ in self._terms_of({*GROWTH, *dividends, *states})}
        known_shocks = self.shocks + (self.own_shocks if dividends else ())
        shocks = [shock for shock in known_shocks if every_shock or shock in used]
        n = len(states)
        column = {Term(state): 1 + j for j, state in enumerate(states)} | {CONSTANT: 0}
        column |= {Term(shock=shock): 1 + n + k for k, shock in enumerate(shocks)}
        row = {"g": rows.G, "gd": rows.GD} | {s: rows.STATES + j for j, s in enumerate(states)}
        row |= {name: rows.portfolio_rows(n, i).gd for i, name in enumerate(dividends)}
        cells: dict[tuple[int, int], Formula] = {}
        for name, term, formula in self.terms:
            at = column.get(term._replace(variance=None))
            if name not in row or at is None:
                continue
            cells[row[name], at] = formula
            if term.shock:
                cells[rows.VARIANCE, at] = term.variance.level if term.variance else 1.0
            if term.variance and term.variance.state in states:
                cells[row[term.variance.state] + n, at] = term.variance.slope
        if self.valuation in states:
            cells[rows.VALUATION, column[Term(self.valuation)]] = 1.0
        singles = (rows.DELTA, rows.GAMMA, rows.PSI, rows.REVISED)
        values: tuple[Formula, ...] = (*PREFERENCES, float(self.revised))
        cells |= {(at, 0): value for at, value in zip(singles, values, strict=True)}
        known = {at: x for at, x in cells.items() if parameters_in(x) <= set(names)}
        return assemble(known, names, n, len(shocks), len(dividends), portfolios.priced)


def _dividends(assets: Iterable[str]) -> list[str]:
    return [series_of(asset, "gd") for asset in assets]


def _assets_of(
    equations: Iterable[str], terms: Iterable[tuple[str, Term, Formula]], valuation: str | None
) -> tuple[str, ...]:
    """An equation `NAME_gd` gives a portfolio's dividends, unless it is used as a state."""
    states = {valuation}
    for _, term, _ in terms:
        states |= {term.state, term.variance.state if term.variance else ""}
    owners = (owner_of(name) for name in equations if name not in (*GROWTH, *states))
    return asset_names([asset for asset, kind in owners if kind == "gd"])


def _check_term(name: str, term: Term, states: Sequence[str]) -> None:
    for state in (term.state, term.variance.state if term.variance else ""):
        if state and state not in states:
            raise SettingsError(
                f"the equation of {name!r} uses s.{state}, but the states with equations are: "
                f"{', '.join(states) or 'none'}"
            )
    if term.variance and not term.shock:
        raise SettingsError(
            f"in the equation of {name!r} a volatility multiplies no shock, which is not affine"
        )
    if term == CONSTANT and name in states:
        raise SettingsError(
            f"the state {name!r} has a constant, but states have mean zero; make it the deviation "
            "from its mean, as in np.sqrt(p.sigma**2 + s.v)"
        )


def _solving_order(
    states: Sequence[str], terms: Iterable[tuple[str, Term, Formula]]
) -> tuple[str, ...]:
    """Each state after those that it moves, in mean or in variance."""
    moved: dict[str, list[str]] = {state: [] for state in states}
    for name, term, _ in terms:
        if name in moved and term.state not in ("", name):
            moved[term.state].append(name)
        if name in moved and term.variance:
            moved[term.variance.state].append(name)
    try:
        return tuple(TopologicalSorter(moved).static_order())
    except CycleError as error:
        circle = list(dict.fromkeys(error.args[1]))
        if len(circle) == 1:
            raise SettingsError(
                f"the state {circle[0]!r} sets the variance of its own shock, as a square-root "
                "process does, which is not supported; give that shock a constant variance"
            ) from None
        raise SettingsError(
            f"the states {' and '.join(map(repr, circle))} move each other, which is not "
            "supported; rotate them so that each follows its own past"
        ) from None
