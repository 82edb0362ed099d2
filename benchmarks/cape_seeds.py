"""How many seeds of Cape converge at the first try, under each set of priors."""

import argparse

import numpy as np

import bayeshom as bh

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--variant", default="base")
    parser.add_argument("--priors", nargs="+", default=["default", "narrow", "wide"])
    parser.add_argument("--seeds", type=int, default=20)
    options = parser.parse_args()
    print("| Priors | Converged without a repeat | With one | Least bulk ESS | Seconds |")
    for priors in options.priors:
        model = bh.load("cape-aspm", options.variant, priors=priors)
        runs = [model.sample(seed=seed, progress=False).run for seed in range(options.seeds)]
        converged = [run for run in runs if run["converged"]]
        at_once = sum(not run["repeated"] for run in converged)
        ess, seconds = (np.median([r[k] for r in runs]) for k in ("min_ess_bulk", "sample_seconds"))
        counts = f"{at_once} of {len(runs)} | {len(converged) - at_once}"
        print(f"| `{priors}` | {counts} | {ess:,.0f} | {seconds:.1f} |", flush=True)
        for run in runs:
            if not run["converged"] or run["repeated"]:
                print(f"Seed {run['seed']}:", *run["problems"], *run["notes"][:1], flush=True)
