"""What a user of Cape waits for, against importing PyMC and against the first release."""

import json
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from unittest import mock

import numpy as np
from measure import BAYESHOM, ROOT, checked_out, command, median_of, row, was_repeated

import bayeshom as bh
from bayeshom.studies import sensitivity

RELEASE, SEEDS = "31ed1c2", range(8)
IMPORT = [sys.executable, "-c", "import pymc"]


def _fit(folder, *options):
    return [*BAYESHOM, "fit", "cape-aspm", "--out", folder / "cape", "--force", *options]


def _in_imports(arguments, cwd=ROOT):
    """Seconds, and those of the imports just before and after, since a shared machine drifts."""
    before, (seconds, _), after = (
        command(IMPORT)[0],
        command(arguments, cwd=cwd),
        command(IMPORT)[0],
    )
    return seconds, (before + after) / 2


def _against_imports(what, pairs, target, statistic=np.median):
    seconds, imports = np.transpose(pairs)
    ratio = statistic(seconds / imports)
    row(f"{what}; importing PyMC (s)", statistic(seconds), np.median(imports), ratio, target)


def _added_by_a_first_run(folder, source):
    with tempfile.TemporaryDirectory() as empty:
        caches = {"NUMBA_CACHE_DIR": empty, "PYTENSOR_FLAGS": f"base_compiledir={empty}"}
        first, second = (command(_fit(folder), caches, source)[0] for _ in range(2))
    return first - second


def commands(folder, repeats):
    """The two commits take turns, in this environment."""
    sources, pairs, runs = (ROOT, checked_out(RELEASE, folder)), [], ([], [])
    for source in sources:
        subprocess.run([sys.executable, "-m", "compileall", "-q", source / "bayeshom"], check=True)
        command(_fit(folder), cwd=source)
    for seed in SEEDS:
        command(_fit(folder, "--seed", seed), cwd=sources[1])
        runs[1].append(json.loads((folder / "cape/run.json").read_text()))
        pairs.append(_in_imports(_fit(folder, "--seed", seed)))
        runs[0].append(json.loads((folder / "cape/run.json").read_text()))
    megabytes = (folder / "cape/fit.nc").stat().st_size / 1e6
    _against_imports("`fit`, the median of eight seeds", pairs, "6 or less")
    _against_imports("`fit`, the worst of them", pairs, "8 or less", np.max)
    for what, arguments, target in (
        ("`check`", [*BAYESHOM, "check", "cape-aspm"], "2 or less"),
        ("`fit --map`", _fit(folder, "--map"), "4 or less"),
    ):
        command(arguments)
        _against_imports(what, [_in_imports(arguments) for _ in range(repeats)], target)
    added = median_of(repeats, lambda _: [_added_by_a_first_run(folder, s) for s in sources])
    row(f"What a first run adds; at {RELEASE} (s)", *added, np.divide(*added), "0.5 or less")
    speeds = [np.mean([run["min_ess_bulk"] / run["sample_seconds"] for run in own]) for own in runs]
    what = f"Worst ESS per second, the mean of the eight; at {RELEASE}"
    row(what, *speeds, np.divide(*speeds), "2 or more")
    for what, applies in (
        ("Seeds that converged", lambda run: run["converged"]),
        ("Seeds that were repeated", was_repeated),
    ):
        row(f"{what}; at {RELEASE}", *(sum(map(applies, own)) for own in runs))
    row("MB of `fit.nc`", megabytes, target="50 or less")
    usual = min(run["draws"] for run in runs[0])
    more, less = (
        median_of(repeats, lambda seed, n=n: command(_fit(folder, "--draws", n, "--seed", seed)))
        for n in (10 * usual, usual)
    )
    row(
        "Ten times the draws; the usual (peak MB)",
        more[1],
        less[1],
        more[1] / less[1],
        "Under 1,500 MB",
    )
    row("Ten times the draws; the usual (s)", more[0], less[0], more[0] / less[0], "12 or less")


def grid(folder, repeats):
    """The nine samplings are those of the same study with one refit at a time."""
    base, refit = bh.load("cape-aspm").sample(progress=False), sensitivity.refit

    def both(seed):
        study = partial(base.sensitivity, "catchability-steepness", seed=seed, catches=())
        runs, began = [], time.perf_counter()

        def noted(*arguments):
            runs.append((fit := refit(*arguments)).run)
            return fit

        usual, seconds = study(), time.perf_counter() - began
        with mock.patch.object(sensitivity, "refit", noted):
            assert study(workers=1).table.equals(usual.table) and len(runs) == 9
        nine = sum(run["sample_seconds"] for run in runs)
        return seconds, nine, seconds / nine

    row("A 3 × 3 grid of refits; its nine samplings (s)", *median_of(repeats, both), "1.2 or less")


def suite(folder, repeats):
    """Once, as in CI, where no test may skip."""
    began = time.perf_counter()
    test = ["make", "test", "ARGS="]  # it would inherit those of `make bench`
    subprocess.run(test, cwd=ROOT, env=os.environ | {"CI": "true"}, check=True, stdout=sys.stderr)
    row("Minutes for `make test`", (time.perf_counter() - began) / 60, target="Under 15")
