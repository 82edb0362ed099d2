"""The bundled posteriors and their sampling times, against those of an earlier commit.

Both versions run in this environment, taking turns. Most models need `bayeshom fetch`.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile

import numpy as np
from measure import ROOT, checked_out

MODELS = [
    ("cape-aspm", "base"),
    ("western-sad", "base"),
    ("southern-amish", "base"),
    ("southern-schaefer", "base"),
    ("southern-schaefer", "fox"),
    ("southern-schaefer", "pella-tomlinson"),
    ("southern-schaefer", "state-space"),
    ("southern-vpa", "base"),
    ("mackerel-growth", "base"),
]
# Over some 800 comparisons, chance alone exceeds this one time in a hundred.
MOST_ERRORS = 4.4


def serve():
    """Answers each line of input with one fit. It uses only what every release has."""
    import arviz as az

    import bayeshom as bh

    for line in sys.stdin:
        name, variant, seed = json.loads(line)
        model = bh.load(name, variant)
        usual = model.sample(draws=4, tune=10, progress=False).run["target_accept"]
        fit = model.sample(seed=seed, target_accept=usual, progress=False)  # so, never repeated
        priors = model.priors()
        free = list(priors.parameter[~priors.prior.str.contains("fixed at")])
        table = az.summary(fit.idata, var_names=free, round_to="none")
        columns = ["mean", "sd", "mcse_mean", "mcse_sd"]
        result = {
            "seconds": fit.run["sample_seconds"],
            "labels": list(table.index),
            "moments": table[columns].to_numpy().tolist(),
        }
        print(json.dumps(result), flush=True)


def start(folder):
    return subprocess.Popen(
        [sys.executable, __file__, "--serve"],
        env=os.environ | {"PYTHONPATH": str(folder)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def ask(server, *request):
    print(json.dumps(request), file=server.stdin, flush=True)
    return json.loads(server.stdout.readline())


def compare(servers, name, variant, seeds):
    """Prints a row, and says whether the posteriors agree."""
    runs = []
    for seed in range(seeds):
        order = (0, 1) if seed % 2 else (1, 0)
        pair = {side: ask(servers[side], name, variant, seed + side * seeds) for side in order}
        runs.append([pair[0], pair[1]])
    seconds = np.array([[run["seconds"] for run in pair] for pair in runs])
    # A shared machine's speed drifts, so each run is set against its neighbour in time.
    (ours, theirs), ratio = np.median(seconds, axis=0), np.median(seconds[:, 0] / seconds[:, 1])
    moments = np.array([[run["moments"] for run in pair] for pair in runs])
    difference = (moments[:, 0, :, :2] - moments[:, 1, :, :2]).sum(axis=0)
    errors = np.abs(difference) / np.sqrt((moments[..., 2:] ** 2).sum(axis=(0, 1)))
    worst = runs[0][0]["labels"][errors.max(axis=1).argmax()]
    cells = f"{ours:.2f} | {theirs:.2f} | {ratio:.2f} | {errors.size} | {errors.max():.1f}"
    print(f"| {name} {variant} | {cells} ({worst}) |", flush=True)
    return errors.max() <= MOST_ERRORS


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", default="31ed1c2")
    parser.add_argument("--seeds", type=int, default=7)
    parser.add_argument("--only", nargs="+", help="Models or variants.")
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.serve:
        return serve()
    chosen = [pair for pair in MODELS if not options.only or set(pair) & set(options.only)]
    print("| Model | Seconds | Earlier | Ratio | Means and SDs | Largest difference, in SEs |")
    print("| --- | ---: | ---: | ---: | ---: | --- |")
    with (
        tempfile.TemporaryDirectory() as folder,
        start(ROOT) as ours,
        start(checked_out(options.commit, folder)) as theirs,
    ):
        agree = [compare((ours, theirs), *pair, options.seeds) for pair in chosen]
    if not all(agree):
        raise SystemExit(f"A posterior differs by over {MOST_ERRORS} Monte Carlo errors.")


if __name__ == "__main__":
    main()
