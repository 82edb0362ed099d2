"""PyTensor's element-by-element operations and reductions, as instructions of the tape."""

from functools import reduce
from typing import Any

import numpy as np

from bayeshom.engine import Unsupported
from bayeshom.engine.tape import machine as m
from bayeshom.engine.tape.functions import FUNCTIONS
from bayeshom.engine.tape.recording import Slots, Tape, Value

_INSTRUCTIONS = {
    "Add": m.ADD,
    "Sub": m.SUBTRACT,
    "Mul": m.MULTIPLY,
    "TrueDiv": m.DIVIDE,
    "Maximum": m.MAXIMUM,
    "Minimum": m.MINIMUM,
    "LT": m.LESS,
    "LE": m.LESS_EQUAL,
    "EQ": m.EQUAL,
}
_UNARY = {"Exp": m.EXP, "Log": m.LOG, "Sqrt": m.SQRT}
# On truth values, which the tape holds as 0 and 1.
_LOGICAL = {"AND": m.MULTIPLY, "OR": m.MAXIMUM, "Add": m.MAXIMUM}
_ZERO = np.array(0.0)
_ONE = np.array(1.0)


def _negation(tape: Tape, truth: Value) -> Value:
    return tape.apply(m.EQUAL, truth, _ZERO)


def choose(tape: Tape, condition: Value, if_true: Value, if_false: Value) -> Value:
    if isinstance(condition, Slots):
        return tape.apply(m.SELECT, if_true, if_false, condition)
    return tape.wrap(np.where(condition, tape.offsets(if_true), tape.offsets(if_false)))


def _is_number(value: Value, number: float) -> bool:
    return not isinstance(value, Slots) and value.size == 1 and bool(value == number)


def elementwise(tape: Tape, name: str, inputs: list[Any], dtype: str) -> Value:
    """The scalar operation of that name, whose result has that type."""
    x = inputs[0]
    kind = np.dtype(dtype).kind
    if kind == "c":
        raise Unsupported("complex numbers")
    if name == "Second":
        return tape.wrap(np.broadcast_arrays(*map(tape.offsets, inputs))[1])
    if name == "Switch":
        return choose(tape, *inputs)
    if name == "Identity" or (name == "Cast" and kind == "f"):
        return x
    if name == "Cast":
        return _negation(tape, _negation(tape, x)) if kind == "b" else tape.apply("Trunc", x)
    if kind == "b" and name in _LOGICAL:
        return reduce(lambda a, b: tape.apply(_LOGICAL[name], a, b), inputs)
    if kind == "b" and name == "Invert":
        return _negation(tape, x)
    if kind == "b" and name in ("NEQ", "XOR"):
        return _negation(tape, tape.apply(m.EQUAL, *inputs))
    if name == "Sqr" or (name == "Pow" and _is_number(inputs[1], 2)):
        return tape.apply(m.MULTIPLY, x, x)
    if name == "TrueDiv" and not isinstance(inputs[1], Slots):
        return tape.apply(m.MULTIPLY, x, np.asarray(1 / np.asarray(inputs[1], float)))
    if name in _UNARY:
        return tape.apply(_UNARY[name], x)
    if name in _INSTRUCTIONS:
        return reduce(lambda a, b: tape.apply(_INSTRUCTIONS[name], a, b), inputs)
    if name in FUNCTIONS:
        return tape.apply(name, *inputs)
    if name in ("GT", "GE"):
        return tape.apply(m.LESS if name == "GT" else m.LESS_EQUAL, inputs[1], x)
    if name == "Neg":
        return tape.apply(m.MULTIPLY, x, -_ONE)
    if name == "Reciprocal":
        return tape.apply(m.DIVIDE, _ONE, x)
    if name == "Clip":
        capped = choose(tape, tape.apply(m.LESS, inputs[2], x), inputs[2], x)
        return choose(tape, tape.apply(m.LESS, x, inputs[1]), inputs[1], capped)
    raise Unsupported(name)


def reduction(tape: Tape, name: str, offsets: np.ndarray, axes: Any, of_truths: bool) -> Value:
    """A sum, product, extreme, `all` or `any` over some axes, or over all if they are None."""
    axes = list(range(offsets.ndim) if axes is None else axes)
    rows = np.moveaxis(offsets, axes, list(range(-len(axes), 0)))
    kept = rows.ndim - len(axes)
    rows = rows.reshape(*rows.shape[:kept], int(np.prod(rows.shape[kept:])))
    if name == "Add":
        return tape.sum(rows)
    if name == "AND" and of_truths and not kept:  # a parameter check: most of it repeats or is data
        rows = np.unique(rows[tape.varies(rows) | (tape.memory[rows] == 0)])
        if rows.size == 1:
            return tape.wrap(rows[0])
    if name == "OR" and of_truths:
        return tape.apply(m.LESS, _ZERO, tape.sum(rows))
    if name in ("AND", "OR"):
        zeros = tape.sum(tape.offsets(_negation(tape, Slots(rows))))
        if name == "AND":
            return _negation(tape, zeros)
        return tape.apply(m.LESS, zeros, np.array(rows.shape[-1]))
    if name not in ("Mul", "Maximum", "Minimum"):
        raise Unsupported(f"a reduction by {name}")
    while (half := rows.shape[-1] // 2) > 0:
        pair = Slots(rows[..., :half]), Slots(rows[..., half : 2 * half])
        merged = tape.offsets(tape.apply(_INSTRUCTIONS[name], *pair))
        rows = np.concatenate([merged, rows[..., 2 * half :]], axis=-1)
    return tape.wrap(rows[..., 0])


def accumulate(tape: Tape, op: int, offsets: np.ndarray, axis: int) -> Value:
    """A running sum or product. Each pass doubles how far back an element reaches."""
    rows = np.moveaxis(offsets, axis, 0)
    reach = 1
    while reach < len(rows):
        later = tape.apply(op, Slots(rows[:-reach]), Slots(rows[reach:]))
        rows = np.concatenate([rows[:reach], tape.offsets(later)])
        reach = 2 * reach
    return tape.wrap(np.moveaxis(rows, 0, axis))


def broken_line(tape: Tape, x: Slots, knots: np.ndarray, heights: np.ndarray) -> Value:
    """Linear interpolation, and zero outside the knots."""
    column = x[..., None]
    slopes = np.diff(heights) / np.diff(knots)
    above = tape.apply(m.LESS_EQUAL, knots[:-1], column)
    below = tape.apply(m.LESS, column, np.r_[knots[1:-1], np.nextafter(knots[-1], np.inf)])
    rise = tape.apply(m.MULTIPLY, tape.apply(m.SUBTRACT, column, knots[:-1]), slopes)
    lines = tape.apply(m.ADD, rise, heights[:-1])
    return tape.sum(tape.offsets(choose(tape, tape.apply(m.MULTIPLY, above, below), lines, _ZERO)))
