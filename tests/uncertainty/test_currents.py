import myokit
import numpy as np
import pytest
import reference
from myokit.pacing import blocktrain
from reference import AF

import myokit_bocf as mb
from myokit_bocf._calibration.uncertainty.currents import fitted_quantities
from myokit_bocf._models import load_cell
from myokit_bocf._simulation.kernel.batch import simulate_train

PROTOCOL = blocktrain(1000, 2)


def crn_quantities(**factors):
    model = mb.load_model("crn-remodeled")
    scaled = {
        v.name(): v.eval() * factors[v.name()] for v in model.variables() if v.name() in factors
    }
    found = reference.features(*reference.beat(model, PROTOCOL, 10, **scaled))
    result = mb.calibrate(PROTOCOL, {name: found[name] for name in [*AF, "V20", "dVdtmax"]})
    return fitted_quantities(result._outcome)


@pytest.mark.parametrize("factor", [0.7, 1.3])
@pytest.mark.parametrize(
    ("conductance", "current"),
    [("gNa", "fast inward"), ("gCaL", "slow inward"), ("gK1", "slow outward")],
)
def test_the_right_current_moves_most_and_the_right_way(sundials, conductance, current, factor):
    usual, changed = crn_quantities(), crn_quantities(**{conductance: factor})
    changes = {name: changed[name] / usual[name] - 1 for name in usual}
    assert max(changes, key=lambda name: abs(changes[name])) == current
    assert changes[current] / (factor - 1) > 0.5


def test_a_weak_upstroke_is_called_unusual(one_hertz):
    confidence = mb.calibrate(one_hertz, {**AF, "APA": 95, "dVdtmax": 70}).confidence()
    assert all(current.determined for current in confidence.currents.values())
    assert confidence.currents["slow inward"].value == pytest.approx(102 - 30, abs=1)
    assert confidence.currents["slow outward"].value == pytest.approx(0.4 * 95 / 114, rel=0.02)
    text = " ".join(confidence.report().split())
    assert "peak of the fast inward current is below the range of sinus rhythm" in text
    assert "research tool" in text


def test_the_charges_are_the_integrals_of_the_currents(sundials):
    # With such a small sigma, the whole ensemble is the shipped model.
    options = {"free": ["tau_si"], "amplitude": 40, "sigma": {"APD90": 0.2}}
    result = mb.calibrate(reference.PAPER_PROTOCOL, {"APD90": 120.1}, **options)
    simulation = myokit.Simulation(result.model, result.protocol)
    simulation.set_tolerance(1e-8, 1e-8)
    log = simulation.run(1000 / 3, log_interval=0.005).npview()
    currents = result.confidence().currents
    for name, variable in (
        ("fast inward", "fast_inward.i_fi"),
        ("slow inward", "slow_inward.i_si"),
        ("slow outward", "slow_outward.i_so"),
    ):
        charge = np.abs(log[variable]).sum() * 0.005 / 1000  # A/F times s is pC/pF
        assert currents[name].charge == pytest.approx((charge, charge), rel=0.03)
    assert currents["fast inward"].value == pytest.approx(-log["fast_inward.i_fi"].min(), rel=0.01)


def test_without_dvdtmax_the_fast_current_is_not_determined(one_hertz):
    confidence = mb.calibrate(one_hertz, {"APD90": 216}).confidence()
    assert not confidence.currents["fast inward"].determined
    assert "Measure dVdtmax" in " ".join(confidence.report().split())


def test_the_kernels_peaks_and_integrals_are_those_of_cvodes(sundials):
    cell, cells = load_cell(None), mb.Prior.load().sample(5, seed=1)
    names = ["fast_inward.i_fi", "slow_inward.i_si", "slow_outward.i_so", "slow_inward.s"]
    values = np.transpose(list(cells.values()))
    states = [cell.resting_state({"V_rest": rest}) for rest in cells["V_rest"]]
    found = simulate_train(
        cell, [(1, 1)], [1000], list(cells), values, states, sizes=names, tolerance=1e-5
    ).sizes
    simulation = myokit.Simulation(cell.model, blocktrain(1000, 1))
    simulation.set_tolerance(1e-8, 1e-8)
    for i, state in enumerate(states):
        for name, column in cells.items():
            simulation.set_constant(cell.variables[name].qname(), column[i])
        simulation.set_time(0)
        simulation.set_state(state)
        log = simulation.run(1000, names, log_interval=0.005)
        for name in names:
            sizes = np.abs(log[name])
            assert found[name][i] == pytest.approx([sizes.max(), 0.005 * sizes.sum()], rel=0.01)


def test_a_model_with_a_constant_for_a_current_has_none_judged(one_hertz):
    model = mb.load_model()
    model.get("slow_inward.i_si").set_rhs("0 [A/F]")
    result = mb.calibrate(one_hertz, {"APD90": 60}, model=model, free=["tau_so1"])
    assert result.success
    assert result.confidence().currents == {}
