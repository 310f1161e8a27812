"""A prior's arguments, by position as in PyMC."""

import pytest
from scipy import stats

import lrrbayes as lb


def test_arguments_by_position_follow_pymcs_order():
    assert (
        lb.Prior("Normal", 0, 1) == lb.Prior("Normal", 0, sigma=1) == lb.Prior.parse("Normal(0, 1)")
    )
    assert lb.Prior("StudentT", 4, -1, 2).distribution.cdf(1) == stats.t.cdf(1, 4)
    assert lb.Prior("Gamma", 6, 2).distribution.mean() == 3
    assert lb.Parameter("a", prior="Uniform(-1, 2)").support == (-1, 2)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: lb.Prior("Normal", 0), "takes exactly: mu, sigma"),
        (lambda: lb.Prior("Normal", 0, 1, 2), "takes exactly: mu, sigma"),
        (lambda: lb.Prior.parse("Normal(5, mu=0, sigma=1)"), "takes exactly: mu, sigma"),
        (lambda: lb.Prior("Normal", None, 1), "mu of a Normal prior must be a finite number"),
        (lambda: lb.Parameter("a", prior=stats.norm()), "cannot read the prior"),
    ],
)
def test_wrong_arguments_are_named(make, words):
    with pytest.raises(lb.SettingsError, match=words):
        make()
