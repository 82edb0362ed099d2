"""Each option changes the result or is refused. One that asks for what holds anyway says so."""

import numpy as np
import pandas as pd
import pytest
from helpers import points

import bayeshom as bh
from bayeshom.advice import forecast, projection
from bayeshom.advice import points as rules

QUICK = {"replicates": 30, "years": 60, "f_steps": 6}


def other_values(stock, tmp_path):
    """For every option of every command, a value that is not its default."""
    found, years = points(stock.refpoints(**QUICK)), stock._basis.stock.years.tolist()
    growth, blim = tmp_path / "growth.toml", found["Blim"]
    growth.write_text("[stock_weight]\n5 = { slope = -0.02, intercept = 0.4 }\n")
    shared = {
        "fleets": "all" if stock._basis.directed else "directed",
        "bycatch": False,
        "recruitment": "mean" if getattr(stock._basis.stock, "curve", None) else "fitted",
        "density_dependence": growth,
        "seed": 7,
        "blim": 1.5 * blim,
        "btrigger": 4 * blim,
        "fmsy": 0.0123,
    }
    of_f = {"fpa": 0.0234, "flim": 0.0345}
    return {
        "refpoints": shared
        | of_f
        | {
            "curves": ["ricker"],
            "breakpoint": 1.3 * blim,
            "bpa": 3 * blim,
            "sigma_ssb": 0.55,
            "sigma_f": 0.66,
            "biology_years": (years[0], years[3]),
            "selectivity_years": (years[0], years[3]),
            "exclude_years": [years[-5]],
            "f_cv": 0.4,
            "f_phi": 0.8,
            "ssb_cv": 0.5,
            "autocorrelation": False,
            "highest_f": 0.77,
            "f_steps": 7,
            "spr": [0.5],
            "replicates": 31,
            "years": 61,
        },
        "forecast": shared
        | of_f
        | {
            "catches": [1234],
            "intermediate_catch": 1234,
            "status_quo_years": 5,
            "from_last_year": True,
            "noise": False,
            "recruitment": "resampled",  # for four years, "mean" is the same as "mean-first"
        },
        "project": shared
        | {
            "catches": [1234],
            "f": [0.0123],
            "advice_rule": True,
            "assumptions": "refpoints",
            "years": 61,
            "replicates": 31,
            "noise": False,
        },
    }


def differ(first, second):
    return any(not table.equals(second.tables[name]) for name, table in first.tables.items())


@pytest.mark.parametrize("command", ["refpoints", "forecast", "project"])
def test_each_option_changes_the_result_or_is_refused(any_stock, command, tmp_path):
    values = other_values(any_stock, tmp_path)[command]
    schema = {"refpoints": rules, "forecast": forecast, "project": projection}[command].Options
    assert set(values) == {*schema.model_fields, "density_dependence"}
    usual = QUICK if command == "refpoints" else {"refpoints": any_stock.refpoints(**QUICK)}
    usual = usual | ({"f": [0.1], "replicates": 30, "years": 30} if command == "project" else {})
    run, ignored = getattr(any_stock, command), []
    base = run(**usual)
    for name, value in values.items():
        try:
            study = run(**usual | {name: value})
        except bh.InputError as refusal:
            assert name in str(refusal)
            continue
        said = any(f"option {name} changes nothing" in finding for finding in study.findings)
        if command == "project" and name == "blim":  # a risk of 0 or 1 need not move
            assert f"below {value:,.0f} t" in study.findings[1]
        elif differ(study, base) == said:
            ignored.append(name)
    assert not ignored


@pytest.mark.parametrize(
    ("name", "command", "options", "message"),
    [
        ("southern-schaefer", "refpoints", {"spr": [0.3]}, "spr does not apply"),
        (
            "southern-schaefer",
            "forecast",
            {"from_last_year": True, "intermediate_catch": 1},
            "no i",
        ),
        ("southern-schaefer", "forecast", {"status_quo_years": 99}, "has 14 years"),
        ("saithe-stock", "refpoints", {"exclude_years": [1900]}, "1900.*within 1970-2013"),
        ("saithe-stock", "refpoints", {"blim": 1e5, "bpa": 2e5, "sigma_ssb": 0.3}, "sigma_ssb"),
        ("saithe-stock", "refpoints", {"fpa": 0.3, "sigma_f": 0.3}, "sigma_f"),
        ("saithe-stock", "refpoints", {"f_cv": 0, "f_phi": 0.5}, "f_phi"),
        ("saithe-stock", "refpoints", {"curves": ["ricker"], "breakpoint": "blim"}, "breakpoint"),
        ("saithe-stock", "refpoints", {"recruitment": "mean", "curves": ["ricker"]}, "curves"),
        ("saithe-stock", "project", {"fmsy": 0.3}, "only the advice rule uses it"),
        ("saithe-stock", "project", {"catches": [5], "rules": {"Catch 5 t": len}}, "Rename"),
        ("saithe-stock", "forecast", {"refpoints": "points.json"}, "result of refpoints"),
    ],
)
def test_an_option_that_cannot_apply_is_refused(opened, name, command, options, message):
    with pytest.raises(bh.InputError, match=message):
        getattr(opened(name), command)(**options)


def test_an_excluded_year_leaves_the_regression_that_sets_blim(opened):
    study = opened("western-sad").refpoints(exclude_years=[1982, 2001], **QUICK)
    pairs = study.tables["stock_recruit"].query("year not in (1982, 2001)")
    grid = np.linspace(pairs.ssb.min(), pairs.ssb.max(), 4000)
    spread = [np.var(np.log(pairs.recruitment / np.minimum(pairs.ssb, b))) for b in grid]
    assert points(study)["Blim"] == pytest.approx(grid[np.argmin(spread)], rel=1e-3)


def test_a_production_models_biomass_points_belong_together(opened):
    fit = opened("southern-schaefer")
    for options, blim, btrigger in (
        ({}, 90_000, 150_000),  # 0.3 and 0.5 of BMSY, which is 300,000 t
        ({"blim": 120_000}, 120_000, 200_000),
        ({"sigma_ssb": 0.2}, 90_000, 90_000 * np.exp(1.645 * 0.2)),
        ({"bpa": 200_000, "sigma_ssb": 0.2}, 200_000 * np.exp(-1.645 * 0.2), 200_000),
    ):
        found = points(fit.refpoints(**QUICK, **options))
        np.testing.assert_allclose(found[["Blim", "Btrigger"]], [blim, btrigger], rtol=1e-4)


def test_a_production_models_flim_holds_it_at_blim(opened):
    """Schaefer's equilibrium is B = K (1 - F / r), so 0.3 BMSY takes 1.7 FMSY."""
    found = points(opened("southern-schaefer").refpoints(replicates=2))
    assert found["Flim"] == pytest.approx(1.7 * found["FMSY"], rel=3e-3)


def test_a_blim_that_even_no_fishing_cannot_keep_is_no_licence_to_fish(opened):
    stock = opened("saithe-stock")
    found = stock.refpoints(blim=1e8, **QUICK)
    study = stock.forecast(refpoints=found)
    assert points(found)["FMSY"] == study.table.catch[0] == 0
    assert any("even without fishing" in finding for finding in study.findings)


def test_a_sigma_far_above_the_past_spread_of_recruitment_is_pointed_out(opened):
    """The working group's 1.6 is a weak penalty, and a poor guide to the future."""

    def is_warned(name, **options):
        findings = opened(name).project(f=[0], replicates=5, **options).findings
        return any("Past recruitment" in finding for finding in findings)

    assert is_warned("southern-amish")
    assert not is_warned("southern-amish", recruitment="mean")
    assert not is_warned("southern-amish-simulated") and not is_warned("cape-aspm")


def test_close_catches_keep_their_own_scenarios(opened):
    fit, catches = opened("southern-schaefer"), [0.4, 4.6, 5, 5.4, 5, 20_000.1, 20_000.4, 30_000]
    names = ["0.4", "4.6", "5", "5.4", "20,000.1", "20,000.4", "30,000"]
    table = fit.project(catches=catches, f=[0.100001, 0.100002], replicates=1).table
    assert list(table.scenario) == [*(f"Catch {n} t" for n in names), "F 0.100001", "F 0.100002"]
    np.testing.assert_allclose(table.mean_catch[:7], pd.unique(np.array(catches)))
    options = fit.forecast(catches=catches).table.set_index("option").catch
    np.testing.assert_allclose(options[[f"Catch of {n} t" for n in names]], table.mean_catch[:7])


def test_an_ensemble_has_one_meaning_of_catch(opened):
    fits = [opened("cape-aspm"), bh.load("southern-amish", "to-2018").map(starts=1)]
    with pytest.raises(bh.InputError, match="fleets='all'"):
        bh.project(fits, catches=[1000])
    assert bh.project(fits, catches=[1000], fleets="all", replicates=4).table.mean_catch[0] == 1000
    with pytest.raises(bh.InputError, match="weights does not apply"):
        bh.project(fits[:1], [3])
