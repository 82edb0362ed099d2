"""Cohort analysis: numbers and F backwards in time from the catch at age (Pope 1972).

Tables are year × true age. `next_numbers` are those after the last year, from the second age on.
"""

from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt

from bayeshom.engine import Tensor
from bayeshom.population.catch import caught_share, pope_year


def _backwards(year: Any, next_numbers: Tensor, *yearly: Tensor) -> tuple[Tensor, Tensor]:
    numbers, fishing = pytensor.scan(
        year,
        sequences=[table[::-1] for table in yearly],
        outputs_info=[pt.concatenate([np.zeros(1), next_numbers]), None],
        return_updates=False,
    )
    return numbers[::-1], fishing[::-1]


def from_survivors(
    *, next_numbers: Tensor, oldest_survivors: Tensor, catch: Tensor, natural_mortality: Tensor
) -> tuple[Tensor, Tensor]:
    """Each year's oldest age starts from the number that survived it."""

    def year(oldest: Tensor, catch: Tensor, half: Tensor, later: Tensor) -> Any:
        return pope_year(pt.concatenate([later[1:], [oldest]]), catch, half)

    return _backwards(year, next_numbers, oldest_survivors, catch, pt.exp(-natural_mortality / 2))


def values_from_survivors(
    *,
    next_numbers: np.ndarray,
    oldest_survivors: np.ndarray,
    catch: np.ndarray,
    natural_mortality: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The same on arrays, an age at a time."""
    numbers, fishing = np.zeros((2, *catch.shape))
    half = np.exp(-natural_mortality / 2)
    survivors = oldest_survivors
    for age in reversed(range(catch.shape[1])):
        numbers[:, age], fishing[:, age] = pope_year(survivors, catch[:, age], half[:, age])
        survivors = np.append(numbers[1:, age], next_numbers[age - 1])
    return numbers, fishing


def from_oldest_f(
    *,
    next_numbers: Tensor,
    given_f: Tensor,
    f_weights: Tensor,
    catch: Tensor,
    natural_mortality: Tensor,
) -> tuple[Tensor, Tensor]:
    """F at the oldest age is `given_f` plus the younger ages' F under `f_weights`."""

    def year(
        given: Tensor, weights: Tensor, catch: Tensor, half: Tensor, oldest_m: Tensor, later: Tensor
    ) -> Any:
        numbers, fishing = pope_year(later[1:], catch[:-1], half[:-1])
        f = given + (weights * fishing).sum()
        oldest = catch[-1] / caught_share(f, f + oldest_m)
        return pt.concatenate([numbers, [oldest]]), pt.concatenate([fishing, [f]])

    half = pt.exp(-natural_mortality / 2)
    return _backwards(year, next_numbers, given_f, f_weights, catch, half, natural_mortality[:, -1])
