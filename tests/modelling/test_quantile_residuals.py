import numpy as np
import pytest
from scipy import stats

from bayeshom.modelling import likelihood
from bayeshom.modelling.declaration import Series
from bayeshom.modelling.families.counts import DirichletMultinomial, Multinomial, NegativeBinomial
from bayeshom.modelling.families.logistic_normal import LogisticNormal
from bayeshom.modelling.likelihood import quantile_residuals

YEARS, SHARES = 3000, np.array([0.1, 0.5, 0.0, 0.25, 0.12, 0.03])


@pytest.mark.parametrize(
    ("family", "spread"),
    [(Multinomial(), 0), (DirichletMultinomial(), 0.4), (LogisticNormal(), 0.5)],
)
def test_a_compositions_are_independent_and_standard_normal(family, spread):
    rng, size = np.random.default_rng(1), np.full(YEARS, 40.0)
    expected, spread = np.tile(SHARES, (YEARS, 1)), np.full(YEARS, spread)
    series = Series("ages", family, np.arange(YEARS), expected, sample_size=size)
    values = likelihood.draw(series, rng, expected, spread, size)
    series = Series("ages", family, np.arange(YEARS), values, sample_size=size)
    residuals = quantile_residuals(series, expected, spread, rng)
    is_free = np.isfinite(residuals).any(axis=0)
    assert is_free.sum() == 4 and not is_free[2]
    residuals = residuals[:, is_free][np.isfinite(residuals[:, is_free]).all(axis=1)]
    assert stats.kstest(residuals[:, :3].ravel(), "norm").pvalue > 0.001
    np.testing.assert_allclose(np.corrcoef(residuals.T), np.eye(4), atol=0.08)


def test_a_count_lies_within_its_step():
    counts, mean = np.array([0.0, 1, 7]), np.array([2.0, 0.3, 3])
    series = Series("tags", NegativeBinomial(), np.arange(3), counts)
    residuals = quantile_residuals(series, mean, np.full(3, 0.6), np.random.default_rng(0))
    below, through = (stats.nbinom.cdf(counts - step, mean * 1.5, 0.6) for step in (1, 0))
    assert ((below < stats.norm.cdf(residuals)) & (stats.norm.cdf(residuals) < through)).all()
