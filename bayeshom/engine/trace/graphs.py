"""Changing PyTensor graphs without copying what does not change, and running them plainly."""

from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache, reduce
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_function
from pymc.pytensorf import rewrite_pregrad
from pytensor.compile.mode import Mode
from pytensor.graph.basic import clone_get_equiv
from pytensor.graph.rewriting.basic import dfs_rewriter, node_rewriter
from pytensor.graph.traversal import graph_inputs

from bayeshom.engine import Tensor
from bayeshom.parallel import exclusively

_MOST_OPERANDS = 31  # that PyTensor's Python mode takes; a log-density can sum many more


@node_rewriter([pt.add, pt.mul])
def _in_pairs(_: Any, node: Any) -> list[Tensor] | None:
    return [reduce(node.op, node.inputs)] if len(node.inputs) > _MOST_OPERANDS else None


# PyMC copies a recursion for each term that uses it, so equal parts are merged.
_PYTHON = Mode("py", "minimum_compile").including("merge").register((dfs_rewriter(_in_pairs), 0.5))


@contextmanager
def without_compiler() -> Iterator[None]:
    """Or PyTensor would compile C, at a second apiece, to fold constants and run small graphs."""
    with exclusively(), pytensor.config.change_flags(cxx=""):
        yield


def in_python(
    inputs: Sequence[Tensor], outputs: Sequence[Tensor], seed: Any = 0
) -> Callable[..., Any]:
    """PyTensor's own evaluation of a graph as it is written. It is slow, but starts at once."""
    with without_compiler():
        function = compile_function(inputs, outputs, seed, _PYTHON, on_unused_input="ignore")

    def run(*values: Any) -> Any:
        with without_compiler(), np.errstate(all="ignore"):
            return function(*values)

    return run


def walk(outputs: Sequence[Tensor], ends: Container[Tensor] = ()) -> Iterator[Tensor]:
    """Every variable behind the outputs, each after its inputs. It does not look behind `ends`."""
    seen = set()
    pending = list(reversed(outputs))
    while pending:
        variable = pending[-1]
        is_end = variable in seen or variable in ends or variable.owner is None
        if missing := [] if is_end else [i for i in variable.owner.inputs if i not in seen]:
            pending += reversed(missing)
        elif pending.pop() not in seen:
            seen.add(variable)
            yield variable


def substitute(outputs: Sequence[Tensor], replacements: Mapping[Tensor, Tensor]) -> list[Tensor]:
    """The outputs with some variables replaced.

    Unlike PyTensor's own functions it never looks inside a replacement, so it cannot copy a random
    variable that stands there. A copy would be a new draw, where the variable's value was meant.
    """
    new = dict(replacements)
    for variable in walk(outputs, replacements):
        node = variable.owner
        if variable not in new and node and any(i in new for i in node.inputs):
            inputs = [new.get(i, i) for i in node.inputs]
            copy = node.clone_with_new_inputs(inputs, strict=False)
            for old, fresh in zip(node.outputs, copy.outputs, strict=True):
                new.setdefault(old, fresh)
    return [new.get(output, output) for output in outputs]


def built_once(build: Callable[..., Sequence[Tensor]]) -> Callable[..., list[Tensor]]:
    """`build`, with its graph copied for further arguments, as scans are slow to make.

    A scan's gradient must know which axes have length one, so each such pattern has its own graph.
    """

    @cache
    def graph(*types: Any) -> tuple[list[Tensor], Sequence[Tensor]]:
        blanks = [each() for each in types]
        return blanks, build(*blanks)

    def filled(*arguments: Any) -> list[Tensor]:
        given = [
            a if a.dtype == "bool" else a.astype("float64") for a in map(pt.as_tensor, arguments)
        ]
        blanks, outputs = graph(*(pt.TensorType(a.dtype, a.broadcastable) for a in given))
        return substitute(outputs, dict(zip(blanks, given, strict=True)))

    return filled


def stand_ins(outputs: Sequence[Tensor], ends: Container[Tensor]) -> dict[Tensor, Tensor]:
    """A plain variable for each of `ends` that the outputs use."""
    return {v: v.type(v.name) for v in walk(outputs, ends) if v in ends}


def stabilised(outputs: Sequence[Tensor]) -> list[Tensor]:
    """Under PyMC's own rewrites, such as log(1 - sigmoid(x)) to -softplus(x)."""
    if not outputs:
        return []
    copies = clone_get_equiv(list(graph_inputs(outputs)), outputs, False, False)
    with without_compiler():
        return list(rewrite_pregrad([copies[output] for output in outputs]))
