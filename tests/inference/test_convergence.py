import numpy as np
import pytest
from arviz_stats.base import array_stats
from helpers import SEED

from bayeshom.inference.convergence import diagnose


@pytest.mark.parametrize("chains", [1, 2, 4])
@pytest.mark.parametrize("length", [4, 7, 8, 200, 301])
def test_rhat_and_the_ess_are_arvizs(chains, length):
    noise = np.random.default_rng(SEED).standard_normal((chains, length))
    by_chain, gap = np.arange(chains)[:, None], noise.copy()
    gap[0, 0] = np.nan
    kinds = {
        "independent": noise,
        "a walk": noise.cumsum(axis=1),
        "apart": noise + by_chain,
        "of unlike widths": noise * 3**by_chain,
        "with ties": noise.round(),
        "one chain stuck": noise * (by_chain > 0),
        "constant": 0 * noise,
        "with a NaN": gap,
    }
    draws = np.array(list(kinds.values()))
    table = diagnose(draws, list(kinds))
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(table.r_hat, array_stats.rhat(draws), 1e-12)
        np.testing.assert_allclose(table.ess_bulk, array_stats.ess(draws, method="bulk"), 1e-12)
