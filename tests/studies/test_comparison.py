import numpy as np
import pytest
from helpers import SEED
from scipy import stats

import bayeshom as bh
from bayeshom.studies.stacking import averaged_weights, best_weights


@pytest.mark.slow
def test_compare_ranks_the_same_data_and_refuses_others(schaefer_posterior):
    poor = bh.load("southern-schaefer").with_priors(sigma_index=1.0).sample(seed=1, draws=300)
    ranking = bh.compare({"poor": poor, "usual": schaefer_posterior}).tables["ranking"]
    assert list(ranking.fit) == ["usual", "poor"] and ranking.weight[0] > 0.95
    stacked = bh.project([poor, schaefer_posterior], "stacking").table
    np.testing.assert_allclose(
        stacked.median_depletion, schaefer_posterior.project().table.median_depletion, atol=0.02
    )
    other = bh.load("southern-schaefer", "aviles").sample(seed=1, draws=100)
    assert "ranking" not in bh.compare([schaefer_posterior, other]).tables
    with pytest.raises(bh.InputError, match="different data in 'cpue'"):
        bh.compare([schaefer_posterior, other], rank=True)


@pytest.mark.slow
def test_a_probability_is_not_ranked_against_a_density():
    def fit(family):
        settings = {"fleets.fishery.composition": family}
        model = bh.load("southern-amish-simulated", settings=settings)
        return model.sample(seed=SEED, draws=30, tune=50, chains=1)

    fits = {name: fit(name) for name in ("multinomial", "logistic_normal", "dirichlet_multinomial")}
    reason = "'fishery_ages' is a density in logistic_normal, but a probability of counts in mult"
    assert reason in bh.compare(fits).findings[0]
    with pytest.raises(bh.InputError, match=reason):
        bh.compare(fits, rank=True)
    del fits["logistic_normal"]
    assert "ranking" in bh.compare(fits).tables


def test_the_best_weights_by_hand():
    """Each model can explain only its own observations, so it gets their share."""
    densities = np.array([[1.0, 1, 1, 0], [0, 0, 0, 1]])
    np.testing.assert_allclose(best_weights(densities, np.full(4, 0.25)), [0.75, 0.25], atol=1e-4)


def test_the_limits_of_a_weight_are_those_of_its_share_of_the_observations():
    """With 30 and 10 observations to themselves, a Bayesian bootstrap gives a Beta(30, 10)."""
    owner = np.repeat([0, 1], [30, 10])
    weights = averaged_weights(np.where(owner == np.arange(2)[:, None], 0.0, -50.0))
    assert weights[:, 0] == pytest.approx([0.75, *stats.beta(30, 10).ppf([0.025, 0.975])], abs=0.03)


def test_a_gap_within_its_error_does_not_take_all_the_weight():
    """The gap is 0.6 with an error of 1.0, over 30 observations."""
    noise = stats.norm.ppf((np.arange(30) + 0.5) / 30)
    logs = np.array([0.6 / 30 + noise / noise.std() / np.sqrt(30), np.zeros(30)])
    assert best_weights(np.exp(logs), np.full(30, 1 / 30))[0] > 0.99
    mean, lower, upper = averaged_weights(logs)[:, 0]
    assert 0.55 < mean < 0.85 and lower < 0.05 < 0.95 < upper
