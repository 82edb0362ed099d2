"""Each caution on a fit that deserves it, and none on one that does not."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from helpers import tables_of

import bayeshom as bh
from bayeshom.advice.refpoints.status import Status
from bayeshom.api.fit import result_of
from bayeshom.importers.lowestoft import from_lowestoft
from bayeshom.report.cautions import cautions
from bayeshom.studies.misfit import misfits
from bayeshom.studies.prior_share import influence_of_priors

SIMULATED = "southern-amish-simulated"


def said(fit):
    return " ".join(fit.cautions)


@pytest.fixture
def suite(third_party, tmp_path):
    def fitted(name, settings):
        from_lowestoft(third_party / "lowestoft" / name, tmp_path, name, None, "amish")
        return bh.load(tmp_path, settings={"sigma_recruitment": 0.8} | settings(tmp_path)).map(
            starts=1
        )

    return fitted


@pytest.mark.parametrize("name", [SIMULATED, "western-sad-simulated", "mackerel-sam-simulated"])
def test_a_sound_fit_has_none(name):
    assert bh.load(name).map(starts=1).cautions == []


def test_haddocks_old_fish_that_nothing_sees(suite):
    def free_to_age_12(folder):
        surveys = bh.load(folder)._default.settings.surveys
        changes = {
            "surveys": {
                n: {"flat_from_age": None, "composition": "multinomial", "sample_size": 50}
                for n in surveys
            }
        }
        fishery = {
            "flat_from_age": 12,
            "block_starts": [],
            "composition": "multinomial",
            "sample_size": 100,
        }
        return changes | {"fleets": {"fishery": fishery}}

    fit = suite("haddock", free_to_age_12)
    assert fit.converged and "which no fleet or survey sees" in said(fit)


def test_cods_bmsy_far_above_any_ssb(suite):
    assert "is 10 times the largest SSB" in said(suite("nscod", lambda _: {"steepness": 0.8}))


@pytest.mark.slow
def test_bluefins_single_fish(suite):
    assert "more than any known fish stock" in said(suite("bluefin", lambda _: {}))


def test_weights_in_grams_and_a_fixed_catchability():
    grams = {"stock_weight": tables_of(SIMULATED)["stock_weight"].reset_index(drop=True) * 1e4}
    fit = bh.load(SIMULATED, data=grams, settings={"q_survey": 0.07}).map(starts=1)
    assert "not like a fish" in said(fit) and "q_survey, which is fixed at 0.07" in said(fit)


def test_a_bound_and_the_floor(cape_map):
    assert "rests on a floor" in said(cape_map)
    bounded = {"carrying_capacity": {"distribution": "Flat", "upper": 4e5}}
    assert "follows a bound, as intrinsic_growth lies on it" in said(
        bh.load("southern-schaefer", settings=bounded).map()
    )


@pytest.mark.slow
def test_a_priors_share_is_that_of_the_precision():
    """Two normal terms on the log of stock size share it by their own precisions."""

    def add(model):
        pm.Potential("belief", -0.5 * ((np.log(model["ssb"][-1]) - np.log(1.2e5)) / 0.05) ** 2)

    model = bh.load(SIMULATED).extend(add)
    for fit, tolerance in ((model.map(starts=1), 0.01), (model.sample(), 0.25)):
        last = fit.summary("ssb").iloc[-1]
        expected = (last.sd / last.estimate / 0.05) ** 2
        assert influence_of_priors(fit._result).shares["belief"] == pytest.approx(
            expected, abs=tolerance
        )
        assert "comes from the priors, most from that of belief" in said(fit)


def test_an_index_that_scatters_or_drifts():
    index = tables_of(SIMULATED)["survey_index"]
    noisy = index.mul(np.exp((-1.0) ** np.arange(len(index))), axis=0)
    assert "'survey_index' scatters" in said(
        bh.load(SIMULATED, data={"survey_index": noisy}).map(starts=1)
    )

    years, rng = np.arange(1985, 1999), np.random.default_rng(1)
    trend = np.outer(years - 1992, [0.08, -0.08]) + rng.normal(0, 0.05, (len(years), 2))
    indices = pd.DataFrame(np.exp(trend), years, ["rising", "falling"])
    text = said(
        bh.load(
            "southern-schaefer", "all-indices", priors="default", data={"indices": indices}
        ).map()
    )
    assert (
        "'rising' and 'falling' pull the stock opposite ways, drifting apart by 17% a year" in text
    )
    assert "long streaks of one sign" in text


@pytest.mark.slow
def test_noise_alone_rarely_looks_like_a_conflict():
    rng, alarms = np.random.default_rng(0), 0
    summary = pd.DataFrame(columns=["series", "predictive_p", "runs_p", "residual_rms"])
    cells = pd.DataFrame({"series": np.repeat(["a", "b"], 20), "year": [*range(20)] * 2})
    for errors in rng.standard_normal((300, 40)):
        own = cells.assign(residual=errors, observed=np.exp(errors), expected=1.0)
        alarms += bool(misfits(summary, own, ["a", "b"]))
    assert 0 < alarms <= 36


@pytest.mark.slow
def test_they_reach_every_output_and_follow_a_retrospective(run, tmp_path):
    fit = ["fit", SIMULATED, "--map", "--starts", 1, "--set", "q_survey=0.07", "--out", "fit"]
    status, text = run(*fit)
    (line,) = json.loads((tmp_path / "fit/run.json").read_text())["cautions"]
    saved = bh.open_fit("fit")
    assert status == 0 and f"Caution: {line}" in text
    assert all(
        line in shown
        for shown in (repr(saved), saved._repr_html_(), (tmp_path / "fit/report.html").read_text())
    )

    model = bh.load(SIMULATED, settings={"q_survey": 0.07})
    study = model.retro(1, method="map", hindcast=False, workers=1)
    study.tables["mohns_rho"]["rho"] = study.table.quantity.map({"ssb": 0.31, "fbar": -0.5}).fillna(
        0
    )
    assert cautions(saved._result, [replace(study, title="Retrospective by MAP: Another")]) == [
        line
    ]
    study.save("fit")
    for command in (["report", "fit"], [*fit, "--force"]):
        status, text = run(*command)
        found = json.loads((tmp_path / "fit/run.json").read_text())["cautions"]
        assert status == 0 and len(found) == 2 and found[1] in text and "SSB is +0.31" in found[1]
        assert "SSB is +0.31" in (tmp_path / "fit/report.html").read_text()
    assert bh.open_fit("fit").cautions == found and "-0.50 for mean F" in found[1]
    for change in ("steepness=0.7", "f_before_spawning=0.3"):
        assert "Mohn" not in run(*fit, "--force", "--set", change)[1]
        assert "Mohn" not in run("report", "fit")[1]
        assert "made from another fit" in (tmp_path / "fit/report.html").read_text()


def test_a_fixed_biomass_sets_the_scale():
    (line,) = (line for line in bh.load("southern-schaefer").map().cautions if "follows" in line)
    assert "initial_biomass, which is fixed at 280,000" in line


def test_a_production_models_own_points_vary_with_its_draws(schaefer_posterior):
    fit = result_of(schaefer_posterior)
    ratio, biomass = fit.draws["b_over_bmsy"][:, -1], fit.draws["biomass"][:, -1]
    small = {"replicates": 50, "f_steps": 5}
    for status in (Status(fit), Status(fit, schaefer_posterior.refpoints(**small))):
        assert status.chance_below("Btrigger") == np.mean(ratio < 0.5)
        assert status.chance_of_overfishing() == np.mean(fit.draws["f_over_fmsy"][:, -1] > 1)
    given = Status(fit, schaefer_posterior.refpoints(btrigger=400_000, fmsy=0.1, **small))
    assert given.chance_below("Btrigger") == np.mean(biomass < 400_000)
    assert given.chance_of_overfishing() == pytest.approx(np.mean(fit.draws["fbar"][:, -1] > 0.1))


def test_a_draw_whose_spawners_no_f_can_deplete_is_not_overfishing(monkeypatch):
    """No F brings a quarter of the draws down to 40% of their unfished spawners per recruit."""
    points = np.tile([np.nan, 1e-9, 1e-9, 1e-9], 50)
    monkeypatch.setattr("bayeshom.advice.refpoints.kobe.f_at_spr", lambda *_: points)
    status = Status(result_of(bh.load("southern-vpa").sample(draws=50, chains=4)))
    assert (status.target, status.chance_of_overfishing()) == ("F40%SPR", 0.75)
