"""Models leave through Myokit's exporters with their behavior intact."""

import math
import re

import myokit
import myokit.formats
import numpy as np
import pytest
from myokit.lib import guess

import myokit_bocf as mb
from myokit_bocf._features import measure_beat

pytestmark = pytest.mark.either_simulator

FUNCTIONS = ("exp", "expm1", "fabs", "log", "pow", "sqrt")


@pytest.fixture(params=["cellml1", "cellml2"])
def cellml(request, patient, tmp_path):
    path = tmp_path / "patient.cellml"
    myokit.formats.exporter(request.param).model(str(path), patient.model, patient.protocol)
    return path


def test_cellml_imported_back_gives_the_same_features(sundials, patient, cellml):
    model = myokit.formats.importer("cellml").model(str(cellml))
    model.check_units(myokit.UNIT_STRICT)
    simulation = myokit.Simulation(model, guess.remove_embedded_protocol(model))
    simulation.set_tolerance(1e-8, 1e-8)
    simulation.run(patient.protocol.head().start())
    log = simulation.run(600, log_interval=0.01).npview()
    features = measure_beat(log.time(), log["membrane.V"])
    assert features == pytest.approx(patient.features, rel=2e-3, abs=0.05)


def test_compare_reads_the_cellml_as_the_same_model(patient, cellml):
    entry = mb.compare([cellml], pacing_time=3000, restitution=False).models["patient"]
    assert entry.features == pytest.approx(patient.features, rel=2e-3, abs=0.05)


class EasyML(dict):
    """Evaluates the assignments of an EasyML file on demand, given the values of the states."""

    def __init__(self, text, states):
        super().__init__({name: getattr(math, name) for name in FUNCTIONS} | states)
        self.equations = dict(re.findall(r"^(\w+) = (.*?);", text, flags=re.MULTILINE))

    def __missing__(self, name):
        # C's (c ? a : b) as (c and a or b), with a nudge that makes a zero count as true.
        code = self.equations[name].replace(" ? ", " and 1e-300 + ").replace(" : ", " or ")
        return eval(code, {}, self)

    def derivative(self, name):
        if f"diff_{name}" in self.equations:
            return self[f"diff_{name}"]
        if f"alpha_{name}" in self.equations:
            return self[f"alpha_{name}"] * (1 - self[name]) - self[f"beta_{name}"] * self[name]
        return (self[f"{name}_inf"] - self[name]) / self[f"tau_{name}"]


@pytest.fixture
def exported(model_file, tmp_path):
    model = myokit.load_model(model_file)
    myokit.formats.exporter("easyml").model(str(tmp_path / "cell.model"), model)
    return model, (tmp_path / "cell.model").read_text()


def test_easyml_hands_the_voltage_and_the_current_to_the_tissue(exported):
    model, text = exported
    assert "V; .nodal(); .external(Vm);" in text
    assert "Iion; .nodal(); .external();" in text
    file = EasyML(text, {})
    assert not {"V", "diff_V"} & file.equations.keys()
    initial = [file[f"{state.name()}_init"] for state in model.states()]
    assert initial == pytest.approx(model.initial_values(True))


@pytest.mark.parametrize(
    ("variable", "equation", "exported_factor"),
    [
        ("membrane.i_ion", "fast_inward.i_fi + slow_inward.i_si + block * slow_outward.i_so", 1),
        ("slow_outward.i_so", "-block * scaled.V_scale * J_so", 0.5),
    ],
)
def test_easyml_keeps_a_factor_only_inside_a_current(variable, equation, exported_factor, tmp_path):
    """The manual warns of this. Should Myokit mend it, the warning can go."""
    model = mb.load_model()
    model.get(variable).parent().add_variable("block").set_rhs(0.5)
    model.get(variable).set_rhs(equation)
    myokit.formats.exporter("easyml").model(str(tmp_path / "cell.model"), model)
    state = {"V": -20, "v": 0, "w": 0, "s": 0}  # only the outward current flows
    unblocked = -mb.load_model().evaluate_derivatives(list(state.values()))[0]
    file = EasyML((tmp_path / "cell.model").read_text(), state)
    assert file["Iion"] == pytest.approx(exported_factor * unblocked)


def test_easyml_has_the_same_ionic_current_and_gates(exported):
    model, text = exported
    names, random = [state.name() for state in model.states()], np.random.default_rng(0)
    for voltage in np.linspace(-88, 32, 25):
        state = [voltage, *random.uniform(0.1, 1, len(names) - 1) * model.initial_values(True)[1:]]
        file = EasyML(text, dict(zip(names, state, strict=True)))
        # openCARP integrates dV/dt = -Iion, in mV/ms.
        derivatives = [-file["Iion"], *map(file.derivative, names[1:])]
        assert derivatives == pytest.approx(model.evaluate_derivatives(state), rel=1e-9, abs=1e-12)
