"""CellML as it is published and exported: its stimulus, its potential and its imports."""

import math
import sys

import numpy as np
import pytest
from two_currents import (
    PROTOCOL,
    exported,
    from_0_to_1,
    in_millivolts,
    plain_apd90,
    plain_velocity,
)

import myokit_bocf as mb

QUICK = {"pacing_time": 0, "restitution": False, "cycle_length": 700}
DURING = "(engine.time - 10) % 700 < 2"

IMPORTING = """<model name="whole" xmlns="http://www.cellml.org/cellml/{version}#"
  xmlns:xlink="http://www.w3.org/1999/xlink">
  <import xlink:href="{file}"><component name="cell" component_ref="cell"/></import>
  <component name="clock"><variable name="time" units="dimensionless" {time}/></component>
  {connection}
</model>"""
_TIMES = '<map_variables variable_1="time" variable_2="time"/></connection>'
_NAMES = 'component_1="clock" component_2="cell"'
VERSIONS = {
    "1.1": {
        "time": 'public_interface="out" initial_value="0"',
        "connection": f"<connection><map_components {_NAMES}/>{_TIMES}",
    },
    "2.0": {"time": 'interface="public"', "connection": f"<connection {_NAMES}>{_TIMES}"},
}


def examine(source, **options):
    return mb.compare({"it": source}, **QUICK, **options).models["it"]


@pytest.fixture(scope="module")
def apd90():
    return pytest.approx(plain_apd90(in_millivolts()), abs=0.3)


def importing(folder, version, file="parts/cell.cellml"):
    (folder / "parts").mkdir()
    exported(folder / "parts/cell.cellml", in_millivolts(f"if({DURING}, 20, 0)"), None, version)
    text = IMPORTING.format(version=version, file=file, **VERSIONS[version])
    (folder / "whole.cellml").write_text(text)
    return folder / "whole.cellml"


@pytest.mark.parametrize("version", ["1.0", "1.1", "2.0"])
def test_an_export_without_units_keeps_its_pulse(version, apd90, tmp_path):
    model = in_millivolts("-i_stim", "i_stim = -20 * engine.pace")
    entry = examine(exported(tmp_path / "m.cellml", model, version=version))
    assert entry.features["APD90"] == apd90
    assert entry.features["RMP"] == -80
    assert not entry.notes


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stimulus", "more"),
    [
        (f"if({DURING}, 20, 0)", ""),
        ("kick", f"kick = 10 * on * 2\non = if({DURING}, 1, 0)"),
        (f"if(not ({DURING}), 0, 20 + 0 * V)", ""),
        (f"if({DURING} and V < 100, 20, 0)", ""),
        ("20 / (1 + exp(40 * (abs(engine.time % 700 - 11) - 1)))", ""),
        (f"if(engine.time > 60000 and {DURING}, 20, 0)", ""),
        (f"if(engine.time > 3000, 0 * V, 0) + if({DURING}, 20, 0)", ""),
    ],
)
def test_a_pulse_is_found_by_its_course_in_time(stimulus, more, apd90):
    model = in_millivolts(stimulus, more)
    assert examine(model).features["APD90"] == apd90
    assert mb.sweep(PROTOCOL, {"amplitude": [-20, -2]}, model=model).rhythm[1] == "block"


def test_a_pulse_that_also_carries_ions_is_replaced_in_both_equations(apd90):
    model = in_millivolts("(kick + 0) / 2", f"kick = if({DURING}, 40, 0)")
    potassium = model.get("cell").add_variable("K")
    potassium.promote(140)
    potassium.set_rhs("kick * 1e-4")
    entry = examine(model)
    assert entry.features["APD90"] == apd90
    assert not entry.notes


def test_a_cell_without_a_stimulus_is_given_one(apd90):
    entry = examine(in_millivolts("0"))
    assert entry.features["APD90"] == pytest.approx(apd90.expected, abs=1)
    assert "no stimulus of its own" in entry.notes[0]


@pytest.mark.slow
@pytest.mark.parametrize("form", ["cellml", "declared in mV", "with a gate named v", "labeled"])
def test_a_potential_from_0_to_1_has_durations_and_no_millivolts(form, tmp_path):
    model, expected = from_0_to_1(), plain_apd90(from_0_to_1())
    if form == "declared in mV":
        model.get("cell.u").set_unit("mV")
    elif form == "with a gate named v":
        model.get("cell.h").rename("v")
    elif form == "labeled":
        model.get("cell.u").set_label("membrane_potential")
        model.add_component("stimulus").add_variable("amplitude").set_rhs(0.2)
        model.get("cell.u").set_rhs("rate + stimulus.amplitude * engine.pace")
    source = exported(tmp_path / "m.cellml", model) if form == "cellml" else (model, PROTOCOL)
    entry = examine(source)
    assert entry.features["APD90"] == pytest.approx(expected, abs=0.3)
    assert np.isnan([entry.features[name] for name in ("RMP", "APA", "V20", "dVdtmax")]).all()
    assert "no features in mV" in entry.notes[0]


@pytest.mark.slow
def test_nominal_millivolts_enter_no_figure(tmp_path):
    models = {"scaled": (from_0_to_1(), PROTOCOL), "mV": (in_millivolts(), PROTOCOL)}
    assert len(mb.compare(models, targets={"APD90": 200}, **QUICK).ranking) == 2
    comparison = mb.compare(models, targets={"APD90": 200, "RMP": -84}, **QUICK)
    assert comparison.ranking == list(comparison.deviations) == ["mV"]
    assert "scaled (nominal mV)" in [text.get_text() for text in comparison.plot().legends[0].texts]
    assert "scaled,ok,,," in (comparison.save(tmp_path) / "features.csv").read_text()
    swept = mb.sweep(PROTOCOL, {"tau_in": 0.2}, model=models["scaled"])
    assert math.isnan(swept["APA"])
    assert swept["APD90"] == pytest.approx(comparison.models["scaled"].features["APD90"], abs=1)
    with pytest.raises(mb.InputError, match="a fit needs one in mV"):
        mb.calibrate(PROTOCOL, {"APD90": 200}, model=models["scaled"])


@pytest.mark.slow
@pytest.mark.parametrize("more", ["", "Vm = -85 + 100 * u\n    in [mV]"])
def test_a_scaled_state_conducts_with_or_without_a_computed_potential(more):
    cable = mb.cable((from_0_to_1(more=more), PROTOCOL), restitution=False)
    assert cable.velocity == pytest.approx(plain_velocity(from_0_to_1(), PROTOCOL), rel=0.01)
    assert cable.features["RMP"] == pytest.approx(-85 if more else math.nan, abs=0.2, nan_ok=True)


def test_millivolts_counted_from_rest_are_not_taken_for_0_to_1():
    model = in_millivolts()
    model.get("cell.u").set_rhs("V / 110")
    model.get("cell.V").set_initial_value(0)
    with pytest.raises(mb.InputError, match="does not look like a potential"):
        examine((model, PROTOCOL))


@pytest.mark.parametrize("version", VERSIONS)
def test_imports_are_followed(version, apd90, tmp_path):
    assert examine(importing(tmp_path, version)).features["APD90"] == apd90


def test_a_missing_import_is_named(tmp_path):
    with pytest.raises(mb.InputError, match=r"files that it imports.*gone\.cellml"):
        examine(importing(tmp_path, "1.1", "gone.cellml"))


def test_without_libcellml_the_message_says_how_to_flatten(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "libcellml", None)
    with pytest.raises(mb.InputError, match=r"imports other files.* flatten it"):
        examine(importing(tmp_path, "2.0"))


def test_a_repeated_id_of_an_annotation_does_no_harm(apd90, tmp_path):
    path = exported(tmp_path / "m.cellml", in_millivolts(), version="1.0")
    path.write_text(path.read_text().replace("<component ", '<component cmeta:id="same" '))
    assert examine(path).features["APD90"] == apd90
