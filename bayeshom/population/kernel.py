"""One wrapper that puts a compiled recursion and its hand-derived adjoint into a PyMC model.

A recursion is two plain functions of pointers:

    forward(x, size, y)                  fills y from x
    adjoint(x, size, y, y_bar, x_bar)    adds the gradient with respect to x to x_bar

`x` and `y` are the inputs and outputs laid end to end, and `size` holds the integers that say how
to cut them up. The adjoint may overwrite `y_bar`.
"""

import ctypes
import hashlib
import inspect
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from numba import types
from numba.core.types.function_type import CompileResultWAP
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayeshom.priors.variables import Tensor

# Reordered sums let loops vectorise; NaN and infinity keep their meaning.
_OPTIONS = {"cache": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "arcp"}}
compiled = numba.njit(**_OPTIONS, nogil=True)
_FLOATS, _SIZES = types.CPointer(types.float64), types.CPointer(types.int64)


@cache
def _jit(function: Callable[..., None]) -> Any:
    extra = len(inspect.signature(function).parameters) - 2
    return numba.njit(types.void(_FLOATS, _SIZES, *[_FLOATS] * extra), **_OPTIONS)(function)


@cache
def address(function: Callable[..., None]) -> int:
    """Where the function's machine code can be called from C."""
    (result,) = _jit(function).overloads.values()
    return int(CompileResultWAP(result).__wrapper_address__())


def call(function: Callable[..., None], *arrays: np.ndarray) -> None:
    prototype = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(arrays))
    prototype(address(function))(*(array.ctypes.data for array in arrays))


class Recursion(Op):
    __props__ = ("forward", "adjoint", "size", "length")

    def __init__(self, forward: Any, adjoint: Any, size: tuple[int, ...], length: int) -> None:
        self.forward, self.adjoint, self.size, self.length = forward, adjoint, size, length

    def make_node(self, x: Tensor) -> Apply:
        return Apply(self, [x], [pt.tensor(dtype="float64", shape=(self.length,))])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[Any]]) -> None:
        outputs[0][0] = np.zeros(self.length)
        call(self.forward, np.ascontiguousarray(inputs[0]), np.array(self.size), outputs[0][0])

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Tensor]:
        if self.adjoint is None:
            raise NotImplementedError(f"{self.forward.__name__} has no gradient")
        return [_Adjoint(self.adjoint, self.size)(inputs[0], outputs[0], cotangents[0])]

    def __str__(self) -> str:
        return str(self.forward.__name__)


class _Adjoint(Op):
    __props__ = ("adjoint", "size")

    def __init__(self, adjoint: Any, size: tuple[int, ...]) -> None:
        self.adjoint, self.size = adjoint, size

    def make_node(self, x: Tensor, y: Tensor, y_bar: Tensor) -> Apply:
        return Apply(self, [x, y, y_bar], [x.type()])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[Any]]) -> None:
        x, y, y_bar = (np.array(value, float) for value in inputs)
        outputs[0][0] = np.zeros(x.size)
        call(self.adjoint, x, np.array(self.size), y, y_bar, outputs[0][0])


def _version() -> int:
    """Changes with the kernels' source, so that PyTensor does not reuse stale machine code."""
    source = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    return int(hashlib.sha256(source).hexdigest()[:12], 16)


@register_funcify_default_op_cache_key(Recursion)
def _compile_recursion(op: Recursion, **_: Any) -> Any:
    forward, size, length = _jit(op.forward), op.size, op.length

    @numba_njit
    def recursion(x: np.ndarray) -> np.ndarray:
        y = np.zeros(length)
        inputs, sizes = x.copy(), np.array(size)
        forward(inputs.ctypes, sizes.ctypes, y.ctypes)
        return y if inputs.size and sizes.size else x  # keeps both alive during the call

    return recursion, _version()


@register_funcify_default_op_cache_key(_Adjoint)
def _compile_adjoint(op: _Adjoint, **_: Any) -> Any:
    adjoint, size = _jit(op.adjoint), op.size

    @numba_njit
    def pullback(x: np.ndarray, y: np.ndarray, y_bar: np.ndarray) -> np.ndarray:
        x_bar = np.zeros(x.size)
        a, sizes, b, b_bar = x.copy(), np.array(size), y.copy(), y_bar.copy()
        adjoint(a.ctypes, sizes.ctypes, b.ctypes, b_bar.ctypes, x_bar.ctypes)
        return x_bar if a.size and sizes.size and b.size and b_bar.size else x  # keeps them alive

    return pullback, _version()


def run(
    forward: Callable[..., None],
    adjoint: Callable[..., None] | None,
    size: Sequence[int],
    inputs: Sequence[Tensor],
    shapes: Sequence[tuple[int, ...]],
) -> list[Tensor]:
    """Apply a recursion to tensors, and cut its result into tensors of the given shapes."""
    x = pt.concatenate([pt.as_tensor(value).astype("float64").ravel() for value in inputs])
    ends = np.cumsum([0, *(int(np.prod(shape)) for shape in shapes)]).tolist()
    y = Recursion(forward, adjoint, tuple(int(n) for n in size), ends[-1])(x)
    return [
        y[start:end].reshape(shape) if shape else y[start]
        for start, end, shape in zip(ends, ends[1:], shapes, strict=False)
    ]
