"""Each instrument's format, written here and read back."""

import sys

import myokit
import neo
import numpy as np
import pytest
import quantities as pq
from myokit.formats.axon import save_atf
from recordings.reading import instruments
from recordings.synthetic import misses, noise, pulses, train
from scipy.io import savemat

import myokit_bocf as mb

STEP = 0.1
TIME, BEAT, _ = train(beats=1, cycle=450, step=STEP)
STIMULUS = pulses(TIME, [99], 200, 1)
COMMAND = -80 + pulses(TIME, [100], 100, 200)
SWEEP = {("Im", "pA"): STIMULUS, ("Vm", "mV"): BEAT}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "cell.dat").write_bytes(content)
        return mb.read_trace(tmp_path / "cell.dat", **options)

    return read


def patchmaster(sweeps, step, period):
    in_si = [{("Imon", "A"): STIMULUS / 1e12, ("Vmon", "V"): BEAT / 1000} for _ in sweeps]
    return instruments.patchmaster({"AP": in_si}, step, period)


@pytest.mark.parametrize("write", [instruments.abf, instruments.wcp, patchmaster])
def test_sweeps_give_the_beats_and_the_cycle_length(read, write):
    content = write([SWEEP] * 4, STEP, 2000)
    measured = mb.measure(read(content))
    assert (measured.beats, measured.cycle_length) == (4, pytest.approx(2000))
    assert not misses(measured)
    assert not measured.warnings
    assert read(content, sweep=3).voltage == pytest.approx(BEAT, abs=0.01)
    with pytest.raises(mb.InputError, match=r"no sweep 5. Choose from 1 to 4"):
        read(content, sweep=5)
    with pytest.raises(mb.InputError, match="is a current"):
        read(content, channel=1)
    with pytest.raises(mb.InputError, match="damaged"):
        read(content[:3000])


def beats_and_cycle(trace):
    measured = mb.measure(trace)
    assert not misses(measured)
    return measured.beats, measured.cycle_length and round(measured.cycle_length)


START_TO_START = (178, "f", 0.8)
ABF_FILES = {  # the fields, the writer's options, and the cycle length
    "triggered, whatever the protocol says": ([START_TO_START], {}, 2000),
    "event-driven": ([(8, "h", 2)], {}, 2000),
    "events of any length": ([(8, "h", 1)], {}, 2000),
    "oscilloscope": ([(8, "h", 4)], {}, 2000),
    "synch array in samples": ([], {"synch_unit": 0}, 2000),
    "no synch array": ([START_TO_START], {"starts": []}, 800),
    "blank synch array": ([START_TO_START], {"starts": [0, 0, 0]}, 800),
    "no times at all": ([], {"starts": []}, None),
    "short header": ([], {"header": 2048}, 2000),
    "thirteenth month": ([(20, "i", 20201345)], {}, 2000),
    "thirtieth hour": ([(24, "i", 30 * 3600)], {}, 2000),
    "order and gains unset": ([(410, "16h", *[0] * 16), (1050, "16f", *[0] * 16)], {}, 2000),
}


@pytest.mark.parametrize("name", ABF_FILES)
def test_intact_abf_files(read, name, capfd):
    fields, options, cycle = ABF_FILES[name]
    trace = read(instruments.abf([SWEEP] * 3, STEP, 2000, *fields, **options))
    assert beats_and_cycle(trace) == (3, cycle)
    assert ("without knowing the time" in trace.notes[-1]) == (cycle is None)
    assert capfd.readouterr().err == ""


def test_an_instruments_offset_is_added(read):
    trace = read(instruments.abf([{("Vm", "mV"): BEAT + 12}], STEP, 0, (986, "f", -12)))
    assert trace.voltage == pytest.approx(BEAT, abs=0.01)


def test_a_short_abf_header_takes_its_gain_from_itself_and_not_from_the_samples(read):
    voltage = BEAT.copy()
    voltage[(4512 - 2048) // 2] = 0.01  # where a long header would switch a gain on
    sweeps = [{("Vm", "mV"): voltage}]
    assert read(instruments.abf(sweeps, STEP, 0, header=2048)).voltage[0] == pytest.approx(-80)
    halved = read(instruments.abf(sweeps, STEP, 0, (262, "hh2xf", 1, 0, 2), header=2048))
    assert halved.voltage[0] == pytest.approx(-40)


@pytest.mark.parametrize(
    ("options", "cycle"),
    [
        ({"zero": 400}, 2000),
        ({"YZ1": -8000, "YR1": 0}, 2000),  # the baseline of the last record that was shown
        ({"ID": "37 \u00b0C, 1 \u00b5M, pH=7.4", "RTIME": "2020-02-01 10.00"}, 2000),
        ({"YG1": "1,0", "DT": "0,0001"}, 2000),
        ({"NR": 0, "NBH": None}, 2000),
        ({"period": 0}, None),
    ],
)
def test_intact_winwcp_files(read, options, cycle):
    content = instruments.wcp([SWEEP] * 3, STEP, **{"period": 2000, **options})
    assert beats_and_cycle(read(content)) == (3, cycle)


def test_a_winwcp_record_has_its_own_interval(read):
    assert np.diff(read(instruments.wcp([SWEEP], 0.0625, 0, DT=1)).time) == pytest.approx(0.0625)


def test_spike2_pauses_are_kept(read):
    assert beats_and_cycle(read(instruments.spike2([SWEEP] * 3, STEP, 2000))) == (3, 2000)


def test_axograph(read):
    sweep = {("Current", "A"): STIMULUS / 1e12, ("Potential", "V"): BEAT / 1000}
    assert beats_and_cycle(read(instruments.axograph(sweep, STEP))) == (1, None)


def test_edf(read):
    pytest.importorskip("pyedflib")
    assert beats_and_cycle(read(instruments.edf(SWEEP, STEP))) == (1, None)


@pytest.mark.parametrize(("step", "unit"), [(STEP / 1000, "s"), (STEP, "ms"), (STEP, ""), (1, "")])
def test_igor(tmp_path, step, unit):
    pytest.importorskip("igor2")
    path = tmp_path / "cell.IBW"
    path.write_bytes(instruments.igor(BEAT / 1000, "V", step, unit))
    if step == 1:  # as a wave is before it is scaled
        with pytest.raises(mb.InputError, match="no time base"):
            mb.read_trace(path)
    assert beats_and_cycle(mb.read_trace(path, interval=STEP if step == 1 else None)) == (1, None)


def test_a_missing_extra_is_named(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyedflib", None)
    with pytest.raises(mb.SetupError, match=r"myokit-bocf\[formats\]"):
        read(instruments.edf(SWEEP, STEP))


def test_a_file_that_its_reader_cannot_follow_is_not_called_damaged(read):
    with pytest.raises(mb.InputError, match="its reader stopped") as refusal:
        read(instruments.abf([SWEEP], STEP, 0, (8, "h", 9)))
    assert "damaged" not in str(refusal.value)


def test_neo_signals_stand_in_for_a_trace():
    volts = np.column_stack([COMMAND, BEAT]) / 1000
    signal = neo.AnalogSignal(volts, "V", sampling_rate=10 * pq.kHz, t_start=7 * pq.s)
    uneven = neo.IrregularlySampledSignal(TIME[::2] * pq.ms, BEAT[::2], "mV")
    for source in (signal, signal[:, 1], uneven, mb.Trace(signal.times, signal[:, 1])):
        assert beats_and_cycle(source) == (1, None)
    with pytest.raises(mb.InputError, match="current but no voltage"):
        mb.measure(neo.AnalogSignal(BEAT, "pA", sampling_rate=10 * pq.kHz))


def test_a_beat_may_span_sweeps_that_follow_without_a_pause(read):
    halves = [{("Vm", "mV"): half} for half in np.split(np.tile(BEAT, 2), 4)]
    measured = mb.measure(read(instruments.abf(halves, STEP, 250)))
    assert (measured.beats, measured.cycle_length) == (2, pytest.approx(500))
    assert not misses(measured)


def test_the_cell_is_preferred_to_an_unlabeled_command(read):
    sweep = {("IN 0", "mV"): COMMAND, ("IN 1", "mV"): BEAT}
    assert "channel 2 ('IN 1' in mV)" in read(instruments.abf([sweep], STEP, 1000)).notes[0]


def test_two_cells_need_a_choice(read):
    content = instruments.abf([{("left", "mV"): BEAT, ("right", "mV"): BEAT + 5}], STEP, 1000)
    with pytest.raises(mb.InputError, match=r"1 \('left' in mV\), 2 \('right' in mV\).*--channel"):
        read(content)
    for channel in ("right", "Right", 2, "2"):
        assert read(content, channel=channel).voltage[0] == pytest.approx(-75)
    with pytest.raises(mb.InputError, match=r"called 'middle'. Choose from"):
        read(content, channel="middle")


def test_voltage_clamp_files_are_refused(read):
    with pytest.raises(mb.InputError, match="current but no voltage"):
        read(instruments.abf([{("IN 0", "pA"): STIMULUS}], STEP, 1000))
    sweeps = [{("Im", "pA"): STIMULUS, ("Vm", "mV"): COMMAND + noise(TIME, 0.2)}] * 3
    with pytest.raises(mb.InputError, match="voltage clamp"):
        mb.measure(read(instruments.wcp(sweeps, STEP, 1000)))


def test_rejected_records_are_left_out(read):
    trace = read(instruments.wcp([SWEEP] * 3, STEP, 1000, rejected=[2]))
    assert len(trace) == 2 * TIME.size
    assert "rejected" in trace.notes[0]


def test_the_series_with_beats_is_found(read):
    series = {"IV": [{("Vmon", "V"): COMMAND / 1000}], "AP": [{("Vmon", "V"): BEAT / 1000}]}
    assert "'E-1/AP/Vmon'" in read(instruments.patchmaster(series, STEP, 1000)).notes[0]


@pytest.mark.parametrize("current_unit", ["pA", "\u00b5A"])
def test_clampfit_text_with_two_signals_and_two_sweeps(read, current_unit):
    titles = [f'"Trace #{i} ({unit})"' for i in (1, 2) for unit in ("mV", current_unit)]
    lines = [
        "ATF\t1.0",
        "3\t5",
        '"AcquisitionMode=Episodic Stimulation"',
        '"SweepStartTimesMS=0.000,800.000"',
        '"Signals="\t"IN 0"\t"IN 1"\t"IN 0"\t"IN 1"',
        "\t".join(['"Time (s)"', *titles]),
        *(
            "\t".join(map(str, row))
            for row in np.column_stack([TIME / 1000, *[BEAT, STIMULUS] * 2])
        ),
    ]
    measured = mb.measure(read("\r\n".join(lines).encode("cp1252")))
    assert (measured.beats, measured.cycle_length) == (2, pytest.approx(800))
    assert not misses(measured)


def a_log(time_factor=1.0):
    log = myokit.DataLog(time="engine.time")
    log["ik.E"] = -86 + 0.001 * BEAT
    log["engine.time"] = TIME * time_factor
    log["ina.INa"] = -STIMULUS
    log["ina.m.shifted"] = BEAT + 10
    log["membrane.V"] = BEAT
    return log


@pytest.mark.parametrize("save", [myokit.DataLog.save, myokit.DataLog.save_csv, save_atf])
def test_saved_myokit_logs(tmp_path, save):
    save(a_log(), str(tmp_path / "log"))
    trace = mb.read_trace(tmp_path / "log")
    assert trace.time == pytest.approx(TIME)
    assert trace.voltage == pytest.approx(BEAT)


@pytest.mark.parametrize("time_factor", [1, 0.001])
def test_a_log_in_memory_may_count_in_seconds(time_factor):
    assert not misses(mb.measure(a_log(time_factor)))


def test_a_log_without_time_is_refused():
    log = myokit.DataLog()
    log["membrane.V"] = BEAT
    with pytest.raises(mb.InputError, match="needs both time"):
        mb.measure(log)


@pytest.mark.parametrize("version", ["4", "5"])
def test_labchart_matlab_export_with_blocks_and_16_bits(tmp_path, version):
    n = TIME.size
    content = {
        "data": np.round(100 * np.concatenate([STIMULUS, BEAT + 10, BEAT + 10])).astype("i2"),
        "datastart": [[1.0, -1], [n + 1, 2 * n + 1]],
        "dataend": [[float(n), -1], [2 * n, 3 * n]],
        "samplerate": [[1e4, 0], [1e4, 1e4]],
        "scaleunits": [[0.01, 0], [1e-5, 0.01]],
        "scaleoffset": [[0.0, 0], [-1000, -1000]],
        "titles": np.array(["Channel 1", "Channel 2"]),
        "unittext": np.array(["pA", "V ", "mV"]),
        "unittextmap": [[1.0, -1], [2, 3]],
        "blocktimes": [[737901.5, 737901.5 + 3 / 86400]],
    }
    savemat(tmp_path / "cell.mat", content, format=version)
    measured = mb.measure(mb.read_trace(tmp_path / "cell.mat"))
    assert (measured.beats, measured.cycle_length) == (2, pytest.approx(3000, abs=0.1))
    assert not misses(measured)


@pytest.mark.parametrize(
    "content",
    [
        {"Vm": BEAT, "t": TIME / 1000, "gain": 10},
        {"data": np.array([TIME, BEAT])},
        {"Vm": BEAT, "Fs": 1000 / (TIME[1] - TIME[0])},
        {"cell": {"time": TIME, "V": BEAT, "name": "a"}},
        {"Vm_mV": BEAT, "dt_ms": STEP, "stimuli": np.arange(9) * 450.0},
        {"cells": np.array([{"fs": 10_000, "V": BEAT}], dtype=object)},
    ],
)
def test_plain_matlab_variables(tmp_path, content):
    savemat(tmp_path / "cell.mat", content)
    assert not misses(mb.measure(mb.read_trace(tmp_path / "cell.mat")))


def test_matlab_hdf5_is_refused_with_the_remedy(read):
    with pytest.raises(mb.InputError, match="-v7"):
        read(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM" + bytes(400))
