"""Whatever takes a model takes the same things, and finds the same cell in them."""

import gzip
import json
import pickle
import shutil
from pathlib import Path

import myokit
import myokit.formats
import numpy as np
import pytest

import myokit_bocf as mb
from myokit_bocf._models import load_cell
from myokit_bocf._models.channels import add_factors

RELEASED = Path(__file__).parents[1] / "released" / "0.1.0"
PATIENT = {"RMP": -77, "APA": 102, "APD50": 102, "APD90": 216}


def exported(path, model, protocol=None):
    myokit.formats.exporter("cellml2").model(str(path), model, protocol)
    return path


def released(name, folder):
    path = folder / "result.json"
    path.write_bytes(gzip.decompress((RELEASED / f"{name}.json.gz").read_bytes()))
    return path


def slope_of_pulse(model, level=1):
    index = model.label("membrane_potential").index()
    on, off = (model.evaluate_derivatives(inputs={"pace": x})[index] for x in (level, 0))
    return on - off


@pytest.fixture(scope="module")
def forms(tmp_path_factory):
    """One fitted model, in every form."""
    folder, protocol = tmp_path_factory.mktemp("forms"), myokit.pacing.blocktrain(600, 2)
    result = mb.calibrate(protocol, PATIENT)
    return {
        "result": result,
        "model": result.model,
        "pair": (result.model, protocol),
        "mmt": str(result.save(folder / "cohort.v2" / "models" / "p.mmt")),
        "loaded": myokit.load(folder / "cohort.v2" / "models" / "p.mmt"),
        "json": result.save(folder / "single" / "result.json"),
        "folder with a result": folder / "single",
        "folder with a model": folder / "cohort.v2",
        "cellml": exported(folder / "p.cellml", result.model, protocol),
        "cellml without a pulse": exported(folder / "bare.cellml", result.model),
    }


def test_every_form_has_the_fitted_constants_and_no_others(forms):
    result = forms["result"]
    expected = {v.name(): v.eval() for v in result.model.variables(const=True) if v.is_literal()}
    for form, source in forms.items():
        cell = load_cell(source)
        assert cell.variables.keys() - {"i_diff"} == expected.keys(), form
        assert {name: cell.constants[name] for name in expected} == pytest.approx(expected), form
        if form not in ("model", "cellml without a pulse"):
            assert cell.protocol == result.protocol, form


@pytest.mark.slow
def test_every_form_is_swept_alike(forms):
    result = forms["result"]
    own = result.model.get("stimulus.amplitude").eval()
    for form, source in forms.items():
        swept = mb.sweep(result.protocol, {"amplitude": [own, own / 10]}, model=source)
        assert list(swept.rhythm) == ["regular", "block"], form
        assert swept["APD90"][0] == pytest.approx(result.features["APD90"], abs=0.5), form


@pytest.mark.parametrize("form", ["cellml", "folder with a result"])
def test_a_fit_goes_on_from_any_form(forms, form, tmp_path):
    protocol = forms["result"].protocol
    result = mb.calibrate(protocol, {**PATIENT, "APD90": 250}, model=forms[form])
    assert result.success
    swept = mb.sweep(protocol, {"tau_o1": 250.03}, model=result.save(tmp_path / "again.json"))
    assert swept["APD90"] == pytest.approx(250, abs=5)


def test_a_folder_is_labeled_by_its_whole_name(forms):
    comparison = mb.compare(forms["folder with a model"], pacing_time=0, restitution=False)
    assert comparison.models["cohort.v2"].status == "ok"


@pytest.mark.parametrize("name", ["features", "rates"])
def test_a_result_of_version_1_gives_its_first_beat_at_once(name, tmp_path):
    rate = json.loads(released(name, tmp_path).read_bytes())["rates"][0]
    options = {"cycle_length": rate["pacing"]["period"], "pacing_time": 0, "restitution": False}
    entry = mb.compare({"it": tmp_path}, **options).models["it"]
    assert entry.features == pytest.approx(rate["features"], rel=5e-3, abs=0.05)


def test_a_result_of_version_2_holds_the_models_file_and_a_later_one_is_refused(tmp_path):
    path, text = tmp_path / "r.json", (RELEASED / "patient.mmt").read_text()
    path.write_text(json.dumps({"format": "myokit_bocf result", "version": 2, "model": text}))
    assert load_cell(path).model.code() == myokit.load_model(RELEASED / "patient.mmt").code()
    path.write_text(path.read_text().replace('"version": 2', '"version": 99'))
    with pytest.raises(mb.InputError, match="Upgrade"):
        load_cell(path)


@pytest.mark.parametrize(
    "damage",
    [
        {"version": 2},
        {"version": 2, "model": "[[protocol]]"},
        {"rates": []},
        {"base_model": 3},
        {"parameters": [{"name": "tau_si", "value": None}]},
    ],
)
def test_a_damaged_result_is_refused(damage, tmp_path):
    path = released("features", tmp_path)
    path.write_text(json.dumps(json.loads(path.read_bytes()) | damage))
    with pytest.raises(mb.InputError, match=r"result\.json is damaged"):
        load_cell(path)


def test_a_folder_needs_one_model_or_a_result(tmp_path):
    with pytest.raises(mb.InputError, match=r"holds no result\.json"):
        load_cell(tmp_path)
    shutil.copytree(RELEASED / "cohort" / "models", tmp_path / "models")
    with pytest.raises(mb.InputError, match=r"2 models. Name one: models/a.mmt, models/b.mmt\."):
        load_cell(tmp_path)
    stored = json.loads(released("waveform", tmp_path).read_bytes())["parameters"][0]
    assert load_cell(tmp_path).constants[stored["name"]] == stored["value"]


@pytest.mark.parametrize("edit", ["none", "no units", "counted from rest"])
@pytest.mark.parametrize("name", ["bocf-atrial", "crn-remodeled"])
def test_a_model_in_the_usual_form_is_left_as_it_is(name, edit):
    model = mb.load_model(name)
    if edit == "no units":
        for variable in model.variables(deep=True):
            variable.set_unit(None)
    elif edit == "counted from rest":
        model.get("membrane.V").set_initial_value(0)
    loaded = load_cell(model).model
    if name == "crn-remodeled":  # it gains its factors, once
        add_factors(model)
    assert loaded.code() == model.code() == load_cell(loaded).model.code()


@pytest.mark.parametrize(
    "stimulus",
    [
        "-25 * engine.pace",
        "engine.pace * amplitude",  # which is computed
        "if(engine.pace > 0, -25, 0)",
        "if(on == 1, -25, 0)",
        "-0.3 * engine.pace * abs(membrane.V)",
        "if(engine.time % 700 < 1, -25, 0)",
        "0.01 + if(engine.time % 700 < 1, amplitude, 0)",
    ],
)
@pytest.mark.parametrize("idle_amplitude", [False, True])
def test_the_amplitude_scales_any_stimulus(beeler, stimulus, idle_amplitude):
    model = beeler[0]
    model.get("stimulus").add_variable("half").set_rhs(-12.5)
    model.get("stimulus").add_variable("on").set_rhs("if(engine.pace > 0, 1, 0)")
    model.get("stimulus.amplitude").set_rhs("2 * half")
    model.get("stimulus.i_stim").set_rhs(stimulus)
    if idle_amplitude:
        model.get("stimulus.amplitude").rename("size")
        model.get("stimulus").add_variable("amplitude").set_rhs(7)
    cell = load_cell(model)
    own = cell.constants[cell.amplitude]
    assert slope_of_pulse(cell.model) == pytest.approx(-own) == pytest.approx(25, rel=0.02)
    for factor in (0, 0.3, 4):
        scaled = cell.build({cell.amplitude: factor * own})
        assert slope_of_pulse(scaled) == pytest.approx(-factor * own, rel=1e-5, abs=1e-9)
    # Results and workers hold the model as text, and read that again.
    again = load_cell(myokit.parse_model(cell.model.code()))
    assert (again.equations_key, again.constants) == (cell.equations_key, cell.constants)


def test_an_added_amplitude_is_in_a_per_f_whatever_the_models_units(beeler):
    model = beeler[0]
    model.get("stimulus.amplitude").rename("size")
    model.set_value("membrane.C", 2)
    model.time().convert_unit("s")
    model.get("membrane.V").convert_unit("V")
    assert load_cell(model).constants["amplitude"] == pytest.approx(-50 / 2)


@pytest.mark.parametrize("curvature", ["", " + 0.1 * scaled.u^2"])
def test_a_computed_potential_follows_the_constants_that_shift_it(one_hertz, curvature):
    model = mb.load_model()
    voltage, u = model.get("membrane.V"), model.get("scaled.u")
    u.set_rhs(myokit.Divide(voltage.rhs(), myokit.Name(model.get("scaled.V_scale"))))
    u.promote(0)
    voltage.demote()
    voltage.parent().add_variable("shift").set_rhs(0)
    voltage.set_rhs("shift + scaled.V_rest + scaled.V_scale * scaled.u" + curvature)
    rests = mb.sweep(one_hertz, {"shift": [0, 7]}, model=model)["RMP"]
    assert np.diff(rests) == pytest.approx(7, abs=0.01)
    if curvature:
        with pytest.raises(mb.InputError, match="Make the potential, in mV, the state"):
            mb.cable(model)


def test_a_name_that_two_constants_share_is_called_ambiguous():
    model = mb.load_model()
    model.get("scaled").add_variable("k_s").set_rhs(1)
    with pytest.raises(mb.InputError, match="Choose from: scaled_k_s, slow_inward_k_s"):
        load_cell(model).parameter("k_s")


def test_a_cell_goes_to_a_worker_whole():
    cell = pickle.loads(pickle.dumps(load_cell(None, {"tau_si": 9})))
    assert (cell.constants["tau_si"], cell.protocol.head().duration()) == (9, 3.5)
    assert list(cell.changes) == ["slow_inward.tau_si = 9"]
    assert load_cell(None).constants["tau_si"] == 10.7


@pytest.mark.parametrize("name", ["bad.mmt", "bad.cellml", "bad.json"])
@pytest.mark.parametrize("content", [b"", b"[[model]]\nx = =", b"\xff\xfe\x00\x80", None])
def test_a_bad_or_missing_file_is_refused(tmp_path, name, content):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(mb.InputError, match=name):
        load_cell(tmp_path / name)


@pytest.mark.parametrize("source", [42, PATIENT, (), myokit.Protocol()])
def test_something_that_is_no_model_is_refused(source):
    with pytest.raises(mb.InputError, match="model must be"):
        load_cell(source)
