"""How often the default of `init --from-tables` covers a simulated stock's last B / BMSY.

python benchmarks/production_coverage.py quota
python benchmarks/production_coverage.py effort --kind spict --stocks 100

Each stock is Schaefer's, with process error. Its r, first depletion and SDs come from the default
priors, and half of the fisheries are new.

- quota:  the catches are set without regard to the stock, whose K comes from its prior too. A stock
          that cannot supply them is drawn again. This is what the model itself assumes.
- effort: F wanders about a rise to between 0.8 and 2 times FMSY, so the catches follow the stock.
"""

import argparse
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from measure import line
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import bayeshom as bh
from bayeshom.importers.tables import from_tables

YEARS = 30
CAPACITY = 1e6
HIGHEST_F = 2.0


def one_year(biomass, growth, f):
    """The closing and the mean biomass, as shares of K."""

    def change(_, state):
        return [(growth * (1 - state[0]) - f) * state[0], state[0]]

    return solve_ivp(change, (0, 1), [biomass, 0], rtol=1e-8).y[:, -1]


def rates(rng):
    """r, and the SDs of the process and of the index."""
    return rng.lognormal(np.log([0.35, 0.07, 0.2]), [0.5, 0.5, 0.6])


def first_depletion(rng, is_new):
    return rng.lognormal(np.log(0.9), 0.2) if is_new else rng.lognormal(np.log(0.5), 0.3)


def as_table(rows):
    return pd.DataFrame(rows, pd.RangeIndex(1990, 1990 + YEARS, name="year"), ["catch", "cpue"])


def under_effort(rng):
    """The data, and the last B / BMSY."""
    growth, process, observation = rates(rng)
    is_new = rng.random() < 0.5
    biomass = first_depletion(rng, is_new)
    turns = [0.02 if is_new else 1.0, rng.uniform(0.8, 2.0), rng.uniform(0.4, 1.6)]
    effort = np.interp(np.arange(YEARS), [0, 0.6 * YEARS, YEARS], turns)
    rows = []
    for f in growth / 2 * effort * np.exp(rng.normal(0, 0.08, YEARS).cumsum()):
        opening = biomass
        closing, mean = one_year(opening, growth, f)
        biomass = closing * rng.lognormal(0, process)
        rows.append((CAPACITY * f * mean, mean * rng.lognormal(0, observation)))
    return as_table(rows), 2 * opening


def under_quota(rng):
    """The catches are those of another stock."""
    catches = under_effort(rng)[0].catch
    is_new = catches.iloc[:3].mean() < 0.2 * catches.max()
    while True:
        growth, process, observation = rates(rng)
        capacity = rng.lognormal(np.log(8 * catches.max()), 0.8)
        biomass = first_depletion(rng, is_new)
        rows = []
        for catch in catches:

            def excess(f, biomass=biomass, growth=growth, share=catch / capacity):
                return f * one_year(biomass, growth, f)[1] - share

            if excess(HIGHEST_F) < 0:
                break
            opening = biomass
            closing, mean = one_year(opening, growth, brentq(excess, 0, HIGHEST_F))
            biomass = closing * rng.lognormal(0, process)
            rows.append((catch, mean * rng.lognormal(0, observation)))
        else:
            return as_table(rows), 2 * opening


def coverage(folder, simulate, kind, numbers):
    outcomes = []
    for number in numbers:
        table, truth = simulate(np.random.default_rng(number))
        table.assign(**{"cpue_date": 0.5} if kind == "spict" else {}).to_csv(folder / "table.csv")
        (model := folder / f"simulated-{number}").mkdir()
        from_tables(folder / "table.csv", None, model, "Simulated stock", decimal=".", kind=kind)
        fit = bh.load(model).sample(seed=number, progress=False)
        ratio = 2 * fit.idata["posterior"]["depletion"].isel(year=-1)
        lower, upper = np.quantile(ratio, [0.025, 0.975])
        outcomes.append((fit.converged, lower <= truth <= upper, truth < lower))
        print(len(outcomes), "fitted:", np.sum(outcomes, axis=0), file=sys.stderr)
    line("Simulated stocks", "Converged", "Covered by the 95% interval", "Below it")
    line(len(outcomes), *np.sum(outcomes, axis=0))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("fishery", choices=["quota", "effort"])
    parser.add_argument("--kind", choices=["production", "spict"], default="production")
    parser.add_argument("--stocks", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="The number of the first stock")
    options = parser.parse_args()
    chosen = {"quota": under_quota, "effort": under_effort}[options.fishery]
    with TemporaryDirectory() as name:
        numbers = range(options.first, options.first + options.stocks)
        coverage(Path(name), chosen, options.kind, numbers)
