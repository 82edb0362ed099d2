"""Print the tables of docs/simulation-tests.md. Refits are kept in results/, so a run resumes."""

import argparse
from pathlib import Path

from measure import line

import bayeshom as bh

OUT = Path("results/simulation-studies")
SCENARIOS = ("self", "low-f", "high-f", "weak-recruitment", "fecundity-trend", "random-fecundity")
CAPE_AT_FULL_WEIGHT = {
    f"compositions.{name}_lengths.weight": 1 for name in ("spring", "autumn", "midwater")
}
# Under the default priors, F wanders above 10 in two stocks of five.
PLAUSIBLE_F = {"sigma_f": {"median": 0.1, "sigma": 0.4}, "initial_f": {"sigma": 0.4}}


def sad(replicates):
    estimators = {
        "MAP": ("base", "map", SCENARIOS),
        "posterior": ("base", "nuts", SCENARIOS),
        "drifting posterior": (
            "fecundity-drift",
            "nuts",
            ("low-f", "fecundity-trend", "random-fecundity"),
        ),
    }
    for scenario in SCENARIOS:
        for name, (variant, method, used) in estimators.items():
            if scenario in used:
                model = bh.load("western-sad", variant)
                study = model.simtest(
                    scenario,
                    replicates=replicates,
                    method=method,
                    resume=OUT / "refits",
                    workers=2,
                )
                study.save(OUT / f"{scenario} {name}", force=True)
                last = study.table.query("period == 'last year'").set_index("quantity")
                errors = (
                    f"{last.median_error[q]:+.0%}"
                    for q in ("ssb", "recruitment", "fbar", "fecundity")
                )
                ssb = last.loc["ssb"]
                quartiles = f"{ssb.lower_quartile:+.0%} to {ssb.upper_quartile:+.0%}"
                line(
                    scenario,
                    name,
                    *errors,
                    quartiles,
                    f"{ssb.coverage:.0%}",
                    f"{ssb.not_converged}, {ssb.failed}",
                )


def calibration(replicates, only):
    models = {
        "cape-aspm": CAPE_AT_FULL_WEIGHT,
        "western-sad-simulated": {},
        "southern-amish-simulated": {},
        "southern-schaefer": {},
        "southern-vpa": {},
        "mackerel-growth": {},
        "mackerel-sam-simulated": {},
        "mackerel-sam-simulated, with plausible F": PLAUSIBLE_F,
    }
    for name in only or models:
        model = bh.load(name.split(",")[0], settings=models[name])
        study = model.simtest(
            "calibration", replicates=replicates, resume=OUT / "refits", workers=2
        )
        study.save(OUT / f"calibration {name}", force=True)
        table, refits = study.table, study.tables["ranks"].groupby("replicate").converged.all()
        off = ", ".join(table.quantity[~table.calibrated]) or "none"
        counts = f"{(~refits).sum()}, {replicates - len(refits)}"
        line(
            name,
            len(table),
            off,
            f"{table.p_value.min():.3f}",
            f"{table.coverage_of_90.mean():.0%}",
            counts,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["sad", "calibration"])
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--only", nargs="+", help="The models to calibrate.")
    options = parser.parse_args()
    if options.study == "sad":
        sad(options.replicates)
    else:
        calibration(options.replicates, options.only)
