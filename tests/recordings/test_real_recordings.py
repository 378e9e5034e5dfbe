"""Laboratories' files, against reference values from a separate script."""

import numpy as np
import pytest

import myokit_bocf as mb
from myokit_bocf._features import measure_beat
from myokit_bocf._recordings.measuring.typical import typical_beat

REFERENCES = {  # beats, cycle length, RMP, APA, APD50, APD90
    "labchart-1hz.txt": (26, 1000, -47.6, 70.3, 64, 95),
    "labchart-3hz.txt": (31, 333, -57.6, 81.7, 72, 108),
    "labchart-3hz.mat": (31, 333, -57.6, 81.7, 72, 108),
    "artefacts-2hz.txt": (21, 500, -60.6, 84.9, 123, 180),
    "patch-clamp-volts.csv": (1, None, -74.8, 105.7, 70, 93),
    "notch-and-dome.csv": (1, None, -84.7, 127.7, 282, 359),
    "spontaneous.abf": (103, 579, -61.7, 108.6, 37, 174),
}


@pytest.mark.parametrize("name", REFERENCES)
def test_reference_values(data, name):
    beats, cycle, rest, amplitude, apd50, apd90 = REFERENCES[name]
    beat = typical_beat(mb.read_trace(data / "recordings" / name))
    measured = beat.measurement
    assert (measured.beats, measured.cycle_length) == (beats, pytest.approx(cycle, abs=2))
    assert [measured["RMP"], measured["APA"]] == pytest.approx([rest, amplitude], abs=3)
    assert [measured["APD50"], measured["APD90"]] == pytest.approx([apd50, apd90], abs=6, rel=0.03)
    assert measured._depolarizes_between_beats == name.startswith("labchart")
    assert not any("APA is uncertain" in warning for warning in measured.warnings)
    assert beat.voltage.max() == pytest.approx(rest + amplitude, abs=3)


def test_an_abf_2_file_with_a_bad_date(data, tmp_path):
    path = data / "recordings/spontaneous.abf"
    content = bytearray(path.read_bytes())
    content[16:20] = (20201345).to_bytes(4, "little")
    (tmp_path / "cell.abf").write_bytes(content)
    assert np.array_equal(mb.read_trace(tmp_path / "cell.abf").voltage, mb.read_trace(path).voltage)


def test_fluorescence_has_durations_only(data):
    measured = mb.measure(mb.read_trace(data / "recordings/optical.csv"))
    assert list(measured) == ["APD20", "APD40", "APD50", "APD90"]


@pytest.mark.parametrize("cycle", [500, 600, 750, 1000, 2000])
def test_digitized_beats_keep_every_point(data, cycle):
    path = data / f"recordings/human-atrial-digitised/{cycle}.csv"
    time, level = np.loadtxt(path, delimiter=",", skiprows=1).T
    beat = typical_beat(mb.read_trace(path, offset=-121.86))
    assert beat.voltage == pytest.approx(level - 121.86)
    exact = measure_beat(time, level - 121.86, list(beat.measurement))
    assert dict(beat.measurement) == pytest.approx(exact)


@pytest.mark.parametrize("cycle", [206, 258, 344, 516, 1032])
def test_one_column_without_a_baseline(data, cycle):
    path = data / f"recordings/atrial-multirate/{cycle}.txt"
    with pytest.raises(mb.InputError, match="--interval"):
        mb.read_trace(path)
    voltage = np.loadtxt(path)
    measured = typical_beat(mb.read_trace(path, interval=0.1)).measurement
    assert measured["RMP"] == pytest.approx(voltage[-100:].mean(), abs=3)
    assert measured["RMP"] + measured["APA"] == pytest.approx(voltage.max(), abs=2)


@pytest.mark.parametrize("name", ["current-only.abf", "voltage-clamp.wcp"])
def test_voltage_clamp_is_refused(data, name):
    with pytest.raises(mb.InputError, match=r"voltage.clamp"):
        mb.measure(mb.read_trace(data / "recordings/not-action-potentials" / name))


@pytest.mark.parametrize("name", ["crn-remodeled-3hz", "grandi-2011", "maleckar-2009"])
def test_simulated_beats_are_not_altered(data, name):
    path = data / f"model-traces/{name}.csv"
    exact = measure_beat(*np.loadtxt(path, delimiter=",", skiprows=1).T)
    assert dict(mb.measure(mb.read_trace(path))) == pytest.approx(exact, abs=0.01)
