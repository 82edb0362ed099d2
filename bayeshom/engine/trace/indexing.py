"""Operations that index, reshape or join arrays. They move offsets, not values."""

from typing import Any

import numpy as np
from pytensor.tensor.subtensor import unflatten_index_variables

from bayeshom.engine import Undefined, Unsupported
from bayeshom.engine.tape import machine as m
from bayeshom.engine.tape.recording import Slots, Tape, Value

_WRITES = ("IncSubtensor", "AdvancedIncSubtensor")
# Which inputs of each hold the elements. The others are indices and shapes.
MOVES = {
    **dict.fromkeys(["DimShuffle", "Reshape", "Alloc", "Repeat", "ExtractDiag"], 1),
    **dict.fromkeys(["Subtensor", "AdvancedSubtensor", "Split", "JoinDims", "SplitDims"], 1),
    **dict.fromkeys(_WRITES, 2),
    **dict.fromkeys(["MakeVector", "Join"], None),
}


def perform(node: Any, inputs: list[Any]) -> list[Any]:
    """PyTensor's own Python version of an operation."""
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    try:
        node.op.perform(node, inputs, storage)
    except NotImplementedError:
        raise Unsupported(str(node.op)) from None
    return [cell[0] for cell in storage]


def move(tape: Tape, node: Any, inputs: list[Any]) -> list[Value]:
    name = type(node.op).__name__
    arrays = [tape.offsets(value) for value in inputs[: MOVES[name]]]
    indices = inputs[len(arrays) :]
    if any(isinstance(value, Slots) for value in indices):
        raise Unsupported("an index or a shape that depends on a parameter")
    if name in _WRITES:
        return [_write(tape, node.op, *arrays, indices=indices)]
    if name == "MakeVector":
        return [tape.wrap(np.array(arrays))]
    if name == "Join":
        return [tape.wrap(np.concatenate(arrays, node.op.axis))]
    if name == "Alloc":
        return [tape.wrap(np.broadcast_to(arrays[0], tuple(map(int, indices))))]
    return [tape.wrap(result) for result in perform(node, [np.array(arrays[0]), *indices])]


def _write(tape: Tape, op: Any, *arrays: np.ndarray, indices: list[Any]) -> Value:
    base, change = arrays
    index = tuple(unflatten_index_variables(indices, op.idx_list))
    places = np.asarray(np.arange(base.size).reshape(base.shape)[index])
    places, change = places.ravel(), np.broadcast_to(change, places.shape).ravel()
    result = base.flatten()
    while places.size:  # each pass takes one of the changes to every place
        distinct, first = np.unique(places, return_index=True)
        adds_all = not op.set_instead_of_inc and not getattr(op, "ignore_duplicates", False)
        if distinct.size < places.size and not adds_all:
            raise Undefined(
                "an element is set twice by one index, and PyTensor does not say which value "
                "stays. Give each index once, or use .inc() to add the values"
            )
        if op.set_instead_of_inc:
            result[distinct] = change[first]
        else:
            pair = tape.wrap(result[distinct]), tape.wrap(change[first])
            result[distinct] = tape.offsets(tape.apply(m.ADD, *pair))
        places = np.delete(places, first)
        change = np.delete(change, first)
    return tape.wrap(result.reshape(base.shape))
