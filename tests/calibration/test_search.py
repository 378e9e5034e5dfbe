"""The descents, on functions whose minima are known."""

import numpy as np
import pytest
from reference import AF, SINUS
from scipy.optimize import least_squares

import myokit_bocf as mb
from myokit_bocf._calibration import fit
from myokit_bocf._calibration.least_squares import central_jacobian, gauss_newton
from myokit_bocf._priors.space import Parameter, Space

SPACE = Space(tuple(Parameter(name, 0, 1, -5, 5) for name in "xy"))


def valley(bend, height):
    """A datum holds the points on a parabola, and a prior pulls them to the origin."""

    def residuals(points):
        x, y = points.T
        return np.column_stack([(y - height - bend * (x - 0.3) ** 2) / 0.05, x, y])

    return residuals


# Unmixed steps would zigzag ever more widely in the first, and creep in the second.
@pytest.mark.parametrize(("bend", "height"), [(0.5, 1.5), (-0.25, 1.7), (0, 2)])
def test_bold_steps_find_the_minimum_in_a_curved_valley(bend, height):
    residuals = valley(bend, height)
    exact = least_squares(lambda point: residuals(point[None])[0], [0, 0], xtol=1e-12)
    found = gauss_newton(residuals, SPACE, np.zeros(2))
    assert found.residuals @ found.residuals == pytest.approx(2 * exact.cost, abs=0.02)
    assert found.residuals == pytest.approx(residuals(found.point[None])[0])


def test_bold_steps_stay_within_the_bounds_and_where_there_is_a_beat():
    def far(points):
        assert np.abs(points).max() <= 5
        return points - 9

    assert gauss_newton(far, SPACE, np.zeros(2)).point == pytest.approx([5, 5], abs=0.02)

    def cut_off(points):
        return np.where(points[:, :1] < 2, points - 4, np.nan)

    assert gauss_newton(cut_off, SPACE, np.zeros(2)).point == pytest.approx([1.5, 1.5])
    assert gauss_newton(cut_off, SPACE, np.full(2, 3.0)) is None


def test_a_slope_at_the_edge_of_beats_is_taken_from_the_side_that_has_them():
    def residuals(points):
        return np.where(points[:, :1] <= 1, points @ [[2.0, 3], [5, 7]], np.nan)

    slopes = central_jacobian(residuals, SPACE, np.array([1.0, 0]))
    assert slopes == pytest.approx(np.array([[2, 3], [5, 7]]))


@pytest.mark.parametrize("patient", [AF, SINUS])
def test_the_search_finds_no_better_cell_than_the_bold_steps(one_hertz, patient, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(fit, "descend", None)
        bold = mb.calibrate(one_hertz, patient)
    monkeypatch.setattr(fit, "gauss_newton", lambda *_: None)
    searched = mb.calibrate(one_hertz, patient)
    assert bold.success
    assert bold.minimizer_result.chisqr < searched.minimizer_result.chisqr + 0.05
