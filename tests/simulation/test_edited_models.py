"""The kernel and Myokit's check, on equations that are not the shipped ones."""

import myokit
import numpy as np
import pytest
import reference
from edited_models import FACTORS, PROTOCOL, random_edit, scaled_current, with_pool

import myokit_bocf as mb
from myokit_bocf._experiments.steady_state import settle, steady_beat
from myokit_bocf._models import load_cell
from myokit_bocf._simulation.kernel.batch import simulate
from myokit_bocf._simulation.pacing import Pacing
from myokit_bocf._simulation.rhythm import Rhythm

NAMES = ["RMP", "APA", "APD50", "APD90"]
PACING = Pacing.of(PROTOCOL)
STRONG = {"amplitude": -60}


def with_constants(**values):
    model = mb.load_model()
    for name, value in values.items():
        model.get("slow_inward").add_variable(name).set_rhs(value)
    return model


@pytest.mark.slow
def test_calcium_in_millimolar(sundials, monkeypatch):
    monkeypatch.setenv("MYOKIT_BOCF_SIMULATOR", "cvodes")  # 150 beats are slow in fixed steps
    model = scaled_current("1.5 / (1 + Ca / 0.0002)", model=with_constants(Ca=0))
    model.get("slow_inward.Ca").promote(1e-4)
    model.get("slow_inward.Ca").set_rhs("2e-6 * J_si - (Ca - 0.0001) / 20000")
    assert mb.sweep(PROTOCOL, STRONG, model=model)["APD90"] == pytest.approx(96.9, abs=0.1)
    beat = steady_beat(load_cell(model), STRONG, PACING)
    assert beat.features["APD90"] == pytest.approx(96.9, abs=0.1)


@pytest.fixture(scope="module")
def traps():
    """One model with every factor, of which the constant `trap` picks one."""
    cases = [f"trap == {i}, {x.format(a='level', k=150)}" for i, x in enumerate(FACTORS)]
    model = with_constants(trap=0, level=0.5)
    return scaled_current(f"piecewise({', '.join(cases)}, 1)", model=model)


@pytest.mark.slow
def test_a_steep_sigmoid(traps):
    swept = mb.sweep(PROTOCOL, {**STRONG, "level": 0.7}, model=traps)
    assert swept["APD90"] == pytest.approx(167.5, abs=0.1)


@pytest.mark.parametrize("trap", range(len(FACTORS)), ids=FACTORS)
def test_arithmetic_is_myokits(traps, trap, monkeypatch):
    # CVODES stalls, or errs by several ms, where the potential slides along a switch.
    monkeypatch.setenv("MYOKIT_BOCF_SIMULATOR", "fixed-step")
    cell, values = load_cell(traps), {"trap": trap, "level": 0.5}
    found = simulate(cell, PACING, list(values), [list(values.values())], NAMES)
    expected = steady_beat(cell, values, PACING, NAMES, state=found.states[0]).features
    assert found.features[0] == pytest.approx(list(expected.values()), abs=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_random_edits_agree_with_cvodes(sundials, seed):
    model, edits = random_edit(seed)
    swept = mb.sweep(PROTOCOL, {"tau_si": 10.7}, model=model, features=NAMES)
    expected = reference.features(*reference.beat(model, PROTOCOL, 40))
    assert dict(swept) == pytest.approx({name: expected[name] for name in NAMES}, abs=0.25), edits


@pytest.fixture(scope="module")
def pooled():
    model = with_constants(size=1, offset=0, tau_pool=1)
    return with_pool(model, "size", "offset", "tau_pool", initial=1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:CVODES")
@pytest.mark.parametrize("tau", [0.5, 4000], ids=["fast", "slow"])
@pytest.mark.parametrize(
    ("size", "offset", "start"),
    [(1e-12, 0, 1), (1e-12, 0, 0), (1e12, 0, 0), (1, 1000, 1), (1e-4, 0, 100)],
    ids=["tiny", "tiny from 0", "huge from 0", "around a large value", "from far away"],
)
def test_a_states_unit_does_not_matter(sundials, monkeypatch, pooled, tau, size, offset, start):
    monkeypatch.setenv("MYOKIT_BOCF_SIMULATOR", "cvodes")
    expected = reference.features(*reference.beat(pooled, PROTOCOL, 40, tau_pool=tau))["APD90"]
    cell, values = load_cell(pooled), {"size": size, "offset": offset, "tau_pool": tau}
    state = [*cell.initial_state[:4], offset + size * start]
    found = simulate(cell, PACING, list(values), [list(values.values())], ["APD90"], initial=state)
    checked = steady_beat(cell, values, PACING, state=state).features["APD90"]
    assert [found.features[0, 0], checked] == pytest.approx([expected] * 2, abs=0.05)


def test_a_drift_too_slow_to_follow_is_not_called_steady(pooled):
    cell, values = load_cell(pooled), {"tau_pool": 2e7}
    assert mb.sweep(PROTOCOL, values, model=pooled).rhythm == "irregular"
    constants = {**cell.constants, **values}
    assert settle(cell, constants, cell.initial_state, PACING, 10)[1] == Rhythm.IRREGULAR


@pytest.mark.slow
def test_a_cell_that_fires_again_by_itself_is_not_regular(monkeypatch):
    monkeypatch.setenv("MYOKIT_BOCF_SIMULATOR", "fixed-step")  # CVODES steps over the second pulse
    model = with_constants(clock=0)
    model.get("slow_inward.clock").promote(0)
    model.get("slow_inward.clock").set_rhs("if(engine.pace > 0, -20 * clock, 1)")
    model.get("stimulus.i_stim").set_rhs(
        "amplitude * (engine.pace + if(abs(slow_inward.clock - 500) < 1, 1, 0))"
    )
    assert mb.sweep(PROTOCOL, STRONG, model=model).rhythm == "irregular"
    assert steady_beat(load_cell(model), STRONG, PACING).rhythm == Rhythm.IRREGULAR


def test_equations_that_have_no_value_fail(traps):
    swept = mb.sweep(myokit.pacing.blocktrain(500, 1), {"trap": 21, "level": -1}, model=traps)
    assert swept.rhythm == "failed"  # a fractional power of -1
    assert np.isnan(swept["APD90"])
