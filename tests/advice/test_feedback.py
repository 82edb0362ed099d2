"""Strategy evaluation with the assessment in the loop."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from helpers import path
from numpy.random import default_rng

import bayeshom as bh
from bayeshom.advice.mse import feedback, runs
from bayeshom.advice.mse.assessors import assessor_for, for_draws
from bayeshom.advice.mse.harvest_rule import HarvestRule
from bayeshom.advice.mse.loop import manage
from bayeshom.advice.mse.plan import read_plan
from bayeshom.advice.simulation.future import draw_future
from bayeshom.inference.density.density import Density
from bayeshom.inference.point.warm_refit import Estimate
from bayeshom.modelling import likelihood

POINTS = {"blim": 100_000, "btrigger": 200_000}
# Cape is the true model of a future without noise only if its new recruits are on its curve.
ON_THE_CURVE = {"recruitment": {"years": [1986, 2018], "bias_correction": False}}
ICES = {"kind": "ices", "target": 0.15, "btrigger": 2e6, "lag": 0}


def plan_with(view, rule=ICES, **plan):
    views = {"refit": {"kind": "assessment", **view}}
    return POINTS | {"years": 4, "replicates": 2, "views": views, "rules": {"r": rule}} | plan


def with_known_sds(name):
    """Exact data would shrink an SD that is estimated, and so reweigh the real data."""
    model = bh.load(name, settings=ON_THE_CURVE if name == "cape-aspm" else None)
    fit = model.map()
    sds = [n for n in fit._result.definition.free if fit._result.definition.parameters[n].is_sd]
    return model.with_priors(**{n: float(fit.summary(n).estimate[0]) for n in sds}).map()


@pytest.mark.parametrize(
    ("name", "lag"), [("southern-schaefer", 0), ("southern-schaefer", 2), ("cape-aspm", 1)]
)
@pytest.mark.slow
def test_exact_data_and_the_true_model_give_the_rule_applied_to_the_truth(name, lag):
    rule = ICES | {"sees": ["truth", "refit"], "lag": lag, "max_decrease": 0.3}
    plan = plan_with({"exact_data": True}, rule, years=lag + 4, future={"noise": False})
    study = bh.mse(with_known_sds(name), plan)
    assert list(study.tables["rules"].refits) == [0, 6]
    assert not study.tables["rules"].failed_refits.any()
    np.testing.assert_allclose(
        path(study, "catch", "r, refit"), path(study, "catch", "r, truth"), 1e-5
    )


def test_the_assessment_learns_of_a_change_only_through_its_data():
    fit = with_known_sds("southern-schaefer")
    creep = {index.name: 2.0 for index in fit._result.stock().indices}
    plan = plan_with({"exact_data": True}, cases={"creep": {"catchability": creep}})
    errors = bh.mse(fit, plan | {"future": {"noise": False}}).tables["rules"].median_error
    assert abs(errors[0]) < 1e-5 < 0.05 < errors[1]


def later_model(fit, years, replicates=1, **view):
    """The fit's own model after some years of data from itself, and the true paths."""
    basis, plan = fit._basis, read_plan(plan_with(view, years=years + 1), "plan")
    assessor = assessor_for(fit._result, basis, plan.views["refit"], plan, "plan")
    draws = np.zeros(replicates, int)
    future = draw_future(replace(basis, noise=False), draws, years + 1)
    rule = HarvestRule(kind="f", lag=0, target=future.start.last_f[0])
    watcher = feedback.Feedback(for_draws(assessor, draws), rule, future.basis, years + 1, (1,))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(watcher, "_refit", lambda *_: True)
        paths = manage(future.start, rule, watcher, [1.0], np.ones((years + 1, replicates)))
    return [watcher.records.model_after(years, n) for n in range(replicates)], paths


@pytest.mark.parametrize(
    "name",
    ["jack-mackerel", "mackerel-sam-simulated", "southern-amish", "southern-vpa", "western-sad"],
)
@pytest.mark.slow
def test_every_model_recovers_the_stock_from_its_exact_data(opened, name):
    """Two years' data are set beside what the refitted model expects of them."""
    loose = {"f_shrinkage_sd.fixed": 5}  # shrinkage would pull a VPA away from the truth
    fit = bh.load(name, settings=loose).map() if name == "southern-vpa" else opened(name)
    (model,), paths = later_model(fit, 2, exact_data=True)
    found = feedback.refit_from(model, Estimate.of(fit._result))
    last = fit._basis.stock.years[-1]
    row = last + 2 - model.inputs.coords["year"][0]
    assert found.values["ssb"][0, row] == pytest.approx(paths["ssb"][1, 0], rel=0.15)
    assert found.values["catch"][0, row] == pytest.approx(paths["catch"][1, 0], rel=0.05)
    new = [series for series in model.inputs.series if series.years.max() > last + 1]
    assert len(new) >= (1 if name == "southern-vpa" else 2)  # the VPA fits no catch series
    for series in new:
        expected, spread = (
            found.values[f"{series.name}_{what}"][0] for what in ("expected", "spread")
        )
        residuals = likelihood.residuals(series, series.values, expected, spread)
        assert np.sqrt(np.mean(residuals[series.years > last + 1] ** 2)) < 0.7, series.name


def test_simulated_data_have_the_fitted_errors_and_the_real_schedule(opened):
    fit = opened("western-sad")
    models, _ = later_model(fit, 6, replicates=200)
    eggs = pd.concat([model.tables["eggs"].frame.iloc[:, 0] for model in models], axis=1)
    real = fit._result.definition.inputs.series_named("egg").years
    assert list(eggs.index) == [*real, real[-1] + 3, real[-1] + 6]
    assert np.log(eggs.iloc[-1]).std() == pytest.approx(
        fit.summary("sigma_egg").estimate[0], rel=0.25
    )
    assert Density(models[0]).graph is Density(models[1]).graph


def test_a_production_model_can_assess_a_stock_with_ages(opened):
    """Its index is scaled to the true past, so new values carry on at the real ones' level."""
    true = opened("southern-amish")
    years, biomass = true._basis.stock.years, true.summary("biomass").estimate.to_numpy()
    catch = pd.DataFrame({"year": years, "catch": true.summary("catch").estimate.to_numpy()})
    index = pd.DataFrame({"year": years, "aviles": 1e-3 * biomass[: len(years)]})
    model = bh.load("southern-schaefer", "aviles", data={"catch": catch, "indices": index})
    fit, plan = model.map()._result, read_plan(plan_with({"exact_data": True}), "plan")
    assessor = assessor_for(fit, true._basis, plan.views["refit"], plan, "plan")
    future = draw_future(true._basis, np.zeros(1, int), 4)
    watcher = feedback.Feedback(assessor, HarvestRule(kind="f"), future.basis, 4, (1,))
    year = future.start.fished(0.1)
    seen = {source.series: values[0, 0] for source, values in watcher._observer.observe(year, 0)}
    assert seen == pytest.approx({None: year.catch[0], "cpue": 1e-3 * year.truth().biomass[0]})


@pytest.mark.parametrize("on_failure", ["keep-catch", "earlier-fit"])
def test_a_failed_refit_is_counted_and_follows_its_rule(monkeypatch, on_failure):
    fit = bh.load("southern-schaefer").map()
    monkeypatch.setattr(feedback, "refit_from", lambda *_: None)
    rule = ICES | {"sees": ["truth", "refit"]}
    study = bh.mse(fit, plan_with({"on_failure": on_failure}, rule, future={"noise": False}))
    true = path(study, "catch", "r, truth")
    expected = true if on_failure == "earlier-fit" else true[0]
    np.testing.assert_allclose(path(study, "catch", "r, refit"), expected, 1e-5)
    assert "6 of 6 refits of 'refit' did not converge" in str(study)
    assert not study.converged


@pytest.mark.slow
def test_workers_and_an_interruption_change_nothing(schaefer_posterior, tmp_path, monkeypatch):
    # BAYESHOM_TEST_SEED shifts the draws of this process, and cannot reach the workers.
    monkeypatch.setattr(np.random, "default_rng", default_rng)
    plan = plan_with({}, replicates=12, years=3)
    whole = bh.mse(schaefer_posterior, plan, workers=2, resume=tmp_path)
    saved = sorted(tmp_path.glob("*.json"))
    assert len(saved) == 3
    saved[0].unlink()
    calls, usual = [], runs._with_feedback
    monkeypatch.setattr(runs, "_with_feedback", lambda *a: calls.append(1) or usual(*a))
    again = bh.mse(schaefer_posterior, plan, resume=tmp_path)
    assert len(calls) == 1
    pd.testing.assert_frame_equal(again.tables["trajectories"], whole.tables["trajectories"])
    bh.mse(schaefer_posterior, plan | {"cases": {"base": {"growth": 0.9}}}, resume=tmp_path)
    assert len(calls) == 4


@pytest.mark.slow
def test_a_users_addition_is_in_every_refit():
    model = bh.load("southern-schaefer")
    fit, years = model.map(), []

    def pessimist(model):
        years.append(model.coords["year"][-1])
        pm.Potential("small", -0.5 * ((model["biomass"][-1] - 1e5) / 1e3) ** 2)

    study = bh.mse(fit, plan_with({}, years=2), assessments={"refit": model.extend(pessimist)})
    assert max(years) == min(years) + 1
    assert study.tables["rules"].median_error[0] < -0.1


def test_sad_is_exact_while_its_separable_period_keeps_its_start():
    """A window that moves puts separable years under the VPA's rules, which the truth ignores."""
    fit = with_known_sds("western-sad")
    (model,), paths = later_model(fit, 7, exact_data=True)
    longer = {**model.configuration, "separable_years": model.settings.separable_years + 7}
    found = feedback.refit_from(replace(model, configuration=longer), Estimate.of(fit._result))
    np.testing.assert_allclose(found.values["ssb"][0, -7:], paths["ssb"][:7, 0], 1e-3)


def test_a_refit_that_runs_off_to_a_vast_stock_has_failed(opened):
    """Under flat priors the VPA's likelihood levels off as F nears zero."""
    plan = plan_with({}, {"kind": "f", "target": 0.11, "lag": 0}, years=8, future={"noise": False})
    study = bh.mse(opened("southern-vpa"), plan | {"blim": 103_000})
    assert study.tables["rules"].median_error[0] < 10
    assert not study.converged
