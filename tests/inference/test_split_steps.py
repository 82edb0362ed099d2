"""Steps that split, and learnt coordinates, on densities whose answers are known."""

from types import SimpleNamespace

import numpy as np
import pytensor.tensor as pt
import pytest
from arviz_stats.base import array_stats
from helpers import SEED
from scipy import stats

from bayeshom.engine.tape.recording import Tape
from bayeshom.engine.trace.tracer import Tracer
from bayeshom.inference.coordinates.learnt import learn, place, pull_back
from bayeshom.inference.sampling.split_steps import draw_with_split_steps

RIDGE_WIDTH = 0.02


def program_of(log_density, size):
    point = pt.tensor(shape=(size,))
    tape = Tape(size)
    return tape.finish([Tracer(tape, {point: tape.inputs}, {})(log_density(point))], gradient=True)


def funnel(x):
    """log SD ~ Normal(0, 1.5), and three deviations with that SD."""
    return -((x[0] / 1.5) ** 2) / 2 - pt.sum((x[1:] * pt.exp(-x[0])) ** 2) / 2 - 3 * x[0]


def funnel_draws(rng, count):
    log_sd = rng.normal(0, 1.5, (count, 1))
    return np.hstack([log_sd, rng.normal(0, np.exp(log_sd), (count, 3))])


def ridge(x):
    """x0 and x2 are standard normal, and x1 lies close to a curve in x0."""
    return -(x[0] ** 2 + ((x[1] - pt.sqrt(4 + x[0] ** 2)) / RIDGE_WIDTH) ** 2 + x[2] ** 2) / 2


def ridge_draws(rng, count):
    x = rng.standard_normal((count, 3))
    x[:, 1] = np.sqrt(4 + x[:, 0] ** 2) + RIDGE_WIDTH * x[:, 1]
    return x


def learnt_from(density, pilot):
    size = pilot.shape[1]
    return learn(pilot, density.gradients(pilot)[1], np.arange(size), np.eye(size))


def sampled(density, pilot, draws, rng, chains=4):
    coordinates, moved = learnt_from(density, pilot)
    return draw_with_split_steps(
        density, list(moved[:chains]), None, coordinates, 1.0, draws, rng=rng, report=None
    )


def assert_mean(values, expected):
    """Within five Monte Carlo errors, of values by chain and draw."""
    ess = array_stats.ess(values.astype(float), method="mean")
    assert ess > 100
    assert abs(values.mean() - expected) < 5 * values.std() / np.sqrt(ess)


def test_the_neck_of_a_funnel_gets_its_true_share():
    rng = np.random.default_rng(SEED)
    pilot = funnel_draws(rng, 2000)
    pilot = pilot[np.abs(pilot[:, 0]) < 1]  # as from a run that missed the neck
    points, statistics = sampled(program_of(funnel, 4), pilot, 20_000, rng)
    log_sd = points[..., 0]
    assert statistics["diverging"].mean() < 1e-3
    assert_mean(log_sd, 0)
    assert_mean(log_sd < -2.5, stats.norm.cdf(-2.5 / 1.5))
    assert_mean((points[..., 1] / np.exp(log_sd)) ** 2, 1)


def test_a_curved_ridge_is_straightened_and_keeps_its_distribution():
    rng = np.random.default_rng(SEED)
    points, statistics = sampled(program_of(ridge, 3), ridge_draws(rng, 1000), 3000, rng)
    across = (points[..., 1] - np.sqrt(4 + points[..., 0] ** 2)) / RIDGE_WIDTH
    assert_mean(points[..., 0] ** 2, 1)
    assert_mean(across**2, 1)
    assert statistics["n_steps"].mean() < 12  # as it stands, the ridge is 50 times as long as wide


def test_learnt_coordinates_have_a_constant_jacobian_and_the_right_slope():
    rng = np.random.default_rng(SEED)
    pilot = ridge_draws(rng, 1000)
    coordinates, moved = learnt_from(program_of(ridge, 3), pilot)
    assert len(coordinates.along) > 0

    def placed(white):
        point = np.empty(3)
        return point, place(coordinates, white, point)

    determinants = []
    for white, plain in zip(moved[:5], pilot[:5], strict=True):
        point, places = placed(white)
        np.testing.assert_allclose(point, plain, atol=1e-9)
        columns = [placed(white + step)[0] - placed(white - step)[0] for step in 1e-5 * np.eye(3)]
        jacobian = np.column_stack(columns) / 2e-5
        determinants.append(np.linalg.det(jacobian))
        slope = np.array([1.0, -2.0, 0.5])
        expected = slope @ jacobian
        pull_back(coordinates, places, slope)
        np.testing.assert_allclose(slope, expected, atol=1e-7)
    np.testing.assert_allclose(determinants, determinants[0], rtol=1e-6)


def test_a_normal_density_is_not_bent():
    pilot = np.random.default_rng(SEED).standard_normal((1400, 30))
    coordinates, _ = learnt_from(program_of(lambda x: -pt.sum(x**2) / 2, 30), pilot)
    assert len(coordinates.along) == 0


def test_a_wall_is_still_reported_as_divergences():
    rng = np.random.default_rng(SEED)
    density = program_of(lambda x: pt.switch(x[0] > 0, -pt.sum(x**2) / 2, -np.inf), 2)
    points, statistics = sampled(density, np.abs(rng.standard_normal((200, 2))), 100, rng)
    assert statistics["diverging"].any()
    assert (points[..., 0] > 0).all()


def test_a_density_that_python_works_out_gives_the_same_draws():
    density = program_of(ridge, 3)
    pilot = ridge_draws(np.random.default_rng(SEED), 500)
    compiled, slow = (
        sampled(each, pilot, 20, np.random.default_rng(SEED), chains=1)[0]
        for each in (density, SimpleNamespace(gradients=density.gradients))
    )
    assert slow == pytest.approx(compiled)
