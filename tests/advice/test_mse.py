"""Strategy evaluation without refits, against arithmetic that is done here."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from helpers import medians, path

import bayeshom as bh
from bayeshom.advice.mse import statistics
from bayeshom.advice.mse.harvest_rule import HarvestRule, Seen
from bayeshom.advice.mse.plan import Survey
from bayeshom.advice.mse.schedules import schedules
from bayeshom.modelling.declaration import Series
from bayeshom.modelling.families.normal import LogNormal

ROOT = Path(__file__).parents[2]
POINTS = {"blim": 100_000, "btrigger": 200_000}
CALM = POINTS | {"years": 8, "replicates": 2, "future": {"noise": False}}


KNOWING = {"sees": "truth", "lag": 0}


def one_rule(stock, rule, **plan):
    knowing = {"lag": 0} if rule["kind"] == "index" else KNOWING
    return bh.mse(stock, CALM | plan | {"rules": {"only": knowing | rule}})


@pytest.fixture(scope="module")
def schaefer():
    """The fit, and its year in plain arithmetic."""
    fit = bh.load("southern-schaefer").map()
    stock = fit._result.stock()
    r, k = stock.intrinsic_growth[0], stock.carrying_capacity[0]

    def fish(biomass, f):
        """Prager's solution of the logistic under a constant F: closing biomass and catch."""
        grown = r / k * biomass * np.expm1(r - f) / (r - f)
        return biomass * np.exp(r - f) / (1 + grown), f * k / r * np.log1p(grown)

    return fit, stock.biomass[0, -1], fish


@pytest.mark.slow
def test_the_western_rebuilding_plan_is_reproduced(third_party, run):
    status, text = run("validate", "western-rebuilding")
    assert (status, text.splitlines()[-1]) == (0, "38 pass"), text
    assert "reconstructions" in text


@pytest.mark.slow
def test_without_error_or_limits_it_is_a_projection(any_stock):
    size = {"years": 6, "replicates": 20, "seed": 4}
    projected = any_stock.project(f=[0.05], **size)
    study = bh.mse(
        any_stock, POINTS | size | {"rules": {"f": {"kind": "f", "target": 0.05, **KNOWING}}}
    )
    for quantity in (any_stock._basis.size, "catch"):
        np.testing.assert_allclose(
            path(study, quantity), medians(projected, quantity).iloc[:, 0], 1e-7
        )


def test_the_ices_rule_with_a_lag_and_no_forecast(schaefer):
    fit, biomass, fish = schaefer
    trigger, first = 2 * biomass, 30_000.0
    rule = {"kind": "ices", "target": 0.2, "lag": 1, "forecast": False, "btrigger": trigger}
    study = one_rule(fit, rule, first_catches=[first])
    sizes, catches = path(study, "biomass"), path(study, "catch")
    advised = [fish(size, 0.2 * size / trigger)[1] for size in sizes[:-1]]
    np.testing.assert_allclose(catches, [first, *advised], 1e-6)
    np.testing.assert_allclose(sizes, [biomass, *fish(sizes, path(study, "fbar"))[0][:-1]], 1e-6)


def test_a_lag_costs_nothing_when_the_forecast_is_exact(one_cape_optimum):
    rule = {"kind": "ices", "target": 0.1, "btrigger": 1e6, "lag": [0, 1, 2]}
    study = one_rule(one_cape_optimum, rule, first_catches=[20_000, 25_000])
    for lag in (1, 2):
        np.testing.assert_allclose(
            path(study, "catch", f"only, lag {lag}"), path(study, "catch"), 1e-7
        )


@pytest.mark.parametrize(
    ("settings", "quotas"),
    [
        ({}, [20, 20, 60, 100, 100]),
        ({"min_catch": 30, "max_catch": 90}, [30, 30, 60, 90, 90]),
        ({"max_increase": 0.1, "max_decrease": 0.2}, [40, 40, 55, 55, 100]),
        ({"max_increase": 0.1, "max_decrease": 0.2, "limits_above": 150}, [20, 20, 60, 55, 100]),
        ({"min_catch": 30, "close_below": 100}, [0, 30, 60, 100, 100]),
    ],
)
def test_the_order_of_a_rules_limits(settings, quotas):
    """The last replicate was closed, and one more has no advice."""
    rule = HarvestRule(
        kind="breakpoints", target=0.1, lower=100, upper=200, lowest_share=0.2, **settings
    )
    seen = Seen(np.array([50, 100, 150, 300, 300, np.nan]), lambda f: 1000 * f)
    np.testing.assert_allclose(rule.quota(seen, np.array([50, 50, 50, 50, 0, 7.0])), [*quotas, 7])


def test_an_index_rule_follows_the_surveys_that_were_made(schaefer):
    fit, *_ = schaefer
    (index, *_), last = fit._result.stock().indices, fit._result.stock().years[-1]
    real = fit._result.definition.inputs.series_named(index.name).values[-2:]
    rule = {"kind": "index", "index": index.name, "target": 20_000, "mean_of": 2}
    surveys = {index.name: {"every": 3, "first_year": last + 2}}
    cases = {"base": {"catchability": {index.name: 1.5}}}
    study = one_rule(fit, rule, surveys=surveys, cases=cases)
    catch = path(study, "catch")
    seen = 1.5 * index.catchability[0] * catch / path(study, "fbar")
    means = [real.mean()] * 2 + [(real[1] + seen[1]) / 2] * 3 + [(seen[1] + seen[4]) / 2] * 3
    np.testing.assert_allclose(catch, 20_000 * np.array(means) / real.mean(), 1e-6)


@pytest.mark.parametrize(
    ("years", "given", "due"),
    [
        ([2001, 2004, 2007], None, [2010, 2013]),
        ([2005, 2006, 2008], None, [2009, 2010, 2011, 2012, 2013]),
        ([1995, 1996, 1997], None, []),
        ([1995, 1996, 1997], Survey(every=5), [2012]),
        ([2007, 2008], Survey(every=0), []),
        ([2007, 2008], Survey(every=2, first_year=2011), [2011, 2013]),
    ],
)
def test_each_survey_keeps_its_own_schedule(years, given, due):
    series = Series("egg_index", LogNormal(), np.array(years), np.ones(len(years)))
    found = schedules([series], 2008, {"egg": given} if given else {})["egg_index"]
    assert [year for year in range(2009, 2014) if year in found] == due


def test_errors_have_their_stated_size(schaefer):
    fit, biomass, _ = schaefer
    views = {"f": {"kind": "errors", "f_cv": 0.2, "f_phi": 0.6}}
    rules = {
        "f": {"kind": "f", "target": 0.05, "lag": 0},
        "c": {"kind": "catch", "target": 1e4, "implementation_cv": 0.1, "implementation_bias": 0.2},
    }
    rules["c"] |= KNOWING
    study = bh.mse(fit, CALM | {"replicates": 20_000, "years": 3, "views": views, "rules": rules})
    for rule, quantity, median, sd in (("f", "fbar", 0.05, 0.25), ("c", "catch", 12_000, 0.1)):
        np.testing.assert_allclose(path(study, quantity, rule), median, 0.015)
        upper = path(study, quantity, rule, column="p95")
        np.testing.assert_allclose(upper, median * np.exp(1.645 * sd), 0.025)


def test_likely_slips_are_named(opened):
    plan = {"years": 12, "replicates": 500, "blim": 100, "btrigger": 150, "first_catches": [8e6]}
    plan |= {"views": {"v": {"kind": "errors", "ssb_cv": 0.6}}}
    study = bh.mse(opened("saithe-stock"), plan | {"rules": {"f": {"kind": "f", "target": 0.2}}})
    for words in ("cannot supply the first catch of 2014", "Blim is under 1%", "0.212 in F"):
        assert words in str(study)
    assert "short 2015-2019, medium 2020-2025." in str(study)
    assert abs(study.tables["rules"].median_error[0]) < 0.06  # the mean error is 20%


def test_an_index_that_has_ended_is_refused(one_cape_optimum):
    with pytest.raises(bh.InputError, match="give autumn = 1 under"):
        one_rule(one_cape_optimum, {"kind": "index", "index": "autumn", "target": 1e4})


def test_the_statistics_of_known_paths():
    ssb = np.array([[1, 1, 9, 9], [1, 9, 1, 9], [1, 9, 9, 9], [9, 9, 9, 9], [9, 9, 9, 9.0]])
    risks = statistics.risks(ssb, 5)
    assert [risks[f"risk_{n}"] for n in "123"] == [0.25, 0.75, 0.5]
    assert risks["risk_3_se"] == pytest.approx(np.sqrt(0.25 / 3))
    assert risks["risk_1_se"] == pytest.approx(np.std([0.6, 0.2, 0.2, 0], ddof=1) / 2)
    assert statistics.rebuilding_year(ssb, 5, np.arange(2001, 2006)) == 2005
    assert np.isnan(statistics.rebuilding_year(ssb[:4], 5, np.arange(2001, 2005)))
    changes = statistics.catch_changes(np.array([[9.0], [10], [15], [0], [5]]), 1)
    assert statistics.typical(changes) == 0.75


def test_closure_and_the_kobe_quadrants(schaefer):
    fit, biomass, _ = schaefer
    fmsy, bmsy = (fit.summary(name).estimate[0] for name in ("f_msy", "b_msy"))
    rules = {"hard": {"kind": "f", "target": 1.5 * fmsy, "close_below": 0.9 * min(biomass, bmsy)}}
    rules["hard"] |= KNOWING
    study = bh.mse(fit, CALM | {"years": 20, "periods": {"all": [2001, 2015]}, "rules": rules})
    years = path(study, "fbar", column="year")
    size, f = (path(study, name)[(years >= 2001) & (years <= 2015)] for name in ("biomass", "fbar"))
    kobe = study.tables["kobe_probabilities"].iloc[0]
    assert 0 < study.table.closure[0] == (f == 0).mean()
    assert kobe.red == ((size < bmsy) & (f > fmsy)).mean()
    assert kobe.yellow == ((size < bmsy) & (f < fmsy)).mean()


def test_cases_change_what_they_name(opened):
    stock = opened("saithe-stock")
    last = int(stock._basis.stock.years[-1])
    cases = {
        "thin": {"growth": {"factor": 0.9, "trend": -0.1, "last_year": last + 2}},
        "late": {"recruitment": {"factor": 0.5, "first_year": last + 4}},
        "deadly": {"natural_mortality": 2},
    }
    study = one_rule(stock, {"kind": "f", "target": 0.0}, cases=cases)
    ratios = {name: path(study, "ssb", case=name) / path(study, "ssb") for name in cases}
    np.testing.assert_allclose(ratios["thin"][:3], [0.81, 0.729, 0.729])
    np.testing.assert_allclose(ratios["late"][:3], 1)
    assert ratios["late"][-1] < 0.9
    np.testing.assert_allclose(ratios["deadly"][:2], [1, np.exp(-0.2)])  # M is 0.2 at every age


def test_a_stock_below_blim_is_never_green(schaefer):
    fit, *_ = schaefer
    bmsy, unfished = fit.summary("b_msy").estimate[0], {"kind": "f", "target": 0.0}
    for blim, colour in ((0.5 * bmsy, "green"), (3 * bmsy, "yellow")):
        study = one_rule(fit, unfished, blim=blim, btrigger=4 * bmsy, years=20)
        assert study.tables["kobe_probabilities"][colour].iloc[-1] == 1


def test_by_default_a_rule_has_the_usual_error_and_lag(opened):
    saithe, plan = opened("saithe-stock"), POINTS | {"replicates": 200}
    rule, usual = {"kind": "f", "target": 0.4}, {"kind": "errors", "f_cv": 0.212, "f_phi": 0.423}
    bare = bh.mse(saithe, plan | {"rules": {"r": rule}})
    stated = bh.mse(saithe, plan | {"views": {"v": usual}, "rules": {"r": rule | {"lag": 1}}})
    knowing = bh.mse(saithe, plan | {"rules": {"r": rule | KNOWING}})
    assert bare.table.equals(stated.table)
    assert bare.table.catch_variability.iloc[-1] > 1.3 * knowing.table.catch_variability.iloc[-1]
    assert "knows the stock without error" in str(knowing)


@pytest.mark.slow
def test_tuning_finds_the_highest_safe_target(schaefer_posterior):
    plan = POINTS | {"years": 15, "replicates": 300}
    study = bh.mse(
        schaefer_posterior, plan | {"rules": {"t": {"kind": "catch", "tune": {"steps": 20}}}}
    )
    target = study.tables["rules"].target[0]
    grid = {"kind": "catch", "target": [target, target + 100]}
    risks = bh.mse(schaefer_posterior, plan | {"rules": {"g": grid}}).table.query(
        "period == 'long'"
    )
    assert risks.risk_3.iloc[0] == study.table.risk_3.iloc[-1] <= 0.05 < risks.risk_3.iloc[1]
    hopeless = plan | {"blim": 1e7, "btrigger": 2e7, "rules": {"t": {"kind": "f", "tune": {}}}}
    assert "could not be tuned" in str(bh.mse(schaefer_posterior, hopeless))


def test_an_ensemble_shares_the_replicates_by_weight(schaefer):
    fit, biomass, _ = schaefer
    other = bh.load("southern-schaefer", "fox").map()
    sizes = biomass, other._result.stock().biomass[0, -1]
    plan = {"years": 1, "replicates": 8, "blim": np.mean(sizes), "btrigger": 1e6}
    plan |= {
        "future": {"weights": [1, 3], "estimation_error": False},
        "rules": {"f": {"kind": "f", "target": 0.1, **KNOWING}},
    }
    assert bh.mse([fit, other], plan).table.risk_3[0] == (0.25 if sizes[0] < sizes[1] else 0.75)


@pytest.mark.slow
def test_the_plans_of_format_1_and_of_the_manual_run(one_cape_optimum, run, tmp_path):
    one_cape_optimum.save(tmp_path / "fit")
    status, text = run("mse", "fit", "--plan", ROOT / "tests/formats/1/plan.toml")
    assert status == 0, text
    saved = json.loads((tmp_path / "fit/mse.json").read_text())["tables"]
    assert saved["rules"]["rule"] == ["ices, truth", "ices, shortcut", "plan", "cpue"] * 2
    assert {"mse_trade_offs.png", "mse_trajectories.png"} <= {
        p.name for p in tmp_path.glob("fit/*")
    }
    assert run("report", "fit", "--force")[0] == 0
    assert "A plan with every setting" in (tmp_path / "fit/report.html").read_text()
    example = re.search(r"```toml\n(.*?)```", (ROOT / "docs/mse.md").read_text(), re.S)[1]
    (tmp_path / "plan.toml").write_text(example)
    assert run("mse", "fit", "--plan", "plan.toml", "--out", "manual")[0] == 0


F = {"kind": "f", "target": 0.1}


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ({"rules": {}}, "has no rule"),
        ({"format": 2}, "Upgrade bayeshom"),
        ({"yeras": 2}, "Did you mean 'years'"),
        ({"first_catches": [1] * 8}, "leaves none"),
        ({"replicates": 10**7}, "outside the limit"),
        ({"periods": {"p": [1900, 1910]}}, "must lie in the simulated years"),
        ({"surveys": {"eggs": 3}}, "unknown survey 'eggs'"),
        ({"cases": {"c": {"recruitment": 0.5}}}, "no ages or recruits"),
        ({"cases": {"c": {"growth": {"first_year": 1900}}}}, "first_year must lie"),
        ({"cases": {"c": {"catchability": {"x": 2}}}}, "unknown index 'x'"),
        ({"views": {"v": {"kind": "errors", "model": "m"}}}, "views.v.model does not apply"),
        ({"future": {"curves": ["ricker"]}}, "curves does not apply"),
        ({"rules": {"r": F | {"sees": "v"}}}, "unknown view 'v'"),
        ({"rules": {"r": F | {"lower": 5}}}, "lower does not apply"),
        ({"rules": {"r": F | {"target": 20_000}}}, "its target is an F"),
        ({"rules": {"r": F | {"target": []}}}, "outside the limit"),
        ({"rules": {"r": F | {"target": [0.1] * 40, "lag": [0] * 40}}}, "outside the limit"),
        ({"rules": {"r": F | {"max_increase": 20}}}, "0.2 for 20%"),
        ({"rules": {"r": F | {"tune": {}}}}, "Remove one of the two"),
        ({"rules": {"r": {"kind": "catch"}}}, "needs a catch"),
        ({"rules": {"r": {"kind": "index", "index": "x", "target": 1}}}, "unknown index 'x'"),
        ({"rules": {"r": F | {"kind": "breakpoints", "upper": 5}}}, "must be below upper"),
        ({"replicates": 10**5, "years": 30, "views": {"v": {"kind": "assessment"}}}, "refits in"),
        ({"views": {"v": {"kind": "assessment", "model": "cape-aspm"}}}, "same last_year"),
    ],
)
@pytest.mark.slow
def test_a_bad_plan_is_refused(schaefer, plan, message):
    with pytest.raises(bh.InputError, match=message):
        bh.mse(schaefer[0], CALM | {"rules": {"r": F}} | plan)
