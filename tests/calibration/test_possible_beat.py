"""Whatever is free and whatever is left unmeasured, an impossible beat is never a success."""

import numpy as np
import pytest
import reference
from reference import PAPER_PROTOCOL

import myokit_bocf as mb

PARAMETERS = [
    "V_rest",
    "V_scale",
    "tau_fi",
    "u_u",
    "tau_si",
    "tau_w_plus",
    "u_s",
    "k_s",
    "tau_so1",
    "tau_so2",
    "u_so",
    "tau_o2",
]


def test_a_duration_that_only_a_huge_peak_would_give_is_a_miss_that_says_why(one_hertz):
    result = mb.calibrate(one_hertz, {"APD90": 300}, free=["tau_si"])
    assert result.missed == ["APD90"]
    assert result.features["V20"] < 50
    assert "edge of the possible, with a plateau of" in result.notes[-1]
    assert "A closer fit would not be a possible cell" in " ".join(result.report().split())


@pytest.mark.parametrize(
    ("fixed", "words"),
    [
        ({"u_u": 2.2}, "a peak of"),
        ({"tau_fi": 0.003}, "an upstroke of"),
        ({"V_rest": -120, "u_u": 1.5}, "a resting potential of -1"),
        ({"V_scale": 50}, "a peak of -"),
        (
            {"tau_so1": 2, "tau_so2": 2, "tau_o2": 0.5, "tau_fi": 0.03, "tau_v_plus": 1},
            "an APD90 of",
        ),
    ],
)
def test_targets_that_are_met_by_an_impossible_beat(fixed, words, tmp_path):
    options = {"free": ["tau_s1"], "fixed": fixed, "sigma": {"APD50": 1e4}}
    result = mb.calibrate(PAPER_PROTOCOL, {"APD50": 60}, **options)
    for each in (result, mb.load_result(result.save(tmp_path / "a.json"))):
        assert (each.success, each.missed) == (False, ["possible beat"])
        assert f"Missed: the model has {words}" in each.report()
    assert result.model.meta["bocf_success"] == "false"


def test_what_was_measured_is_believed_but_for_an_absurd_peak(one_hertz):
    assert mb.calibrate(one_hertz, {"RMP": -115, "APA": 140}).success
    assert mb.calibrate(one_hertz, {"RMP": -80, "APA": 50, "APD90": 150}).success
    high = mb.calibrate(one_hertz, {"RMP": -77, "APA": 146})
    assert high.features["APA"] == pytest.approx(146, abs=0.5)
    for absurd in ({"RMP": -75, "APA": 170}, {"RMP": -130, "APA": 60}):
        assert mb.calibrate(one_hertz, absurd).missed == ["possible beat"]


@pytest.mark.parametrize("seed", range(16))
def test_any_success_is_a_possible_cell_in_cvodes(sundials, one_hertz, seed):
    random = np.random.default_rng(seed)
    name = str(random.choice(["APD90", "APD50", "APD20", "V20", "APA"]))
    low, high = {"V20": (-70, 90), "APA": (45, 240)}.get(name, (20, 600))
    free = random.choice(PARAMETERS, 1 + seed % 3, replace=False).tolist()
    result = mb.calibrate(one_hertz, {name: random.uniform(low, high)}, free=free)
    found = reference.features(*reference.beat(result.model, one_hertz))
    possible = found["RMP"] > -110 and found["RMP"] + found["APA"] < 70 and found["dVdtmax"] < 1000
    assert possible or not result.success
    assert result.success or "What to try" in result.report()
