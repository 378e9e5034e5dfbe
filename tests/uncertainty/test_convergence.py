import warnings

import numpy as np
import pytest

from myokit_bocf._calibration.uncertainty.chains import effective_size, r_hat


def autoregressive(memory, shape, seed):
    visited = np.random.default_rng(seed).standard_normal(shape)
    for step in range(1, len(visited)):
        visited[step] = memory * visited[step - 1] + (1 - memory**2) ** 0.5 * visited[step]
    return visited


def test_an_autoregressive_process_has_its_closed_form():
    visited = autoregressive(0.8, (2000, 128, 1), 2)
    assert r_hat(visited) < 1.01
    assert effective_size(visited) == pytest.approx(visited.size * 0.2 / 1.8, rel=0.05)


def test_the_figures_are_those_of_the_worst_coordinate():
    visited = autoregressive(0, (400, 32, 3), 4)
    visited[:, :16, 1] += 2  # the chains' means then have a variance of 1, as each chain has
    assert r_hat(visited) == pytest.approx(2**0.5, abs=0.07)
    assert effective_size(visited) < 150


def test_chains_that_differ_only_in_spread_do_not_agree():
    visited = autoregressive(0, (400, 32, 1), 5)
    visited[:, :16] *= 4
    assert r_hat(visited) > 1.15


def test_chains_that_never_moved_have_not_converged():
    visited = np.tile(np.arange(8.0)[:, None], (50, 1, 1))
    assert (r_hat(visited), effective_size(visited)) == (np.inf, 0)


@pytest.mark.parametrize("seed", range(6))
def test_both_agree_with_arviz(seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it announces its next release
        arviz = pytest.importorskip("arviz")
    random = np.random.default_rng(seed)
    visited = np.exp(autoregressive(random.uniform(0.3, 0.97), (301, 16, 1), seed))
    visited[1::2] = visited[:-1:2]  # refused moves
    visited[:, 0] *= random.uniform(1, 3)
    by_chain = visited[..., 0].T
    assert r_hat(visited) == pytest.approx(arviz.rhat(by_chain), abs=1e-3)
    assert effective_size(visited) == pytest.approx(arviz.ess(by_chain), rel=0.03)
