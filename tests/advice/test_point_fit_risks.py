"""The risks of a MAP or a Laplace fit have its estimation error."""

import numpy as np
import pymc as pm
import pytest
from helpers import SEED, estimate
from scipy.stats import norm

import bayeshom as bh

POINTS = {"fmsy": 0.3, "fpa": 0.4, "flim": 0.5, "blim": 1e5, "btrigger": 1.5e5}


@pytest.mark.parametrize(
    ("name", "blim", "catch", "years"), [("whb2025", 1.5e6, 1.4e6, 3), ("nsher", 1.8e6, 5e5, 2)]
)
@pytest.mark.slow
def test_a_laplace_fits_risks_are_near_its_posteriors(sam_folder, name, blim, catch, years):
    model = bh.load(sam_folder(name))
    laplace, posterior = model.map(starts=1), model.sample(seed=SEED, draws=500)
    options = {"catches": [catch], "blim": blim, "years": years, "replicates": 4000}
    expected = posterior.project(**options).table.risk[0]
    assert 0.05 < expected < 0.5
    assert laplace.project(**options).table.risk[0] == pytest.approx(expected, abs=0.08)
    assert laplace.project(estimation_error=False, **options).table.risk[0] < expected / 2

    given = POINTS | {"blim": blim, "btrigger": 2 * blim, "catches": [catch]}
    ours, its = (
        fit.forecast(**given).table.set_index("option").loc[f"Catch of {catch:,.0f} t"]
        for fit in (laplace, posterior)
    )
    assert ours.p_below_blim_at_quota == pytest.approx(its.p_below_blim_at_quota, abs=0.08)


def first_risk(fit, blim):
    return fit.project(f=[0], years=1, blim=blim).table.risk[0]


def test_the_first_years_risk_is_that_of_a_lognormal(opened):
    """Its SD is near that of the year before, for which the fit reports one."""
    fit = opened("southern-schaefer")
    size = fit._basis.stock.biomass[0, -1]
    sd = estimate(fit, "biomass", "sd")[-1] / estimate(fit, "biomass")[-1]
    assert first_risk(fit, size) == 0.5
    assert first_risk(fit, size * np.exp(-sd)) == pytest.approx(norm.cdf(-1), abs=0.08)


@pytest.mark.parametrize("is_extended", [False, True])
@pytest.mark.slow
def test_a_saved_fit_has_the_same_risks(tmp_path, is_extended):
    def belief(model):
        pm.Normal("survey", model["biomass"][-1], 3e4, observed=2.5e5)

    model = bh.load("southern-schaefer")
    fit = (model.extend(belief) if is_extended else model).map()
    fit.save(tmp_path)
    assert 0.05 < first_risk(fit, 2.2e5) == first_risk(bh.open_fit(tmp_path), 2.2e5) < 0.5
    if is_extended:
        earlier = bh.open_fit(tmp_path)
        del earlier.idata["error_draws"]  # which the earlier release did not save
        with pytest.raises(bh.InputError, match="without the covariance.* Fit the model anew"):
            earlier.project()
        assert "leave out its error, as asked" in str(earlier.project(estimation_error=False))


def test_an_assessment_without_a_covariance_says_so(opened):
    for stock in (opened("saithe-stock"), bh.load("southern-vpa").classical()):
        assert "no covariance to draw from" in str(stock.project(f=[0.1], replicates=5))
