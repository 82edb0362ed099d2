"""The kind spict on a simulated stock: its tables, equations, coordinates and future."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import SEED, estimate
from scipy import stats

import bayeshom as bh
from bayeshom.advice.forecast.opening import opening_of
from bayeshom.advice.forecast.short_term import with_assumptions
from bayeshom.advice.forecast.walking_f import log_catch_error
from bayeshom.advice.simulation.future import draw_future
from bayeshom.importers.tables import from_tables
from bayeshom.importers.update import update
from bayeshom.inference.density.density import Density
from bayeshom.inference.sampling.prior_states import with_new_states
from bayeshom.population.production_steps import step_at, stochastic_points
from bayeshom.studies.checklist import residual_tests

YEARS = np.arange(2000, 2016)


def simulated():
    """Catches and an index at mid-year, of a Schaefer stock that is fished down and recovers."""
    rng = np.random.default_rng(1)
    biomass = 9000.0
    rows = []
    for f in np.interp(YEARS, [2000, 2008, 2015], [0.03, 0.45, 0.12]):
        rows.append((f * biomass, biomass / 100))
        biomass *= np.exp(0.5 * (1 - biomass / 10_000) - f + rng.normal(0, 0.05))
    catch, index = (np.array(rows) * rng.lognormal(0, 0.07, (len(YEARS), 2))).round(1).T
    return pd.DataFrame({"year": YEARS, "catch": catch}), pd.DataFrame(
        {"time": YEARS + 0.5, "survey": index}
    )


def made(folder, catch, index):
    folder.mkdir(exist_ok=True)
    catch.to_csv(folder.with_suffix(".catch.csv"), index=False)
    index.to_csv(folder.with_suffix(".index.csv"), index=False)
    files = (folder.with_suffix(f".{name}.csv") for name in ("catch", "index"))
    return from_tables(*files, folder, "Simulated stock", kind="spict")


def quarterly(folder, **settings):
    return bh.load(folder, priors="default", settings={"steps_per_year": 4} | settings)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    made(path := tmp_path_factory.mktemp("simulated") / "stock", *simulated())
    return path


@pytest.fixture(scope="module")
def fit(folder):
    return quarterly(folder).map(starts=1)


def test_a_date_takes_the_nearest_step_and_the_earlier_in_a_tie():
    assert step_at([0, 0.124, 0.125, 0.126, 0.5, 0.9], 4).tolist() == [0, 0, 0, 1, 2, 4]


def test_the_density_against_the_equations(tmp_path):
    """With an index before the catch, an unknown catch, errors, and a curve of another shape."""
    catch, index = simulated()
    index["survey_cv"] = np.linspace(0.1, 0.3, len(index))
    made(tmp_path / "stock", catch.drop([0, 5]), index)
    density = Density(quarterly(tmp_path / "stock", shape=1.4)._default)
    point = density.start + np.random.default_rng(0).normal(0, 0.02, density.start.size)
    v = {name: own[0] for name, own in density.values(point).items()}
    terms = {name: own.sum() for name, own in density.terms(point, "log_density").items()}

    # The stock begins at the first index, two quarters into 2000.
    b = np.r_[[np.log(v["initial_depletion"])] * 3, v["log_depletion"].ravel()[2:]]
    f = np.r_[[np.log(v["initial_f"])] * 3, v["log_f"].ravel()[2:]]
    sd = v["sigma_process"]
    rate = v["intrinsic_growth"] * (1 - np.exp(0.4 * b)) / 0.4 - np.exp(f) - sd**2 / 2
    steps = stats.norm.logpdf(v["log_depletion"].ravel(), (b + rate / 4)[:-1], sd / 2)
    assert terms["log_depletion_process"] == pytest.approx(steps.sum())
    steps = stats.norm.logpdf(v["log_f"].ravel(), f[:-1], v["sigma_f"] / 2)
    assert terms["log_f_process"] == pytest.approx(steps.sum())
    biomass = v["carrying_capacity"] * np.exp(b)
    caught = (biomass * np.exp(f))[:-1].reshape(-1, 4).sum(axis=1) / 4
    of_catch = stats.lognorm.logpdf(catch.catch, v["sigma_catch"], scale=caught)
    assert terms["total_catch_observed"] == pytest.approx(np.delete(of_catch, [0, 5]).sum())
    sds = np.sqrt(np.log1p(index.survey_cv**2))
    sds = v["sigma_survey"] * sds / sds.mean()
    of_index = stats.lognorm.logpdf(index.survey, sds, scale=v["q_survey"] * biomass[2::4])
    assert terms["survey_observed"] == pytest.approx(of_index.sum(), rel=1e-5)


@pytest.mark.parametrize(
    "shape", [2, 1, 0.6, {"distribution": "LogNormal", "median": 2, "sigma": 1}]
)
@pytest.mark.parametrize("capacity", [30_000, 3_000])
def test_the_sampling_coordinates_have_the_right_jacobian(folder, shape, capacity):
    definition = quarterly(folder, steps_per_year=1, shape=shape)._default
    density = Density(definition, for_sampling=True)
    plain = Density(replace(definition, plain_coordinates=True))
    assert "carrying_capacity" in density.graph.coordinates
    point = density.unconstrain({"carrying_capacity": capacity})

    def to_plain(point):
        return plain.unconstrain({name: own[0] for name, own in density.values(point).items()})

    np.testing.assert_allclose(
        to_plain(point), plain.unconstrain({"carrying_capacity": capacity}), atol=1e-5
    )
    moved = np.flatnonzero(~density.is_among(["log_depletion", "log_f"]))
    steps = 1e-4 * np.eye(len(point))[moved]
    slopes = np.array([to_plain(point + h) - to_plain(point - h) for h in steps])[:, moved] / 2e-4
    ours = density.log_posterior().gradients(point[None])[0]
    theirs = plain.log_posterior().gradients(to_plain(point)[None])[0]
    assert ours - theirs == pytest.approx(np.linalg.slogdet(slopes)[1], abs=1e-3)


def test_stochastic_points_against_the_formula_and_where_it_fails():
    (f, depletion, catch), holds = stochastic_points(np.array([0.4, 0.04]), 2.0, 0.3)
    assert holds.tolist() == [True, False]
    np.testing.assert_allclose(f, [0.2 - 0.8 * 0.09 / 1.8**2, 0.02])
    np.testing.assert_allclose(depletion, [0.5 * (1 - 0.09 / (0.2 * 1.8**2)), 0.5])
    np.testing.assert_allclose(catch, [0.1 * (1 - 0.09 / 0.36), 0.01])


def test_a_fit_says_where_the_deterministic_points_stand_in(folder, fit):
    noisy = quarterly(folder, intrinsic_growth=0.04, sigma_process=0.3).map(starts=1)
    assert estimate(noisy, "f_msy") == pytest.approx(0.02)
    assert "deterministic ones stand in" in repr(noisy) and "stand in" not in repr(fit)
    plain = quarterly(folder, reference_points="deterministic").map(starts=1)
    assert estimate(plain, "f_msy") == pytest.approx(estimate(fit, "intrinsic_growth") / 2)


def test_a_point_fit_has_16_steps_and_a_posterior_4_unless_both_are_told(folder):
    model = bh.load(folder)
    assert [own.settings.steps_per_year for own in (model._published, model._default)] == [16, 4]
    model = bh.load(folder, settings={"steps_per_year": 8})
    assert [own.settings.steps_per_year for own in (model._published, model._default)] == [8, 8]


def test_spicts_own_priors_are_refused_a_posterior(folder):
    with pytest.raises(bh.InputError, match="nothing bounds the stock's size"):
        bh.load(folder, priors="published").sample()


@pytest.mark.parametrize(
    ("time", "advice_year"), [(2016.0, 2016), (2016.25, 2017), (2017.75, 2018)]
)
def test_an_index_after_the_last_catch_sets_the_year_of_the_advice(time, advice_year, tmp_path):
    catch, index = simulated()
    index.loc[len(index)] = time, 60.0
    notes = made(tmp_path / "stock", catch, index)
    assert any(f"The advice will be for {advice_year}," in line for line in notes)
    fit = quarterly(tmp_path / "stock").map(starts=1)
    seen = fit._result.draws["survey_expected"][0, -1] / estimate(fit, "q_survey")
    assert estimate(fit, "final_b_over_bmsy") == pytest.approx(seen / estimate(fit, "b_msy"))
    basis, options = with_assumptions(fit._basis, {})
    assert opening_of(basis, options).advice_year == advice_year
    peel = fit._result.definition.cut_at(int(time) - 2).inputs
    assert [series.years[-1] for series in peel.series] == [min(int(time) - 2, 2015), 2013]


def test_the_simulator_repeats_the_fits_last_year(fit):
    draws = {name: own[0] for name, own in fit._result.draws.items()}
    depletion, f = (np.exp(draws[name].ravel()[-5:]) for name in ("log_depletion", "log_f"))
    sd = draws["sigma_process"]
    rate = draws["intrinsic_growth"] * (1 - depletion[:-1]) - f[:-1] - sd**2 / 2
    shocks = (np.diff(np.log(depletion)) - rate / 4) / (sd / 2)
    start = draw_future(replace(fit._basis, noise=False), np.zeros(1, int), years=1).start
    start = replace(start, biomass=draws["biomass"][-1:], process=shocks[None, :, None])
    walk = np.append(np.diff(np.log(f)) / (draws["sigma_f"] / 2), 0)
    year = start.walking(walk[None, :, None]).fished(draws["fbar"][-1])
    assert year.catch == pytest.approx(draws["catch"][-1])
    assert year.following().biomass == pytest.approx(draws["closing_biomass"])
    seen = draws["q_survey"] * year.seen(fit._basis.stock.indices[0])
    assert seen == pytest.approx(draws["survey_expected"][-1])
    assert start.taking(500.0).catch == pytest.approx(500)


def test_new_histories_follow_the_process_to_the_last_step(fit):
    generators = [np.random.default_rng(number) for number in range(200)]
    draws = with_new_states(fit._result, [0] * 200, generators).draws
    last = np.log(draws["closing_f"] / draws["initial_f"])
    assert last.std() == pytest.approx(4 * estimate(fit, "sigma_f"), rel=0.25)


@pytest.mark.slow
def test_a_posteriors_advice_multiplies_each_draws_own_f(folder):
    posterior = bh.load(folder).sample(seed=SEED, draws=500, target_accept=0.9, progress=False)
    draws = posterior._result.draws
    rng = np.random.default_rng(0)
    shocks = rng.standard_normal((2, 4, 50, len(draws["msy"])))
    walk = np.exp(
        np.cumsum(shocks[0] * draws["sigma_f"] / 2, axis=0) - shocks[0] * draws["sigma_f"] / 2
    )
    f = draws["closing_f"] * walk
    f = f / np.median(f.mean(axis=0) / draws["f_msy"])
    biomass, catch = draws["closing_biomass"], 0.0
    for own, shock in zip(f, shocks[1], strict=True):
        catch = catch + own * biomass / 4
        sd = draws["sigma_process"]
        rate = draws["intrinsic_growth"] * (1 - biomass / draws["carrying_capacity"]) - own
        biomass = biomass * np.exp((rate - sd**2 / 2) / 4 + sd / 2 * shock)
    assert np.median(draws["closing_biomass"] / draws["b_msy"]) > 0.5
    points = posterior.refpoints(years=60, replicates=50)
    advice = posterior.forecast(refpoints=points).table.catch[0]
    assert advice == pytest.approx(np.quantile(catch, 0.35), rel=0.04)


@pytest.mark.slow
def test_the_closed_loop_refits_it(fit):
    plan = {
        "years": 3,
        "replicates": 2,
        "blim": 1500,
        "btrigger": 2500,
        "views": {
            "full": {"kind": "assessment", "exact_data": True},
            "true": {"kind": "errors", "f_cv": 0},
        },
        "rules": {"ices": {"kind": "ices", "target": 0.2}},
    }
    study = bh.mse([fit], plan, workers=1)
    assert study.converged
    catches = study.table.query("period == period.iloc[0]").catch.to_numpy()
    assert catches[0] == pytest.approx(catches[1], rel=0.3)


def test_the_tests_of_residuals():
    residuals = np.sin(np.arange(20) / 2) + 0.3
    centred = residuals - residuals.mean()
    correlations = np.correlate(centred, centred, "full")[20:24] / (centred**2).sum()
    found = residual_tests(residuals)
    assert found["no autocorrelation"] == pytest.approx(
        stats.chi2.sf(20 * (correlations**2).sum(), 3)
    )
    t = residuals.mean() / residuals.std(ddof=1) * np.sqrt(20)
    assert found["a mean of zero"] == pytest.approx(2 * stats.t.sf(t, 19))


@pytest.mark.slow
def test_a_stated_intermediate_catch_is_worth_about_a_reported_one(fit, tmp_path):
    catch, index = simulated()
    catch.loc[len(catch)] = 2016, estimate(fit, "catch")[-1].round()
    made(tmp_path / "stock", catch, index)
    later = quarterly(tmp_path / "stock").map(starts=1)
    stated = {"intermediate_catch": float(catch.catch.iloc[-1])}
    ours, theirs = (
        log_catch_error(opening_of(*with_assumptions(each._basis, given)).basis, 0.2)
        for each, given in ((fit, stated), (later, {}))
    )
    assert ours == pytest.approx(theirs, rel=0.15)


def test_a_forecast_says_when_the_last_catch_is_an_estimate(tmp_path):
    catch, index = simulated()
    made(tmp_path / "stock", catch[:-1], index)
    fit = quarterly(tmp_path / "stock").map(starts=1)
    findings = fit.forecast(fmsy=0.2, fpa=0.3, flim=0.4).findings
    assert "The catch of 2015 is not known, and the assessment estimates it at" in findings[1]


def test_factors_of_sds_are_kept_and_only_some_series_need_errors(tmp_path):
    catch, index = simulated()
    survey = index.rename(columns={"survey": "value"}).assign(series="survey", cv=0.2)
    both = pd.concat([survey, survey.assign(series="cpue", cv=np.nan)])
    made(tmp_path / "stock", catch.assign(catch_sd_factor=[3.0] * 6 + [1.0] * 10), both)
    arrays = bh.load(tmp_path / "stock")._default.inputs.arrays
    assert {name: values[0] for name, values in arrays.items()} == {
        "survey_sd_factor": 1,
        "total_catch_sd_factor": 3,
    }


def test_long_wide_and_dated_tables_read_alike(tmp_path):
    catch, index = simulated()
    forms = {
        "wide": index,
        "long": index.rename(columns={"survey": "value"}).assign(series="survey"),
        "dated": pd.DataFrame({"year": YEARS, "survey": index.survey, "survey_date": 0.5}),
    }
    for name, table in forms.items():
        made(tmp_path / name, catch, table)
    assert len({(tmp_path / name / "indices.csv").read_text() for name in forms}) == 1


def test_whole_years_are_1_january_and_init_says_so(run, tmp_path):
    catch, index = simulated()
    catch.assign(cpue=index.survey).to_csv(tmp_path / "table.csv", index=False)
    status, printed = run(
        "init", "--from-tables", tmp_path / "table.csv", "stock", "--kind", "spict"
    )
    assert status == 0 and "cpue: 1 January, as its times are whole years" in printed
    assert not bh.load("stock")._default.inputs.series_named("cpue").dates.any()


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        (
            0,
            "catch",
            0,
            "row 5, year 2003.*zero has no logarithm, and SPiCT would take it as unknown",
        ),
        (0, "year", 2003.25, "row 5, year 2003.*that of a calendar year"),
        (1, "time", 2002.75, "row 5, year 2002.75, column 'survey': a second value in 2002"),
        (1, "survey", 0, "row 5, year 2003.*an index of zero"),
    ],
)
def test_what_spict_would_misread_is_refused(table, column, value, message, tmp_path):
    tables = [each.astype(float) for each in simulated()]
    tables[table].loc[3, column] = value
    with pytest.raises(bh.InputError, match=message):
        made(tmp_path / "stock", *tables)


def test_too_many_steps_are_refused(tmp_path):
    catch, index = simulated()
    index.loc[0, "time"] = 1500.5
    made(tmp_path / "stock", catch, index)
    with pytest.raises(bh.InputError, match="8,256 steps is outside the limit"):
        bh.load(tmp_path / "stock").map()


@pytest.mark.parametrize("is_apart", [False, True])
def test_an_update_takes_tables_with_times(is_apart, tmp_path):
    catch, index = simulated()
    made(tmp_path / "stock", catch[:-1], index[:-1])
    together = pd.concat([catch.rename(columns={"year": "time"}), index])
    (catch if is_apart else together).to_csv(tmp_path / "new.csv", index=False)
    index.to_csv(tmp_path / "index.csv", index=False)
    apart = tmp_path / "index.csv" if is_apart else None
    notes = update(tmp_path / "stock", tmp_path / "new.csv", {}, apart)
    assert notes[0].startswith("The catch now runs to 2015")
    survey = bh.load(tmp_path / "stock")._default.inputs.series_named("survey")
    assert (survey.years[-1], survey.dates[-1]) == (2015, 0.5)
