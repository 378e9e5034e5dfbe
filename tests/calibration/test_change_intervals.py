"""What may change from a baseline, and its intervals, against the errors propagated by hand."""

import numpy as np
import pytest
from myokit.pacing import blocktrain
from reference import AF
from scipy.stats import norm

import myokit_bocf as mb

ONE_HERTZ = blocktrain(1000, 1)
CONTROL = AF | {"dVdtmax": 230}


@pytest.fixture(scope="module")
def before():
    return mb.calibrate(ONE_HERTZ, CONTROL)


def reach(result):
    """Return how many standard deviations let all of a result's intervals hold together."""
    return norm.ppf((1 + 0.95 ** (1 / len(result.changes))) / 2)


def log_ratios(change):
    """Return the ends of a change's interval as logarithms of after over before."""
    return np.log1p(np.array(change.interval) / change.before)


def late_flow(features):
    return 0.4 * features["APA"] / (features["APD90"] - features["APD50"])


@pytest.mark.parametrize(("apd90", "sigma"), [(330, 5), (240, 20)])
def test_the_late_flows_interval_is_about_its_measured_ratio(before, apd90, sigma):
    # With the larger sigma the model follows only part of the change, but the interval has it all.
    later = CONTROL | {"APD90": apd90}
    after = mb.calibrate(ONE_HERTZ, later, baseline=before, sigma={"APD90": sigma})
    ends = log_ratios(after.changes["slow outward"])
    assert ends.mean() == pytest.approx(np.log(late_flow(later) / late_flow(CONTROL)), abs=0.04)


def test_a_noisy_baseline_widens_the_interval():
    before = mb.calibrate(ONE_HERTZ, AF, sigma={"APD90": 40})
    after = mb.calibrate(ONE_HERTZ, AF | {"APD90": 230}, baseline=before, sigma={"APD90": 3})
    low, high = after.changes["APD90"].interval
    assert (high - low) / 2 == pytest.approx(reach(after) * np.hypot(40, 3), rel=0.02)


def test_the_fast_peak_has_the_relative_noise_of_both_upstrokes(before):
    after = mb.calibrate(ONE_HERTZ, CONTROL | {"dVdtmax": 215}, baseline=before)
    low, high = log_ratios(after.changes["fast inward"])
    assert (high - low) / 2 == pytest.approx(reach(after) * np.hypot(0.1, 0.1), rel=0.05)


def test_recovery_stays_where_one_rate_does_not_tell_it(before):
    after = mb.calibrate(ONE_HERTZ, CONTROL | {"APD90": 330}, baseline=before)
    for name in ("tau_w1_minus", "tau_w2_minus", "w_inf_star", "tau_v1_minus", "tau_o1"):
        assert after.params[name].value == before.params[name].value


@pytest.mark.slow
def test_the_velocity_stays_if_the_peak_moved_within_the_noise_of_both_measurements():
    # The peak is APA plus RMP, so its change has a sigma of 2 mV, and noise reaches to 5.
    before = mb.calibrate(ONE_HERTZ, AF)
    within, beyond = (
        mb.calibrate(ONE_HERTZ, AF | {"APA": AF["APA"] - fall}, baseline=before)
        for fall in (4.5, 5.5)
    )
    usual, kept, slowed = (
        mb.cable(x, restitution=False).velocity for x in (before, within, beyond)
    )
    assert kept == pytest.approx(usual, rel=0.02)
    assert slowed < 0.96 * usual
