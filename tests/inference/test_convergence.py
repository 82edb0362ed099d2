"""The verdict on chains whose faults are known."""

import numpy as np
import pytest
from helpers import SEED
from scipy.signal import lfilter

from bayeshom.inference.sampling.causes import Causes
from bayeshom.inference.sampling.convergence import diagnose, verdict

NOISE, OTHER, THIRD = np.random.default_rng(SEED).standard_normal((3, 4, 2000))
CHAIN = np.arange(4)[:, None]
DRIFT = NOISE.cumsum(axis=1) / 30


def problems_of(x, y=OTHER, *, diverging=False, lp=THIRD, energy=THIRD, **known):
    chains = len(x)
    statistics = {
        "energy": energy[:chains],
        "lp": lp[:chains],
        "diverging": np.broadcast_to(diverging, x.shape),
        "reached_max_treedepth": np.zeros(x.shape, bool),
    }
    draws, labels = np.array([x, y[:chains]]), ["x", "y"]
    found = verdict(diagnose(draws, labels), statistics, Causes(draws, labels, **known))
    return " ".join(found["problems"])


def test_independent_draws_have_converged():
    assert problems_of(NOISE) == ""


@pytest.mark.parametrize(
    ("draws", "problem"),
    [
        (NOISE + 0.3 * CHAIN, "R-hat of x"),
        (NOISE * 2**CHAIN, "R-hat of x"),
        (NOISE * (CHAIN > 0), "R-hat of x"),
        (DRIFT, "bulk ESS of x"),
        (NOISE[:1], "One chain"),
    ],
)
def test_each_fault_is_named(draws, problem):
    assert problem in problems_of(draws)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"x": 100 + 100 * (CHAIN > 1) + NOISE}, "x near 100 in one and near 200 in another"),
        ({"x": DRIFT, "y": DRIFT + 0.01 * OTHER}, "lies on a ridge with"),
        ({"x": np.exp(DRIFT), "lp": -DRIFT, "sds": {"x"}}, "funnel as x falls"),
        ({"x": DRIFT}, "drifts slowly"),
    ],
)
def test_more_draws_are_not_suggested_where_the_shape_is_at_fault(given, cause):
    problems = problems_of(**given)
    assert cause in problems
    assert "--draws" not in problems


def test_more_draws_are_suggested_where_the_chains_mix():
    slow = lfilter([1], [1, -0.95], NOISE)  # an ESS of about 200
    assert "try --draws" in problems_of(slow)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"diverging": NOISE < -2, "sds": {"x"}}, "funnel as x falls"),
        ({"diverging": OTHER > 2, "sds": {"x"}}, "edge where y is high"),
        ({"diverging": (CHAIN == 0) & (np.arange(2000) == 9)}, "no one parameter"),
    ],
)
def test_divergences_are_traced_to_their_parameter(given, cause):
    problems = problems_of(np.exp(NOISE), has_split_steps=True, **given)
    assert cause in problems
    assert "target-accept" not in problems


def test_noncentring_is_suggested_only_for_deviations_that_are_centred():
    funnel = {"diverging": NOISE < -2, "sds": {"x"}, "has_split_steps": True}
    assert "noncentered" not in problems_of(np.exp(NOISE), **funnel)
    assert "noncentered" in problems_of(np.exp(NOISE), centred={"x"}, **funnel)
