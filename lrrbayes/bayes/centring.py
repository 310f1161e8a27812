"""Where each step's weights, misfit and correlations are measured: at its posterior mode.

In a short sample the classical estimate often lies on a bound, where the model degenerates and
its linearisation says nothing about the region that the quasi-posterior covers. The mode is
always interior, and with informative data the two points coincide.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lrrbayes.bayes.criterion import Criterion, make_criterion
from lrrbayes.bayes.modes import modes_of
from lrrbayes.bayes.settings import SamplerSettings
from lrrbayes.bayes.target import Target
from lrrbayes.classical.matrices import Spectrum
from lrrbayes.classical.sandwich import Carried, linearise
from lrrbayes.classical.solve import SolvedStep
from lrrbayes.problem.scores import from_scores
from lrrbayes.problem.weights import scheme_of


def criteria(solved: Sequence[SolvedStep], settings: SamplerSettings) -> list[Criterion]:
    """The criterion of each step. The plug-in posterior keeps the classical estimates."""
    plug_in, made = settings.posterior == "plug-in", list[Criterion]()
    earlier, before = np.empty(0), Carried(np.empty((0, 0)))
    for one in solved:
        if not plug_in:
            # The classical estimate may be degenerate, so what it implies is not used yet.
            target = Target([make_criterion(one, made, 1.0, False, False, False)], earlier)
            earlier = target.space.template
            if target.parameters:
                earlier = target.space.fill(from_scores(target.parameters, modes_of(target).z[0]))
            linear = linearise(one.step, one.space, earlier, one.optimum.root, before)
            if scheme_of(one.step) == "optimal":
                root = Spectrum.of(linear.total).whitener()
                linear = linearise(one.step, one.space, earlier, root, before)
            one = replace(one, optimum=replace(one.optimum, theta=earlier), linear=linear)
            before = linear.carried
        tempering = (settings.learning_rate, settings.widen_for_misfit)
        cut = settings.posterior == "cut"
        made.append(
            make_criterion(one, made, *tempering, settings.correlated_steps and not plug_in, cut)
        )
    return made
