"""The task of a worker: the same stretch of periods for some replications of one cell."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sep.engine.block import Block
from sep.engine.blueprint import Blueprint
from sep.engine.engine import Engine
from sep.engine.horizon import Hardest
from sep.errors import Failure
from sep.inputs.draws import draw
from sep.model.model import Array, Model
from sep.results.run import Intake, Packet, Piece, Rows


@dataclass(frozen=True)
class Stretch:
    blueprint: Blueprint[Engine]
    bounds: tuple[str, ...]
    """The bounds of the result, of which this cell may have dropped some."""
    memory: tuple[str, ...]
    """The hidden variables that the result holds."""
    replications: list[int]
    states: Array
    start: int
    """Counted from 0 at the first period of the burn-in."""
    count: int
    seam: int
    """The first period that counts; those before it only serve to forget a guessed state."""
    burn_in: int
    seed: int
    shocks: Array | None
    """The given shocks from `start` on, if they are not drawn."""
    intake: Intake
    finder: Callable[[Array, NDArray[np.bool_]], Hardest] | None


class Leg(NamedTuple):
    """How far a task took one path."""

    stop: int
    state: Array
    at_seam: Array | None
    """The state before the period `Stretch.seam`; None if it did not come so far."""
    failure: Failure | None


@dataclass(frozen=True)
class SolvedStretch:
    legs: list[Leg]
    packet: Packet
    """The periods from the seam on, less the burn-in."""
    hardest: Hardest
    undefined: NDArray[np.int64]
    """In how many of the packet's periods each variable is NaN."""
    seconds: float
    """Of processor time."""


def solve(stretch: Stretch) -> SolvedStretch:
    engine = stretch.blueprint.built()
    model = engine.model
    began = time.thread_time()
    shocks = np.stack([_surprises(stretch, model, number) for number in stretch.replications])
    announced = model.announced[stretch.start :]
    first = stretch.start - stretch.burn_in + 1
    if len(shocks) == 1:
        blocks = [engine.run(stretch.states[0], shocks[0], first_period=first, announced=announced)]
    else:
        blocks = engine.run_many(stretch.states, shocks, first_period=first, announced=announced)
    shocks[:, : len(announced)] += announced[: stretch.count]
    legs = [_leg(stretch, *path) for path in zip(stretch.states, blocks, strict=True)]
    skipped = max(stretch.seam, stretch.burn_in) - stretch.start
    kept = [block.after(skipped) for block in blocks]
    packet = Packet(stretch.intake.cell, [], [], engine.measured_error)
    start = stretch.start + skipped - stretch.burn_in
    for number, leg, block, used in zip(stretch.replications, legs, kept, shocks, strict=True):
        if leg.at_seam is not None and (len(block) or leg.failure):
            packet.pieces.append(Piece(number, start, start + len(block), leg.failure))
            packet.rows.append(_rows(block, used[skipped:], start, model, stretch))
    together = Block.join(kept)  # At once, for there may be thousands of short paths.
    hardest = stretch.finder(together.values, together.binding) if stretch.finder else {}
    undefined = np.isnan(together.values[:, : len(model.variables)]).sum(axis=0)
    packet = stretch.intake.take(packet)
    return SolvedStretch(legs, packet, hardest, undefined, time.thread_time() - began)


def _leg(stretch: Stretch, state: Array, block: Block) -> Leg:
    def after(periods: int) -> Array:
        return block.values[periods - 1].copy() if periods else state

    lead_in, failure = stretch.seam - stretch.start, block.failure
    if failure and failure.period < 1:
        span = f"in the burn-in (periods {1 - stretch.burn_in} to 0)"
        failure = replace(failure, message=f"{span}, {failure.message}")
    at_seam = after(lead_in) if lead_in <= len(block) else None
    return Leg(stretch.start + len(block), after(len(block)), at_seam, failure)


def _surprises(stretch: Stretch, model: Model, replication: int) -> Array:
    if stretch.shocks is None:
        return draw(model, stretch.seed, replication, stretch.start, stretch.count)
    return np.pad(stretch.shocks, ((0, stretch.count - len(stretch.shocks)), (0, 0)))


def _rows(block: Block, shocks: Array, start: int, model: Model, stretch: Stretch) -> Rows:
    solved, declared, bounds = len(block), len(model.variables), stretch.bounds
    binding = np.zeros((solved, len(bounds)))
    binding[:, [bounds.index(bound.name) for bound in model.bounds]] = block.binding
    parts: list[Any] = [block.values[:, :declared], shocks[:solved], binding, block.status[:, None]]
    memory = block.values[:, [model.position[name] for name in stretch.memory]]
    values = np.concatenate([*parts, block.scale[:, None], memory], axis=1)
    length = stretch.intake.chunk_periods
    ends = [*range(length - start % length, solved, length), solved] if solved else []
    states = {start + end: block.values[end - 1].copy() for end in ends}
    return Rows(values[:, : stretch.intake.columns], states)  # An older store has no memory.
