"""Advice follows ICES's rules as they stand, and a stricter limit never gives more catch."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import SEED, estimate, points

import bayeshom as bh
from bayeshom.advice.stock_types import limit_of
from bayeshom.io.numbers import share_of_draws
from bayeshom.studies.study import as_json, read_study

QUICK = {"replicates": 60, "years": 60, "f_steps": 8}
POINTS = {"fmsy": 0.3, "fpa": 0.4, "flim": 0.5, "blim": 1e5, "btrigger": 1.5e5}
RULE = "MSY advice rule"
SSB = np.arange(10.0, 210, 10)
WOBBLE = np.exp(0.05 * (-1.0) ** np.arange(20))


@pytest.mark.parametrize(
    ("recruits", "chosen", "blim", "words"),
    [
        (SSB**1.2, None, 200, "type 3, as recruitment does not level off"),
        (np.minimum(SSB, 80), None, 80, "type 2, as recruitment falls at low SSB"),
        (SSB**-0.2, None, 10, "type 5, as recruitment does not fall"),
        (SSB**1.2, 5, 10, "type 5, as chosen"),
        (np.where(np.isin(SSB, [60, 150]), 50, 1), 1, 60, "type 1"),
    ],
)
def test_blim_by_the_type_of_stock(recruits, chosen, blim, words):
    limit = limit_of(SSB, recruits * WOBBLE, chosen)
    assert limit.ssb == pytest.approx(blim, rel=0.02) and words in limit.why


def test_a_type_of_stock_can_be_chosen(opened):
    saithe = opened("saithe-stock")
    lowest = saithe._basis.stock.ssb[0, :-3].min()
    assert "To choose another type" in " ".join(saithe.refpoints(**QUICK).findings)
    assert points(saithe.refpoints(stock_type=5, **QUICK))["Blim"] == lowest
    narrow = points(saithe.refpoints(stock_type=6, **QUICK))
    assert (narrow["Bpa"], narrow["Blim"]) == pytest.approx([lowest, lowest / np.exp(0.329)], 1e-3)
    for options, message in [
        ({}, "no rule for Blim"),
        ({"blim": 1e5}, "stock_type does not apply"),
    ]:
        with pytest.raises(bh.InputError, match=message):
            saithe.refpoints(stock_type=4, **options, **QUICK)


@pytest.mark.slow
def test_a_higher_blim_never_raises_fmsy_or_the_catch_nor_is_the_stock_left_below_it(any_stock):
    size = any_stock._basis.size
    usual = points(any_stock.refpoints(**QUICK))["Blim"]
    found = []
    for blim in usual * np.array([0.5, 1, 2, 4, 50]):
        study = any_stock.refpoints(blim=blim, **QUICK)
        row = any_stock.forecast(refpoints=study).table.set_index("option").loc[RULE]
        assert row.catch == 0 or row[f"{size}_after"] >= blim
        found.append([points(study)["FMSY"], row.catch])
    assert (np.diff(found, axis=0) <= 0).all() and found[-1][1] == 0


def test_fpa_is_fp05_and_a_zero_caps_fmsy(opened):
    saithe = opened("saithe-stock")
    usual = points(saithe.refpoints(blim=2.5e5, **QUICK))
    assert 0 < usual["FMSY"] == usual["Fpa"] == usual["Fp05"] < usual["FMSY uncapped"]
    older = points(saithe.refpoints(blim=2.5e5, fpa_rule="flim", **QUICK))
    assert older["Fpa"] == pytest.approx(older["Flim"] * np.exp(-1.645 * 0.2), rel=1e-3)
    strict = points(saithe.refpoints(blim=2e6, **QUICK))
    assert list(strict[["Fp05", "FMSY", "FMSY lower", "FMSY upper"]]) == [0, 0, 0, 0]


@pytest.mark.parametrize("fmsy", [0.02, 0.9])
def test_the_range_holds_a_given_fmsy(opened, fmsy):
    found = points(opened("saithe-stock").refpoints(fmsy=fmsy, highest_f=1.2, **QUICK))
    assert found["FMSY lower"] <= fmsy <= found["FMSY upper"]


def test_earlier_points_that_are_unsafe_open_but_give_no_advice(opened, tmp_path):
    saithe = opened("saithe-stock")
    content = as_json(saithe.refpoints(blim=2e6, **QUICK)) | {"study_format": 1}
    content["tables"]["points"]["value"][0] = 0.3
    (file := tmp_path / "refpoints.json").write_text(json.dumps(content))
    assert points(saved := read_study(file))["FMSY"] == 0.3
    with pytest.raises(bh.InputError, match="FMSY is not capped.* Run refpoints again"):
        saithe.forecast(refpoints=saved)


@pytest.fixture(scope="module")
def cod(third_party, tmp_path_factory):
    folder = tmp_path_factory.mktemp("cod") / "cod"
    command = ["init", "--from-lowestoft", third_party / "sam/nscod", folder]
    subprocess.run([sys.executable, "-m", "bayeshom", *command], check=True, capture_output=True)
    return folder


@pytest.fixture(scope="module")
def thin_cod(cod):
    """With made-up thin fish in the survey's last year, which is set aside."""
    weight = pd.read_csv(cod / "stock_weight.csv", index_col=0)
    weight.loc[2015] *= 0.7
    aside = {"surveys.IBTS_Q1_gam.known_variance": [{"years": 2015, "value": 10}]}
    return bh.load(cod, data={"stock_weight": weight}, settings=aside).map(starts=1)


@pytest.mark.slow
def test_a_survey_year_has_one_ssb(thin_cod):
    fitted = estimate(thin_cod, "ssb")[-1]
    assert thin_cod.forecast(**POINTS).tables["trajectories"].ssb[0] == pytest.approx(fitted)
    paths = thin_cod.project(f=[0.3], noise=False, replicates=1).tables["trajectories"]
    assert paths.query("quantity == 'ssb'")["median"].iloc[0] == pytest.approx(fitted)


@pytest.mark.slow
def test_a_year_that_was_set_aside_does_not_set_future_errors(thin_cod):
    series = thin_cod._result.definition.inputs.series_named("IBTS_Q1_gam")
    spread = thin_cod.idata.estimate.IBTS_Q1_gam_spread.to_numpy()
    assert spread[series.years == 2015] == pytest.approx(np.sqrt(10))
    index = next(each for each in thin_cod._basis.stock.indices if each.name == series.name)
    assert index.sigma == pytest.approx(spread[series.years == 2014].mean())


@pytest.mark.slow
def test_the_buffer_of_a_laplace_fit_has_its_own_sd(thin_cod):
    sigma = estimate(thin_cod, "ssb", "sd")[-2] / estimate(thin_cod, "ssb")[-2]
    found = points(thin_cod.refpoints(blim=1e5, **QUICK))
    assert found["Bpa"] == pytest.approx(1e5 * np.exp(1.6449 * sigma), rel=1e-5)


@pytest.mark.slow
def test_the_summary_has_the_catch_that_was_reported(cod, thin_cod):
    numbers, weight = (
        pd.read_csv(cod / f"fishery_{n}.csv", index_col=0) for n in ("ages", "weight")
    )
    reported = (numbers.to_numpy() * weight.loc[numbers.index].to_numpy()).sum(axis=1)
    shown = thin_cod.table("ices_summary").catch
    np.testing.assert_allclose(shown, [*reported, np.nan])
    assert np.abs(estimate(thin_cod, "catch")[:-1] / reported - 1).max() > 0.05


@pytest.mark.slow
def test_mohns_rho_takes_f_in_the_last_year_of_catch(cod):
    study = bh.load(cod).retro(1, method="map", hindcast=False)
    f = study.tables["trajectories"].query("quantity == 'fbar'").set_index(["last_year", "year"])
    expected = f.estimate[2014, 2013] / f.estimate[2015, 2013] - 1
    assert study.table.set_index("quantity").rho["fbar"] == pytest.approx(expected)


def test_a_growth_fit_brings_no_ratios_of_another_stock(opened):
    """Made-up weights without density dependence, equal to the stock's own."""
    fit, rng = opened("southern-amish-simulated"), np.random.default_rng(SEED)
    own, years = fit._basis.stock, pd.Index(range(1980, 2020), name="year")
    noise = rng.lognormal(0, 0.002, (40, len(own.ages) - 1))
    data = {
        "stock_weight": pd.DataFrame(own.stock_weight[0, -1, 1:] * noise, years, own.ages[1:]),
        "biomass": pd.DataFrame({"biomass": rng.uniform(0.2, 1.2, 40)}, years),
    }
    ages = own.ages[[1, -1]].tolist()
    settings = {"ages": ages, "borrowed_slopes": False, "biomass_column": "biomass"}
    growth = bh.load("mackerel-growth", priors="default", settings=settings, data=data).map(
        starts=1
    )
    usual, grown = (
        fit.project(f=[0.1], years=3, noise=False, replicates=1, density_dependence=each).table
        for each in (None, growth)
    )
    assert grown.mean_catch[0] == pytest.approx(usual.mean_catch[0], rel=0.01)


def test_a_risk_shows_its_side_of_five_percent():
    shown = [share_of_draws(share) for share in (0.05475, 0.0502, 0.05, 0.0498, 0.046, 0.08)]
    assert shown == ["5.5%", "just over 5%", "5%", "just under 5%", "4.6%", "8%"]


def test_a_point_fit_with_a_rival_optimum_gives_no_advice(cape_map):
    plan = {"rules": {"only": {"kind": "f"}}}
    commands = [cape_map.refpoints, cape_map.forecast, cape_map.project]
    for command in [*commands, lambda: bh.mse(cape_map, plan)]:
        with pytest.raises(bh.InputError, match="only 0.56 worse.* from the posterior"):
            command()


def test_advice_carries_its_fits_cautions(one_cape_optimum):
    fit, caution = one_cape_optimum, one_cape_optimum.cautions[0]
    for study in (fit.refpoints(**QUICK), fit.forecast(**POINTS), fit.project(replicates=5)):
        assert f"Caution: {caution}" in study.findings
    assert f"Caution on fit 2: {caution}" in bh.project([fit, fit], replicates=4).findings


@pytest.mark.parametrize("name", ["southern-amish-simulated", "cape-aspm"])
@pytest.mark.slow
def test_the_two_deterministic_msys_agree_where_yield_has_no_peak(name):
    fit = bh.load(name).with_priors("published", steepness=1.0).map(starts=1)
    found = points(fit.refpoints(bycatch=False, **QUICK))
    for ours, its in (("Deterministic FMSY", "f_msy"), ("Deterministic MSY", "msy")):
        assert found[ours] == pytest.approx(estimate(fit, its), rel=1e-3)
