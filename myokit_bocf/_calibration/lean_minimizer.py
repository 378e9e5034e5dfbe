"""lmfit's minimizer, less two chores that take as long as a patient's descent."""

from typing import Any

import lmfit
from lmfit.minimizer import MinimizerResult


class LeanMinimizer(lmfit.Minimizer):
    """Takes a list of parameters, and fits those themselves instead of copies."""

    def __init__(self, objective: Any, parameters: list[lmfit.Parameter]) -> None:
        super().__init__(objective, parameters, scale_covar=False)

    def prepare_fit(self, params: Any = None) -> MinimizerResult:
        result = super().prepare_fit(params)
        self.params = result.params  # `least_squares` looks them up by name
        return result

    def _calculate_uncertainties_correlations(self) -> None:
        """Leave them to `with_errors`, if they are ever asked for. The covariance is kept."""
