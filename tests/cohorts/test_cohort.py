import csv
import re
from html.parser import HTMLParser

import myokit
import numpy as np
import pytest
import reference

import myokit_bocf as mb

AF = {"APA": 102, "RMP": -77, "APD50": 102, "APD90": 216}
SINUS = {"APA": 95, "RMP": -74, "APD50": 139, "APD90": 318}
TWO = [{"id": "af", **AF}, {"id": "sr", **SINUS}]


def run(rows, out, **options):
    defaults = {"cycle_length": 1000, "workers": 1, "progress": False}
    return mb.calibrate_cohort(rows, out, **defaults | options)


def results(folder):
    with (folder / "results.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def snapshot(folder):
    return {p: (p.read_bytes(), p.stat().st_mtime_ns) for p in folder.rglob("*") if p.is_file()}


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    rows = [
        {"id": "af", "status": "done", **AF, "APD90_SD": 9},
        {"id": "swapped", **AF, "APD50": 300},
        {"id": "series", "CL": 1000, **SINUS},
        {"id": "word", "APD90": "long"},
        {"id": "series", "CL": 500, "APD90": 275},
        {"id": "series", "CL": 200, "APD90": 250},
        {"id": "impossible", "APA": 102, "RMP": -77, "APD20": 200, "APD90": 216, "V20": -60},
    ]
    return run(rows, tmp_path_factory.mktemp("mixed"))


def test_there_is_a_row_for_each_row_in_order(mixed):
    rows = results(mixed.folder)
    assert [(row["id"], row["status"]) for row in rows] == [
        ("af", "ok"),
        ("swapped", "refused"),
        ("series", "ok"),
        ("word", "refused"),
        ("series", "ok"),
        ("series", "refused"),
        ("impossible", "missed"),
    ]
    assert "APD50 (300 ms) is above APD90" in rows[1]["message"]
    assert "'long'" in rows[3]["message"]
    assert "cycle length of 200" in rows[5]["message"]
    assert re.search("V20|APD20", rows[6]["message"])
    assert list(rows[0]) == list(mixed.rows[0])
    assert mixed.counts == {"ok": 3, "missed": 1, "refused": 3}
    assert not mixed.success
    models = {path.name for path in (mixed.folder / "models").iterdir()}
    assert models == {"af.mmt", "series.mmt", "impossible.mmt"}


def test_columns_are_carried_and_deviations_used(mixed):
    assert mixed.rows[0]["status_input"] == "done"
    assert mixed.rows[0]["APD90_sigma"] == 9
    assert "'status'" in " ".join(mixed.notes)


@pytest.mark.either_simulator
def test_a_saved_model_matches_each_of_its_rates(mixed, sundials):
    model, protocol, _ = myokit.load(mixed.folder / "models" / "series.mmt")
    simulation = myokit.Simulation(model, protocol)
    simulation.set_tolerance(1e-8, 1e-8)
    for period, apd90 in [(1000, 318), (500, 275)]:
        simulation.set_protocol(myokit.pacing.blocktrain(period, 1))
        simulation.pre(20 * period)
        simulation.reset()
        log = simulation.run(period, log_interval=0.02)
        beat = reference.features(np.array(log.time()), np.array(log["membrane.V"]))
        assert beat["APD90"] == pytest.approx(apd90, rel=0.02)


def test_a_row_gives_what_calibrate_gives(mixed, one_hertz):
    alone = mb.calibrate(one_hertz, AF, sigma={"APD90": 9})
    assert {name: mixed.rows[0][name] for name in alone.params} == alone.params.valuesdict()


def test_the_summary(mixed):
    text = " ".join(mixed.report().split())
    assert text.startswith("3 of 7 rows matched every target within its sigma; 1 missed and 3 ref")
    assert "swapped (row 2): APD50" in text
    assert "one rate (2 of 3)" in text
    assert len(mixed.plot().axes[0].lines) == 3
    assert "3 of 7 rows" in mixed._repr_html_()


def test_the_summary_sets_groups_apart(tmp_path):
    rows = [{"ward": "long", "APD90": 170}] * 3 + [{"ward": "short", "APD90": 120}]
    cohort = run(rows, tmp_path, free=["tau_so1"], group="ward")
    (line,) = (line for line in cohort.report().splitlines() if line.startswith("tau_so1"))
    medians = [float(line.split()[1]), float(line.split()[-1])]
    assert medians == pytest.approx([cohort.rows[i]["tau_so1"] for i in (0, 3)], rel=0.01)
    colors = [line.get_color() for line in cohort.plot().axes[0].lines[:4]]
    assert colors[0] == colors[1] == colors[2] != colors[3]


def test_a_slow_upstroke_gets_a_longer_pulse_unless_one_is_given(tmp_path):
    rows = [{"RMP": -62, "APA": 100, "APD90": 172, "dVdtmax": 15}, AF]
    cohort = run(rows, tmp_path / "default")
    assert [row["pulse_duration"] for row in cohort.rows] == [10, 1]
    assert cohort.success
    assert run(rows[:1], tmp_path / "given", pulse_duration=12).rows[0]["pulse_duration"] == 12


def test_a_table_of_only_bad_rows_still_gets_its_report(tmp_path):
    assert run([{"id": "a", "APD90": -1}], tmp_path).counts["refused"] == 1
    assert "must be positive" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_an_edited_model_and_free_parameters(tmp_path):
    model = mb.load_model()
    (variable,) = (v for v in model.variables(deep=True) if v.name() == "k_so")
    variable.set_rhs(2.125)
    options = {"free": ["tau_so1"], "bounds": {"tau_so1": (20, 400)}, "sigma": {"APD90": 3}}
    (row,) = run([{"APD90": 150, "APD90_SD": 50}], tmp_path, model=model, **options).rows
    assert (row["status"], row["APD90_sigma"]) == ("ok", 3)
    assert "tau_si" not in row
    assert myokit.load_model(tmp_path / row["model"]).get(variable.qname()).eval() == 2.125


def test_a_surrogate_brings_its_own_pacing(tmp_path):
    surrogate = mb.build_surrogate(myokit.pacing.blocktrain(500, 2), bounds={"tau_so1": (50, 90)})
    rows = [{"APD90": 120}, {"APD90": 120, "CL": 1000}]
    fitted, refused = run(rows, tmp_path, surrogate=surrogate, cycle_length=None).rows
    assert (fitted["status"], fitted["cycle_length"], fitted["pulse_duration"]) == ("ok", 500, 2)
    assert "surrogate" in refused["message"]


def test_intervals(tmp_path):
    (row,) = run([{"APD90": 150}], tmp_path, free=["tau_so1"], intervals=True).rows
    assert row["tau_so1_low"] < row["tau_so1"] < row["tau_so1_high"]
    assert row["APD50_low"] < row["APD50_fitted"] < row["APD50_high"]
    assert row["determined"] == "tau_so1"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"cycle_length": None}, "no cycle length"),
        ({"cycle_length": 1}, "seconds"),
        ({"free": ["tau_sii"]}, "Did you mean 'tau_si'"),
        ({"bounds": {"tau_si": (9, 3)}}, "swapped"),
        ({"sigma": {"APD90": 0}}, "above zero"),
        ({"seed": -1}, "seed"),
        ({"workers": 0}, "workers"),
        ({"workers": None, "executor": 4}, "Executor"),
        ({"surrogate": "file.json"}, "Surrogate.load"),
    ],
)
def test_bad_settings_are_refused_before_anything_is_written(tmp_path, options, cause):
    with pytest.raises(mb.InputError, match=cause):
        run(TWO, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_earlier_output_is_replaced_only_on_request(tmp_path):
    first = run(TWO, tmp_path)
    (tmp_path / "models" / "mine.mmt").write_text("not written by the run")
    before = snapshot(tmp_path)
    assert run(TWO, tmp_path).rows == first.rows
    for rows, options, cause in [
        (TWO[:1], {}, "table"),
        ([TWO[0], {**TWO[1], "APD90": 319}], {}, "table"),
        (TWO, {"seed": 1}, "seed"),
        (TWO, {"cycle_length": 900}, "cycle length"),
    ]:
        with pytest.raises(mb.InputError, match=f"differs in its {cause}"):
            run(rows, tmp_path, **options)
    assert snapshot(tmp_path) == before
    run(TWO[:1], tmp_path, overwrite=True)
    assert {path.name for path in (tmp_path / "models").iterdir()} == {"af.mmt", "mine.mmt"}


@pytest.mark.parametrize("name", ["results.csv", "report.html", "models/af.mmt", "journal.jsonl"])
def test_another_programs_file_is_not_overwritten(tmp_path, name):
    (tmp_path / "models").mkdir()
    (tmp_path / name).write_text("mine")
    with pytest.raises(mb.InputError, match="overwrite"):
        run(TWO, tmp_path)
    assert (tmp_path / name).read_text() == "mine"


def test_text_stays_text(tmp_path):
    ids = [
        "../../up",
        "=cmd|' /C calc'!A0",
        "<script>alert(1)</script>",
        'a"""\n[[script]]\nimport os\\',
        "NUL",
        "nul",
        "nul",
    ]
    groups = ["<img src=x onerror=alert(1)>$\\bad{$", "@SUM(1)"]
    rows = [{"id": name, "=heading": groups[i % 2], **AF} for i, name in enumerate(ids)]
    rows.append({"id": "<b>", "=heading": groups[0], "APD90": "=<i>"})
    out = tmp_path / "deep" / "out"
    cohort = run(rows, out, columns={"=heading": "ignore"}, group="=heading")

    models = list(tmp_path.rglob("*.mmt"))
    assert {path.parent for path in models} == {out / "models"}
    assert len({path.name.lower() for path in models}) == len(ids)
    assert {out / row["model"] for row in cohort.rows[:-1]} == set(models)
    (script,) = {myokit.load(path)[2] for path in models}
    assert "import os" not in script
    with (out / "results.csv").open(encoding="utf-8", newline="") as file:
        cells = [cell for row in csv.reader(file) for cell in row]
    assert not [cell for cell in cells if re.match(r"[=+@]|-\D", cell)]

    tags = []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.extend([tag, *dict(attributes)])
    parser.feed((out / "report.html").read_text(encoding="utf-8"))
    assert "table" in tags
    assert {"script", "onerror", "b", "i"}.isdisjoint(tags)
