"""A cell leaves as CellML or EasyML with its fitted D, and with all of its current."""

import re
from pathlib import Path

import myokit
import myokit.formats
import pytest
from ecosystem.test_export import EasyML

import myokit_bocf as mb
from myokit_bocf._cli.main import main

FITTED = Path(__file__).parents[1] / "released" / "0.3.0" / "study.mmt"
DIFFUSION = float(re.search(r"bocf_diffusion: (\S+)", FITTED.read_text())[1])


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def export(model, name, *flags):
    if isinstance(model, myokit.Model):
        myokit.save_model("edited.mmt", model)
        model = "edited.mmt"
    return main(["models", "export", str(model), name, *flags])


def test_cellml_has_the_fitted_diffusion_with_its_unit():
    assert export(FITTED, "cell.cellml") == 0
    constant = (
        myokit.formats.importer("cellml").model("cell.cellml").get("tissue.diffusion_coefficient")
    )
    assert constant.eval() == pytest.approx(DIFFUSION)
    assert constant.unit() == myokit.parse_unit("mm^2/ms")


def test_easyml_has_the_fitted_diffusion():
    assert export(FITTED, "cell.model") == 0
    assert EasyML(Path("cell.model").read_text(), {})["diffusion_coefficient"] == DIFFUSION


@pytest.mark.parametrize("name", ["cell.cellml", "cell.model"])
def test_the_usual_diffusion_is_not_passed_off_as_fitted(name):
    assert export("bocf-atrial", name) == 0
    assert "diffusion_coefficient" not in Path(name).read_text()


def test_easyml_keeps_a_factor_outside_a_current():
    """Myokit's exporter alone drops it, and would keep the name, which is a keyword there."""
    model = mb.load_model()
    model.get("membrane").add_variable("group").set_rhs(0.5)
    model.get("membrane.i_ion").set_rhs("fast_inward.i_fi + group * slow_outward.i_so")
    assert export(model, "cell.model") == 0
    state = {"V": -20, "v": 0, "w": 0, "s": 0}  # only the outward current flows
    cell = EasyML(Path("cell.model").read_text(), state)
    unblocked = -mb.load_model().evaluate_derivatives(list(state.values()))[0]
    assert cell["Iion"] == pytest.approx(0.5 * unblocked)
    assert "group" not in cell.equations


def test_easyml_refuses_equations_that_use_the_time(capsys):
    model = mb.load_model()
    model.get("slow_inward.tau_si").set_rhs("10 [ms] + engine.time / 1000")
    assert export(model, "cell.model") == 2
    assert "use the time" in capsys.readouterr().err


def test_another_suffix_or_an_existing_file_is_refused(capsys):
    assert export(FITTED, "cell.txt") == 2
    assert ".cellml" in capsys.readouterr().err
    Path("cell.model").write_text("mine")
    assert export(FITTED, "cell.model") == 2
    assert Path("cell.model").read_text() == "mine"
    assert export(FITTED, "cell.model", "--overwrite") == 0
    assert "Iion" in Path("cell.model").read_text()


@pytest.mark.slow
def test_myokits_own_exporters_keep_the_diffusion_and_a_cable_reads_it_back():
    protocol = myokit.pacing.blocktrain(period=600, duration=1)
    result = mb.calibrate(protocol, {"APD90": 216, "CV": 0.9})
    myokit.formats.exporter("cellml2").model("cell.cellml", result.model, result.protocol)
    myokit.formats.exporter("easyml").model("cell.model", result.model)
    assert f"bocf_diffusion: {result.diffusion}" in Path("cell.model").read_text()
    for source in ("cell.cellml", result.model):
        cable = mb.cable(source, cycle_length=600, restitution=False)
        assert cable.velocity == pytest.approx(0.9, rel=0.03)
