"""The posterior distribution of the free parameters."""

from dataclasses import dataclass

from .._features import Array


@dataclass(frozen=True)
class Posterior:
    """Draws of the parameter values, a row each, and the worst parameter's diagnostics."""

    draws: Array
    seed: int
    r_hat: float
    effective_size: float
    evaluations: int
