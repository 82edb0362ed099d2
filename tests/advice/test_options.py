"""Each option changes the result or is refused. One that asks for what holds anyway says so."""

import inspect
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import estimate, medians, points

import bayeshom as bh
from bayeshom.advice.assumptions.past_recruits import replaces_last
from bayeshom.advice.options import ForecastOptions, GivenRows, ProjectOptions, RefpointsOptions
from bayeshom.advice.simulation.future import draw_future
from bayeshom.io.numbers import tonnes

QUICK = {"replicates": 30, "years": 60, "f_steps": 6}
SCHEMAS = {"refpoints": RefpointsOptions, "forecast": ForecastOptions, "project": ProjectOptions}


# These act only beside another option, and have tests of their own.
BESIDE = {
    "forecast": {
        "method",
        "f_noise",
        "replicates",
        "previous_advice_lower",
        "previous_advice_upper",
    },
    "project": {"status_quo_years"},
}


def replaces_last_recruitment(stock):
    basis = stock._basis
    return not basis.without_ages and replaces_last(basis.stock, basis.recruitment)


def other_values(stock, found, tmp_path):
    """For every option of every command, a value that is not its default."""
    years = stock._basis.stock.years.tolist()
    growth, blim = tmp_path / "growth.toml", found["Blim"]
    growth.write_text("[stock_weight]\n5 = { slope = -0.02, intercept = 0.4 }\n")
    shared = {
        "fleets": "all" if stock._basis.directed else "directed",
        "bycatch": False,
        "split": {"N_Chile": 1, "SC_Chile_PS": 3},
        "recruitment": "mean" if getattr(stock._basis.stock, "curve", None) else "fitted",
        "density_dependence": growth,
        "seed": 7,
        "recruitment_years": (years[2], years[6]),
        "estimation_error": False,
        "blim": 1.5 * blim,
        "btrigger": 4 * blim,
        "fmsy": 0.0123,
        "weighted_f": True,
        "biology_years": (years[0], years[3]),
        "selectivity_years": (years[0], years[3]),
    }
    of_f = {"fpa": 0.0234, "flim": 0.0345, "fmsy_lower": 1e-4, "fmsy_upper": 4.5}
    ages = len(stock._basis.stock.ages)
    rows = {name: {years[-1] + 2: [0.77] * ages or [1]} for name in GivenRows.model_fields}
    outlook = rows | {
        "intermediate_f": 0.0456,
        "intermediate_catch": 1234,
        "intermediate_tac": 1234,
        "recruits": {years[-1] + 2: 1e9},
        "replace_last_recruitment": not replaces_last_recruitment(stock),
    }
    return {
        "refpoints": shared
        | of_f
        | {
            "curves": ["ricker"],
            "breakpoint": 1.3 * blim,
            "bpa": 3 * blim,
            "limits": "symmetric",
            "agreed": False,
            "stock_type": 6,
            "fpa_rule": "flim",
            "sigma_ssb": 0.55,
            "sigma_f": 0.66,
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
        | outlook
        | {
            "catches": [1234],
            "intermediate_year": False,
            "f": [0.0567],
            "bpa": 1.1 * blim,  # within a year's reach, or its row is empty
            "steps": [10],
            **dict.fromkeys(["previous_catch", "previous_tac", "previous_advice"], 4321),
            "status_quo_years": 5,
            "from_last_year": True,
            "noise": False,
            "recruitment": "resampled",  # for four years, "mean" is the same as "mean-first"
        },
        "project": shared
        | outlook
        | {
            "intermediate_year": True,
            "catches": [1234],
            "f": [0.0123],
            "advice_rule": True,
            "assumptions": "refpoints",
            "years": 61,
            "replicates": 31,
            "noise": False,
        },
    }


def cannot_apply(name, command):
    """The options that the manual rules out for that stock, at the values tried here."""
    options = {"fleets", "split", "limits", "from_last_year", "landed_share", "landed_weight"}
    options -= {
        "cape-aspm": {"fleets"},  # it alone has a directed fleet
        "jack-mackerel": {"split"},  # several fleets that fish all year
        "southern-amish": {"limits"},  # its Bpa is a lower limit
        "southern-schaefer": {"from_last_year"},
    }.get(name, set())
    if name == "southern-schaefer":  # it has no ages and no recruits
        options |= {"recruitment", "autocorrelation", "curves", "breakpoint", "exclude_years"}
        options |= {"biology_years", "selectivity_years", "spr", "density_dependence"}
        options |= {"stock_type", "weighted_f", "recruits", "replace_last_recruitment"}
        options |= set(GivenRows.model_fields)
    if name == "cape-aspm":  # its fleets fish in one pulse
        options |= {"selectivity", "catch_weight", "weighted_f"}
    has_no_curve = name.startswith(("saithe", "western-sad", "southern-vpa"))
    if has_no_curve and command != "forecast":
        options.add("recruitment")  # tried as "fitted"
    has_mean = has_no_curve or name == "southern-amish"
    if command == "refpoints" or not has_mean:
        options.add("recruitment_years")
    if command == "project":
        options |= {"fmsy", "btrigger"}  # without the advice rule
    return options


def differ(first, second):
    """By more than rounding, and than the words in which a forecast restates its options."""
    try:
        for name in first.tables.keys() - {"assumptions"}:
            pd.testing.assert_frame_equal(
                first.tables[name], second.tables[name], rtol=1e-8, atol=0
            )
    except AssertionError:
        return True
    return False


@pytest.mark.parametrize("command", ["refpoints", "forecast", "project"])
@pytest.mark.slow
def test_each_option_changes_the_result_or_is_refused(
    any_stock, usual_points, command, tmp_path, request
):
    found = usual_points(any_stock, **QUICK)
    values = other_values(any_stock, points(found), tmp_path)[command]
    schema, stock = SCHEMAS[command], request.node.callspec.params["any_stock"]
    assert set(values) == {*schema.model_fields, "density_dependence"} - BESIDE.get(command, set())
    usual = QUICK if command == "refpoints" else {"refpoints": found}
    usual = usual | ({"f": [0.1], "replicates": 30, "years": 30} if command == "project" else {})
    run, ignored, refused = getattr(any_stock, command), [], set()
    base = run(**usual)
    for name, value in values.items():
        try:
            study = run(**usual | {name: value})
        except bh.InputError as refusal:
            assert name in str(refusal)
            refused.add(name)
            continue
        said = any(f"option {name} changes nothing" in finding for finding in study.findings)
        if command == "project" and name == "blim":  # a risk of 0 or 1 need not move
            assert f"below {tonnes(value)}" in study.findings[1]
        elif command == "forecast" and name == "seed":  # nor need a point fit's risks
            assert said == (any_stock._result is None)
        elif (stock, command, name) == ("cape-aspm", "forecast", "replace_last_recruitment"):
            # Its last recruits are the curve itself, so only their stated source need change.
            notes = study.tables["assumptions"].set_index("Variable").Notes
            assert notes["R age 0 (2018)"].startswith("From the fitted curve")
        elif differ(study, base) == said:
            ignored.append(name)
    assert not ignored
    assert refused == cannot_apply(stock, command) & set(values)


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


@pytest.mark.parametrize("command", SCHEMAS)
def test_every_option_is_a_keyword_that_jupyter_completes_and_a_flag(opened, run, command):
    import jedi

    stock, names = opened("saithe-stock"), set(SCHEMAS[command].model_fields)
    offered = jedi.Interpreter(f"stock.{command}(", [{"stock": stock}]).complete()
    assert {f"{name}=" for name in names} <= {each.name for each in offered}
    assert inspect.signature(getattr(stock, command)).parameters["seed"].default == 0

    flags = {"catches": "catch", "curves": "curve", "exclude_years": "exclude-year"}
    flags["steps"] = "step"
    shown = run(command, "--help")[1].replace(",", " ").split()
    assert {f"--{flags.get(name, name).replace('_', '-')}" for name in names} <= set(shown)


def test_flags_are_read_as_their_keywords(opened, run, third_party):
    flags = "--bpa 2e5 --curve segmented --breakpoint bpa --exclude-year 1990 --exclude-year 1991 "
    flags += "--biology-years 2000-2005 --no-autocorrelation --spr 0.3 --f-cv 0 --stock-type 5"
    quick = [f"--{name.replace('_', '-')}={value}" for name, value in QUICK.items()]
    arguments = "refpoints", third_party / "saithe-stock", *quick, "--out", "out"
    assert "stock_type does not apply" in run(*arguments, *flags.split())[1]
    assert run(*arguments, *flags.split()[:-2])[0] == 0
    study = opened("saithe-stock").refpoints(
        bpa=2e5,
        curves=["segmented"],
        breakpoint="bpa",
        exclude_years=[1990, 1991],
        biology_years=(2000, 2005),
        autocorrelation=False,
        spr=[0.3],
        f_cv=0,
        **QUICK,
    )
    np.testing.assert_allclose(pd.read_csv("out/refpoints.csv").value, study.table.value)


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


def test_a_sigma_far_above_the_past_spread_of_recruitment_gives_way_to_that(opened):
    """The working group's 1.6 is a weak penalty, and a poor guide to the future."""
    fit = opened("southern-amish")
    future = draw_future(fit._basis, np.zeros(2000, int), 20)
    past = np.log(estimate(fit, "recruitment")).std()
    spread = np.log(future.start.environment.recruits.multipliers[2:]).std()
    assert spread == pytest.approx(past, rel=0.03) and past < 0.8
    assert "log SD of the past" in str(fit.project(f=[0], replicates=5))
    assert "log SD of the past" not in str(opened("cape-aspm").project(f=[0], replicates=5))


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


def test_a_target_ssb_is_for_the_year_after_the_advice(opened):
    table = opened("southern-schaefer").forecast(from_last_year=True).table.set_index("option")
    np.testing.assert_allclose(
        table.biomass_after[["SSB at Blim", "SSB at Btrigger"]], [90_000, 150_000], rtol=1e-6
    )


@pytest.mark.parametrize(("highest_f", "f_steps"), [(5, 5), (0.18, 12)])
@pytest.mark.slow
def test_points_do_not_depend_on_the_grid(opened, highest_f, f_steps):
    stock, size = opened("mackerel-2021-stock"), {"replicates": 100, "years": 80}
    fine = points(stock.refpoints(**size, highest_f=0.4, f_steps=60))
    found = points(stock.refpoints(**size, highest_f=highest_f, f_steps=f_steps))
    risks = ["F05", "F50", "Fp05", "Flim", "Fpa"]
    np.testing.assert_allclose(found[risks], fine[risks], rtol=0.01)
    assert found["MSY"] == pytest.approx(fine["MSY"], rel=0.01)
    study = stock.project(f=[found["F05"]], assumptions="refpoints", blim=fine["Blim"], **size)
    assert study.table.long_term_risk[0] == pytest.approx(0.05, abs=0.002)


def test_the_green_of_a_kobe_plot_begins_at_blim(opened):
    stock = opened("mackerel-2021-stock")
    found = stock.refpoints(blim=6e6, **QUICK)
    ax = stock.project(refpoints=found, f=[0.3], replicates=5).plot("kobe").axes[0]
    ratio = 6e6 / points(found)["Deterministic BMSY"]
    green = ax.collections[-4].get_paths()[0].vertices
    assert 1 < ratio == pytest.approx(green[:, 0].min())
    assert ax.lines[0].get_xdata()[0] == pytest.approx(ratio)
    assert stock.forecast(refpoints=found).table.catch[0] == 0


def edited_stock(third_party, folder, slot, change):
    shutil.copytree(third_party / "saithe-stock", folder, copy_function=shutil.copyfile)
    folder.chmod(0o755)
    change(pd.read_csv(folder / f"{slot}.csv", index_col=0)).to_csv(folder / f"{slot}.csv")
    return bh.open_stock(folder)


@pytest.mark.parametrize(
    ("slot", "factor", "message"),
    [("m", 0, "m.csv.*zero in the plus group"), ("catch.wt", 1000, "catch.wt.csv.*both in kg")],
)
def test_impossible_biology_is_refused(third_party, tmp_path, slot, factor, message):
    with pytest.raises(bh.InputError, match=message):
        edited_stock(third_party, tmp_path / "stock", slot, lambda table: table * factor)


def test_an_assessed_stock_in_millions_gets_a_caution(third_party, opened, tmp_path):
    small = edited_stock(third_party, tmp_path / "stock", "stock.n", lambda table: table / 1000)
    assert "numbers in millions" in str(small.project(replicates=5))
    assert not opened("saithe-stock").cautions


def test_a_mean_far_above_the_latest_year_classes_is_questioned(third_party, opened, tmp_path):
    def failing(table):
        table = table.astype(float)
        table.iloc[-4:, 0] /= 20
        return table

    stock = edited_stock(third_party, tmp_path / "stock", "stock.n", failing)
    for each, is_warned in ((stock, True), (opened("saithe-stock"), False)):
        assert ("best of the last three" in str(each.project(replicates=5))) == is_warned


def test_weights_that_were_not_measured_come_from_other_years(third_party, tmp_path):
    def catch(name, last):
        def change(table):
            table.iloc[-1] = last(table.iloc[:-1])
            return table

        stock = edited_stock(third_party, tmp_path / name, "catch.wt", change)
        return stock.project(f=[0.3], noise=False, replicates=1).table.mean_catch[0]

    assert catch("zero", lambda _: 0) == pytest.approx(catch("mean", lambda past: past.mean()))


def test_a_catch_with_a_thousands_comma_is_refused(run):
    run("fit", "southern-schaefer", "--map", "--out", "fit")
    status, text = run("project", "fit", "--catch", "20,000")
    assert status == 2 and "Write 20000" in text


def test_a_stock_without_a_plus_group_loses_its_oldest_fish(tmp_path):
    """1,000 recruits of 1 kg mature at age 2, the last, after a year of M = 0.2."""
    rows = {"stock.n": [1000, 500], "mat": [0, 1], "harvest": 0.2, "m": 0.2, "stock.wt": 1}
    for slot, row in (rows | {"catch.wt": 1, "harvest.spwn": 0, "m.spwn": 0}).items():
        table = pd.DataFrame(np.broadcast_to(row, (10, 2)), range(2000, 2010), [1, 2])
        table.to_csv(tmp_path / f"{slot}.csv", index_label="year")

    def unfished_ssb(line):
        (tmp_path / "info.txt").write_text(f"{line}\nminfbar 1\nmaxfbar 2\n")
        study = bh.open_stock(tmp_path).project(f=[0.0], years=80, noise=False, blim=1)
        return medians(study, "ssb").iloc[-1, 0]

    survivors = 1000 * np.exp(-0.2)
    assert unfished_ssb("plusgroup NA") == pytest.approx(survivors)
    for line in ("plusgroup 2", ""):
        assert unfished_ssb(line) == pytest.approx(survivors / (1 - np.exp(-0.2)), rel=1e-5)
    with pytest.raises(bh.InputError, match="plusgroup is '1', but the tables end at age 2"):
        unfished_ssb("plusgroup 1")
