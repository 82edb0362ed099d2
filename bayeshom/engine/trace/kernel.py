"""A compiled search as a PyTensor operation. It gives results to report, and has no gradient."""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numba import types
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayeshom.caches import source_digest
from bayeshom.engine import Tensor, Undefined
from bayeshom.engine.codegen.jit import c_function, compiled

_FLOATS = types.CPointer(types.float64)
_C_FLOATS = ctypes.POINTER(ctypes.c_double)
_SIGNATURE = types.void(_FLOATS, types.int64, _FLOATS)


@cache
def _for_c(function: Callable[..., None]) -> Any:
    return c_function(function, _SIGNATURE)


class Kernel(Op):
    """`function(x, size, y)` fills `length` results from the `size` numbers in `x`."""

    __props__ = ("function", "length", "what")

    def __init__(self, function: Callable[..., None], length: int, what: str) -> None:
        self.function = function
        self.length = length
        self.what = what

    @property
    def address(self) -> int:
        return int(_for_c(self.function).address)

    def no_gradient(self) -> Undefined:
        return Undefined(f"{self.what} have no gradient, so no term can depend on them")

    def make_node(self, x: Tensor) -> Apply:
        return Apply(self, [x], [pt.tensor(dtype="float64", shape=(self.length,))])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[Any]]) -> None:
        x = np.array(inputs[0], float)
        outputs[0][0] = np.zeros(self.length)
        x_pointer, y_pointer = (array.ctypes.data_as(_C_FLOATS) for array in (x, outputs[0][0]))
        _for_c(self.function).ctypes(x_pointer, x.size, y_pointer)

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Tensor]:
        raise self.no_gradient()

    def __str__(self) -> str:
        return self.what


@register_funcify_default_op_cache_key(Kernel)
def _for_pytensor(op: Kernel, **_: Any) -> Any:
    function = compiled(op.function, _SIGNATURE)
    length = op.length

    @numba_njit
    def kernel(x: np.ndarray) -> np.ndarray:
        given = x.copy()
        y = np.zeros(length)
        function(given.ctypes, x.size, y.ctypes)
        return y if given.size else x  # keeps it alive during the call

    return kernel, int(source_digest(op.function.__module__)[:12], 16)
