"""Code generation: a tape becomes LLVM IR that works on explicit vectors of orbits.

The generated function is `run(inputs, outputs, settings, lanes)`. The arrays `inputs` and
`outputs` have one row for each input or output of the tape, and one column (a "lane") for each of
up to TILE orbits. `settings` holds the numbers that all orbits share, such as parameters.
"""

import struct
from collections.abc import Iterator
from typing import NamedTuple, cast

from .layout import NARROW, ROW
from .repeating import REPEAT, SMALLER
from .symbols import Kind
from .tape import Instruction, Tape

LOOP = 400  # instructions in one loop at most, since compile time grows faster than its length

# Operations that are loaded where they are used, and compute nothing.
LEAVES = ("input", "setting", "constant", "truth", "result")
CALLS = ("call", "repeat")  # of other routines, between our own loops
COMPARISONS = {
    "less": "olt",
    "less_equal": "ole",
    "equal": "oeq",
    "unequal": "une",
    "unordered": "uno",
}
ON_REALS = {op: f"f{op}" for op in ("add", "sub", "mul", "div", "neg")}
ON_BITS = {"shift_left": "shl", "shift_right": "lshr"}  # the others have LLVM's names already
INTRINSICS = {op: op for op in ("sqrt", "floor", "ceil", "trunc", "rint", "copysign", "fma")}
INTRINSICS["abs"] = "fabs"


class Place(NamedTuple):
    """A row of the array that the pointer `array` leads to."""

    array: str
    row: int


def assemble(tape: Tape, width: int) -> str:
    if any(each.op in CALLS for each in tape.instructions):
        width = max(width, NARROW)  # the routine that is called reads so many orbits
    return _Writer(tape, width).module()


class _Writer:
    """Writes the tape as a series of loops over the orbits.

    A value that a later loop needs is spilled to a row of scratch memory.
    """

    def __init__(self, tape: Tape, width: int) -> None:
        self._tape, self._width = tape, width
        self._booleans = f"<{width} x i1>"
        self._lines: list[str] = []
        self._arrays: list[str] = []
        self._declarations: dict[str, None] = {}
        self._registers: dict[int, str] = {}  # of the loop that is being written
        self._places: dict[int, Place] = {}
        self._results: dict[int, str] = {}  # the array that each call fills
        self._free_rows: list[int] = []
        self._rows = self._names = 0
        self._last_use = {
            arg: index for index, each in enumerate(tape.instructions) for arg in each.args
        }

    def module(self) -> str:
        for body, end in self._loops():
            self._loop(body, end)
        return "\n".join(
            [
                "define void @run(ptr noalias %inputs, ptr noalias %outputs, ",
                "ptr noalias %settings, i64 %lanes) nounwind {",
                f"%scratch = alloca double, i64 {self._rows * ROW}, align 64",
                *self._arrays,
                *self._lines,
                "ret void\n}",
                *self._declarations,
                '!0 = !{!"branch_weights", i32 1, i32 100000}',
            ]
        )

    def _loops(self) -> Iterator[tuple[list[int], int]]:
        """The instructions of each loop, and the place of the one that ends it."""
        instructions, body = self._tape.instructions, list[int]()
        for index, instruction in enumerate(instructions):
            if instruction.op in (*LEAVES, "outcome"):
                continue
            if instruction.op in CALLS or len(body) >= LOOP:
                yield body, index
                body = []
            if instruction.op not in CALLS:
                body.append(index)
            if instruction.op == "loop":  # its outcomes cannot wait, for they are in registers
                body += [k for k, each in enumerate(instructions) if each.args == (index,)]
        yield body, len(instructions)

    def _loop(self, body: list[int], end: int) -> None:
        instructions = self._tape.instructions
        last = end == len(instructions)
        start, latch, done, following = (self._name() for _ in range(4))
        self._registers = {}
        before = self._enter(self._name())
        self._enter(start)
        self._lane = self._let(f"phi i64 [0, {before}], [{following}, {latch}]")

        for index in body:
            self._registers[index] = self._compute(instructions[index])
            self._store_outputs(index)
            if self._last_use.get(index, 0) >= end and instructions[index].op != "loop":
                self._places[index] = Place("%scratch", self._scratch_row())
                self._store(index, self._places[index])
        if last:
            for index in dict.fromkeys(self._tape.outputs):
                if instructions[index].op in LEAVES:
                    self._store_outputs(index)
        elif instructions[end].op in CALLS:
            arguments = self._store_arguments(instructions[end])

        self._enter(latch)
        self._lines.append(f"{following} = add i64 {self._lane}, {self._width}")
        more = self._let(f"icmp slt i64 {following}, %lanes")
        self._lines += [f"br i1 {more}, label {start}, label {done}", f"{done[1:]}:"]
        for index in [index for index in self._places if self._last_use[index] < end]:
            self._free_rows.append(self._places.pop(index).row)
        if not last and instructions[end].op in CALLS:
            write = self._call if instructions[end].op == "call" else self._repeat
            self._results[end] = write(instructions[end], arguments)

    def _compute(self, instruction: Instruction) -> str:
        op, places, kind, value = instruction
        if op == "gather":
            return self._gather(self._setting(places[0], "ptr"), self._value(places[1]))
        if op == "report":
            return self._report(places[0], places[1:])
        names = [self._value(place) for place in places]
        types = [self._type(self._tape.instructions[place].kind) for place in places]
        typed = [f"{type_} {name}" for type_, name in zip(types, names, strict=True)]
        operands = f"{types[0]} {', '.join(names)}"
        if op == "loop":
            return " ".join(self._while(*cast(tuple[Tape, int], value), names, types))
        if op == "outcome":
            return names[0].split()[cast(int, value)]
        if op == "load":
            return self._load(names[0], cast(int, value))
        if op in COMPARISONS:
            return self._mask(self._let(f"fcmp {COMPARISONS[op]} {operands}"))
        if op in INTRINSICS:
            function = f"{types[0]} @llvm.{INTRINSICS[op]}.v{self._width}f64"
            self._declarations[f"declare {function}({', '.join(types)})"] = None
            return self._let(f"call {function}({', '.join(typed)})")
        if op in ("at_most", "at_least"):
            beyond = self._let(f"fcmp {'ogt' if op == 'at_most' else 'olt'} {operands}")
            return self._let(f"select {self._booleans} {beyond}, {typed[1]}, {typed[0]}")
        if op == "select" and kind is Kind.FLAG:  # as logic, which LLVM simplifies for constants
            opposite = self._let(f"xor {typed[0]}, {self._splat('i64 -1')}")
            yes = self._let(f"and {typed[1]}, {names[0]}")
            no = self._let(f"and {typed[2]}, {opposite}")
            return self._let(f"or {types[0]} {yes}, {no}")
        if op == "select":
            return self._select(names[0], typed[1], typed[2])
        if op == "odd":
            return self._mask(self._let(f"trunc {typed[0]} to {self._booleans}"))
        if op in ("bits_of", "from_bits"):
            return self._let(f"bitcast {typed[0]} to {self._type(kind)}")
        if op == "rarely":
            return self._rarely(str(value), names[0], names[1], typed[2:])
        return self._let(f"{ON_REALS[op] if kind is Kind.REAL else ON_BITS.get(op, op)} {operands}")

    def _value(self, index: int) -> str:
        """The register or constant that holds this instruction's value in the present loop."""
        if index not in self._registers:
            self._registers[index] = self._fetch(index)
        return self._registers[index]

    def _fetch(self, index: int) -> str:
        op, places, kind, value = self._tape.instructions[index]
        if op == "truth":
            return self._splat(f"i64 {-1 if value else 0}")
        if op == "constant":
            text = f"0x{struct.pack('>d', value).hex()}" if kind is Kind.REAL else value
            return self._splat(f"{kind.value} {text}")
        vector = self._type(kind)
        if op == "setting":
            number = self._setting(index, kind.value)
            first = self._let(f"insertelement {vector} poison, {kind.value} {number}, i32 0")
            everywhere = f"<{self._width} x i32> zeroinitializer"
            return self._let(f"shufflevector {vector} {first}, {vector} poison, {everywhere}")
        if op in ("input", "result"):
            assert isinstance(value, int)
            place = Place("%inputs" if op == "input" else self._results[places[0]], value)
        else:
            place = self._places[index]
        return self._let(f"load {vector}, ptr {self._address(place)}, align 8")

    def _splat(self, constant: str) -> str:
        """The same constant in every lane. LLVM 15, which Colab has, lacks the word `splat`."""
        return f"<{', '.join([constant] * self._width)}>"

    def _setting(self, index: int, type_: str) -> str:
        slot = self._tape.instructions[index].value
        address = self._let(f"getelementptr i64, ptr %settings, i64 {slot}")
        return self._let(f"load {type_}, ptr {address}")

    def _store_outputs(self, index: int) -> None:
        if index in self._tape.outputs:
            for row, output in enumerate(self._tape.outputs):
                if output == index:
                    self._store(index, Place("%outputs", row))

    def _store(self, index: int, place: Place) -> None:
        name, kind = self._value(index), self._tape.instructions[index].kind
        self._lines.append(f"store {self._type(kind)} {name}, ptr {self._address(place)}, align 8")

    def _gather(self, table: str, index: str) -> str:
        """Look up a table with one load for each orbit. AMD's gather instruction is slower."""
        halves, words = f"<{self._width} x i32>", self._type(Kind.WORD)
        loaded = "poison"
        for lane in range(self._width):
            place = self._let(f"extractelement {words} {index}, i32 {lane}")
            address = self._let(f"getelementptr i32, ptr {table}, i64 {place}")
            item = self._let(f"load i32, ptr {address}")
            loaded = self._let(f"insertelement {halves} {loaded}, i32 {item}, i32 {lane}")
        return self._let(f"zext {halves} {loaded} to {words}")

    def _load(self, addresses: str, offset: int) -> str:
        """Each orbit's float from a row of a table, likewise."""
        reals, loaded = self._type(Kind.REAL), "poison"
        for lane in range(self._width):
            address = self._let(f"extractelement {self._type(Kind.WORD)} {addresses}, i32 {lane}")
            row = self._let(f"inttoptr i64 {address} to ptr")
            place = self._let(f"getelementptr double, ptr {row}, i64 {offset}")
            item = self._let(f"load double, ptr {place}")
            loaded = self._let(f"insertelement {reals} {loaded}, double {item}, i32 {lane}")
        return loaded

    def _while(self, body: Tape, max_rounds: int, args: list[str], types: list[str]) -> list[str]:
        """Apply `body` to the first `args`, for as long as the very first is true in any lane."""
        test, turn, latch, done, fewer = (self._name() for _ in range(5))
        following = [self._name() for _ in body.outputs]
        before = self._enter(self._name())
        self._enter(test)
        state = [
            self._let(f"phi {type_} [{first}, {before}], [{later}, {latch}]")
            for type_, first, later in zip(types, args, following, strict=False)
        ]
        left = self._let(f"phi i64 [{max_rounds}, {before}], [{fewer}, {latch}]")
        has_rounds_left = self._let(f"icmp sgt i64 {left}, 0")
        goes_on = self._let(f"and i1 {self._any(state[0])}, {has_rounds_left}")
        self._lines += [f"br i1 {goes_on}, label {turn}, label {done}", f"{turn[1:]}:"]

        outer, inputs = (self._tape, self._registers), state + args[len(state) :]
        self._tape, self._registers = body, {}
        for index, each in enumerate(body.instructions):
            if each.op == "input":
                self._registers[index] = inputs[cast(int, each.value)]
            elif each.op not in LEAVES:
                self._registers[index] = self._compute(each)
        for name, type_, index in zip(following, types, body.outputs, strict=False):
            self._lines.append(f"{name} = bitcast {type_} {self._value(index)} to {type_}")
        self._tape, self._registers = outer

        self._enter(latch)
        self._lines += [f"{fewer} = sub i64 {left}, 1", f"br label {test}", f"{done[1:]}:"]
        return state

    def _mask(self, booleans: str) -> str:
        """A flag is held as 64 equal bits. On AVX2, LLVM would pack and unpack single bits."""
        return self._let(f"sext {self._booleans} {booleans} to {self._type(Kind.FLAG)}")

    def _is_set(self, mask: str) -> str:
        return self._let(f"icmp slt {self._type(Kind.FLAG)} {mask}, zeroinitializer")

    def _select(self, mask: str, if_true: str, if_false: str) -> str:
        return self._let(f"select {self._booleans} {self._is_set(mask)}, {if_true}, {if_false}")

    def _any(self, mask: str) -> str:
        function, flags = f"i64 @llvm.vector.reduce.or.v{self._width}i64", self._type(Kind.FLAG)
        self._declarations[f"declare {function}({flags})"] = None
        union = self._let(f"call {function}({flags} {mask})")
        return self._let(f"icmp ne i64 {union}, 0")

    def _rarely(self, name: str, rare: str, usual: str, args: list[str]) -> str:
        """Branch to the C library's function `name` if any lane needs it, as few ever do."""
        reals = self._type(Kind.REAL)
        before, aside, after = self._enter(self._name()), self._name(), self._name()
        needed = self._any(rare)
        self._lines += [f"br i1 {needed}, label {aside}, label {after}, !prof !0", f"{aside[1:]}:"]
        exact = self._let(f"call {reals} @{self._libm_wrapper(name)}({', '.join(args)})")
        mixed = self._select(rare, f"{reals} {exact}", f"{reals} {usual}")
        self._enter(after)
        return self._let(f"phi {reals} [{usual}, {before}], [{mixed}, {aside}]")

    def _report(self, code: int, values: tuple[int, ...]) -> str:
        """Give the first value. If that is positive in any lane, pass them all to a routine."""
        reals, array, aside, after = self._type(Kind.REAL), *(self._name() for _ in range(3))
        self._arrays.append(f"{array} = alloca double, i64 {len(values) * ROW}, align 64")
        names = [self._value(index) for index in values]
        needed = self._any(self._mask(self._let(f"fcmp ogt {reals} {names[0]}, zeroinitializer")))
        self._lines += [f"br i1 {needed}, label {aside}, label {after}, !prof !0", f"{aside[1:]}:"]
        for row, name in enumerate(names):
            place = self._let(f"getelementptr double, ptr {array}, i64 {row * ROW}")
            self._lines.append(f"store {reals} {name}, ptr {place}, align 8")
        left = self._let(f"sub i64 %lanes, {self._lane}")
        count = self._let(f"call i64 @llvm.smin.i64(i64 {left}, i64 {self._width})")
        self._declarations[SMALLER] = None
        routine = self._setting(code, "ptr")
        self._lines.append(f"call void {routine}(ptr {array}, ptr null, ptr null, i64 {count})")
        self._enter(after)
        return names[0]

    def _libm_wrapper(self, name: str) -> str:
        """Define a function that calls the C library for each orbit, and give its name."""
        reals = self._type(Kind.REAL)
        if name == "fmod":
            arguments, lines = f"{reals} %x, {reals} %y", [f"%v0 = frem {reals} %x, %y"]
        else:
            self._declarations[f"declare double @{name}(double)"] = None
            arguments, lines = f"{reals} %v{self._width}", []
            for k in reversed(range(self._width)):
                lines += [
                    f"%x{k} = extractelement {reals} %v{k + 1}, i32 {k}",
                    f"%y{k} = call double @{name}(double %x{k})",
                    f"%v{k} = insertelement {reals} %v{k + 1}, double %y{k}, i32 {k}",
                ]
        head = f"define internal {reals} @c.{name}({arguments}) noinline cold nounwind {{"
        self._declarations["\n".join([head, *lines, f"ret {reals} %v0", "}"])] = None
        return f"c.{name}"

    def _store_arguments(self, call: Instruction) -> str:
        """Store a call's inputs in a new array. They follow its code, settings and count."""
        array = self._array(call)
        for row, index in enumerate(call.args[3:]):
            self._store(index, Place(array, row))
        return array

    def _call(self, call: Instruction, arguments: str) -> str:
        """Call another `run` an odd number of times, each time on the results of the last."""
        results = self._array(call)
        code, settings = (self._setting(index, "ptr") for index in call.args[:2])
        times = self._setting(call.args[2], "i64")
        before, again, done, source, target, left, fewer = (self._name() for _ in range(7))
        self._enter(before)
        self._enter(again)
        self._lines += [
            f"{source} = phi ptr [{arguments}, {before}], [{target}, {again}]",
            f"{target} = phi ptr [{results}, {before}], [{source}, {again}]",
            f"{left} = phi i64 [{times}, {before}], [{fewer}, {again}]",
            f"call void {code}(ptr {source}, ptr {target}, ptr {settings}, i64 %lanes)",
            f"{fewer} = sub i64 {left}, 1",
        ]
        more = self._let(f"icmp sgt i64 {fewer}, 0")
        self._lines += [f"br i1 {more}, label {again}, label {done}", f"{done[1:]}:"]
        return results

    def _repeat(self, call: Instruction, arguments: str) -> str:
        """Run another routine on its own results, for as long as their first row is positive."""
        code, settings = (self._setting(index, "ptr") for index in call.args[:2])
        rows, spare = self._setting(call.args[2], "i64"), self._array(call)
        self._declarations |= dict.fromkeys((REPEAT, SMALLER))
        self._lines.append(
            f"call void @repeat(ptr {code}, ptr {settings}, ptr {arguments}, ptr {spare}, "
            f"i64 {rows}, i64 {len(call.args) - 3}, i64 %lanes)"
        )
        return arguments

    def _array(self, call: Instruction) -> str:
        assert isinstance(call.value, int)
        name, rows = self._name(), max(len(call.args) - 3, call.value)
        self._arrays.append(f"{name} = alloca double, i64 {rows * ROW}, align 64")
        return name

    def _scratch_row(self) -> int:
        if self._free_rows:
            return self._free_rows.pop()
        self._rows += 1
        return self._rows - 1

    def _address(self, place: Place) -> str:
        row = self._let(f"getelementptr double, ptr {place.array}, i64 {place.row * ROW}")
        return self._let(f"getelementptr double, ptr {row}, i64 {self._lane}")

    def _type(self, kind: Kind) -> str:
        held_as = Kind.WORD if kind is Kind.FLAG else kind
        return f"<{self._width} x {held_as.value}>"

    def _name(self) -> str:
        self._names += 1
        return f"%v{self._names}"

    def _enter(self, label: str) -> str:
        self._lines += [f"br label {label}", f"{label[1:]}:"]
        return label

    def _let(self, expression: str) -> str:
        self._lines.append(f"{(name := self._name())} = {expression}")
        return name
