"""A PyTensor graph recorded on a tape. Whatever depends only on data is computed on the spot."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
from pytensor.compile import SharedVariable
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Constant
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import CAReduce, Elemwise

from bayeshom.inference import machine as m
from bayeshom.inference.tape import Slots, Tape, Value
from bayeshom.population.kernel import Recursion, address
from bayeshom.priors.variables import Tensor

_UNARY = {
    "Exp": m.EXP,
    "Log": m.LOG,
    "Sqrt": m.SQRT,
    "Log1p": m.LOG1P,
    "Expm1": m.EXPM1,
    "Sigmoid": m.SIGMOID,
    "Softplus": m.SOFTPLUS,
    "Abs": m.ABSOLUTE,
    "GammaLn": m.LOG_GAMMA,
    "Erf": m.ERF,
    "Erfc": m.ERFC,
    "Tanh": m.TANH,
}
_BINARY = {
    "Add": m.ADD,
    "Sub": m.SUBTRACT,
    "Mul": m.MULTIPLY,
    "TrueDiv": m.DIVIDE,
    "Pow": m.POWER,
    "Maximum": m.MAXIMUM,
    "Minimum": m.MINIMUM,
    "LT": m.LESS,
    "LE": m.LESS_EQUAL,
    "EQ": m.EQUAL,
    "AND": m.MINIMUM,
    "OR": m.MAXIMUM,
}
# Operations that only move elements about, and which of their inputs hold the elements.
_MOVES = {
    **dict.fromkeys(["DimShuffle", "Reshape", "Alloc", "Repeat", "ExtractDiag"], slice(1)),
    **dict.fromkeys(["Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1", "Split"], slice(1)),
    **dict.fromkeys(["IncSubtensor", "AdvancedIncSubtensor", "AdvancedIncSubtensor1"], slice(2)),
    **dict.fromkeys(["MakeVector", "Join"], slice(None)),
}
_TRANSPARENT = {"SpecifyShape", "ViewOp", "DeepCopyOp", "TensorFromScalar", "ScalarFromTensor"}
_ONE = np.array(1.0)


class Unsupported(Exception):
    """The graph uses an operation that the machine does not have."""


class Tracer:
    def __init__(self, tape: Tape, given: Mapping[Tensor, Value], data: Mapping[str, Any]) -> None:
        """`data` replaces the values of `pm.Data` variables, by name."""
        self.tape, self.values, self._data = tape, dict(given), data

    def __call__(self, variable: Tensor) -> Value:
        pending = [variable]
        with np.errstate(all="ignore"):  # branches that are not taken may hold NaN
            while pending:
                current = pending.pop()
                node = current.owner
                if current in self.values:
                    continue
                if node is None:
                    self.values[current] = self._leaf(current)
                elif missing := [i for i in self._needs(node) if i not in self.values]:
                    pending += [current, *missing]
                else:
                    results = self._apply(node, [self.values.get(i) for i in node.inputs])
                    self.values.update(zip(node.outputs, results, strict=True))
        return self.values[variable]

    def _needs(self, node: Any) -> Sequence[Tensor]:
        """A choice that the data settle needs only the branch that is taken."""
        if isinstance(node.op, CheckAndRaise):  # priors are checked before they get here
            return node.inputs[:1]
        if isinstance(node.op, Elemwise) and type(node.op.scalar_op).__name__ == "Switch":
            condition = self.values.get(node.inputs[0])
            if condition is None:
                return node.inputs[:1]
            if not isinstance(condition, Slots) and node.outputs[0].ndim == 0:
                return [node.inputs[1 if condition else 2]]
        return list(node.inputs)

    def _leaf(self, variable: Tensor) -> Any:
        if isinstance(variable, Constant):
            return variable.data
        if isinstance(variable, SharedVariable):
            return self._data.get(variable.name, variable.get_value(borrow=True))
        raise Unsupported(f"the free input {variable}")

    def _apply(self, node: Any, inputs: list[Any]) -> list[Any]:
        op, name = node.op, type(node.op).__name__
        if isinstance(op, OpFromGraph):
            inner = Tracer(self.tape, dict(zip(op.inner_inputs, inputs, strict=True)), self._data)
            return [inner(output) for output in op.inner_outputs]
        if isinstance(op, Elemwise):
            return [self._elementwise(node, inputs)]
        if name in _TRANSPARENT and isinstance(inputs[0], Slots):
            return inputs[:1]
        if isinstance(op, CheckAndRaise):
            return inputs[:1]
        if name in ("Shape", "Shape_i") or not any(isinstance(i, Slots) for i in inputs):
            return _perform(node, [i.at if isinstance(i, Slots) else i for i in inputs])
        if name in _MOVES:
            return self._move(node, inputs, _MOVES[name])
        if isinstance(op, CAReduce):
            return [self._reduce(op, inputs[0].at)]
        if isinstance(op, Recursion):
            adjoint = address(op.adjoint) if op.adjoint else 0
            return [
                self.tape.recursion(inputs[0], op.size, op.length, address(op.forward), adjoint)
            ]
        if name == "CumOp" and op.mode == "add" and inputs[0].at.ndim == 1:
            steps = [self.tape.wrap(offset) for offset in inputs[0].at]
            for i in range(1, len(steps)):
                steps[i] = self.tape.apply(m.ADD, steps[i - 1], steps[i])
            return [self.tape.wrap(np.array([self.tape.offsets(step) for step in steps]))]
        product = type(op.core_op).__name__ if isinstance(op, Blockwise) else name
        if product == "Dot" and all(i.ndim == 2 for i in node.inputs):
            return [self.tape.matmul(*inputs)]
        raise Unsupported(str(op))

    def _move(self, node: Any, inputs: list[Any], elements: slice) -> list[Value]:
        moved = range(len(inputs))[elements]
        if type(node.op).__name__ == "Join" and node.inputs[0].ndim == 0:
            moved = moved[1:]  # the axis
        if any(isinstance(value, Slots) for i, value in enumerate(inputs) if i not in moved):
            raise Unsupported(f"{node.op} with an index that varies")
        if not getattr(node.op, "set_instead_of_inc", True):
            return [self._increment(node, inputs)]
        # Offsets travel through the operation itself, as the floats that it expects.
        stand_ins = [
            np.array(self.tape.offsets(value), float) if i in moved else value
            for i, value in enumerate(inputs)
        ]
        if node.outputs[0].dtype != "float64":
            if type(node.op).__name__ == "MakeVector":
                return [self.tape.wrap(np.array(stand_ins))]
            if type(node.op).__name__ in ("Join", "Alloc"):
                raise Unsupported(f"{node.op} of {node.outputs[0].dtype}")
        return [self.tape.wrap(result) for result in _perform(node, stand_ins)]

    def _increment(self, node: Any, inputs: list[Any]) -> Value:
        base, change = (self.tape.offsets(value) for value in inputs[:2])
        (hits,) = _perform(node, [np.zeros(base.shape), np.ones(change.shape), *inputs[2:]])
        if hits.max(initial=0) > 1:
            raise Unsupported(f"{node.op} with repeated indices")
        (placed,) = _perform(node, [np.zeros(base.shape), change.astype(float), *inputs[2:]])
        addend = np.where(hits > 0, placed, self.tape.offsets(np.array(0.0)))
        return self.tape.apply(m.ADD, inputs[0], self.tape.wrap(addend))

    def _reduce(self, op: Any, offsets: np.ndarray) -> Value:
        axes = range(offsets.ndim) if op.axis is None else op.axis
        rows = np.moveaxis(offsets, list(axes), list(range(-len(axes), 0)))
        rows = rows.reshape(*rows.shape[: rows.ndim - len(axes)], -1)
        name = type(op.scalar_op).__name__
        if name == "Add":
            return self.tape.sum(rows)
        if name not in _BINARY:
            raise Unsupported(str(op))
        while (half := rows.shape[-1] // 2) > 0:
            pair = Slots(rows[..., :half]), Slots(rows[..., half : 2 * half])
            merged = self.tape.offsets(self.tape.apply(_BINARY[name], *pair))
            rows = np.concatenate([merged, rows[..., 2 * half :]], axis=-1)
        return self.tape.wrap(rows[..., 0])

    def _elementwise(self, node: Any, inputs: list[Any]) -> Value:
        tape, name, x = self.tape, type(node.op.scalar_op).__name__, inputs[0]
        if name == "Switch" and not isinstance(x, Slots) and node.outputs[0].ndim == 0:
            return inputs[1] if x else inputs[2]
        if not any(isinstance(value, Slots) for value in inputs):
            return _fold(node, inputs)
        if name == "Second":
            return tape.wrap(np.broadcast_arrays(*map(tape.offsets, inputs))[1])
        if name == "Switch":
            if isinstance(x, Slots):
                return tape.apply(m.SELECT, inputs[1], inputs[2], x)
            return tape.wrap(np.where(x, tape.offsets(inputs[1]), tape.offsets(inputs[2])))
        if name == "Identity" or (name == "Cast" and node.outputs[0].dtype == "float64"):
            return x
        if name == "Sqr" or (name == "Pow" and np.all(inputs[1] == 2) and np.size(inputs[1]) == 1):
            return tape.apply(m.MULTIPLY, x, x)
        if name == "TrueDiv" and not isinstance(inputs[1], Slots):
            return tape.apply(m.MULTIPLY, x, np.asarray(1 / np.asarray(inputs[1], float)))
        if name == "Log1p" and (inner := node.inputs[0].owner) and str(inner.op) == "Exp":
            return tape.apply(m.SOFTPLUS, self.values[inner.inputs[0]])  # cannot overflow
        if name in _UNARY:
            return tape.apply(_UNARY[name], x)
        if name in _BINARY:
            return reduce(lambda a, b: tape.apply(_BINARY[name], a, b), inputs)
        if name in ("GT", "GE"):
            return tape.apply(m.LESS if name == "GT" else m.LESS_EQUAL, inputs[1], x)
        if name == "Neg":
            return tape.apply(m.MULTIPLY, x, -_ONE)
        if name == "Reciprocal":
            return tape.apply(m.DIVIDE, _ONE, x)
        if name == "NEQ":
            return tape.apply(m.SUBTRACT, _ONE, tape.apply(m.EQUAL, *inputs))
        if name == "Invert":
            return tape.apply(m.SUBTRACT, _ONE, x)
        if name == "Sign":
            return tape.apply(
                m.SUBTRACT, tape.apply(m.LESS, 0 * _ONE, x), tape.apply(m.LESS, x, 0 * _ONE)
            )
        if name == "Clip":
            return tape.apply(m.MINIMUM, tape.apply(m.MAXIMUM, x, inputs[1]), inputs[2])
        raise Unsupported(str(node.op))


def _perform(node: Any, inputs: list[Any]) -> list[Any]:
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.perform(node, inputs, storage)
    return [cell[0] for cell in storage]


def _fold(node: Any, inputs: list[Any]) -> np.ndarray:
    """An element-by-element operation on constants."""
    scalar = node.op.scalar_op
    if type(scalar).__name__ == "Second":
        return np.broadcast_arrays(*inputs)[1]
    return np.asarray(_perform(node, [np.asarray(value) for value in inputs])[0])
