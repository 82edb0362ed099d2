"""Second and third derivatives, the Laplace approximation, and banded whitening."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from helpers import assert_gradient
from scipy import special, stats

from bayeshom.engine.hessian.marginal import Marginal
from bayeshom.engine.hessian.sparse import derivatives
from bayeshom.engine.tape import machine as m
from bayeshom.engine.tape.recording import Slots, Tape
from bayeshom.engine.tape.whitening import Terms, unwhitened
from bayeshom.engine.trace.tracer import Tracer
from bayeshom.inference.point.optimise import hessian


def traced(function, size):
    x, tape = pt.vector(shape=(size,)), Tape(size)
    return tape, Tracer(tape, {x: tape.inputs}, {}, unrolls=True)(function(x))


def recursion(x):
    def step(each, before):
        return pt.tanh(before * each) + each / before

    return pytensor.scan(step, x[1:], x[0], return_updates=False)[-1] ** 2


FUNCTIONS = {
    "arithmetic": lambda x: (
        pt.exp(x[0] * x[1]) / x[2] + pt.sqrt(x[3] * x[3] + x[4]) - x[5] / x[5] ** 2
    ),
    "sums": lambda x: (
        pt.log(x).sum() ** 2 + pt.cumprod(x)[-1] + (x[[0, 0, 1]] * x[[0, 1, 1]]).sum()
    ),
    "functions": lambda x: pt.gammaln(x[4] * x[5]) + x[0] ** x[2] + pt.softplus(x[1] - x[3]) * x[0],
    "matrices": lambda x: pt.sqr(pt.linalg.cholesky(x.reshape((2, 3)) @ x.reshape((2, 3)).T))[1, 1],
    "branches": lambda x: (
        pt.maximum(x[0], x[1]) ** 3 + pt.where(x[0] > 0, x[1] * x[2], pt.log(-x[0])) * x[3]
    ),
    "recursion": recursion,
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_hessian_is_exact_and_can_be_differentiated(name):
    rng, (tape, output) = np.random.default_rng(1), traced(FUNCTIONS[name], 6)
    point, plain = rng.uniform(0.5, 1.5, 6), tape.finish([output], gradient=True)
    found = derivatives(tape, output, np.arange(6))
    program = tape.finish([Slots(found.gradient), Slots(found.entries)], gradient=2)
    (gradient,), (entries,) = program.evaluate(point[None])
    third = program.pull_back(weights := rng.standard_normal(6 + len(entries)), 6)
    lower = np.zeros((6, 6))
    lower[found.rows, found.columns] = entries
    np.testing.assert_allclose(gradient, plain.gradients(point[None])[1][0], atol=1e-12)
    np.testing.assert_allclose(lower, np.tril(hessian(plain.gradients, point)), atol=1e-6)
    above, below = (np.hstack(program.evaluate(point + s * np.eye(6))) for s in (1e-6, -1e-6))
    np.testing.assert_allclose(third, (above - below) @ weights / 2e-6, atol=1e-5)


def test_the_slope_of_digamma_is_trigamma():
    tape, output = traced(lambda x: pt.psi(x).sum(), 5)
    x = np.array([1e-4, 0.7, 3, 4e5, -2.3])
    slopes = tape.finish([output], gradient=True).gradients(x[None])[1][0]
    np.testing.assert_allclose(slopes, special.polygamma(1, x), rtol=1e-12)


def test_laplace_is_exact_for_a_random_walk_seen_with_normal_errors():
    count, rng = 30, np.random.default_rng(2)
    seen, shuffled = rng.standard_normal(count).cumsum(), rng.permutation(count)

    def joint(x):
        walk = pt.concatenate([[0.0], x[shuffled]])
        parts = ((walk[1:] - walk[:-1], x[-2]), (walk[1:] - seen, x[-1]))
        return sum((0.5 * (e / pt.exp(s)) ** 2 + s + np.log(2 * np.pi) / 2).sum() for e, s in parts)

    def exact(logs):
        years = np.arange(1, count + 1)
        covariance = np.minimum.outer(years, years) * np.exp(2 * logs[0])
        return -stats.multivariate_normal.logpdf(
            seen, cov=covariance + np.exp(2 * logs[1]) * np.eye(count)
        )

    marginal = Marginal(*traced(joint, count + 2), np.arange(count), np.zeros(count))
    mode = marginal.mode(np.r_[np.zeros(count), logs := np.array([-0.2, -1.0])])
    assert mode.factor.shape == (count, 2)  # the order is found
    assert mode.value == pytest.approx(exact(logs), abs=1e-9)
    slopes = [(exact(logs + step) - exact(logs - step)) / 2e-6 for step in 1e-6 * np.eye(2)]
    np.testing.assert_allclose(marginal.slope(mode)[-2:], slopes, rtol=1e-6)


@pytest.mark.parametrize(("size", "width"), [(2, 1), (30, 8), (21, 11)])
def test_whitening_is_that_of_a_dense_factor(size, width):
    rng, tape = np.random.default_rng(3), Tape(size + 2)
    rows, columns = np.nonzero(np.tri(size) - np.tri(size, k=-width - 1))
    sources, pull = rng.integers(2, size=len(rows)), rng.standard_normal(size)
    factors = np.where(rows == columns, 4 * width, rng.standard_normal(len(rows)))
    of_gradient = np.arange(size), np.full(size, -1), np.full(size, size), pull
    parts = zip((rows, columns, size + sources, factors), of_gradient, strict=True)
    moved, jacobian = unwhitened(tape, np.arange(size), Terms(*map(np.concatenate, parts)))
    total = tape.sum(np.r_[tape.apply(m.MULTIPLY, moved, pull).at, jacobian.at])
    program = tape.finish([total, moved, jacobian], gradient=True)
    point, precision = np.r_[rng.standard_normal(size), 0.9, 1.2], np.zeros((size, size))
    precision[rows, columns] = factors * point[size + sources]
    factor = np.linalg.cholesky(precision)
    _, (ours,), (log_jacobian,) = program.evaluate(point[None])
    white = point[:size] - np.linalg.solve(factor, 0.9 * pull)
    np.testing.assert_allclose(ours, np.linalg.solve(factor.T, white))
    assert log_jacobian == pytest.approx(-np.log(np.diag(factor)).sum())
    assert_gradient(program, point, tolerance=1e-6)
