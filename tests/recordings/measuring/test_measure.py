"""Beats whose features are known, under each nuisance of a real recording."""

from dataclasses import replace

import myokit
import numpy as np
import pytest
from recordings.synthetic import ATRIAL, SHAPES, misses, noise, pulses, signal, train, truth
from scipy.signal import lfilter

import myokit_bocf as mb
from myokit_bocf._features import measure_beat
from myokit_bocf._recordings.measuring.typical import typical_beat

TIME, CLEAN, UPSTROKES = train(beats=10, cycle=500)
HISS = noise(TIME, 0.3)


def measure(time, voltage, **options):
    return mb.measure(mb.Trace(time, voltage), **options)


def sine(time, hertz):
    return np.sin(2 * np.pi * hertz * time / 1000 + 1)


def at_random(time, share):
    return np.random.default_rng(1).random(time.size) < share


NUISANCES = {
    "noise": lambda t, u: noise(t, 1.5),
    "hum at 50 Hz": lambda t, u: 5 * sine(t, 50.03),
    "hum at 60 Hz": lambda t, u: 12 * sine(t, 59.97),
    "drift": lambda t, u: 0.004 * (t - u.mean()),
    "NaN": lambda t, u: np.where(at_random(t, 0.03), np.nan, 0),
    "uneven sampling": lambda t, u: np.where(at_random(t, 0.4), np.nan, 0),
    "glitches": lambda t, u: 90 * at_random(t, 3e-4),
    "early, wide artifact": lambda t, u: pulses(t, u - 60, 300, 5, 2),
    "tall artifact at the foot": lambda t, u: pulses(t, u - 2.5, 180, 2, 0.1),
    "artifact with a tail": lambda t, u: pulses(t, u - 4, 150, 1, 0.6),
    "small artifact": lambda t, u: pulses(t, u - 3, 40, 2, 0.3),
    "negative artifact": lambda t, u: pulses(t, u - 2.5, -80, 2, 0.1),
    "biphasic artifact": lambda t, u: pulses(t, u - 4, 200, 1) + pulses(t, u - 3, -200, 1, 0.2),
}


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
@pytest.mark.parametrize("nuisance", NUISANCES)
def test_nuisances(shape, nuisance):
    time, voltage, upstrokes = train(shape, beats=5, step=0.05)
    feet = upstrokes - (12 if shape.rise > 1 else 0)
    measured = measure(time, voltage + noise(time, 0.2, 2) + NUISANCES[nuisance](time, feet))
    assert not misses(measured, shape, mv=1.5)
    assert measured["dVdtmax"] == pytest.approx(truth(shape)["dVdtmax"], rel=0.2)
    assert (measured.beats, measured.cycle_length) == (5, pytest.approx(600, abs=0.2))
    assert not [warning for warning in measured.warnings if "RMP drifts" not in warning]


@pytest.mark.parametrize("seed", range(10))
def test_random_beats_under_all_nuisances_at_once(seed):
    uniform = np.random.default_rng(seed).uniform
    shape = replace(ATRIAL, rest=uniform(-88, -65), spike=uniform(0, 40), duration=uniform(90, 280))
    time, voltage, upstrokes = train(shape, cycle=uniform(600, 1000), step=uniform(0.04, 0.2))
    voltage += noise(time, uniform(0, 1), seed) + uniform(0, 3) * sine(time, 50)
    voltage += pulses(time, upstrokes - uniform(4, 50), uniform(-200, 200), 1, 0.3)
    voltage[at_random(time, 0.01)] = np.nan
    assert not misses(measure(time, voltage), shape, mv=1.5, ms=2.5)


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_a_clean_beat_is_measured_as_it_is(shape):
    time, voltage, _ = train(shape, beats=1, step=0.05)
    measured = measure(time, voltage, features=["APD30", "APD62.5"])
    assert list(measured)[2:7] == ["APD20", "APD30", "APD40", "APD50", "APD62.5"]
    # These upstrokes creep up from rest, so where their foot lies is a matter of degree.
    exact = measure_beat(time, voltage, list(measured))
    assert dict(measured) == pytest.approx(exact, rel=5e-3 if shape.rise > 1 else 1e-3)
    assert (measured.beats, measured.cycle_length, measured.spread) == (1, None, {})


@pytest.mark.usefixtures("sundials")
def test_a_simulation_with_adaptive_steps():
    model = mb.load_model("bocf-atrial")
    simulation = myokit.Simulation(model, myokit.pacing.blocktrain(2000, 1))
    simulation.set_tolerance(1e-7, 1e-7)
    simulation.pre(6000)
    log = simulation.run(6000).npview()
    first = log.trim_right(2000)
    measured = mb.measure(log)
    assert (measured.beats, measured.cycle_length) == (3, pytest.approx(2000, abs=0.01))
    assert dict(measured) == pytest.approx(
        measure_beat(first.time(), first["membrane.V"]), rel=0.01
    )


def test_smoothing_keeps_a_spike_two_milliseconds_wide():
    shape = SHAPES["notched"]
    time, voltage, _ = train(shape, beats=15, step=0.05)
    measured = measure(time, voltage + noise(time, 1))
    assert measured["APA"] == pytest.approx(truth(shape)["APA"], abs=1)
    assert measured["APD20"] == pytest.approx(truth(shape)["APD20"], abs=0.1)
    assert "The first fall, in the notch, ends APD20, APD40 and APD50" in measured.notes[-1]


def test_a_coarse_converter_does_not_steepen_the_upstroke():
    shape = SHAPES["slow"]
    time, voltage, _ = train(shape, beats=1, step=0.05)
    measured = measure(time, voltage.round())
    assert measured["dVdtmax"] == pytest.approx(truth(shape)["dVdtmax"], rel=0.1)


@pytest.mark.parametrize("every", [10, 20])
def test_coarse_sampling_gives_no_dvdtmax(every):
    measured = measure(TIME[::every], (CLEAN + HISS)[::every])
    assert "dVdtmax" not in measured
    assert "too coarse" in measured.warnings[0]
    assert not misses(measured, ms=5, names=["RMP", "APD90"])


def test_an_artifact_that_covers_the_upstroke():
    measured = measure(TIME, CLEAN + HISS + pulses(TIME, UPSTROKES - 1.5, 60, 2))
    assert not misses(measured, mv=2, ms=3)
    assert "dVdtmax" not in measured
    assert "covers the upstroke" in measured.warnings[0]


@pytest.mark.parametrize("step", [0.1, 0.5])
@pytest.mark.parametrize("lead", [7, 8, 10, 11])
def test_a_wide_artifact_is_not_taken_for_the_upstroke(step, lead):
    time, voltage, upstrokes = train(beats=3, step=step)
    voltage += noise(time, 0.3)
    clean = measure(time, voltage)
    spoiled = measure(time, voltage + pulses(time, upstrokes - lead, 150, 5))
    assert [spoiled["APA"], spoiled["APD50"]] == pytest.approx(
        [clean["APA"], clean["APD50"]], abs=1
    )


def test_a_tall_artifact_at_1_khz_is_not_taken_for_the_spike():
    time, voltage, upstrokes = train(beats=3, step=1, lead=100.3)
    voltage += noise(time, 0.3) + pulses(time, upstrokes - 2.4, 170, 2.4)
    assert not misses(measure(time, voltage), mv=8, ms=8)


def test_an_artifact_whose_tail_lifts_the_spike_is_reported():
    measured = measure(TIME, CLEAN + HISS + pulses(TIME, UPSTROKES - 4, 150, 0.1, 2))
    assert measured["APA"] > truth()["APA"] + 5
    assert "the upstroke" in measured.warnings[0]


@pytest.mark.parametrize("filler", [0, -999, 32767])
def test_a_dropout_is_no_beat(filler):
    lost = np.abs(TIME - UPSTROKES[3] - 380) < 20
    measured = measure(TIME, np.where(lost, filler, CLEAN + HISS))
    assert (measured.beats, measured.cycle_length) == (10, pytest.approx(500, abs=0.1))
    assert (misses(measured), measured.warnings) == ({}, ())


def test_a_peak_that_no_cell_reaches_is_reported():
    assert "higher than a cell's" in measure(TIME, 1.6 * (CLEAN + 80) - 80 + HISS).warnings[0]


def test_the_phase_of_coarse_samples_is_no_alternans():
    time, voltage, _ = train(SHAPES["mouse"], beats=8, cycle=300.5, step=1, lead=100.4)
    assert not any("Alternans" in warning for warning in measure(time, voltage).warnings)


@pytest.mark.parametrize("start", [100.1, 130, 300])
def test_partial_beats_are_not_counted(start):
    kept = (start < TIME) & (UPSTROKES[-1] + 150 > TIME)
    measured = measure(TIME[kept], (CLEAN + HISS)[kept])
    assert (measured.beats, measured.warnings) == (8, ())
    assert not misses(measured)


def test_without_a_baseline_rest_comes_from_the_end():
    measured = measure(TIME[998:5900], (CLEAN + HISS)[998:5900])
    assert not misses(measured, ms=3)
    assert "no baseline" in measured.notes[0]


@pytest.mark.parametrize("lost", [slice(2900, 3700), slice(2900, None)])
def test_a_duration_that_was_not_recorded_is_absent(lost):
    voltage = CLEAN[:5900].copy()
    voltage[lost] = np.nan
    measured = measure(TIME[:5900], voltage)
    assert "APD90" not in measured
    assert "APD90" in measured.warnings[0]
    assert not misses(measured, names=["APA", "APD50"])


def test_a_pause_in_the_recording_is_no_missed_beat():
    measured = measure(TIME, np.where(abs(TIME - 1750) < 550, np.nan, CLEAN + HISS))
    assert (measured.beats, measured.warnings) == (7, ())


def test_a_long_recording_is_seamless():
    time, voltage, _ = train(beats=1, cycle=383, lead=30)
    measured = measure(0.1 * np.arange(150 * time.size), np.tile(voltage, 150))
    assert (measured.beats, measured.warnings) == (150, ())
    assert max(measured.spread.values()) < 0.01


def test_clipping_is_reported():
    assert "clipped" in measure(TIME, np.minimum(CLEAN + HISS, -5)).warnings[-1]


def test_the_spread_is_that_between_beats():
    durations = np.random.default_rng(0).normal(170, 5, 60)
    time = np.arange(0, 30_100, 0.5)
    shapes = [replace(ATRIAL, duration=duration) for duration in durations]
    measured = measure(time, signal(time, 100 + 500 * np.arange(60), shapes))
    assert measured.spread["APD90"] == pytest.approx(durations.std(), rel=0.2)
    assert measured.spread["RMP"] < 0.05
    assert not any("Alternans" in warning for warning in measured.warnings)


@pytest.mark.parametrize("sign", [1, -1])
def test_an_optical_signal_gives_durations_only(sign):
    bleached = 1000 + sign * 0.3 * (CLEAN + 80) - 0.003 * TIME + HISS
    measured = measure(TIME, bleached)
    assert list(measured) == ["APD20", "APD40", "APD50", "APD90"]
    assert not misses(measured, ms=3, names=["APD50", "APD90"])
    assert ("inverted" in measured.notes[-1]) == (sign < 0)


SHORT = replace(ATRIAL, duration=150)
RHYTHMS = {
    "Alternans: APD90 alternates between 220 and (199|200) ms": (UPSTROKES, [ATRIAL, SHORT] * 5),
    "Irregular rhythm.* from 380 to 620 ms": (UPSTROKES - [0, 120] * 5, [ATRIAL] * 10),
    "Irregular rhythm.* from 350 to 900": (
        np.cumsum([99, 350, 900, 480, 700, 400, 820]),
        [ATRIAL] * 7,
    ),
}


@pytest.mark.parametrize("warning", RHYTHMS)
def test_an_unsteady_rhythm_is_reported_and_has_no_typical_beat(warning):
    trace = mb.Trace(TIME, signal(TIME, *RHYTHMS[warning]) + HISS)
    with pytest.raises(mb.InputError, match=f"{warning}.*--start") as refusal:
        typical_beat(trace)
    assert mb.measure(trace).warnings[0] in str(refusal.value)


@pytest.mark.parametrize("dropped", [[4], [2, 5, 8]])
def test_beats_after_a_missed_one_are_left_out(dropped):
    shapes = [replace(ATRIAL, duration=230) if i - 1 in dropped else ATRIAL for i in range(10)]
    kept = [i for i in range(10) if i not in dropped]
    measured = measure(TIME, signal(TIME, UPSTROKES[kept], [shapes[i] for i in kept]) + HISS)
    assert measured.warnings[0].startswith(
        f"Missed beats: {len(dropped)}, at a cycle length of 500"
    )
    assert measured.beats == len(kept)
    assert measured.spread["APD90"] < 1
    assert not misses(measured)


def test_two_to_one_block_shows_in_the_artifacts():
    voltage = signal(TIME, UPSTROKES[::2], [ATRIAL] * 5) + pulses(TIME, UPSTROKES - 3, 150, 1)
    assert "2:1 block" in measure(TIME, voltage + HISS).warnings[0]


def test_the_typical_beat_is_quieter_and_has_no_artifact():
    upstrokes = UPSTROKES + np.random.default_rng(0).uniform(-3, 3, 10)
    voltage = signal(TIME, upstrokes, [ATRIAL] * 10) + pulses(TIME, upstrokes - 4, 200, 1, 0.2)
    beat = typical_beat(mb.Trace(TIME, voltage + noise(TIME, 1) + 3 * sine(TIME, 50)))
    error = beat.voltage - (ATRIAL.rest + ATRIAL.height(beat.time))
    assert beat.time[0] < -10
    assert beat.time[-1] > 480
    assert np.abs(error).max() < 3
    assert beat.noise == pytest.approx(error.std(), rel=0.3)
    assert beat.noise < 0.5


def test_the_typical_beat_of_a_digitized_one_is_its_points():
    time = np.array([-2, -0.1, 0.8, 4, 10, 25, 60, 100, 140, 170, 200, 240, 300, 450])
    voltage = ATRIAL.rest + ATRIAL.height(time)
    beat = typical_beat(mb.Trace(time - 143, voltage))
    assert beat.time == pytest.approx(time, abs=0.2)
    assert beat.voltage == pytest.approx(voltage)


def test_a_digitized_upstroke_may_be_vertical():
    measured = measure([-20, 0, 0, 10, 100, 200, 300, 400], [-80, -80, 20, -10, -30, -70, -80, -80])
    assert [measured[name] for name in ("APA", "APD50", "APD90")] == pytest.approx(
        [100, 100, 200], abs=0.02
    )


STEPS = pulses(TIME, UPSTROKES, 1, 200)
NO_BEATS = {
    "flat": (0 * TIME, "no upstroke"),
    "noise": (noise(TIME, 3), "no upstroke"),
    "artifacts": (pulses(TIME, UPSTROKES, 150, 2) + HISS, "No action potential"),
    "subthreshold": (pulses(TIME, UPSTROKES, 30, 2, 20) + HISS, "below threshold"),
    "ripples": ((CLEAN + 80) / 10, "not 20 to 250 mV"),
    "sine": (50 + 50 * sine(TIME, 2), "no faster than they fall"),
    "passive": (50 * lfilter([0.005], [1, -0.995], STEPS), "passive"),
    "clamp": (100 * STEPS + HISS, "voltage clamp"),
    "clamp with a tail": (100 * STEPS + pulses(TIME, UPSTROKES + 200, 40, 99), "voltage clamp"),
    "no way back": (100.0 * (TIME > 4900), "No whole"),
}


@pytest.mark.parametrize("name", NO_BEATS)
def test_other_signals_are_refused_with_the_reason(name):
    height, message = NO_BEATS[name]
    with pytest.raises(mb.InputError, match=message):
        measure(TIME, height - 80)


@pytest.mark.parametrize(
    ("time", "voltage", "message"),
    [
        (TIME / 1000, CLEAN, "looks like seconds"),
        (TIME * 10_000, CLEAN, "unit of time"),
        (TIME, CLEAN / 1000, "looks like volts"),
        (TIME[::-1], CLEAN, "backward"),
        (TIME[1:], CLEAN, "times but"),
        (TIME, np.nan * CLEAN, "at least 8"),
        (TIME, [CLEAN, CLEAN], "one sequence"),
        (["a"] * 9, [0] * 9, "real numbers"),
    ],
    ids=range(8),
)
def test_unusable_arrays(time, voltage, message):
    with pytest.raises(mb.InputError, match=message):
        measure(time, voltage)


def test_wrong_arguments():
    with pytest.raises(mb.InputError, match="read_trace"):
        mb.measure("cell.abf")
    with pytest.raises(mb.InputError, match="Did you mean 'APD90'"):
        measure(TIME, CLEAN, features=["apd90"])


def test_the_callers_arrays_are_left_alone():
    voltage = CLEAN + HISS
    measure(TIME, voltage)
    assert voltage.flags.writeable
    assert np.array_equal(voltage, CLEAN + HISS)


def test_the_plot_marks_each_duration_where_it_ends():
    import matplotlib.pyplot as plt

    figure = measure(TIME, CLEAN).plot()
    marks = {text.get_text().split()[0]: text.xy for ax in figure.axes for text in ax.texts}
    plt.close(figure)
    assert marks["APD90"] == pytest.approx((truth()["APD90"], -80 + truth()["APA"] / 10), abs=0.2)
    assert {"RMP", "APA", "APD20", "APD50"} < marks.keys()


def test_the_typical_beat_of_a_measurement_is_not_measured_again():
    measured = measure(TIME, CLEAN + HISS, features=["APD75"])
    assert typical_beat(measured).measurement is measured
