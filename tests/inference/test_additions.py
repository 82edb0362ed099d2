"""What users add to a model, against PyMC's own density and gradient for the same lines."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from helpers import SEED, estimate
from scipy import stats

import bayeshom as bh
from bayeshom.api.assessment import definition_of
from bayeshom.engine.tape.program import Program
from bayeshom.engine.trace import elementwise
from bayeshom.engine.trace.graphs import in_python, stabilised
from bayeshom.inference.density.density import Density, SlowPathWarning

pytestmark = pytest.mark.filterwarnings("error::bayeshom.inference.density.density.SlowPathWarning")
REAL = np.array([0.4, -0.7, 1.3, 0.1])
POSITIVE, SHARES, COUNTS = np.abs(REAL), np.abs(REAL) / 2.5, np.array([2, 0, 1, 3])


def stock():
    return bh.load("southern-schaefer", settings={"time": "discrete"})


def real(name="a", **options):
    return pm.Normal(name, 0.1, 0.8, **options)


def positive(name="b", **options):
    return pm.LogNormal(name, 0.1, 0.4, **options)


def share(name="c"):
    return pm.Beta(name, 2, 3)


# Each distribution, with free parameters, and the values at which it can be observed.
DISTRIBUTIONS = {
    **dict.fromkeys(
        ["Normal", "Laplace", "Cauchy", "Logistic", "Gumbel", "Moyal", "VonMises"],
        (lambda: (real(), positive()), REAL),
    ),
    **dict.fromkeys(
        ["Gamma", "InverseGamma", "Weibull", "Wald", "HalfStudentT", "LogNormal", "Rice"],
        (lambda: (positive("a"), positive()), POSITIVE),
    ),
    **dict.fromkeys(
        ["HalfNormal", "HalfCauchy", "Exponential", "ChiSquared"], (lambda: (positive(),), POSITIVE)
    ),
    **dict.fromkeys(
        ["Beta", "Kumaraswamy", "LogitNormal"], (lambda: (positive("a"), positive()), SHARES)
    ),
    "SkewNormal": (lambda: (real(), real("m"), positive()), REAL),
    "ExGaussian": (lambda: (real(), positive()), REAL),
    "AsymmetricLaplace": (lambda: (positive("k"), real(), positive()), REAL),
    "Uniform": (lambda: (-1 - positive("a"), 2 + positive()), REAL),
    "Pareto": (lambda: (positive(), share()), 1 + POSITIVE),
    "Triangular": (lambda: (0, 1, share()), SHARES),
    "Poisson": (lambda: (positive(),), COUNTS),
    "NegativeBinomial": (lambda: (positive("a"), positive()), COUNTS),
    "Binomial": (lambda: (4, share()), COUNTS),
    "BetaBinomial": (lambda: (positive("a"), positive(), 4), COUNTS),
    "Geometric": (lambda: (share(),), 1 + COUNTS),
    "DiscreteWeibull": (lambda: (share(), positive()), COUNTS),
    "Bernoulli": (lambda: (share(),), COUNTS % 2),
    "Categorical": (lambda: (pm.Dirichlet("p", np.ones(4)),), COUNTS),
    "Multinomial": (lambda: (6, pm.Dirichlet("p", np.ones(4))), COUNTS),
    "DirichletMultinomial": (lambda: (6, positive(shape=4)), COUNTS),
    "Dirichlet": (lambda: (positive(shape=4),), SHARES),
    "ZeroInflatedPoisson": (lambda: (share(), positive()), COUNTS),
    "ZeroInflatedNegativeBinomial": (lambda: (share(), positive("a"), positive()), COUNTS),
    "HurdleLogNormal": (lambda: (share(), real(), positive()), COUNTS / 2),
    "OrderedLogistic": (lambda: (real(), np.array([-1.0, 0, 1])), COUNTS),
    "OrderedProbit": (lambda: (real(), np.array([-1.0, 0, 1])), COUNTS),
    "NormalMixture": (lambda: ([0.8, 0.2], real(shape=2), positive(shape=2)), 30 * REAL),
    "MvNormal": (lambda: (real(shape=4), positive() * np.eye(4) + 0.4), np.array([REAL, SHARES])),
}


def _correlated():
    factor, _, _ = pm.LKJCholeskyCov("factor", n=3, eta=2, sd_dist=pm.Exponential.dist(1))
    pm.MvStudentT("x", nu=2 + positive(), mu=np.zeros(3), chol=factor, shape=(2, 3))


def _gaussian_process():
    covariance = positive("height") * pm.gp.cov.Matern52(1, positive())
    pm.Normal("x", pm.gp.Latent(cov_func=covariance).prior("f", REAL[:, None]), observed=REAL)


def _recursion():
    states = pytensor.scan(
        lambda shock, last, pull: pull * last + shock,
        sequences=real(shape=4),
        outputs_info=np.float64(1),
        non_sequences=share(),
        return_updates=False,
    )
    pm.StudentT("x", nu=1 + positive(), mu=states, observed=REAL)


def _truncated(family, **options):
    return lambda: pm.Truncated("x", family.dist(positive("a"), positive()), **options)


OTHERS = {
    "correlated": _correlated,
    "gaussian process": _gaussian_process,
    "recursion": _recursion,
    "censored": lambda: pm.Censored(
        "x", pm.Normal.dist(real(), positive()), lower=-0.7, upper=1.3, observed=REAL
    ),
    "truncated normal": lambda: pm.TruncatedNormal("x", 0, positive(), lower=-5, upper=5, shape=3),
    "truncated gamma": _truncated(pm.Gamma, lower=0.05, upper=3, observed=POSITIVE),
    "truncated beta": _truncated(pm.Beta, upper=0.9),
    "truncated lognormal": _truncated(pm.LogNormal, lower=0.2),
    "random walk": lambda: pm.GaussianRandomWalk(
        "x", sigma=positive(), init_dist=pm.Normal.dist(real()), steps=3
    ),
    "autoregression": lambda: pm.AR(
        "x", rho=real(shape=2), sigma=positive(), init_dist=pm.Normal.dist(), steps=3
    ),
    "sum to zero": lambda: pm.ZeroSumNormal("x", positive(), shape=(3, 2), n_zerosum_axes=2),
    "interpolated": lambda: pm.Interpolated("x", np.arange(4.0), POSITIVE),
    "ordered": lambda: real(
        shape=3, transform=pm.distributions.transforms.ordered, initval=[0, 1, 2]
    ),
    "missing": lambda: pm.Normal(
        "x", real(), positive(), observed=np.where(REAL > 0, REAL, np.nan)
    ),
    "derived density": lambda: pm.CustomDist(
        "x",
        real(),
        dist=lambda a, size: pt.exp(pm.Laplace.dist(a, 1, size=size)),
        observed=POSITIVE,
    ),
    "far tail": lambda: pm.Bernoulli("x", logit_p=real() + 45, observed=COUNTS % 2),
    "far tail of a potential": lambda: pm.Potential("x", pt.log(pt.exp(real(shape=3) - 800).sum())),
    "data as a parent": lambda: pm.Normal("z", real("x", observed=0.3), positive()),
}


def assert_as_pymc(add):
    assessment = stock()
    with assessment.model:
        add()
    density, bare = Density(definition_of(assessment)), Density(definition_of(stock()))
    function, own = density.log_posterior(), bare.start.size
    assert isinstance(function, Program)
    with pm.Model() as alone:
        add()
    (logp,) = stabilised([alone.logp()])
    plain = in_python(alone.value_vars, logp)
    shapes = [value.shape for value in alone.initial_point(0).values()]

    def theirs(point):
        parts = np.split(point[own:], np.cumsum([np.prod(shape, dtype=int) for shape in shapes]))
        return plain(*(part.reshape(shape) for part, shape in zip(parts, shapes, strict=False)))

    rng = np.random.default_rng(SEED)
    for _ in range(3):
        move, direction = rng.normal(0, 0.4, (2, density.start.size)) * (
            np.arange(density.start.size) >= own
        )
        point = density.start + move
        (value,), (gradient,) = function.gradients(point[None])
        value -= bare.log_posterior().gradients(bare.start[None])[0][0]
        assert value == pytest.approx(theirs(point), rel=1e-7, abs=1e-6)
        if not np.isfinite(value):  # PyMC gives some bounded variables no transform
            continue
        slope = (theirs(point + 1e-6 * direction) - theirs(point - 1e-6 * direction)) / 2e-6
        assert gradient @ direction == pytest.approx(slope, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("name", DISTRIBUTIONS)
@pytest.mark.slow
def test_a_distribution_observed_and_free(name):
    parameters, values = DISTRIBUTIONS[name]

    def add():
        given, named = parameters(), {"nu": 0.7} if name == "ExGaussian" else {}
        getattr(pm, name)("seen", *given, **named, observed=values)
        if values.dtype.kind == "f" and name != "HurdleLogNormal":
            getattr(pm, name)("free", *given, **named)

    assert_as_pymc(add)


@pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")
@pytest.mark.parametrize("name", OTHERS)
@pytest.mark.slow
def test_another_addition(name):
    assert_as_pymc(OTHERS[name])


def test_additions_that_hang_on_the_models_own_variables_have_their_known_posteriors():
    """Three independent ones. The random walk is linear and normal, so it has a closed form."""

    def add(model):
        near = pm.Normal.dist(model["intrinsic_growth"], 0.005)
        pm.Censored("seen", near, lower=0, upper=None, observed=0.3)
        pm.Deterministic(
            "share", pm.Uniform("u", 0, model["carrying_capacity"]) / model["carrying_capacity"]
        )
        walk = pm.GaussianRandomWalk("walk", sigma=0.2, init_dist=pm.Normal.dist(0, 0.2), steps=2)
        pm.Normal("walk_seen", walk, 1, observed=[3, 3, 3])

    draws = stock().extend(add).sample(seed=SEED, draws=1000).idata.posterior
    assert float(draws.intrinsic_growth.mean()) == pytest.approx(0.3, abs=0.001)
    assert float(draws.intrinsic_growth.std()) == pytest.approx(0.005, rel=0.15)
    assert stats.kstest(draws.share.to_numpy().ravel(), "uniform").statistic < 0.08
    covariance = 0.04 * np.minimum.outer([1, 2, 3], [1, 2, 3])
    expected = covariance @ np.linalg.solve(covariance + np.eye(3), [3, 3, 3])
    np.testing.assert_allclose(draws.walk.mean(["chain", "draw"]), expected, atol=0.05)


@pytest.mark.parametrize(
    ("model", "variant", "name", "entry", "parent", "bounds"),
    [
        (
            "southern-schaefer",
            "state-space",
            "sigma_aviles",
            {"distribution": "HalfNormal"},
            "sigma_process",
            (0.01, 1),
        ),
        (
            "cape-aspm",
            "base",
            "recruitment_deviation",
            {"distribution": "Normal", "mu": 0},
            "sigma_recruitment",
            (-5, 5),
        ),
    ],
)
def test_a_bounded_prior_that_names_another_parameter(model, variant, name, entry, parent, bounds):
    priors = {
        name: entry | {"sigma": parent, "bounds": bounds},
        parent: {"distribution": "LogNormal", "median": 0.3, "sigma": 0.3},
    }
    density = Density(definition_of(bh.load(model, variant).with_priors(**priors)))
    assert isinstance(density.log_posterior(), Program)
    points = np.tile(density.start + 0.1, (2, 1))
    values, terms = density.values(points[0]), density.terms(points, "log_density")
    sd = values[parent][0]
    expected = stats.truncnorm.logpdf(values[name][0], *np.divide(bounds, sd), scale=sd)
    np.testing.assert_allclose(terms[name], [expected, expected], rtol=1e-9)


def test_a_centred_hierarchy_is_sampled_though_it_has_no_mode():
    """With the groups integrated out, each mean is normal with a variance of sd² + 1."""
    means = 2 * stats.norm.ppf((np.arange(12) + 0.5) / 12)

    def add(model):
        pm.Normal(
            "seen", pm.Normal("group", 0, pm.HalfNormal("sd", 2), shape=12), 1, observed=means
        )

    grid = np.linspace(0, 8, 801)
    weights = stats.norm.pdf(means[:, None], 0, np.hypot(grid, 1)).prod(axis=0) * stats.norm.pdf(
        grid, 0, 2
    )
    draws = stock().extend(add).sample(seed=SEED, draws=1000).idata.posterior.sd
    assert float(draws.mean()) == pytest.approx(np.average(grid, weights=weights), rel=0.1)


def test_chains_find_both_modes_of_an_addition_and_the_fit_says_so():
    two = stock().extend(lambda m: pm.NormalMixture("x", [0.5, 0.5], [-9, 9], 0.5))
    fit = two.sample(seed=SEED, chains=24, draws=50, tune=50)
    assert set(np.sign(fit.idata.posterior.x.mean("draw").to_numpy())) == {-1, 1}
    assert "R-hat of x" in " ".join(fit.run["problems"])


def test_invalid_parameters_have_no_density():
    """Poisson's formula alone would favour a negative mean, and the posterior would follow it."""

    def add(model):
        pm.Poisson("none", pm.Normal("mean", 0.5, 0.3), observed=[0])

    density = Density(definition_of(stock().extend(add)))
    points = np.array([density.unconstrain({"mean": mean}) for mean in (0.1, -0.1)])
    np.testing.assert_allclose(
        density.terms(points, "log_density")["none"].ravel(), [-0.1, -np.inf]
    )


def test_initval_chooses_the_start():
    assessment = stock()
    with assessment.model as model:
        pm.LogNormal("x", 0, 1, initval=7.0)
        model.set_initval(model["intrinsic_growth"], 0.27)
    density = Density(definition_of(assessment))
    values = density.values(density.start)
    assert (values["x"], values["intrinsic_growth"]) == pytest.approx((7, 0.27))


def _closure(model):
    rate = model["intrinsic_growth"]
    steps = pytensor.scan(
        lambda x: x * rate, outputs_info=np.float64(1), n_steps=3, return_updates=False
    )
    pm.Potential("x", -steps.sum())


@pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")
@pytest.mark.parametrize(
    ("add", "cause"),
    [
        (lambda m: pm.Poisson("x", 3), "'x' is discrete"),
        (lambda m: pm.Poisson("x", 3, observed=np.ma.masked_less([1, -1], 0)), "is discrete"),
        (lambda m: pm.Potential("x", -(pm.Normal.dist() ** 2)), "'x' contains a random draw"),
        (lambda m: pm.Deterministic("x", pm.Normal.dist(m["msy"])), "'x' contains a random draw"),
        (_closure, "non_sequences"),
        (lambda m: pm.Normal("x", 0, -positive(), observed=1), "'x' has no density"),
        (lambda m: pm.Gamma("x", positive(), 1, observed=-1), "'x' has no density"),
        (lambda m: real(shape=2, transform=pm.distributions.transforms.ordered), "initval"),
        (lambda m: pm.Normal("cpue", real(), observed=1), "name of a series"),
        (lambda m: m.potentials.clear(), "'catch_not_taken' was removed"),
        (
            lambda m: pm.set_data({"catch_data": m["catch_data"].get_value() * 2}),
            "changes 'catch_data'",
        ),
        (lambda m: pm.do(m, {"intrinsic_growth": 0.3}), "returns another model"),
    ],
)
@pytest.mark.slow
def test_what_cannot_be_fitted_is_refused_with_its_cause(add, cause):
    for fit in ("sample", "map"):
        with pytest.raises(bh.InputError, match=cause):
            getattr(stock().with_priors("default").extend(add), fit)()


def test_a_term_on_msy_is_refused_but_a_quantity_is_reported():
    amish = bh.load("southern-amish-simulated")
    with pytest.raises(bh.InputError, match="MSY and its F and SSB have no gradient"):
        amish.extend(lambda model: pm.Potential("x", -model["f_msy"])).map()
    fit = amish.extend(lambda model: pm.Deterministic("half", model["msy"] / 2)).map(starts=1)
    assert estimate(fit, "half") == pytest.approx(estimate(fit, "msy") / 2)


def test_an_added_lognormal_is_a_normal_on_the_log_in_a_map():
    def add(model):
        pm.LogNormal("natural", 0, 1)
        pm.Deterministic("by_log", pt.exp(pm.Normal("log", 0, 1)))

    fit = stock().extend(add).map(starts=1)
    assert estimate(fit, "natural") == pytest.approx(1)
    assert estimate(fit, "by_log") == pytest.approx(1)


def _pulled_to(target, through):
    def add(model):
        pm.Normal("pull", through(model["intrinsic_growth"], real(shape=2)), 0.01, observed=target)

    return stock().with_priors("default").extend(add)


@pytest.mark.slow
def test_an_operation_that_the_tape_lacks_is_left_to_pytensor():
    with pytest.warns(SlowPathWarning, match="Det"):
        slow = _pulled_to(0.3, lambda r, x: r + pt.linalg.det(pt.outer(x, x) + np.eye(2)) / 200)
        fits = slow.map(starts=1), slow.sample(seed=SEED, draws=150, tune=200, chains=2)
    fast = _pulled_to(0.3, lambda r, x: r + (1 + x @ x) / 200).map(starts=1)
    assert fast.run["fast_path"] and not any(fit.run["fast_path"] for fit in fits)
    assert fits[0].run["objective"] == pytest.approx(fast.run["objective"], abs=1e-8)
    assert estimate(fits[1], "intrinsic_growth") == pytest.approx(0.3, abs=0.03)


@pytest.mark.parametrize("fault", ["value", "gradient", "only near the estimate"])
@pytest.mark.slow
def test_a_fault_in_the_tape_is_noticed_and_gone_around(fault, monkeypatch):
    right = elementwise.elementwise

    def wrong(tape, name, inputs, dtype):
        if name != "ArcSinh":
            return right(tape, name, inputs, dtype)
        result = right(tape, name, inputs, dtype)
        if fault == "gradient":
            return tape.apply(elementwise.m.COPY, result)
        if fault == "value":
            return right(tape, "Mul", [result, np.array(1.01)], dtype)
        return right(tape, "Minimum", [result, np.array(1.0)], dtype)

    def add(model):
        pm.Normal("seen", pt.arcsinh(pm.Normal("x", 0, 1000, initval=0)), 0.01, observed=2)

    monkeypatch.setattr("bayeshom.engine.trace.tracer.elementwise", wrong)
    with pytest.warns(SlowPathWarning, match="differs"):
        fit = stock().extend(add).map(starts=1)
    assert estimate(fit, "x") == pytest.approx(np.sinh(2), rel=1e-5)


def test_a_fault_that_pytensor_cannot_go_around_is_refused(monkeypatch):
    monkeypatch.setitem(elementwise._UNARY, "Log", elementwise.m.SQRT)
    with pytest.raises(bh.InputError, match="differs from PyMC's own"):
        bh.load("western-sad-simulated").extend(lambda model: real()).map()
