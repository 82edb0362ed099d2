"""Stock Synthesis's default posteriors. It needs BAYESHOM_DATA.

python benchmarks/stock_synthesis.py seeds
python benchmarks/stock_synthesis.py departures
"""

import argparse
import os
import statistics
import tomllib
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from measure import BAYESHOM, command, line

import bayeshom as bh
from bayeshom.importers.ss3.folder import from_ss3
from bayeshom.importers.writing import write_prior_set
from bayeshom.inference.point.saved_objective import objective_at

RUNS = ["western-2020", "sardine-2025", "hake-2018", "made-up/western", "made-up/southern"]
FBAR = {"sardine-2025": (2, 5), "hake-2018": (2, 5)}
USUAL = "jack-mackerel"


def imported(run, folder):
    model = folder / run.replace("/", "-")
    model.mkdir()
    from_ss3(
        Path(os.environ["BAYESHOM_DATA"]) / "ss3" / run, model, run, FBAR.get(run), objective_at
    )
    return model


def seeds(folder, runs):
    def fitted(model, seed):
        cost = command(
            [*BAYESHOM, "fit", model, "--seed", seed, "--out", folder / "fit", "--force"]
        )
        return *cost, bh.open_fit(folder / "fit").run

    usual, memory, _ = fitted(USUAL, 0)
    line("Model", "Converged", "Draws a chain", "Seconds", "Ratio", "Most MB")
    line(USUAL, "", "", f"{usual:.0f}", "1", f"{memory:.0f}")
    for run in runs:
        model = imported(run, folder)
        seconds, memory, records = zip(*(fitted(model, seed) for seed in range(3)), strict=True)
        line(
            run,
            sum(record["converged"] for record in records),
            ", ".join(str(record["draws"]) for record in records),
            ", ".join(f"{each:.0f}" for each in seconds),
            f"{statistics.median(seconds) / usual:.2f}",
            f"{max(memory):.0f}",
        )


def as_published(model, starts):
    """The default priors, but with the published entries of names that start so."""
    default, published = (
        tomllib.loads((model / "priors" / f"{name}.toml").read_text("utf-8"))
        for name in ("default", "published")
    )
    entries = {name: entry for name, entry in default.items() if not name.startswith(starts)}
    entries |= {name: entry for name, entry in published.items() if name.startswith(starts)}
    copy = model.with_name(f"{model.name}-{starts}")
    command([*BAYESHOM, "init", model, copy])
    write_prior_set(copy, "default", "With one departure undone", entries)
    return copy


def departures(folder, runs):
    undone = {
        "western-2020": ["log_q", "length"],
        "sardine-2025": ["log_q"],
        "hake-2018": ["f_limit"],
    }
    once = {"sampler.retry": False, "sampler.go_on": False}
    line("Model", "As published", "Last SSB (kt)", "Least bulk ESS", "Divergences")
    for run in filter(undone.get, runs):
        model = imported(run, folder)
        cases = {"nothing": (model, once)}
        cases |= {starts: (as_published(model, starts), once) for starts in undone[run]}
        if run == "western-2020":
            cases["the ramp"] = (model, once | {"bias_ramp": True})
        for name, (path, settings) in cases.items():
            fit = bh.load(path, settings=settings).sample(progress=False)
            ssb = np.quantile(fit.idata.posterior.ssb[..., -1], [0.025, 0.5, 0.975]) / 1000
            ess = f"{fit.run['min_ess_bulk']:.0f}"
            line(run, name, ", ".join(f"{each:.0f}" for each in ssb), ess, fit.run["divergences"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["seeds", "departures"])
    parser.add_argument("--only", nargs="+", choices=RUNS, default=RUNS)
    options = parser.parse_args()
    with TemporaryDirectory() as name:
        {"seeds": seeds, "departures": departures}[options.study](Path(name), options.only)
