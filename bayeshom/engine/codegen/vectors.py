"""Rows of single numbers, such as a year's ages, gathered into the processor's vectors."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from bayeshom.engine.codegen.expression import Node, as_node, origin, spread, total, where

_NARROWEST, _WIDEST = 4, 32


def pieces(lengths: Sequence[int]) -> Iterator[slice]:
    """Rows that lie end to end, cut into vectors; or into single numbers, if they are short."""
    end = 0
    for length in lengths:
        start = end
        end = end + length
        while start < end:
            size = min(end - start, _WIDEST) if end - start >= _NARROWEST else 1
            yield slice(start, start := start + size)


def elements(node: Node) -> list[Node]:
    if node.size == 1:
        return [node]
    if node.op == "pack":
        sources = [elements(arg) for arg in node.args]
        return [sources[source][lane] for source, lane in node.label]
    return [Node("pack", node, label=[(0, lane)], size=1) for lane in range(node.size)]


def packed(row: Sequence[Node]) -> Node:
    """One vector; or one number, if that is all that the row holds."""
    origins = list(map(origin, row))
    if len(set(origins)) == 1 or all(
        each.op == "number" and each.is_number(row[0].label) for each in row
    ):
        return row[0]
    sources = list(dict.fromkeys(source for source, _ in origins))
    if origins == [(sources[0], lane) for lane in range(sources[0].size)]:
        return sources[0]
    label = [(sources.index(source), lane) for source, lane in origins]
    return Node("pack", *sources, label=label, size=len(row))


def vector(row: Sequence[Node]) -> Node:
    return spread(packed(row), len(row))


def is_vector(row: Sequence[Node]) -> bool:
    """Whether most of the row lies in one vector already, so that packing it is cheap."""
    counts = Counter(source for source, _ in set(map(origin, row)))
    return len(row) >= _NARROWEST and 2 * max(counts.values()) > len(row)


def each(function: Callable[..., Node], *rows: Sequence[Node]) -> list[Node]:
    """An operation that vectors have, on one piece of each operand."""
    if not any(map(is_vector, rows)):
        return list(map(function, *rows))
    return elements(spread(function(*map(packed, rows)), len(rows[0])))


def chosen(if_true: Sequence[Node], if_false: Sequence[Node], tests: Sequence[Node]) -> list[Node]:
    """A side that is worked out number by number, as functions are, is skipped where it can be."""
    if not is_vector(tests) or is_vector(if_true) or packed(if_true) is if_true[0]:
        return each(where, tests, if_true, if_false)
    one_by_one = vector(list(map(where, tests, if_true, if_false)))
    return elements(where(Node("any", packed(tests), size=1), one_by_one, vector(if_false)))


def summed(row: Sequence[Node]) -> Node:
    parts: list[Node] = []
    for piece in (row[at] for at in pieces([len(row)])):
        parts += [Node("sum", packed(piece), size=1)] if is_vector(piece) else piece
    return total(parts)


def row_sums(rows: Sequence[Sequence[Node]]) -> list[Node]:
    """If it is the columns that are vectors, they are added to one another."""
    sums = []
    for piece in (rows[at] for at in pieces([len(rows)])):
        columns = list(zip(*piece, strict=True))
        if is_vector(columns[0]):
            sums += elements(total(list(map(vector, columns))))
        else:
            sums += map(summed, piece)
    return sums


def unpacked(pack: Node, adjoint: Node) -> list[Node]:
    """What a pack's adjoint adds to that of each of its sources."""
    parts: list[list[list[Node]]] = [[[] for _ in range(arg.size)] for arg in pack.args]
    for (source, lane), part in zip(pack.label, elements(adjoint), strict=True):
        parts[source][lane].append(part)

    def layers(lanes: list[list[Node]]) -> Iterator[Node]:
        for i in range(max(map(len, lanes))):
            yield vector([lane[i] if i < len(lane) else as_node(0) for lane in lanes])

    return [summed(lanes[0]) if len(lanes) == 1 else total(list(layers(lanes))) for lanes in parts]
