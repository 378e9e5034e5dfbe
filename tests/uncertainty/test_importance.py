"""Importance sampling gives the posterior that a closed form, or Metropolis chains, give."""

from dataclasses import dataclass

import numpy as np
import pytest
from reference import AF
from scipy.stats import ks_2samp

import myokit_bocf as mb
from myokit_bocf._calibration.uncertainty import posterior
from myokit_bocf._calibration.uncertainty.chains import effective_size
from myokit_bocf._calibration.uncertainty.importance import Proposal, WeightedSample
from myokit_bocf._priors.prior import FitPrior
from myokit_bocf._priors.space import Parameter, Space

SPACE = Space(tuple(Parameter(name, 0, 1, -50, 50) for name in "xyz"))


@dataclass(frozen=True)
class Curved:
    """One datum holds the points on a ridge that bends, and whose thickness varies with y."""

    prior: FitPrior
    space: Space = SPACE
    tolerance: float = 0

    def misfits(self, points):
        x, y, _ = points.T
        return [((x * np.exp(0.4 * y) + 0.2 * y**2 - 0.7) / 0.05)[:, None]]

    def prior_residuals(self, points):
        return points

    def residuals(self, points):
        return np.hstack([*self.misfits(points), points])


def test_the_weights_make_up_for_a_ridge_that_bends_and_thins():
    problem, random = Curved(FitPrior(SPACE)), np.random.default_rng(0)
    x, y = np.meshgrid(np.linspace(-5, 5, 2001), np.linspace(-5, 5, 401))
    grid = np.column_stack([x.ravel(), y.ravel(), 0 * x.ravel()])
    density = np.exp(-np.sum(problem.residuals(grid) ** 2, axis=1) / 2)
    mean = np.average(grid, 0, density)
    spread = np.sqrt(np.average((grid - mean) ** 2, 0, density)) + np.array([0, 0, 1])

    start = np.array([0.7, 0, 0])
    proposal = Proposal.about(problem, start, start[None])
    proposal = proposal.adapted_to(proposal.draw(1000, random), random)
    drawn = proposal.draw(40_000, random).chains(8, 5000, random).reshape(-1, 3)
    assert drawn.mean(axis=0) == pytest.approx(mean, abs=0.03)
    assert drawn.std(axis=0) == pytest.approx(spread, rel=0.04)


@pytest.mark.slow
def test_a_patients_sample_is_that_of_metropolis_chains(one_hertz, monkeypatch):
    result = mb.calibrate(one_hertz, AF)
    with monkeypatch.context() as patch:
        patch.delattr(posterior, "_by_metropolis")
        quick = result.confidence(seed=0).ensemble
    monkeypatch.setattr(posterior, "_by_importance", posterior._by_metropolis)
    slow = result.confidence(seed=1).ensemble
    # With 600 effective draws each, chance alone stays below this for all twenty parameters.
    assert max(ks_2samp(quick[name], slow[name]).statistic for name in quick) < 0.1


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


@pytest.mark.slow
def test_a_few_heavy_weights_hand_over_to_metropolis_chains(one_hertz, monkeypatch):
    outcome, random = mb.calibrate(one_hertz, AF)._outcome, np.random.default_rng(0)
    usual = posterior._by_importance(outcome.problem, outcome.point, random)[0]
    propose = Proposal.draw

    def with_a_heavy_weight(*arguments):
        proposed = propose(*arguments)
        proposed.log_weights[np.argmax(proposed.log_weights)] += 6
        return proposed

    monkeypatch.setattr(Proposal, "draw", with_a_heavy_weight)
    points, r_hat, _ = posterior._by_importance(outcome.problem, outcome.point, random)
    assert r_hat < 1.1
    assert ks_2samp(points, usual).statistic.max() < 0.1
