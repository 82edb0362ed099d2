"""Incomplete data in the catch-at-age model, and its options for other stocks. All simulated."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from helpers import estimate, tables_of
from scipy import stats
from scipy.special import gammaln

import bayeshom as bh
from bayeshom.inference.density.density import Density

MODEL = "southern-amish-simulated"
TIMING = 0.8
FAMILIES = ["multinomial", "dirichlet_multinomial", "logistic_normal"]


@pytest.fixture(scope="module")
def tables():
    return tables_of(MODEL)


def with_gap(table, row=3, column=4):
    table = table.astype(float)
    table.iloc[row, column] = np.nan
    return table


def biology(name):
    return bh.load(MODEL)._default.inputs.arrays[name]


def surveyed(x):
    alive = x.numbers_at_age * np.exp(
        -TIMING * (x.fishing_mortality + biology("natural_mortality"))
    )
    return alive * x.selectivity_survey[0]


def log_likelihood(fit, series):
    density = Density(fit._result.definition)
    point = density.unconstrain({n: fit._result.draws[n][0] for n in density.definition.free})
    return density.terms(point[None], "log_density", "data")[f"{series}_observed"][0]


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.slow
def test_a_year_with_a_missing_age_is_a_composition_of_the_others(tables, family):
    table = with_gap(tables["survey_ages"] + 0.001)
    settings = {"surveys.survey.composition": family, "surveys.survey.sample_size": 40}
    model = bh.load(MODEL, settings=settings, data={"survey_ages": table})
    fit = model.map(starts=1)
    x, row = fit.idata.estimate, table.iloc[3]
    known = row.notna().to_numpy()
    seen = surveyed(x).sel(year=row.name).to_numpy()[1:][known]
    p, observed = seen / seen.sum(), row.to_numpy()[known] / row.sum()
    orderings = gammaln(41) - gammaln(40 * observed + 1).sum()
    if family == "multinomial":
        right = orderings + 40 * observed @ np.log(p)
    elif family == "dirichlet_multinomial":
        alpha = 40 * float(x.concentration_survey) * p
        right = orderings + gammaln(alpha.sum()) - gammaln(alpha.sum() + 40)
        right += (gammaln(alpha + 40 * observed) - gammaln(alpha)).sum()
    else:  # Aitchison's log ratios to the last age, and their Jacobian
        covariance = float(x.sigma_composition_survey) ** 2 * (np.eye(len(p) - 1) + 1)
        normal = stats.multivariate_normal(np.log(p[:-1] / p[-1]), covariance)
        right = normal.logpdf(np.log(observed[:-1] / observed[-1])) - np.log(observed).sum()
    assert log_likelihood(fit, "survey_ages")[3] == pytest.approx(right)
    residuals = fit.table("residuals").query("series == 'survey_ages'")
    assert len(residuals) == table.count().sum() and np.isfinite(residuals.residual).all()
    assert model.simtest(truth=fit, replicates=2, method="map").table.failed.sum() == 0


def test_a_logistic_normal_zero_is_a_share_below_the_smallest(tables):
    table = tables["fishery_ages"] + 0.001 * tables["fishery_ages"].to_numpy().mean()
    table.iloc[:, 0] = 0.0
    settings = {"fleets.fishery.composition": "logistic_normal"}
    fit = bh.load(MODEL, settings=settings, data={"fishery_ages": table}).map(starts=1)
    x, shares = fit.idata.estimate, table.div(table.sum(axis=1), axis=0).to_numpy()
    p, sigma, limit = (
        x.fishery_ages_expected.to_numpy(),
        float(x.sigma_composition_fishery),
        shares[:, 1:].min(),
    )
    assert np.median(p[:, 0]) < limit
    errors = np.log(shares[0, 1:] / p[0, 1:])
    normal = stats.multivariate_normal(cov=sigma**2 * (np.eye(10) + 1))
    right = normal.logpdf(errors[:-1] - errors[-1]) - np.log(shares[0, 1:]).sum()
    right += stats.logistic.logcdf(1.702 * (np.log(limit / p[0, 0]) - errors.mean()) / sigma)
    assert log_likelihood(fit, "fishery_ages")[0] == pytest.approx(right)
    assert np.isfinite(fit.table("residuals").residual).all()


def test_a_total_over_ages_leaves_out_the_missing_ones(tables):
    year, catch = tables["fishery_ages"].index[3], tables["catch"]
    data = {
        "fishery_ages": with_gap(tables["fishery_ages"]),
        "other_ages": with_gap(tables["survey_ages"]),
    }
    other = {"timing": 0, "cv": 0.2, "sample_size": 20, "measure": "numbers", "ages": [1, 11]}
    settings = {"fleets.fishery.partial_catch": [int(year)], "surveys.other": other}
    fit = bh.load(MODEL, settings=settings, data=data).map(starts=1)
    x = fit.idata.estimate
    assert fit.table("ices_summary").catch.isna().tolist() == (catch.index == year).tolist()
    f, numbers = (x[n].sel(year=year).to_numpy() for n in ("fishing_mortality", "numbers_at_age"))
    z = f + biology("natural_mortality")[3]
    tonnes = numbers * f / z * (1 - np.exp(-z)) * biology("fishery_weight")[3]
    assert x.fishery_catch_expected[3] == pytest.approx(tonnes.sum() - tonnes[4])
    assert x.catch.sel(year=year) == pytest.approx(tonnes.sum())
    seen = (x.numbers_at_age * x.selectivity_other[0] * x.q_other).sel(
        year=data["other_ages"].index.to_numpy()
    )
    right = seen.to_numpy()[:, 1:] * data["other_ages"].notna().to_numpy()
    np.testing.assert_allclose(x.other_index_expected, right.sum(axis=1))


def test_an_unknown_catch_is_not_a_zero(tables):
    catch, year = with_gap(tables["catch"], 10, 0), int(tables["catch"].index[10])
    with pytest.raises(bh.InputError, match=f"year {year}.*unknown_catch"):
        bh.load(MODEL, data={"catch": catch})
    settings = {"fleets.fishery.unknown_catch": [year]}
    fit = bh.load(MODEL, settings=settings, data={"catch": catch}).map(starts=1)
    assert estimate(fit, "catch")[10] == pytest.approx(tables["catch"].iloc[10, 0], rel=0.5)
    assert fit.table("ices_summary").catch.isna().tolist() == (catch.index == year).tolist()


@pytest.mark.parametrize(
    ("key", "year", "message"),
    [("unknown_catch", 1066, "not a catch year"), ("partial_catch", 2000, "lack others")],
)
def test_a_listed_year_that_does_not_fit_the_tables_is_refused(key, year, message):
    with pytest.raises(bh.InputError, match=message):
        bh.load(MODEL, settings={f"fleets.fishery.{key}": [year]})


def test_a_missing_cell_cannot_be_given_a_value_by_set_data(tables):
    model = bh.load(MODEL, data={"survey_ages": with_gap(tables["survey_ages"])})
    even = np.full(tables["survey_ages"].shape, 1 / 11)
    pm.set_data({"survey_ages_values": even}, model=model.model)
    with pytest.raises(bh.InputError, match="not observed"):
        model.map(starts=1)


def test_a_survey_in_the_year_after_the_last_catch_is_fitted_and_starts_the_forecast(tables):
    last = int(tables["catch"].index[-1])

    def leading(years):
        recruits = pd.DataFrame(
            {"0": [1.0, 1.1, 0.9, 8.0]}, [last - 2, last - 1, last, last + years]
        )
        young = {"timing": 0.5, "cv": 0.1, "measure": "numbers", "ages": [0, 0]}
        old = pd.DataFrame({"index": [1.0, 1.0]}, [last, last + years])
        surveys = {"young": young, "old": young | {"ages": [11, 11]}}
        data = {"young_ages": recruits, "old_index": old}
        data = {name: table.rename_axis("year") for name, table in data.items()}
        return bh.load(MODEL, settings={"surveys": surveys}, data=data)

    with pytest.raises(bh.InputError, match="outside the catch years"):
        leading(2)
    fit = leading(1).map(starts=1)
    x = fit.idata.estimate
    z = (x.fishing_mortality + biology("natural_mortality"))[-1].to_numpy()
    survivors = x.numbers_at_age[-1].to_numpy() * np.exp(-z)
    assert x.year[-1] == last and x.recruitment_year[-1] == last + 1
    plus = survivors[-2:].sum() * np.exp(-z[-1] / 2)
    assert x.old_index_expected[-1] == pytest.approx(float(x.q_old) * plus)
    recruits = float(x.young_index_expected[-1] / x.q_young) * np.exp(z[0] / 2)
    assert recruits > 3 * x.recruitment[-1]
    shown = []
    fit.project(rules={"note": lambda seen: shown.append(seen.indices["young"]) or 0}, years=2)
    assert (shown[-1][:, -1] == 8).all()
    f = float(x.fbar[-1])
    numbers = np.r_[recruits, survivors[:-2], survivors[-2:].sum()]
    caught = numbers * x.fishing_mortality[-1].to_numpy() / z * (1 - np.exp(-z))
    found = fit.project(f=[f], years=1, noise=False).tables["trajectories"]
    assert found.query("quantity == 'catch' and year == @last + 1")[
        "median"
    ].item() == pytest.approx(caught @ biology("fishery_weight")[-1])


def test_autocorrelated_recruitment_carries_a_share_of_each_deviation_on():
    model = bh.load(MODEL, settings={"autocorrelated_recruitment": True})
    fit = model.map(starts=1)
    x = fit.idata.estimate
    deviation, rho = x.recruitment_deviation.to_numpy(), float(x.recruitment_autocorrelation)
    np.testing.assert_allclose(deviation[1:] - rho * deviation[:-1], x.recruitment_shock[1:])
    curve = x.recruitment_alpha * x.ssb / (x.recruitment_beta + x.ssb)
    np.testing.assert_allclose(np.log(x.recruitment / curve), deviation[11:], atol=1e-9)
    future = fit._result.stock().curve
    assert future.sigma**2 * (1 - rho**2) == pytest.approx(float(x.sigma_recruitment) ** 2)


@pytest.mark.slow
def test_whitening_leaves_the_posterior_as_it_is():
    plain, white = (
        bh.load("western-sad-simulated", settings={"sampler.whiten": whiten}).sample()
        for whiten in (False, True)
    )
    assert white.run["max_rhat"] < 1.05
    for name in ("ssb", "recruitment"):
        first, second = (np.log(fit._result.draws[name][:, 5]) for fit in (plain, white))
        assert abs(first.mean() - second.mean()) < 0.35 * first.std()
        assert second.std() == pytest.approx(first.std(), rel=0.3)


def test_a_model_with_many_terms_can_be_extended():
    model = bh.load(MODEL, settings={"fleets.fishery.block_starts": list(range(1995, 2010))})
    usual = model.map(starts=1).run["objective"]
    with model.model:
        for number in range(32):
            pm.Potential(f"term_{number}", -0.5 + 0 * model.model["mean_f_fishery"])
    assert model.map(starts=1).run["objective"] == pytest.approx(usual + 16)
