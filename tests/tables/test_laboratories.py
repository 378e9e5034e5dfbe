"""The tables in laboratories.txt are read rightly, or stop with a question that settles them."""

import csv
import json
import re
from pathlib import Path

import pytest
from random_layouts import Study

import myokit_bocf as mb
from myokit_bocf._cli.main import main
from myokit_bocf._cohorts.pairs import find_baselines
from myokit_bocf._cohorts.patients import checked_rows, group_rows
from myokit_bocf._tables.files import is_table
from myokit_bocf._tables.places import read_maps, read_sites
from myokit_bocf._tables.read import read_table

LISTED = Path(__file__).with_name("laboratories.txt").read_text(encoding="utf-8")
CASES = {
    text: dict((f"{line.strip()} ").split(" ", 1) for line in below.splitlines())
    for text, below in re.findall(r"(?m)^(\S.*)\n((?:    .*\n)+)", LISTED)
}
READ = [text for text, case in CASES.items() if "asks" not in case]
ASKED = [text for text, case in CASES.items() if "asks" in case]
UNKNOWN = "Zorblax"


@pytest.fixture
def saved(tmp_path):
    def saved(text):
        (tmp_path / "table.csv").write_text(text.replace(" / ", "\n") + "\n", encoding="utf-8")
        return tmp_path / "table.csv"

    return saved


def checked(path, columns=None):
    assert is_table(path)
    return checked_rows(read_table(path, cycle_length=600, columns=columns).rows, 600, None)


def timing(row):
    pulse = "" if row.interval is None else f"/{'d' * row.diastolic}{row.interval:g}"
    return f"{row.cycle_length:g}{pulse}"


def models(rows):
    """Return whether each model is paired, and its beats, in an order that no layout changes."""
    baselines, found = find_baselines(rows, None), []
    for model in group_rows(rows):
        beats = [
            [timing(row), *sorted(f"{name}={x:g}" for name, x in row.features.items())]
            for row in model.rows
        ]
        first = model.rows[0]
        found.append(((first.subject, first.condition.casefold()) in baselines, sorted(beats)))
    return sorted(found)


def expected(case):
    found = []
    for model in case["fits"].replace("nothing", "").strip().split("; "):
        beats = [
            [pacing, *sorted(x if "=" in x else f"APD90={x}" for x in values)]
            for pacing, *values in map(str.split, model.lstrip("+").split(", ") if model else [])
        ]
        found += [(model.startswith("+"), sorted(beats))] if beats else []
    return sorted(found)


def advised(error):
    return [json.loads(x) for x in re.findall(r"columns=(\{.*?\})\)", str(error))]


def test_many_rows_of_numbers_alone_are_no_recording(saved):
    body = "".join(f" / {n},{60 + n % 9},{230 + n % 7},220,200" for n in range(120))
    rows = checked(saved(f"Pt no.,Age,AERP 600,AERP 500,AERP 400{body}"))
    assert models(rows)[0] == (False, [["400", "ERP=200"], ["500", "ERP=220"], ["600", "ERP=230"]])
    with pytest.raises(mb.InputError, match="nothing to fit"):
        checked(saved(f"Drug,Concentration,DAPD,SEM,n{body}"))


@pytest.mark.parametrize("text", READ)
def test_a_table_is_read(saved, text):
    rows = checked(saved(text))
    assert models(rows) == expected(CASES[text])
    assert any(row.problem for row in rows) == ("refuses" in CASES[text])


@pytest.mark.parametrize("text", ASKED)
def test_a_table_stops_with_the_question_that_settles_it(saved, text):
    path, case = saved(text), CASES[text]
    with pytest.raises(mb.InputError) as caught:
        checked(path)
    if answer := case["asks"].strip():
        assert json.loads(answer) in advised(caught.value)
        assert models(checked(path, json.loads(answer))) == expected(case)
    for columns in advised(caught.value):  # no advice leads to the same question again
        try:
            checked(path, columns)
        except mb.InputError as error:
            assert columns not in advised(error)


@pytest.mark.parametrize(
    ("text", "meanings"),
    [
        ("id,BCL,Kopplung (ms),APD90 / a,500,380,207 / a,500,280,181", ["S2", "DI"]),
        ("id,Takt,APD90 / a,900,237 / a,700,221", ["cycle length", "condition"]),
        ("id,APD90 SD / a,8", []),
        ("id,APD -60 mV / a,150", []),
        ("Drug,Concentration,dAPD,SEM / A,0.1,8,3 / A,1,18,4", []),
    ],
)
def test_no_flag_is_advised_that_must_be_wrong(saved, text, meanings):
    with pytest.raises(mb.InputError) as caught:
        checked(saved(text))
    assert [x for columns in advised(caught.value) for x in columns.values()] == meanings


def values(rows):
    usable = (row for row in rows if not row.problem)
    return {(timing(row), *pair) for row in usable for pair in row.features.items()}


def check_renamed(saved, lines, heading):
    """Assert that an unknown word in place of a heading gives no other values."""
    before = values(checked(saved(" / ".join(map(";".join, lines)))))
    renamed = (";".join(UNKNOWN if cell == heading else cell for cell in line) for line in lines)
    try:
        table = read_table(saved(" / ".join(renamed)), cycle_length=600)
    except mb.InputError:
        return "question"
    rows = checked_rows(table.rows, 600, None)
    assert values(rows) <= before, (heading, lines)
    said = " ".join([*table.notes, *(x for row in rows for x in (*row.notes, row.problem))])
    assert values(rows) == before or UNKNOWN in said, (heading, lines)
    return "same" if values(rows) == before else "fewer"


@pytest.mark.parametrize("first", [0, 20])
def test_an_unknown_word_for_a_heading_of_a_random_layout_gives_no_other_values(saved, first):
    outcomes = set()
    for study in map(Study, range(first, first + 20)):
        lines, header = study.rows(), study.header()
        headings = {cell for line in header for cell in line if cell}
        if len(rates := study.levels["rate"]) == 1:  # without it, the table would state no rate
            headings = {cell for cell in headings if not cell.endswith(study.rate_text(rates[0]))}
        for heading in study.rng.sample(sorted(headings), min(4, len(headings))):
            outcomes.add(check_renamed(saved, lines, heading))
    assert outcomes == {"same", "fewer", "question"}


@pytest.mark.parametrize(
    "text",
    [
        "Patient,S1,S2,APD90,CV,ERP / a,500,,221,0.7,225 / a,500,380,208,0.66, / b,400,300,190,,",
        "S1,S2,S3,APD90 / 500,380,,207 / 500,300,,186 / 500,300,260,149",
        "DI,APD90 / 12.5,161 / 98.1,199 / 304.7,218",
        "Cell,Rate (Hz),Drug,RMP,APD90 / a,1,,-76,230 / a,2,,-75,205 / a,2,sotalol,-75,240",
        "Cell,CL (s),Peak,APA,APD50 / a,0.8,30,105,110 / b,1.25,25,99,121",
        "Patient,Site,PCL,ERP / 1,HRA,500,210 / 1,CS,500,235 / 1,RVA,500,260",
        "Patient,PCL,AERP,VERP / 1,500,210,260",
        "Patient,PCL,ERP RAA,ERP RVOT,ERP AVN / 1,500,205,250,310",
        "Patient,Drive train,S2,APD90 / 3,8 x 500,380,210 / 3,8 x 500,300,190",
        "Patient,S1/S2/S3,MAPD90 / 3,500/380,210 / 3,500/300,190 / 3,500/300/240,150",
        "Cell,Pacing,APD90 / a,spontaneous,330 / b,1 Hz,200",
        "Patient,Protocol,APD90 / 1,600/400,205 / 1,600/300,190",
        "Cell,BCL,Feature,Value,Unit / a,500,APD90,0.21,s / a,400,APD90,0.19,s",
    ],
)
def test_an_unknown_word_for_any_heading_of_a_study_gives_no_other_values(saved, text):
    lines = [line.split(",") for line in text.split(" / ")]
    assert "question" in [check_renamed(saved, lines, heading) for heading in lines[0]]


def tidied(path, *options):
    out = path.with_name("tidy.csv")
    arguments = ["table", str(path), "--cycle-length", "600", "--out", str(out), "--overwrite"]
    return main([*arguments, *options]), out


@pytest.mark.parametrize("seed", range(20))
def test_a_random_layout_and_its_tidy_form_give_the_same_fits(tmp_path, seed):
    path = Study(seed).write(tmp_path)
    status, tidy = tidied(path)
    before, after = checked(path), checked(tidy)
    assert (status, models(after)) == (0, models(before))
    assert [row.sigmas for row in after] == [row.sigmas for row in before]


@pytest.mark.slow
def test_each_tidy_form_gives_the_same_fits_or_marks_what_was_not_understood(saved):
    for text, case in CASES.items():
        status, tidy = tidied(saved(text))
        assert status or "asks" not in case, text
        if status:
            assert "asks" in case or "refuses" in case, text
            with pytest.raises(mb.InputError, match="still has a question"):
                read_table(tidy)
        else:
            assert models(checked(tidy)) == expected(case), text


@pytest.mark.parametrize(
    ("text", "old", "new", "fits"),
    [
        (
            "id,BCL,Kopplung,APD90 / a,500,400,205 / a,500,300,190",
            "Kopplung",
            "S2",
            "500/400 205, 500/300 190",
        ),
        ("id,Takt,APD90 / a,500,205 / a,400,190", "Takt", "BCL", "500 205, 400 190"),
        ("id,RMP,Dauer / a,-77,205", "Dauer", "APD80", "600 RMP=-77 APD80=205"),
        ("id,ERP,APD90 / a,<200,205", "<200", "", "600 205"),
        ("id,ERP sign,ERP,APD90 / a,<,200,205", "200", "", "600 205"),
    ],
)
def test_a_tidy_form_is_corrected_and_then_fitted(saved, text, old, new, fits):
    status, tidy = tidied(saved(text))
    with tidy.open(encoding="utf-8-sig", newline="") as file:
        header, *body = ([new if cell == old else cell for cell in x] for x in csv.reader(file))
    assert (status, header[-1]) == (1, "question")
    assert any(line[-1] for line in body)
    corrected = " / ".join(",".join(line[:-1]) for line in [header, *body])
    assert models(checked(saved(corrected))) == expected({"fits": fits})


def filled_template(kind, body, saved, capsys):
    assert main(["table", "--template", kind]) == 0
    return saved(f"{capsys.readouterr().out.strip()} / {body}")


@pytest.mark.parametrize(
    ("kind", "body", "fits"),
    [
        (
            "cohort",
            "a,AF,500,APD90,0.2,,s / a,AF,500,RMP,-77,2, / b,SR,600,APD90,290,,",
            "500 200 RMP=-77; 600 290",
        ),
        (
            "study",
            "a,500,,ERP,210,, / a,500,300,CV,60,,cm/s / a,500,300,APD90,180,,ms",
            "500 ERP=210, 500/300 CV=0.6 180",
        ),
        ("pairs", "a,baseline,500,APD90,200,, / a,drug,500,APD90,240,,", "500 200; +500 240"),
    ],
)
def test_a_template_is_filled_in_and_fitted(saved, capsys, kind, body, fits):
    path = filled_template(kind, body, saved, capsys)
    assert models(checked(path)) == expected({"fits": fits})


def test_places_are_read_from_their_templates_and_their_tidy_forms(saved, capsys):
    body = "roof,1,2,3,600,ERP,210,5, / roof,1,2,3,600,APD90,220,, / LAA,4,5,6,600,ERP,190,,"
    path = filled_template("sites", body, saved, capsys)
    for source in (path, tidied(path)[1]):
        sites, _, _ = read_sites(source, None, axes="xyz")
        assert [(x.name, x.position, x.features, x.sigmas) for x in sites] == [
            ("roof", (1, 2, 3), {"ERP": 210, "APD90": 220}, {"ERP": 5}),
            ("LAA", (4, 5, 6), {"ERP": 190}, {}),
        ]
    path = filled_template("map", "A,1,2,3,10 / A,4,5,6,20 / A,7,8,9, / B,1,2,3,30", saved, capsys)
    for source in (path, tidied(path)[1]):
        assert [(x.name, x.points.tolist(), x.times.tolist()) for x in read_maps(source)] == [
            ("A", [[1, 2, 3], [4, 5, 6]], [10, 20]),
            ("B", [[1, 2, 3]], [30]),
        ]
