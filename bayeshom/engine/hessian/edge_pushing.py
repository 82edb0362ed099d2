"""A sparse Hessian as a list of products, by edge pushing (Gower and Mello 2012).

The graph is swept backwards once, without numbers. Each node hands the second derivatives that
involve it on to its parents, so only entries that can differ from zero are ever visited. What
comes out is a list of (result, x, y), meaning result += x * y, over offsets in a tape's memory.
"""

from typing import Any

import numpy as np

from bayeshom.engine.codegen.jit import compiled
from bayeshom.engine.tape.machine import times
from bayeshom.engine.tape.routine import Routine

GRADIENT = -1  # the partner of a node's first derivative
_PARTNER, _X, _Y, _NEXT = range(4)
_FREE, _PRODUCTS, _SLOTS = range(3)  # the counters


@compiled
def _owe(
    pending: np.ndarray, heads: np.ndarray, counts: np.ndarray, a: int, b: int, x: int, y: int
) -> None:
    """Note that x * y belongs to the entry of two nodes. The later of them keeps the note."""
    node = max(a, b)
    at = counts[_FREE]
    counts[_FREE] = pending[at, _NEXT]
    pending[at, _PARTNER] = min(a, b)
    pending[at, _X] = x
    pending[at, _Y] = y
    pending[at, _NEXT], heads[node] = heads[node], at


@compiled
def _multiply(products: np.ndarray, counts: np.ndarray, result: int, x: int, y: int) -> int:
    """Add x * y to a result; to a new one if that is -1."""
    if result < 0:
        result = counts[_SLOTS]
        counts[_SLOTS] += 1
    at = counts[_PRODUCTS]
    products[at, 0] = result
    products[at, 1] = x
    products[at, 2] = y
    counts[_PRODUCTS] += 1
    return result


@compiled
def sweep(
    edges: np.ndarray, bends: np.ndarray, output: int, inputs: int, one: int, first: int, room: int
) -> tuple[np.ndarray, np.ndarray, int]:
    """The products, rows of (input, partner, offset) for the entries, and the results' count.

    `edges` are rows of (node, parent, slope), and `bends` of (node, parent, parent, curvature),
    both in order of node. Results take offsets from `first` on. The count is -1 if there is no
    `room` for so many products.
    """
    products = np.empty((room, 3), np.int64)
    entries = np.empty((room, 3), np.int64)
    pending = np.empty((room, 4), np.int64)
    heads = np.full(first, -1)
    for at in range(room):
        pending[at, _NEXT] = at + 1
    counts = np.zeros(3, np.int64)
    n_entries = 0
    owed = 1
    counts[_SLOTS] = first
    seen = np.full(first + 1, -1)
    terms = np.zeros(first + 1, np.int64)
    sums = np.full(first + 1, 0)
    partners = np.empty(first + 1, np.int64)
    last_edge = len(edges)
    last_bend = len(bends)
    _owe(pending, heads, counts, output, GRADIENT, one, one)
    for node in range(first - 1, -1, -1):
        edge = last_edge
        bend = last_bend
        n_partners = 0
        n_notes = 0
        at = heads[node]
        while edge and edges[edge - 1, 0] == node:
            edge -= 1
        while bend and bends[bend - 1, 0] == node:
            bend -= 1
        while at >= 0:
            partner = pending[at, _PARTNER]
            if seen[partner] != node:
                seen[partner] = node
                terms[partner] = 0
                sums[partner] = -1
                partners[n_partners] = partner
                n_partners += 1
            terms[partner] += 1
            n_notes = n_notes + 1
            at = pending[at, _NEXT]
        n_edges = last_edge - edge
        most = (2 * n_partners + n_edges * (seen[node] == node)) * (n_edges + 1) + last_bend - bend
        if max(counts[_PRODUCTS] + n_notes + n_edges, owed + most, n_entries + n_partners) >= room:
            return products[:0], entries[:0], -1
        at = heads[node]
        owed = owed + most - n_notes
        while at >= 0:
            partner = pending[at, _PARTNER]
            x = pending[at, _X]
            y = pending[at, _Y]
            if terms[partner] == 1 and (x == one or y == one):
                sums[partner] = x + y - one
            else:
                sums[partner] = _multiply(products, counts, sums[partner], x, y)
            following = pending[at, _NEXT]
            pending[at, _NEXT] = counts[_FREE]
            counts[_FREE] = at
            at = following
        for partner in partners[:n_partners]:
            weight = sums[partner]
            if node < inputs:
                entries[n_entries, 0] = node
                entries[n_entries, 1] = partner
                entries[n_entries, 2] = weight
                n_entries += 1
            for j in range(edge, last_edge):
                parent = edges[j, 1]
                slope = edges[j, 2]
                if partner != node:
                    for _ in range(1 + (parent == partner)):
                        _owe(pending, heads, counts, parent, partner, weight, slope)
                    continue
                half = weight if slope == one else _multiply(products, counts, -1, weight, slope)
                for k in range(edge, j + 1):
                    for _ in range(1 + (k < j and edges[k, 1] == parent)):
                        _owe(pending, heads, counts, parent, edges[k, 1], half, edges[k, 2])
            if partner == GRADIENT:
                for j in range(bend, last_bend):
                    _owe(pending, heads, counts, bends[j, 1], bends[j, 2], weight, bends[j, 3])
        last_edge, last_bend = edge, bend
    return products[: counts[_PRODUCTS]], entries[:n_entries], counts[_SLOTS] - first


def _forward(values: Any, adjoints: Any, row: Any) -> None:
    for i in range(row[0], row[0] + row[1]):
        values[i] = 0.0
    for at in range(3, 3 + 3 * row[2], 3):
        values[row[at]] += times(values[row[at + 1]], values[row[at + 2]])


def _adjoint(values: Any, adjoints: Any, row: Any) -> None:
    for at in range(3 * row[2], 0, -3):
        change = adjoints[row[at]]
        x = row[at + 1]
        y = row[at + 2]
        if change != 0:
            adjoints[x] += times(change, values[y])
            adjoints[y] += times(change, values[x])


PRODUCTS = Routine(_forward, _adjoint)  # given the counts of results and products, then the list
