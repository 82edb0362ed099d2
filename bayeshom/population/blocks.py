"""Work on many draws, a block at a time, so that temporary arrays stay small."""

from collections.abc import Callable

import numpy as np

_NUMBERS = 100_000  # in a block, which then stays in the processor's cache


def in_blocks(function: Callable[[slice], np.ndarray], count: int, each: int) -> np.ndarray:
    """The rows that `function` gives for slices of `count` rows, with `each` numbers behind one."""
    step = max(_NUMBERS // max(each, 1), 1)
    first = function(slice(0, step))
    if count <= step:
        return first
    rows = np.empty((count, *first.shape[1:]), first.dtype)
    rows[:step] = first
    for start in range(step, count, step):
        rows[start : start + step] = function(slice(start, start + step))
    return rows
