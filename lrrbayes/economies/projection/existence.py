"""Whether recursive utility exists, in closed form."""

import numpy as np

from lrrbayes.economies.affine.equilibrium import adjusted_growth, wealth_equation
from lrrbayes.economies.affine.point import Point
from lrrbayes.economies.affine.system import REVISED, VALUATION


def existence(point: Point) -> float:
    """Borovicka and Stachurski's (2020) `delta M^(1 - 1/psi)`; utility exists if it is below one.

    That is wealth's equation at `kappa1 = 1`. It takes in the original form of valuation risk, but
    not the revised form, whose discount factor is not lognormal.
    """
    m, n = point.matrix.copy(), len(point.states)
    equation = wealth_equation(m)
    weight = 0.0 if m[REVISED, 0] or not equation.scale else 1 / equation.scale
    with np.errstate(over="ignore"):
        growth = adjusted_growth(m, n, equation, 1.0, weight)
        return float(np.exp(equation.base + equation.scale * growth))


def is_decisive(point: Point) -> bool:
    """Whether `existence` takes in all that moves."""
    return not (point.matrix[REVISED, 0] and point.loadings(VALUATION) @ point.state_variances)


def lacks_utility(point: Point) -> bool:
    """Whether the test value shows that utility does not exist."""
    return existence(point) >= 1 and (is_decisive(point) or point.wealth is None)
