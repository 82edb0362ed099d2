"""Four numbers in one of the processor's vectors, for Numba.

A tape's arrays are short, and a loop that LLVM vectorises spends most of its time on their ends.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

_VECTOR = ir.VectorType(ir.DoubleType(), 4)
_ZEROS = ir.Constant(_VECTOR, None)
_FLAGS = ("contract",)


class _Four(types.Type):
    def __init__(self) -> None:
        super().__init__("four")


@register_model(_Four)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_FOUR = _Four()


def _instruction(result: Any, write: Callable[..., Any]) -> Any:
    """A Numba function whose code is written by `write(builder, *arguments)`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        found = write(builder, *values)
        return context.get_dummy_value() if result is types.void else found

    by_count: list[Callable[..., Any]] = [
        lambda context, a: (result(a), generate),
        lambda context, a, b: (result(a, b), generate),
        lambda context, a, b, c: (result(a, b, c), generate),
        lambda context, a, b, c, d: (result(a, b, c, d), generate),
    ]
    return intrinsic(by_count[write.__code__.co_argcount - 2])


def _gives(result: Any) -> Callable[[Callable[..., Any]], Any]:
    return lambda write: _instruction(result, write)


def _address(builder: Any, pointer: Any, i: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [i]), _VECTOR.as_pointer())


def _shuffled(builder: Any, a: Any, b: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(ir.IntType(32), 4), order))


def _repeated(builder: Any, value: Any) -> Any:
    blank = ir.Constant(ir.VectorType(value.type, 4), None)
    one = builder.insert_element(blank, value, ir.IntType(32)(0))
    return _shuffled(builder, one, blank, [0] * 4)


@_gives(_FOUR)
def load(builder: Any, pointer: Any, i: Any) -> Any:
    return builder.load(_address(builder, pointer, i), align=8)


@_gives(types.void)
def store(builder: Any, pointer: Any, i: Any, four: Any) -> Any:
    builder.store(four, _address(builder, pointer, i), align=8)


@_gives(_FOUR)
def repeated(builder: Any, value: Any) -> Any:
    return _repeated(builder, value)


@_gives(_FOUR)
def first(builder: Any, four: Any, count: Any) -> Any:
    """So many of them, and then zeros."""
    lanes = ir.Constant(ir.VectorType(count.type, 4), [0, 1, 2, 3])
    return builder.select(builder.icmp_signed("<", lanes, _repeated(builder, count)), four, _ZEROS)


@_gives(_FOUR)
def unless_zero(builder: Any, test: Any, four: Any) -> Any:
    """Zero in the lanes where `test` is zero, even in place of a NaN."""
    return builder.select(builder.fcmp_unordered("!=", test, _ZEROS), four, _ZEROS)


@_gives(_FOUR)
def sums(builder: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """The sum of each."""

    def paired(x: Any, z: Any, *orders: list[int]) -> Any:
        return builder.fadd(*(_shuffled(builder, x, z, order) for order in orders))

    halves = (paired(*two, [0, 4, 2, 6], [1, 5, 3, 7]) for two in ((a, b), (c, d)))
    return paired(next(halves), next(halves), [0, 1, 4, 5], [2, 3, 6, 7])


@_gives(types.float64)
def total(builder: Any, four: Any) -> Any:
    halves = builder.fadd(four, _shuffled(builder, four, four, [2, 3, 0, 1]))
    return builder.fadd(*(builder.extract_element(halves, ir.IntType(32)(i)) for i in (0, 1)))


def _arithmetic(function: Callable[..., Any], name: str) -> None:
    lanes = _instruction(_FOUR, lambda builder, a, b: getattr(builder, name)(a, b, flags=_FLAGS))

    def of_fours(a: Any, b: Any) -> Any:
        return lanes(a, b)

    register = overload(function, jit_options={"forceinline": True}, strict=False)
    register(lambda a, b: of_fours if a == b == _FOUR else None)


_arithmetic(operator.add, "fadd")
_arithmetic(operator.sub, "fsub")
_arithmetic(operator.mul, "fmul")
_arithmetic(operator.truediv, "fdiv")
