"""Why there is no solution. Equations and variables are positions, for the caller to name."""

from collections.abc import Sequence

from perturb.system import Array


class PerturbationError(Exception):
    """Base of every error that perturb raises on purpose."""


class SingularError(PerturbationError):
    """The `equations` are linearly dependent, and leave the `variables` undetermined."""

    def __init__(self, equations: Sequence[int], variables: Sequence[int]) -> None:
        super().__init__("the Jacobian is singular")
        self.equations, self.variables = equations, variables


class BlanchardKahnError(PerturbationError):
    """There is no unique stable solution. If the counts agree, the rank condition fails."""

    def __init__(self, unstable: int, forward: int) -> None:
        super().__init__(f"{unstable} unstable roots for {forward} forward-looking variables")
        self.unstable, self.forward = unstable, forward


class ExplosionError(PerturbationError):
    """An unpruned path runs away in `variable`; `values` holds the periods before."""

    def __init__(self, variable: int, values: Array) -> None:
        super().__init__(f"the path explodes after {len(values)} periods")
        self.variable, self.values = variable, values
