import pytest
from reference import PAPER_BEAT

from myokit_bocf._experiments.steady_state import steady_beat
from myokit_bocf._models import load_cell
from myokit_bocf._simulation.pacing import Pacing
from myokit_bocf._simulation.rhythm import Rhythm

PACING = Pacing(1000 / 3, 3.5)


def test_the_reference_beat_whatever_ran_before(simulator):
    first = steady_beat(load_cell(None), {}, PACING).features
    assert {name: first[name] for name in PAPER_BEAT} == pytest.approx(PAPER_BEAT, abs=0.1)
    steady_beat(load_cell(None), {"tau_si": 20, "V_rest": -70}, Pacing(500, 2))
    assert steady_beat(load_cell(None), {}, PACING).features == first


@pytest.mark.parametrize(
    ("values", "rhythm"),
    [
        ({"amplitude": -2}, Rhythm.BLOCK),
        ({"tau_si": 0.5, "tau_w_plus": 1e6}, Rhythm.NO_REPOLARIZATION),
    ],
)
def test_a_cell_without_a_regular_beat_has_no_features(simulator, values, rhythm):
    beat = steady_beat(load_cell(None), values, PACING)
    assert beat.rhythm == rhythm
    assert all(value != value for value in beat.features.values())


def test_a_division_by_zero_fails_instead_of_hanging(simulator):
    assert steady_beat(load_cell(None), {"tau_si": 0}, PACING).rhythm == Rhythm.FAILED
