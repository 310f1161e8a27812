"""The kernels that the particle samplers are made of."""

import numpy as np
import pytest
from scipy import stats

from lrrbayes.bayes.mixture import Mixture, Normals, fit_normals
from lrrbayes.bayes.moves import Mover, Particles, as_potentials
from lrrbayes.bayes.tempering import tempered_from_prior
from lrrbayes.bayes.tuning import TUNING


@pytest.mark.parametrize(("jumps", "steps"), [(30, 0), (0, 30)])
def test_a_move_keeps_the_target_under_a_poor_proposal(jumps, steps):
    """The prior times this potential is normal, with mean 0.8 and variance 0.2 in each score."""
    rng, count = np.random.default_rng(0), 4000
    z = rng.normal(0.8, 0.2**0.5, (1, count, 2))
    particles = Particles.of(lambda z: as_potentials(0, -2 * ((z - 1) ** 2).sum(axis=2)), z.copy())
    shapes = np.array([[[0.1, 0.05], [0.05, 0.1]], [[1.0, -0.5], [-0.5, 0.5]]])
    fitted = Normals(np.log([0.7, 0.3]), np.array([[0.2, 0.5], [1.5, 1.0]]), shapes)
    Mover(particles, rng, TUNING).move(
        [Mixture(fitted, np.empty((count, 0)), TUNING)], jumps, steps
    )
    assert np.corrcoef(z[0, :, 0], particles.z[0, :, 0])[0, 1] < 0.3
    for x in particles.z[0].T:
        assert stats.kstest(x, stats.norm(0.8, 0.2**0.5).cdf).statistic < 0.03


def test_a_mixture_follows_its_features():
    rng = np.random.default_rng(0)
    feature = rng.normal(size=(3000, 1))
    points = np.hstack([feature, np.abs(feature) + 0.05 * rng.normal(size=feature.shape)])
    mixture = Mixture(fit_normals(points, 1, TUNING, rng), feature, TUNING)
    assert np.median(np.abs(mixture.draw(rng) - np.abs(feature))) < 0.15


@pytest.mark.parametrize("distinct", [1, 3])
def test_a_mixture_can_be_fitted_to_a_few_repeated_points(distinct):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        points = rng.normal(size=(distinct, 13))[rng.integers(distinct, size=400)]
        mixture = Mixture(fit_normals(points, 5, TUNING, rng), points[:, :5], TUNING)
        assert np.isfinite(mixture.log_density(mixture.draw(rng))).all()


@pytest.mark.slow
def test_the_log_evidence_of_a_likelihood_with_sixteen_parameters():
    rng, size = np.random.default_rng(0), 16
    loads = 3 * rng.normal(size=(size, size))
    y = loads @ rng.normal(size=size) + rng.normal(size=size)

    def potentials(z):
        return as_potentials(0, stats.norm.logpdf(y - z @ loads.T).sum(axis=-1))

    populations = tempered_from_prior(potentials, (2, 1000, size), 3, rng, TUNING)
    exact = stats.multivariate_normal(cov=loads @ loads.T + np.eye(size)).logpdf(y)
    np.testing.assert_allclose(populations.log_evidence, exact, atol=0.5)
