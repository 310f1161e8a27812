"""Finding the modes of a set of draws."""

import numpy as np
import pytest

from lrrbayes.bayes.multimodality import label_modes, masses_by_chain


@pytest.mark.parametrize("count", [8, 100, 4000])
def test_skew_heavy_tails_and_flat_tops_make_no_modes(count):
    rng, shape = np.random.default_rng(0), (1, count)
    for _ in range(10):
        laws = [rng.lognormal(size=shape), rng.standard_t(2, shape), rng.random(shape)]
        assert label_modes(np.dstack([*laws, np.zeros(shape)])).max() == 1


def test_modes_that_lie_apart_in_different_parameters_are_found_heaviest_first():
    rng = np.random.default_rng(0)
    truth = rng.choice(3, (2, 2000), p=[0.65, 0.3, 0.05])
    z = rng.normal(size=(2, 2000, 4)) + np.array([[0, 0, 0, 0], [6, 0, 0, 0], [0, 0, 8, 0]])[truth]
    labels = label_modes(z)
    assert (labels == truth + 1).mean() > 0.99
    np.testing.assert_allclose(masses_by_chain(labels), [[0.65, 0.3, 0.05]] * 2, atol=0.03)
