"""The exact gradient and sparse Hessian of a tape's output, recorded on that tape.

They are then ordinary values, so running the tape backwards gives third derivatives.
"""

from typing import Any, NamedTuple

import numpy as np

from bayeshom.engine import Unsupported
from bayeshom.engine.codegen.step import Step, slopes_step
from bayeshom.engine.hessian.edge_pushing import GRADIENT, PRODUCTS, sweep
from bayeshom.engine.tape import machine as m
from bayeshom.engine.tape.recording import Slots, Tape, Value
from bayeshom.engine.tape.schedule import Instruction

_MOST_PRODUCTS = 16_000_000
_ONE = np.array(1.0)
_NONE = -1
Slopes = dict[int, Value]  # by operand
Bends = dict[tuple[int, int], Value]


class Derivatives(NamedTuple):
    """Offsets on the tape. Rows and columns count the inputs; no column is above its row."""

    gradient: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    entries: np.ndarray


def _elementwise(tape: Tape, op: int, y: Slots, x: Value, *others: Value) -> tuple[Slopes, Bends]:
    def product(*factors: Any) -> Value:
        first, *rest = (f if isinstance(f, Slots) else np.asarray(f, float) for f in factors)
        return tape.apply(m.MULTIPLY, first, product(*rest)) if rest else first

    if op in (m.ADD, m.SUBTRACT):
        return {0: _ONE, 1: _ONE if op == m.ADD else -_ONE}, {}
    if op == m.MULTIPLY:
        return {0: others[0], 1: x}, {(1, 0): _ONE}
    if op == m.EXP:
        return {0: y}, {(0, 0): y}
    if op in (m.SELECT, m.MAXIMUM, m.MINIMUM):
        zero = np.array(0.0)
        if op == m.SELECT:
            is_second = tape.apply(m.EQUAL, others[1], zero)
        else:
            is_second = tape.apply(m.EQUAL, tape.apply(m.EQUAL, y, x), zero)
        return {0: tape.apply(m.EQUAL, is_second, zero), 1: is_second}, {}
    inverse = tape.apply(m.DIVIDE, _ONE, others[0] if op == m.DIVIDE else x)
    if op == m.SQRT:
        slope = tape.apply(m.DIVIDE, _ONE / 2, y)
        return {0: slope}, {(0, 0): product(-0.5, slope, inverse)}
    bend = product(-1, inverse, inverse)
    if op == m.LOG:
        return {0: inverse}, {(0, 0): bend}
    return {0: inverse, 1: product(-1, y, inverse)}, {(1, 0): bend, (1, 1): product(-2, y, bend)}


class _Graph:
    """A tape number by number. A node is a slot that depends on the inputs and is no mere copy."""

    def __init__(self, tape: Tape, inputs: np.ndarray) -> None:
        self._tape = tape
        self.one = int(tape.offsets(_ONE))
        self.node = np.full(tape.used, _NONE)  # that each slot stands for
        self.node[inputs] = inputs
        self.edges = [np.zeros((0, 3), np.int64)]
        self.bends = [np.zeros((0, 4), np.int64)]

    def _link(self, nodes: np.ndarray, factor: Value, *operands: np.ndarray) -> None:
        """A slope in one operand, or a curvature in two, wherever they depend on the inputs."""
        tape = self._tape
        parents = [self.node[operand] for operand in operands]
        offsets = tape.offsets(factor)
        known = np.where(tape.varies(offsets), np.nan, tape.memory[offsets])
        columns = nodes, *parents, np.where(known == 1, self.one, offsets), known != 0
        rows = np.stack(np.broadcast_arrays(*columns), axis=-1).reshape(-1, len(columns))
        rows = rows[(rows[:, 1:-2] != _NONE).all(axis=1) & (rows[:, -1] == 1), :-1]
        if len(operands) == 1:
            self.edges.append(rows)
            self.node[rows[:, 0]] = rows[:, 0]
        else:  # a product of a node with itself bends twice
            is_twice = (rows[:, 1] == rows[:, 2]) & (operands[0] is not operands[1])
            self.bends += [rows, rows[is_twice]]

    def _function(self, instruction: Instruction) -> None:
        step = instruction.code
        (table,) = instruction.reads
        if not isinstance(step, Step) or len(step.outputs) > 1:
            raise Unsupported("the Hessian of MSY or of a compiled scan")
        used = tuple(np.flatnonzero((self.node[table] != _NONE).any(axis=0)).tolist())
        nodes = instruction.start + step.width * np.arange(len(table))
        args = list(table.T)
        if step.outputs[0].sloped:
            found = iter(self._tape.steps(slopes_step(step, used), table).T)
            pairs = [(i, j) for i in used for j in used if j <= i]
            for operands in [*zip(used), *pairs]:
                self._link(nodes, Slots(next(found)), *(args[i] for i in operands))

    def add(self, instruction: Instruction) -> None:
        op = instruction.op
        reads = instruction.reads
        tape = self._tape
        if m.LESS <= op <= m.REPEAT or not any((self.node[read] != _NONE).any() for read in reads):
            return
        nodes = instruction.start + np.arange(instruction.size)
        if op in (m.GATHER, m.FILL):
            self.node[nodes] = np.repeat(self.node[reads[0]], len(nodes) // len(reads[0]))
        elif op == m.SUM:
            self._link(nodes[:, None], _ONE, reads[0].reshape(len(nodes), -1))
        elif op == m.MATMUL:
            left, right = (read.reshape(-1, instruction.fields[2]) for read in reads)
            left, cells = left[:, None], nodes.reshape(len(left), len(right), 1)
            self._link(cells, Slots(right), left)
            self._link(cells, Slots(left), right)
            self._link(cells, _ONE, left, right)
        elif instruction.code:
            self._function(instruction)
        else:
            operands = [read.copy() for read in reads]
            slopes, bends = _elementwise(tape, op, Slots(nodes), *map(tape.wrap, reads))
            for i, slope in slopes.items():
                self._link(nodes, slope, operands[i])
            for (i, j), bend in bends.items():
                self._link(nodes, bend, operands[i], operands[j])


def derivatives(tape: Tape, output: Value, inputs: np.ndarray) -> Derivatives:
    """Of a scalar, in the inputs at some rising offsets. What is held counts as constant."""
    at = tape.offsets(output)
    zero = int(tape.offsets(np.array(0.0)))
    graph = _Graph(tape, inputs)
    for instruction in tape.needed_for([at]):
        graph.add(instruction)
    gradient = np.full(len(inputs), zero)
    none = np.zeros(0, np.int64)
    if (node := int(graph.node[at])) == _NONE:
        return Derivatives(gradient, none, none, none)
    edges, bends = (np.concatenate(parts) for parts in (graph.edges, graph.bends))
    edges, bends = (rows[np.argsort(rows[:, 0], kind="stable")] for rows in (edges, bends))
    room = 4 * len(edges) + 100
    size = -1
    while size < 0:
        if room >= _MOST_PRODUCTS:
            raise Unsupported(f"a Hessian of over {_MOST_PRODUCTS:,} products")
        room = min(4 * room, _MOST_PRODUCTS)
        counts = node, tape.inputs.at.size, graph.one, tape.used, room
        products, found, size = sweep(edges, bends, *counts)
    if size:
        reads = np.concatenate([edges[:, -1], bends[:, -1]])
        tape.routine(PRODUCTS, size, np.r_[size, len(products), products.ravel()], reads)
    is_first = found[:, 1] == GRADIENT
    gradient[np.searchsorted(inputs, found[is_first, 0])] = found[is_first, 2]
    rows, columns = np.searchsorted(inputs, found[~is_first, :2].T)
    return Derivatives(gradient, rows, columns, found[~is_first, 2])
