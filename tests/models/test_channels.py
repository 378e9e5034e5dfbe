"""Which currents are found in a model, and what `scale` does to them."""

import myokit
import myokit.formats
import pytest
import reference
from detailed import AMPLITUDE, BRIEF, CONDUCTANCES, CRN, crn_features, edited_crn, pulses

import myokit_bocf as mb
from myokit_bocf._models import load_cell

pytestmark = pytest.mark.usefixtures("sundials")

# Thirteen states, with currents named and summed in the ways of published models
SUMS = """[[model]]
c.V = -80
c.Na = 10
{states}
[engine]
time = 0 bind time
pace = 0 bind pace
[stimulus]
amplitude = -4000
[c]
C = 100
dot(V) = -(I_Na_tot + It + Isus + IKr + 2 * INCX + Ix + engine.pace * stimulus.amplitude) / C
    label membrane_potential
dot(Na) = -1e-6 * (INa_jn + INa_sl)
I_Na_tot = INa_jn + INa_sl + INab
INa_jn = 0.1 * (V - 50)
INa_sl = 0.2 * (V - 50)
INab = 0.01 * (V - 50)
It = 1 * (V + 90)
Isus = 2 * (V + 90)
IKr = I * 3
I = V + 90
INCX = exp(V / 25) - 1
Ix = g * (V + 60)
g = 0.5 label g_Cl
{rates}
"""


def sums():
    states = "\n".join(f"c.x{i} = 0" for i in range(11))
    rates = "\n".join(f"dot(x{i}) = -x{i}" for i in range(11))
    return myokit.parse_model(SUMS.format(states=states, rates=rates).splitlines())


def test_currents_are_found_by_label_and_in_the_sum():
    names = ("g_Na", "g_to", "g_Kur", "g_Kr", "g_bNa", "g_NaCa", "g_Cl")
    assert load_cell(sums()).family.channels == names


def test_a_factor_scales_every_part_of_its_current_wherever_that_is_used():
    model = load_cell(sums(), scale={"g_Na": 0.5}).model
    lost = 0.5 * 0.3 * (-80 - 50)
    before, after = (m.evaluate_derivatives()[:2] for m in (sums(), model))
    assert after == pytest.approx([before[0] + lost / 100, before[1] / 2])


def test_an_amplitude_in_picoamperes_becomes_one_per_capacitance():
    cell = load_cell(sums())
    assert cell.constants[cell.amplitude] == pytest.approx(-40)
    assert load_cell(cell.model).model.code() == cell.model.code()


@pytest.mark.slow
def test_cellml_has_the_same_currents_and_beat(tmp_path):
    model = mb.load_model(CRN)
    model.get("stimulus.amplitude").set_rhs(f"{-AMPLITUDE} [A/F]")
    myokit.formats.exporter("cellml").model(str(tmp_path / "crn.cellml"), model, pulses())
    assert set(load_cell(tmp_path / "crn.cellml").family.channels) == set(CONDUCTANCES)
    swept = mb.sweep(pulses(), {"g_Kr": 2}, model=tmp_path / "crn.cellml", pacing_time=BRIEF)
    assert swept["APD90"] == pytest.approx(crn_features({"g_Kr": 2})["APD90"], abs=0.5)


@pytest.mark.parametrize("name", ["g_Kr", "gKr", "IKr", "I_Kr", "i_Kr", "rapid.gKr"])
def test_a_block_is_the_same_in_sweep_and_compare_by_any_name(name):
    wanted = crn_features({"g_Kr": 0.25})["APD90"]
    options = {"pacing_time": BRIEF, "progress": False}
    swept = mb.sweep(pulses(), {"amplitude": -AMPLITUDE}, model=CRN, scale={name: 0.25}, **options)
    model = edited_crn("stimulus.amplitude", f"{-AMPLITUDE} [A/F]"), pulses()
    compared = mb.compare({"a": model}, scale={"a": {name: 0.25}}, restitution=False, **options)
    assert swept["APD90"] == pytest.approx(wanted, abs=0.1)
    assert compared.models["a"].features["APD90"] == pytest.approx(wanted, abs=0.1)


@pytest.mark.parametrize(("name", "constant"), [("g_Na", "tau_fi"), ("g_CaL", "tau_si")])
def test_bocf_has_a_sodium_and_a_calcium_current(name, constant):
    model, protocol = mb.load_model(), reference.PAPER_PROTOCOL
    slower = {constant: load_cell(None).constants[constant] / 0.8}
    wanted = reference.features(*reference.beat(model, protocol, 30, **slower))
    swept = mb.sweep(protocol, {"u_s": load_cell(None).constants["u_s"]}, scale={name: 0.8})
    options = {"cycle_length": 1000 / 3, "restitution": False, "scale": {"a": {name: 0.8}}}
    compared = mb.compare({"a": (model, protocol)}, **options).models["a"].features
    for feature in ("APA", "APD90"):
        assert [swept[feature], compared[feature]] == pytest.approx([wanted[feature]] * 2, abs=0.3)


def test_a_cable_with_less_sodium_current_is_that_of_the_edited_model():
    edited = load_cell(None).build({"tau_fi": load_cell(None).constants["tau_fi"] / 0.7})
    options = {"restitution": False, "progress": False}
    wanted = mb.cable((edited, load_cell(None).protocol), **options).velocity
    assert mb.cable(scale={"g_Na": 0.7}, **options).velocity == pytest.approx(wanted, rel=1e-3)
    assert wanted < 0.9 * mb.cable(**options).velocity
    with pytest.raises(mb.InputError, match="make up for the drug"):
        mb.cable(scale={"g_Na": 0.7}, velocity=0.5)


CALLS = {
    "sweep": lambda model, scale: mb.sweep(pulses(), {"amplitude": -40}, model=model, scale=scale),
    "compare": lambda model, scale: mb.compare({"a": model}, scale={"a": scale}),
    "cable": lambda model, scale: mb.cable(model, scale=scale),
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize(
    ("model", "scale", "cause"),
    [
        ("bocf-atrial", {"g_Kr": 0.5}, "no IKr.*crn-remodeled.*twin"),
        ("bocf-atrial", {"nothing": 0.5}, "Choose from: g_Na, g_CaL"),
        (CRN, {"g_Kx": 0.5}, "Choose from: g_Na, g_CaL, g_K1, g_to, g_Kur, g_Kr"),
        (CRN, {"g_Kr": -0.5}, "negative"),
        (CRN, {"g_NaK": -0.5}, "negative"),
    ],
)
def test_a_bad_scale_gets_its_cause(call, model, scale, cause):
    with pytest.raises(mb.InputError, match=cause):
        CALLS[call](model, scale)
