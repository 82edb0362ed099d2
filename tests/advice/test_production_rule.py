"""ICES's rule for production models, and the Kobe II matrix, against sums over the draws."""

import numpy as np
import pytest
from helpers import SEED, discrete_schaefer, estimate, points

import bayeshom as bh

NOW = {"intermediate_year": False}


@pytest.fixture(scope="module")
def fit():
    """In discrete time, the catch at an F is that F times the opening biomass."""
    return discrete_schaefer().sample(seed=SEED, draws=1000)


def test_the_advice_is_the_35th_percentile_of_the_catch_at_fmsy(fit):
    draws = fit._result.draws
    study = fit.forecast(**NOW)
    expected = np.median(draws["f_msy"]) * np.quantile(draws["closing_biomass"], 0.35)
    assert study.table.catch[0] == pytest.approx(expected, rel=2e-3)
    assert "35th percentile of the catch at FMSY" in study.tables["advice"].Basis[0]


def test_the_target_falls_below_btrigger_and_is_zero_below_blim(fit):
    biomass = fit._result.draws["closing_biomass"]
    median = np.median(biomass)
    given = {"fmsy": 0.2, "btrigger": 2 * median, **NOW}
    above = fit.forecast(blim=0.99 * median, **given).table.catch[0]
    assert above == pytest.approx(0.1 * np.quantile(biomass, 0.35), rel=2e-3)
    below = fit.forecast(blim=1.01 * median, **given)
    assert below.table.catch[0] == 0
    assert "The advised catch is zero, as the stock is below Blim." in below.findings
    projected = fit.project(advice_rule=True, fmsy=0.2, blim=1e8, btrigger=2e8, years=2, **NOW)
    assert projected.table.mean_catch.item() == 0


def test_each_draws_biomass_meets_its_own_bmsy():
    depleted = {"distribution": "LogNormal", "median": 0.2, "sigma": 0.1}
    fit = discrete_schaefer().with_priors(depletion_1998=depleted).sample(seed=SEED, draws=1000)
    draws = fit._result.draws
    share = np.median(draws["closing_biomass"] / draws["b_msy"]) / 0.5
    assert 0.6 < share < 1
    expected = share * np.median(draws["f_msy"]) * np.quantile(draws["closing_biomass"], 0.35)
    assert fit.forecast(**NOW).table.catch[0] == pytest.approx(expected, rel=3e-3)


def test_a_point_fits_percentile_follows_its_standard_error():
    point = discrete_schaefer().map()
    biomass, sd = (estimate(point, "closing_biomass", column) for column in ("estimate", "sd"))
    lower = np.exp(-0.3853 * np.sqrt(np.log1p((sd / biomass) ** 2)))
    expected = estimate(point, "f_msy") * biomass * lower
    assert point.forecast(**NOW).table.catch[0] == pytest.approx(expected, rel=0.03)
    assert "not lowered" in " ".join(point.forecast(estimation_error=False).findings)


def test_a_point_fit_is_no_spike_in_an_ensembles_points(fit):
    point = discrete_schaefer().map()
    found = points(bh.refpoints([fit, point], replicates=50))["BMSY"]
    assert 1.03 * estimate(point, "b_msy") < found < 0.97 * estimate(fit, "b_msy")


def test_the_kobe_matrix(fit):
    draws = fit._result.draws
    study = fit.project(catches=[60_000], years=2, replicates=4000)
    first = study.tables["kobe_matrix"].set_index("chance_of")["1999"]
    is_large = draws["closing_biomass"] >= draws["b_msy"]
    is_light = 60_000 / draws["closing_biomass"] <= draws["f_msy"]
    expected = np.mean([is_large, is_light, is_large & is_light], axis=1)
    np.testing.assert_allclose(first[["B >= BMSY", "F <= FMSY", "both"]], expected, atol=0.003)


def test_under_ices_own_points_fmsy_is_the_curves(fit):
    found = points(fit.refpoints(f_cv=1.0, replicates=200))
    assert (
        found["Fp05"] < found["FMSY"] == pytest.approx(np.median(fit._result.draws["f_msy"]), 1e-3)
    )


def test_simulated_medians_of_a_point_fit_meet_each_draws_own_blim():
    fit = bh.load("southern-schaefer").map(starts=1)
    drawn, simulated = (
        fit.forecast(f=[0.6], **own).table.set_index("option").p_below_blim["F = 0.6"]
        for own in ({}, {"method": "simulated"})
    )
    assert simulated == pytest.approx(drawn, abs=0.1)


def test_an_ensemble_without_noise_in_its_catches_keeps_it_in_the_percentile():
    noisy = bh.load("southern-schaefer", "state-space", priors="default").with_priors(
        sigma_process=0.3
    )
    fit = noisy.map(starts=1)
    lowered = [
        study.table.catch[0] / study.table.set_index("option").catch["FMSY"]
        for study in (bh.forecast([fit, fit], method=method) for method in (None, "deterministic"))
    ]
    assert lowered[1] == pytest.approx(lowered[0], rel=0.01)
