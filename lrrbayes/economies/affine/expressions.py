"""Symbols that stand in for parameters, states and shocks while an economy's equations are read.

Arithmetic on them keeps the result as a sum of terms. Whatever would leave the affine class
raises an error at the operation that caused it.
"""

from collections.abc import Callable, Collection, Mapping
from numbers import Real
from typing import Any, NamedTuple, NoReturn

from lrrbayes.errors import SettingsError

# A formula in the parameters: a number, a parameter's name, or an operation and its operands.
Formula = float | str | tuple[Any, ...]
# Whole powers up to this are written out as products, so they hold for a negative base too.
_LARGEST_POWER = 8


class Variance(NamedTuple):
    """A shock's variance, `level + slope * state`."""

    level: Formula
    slope: Formula
    state: str


class Term(NamedTuple):
    """What a coefficient multiplies: one, a state or a shock, and the root of any variance."""

    state: str = ""
    shock: str = ""
    variance: Variance | None = None


CONSTANT = Term()


def parameters_in(formula: Formula) -> set[str]:
    """The names that `formula` uses."""
    if isinstance(formula, tuple):
        return set().union(*map(parameters_in, formula[1:]))
    return {formula} if isinstance(formula, str) else set()


def vanishes(formula: Formula, zeros: Collection[str]) -> bool:
    """Whether `formula` is surely zero when the parameters `zeros` are."""
    if isinstance(formula, tuple):
        parts = [vanishes(operand, zeros) for operand in formula[1:]]
        return (
            any(parts) if formula[0] in ("multiply", "sqrt") else formula[0] == "add" and all(parts)
        )
    return formula in zeros or formula == 0


def _sum(a: Formula, b: Formula) -> Formula:
    if isinstance(a, float) and isinstance(b, float):
        return a + b
    return b if a == 0 else a if b == 0 else ("add", a, b)


def _product(a: Formula, b: Formula) -> Formula:
    if isinstance(a, float) and isinstance(b, float):
        return a * b
    return b if a == 1 else a if b == 1 else ("multiply", a, b)


def _refuse(what: str) -> NoReturn:
    raise SettingsError(
        f"the economy is not affine: it {what}. Each equation must be a sum of a constant, "
        "states and shocks, each times a formula in the parameters; a shock may also be "
        "multiplied by np.sqrt(constant + coefficient * state)"
    )


def _named(term: Term) -> str:
    if term.state:
        return f"the state {term.state!r}"
    return f"the shock {term.shock!r}" if term.shock else "a volatility"


class Expression:
    """A sum of `Term`s, each with a formula in the parameters as its coefficient."""

    def __init__(self, terms: Mapping[Term, Formula]) -> None:
        self.terms = {term: formula for term, formula in terms.items() if formula != 0}

    @classmethod
    def of(cls, value: Any) -> "Expression":
        """`value`, which is an expression or a number."""
        if isinstance(value, Expression):
            return value
        if not (isinstance(value, Real) and abs(float(value)) < float("inf")):
            raise SettingsError(f"an economy's equations take finite numbers, not {value!r}")
        return cls({CONSTANT: float(value)})

    def _apply(self, operation: str, description: str) -> "Expression":
        for term in self.terms.keys() - {CONSTANT}:
            _refuse(f"{description} {_named(term)}")
        return Expression({CONSTANT: (operation, self.terms.get(CONSTANT, 0.0))})

    def __add__(self, other: Any) -> "Expression":
        terms = dict(self.terms)
        for term, formula in Expression.of(other).terms.items():
            terms[term] = _sum(terms.get(term, 0.0), formula)
        return Expression(terms)

    def __mul__(self, other: Any) -> "Expression":
        total = Expression({})
        for right, b in Expression.of(other).terms.items():
            for left, a in self.terms.items():
                total += _multiplied(left, right, _product(a, b))
        return total

    __radd__ = __add__
    __rmul__ = __mul__

    def __pos__(self) -> "Expression":
        return self

    def __neg__(self) -> "Expression":
        return self * -1

    def __sub__(self, other: Any) -> "Expression":
        return self + -Expression.of(other)

    def __rsub__(self, other: Any) -> "Expression":
        return -self + other

    def __truediv__(self, other: Any) -> "Expression":
        return self * Expression.of(other)._apply("reciprocal", "divides by")

    def __rtruediv__(self, other: Any) -> "Expression":
        return Expression.of(other) / self

    def __pow__(self, power: Any) -> "Expression":
        if isinstance(power, Real):
            if power == 0.5:
                return self.sqrt()
            if power in range(_LARGEST_POWER + 1):
                return self ** (power - 1) * self if power else Expression.of(1)
            if -power in range(_LARGEST_POWER + 1):
                return 1 / self**-power
        return (self._apply("log", "takes a power of") * power).exp()

    def __rpow__(self, base: Any) -> "Expression":
        return Expression.of(base) ** self

    # NumPy's functions of these names call the methods.
    def exp(self) -> "Expression":
        return self._apply("exp", "takes the exponential of")

    def log(self) -> "Expression":
        return self._apply("log", "takes the logarithm of")

    def sqrt(self) -> "Expression":
        moving = [term for term in self.terms if term != CONSTANT]
        if not moving or any(term != Term(term.state) for term in moving):
            return self._apply("sqrt", "takes the root of")
        if len(moving) > 1:
            raise SettingsError(
                "a shock's variance may follow one state only; write the sum of two shocks, "
                "each with its own variance"
            )
        variance = Variance(self.terms.get(CONSTANT, 0.0), self.terms[moving[0]], moving[0].state)
        return Expression({Term(variance=variance): 1.0})

    def _no_value(self, *_: Any) -> NoReturn:
        raise SettingsError(
            "an economy's equations are read once, with symbols for its parameters, so they "
            "cannot compare or branch on them; they may use + - * / **, np.sqrt, np.exp and "
            "np.log (not those of math)"
        )

    __bool__ = __float__ = __abs__ = __lt__ = __le__ = __gt__ = __ge__ = _no_value
    __eq__ = __ne__ = _no_value  # type: ignore[assignment]
    __hash__ = None  # type: ignore[assignment]


def _multiplied(left: Term, right: Term, formula: Formula) -> Expression:
    """`formula` times both terms."""
    clash = left.variance and right.variance and left.variance != right.variance
    if clash or ((left.state or left.shock) and (right.state or right.shock)):
        _refuse(f"multiplies {_named(left)} by {_named(right)}")
    state = left.state or right.state
    shock = left.shock or right.shock
    if left.variance and right.variance:
        level, slope, moving = left.variance
        return Expression({CONSTANT: level, Term(moving): slope}) * Expression(
            {Term(state, shock): formula}
        )
    return Expression({Term(state, shock, left.variance or right.variance): formula})


class Symbols:
    """Makes a symbol for any attribute or key, and records the names in order of first use."""

    def __init__(self, make: Callable[[str], Expression]) -> None:
        self._make = make
        self._used: dict[str, None] = {}

    def __getitem__(self, name: str) -> Expression:
        self._used[name] = None
        return self._make(name)

    def _not_a_list(self, *_: Any) -> NoReturn:
        raise SettingsError(
            "an economy's parameters, states and shocks are taken by name, as in e.eta + e.u, so "
            "they cannot be looped over, summed or searched"
        )

    # Without these, Python would ask `__getitem__` for the items 0, 1, 2, ... for ever.
    __iter__ = __contains__ = __reversed__ = _not_a_list

    def __getattr__(self, name: str) -> Expression:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]


class Reading(NamedTuple):
    """An economy's equations by name, and its shocks in order of first use."""

    equations: dict[str, dict[Term, Formula]]
    shocks: tuple[str, ...]


def read_equations(function: Callable[[Any, Any, Any], Mapping[str, Any]]) -> Reading:
    """Call `function(p, s, e)` on symbols: twice, to see that it repeats itself."""
    reading = _read_once(function)
    if _read_once(function) != reading:
        raise SettingsError(
            "the economy's equations differ from one call to the next, as they do if they draw "
            "random numbers; they are read once, so write each shock as e.NAME"
        )
    return reading


def _read_once(function: Callable[[Any, Any, Any], Mapping[str, Any]]) -> Reading:
    parameters = Symbols(lambda name: Expression({CONSTANT: name}))
    states = Symbols(lambda name: Expression({Term(state=name): 1.0}))
    shocks = Symbols(lambda name: Expression({Term(shock=name): 1.0}))
    try:
        equations = function(parameters, states, shocks)
    except TypeError as error:
        raise SettingsError(
            f"cannot read the economy's equations ({error}); write a function of (p, s, e) that "
            "uses + - * / **, np.sqrt, np.exp and np.log"
        ) from error
    if not (isinstance(equations, Mapping) and {"g", "gd"} <= set(equations)):
        raise SettingsError(
            "an economy's function must return a dictionary with equations for 'g', 'gd' and "
            "each state"
        )
    terms = {str(name): Expression.of(value).terms for name, value in equations.items()}
    return Reading(terms, tuple(shocks._used))
