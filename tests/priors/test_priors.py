import numpy as np
import preliz as pz
import pymc as pm
import pytest
from helpers import copy_of, estimate
from scipy import stats

import bayeshom as bh
from bayeshom.engine.tape.recording import Tape
from bayeshom.engine.trace.tracer import Tracer
from bayeshom.priors.parse import parse_prior
from bayeshom.priors.prior import Prior
from bayeshom.priors.variables import create_variable

IN_SCIPY = {
    "Normal": ({"mu": 1.0, "sigma": 2.0}, stats.norm(1, 2)),
    "LogNormal": ({"mu": 0.3, "sigma": 0.7}, stats.lognorm(0.7, scale=np.exp(0.3))),
    "HalfNormal": ({"sigma": 2.0}, stats.halfnorm(scale=2)),
    "StudentT": ({"nu": 3.5, "mu": 1.0, "sigma": 2.0}, stats.t(3.5, 1, 2)),
    "HalfCauchy": ({"beta": 2.0}, stats.halfcauchy(scale=2)),
    "Gamma": ({"alpha": 2.5, "beta": 4.0}, stats.gamma(2.5, scale=0.25)),
    "InverseGamma": ({"alpha": 2.5, "beta": 4.0}, stats.invgamma(2.5, scale=4)),
    "Exponential": ({"lam": 4.0}, stats.expon(scale=0.25)),
    "ZeroSumNormal": ({"sigma": 2.0}, stats.norm(0, 2)),
    "Beta": ({"alpha": 2.5, "beta": 4.0}, stats.beta(2.5, 4, 0.5, 2.5)),
    "Uniform": ({}, stats.uniform(0.5, 2.5)),
}


@pytest.mark.parametrize("bounds", [None, (0.5, 3.0)])
@pytest.mark.parametrize("name", IN_SCIPY)
def test_quantiles_and_densities_are_scipys(name, bounds):
    values, theirs = IN_SCIPY[name]
    prior = Prior(name, values, (0.5, 3.0) if name in ("Beta", "Uniform") else bounds)
    low, high = theirs.cdf(prior.support)
    levels, x = np.array([0.001, 0.3, 0.5, 0.999]), np.array([-1.0, 0.0, 0.2, 0.6, 2.9, 7.0])
    np.testing.assert_allclose(
        prior.quantile(levels), theirs.ppf(low + levels * (high - low)), atol=1e-12
    )
    inside = (x >= prior.support[0]) & (x <= prior.support[1])
    expected = np.where(inside, theirs.logpdf(x) - np.log(high - low), -np.inf)
    np.testing.assert_allclose(prior.log_density(x), expected)


@pytest.mark.parametrize("low", [30.0, 40.0])
@pytest.mark.parametrize("name", [name for name in IN_SCIPY if name not in ("Beta", "Uniform")])
def test_a_prior_that_is_cut_far_up_its_tail(name, low):
    values, theirs = IN_SCIPY[name]
    prior, levels = Prior(name, values, (low, np.inf)), np.array([0.025, 0.5, 0.975])
    np.testing.assert_allclose(prior.quantile(levels), theirs.isf(theirs.sf(low) * (1 - levels)))
    assert prior.log_density(41.0) == pytest.approx(theirs.logpdf(41.0) - theirs.logsf(low))


@pytest.mark.parametrize(
    ("entry", "expected"),
    [
        (
            {"distribution": "LogNormal", "median": 2, "cv": 0.5},
            stats.lognorm(np.sqrt(np.log(1.25)), scale=2),
        ),
        (
            {"distribution": "lognormal", "range": [1, 4]},
            stats.lognorm(np.log(2) / 1.959964, scale=2),
        ),
        (
            {"distribution": "Normal", "lower": -1, "upper": 1, "probability": 0.6826895},
            stats.norm(),
        ),
        ({"distribution": "Gamma", "mean": 2, "sd": 1}, stats.gamma(4, scale=0.5)),
        ({"distribution": "InverseGamma", "mean": 1, "cv": 0.5}, stats.invgamma(6, scale=5)),
        (
            {"distribution": "Beta", "mean": 0.6, "sd": 0.8 / 20**0.5, "bounds": [0.2, 1]},
            stats.beta(2, 2, 0.2, 0.8),
        ),
        (
            {"distribution": "TruncatedNormal", "mu": 1, "sigma": 2, "lower": 0},
            stats.truncnorm(-0.5, np.inf, 1, 2),
        ),
        ({"distribution": "Uniform", "lower": 1, "upper": 3}, stats.uniform(1, 2)),
    ],
)
def test_the_ways_of_stating_a_prior(entry, expected):
    levels = np.array([0.025, 0.5, 0.9])
    np.testing.assert_allclose(
        parse_prior(entry, "x").quantile(levels), expected.ppf(levels), atol=1e-5
    )


def test_a_range_holds_its_probability():
    values = parse_prior({"distribution": "Gamma", "range": [1, 5], "probability": 0.9}, "x").values
    cdf = stats.gamma(values["alpha"], scale=1 / values["beta"]).cdf
    assert cdf(5) - cdf(1) == pytest.approx(0.9, abs=0.005)


@pytest.mark.parametrize(
    "entry",
    [
        {"distribution": "LogNormal", "mu": 0.1, "sigma": 0.4, "upper": 2},
        {"distribution": "HalfNormal", "sigma": 2},
        {"distribution": "StudentT", "nu": 4, "mu": 1, "sigma": 2},
        {"distribution": "HalfCauchy", "beta": 2},
        {"distribution": "Gamma", "alpha": 2, "beta": 3},
        {"distribution": "InverseGamma", "alpha": 2, "beta": 3},
        {"distribution": "Exponential", "lam": 3},
        {"distribution": "Beta", "alpha": 2, "beta": 3},
    ],
    ids=lambda entry: entry["distribution"],
)
def test_reweighting_and_sampling_use_the_same_density(entry):
    prior = parse_prior(entry, "x")
    with pm.Model():
        variable = create_variable("x", {"x": prior}, (), {})
    assert Tracer(Tape(0), {}, {})(pm.logp(variable.random, np.array(0.7))) == pytest.approx(
        prior.log_density(0.7)
    )
    np.testing.assert_allclose(prior.scaled(10).quantile(0.3), 10 * prior.quantile(0.3))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"steepnes": 0.7}, "Did you mean 'steepness'"),
        ({"steepness": 1.2}, "outside the parameter's range, 0.2 to 1"),
        ({"steepness": {"distribution": "Beta", "alpha": 2, "beta": 2}}, r"bounds = \[0.2, 1\]"),
        ({"q_spring": {"distribution": "Normal", "mu": 0.1, "sigma": 1}}, "reaches outside"),
        ({"q_spring": {"sigma": -1}}, "sigma must be above zero"),
        ({"q_spring": {"sgima": 1}}, "unknown setting 'sgima'"),
        ({"q_spring": {"distribution": "Lognorml"}}, "Did you mean 'LogNormal'"),
        ({"q_spring": {"distribution": "LogNormal", "median": 1}}, "cannot be made from median"),
        ({"recruitment_deviation": [0, 0]}, "has 2 values"),
        ({"recruitment_deviation": {"sigma": "nothing"}}, "unknown parameter 'nothing'"),
    ],
)
def test_bad_priors_are_refused_before_compiling(changes, message):
    with pytest.raises(bh.InputError, match=message):
        bh.load("cape-aspm").with_priors(**changes)


def test_a_prior_file_lists_only_its_changes(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_bytes("[steepness]\r\nfixed = 0.9\r\n".encode("utf-8-sig"))
    model = bh.load("cape-aspm", priors=path)
    assert model.priors().set_index("parameter").prior["q_autumn"].startswith("LogNormal")
    fit = model.map(starts=1)
    assert (estimate(fit, "steepness"), estimate(fit, "q_autumn")) == (0.9, 0.75)
    path.write_text("format = 3\n")
    with pytest.raises(bh.InputError, match="Upgrade"):
        bh.load("cape-aspm", priors=path)


def test_any_parameter_can_be_freed(tmp_path):
    model = bh.load(copy_of("cape-aspm", tmp_path)).with_priors(
        "published", natural_mortality=pz.Gamma(mu=0.3, sigma=0.03)
    )
    assert 0 < estimate(model.map(starts=1), "natural_mortality", "sd") < 0.04


@pytest.mark.parametrize(
    "name", ["cape-aspm", "western-sad-simulated", "southern-amish-simulated", "southern-schaefer"]
)
def test_default_priors_are_proper_and_explained(name):
    table = bh.load(name).priors()
    assert not table.prior.str.startswith("Flat").any()
    assert (table.reason != "").all() and (table.unit != "").all()


def test_a_beta_may_have_a_mean_of_zero_or_below_within_its_bounds():
    entry = {"distribution": "Beta", "mean": -1, "sd": 0.5, "bounds": [-3, 1]}
    prior = parse_prior(entry, "here")
    assert prior.quantile(0.5) == pytest.approx(-1)
    assert prior.values["alpha"] == pytest.approx(7.5)
