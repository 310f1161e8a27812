"""What an economy's equations say about its shape: which state moves what, and who sees it."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from graphlib import CycleError, TopologicalSorter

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


@dataclass(frozen=True)
class Structure:
    """An economy's equations, checked to be in the affine class.

    Attributes:
        terms: Triples of an equation's name, a term in it and that term's coefficient.
        states: In the order that `Program` needs.
        shocks: In order of first use, which is the order in which they are drawn.
        valuation: The state that shifts time preference, if any.
        revised: Whether it does so in the revised form.
    """

    terms: tuple[tuple[str, Term, Formula], ...]
    states: tuple[str, ...]
    shocks: tuple[str, ...]
    valuation: str | None
    revised: bool

    @classmethod
    def of(cls, reading: Reading, valuation: str | None, revised: bool) -> "Structure":
        """Check and order the equations."""
        equations, shocks = reading
        terms = tuple((name, *item) for name, own in equations.items() for item in own.items())
        states = [name for name in equations if name not in GROWTH]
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
        return cls(terms, _solving_order(states, terms), shocks, valuation, revised)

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

    @property
    def growth_states(self) -> tuple[str, ...]:
        """The states that move expected growth."""
        return self._reached(GROWTH, through_variances=False)

    @property
    def volatility_states(self) -> tuple[str, ...]:
        """The other states that growth depends on, through its variances alone."""
        reached = self._reached(GROWTH, through_variances=True)
        return tuple(s for s in reached if s not in self.growth_states)

    @property
    def idle_states(self) -> tuple[str, ...]:
        """The states that move neither growth nor time preference."""
        sources = [*GROWTH, self.valuation] if self.valuation else GROWTH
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
        """The equations in which `shock` appears."""
        return [name for name, term, _ in self.terms if term.shock == shock]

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

    @lru_cache(maxsize=64)  # noqa: B019  A structure is small, and compared by value.
    def program(
        self, names: tuple[str, ...], states: tuple[str, ...], every_shock: bool = False
    ) -> Program:
        """The program of these states, whose parameter vector follows `names`.

        Whatever needs another parameter, or another state, is left out; and, without
        `every_shock`, so are the shocks that then move nothing.
        """
        used = {term.shock for term, _ in self._terms_of([*GROWTH, *states])}
        shocks = [shock for shock in self.shocks if every_shock or shock in used]
        n = len(states)
        column = {Term(state): 1 + j for j, state in enumerate(states)} | {CONSTANT: 0}
        column |= {Term(shock=shock): 1 + n + k for k, shock in enumerate(shocks)}
        row = {"g": rows.G, "gd": rows.GD} | {s: rows.STATES + j for j, s in enumerate(states)}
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
        return assemble(known, names, n, len(shocks))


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
