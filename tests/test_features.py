import math

import numpy as np
import pytest

from myokit_bocf._features import default_sigma, measure_beat


def triangle(rest, amplitude, rise, fall, step=0.37):
    corners = [0, 5, 5 + rise, 5 + rise + fall, 10 + rise + fall]
    time = np.union1d(np.arange(0, corners[-1], step), corners)
    return time, np.interp(time, corners, [rest, rest, rest + amplitude, rest, rest])


@pytest.mark.parametrize("seed", range(10))
def test_a_triangle_has_its_closed_form_features(seed):
    random = np.random.default_rng(seed)
    rest, amplitude, rise, fall = random.uniform([-90, 60, 0.3, 80], [-60, 130, 3, 400])
    names = ["RMP", "APA", "APD20", "APD37.5", "APD90", "V20", "dVdtmax"]
    found = measure_beat(*triangle(rest, amplitude, rise, fall), names)
    apd90 = rise / 2 + 0.9 * fall
    assert found == pytest.approx(
        {
            "RMP": rest,
            "APA": amplitude,
            "APD20": rise / 2 + 0.2 * fall,
            "APD37.5": rise / 2 + 0.375 * fall,
            "APD90": apd90,
            "V20": rest + amplitude * (1 - (apd90 / 5 - rise / 2) / fall),
            "dVdtmax": amplitude / rise,
        }
    )


def test_a_duration_ends_at_the_first_fall_below_its_level():
    time = np.array([0, 1, 2, 12, 50, 200, 300.0])
    voltage = np.array([-80, -80, 20, -20, 10, -80, -80.0])
    assert measure_beat(time, voltage, ["APD20"])["APD20"] == pytest.approx(0.5 + 5)


def test_a_fixed_level_is_timed_from_its_own_upward_crossing():
    found = measure_beat(*triangle(-80, 100, 2, 200), ["APD90"], levels={"APD90": -55})
    assert found["APD90"] == pytest.approx(0.75 * 202)


def test_a_beat_that_is_cut_short_lacks_its_late_features():
    time, voltage = triangle(-80, 100, 2, 200)
    found = measure_beat(time[time < 150], voltage[time < 150])
    assert [name for name, value in found.items() if math.isnan(value)] == ["APD90", "V20"]


@pytest.mark.parametrize(
    ("name", "value", "sigma"),
    [("RMP", -80, 1), ("V20", -9, 2), ("APD20", 7, 1), ("APD90", 300, 6), ("dVdtmax", 250, 25)],
)
def test_default_sigmas(name, value, sigma):
    assert default_sigma(name, value) == pytest.approx(sigma)
