"""A system's machine code: from the cache, or traced, planned, emitted and compiled."""

import io
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sep import cache
from sep.algebra.expression import digest
from sep.kernel import chord
from sep.kernel.elimination import BlockOrder, block_order, pivot_sizes, plan_elimination
from sep.kernel.emit import emit
from sep.kernel.lowering import lower
from sep.kernel.machine import Cpu, LoadedCode, compile_ir, target_cpu, toolchain
from sep.kernel.program import Program, Stages
from sep.kernel.system import Integers, Pattern, System
from sep.kernel.trace import Numbers, TailTracer, trace_linearise
from sep.model.model import Array

MOST_STRAIGHT_OPERATIONS = 50_000
"""Past this many multiply-adds in a node's LU, compiling takes too long: use dense blocks."""

NODES_WORTH_SPECIALISING = 10**7
"""Nodes in all the periods of a run, from which faster code repays its compiling."""
_MOST_GENERAL_KERNELS = 8
_PACKAGE = Path(__file__).parent
# Read on import, so that it names the code that runs even if the files change later.
SOURCE = cache.source_digest(
    *_PACKAGE.glob("*.py"),
    *(_PACKAGE.parent / "algebra" / name for name in ("expression.py", "gradient.py")),
)


@dataclass(frozen=True, eq=False)
class Kernel:
    code: LoadedCode
    width: int
    straight: bool
    """Whether the tails' LU is generated code. If not, every node is solved on dense blocks."""
    has_chord: bool
    """Whether it has code for chord steps."""
    rule_slots: Integers
    pattern: Pattern
    shared: Array
    """The numbers that all lanes read."""
    block_order: BlockOrder


def build_kernel(system: System, steady_rule: Array, tails: int, nodes: float = 0) -> Kernel:
    """For a run of so many `nodes`. The first-order rule, `steady_rule`, chooses the pivots.

    A general kernel reads the parameters as it runs, and so is shared by all their values at which
    its pivots are safe. Only a long run gets one with its own values compiled in.
    """
    cpu, model, general = target_cpu(), system.model, system.general[0]
    lanes = cpu.width_for(tails)
    shape = (model.unknowns, model.shocks, digest(general.residuals), len(system.general[1]))
    limits = (MOST_STRAIGHT_OPERATIONS, chord.FEWEST_RULE_ENTRIES)
    key = ("kernel", SOURCE, toolchain(), cpu, lanes, limits, shape, system.idle)
    shares = nodes < NODES_WORTH_SPECIALISING and not system.has_own_tails
    values = (system.general[1].tolist(), model.steady_state.tolist(), system.scale.tolist())
    variants: list[object] = [*range(_MOST_GENERAL_KERNELS * shares)]
    for variant in [*variants, (values, digest(system.tails.residuals))]:
        is_general = variant in variants
        make = partial(_generate, system, steady_rule, cpu, lanes, is_general)
        parts = unpacked(cache.remember(cache.key(key, variant), make))
        sizes = pivot_sizes(system, steady_rule, parts["pivots"])
        rows, columns = np.nonzero(np.abs(steady_rule) > 1e-9)
        slots = parts["rule_slots"][rows, np.searchsorted(system.states, model.states)[columns]]
        if sizes is not None and (slots[system.drift_weight[rows] > 0] >= 0).all():
            break
    width, straight, has_chord = parts["figures"].tolist()
    sizes = np.ones(len(parts["pivots"])) if sizes is None else sizes
    order = BlockOrder(parts["rows"], parts["columns"], parts["filled"])
    tables = chord.tables(system, steady_rule, order, width) if has_chord else {}
    return Kernel(
        code=LoadedCode(parts["code"].tobytes(), cpu),
        width=width,
        straight=bool(straight),
        has_chord=bool(has_chord) and all(np.isfinite(x).all() for x in tables.values()),
        rule_slots=parts["rule_slots"],
        pattern=system.pattern,
        shared=Numbers(system, sizes, tables, general=is_general).shared_values(),
        block_order=order,
    )


def unpacked(stored: bytes) -> dict[str, Any]:
    return dict(np.load(io.BytesIO(stored), allow_pickle=False))


def _generate(system: System, steady_rule: Array, cpu: Cpu, lanes: int, general: bool) -> bytes:
    size, states = len(system.scale), len(system.states)
    plan = plan_elimination(system, steady_rule, MOST_STRAIGHT_OPERATIONS)
    pivots = plan.pivots if plan else np.zeros((0, 2), np.int64)
    sizes = pivot_sizes(system, steady_rule, pivots)
    assert sizes is not None
    width, order = lanes if plan else 1, block_order(system)
    pattern = plan.rule_pattern if plan else np.ones((size, states), bool)
    has_chord = pattern.sum() >= chord.FEWEST_RULE_ENTRIES and not system.has_own_tails
    tables = chord.tables(system, steady_rule, order, width) if has_chord else {}
    numbers = Numbers(system, sizes, tables, general=general)
    tracer = TailTracer(system, pattern, numbers)
    programs: dict[str, Program | Stages] = {
        "linearise_fork": trace_linearise(system, numbers.fork, numbers)
    }
    if system.has_own_tails:
        programs["linearise_tail"] = trace_linearise(system, numbers.tail, numbers)
    if plan:
        programs |= {"descend": tracer.descend(), "ascend": tracer.ascend(plan)}
        programs["report"] = tracer.report()
    if has_chord:
        programs |= chord.trace_chord(tracer, order)
    packed = io.BytesIO()
    np.savez(
        packed,
        code=compiled(programs, width, cpu),
        figures=[width, plan is not None, has_chord],
        rule_slots=tracer.rule,
        pivots=pivots,
        **vars(order),
    )
    return packed.getvalue()


def compiled(programs: dict[str, Program | Stages], width: int, cpu: Cpu) -> NDArray[np.uint8]:
    lowered = {
        name: each.with_outputs(lower(each.outputs)) if isinstance(each, Program) else each
        for name, each in programs.items()
    }
    return np.frombuffer(compile_ir(emit(lowered, width), cpu), np.uint8)
