import numpy as np
import pandas as pd
import pytest
from helpers import assert_converged, estimate, tables_of
from scipy import stats

import bayeshom as bh
from bayeshom.inference.density.density import Density


def test_the_admb_run_is_reproduced(third_party):
    fit, folder = (
        bh.load("southern-amish", "admb-2015").map(),
        third_party / "southern-2015/expected",
    )

    def expected(name):
        return pd.read_csv(folder / f"{name}.csv", index_col=0).loc[1992:2014]

    assert fit.run["objective"] == pytest.approx(369.961, abs=0.01)
    np.testing.assert_allclose(
        fit.idata.estimate.numbers_at_age, 1000 * expected("N_millions"), rtol=0.005
    )
    np.testing.assert_allclose(
        fit.idata.estimate.fishing_mortality, expected("F_at_age"), rtol=0.005
    )
    np.testing.assert_allclose(
        estimate(fit, "recruitment", "sd"), 1000 * expected("recruits_millions").sd, rtol=0.05
    )


@pytest.mark.slow
def test_the_default_posterior_converges(third_party):
    model = bh.load("southern-amish")
    assert_converged(model.sample())
    assert "0.827 times the total catch in 2014" in model.warnings[0]


@pytest.mark.parametrize("family", ["multinomial", "dirichlet_multinomial"])
def test_compositions_against_scipy(family):
    density = Density(
        bh.load(
            "southern-amish-simulated", settings={"fleets.fishery.composition": family}
        )._default
    )
    values, counts = (
        density.values(density.start),
        tables_of("southern-amish-simulated")["fishery_ages"].to_numpy(int),
    )
    shares = values["fishery_ages_expected"][0]
    if family == "multinomial":
        expected = stats.multinomial.logpmf(counts, 100, shares)
    else:
        expected = stats.dirichlet_multinomial.logpmf(
            counts, values["concentration_fishery"] * 100 * shares, 100
        )
    np.testing.assert_allclose(
        density.terms(density.start, "log_density")["fishery_ages_observed"][0], expected
    )


def test_two_half_fleets_are_one_fleet(amish_map):
    """A second fleet, a second survey, and a fleet that does not fish in one year."""
    tables = tables_of("southern-amish-simulated")
    catch = pd.DataFrame(
        {"fishery": tables["catch"].fishery / 2, "other": tables["catch"].fishery / 2}
    )
    catch.loc[2000] = catch.loc[2000].sum(), 0
    gear = {"cv": 0.05, "sample_size": 50, "flat_from_age": 7}
    settings = {
        "fleets": {"fishery": gear, "other": gear},
        "surveys.eggs": {"timing": 0.04, "cv": 5.0, "measure": "ssb"},
    }
    data = {
        "catch": catch,
        "other_ages": tables["fishery_ages"].drop(2000),
        "eggs_index": tables["survey_index"][::3],
    }
    fit = bh.load("southern-amish-simulated", priors="default", settings=settings, data=data).map()
    assert fit.converged and 2000 not in fit.idata.estimate.other_fishing_year
    np.testing.assert_allclose(estimate(fit, "catch"), catch.sum(axis=1), rtol=0.03)
    np.testing.assert_allclose(estimate(fit, "ssb"), estimate(amish_map, "ssb"), rtol=0.2)


def test_any_first_age_pairs_recruits_with_their_parents():
    names = ("fishery_ages", "survey_ages", "stock_weight")
    data = {
        n: t.rename(columns=lambda age: int(age) + 2)
        for n, t in tables_of("southern-amish-simulated").items()
        if n in names
    }
    data["stock_weight"] = data["stock_weight"].reset_index(drop=True)
    survey = {"ages": [3, 13], "flat_from_age": 9, "catchability_ages": [4, 9]}
    settings = {
        "ages": [2, 13],
        "fbar_ages": [4, 12],
        "fleets.fishery.flat_from_age": 9,
        "surveys.survey": survey,
    }
    x = bh.load("southern-amish-simulated", settings=settings, data=data).map().idata.estimate
    curve = (x.recruitment_alpha * x.ssb / (x.recruitment_beta + x.ssb)).to_numpy()
    np.testing.assert_allclose(
        x.recruitment[2:], curve[:-2] * np.exp(x.recruitment_deviation[13:].to_numpy())
    )
