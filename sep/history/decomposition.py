"""Each shock's contribution to a smoothed path."""

import warnings

import numpy as np

from sep.errors import SepWarning
from sep.history.smoother import Smoothed
from sep.history.state_space import StateSpace
from sep.model.model import Array


def contributions(space: StateSpace, smoothed: Smoothed) -> Array:
    """By source, period and unknown. They add up to the path less the steady state.

    A shock's is the path with it alone, less the path with none. Then come that path's distance
    from the steady state, and the remainder, which is zero in a linear model.
    """
    model, shocks = space.model, smoothed.shocks
    alone = np.vstack([np.eye(len(model.shocks))[model.live_shocks], np.zeros(len(model.shocks))])
    starts = np.tile(smoothed.start, (len(alone), 1))
    blocks = space.engine.run_many(starts, alone[:, None] * shocks)
    paths = np.full((len(alone), *smoothed.path.values.shape), np.nan)
    cases = [f"{model.shocks[i]} alone" for i in model.live_shocks] + ["no shocks"]
    for path, block, case in zip(paths, blocks, cases, strict=True):
        path[: len(block)] = block.values
        if block.failure:
            message = (
                f"with {case}, {space.data.when(len(block))} has no solution. From then on that "
                "contribution is NaN, and is part of the remainder"
            )
            warnings.warn(message, SepWarning, stacklevel=3)
    parts = np.concatenate([paths[:-1] - paths[-1], paths[-1:] - model.steady_state])
    remainder = smoothed.path.values - model.steady_state - np.nansum(parts, axis=0)
    return np.concatenate([parts, remainder[None]])
