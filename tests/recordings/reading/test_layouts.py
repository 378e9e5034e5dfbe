"""One beat in any mix of layouts gives its own samples, or a refusal that names the remedy."""

import os
import random

import numpy as np
import openpyxl
import pytest
from recordings.synthetic import train
from scipy.io import savemat

import myokit_bocf as mb
from myokit_bocf._cli.main import main

ROUNDS = 150 * int(os.environ.get("MYOKIT_BOCF_FUZZ", "1"))
TIME, BEAT, _ = train(beats=1, cycle=400, step=0.5)
BEAT = BEAT.round(3)
COUNT = np.arange(TIME.size)
STATE = 11 + 0.0002 * COUNT


def write(path, columns, titles=(), delimiter=",", decimal=".", along_lines=False, ragged=False):
    """Write columns of any lengths as text or as a workbook, below any rows of titles."""
    size = max(map(len, columns))
    cells = [[round(float(x), 9) for x in c] + [None] * (size - len(c)) for c in columns]
    rows = [*titles, *zip(*cells, strict=True)]
    rows = list(zip(*rows, strict=True)) if along_lines else rows
    if path.suffix == ".xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.create_sheet("Notes").append(["Bath", 37])
        book.save(path)
        return path

    def text(cell):
        return f"{cell:.9g}".replace(".", decimal) if isinstance(cell, float) else cell or ""

    lines = [delimiter.join(map(text, row)) for row in rows]
    path.write_text("\n".join(line.rstrip(delimiter) if ragged else line for line in lines))
    return path


def assert_is(trace, time=TIME, voltage=BEAT):
    np.testing.assert_allclose(trace.time - trace.time[0], time - time[0], atol=1e-4)
    np.testing.assert_allclose(trace.voltage, voltage, atol=1e-4)


def random_table(rng):
    """Return the titled columns, the beat's time and voltage, and the numbers of those two."""
    step = rng.choice([0.5, 1, 2])
    time, voltage, _ = train(beats=1, cycle=400, step=step)
    ms, time_unit = rng.choice([(1, "ms"), (1000, "s")])
    mv, unit = rng.choice([(1, "mV"), (1000, "V")])
    form = rng.choice(["{} ({})", "{} [{}]", "{}"])
    time_title = form.format(rng.choice(["Time", "t", "Zeit"]), time_unit)
    count = np.arange(time.size)
    clock = (time_title, (time + rng.choice([0, 0, 61_000])) / ms)
    signal = (form.format("Drug", unit), voltage.round(3) / mv)
    extras = [
        ("Nai", rng.choice([11, 0.3]) + 2e-4 * count),
        ("Ki", 140 - np.sqrt(count + 50) / 90),
        ("gate", 1 - np.exp(-count / 900)),
        ("tau (ms)", 5 + np.log1p(count)),
        ("I (pA)", 200.0 * (abs(time - 99) < 2)),
        ("Temp", 37 + 0 * time),
    ]
    columns = [signal, *rng.sample(extras, rng.choice([0, 1, 2]))]
    rng.shuffle(columns)
    columns.insert(0, clock)
    if rng.random() < 0.4:  # another cell, at another rate
        other_time, other, _ = train(beats=1, cycle=350, step=rng.choice([0.8, 1]))
        pair = [(time_title, other_time / ms), (form.format("Control", unit), other / mv)]
        columns = rng.choice([pair + columns, columns + pair])
    if rng.random() < 0.25:
        columns.insert(0, (rng.choice(["", "Index", "Sample #"]), count + rng.choice([0, 1])))
    places = [1 + [id(column) for column in columns].index(id(own)) for own in (clock, signal)]
    return columns, time, voltage.round(3), places


@pytest.mark.slow
def test_any_mix_of_layouts_gives_the_beat_or_asks_for_its_time(tmp_path):
    asked = 0
    for seed in range(ROUNDS):
        rng = random.Random(seed)
        columns, time, voltage, (clock, signal) = random_table(rng)
        titles, values = zip(*columns, strict=True)
        titled = rng.random() < 0.6
        delimiter, decimal = rng.choice([(",", "."), ("\t", "."), (";", ","), ("\t", ",")])
        path = tmp_path / rng.choices(["cell.txt", "cell.xlsx", "cell.mat"], [12, 1, 2])[0]
        if path.suffix == ".mat":
            padded = [np.append(v, [np.nan] * (1000 - len(v))) for v in values]
            savemat(path, {"data": np.column_stack(padded)})
        else:
            along_lines = titled and titles[0] and rng.random() < 0.2
            rows = [titles] if titled else []
            write(path, values, rows, delimiter, decimal, along_lines, rng.random() < 0.5)
        try:
            trace = mb.read_trace(path, channel=signal)
        except mb.InputError as error:
            assert "--time-column" in str(error), seed
            assert not titled or path.suffix == ".mat", seed
            trace = mb.read_trace(path, channel=signal, time_column=clock)
            asked += 1
        assert trace.time - trace.time[0] == pytest.approx(time, abs=1e-4), seed
        assert trace.voltage == pytest.approx(voltage, abs=1e-4), seed
    assert 0 < asked < ROUNDS / 5


SLOW = 2 * TIME
PAIRS = {
    "twin titles": ([TIME, BEAT - 5, SLOW, BEAT], [["t (ms)", "Control", "t (ms)", "Drug"]]),
    "data frame": ([TIME, BEAT - 5, SLOW, BEAT], [["Time", "Cell 1", "Time.1", "Drug"]]),
    "own units": ([TIME, BEAT - 5, SLOW / 1000, BEAT], [["t (ms)", "A", "t (s)", "Drug"]]),
    "time on the right": ([BEAT, SLOW, BEAT - 5, TIME], [["Drug", "time", "Control", "time"]]),
    "times first": ([SLOW, TIME, BEAT - 5, BEAT], [["t_drug", "t_ctrl", "ctrl", "Drug"]]),
    "times of two lengths": ([TIME[:600], SLOW, BEAT[:600], BEAT], [["t", "t", "Control", "Drug"]]),
    "comments below": (
        [TIME, BEAT - 5, SLOW / 1000, BEAT],
        [["Time", "Control", "Time", "Drug"], ["ms", "mV", "s", "mV"], ["", "before", "", "after"]],
    ),
    "groups above": ([TIME, BEAT - 5, SLOW, BEAT], [["Control", "", "Drug", ""], ["X", "Y"] * 2]),
    "groups and units": (
        [TIME, BEAT - 5, SLOW, BEAT],
        [["Control", "", "Drug", ""], ["t", "Vm"] * 2, ["ms", "mV"] * 2],
    ),
}


@pytest.mark.parametrize("name", PAIRS)
def test_each_signal_keeps_its_own_time(tmp_path, name):
    assert_is(mb.read_trace(write(tmp_path / "a.csv", *PAIRS[name]), channel="Drug"), SLOW)


def test_uneven_times_are_paired_too(tmp_path):
    kept = np.random.default_rng(0).random(TIME.size) < 0.7
    columns = [values[kept] for values in (TIME, BEAT, SLOW, BEAT)]
    for titles in ([], [["t_ctrl", "ctrl", "t_drug", "drug"]]):
        assert_is(
            mb.read_trace(write(tmp_path / "a.csv", columns, titles), channel=4), *columns[2:]
        )


def test_a_second_time_without_a_title_is_not_passed_over(tmp_path):
    path = write(tmp_path / "a.csv", [TIME, BEAT, SLOW, BEAT], [["t (ms)", "A", "", "B"]])
    assert_is(mb.read_trace(path, channel="A"))
    with pytest.raises(mb.InputError, match=r"perhaps 1 \('t' in ms\), 3\. .*--time-column"):
        mb.read_trace(path, channel="B")


def test_of_two_times_the_one_that_runs_on_gives_the_cycle_length(tmp_path):
    since_start = np.concatenate([TIME + 2000 * i for i in range(3)])
    columns = [np.tile(TIME, 3), since_start, np.tile(BEAT, 3)]
    path = write(tmp_path / "a.csv", columns, [["t_sweep", "t_total", "V"]])
    assert mb.measure(mb.read_trace(path)).cycle_length == pytest.approx(2000)


def test_many_sweeps_may_each_have_a_header(tmp_path):
    samples = "".join(f"{t},{v}\n" for t, v in zip(TIME[::8], BEAT[::8], strict=True))
    (tmp_path / "a.txt").write_text("".join(f"Sweep_{i}\nt,V\n{samples}" for i in range(40)))
    assert_is(mb.read_trace(tmp_path / "a.txt", sweep=40), TIME[::8], BEAT[::8])


def test_milliseconds_are_not_row_numbers_and_a_slow_state_is_not_time(tmp_path):
    trace = mb.read_trace(write(tmp_path / "a.dat", [COUNT, BEAT, STATE], delimiter="\t"))
    assert_is(trace, COUNT)
    assert "counts in ones" in trace.notes[0]
    curved = 12 - np.exp(-COUNT / 300)
    assert_is(mb.read_trace(write(tmp_path / "a.dat", [COUNT, curved, BEAT])), COUNT)


@pytest.mark.parametrize(
    ("columns", "titles", "cause"),
    [
        ([COUNT, BEAT], [], "counts in ones"),
        ([COUNT + 1, BEAT], [["x", "V"]], "counts in ones"),
        ([TIME, BEAT], [["Nai", "V"]], "its title does not say so"),
        ([9 + TIME, BEAT, TIME], [], "column 3 steps evenly from zero"),
    ],
)
def test_a_time_that_is_only_a_guess_is_warned_of(tmp_path, columns, titles, cause):
    path = write(tmp_path / "a.csv", columns, titles)
    measured = mb.measure(mb.read_trace(path))
    assert cause in measured.warnings[0]
    assert cause not in str(measured.notes)
    for settled in ({"time_units": "ms"}, {"time_column": 1}, {"interval": 0.5}):
        assert cause not in str(mb.measure(mb.read_trace(path, **settled)).warnings)


def test_sample_numbers_that_would_make_a_beat_last_seconds_are_refused(tmp_path):
    fine = np.interp(np.arange(0, TIME[-1], 0.05), TIME, BEAT)
    path = write(tmp_path / "a.csv", [np.arange(fine.size), fine])
    with pytest.raises(mb.InputError, match=r"would last \d{4} ms.*counts in ones.*--interval"):
        mb.measure(mb.read_trace(path))


def test_a_noisy_signal_is_no_second_time(tmp_path):
    sweep = BEAT + np.resize([0, 0.4, 0.1], BEAT.size)  # its first two samples rise evenly
    path = write(tmp_path / "a.csv", [TIME, BEAT, sweep, BEAT], [["t (ms)", "A", "B", "C"]])
    assert_is(mb.read_trace(path, channel="C"))


@pytest.mark.parametrize(
    ("columns", "titles"),
    [
        ([BEAT, STATE], []),
        ([BEAT, STATE], [["V", "Nai"]]),
        ([12 - np.exp(-TIME / 300), BEAT], [["Nai", "V"]]),
        ([COUNT, 61 + TIME / 1000, BEAT], []),
        ([TIME, SLOW, BEAT], [["time a", "time b", "V"]]),
    ],
)
def test_without_evidence_the_time_is_asked_for(tmp_path, columns, titles):
    path = write(tmp_path / "a.csv", columns, titles)
    with pytest.raises(mb.InputError, match=r"which column is its time.*--time-column"):
        mb.read_trace(path)
    assert_is(mb.read_trace(path, interval=0.5))


@pytest.mark.parametrize("title", ["Time (samples)", "Time [frames]", "Time (h)", "time x 0.1 ms"])
def test_time_in_another_unit_is_not_taken_for_ms(tmp_path, title):
    with pytest.raises(mb.InputError, match="--interval"):
        mb.read_trace(write(tmp_path / "a.csv", [COUNT, BEAT], [[title, "V"]]))


def test_a_stated_rate_outweighs_a_rising_column_and_gives_time_its_unit(tmp_path):
    rate = [["Sampling rate: 2 kHz"]]
    assert_is(mb.read_trace(write(tmp_path / "a.csv", [STATE, BEAT], rate)))
    trace = mb.read_trace(write(tmp_path / "a.csv", [TIME / 60_000, BEAT], rate))
    assert_is(trace)


def test_the_time_column_can_be_named(tmp_path, capsys):
    path = write(tmp_path / "a.csv", [SLOW, BEAT, TIME + 5], [["time", "V", "corrected"]])
    for column in ("corrected", 3, "3"):
        assert_is(mb.read_trace(path, time_column=column))
    assert main(["measure", str(path), "--time-column", "clock"]) == 2
    assert "No one column is called 'clock'. Choose from: 1 ('time')" in capsys.readouterr().err


THREE = [BEAT] * 3
SWEEP_PER_LINE = {
    "bare": (THREE, [], {"interval": 0.5}),
    "many": ([BEAT] * 120, [], {"interval": 0.5}),
    "labeled": (THREE, [["Sweep 1", "Sweep 2", "Sweep 3"]], {"interval": 0.5}),
    "numbered": (THREE, [["1", "2", "3"]], {"interval": 0.5}),
    "below their time": ([TIME, *THREE], [], {}),
    "numbered below their time": ([TIME, *THREE], [["", "0", "1", "2"]], {}),
    "above their current": ([TIME, *THREE, 200.0 * (abs(TIME - 99) < 1)], [], {}),
}


@pytest.mark.parametrize("delimiter", [" ", ","])
@pytest.mark.parametrize("name", SWEEP_PER_LINE)
def test_a_sweep_on_each_line(tmp_path, name, delimiter):
    columns, titles, options = SWEEP_PER_LINE[name]
    path = write(tmp_path / "a.dat", columns, titles, delimiter, along_lines=True)
    assert_is(mb.read_trace(path, sweep=3, **options))
    assert len(mb.read_trace(path, **options)) == BEAT.size * sum(c is BEAT for c in columns)


@pytest.mark.parametrize("line", [1, 2])
def test_a_sweep_with_text_in_it_is_not_passed_over(tmp_path, line):
    lines = [list(map(str, BEAT)) for _ in range(3)]
    lines[line - 1][500] = "overload"
    (tmp_path / "a.csv").write_text("\n".join(map(",".join, lines)))
    with pytest.raises(mb.InputError, match=f"line {line} has"):
        mb.read_trace(tmp_path / "a.csv", interval=0.5)


@pytest.mark.parametrize("first", [TIME, BEAT])
def test_more_sweeps_than_samples_may_still_be_columns(tmp_path, first):
    columns = [first[::8]] + [BEAT[::8]] * 150
    trace = mb.read_trace(write(tmp_path / "a.csv", columns), channel=9, interval=4)
    assert_is(trace, TIME[::8], BEAT[::8])


@pytest.mark.parametrize(
    "block", ["V\n{}\n", "{}\n\n", "Sweep {n}\n{}\n", "sweep,V\n"], ids=range(4)
)
def test_blocks_without_a_time_column_have_no_cycle_length(tmp_path, block):
    samples = "\n".join(map(str, BEAT))
    text = "".join(block.format(samples, n=n) for n in range(3))
    if "," in block:
        text = block + "".join(f"{n},{v}\n" for n in range(3) for v in BEAT)
    (tmp_path / "a.txt").write_text(text)
    measured = mb.measure(mb.read_trace(tmp_path / "a.txt", interval=0.5))
    assert (measured.beats, measured.cycle_length) == (3, None)


def test_each_sheet_of_a_workbook_has_its_own_time(tmp_path):
    book = openpyxl.load_workbook(write(tmp_path / "a.xlsx", [TIME, BEAT - 5], [["t", "V"]]))
    sheet = book.create_sheet("Drug")
    for row in [("t", "V"), *zip(SLOW, BEAT, strict=True)]:
        sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(mb.InputError, match=r"2 \('Sheet/V'\), 4 \('Drug/V'\)"):
        mb.read_trace(tmp_path / "a.xlsx")
    assert_is(mb.read_trace(tmp_path / "a.xlsx", channel="Drug"), SLOW)


def spike2(title, unit, values, interval, **more):
    return {"title": title, "units": unit, "values": values, "interval": interval, **more}


STEPS = np.round(1000 * (BEAT + 25) / 4).astype("i2")
MATLAB = {
    "Spike2": {
        "a_Ch1": spike2("Stim", "V", np.zeros(2000), 1e-4),
        "a_Ch2": spike2("Drug", "mV", BEAT, 1e-3, scale=0.004, offset=7),
        "a_Ch31": {"title": "Keyboard", "times": np.arange(9.0), "codes": np.ones((9, 4))},
    },
    "Spike2 with times": {"a_Ch1": spike2("Drug", "mV", BEAT, 1e-3, times=SLOW / 1000 + 3)},
    "Spike2 in steps": {"a_Ch1": spike2("Drug", "mV", STEPS, 1e-3, scale=0.004, offset=-25)},
    "AcqKnowledge": {
        "data": np.column_stack([STATE, BEAT / 1000]),
        "labels": ["Bath", "Drug"],
        "units": ["degrees", "Volts"],
        "isi": 1.0,
        "isi_units": "ms",
    },
    "two lengths": {"t1": TIME[:600], "t2": SLOW, "control": BEAT[:600], "Drug": BEAT},
    "two names": {"drug": BEAT, "t_control": TIME, "t_drug": SLOW, "v_control": BEAT - 5},
    "two matrices": {"control": np.array([TIME, BEAT - 5]), "Drug": np.array([SLOW, BEAT]).T},
    "two structs": {"control": {"fs": 2000, "V": BEAT - 5}, "Drug": {"fs": 1000, "V": BEAT}},
}


@pytest.mark.parametrize("name", MATLAB)
def test_matlab_exports(tmp_path, name):
    savemat(tmp_path / "a.mat", MATLAB[name])
    trace = mb.read_trace(tmp_path / "a.mat", channel="Drug")
    assert trace.time - trace.time[0] == pytest.approx(SLOW)
    assert trace.voltage == pytest.approx(BEAT, abs=0.003)


@pytest.mark.parametrize(("period", "cycle"), [(0, None), (2, pytest.approx(2000))])
def test_patchmaster_matlab_export(tmp_path, period, cycle):
    content = {
        f"Trace_1_2_{sweep}_{trace}": np.column_stack([TIME / 1000 + period * sweep, values])
        for sweep in (1, 10, 2, 3, 4, 5, 6, 7, 8, 9)
        for trace, values in enumerate([1e-9 * (abs(TIME - 99) < 1), BEAT / 1000], 1)
    }
    savemat(tmp_path / "a.mat", content)
    measured = mb.measure(mb.read_trace(tmp_path / "a.mat"))
    assert (measured.beats, measured.cycle_length) == (10, cycle)
    assert_is(mb.read_trace(tmp_path / "a.mat", sweep=10))
