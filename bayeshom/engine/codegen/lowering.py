"""A tape of array instructions restated row by row, so that it can be compiled as a step."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from bayeshom.engine import Unsupported
from bayeshom.engine.codegen.expression import Node, as_node, equal, repeat, where
from bayeshom.engine.codegen.step import Step
from bayeshom.engine.codegen.vectors import chosen, each, pieces, row_sums, summed
from bayeshom.engine.tape import machine as m
from bayeshom.engine.tape.functions import exp, log, sqrt
from bayeshom.engine.tape.recording import Tape
from bayeshom.engine.tape.schedule import Instruction

# A larger step takes seconds to compile, and its arrays are long enough to run well unrolled.
_MOST_OPERATIONS = 3000
_ELEMENTWISE: dict[int, Callable[..., Node]] = {
    m.ADD: Node.__add__,
    m.SUBTRACT: Node.__sub__,
    m.MULTIPLY: Node.__mul__,
    m.DIVIDE: Node.__truediv__,
    m.MAXIMUM: lambda x, z: where(Node("less_equal", z, x), x, where(equal(x, x), z, x)),
    m.MINIMUM: lambda x, z: where(Node("less_equal", x, z), x, where(equal(x, x), z, x)),
    m.LESS: Node.__lt__,
    m.LESS_EQUAL: partial(Node, "less_equal"),
    m.EQUAL: equal,
    m.COPY: partial(Node, "stop"),
}
_FUNCTIONS = {m.EXP: exp, m.LOG: log, m.SQRT: sqrt}


def _by_rows(function: Callable[..., list[Node]], length: int, *arrays: np.ndarray) -> list[Node]:
    cuts = pieces([length] * (len(arrays[0]) // length))
    return [node for at in cuts for node in function(*(list(array[at]) for array in arrays))]


def _lower(
    code: Sequence[Instruction], constants: np.ndarray, outputs: np.ndarray, inputs: list[Node]
) -> list[Node]:
    memory = np.array([*inputs, *map(as_node, constants[len(inputs) :])], object)
    loops = {instruction.fields[1] for instruction in code if instruction.op == m.REPEAT}
    for instruction in code:
        op = instruction.op
        size = instruction.size
        written = memory[instruction.writes]
        x, *others = (memory[read] for read in instruction.reads)
        if instruction.start in loops:
            written[:] = [Node("state") for _ in x]
        elif op == m.REPEAT:
            states, (done,), first = others
            written[:] = repeat(list(states), list(first), list(x), done)
        elif op in (m.GATHER, m.FILL):
            written[:] = np.repeat(x, size // x.size)
        elif op == m.SUM:
            written[:] = row_sums(x.reshape(size, -1).tolist())
        elif op == m.MATMUL:
            rows, columns = (side.reshape(-1, instruction.fields[2]) for side in (x, *others))
            product = partial(_by_rows, partial(each, Node.__mul__), rows.shape[1])
            written[:] = [summed(product(row, column)) for row in rows for column in columns]
        elif isinstance(step := instruction.code, Step):
            for row, results in zip(instruction.reads[0], written.reshape(len(x), -1), strict=True):
                results[: len(step.outputs)] = step.build(list(memory[row]))
        elif op in _FUNCTIONS:
            written[:] = list(map(_FUNCTIONS[op], x))
        else:
            function = chosen if op == m.SELECT else partial(each, _ELEMENTWISE[op])
            written[:] = _by_rows(function, instruction.row, x, *others)
    return list(memory[outputs])


def _operations(instruction: Instruction) -> int:
    if instruction.op == m.MATMUL:
        return instruction.size * instruction.fields[2]
    if isinstance(instruction.code, Step):
        return len(instruction.reads[0]) * instruction.code.operations
    return 0 if instruction.op in (m.GATHER, m.FILL) else instruction.reads[0].size


def step_of(
    tape: Tape, results: Sequence[np.ndarray], runs: Sequence[int], sloped: Sequence[bool]
) -> Step:
    """`results` are the offsets of the arrays that it gives."""
    outputs = np.concatenate([result.ravel() for result in results])
    rows = [
        len(row) for r in results if r.size for row in r.reshape(-1, np.atleast_1d(r).shape[-1])
    ]
    code = tape.needed_for([outputs])
    constants = tape.memory[: tape.used]
    if any(i.op == m.KERNEL for i in code) or sum(map(_operations, code)) > _MOST_OPERATIONS:
        raise Unsupported("a step that is too large to compile")
    return Step(partial(_lower, code, constants, outputs), runs, sloped, rows)
