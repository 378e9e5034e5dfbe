import math

import numpy as np

from myokit_bocf._experiments.restitution import refractory_period


def search(threshold, guess, shortest=20, longest=1000):
    tried = []

    def responds(interval):
        tried.append(interval)
        return interval >= threshold

    return refractory_period(responds, guess, shortest, longest), tried


def test_any_threshold_is_found_from_any_guess_without_leaving_the_range():
    random = np.random.default_rng(0)
    for threshold, guess in random.uniform(0, 1200, (500, 2)):
        found, tried = search(threshold, guess)
        assert min(tried) > 20
        assert max(tried) <= 1000
        if threshold > 1000:
            assert math.isnan(found)
        else:
            assert found == max(math.ceil(threshold), 21)


def test_a_near_guess_takes_few_pulses_and_none_twice():
    for threshold in range(180, 260):
        _, tried = search(threshold, guess=200)
        assert len(set(tried)) == len(tried) <= 9
