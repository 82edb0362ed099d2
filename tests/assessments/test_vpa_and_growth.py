from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import assert_converged, estimate

import bayeshom as bh

PLAICE = """
kind = "vpa"
priors = "southern-vpa"
fbar_ages = [2, 6]
plateau_age = 9
fleets = { isis.timing = [0.66, 0.75], tridens.timing = [0.66, 0.75], sns.timing = [0.66, 0.75] }
"""
FILES = {
    "catch_numbers": "catch.n",
    "catch_weight": "catch.wt",
    "stock_weight": "stock.wt",
    "maturity": "mat",
    "natural_mortality": "m",
    "isis": "index1",
    "tridens": "index2",
    "sns": "index3",
}


@pytest.fixture
def plaice(third_party, tmp_path):
    (tmp_path / "model.toml").write_text(PLAICE)
    data = {name: third_party / f"plaice-xsa/{file}.csv" for name, file in FILES.items()}
    return lambda settings=None, **tables: bh.load(tmp_path, settings=settings, data=data | tables)


def test_xsa_against_flxsa(plaice, third_party):
    """FLXSA stopped at its limit of 30 iterations, short of the fixed point."""
    fit = plaice({"xsa.iterations": 30}).classical()
    for ours, theirs in (("numbers_at_age", "N"), ("fishing_mortality", "F")):
        expected = pd.read_csv(third_party / f"plaice-xsa/flxsa_{theirs}.csv", index_col=0)
        np.testing.assert_allclose(fit.idata.estimate[ours], expected, rtol=1e-8)
    assert not fit.converged and plaice().classical().converged


def test_the_bayesian_vpa_agrees_with_xsa_where_cohorts_are_complete(plaice):
    bayesian, classical = (
        estimate(fit, "ssb")[:-10] for fit in (plaice().map(), plaice().classical())
    )
    np.testing.assert_allclose(bayesian, classical, rtol=0.02)


@pytest.mark.parametrize("method", ["classical", "map"])
def test_the_power_model_finds_a_simulated_exponent(plaice, third_party, method):
    numbers = pd.read_csv(third_party / "plaice-xsa/flxsa_N.csv", index_col=0).loc[1982:, ["1"]]
    index = numbers**0.6 * np.random.default_rng(1).lognormal(0, 0.02, numbers.shape)
    fit = getattr(
        plaice({"power_below_age": 2, "power.sigma": 5, "fleets.sns.timing": [0, 0]}, sns=index),
        method,
    )()
    assert estimate(fit, "power_sns") == pytest.approx(0.6, abs=0.08)


def test_population_shrinkage_pulls_unseen_recruits_to_the_mean(third_party):
    def distance(shrink):
        numbers = (
            bh.load("southern-vpa", settings={"population_shrinkage": shrink})
            .classical()
            .idata.estimate.numbers_at_age
        )
        return abs(np.log(numbers[-1, 0]) - np.log(numbers[:-1, 0]).mean())

    assert distance(True) < 0.8 * distance(False)


def test_an_xsa_that_runs_away_says_so(third_party):
    assert not bh.load("southern-vpa", "to-2015").classical().converged


@pytest.mark.parametrize("name", ["southern-vpa", "mackerel-growth"])
@pytest.mark.slow
def test_the_default_posterior_converges(third_party, name):
    assert_converged(bh.load(name).sample())


def test_the_hierarchical_model_recovers_simulated_slopes():
    rng, years, slopes = (
        np.random.default_rng(1),
        range(1980, 2020),
        np.linspace(-0.034, -0.026, 10),
    )
    biomass = 5 * rng.lognormal(0, 0.3, 40)
    weights = (np.linspace(0.5, 0.8, 10) + np.outer(biomass, slopes)) * rng.normal(
        1, 0.03, (40, 10)
    )
    data = {
        "biomass": pd.DataFrame({"tb": biomass * rng.lognormal(0, 0.06, 40)}, years),
        "stock_weight": pd.DataFrame(weights, years, range(3, 13)),
    }
    fit = bh.load("mackerel-growth", data=data).sample(seed=1, draws=300)
    np.testing.assert_allclose(estimate(fit, "slope"), slopes, rtol=0.2)


def test_simulated_biomass_is_also_where_true_biomass_starts(third_party):
    real = bh.load("mackerel-growth")._default
    backwards = real.inputs.series_named("total_biomass").values[::-1]
    simulated = replace(real, observations={"total_biomass": backwards})
    assert np.array_equal(simulated.parameters["true_biomass"].start, backwards)


def test_a_growth_fit_gives_advice_its_weights(third_party):
    fit = bh.load("mackerel-growth", "age-3-from-4").classical()
    stock = bh.open_stock(third_party / "mackerel-2021-stock")
    fitted, published = (
        stock.project(f=[0.2], density_dependence=source, replicates=20).table.mean_catch[0]
        for source in (fit, "sparholt")
    )
    assert fitted == pytest.approx(published, rel=0.05)
