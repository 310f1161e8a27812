"""The fast cut on a real table, weighed by the independent calculation of benchmarks/."""

from importlib import import_module
from pathlib import Path

import numpy as np

import lrrbayes as lb
from lrrbayes.bayes.centring import criteria
from lrrbayes.bayes.cut import draw_conditionals
from lrrbayes.bayes.settings import SamplerSettings
from lrrbayes.classical.solve import solve


def test_intervals_hold_their_mass_on_the_quarterly_table(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    benchmark, data = import_module("conditionals"), lb.datasets.us_quarterly()
    macro, preferences = criteria(solve(lb.make_problem(data)), SamplerSettings())
    earlier, rng = macro.solved.optimum.theta[None], np.random.default_rng(0)
    draws = draw_conditionals(preferences, earlier.repeat(3000, axis=0), rng).values
    samples = benchmark.reference(preferences, earlier, draws[None], rng, wanted=10_000)
    assert benchmark.effective_size(samples[0][1]) > 10_000
    np.testing.assert_allclose(benchmark.mass_held(draws, samples), 0.9, atol=0.02)
