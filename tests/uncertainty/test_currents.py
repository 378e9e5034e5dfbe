import myokit
import numpy as np
import pytest
import reference
from myokit.pacing import blocktrain
from reference import AF

import myokit_bocf as mb
from myokit_bocf._models import load_cell
from myokit_bocf._simulation.kernel.batch import simulate_train


def test_only_what_was_measured_is_called_unusual(one_hertz):
    # With one free parameter, every interval is narrow, and the model's own peak is out of range.
    model = mb.load_model()
    model.set_value("fast_inward.tau_fi", 0.015)
    confidence = mb.calibrate(one_hertz, {"APD90": 130}, model=model, free="tau_so1").confidence()
    fast = confidence.currents["fast inward"]
    assert fast.interval[0] > fast.af_range[1]
    assert not any(current.determined for current in confidence.currents.values())
    assert "the range of" not in " ".join(confidence.report().split())


def test_an_unusual_plateau_is_not_put_on_a_current(one_hertz):
    confidence = mb.calibrate(one_hertz, {**AF, "APD50": 170, "APD90": 330}).confidence()
    text = " ".join(confidence.report().split())
    assert "The plateau time is above the range of AF" in text
    assert "slow inward" not in text
    assert "slow outward" not in text


def test_a_weak_upstroke_is_called_unusual(one_hertz):
    confidence = mb.calibrate(one_hertz, {**AF, "APA": 95, "dVdtmax": 70}).confidence()
    assert all(current.determined for current in confidence.currents.values())
    assert confidence.currents["slow inward"].value == pytest.approx(102 - 30, abs=1)
    assert confidence.currents["slow outward"].value == pytest.approx(0.4 * 95 / 114, rel=0.02)
    text = " ".join(confidence.report().split())
    assert "peak of the fast inward current is below the range of sinus rhythm" in text
    assert "research tool" in text


@pytest.mark.either_simulator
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


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_model_with_a_constant_for_a_current_has_none_judged(one_hertz):
    model = mb.load_model()
    model.get("slow_inward.i_si").set_rhs("0 [A/F]")
    result = mb.calibrate(one_hertz, {"APD90": 60}, model=model, free=["tau_so1"])
    assert result.success
    assert result.confidence().currents == {}
