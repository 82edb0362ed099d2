"""The default of `init --from-tables`, on real tables and on simulated stocks.

python benchmarks/production_stocks.py tables     # needs BAYESHOM_DATA, with jabba/ and spict/
python benchmarks/production_stocks.py coverage
"""

import argparse
import os
import statistics
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from measure import BAYESHOM, command, line
from scipy.integrate import solve_ivp

import bayeshom as bh
from bayeshom.importers.tables import from_tables

USUAL = "southern-schaefer"


def real_stocks(folder):
    """Each index of SPiCT's cases is put in the year of its date."""
    data = Path(os.environ["BAYESHOM_DATA"])
    for stock in sorted((data / "spict").glob("*/")):
        indices = pd.read_csv(stock / "index.csv").assign(year=lambda t: t.time.astype(int))
        index = folder / "index.csv"
        indices.pivot(index="year", columns="series", values="value").to_csv(index)
        (model := folder / stock.name).mkdir()
        from_tables(stock / "catch.csv", index, model, stock.name, decimal=".")
        yield model
    catch, cpue, errors = (data / f"jabba/bigeye/{name}.csv" for name in ("catch", "cpue", "se"))
    (model := folder / "bigeye").mkdir()
    from_tables(catch, cpue, model, "bigeye", errors=errors)
    yield model


def tables(folder, seeds):
    models = [USUAL, *real_stocks(folder)]
    runs = {model: [] for model in models}
    for seed in range(seeds):
        for model in models:
            fit = [*BAYESHOM, "fit", model, "--seed", seed, "--out", folder / "fit", "--force"]
            runs[model].append((command(fit)[0], bh.open_fit(folder / "fit").run))
    usual = statistics.median(seconds for seconds, _ in runs[USUAL])
    line("Table", "Converged", "Two modes named", "Seconds", "Ratio")
    for model, own in runs.items():
        converged = sum(run["converged"] for _, run in own)
        named = sum("two modes" in "".join(run["problems"][:1]) for _, run in own)
        median = statistics.median(seconds for seconds, _ in own)
        line(Path(model).name, converged, named, f"{median:.1f}", f"{median / usual:.2f}")


def simulated_stock(rng, years=30):
    """A Schaefer stock whose F wanders about a rise, and its last B / BMSY.

    Its r, first depletion and SDs are drawn from the default priors. Half of the fisheries are new.
    """
    growth, process, observation = rng.lognormal(np.log([0.35, 0.07, 0.2]), [0.5, 0.5, 0.6])
    is_new = rng.random() < 0.5
    biomass = rng.lognormal(np.log(0.9), 0.2) if is_new else rng.lognormal(np.log(0.5), 0.3)
    turns = [0.02 if is_new else 1.0, rng.uniform(0.8, 2.0), rng.uniform(0.4, 1.6)]
    effort = np.interp(np.arange(years), [0, 0.6 * years, years], turns)
    rows = []
    for f in growth / 2 * effort * np.exp(rng.normal(0, 0.08, years).cumsum()):

        def change(_, state, f=f):
            return [(growth * (1 - state[0]) - f) * state[0], state[0]]

        opening = biomass
        closing, mean = solve_ivp(change, (0, 1), [opening, 0], rtol=1e-8).y[:, -1]
        biomass = closing * rng.lognormal(0, process)
        rows.append({"catch": 1e6 * f * mean, "cpue": mean * rng.lognormal(0, observation)})
    return pd.DataFrame(rows, pd.RangeIndex(1990, 1990 + years, name="year")), 2 * opening


def coverage(folder, count):
    covered = converged = 0
    for number in range(count):
        table, truth = simulated_stock(np.random.default_rng(number))
        table.to_csv(folder / "table.csv")
        (model := folder / f"simulated-{number}").mkdir()
        from_tables(folder / "table.csv", None, model, "Simulated stock", decimal=".")
        fit = bh.load(model).sample(seed=number, progress=False)
        last = fit.summary("b_over_bmsy").iloc[-1]
        covered += bool(last.lower <= truth <= last.upper)
        converged += fit.converged
        print(f"{number + 1} fitted, {converged} converged, {covered} covered", file=sys.stderr)
    line("Simulated stocks", "Converged", "95% interval of the last B / BMSY holds the truth")
    line(count, converged, covered)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["tables", "coverage"])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--stocks", type=int, default=200)
    options = parser.parse_args()
    with TemporaryDirectory() as name:
        if options.study == "tables":
            tables(Path(name), options.seeds)
        else:
            coverage(Path(name), options.stocks)
