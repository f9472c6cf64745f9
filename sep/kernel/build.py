"""A system's machine code: from the cache, or traced, planned, emitted and compiled."""

import io
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sep import cache
from sep.algebra.expression import walk
from sep.kernel.elimination import BlockOrder, block_order, plan_elimination
from sep.kernel.emit import emit
from sep.kernel.layout import Slots
from sep.kernel.lowering import lower
from sep.kernel.machine import Cpu, LoadedCode, compile_ir, target_cpu, toolchain
from sep.kernel.system import Integers, Pattern, System
from sep.kernel.trace import TailTracer, rule_slots, trace_linearise
from sep.model.model import Array

MOST_STRAIGHT_OPERATIONS = 50_000
"""Past this many multiply-adds in a node's LU, compiling takes too long: use dense blocks."""

_PACKAGE = Path(__file__).parent
# Read on import, so that it names the code that runs even if the files change later.
_SOURCE = cache.source_digest(
    *_PACKAGE.glob("*.py"),
    *(_PACKAGE.parent / "algebra" / name for name in ("expression.py", "gradient.py")),
)


@dataclass(frozen=True, eq=False)
class Kernel:
    code: LoadedCode
    width: int
    straight: bool
    """Whether the tails' LU is generated code. If not, every node is solved on dense blocks."""
    operations: int
    """In the generated step up, counting a function as one."""
    rule_slots: Integers
    pattern: Pattern
    equation_scale: Array
    block_order: BlockOrder


def build_kernel(system: System, steady_rule: Array, tails: int) -> Kernel:
    """`steady_rule` is the first-order rule ghx, by which the pivots are chosen."""
    cpu = target_cpu()
    lanes = cpu.width_for(tails)
    name = cache.key(
        "kernel", _SOURCE, toolchain(), cpu, lanes, MOST_STRAIGHT_OPERATIONS, system.fingerprint
    )
    stored = cache.remember(name, lambda: _generate(system, steady_rule, cpu, lanes))
    parts = np.load(io.BytesIO(stored), allow_pickle=False)
    width, straight, operations = parts["figures"].tolist()
    return Kernel(
        code=LoadedCode(parts["code"].tobytes(), cpu),
        width=width,
        straight=bool(straight),
        operations=operations,
        rule_slots=parts["rule_slots"],
        pattern=Pattern(*parts["pattern"]),
        equation_scale=parts["equation_scale"],
        block_order=BlockOrder(parts["rows"], parts["columns"], parts["filled"]),
    )


def _generate(system: System, steady_rule: Array, cpu: Cpu, lanes: int) -> bytes:
    programs = {"linearise_fork": trace_linearise(system, system.fork)}
    if system.has_own_tails:
        programs["linearise_tail"] = trace_linearise(system, system.tail)
    size, states = len(system.scale), len(system.states)
    plan = plan_elimination(system, steady_rule, MOST_STRAIGHT_OPERATIONS)
    if plan is None:
        width, first = 1, Slots.of(size, states, len(system.model.shocks)).rule
        slots = rule_slots(first, np.ones((size, states), bool))
    else:
        tracer = TailTracer(system, plan)
        width, slots = lanes, tracer.rule
        programs |= {"descend": tracer.descend(), "ascend": tracer.ascend()}
    programs = {name: each.with_outputs(lower(each.outputs)) for name, each in programs.items()}
    nodes = walk(programs.get("ascend", programs["linearise_fork"]).outputs)
    pattern, packed = system.pattern, io.BytesIO()
    np.savez(
        packed,
        code=np.frombuffer(compile_ir(emit(programs, width), cpu), np.uint8),
        figures=[width, plan is not None, sum(bool(node.args) for node in nodes)],
        rule_slots=slots,
        pattern=[pattern.equation, pattern.variable, pattern.shift],
        equation_scale=system.equation_scale,
        **vars(block_order(system)),
    )
    return packed.getvalue()
