"""The tables of docs/models/sam.md: agreement with SAM, convergence over seeds, and coverage.

The first two need BAYESHOM_DATA, with the folder sam/.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measure import BAYESHOM, command, line

import bayeshom as bh
from bayeshom.io.fetch import in_data_folder

SERIES = {"ssb": "logssb", "fbar": "logfbar", "recruitment": "logR"}


def stocks(folder):
    for name in ("nscod", "nsher", "whb2025"):
        suite = in_data_folder(f"sam/{name}")
        command([*BAYESHOM, "init", "--from-lowestoft", suite, folder / name, "--kind", "sam"])
        yield name, bh.load(folder / name)
    yield "mack", bh.load("mackerel-sam")


def agreement(folder, _):
    for name, model in stocks(folder):
        fit, suite = model.map(), in_data_folder(f"sam/{name}")
        theirs = pd.read_csv(suite / "ref_series.csv").set_index("quantity")
        ours = fit.summary(*SERIES)[["estimate", "lower", "upper"]].to_numpy()
        worst = np.abs(ours / theirs.loc[list(SERIES.values()), ["estimate", "low", "high"]] - 1)
        objectives = pd.read_csv(suite / "ref_objective.csv").nll[0], fit.run["objective"]
        line(name, *(f"{value:.6f}" for value in objectives), f"{worst.max(axis=None):.4%}")


def seeds(folder, options):
    for name, model in stocks(folder):
        fits = [model.sample(seed=seed, progress=False) for seed in range(options.seeds)]
        runs, beside = pd.DataFrame([fit.run for fit in fits]), fits[0].table("hessian")
        ssb = beside.set_index("quantity").loc["ssb"].iloc[1:].to_numpy().reshape(2, 3) / 1000
        line(
            name,
            f"{runs.converged.sum()} of {len(runs)}",
            runs.divergences.sum(),
            sum(fit.run["repeated"] for fit in fits),
            f"{runs.min_ess_bulk.median():,.0f}",
            f"{runs.sample_seconds.median():.0f}",
            *("{:,.0f} ({:,.0f}-{:,.0f})".format(*row) for row in ssb),
        )


def coverage(_, options):
    model = bh.load("mackerel-sam-simulated")
    for method in ("map", "nuts"):
        study = model.simtest("process", method=method, replicates=options.replicates)
        for row in study.table.itertuples():
            figures = f"{row.median_error:+.1%}", f"{row.coverage:.1%}", f"{row.relative_width:.2f}"
            line(method, row.quantity, row.period, *figures, row.not_converged, row.failed)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["agreement", "seeds", "coverage"])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--replicates", type=int, default=100)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        globals()[options.study](Path(name), options)
