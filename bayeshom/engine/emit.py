"""Expressions written out as one function in LLVM's language.

The function is `run(values, adjoints, row)`. A place in memory is (array, column, i): element
`row[column] + i` of "values" or "adjoints". A node whose op is "load" has a place as its label.
"""

import struct
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import count

from bayeshom.engine.expression import Function, Node, Region, regions

Place = tuple[str, int, int]
_ARITHMETIC = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
_COMPARISONS = {"less": "olt", "less_equal": "ole", "equal": "oeq"}
_CHEAP = 4  # a branch of up to so many operations costs less to compute than to jump over


def symbol_of(function: Function) -> str:
    return f"bayeshom_scipy_{function.symbol}" if function.in_scipy else function.symbol


class Writer:
    """Stores set values and add to adjoints. Nodes in `loaded` are read, not computed."""

    def __init__(
        self,
        outputs: Sequence[Node],
        stores: Sequence[tuple[Node, Place]],
        loaded: Mapping[Node, Place],
    ) -> None:
        self.functions: dict[Function, int] = {}  # with their number of arguments
        self._loaded, self._numbers = loaded, count()
        self._stores: dict[Node, list[Place]] = defaultdict(list)
        for node, place in stores:
            self._stores[node].append(place)
        self._members: dict[Region, list[Node]] = defaultdict(list)
        for node, region in regions(outputs, loaded).items():
            self._members[region].append(node)
        self._names: dict[Node, str] = {}
        self._results: dict[Node, list[str]] = {}
        self._starts: dict[tuple[str, int], None] = {}
        self._cells: list[str] = []
        self._lines: list[str] = []
        self._write(())

    @property
    def text(self) -> str:
        declarations = [
            f"declare double @{symbol_of(f)}({', '.join(['double'] * n + ['i32'] * f.in_scipy)}) "
            "nounwind willreturn readnone"
            for f, n in self.functions.items()
        ]
        head = "define void @run(ptr noalias %values, ptr noalias %adjoints, ptr noalias %row) {"
        first = [f"{cell} = alloca double" for cell in self._cells]
        for array, column in self._starts:
            name = f"%{array}{column}"
            first += [
                f"{name}.entry = getelementptr i64, ptr %row, i64 {column}",
                f"{name}.offset = load i64, ptr {name}.entry",
                f"{name} = getelementptr double, ptr %{array}, i64 {name}.offset",
            ]
        return "\n".join([*declarations, head, *first, *self._lines, "ret void", "}"])

    def _let(self, operation: str) -> str:
        name = f"%v{next(self._numbers)}"
        self._lines.append(f"{name} = {operation}")
        return name

    def _cell(self) -> str:
        self._cells.append(f"%cell{next(self._numbers)}")
        return self._cells[-1]

    def _load(self, pointer: str) -> str:
        return self._let(f"load double, ptr {pointer}")

    def _store(self, value: str, pointer: str) -> None:
        self._lines.append(f"store double {value}, ptr {pointer}")

    def _pointer(self, place: Place) -> str:
        array, column, i = place
        self._starts[array, column] = None
        return self._let(f"getelementptr double, ptr %{array}{column}, i64 {i}")

    def _is_true(self, node: Node) -> str:
        return self._let(f"fcmp une double {self._names[node]}, 0.0")

    def _write(self, region: Region) -> None:
        for node in self._members[region]:
            if node.op != "state":  # which its loop names
                self._names[node] = self._value(node, region)
            for place in self._stores.get(node, ()):
                value, pointer = self._names[node], self._pointer(place)
                if place[0] == "adjoints":
                    value = self._let(f"fadd contract double {self._load(pointer)}, {value}")
                self._store(value, pointer)

    def _value(self, node: Node, region: Region) -> str:
        if node.op == "number":
            return "0x" + struct.pack(">d", node.label).hex()
        if node.op == "load" or node in self._loaded:
            return self._load(self._pointer(self._loaded.get(node, node.label)))
        if node.op == "where":
            return self._choice(node, region)
        if node.op == "only_if":
            return self._only_if(node, region)
        if node.op == "loop":
            return self._loop(node, region)
        if node.op == "result":
            return self._results[node.args[0]][node.label]
        args = [self._names[arg] for arg in node.args]
        if node.op in _ARITHMETIC:
            return self._let(f"{_ARITHMETIC[node.op]} contract nsz double {', '.join(args)}")
        if node.op in _COMPARISONS:
            test = self._let(f"fcmp {_COMPARISONS[node.op]} double {', '.join(args)}")
            return self._let(f"uitofp i1 {test} to double")
        if node.op == "call":
            self.functions[node.label] = len(args)
            given = [f"double {arg}" for arg in args] + ["i32 0"] * node.label.in_scipy
            return self._let(f"call double @{symbol_of(node.label)}({', '.join(given)})")
        assert node.op == "stop"
        return args[0]

    def _is_cheap(self, region: Region) -> bool:
        work = [n for n in self._members[region] if n.args and n not in self._loaded]
        return len(work) <= _CHEAP and all(n.op in (*_ARITHMETIC, *_COMPARISONS) for n in work)

    def _choice(self, node: Node, region: Region) -> str:
        test, sides = self._is_true(node.args[0]), [(*region, (node, i)) for i in (1, 2)]
        if all(map(self._is_cheap, sides)):
            for side in sides:
                self._write(side)
            values = (f"double {self._names[arg]}" for arg in node.args[1:])
            return self._let(f"select i1 {test}, {', '.join(values)}")
        cell, number = self._cell(), next(self._numbers)
        self._lines.append(f"br i1 {test}, label %then{number}, label %else{number}")
        for label, side, arg in zip(("then", "else"), sides, node.args[1:], strict=True):
            self._lines.append(f"{label}{number}:")
            self._write(side)
            self._store(self._names[arg], cell)
            self._lines.append(f"br label %end{number}")
        self._lines.append(f"end{number}:")
        return self._load(cell)

    def _only_if(self, node: Node, region: Region) -> str:
        test, number = self._is_true(node.args[0]), next(self._numbers)
        cells = [self._cell() for _ in node.args[1:]]
        for cell in cells:
            self._store("0.0", cell)
        self._lines += [f"br i1 {test}, label %then{number}, label %end{number}", f"then{number}:"]
        self._write((*region, (node, 1)))
        for arg, cell in zip(node.args[1:], cells, strict=True):
            self._store(self._names[arg], cell)
        self._lines += [f"br label %end{number}", f"end{number}:"]
        self._results[node] = list(map(self._load, cells))
        return ""

    def _loop(self, node: Node, region: Region) -> str:
        states, number = node.label, next(self._numbers)
        cells = [self._cell() for _ in states]
        for first, cell in zip(node.args, cells, strict=False):
            self._store(self._names[first], cell)
        self._lines += [f"br label %loop{number}", f"loop{number}:"]
        self._names.update(zip(states, map(self._load, cells), strict=True))
        self._write((*region, (node, 0)))
        self._results[node] = [self._names[arg] for arg in node.args[len(states) : -1]]
        for value, cell in zip(self._results[node], cells, strict=True):
            self._store(value, cell)
        done = self._is_true(node.args[-1])
        self._lines += [f"br i1 {done}, label %end{number}, label %loop{number}", f"end{number}:"]
        return ""
