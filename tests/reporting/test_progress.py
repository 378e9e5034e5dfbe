"""The estimate of progress, on a clock that the test sets."""

import itertools
import re
from types import SimpleNamespace

import pytest

from myokit_bocf._reporting import progress


@pytest.fixture
def shown(monkeypatch, capsys):
    """Return the percentage and the seconds left after each second, given its share or None."""
    clock = SimpleNamespace(monotonic=lambda: 0)
    monkeypatch.setattr(progress, "time", clock)
    monkeypatch.setattr(progress, "_DELAY", 0)

    def shown(shares):
        with progress.counting("Sampling"):
            for second, share in enumerate(shares, 1):
                clock.monotonic = lambda now=second: now
                if share:
                    progress.reached(share)
                progress.count(1)
        found = re.findall(r"about (\d+) % done, 00:(\d\d) left", capsys.readouterr().err)
        return [(int(percent), int(left)) for percent, left in found[: len(shares)]]

    return shown


def test_it_goes_on_between_two_estimates(shown):
    assert shown([0.1, None, None, None]) == [(10, 9), (20, 8), (30, 7), (40, 6)]


def test_a_longer_estimate_only_slows_it(shown):
    found = shown([0.25, 0.5, 0.25, None, None])
    assert all(later > earlier for (earlier, _), (later, _) in itertools.pairwise(found))
    assert [left for _, left in found] == [3, 2, 9, 8, 7]


def test_work_that_outlasts_its_estimate_is_not_called_done(shown):
    assert [percent for percent, _ in shown([0.5, 1, None, 1.2])] == [50, 98, 99, 99]
