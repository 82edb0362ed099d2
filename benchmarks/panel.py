"""Every real stock, by the whole default `fit`. It needs BAYESHOM_DATA.

python benchmarks/panel.py                  each stock as it is imported, with three seeds
python benchmarks/panel.py --options        under each option that it can take, with one
python benchmarks/panel.py --only sam       the stocks whose names contain that

Results are kept in results/panel, so a run resumes. `simulation_studies.py calibration` gives the
same columns for stocks that are simulated from the priors.
"""

import argparse
import json
import os
import re
import shutil
import statistics
import tomllib
from pathlib import Path
from typing import NamedTuple

from measure import BAYESHOM, ROOT, command, line
from production_stocks import real_stocks
from stock_synthesis import RUNS, imported

import bayeshom as bh
from bayeshom.studies.calibration import effort_of

DATA, OUT = Path(os.environ["BAYESHOM_DATA"]), Path("results/panel")
USUAL = "sam: sam-nsher"  # North Sea herring, against whose command the others are set
F_STEPS = ["independent", "equal", "ar1", "parallel", "separable"]
RECRUITMENT = ["random-walk", "ricker", "beverton-holt", "hockey-stick", "ar1"]


class Case(NamedTuple):
    stock: str
    model: str
    option: str = ""
    variant: str = "base"

    @property
    def kind(self):
        return self.stock.partition(":")[0]


def bundled():
    for file in sorted(ROOT.glob("models/*/model.toml")):
        content = tomllib.loads(file.read_text())
        if not content.get("simulated"):
            name = file.parent.name
            stock = f"{content['kind']}: {name}"
            yield Case(stock, name)
            yield from (Case(stock, name, each, each) for each in content.get("variants", {}))


def sam_options(folder):
    """Each option's name, and the text of model.toml with it."""
    text = (folder / "model.toml").read_text()
    fleet = "[fleets.fishery]\n"

    def changed(key, value, table=""):
        start = text.index(table) + len(table)
        own, mark, rest = text[start:].partition("\n[")
        stale = f"{key}|f_sd" if value == "separable" else f"{key}|{key}_gaps"
        own = re.sub(rf"(?m)^({stale}) = .*\n?", "", own)
        return f"{key} = {value}", f"{text[:start]}{key} = {json.dumps(value)}\n{own}{mark}{rest}"

    yield from (changed("f_steps", steps, fleet) for steps in F_STEPS)
    yield from (changed("recruitment", curve) for curve in RECRUITMENT)
    yield from (changed("correlation", each, fleet) for each in ("ar1", "unstructured"))
    yield changed("variance_link", True, fleet)
    yield changed("first_year", "estimated")
    yield changed("power", True, re.search(r"(?m)^\[surveys\..*\n", text)[0])


def lowestoft_suites(models, is_wanted):
    """Mackerel's run needs settings that are in no file, and is bundled as mackerel-sam."""
    for suite in sorted([*DATA.glob("sam/*/"), *DATA.glob("lowestoft/*/")]):
        name = f"{suite.parent.name}-{suite.name}"
        for kind in ("amish",) if name == "sam-mack" else ("sam", "amish"):
            if not is_wanted(stock := f"{kind}: {name}"):
                continue
            folder = models / f"{kind}-{name}"
            command([*BAYESHOM, "init", "--from-lowestoft", suite, folder, "--kind", kind])
            yield Case(stock, str(folder))
            usual = tomllib.loads((folder / "model.toml").read_text())
            for number, (option, text) in enumerate(sam_options(folder) if kind == "sam" else ()):
                if tomllib.loads(text) != usual:
                    copy = shutil.copytree(folder, f"{folder}-{number}")
                    Path(copy, "model.toml").write_text(text)
                    yield Case(stock, copy, option)


def cases(models, is_wanted):
    yield from lowestoft_suites(models, is_wanted)
    yield from bundled()
    for kind in ("production", "spict"):
        (models / kind).mkdir()
        yield from (
            Case(f"{kind}: {each.name}", str(each)) for each in real_stocks(models / kind, kind)
        )
    for run in RUNS:
        if "made-up" not in run and is_wanted(stock := f"ss3: {run}"):
            yield Case(stock, str(imported(run, models)))


def result_of(case, seed):
    """None if the stock cannot take the option."""
    saved = OUT / (re.sub(r"\W+", "-", f"{case.stock} {case.option} {seed}") + ".json")
    if not saved.exists():
        try:
            bh.load(case.model, case.variant)
            arguments = ["--variant", case.variant, "--seed", seed, "--out", OUT / "fit", "--force"]
            seconds, _ = command([*BAYESHOM, "fit", case.model, *arguments])
        except (bh.InputError, SystemExit) as refusal:
            print(f"{case.stock}, {case.option}: refused. {refusal}", flush=True)
            return None
        fit = bh.open_fit(OUT / "fit")
        found = effort_of(fit.run, fit.idata.sample_stats) | {"seconds": seconds}
        saved.write_text(json.dumps(found))
    return json.loads(saved.read_text())


def columns(results):
    at_once = sum(each["converged"] and not each["repeated"] for each in results)
    gradients = statistics.median(each["gradients_per_effective_draw"] for each in results)
    return len(results), sum(each["converged"] for each in results), at_once, f"{gradients:,.0f}"


def panel(with_options, seeds, only):
    def is_wanted(stock):
        return stock == USUAL or any(part in stock for part in only)

    shutil.rmtree(models := OUT / "models", ignore_errors=True)
    models.mkdir(parents=True)
    every = [case for case in cases(models, is_wanted) if is_wanted(case.stock)]
    usual = next(case for case in every if case.stock == USUAL)
    usual_seconds = statistics.median(result_of(usual, seed)["seconds"] for seed in range(seeds))
    headings = "Fits", "Converged", "Without a repeat", "Gradients per effective draw"
    line("Stock", "Option", *headings, "Longest command, in herring's")
    by_kind = {}
    for case in (case for case in every if bool(case.option) == with_options):
        if results := list(filter(None, (result_of(case, seed) for seed in range(seeds)))):
            longest = max(each["seconds"] for each in results) / usual_seconds
            line(case.stock, case.option, *columns(results), f"{longest:.2f}")
            by_kind.setdefault(case.kind, []).extend(results)
        for problem in filter(None, (each["problem"] for each in results)):
            print(f"    NOT CONVERGED. {problem}", flush=True)
    line("Kind", *headings)
    for kind, results in by_kind.items():
        line(kind, *columns(results))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--options", action="store_true")
    parser.add_argument("--seeds", type=int)
    parser.add_argument("--only", nargs="+", default=[""])
    given = parser.parse_args()
    panel(given.options, given.seeds or (1 if given.options else 3), given.only)
