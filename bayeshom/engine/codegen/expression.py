"""Arithmetic on numbers and short vectors, as a graph that can be differentiated and compiled."""

from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass
from typing import Any

_TRUTHS = {"less", "less_equal", "equal", "any"}
_FLAT = {*_TRUTHS, "stop"}  # no gradient passes through these


class Node:
    """`sloped` says whether a gradient can reach an input from here.

    Without a `size`, it works element by element, and a single number is spread over a vector.
    A "pack" is labelled with the argument and the lane that each of its elements comes from.
    """

    __slots__ = ("op", "args", "label", "sloped", "size")

    def __init__(
        self, op: str, *args: Any, label: Any = None, sloped: bool = False, size: int = 0
    ) -> None:
        nodes = list(map(as_node, args))
        self.size: int = size or max((arg.size for arg in nodes), default=1)
        if not size:
            nodes[op == "where" :] = [spread(arg, self.size) for arg in nodes[op == "where" :]]
        self.op = op
        self.args = tuple(nodes)
        self.label = label
        passing = nodes[1:] if op in ("where", "select") else () if op in _FLAT else nodes
        self.sloped: bool = sloped or any(arg.sloped for arg in passing)

    def is_number(self, number: float) -> bool:
        return self.op == "number" and self.label == number

    def __add__(self, other: Any) -> "Node":
        other = as_node(other)
        if self.is_number(0) or other.is_number(0):
            return other if self.is_number(0) else self
        return Node("add", self, other)

    def __mul__(self, other: Any) -> "Node":
        other = as_node(other)
        if self.is_number(1) or other.is_number(1):
            return other if self.is_number(1) else self
        return Node("multiply", self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: Any) -> "Node":
        return Node("subtract", self, other)

    def __rsub__(self, other: Any) -> "Node":
        return Node("subtract", other, self)

    def __truediv__(self, other: Any) -> "Node":
        return Node("divide", self, other)

    def __rtruediv__(self, other: Any) -> "Node":
        return Node("divide", other, self)

    def __neg__(self) -> "Node":
        return self * -1

    def __lt__(self, other: Any) -> "Node":
        other = as_node(other)
        if self.is_number(0) and other.op == "sum" and other.args[0].op in _TRUTHS:
            return Node("any", *other.args, size=1)
        return Node("less", self, other)

    def __gt__(self, other: Any) -> "Node":
        return Node("less", other, self)


Region = tuple[tuple[Node, int], ...]  # the branches and loops that a node lies in, outermost first


def as_node(value: Any) -> Node:
    return value if isinstance(value, Node) else Node("number", label=float(value))


def origin(element: Node) -> tuple[Node, int]:
    """The vector that a single number comes from, and its place there."""
    return (element.args[0], element.label[0][1]) if element.op == "pack" else (element, 0)


def spread(node: Node, size: int) -> Node:
    if node.size == size:
        return node
    source, lane = origin(node)
    return Node("pack", source, label=[(0, lane)] * size, size=size)


def where(condition: Any, if_true: Any, if_false: Any) -> Node:
    """Of a single condition, only the branch that is taken is computed."""
    return Node("where" if as_node(condition).size == 1 else "select", condition, if_true, if_false)


def equal(x: Any, z: Any) -> Node:
    return Node("equal", x, z)


def total(nodes: Sequence[Node]) -> Node:
    """Added in pairs, which the processor can do side by side."""
    if len(nodes) < 2:
        return nodes[0] if nodes else as_node(0)
    return total(nodes[: len(nodes) // 2]) + total(nodes[len(nodes) // 2 :])


@dataclass(frozen=True)
class Function:
    """A function of the C library or of SciPy. `slopes` takes the arguments, then the result."""

    symbol: str
    slopes: Callable[..., Any] | None = None  # None for a staircase
    in_scipy: bool = False

    def __call__(self, *args: Any) -> Node:
        if self.slopes is None:
            args = tuple(Node("stop", arg) for arg in args)
        return Node("call", *args, label=self)


def repeat(states: list[Node], first: list[Node], following: list[Node], done: Node) -> list[Node]:
    """The last values of `states`, which go from `first` to `following` until `done`."""
    loop = Node("loop", *first, *following, done, label=states, size=1)
    return [Node("result", loop, label=i) for i in range(len(states))]


def only_if(condition: Node, values: Sequence[Node]) -> list[Node]:
    """The values, computed together in one branch; or zeros."""
    branch = Node("only_if", condition, *values, size=1)
    return [Node("result", branch, label=i, size=value.size) for i, value in enumerate(values)]


def in_order(outputs: Sequence[Node], leaves: Container[Node] = ()) -> list[Node]:
    """Everything that the outputs need, each after its arguments."""
    order: dict[Node, None] = {}
    pending = list(reversed(outputs))
    while pending:
        node = pending[-1]
        args = () if node in order or node in leaves else node.args
        if missing := [arg for arg in args if arg not in order]:
            pending += reversed(missing)
        else:
            order[pending.pop()] = None
    return list(order)


def regions(outputs: Sequence[Node], loaded: Container[Node] = ()) -> dict[Node, Region]:
    """For each node in order, the innermost region that holds all of its uses."""
    order = in_order(outputs, loaded)
    found: dict[Node, Region] = dict.fromkeys(outputs, ())
    for node in reversed(order):
        for position, arg in enumerate(() if node in loaded else node.args):
            use = found[node]
            if node.op in ("where", "only_if") and position:
                use += ((node, position if node.op == "where" else 1),)
            elif node.op == "loop" and position >= len(node.label):
                use += ((node, 0),)
            other = found.setdefault(arg, use)
            while use != other[: len(use)]:
                use = use[:-1]
            found[arg] = use
    return {node: found[node] for node in order}
