"""The shipped model files, and the code that finds and parameterizes a model."""

import myokit
import numpy as np
import pytest

import myokit_bocf as mb
from myokit_bocf._features import measure_beat
from myokit_bocf._models import Cell, load_cell, model_names
from myokit_bocf._simulation.engines import engine_for
from myokit_bocf._simulation.pacing import Pacing

SHIPPED = ["bocf-atrial", "crn-remodeled"]
PAPER_LEVELS = {"APD90": -74.5, "APD50": -41.2, "APD40": -33.1, "APD20": -16.6}


def beat_after(name, time, pacing, **changes):
    cell = load_cell(name)
    engine, constants = engine_for(cell), {**cell.constants, **changes}
    state = engine.advance(constants, cell.initial_state, pacing, time)
    return engine.cycle(constants, state, pacing)


def own_pacing(name):
    return Pacing.of(myokit.load_protocol(mb.model_path(name)))


@pytest.mark.parametrize("name", SHIPPED)
class TestConventions:
    def test_the_model_is_valid_in_strict_units(self, name):
        model = mb.load_model(name)
        model.validate()
        model.check_units(myokit.UNIT_STRICT)
        assert not model.warnings()
        assert all(variable.unit() is not None for variable in model.variables(deep=True))

    def test_the_meta_fields(self, name):
        meta = mb.load_model(name).meta
        assert meta["name"] == name
        assert all(meta[field] for field in ("version", "mmt_authors", "display_name", "desc"))

    def test_the_bindings_and_labels(self, name):
        model = mb.load_model(name)
        assert {binding for binding, _ in model.bindings()} == {"time", "pace", "diffusion_current"}
        assert model.time().unit() == myokit.units.ms
        voltage = model.label("membrane_potential")
        assert voltage.is_state()
        assert voltage.unit() == myokit.units.mV
        for label in ("cellular_current", "stimulus_current"):
            assert model.label(label).unit() == myokit.parse_unit("A/F")

    def test_the_stimulus_is_the_amplitude_scaled_by_pace(self, name):
        model = mb.load_model(name)
        amplitude = model.get("stimulus.amplitude").rhs()
        assert amplitude.is_literal()
        voltage = model.label("membrane_potential")
        quiet = voltage.rhs().eval()
        model.binding("pace").set_rhs(0.5)
        assert voltage.rhs().eval() - quiet == pytest.approx(-0.5 * amplitude.eval())

    def test_it_suits_the_opencl_simulator(self, name):
        assert not mb.load_model(name).has_interdependent_components()

    def test_the_file_is_ascii_with_a_protocol_and_a_script(self, name):
        assert mb.model_path(name).read_bytes().isascii()
        _, protocol, script = myokit.load(mb.model_path(name))
        assert protocol.head().period() == pytest.approx(1000 / 3)
        assert "plt.show()" in script
        assert "myokit_bocf" not in script


def test_bocf_gives_the_reference_beat(simulator):
    beat = beat_after("bocf-atrial", 10_000, own_pacing("bocf-atrial"))
    at_levels = measure_beat(beat.time, beat.voltage, [*PAPER_LEVELS], levels=PAPER_LEVELS)
    relative = measure_beat(beat.time, beat.voltage, ["RMP", "APA", *PAPER_LEVELS])
    assert list(at_levels.values()) == pytest.approx([122.4, 78.4, 63.4, 25.9], abs=0.1)
    expected = [-83.45, 99.75, 120.1, 64.3, 42.2, 7.2]
    assert list(relative.values()) == pytest.approx(expected, abs=0.1)


@pytest.mark.slow
def test_crn_gives_the_papers_central_case(simulator):
    beat = beat_after("crn-remodeled", 50_000, own_pacing("crn-remodeled"))
    found = measure_beat(beat.time, beat.voltage, ["APA", *PAPER_LEVELS], levels=PAPER_LEVELS)
    assert found.pop("APA") == pytest.approx(107.1, abs=0.5)
    assert list(found.values()) == pytest.approx([114.3, 71.75, 58.67, 27.18], abs=0.25)


@pytest.mark.parametrize(
    ("trace", "af", "period"),
    [("control-1hz", 0, 1000), ("remodeled-1hz", 1, 1000), ("remodeled-3hz", 1, 1000 / 3)],
)
def test_crn_matches_an_independent_implementation(data, trace, af, period):
    path = data / "model-traces" / f"crn-{trace}.csv"
    time, voltage = np.loadtxt(path, delimiter=",", skiprows=1).T
    beat = beat_after("crn-remodeled", 50_000, Pacing(period, 2), af=af)
    assert np.sqrt(np.mean((np.interp(time, beat.time, beat.voltage) - voltage) ** 2)) < 0.3


def test_crn_has_its_1998_states_and_named_conductances():
    cell = load_cell("crn-remodeled")
    assert len(cell.initial_state) == 21
    initial = {state.name(): state.initial_value(True) for state in cell.model.states()}
    published = {"V": -81.18, "Na_i": 11.17, "K_i": 139, "Ca_i": 1.013e-4, "Ca_rel": 1.488}
    assert initial.items() >= published.items()
    for current in ("Na", "CaL", "K1", "to", "Kur", "Kr", "Ks"):
        assert cell.model.label(f"g_{current}") is cell.variables[f"g{current}"]


@pytest.mark.parametrize(("current", "factor"), [("i_CaL", 0.35), ("i_to", 0.35), ("i_K1", 2.1)])
def test_the_switch_undoes_the_remodeling(current, factor):
    remodeled, healthy = (
        next(
            v
            for v in load_cell("crn-remodeled").build({"af": af}).variables()
            if v.name() == current
        )
        for af in (1, 0)
    )
    assert remodeled.eval() / healthy.eval() == pytest.approx(factor)


@pytest.mark.parametrize("voltage", [-47.13, -14.1, -10, 3.3328, 7.9, 19.9])
def test_crn_is_continuous_where_its_rates_are_zero_over_zero(voltage):
    cell = load_cell("crn-remodeled")
    at, beside = (
        cell.model.evaluate_derivatives([v, *cell.initial_state[1:]])
        for v in (voltage, voltage + 2e-4)
    )
    assert at == pytest.approx(beside, rel=1e-3, abs=1e-9)


def test_the_names():
    assert model_names() == SHIPPED
    with pytest.raises(mb.InputError, match="Did you mean 'crn-remodeled'"):
        mb.load_model("crn-remodelled")


def test_a_loaded_model_is_the_users_own():
    mb.load_model().get("fast_inward.tau_fi").set_rhs(9)
    assert mb.load_model().get("fast_inward.tau_fi").eval() == 0.0835


def test_a_cell_is_not_changed_through_its_source_or_its_copies():
    model = mb.load_model()
    cell = load_cell(model)
    model.get("fast_inward.tau_fi").set_rhs(9)
    built = cell.build({"tau_fi": 0.2}, [-70, 1, 1, 0])
    assert built.get("fast_inward.tau_fi").rhs().code() == "0.2 [ms]"
    assert built.initial_values(True) == [-70, 1, 1, 0]
    assert cell.model.get("fast_inward.tau_fi").eval() == 0.0835


def test_the_key_follows_the_equations_and_not_the_numbers():
    cell = load_cell(None)
    assert Cell(cell.build({"tau_si": 3}, [-70, 1, 1, 0])).equations_key == cell.equations_key
    assert Cell(myokit.parse_model(cell.model.code())).equations_key == cell.equations_key
    edited = mb.load_model()
    edited.get("slow_inward.J_si").set_rhs("w * s / tau_si")
    assert Cell(edited).equations_key != cell.equations_key


def test_parameters_go_by_their_own_or_full_names():
    cell = load_cell("crn-remodeled")
    assert cell.parameter("gNa") == cell.parameter("fast_sodium.gNa") == "gNa"
    assert cell.constants[cell.parameter("release.u.tau")] == 8
    with pytest.raises(mb.InputError, match="Did you mean 'gCaL'"):
        cell.parameter("gcal")
    with pytest.raises(mb.InputError, match="the model computes it"):
        cell.parameter("i_Na")
