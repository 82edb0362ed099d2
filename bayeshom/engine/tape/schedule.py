"""A tape's instructions, put in order and written as the rows that the machine reads."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from bayeshom.engine import Unsupported
from bayeshom.engine.codegen.step import Step
from bayeshom.engine.tape import machine as m
from bayeshom.engine.tape.routine import Routine
from bayeshom.engine.trace.kernel import Kernel

_MOST_TOGETHER = 4


@dataclass(frozen=True, eq=False)
class Instruction:
    op: int
    size: int
    start: int
    fields: Sequence[int]  # as the machine takes them
    reads: Sequence[np.ndarray]  # the offsets of each operand
    code: Step | Kernel | Routine | None = None
    row: int = 1  # the length of the last axis, if it works element by element

    @property
    def writes(self) -> slice:
        return slice(self.start, self.start + self.size)

    @cached_property
    def years(self) -> int:
        """The steps of a recursion, each of which waits for the last; otherwise zero."""
        is_recursion = isinstance(self.code, Step) and self.reads[0].max() >= self.start
        return len(self.reads[0]) if is_recursion else 0


Staged = tuple[tuple[int, int], Instruction]  # after its stage and its years


def in_stages(code: Sequence[Instruction], size: int) -> list[Staged]:
    """Recursions that do not depend on one another come side by side, at the end of their stage.

    Nothing moves into or out of a loop.
    """
    if sum(bool(each.years) for each in code) < 2:
        return [((0, each.years), each) for each in code]
    loops = {each.fields[1] for each in code if each.op == m.REPEAT}
    ready = np.zeros(size, np.int32)
    earliest = 0
    latest = 0
    staged = []
    for each in code:
        if each.op == m.REPEAT or each.start in loops:
            stage = latest + 1
            earliest = latest + 2
        else:
            stage = max(earliest, *(int(ready[read].max(initial=0)) for read in each.reads))
        ready[each.writes], latest = stage + bool(each.years), max(latest, stage, earliest)
        staged.append(((stage, each.years), each))
    return sorted(staged, key=lambda pair: pair[0])


def _together(code: Sequence[Staged]) -> list[int]:
    """For each instruction, how many the machine runs in turns from there; zero if it has run."""
    counts = []
    for (_, years), group in groupby(key for key, _ in code):
        size = len(list(group))
        most = _MOST_TOGETHER if years else 1
        counts += [0 if i % most else min(most, size - i) for i in range(size)]
    return counts


def _rows(rows: Sequence[list[int]]) -> np.ndarray:
    padded = [row + [0] * (m.WIDTH - len(row)) for row in rows]
    return np.array(padded, np.int64).reshape(-1, m.WIDTH)


def forward_rows(code: Sequence[Staged]) -> np.ndarray:
    after = {each.start: position for position, (_, each) in enumerate(code, 1)}
    rows = []
    for (_, each), count in zip(code, _together(code), strict=True):
        rows.append([each.op, each.size, each.start, *each.fields])
        if isinstance(each.code, Kernel):
            rows[-1].append(each.code.address)
        elif each.code:
            rows[-1] += [each.code.forward, count]
        elif each.op == m.REPEAT:
            rows[-1].append(after[each.fields[1]])
    return _rows(rows)


def backward_rows(code: Sequence[Staged]) -> np.ndarray:
    rows = []
    for (_, each), count in zip(code[::-1], _together(code[::-1]), strict=True):
        if isinstance(each.code, Kernel):
            raise each.code.no_gradient()
        if each.op == m.REPEAT:
            raise Unsupported("the gradient of a scan that ends with `until`")
        called = [each.code.adjoint, count] if each.code else []
        rows.append([each.op, each.size, each.start, *each.fields, *called])
    return _rows(rows)
