"""Expressions written out as one function in LLVM's language.

The function is `run(values, adjoints, row)`. A place in memory is (array, column, i): element
`row[column] + i` of "values" or "adjoints". A node whose op is "load" has a place as its label.
"""

import struct
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import accumulate, count

from bayeshom.engine.codegen.expression import Function, Node, Region, regions

Place = tuple[str, int, int]
_ARITHMETIC = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
_COMPARISONS = {"less": "olt", "less_equal": "ole", "equal": "oeq"}
_PURE = "nounwind willreturn readnone"
_ARGUMENTS = "ptr noalias %values, ptr noalias %adjoints, ptr noalias %row"
_CHEAP = 4  # a branch of up to so many operations costs less to compute than to jump over


def symbol_of(function: Function) -> str:
    return f"bayeshom_scipy_{function.symbol}" if function.in_scipy else function.symbol


def _lanes(size: int) -> int:
    """LLVM takes a vector apart at every branch, unless it is padded to a power of two."""
    return 1 << (size - 1).bit_length()


def _type(size: int, element: str = "double") -> str:
    return element if size == 1 else f"<{_lanes(size)} x {element}>"


def _parts(size: int) -> list[range]:
    """Powers of two, in which a vector is read and written without its padding."""
    lengths = [1 << bit for bit in reversed(range(size.bit_length())) if size >> bit & 1]
    return [range(end - n, end) for n, end in zip(lengths, accumulate(lengths), strict=True)]


class Writer:
    """Stores set values and add to adjoints. Nodes in `loaded` are read, not computed.

    The `spent` loads are set to zero at the end. If one of the `checks` is false, nothing is
    stored, and the function that `otherwise` has written runs instead.
    """

    def __init__(
        self,
        outputs: Sequence[Node],
        stores: Sequence[tuple[Node, Place]],
        loaded: Mapping[Node, Place],
        *,
        spent: Sequence[Node] = (),
        checks: Sequence[Node] = (),
        otherwise: "Writer | None" = None,
    ) -> None:
        # With their number of arguments.
        self.functions: dict[Function, int] = dict(otherwise.functions) if otherwise else {}
        self._loaded = loaded
        self._numbers = count()
        self._checks = set(checks)
        self._otherwise = otherwise
        self._stores: dict[Node, list[Place]] = defaultdict(list)
        for node, place in () if checks else stores:
            self._stores[node].append(place)
        self._members: dict[Region, list[Node]] = defaultdict(list)
        for node, region in regions([*checks, *outputs], loaded).items():
            self._members[region].append(node)
        self._names: dict[Node, str] = {}
        self._tests: dict[Node, str] = {}  # comparisons, before they become 0 or 1
        self._results: dict[Node, list[str]] = {}
        self._starts: dict[tuple[str, int], None] = {}
        self._declarations: dict[str, None] = dict(otherwise._declarations) if otherwise else {}
        self._cells: list[str] = []
        self._lines: list[str] = []
        self._write(())
        for node, place in stores if checks else ():
            self._put(self._names[node], node.size, place)
        for node in spent:
            self._set("zeroinitializer", node.size, node.label)

    @property
    def text(self) -> str:
        other = self._otherwise._function("internal void @other") if self._otherwise else []
        return "\n".join([*self._declarations, *other, *self._function("void @run")])

    def _function(self, title: str) -> list[str]:
        first = list(self._cells)
        for array, column in self._starts:
            name = f"%{array}{column}"
            first += [
                f"{name}.entry = getelementptr i64, ptr %row, i64 {column}",
                f"{name}.offset = load i64, ptr {name}.entry",
                f"{name} = getelementptr double, ptr %{array}, i64 {name}.offset",
            ]
        last = ["ret void"]
        if self._otherwise:
            last += ["failed:", f"tail call void @other({_ARGUMENTS})", "ret void"]
        return [f"define {title}({_ARGUMENTS}) {{", *first, *self._lines, *last, "}"]

    def _let(self, operation: str) -> str:
        name = f"%v{next(self._numbers)}"
        self._lines.append(f"{name} = {operation}")
        return name

    def _typed(self, node: Node) -> str:
        return f"{_type(node.size)} {self._names[node]}"

    def _cell(self, size: int = 1) -> str:
        cell = f"%cell{next(self._numbers)}"
        self._cells.append(f"{cell} = alloca {_type(size)}")
        return cell

    def _load(self, pointer: str, size: int = 1) -> str:
        return self._let(f"load {_type(size)}, ptr {pointer}, align 8")

    def _store(self, typed: str, pointer: str) -> None:
        self._lines.append(f"store {typed}, ptr {pointer}, align 8")

    def _pointer(self, place: Place, further: int) -> str:
        array, column, i = place
        self._starts[array, column] = None
        return self._let(f"getelementptr double, ptr %{array}{column}, i64 {i + further}")

    def _read(self, place: Place, size: int) -> str:
        whole = "poison"
        for part in _parts(size):
            value = self._load(self._pointer(place, part.start), len(part))
            lanes = {i: i - part.start for i in part}
            whole = (
                value if len(part) == size else self._moved(whole, size, value, len(part), lanes)
            )
        return whole

    def _put(self, value: str, size: int, place: Place) -> None:
        if place[0] == "adjoints":
            value = self._let(f"fadd contract {_type(size)} {value}, {self._read(place, size)}")
        self._set(value, size, place)

    def _set(self, value: str, size: int, place: Place) -> None:
        for part in _parts(size):
            lanes = dict(enumerate(part))
            own = (
                value if len(part) == size else self._moved("poison", len(part), value, size, lanes)
            )
            self._store(f"{_type(len(part))} {own}", self._pointer(place, part.start))

    def _is_true(self, node: Node) -> str:
        if node in self._tests:
            return self._tests[node]
        return self._let(f"fcmp une {self._typed(node)}, zeroinitializer")

    def _write(self, region: Region) -> None:
        for node in self._members[region]:
            if node.op != "state":  # which its loop names
                self._names[node] = self._value(node, region)
            for place in self._stores.get(node, ()):
                self._put(self._names[node], node.size, place)
            if node in self._checks:
                test = self._is_true(node)
                passed = f"passed{next(self._numbers)}"
                self._lines += [f"br i1 {test}, label %{passed}, label %failed", f"{passed}:"]

    def _value(self, node: Node, region: Region) -> str:
        if node.op == "number":
            return "0x" + struct.pack(">d", node.label).hex()
        if node.op == "load" or node in self._loaded:
            return self._read(self._loaded.get(node, node.label), node.size)
        if node.op == "where":
            return self._choice(node, region)
        if node.op == "only_if":
            return self._only_if(node, region)
        if node.op == "loop":
            return self._loop(node, region)
        if node.op == "result":
            return self._results[node.args[0]][node.label]
        if node.op == "pack":
            return self._pack(node)
        return self._operation(node)

    def _operation(self, node: Node) -> str:
        args = [self._names[arg] for arg in node.args]
        kind = _type(node.size)
        if node.op in _ARITHMETIC:
            return self._let(f"{_ARITHMETIC[node.op]} contract nsz {kind} {', '.join(args)}")
        if node.op in _COMPARISONS:
            test = self._let(f"fcmp {_COMPARISONS[node.op]} {kind} {', '.join(args)}")
            self._tests[node] = test
            return self._let(f"uitofp {_type(node.size, 'i1')} {test} to {kind}")
        if node.op == "call":
            given = [*map(self._typed, node.args), *(["i32 0"] if node.label.in_scipy else [])]
            self.functions[node.label] = len(args)
            return self._call(symbol_of(node.label), "double", given)
        if node.op == "select":
            return self._select(self._is_true(node.args[0]), node)
        if node.op == "stop":
            return args[0]
        size = node.args[0].size
        if node.op == "sum":
            own = self._moved("zeroinitializer", size, args[0], size, {i: i for i in range(size)})
            symbol = f"llvm.vector.reduce.fadd.v{_lanes(size)}f64"
            return self._call(symbol, "double", ["double -0.0", f"{_type(size)} {own}"], "reassoc")
        assert node.op == "any"
        whole = f"i{_lanes(size)}"
        tests = _type(size, "i1")
        defined = self._let(f"freeze {tests} {self._is_true(node.args[0])}")  # its padding is not
        bits = self._let(f"bitcast {tests} {defined} to {whole}")
        used = self._let(f"and {whole} {bits}, {2**size - 1}")
        self._tests[node] = self._let(f"icmp ne {whole} {used}, 0")
        return self._let(f"uitofp i1 {self._tests[node]} to double")

    def _call(self, symbol: str, result: str, typed: list[str], flags: str = "") -> str:
        kinds = ", ".join(value.rpartition(" ")[0] for value in typed)
        self._declarations[f"declare {result} @{symbol}({kinds}) {_PURE}"] = None
        return self._let(f"call {flags} {result} @{symbol}({', '.join(typed)})")

    def _pack(self, node: Node) -> str:
        packed = "poison"
        for number, source in enumerate(node.args):
            lanes = {i: lane for i, (own, lane) in enumerate(node.label) if own == number}
            packed = self._moved(packed, node.size, self._names[source], source.size, lanes)
        return packed

    def _moved(self, into: str, size: int, source: str, length: int, lanes: dict[int, int]) -> str:
        """A vector of that `size` in which some lanes are taken from a source of that `length`."""
        kind = _type(size)
        width = _lanes(size)
        if size == 1:
            return self._let(f"extractelement {_type(length)} {source}, i32 {lanes[0]}")
        if length == 1:
            source = self._let(f"insertelement {kind} poison, double {source}, i32 0")
            length = size
        moved = self._shuffle(_type(length), source, "poison", [lanes.get(i) for i in range(width)])
        return self._shuffle(kind, into, moved, [i + width * (i in lanes) for i in range(width)])

    def _shuffle(self, kind: str, first: str, second: str, order: Sequence[int | None]) -> str:
        mask = ", ".join("i32 poison" if i is None else f"i32 {i}" for i in order)
        return self._let(
            f"shufflevector {kind} {first}, {kind} {second}, {_type(len(order), 'i32')} <{mask}>"
        )

    def _select(self, test: str, node: Node) -> str:
        values = ", ".join(map(self._typed, node.args[1:]))
        return self._let(f"select {_type(node.args[0].size, 'i1')} {test}, {values}")

    def _is_cheap(self, region: Region) -> bool:
        members = self._members[region]
        work = [n for n in members if n.args and n.op != "pack" and n not in self._loaded]
        return len(work) <= _CHEAP and all(n.op in (*_ARITHMETIC, *_COMPARISONS) for n in work)

    def _choice(self, node: Node, region: Region) -> str:
        test = self._is_true(node.args[0])
        sides = [(*region, (node, i)) for i in (1, 2)]
        if all(map(self._is_cheap, sides)):
            for side in sides:
                self._write(side)
            return self._select(test, node)
        cell = self._cell(node.size)
        number = next(self._numbers)
        self._lines.append(f"br i1 {test}, label %then{number}, label %else{number}")
        for label, side, arg in zip(("then", "else"), sides, node.args[1:], strict=True):
            self._lines.append(f"{label}{number}:")
            self._write(side)
            self._store(self._typed(arg), cell)
            self._lines.append(f"br label %end{number}")
        self._lines.append(f"end{number}:")
        return self._load(cell, node.size)

    def _only_if(self, node: Node, region: Region) -> str:
        test = self._is_true(node.args[0])
        number = next(self._numbers)
        cells = [(arg, self._cell(arg.size)) for arg in node.args[1:]]
        for arg, cell in cells:
            self._store(f"{_type(arg.size)} zeroinitializer", cell)
        self._lines += [f"br i1 {test}, label %then{number}, label %end{number}", f"then{number}:"]
        self._write((*region, (node, 1)))
        for arg, cell in cells:
            self._store(self._typed(arg), cell)
        self._lines += [f"br label %end{number}", f"end{number}:"]
        self._results[node] = [self._load(cell, arg.size) for arg, cell in cells]
        return ""

    def _loop(self, node: Node, region: Region) -> str:
        states = node.label
        number = next(self._numbers)
        cells = [self._cell() for _ in states]
        following = node.args[len(states) : -1]
        for first, cell in zip(node.args, cells, strict=False):
            self._store(self._typed(first), cell)
        self._lines += [f"br label %loop{number}", f"loop{number}:"]
        self._names.update(zip(states, map(self._load, cells), strict=True))
        self._write((*region, (node, 0)))
        self._results[node] = [self._names[arg] for arg in following]
        for arg, cell in zip(following, cells, strict=True):
            self._store(self._typed(arg), cell)
        done = self._is_true(node.args[-1])
        self._lines += [f"br i1 {done}, label %end{number}, label %loop{number}", f"end{number}:"]
        return ""
