"""Random shocks, as a function of (seed, replication, period) alone.

Each shock has its own stream of a counter-based generator, and each period is one count. Only the
generator's raw bits are used, as NumPy keeps those, and not its samplers, the same for ever.
"""

import numpy as np

from sep.model.distributions import NORMAL, Distribution, innovations
from sep.model.model import Array, Model
from sep.settings import whole_number

_WORDS_A_COUNT = 4


def draw(model: Model, seed: int, replication: int, start: int, count: int) -> Array:
    """(count, shocks), for the periods from `start`, which counts from 0."""
    seed = whole_number("seed", seed, 0)
    shocks = np.zeros((count, len(model.shocks)))
    for innovation in innovations(model):
        key = np.random.SeedSequence(seed, spawn_key=(int(replication), innovation.shock))
        stream = np.random.Philox(key, counter=int(start))
        words = stream.random_raw((count, _WORDS_A_COUNT))
        sample = _sample(innovation.distribution, words)
        # Not a matrix product, whose rounding may depend on how many rows there are.
        for shock in np.flatnonzero(innovation.loading):
            shocks[:, shock] += innovation.loading[shock] * sample
    return shocks


def _sample(distribution: Distribution, words: np.ndarray) -> Array:
    radius = np.sqrt(-2 * np.log(1 - _uniform(words[:, 0])))  # Box and Muller
    normal = radius * np.cos(2 * np.pi * _uniform(words[:, 1]))
    if distribution is NORMAL:
        return normal
    edges = np.cumsum(distribution.probabilities)
    part = np.searchsorted(edges[:-1] / edges[-1], _uniform(words[:, 2]), side="right")
    return np.take(distribution.means, part) + np.take(distribution.stderrs, part) * normal


def _uniform(words: np.ndarray) -> Array:
    """On [0, 1)."""
    return (words >> np.uint64(11)).view(np.int64) * 2.0**-53
