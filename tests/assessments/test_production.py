import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from helpers import SEED, assert_converged, estimate, tables_of
from scipy.integrate import solve_ivp

import bayeshom as bh


def test_the_posterior_converges_and_is_wider_than_the_papers_bootstrap(schaefer_posterior):
    assert_converged(schaefer_posterior)
    assert estimate(schaefer_posterior, "msy", "upper") > 1.5 * 60548


@pytest.mark.parametrize("variant", ["base", "state-space"])
def test_status_does_not_depend_on_units(variant):
    tables = tables_of("southern-schaefer")
    data = {"catch": tables["catch"] / 1000, "indices": tables["indices"] * 1000}
    usual, scaled = (
        bh.load("southern-schaefer", variant, priors="default", data=d).map() for d in (None, data)
    )
    for name, factor in (("b_over_bmsy", 1), ("f_over_fmsy", 1), ("msy", 1000)):
        np.testing.assert_allclose(
            estimate(usual, name), factor * estimate(scaled, name), rtol=1e-5
        )


def test_fox_reference_points_have_their_closed_form():
    fit = bh.load("southern-schaefer", "fox").map()
    assert estimate(fit, "b_msy") == pytest.approx(600000 / np.e)
    assert estimate(fit, "msy") == pytest.approx(estimate(fit, "intrinsic_growth") * 600000 / np.e)


def test_indices_keep_their_own_years_and_cvs():
    long = pd.DataFrame(
        {
            "year": [1990, 1986, 1998, 1991, 1992, 1995],
            "index": list("aaabbb"),
            "value": [5, 6, 4, 9, 8, 7],
            "cv": np.arange(1, 7) / 10,
        }
    )
    x = (
        bh.load("southern-schaefer", "all-indices", priors="default", data={"indices": long})
        .map()
        .idata.estimate
    )
    assert list(x.a_year) == [1986, 1990, 1998]
    np.testing.assert_allclose(
        x.a_spread**2, np.log1p(np.array([0.2, 0.1, 0.3]) ** 2) + float(x.sigma_a) ** 2
    )


def test_sampling_coordinates_leave_the_posterior_unchanged(schaefer_posterior):
    """Against importance sampling from the prior, with the discrete steps of a fine ODE grid."""
    rng, tables, n = np.random.default_rng(0), tables_of("southern-schaefer"), 150_000
    catch, cpue = (
        tables["catch"].catch.to_numpy(),
        2 / (1 / tables["indices"][["aviles", "coruna"]]).sum(axis=1).to_numpy(),
    )
    r, k, b, sigma = (
        rng.lognormal(np.log(m), s, n)
        for m, s in ((0.35, 0.5), (8 * catch.max(), 0.8), (0.5, 0.3), (0.2, 0.6))
    )
    means = []
    for tonnes in catch:
        f = tonnes / k / b
        for _ in range(4):
            path = [b]
            for _ in range(6):
                middle = path[-1] * np.exp((r * (1 - path[-1]) - f) / 12)
                path.append(np.maximum(path[-1] * np.exp((r * (1 - middle) - f) / 6), 1e-6))
            mean = np.trapezoid(path, axis=0) / 6
            f = np.minimum(tonnes / k / mean, 5)
        means.append(mean * k)
        b = path[-1]
    log_q = np.log(cpue)[:, None] - np.log(means)  # q integrates out in closed form
    variance = 4 + sigma**2 / 14
    log_weight = -13 * np.log(sigma) - 7 * log_q.var(axis=0) / sigma**2 - np.log(variance) / 2
    log_weight -= (log_q.mean(axis=0) - np.log(0.2 * cpue.mean() / catch.max())) ** 2 / (
        2 * variance
    )
    weights = np.exp(log_weight - log_weight.max())
    for name, values in (("carrying_capacity", k), ("intrinsic_growth", r)):
        expected = np.quantile(values, [0.1, 0.5, 0.9], weights=weights, method="inverted_cdf")
        np.testing.assert_allclose(
            np.quantile(schaefer_posterior.idata.posterior[name], [0.1, 0.5, 0.9]),
            expected,
            rtol=0.06,
        )


@pytest.mark.filterwarnings("ignore")
@pytest.mark.slow
def test_plain_pymc_and_arviz_run_on_the_model():
    """benchmarks/plain_pymc.py does the same for Cape, which PyTensor takes minutes to compile."""
    assessment = bh.load("southern-schaefer", settings={"time": "discrete"})
    ours = assessment.sample().idata
    with assessment.model as model:
        start = {rv.name: float(ours.posterior[rv.name].median()) for rv in model.free_RVs}
        # PyMC's jitter would start some chains where the stock has collapsed.
        fixed = {"initvals": start, "compile_kwargs": {"jitter_rvs": set()}}
        idata = pm.sample(2000, target_accept=0.99, random_seed=SEED, progressbar=False, **fixed)
        pm.compute_log_likelihood(idata, progressbar=False)
    assert az.loo(idata).elpd == pytest.approx(az.loo(ours).elpd, abs=1)
    for name in start:
        assert float(idata.posterior[name].median()) == pytest.approx(start[name], rel=0.25)


def test_a_simulated_fast_stock_supplies_more_than_its_opening_biomass():
    def change(_, state, f):
        return [(2.4 * (1 - state[0] / 1e4) - f) * state[0], state[0]]

    biomass, rows = 9500.0, {}
    fishing = np.r_[np.linspace(0.1, 1.6, 16), np.linspace(1.5, 1.1, 8)]
    for year, f in enumerate(fishing, 1991):
        opening = biomass
        biomass, mean = solve_ivp(change, (0, 1), [opening, 0], args=(f,), rtol=1e-10).y[:, -1]
        rows[year] = {"catch": f * mean, "cpue": mean / 1e3, "share": f * mean / opening}
    table = pd.DataFrame(rows).T
    assert table.share.max() > 1.3
    data = {"catch": table.catch, "indices": table.cpue}
    model = bh.load("southern-schaefer", "all-indices", priors="default", data=data)
    fit = model.with_priors(intrinsic_growth=2.4, initial_depletion=0.95, sigma_index=0.03).map()
    assert fit.converged and not fit.run["catch_penalty_share"]
    np.testing.assert_allclose(estimate(fit, "fbar"), fishing, rtol=1e-3)
    forecast = fit.forecast(catches=[table.catch.iloc[-1]], noise=False).tables["trajectories"]
    assert np.isclose(forecast.catch, table.catch.iloc[-1]).any()
