import csv
import io
import random
import zipfile

import numpy as np
import openpyxl
import pytest

import myokit_bocf as mb
from myokit_bocf._tables import files, workbooks
from myokit_bocf._tables import read as table
from myokit_bocf._tables.files import is_table
from myokit_bocf._tables.read import read_table

CLEAN = "id,APD90,RMP,cycle_length\nMüller,216.5,-77.25,1000\nb,318,,500\n"
EXPECTED = [("Müller", {"APD90": 216.5, "RMP": -77.25}, 1000), ("b", {"APD90": 318}, 500)]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def contents(read_in):
    assert [row.problem for row in read_in.rows if row.problem] == []
    return [(row.id, row.features, row.cycle_length) for row in read_in.rows]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


CELLS = [
    ["id", "APD90", "RMP", "cycle_length"],
    ["Müller", 216.5, -77.25, 1000],
    ["b", 318, None, 500],
]
VARIANTS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces after commas": CLEAN.replace(",", ", "),
    "aligned with spaces": "id  APD90  RMP  CL\nMüller  216.5  -77.25  1000\nb  318  NA  500\n",
    "markdown": "|id|APD90|RMP|CL|\n|--|--:|---|--|\n|Müller|216.5|-77.25|1000|\n|b|318||500|",
    "semicolons and decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1000", "1.000"),
    "thousands spaces": EUROPEAN.replace("1000", "1\u00a0000,0"),
    "thousands commas": CLEAN.replace("1000", '"1,000"'),
    "separator hint": "sep=;\n" + EUROPEAN,
    "title and empty rows": "Atria, 2024\nAPD90\n\n,,,\n" + CLEAN.replace("\nb", "\n\n,,,\nb"),
    "summary rows": CLEAN + "\nMean,267,-77,\nSD,50,,\n",
    "a summary and footnotes": CLEAN
    + "Mean ± SD,267 ± 9,-77,\n* at 37 °C,,,\nAll values are means",
    "comments": CLEAN.replace("\nb", "\n# second batch, new electrodes\nb"),
    "repeated header": CLEAN.replace("\nb", "\nid,APD90,RMP,cycle_length\nb"),
    "empty last column": CLEAN.replace("\n", ",\n"),
    "decomposed accent": CLEAN.replace("ü", "u\u0308"),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "accounting minus": CLEAN.replace("-77.25", "(77.25)"),
    "units in cells": CLEAN.replace("216.5", "0.2165 s").replace("77.25", "77.25mV"),
    "words for blanks": CLEAN.replace(",,", ",n/a,"),
    "other headings": CLEAN.replace("id,APD90,RMP,cycle_length", "Patient,apd 90 (ms),MP,BCL"),
    "other units": "ID,APD_90 [s],Vrest (V),Rate (Hz)\nMüller,.2165,-.07725,1\nb,.318,,2\n",
    "row of units": "id,APD90,RMP,CL\n,s,(mV),s\nMüller,.2165,-77.25,1\nb,.318,,.5\n",
    "workbook": workbook(Data=CELLS),
    "workbook with notes": workbook(Notes=[["Read me"]], Data=[[], *([None, *r] for r in CELLS)]),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_variant_reads_like_the_clean_file(read, variant):
    assert contents(read(VARIANTS[variant])) == EXPECTED


@pytest.mark.parametrize(
    ("heading", "cell", "expected"),
    [
        ("APD-50", "102", {"APD50": 102}),
        ("APD(80)", "180", {"APD80": 180}),
        ("APD90%", "216", {"APD90": 216}),
        ("APD87.5", "200", {"APD87.5": 200}),
        ("apd20_ms", "30", {"APD20": 30}),
        ("Mean APD90 (ms)", "216", {"APD90": 216}),
        ("APD90 in s", "0.216", {"APD90": 216}),
        ("Action potential duration at 90% repolarization", "216", {"APD90": 216}),
        ("dV/dt max (V/s)", "200", {"dVdtmax": 200}),
        ("dV/dt (mV/ms)", "200", {"dVdtmax": 200}),
        ("Vmax", "200", {"dVdtmax": 200}),
        ("Resting membrane potential", "-77", {"RMP": -77}),
        ("AP amplitude (\u00b5V)", "102000", {"APA": 102}),
        ("V20 (mV)", "-5", {"V20": -5}),
    ],
)
def test_headings(read, heading, cell, expected):
    assert read(f"id,{heading}\na,{cell}\n").rows[0].features == expected


def test_deviations_become_sigmas(read):
    rows = read(
        "id,APD90 (s),SD,RMP,RMP_SD,APA\na,0.2,0.007,-77,1.5,102 ± 3\nb,0.2,0,-77,,102\n"
        "c,0.2,-1,-77,,102\n"
    ).rows
    assert rows[0].sigmas == {"APD90": 7, "RMP": 1.5, "APA": 3}
    assert rows[1].sigmas == {}
    assert "default sigma" in rows[1].notes[0]
    assert "negative" in rows[2].problem


def test_a_named_deviation_has_its_features_unit(read):
    assert read("id,APD90 (s),APD90 SD\na,0.2,0.007\n").rows[0].sigmas == {"APD90": 7}


@pytest.mark.parametrize(
    "text",
    [
        "id,APD90,APD90 ±,APA,APA st. dev.\na,216,9,102,2",
        "id,APD90,+/-,APA,± SD\na,216,9,102,2",
        "id,APD90 (s),SD (ms),APA,SD (mV)\na,0.216,9,102,2",
        "id,APD90 (mean ± SD),APA ± SEM\na,216 ± 9,102 ± 2",
        "id,APD90 (ms),,APA,\n,mean,SD,mean,SD\na,216,9,102,2",
        ",APD90,APD90,APA\nid,mean,SD,mean,SD\n,s,ms,mV,mV\na,0.216,9,102,2",
    ],
)
def test_ways_to_head_a_deviation(read, text):
    (row,) = read(text).rows
    assert (row.id, row.features) == ("a", {"APD90": 216, "APA": 102})
    assert row.sigmas == {"APD90": 9, "APA": 2}


@pytest.mark.parametrize("last", ["Patient 9,,", "#9,,", "left atrium of patient 9,216,-77", "n,,"])
def test_a_last_row_is_not_mistaken_for_a_remark(read, last):
    assert len(read(f"id,APD90,RMP\na,216,-77\n{last}\n").rows) == 2


def test_merged_ids_and_beats_a_minute_are_pointed_out(read):
    found = read("id,APD90,Rate\na,216,1\n,200,120\n")
    assert "taken for the one above" in found.notes[-1]
    assert "'Rate (bpm)'" in found.rows[1].problem


def test_a_peak_gives_a_missing_amplitude(read):
    rows = read("id,MP,Peak,Amplitude\na,-70,30,\nb,-70,30,99\nc,,30,99\n").rows
    assert [row.features["APA"] for row in rows] == [100, 99, 99]


@pytest.mark.parametrize(
    ("heading", "cell", "noted"),
    [
        ("dVdtmax", "999", True),
        ("APD50", "9999.0", True),
        ("APD90 SD", "999.9", True),
        ("RMP", "-99", True),
        ("V20", "\u221299,99", True),
        ("APA", "99", False),
        ("APA", "99.9", False),
        ("RMP", "-99.5", False),
        ("cycle length", "999", False),
    ],
)
def test_a_possible_code_for_a_missing_value_is_not_used_in_silence(read, heading, cell, noted):
    (row,) = read(f"id;APD90;{heading}\na;216;{cell}\n").rows
    assert not row.problem
    assert any(f"{heading} is {cell}, and is used" in note for note in row.notes) == noted


def test_unused_columns_are_named_and_carried(read):
    found = read("id,rhythm,APD90,ADP50,Amplitude (pA)\na,AF,216,102,400\n")
    assert found.carried == ("rhythm", "ADP50", "Amplitude (pA)")
    assert found.rows[0].carried == ("AF", "102", "400")
    assert found.rows[0].features == {"APD90": 216}
    assert found.rows[0].notes == ("Not fitted: 'ADP50'.",)
    assert "'rhythm', 'ADP50' and 'Amplitude (pA)'" in " ".join(found.notes)


@pytest.mark.parametrize(
    ("text", "ids"),
    [
        ("File,Patient ID,APD90\nx.abf,007,216\ny.abf,8,216\n", ["007", "8"]),
        ("Patient,Cell,APD90\na,1,216\na,2,216\nb,1,216\n", ["a-1", "a-2", "b-1"]),
        ("Biopsy,APD90\nleft,216\nright,216\n", ["left", "right"]),
        ("Age,APD90\n61,216\n70,216\n", ["row1", "row2"]),
        ("id,APD90\na,216\n,216\nmax,216\n", ["a", "row2", "max"]),
    ],
)
def test_ids(read, text, ids):
    assert [row.id for row in read(text).rows] == ids


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("x,about 200,-77", "'about 200', which is not a number"),
        ("x,#DIV/0!,-77", "not a number"),
        ("x,inf,-77", "not a number"),
        ("x,1e999,-77", "not a number"),
        ("x,216 mV,-77", "not a number of ms"),
        ('x,"1,216",-77', "may mean 1216 or 1.216"),
        ("x,216,5,-77", "4 cells"),
        ("x,216", "2 cells"),
        ('"x,216,-77', "close any quote"),
        ("x,,", "no features"),
    ],
)
def test_a_bad_row_keeps_its_cause_and_spares_the_others(read, line, cause):
    first, bad, last = read(f"id,APD90,RMP\na,216,-77\n{line}\nb,318,-74\n").rows
    assert cause in bad.problem
    assert bad.line == 3
    assert (first.features["APD90"], last.features["APD90"]) == (216, 318)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("id,APD90\n", "no rows"),
        ("id,feature,value\n", "no rows"),
        ("id,weight,height\na,1,2\n", "No column is headed with a feature.*'weight'"),
        ("id,APD90,apd 90\na,1,2\n", "holds APD90 too"),
        ("id,APD90 (mV)\na,216\n", "not a unit"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "old format"),
        (workbook(Data=CELLS)[:-200], "not a workbook"),
    ],
    ids=lambda value: ascii(value)[:20],
)
def test_an_unusable_table_names_its_cause(read, content, cause):
    with pytest.raises(mb.InputError, match=cause):
        read(content)


def test_a_guessed_code_page_is_said(read):
    assert "not UTF-8" in read(CLEAN.encode("cp1252")).notes[0]


def test_sheets(read):
    content = workbook(Control=CELLS, Drug=[["id", "APD90"], ["c", 250]])
    assert "not 'Drug'" in read(content).notes[0]
    assert read(content, sheet="Drug").rows[0].id == "c"
    with pytest.raises(mb.InputError, match="Did you mean 'Drug'"):
        read(content, sheet="Drugs")


def test_a_formula_without_a_value_is_not_taken_for_a_blank(read):
    (row,) = read(workbook(Data=[["id", "RMP", "APD90"], ["a", -77, "=200+16"]])).rows
    assert "'=200+16'" in row.problem


def test_mappings():
    rows = [
        {"id": "Müller", "APD90": np.float64(216.5), "RMP": -77.25, "cycle_length": 1000},
        {"id": "b", "APD90": 318, "RMP": float("nan"), "cycle_length": 500},
    ]
    assert contents(read_table(rows)) == EXPECTED
    with pytest.raises(mb.InputError, match="a dictionary for each row"):
        read_table({"APD90": 216})


def test_limits(read, monkeypatch):
    with pytest.raises(mb.InputError, match="1,000 columns"):
        read("APD90" + ",x" * 1000 + "\n216\n")
    with pytest.raises(mb.InputError, match="100,000 rows"):
        read("APD90\n" + "216\n" * 200_000)
    monkeypatch.setattr(table, "MOST_ROWS", 2)
    assert len(read(CLEAN).rows) == 2
    with pytest.raises(mb.InputError, match="2 rows"):
        read(CLEAN + "c,216,,1000\n")
    monkeypatch.setattr(workbooks, "MOST_UNPACKED_BYTES", 1000)
    with pytest.raises(mb.InputError, match="unpacks to more"):
        read(workbook(Data=CELLS))
    monkeypatch.setattr(files, "MOST_BYTES", 10)
    with pytest.raises(mb.InputError, match="larger than"):
        read(CLEAN)


def mutated(content, rng):
    content = bytearray(content)
    for _ in range(rng.randint(1, 6)):
        at = rng.randrange(len(content) + 1)
        piece = rng.choice([rng.randbytes(2), bytes([rng.choice(b'",;\t\n\0 ().-e9<')]), b""])
        content[at : at + rng.choice([0, 1, 1, 9])] = piece
    return bytes(content)


def with_a_mutated_part(content, rng):
    source, buffer = zipfile.ZipFile(io.BytesIO(content)), io.BytesIO()
    victim = rng.choice([*source.namelist(), *["xl/worksheets/sheet1.xml"] * 9])
    with zipfile.ZipFile(buffer, "w") as target:
        for name in source.namelist():
            part = source.read(name)
            target.writestr(name, mutated(part, rng) if name == victim else part)
    return buffer.getvalue()


@pytest.mark.slow
def test_any_bytes_give_a_table_or_an_error(read, tmp_path):
    rng = random.Random(0)
    seeds = [v.encode() if isinstance(v, str) else v for v in VARIANTS.values()]
    files = [mutated(rng.choice(seeds), rng) for _ in range(600)]
    files += [with_a_mutated_part(VARIANTS["workbook"], rng) for _ in range(60)]
    files += [rng.randbytes(rng.randrange(200)) for _ in range(60)]
    tables = []
    for content in files:
        try:
            tables.append(read(content))
        except mb.Error as error:
            assert "table.csv" in str(error)
        assert is_table(tmp_path / "table.csv") in (True, False)
    assert 100 < len(tables) < len(files)
    assert all(np.isfinite([*row.features.values()]).all() for t in tables for row in t.rows)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (CLEAN, True),
        ("Title\n\nAPD90\n216\n", True),
        ("id,time,APD90\na,12:00,216\n", True),
        ("id,weight\na,70\n", True),
        (",SR,AF\nRMP,-74,-77\nTime to peak,2,2\nAPD90,318,216\n", True),
        ("Cell,MP,Amplitude\na,-70,100\n", True),
        ("Sample,Vm\n0,-80\n", False),
        ("time,V\n0,-80\n", False),
        ("Time (s),MP (mV),dV/dt\n0,-80,0\n", False),
        ("Amplitude\n-80\n-79\n", False),
        ("0,-80\n1,-79\n", False),
    ],
)
def test_tables_are_told_from_recordings(tmp_path, text, expected):
    (tmp_path / "file.csv").write_text(text, encoding="utf-8")
    assert is_table(tmp_path / "file.csv") is expected


@pytest.mark.slow
def test_real_files_are_told_apart(data):
    assert {is_table(path) for path in (data / "cohort").glob("*.csv")} == {True}
    assert {is_table(p) for p in (data / "recordings").rglob("*") if p.is_file()} == {False}


def test_a_real_table_with_blanks(data):
    path = data / "cohort" / "ipsc-with-blanks.csv"
    with path.open(newline="") as file:
        written = list(csv.DictReader(file))
    rows = read_table(path).rows
    with_drug = [cells for cells in written if cells["MP_Drug"]]
    for row, cells in zip(rows[len(written) :], with_drug, strict=True):
        assert (row.id, row.subject) == (f"{cells['File']}-Drug", cells["File"])
        assert row.features["RMP"] == pytest.approx(float(cells["MP_Drug"]))
        assert (row.cycle_length or 0) == pytest.approx(float(cells["CL_Drug"] or 0))
    for row, cells in zip(rows, written, strict=False):
        assert row.id == cells["File"]
        assert row.features["RMP"] == pytest.approx(float(cells["MP"]))
        assert row.cycle_length == (pytest.approx(float(cells["CL"])) if cells["CL"] else None)
        if cells["Peak"]:
            assert row.features["APA"] == pytest.approx(float(cells["Peak"]) - float(cells["MP"]))
            assert row.sigmas.get("APD90", 0) == pytest.approx(float(cells["APD90_SD"]))
