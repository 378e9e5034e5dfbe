import csv
import math

import numpy as np
import pytest

import myokit_bocf as mb

QUICK = {"pacing_time": 2000, "restitution": False}
AF = {"APA": 102, "RMP": -77, "APD20": 30, "APD50": 102, "APD90": 216}


def read_csv(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def lasting(**longest):
    """Return `constants` that give each toy its duration."""
    return {label: {"longest": value} for label, value in longest.items()}


def test_the_shipped_model_gives_its_reference_beat(simulator):
    comparison = mb.compare("bocf-atrial", cycle_length=1000 / 3, **QUICK)
    features = comparison.models["bocf-atrial"].features
    found = [features[name] for name in ("RMP", "APA", "APD90", "APD50", "APD40", "APD20")]
    assert found == pytest.approx([-83.45, 99.75, 120.1, 64.3, 42.2, 7.2], abs=0.1)


def test_the_healthy_switch_gives_the_healthy_beat(data):
    path = data / "model-traces" / "crn-control-1hz.csv"
    time, voltage = np.loadtxt(path, delimiter=",", skiprows=1).T
    comparison = mb.compare({"sr": "crn-remodeled"}, constants={"sr": {"af": 0}}, restitution=False)
    entry = comparison.models["sr"]
    assert np.interp(time, entry.time, entry.voltage) == pytest.approx(voltage, abs=0.5)


@pytest.mark.slow
def test_a_block_by_name_label_current_or_value_is_the_same():
    labels = ("none", "name", "label", "current", "value")
    scale = {"name": {"gCaL": 0.5}, "label": {"g_CaL": 0.5}, "current": {"l_type.i_CaL": 0.5}}
    comparison = mb.compare(
        dict.fromkeys(labels, "crn-remodeled"),
        scale=scale,
        constants={"value": {"gCaL": 0.12375 / 2}},
        pacing_time=0,
        restitution=False,
    )
    control, *blocked = (entry.features["APD90"] for entry in comparison.models.values())
    assert blocked == pytest.approx([blocked[0]] * 4, abs=0.01)
    assert blocked[0] < control - 10
    assert comparison.models["label"].notes == ("Changed: l_type.gCaL x 0.5.",)


@pytest.mark.slow
@pytest.mark.either_simulator
def test_a_calibrated_result_comes_first_in_every_form(one_hertz, tmp_path):
    result = mb.calibrate(one_hertz, AF)
    files = [result.save(tmp_path / name) for name in ("p.mmt", "p.json")]
    comparison = mb.compare(["bocf-atrial", result, *files], targets=AF, **QUICK)
    assert comparison.ranking[-1] == "bocf-atrial"
    for label in ("calibrated", "p", "p-2"):
        assert comparison.models[label].features == pytest.approx(result.features, abs=0.1)
        assert comparison.models[label].distance < 1


@pytest.mark.either_simulator
def test_distances_and_deviations_in_closed_form(toy):
    comparison = mb.compare(
        dict.fromkeys("ab", toy),
        constants=lasting(a=100, b=200),
        targets={"APD90": 180.5, "APA": 100, "APD45": 90.5},
        sigma={"APD90": 10, "APD45": 5},
        **QUICK,
    )
    assert comparison.ranking == ["b", "a"]
    distances = [entry.distance for entry in comparison.models.values()]
    assert distances == pytest.approx([math.sqrt(128 / 3), math.sqrt(8 / 3)], abs=0.03)
    time = np.linspace(-1, 250.6, 10_000)
    a, b = (np.where(time < x + 0.5, 20 - 90 * (time - 0.5).clip(0) / x, -80) for x in (100, 200))
    rms = pytest.approx(np.sqrt(np.mean((a - b) ** 2)), abs=0.1)
    assert comparison.deviations == {"a": {"a": 0, "b": rms}, "b": {"a": rms, "b": 0}}


@pytest.mark.slow
def test_a_recording_can_be_the_target():
    beat = mb.compare("crn-remodeled", **QUICK).models["crn-remodeled"]
    trace = mb.Trace(np.append(-10, beat.time), np.append(beat.voltage[0], beat.voltage))
    comparison = mb.compare(["bocf-atrial", "crn-remodeled"], targets=trace, **QUICK)
    assert comparison.ranking == ["crn-remodeled", "bocf-atrial"]
    assert comparison.models["crn-remodeled"].distance < 0.2
    assert "recording" in [text.get_text() for text in comparison.plot().legends[0].texts]


def test_a_warning_on_the_recording_reaches_the_report(data):
    trace = mb.read_trace(data / "recordings" / "labchart-3hz.txt")
    comparison = mb.compare("bocf-atrial", targets=trace, cycle_length=333, **QUICK)
    assert "The recording: The cell depolarizes between beats" in comparison.report()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:CVODES")
def test_failures_do_not_stop_the_others(simulator, toy, tmp_path):
    for name in ("broken.mmt", "broken.cellml", "broken.json"):
        (tmp_path / name).write_text("<[[model")
    exploding = toy[0].clone()
    exploding.get("cell.V").set_rhs("pace + V * V")
    models = {
        **{path.name: path for path in tmp_path.iterdir()},
        "missing": tmp_path / "missing.mmt",
        "number": 3,
        "exploding": (exploding, toy[1]),
        "long": toy,
        "weak": "bocf-atrial",
        "fine": toy,
    }
    constants = {**lasting(long=1e4), "weak": {"amplitude": -1}}
    comparison = mb.compare(
        models, constants=constants, targets=AF, pacing_time=0, restitution=False
    )
    statuses = [entry.status for entry in comparison.models.values()]
    assert statuses[:6] == ["failed"] * 6
    assert statuses[6] != "ok"
    assert statuses[7:] == ["block", "ok"]
    assert comparison.ranking == ["fine"]
    rows = read_csv(comparison.save(tmp_path / "out") / "features.csv")
    assert [row["model"] for row in rows] == list(models)
    assert all(row["notes"] and not row["APD90"] for row in rows[:-1])


@pytest.mark.slow
def test_a_beat_that_the_stimulus_makes_has_a_note(beeler):
    scale = {"inert": {"i_fi": 0, "i_si": 0}}
    models = mb.compare({"inert": "bocf-atrial", "own": beeler}, scale=scale, **QUICK).models
    assert "stimulus alone carries 140 mV" in models["inert"].notes[-1]  # 40 A/F for 3.5 ms
    assert not models["own"].notes


def test_a_comparison_without_any_beat_is_still_saved(tmp_path):
    comparison = mb.compare("bocf-atrial", constants={"bocf-atrial": {"amplitude": 0}}, **QUICK)
    assert "does not fire" in (comparison.save(tmp_path) / "report.html").read_text()


def test_each_figure_is_drawn_once_for_its_file_and_the_page(toy, tmp_path, monkeypatch):
    from matplotlib.figure import Figure

    made, make = [], Figure.__init__
    monkeypatch.setattr(Figure, "__init__", lambda *a, **k: made.append(make(*a, **k)))
    folder = mb.compare(toy, **QUICK).save(tmp_path)
    assert len(made) == len(list(folder.glob("*.png"))) >= 2


def test_labels_stay_text(toy, tmp_path):
    labels = ["<script>alert(1)</script>", "=1+1", r"_$\oops$"]
    comparison = mb.compare(dict.fromkeys(labels, toy), **QUICK)
    assert "<script>" not in (comparison.save(tmp_path) / "report.html").read_text()
    assert read_csv(tmp_path / "features.csv")[1]["model"] == "'=1+1"
    assert len(comparison.plot().legends[0].texts) == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"models": []}, "no models"),
        ({"models": "crn-remodelled"}, "Did you mean 'crn-remodeled'"),
        ({"cycle_length": 1}, "looks like seconds"),
        ({"cycle_length": math.nan}, "finite"),
        ({"pacing_time": 50}, "50000 for 50 s"),
        ({"constants": {"af": 0}}, "a dictionary for each model"),
        ({"constants": {"crn": {"af": 0}}}, "Unknown model label"),
        ({"scale": {"crn-remodeled": {"gKrr": 0.5}}}, "crn-remodeled: .* Did you mean '?g_?Kr"),
        ({"scale": {"crn-remodeled": {"gKr": "half"}}}, "finite"),
        ({"scale": {"crn-remodeled": {"tau": 2}}}, "ambiguous"),
        ({"constants": {"crn-remodeled": {"i_Kr": 0}}}, "scaled, but not set"),
        ({"scale": {"crn-remodeled": {"gKr": -0.3}}}, "negative"),
        ({"models": "bocf-atrial", "constants": {"bocf-atrial": {"tau_si": 0}}}, "time scale"),
        ({"models": "bocf-atrial", "scale": {"bocf-atrial": {"tau_so1": 0}}}, "time scale"),
        ({"targets": {"ADP90": 200}}, "Did you mean 'APD90'"),
        ({"targets": {"APD90": 0.2}}, "looks like seconds"),
        ({"sigma": {"APD90": 2}}, "without targets"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(mb.InputError, match=message):
        mb.compare(**{"models": ["crn-remodeled"], **options})
