"""A PyTensor graph recorded on a tape. Whatever depends only on data is computed on the spot."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pytensor.compile import SharedVariable
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Constant
from pytensor.raise_op import CheckAndRaise
from pytensor.scan.op import Scan
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import CAReduce, Elemwise
from pytensor.tensor.random.type import RandomType
from pytensor.tensor.subtensor import unflatten_index_variables

from bayeshom.engine import Tensor, Undefined, Unsupported
from bayeshom.engine.tape import machine as m
from bayeshom.engine.tape.recording import Slots, Tape, Value
from bayeshom.engine.trace.elementwise import (
    accumulate,
    broken_line,
    choose,
    elementwise,
    reduction,
)
from bayeshom.engine.trace.indexing import MOVES, move, perform
from bayeshom.engine.trace.kernel import Kernel
from bayeshom.engine.trace.linalg import Matrices
from bayeshom.engine.trace.scans import Last, Loop

_TRANSPARENT = {"SpecifyShape", "ViewOp", "DeepCopyOp", "TensorFromScalar", "ScalarFromTensor"}
_WITHOUT_GRADIENT = {"DisconnectedGrad", "ZeroGrad"}


class Tracer:
    def __init__(
        self,
        tape: Tape,
        given: Mapping[Tensor, Value],
        data: Mapping[Tensor, Any],
        unrolls: bool = False,
    ) -> None:
        """`data` replaces the values of shared variables, such as `pm.Data`.

        A Hessian needs a tracer that `unrolls` every scan.
        """
        self._unrolls = unrolls
        self.tape = tape
        self.values = dict(given)
        self._data = data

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
        if isinstance(self.values[variable], Last):
            raise Unsupported("any but the last step of a scan with `until`")
        return self.values[variable]

    def _needs(self, node: Any) -> Sequence[Tensor]:
        """A choice that the data settle needs only the branch that is taken."""
        if _is_scalar_choice(node):
            condition = self.values.get(node.inputs[0])
            if condition is None:
                return node.inputs[:1]
            if not isinstance(condition, Slots):
                return [node.inputs[1 if condition else 2]]
        return list(node.inputs)

    def _leaf(self, variable: Tensor) -> Any:
        if isinstance(variable.type, RandomType):
            raise Undefined("it contains a random draw")
        if isinstance(variable, Constant):
            return variable.data
        if isinstance(variable, SharedVariable):
            return self._data.get(variable, variable.get_value(borrow=True))
        raise Undefined(f"it contains the variable {variable}, which has no value")

    def _inner(self, op: Any, tape: Tape, inputs: list[Any]) -> list[Any]:
        given = dict(zip(op.inner_inputs, inputs, strict=True))
        inner = Tracer(tape, given, self._data, self._unrolls)
        return [inner(output) for output in op.inner_outputs]

    def _apply(self, node: Any, inputs: list[Any]) -> list[Any]:
        op = node.op
        name = type(node.op).__name__
        tape = self.tape
        if any(isinstance(value, Last) for value in inputs):
            return [_end_of(node, inputs)]
        if isinstance(op, OpFromGraph):
            return self._inner(op, tape, inputs)
        if isinstance(op, Scan):
            loop = Loop(tape, op, inputs, lambda on, given: self._inner(op, on, given))
            return loop.outputs(self._unrolls)
        if isinstance(op, CheckAndRaise):
            return [self._checked(op, *inputs)]
        if _is_scalar_choice(node) and not isinstance(inputs[0], Slots):
            chosen = inputs[1 if inputs[0] else 2]
            return [chosen if isinstance(chosen, Slots) else np.asarray(chosen, node.out.dtype)]
        if name == "IfElse":
            return self._either(inputs[0], inputs[1 : op.n_outs + 1], inputs[op.n_outs + 1 :])
        if name in ("Shape", "Shape_i") or not any(isinstance(i, Slots) for i in inputs):
            return _fold(node, [i.at if isinstance(i, Slots) else i for i in inputs])
        if name in MOVES:
            return move(tape, node, inputs)
        return [self._varying(node, inputs)]

    def _varying(self, node: Any, inputs: list[Any]) -> Value:
        op = node.op
        name = type(node.op).__name__
        tape = self.tape
        x = inputs[0]
        if isinstance(op, Elemwise):
            return elementwise(tape, type(op.scalar_op).__name__, inputs, node.outputs[0].dtype)
        if name in _TRANSPARENT:
            return x
        if name in _WITHOUT_GRADIENT:
            return tape.apply(m.COPY, x)
        if isinstance(op, CAReduce) and x.at.size:
            of_truths = node.inputs[0].dtype == "bool"
            return reduction(tape, type(op.scalar_op).__name__, x.at, op.axis, of_truths)
        if isinstance(op, Kernel):
            return tape.kernel(op, x.at)
        if name == "CumOp":
            return accumulate(tape, m.ADD if op.mode == "add" else m.MULTIPLY, x.at, op.axis)
        if name == "SplineWrapper" and (line := _as_broken_line(op.spline)):
            return broken_line(tape, x, *line)
        if name == "Dot" or isinstance(op, Blockwise) or hasattr(op, "gufunc_signature"):
            arrays = [tape.offsets(value) for value in inputs]
            if not isinstance(op, Blockwise):
                return tape.wrap(Matrices(tape).perform(op, *arrays))
            cores = [len(dims) for dims in op.inputs_sig]
            return tape.wrap(Matrices(tape).batched(op.core_op, arrays, cores))
        raise Unsupported(str(op))

    def _either(self, condition: Value, if_true: list[Any], if_false: list[Any]) -> list[Any]:
        if not isinstance(condition, Slots):
            return if_true if condition else if_false
        pairs = list(zip(if_true, if_false, strict=True))
        if any(np.shape(a) != np.shape(b) for a, b in pairs):
            raise Unsupported("an ifelse whose branches differ in shape")
        return [choose(self.tape, condition, *pair) for pair in pairs]

    def _checked(self, op: Any, value: Value, *conditions: Value) -> Value:
        """As in PyMC, a distribution's density is zero where its parameters are not valid."""
        otherwise = -np.inf if getattr(op, "can_be_replaced_by_ninf", False) else np.nan
        if not all(np.all(c) for c in conditions if not isinstance(c, Slots)):
            if np.isnan(otherwise):
                raise Undefined(f"a check fails: {op.msg}")
            return np.full(np.shape(value), otherwise)
        for condition in conditions:
            if isinstance(condition, Slots):
                value = choose(self.tape, condition, value, np.array(otherwise))
        return value


def _is_scalar_choice(node: Any) -> bool:
    is_switch = isinstance(node.op, Elemwise) and type(node.op.scalar_op).__name__ == "Switch"
    return is_switch and node.outputs[0].ndim == 0


def _end_of(node: Any, inputs: list[Any]) -> Any:
    """What `scan` and its caller do to reach the last step: x[1:], and then x[-1]."""
    if type(node.op).__name__ == "Subtensor" and not any(
        isinstance(i, Slots | Last) for i in inputs[1:]
    ):
        index = tuple(unflatten_index_variables(inputs[1:], node.op.idx_list))
        if index == (slice(1, None),):
            return inputs[0]
        if index[0] == -1:
            return inputs[0].value[index[1:]]
    raise Unsupported("any but the last step of a scan with `until`")


def _as_broken_line(spline: Any) -> tuple[np.ndarray, np.ndarray] | None:
    """The knots and heights of a spline as `pm.Interpolated` makes it: linear, and zero outside."""
    knots = spline.get_knots()
    heights = spline.get_coeffs()
    return (knots, heights) if len(knots) == len(heights) and spline.ext == 1 else None


def _fold(node: Any, inputs: list[Any]) -> list[Any]:
    """An operation on constants."""
    if type(node.op).__name__ == "AllocEmpty":
        return [np.zeros(tuple(map(int, inputs)), node.outputs[0].dtype)]
    if not isinstance(node.op, Elemwise):
        return perform(node, inputs)
    if type(node.op.scalar_op).__name__ == "Second":
        return [np.broadcast_arrays(*inputs)[1]]
    return [np.asarray(result) for result in perform(node, [np.asarray(i) for i in inputs])]
