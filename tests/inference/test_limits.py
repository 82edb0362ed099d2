import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayeshom as bh
from bayeshom.inference.results.limits import hessian_summary


def limits(estimate, sd, low, high):
    return hessian_summary(np.array(estimate), np.array(sd), low, high)[2:]


def test_a_positive_quantity_has_the_limits_of_a_lognormal_with_its_cv():
    spread = np.sqrt(np.log(1 + 3**2))
    expected = stats.lognorm(spread, scale=100).ppf([0.025, 0.975])
    np.testing.assert_allclose(limits(100.0, 300.0, 0, np.inf), expected)
    np.testing.assert_allclose(limits(-100.0, 300.0, -np.inf, 0), -expected[::-1])


@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (0, np.inf), (0.2, 1), (-np.inf, 1)])
def test_limits_stay_in_bounds_and_are_symmetric_when_narrow(bounds):
    np.testing.assert_allclose(limits(0.9, 1e-5, *bounds) - 0.9, [-1.96e-5, 1.96e-5], rtol=1e-3)
    lower, upper = limits(0.9, 2.0, *bounds)
    assert bounds[0] < lower < 0.9 < upper < bounds[1]


def test_an_estimate_on_its_bound_is_its_own_limit():
    np.testing.assert_array_equal(limits([0.0, 1.0], [0.0, 0.0], 0, 1), [[0, 1], [0, 1]])
    assert np.isnan(limits(2.0, np.nan, 0, np.inf)).all()


def test_a_vague_map_has_no_negative_amounts():
    def add(model):
        pm.LogNormal("amount", 0, 2)
        pm.TruncatedNormal("share", 0.1, 1, lower=0, upper=1)
        pm.Normal("shift", 0.1, 1)

    model = bh.load("southern-schaefer", priors="default")
    table = model.extend(add).map().summary().groupby("quantity").first()
    assert (table.sd > table.estimate / 1.96)[["amount", "share"]].all()
    assert list(table.index[table.lower < 0]) == ["shift"] and table.upper["share"] < 1
