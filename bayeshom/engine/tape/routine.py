"""A Numba function and its adjoint, which the machine calls as it calls a step."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

from numba import types

from bayeshom.engine.codegen.jit import c_function

_FLOATS = types.CPointer(types.float64)
_SIGNATURE = types.void(_FLOATS, _FLOATS, types.CPointer(types.int64))


class Routine:
    """Both functions take (values, adjoints, integers). The first integer is where results go."""

    def __init__(self, forward: Callable[..., None], adjoint: Callable[..., None]) -> None:
        self._functions = forward, adjoint

    @cached_property
    def _compiled(self) -> list[Any]:
        return [c_function(function, _SIGNATURE) for function in self._functions]

    @property
    def forward(self) -> int:
        return int(self._compiled[0].address)

    @property
    def adjoint(self) -> int:
        return int(self._compiled[1].address)
