"""The verdict on chains whose faults are known."""

import numpy as np
import pytest
from helpers import SEED

from bayeshom.inference.sampling.convergence import diagnose, verdict

NOISE = np.random.default_rng(SEED).standard_normal((4, 2000))
CHAIN = np.arange(4)[:, None]


def problems_of(draws):
    never = np.zeros(draws.shape, bool)
    statistics = {"energy": NOISE[: len(draws)], "diverging": never, "reached_max_treedepth": never}
    return " ".join(verdict(diagnose(draws[None], ["x"]), statistics)["problems"])


def test_independent_draws_have_converged():
    assert problems_of(NOISE) == ""


@pytest.mark.parametrize(
    ("draws", "problem"),
    [
        (NOISE + 0.3 * CHAIN, "R-hat of x"),
        (NOISE * 2**CHAIN, "R-hat of x"),
        (NOISE * (CHAIN > 0), "R-hat of x"),
        (NOISE.cumsum(axis=1), "bulk ESS of x"),
        (NOISE[:1], "One chain"),
    ],
)
def test_each_fault_is_named(draws, problem):
    assert problem in problems_of(draws)
