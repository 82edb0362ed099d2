"""SAM's own results, the posterior, and the studies and advice that rest on states."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from helpers import SEED, assert_converged, estimate, medians, tables_of
from scipy import stats

import bayeshom as bh
from bayeshom.importers.lowestoft import from_lowestoft
from bayeshom.inference.coordinates import transport
from bayeshom.inference.density.density import EVERYTHING, Density
from bayeshom.inference.point import one_step as one_step_module
from bayeshom.inference.sampling.prior_states import with_new_states
from bayeshom.inference.sampling.state_starts import around_laplace_fit
from bayeshom.studies.predictive import one_step
from bayeshom.studies.prior_histories import sample_prior
from bayeshom.studies.simulation import pseudo_observations

SERIES = {"ssb": "logssb", "fbar": "logfbar", "recruitment": "logR"}
SIMULATED = "mackerel-sam-simulated"


def imported(suite, folder):
    from_lowestoft(suite, folder, suite.name, None, "sam")
    return bh.load(folder)


@pytest.fixture(scope="module")
def laplace():
    return bh.load(SIMULATED).map(starts=1)


@pytest.fixture(scope="module")
def posterior():
    return bh.load(SIMULATED).sample()


@pytest.mark.parametrize("name", ["nscod", "nsher", "whb2025", "mack"])
@pytest.mark.slow
def test_sams_own_fit(third_party, tmp_path, name):
    suite = third_party / "sam" / name
    fit = (bh.load("mackerel-sam") if name == "mack" else imported(suite, tmp_path)).map(starts=1)
    objective, theirs = (pd.read_csv(suite / f"ref_{n}.csv") for n in ("objective", "series"))
    assert fit.converged and fit.run["n_parameters"] == objective.n_fixed[0]
    assert fit.run["objective"] == pytest.approx(objective.nll[0], abs=1e-4)
    assert sum(fit.run["objective_terms"].values()) == pytest.approx(fit.run["objective"])
    for quantity, own in (SERIES | {"catch": "logCatch", "biomass": "logtsb"}).items():
        ours = fit.summary(quantity).dropna()[["estimate", "lower", "upper"]]
        expected = theirs[theirs.quantity == own][["estimate", "low", "high"]]
        np.testing.assert_allclose(ours, expected, rtol=1e-3)


@pytest.mark.slow
def test_blue_whitings_peels_and_residuals(third_party, tmp_path):
    model = imported(suite := third_party / "sam/whb2025", tmp_path)
    ours = model.retro(method="map", hindcast=False, workers=1).tables["trajectories"]
    theirs = pd.read_csv(suite / "ref_retro.csv").replace({own: n for n, own in SERIES.items()})
    both = ours.merge(theirs.assign(last_year=2025 - theirs.peel))
    assert len(both) == len(theirs)
    np.testing.assert_allclose(np.log(both.estimate), both.log_estimate, atol=1e-4)

    ours = model.map(starts=1).table("residuals").rename(columns={"bin": "age"})
    ours = ours.assign(fleet=1 + (ours.series == "IBWSS"))[["year", "fleet", "age", "one_step"]]
    both = ours.merge(pd.read_csv(suite / "ref_osa.csv")).query("year > 1982")
    off = both[~((both.one_step - both.residual).abs() < 0.02)]
    # One of SAM's partial likelihoods lies 0.05 above ours, which moves the residuals beside it.
    assert len(both) == 590 and off[["year", "age"]].values.tolist() == [[1983, 5], [1983, 6]]
    np.testing.assert_allclose(off.one_step, off.residual, atol=0.03)


@pytest.mark.parametrize("seldom", [-1, 1], ids=["with shears", "without"])
def test_the_samplers_coordinates_leave_the_posterior_as_it_is(monkeypatch, seldom):
    monkeypatch.setattr(transport, "_SELDOM", seldom)

    def add(model):
        pm.Normal("count", model["log_numbers"][3:6, 2].sum(), pm.HalfNormal("sd"), observed=43.0)

    # Vague early catches make the plus group a ridge, which the coordinates straighten.
    vague = {"fleets.fishery.known_variance": [{"years": "2000-2003", "value": 10}]}
    model = bh.load(SIMULATED, settings={"last_year": 2006} | vague).extend(add)
    density, rng = Density(model._default), np.random.default_rng(1)
    starts, plain = around_laplace_fit(density, EVERYTHING, 3, rng, True), density.log_posterior()
    steps, offsets = 1e-5 * np.eye(density.start.size), []
    for point in starts.points:
        jacobian = (starts.plain_points(point + steps) - starts.plain_points(point - steps)) / 2e-5
        (ours,), (slope,) = starts.density.gradients(point[None])
        offsets.append(
            ours
            - plain.gradients(starts.plain_points(point[None]))[0][0]
            - np.linalg.slogdet(jacobian)[1]
        )
        above, below = (starts.density.gradients(point + s)[0] for s in (steps, -steps))
        np.testing.assert_allclose(slope, (above - below) / 2e-5, atol=1e-4, rtol=1e-5)
    assert np.ptp(offsets) < 1e-5


def test_survival_errors_keep_to_their_sd_however_small_it_is(monkeypatch):
    """In the sampler's coordinates, standard normal numbers give errors of about that SD."""
    monkeypatch.setattr(transport, "_SELDOM", -1)
    model = bh.load(SIMULATED, settings={"last_year": 2012})
    density, rng = Density(model._default), np.random.default_rng(SEED)
    starts = around_laplace_fit(density, EVERYTHING, 1, rng, True)
    is_parameter = ~density.is_among(density.definition.parameter_set.declared_random)
    usual = starts.plain_points(np.zeros(density.start.size))
    change = (np.log(1e-4) - usual) * density.is_among(["sigma_survival"])
    white = rng.standard_normal((50, density.start.size))
    white[:, is_parameter] = np.linalg.solve(starts.parameters, change[is_parameter])
    points = starts.plain_points(white)
    values = density.values(points, ["numbers_at_age", "fishing_mortality"])
    numbers = values["numbers_at_age"]
    alive = (numbers * np.exp(-values["fishing_mortality"] - 0.15))[:, :-1]
    expected = np.concatenate([alive[..., :-2], alive[..., -2:].sum(axis=-1, keepdims=True)], -1)
    errors = np.log(numbers[:, 1:, 1:] / expected)
    assert errors[..., :-1].std() == pytest.approx(1e-4, rel=0.1)
    assert errors[..., -1].std() == pytest.approx(1e-4, rel=0.2)


def test_the_default_priors_keep_f_from_growing_without_limit():
    definition = bh.load(SIMULATED, settings={"last_year": 2010})._default
    limited, free = (
        sample_prior(each, 2000, SEED, False).draws["fishing_mortality"].max(axis=(1, 2))
        for each in (definition, definition.with_priors({"highest_f": 1e9}, "a test"))
    )
    assert np.mean(free > 8) > 0.15
    assert limited.max() < 6
    # Well below the limit, the prior is as it was.
    assert np.mean(limited[limited < 2] < 0.8) == pytest.approx(
        np.mean(free[free < 2] < 0.8), abs=0.2
    )


@pytest.mark.slow
def test_the_posterior_converges_near_the_laplace_fit_and_the_truth(posterior, tmp_path):
    assert_converged(posterior)
    ssb = posterior.table("hessian").set_index("quantity").loc["ssb"]
    assert ssb.posterior == pytest.approx(ssb["map"], rel=0.06)
    truth = pd.read_csv(bh.load(SIMULATED)._folder.path / "truth.csv", comment="#")
    ours = posterior.table("ices_summary")
    assert truth.ssb.between(ours.ssb_lower, ours.ssb_upper).mean() >= 0.8
    posterior.save(tmp_path)
    assert "beside the Laplace fit" in (tmp_path / "report.html").read_text()
    checks = bh.open_fit(tmp_path).diagnose()
    assert {"one_step_scores", "prior_predictive"} <= set(
        checks.tables
    ) and "loo" not in checks.tables
    assert "log_numbers_process" not in set(posterior.sensitivity(quick=True).table.component)


def test_new_states_and_data_have_the_fitted_errors(laplace):
    rngs = [np.random.default_rng(seed) for seed in range(300)]
    new = with_new_states(laplace._result, [0] * 300, rngs)
    n, f = np.log(new.draws["numbers_at_age"]), new.draws["fishing_mortality"]
    survival, steps = n[:, 1:, 1:-1] - (n - f - 0.15)[:, :-1, :-2], np.diff(np.log(f), axis=1)
    assert survival.std() == pytest.approx(estimate(laplace, "sigma_survival"), rel=0.02)
    assert steps[..., 0].std() == pytest.approx(estimate(laplace, "sigma_f_fishery"), rel=0.04)
    rho = np.corrcoef(steps[..., 0].ravel(), steps[..., 2].ravel())[0, 1]
    assert rho == pytest.approx(estimate(laplace, "f_correlation_fishery") ** 2, abs=0.04)
    seen = [pseudo_observations(new, draw, rng)["trawl"] for draw, rng in enumerate(rngs)]
    errors = np.log(seen / new.draws["trawl_expected"]).reshape(-1, 6)
    assert np.corrcoef(errors.T)[2, 3] == pytest.approx(
        estimate(laplace, "correlation_trawl"), abs=0.05
    )


def test_simulated_data_have_standard_normal_residuals_and_the_true_model_scores_best(laplace):
    residuals = laplace.table("residuals").one_step.dropna()
    assert len(residuals) == 303 and stats.kstest(residuals, "norm").pvalue > 0.01
    wrong = bh.load(SIMULATED, settings={"surveys.trawl.correlation": "independent"}).map(starts=1)
    ranking = bh.compare({"wrong": wrong, "true": laplace}, rank=True).tables["ranking"]
    assert list(ranking.fit) == ["true", "wrong"]
    scores = np.hstack([own.log_score for own in one_step(laplace._result).values()])
    assert ranking.elpd[0] == pytest.approx(np.nansum(scores) - laplace.run["n_parameters"])


def one_step_both_ways(model, monkeypatch):
    """The number of sweeps, their results, and those of the whole past."""
    fit = model.map(starts=1)._result
    values = {name: fit.draws[name][0] for name in fit.definition.free}
    usual, counts = one_step_module._sweeps, []

    def counted(*arguments):
        counts.append(len(sweeps := usual(*arguments)))
        return sweeps

    def results():
        found = one_step_module.one_step_ahead(fit.definition, values)
        return np.hstack([np.array(own) for own in found.values()])

    monkeypatch.setattr(one_step_module, "_sweeps", counted)
    ours = results()
    monkeypatch.setattr(one_step_module, "_LEAST_SPAN", 1000)
    return counts[0], ours, results()


@pytest.mark.slow
def test_a_long_stocks_residuals_come_from_stretches_of_it(third_party, tmp_path, monkeypatch):
    sweeps, ours, whole = one_step_both_ways(
        imported(third_party / "sam/nsher", tmp_path), monkeypatch
    )
    assert sweeps == 2
    np.testing.assert_allclose(ours, whole, atol=0.005)


@pytest.mark.slow
def test_a_stock_that_has_no_early_surveys_keeps_its_whole_past(third_party, tmp_path, monkeypatch):
    _, ours, whole = one_step_both_ways(imported(third_party / "sam/nscod", tmp_path), monkeypatch)
    np.testing.assert_allclose(ours, whole, atol=0.005)


def test_a_simulation_test_draws_new_stocks(laplace):
    study = bh.load(SIMULATED).simtest(
        "process", replicates=2, method="map", truth=laplace, workers=1
    )
    true = study.tables["replicates"].query("quantity == 'ssb'").groupby("index").true.nunique()
    assert true.tolist() == [1] + [2] * 24 and "by Laplace" in study.title


def test_a_forecast_starts_from_the_surveyed_year_and_carries_process_error(laplace):
    numbers = estimate(laplace, "numbers_at_age").reshape(-1, 8)[-1]
    biology = laplace._result.definition.inputs.arrays
    weight = (biology["stock_weight"] * biology["maturity"])[-1] * np.exp(-0.3 * 0.15)
    study = laplace.project(f=[0], years=2, replicates=20_000, estimation_error=False)
    assert medians(study, "ssb").iloc[0].to_dict() == {"F 0": pytest.approx(numbers @ weight)}
    assert medians(study, "ssb").index[0] == 2024 and "process error in survival" in study.basis

    rng, values = (
        np.random.default_rng(0),
        {n: estimate(laplace, n) for n in laplace._result.definition.free},
    )
    level, alive = values["recruitment_level"], numbers * np.exp(-0.15)
    recruits = level * (numbers[0] / level) ** values["recruitment_autocorrelation"]
    sds = [values["sigma_recruitment"], *[values["sigma_survival"]] * 7]
    ssb = (
        np.r_[recruits, alive[:-2], alive[-2:].sum()] * rng.lognormal(0, sds, (200_000, 8)) @ weight
    )
    fan = study.tables["trajectories"].query("quantity == 'ssb' and year == 2025")
    np.testing.assert_allclose(
        fan[["p5", "median", "p95"]].iloc[0], np.quantile(ssb, [0.05, 0.5, 0.95]), rtol=0.006
    )


def test_without_a_plus_group_the_oldest_age_dies():
    fit = bh.load(SIMULATED, settings={"plus_group": False}).map(starts=1)
    biology, alive = fit._result.definition.inputs.arrays, np.exp(-0.15 * (np.arange(8) + 0.3))
    per_recruit = alive @ (biology["stock_weight"] * biology["maturity"])[-1]
    curve = fit.refpoints(replicates=20, years=60, f_steps=5).tables["per_recruit"]
    assert curve.ssb_per_recruit[0] == pytest.approx(per_recruit)
    fit.project(f=[0], years=30, noise=False)


def test_mackerels_growth_slows_as_the_stock_grows(third_party):
    fit = bh.load("mackerel-sam").map(starts=1)
    usual, slowed = (
        medians(fit.project(f=[0], years=30, replicates=50, density_dependence=growth), "ssb")
        for growth in (None, "sparholt")
    )
    assert slowed.iloc[-1, 0] < 0.8 * usual.iloc[-1, 0]


def test_a_survey_can_be_left_out_and_a_good_fit_raises_no_alarm(laplace):
    study = laplace.diagnose(leave_out=True, workers=1)
    assert study.converged and study.findings[0].startswith("No series fails")
    without = study.tables["leave_one_out"].query("left_out == 'eggs' and quantity == 'ssb'")
    settings = {"surveys.eggs": False, "data.eggs_index": False}
    expected = estimate(bh.load(SIMULATED, settings=settings).map(starts=1), "ssb")
    np.testing.assert_allclose(without.estimate, expected, rtol=1e-3)


def test_a_fit_that_cannot_start_says_why():
    late = {"fishery_ages": tables_of(SIMULATED)["fishery_ages"].loc[2003:]}
    with pytest.raises(bh.InputError, match=r"do not determine initial_numbers.*before the first"):
        bh.load(SIMULATED, data=late).map(starts=1)
    with pytest.raises(bh.InputError, match="'log_numbers_process' has no density.*no SD"):
        bh.load(SIMULATED).with_priors(sigma_survival=0).map(starts=1)
    with pytest.raises(bh.InputError, match="is Flat, so it has no median"):
        bh.load(SIMULATED, settings={"sigma_trawl.median": 0.1}).map()


def test_a_rule_is_told_of_a_survey_that_it_cannot_see():
    fit, seen = bh.load(SIMULATED, settings={"surveys.eggs.power": True}).map(starts=1), []
    study = fit.project(rules={"none": lambda now: seen.append(now) or 0}, years=1, replicates=2)
    assert "Rules do not see eggs, which cannot be projected." in study.findings
    trawl = tables_of(SIMULATED)["trawl_ages"].sum(axis=1).reindex(range(2000, 2024))
    np.testing.assert_allclose(seen[0].indices["trawl"][0, :24], trawl)
