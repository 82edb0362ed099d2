"""A step: a small function that the machine repeats, compiled with an adjoint derived from it."""

from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import Any

from bayeshom.engine.codegen.adjoint import adjoints, long_branches, usual_adjoints
from bayeshom.engine.codegen.emit import Place, Writer
from bayeshom.engine.codegen.expression import Node, as_node, regions
from bayeshom.engine.codegen.native import address_of
from bayeshom.engine.codegen.vectors import elements, pieces, vector
from bayeshom.engine.tape.functions import FUNCTIONS


def _adjoint_at(place: Place) -> Place:
    return "adjoints", place[1], place[2]


class Step:
    """`build` gives the outputs from the inputs, which lie in memory in runs of given lengths.

    Each repetition has a row of offsets: where its results go, then where each run starts. Its
    results are the outputs, followed by the costly values that the adjoint would compute again.
    """

    def __init__(
        self,
        build: Callable[[list[Node]], list[Node]],
        runs: Sequence[int],
        sloped: Sequence[bool],
        rows: Sequence[int] | None = None,
    ) -> None:
        """`rows` are the lengths of the outputs' rows, if they are not single numbers."""
        self.build = build
        self.runs = runs
        self.sloped = sloped
        self._inputs = [
            Node("load", label=("values", column, at.start), sloped=slope, size=at.stop - at.start)
            for column, (length, slope) in enumerate(zip(runs, sloped, strict=True), 1)
            for at in pieces([length])
        ]
        self.outputs = build([element for node in self._inputs for element in elements(node)])
        self._vectors = [vector(self.outputs[at]) for at in pieces(rows or [1] * len(self.outputs))]
        outputs = set(self._vectors)
        nodes = regions(self._vectors)
        self.operations = sum(bool(node.args) for node in nodes)
        choices = {node for node, _ in long_branches(self._vectors)}
        costly = [
            node
            for node, region in nodes.items()
            if (node.op in ("call", "result") or node in choices) and node not in outputs
            if not any(owner.op == "loop" for owner, _ in region)
        ]
        self._kept: list[tuple[Node, Place]] = []
        self.width = 0
        for node in [*self._vectors, *costly]:
            self._kept.append((node, ("values", 0, self.width)))
            self.width += node.size

    @cached_property
    def forward(self) -> int:
        return address_of(Writer(self._vectors, self._kept, {}))

    @cached_property
    def adjoint(self) -> int:
        given = [
            Node("load", label=_adjoint_at(place), size=node.size)
            for node, place in self._kept[: len(self._vectors)]
        ]

        def written(found: dict[Node, Node], **options: Any) -> Writer:
            stores = [(found[x], _adjoint_at(x.label)) for x in self._inputs if x in found]
            nodes = [node for node, _ in stores]
            return Writer(nodes, stores, dict(self._kept), spent=given, **options)

        writer = written(adjoints(self._vectors, given))
        if any(node.size > 1 for node in self._inputs):  # or else it would save little
            found, checks = usual_adjoints(self._vectors, given)
            writer = written(found, checks=checks, otherwise=writer)
        return address_of(writer)


@cache
def function_step(name: str, sloped: tuple[bool, ...]) -> Step:
    """One of the mathematical functions, for one element."""
    return Step(lambda args: [FUNCTIONS[name](*args)], [1] * len(sloped), sloped)


@cache
def slopes_step(step: Step, arguments: tuple[int, ...]) -> Step:
    """A function's slope in each of those arguments, then its curvature in each pair of them."""

    def build(args: list[Node]) -> list[Node]:
        def slopes(of: Node) -> list[Node]:
            found = adjoints([of], [as_node(1)])
            return [found.get(args[i], as_node(0)) for i in arguments]

        first = slopes(*step.build(args))
        return first + [each for i, slope in enumerate(first) for each in slopes(slope)[: i + 1]]

    return Step(build, step.runs, step.sloped)
