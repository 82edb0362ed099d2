"""Reverse-mode differentiation of expressions."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby
from operator import attrgetter
from typing import Any

from bayeshom.engine import Unsupported
from bayeshom.engine.codegen.expression import Node, equal, only_if, regions, spread, total, where
from bayeshom.engine.codegen.vectors import elements, summed, unpacked

Parts = dict[Node, list[Node]]  # what has been passed back to each node so far
Back = Callable[[Node, Node], Iterable[tuple[Node, Any]]]  # from an adjoint to what it adds where
_SIZE = attrgetter("size")
_LONG = 32  # operations on numbers, in a branch whose adjoint is worth jumping over as a whole


def long_branches(outputs: Sequence[Node]) -> dict[tuple[Node, int], list[Node]]:
    """The nodes, in order, that only one side of an outermost `where` needs, if they are many."""
    members = defaultdict(list)
    for node, region in regions(outputs).items():
        if region and region[0][0].op == "where" and node.args:
            members[region[0]].append(node)
    return {side: nodes for side, nodes in members.items() if sum(n.size for n in nodes) > _LONG}


def _passed_back(node: Node, adjoint: Node, is_guarded: bool = True) -> Sequence[Any]:
    """What a node adds to the adjoint of each argument."""
    if node.op in ("add", "subtract"):
        return adjoint, adjoint if node.op == "add" else -adjoint
    if node.op == "pack":
        return unpacked(node, adjoint)
    if node.op == "sum":
        return [spread(adjoint, node.args[0].size)]
    if node.op in ("where", "select"):
        return None, where(node.args[0], adjoint, 0), where(node.args[0], 0, adjoint)
    if node.op == "multiply":
        slopes = node.args[::-1]
    elif node.op == "divide":
        slopes = (inverse := 1 / node.args[1], -node * inverse)
    elif node.op == "call":
        slopes = node.label.slopes(*node.args, node)
        slopes = slopes if isinstance(slopes, tuple) else (slopes,)
    else:
        raise Unsupported("the gradient of a scan that ends with `until`")
    if not is_guarded:
        return [adjoint * slope for slope in slopes]
    # What has no effect passes nothing back, even where its own slope is NaN or infinite.
    idle = equal(adjoint, 0)
    return [where(idle, 0, adjoint * slope) for slope in slopes]


def _is_taken(choice: Node, side: int) -> Node:
    return choice.args[0] if side == 1 else equal(choice.args[0], 0)


def _first_parts(outputs: Sequence[Node], given: Sequence[Node]) -> Parts:
    parts: Parts = {}
    for output, adjoint in zip(outputs, given, strict=True):
        parts.setdefault(output, []).append(adjoint)
    return parts


def _swept(nodes: Sequence[Node], parts: Parts, back: Back) -> dict[Node, Node]:
    """What is left for the inputs of these nodes, when each has passed its adjoint back."""
    for node in reversed(nodes):
        if node.sloped and node.args and node in parts:
            for arg, part in back(node, total(parts.pop(node))):
                if part is not None:
                    parts.setdefault(arg, []).append(part)
    return {node: total(each) for node, each in parts.items() if node.sloped}


def adjoints(outputs: Sequence[Node], given: Sequence[Node]) -> dict[Node, Node]:
    """Each input's adjoint, from those given for the outputs."""
    long = long_branches(outputs)

    def back(node: Node, adjoint: Node) -> Iterator[tuple[Node, Any]]:
        for position, part in enumerate(_passed_back(node, adjoint)):
            if branch := long.get((node, position)):
                inner = _swept(branch, {node.args[position]: [adjoint]}, back)
                values = only_if(_is_taken(node, position), list(inner.values()))
                yield from zip(inner, values, strict=True)
            else:
                yield node.args[position], part

    inside = {node for nodes in long.values() for node in nodes}
    outside = [node for node in regions(outputs) if node not in inside]
    return _swept(outside, _first_parts(outputs, given), back)


def usual_adjoints(
    outputs: Sequence[Node], given: Sequence[Node]
) -> tuple[dict[Node, Node], list[Node]]:
    """The same in half the work, and the checks that must hold for them to be right.

    No long branch may be taken, and no NaN or infinity may reach the result.
    """
    long = long_branches(outputs)
    checks = list[Node]()

    def back(node: Node, adjoint: Node) -> Iterable[tuple[Node, Any]]:
        short = [side for side in (1, 2) if (node, side) not in long]
        if len(short) != 1:
            return zip(node.args, _passed_back(node, adjoint, False), strict=True)
        checks.append(_is_taken(node, short[0]))
        return [(node.args[short[0]], adjoint)]

    found = _swept(list(regions(outputs)), _first_parts(outputs, given), back)
    by_size = groupby(sorted(found.values(), key=_SIZE), _SIZE)
    whole = total([summed(elements(total(list(alike)))) for _, alike in by_size])
    return found, [*checks, equal(whole - whole, 0)]
