"""The machine's loops keep within their arrays, and a step's adjoint tries a short way first."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from helpers import SEED

from bayeshom.engine.tape import machine
from bayeshom.engine.tape.recording import Tape
from bayeshom.engine.trace.graphs import in_python
from bayeshom.engine.trace.tracer import Tracer


def program_for(x, total):
    tape = Tape(x.type.shape[0])
    return tape.finish([Tracer(tape, {x: tape.inputs}, {})(total)], gradient=True)


def weighted(result):
    return (result.ravel() * pt.cos(1.0 + pt.arange(result.size))).sum()


def assert_undisturbed_by_neighbours(function, *shapes):
    """Each operand is followed in memory by NaN and infinity, which must stay out of all else."""
    rng, parts, used = np.random.default_rng(SEED), [], []
    for shape in shapes:
        used.append(sum(map(len, parts)) + np.arange(np.prod(shape)).reshape(shape))
        parts += [rng.uniform(0.5, 2, used[-1].size), [np.nan, np.inf, np.nan]]
    point = np.concatenate(parts)
    x = pt.tensor(shape=point.shape)
    total = weighted(function(*(x[at] for at in used)))
    expected, program = in_python([x], [total, pt.grad(total, x)])(point), program_for(x, total)
    for _ in range(2):  # the first pass must leave no adjoints behind
        for ours, theirs in zip(program.gradients(point[None]), expected, strict=True):
            np.testing.assert_allclose(ours[0], theirs, 1e-10, 1e-12, equal_nan=False)


@pytest.mark.parametrize("length", range(1, 10))
def test_arithmetic_sums_and_copies_of_any_length(length):
    def function(a, b, table):
        mixed = pt.concatenate([a, [2.0], b[1:], [3.0, 4.0], a[::2], b])
        results = [a + b, a - b, a * b, a / b, a[1:] * a[:-1], mixed**2, table.sum(axis=1)]
        return pt.concatenate([*results, (table * table[:, :1]).ravel(), pt.exp(a)])

    assert_undisturbed_by_neighbours(function, (length,), (length,), (3, length))


@pytest.mark.parametrize("rows", [1, 3])
@pytest.mark.parametrize("inner", [1, 2, 4, 5, 11, 12, 13, 26])
@pytest.mark.parametrize("columns", [1, 3, 4, 5, 9])
def test_products_of_any_shape(rows, inner, columns):
    assert_undisturbed_by_neighbours(lambda a, b: a @ b.T, (rows, inner), (columns, inner))


def test_a_nan_in_one_row_of_a_product_stays_there():
    x = pt.tensor(shape=(15,))
    left, right = pt.log(x.reshape((3, 5))), np.arange(30.0).reshape(5, 6)
    program = program_for(x, (left @ (right * x[0]))[::2].sum())
    point = np.r_[np.full(5, 2.0), np.full(5, -1.0), np.full(5, 2.0)]
    (value,), (slope,) = program.gradients(point[None])
    assert value == pytest.approx(2 * np.log(2) * 2 * 435)
    np.testing.assert_allclose(slope[5:], [0] * 5 + [*right.sum(axis=1)])


def _years(x, limit):
    """Over the limit, a year takes a long branch. Its last output has no slope at zero."""

    def year(effort, numbers):
        rate = effort * numbers / numbers.sum()
        bent = rate / (1 + rate * rate) + pt.sqr(rate - 1) * (rate * numbers).sum() / (9 + rate)
        left = numbers * (1.5 - pt.switch((rate > limit).any(), bent, rate))
        return left, pt.sqrt(effort)

    return pytensor.scan(year, x[:4], [x[4:], None], return_updates=False)[0]


@pytest.mark.parametrize("limit", [0.0, 0.1, 9.0], ids=["always", "some years", "never"])
@pytest.mark.parametrize("second_effort", [0.2, 0.0], ids=["finite", "an idle infinity"])
def test_a_steps_adjoint_is_the_same_by_either_way(limit, second_effort):
    x, point = pt.tensor(shape=(11,)), np.r_[0.9, second_effort, 0.1, 0.8, np.linspace(1, 2, 7)]
    total = weighted(_years(x, limit))
    program = program_for(x, total)
    assert (program.forward[:, 0] == machine.STEPS).sum() == 1
    value, steps = in_python([x], [total]), 1e-6 * np.eye(11)
    with np.errstate(invalid="ignore"):
        expected = [(value(point + s)[0] - value(point - s)[0]) / 2e-6 for s in steps]
    if limit == second_effort == 0:  # where the branch changes
        expected[1] = (value(point)[0] - value(point - steps[1])[0]) / 1e-6
    for _ in range(2):
        np.testing.assert_allclose(program.gradients(point[None])[1][0], expected, 1e-5, 1e-7)
