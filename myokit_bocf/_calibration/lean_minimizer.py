"""lmfit's minimizer, less two chores that take as long as a patient's descent.

One is the errors and correlations. A result whose `errorbars` is None has only its covariance, and
gets the rest from `with_errors` if anyone asks.
"""

from typing import Any

import lmfit
import numpy as np
from lmfit.minimizer import MinimizerResult


class LeanMinimizer(lmfit.Minimizer):
    """Takes a list of parameters, and fits those themselves instead of copies."""

    def prepare_fit(self, params: Any = None) -> MinimizerResult:
        result = super().prepare_fit(params)
        self.params = result.params  # `least_squares` looks them up by name
        return result

    def _calculate_uncertainties_correlations(self) -> None:
        self.result.errorbars = None


def with_errors(found: MinimizerResult) -> MinimizerResult:
    if getattr(found, "errorbars", False) is None:
        # The sigmas are known, so the errors must not be rescaled to suit the residuals.
        minimizer = lmfit.Minimizer(None, None, scale_covar=False)
        minimizer.result = found
        with np.errstate(all="ignore"):
            minimizer._calculate_uncertainties_correlations()
    return found
