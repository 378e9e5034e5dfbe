"""However a model is written, compare finds the same beat in it."""

import myokit
import myokit.formats
import pytest

import myokit_bocf as mb
from myokit_bocf._features import measure_beat
from myokit_bocf._models import load_cell


def examine(source, **options):
    comparison = mb.compare({"it": source}, pacing_time=2000, restitution=False, **options)
    return comparison.models["it"]


def assert_same_beat(entry, other):
    assert entry.status == "ok", entry.notes
    assert entry.features == pytest.approx(other.features, rel=2e-3, abs=0.1)


@pytest.mark.slow
def test_the_features_are_those_of_a_plain_simulation(sundials, simulator, beeler):
    simulation = myokit.Simulation(*beeler)
    simulation.set_tolerance(1e-8, 1e-8)
    simulation.set_protocol(myokit.pacing.blocktrain(1000, 1))
    simulation.run(2000)
    log = simulation.run(1000, log_interval=0.01).npview()
    expected = measure_beat(log.time(), log["membrane.V"])
    assert examine(beeler).features == pytest.approx(expected, rel=5e-3, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("declared", [True, False])
def test_seconds_and_volts(simulator, beeler, declared):
    model = beeler[0].clone()
    for variable, unit in ((model.time(), "s"), (model.get("membrane.V"), "V")):
        variable.convert_unit(unit)
        variable.set_unit(unit if declared else None)
    in_seconds = model, myokit.pacing.blocktrain(period=1, duration=0.001, offset=0.05)
    assert_same_beat(examine(in_seconds), examine(beeler))


@pytest.mark.either_simulator
def test_no_labels_and_a_computed_amplitude(beeler):
    model = beeler[0].clone()
    for _, variable in list(model.labels()):
        variable.set_label(None)
    amplitude = model.get("stimulus.amplitude")
    model.get("stimulus").add_variable("half").set_rhs(amplitude.eval() / 2)
    amplitude.set_rhs("2 * half")
    assert_same_beat(examine((model, beeler[1])), examine(beeler))


@pytest.mark.slow
def test_a_voltage_that_is_not_a_state(simulator, beeler):
    model = beeler[0].clone()
    voltage, scaled = model.get("membrane.V"), model.get("membrane").add_variable("u")
    scaled.set_rhs(myokit.Divide(voltage.rhs(), myokit.Number(100)))
    scaled.promote(0)
    start = voltage.initial_value(True)
    voltage.demote()
    voltage.set_rhs(f"{start} + 100 * u")
    assert_same_beat(examine((model, beeler[1])), examine(beeler))


def test_cellml_keeps_the_level_of_its_pulse(beeler, tmp_path):
    strong = beeler[0], myokit.pacing.blocktrain(period=1000, duration=0.5, offset=100, level=3)
    myokit.formats.exporter("cellml2").model(str(tmp_path / "beeler.cellml"), *strong)
    assert_same_beat(examine(tmp_path / "beeler.cellml"), examine(strong))


def test_a_single_pulse_written_as_plain_numbers(beeler):
    model = beeler[0].clone()
    model.get("stimulus.i_stim").set_rhs("if(engine.time >= 20 and engine.time < 21, amplitude, 0)")
    assert_same_beat(examine(model), examine(beeler))


def test_a_stimulus_that_is_only_annotated(beeler):
    model = beeler[0].clone()
    model.get("stimulus.i_stim").set_rhs("amplitude")
    for name, value in (("period", 1000), ("duration", 1)):
        variable = model.get("stimulus").add_variable(name)
        variable.set_rhs(value)
        variable.meta["oxmeta"] = f"membrane_stimulus_current_{name}"
    assert_same_beat(examine(model), examine(beeler))


@pytest.mark.either_simulator
def test_a_model_without_a_protocol_gets_a_pulse_and_says_so(beeler):
    entry = examine(beeler[0])
    assert entry.features["APD90"] == pytest.approx(examine(beeler).features["APD90"], rel=0.01)
    assert "without a protocol" in entry.notes[0]


def test_the_users_model_is_left_as_it_was(beeler):
    code = beeler[0].code()
    examine(beeler, scale={"it": {"Is": 0.5}})
    assert beeler[0].code() == code


def test_a_script_is_never_run(beeler, tmp_path):
    trap = tmp_path / "ran"
    myokit.save(str(tmp_path / "m.mmt"), *beeler, f"[[script]]\nopen({str(trap)!r}, 'w')")
    assert examine(tmp_path / "m.mmt").status == "ok"
    assert not trap.exists()


@pytest.mark.parametrize(
    ("equations", "message"),
    [
        ("c.x = 1\n[c]\nt = 0 bind time\ndot(x) = -x", "does not look like a potential"),
        ("c.V = -80\n[c]\nt = 0 bind time\ndot(V) = -V", "No stimulus was found"),
        ("c.V = -80\n[c]\nt = 0 bind time\np = 0 bind pace\ndot(V) = p", "no pulse of up to"),
    ],
)
def test_what_a_model_lacks_is_named(toy, equations, message):
    model = myokit.parse_model(f"[[model]]\n{equations}")
    entry = mb.compare([toy, model], pacing_time=0, restitution=False).models["model"]
    assert entry.status == "failed"
    assert message in entry.notes[0]


def test_a_change_without_any_effect_is_refused(beeler):
    beeler[0].get("membrane").add_variable("shown").set_rhs("2 * ina.INa")
    with pytest.raises(mb.InputError, match=r"No state depends on membrane\.shown"):
        examine(beeler, scale={"it": {"shown": 0.5}})


@pytest.mark.parametrize("form", ["pair", "seconds", "cellml", "result"])
def test_every_form_keeps_its_own_cycle_length(beeler, form, tmp_path):
    model, protocol = beeler[0], myokit.pacing.blocktrain(period=700, duration=1, offset=30)
    source = model, protocol
    if form == "seconds":
        model.time().convert_unit("s")
        source = model, myokit.pacing.blocktrain(period=0.7, duration=0.001)
    elif form == "cellml":
        source = tmp_path / "beeler.cellml"
        myokit.formats.exporter("cellml2").model(str(source), model, protocol)
    elif form == "result":
        source = mb.calibrate(protocol, {"APD90": 200})
    pulse = load_cell(source).protocol.head()
    assert (pulse.period(), pulse.duration()) == pytest.approx((700, 1))


def test_equations_that_depend_on_the_time_get_a_note(beeler):
    model = beeler[0]
    current = model.get("ina.INa")
    current.set_rhs(f"if({model.time().qname()} > 1500, 0.5, 1) * ({current.rhs().code()})")
    assert "depend on the time" in examine(beeler).notes[0]
