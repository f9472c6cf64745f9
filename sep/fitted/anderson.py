"""Anderson's acceleration of a fixed point."""

import numpy as np

from sep.model.model import Array

_MEMORY = 5


class Anderson:
    """For weights (functions, terms). A change in them is judged by `units * (matrix @ change)`."""

    def __init__(self, matrix: Array, units: Array) -> None:
        self._matrix, self._units = matrix, units
        self._images: list[Array] = []
        self._changes: list[Array] = []

    def size(self, change: Array) -> float:
        """The root mean square for the term that changes most."""
        return float(np.sqrt((self._seen(change) ** 2).mean(axis=0)).max())

    def next(self, weights: Array, image: Array) -> Array:
        """The combination of the last images whose changes come nearest to cancelling."""
        change = self._seen(image - weights).ravel()
        self._images = [*self._images[-_MEMORY:], image]
        self._changes = [*self._changes[-_MEMORY:], change]
        if len(self._images) == 1:
            return image
        mix = np.linalg.lstsq(np.diff(self._changes, axis=0).T, change, rcond=1e-6)[0]
        target = image - np.tensordot(mix, np.diff(self._images, axis=0), 1)
        # Going against the change heads for a fixed point that repels, which is not the
        # equilibrium that agents would learn, nor the one connected to the steady state.
        return target if self._seen(target - weights).ravel() @ change >= 0 else image

    def _seen(self, change: Array) -> Array:
        return self._units * (self._matrix @ change)
