"""The kind spict against SPiCT 1.3.9's own runs."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from helpers import SEED, assert_converged

import bayeshom as bh
from bayeshom.importers.tables import from_tables
from bayeshom.studies.predictive import one_step

pytestmark = pytest.mark.slow

WITH_ADVICE = ["albacore/default", "hake/default", "blue-jack-azores/priors"]
TWO_OPTIMA = {
    "mediterranean-aegean/priors-large-start": "mediterranean-aegean/priors-small-start",
    "mediterranean-black-sea/priors-small-start": "mediterranean-black-sea/priors-large-start",
}
TOO_WIDE = [
    "blue-jack-azores/default",
    "southern-horse-mackerel/priors",
    "cunene-northwest-africa/priors",
]
COARSE = ["albacore/quarterly", "albacore/yearly", "hake/quarterly", "hake/yearly"]
RUNS = [*WITH_ADVICE, *TWO_OPTIMA, *TOO_WIDE, *COARSE, "southern-horse-mackerel/default"]
OURS = {"logBlBmsy": "final_b_over_bmsy", "logFlFmsy": "final_f_over_fmsy", "logMSYs": "msy"}
OURS |= {"logBmsys": "b_msy", "logFmsys": "f_msy", "logbkfrac": "initial_depletion"}


def lognormal(median, sigma):
    return {"distribution": "LogNormal", "median": median, "sigma": sigma}


def settings_of(run):
    name = run.split("/")[1]
    if name in ("quarterly", "yearly"):
        return {"steps_per_year": 4 if name == "quarterly" else 1}
    if name == "default":
        return {}
    return {
        "shape": 2,
        "index_error_ratio": {"sigma": 10},
        "catch_error_ratio": {"sigma": 10},
        "intrinsic_growth": lognormal(0.45, 0.4),
        "sigma_process": lognormal(0.15, 0.5),
        "sigma_catch": lognormal(0.1, 0.3),
        "sigma_index": lognormal(0.3, 0.5),
        "initial_depletion": lognormal(0.9 if run in TWO_OPTIMA else 0.6, 0.3),
        **({"steps_per_year": 4} if run in TWO_OPTIMA else {}),
    }


class Runs:
    def __init__(self, data, folders):
        self.data = data
        self.folders = folders
        self.folder = cache(self._folder)
        self.fit = cache(lambda run: self.model(run).map())

    def _folder(self, stock):
        files = self.data / stock
        folder = self.folders.mktemp(stock)
        from_tables(files / "catch.csv", files / "index.csv", folder, stock, kind="spict")
        return folder

    def model(self, run):
        folder = self.folder(run.split("/")[0])
        return bh.load(folder, priors="published", settings=settings_of(run))

    def theirs(self, run, name):
        return pd.read_csv(self.data / run / f"ref_{name}.csv", index_col=0)


@pytest.fixture(scope="module")
def runs(third_party, tmp_path_factory):
    return Runs(third_party / "spict", tmp_path_factory)


@pytest.mark.parametrize("run", RUNS)
def test_its_objective_status_and_limits(runs, run):
    fit = runs.fit(run)
    assert fit.converged
    assert fit.run["objective"] == pytest.approx(
        runs.theirs(run, "objective").value.objective, abs=1e-3
    )
    columns = ["estimate", "lower", "upper"]
    theirs = runs.theirs(run, "derived").loc[list(OURS), columns]
    np.testing.assert_allclose(fit.summary(*OURS.values())[columns], theirs, rtol=0.005)
    series = runs.theirs(run, "series")[["B", "B_lower", "B_upper"]][:-2]
    np.testing.assert_allclose(fit.summary("biomass")[columns], series, rtol=0.005)


@pytest.mark.parametrize("run", TWO_OPTIMA)
def test_both_optima_are_found_and_fail_the_checklist(runs, run):
    fit = runs.fit(run)
    worse = runs.theirs(TWO_OPTIMA[run], "objective").value.objective
    assert fit.table("optima").objective[1] == pytest.approx(worse, abs=1e-3)
    assert fit.table("checklist").set_index("number").result[7] == "FAILED"
    with pytest.raises(bh.InputError, match="fails ICES's checklist.*Another optimum"):
        fit.forecast()


@pytest.mark.parametrize("run", TOO_WIDE)
def test_limits_that_span_orders_of_magnitude_fail_it_and_give_no_advice(runs, run):
    fit = runs.fit(run)
    assert fit.table("checklist").set_index("number").result[6] == "FAILED"
    assert "fails ICES's checklist" in fit.cautions[0]
    with pytest.raises(bh.InputError, match="fails ICES's checklist.*The last limits"):
        fit.forecast()


@pytest.mark.parametrize("run", WITH_ADVICE)
def test_its_advice(runs, run):
    fit = runs.fit(run)
    theirs = runs.theirs(run, "advice")
    points = fit.refpoints(years=60, replicates=50)  # none that the rule uses is simulated
    ours = fit.forecast(refpoints=points)
    later = fit.forecast(refpoints=points, intermediate_year=True)
    assert ours.options["advice_year"] == theirs.year.ices_35
    catches = ours.table.set_index("option").catch[["MSY advice rule", "FMSY", "Status quo F"]]
    rules = ["ices_35", "fmsy", "status_quo", "ices_35_after_intermediate_year"]
    np.testing.assert_allclose([*catches, later.table.catch[0]], theirs.catch[rules], rtol=1e-3)


@pytest.mark.parametrize("run", WITH_ADVICE)
def test_its_one_step_residuals(runs, run):
    ours = one_step(runs.fit(run)._result)
    theirs = runs.theirs(run, "osa").residual
    for name, own in (("catch", ours["total_catch"]), ("cpue", ours["cpue"])):
        np.testing.assert_allclose(own.residual[np.isfinite(own.residual)], theirs[name], atol=0.01)


@pytest.mark.parametrize(
    ("run", "result"), [("albacore/default", "FAILED"), ("hake/default", "passed")]
)
def test_peels_have_its_rho_and_reach_the_checklist(runs, run, result, tmp_path):
    study = runs.model(run).retro(method="map", hindcast=False, workers=1)
    rho = study.table.set_index("quantity").rho
    assert rho.f_over_fmsy == pytest.approx(runs.theirs(run, "mohn").rho.FFmsy, abs=1e-3)
    assert runs.fit(run).table("checklist").result[3] == "not tried"
    study.save(tmp_path)
    runs.model(run).map().save(tmp_path)
    assert bh.open_fit(tmp_path).table("checklist").result[3] == result
    assert "Peels agree" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_default_posterior_of_the_azores_converges_near_spicts_status(runs):
    fit = bh.load(runs.folder("blue-jack-azores")).sample(seed=SEED, progress=False)
    assert_converged(fit)
    ours = fit.summary("final_b_over_bmsy").iloc[0]
    theirs = runs.theirs("blue-jack-azores/priors", "derived").loc["logBlBmsy"]
    assert abs(np.log(ours.estimate) - theirs.log_estimate) < theirs.se / 2


def test_the_black_seas_posterior_names_its_two_modes(runs):
    model = bh.load(runs.folder("mediterranean-black-sea"))
    fit = model.sample(seed=SEED, draws=20, tune=40, chains=2, target_accept=0.8, progress=False)
    assert not fit.converged and fit.run["problems"][0].startswith("The posterior has two modes")
    assert fit.table("checklist").result[6] == "FAILED"
