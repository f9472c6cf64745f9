"""Programs as LLVM IR on explicit vectors, which LLVM splits to fit the CPU."""

import math
import struct
from collections.abc import Mapping

from sep.algebra.expression import Expr, walk
from sep.kernel.program import Product, Program, Stages, carry, panels

_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_INTRINSICS = {"sqrt": "sqrt", "magnitude": "fabs"}

# ln 2 in two parts; the first has so few bits that its multiples are exact.
_LN2_HIGH = math.ldexp(math.floor(math.ldexp(math.log(2), 32)), -32)
_LN2_LOW = 1.9082149292705877e-10
_ROUNDER = 1.5 * 2**52  # adding it rounds to a whole number, and leaves that in the low bits
_SMALLEST_NORMAL = 2.0**-1022
_DOUBLES_A_CACHE_LINE = 8
# LLVM's time grows with the square of a basic block, so long programs are cut up.
_MOST_IN_ONE_BLOCK, _OPERATIONS_A_BLOCK = 5000, 1000
# Written out each time, exp and log would crowd the rest out of the CPU's cache of instructions.
_FEWEST_IN_A_LOOP = 3


def emit(programs: Mapping[str, Program | Stages], width: int) -> str:
    """A module with a function `i64 name(ptr row, ptr carry, ptr shared)` for each program."""
    declarations: dict[str, None] = {}
    bodies = [_Function(width, declarations).define(*item) for item in programs.items()]
    return "\n".join([*bodies, *declarations])


def _batches(nodes: list[Expr]) -> list[list[Expr]]:
    """Of exponentials, and of logarithms. Each batch needs only those before it."""
    turns: dict[Expr, int] = {}
    batches: dict[int, list[Expr]] = {}
    for node in nodes:
        turn = max((turns[arg] for arg in node.args), default=0)
        if node.op in ("log", "exp"):  # odd turns are for logarithms
            turn += 1 + (turn % 2 == (node.op == "log"))
            batches.setdefault(turn, []).append(node)
        turns[node] = turn
    return [batch for _, batch in sorted(batches.items()) if len(batch) >= _FEWEST_IN_A_LOOP]


def _bits(value: float) -> int:
    return int(struct.unpack("q", struct.pack("d", value))[0])


class _Function:
    """Writes one function. An operand is the name of a vector, or a number for every lane."""

    def __init__(self, width: int, declarations: dict[str, None]) -> None:
        self.width, self.declarations = width, declarations
        self.reals, self.integers = f"<{width} x double>", f"<{width} x i64>"
        self.lines: list[str] = []
        self.arrays: list[str] = []

    def define(self, name: str, stages: Program | Stages) -> str:
        result = "0"
        for stage in [stages] if isinstance(stages, Program) else stages:
            result = self.run(stage) if isinstance(stage, Program) else self.multiply(stage)
        head = f"define i64 @{name}(ptr noalias %row, ptr noalias %carry, ptr noalias %shared) {{"
        ends = [f"ret i64 {result}", "never:", "ret i64 0", "}"]
        return "\n".join([head, *self.arrays, *self.lines, *ends])

    def run(self, program: Program) -> str:
        """Returns the flags."""
        nodes = walk(program.outputs)
        targets: dict[Expr, list[Expr]] = {}
        for target, value in program.stores.items():
            targets.setdefault(value, []).append(target)
        # A slot that is both read and written is read first.
        names = {node: self.load(node) for node in nodes if node in program.stores}
        results: dict[Expr, str] = {}
        for batch in _batches(nodes):
            for node in walk([each.args[0] for each in batch]):
                if node not in names:
                    names[node] = self.value(node, names, results)
            results |= self.in_a_loop(batch, names)
        cache_lines = program.prefetch[:: max(_DOUBLES_A_CACHE_LINE // self.width, 1)]
        spread = {len(nodes) * i // len(cache_lines): slot for i, slot in enumerate(cache_lines)}
        ahead = "%row"
        if program.prefetch_from is not None:
            offset = self.read(self.address(program.prefetch_from), "double")
            offset = self.line(f"fptosi double {offset} to i64")
            ahead = self.line(f"getelementptr double, ptr %row, i64 {offset}")
        for place, node in enumerate(nodes):
            if place and place % _OPERATIONS_A_BLOCK == 0 and len(nodes) > _MOST_IN_ONE_BLOCK:
                self.start_block()
            if place in spread:
                self.prefetch(ahead, spread[place])
            if node not in names:
                names[node] = self.value(node, names, results)
            for target in targets.get(node, ()):
                address = self.address(target)
                self.lines.append(f"store {self.reals} {names[node]}, ptr {address}, align 8")
        result = "0"
        for flag, value in program.flags.items():
            lanes = self.compare("ugt", names[value], 0.0)
            mask = self.line(f"bitcast <{self.width} x i1> {lanes} to i{self.width}")
            some = self.line(f"icmp ne i{self.width} {mask}, 0")
            result = self.line(
                f"or i64 {result}, {self.line(f'select i1 {some}, i64 {flag}, i64 0')}"
            )
        return result

    def value(self, node: Expr, names: dict[Expr, str], results: dict[Expr, str]) -> str:
        if node in results:
            return self.read(results[node], self.reals)
        return self.compute(node, [names[arg] for arg in node.args])

    def in_a_loop(self, batch: list[Expr], names: dict[Expr, str]) -> dict[Expr, str]:
        """Apply one function to all their arguments. Returns where each result lies."""
        n, kind = len(self.lines), self.reals
        self.arrays.append(f"%array{n} = alloca {kind}, i64 {len(batch)}")
        places = [
            self.line(f"getelementptr {kind}, ptr %array{n}, i64 {i}") for i in range(len(batch))
        ]
        for node, place in zip(batch, places, strict=True):
            self.lines.append(f"store {kind} {names[node.args[0]]}, ptr {place}")
        self.lines += [
            f"br label %start{n}\nstart{n}:\nbr label %each{n}\neach{n}:",
            f"%i{n} = phi i64 [0, %start{n}], [%next_i{n}, %each{n}]",
        ]
        place = self.line(f"getelementptr {kind}, ptr %array{n}, i64 %i{n}")
        result = self.compute(batch[0], [self.read(place, kind)])
        self.lines.append(f"store {kind} {result}, ptr {place}")
        self.repeat(f"i{n}", len(batch), f"each{n}", f"after{n}")
        return dict(zip(batch, places, strict=True))

    def multiply(self, product: Product) -> str:
        """A panel's sums stay in registers while its columns go by."""
        count, height = panels(len(product.targets), self.width)
        # With one lane, a vector holds the panel's rows instead.
        sums, reals = (1, f"<{height} x double>") if self.width == 1 else (height, self.reals)
        n, columns = len(self.lines), len(product.sources)
        sources, targets = (self.address(carry(x[0])) for x in (product.sources, product.targets))
        self.lines += [
            f"br label %start{n}\nstart{n}:\nbr label %panel{n}\npanel{n}:",
            f"%p{n} = phi i64 [0, %start{n}], [%next_p{n}, %end{n}]",
            f"br label %column{n}\ncolumn{n}:",
            f"%c{n} = phi i64 [0, %panel{n}], [%next_c{n}, %column{n}]",
            *(
                f"%s{n}.{i} = phi {reals} [zeroinitializer, %panel{n}], [%t{n}.{i}, %column{n}]"
                for i in range(sums)
            ),
        ]
        first = self.line(f"getelementptr double, ptr %shared, i64 {product.matrix}")
        shape = f"[{columns} x [{height} x double]], ptr {first}, i64 %p{n}, i64 %c{n}"
        source = self.line(f"getelementptr {self.reals}, ptr {sources}, i64 %c{n}")
        vector = self.broadcast(source, height) if self.width == 1 else self.read(source, reals)
        for i in range(sums):
            entry = self.line(f"getelementptr {shape}, i64 {i}")
            factor = (
                self.broadcast(entry, self.width) if self.width > 1 else self.read(entry, reals)
            )
            term = self.line(f"fmul contract {reals} {factor}, {vector}")
            self.lines.append(f"%t{n}.{i} = fadd contract {reals} %s{n}.{i}, {term}")
        self.repeat(f"c{n}", columns, f"column{n}", f"end{n}")
        for i in range(sums):
            shape = f"[{height} x {self.reals}], ptr {targets}, i64 %p{n}, i64 {i}"
            target = self.line(f"getelementptr {shape}")
            self.lines.append(f"store {reals} %t{n}.{i}, ptr {target}, align 8")
        self.repeat(f"p{n}", count, f"panel{n}", f"after{n}")
        return "0"

    def repeat(self, counter: str, times: int, loop: str, after: str) -> None:
        self.lines.append(f"%next_{counter} = add i64 %{counter}, 1")
        more = self.line(f"icmp ult i64 %next_{counter}, {times}")
        self.lines += [f"br i1 {more}, label %{loop}, label %{after}", f"{after}:"]

    def compute(self, node: Expr, args: list[str]) -> str:
        if node.is_constant:
            return self.real(node.value)
        if node.op == "symbol":
            return self.load(node)
        if node.op in _ARITHMETIC:
            return self.arithmetic(_ARITHMETIC[node.op], *args)
        if node.op in _INTRINSICS:
            function = f"{self.reals} @llvm.{_INTRINSICS[node.op]}.v{self.width}f64"
            self.declarations[f"declare {function}({self.reals})"] = None
            return self.line(f"call {function}({self.reals} {args[0]})")
        match node.op:
            case "neg":
                return self.line(f"fneg {self.reals} {args[0]}")
            case "larger" | "smaller":  # the second, if either is NaN
                return self.select(
                    self.compare("ogt" if node.op == "larger" else "olt", *args), *args
                )
            case "switch":
                otherwise = self.select(self.compare("olt", args[0], 0.0), args[2], math.nan)
                return self.select(self.compare("oge", args[0], 0.0), args[1], otherwise)
            case "exp":
                return self.exp(args[0])
            case "log":
                return self.log(args[0])
        return self.lane_by_lane(node.op, args)

    def exp(self, x: str) -> str:
        """exp(x) = 2^k exp(r), with |r| <= ln(2)/2 and Taylor's series for exp(r)."""
        x = self.select(self.compare("olt", 710.0, x), 710.0, x)
        x = self.select(self.compare("ogt", -746.0, x), -746.0, x)
        rounded = self.multiply_add(x, 1 / math.log(2), _ROUNDER)
        k = self.arithmetic("fsub", rounded, _ROUNDER)
        r = self.multiply_add(k, -_LN2_LOW, self.multiply_add(k, -_LN2_HIGH, x))
        series = self.polynomial(r, [1 / math.factorial(n) for n in range(1, 14)])
        result = self.multiply_add(series, r, 1.0)
        # 2^k in two factors, so that the product overflows and underflows as exp does.
        biased = self.integer("sub", self.as_integers(rounded), _bits(_ROUNDER) - 2 * 1023)
        half = self.integer("lshr", biased, 1)
        for exponent in (half, self.integer("sub", biased, half)):
            result = self.arithmetic(
                "fmul", result, self.as_reals(self.integer("shl", exponent, 52))
            )
        return result

    def log(self, x: str) -> str:
        """log(x) = k ln(2) + 2 atanh((m - 1)/(m + 1)), with x = 2^k m and m near 1."""
        tiny = self.compare("olt", x, _SMALLEST_NORMAL)
        bits = self.as_integers(self.select(tiny, self.arithmetic("fmul", x, 2.0**54), x))
        bits = self.integer("add", bits, _bits(1.0) - _bits(math.sqrt(0.5)))
        fraction = self.integer("and", bits, 2**52 - 1)
        m = self.as_reals(self.integer("add", fraction, _bits(math.sqrt(0.5))))
        exponent = self.as_reals(self.integer("or", self.integer("lshr", bits, 52), _bits(2.0**52)))
        k = self.arithmetic("fsub", exponent, self.select(tiny, 2.0**52 + 1077, 2.0**52 + 1023))
        s = self.arithmetic(
            "fdiv", self.arithmetic("fsub", m, 1.0), self.arithmetic("fadd", m, 1.0)
        )
        series = self.polynomial(self.arithmetic("fmul", s, s), [2 / n for n in range(1, 21, 2)])
        result = self.multiply_add(k, math.log(2), self.arithmetic("fmul", series, s))
        result = self.select(self.compare("olt", x, math.inf), result, x)
        undefined = self.select(self.compare("oeq", x, 0.0), -math.inf, math.nan)
        return self.select(self.compare("ogt", x, 0.0), result, undefined)

    def polynomial(self, x: str, coefficients: list[float]) -> str:
        """Estrin's scheme, whose terms do not wait for each other as Horner's do."""
        terms = [self.real(coefficient) for coefficient in coefficients]
        while len(terms) > 1:
            pairs = [terms[start : start + 2] for start in range(0, len(terms), 2)]
            terms = [self.multiply_add(p[1], x, p[0]) if len(p) == 2 else p[0] for p in pairs]
            x = self.arithmetic("fmul", x, x)
        return terms[0]

    def lane_by_lane(self, function: str, args: list[str]) -> str:
        """The C library's function, for those that models seldom use."""
        self.declarations[f"declare double @{function}({', '.join(['double'] * len(args))})"] = None
        result = "poison"
        for lane in range(self.width):
            scalars = [self.line(f"extractelement {self.reals} {arg}, i32 {lane}") for arg in args]
            value = self.line(f"call double @{function}(double {', double '.join(scalars)})")
            result = self.line(f"insertelement {self.reals} {result}, double {value}, i32 {lane}")
        return result

    def address(self, place: Expr) -> str:
        offset = place.shift * (1 if place.name == "*shared" else self.width)
        return self.line(f"getelementptr double, ptr %{place.name[1:]}, i64 {offset}")

    def start_block(self) -> None:
        """A branch that is never taken, but that LLVM cannot remove."""
        never = self.line(f"icmp eq i64 {self.line('load volatile i64, ptr %shared')}, -1")
        label = f"block{len(self.lines)}"
        self.lines += [f"br i1 {never}, label %never, label %{label}", f"{label}:"]

    def prefetch(self, start: str, slot: int) -> None:
        self.declarations["declare void @llvm.prefetch.p0(ptr, i32, i32, i32)"] = None
        address = self.line(f"getelementptr {self.reals}, ptr {start}, i64 {slot}")
        nearness = 3 if start == "%row" else 2  # what is needed later stays out of the first cache
        self.lines.append(
            f"call void @llvm.prefetch.p0(ptr {address}, i32 0, i32 {nearness}, i32 1)"
        )

    def load(self, place: Expr) -> str:
        if place.name == "*shared":
            return self.broadcast(self.address(place), self.width)
        return self.read(self.address(place), self.reals)

    def read(self, address: str, kind: str) -> str:
        return self.line(f"load {kind}, ptr {address}, align 8")

    def broadcast(self, address: str, length: int) -> str:
        reals, scalar = f"<{length} x double>", self.read(address, "double")
        first = self.line(f"insertelement {reals} poison, double {scalar}, i32 0")
        everywhere = f"<{length} x i32> zeroinitializer"
        return self.line(f"shufflevector {reals} {first}, {reals} poison, {everywhere}")

    def line(self, instruction: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def real(self, x: str | float) -> str:
        return x if isinstance(x, str) else f"splat (double 0x{_bits(x) % 2**64:016X})"

    def arithmetic(self, op: str, a: str | float, b: str | float) -> str:
        return self.line(f"{op} contract {self.reals} {self.real(a)}, {self.real(b)}")

    def multiply_add(self, a: str, b: str | float, c: str | float) -> str:
        return self.arithmetic("fadd", self.arithmetic("fmul", a, b), c)

    def compare(self, condition: str, a: str | float, b: str | float) -> str:
        return self.line(f"fcmp {condition} {self.reals} {self.real(a)}, {self.real(b)}")

    def select(self, mask: str, a: str | float, b: str | float) -> str:
        choices = f"{self.reals} {self.real(a)}, {self.reals} {self.real(b)}"
        return self.line(f"select <{self.width} x i1> {mask}, {choices}")

    def integer(self, op: str, a: str, b: str | int) -> str:
        return self.line(
            f"{op} {self.integers} {a}, {b if isinstance(b, str) else f'splat (i64 {b})'}"
        )

    def as_integers(self, x: str) -> str:
        return self.line(f"bitcast {self.reals} {x} to {self.integers}")

    def as_reals(self, x: str) -> str:
        return self.line(f"bitcast {self.integers} {x} to {self.reals}")
