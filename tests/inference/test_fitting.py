from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from helpers import SEED, estimate, tables_of

import bayeshom as bh
from bayeshom.inference.density.density import EVERYTHING, Density
from bayeshom.inference.sampling import nuts, sampler
from bayeshom.inference.sampling.chain_starts import Whitening, starting_points
from bayeshom.parallel import using_at_most


@pytest.mark.parametrize(
    ("name", "q"), [("western-sad-simulated", "q_fec"), ("cape-aspm", "q_autumn")]
)
@pytest.mark.slow
def test_the_same_seed_gives_the_same_draws_on_any_cores(name, q):
    model = bh.load(name)

    def draws(seed):
        return (
            model.sample(seed=seed, draws=40, tune=100, target_accept=0.9)
            .idata.posterior[q]
            .to_numpy()
        )

    first = draws(3)
    with using_at_most(1):
        np.testing.assert_array_equal(first, draws(3))
    assert not np.isin(first, draws(4)).any() and not np.isin(first[0], first[1]).any()


def test_another_release_of_nutpie_is_used_through_its_public_interface(monkeypatch):
    def draws():
        fit = bh.load("western-sad-simulated").sample(seed=SEED, draws=20, tune=50, chains=2)
        return fit.idata.posterior.q_fec.to_numpy()

    usual = draws()
    monkeypatch.setattr(sampler, "_is_known", lambda: False)
    monkeypatch.setattr(sampler.calls, "sampler_callbacks", lambda _: None)
    np.testing.assert_array_equal(draws(), usual)


def test_the_verdict_is_arvizs_and_says_what_to_try():
    import arviz as az

    fit = bh.load("southern-schaefer").sample(seed=1, draws=60)
    free = ["intrinsic_growth", "carrying_capacity", "initial_depletion", "q_cpue", "sigma_cpue"]
    summary = az.summary(fit.idata, var_names=free, round_to="none")
    assert fit.run["min_ess_bulk"] == pytest.approx(summary.ess_bulk.min())
    assert fit.run["max_rhat"] == pytest.approx(summary.r_hat.max())
    assert (
        not fit.converged
        and "try --draws 1000" in repr(fit)
        and "NOT CONVERGED" in fit._repr_html_()
    )
    row = fit.summary("msy").iloc[0]
    np.testing.assert_allclose(
        [row.lower, row.estimate, row.upper],
        np.quantile(fit.idata.posterior.msy, [0.025, 0.5, 0.975]),
    )


def test_hessian_errors_have_their_closed_form():
    """With r fixed too, log q is a mean of n residuals: its SD is sigma / sqrt(n)."""
    fit = bh.load("southern-schaefer").with_priors(intrinsic_growth=0.35).map()
    sigma = estimate(fit, "sigma_cpue")
    assert estimate(fit, "q_cpue", "sd") / estimate(fit, "q_cpue") == pytest.approx(
        sigma / np.sqrt(14), rel=1e-4
    )
    assert estimate(fit, "sigma_cpue", "sd") == pytest.approx(sigma / np.sqrt(28), rel=1e-4)


def test_a_parameter_that_the_data_cannot_determine_is_named():
    fit = (
        bh.load("western-sad-simulated").with_priors(f_level={"distribution": "Flat"}).map(starts=1)
    )
    assert not fit.converged and "not positive definite" in fit.run["problems"][0]


def test_a_stock_that_cannot_supply_its_catch_says_so():
    catch = tables_of("southern-schaefer")["catch"] * 10
    fit = (
        bh.load("southern-schaefer", data={"catch": catch}).with_priors(intrinsic_growth=0.3).map()
    )
    assert fit.run["catch_penalty_share"] == 1 and "not taken in full" in repr(fit)


@pytest.mark.parametrize(
    "options", [{"draws": 10**7}, {"chains": 0}, {"target_accept": 2}, {"seed": -1}]
)
def test_sampler_limits(options):
    with pytest.raises(bh.InputError):
        bh.load("southern-schaefer").sample(**options)


def test_a_metric_is_exact_for_a_normal_density_that_the_draws_have_not_covered():
    rng = np.random.default_rng(0)
    root = np.array([[2.0, 0, 0], [1, 0.1, 0], [-3, 0.2, 5]])
    covariance = root @ root.T
    draws = 4 + rng.standard_normal((5000, 3)) * [30, 9, 20]
    slopes = -np.linalg.solve(covariance, draws.T).T
    found = Whitening(np.zeros(3), np.tril(np.ones((3, 3)))).matched_to(draws, slopes).root
    np.testing.assert_allclose(found @ found.T, covariance, rtol=1e-3)
    assert not np.triu(found, 1).any()


def test_chains_that_never_moved_leave_the_metric_as_it_was():
    before = Whitening(np.zeros(2), np.array([[2.0, 0], [1, 3]]))
    after = before.matched_to(np.ones((9, 2)), np.ones((9, 2)))
    np.testing.assert_allclose(after.root @ after.root.T, [[4, 2], [2, 10]], rtol=1e-6)


@pytest.mark.parametrize(
    ("settings", "runs"),
    [
        ({}, [(225, 0.7, False), (75 + 5, 0.93, False)]),
        ({"sampler.chains": 1}, [(300 + 5, 0.93, True)]),
        ({"sampler.whiten": False}, [(300 + 5, 0.93, True)]),
        ({"recruitment.years": [1950, 2016]}, [(300 + 5, 0.99, True)]),  # beside a floor
        ({"recruitment.years": [1950, 2016], "sampler.retry": False}, [(300 + 5, 0.93, True)]),
    ],
)
@pytest.mark.slow
def test_capes_chains_share_a_metric_within_the_warm_up_asked_for(monkeypatch, settings, runs):
    asked, reports = [], []

    def noted(density, starts, whitening, own, **options):
        asked.append((own.tune + own.draws, own.target_accept, options["low_rank"]))
        return sampler.draw(density, starts, whitening, own, **options)

    monkeypatch.setattr(nuts, "draw", noted)
    definition = bh.load("cape-aspm", settings=settings | {"sampler.draws": 5})._default
    own, density = definition.header.sampler, Density(definition, for_sampling=True)
    chains = nuts.run_chains(density, own, SEED, lambda *counts: reports.append(counts))
    assert asked == runs and chains.target_accept == runs[-1][1]
    assert chains.points.shape[:2] == (own.chains, 5)
    assert max(reports) == (305 * own.chains, 305 * own.chains)


@pytest.mark.slow
def test_divergences_bring_one_repeat_that_is_reported(monkeypatch):
    from bayeshom.inference.sampling import posterior

    def diverging_once(*arguments):
        chains = nuts.run_chains(*arguments)
        chains.statistics["diverging"][:] = False
        chains.statistics["diverging"][0, 0] = True
        return chains

    monkeypatch.setattr(posterior, "run_chains", diverging_once)
    model = bh.load("western-sad-simulated")
    fit = model.sample(draws=100)
    assert "sampling was repeated" in repr(fit) and fit.run["repeated"]
    assert fit.run["divergences"] == 0 and fit.run["draws"] == 100
    with using_at_most(1):
        np.testing.assert_array_equal(
            model.sample(draws=100).idata.posterior["f_scale"], fit.idata.posterior["f_scale"]
        )
    fit = model.sample(draws=100, target_accept=0.9)
    assert fit.run["divergences"] == 1 and "Sampling was not repeated" in repr(fit)


@pytest.mark.slow
def test_sampling_goes_on_while_only_draws_are_lacking():
    def sad(draws):  # 4 × 60 draws cannot reach an ESS of 400 in the tails of 40 parameters
        sampler = {"draws": draws, "target_accept": 0.99, "tune": 200}
        return bh.load("western-sad-simulated", settings={"sampler": sampler})

    stopped, longer = sad(60).sample(draws=60), sad(60).sample()
    assert not stopped.converged and stopped.run["draws"] == 60
    ours, first = longer.idata.posterior["f_scale"], stopped.idata.posterior["f_scale"]
    assert ours.sizes["draw"] == longer.run["draws"] in (120, 240, 480)
    np.testing.assert_array_equal(ours[:, :60], first)
    assert len(np.unique(ours)) > 0.9 * ours.size and "sampling went on from 60" in repr(longer)
    assert longer.converged or longer.run["draws"] == 480 or longer.run["divergences"]


def test_going_on_under_another_metric_leaves_no_jump_in_the_energy():
    from bayeshom.inference.sampling.nuts import Chains

    def chains(constant):
        lp = np.array([[-3.0, -5.0]])
        points = np.zeros((1, 2, 1))
        return Chains(points, {"lp": lp, "energy": constant - lp}, None, points, 1, 0.9)

    assert chains(10).followed_by(chains(150)).statistics["energy"].tolist() == [[13, 15, 13, 15]]


@pytest.mark.parametrize(("diverges", "draws"), [(False, [5, 5, 10, 20]), (True, [5, 5])])
@pytest.mark.slow
def test_going_on_ends_at_the_cap_or_at_a_divergence(monkeypatch, diverges, draws):
    from bayeshom.inference.sampling import convergence, posterior

    asked = []

    def counting(run):
        def counted(*arguments):
            chains = run(*arguments)
            chains.statistics["diverging"][:] = diverges
            asked.append(chains.points.shape[1])
            return chains

        return counted

    monkeypatch.setattr(posterior, "run_chains", counting(nuts.run_chains))
    monkeypatch.setattr(posterior, "run_further", counting(nuts.run_further))
    monkeypatch.setattr(posterior, "_FEW_DRAWS", 0)
    monkeypatch.setattr(convergence, "MIN_BFMI", 0)
    fit = bh.load("western-sad-simulated", settings={"sampler": {"draws": 5, "tune": 50}}).sample()
    assert asked == draws and not fit.converged
    assert ("which is the cap" in repr(fit)) != diverges


def test_without_a_terminal_progress_comes_in_lines(monkeypatch, capsys):
    from bayeshom.api import progress

    clock = iter([0, 10, 31, 40, 62])
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    with progress.progress_bar("Sampling", show=True) as update:
        for done in range(1, 5):
            update(done, 4)
    assert capsys.readouterr().err == "Sampling: 2 of 4, after 31 s\nSampling: 4 of 4, after 62 s\n"


def test_chains_do_not_start_where_an_sd_has_collapsed(third_party):
    """Each year's effect can fit one age's weights exactly, so the joint mode has no error."""
    rng = np.random.default_rng(SEED)
    years = pd.RangeIndex(1980, 2019, name="year")
    biomass = pd.DataFrame({"total_biomass": rng.lognormal(1.5, 0.3, len(years))}, years)
    definition = bh.load("mackerel-growth")._default
    (weights, _) = definition.inputs.series
    mean = definition.inputs.arrays["mean_weight"][weights.bins - weights.bins.min()]
    true = biomass.total_biomass[weights.years].to_numpy()
    simulated = {
        "weight": mean * rng.normal(1, 0.05, len(mean)) - 0.03 * (true - true.mean()),
        "total_biomass": biomass.total_biomass.to_numpy(),
    }
    density = Density(replace(definition, observations=simulated), for_sampling=True)
    starts = starting_points(density, EVERYTHING, 2, rng)
    cvs = density.values(starts.whitening.centre, ["cv"])["cv"]
    assert cvs.min() > 0.01 and cvs.max() < 0.15
