"""The core's measured peak of vector arithmetic, and the arithmetic in the kernel's passes."""

import ctypes
import re
import time

from sep.kernel.build import MOST_STRAIGHT_OPERATIONS
from sep.kernel.elimination import pivot_sizes, plan_elimination
from sep.kernel.emit import emit
from sep.kernel.lowering import lower
from sep.kernel.machine import LoadedCode, compile_ir, target_cpu
from sep.kernel.system import System
from sep.kernel.trace import Numbers, TailTracer
from sep.solve.rules import first_order

CHAINS = 12  # enough independent multiply-adds to fill the pipelines


def peak_flops() -> float:
    """Multiply-adds on registers, at the CPU's full width, counted as two operations."""
    cpu = target_cpu()
    width, rounds = cpu.width_for(8), 20_000_000
    vector = f"<{width} x double>"
    chains = range(CHAINS)
    lines = [
        "define void @peak(ptr %memory) {",
        "start:",
        *(f"%s{i} = load volatile {vector}, ptr %memory, align 8" for i in range(CHAINS + 1)),
        "br label %loop",
        "loop:",
        "%n = phi i64 [0, %start], [%next, %loop]",
        *(f"%x{i} = phi {vector} [%s{i}, %start], [%y{i}, %loop]" for i in chains),
        *(f"%p{i} = fmul contract {vector} %x{i}, %s{CHAINS}" for i in chains),
        *(f"%y{i} = fadd contract {vector} %p{i}, %s{CHAINS}" for i in chains),
        "%next = add i64 %n, 1",
        f"%more = icmp ult i64 %next, {rounds}",
        "br i1 %more, label %loop, label %end",
        "end:",
        *(f"store volatile {vector} %y{i}, ptr %memory, align 8" for i in chains),
        "ret void }",
    ]
    code = LoadedCode(compile_ir("\n".join(lines), cpu), cpu)
    peak = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(code.address("peak"))
    best = float("inf")
    for _ in range(5):
        start = time.process_time()
        peak((ctypes.c_double * width)(*[0.5] * width))
        best = min(best, time.process_time() - start)
    return 2 * CHAINS * width * rounds / best


def flops_a_node(system: System) -> tuple[int, int]:
    """Additions, multiplications and divisions on the way up, and on the way down."""
    plan = plan_elimination(system, first_order(system.model).ghx, MOST_STRAIGHT_OPERATIONS)
    sizes = pivot_sizes(system, first_order(system.model).ghx, plan.pivots)
    tracer = TailTracer(system, plan.rule_pattern, Numbers(system, sizes, {}, general=False))
    counts = []
    for program in (tracer.ascend(plan), tracer.descend()):
        ir = emit({"pass": program.with_outputs(lower(program.outputs))}, 4)
        counts.append(len(re.findall(r"= f(?:add|sub|mul|div) ", ir)))
    return counts[0], counts[1]
