import numpy as np
import pandas as pd
import pytest
from helpers import assert_converged, estimate

import bayeshom as bh
from bayeshom.assessments.sad import operating


def test_ssb_against_the_2014_assessment(third_party):
    draws = pd.read_csv(third_party / "western/SADMSE2014_SRPairs_15_09_2014.dat")
    median = draws[[f"Bsp_{year}" for year in range(1982, 2014)]].median()
    np.testing.assert_allclose(
        estimate(bh.load("western-sad", "to-2013").map(), "ssb"), median, rtol=0.05
    )


def test_the_posterior_converges_and_stands_beside_the_hessian(sad_posterior):
    assert_converged(sad_posterior)
    row = sad_posterior.table("hessian").set_index("quantity").loc["q_fec"]
    # The paper's 0.99 (0.64-1.34) is symmetric; ours is lognormal, with the same SD.
    limits = 0.99 * np.exp(np.array([-1.96, 1.96]) * 0.175 / 0.99)
    np.testing.assert_allclose([row.hessian_lower, row.hessian_upper], limits, atol=0.02)
    assert np.isnan(estimate(sad_posterior, "recruitment")[-1])


@pytest.mark.slow
def test_drifting_fecundity_widens_recent_ssb(sad_posterior):
    def width(fit):
        return estimate(fit, "ssb", "upper")[-1] / estimate(fit, "ssb", "lower")[-1]

    assert width(bh.load("western-sad", "fecundity-drift").sample(seed=1)) > 1.3 * width(
        sad_posterior
    )


def test_simulated_fecundity_samples_are_fitted():
    rng = np.random.default_rng(1)
    weight = rng.uniform(0.05, 0.4, 400)
    samples = pd.DataFrame(
        {
            "year": 1995,
            "weight": weight,
            "fecundity": (0.5 + 3 * weight) * rng.lognormal(0, 0.1, 400),
        }
    )
    fit = bh.load("western-sad-simulated", data={"fecundity_samples": samples}).map()
    values = [
        estimate(fit, name) for name in ("sampled_intercept", "sampled_slope", "sigma_fecundity")
    ]
    np.testing.assert_allclose(values, [0.5, 3, 0.1], rtol=0.08)


def test_a_precisely_observed_simulated_stock_is_recovered(monkeypatch):
    for name in ("_CATCH_SD", "_PLUS_GROUP_SD", "_EGG_SD"):
        monkeypatch.setattr(operating, name, 0.01)
    usual = bh.load("western-sad-simulated")._published
    tables, truth = operating.simulate(usual, np.random.default_rng(1), f=0.12)
    frames = {name: table.frame.rename_axis("year") for name, table in tables.items()}
    fit = bh.load("western-sad-simulated", data=frames).map()
    np.testing.assert_allclose(estimate(fit, "ssb"), truth["ssb"], rtol=0.05)
    assert fit.run["simulated"] and "simulated" in repr(fit)


def test_equal_year_classes_enter_the_window_thinned_by_their_age():
    fixed = {"year_class": 0, "year_class_trend": 0.1, "earlier_f": 2, "relative_selectivity": 0.5}
    model = bh.load("western-sad-simulated").with_priors(
        "default", f_level=0.1, relative_f=1, **fixed
    )
    entering = estimate(model.map(), "relative_cohort")
    # From age 10 down to age 1, then the later recruits. Age 8 has selectivity 1, and M is 0.15.
    total_mortality = [0.25, 0.35] + [0.25] * 7 + [0] * 4
    np.testing.assert_allclose(np.diff(np.log(entering)), np.add(total_mortality, 0.1))


def test_a_prior_on_relative_cohort_replaces_the_year_classes():
    usual = bh.load("western-sad-simulated")
    model = usual.with_priors("default", relative_cohort=np.arange(1.0, 15))
    dropped = set(usual.priors().parameter) - set(model.priors().parameter)
    assert dropped == {"year_class", "sigma_year_class", "year_class_trend", "earlier_f"}
    fit = model.map()
    numbers = fit.idata.estimate["numbers_at_age"].isel(year=-5).sel(age=range(10, 0, -1))
    np.testing.assert_allclose(numbers / estimate(fit, "cohort_level"), np.arange(1, 11))
    with pytest.raises(bh.InputError, match="'earlier_f' has no effect.*'relative_cohort'"):
        model.with_priors(earlier_f=1)


def test_an_entry_of_a_prior_file_that_another_replaces_is_named(tmp_path):
    (path := tmp_path / "mine.toml").write_text(
        "format = 1\nrelative_cohort.sigma = 1\nearlier_f.fixed = 3\n"
    )
    (warning,) = bh.load("western-sad-simulated", priors=path).warnings
    assert "mine.toml: the prior of 'earlier_f' has no effect" in warning
    assert not bh.load("western-sad-simulated").warnings


def test_the_prior_does_not_expect_the_last_recruits_to_be_weak():
    """Where every year class is the same, and the catches are exact, so are the estimates."""
    usual = bh.load("western-sad-simulated")._published
    with pytest.MonkeyPatch.context() as patch:
        for name in ("_RECRUITMENT_SD", "_F_SD", "_CATCH_SD", "_PLUS_GROUP_SD", "_EGG_SD"):
            patch.setattr(operating, name, 0.0)
        tables, truth = operating.simulate(usual, np.random.default_rng(1), f=0.05)
    frames = {name: table.frame.rename_axis("year") for name, table in tables.items()}
    spreads = {"sigma_egg": 0.2, "sigma_separable": 0.2, "sigma_plus_group": 0.5}
    model = bh.load("western-sad-simulated", data=frames).with_priors("default", **spreads)
    plain = {"distribution": "LogNormal", "median": 1}
    ours, by_cohort = (
        estimate(m.map(), "recruitment")[-2] / truth["recruitment"][-2]
        for m in (
            model.with_priors(sigma_year_class=0.6, sigma_selectivity=0.2),
            model.with_priors(
                relative_cohort=plain | {"sigma": 1.5}, relative_selectivity=plain | {"sigma": 1}
            ),
        )
    )
    assert by_cohort < 0.7 and 0.9 < ours < 1.1


def test_selectivity_without_deviations_closes_its_gap_by_the_lag():
    curve = {"selectivity_deviation": 0, "youngest_selectivity": np.exp(-2), "selectivity_lag": 0.5}
    fit = bh.load("western-sad-simulated").with_priors("default", **curve).map()
    gap = 2 / 2.0 ** np.arange(10)
    np.testing.assert_allclose(np.log(estimate(fit, "selectivity")), gap[7] - gap, atol=1e-12)
