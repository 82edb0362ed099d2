"""The tape against PyTensor's own value and gradient, on chosen graphs and on random ones."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from helpers import SEED
from pymc.distributions import dist_math
from pytensor.gradient import disconnected_grad
from pytensor.scan.utils import until

from bayeshom.engine import Undefined, Unsupported
from bayeshom.engine.codegen import lowering, native
from bayeshom.engine.tape import machine
from bayeshom.engine.tape.functions import FUNCTIONS
from bayeshom.engine.tape.recording import Tape
from bayeshom.engine.trace.graphs import in_python
from bayeshom.engine.trace.tracer import Tracer

POINT = np.array([0.61, 1.37, 0.83, 1.72, 0.45, 1.09])
DATA = np.array([0.5, -1.0, 2.0, 0.25, 1.5, -0.5])


def scan(*arguments, **options):
    return pytensor.scan(*arguments, **options, return_updates=False)


def on_tape(function, size=6):
    x, tape = pt.tensor(shape=(size,)), Tape(size)
    result = function(x)
    total = (result * pt.cos(1.0 + pt.arange(result.size)).reshape(result.shape)).sum()
    return x, total, tape.finish([Tracer(tape, {x: tape.inputs}, {})(total)], gradient=True)


def assert_as_pytensor(function, point=POINT, rtol=1e-8):
    x, total, program = on_tape(function, len(point))
    expected = in_python([x], [total, pt.grad(total, x, disconnected_inputs="ignore")])(point)
    assert np.isfinite(expected[1]).all()
    for _ in range(2):  # the first pass must leave no adjoints behind
        for ours, theirs in zip(program.gradients(point[None]), expected, strict=True):
            np.testing.assert_allclose(ours[0], theirs, rtol=rtol, atol=1e-10)
    return program


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_function(name):
    """Against differences of PyTensor's values, as it lacks some gradients."""
    ops = (
        getattr(v, "scalar_op", None)
        for module in (pt, pt.math, dist_math)
        for v in vars(module).values()
    )
    op = next((op for op in ops if type(op).__name__ == name), None) or getattr(
        pytensor.scalar, name.lower()
    )
    point = (POINT / 1.9 + (name == "ArcCosh")) * (-1 if name == "Log1mexp" else 1)
    x, total, program = on_tape(
        lambda x: pt.elemwise.Elemwise(op)(*(pt.roll(x, i) for i in range(op.nin)))
    )
    plain = in_python([x], total)
    slopes = [(plain(point + step) - plain(point - step)) / 2e-6 for step in 1e-6 * np.eye(6)]
    (value,), (gradient,) = program.gradients(point[None])
    assert value == pytest.approx(plain(point), rel=1e-12)
    np.testing.assert_allclose(gradient, slopes, rtol=1e-6, atol=1e-8)


def _positive_definite(x):
    return x.reshape((3, 2)) @ x.reshape((3, 2)).T + np.eye(3)


GRAPHS = {
    "broadcasting": lambda x: x.reshape((2, 3)).T[:, :, None] * x[:2] / x[:3, None, None],
    "running": lambda x: x.reshape((2, 3)).cumsum(axis=1) * x.reshape((2, 3)).cumprod(axis=0),
    "writes": lambda x: x[1:3].inc(x[:2] ** 2)[::2].set(1.0)[[4, 4, 0]].inc(x[:3]),
    "truths": lambda x: ((x > 1) + (x > 0.5)) * x + (x > 1).sum() * ((x > 1) ^ (x < 1.5)) * x,
    "casts": lambda x: (3 * x).astype("int64") * x + (x - x[0]).astype("bool") * x,
    "all and any": lambda x: pt.switch(
        (x.reshape((2, 3)) > 0.5).all(axis=1), x[:2], -x[:2] * (x > 1).any()
    ),
    "softmax": lambda x: pt.special.softmax(x) + pt.special.log_softmax(x) + pt.logsumexp(x - 900),
    "products": lambda x: x @ x + x.reshape((2, 3)) @ x[:3] + x[:3] @ x.reshape((3, 2)),
    "stacked products": lambda x: x.reshape((3, 1, 2)) @ pt.outer(x[:2], x[4:]),
    "cholesky": lambda x: pt.linalg.cholesky(_positive_definite(x), lower=False),
    "triangular": lambda x: pt.linalg.solve_triangular(_positive_definite(x), x[:3], lower=False),
    "solve": lambda x: pt.linalg.solve(_positive_definite(x), x.reshape((3, 2)), assume_a="pos"),
    "solve with data": lambda x: pt.linalg.solve(DATA[:4].reshape(2, 2), x[:2]),
    "ifelse": lambda x: pytensor.ifelse(x[0] > x[1], x**2, x**3),
    "held": lambda x: x * disconnected_grad(x**2),
    "empty": lambda x: x[6:].sum() + x[:0].prod() + x,
}
SCANS = {
    "state": lambda x: scan(lambda e, s, r: s * r + e, x[1:], x[0], x[1]),
    "lags": lambda x: scan(
        lambda e, a, b: pt.tanh(a - b * e), x, {"initial": x[:3] * 2, "taps": [-3, -1]}
    ),
    "sequence lags": lambda x: scan(lambda a, b: a / b, {"input": x, "taps": [-1, 1]}),
    "backwards": lambda x: scan(lambda e, s: pt.sqrt(s + e), x, x[0], go_backwards=True),
    "two states and a result": lambda x: pt.concatenate(
        [
            part.ravel()
            for part in scan(
                lambda d, v, s, m: (pt.sin(m @ v) + d, s * v.sum(), pt.maximum(v, s)),
                DATA,
                [x[:2], x[5], None],
                x[:4].reshape((2, 2)),
            )
        ]
    ),
    "passes its state on": lambda x: scan(lambda e, a, b: (b, a * e), x, [x[0], x[1]])[0],
    "data alone": lambda x: x * scan(lambda d, s: s + d, DATA, np.float64(1)),
    "nested": lambda x: scan(
        lambda e, s, x: scan(lambda z, t, e: t * z + e, x[:3], s, e)[-1] / 2, x, x[0], x
    ),
    "long branches": lambda x: scan(
        lambda e, s, x: (
            pt.switch(
                e > 1,
                pt.sqrt(e * pt.sqr(pt.outer(x, x) + s).sum()) / 9,
                pt.switch(s > 1, pt.log(pt.sqr(pt.outer(x, x) - s).sum()), s * e),
            )
            * s
        ),
        x,
        x[0],
        x,
    ),
    "a choice": lambda x: scan(lambda e, s: pt.switch(e > 1, pt.log(s + e) * s, s * e), x, x[0]),
}
UNROLLED = {
    "an index": lambda x: scan(lambda t, s, x: s * x[t] + x[t - 1], np.arange(6), x[0], x),
    "a counter": lambda x: scan(
        lambda t, s, x: (t + 1, s * x[t]), None, [np.int64(0), x[0]], x, n_steps=5
    )[1],
}


@pytest.mark.parametrize("name", GRAPHS)
def test_a_graph(name):
    assert_as_pytensor(GRAPHS[name])


@pytest.mark.parametrize("name", SCANS)
def test_a_scan_is_one_compiled_step(name):
    assert machine.STEPS in assert_as_pytensor(SCANS[name]).forward[:, 0]


@pytest.mark.parametrize("name", [*SCANS, *UNROLLED])
def test_a_scan_unrolled(name, monkeypatch):
    if name in SCANS:
        monkeypatch.setattr(lowering, "_MOST_OPERATIONS", -1)
        monkeypatch.setattr("bayeshom.engine.trace.scans._steps", {})
    assert_as_pytensor((SCANS | UNROLLED)[name])


def _over_ages(width, is_guarded):
    """Three years of two fleets, with what is special about vectors in a step."""
    weights = np.linspace(0.5, 1.5, 2 * width).reshape(2, width)

    def year(effort, numbers, selectivity, limit):
        taken = selectivity * numbers * pt.stack([effort, effort**2])[:, None]
        rate = taken.sum(axis=0) / (1 + taken.sum(axis=1).max())
        # Only some ages pass the limit. For the rest the root is NaN, unless it is guarded.
        beyond = pt.switch(rate > limit, rate - limit, 1) if is_guarded else rate - limit
        rate = pt.switch(rate > limit, limit + pt.log1p(pt.sqrt(beyond)) / 9, rate)
        left = pt.minimum(numbers * (1 - rate), 1.2) + numbers[np.arange(width) // 2] / 7
        older = left[:-1][-1].inc(left[-1])
        return pt.concatenate([[(weights @ left).prod() / width**2], older]), taken

    def function(x):
        first = pt.exp(x[0] * np.cos(np.arange(width)) / 2)
        numbers, taken = scan(year, x[1:4], [first, None], [x[4] * weights, x[5] / width])
        return pt.concatenate([numbers.ravel(), taken.ravel()])

    return function


@pytest.mark.parametrize("width", [3, 4, 7, 11, 16, 35, 43])
@pytest.mark.slow
def test_a_steps_vectors_of_any_width(width):
    guarded = assert_as_pytensor(_over_ages(width, True))
    assert machine.STEPS in guarded.forward[:, 0]
    bare = on_tape(_over_ages(width, False))[2]
    np.testing.assert_allclose(bare.gradients(POINT[None])[1], guarded.gradients(POINT[None])[1])


@pytest.mark.parametrize("count", [2, 3, 6])
def test_independent_recursions_take_turns_and_dependent_ones_wait(count):
    def grown(first, rates):
        return scan(lambda rate, last: pt.sin(last) + rate * last, rates, first)

    def function(x):
        alike = sum(grown(x[i], x / 2) for i in range(count))
        return grown(alike[-1], alike / 9) + grown(x[0], x[:3] / 2).sum()

    program = assert_as_pytensor(function)
    for rows in (program.forward, program.backward):
        assert rows[rows[:, 0] == machine.STEPS, -1].max() == min(count, 4)


def _square_root(a, steps=50):
    """Heron's rule until it settles, with the gradient from one more step."""

    def heron(root, a):
        return (root + a / root) / 2

    def step(root, a):
        return heron(root, a), until(abs(heron(root, a) - root) < 1e-9)

    return heron(disconnected_grad(scan(step, None, a + 1, a, n_steps=steps)[-1]), a)


@pytest.mark.parametrize("inside_a_scan", [False, True])
def test_a_search_with_until(inside_a_scan):
    def roots(x, **options):
        if inside_a_scan:
            return scan(lambda a: _square_root(a, **options), x)
        return pt.stack([_square_root(x[i], **options) for i in range(6)])

    weights = np.cos(np.arange(1, 7))
    (value,), (gradient,) = on_tape(roots)[2].gradients(POINT[None])
    assert value == pytest.approx(weights @ np.sqrt(POINT), rel=1e-14)
    np.testing.assert_allclose(gradient, weights / 2 / np.sqrt(POINT))
    guess = POINT + 1
    for _ in range(3):  # out of steps after two
        guess = (guess + POINT / guess) / 2
    cut_short = on_tape(lambda x: roots(x, steps=2))[2].gradients(POINT[None])[0]
    assert cut_short == pytest.approx(weights @ guess, rel=1e-14)


@pytest.mark.parametrize(
    "guarded",
    [
        lambda x: pt.switch(x > 1, pt.sqrt(x - 1) * x / pt.log(x - 1 + 1e-9) ** 0, x),
        lambda x: scan(lambda e: pt.switch(e > 1, pt.sqrt(e - 1) * e, e), x),
        lambda x: pt.switch(x > 1, scan(lambda e: pt.sqrt(e - 1) * e, x), x),
    ],
)
def test_nan_in_a_branch_that_is_not_taken_leaves_the_gradient_alone(guarded):
    root = np.sqrt(np.abs(POINT - 1))
    expected = np.where(POINT > 1, root + POINT / 2 / root, 1) * np.cos(np.arange(1, 7))
    np.testing.assert_allclose(on_tape(guarded)[2].gradients(POINT[None])[1][0], expected)


@pytest.mark.parametrize("extreme", [pt.maximum, pt.minimum])
@pytest.mark.parametrize("order", [1, -1])
def test_an_extreme_does_not_hide_nan(extreme, order):
    def function(x):
        return extreme(*[x, pt.log(-x)][::order])

    for graph in (function, lambda x: scan(function, x)):
        assert np.isnan(on_tape(graph)[2].gradients(POINT[None])[0])


@pytest.mark.parametrize(
    ("function", "error"),
    [
        (lambda x: x + pt.random.normal(), Undefined),
        (lambda x: x[[1, 1]].set(x[:2]), Undefined),
        (lambda x: x[x.argmax()], Unsupported),
        (
            lambda x: scan(lambda s: (s / 2, until(s < 0.1)), None, x[0], n_steps=9).sum(),
            Unsupported,
        ),
        (lambda x: scan(lambda s: (s / 2, until(s < 0.1)), None, x[0], n_steps=9)[-1], Unsupported),
    ],
)
def test_what_the_tape_cannot_do_is_not_guessed(function, error):
    with pytest.raises(error):
        on_tape(function)


def _random_expression(rng, leaves, depth, in_scan=False):
    """A vector of six that stays of moderate size, with no kink at a likely point."""
    if not depth:
        return leaves[rng.integers(len(leaves))] * rng.uniform(0.5, 1.5, 6)
    a, b = (_random_expression(rng, leaves, rng.integers(depth), in_scan) for _ in range(2))
    order, cut = rng.integers(6, size=6), int(rng.integers(1, 6))

    def recursion():
        def step(e, s, *given):
            return pt.tanh(_random_expression(rng, [s * e, *given], 2, True))

        return scan(step, a[:4], b, leaves).sum(axis=0)

    choices = [
        lambda: a + b,
        lambda: a - b[0],
        lambda: a * pt.tanh(b),
        lambda: a / (1 + b**2),
        lambda: pt.exp(-abs(a)) * b,
        lambda: pt.log1p(a**2 + 0.1) ** pt.sigmoid(b),
        lambda: pt.sqrt(pt.softplus(a)) + pt.erf(b),
        lambda: pt.switch(a > b + 0.1, a, b * 2),
        lambda: pt.maximum(a, b + 0.1) - pt.clip(a, -0.3, 0.9),
        lambda: a[order] + b[::-1],
        lambda: a[order].inc(b),
        lambda: a[:cut].set(b[-cut:]),
        lambda: pt.concatenate([a[cut:], b[:cut]]),
        lambda: (a.reshape((2, 3)).T * b[:2]).ravel(),
        lambda: (a.reshape((3, 2)) @ pt.sin(b[:4]).reshape((2, 2))).ravel(),
        lambda: a.cumsum() / 3 - b.mean(),
        lambda: pt.repeat(a.reshape((2, 3)).max(axis=0), 2) * pt.cos(b).prod(),
        lambda: pt.special.softmax(a) * b.var(),
        *[recursion] * (3 * (not in_scan)),
    ]
    return choices[rng.integers(len(choices))]()


@pytest.mark.parametrize("number", range(60))
def test_a_random_graph(number):
    rng = np.random.default_rng([SEED, number])
    x, total, program = on_tape(lambda x: _random_expression(rng, [x, x[::-1] - DATA], 5))
    plain, point, direction = in_python([x], total), *rng.normal(size=(2, 6))
    (value,), (gradient,) = program.gradients(point[None])
    assert value == pytest.approx(plain(point), rel=1e-9, abs=1e-11)
    slopes = [
        (plain(point + h * direction) - plain(point - h * direction)) / (2 * h)
        for h in (1e-5, 1e-7)
    ]
    assert np.isclose(gradient @ direction, slopes, rtol=1e-5, atol=1e-6).any()


def test_damaged_machine_code_is_compiled_again(tmp_path, monkeypatch):
    monkeypatch.setattr(native, "cache_folder", lambda: tmp_path)
    text = "define void @run(ptr %values, ptr %adjoints, ptr %row) {\nret void\n}"
    whole = native._object_code(text)
    (path,) = tmp_path.glob("steps/*")
    path.write_bytes(path.read_bytes()[:-40])
    assert native._object_code(text) == whole
