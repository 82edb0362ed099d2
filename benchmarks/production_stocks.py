"""The default of `init --from-tables`, on real tables. It needs BAYESHOM_DATA.

python benchmarks/production_stocks.py
python benchmarks/production_stocks.py --kind spict
"""

import argparse
import os
import statistics
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
from measure import BAYESHOM, command, line

import bayeshom as bh
from bayeshom.importers.tables import from_tables

USUAL = "southern-schaefer"


def real_stocks(folder, kind):
    """For the kind production, each index of SPiCT's cases is put in the year of its date."""
    data = Path(os.environ["BAYESHOM_DATA"])
    for stock in sorted((data / "spict").glob("*/")):
        index = stock / "index.csv"
        if kind == "production":
            indices = pd.read_csv(index).assign(year=lambda table: table.time.astype(int))
            index = folder / "index.csv"
            indices.pivot(index="year", columns="series", values="value").to_csv(index)
        (model := folder / stock.name).mkdir()
        from_tables(stock / "catch.csv", index, model, stock.name, decimal=".", kind=kind)
        yield model
    catch, cpue, errors = (data / f"jabba/bigeye/{name}.csv" for name in ("catch", "cpue", "se"))
    (model := folder / "bigeye").mkdir()
    from_tables(catch, cpue, model, "bigeye", errors=errors, kind=kind)
    yield model


def tables(folder, kind, seeds):
    models = [USUAL, *real_stocks(folder, kind)]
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


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kind", choices=["production", "spict"], default="production")
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    with TemporaryDirectory() as name:
        tables(Path(name), options.kind, options.seeds)
