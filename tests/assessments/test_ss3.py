"""The kind ss3, against Stock Synthesis's own results. The models in made-up/ are made up."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import assert_converged, estimate
from scipy import stats
from ss3_runs import at_saved_parameters, imported, saved_of, summary_of, yearly

import bayeshom as bh
from bayeshom.assessments.ss3.pooling import as_fitted, pooled_into
from bayeshom.assessments.ss3.settings import Compositions
from bayeshom.inference.density.density import Density
from bayeshom.inference.point.saved_objective import by_component
from bayeshom.modelling.families.family import Prediction
from bayeshom.modelling.families.normal import LogStudent
from bayeshom.population.growth import shares_in_bins
from bayeshom.studies import trials

REAL = ["western-2020", "sardine-2025", "hake-2018", "simple"]
FITTED = ["made-up/western", "made-up/southern"]
RANDOM = [f"made-up/core-{n:02}" for n in range(1, 14)]
RANDOM += [f"made-up/wider-{n:02}" for n in range(1, 13)]
INDEPENDENT = {"distribution": "Normal", "mu": 0, "sigma": "sigma_recruitment"}


@pytest.fixture(scope="session")
def runs(third_party):
    return third_party / "ss3"


@pytest.fixture(scope="session")
def folder_of(runs, tmp_path_factory):
    parent = tmp_path_factory.mktemp("ss3")
    return lambda name: imported(runs / name, parent)


@pytest.mark.parametrize("name", [*REAL, *FITTED, *RANDOM])
@pytest.mark.slow
def test_every_component_at_the_saved_parameters(runs, folder_of, name):
    run = runs / name
    density, point = at_saved_parameters(run, folder_of(name))
    inputs = density.definition.inputs
    terms = density.terms(point, "objective").items()
    terms = {density.graph.terms[key].label: values.sum() for key, values in terms}
    ours = {key.lower(): value for key, value in by_component(terms, inputs.components).items()}
    theirs = summary_of(run)
    # Stock Synthesis approximates the normal distribution, which matters most in far tails.
    tolerance = 5e-3 if name == "western-2020" else 1e-3
    assert sum(ours.values()) == pytest.approx(saved_of(run).objective, abs=tolerance)
    assert "other" not in ours
    for component in set(map(str.lower, inputs.components.values())):
        close = tolerance if component.endswith(("comp", "at_age")) else 1e-5
        expected = pytest.approx(theirs.get(component, (0, 0))[0], rel=1e-5, abs=close)
        assert ours.get(component, 0) == expected, component
    assert "saved_fit" in density.definition.configuration

    values = density.values(point)
    years = inputs.coords["year"]
    recruits = "settling_recruits" if "settling_recruits" in values else "recruitment"
    for quantity, label in (("ssb", "ssb"), ("reported_f", "f"), (recruits, "recr")):
        stated = np.nan_to_num(yearly(run, label, years))  # a year without a catch has no F
        np.testing.assert_allclose(values[quantity][0], stated, 2e-5, 1e-12)
    assert_stock_is_the_fits(density.definition, values)
    assert_next_samples_are_the_last(density, point, values)


def assert_stock_is_the_fits(definition, values):
    stock = definition.kind.stock(definition.settings, definition.inputs, values)
    for ours, name in (
        (stock.size, "ssb"),
        (stock.catch, "catch"),
        (stock.total_biomass, "biomass"),
    ):
        np.testing.assert_allclose(ours, values[name], 1e-9, 1e-9, err_msg=name)


def assert_next_samples_are_the_last(density, point, values):
    """A closed loop's exact data, for the true last year, are what the fit expects of that year."""
    definition = density.definition
    inputs = definition.inputs
    last_year = inputs.coords["year"][-1]
    stock = definition.kind.stock(definition.settings, inputs, values)
    truth = stock.true_year(last_year).as_modelled(inputs.coords)
    expected = density.evaluate(density.graph.builder.expected, point)
    for source in definition.kind.sources(definition.settings, inputs, values, definition.tables):
        found = source.observe(truth, lambda name, exact, **_: exact)[0]
        assert np.isfinite(found).all()
        if (
            source.series is None
            or (series := inputs.series_named(source.series)).years[-1] < last_year
        ):
            continue
        gear = definition.settings.gears[series.gear]
        own = expected[series.name][0, series.years == last_year]
        is_unseen = gear.index.measure == "recruitment" and stock.settles_next_year
        if series.is_index and not (is_unseen or "deviation" in gear.index.measure):
            spread = values[f"{series.name}_spread"][0]
            has_other_median = gear.index.errors == "lognormal_about_mean" and np.ptp(spread)
            np.testing.assert_allclose(found, own, 0.1 if has_other_median else 1e-5)
        elif series.is_composition and series.missing is None:
            added = (gear.lengths if series.bin_name == "length" else gear.ages).added_share
            shares = found.reshape(own.shape)
            shares = shares / shares.sum(axis=1, keepdims=True) + added
            np.testing.assert_allclose(shares / shares.sum(axis=1, keepdims=True), own, atol=1e-6)


@pytest.mark.parametrize("name", [*REAL[1:], *FITTED])
@pytest.mark.slow
def test_a_point_fit_reaches_the_optimum_and_its_standard_errors(runs, folder_of, name):
    run = runs / name
    fit = bh.load(folder_of(name)).map(starts=1)
    assert fit.converged
    assert fit.run["objective"] == pytest.approx(saved_of(run).objective, abs=0.01)
    assert "Age_comp" in str(fit)
    years = fit._result.definition.inputs.coords["year"]
    for quantity, label in (("ssb", "ssb"), ("reported_f", "f"), ("recruitment", "recr")):
        for column, name, tolerance in ((0, "estimate", 0.002), (1, "sd", 0.01)):
            stated = yearly(run, label, years, column)
            ours = estimate(fit, quantity, name)
            np.testing.assert_allclose(ours[stated > 0], stated[stated > 0], tolerance)


@pytest.mark.slow
def test_the_bundled_model_is_the_imported_one(folder_of):
    bundled, own = (bh.load(model)._default for model in ("western-ss3", folder_of("western-2020")))
    assert bundled.settings == own.settings
    assert bundled.priors.entries == own.priors.entries
    for name, table in own.tables.items():
        pd.testing.assert_frame_equal(bundled.tables[name].frame, table.frame)


@pytest.mark.slow
def test_sardines_posterior_is_stock_synthesiss_own(runs, folder_of):
    """That run had deviations of type 2, as Stock Synthesis does not sample type 1."""
    model = bh.load(folder_of("sardine-2025")).with_priors(main_recruitment_deviation=INDEPENDENT)
    fit = model.sample()
    assert_converged(fit)
    logs = np.log(fit._result.draws["ssb"])
    theirs = pd.read_csv(runs / "sardine-2025/posterior_ssb.csv", index_col="year").loc[1978:2025]
    for column, level in (("q025", 0.025), ("median", 0.5), ("q975", 0.975)):
        of_one_draw = np.sqrt(level * (1 - level)) / stats.norm.pdf(stats.norm.ppf(level))
        error = logs.std(axis=0) * of_one_draw * np.sqrt(1 / theirs.ess + 1 / 1000)
        assert (abs(np.quantile(logs, level, axis=0) - np.log(theirs[column])) < 4 * error).all()


@pytest.mark.parametrize("distribution", ["Normal", "ZeroSumNormal"])
@pytest.mark.slow
def test_the_sampling_coordinates_leave_the_posterior_as_it_is(folder_of, distribution):
    deviations = {"distribution": distribution, "sigma": "sigma_recruitment"}
    deviations |= {"mu": 0} if distribution == "Normal" else {}
    model = bh.load(folder_of("made-up/southern"), settings={"last_year": 1999}).with_priors(
        steepness={"distribution": "Uniform", "bounds": [0.3, 1]},
        log_q_Survey={"distribution": "Normal", "mu": -3, "sigma": 1},
        main_recruitment_deviation=deviations,
    )
    density = Density(model._default, for_sampling=True)
    plain = Density(replace(model._default, plain_coordinates=True))
    moved = ["age_peak_Fishery", "log_unfished_recruitment", "main_recruitment_deviation"]
    assert list(density.graph.coordinates) == [*moved, "log_q_Survey"]

    def to_plain(points):
        outputs = {
            name: plain.graph.as_pymc_takes(rv) for rv, name in plain.graph.parameter_of.items()
        }
        own = {n: density.graph.as_pymc_takes(rv) for rv, n in density.graph.parameter_of.items()}
        found = density.evaluate(own, points)
        return np.hstack([found[name].reshape(len(points), -1) for name in outputs])

    np.testing.assert_allclose(to_plain(density.start[None])[0], plain.start, atol=1e-7)
    point = density.start + 0.02 * np.random.default_rng(0).standard_normal(density.start.size)
    steps = 1e-6 * np.eye(len(point))
    slopes = (to_plain(point + steps) - to_plain(point - steps)) / 2e-6
    ours = density.log_posterior().gradients(point[None])[0]
    theirs = plain.log_posterior().gradients(to_plain(point[None]))[0]
    assert ours - theirs == pytest.approx(np.linalg.slogdet(slopes)[1], abs=1e-4)


@pytest.mark.slow
def test_a_posterior_has_the_whole_bias_adjustment_and_a_proper_correlation(folder_of):
    """With a steepness of 1, recruits are R0 × exp(deviation - σ² / 2) in every year."""
    rho, sigma = 0.6, 0.74
    model = bh.load(folder_of("made-up/southern"), settings={"last_year": 1999})
    density = Density(model.with_priors(steepness=1, recruitment_autocorrelation=rho)._default)
    point = density.start + 0.3 * np.random.default_rng(1).standard_normal(density.start.size)
    values = {name: own[0] for name, own in density.values(point).items()}
    deviations = values["recruitment_deviation"]
    logs = values["log_unfished_recruitment"] + deviations[-8:] - sigma**2 / 2
    np.testing.assert_allclose(np.log(values["recruitment"]), logs)

    terms = density.terms(point, "log_density")
    names = ["early_recruitment_deviation", "main_recruitment_deviation", "correlated_recruitment"]
    ours = sum(terms[name].sum() for name in names)
    lags = abs(np.subtract.outer(*[np.arange(len(deviations))] * 2))
    assert ours == pytest.approx(
        stats.multivariate_normal.logpdf(deviations, cov=sigma**2 * rho**lags)
    )


@pytest.mark.slow
def test_a_lognormal_prior_has_the_density_that_stock_synthesis_gives_it(folder_of):
    prior = bh.load(folder_of("hake-2018"))._default.resolved["natural_mortality"]
    values = np.array([0.15, 0.2, 0.3])
    stated = -0.5 * ((np.log(values) + 1.60944) / 0.1) ** 2
    np.testing.assert_allclose(np.diff(prior.log_density(values)), np.diff(stated))


@pytest.mark.slow
def test_peels_and_a_closed_loop_move_the_deviations_with_the_data(folder_of):
    model = bh.load(folder_of("made-up/southern"), settings={"starts": 1})
    retro = model.retro(1, method="map", workers=1)
    assert retro.converged
    assert set(retro.tables["mase"].series) == {"Survey_index"}
    views = {"refit": {"kind": "assessment", "exact_data": True}}
    rules = {"r": {"kind": "f", "target": 0.1, "lag": 0, "sees": ["truth", "refit"]}}
    plan = {"years": 3, "replicates": 2, "blim": 1e5, "views": views, "rules": rules}
    study = bh.mse(model.map(), plan | {"future": {"noise": False}}, workers=1)
    assert list(study.tables["rules"].refits) == [0, 4]
    assert not study.tables["rules"].failed_refits.any()
    catches = study.tables["trajectories"].query("quantity == 'catch'").groupby("rule")["median"]
    np.testing.assert_allclose(*(own.to_numpy() for _, own in catches), rtol=0.25)


def test_a_key_keeps_its_digits_far_above_the_mean():
    edges = np.arange(0.0, 13)
    shares = shares_in_bins(edges, np.array([2.0]), np.array([1.0]))[0]
    above = stats.norm.sf(edges[1:], 2)
    np.testing.assert_allclose(shares, [1 - above[0], *-np.diff(above), above[-1]], 1e-12)


def test_thin_tails_and_young_males_are_pooled():
    counts = np.array([[1.0, 9, 30, 10, 0, 4, 6, 39, 1, 0]])
    own = Compositions(tail_share=0.02, unsexed_bins=1)
    shares, is_dropped = as_fitted(counts, pooled_into(counts, own, is_sexed=True), 0.0)
    np.testing.assert_allclose(shares[0] * 100, [5, 9, 30, 10, 0, 0, 6, 40, 0, 0])
    assert np.flatnonzero(is_dropped).tolist() == [4, 5, 8, 9]


def test_students_errors_in_an_index():
    family = LogStudent(3)
    prediction = Prediction(np.array([2.0, 2.0]), 0.4)
    values = np.array([1.0, 9.0])
    of_logs = stats.t(3, np.log(2), 0.4)
    density = family.log_likelihood(values, prediction).eval()
    np.testing.assert_allclose(density, of_logs.logpdf(np.log(values)) - np.log(values), 1e-6)
    residuals = family.quantile_residuals(values, prediction, None)
    np.testing.assert_allclose(residuals, stats.norm.ppf(of_logs.cdf(np.log(values))))


def test_a_study_moves_assumptions_but_not_measured_biology(third_party):
    definition = bh.load("western-ss3").with_priors(log_q_IBTS=0.0)._default
    moved = defaultdict(list)
    for trial in trials.of_fixed_values(definition):
        moved[trial.name].append(float(trial.priors[trial.name].values["value"]))
    assert set(moved) == {"natural_mortality", "steepness", "sigma_recruitment", "log_q_IBTS"}
    assert moved["log_q_IBTS"] == pytest.approx([-0.31, 0.31])
    assert "weight_exponent" in trials.without_standard_move(definition)
