import numpy as np
import pandas as pd
import pytest
from helpers import assert_converged, assert_gradient, estimate, tables_of
from scipy import stats
from scipy.optimize import brentq

import bayeshom as bh
from bayeshom.inference.density.density import Density
from bayeshom.io.folder import BUNDLED


def table(name):
    return pd.read_csv(BUNDLED / f"models/cape-aspm/{name}.csv", comment="#", index_col="year")


def from_other_ages(wanted, tonnes):
    """As the model's page has it, with the second pulse found by search."""
    first = np.where(wanted > 0.9, 0.9 + 0.09 * np.tanh((wanted - 0.9) / 0.09), wanted)
    biomass = np.divide(tonnes, wanted, out=np.zeros(11), where=wanted > 0)

    def harvest(rate):
        return 1 - (1 - first) * (1 - rate * first)

    return harvest(
        brentq(lambda rate: biomass @ harvest(rate) - tonnes.sum(), -1e-9, 1, xtol=1e-14)
    )


def log_likelihoods(p):
    """Appendix 2, written again from the paper with none of the package's code."""
    catch, indices, ages, lengths = (
        table("catch"),
        table("indices"),
        np.arange(11),
        np.arange(1, 75),
    )
    catch.loc[1991] = 548, (catch.demersal[1990] + catch.demersal[1992]) / 2, 0
    start, middle = (54.56 * (1 - np.exp(-0.183 * (ages + t + 0.654))) for t in (0, 0.5))
    key = np.diff(stats.norm.cdf(np.arange(0.5, 75)[:, None], middle, 0.09 * middle), axis=0)
    spawning = 7.8e-6 * start**3.011 * (ages >= 3)

    def curve(fleet, block, longest):
        peak, width = (p[f"selectivity_{part}_{fleet}"][block] for part in ("peak", "width"))
        s = (
            np.exp(-((lengths - peak) ** 2) / (2 * width**2))
            * (lengths >= 10)
            * (lengths <= longest)
        )
        return s / s[9:40].mean()

    numbers = np.exp(-0.3 * ages) / np.where(ages == 10, 1 - np.exp(-0.3), 1)
    k, h, states = p["carrying_capacity"], p["steepness"], {}
    r0 = k / (numbers @ spawning)
    numbers *= r0
    for year in range(1949, 2019):
        ssb = numbers @ spawning
        numbers[0] = 4 * h * r0 * ssb / (k * (1 - h) + ssb * (5 * h - 1))
        if 1986 <= year <= 2016:
            numbers[0] *= np.exp(
                p["recruitment_deviation"][year - 1986] - p["sigma_recruitment"] ** 2 / 2
            )
        blocks = (
            [0]
            if year < 1994
            else [1]
            if year < 1998
            else [1, 2]
            if year < 2004
            else [2]
            if year < 2007
            else [3]
        )
        curves = {
            "demersal": np.mean([curve("demersal", b, 50) for b in blocks], axis=0),
            "midwater": curve("midwater", 0, 60),
        }
        gear = {f: (s @ key, (s * 7.8e-6 * lengths**3.011) @ key) for f, s in curves.items()}
        young = (
            [0, 0, 0.3, 1, 0.5, 0.5, 0.25]
            if year < 1963
            else [0.14, 0.5, 0.4, 0.5, 0.25, 0.25, 0.13]
            if year < 1968
            else [0.28, 1, 0.5]
        )
        pelagic = np.pad(young, (0, 11 - len(young)))
        gear["pelagic"], half = (pelagic, pelagic * 7.8e-6 * middle**3.011), numbers * np.exp(-0.15)
        states[year] = {f: (half @ weight, key @ (half * s)) for f, (s, weight) in gear.items()}
        rates = {f: catch[f][year] / states[year][f][0] for f in gear}
        harvest = sum(rates[f] * s for f, (s, _) in gear.items())
        if harvest.max() > 0.9:
            tonnes = half * sum(rates[f] * weight for f, (_, weight) in gear.items())
            harvest = from_other_ages(harvest, tonnes)
        left = half * (1 - harvest) * np.exp(-0.15)
        numbers = np.r_[0, left[:9], left[9:].sum()]

    result = {}
    for name in ("autumn", "spring", "desert_diamond", "dual_rights"):
        seen, survey = indices[name].dropna(), name in ("autumn", "spring")
        expected = p[f"q_{name}"] * np.array(
            [states[y]["demersal" if survey else "midwater"][0] for y in seen.index]
        )
        if name == "desert_diamond":
            expected *= np.interp(seen.index, [2013, 2014, 2017], [1, p["dip_desert_diamond"], 1])
        sd = (
            np.sqrt(np.log(1 + indices[f"{name}_cv"].dropna() ** 2) + p[f"sigma_added_{name}"] ** 2)
            if survey
            else p[f"sigma_{name}"]
        )
        result[name] = stats.lognorm.logpdf(seen * (1000 if survey else 1), sd, scale=expected)
    for name, fleet in (
        ("spring_lengths", "demersal"),
        ("autumn_lengths", "demersal"),
        ("midwater_lengths", "midwater"),
    ):
        seen = table(name)
        caught = np.array(
            [np.add.reduceat(states[y][fleet][1], [0, *range(10, 50, 5)]) for y in seen.index]
        )
        roots = (np.sqrt(x / x.sum(axis=1, keepdims=True)) for x in (seen.to_numpy(), caught))
        result[name] = 0.35 * stats.norm.logpdf(*roots, p[f"sigma_{name}"]).sum(axis=1)
    return result


@pytest.mark.parametrize(("low", "high"), [(750e3, 800e3), (900e3, 2e6)])
def test_log_likelihood_against_independent_numpy(cape_posterior, low, high):
    """Below 830 kt, age 3 cannot supply the catch of 1954."""
    idata, capacity = cape_posterior.idata, cape_posterior.idata.posterior.carrying_capacity
    is_free = idata.posterior.excess_harvest.max("year") == 0
    chain, draw = np.argwhere((is_free & (low < capacity) & (capacity < high)).to_numpy())[17]
    values = {name: v.to_numpy()[chain, draw] for name, v in idata.posterior.data_vars.items()}
    for name, expected in log_likelihoods(values).items():
        np.testing.assert_allclose(
            idata.log_likelihood[f"{name}_observed"][chain, draw], expected, rtol=1e-8
        )
    deviations = stats.norm.logpdf(
        values["recruitment_deviation"], 0, values["sigma_recruitment"]
    ).sum()
    assert float(idata.log_prior_terms.recruitment_deviation[chain, draw]) == pytest.approx(
        deviations
    )


def test_the_default_posterior_converges(cape_posterior):
    assert_converged(cape_posterior)
    assert cape_posterior.run["catch_penalty_share"] < 0.02
    assert estimate(cape_posterior, "carrying_capacity", "lower") < 780e3


def test_penalising_the_catch_puts_a_floor_under_k():
    fit = bh.load("cape-aspm", "penalised-catch").sample(draws=200, chains=2, progress=False)
    assert fit.idata.posterior.carrying_capacity.min() > 800e3


def test_the_other_ages_supply_the_whole_catch():
    pelagic = {"fleets.demersal.selectivity_at_age.1949": [0] * 10 + [1], "compositions": False}
    pelagic |= {f"fleets.demersal.{key}": False for key in ("selected_lengths", "blocks")}
    pelagic |= {f"data.{name}_lengths": False for name in ("spring", "autumn", "midwater")}
    density = Density(bh.load("cape-aspm", settings=pelagic)._default)
    values = density.values(density.unconstrain({"carrying_capacity": 7.6e5}))
    numbers = values["numbers_at_age"][0, :12]
    harvest = -np.expm1(-values["fishing_mortality"][0, :12])
    weight = 7.8e-6 * (54.56 * (1 - np.exp(-0.183 * (np.arange(11) + 1.154)))) ** 3.011
    assert harvest[5, 3] > 0.98 and (numbers > 0).all()
    np.testing.assert_allclose(
        (numbers * np.exp(-0.15) * harvest) @ weight, values["catch"][0, :12]
    )


def test_negative_cohorts_are_for_a_map_alone():
    model = bh.load("cape-aspm", settings={"negative_cohorts": True, "carrying_capacity": 789e3})
    fit = model.map(starts=1)
    assert fit.converged and fit.idata.estimate.numbers_at_age.sel(year=1955, age=4) < 0
    assert "Warning: negative_cohorts" in repr(fit)
    with pytest.raises(bh.InputError, match="negative_cohorts.*Use --map"):
        model.sample()


@pytest.mark.slow
def test_a_map_lists_its_distinct_optima(cape_map):
    """The second is the only one above the floor, where the two treatments of the catch agree."""
    optima, above = cape_map.table("optima"), bh.load("cape-aspm", "penalised-catch").map(starts=1)
    assert optima.objective[0] == cape_map.run["objective"] < optima.objective[1] - 0.1
    assert optima.carrying_capacity[1] == pytest.approx(estimate(above, "carrying_capacity"), 1e-3)
    assert "distinct optima" in repr(cape_map) and optima.starts.sum() <= 20


def test_the_map_above_the_floor_against_table_1():
    fit = bh.load("cape-aspm", "penalised-catch").map(starts=1)
    for name, published in (
        ("carrying_capacity", 789e3),
        ("q_spring", 0.79),
        ("q_desert_diamond", 1.95e-6),
    ):
        assert estimate(fit, name) == pytest.approx(published, rel=0.08)
    assert "selectivity_width_midwater[1949]" in fit.run["on_bounds"]
    assert sum(fit.run["objective_terms"].values()) == pytest.approx(fit.run["objective"])


def test_a_collapsed_sigma_is_reported():
    free = {"distribution": "Flat"}
    fit = (
        bh.load("cape-aspm")
        .with_priors(sigma_index=free, selectivity_width_midwater=1.7)
        .map(starts=1)
    )
    assert not fit.converged
    assert any("sigma_desert_diamond has collapsed" in warning for warning in fit.run["warnings"])


def test_an_unfished_stock_stays_at_k_with_a_finite_gradient():
    settings = {"filled_catch": False, "recruitment.years": [1800, 1801]}
    catch = tables_of("cape-aspm")["catch"].reindex(range(1949, 2019)).fillna(0) * 0
    density = Density(bh.load("cape-aspm", settings=settings, data={"catch": catch})._default)
    point = density.unconstrain({"carrying_capacity": 8e5})
    np.testing.assert_allclose(density.values(point)["ssb"], 8e5)
    assert_gradient(density.log_posterior(), point)


def test_a_recruitment_index_follows_next_years_recruits():
    recruits = pd.DataFrame({"acoustic": [3.0, 5, 2, 4]}, [2010, 2011, 2013, 2018])
    fit = bh.load(
        "cape-aspm",
        priors="default",
        settings={"indices.acoustic.table": "november"},
        data={"november": recruits},
    ).map()
    expected = (
        estimate(fit, "q_acoustic")
        * estimate(fit, "recruitment")[np.array([2011, 2012, 2014]) - 1949]
    )
    np.testing.assert_allclose(fit.idata.estimate.acoustic_expected[:3], expected)


def test_a_map_whose_recruitment_sigma_collapses_is_not_converged():
    fit = bh.load("cape-aspm", priors="default").map(starts=1)
    assert not fit.converged and "sigma_recruitment has collapsed" in fit.run["problems"][0]
    assert "which a MAP does poorly" in repr(fit)


def test_with_k_fixed_at_an_optimum_the_map_finds_that_optimum():
    model = bh.load("cape-aspm", "penalised-catch")
    free = model.map(starts=1)
    capacity = estimate(free, "carrying_capacity")
    fixed = model.with_priors("published", carrying_capacity=capacity).map(starts=3)
    assert fixed.converged
    np.testing.assert_allclose(estimate(fixed, "ssb"), estimate(free, "ssb"), rtol=1e-3)
