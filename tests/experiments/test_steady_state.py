from dataclasses import replace

import pytest
from reference import PAPER_BEAT

from myokit_bocf._experiments.steady_pacing import SteadyPacing
from myokit_bocf._experiments.steady_state import steady_beat
from myokit_bocf._models import load_cell
from myokit_bocf._simulation.kernel.batch import simulate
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


def test_the_kernel_and_myokit_name_the_same_rhythms(simulator):
    cell, pacing = load_cell(None), Pacing(140, 1)
    values = [[tau_si, amplitude] for tau_si in (6, 8, 10.7, 20) for amplitude in (-10, -30, -60)]
    names = ["tau_si", "amplitude"]
    found = simulate(cell, pacing, names, values).rhythms.tolist()
    beats = [steady_beat(cell, dict(zip(names, row, strict=True)), pacing) for row in values]
    assert found == [beat.rhythm for beat in beats]
    assert {Rhythm.REGULAR, Rhythm.BLOCK, Rhythm.NO_REPOLARIZATION} <= set(found)


def test_the_kernel_holds_an_unsettled_beat_against_the_one_before():
    # In Myokit the first two beats rise by 85 and 46 mV, as the sodium gate recovers so slowly.
    names, values = ["tau_v1_minus", "amplitude"], [[600, -28]]
    found = simulate(load_cell(None), Pacing(300, 1), names, values, most_beats=2)
    assert found.rhythms[0] == Rhythm.BLOCK


def test_a_guess_at_the_steady_state_does_not_change_the_beat(simulator):
    cell, names = load_cell(None), ["RMP", "APA", "APD20", "APD90", "APD97", "V20", "dVdtmax"]
    from_rest = steady_beat(cell, {}, PACING, names).features
    guessed = SteadyPacing(PACING, -40).run(cell, {"tau_si": 10.7}, names).features
    assert guessed == pytest.approx(from_rest, abs=0.03)
    wrong = steady_beat(cell, {}, PACING, names, state=[-84.1, 1, 0.5, 0], rests_from=20)
    assert wrong.features == pytest.approx(from_rest, abs=0.03)


@pytest.mark.parametrize(
    ("factor", "kept"), [(0.88, False), (0.92, True), (1.08, True), (1.12, False)]
)
def test_a_stimulus_is_kept_if_it_is_within_a_tenth_of_the_right_one(factor, kept):
    cell = load_cell(None)
    right = SteadyPacing(PACING, times_threshold=2).suited_to(cell, {})
    other = replace(right, amplitude=factor * right.amplitude)
    assert other.suited_to(cell, {}) == (other if kept else right)
