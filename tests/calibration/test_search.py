"""The descents, on functions whose minima are known."""

import lmfit
import numpy as np
import pytest
from reference import AF, SINUS
from scipy.optimize import least_squares

import myokit_bocf as mb
from myokit_bocf._calibration.least_squares import central_jacobian, descend
from myokit_bocf._priors.space import Parameter, Space

SPACE = Space(tuple(Parameter(name, 0, 1, -5, 5) for name in "xy"))


def valley(bend, height):
    """A datum holds the points on a parabola, and a prior pulls them to the origin."""

    def residuals(points):
        x, y = points.T
        return np.column_stack([(y - height - bend * (x - 0.3) ** 2) / 0.05, x, y])

    return residuals


@pytest.mark.parametrize(("bend", "height"), [(0.5, 1.5), (-0.25, 1.7), (0, 2)])
def test_descents_find_the_minimum_in_a_curved_valley(bend, height):
    residuals = valley(bend, height)
    exact = least_squares(lambda point: residuals(point[None])[0], [0, 0], xtol=1e-12)
    _, costs = descend(residuals, SPACE, np.zeros((1, 2)), 50)
    assert costs[0] == pytest.approx(2 * exact.cost, abs=0.02)


def test_descents_stay_within_the_bounds_and_where_there_is_a_beat():
    def far(points):
        assert np.abs(points).max() <= 5
        return points - 9

    assert descend(far, SPACE, np.zeros((1, 2)), 50)[0][0] == pytest.approx([5, 5])

    def cut_off(points):
        return np.where(points[:, :1] < 2, points - 4, np.nan)

    points, costs = descend(cut_off, SPACE, np.array([[0.0, 0], [3, 3]]), 50)
    assert 1.5 < points[0, 0] < 2
    assert np.isfinite(costs).tolist() == [True, False]


def test_a_slope_at_the_edge_of_beats_is_taken_from_the_side_that_has_them():
    def residuals(points):
        return np.where(points[:, :1] <= 1, points @ [[2.0, 3], [5, 7]], np.nan)

    slopes = central_jacobian(residuals, SPACE, np.array([1.0, 0]))
    assert slopes == pytest.approx(np.array([[2, 3], [5, 7]]))


@pytest.mark.parametrize("patient", [AF, SINUS])
def test_lmfit_descends_from_the_center_of_the_prior_to_the_optimum(one_hertz, patient):
    found = mb.calibrate(one_hertz, patient).minimizer_result
    other = mb.calibrate(one_hertz, {"APD90": 300}).minimizer_result
    assert found.init_values == pytest.approx(other.init_values)
    objective = mb.objective(one_hertz, patient)
    assert np.sum(objective(found.init_values) ** 2) > 10 * found.chisqr
    polished = lmfit.minimize(objective, found.params, method="least_squares", x_scale="jac")
    assert found.chisqr < polished.chisqr + 0.05
