"""What a beat counts from and up to, when the baseline or the peak is not plain to see."""

import json
from dataclasses import replace

import numpy as np
import pytest
from recordings.synthetic import ATRIAL, misses, noise, pulses, signal, train, truth

import myokit_bocf as mb
from myokit_bocf._cli.main import main
from myokit_bocf._recordings.measuring.typical import typical_beat

PLATEAU = replace(ATRIAL, spike=0, plateau=109)
TIME, CLEAN, UPSTROKES = train(beats=4, cycle=500)


def measure(time, voltage):
    return mb.measure(mb.Trace(time, voltage))


@pytest.mark.parametrize("seed", range(20))
def test_a_dip_before_the_upstroke_is_not_rest(seed):
    rng = np.random.default_rng(seed)
    time, voltage, upstrokes = train(PLATEAU, beats=2, step=rng.choice([0.1, 1]))
    width, depth = rng.uniform(1, 20), rng.uniform(3, 12)
    voltage += pulses(time, upstrokes - width - rng.uniform(0.5, 4), -depth, width)
    measured = measure(time, voltage + noise(time, rng.choice([0, 0.3]), seed))
    assert not misses(measured, PLATEAU)
    assert measured.max_diastolic_potential == pytest.approx(-80, abs=0.5)


@pytest.mark.parametrize("width", [35, 60])
def test_a_wide_dip_is_not_rest_either(width):
    time, voltage, upstrokes = train(PLATEAU, beats=2, lead=200.03)
    voltage += pulses(time, upstrokes - width - 1, -7, width) + noise(time, 0.3)
    measured = measure(time, voltage)
    assert not misses(measured, PLATEAU)
    assert measured.warnings == ()


def test_a_short_diastole_is_no_dip_in_the_last_plateau():
    shape = replace(PLATEAU, duration=260, fall=4)
    assert not misses(measure(*train(shape, beats=4, cycle=310)[:2]), shape)


def test_a_cell_that_is_still_repolarizing_takes_off_from_where_it_is():
    time, voltage, upstrokes = train(beats=12, cycle=250, lead=20.03)
    measured = measure(time, voltage)
    assert measured["RMP"] == pytest.approx(np.interp(upstrokes[5] - 2, time, voltage), abs=0.3)
    assert measured["RMP"] > -76
    assert not measured._depolarizes_between_beats


def pacemaker(take_off, cycle=300):
    time = np.arange(0, 4 * cycle, 0.25)
    corners = [0, 4, 70, 100, cycle], [take_off, 30, -10, -70, take_off]
    return time, np.interp((time - 100) % cycle, *corners) + noise(time, 0.2)


@pytest.mark.parametrize("cycle", [300, 800])
@pytest.mark.parametrize("take_off", [-70, -68, -62, -54, -50, -42])
def test_rest_follows_the_take_off_of_a_pacemaker(take_off, cycle):
    measured = measure(*pacemaker(take_off, cycle))
    assert measured["RMP"] == pytest.approx(take_off, abs=0.7)
    assert measured.max_diastolic_potential == pytest.approx(-70, abs=0.7)
    warned = any("depolarizes between beats" in warning for warning in measured.warnings)
    assert warned == measured._depolarizes_between_beats == (take_off > -66)


def test_the_command_gives_the_maximum_diastolic_potential(tmp_path, capsys):
    np.savetxt(tmp_path / "cell.txt", np.column_stack(pacemaker(-54)))
    assert main(["measure", str(tmp_path / "cell.txt"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["MDP"] == pytest.approx(-70, abs=0.7)
    assert main(["measure", str(tmp_path / "cell.txt"), "--json", "--units", "au"]) == 0
    assert json.loads(capsys.readouterr().out)["MDP"] is None


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("beats", "loss"), [(1, 0.02), (2, 0.06), (10, 0.3), (10, -0.1)])
def test_bleaching_is_removed_whichever_way_beats_point(sign, beats, loss):
    shape = replace(PLATEAU, rise=2)
    time, voltage, _ = train(shape, beats=beats, cycle=1000, step=2)
    light = 2000 * (1 - loss) ** (time / time[-1]) * (1 + sign * 0.03 * (voltage + 80) / 109)
    measured = measure(time, light + noise(time, 0.3))
    assert (measured.beats, measured.warnings) == (beats, ())
    assert not misses(measured, shape, ms=3, names=["APD50", "APD90"])
    assert any("bleaching" in note for note in measured.notes)


def test_bleaching_that_slows_down_is_followed():
    shape = replace(PLATEAU, rise=2)
    time, voltage, _ = train(shape, beats=6, cycle=1000, step=2)
    measured = measure(time, 2000 + 600 * np.exp(-time / 3000) - 0.5 * voltage)
    assert (measured.beats, measured.warnings) == (6, ())
    assert not misses(measured, shape, ms=3, names=["APD50", "APD90"])


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("loss", "decay"), [(100, 400), (-100, 400), (300, 2000), (60, 200)])
def test_curved_bleaching_is_removed_from_a_single_beat(sign, loss, decay):
    shape = replace(PLATEAU, rise=2)
    time, voltage, _ = train(shape, beats=1, cycle=900, step=2)
    light = 2000 + loss * np.exp(-time / decay) + sign * voltage
    measured = measure(time, light + noise(time, 0.5))
    assert measured.warnings == ()
    assert not misses(measured, shape, ms=4, names=["APD50", "APD90"])


@pytest.mark.parametrize(("lead", "wander"), [(45, 0), (100, 4)])
def test_a_baseline_that_one_beat_does_not_show_is_doubted(lead, wander):
    time, voltage, _ = train(replace(PLATEAU, rise=2), beats=1, cycle=900, step=2, lead=lead)
    light = 2000 + 100 * np.exp(-time / 400) + voltage + wander * np.sin(time / 50)
    assert "does not show how the baseline runs" in measure(time, light).warnings[0]


def test_a_solvers_long_steps_over_a_round_peak_are_no_gap():
    shape = replace(PLATEAU, rise=3)
    time = np.cumsum(np.tile([0.1, 0.3, 0.9, 2.7, 0.5], 150))
    assert not misses(measure(time, signal(time, [100], [shape])), shape)


def test_a_gap_halfway_up_a_slow_upstroke_hides_no_peak():
    shape = replace(PLATEAU, rise=3)
    time, voltage, _ = train(shape, beats=1)
    assert not misses(measure(time, np.where(abs(time - 101) < 1, np.nan, voltage)), shape)


def without_peaks(upstrokes, begin=0.2, end=5):
    lost = pulses(TIME, upstrokes + begin, 1, end - begin, 1e-9) > 0.5
    return np.where(lost, np.nan, CLEAN + noise(TIME, 0.3))


@pytest.mark.parametrize(("begin", "end"), [(0.2, 5), (-0.5, 3), (0.3, 1.5), (0.2, 20)])
def test_a_peak_among_missing_samples_is_withheld(begin, end):
    measured = measure(TIME, without_peaks(UPSTROKES, begin, end))
    assert list(measured) == ["RMP", "APD90", "V20"]
    assert measured.warnings[0].startswith("Missing samples hide the peak")


@pytest.mark.parametrize("fill", ["line", "hold", -80, 0])
def test_a_peak_that_blanking_filled_in_is_withheld(fill):
    voltage = without_peaks(UPSTROKES, -0.1, 6)
    kept = np.isfinite(voltage)
    if fill == "line":
        fill = np.interp(TIME, TIME[kept], voltage[kept])
    elif fill == "hold":
        fill = voltage[kept][np.cumsum(kept) - 1]
    measured = measure(TIME, np.where(kept, voltage, fill).round(2))
    assert "APA" not in measured
    assert measured.warnings[0].startswith("Missing samples hide the peak")


@pytest.mark.parametrize(
    "voltage", [without_peaks(UPSTROKES), CLEAN + pulses(TIME, UPSTROKES - 1, 150, 5, 1)]
)
def test_the_typical_beat_leaves_out_the_flanks_of_a_hidden_peak(voltage):
    beat = typical_beat(mb.Trace(TIME, voltage))
    assert not np.any((beat.time > -0.5) & (beat.time < 7))
    assert np.count_nonzero((beat.time > 11) & (beat.time < 21)) >= 99
    assert "does not come from the data" in beat.measurement.warnings[0]


def test_the_beats_that_kept_their_peak_give_the_amplitude():
    measured = measure(TIME, without_peaks(UPSTROKES[:3]))
    assert not misses(measured, names=["APA", "APD50"])
    assert typical_beat(measured).voltage.max() == pytest.approx(truth()["APA"] - 80, abs=1)


def test_where_too_little_is_left_the_missing_samples_are_blamed():
    plateaus = train(PLATEAU, beats=4, cycle=500)[1]
    for voltage in (without_peaks(UPSTROKES, -2, 6), np.where(plateaus > 0, np.nan, plateaus)):
        with pytest.raises(mb.InputError, match="Samples are missing over the upstrokes"):
            measure(TIME, voltage)


def test_a_peak_under_a_long_artifact_is_withheld():
    measured = measure(TIME, CLEAN + noise(TIME, 0.3) + pulses(TIME, UPSTROKES - 1, 150, 5))
    assert "APA" not in measured
    assert measured.warnings[0].startswith("A stimulus artifact hides the peak")


@pytest.mark.parametrize(
    ("step", "lead", "height", "width", "decay"),
    [
        (0.1, 4, -100, 1, 1.5),  # a downward tail
        (0.05, 2.6, -125, 0.5, 1),
        (0.05, 0.6, 30, 3, 1),  # its edge joins the upstroke
        (0.1, 5, 120, 1, 2),
        (0.1, 0.8, -170, 3, 2),  # the upstroke lies within it
        (0.1, 1.9, 32, 3, 1),  # too small to be marked
        (0.1, 1.2, 12, 2, 0.05),
        (0.1, -0.7, 45, 2, 1),  # it begins after the upstroke
        (0.2, -0.2, 34, 2, 0.3),
        (0.1, 0.1, -15, 2, 0.05),
        (0.25, 1.2, 43, 2, 1),
        (0.5, 0.2, 35, 1, 0.05),
        (1, 0.6, 45, 2, 0.05),
    ],
)
def test_an_artifact_that_moves_the_peak_is_named(step, lead, height, width, decay):
    time, voltage, upstrokes = train(beats=3, step=step, lead=100.3)
    voltage += noise(time, 0.2) + pulses(time, upstrokes - lead, height, width, decay)
    measured = measure(time, voltage)
    assert abs(measured["APA"] - truth()["APA"]) > 4
    assert any("artifact" in w and "APA is uncertain" in w for w in measured.warnings)


def test_artifacts_at_the_upstroke_seldom_move_the_peak_unnamed():
    rng, moved, named = np.random.default_rng(0), 0, 0
    time, voltage, upstrokes = train(beats=1, cycle=400)
    for seed in range(60):
        height, width, decay = rng.uniform(-60, 60), rng.uniform(0.5, 3), rng.choice([0.05, 0.5])
        artifact = pulses(time, upstrokes + rng.uniform(-1, 1), height, width, decay)
        measured = measure(time, voltage + artifact + noise(time, 0.3, seed))
        if abs(measured.get("APA", 0) - truth()["APA"]) > 4:
            moved += 1
            named += any("artifact" in warning for warning in measured.warnings)
    assert moved > 30
    assert named >= 0.95 * moved


def test_an_artifact_that_ends_gradually_after_the_peak_is_named():
    time, voltage, upstrokes = train(PLATEAU, beats=1)
    measured = measure(time, voltage + pulses(time, upstrokes - 2, 7, 4.5, 1))
    assert measured["APA"] > 114
    assert "APA is uncertain" in measured.warnings[0]


def test_filtered_noise_is_no_artifact():
    time, voltage, _ = train(beats=3, step=0.02)
    filtered = np.convolve(noise(time, 2), np.ones(25) / 5, "same")
    assert measure(time, voltage + filtered).warnings == ()


def test_a_stimulus_that_charges_the_cell_is_no_artifact():
    charge = np.interp((TIME - UPSTROKES[0] + 3) % 500, [0, 2, 3, 3.5], [0, 25, 27, 0])
    assert measure(TIME, CLEAN + charge + noise(TIME, 0.3)).warnings == ()


def test_sweeps_of_different_conditions_are_pointed_out(tmp_path):
    time = TIME[:5000]
    sweeps = [signal(time, [100], [replace(ATRIAL, duration=length)]) for length in (170, 230)]
    np.savetxt(tmp_path / "cell.txt", np.column_stack([np.tile(time, 2), np.concatenate(sweeps)]))
    assert "The sweeps differ" in mb.measure(mb.read_trace(tmp_path / "cell.txt")).warnings[0]


def test_a_beat_of_seconds_casts_doubt_on_the_time_base():
    assert "Check the time base" in measure(10 * TIME, CLEAN).warnings[0]
