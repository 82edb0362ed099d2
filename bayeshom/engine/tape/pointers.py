"""Raw addresses in Numba. They have no negative indices to check, which lets loops vectorise."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import typing
from numba.extending import intrinsic


def _pointer_to(element: Any) -> Any:
    @intrinsic
    def pointer(context: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            target = context.get_value_type(signature.return_type)
            if isinstance(signature.args[0], types.Integer):
                return builder.inttoptr(arguments[0], target)
            return builder.bitcast(arguments[0], target)

        return types.CPointer(element)(address), generate

    return pointer


floats_at = _pointer_to(types.float64)
integers_at = _pointer_to(types.int64)
singles_at = _pointer_to(types.float32)


@intrinsic
def call(context: Any, address: Any, arguments: Any) -> Any:
    """The C function at that address, with a tuple of whole numbers or pointers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = [builder.extract_value(values[1], i) for i in range(len(signature.args[1]))]
        function = ir.FunctionType(ir.VoidType(), [value.type for value in given]).as_pointer()
        builder.call(builder.inttoptr(values[0], function), given)
        return context.get_dummy_value()

    return types.void(address, arguments), generate


@intrinsic
def further(context: Any, pointer: Any, count: Any) -> Any:
    """The pointer, so many elements on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.gep(values[0], values[1:])

    return typing.signature(pointer, pointer, count), generate
