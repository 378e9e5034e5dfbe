import math

import numpy as np
import pytest
from scipy.stats import linregress

from myokit_bocf._calibration.surrogates.basis import Basis, r_squared


@pytest.mark.parametrize("seed", range(8))
def test_random_polynomial_is_recovered(seed):
    random = np.random.default_rng(seed)
    count, degree = random.integers(1, 5, 2).tolist()
    low = random.uniform(-2, 2, count)
    high = low + random.uniform(1, 3, count)
    basis = Basis(tuple(zip(low, high, strict=True)), degree)
    assert len({tuple(row) for row in basis.powers}) == math.comb(count + degree, degree)
    coefficients = random.normal(size=len(basis.powers))

    def truth(points):
        return np.prod(points[:, None] ** basis.powers, axis=2) @ coefficients

    points, fresh = random.uniform(low, high, (2, 400, count))
    weights = basis.fit(points, truth(points))
    assert basis.coefficients(weights) == pytest.approx(coefficients, abs=1e-7)
    assert basis.evaluate(weights, fresh) == pytest.approx(truth(fresh), abs=1e-8)


def test_line_agrees_with_scipy():
    random = np.random.default_rng(0)
    x = random.uniform(40, 110, 50)
    y = 3 * x + random.normal(0, 20, 50)
    expected, basis, points = linregress(x, y), Basis(((40, 110),), 1), x[:, None]
    weights = basis.fit(points, y)
    assert basis.coefficients(weights) == pytest.approx([expected.intercept, expected.slope])
    errors = basis.standard_errors(weights, points, y)
    assert errors == pytest.approx([expected.intercept_stderr, expected.stderr])
    assert r_squared(y, basis.evaluate(weights, points)) == pytest.approx(expected.rvalue**2)


def test_high_degree_far_from_the_origin_stays_accurate():
    basis, x = Basis(((1000, 1003),), 18), np.linspace(1000, 1003, 200)
    weights = basis.fit(x[:, None], np.sin(x))
    assert basis.evaluate(weights, x[:, None]) == pytest.approx(np.sin(x), abs=1e-10)
