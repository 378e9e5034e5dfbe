import numpy as np
import pytest

from myokit_bocf._calibration.uncertainty.chains import effective_size
from myokit_bocf._calibration.uncertainty.importance import WeightedSample


@pytest.mark.parametrize("seed", range(3))
def test_chains_stay_at_each_point_as_its_weight_says_and_count_as_the_weights_do(seed):
    random = np.random.default_rng(seed)
    logs = np.where(np.arange(2000) % 7, random.standard_normal(2000), -np.inf)
    points = np.column_stack([random.permutation(2000), random.standard_normal(2000)])
    weights = np.exp(logs) / np.exp(logs).sum()

    visited = WeightedSample(points, logs).chains(8, 2000, random)
    stays = np.bincount(visited[..., 0].astype(int).ravel(), minlength=2000)
    assert np.abs(stays[points[:, 0].astype(int)] - 16_000 * weights).max() < 1
    assert effective_size(visited) == pytest.approx(1 / np.sum(weights**2), rel=0.3)  # Kish's
