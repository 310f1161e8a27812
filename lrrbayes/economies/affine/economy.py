"""An economy: its equations, parameters and calibration."""

import hashlib
import math
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, Literal

from lrrbayes.economies.affine.expressions import read_equations
from lrrbayes.economies.affine.structure import GROWTH, Structure
from lrrbayes.economies.parameters import (
    MEASUREMENT_ERROR,
    NOT_NEGATIVE,
    POSITIVE,
    PREFERENCES,
    standard_parameters,
)
from lrrbayes.errors import SettingsError, require_known, require_mapping
from lrrbayes.problem import Parameter

_BUILT_IN = (*PREFERENCES, MEASUREMENT_ERROR)


class Economy:
    """An affine economy with Epstein-Zin preferences, stated by its laws of motion.

    Pass it as `economy=` to `solve`, `simulate`, `estimate`, `sample`, `fit` or `montecarlo`.

    Args:
        equations: `equations(p, s, e)` returns a dictionary of next period's `g`, `gd` and states.
            `p.NAME` is a parameter, `s.NAME` a state of mean zero, and `e.NAME` an independent
            standard normal shock. Each equation is linear in states and shocks; a shock may be
            multiplied by the root of a variance that is linear in one state.
        parameters: Those of the equations. A name stands for that standard parameter, with its
            default range and prior; give a `Parameter` for any other. `delta`, `gamma` and `psi`
            are added.
        calibration: Values, preferences included, for `solve`, `simulate` and `montecarlo`.
            Estimates never use them.
        valuation: The state that shifts time preference, if any.
        valuation_form: `revised` (de Groot, Richter and Throckmorton 2022), or the `original` form,
            which has no solution at `psi = 1`.
        name: What reports call it; by default the function's name.

    Examples:
        >>> import lrrbayes as lb
        >>> def iid(p, s, e):
        ...     g = p.mu_c + p.sigma * e.eta
        ...     return {"g": g, "gd": g}
        >>> economy = lb.Economy(iid, ["mu_c", "sigma"])
        >>> solved = lb.solve(economy=economy, mu_c=0.002, sigma=0.01, delta=0.99, gamma=5, psi=1)
        >>> round(solved.kappa1, 6)
        0.99
    """

    def __init__(
        self,
        equations: Callable[[Any, Any, Any], Mapping[str, Any]],
        parameters: Sequence[str | Parameter],
        calibration: Mapping[str, float] | None = None,
        *,
        valuation: str | None = None,
        valuation_form: Literal["revised", "original"] = "revised",
        name: str | None = None,
    ) -> None:
        require_known("valuation_form", [valuation_form], ("revised", "original"))
        self.name = str(name or getattr(equations, "__name__", "custom"))
        revised = valuation_form == "revised"
        self.structure = Structure.of(read_equations(equations), valuation, revised)
        listed = _listed(parameters)
        self._own = {p.name: p for p in listed if isinstance(p, Parameter)}
        names = [p if isinstance(p, str) else p.name for p in listed]
        _check_names(names, self.structure)
        self.names = (*names, *PREFERENCES)
        self._calibration = self._checked(require_mapping("calibration", calibration))

    @property
    def calibration(self) -> Mapping[str, float]:
        """The values that `solve`, `simulate` and `montecarlo` start from."""
        return MappingProxyType(self._calibration)

    def parameters(self, per_year: int = 12) -> dict[str, Parameter]:
        """The parameters, with their ranges and priors.

        Args:
            per_year: The decisions in a year, to which the default priors are scaled.

        Returns:
            Each `Parameter`, by name.
        """
        standard = standard_parameters(per_year)
        return {name: self._own.get(name) or standard[name] for name in self.names}

    def _checked(self, values: Mapping[str, Any]) -> dict[str, float]:
        require_known("parameter", values, [*self.names, MEASUREMENT_ERROR])
        checked = {}
        for name, given in values.items():
            try:
                checked[name] = value = float(given)
            except (TypeError, ValueError):
                raise SettingsError(f"{name} must be a number, not {given!r}") from None
            if not math.isfinite(value):
                raise SettingsError(f"{name} must be finite, not {value}")
            if own := self._own.get(name):
                if not own.lower <= value <= own.upper:
                    raise SettingsError(
                        f"{name} must lie between {own.lower:g} and {own.upper:g}, not {value:g}"
                    )
            elif name in POSITIVE and value <= 0:
                raise SettingsError(f"{name} must be positive, not {value:g}")
            elif name in NOT_NEGATIVE and value < 0:
                raise SettingsError(f"{name} cannot be negative; it is {value:g}")
        return checked

    def values(self, changes: Mapping[str, float] | None = None) -> dict[str, float]:
        """The calibration, with any changes.

        Args:
            changes: Values to put in, by name.

        Returns:
            Every value, checked, in the parameters' order.
        """
        held = {name: p.fixed for name, p in self.parameters().items() if p.fixed is not None}
        merged = held | self._calibration | self._checked(require_mapping("params", changes))
        if missing := [name for name in self.names if name not in merged]:
            raise SettingsError(
                f"the economy {self.name!r} has no calibrated value for {', '.join(missing)}; "
                "give one here or in its calibration"
            )
        return {name: merged[name] for name in (*self.names, MEASUREMENT_ERROR) if name in merged}

    def is_standard(self, name: str) -> bool:
        """Whether the economy has the standard parameter of this name."""
        return name in self.names and name not in self._own

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Economy) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash((self.name, self.structure))

    def __repr__(self) -> str:
        # The digest tells a changed economy from the one that began a Monte Carlo study.
        digest = hashlib.sha256(repr(self.structure).encode()).hexdigest()[:8]
        return f"<Economy {self.name}, {digest}>"


def _listed(parameters: Sequence[str | Parameter]) -> list[str | Parameter]:
    listed = list(parameters) if isinstance(parameters, Sequence) else None
    if isinstance(parameters, str) or not (
        listed is not None and all(isinstance(p, str | Parameter) for p in listed)
    ):
        raise SettingsError("an economy's parameters must be a list of names and lb.Parameter(...)")
    standard = [name for name in standard_parameters(1) if name not in _BUILT_IN]
    for name in listed:
        if isinstance(name, str) and name not in (*standard, *_BUILT_IN):
            raise SettingsError(
                f"{name!r} is not a standard parameter ({', '.join(standard)}); list it as "
                f"lb.Parameter({name!r}, prior=...)"
            )
    return listed


def _check_names(names: Sequence[str], structure: Structure) -> None:
    used = structure.parameters_of([*GROWTH, *structure.states])
    if reserved := [name for name in _BUILT_IN if name in {*names, *used}]:
        raise SettingsError(
            f"every economy already has {reserved[0]}; leave it out of the equations and the "
            "parameters, and change it with the options fixed, free, bounds and priors"
        )
    if len(set(names)) < len(names):
        raise SettingsError("the economy lists a parameter twice")
    if unlisted := sorted(used - set(names)):
        raise SettingsError(f"the equations use {', '.join(unlisted)}; add it to the parameters")
    if unused := [name for name in names if name not in used]:
        raise SettingsError(f"no equation uses {', '.join(unused)}; take it off the parameters")
