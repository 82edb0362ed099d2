"""Each recursion against plain NumPy or SciPy, and its gradient against differences."""

import numpy as np
import pytensor.tensor as pt
import pytest
from helpers import assert_gradient
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar

from bayeshom.engine.tape.recording import Tape
from bayeshom.engine.trace.graphs import in_python
from bayeshom.engine.trace.tracer import Tracer
from bayeshom.population.cohort import from_oldest_f, from_survivors, values_from_survivors
from bayeshom.population.equilibrium import maximum_yield
from bayeshom.population.production import Production
from bayeshom.population.production_year import Productivity
from bayeshom.population.pulse import PulseFishery
from bayeshom.population.survival import Recruitment, survive, survive_and_spawn


def run(recursion, *arrays):
    """The outputs, after checking the gradient of a random sum of them in every input."""
    arrays = [np.asarray(array, float) for array in arrays]
    point = np.concatenate([array.ravel() for array in arrays])
    tape, inputs = Tape(point.size), [pt.tensor(shape=array.shape) for array in arrays]
    parts = np.split(tape.inputs.at, np.cumsum([array.size for array in arrays])[:-1])
    given = {
        v: tape.wrap(part.reshape(a.shape))
        for v, part, a in zip(inputs, parts, arrays, strict=True)
    }
    tracer, outputs, rng = Tracer(tape, given, {}), recursion(*inputs), np.random.default_rng(0)
    values = [value[0] for value in tape.finish([tracer(o) for o in outputs]).evaluate(point[None])]
    total = sum((o * rng.normal(size=v.shape)).sum() for o, v in zip(outputs, values, strict=True))
    assert_gradient(tape.finish([tracer(total)], gradient=True), point)
    return values


def assert_plain_slope(output, variable):
    """PyTensor's own, at 1. `pm.sample` uses it, and it enters branches that are not taken."""
    function = in_python([variable], [output, pt.grad(output, variable)])
    difference = (function(1 + 1e-6)[0] - function(1 - 1e-6)[0]) / 2e-6
    assert function(1.0)[1] == pytest.approx(difference, rel=1e-5)


@pytest.mark.parametrize("catch", [0.3, 3.0], ids=["light", "more than can be taken"])
@pytest.mark.parametrize("given", [range(0), range(2, 4)])
@pytest.mark.parametrize("shortage", ["penalised", "other-ages"])
def test_pulse_fishery(catch, given, shortage):
    rng, pattern = np.random.default_rng(1), np.array([[0, 2]] * 2 + [[1, 2]] * 3)
    first, spawning, multiplier = (
        np.array([5, 4, 3, 6.0]),
        np.array([0, 0, 1, 2.0]),
        rng.uniform(0.5, 2, 6),
    )
    catches, selectivity, weight = (
        rng.uniform(0.5, 1, (5, 2)) * catch,
        *rng.uniform(0.2, 1, (2, 3, 4)),
    )
    arrays = (6.0, 2.0, 0.9, first, spawning, multiplier, catches, selectivity, weight)
    is_given = np.isin(np.arange(6), given)

    def recursion(alpha, beta, half, first, spawning, multiplier, catch, selectivity, weight):
        fishery = PulseFishery(
            shortage=shortage,
            first_numbers=first,
            half_year_survival=half,
            spawning_weight=spawning,
            catch=catch,
            selectivity=selectivity[pattern],
            selected_weight=weight[pattern],
        )
        parts = {"multiplier": multiplier * ~is_given, "given": multiplier * is_given}
        *history, strain = fishery.history(Recruitment(alpha=alpha, beta=beta, **parts))
        return [*history, np.log1p(strain)]

    numbers, _, _, harvest, excess, _ = run(recursion, *arrays)
    assert (numbers > 0).all() and (harvest.max() > 0.9) == (catch > 1)
    if shortage == "penalised" or catch < 1:
        assert (excess.max() > 0) == (catch > 1)
    now = first.copy()
    for year in range(5 if catch < 1 else 1):
        now[0] = multiplier[year] * (
            1 if year in given else 6 * (now @ spawning) / (2 + now @ spawning)
        )
        np.testing.assert_allclose(numbers[year], now)
        caught = sum(
            c / (0.9 * now @ weight[p]) * selectivity[p] * 0.9 * now
            for c, p in zip(catches[year], pattern[year], strict=True)
        )
        left = (0.9 * now - caught) * 0.9
        now = np.r_[0, left[:2], left[2:].sum()]


@pytest.mark.parametrize("shortage", ["penalised", "other-ages", "negative"])
@pytest.mark.parametrize("youngest", [0.0, 1e-200])
@pytest.mark.slow
def test_pytensors_own_gradient_passes_a_year_or_an_age_without_catch(shortage, youngest):
    size, selectivity = pt.dscalar(), np.tile([youngest, 0.5, 1, 1], (3, 1, 1))
    fishery = PulseFishery(
        shortage=shortage,
        first_numbers=size * np.array([5, 4, 3, 6.0]),
        half_year_survival=0.9,
        spawning_weight=np.array([0, 0, 1, 2.0]),
        catch=np.array([[1.0], [0.0], [7.0]]),
        selectivity=selectivity,
        selected_weight=selectivity * np.array([0.2, 0.4, 0.6, 0.7]),
    )
    recruitment = Recruitment(alpha=6.0, beta=2.0, multiplier=np.ones(4), given=np.zeros(4))
    assert_plain_slope(fishery.history(recruitment).ssb[-1], size)


@pytest.mark.parametrize("lag", [None, 0, 1, 2])
def test_survival(lag):
    rng = np.random.default_rng(2)
    first, recruits, (survival, weight) = (
        rng.uniform(1, 2, 3),
        rng.uniform(1, 2, 6),
        rng.uniform(0.3, 0.9, (2, 6, 3)),
    )

    def recursion(first, recruits, survival, alpha, beta, weight):
        if lag is None:
            return [survive(first_numbers=first, later_recruits=recruits[1:], survival=survival)]
        recruitment = Recruitment(alpha=alpha, beta=beta, multiplier=recruits, given=0 * recruits)
        return survive_and_spawn(
            first_numbers=first,
            survival=survival,
            spawning_weight=weight,
            recruitment=recruitment,
            lag=lag,
        )[:1]

    (numbers,) = run(recursion, first, recruits, survival, 3.0, 1.5, weight)
    left = numbers[:-1] * survival[:-1]
    np.testing.assert_allclose(numbers[1:, 1:], np.c_[left[:, 0], left[:, 1:].sum(axis=1)])
    ssb = (numbers * weight)[:, 0 if lag else 1 :].sum(axis=1)[3 - (lag or 0)]
    assert numbers[3, 0] == pytest.approx(
        recruits[3] * (1 if lag is None else 3 * ssb / (1.5 + ssb))
    )


@pytest.mark.parametrize("start", ["survivors", "F"])
def test_cohort_analysis(start):
    rng = np.random.default_rng(3)
    following, catch, m = (
        rng.uniform(3, 9, 3),
        rng.uniform(1, 2, (4, 4)),
        rng.uniform(0.1, 0.3, (4, 4)),
    )
    weights, oldest = np.outer([1.2, 0, 1, 1], [0, 0.5, 0.5]), np.array([0, 0.3, 0.1, 0.2])

    def recursion(following, oldest, catch, m, weights):
        tables = {"next_numbers": following, "catch": catch, "natural_mortality": m}
        if start == "F":
            return from_oldest_f(given_f=oldest, f_weights=weights, **tables)
        return from_survivors(oldest_survivors=oldest + 5, **tables)

    numbers, f = run(recursion, following, oldest, catch, m, weights)
    later = np.vstack([numbers[1:, 1:], following])
    np.testing.assert_allclose(
        numbers[:, :-1], later * np.exp(m[:, :-1]) + (catch * np.exp(m / 2))[:, :-1]
    )
    np.testing.assert_allclose(numbers[:, :-1] * np.exp(-f - m)[:, :-1], later)
    if start == "F":
        np.testing.assert_allclose(f[[0, 1], -1], [1.2 * f[0, 1:3].mean(), 0.3])
        np.testing.assert_allclose(
            (numbers * f / (f + m) * (1 - np.exp(-f - m)))[:, -1], catch[:, -1]
        )
    else:
        np.testing.assert_allclose((numbers * np.exp(-f - m))[:, -1], oldest + 5)
        tables = {"next_numbers": following, "catch": catch, "natural_mortality": m}
        on_arrays = values_from_survivors(oldest_survivors=oldest + 5, **tables)
        np.testing.assert_allclose(on_arrays, [numbers, f])


def production(r, shape, first, catch, process, continuous=True, is_schaefer=False):
    productivity = Productivity(r, shape - 1, np.bool_(is_schaefer))
    stock = Production(
        first=first, process=process, productivity=productivity, continuous=continuous
    )
    return stock.history(catch)


@pytest.mark.parametrize("shape", ["Schaefer", 2.0, 1.0, 0.6, 3.0])
@pytest.mark.parametrize("continuous", [True, False])
def test_production(shape, continuous):
    catch, process, r = np.array([5, 12, 1e-3, 20.0]), np.array([1, 0.9, 1.1, 1]), 0.4

    closed, shape = shape == "Schaefer", 2.0 if shape == "Schaefer" else shape
    b, _, f, _ = run(
        lambda *a: production(*a, continuous, closed), r, shape, 0.7, catch / 100, process
    )

    def growth(b):
        return r * b * (-np.log(b) if shape == 1 else (1 - b ** (shape - 1)) / (shape - 1))

    for y in range(4):
        solved = solve_ivp(
            lambda _, s, f: [growth(s[0]) - f * s[0], f * s[0]],
            (0, 1),
            [b[y], 0],
            args=(f[y],),
            rtol=1e-11,
            atol=1e-13,
        )
        end, taken = (
            solved.y[:, -1] if continuous else (b[y] + growth(b[y]) - catch[y] / 100, f[y] * b[y])
        )
        np.testing.assert_allclose([b[y + 1], catch[y] / 100], [end * process[y], taken], rtol=1e-7)


@pytest.mark.parametrize("continuous", [True, False])
def test_pytensors_own_gradient_passes_production_without_catch(continuous):
    size, catch = pt.dscalar(), np.array([0, 0.05, 0, 0.1])
    history = production(0.4 * size, 2.0, 0.7 * size, catch / size, np.ones(4), continuous, True)
    assert_plain_slope(history.depletion[-1], size)


def test_schaefer_when_f_equals_r():
    """Equations 5 and 6 are 0/0 there; the limit is b / (1 + r b), with a catch of ln(1 + r b)."""
    b, _, f, _ = run(
        lambda r, b, c: production(r, np.float64(2), b, c, np.ones(1), is_schaefer=True),
        0.3,
        0.5,
        [np.log(1.15)],
    )
    np.testing.assert_allclose([f[0], b[1]], [0.3, 0.5 / 1.15])


def test_maximum_yield_against_a_long_projection():
    selectivity, m, weight, mature = (
        np.array([0.1, 0.6, 1]),
        np.full(3, 0.3),
        np.array([1, 2, 3.0]),
        np.array([0, 2, 3.0]),
    )

    def yield_at(f):
        numbers, z = np.ones(3), f * selectivity + m
        for _ in range(600):
            left = numbers * np.exp(-z)
            numbers = np.array([0, left[0], left[1:].sum()])
            numbers[0] = 10 * (numbers @ mature) / (8 + numbers @ mature)
        return numbers * f * selectivity / z * (1 - np.exp(-z)) @ weight

    best = minimize_scalar(lambda f: -yield_at(f), bounds=(0, 1), options={"xatol": 1e-8})
    msy, f, _ = map(
        Tracer(Tape(0), {}, {}),
        maximum_yield(
            alpha=10.0,
            beta=8.0,
            schedule=[selectivity, m, weight, mature, 0 * m, 0 * m],
            pulse=False,
        ),
    )
    np.testing.assert_allclose([msy, f], [-best.fun, best.x], rtol=1e-5)
