import numpy as np
import pytest

from myokit_bocf._calibration.uncertainty.chains import Chains
from myokit_bocf._calibration.uncertainty.transport import QuadraticMap


def banana(random, count):
    x, y = random.standard_normal((2, count))
    return np.column_stack([3 * x, 0.3 * x**2 + 0.02 * y])


def test_the_transport_is_invertible_and_keeps_volume():
    points = banana(np.random.default_rng(0), 500)
    transport = QuadraticMap(points)
    np.testing.assert_allclose(
        transport.from_normal(transport.to_normal(points))[0], points, atol=1e-9
    )
    volumes = [
        np.linalg.det(transport.to_normal(p + 1e-6 * np.eye(2)) - transport.to_normal(p[None]))
        for p in points[:10]
    ]
    assert np.ptp(volumes) < 1e-3 * abs(volumes[0])


def test_chains_find_the_moments_of_a_thin_curved_distribution_despite_a_poor_start():
    def energy(points):
        x = points[:, 0] / 3
        return (x**2 + ((points[:, 1] - 0.3 * x**2) / 0.02) ** 2) / 2

    random = np.random.default_rng(1)
    narrow = banana(random, 400)
    narrow = narrow[np.abs(narrow[:, 0]) < 3]
    chains = Chains(energy, narrow[:64], random)
    chains.adapt(QuadraticMap(narrow), narrow, multimodal=False)
    chains.run(200, tune=True)
    visited = chains.run(3000)
    assert visited.mean(axis=(0, 1)) == pytest.approx([0, 0.3], abs=0.08)
    assert visited.std(axis=(0, 1)) == pytest.approx([3, 0.3 * 2**0.5], rel=0.08)


def test_chains_weigh_two_modes_rightly_though_they_learned_them_as_equal():
    centers, widths, weights = np.array([[-4, 0, 0], [4, 1, 0]]), np.array([0.3, 1]), [0.2, 0.8]

    def energy(points):
        squares = np.sum((points[:, None] - centers) ** 2, axis=2) / widths**2
        return -np.logaddexp.reduce(np.log(weights / widths**3) - squares / 2, axis=1)

    random = np.random.default_rng(3)
    modes = np.arange(4000) % 2
    equal = centers[modes] + widths[modes, None] * random.standard_normal((4000, 3))
    chains = Chains(energy, equal[:64], random)
    chains.adapt(QuadraticMap(equal), equal, multimodal=True)
    chains.run(200, tune=True)
    visited = chains.run(1500).reshape(-1, 3)
    left = visited[:, 0] < -2
    assert left.mean() == pytest.approx(0.2, abs=0.025)
    assert visited[left].std(axis=0) == pytest.approx([0.3] * 3, rel=0.07)
    assert visited[~left].std(axis=0) == pytest.approx([1] * 3, rel=0.05)
