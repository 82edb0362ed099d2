"""Print the tables of docs/simulation-tests.md. Refits are kept in results/, so a run resumes."""

import argparse
import shutil
from pathlib import Path

from measure import line
from production_stocks import real_stocks
from stock_synthesis import imported

import bayeshom as bh

OUT = Path("results/simulation-studies")
SCENARIOS = ("self", "low-f", "high-f", "weak-recruitment", "fecundity-trend", "random-fecundity")
CAPE_AT_FULL_WEIGHT = {
    f"compositions.{name}_lengths.weight": 1 for name in ("spring", "autumn", "midwater")
}
CALIBRATED = [
    *("cape-aspm", "western-sad-simulated", "southern-amish-simulated", "southern-schaefer"),
    *("southern-vpa", "mackerel-growth", "mackerel-sam-simulated", "production", "spict", "ss3"),
]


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


def _for_calibration(name, folder):
    """Kinds without a small bundled model take their design from an import."""
    if name == "ss3":
        return bh.load(imported("made-up/southern", folder))
    if name in ("spict", "production"):
        return bh.load(next(real_stocks(folder, name)))
    return bh.load(name, settings=CAPE_AT_FULL_WEIGHT if name == "cape-aspm" else {})


def calibration(replicates, only):
    headings = "Model", "Quantities", "Not uniform", "Smallest p", "Coverage of 90% intervals"
    line(*headings, "Converged", "Without a repeat", "Failed", "Gradients per effective draw")
    for name in only or CALIBRATED:
        shutil.rmtree(folder := OUT / "models" / name, ignore_errors=True)
        folder.mkdir(parents=True)
        study = _for_calibration(name, folder).simtest(
            "calibration", replicates=replicates, resume=OUT / "refits", workers=2
        )
        study.save(OUT / f"calibration {name}", force=True)
        table, refits = study.table, study.tables["refits"]
        line(
            name,
            len(table),
            ", ".join(table.quantity[~table.calibrated]) or "none",
            f"{table.p_value.min():.3f}",
            f"{table.coverage_of_90.mean():.0%}",
            refits.converged.sum(),
            (refits.converged & refits.repeated.eq(False)).sum(),
            refits.repeated.isna().sum(),
            f"{refits.gradients_per_effective_draw.median():.0f}",
        )
        for refit in refits[~refits.converged].itertuples():
            print(f"    {refit.replicate}: NOT CONVERGED. {refit.problem}", flush=True)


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
