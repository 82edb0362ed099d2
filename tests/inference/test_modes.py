"""Posteriors with two modes, and the coordinates of a production model's process errors."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from helpers import SEED, assert_gradient, tables_of

import bayeshom as bh
from bayeshom.api.assessment import definition_of
from bayeshom.importers.tables import from_tables
from bayeshom.inference.density.density import EVERYTHING, Density
from bayeshom.inference.sampling.chain_starts import starting_points
from bayeshom.inference.sampling.mode_search import Mode, Search
from bayeshom.inference.sampling.modes import Landmark, Weighing, _between


@pytest.fixture
def black_sea(third_party, tmp_path):
    from_tables(third_party / "jabba/mediterranean-black-sea/table.csv", None, tmp_path, "stock")
    return tmp_path


def test_the_search_finds_and_weighs_a_mixture_of_normals():
    weights, centres, sds = (
        np.array([0.2, 0.8]),
        np.array([[0, 0], [-4.0, 1]]),
        np.array([0.5, 0.3]),
    )

    def log_density(points):
        away = (points[:, None] - centres) / sds[:, None]
        each = weights * np.exp(-(away**2).sum(axis=2) / 2) / (2 * np.pi * sds**2)
        slopes = -(each[..., None] * away / sds[:, None]).sum(axis=1) / each.sum(axis=1)[:, None]
        return np.log(each.sum(axis=1)), slopes

    def size(points):
        return points[:, 0], np.tile([1.0, 0], (len(points), 1))

    first = Mode(centres[0], 0.5 * np.eye(2))
    modes = Search(first, log_density, [size], np.zeros(2, bool)).modes()
    np.testing.assert_allclose([mode.point for mode in modes], centres[::-1], atol=0.01)
    np.testing.assert_allclose(np.exp([mode.log_mass for mode in modes]), weights[::-1], 1e-3)


def test_only_a_whole_passage_between_modes_counts():
    main, other = Landmark(100.0, "", 0.9), Landmark(1.0, "", 0.1)
    sizes = np.array([[120, 5, 120, 5, 0.5, 50, 0.9, 130.0]])
    assert _between(main, other, sizes) == Weighing(main, other, passages=2, share=0.5)


@pytest.mark.slow
def test_the_black_seas_rough_shares_against_importance_sampling(black_sea):
    table = pd.read_csv(black_sea / "catch.csv").merge(
        pd.read_csv(black_sea / "indices.csv"), "left"
    )
    rng, count = np.random.default_rng(SEED), 400_000
    r, k, b, sigma = (
        rng.lognormal(np.log(median), sd, count)
        for median, sd in ((0.35, 0.5), (8 * table.catch.max(), 0.8), (0.9, 0.2), (0.2, 0.6))
    )
    is_possible, logs = r < 1, []
    for catch, index in zip(table.catch, table.biomass, strict=True):
        if index > 0:
            logs.append(np.log(index / (k * b)))
        last, grown = b, b + r * b * (1 - b)
        is_possible &= catch / k < 0.9 * grown
        b = np.maximum(grown - catch / k, 1e-6)
    n, variance = len(logs), 4 + sigma**2 / len(logs)  # q integrates out in closed form
    usual_q = np.log(0.2 * table.biomass.mean() / table.catch.max())
    log_weights = -(n - 1) * np.log(sigma) - n * np.var(logs, axis=0) / (2 * sigma**2)
    log_weights -= np.log(variance) / 2 + (np.mean(logs, axis=0) - usual_q) ** 2 / (2 * variance)
    collapsed = np.average(last < 0.3, weights=is_possible * np.exp(log_weights))

    model = bh.load(black_sea, "state-space", settings={"process_error": False})
    density = Density(model._default, for_sampling=True)
    main, other = starting_points(density, EVERYTHING, 1, rng).modes
    assert main.size > 20 * other.size
    # A mode of 2% must reach the 0.5% from which it counts.
    assert collapsed / 4 < other.share < collapsed * 2.5


@pytest.mark.slow
def test_the_black_seas_default_names_its_two_modes(black_sea):
    fit = bh.load(black_sea).sample(seed=SEED, draws=100, chains=2)
    assert not fit.converged
    assert fit.run["problems"][0].startswith("The posterior has two modes. In 2018, one has")
    assert "(depletion 0.9" in fit.run["problems"][0] and "(depletion 0.0" in fit.run["problems"][0]


@pytest.mark.parametrize(
    ("variant", "settings"),
    [
        ("all-indices", {"process_error": True}),
        ("jabba+pella-tomlinson", {"process_error_from": 1990}),
    ],
)
def test_whitened_biomasses_have_the_right_jacobian(variant, settings):
    indices = tables_of("southern-schaefer")["indices"].loc[1988:]
    model = bh.load("southern-schaefer", variant, settings=settings, data={"indices": indices})
    density = Density(model._default, for_sampling=True)
    graph = density.graph
    assert {"carrying_capacity", "process_deviation"} <= set(graph.coordinates)
    point = density.start + 0.1 * np.random.default_rng(0).standard_normal(density.start.size)
    names = [rv.name for rv in graph.parameter_of]

    def natural(points):
        return np.hstack(
            [v.reshape(len(points), -1) for v in density.values(points, names).values()]
        )

    steps = 1e-5 * np.eye(len(point))
    slopes = (natural(point + steps) - natural(point - steps)) / 2e-5
    stated = sum(own[0] for own in density.evaluate(graph.jacobians, point).values())
    assert stated == pytest.approx(np.linalg.slogdet(slopes)[1], abs=1e-3)
    values = {name: own[0] for name, own in density.values(point, list(density.slices)).items()}
    np.testing.assert_allclose(density.unconstrain(values), point, atol=1e-6)
    assert_gradient(density.log_posterior(), point, step=1e-5, tolerance=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize("is_in_place", [False, True])
def test_an_extended_model_finds_the_black_seas_second_mode_too(black_sea, is_in_place):
    def add(model):
        pm.Normal("added", model["process_deviation"][0], 10)

    assessment = bh.load(black_sea)
    if is_in_place:
        with assessment.model as model:
            add(model)
    else:
        assessment = assessment.extend(add)
    density = Density(definition_of(assessment), for_sampling=True)
    modes = starting_points(density, EVERYTHING, 1, np.random.default_rng(0)).modes
    assert len(modes) == 2 and max(m.size for m in modes) > 10 * min(m.size for m in modes)
