import math

import myokit
import pytest
from myokit.pacing import blocktrain
from reference import AF

import myokit_bocf as mb


@pytest.fixture(autouse=True)
def no_search(monkeypatch):
    """Every refusal must come before the search."""
    monkeypatch.setattr("myokit_bocf._calibration.fit.plan_for", None)


def single_pulse():
    protocol = myokit.Protocol()
    protocol.schedule(1, 10, 1)
    return protocol


@pytest.mark.parametrize(
    ("features", "message"),
    [
        ({}, "No features"),
        (None, "dictionary of features"),
        ("cell.abf", "read_trace"),
        ({**AF, "APD90": math.nan}, "APD90 must be a finite number"),
        ({**AF, "APA": None}, "APA must be a finite number"),
        ({**AF, "APD20": -3}, "must be positive"),
        ({**AF, "APA": -102}, "check its sign"),
        ({**AF, "RMP": 77}, "check its sign"),
        ({**AF, "APD50": 250}, "APD50 .* is above APD90"),
        ({**AF, "APD90": 1200}, "cycle length"),
        ({"APA": 0.102}, "volts"),
        ({"RMP": -0.077}, "volts"),
        ({"APD50": 0.102, "APD90": 0.216}, "seconds"),
        ({"ADP90": 216}, "Did you mean 'APD90'"),
        ({"dvdtmax": 216}, "Did you mean 'dVdtmax'"),
        ({**AF, "V20": 60}, "between RMP"),
    ],
)
def test_features(one_hertz, features, message):
    with pytest.raises(mb.InputError, match=message):
        mb.calibrate(one_hertz, features)


@pytest.mark.parametrize(
    ("protocol", "message"),
    [
        (myokit.Protocol(), "empty"),
        (single_pulse(), "not periodic"),
        (blocktrain(1, 0.001), "seconds"),
        (1000, "must be a myokit.Protocol"),
        ([blocktrain(1000, 1), blocktrain(500, 1)], "same length"),
        ([], "same length"),
    ],
)
def test_protocols(protocol, message):
    with pytest.raises(mb.InputError, match=message):
        mb.calibrate(protocol, AF)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"free": ["tau_sii"]}, "Did you mean 'tau_si'"),
        ({"free": []}, "empty"),
        ({"free": 3}, "list of parameter names"),
        ({"free": ["amplitude"]}, "cannot be fitted"),
        ({"bounds": {"tau_si": (20, 5)}}, "swapped"),
        ({"bounds": {"tau_si": (5, 5)}}, "equal"),
        ({"bounds": {"tau_si": (0, 5)}}, "above zero"),
        ({"bounds": {"tau_si": (1, math.inf)}}, "finite"),
        ({"bounds": {"tau_si": 5}}, r"\(low, high\)"),
        ({"bounds": {"tau_s1": (1, 20)}}, "not free"),
        ({"sigma": {"APD90": 0}}, "sigma of APD90 must be above zero"),
        ({"sigma": {"APD9O": 1}}, "Did you mean 'APD90'"),
        ({"sigma": {"APA": 1e-200}}, "finer than the simulation"),
        ({"sigma": 2}, "dictionary"),
        ({"amplitude": 0}, "above zero"),
        ({"seed": -1}, "whole number"),
        ({"model": "bocf"}, "Did you mean 'bocf-atrial'"),
        ({"model": "nowhere.mmt"}, "Cannot read"),
        ({"surrogate": "a file"}, "build_surrogate"),
    ],
)
def test_options(one_hertz, options, message):
    with pytest.raises(mb.InputError, match=message):
        mb.calibrate(one_hertz, AF, **options)
