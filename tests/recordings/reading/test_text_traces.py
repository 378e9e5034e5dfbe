"""The same samples, saved as text in every way that people save them."""

import numpy as np
import pytest
from recordings.synthetic import train

import myokit_bocf as mb
from myokit_bocf._datafiles.text import decode, parse_number
from myokit_bocf._recordings import trace as trace_module

TIME, BEAT, _ = train(beats=2, cycle=550, step=0.5)
BEAT = BEAT.round(3)


def rows(form):
    """Return a line a sample, with fields for the row's number, ms, s, mV and V."""
    samples = enumerate(zip(TIME, BEAT, strict=True))
    return "".join(
        form.format(i=i, ms=t, s=t / 1000, mv=v, v=v / 1000) + "\n" for i, (t, v) in samples
    )


def commas(text):
    return text.replace(".", ",")


PLAIN = "time,V\n" + rows("{ms},{mv}")
LABCHART = "Interval=\t0.0005 s\nChannelTitle=\tStim\tCell\nRange=\t10.0 V\t200.0 mV\n"
FILES = {
    "plain": PLAIN,
    "no header, SI": rows("{s},{v}"),
    "units in titles": "Time [s]\tVm [V]\n" + rows("{s}\t{v}"),
    "units as suffixes": "voltage_mV,time_ms\n" + rows("{mv},{ms}"),
    "row of units": "t;Vm\ns;\u00b5V\n" + rows("{s};{mv}e3"),
    "microseconds": rows("{ms}e3 {mv}"),
    "semicolons and decimal commas": "Zeit (s);Spannung (mV)\n" + commas(rows("{s};{mv}")),
    "quoted decimal commas": "t,V\n" + rows('"{ms}"|"{mv}"').replace(".", ",").replace("|", ","),
    "thousands": "t\tV\n" + rows("{ms:,.1f}\t{mv}"),
    "aligned with spaces": "# time (ms)   V (mV)\n" + rows("  {ms:8.2f}   {mv:9.3f}"),
    "title and blank rows": "Cell 3, 37 \u00b0C\n2020\n,\n\n"
    + PLAIN.replace("\n5.0", "\n,\n\n5.0"),
    "footer": PLAIN + "End of data\n",
    "trailing delimiter": "t;V\n" + rows("{ms};{mv};"),
    "typographic minus": PLAIN.replace("-", "\u2212"),
    "data frame": ",0,1\n" + rows("{i},{ms},{mv}"),
    "row names": '"t" "V"\n' + rows('"{i}" {ms} {mv}'),
    "labels and current": "id,I (pA),t,V\n" + rows("ctrl,{mv},{ms},{mv}"),
    "clock times": "Time,Vm\n" + rows("00:00:{s:07.4f},{mv}"),
    "dates and times": "Time,Vm\n" + rows("2020-01-01 00:00:{s:07.4f},{mv}"),
    "AcqKnowledge": "0.5 msec/sample\nVm\n" + rows("{mv}"),
    "rate in the header": "Sampling rate: 2 kHz\nVm\n" + rows("{mv}"),
    "interval as the only header": "# dt = 0.5 ms\n" + rows("{mv}"),
    "descending": "".join(reversed(rows("{ms},{mv}").splitlines(keepends=True))),
    "LabChart": commas(LABCHART + rows("{s}\t0\t{mv}")).replace("\n0,1\t", "\t#* drug\n0,1\t"),
    "LabChart without time": LABCHART + rows("0\t{mv}"),
    "LabChart with dates": LABCHART + rows("{s}\t20.04.2020\t0\t{mv}"),
}


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "cell.txt").write_bytes(text.encode(encoding))
        return mb.read_trace(tmp_path / "cell.txt", **options)

    return read


def assert_same(trace):
    np.testing.assert_allclose(trace.time, TIME, atol=1e-9)
    np.testing.assert_allclose(trace.voltage, BEAT, atol=1e-9)
    assert not trace.durations_only


@pytest.mark.parametrize("name", FILES)
def test_layouts(read, name):
    assert_same(read(FILES[name]))


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_and_line_endings(read, encoding, ending):
    text = FILES["row of units"]
    assert_same(read(text.replace("\n", ending), encoding))
    assert decode(text.replace("\n", ending).encode(encoding)) == text


@pytest.mark.parametrize(
    ("cell", "number"),
    [("1,5", 1.5), (" \u22127.25e1\u00a0", -72.5), ("'3", 3), ("1_0", None), ("nan", None)],
)
def test_numbers(cell, number):
    assert parse_number(cell) == number


def test_guesses_are_stated_and_facts_are_not(read):
    assert read(FILES["no header, SI"]).notes == (
        "Assumed from the values that time is in s.",
        "Assumed from the values that the signal is in V.",
    )
    assert read(FILES["units in titles"]).notes == ()


@pytest.mark.parametrize(("step", "beats", "per_ms"), [(0.01, 1, 1), (1, 40, 1e-3), (10, 40, 1e-3)])
def test_a_fine_simulation_is_told_from_a_long_recording(read, step, beats, per_ms):
    time, voltage, _ = train(beats=beats, step=step)
    text = "\n".join(f"{t * per_ms:.5f} {v:.2f}" for t, v in zip(time, voltage, strict=True))
    assert read(text).time[-1] == pytest.approx(time[-1])


@pytest.mark.parametrize(
    "text", [rows("{mv}"), commas(rows("{mv}")), "sample,V\n" + rows("{i},{mv}")], ids=range(3)
)
def test_without_a_time_base_the_interval_is_asked_for(read, text):
    with pytest.raises(mb.InputError, match=r"no time base.*--interval"):
        read(text)
    assert_same(read(text, interval=0.5))


def test_row_numbers_taken_for_time_are_pointed_out(read):
    assert "counts in ones" in read(rows("{i},{mv}")).notes[0]
    assert_same(read(rows("{i},{mv}"), interval=0.5))


def test_options_override_the_file(read):
    wrong = "Time (ms),Vm (mV)\n" + rows("{s},{v}")
    with pytest.raises(mb.InputError, match=r"look like volts.*--units V"):
        read(wrong)
    assert_same(read(wrong, units="V", time_units="s"))
    assert_same(read(wrong, units=1000, interval=0.5))
    assert read(PLAIN, offset=-10).voltage == pytest.approx(BEAT - 10)
    assert read(PLAIN, units="au").durations_only
    assert read(PLAIN, start=500, end=900).time[[0, -1]].tolist() == [500, 900]


def test_an_offset_turns_durations_into_potentials(read):
    raised = "\n".join(f"{t},{v + 120:.3f}" for t, v in zip(TIME, BEAT, strict=True))
    assert read(raised).durations_only
    assert "offset" in read(raised).notes[-1]
    assert_same(read(raised, offset=-120))


@pytest.mark.parametrize(
    "text",
    [
        "t,Sweep 1 (mV),Sweep 2 (mV)\n" + rows("{ms},{mv},{mv}"),
        PLAIN + rows("{ms},{mv}"),
        FILES["LabChart"] * 2,
        FILES["LabChart without time"] * 2,
    ],
    ids=["columns", "stacked", "blocks", "blocks without time"],
)
def test_sweeps(read, text):
    measured = mb.measure(read(text))
    assert (measured.beats, measured.cycle_length) == (4, pytest.approx(550))
    assert not any("rhythm" in warning for warning in measured.warnings)
    assert_same(read(text, sweep=2))
    assert mb.measure(read(text, end=500)).beats == 1


def test_untimed_sweeps_of_one_beat_have_no_cycle_length(read):
    sweep = "".join(rows("{ms},{mv}").splitlines(keepends=True)[:1000])
    measured = mb.measure(read(3 * sweep))
    assert (measured.beats, measured.cycle_length) == (3, None)


def test_rounded_times_are_restored(read):
    assert read(rows("{s:.3f},{mv}")).time == pytest.approx(TIME, abs=0.51)


@pytest.mark.parametrize("row", [1, 900])
@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "#DIV/0!", "ca. 1.5"])
def test_a_spoiled_cell_costs_one_sample_and_is_noted(read, cell, row):
    lines = FILES["units in titles"].splitlines()
    lines[row] = f"{TIME[row - 1] / 1000}\t{cell}"
    trace = read("\n".join(lines))
    assert trace.voltage == pytest.approx(np.delete(BEAT, row - 1))
    assert trace.notes[-1] == "Samples without a value were left out: 1."


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no columns of numbers"),
        ("time,V\n", "no columns of numbers"),
        ("t,V\n0,1\n1,2\n", "at least 8"),
        ("t,I (nA)\n" + rows("{ms},{mv}"), "current but no voltage"),
        (rows("{ms} ms,{mv}"), "unit in the column's title"),
        (PLAIN.replace(",-79.", ",?79.", 200), r"line \d+, '.*\?79"),
        (",".join(map(str, BEAT)), "no time base"),
        (FILES["units in titles"] + "Time [s]\tVm [mV]\n" + rows("{s}\t{mv}"), "becomes 'Vm .mV"),
        (FILES["LabChart"] + FILES["LabChart"].replace("0005 s", "001 s"), "Interval changes"),
        ("\0\1\2\3" * 100, "not text"),
    ],
    ids=range(10),
)
def test_refusals_name_the_cause(read, text, message):
    with pytest.raises(mb.InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    "options",
    [{"units": "furlong"}, {"units": 0}, {"time_units": "h"}, {"interval": -1}, {"sweep": 0}],
)
def test_bad_options_are_named(read, options):
    with pytest.raises(mb.InputError, match=next(iter(options))):
        read(PLAIN, **options)


def test_paths_that_are_no_file(tmp_path):
    for path, message in [(tmp_path, "not a file"), (tmp_path / "x", "Cannot read"), (3, "path")]:
        with pytest.raises(mb.InputError, match=message):
            mb.read_trace(path)


def test_too_many_samples_are_refused(read, monkeypatch):
    with pytest.raises(mb.InputError, match="limit of 100,000,000"):
        mb.Trace(*[np.broadcast_to(0.0, 100_000_001)] * 2)
    monkeypatch.setattr(trace_module, "MAX_SAMPLES", TIME.size - 1)
    with pytest.raises(mb.InputError, match="limit"):
        read(PLAIN)
