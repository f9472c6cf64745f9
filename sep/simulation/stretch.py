"""The task of a worker: the same stretch of periods for some replications of one cell."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from sep.engine.block import Block
from sep.engine.blueprint import Blueprint
from sep.engine.engine import Engine
from sep.errors import Failure
from sep.inputs.draws import draw
from sep.model.model import Array, Model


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
    burn_in: int
    seed: int
    shocks: Array | None
    """The given shocks from `start` on, if they are not drawn."""


@dataclass(frozen=True)
class Piece:
    """What was solved of one replication."""

    rows: Array
    """A row a period: the columns of the result, and then the hidden variables."""
    failure: Failure | None


@dataclass(frozen=True)
class SolvedStretch:
    pieces: list[Piece]
    seconds: float
    """Of processor time."""
    measured_error: float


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
    pieces = [
        Piece(_rows(block, used, model, stretch), block.failure)
        for block, used in zip(blocks, shocks, strict=True)
    ]
    return SolvedStretch(pieces, time.thread_time() - began, engine.measured_error)


def state_in(rows: Array, model: Model) -> Array:
    """The values of `model.unknowns` in one or more rows of a piece."""
    hidden = rows[..., rows.shape[-1] - len(model.hidden) :]
    return np.concatenate([rows[..., : len(model.variables)], hidden], axis=-1)


def _surprises(stretch: Stretch, model: Model, replication: int) -> Array:
    if stretch.shocks is None:
        return draw(model, stretch.seed, replication, stretch.start, stretch.count)
    return np.pad(stretch.shocks, ((0, stretch.count - len(stretch.shocks)), (0, 0)))


def _rows(block: Block, shocks: Array, model: Model, stretch: Stretch) -> Array:
    solved, declared, bounds = len(block.values), len(model.variables), stretch.bounds
    binding = np.zeros((solved, len(bounds)))
    binding[:, [bounds.index(bound.name) for bound in model.bounds]] = block.binding
    parts: list[Any] = [block.values[:, :declared], shocks[:solved], binding, block.status[:, None]]
    memory = block.values[:, [model.position[name] for name in stretch.memory]]
    parts += [block.scale[:, None], memory, block.values[:, declared:]]
    return np.concatenate(parts, axis=1)
