import numpy as np
import pytest
from paper_tables import CRN, CUBICS, DURATIONS, QUADRATIC, R2

from myokit_bocf.paper._convert import residuals
from myokit_bocf.paper._published import Printed
from myokit_bocf.paper._reproduction import examine, hessians
from myokit_bocf.paper._setup import cubics, quadratic


def test_quadratic_is_the_printed_one():
    assert quadratic().r2 == pytest.approx(R2["APA"], abs=1e-4)
    for (ours, _), (value, error, rounding) in zip(
        quadratic().coefficients, QUADRATIC, strict=True
    ):
        assert ours == pytest.approx(value, abs=error + rounding)


@pytest.mark.parametrize("name", DURATIONS)
def test_cubic_is_the_printed_one(name):
    assert cubics().r2[name] == pytest.approx(R2[name], abs=0.002)
    ours, column = cubics().coefficients(name), DURATIONS.index(name)
    for (m, k), (values, errors) in CUBICS.items():
        rounding = 0.5 * 10.0 ** -len(values[column].partition(".")[2])
        value, standard_error = ours[k, m]  # the paper has the two powers the other way round
        assert value == pytest.approx(float(values[column]), abs=errors[column] + rounding)
        assert 2 * standard_error == pytest.approx(errors[column], rel=0.5)


def test_cubics_are_about_4_ms_off_the_model():
    assert all(3 < error < 5 for error in cubics().rms_error.values())


def test_printed_digits_set_the_rounding():
    assert Printed("-0.40", "0.01").admits(-0.414)
    assert not Printed("-0.40", "0.01").admits(-0.416)
    assert Printed("-33", "1").admits(-31.6)


def test_hessian_agrees_with_finite_differences():
    def cost(point):
        return np.sum(residuals(CRN["e"], point[None]) ** 2)

    steps = 0.01 * np.eye(2)
    points = np.random.default_rng(0).uniform((5.9, 40), (22.4, 110), (5, 2))
    for p, hessian in zip(points, hessians(CRN["e"], points), strict=True):
        differences = [
            [cost(p + a + b) - cost(p + a - b) - cost(p - a + b) + cost(p - a - b) for a in steps]
            for b in steps
        ]
        assert hessian == pytest.approx(np.array(differences) / 4e-4, rel=1e-3, abs=0.01)


def test_minimum_is_unique_although_the_hessian_is_mostly_indefinite():
    answer = examine(CRN["e"])
    assert answer.convex_at_fit
    assert answer.minima_inside == 1
    assert 0 < answer.convex_share < 0.5
