import numpy as np
import pytest

import myokit_bocf as mb
from myokit_bocf.paper._reduced import VARIABLES, Constants, mean_activation
from myokit_bocf.paper._setup import bocf, measure, recorded_beat

pytestmark = pytest.mark.either_simulator

_RANDOM = np.random.default_rng(2).uniform((0.002, 5.9, 40), (0.21, 22.4, 110), (6, 3))
_SCALES = [dict(zip(("tau_fi", "tau_si", "tau_so1"), row, strict=True)) for row in _RANDOM]


@pytest.mark.parametrize("scales", [{}, {"tau_si": 5.9, "tau_so1": 100}, *_SCALES])
def test_features_are_within_one_percent_of_the_full_model(scales):
    log, full = mb.paper.reduced_beat(**scales), recorded_beat(bocf(), scales)
    expected = measure(full.time, full.voltage)
    assert measure(log.time(), log["membrane.V"]) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(("name", "worst"), [("u", 0.03), ("v", 0.03), ("w", 0.006), ("s", 0.006)])
def test_each_variable_follows_the_full_model(name, worst):
    variable = VARIABLES[name]
    log, full = mb.paper.reduced_beat(), recorded_beat(bocf(), {}, record=[variable])
    reduced = np.interp(full.time, log.time(), log[variable])
    assert np.abs(reduced - full.recorded[variable]).max() < worst


def test_mean_activations_are_the_printed_ones():
    c = Constants(**bocf().constants)
    assert mean_activation(c, c.theta_v_minus, c.theta_w) == pytest.approx(0.0475, abs=5e-5)
    assert mean_activation(c, 0, c.theta_o) == pytest.approx(0.02665, abs=5e-6)


@pytest.mark.parametrize(
    ("scales", "message"),
    [
        ({"tau_si": -1}, "above zero"),
        ({"tau_si": 2}, "does not repolarize"),
        ({"tau_si": 5.9, "tau_so1": 105}, "alternates"),
        ({"tau_so1": 0.5}, "does not fire"),
    ],
)
def test_time_scales_without_a_steady_beat_are_refused(scales, message):
    with pytest.raises(mb.InputError, match=message):
        mb.paper.reduced_beat(**scales)
