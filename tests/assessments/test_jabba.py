"""JABBA's runs and options, and the default for a table of catch and indices."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from helpers import SEED, assert_converged, estimate, tables_of
from scipy import stats

import bayeshom as bh
from bayeshom.importers.tables import from_tables
from bayeshom.population.production_year import msy_depletion, shape_for

SCHAEFER = "southern-schaefer"
OURS = {"K": "carrying_capacity", "r": "intrinsic_growth", "psi": "initial_depletion"}
OURS |= {"MSY": "msy", "Hmsy": "f_msy", "Bmsy": "b_msy", "sigma": "sigma_process", "m": "shape"}
OURS |= {"B_Bmsy_last": "b_over_bmsy", "H_Hmsy_last": "f_over_fmsy", "B_K_last": "depletion"}
OPTIONS = {
    "shared_sigma": [["JR2_early", "JR2_late"]],
    "fixed_observation_error": 0.05,
    "low_production_below": 0.25,
    "depletion_2010": {"distribution": "LogNormal", "median": 0.5, "sigma": 0.2},
    "initial_depletion": {"distribution": "Beta", "mean": 0.9, "cv": 0.05},
}
RUNS = {
    "bigeye/fox": ("fox", {}),
    "bigeye/fox-exact-catch": ("fox", {"catch_deviation": 0}),
    "bigeye/options": ("pella-tomlinson", OPTIONS),
    "blue-jack-azores/default": (None, {}),
}


def folder_of(stock, third_party, folder):
    files = third_party / "jabba" / stock
    if stock == "bigeye":
        from_tables(files / "catch.csv", files / "cpue.csv", folder, stock, errors=files / "se.csv")
    else:
        from_tables(files / "table.csv", None, folder, stock)
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("case", RUNS)
def test_jabbas_runs_are_matched_within_three_of_their_errors(case, third_party, tmp_path):
    variant, settings = RUNS[case]
    folder = folder_of(case.split("/")[0], third_party, tmp_path)
    fit = bh.load(folder, variant, priors="jabba", settings=settings).sample(seed=SEED)
    assert fit.run["max_rhat"] < 1.02
    theirs = pd.read_csv(third_party / "jabba" / case / "ref_parameters.csv").set_index("name")
    theirs = theirs[theirs.index.isin(OURS) & (theirs.sd_log > 0)]
    assert len(theirs) >= 10
    for name, row in theirs.iterrows():
        logs = np.log(fit._result.draws[OURS[name]].reshape(fit._result.n_draws, -1)[:, -1])
        own_error = logs.std() / np.sqrt(fit.run["min_ess_bulk"])
        assert abs(logs.mean() - row.mean_log) < 3 * row.mcse_log + 3 * own_error, name
        assert logs.std() == pytest.approx(row.sd_log, rel=0.2), name


@pytest.mark.slow
def test_the_default_for_the_azores_converges_and_is_near_both_peers(third_party, tmp_path):
    """The chance of overfishing is 34% in JABBA, and 27% in SPiCT."""
    fit = bh.load(folder_of("blue-jack-azores", third_party, tmp_path)).sample(seed=SEED)
    assert_converged(fit)
    assert 0.17 < np.mean(fit._result.draws["f_over_fmsy"][:, -1] > 1) < 0.44


def simulated_table(path, first_catches, **others):
    catch = np.r_[first_catches, np.full(9, 1000.0)]
    table = pd.DataFrame({"catch": catch, **others}, pd.RangeIndex(2000, 2012, name="year"))
    table.to_csv(path)
    return path


@pytest.mark.parametrize(("first", "median"), [([0, 50, 400], 0.9), ([300, 400, 500], 0.5)])
def test_the_first_depletion_follows_the_first_catches(first, median, run, tmp_path):
    table = simulated_table(tmp_path / "t.csv", first, cpue=np.linspace(9, 5, 12))
    status, printed = run("init", "--from-tables", table, "stock")
    assert status == 0 and f"has a median of {median} of carrying capacity" in printed
    priors = bh.load("stock").priors().set_index("parameter").prior
    assert f"median={median}," in priors["initial_depletion"] and "sigma_process" in priors


def test_a_table_of_tiny_standard_errors_is_read_as_jabba_reads_it(run, tmp_path):
    years = pd.RangeIndex(2000, 2012, name="year")
    simulated_table(tmp_path / "catch.csv", [1, 2, 3])
    pd.DataFrame({"cpue": np.linspace(0.02, 0.01, 12)}, years).to_csv("cpue.csv")
    pd.DataFrame({"cpue": 0.001}, years).to_csv("se.csv")
    command = "init", "--from-tables", "catch.csv", "--index", "cpue.csv", "--errors", "se.csv"
    assert run(*command, "stock")[0] == 0
    np.testing.assert_allclose(bh.load("stock")._default.inputs.arrays["cpue_cv"], 0.001, 1e-5)

    pd.DataFrame({"cpue": 50}, years).to_csv("se.csv")
    status, printed = run(*command, "other")
    assert status == 2 and "Call this column 'cpue in the errors file'" in " ".join(printed.split())
    assert run(*command, "other", "--role", "cpue in the errors file=percent-cv:cpue")[0] == 0


@pytest.mark.slow
def test_a_catch_only_fit_against_importance_sampling(run, tmp_path):
    table = simulated_table(tmp_path / "t.csv", [0, 50, 400])
    assert "--depletion YEAR=LOW,HIGH" in " ".join(
        run("init", "--from-tables", table, "a")[1].split()
    )
    assert run("init", "--from-tables", table, "stock", "--depletion", "2011=0.2,0.6")[0] == 0
    fit = bh.load("stock", "state-space").sample(seed=SEED)

    rng, count = np.random.default_rng(SEED), 400_000
    r, k, b, sigma = (
        rng.lognormal(np.log(median), sd, count)
        for median, sd in ((0.35, 0.5), (8000, 0.8), (0.9, 0.2), (0.07, 0.5))
    )
    is_possible = r < 1
    for catch in pd.read_csv(table).catch:
        last, grown = b, b + r * b * (1 - b)
        is_possible &= catch / k < 0.9 * grown
        b = np.maximum(grown - catch / k, 1e-6) * rng.lognormal(0, sigma)
    weights = is_possible * stats.norm.pdf(np.log(last), np.log(0.12) / 2, np.log(3) / 3.92)
    expected = np.quantile(r * k / 4, [0.25, 0.5, 0.75], weights=weights, method="inverted_cdf")
    found = np.quantile(fit._result.draws["msy"], [0.25, 0.5, 0.75])
    np.testing.assert_allclose(found, expected, rtol=0.05)
    fit.save("fit")
    assert [run(command, "fit")[0] for command in ("forecast", "report")] == [0, 0]
    assert "the prior of depletion_2011" in fit.sensitivity(quick=True).findings[1]
    assert any("no index of abundance" in line for line in fit.cautions)
    assert "no index to predict" in " ".join(bh.compare([fit, fit]).findings)
    with pytest.raises(bh.InputError, match="needs an index"):
        fit.diagnose()

    (priors := tmp_path / "stock/priors/default.toml").write_text(
        priors.read_text().replace("[depletion_2011]", "[msy]")
    )
    with pytest.raises(bh.InputError, match="catches alone do not tell"):
        bh.load("stock")


def test_the_shape_for_a_share_at_msy():
    np.testing.assert_allclose(shape_for(np.array([0.5, 1 / np.e, 0.4])), [2, 1, 1.188], 2e-4)
    shares = np.linspace(0.01, 0.99, 99)
    np.testing.assert_allclose(msy_depletion(shape_for(shares)), shares, 1e-7)
    fit = bh.load(SCHAEFER).with_priors(b_msy_share=0.4).map()
    assert estimate(fit, "b_msy") == pytest.approx(0.4 * 600_000)


def test_jabbas_options_against_its_equations():
    tables, rng = tables_of(SCHAEFER), np.random.default_rng(0)
    settings = {
        "low_production_below": 0.35,
        "process_error_from": 1990,
        "shared_catchability": [["aviles", "coruna"]],
        "shared_sigma": [["spain_october", "portugal_july"]],
    }
    errors, shocks = rng.normal(0, 0.1, 14), rng.normal(0, 0.05, 10)
    fixed = {"intrinsic_growth": 0.5, "carrying_capacity": 9e5, "initial_depletion": 0.25}
    fixed |= {"catch_deviation": errors, "process_deviation": shocks, "first_deviation": 0.1}
    model = bh.load(SCHAEFER, "jabba", priors="default", settings=settings)
    fit = model.with_priors(**fixed, sigma_process=0.05).map()

    depletion = [0.25 * np.exp(0.1)]
    for catch, shock in zip(
        tables["catch"].catch * np.exp(errors), np.r_[[0] * 4, shocks], strict=True
    ):
        b = depletion[-1]
        depletion.append((b + min(b / 0.35, 1) * 0.5 * b * (1 - b) - catch / 9e5) * np.exp(shock))
    assert min(depletion) < 0.35 < max(depletion)
    np.testing.assert_allclose(estimate(fit, "depletion"), depletion[:-1])
    x = fit.idata.estimate
    assert "q_coruna" not in x and "sigma_portugal_july" not in x
    np.testing.assert_allclose(x.coruna_expected, float(x.q_aviles) * x.biomass.values)
    np.testing.assert_allclose(x.portugal_july_spread, np.hypot(float(x.sigma_spain_october), 0.1))
    after = fit.forecast(f=[0], intermediate_f=0, noise=False).table.set_index("option").biomass
    b = depletion[-1]
    assert after["Zero catch"] == pytest.approx(9e5 * (b + min(b / 0.35, 1) * 0.5 * b * (1 - b)))


def test_a_catch_error_for_each_year_serves_a_peel_too():
    prior = {"distribution": "Normal", "mu": 0, "sigma": np.linspace(0.3, 0.04, 14).tolist()}
    model = bh.load(SCHAEFER, settings={"last_year": 1996}).with_priors(catch_deviation=prior)
    np.testing.assert_allclose(
        model._default.resolved["catch_deviation"].values["sigma"], prior["sigma"][:12]
    )


def test_a_prior_on_a_variance():
    entry = {"distribution": "RootInverseGamma", "alpha": 4, "beta": 0.01}
    model = bh.load(SCHAEFER).with_priors(sigma_cpue=entry)
    variance, sd = stats.invgamma(4, scale=0.01), 0.06
    row = model.priors().set_index("parameter").loc["sigma_cpue"]
    np.testing.assert_allclose([row.lower, row.upper], np.sqrt(variance.ppf([0.025, 0.975])))
    expected = variance.logpdf(sd**2) + np.log(2 * sd)
    assert model._default.resolved["sigma_cpue"].log_density(sd) == pytest.approx(expected)
    assert pm.logp(model.model["sigma_cpue"], sd).eval(mode="FAST_COMPILE") == pytest.approx(
        expected
    )


def test_variants_are_combined_unless_they_conflict():
    for text in ("fox+state-space", "fox, state-space"):
        model = bh.load(SCHAEFER, text)._default
        assert model.settings.time == "discrete" and model.resolved["shape"].values["value"] == 1
        assert model.resolved["intrinsic_growth"].support[1] == 1
        assert model.title.endswith("variant fox + state-space")
    for text, key in (("fox+pella-tomlinson", "shape"), ("aviles+state-space", "indices")):
        with pytest.raises(bh.InputError, match=f"both change {key}"):
            bh.load(SCHAEFER, text)
    assert bh.load(SCHAEFER, "fox", priors="jabba")._default.variant == "jabba + fox"
    with pytest.raises(bh.InputError, match="for a variant with other equations"):
        bh.load(SCHAEFER).with_priors("jabba")


def test_a_catch_only_folder_is_updated_from_a_table_of_catches(run, tmp_path):
    table = simulated_table(tmp_path / "t.csv", [300, 400, 500])
    assert run("init", "--from-tables", table, "stock", "--depletion", "2010=0.3,0.6")[0] == 0
    table.write_text(table.read_text() + "2012,900\n")
    status, printed = run("update", "stock", "--from", table)
    assert status == 0 and "The catch now runs to 2012" in printed
