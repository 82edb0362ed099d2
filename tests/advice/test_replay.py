"""The simulator of advice, led through a fit's own past, gives that fit's SSB and catch."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import estimate, replayed, simulator_in

import bayeshom as bh
from bayeshom.advice.simulation.bycatch import FutureBycatch
from bayeshom.advice.simulation.future import draw_future

BY_BARANOV = ["cape-aspm", "jack-mackerel", "mackerel-sam", "southern-amish", "western-ss3"]


def errors_of(fit):
    """A fit's numbers over the survivors of the year before, where it lets them differ: at every
    age of a state-space model, and in a VPA's plus group, which follows from its own catch."""
    stock = fit._basis.stock
    numbers = stock.numbers[0]
    survivors = (numbers * np.exp(-stock.fishing_mortality[0] - stock.natural_mortality[0]))[:-1]
    expected = survivors[..., :-1].copy()
    expected[..., -1] += survivors[..., -1]
    errors = numbers[1:, :, 1:] / expected
    if fit._result.definition.header.kind == "vpa":
        errors[..., :-1] = 1
        return errors
    return errors if stock.process else None


@pytest.mark.parametrize("name", [*BY_BARANOV, "southern-vpa", "western-sad"])
@pytest.mark.slow
def test_its_ssb(opened, name):
    fit = opened(name)
    ssb = [year.ssb[0] for year in replayed(fit, errors_of(fit))]
    np.testing.assert_allclose(ssb, estimate(fit, "ssb")[: len(ssb)], rtol=1e-9)


@pytest.mark.parametrize("name", BY_BARANOV)
@pytest.mark.slow
def test_its_catch(opened, name):
    fit = opened(name)
    catch = [year.catch[0] for year in replayed(fit, errors_of(fit))]
    np.testing.assert_allclose(catch, estimate(fit, "catch")[: len(catch)], rtol=1e-9)


def baranov_over_pope(fit):
    """Cohort analysis takes a catch as a pulse at mid-year, and advice spreads the same F."""
    stock = fit._basis.stock
    f, m = stock.fishing_mortality[0, :, 0] + 1e-12, stock.natural_mortality[0, :, 0]
    return f / (f + m) * -np.expm1(-f - m) / (np.exp(-m / 2) * -np.expm1(-f))


def assert_catches(fit, numbers_caught):
    """By age, as a weight of zero in the data stands for one that was not measured."""
    found = [year.fish.caught[:, 0, 0] for year in replayed(fit, errors_of(fit))]
    np.testing.assert_allclose(found, numbers_caught[:-1], rtol=1e-9, atol=1e-6)


@pytest.mark.slow
def test_a_vpas_catch_but_for_popes_approximation(opened):
    fit = opened("southern-vpa")
    caught = fit._result.definition.inputs.arrays["catch"].copy()
    caught[:, :-1] *= baranov_over_pope(fit)[:, :-1]
    assert_catches(fit, caught)


@pytest.mark.slow
def test_sads_catch_which_is_fitted_in_the_separable_years_and_the_plus_group(opened):
    fit = opened("western-sad")
    inputs = fit._result.definition.inputs
    caught = inputs.arrays["catch"].copy()
    caught[:, :-2] *= baranov_over_pope(fit)[:, :-2]
    for series in map(inputs.series_named, ("separable", "plus_group")):
        ages = -1 if series.bins is None else series.bins - inputs.coords["age"][0]
        expected = fit._result.draws[f"{series.name}_expected"][0]
        caught[series.years - inputs.coords["year"][0], ages] = expected
    assert_catches(fit, caught)


@pytest.mark.parametrize("shortage", ["other-ages", "penalised"])
@pytest.mark.slow
def test_capes_catches_by_fleet_where_an_age_cannot_supply_them(shortage):
    """The simulator is given tonnes, and not F. Below a K of 830 kt, 1954 asks for over 90%."""
    model = bh.load("cape-aspm", priors="default", settings={"unsupplied_catch": shortage})
    fit = model.with_priors(carrying_capacity=780_000.0).map(starts=1)
    stock = fit._basis.stock
    assert np.exp(-stock.fishing_mortality).min() < 0.1

    def as_bycatch(fleet, row):
        return FutureBycatch(
            fleet=fleet.name,
            selectivity=fleet.selectivity.in_rows(row).T,
            weight=fleet.weight.in_rows(row).T,
            is_rate=False,
            yearly=fleet.catch[:, [row]],
            steady=None,
        )

    numbers, ssb, catch = stock.numbers[:, 0].T, [], []
    for row, year in enumerate(stock.years[:-1].tolist()):
        state = simulator_in(fit._basis, year, fleets="directed")
        others = tuple(as_bycatch(fleet, row) for fleet in stock.fleets if not fleet.is_directed)
        state = replace(
            state, numbers=numbers, environment=replace(state.environment, bycatch=others)
        )
        fished = state.taking(stock.directed.catch[0, row])
        ssb.append(fished.ssb[0])
        catch.append(fished.catch[0] + fished.bycatch[0])
        numbers = np.vstack([stock.numbers[:, row + 1, :, :1].T, fished.following().numbers[1:]])
    np.testing.assert_allclose(ssb, estimate(fit, "ssb")[:-1], rtol=1e-9)
    np.testing.assert_allclose(catch, stock.catch[0, :-1], rtol=1e-9)
    is_whole = np.isclose(catch, estimate(fit, "catch")[:-1], rtol=1e-9)
    assert is_whole.all() == (shortage == "other-ages")


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_a_production_models_biomass_and_f(time):
    fit = bh.load("southern-schaefer", priors="default", settings={"time": time}).map()
    basis, biomass = replace(fit._basis, noise=False), estimate(fit, "biomass")
    state = draw_future(basis, np.zeros(1, int), len(biomass)).start.with_biomass(biomass[:1])
    for row, catch in enumerate(estimate(fit, "catch")):
        year = state.taking(catch)
        assert year.ssb[0] == pytest.approx(biomass[row], rel=1e-6)
        assert year.f[0] == pytest.approx(estimate(fit, "fbar")[row], rel=1e-6)
        state = year.following()


@pytest.mark.slow
def test_the_f_of_a_catch_counts_its_second_pulse(opened):
    fit = opened("cape-aspm")
    basis = replace(fit._basis, noise=False, with_bycatch=False)
    state = replace(draw_future(basis, np.zeros(1, int), 2).start, shortage="other-ages")
    year = state.taking(3e5)
    survival = year.following().numbers[2:8] / state.numbers[1:7]
    assert survival.min() < 0.1 * np.exp(-0.3)
    assert year.f[0] == pytest.approx(-np.log(survival).mean() - 0.3)
    assert "A given F is cut to 0.8" in str(fit.project(f=[2], blim=1e5, years=2, replicates=5))
