"""The simulator of advice, led through a fit's own past, gives that fit's SSB and catch."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import estimate

from bayeshom.advice.future import draw_future

ONE = np.zeros(1, int)


def simulator_in(basis, year):
    """With that year's own biology and selectivity."""
    own = {"biology_years": (year, year), "selectivity_years": (year, year)}
    stock = replace(basis.stock, next_biology=None, process=None)
    calm = replace(basis, stock=stock, fleets="all", noise=False, **own)
    return draw_future(calm, ONE, years=1).start


def survival_errors(fit):
    """Of a state-space fit: its numbers over the survivors of the year before, by plain arithmetic."""
    stock = fit._basis.stock
    numbers = stock.numbers[0]
    survivors = (numbers * np.exp(-stock.fishing_mortality[0] - stock.natural_mortality[0]))[:-1]
    expected = survivors[:, :-1].copy()
    expected[:, -1] += survivors[:, -1]
    return numbers[1:, 1:] / expected


def replayed(fit):
    """Only the first numbers, each year's recruits and F, and any process errors are handed over."""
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
    "name",
    ["cape-aspm", "jack-mackerel", "mackerel-sam", "southern-amish", "southern-vpa", "western-sad"],
)
@pytest.mark.slow
def test_a_stock_with_ages(opened, name):
    ssb, catch = replayed(fit := opened(name))
    np.testing.assert_allclose(ssb, estimate(fit, "ssb")[: len(ssb)], rtol=1e-6)
    np.testing.assert_allclose(catch, estimate(fit, "catch")[: len(catch)], rtol=1e-6)
