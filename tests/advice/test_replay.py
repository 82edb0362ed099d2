"""The simulator of advice, led through a fit's own past, gives that fit's SSB and catch."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import estimate

import bayeshom as bh
from bayeshom.advice.simulation.future import draw_future

ONE = np.zeros(1, int)


def simulator_in(basis, year):
    """With that year's own biology and selectivity."""
    own = {"biology_years": (year, year), "selectivity_years": (year, year)}
    stock = replace(basis.stock, next_biology=None, process=None)
    calm = replace(basis, stock=stock, fleets="all", noise=False, **own)
    return draw_future(calm, ONE, years=1).start


def survival_errors(fit):
    """A state-space fit's numbers over the survivors of the year before."""
    stock = fit._basis.stock
    numbers = stock.numbers[0]
    survivors = (numbers * np.exp(-stock.fishing_mortality[0] - stock.natural_mortality[0]))[:-1]
    expected = survivors[:, :-1].copy()
    expected[:, -1] += survivors[:, -1]
    return numbers[1:, 1:] / expected


def replayed(fit):
    """It is handed only the first numbers, each year's recruits and F, and process errors."""
    basis, stock = fit._basis, fit._basis.stock
    numbers, f = stock.numbers[0, 0], stock.fbar(stock.fishing_mortality)[0]
    errors = survival_errors(fit) if stock.process else np.ones((len(stock.years), 1))
    ssb, catch = [], []
    for row, year in enumerate(stock.years[:-1].tolist()):
        fished = replace(simulator_in(basis, year), numbers=numbers[:, None]).fished(f[row])
        ssb.append(fished.ssb[0])
        catch.append(fished.catch[0])
        older = fished.following().numbers[1:, 0] * errors[row]
        numbers = np.r_[stock.numbers[0, row + 1, 0], older]
    return np.array(ssb), np.array(catch)


@pytest.mark.parametrize(
    "name", ["cape-aspm", "jack-mackerel", "mackerel-sam", "southern-amish", "western-sad"]
)
@pytest.mark.slow
def test_its_ssb(opened, name):
    ssb, _ = replayed(fit := opened(name))
    np.testing.assert_allclose(ssb, estimate(fit, "ssb")[: len(ssb)], rtol=1e-9)


@pytest.mark.parametrize("name", ["cape-aspm", "mackerel-sam", "southern-amish"])
@pytest.mark.slow
def test_its_catch(opened, name):
    _, catch = replayed(fit := opened(name))
    np.testing.assert_allclose(catch, estimate(fit, "catch")[: len(catch)], rtol=1e-9)


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_a_production_models_biomass_and_f(time):
    fit = bh.load("southern-schaefer", priors="default", settings={"time": time}).map()
    basis, biomass = replace(fit._basis, noise=False), estimate(fit, "biomass")
    state = draw_future(basis, ONE, len(biomass)).start.with_biomass(biomass[:1])
    for row, catch in enumerate(estimate(fit, "catch")):
        year = state.fished(state.f_for(catch))
        assert year.ssb[0] == pytest.approx(biomass[row], rel=1e-6)
        assert year.f[0] == pytest.approx(estimate(fit, "fbar")[row], rel=1e-6)
        state = year.following()
