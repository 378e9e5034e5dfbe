"""The kernel's premature beats and trains, against CVODES."""

import myokit
import numpy as np
import pytest
import reference

import myokit_bocf as mb
from myokit_bocf._experiments.experiment import ParameterSets
from myokit_bocf._experiments.premature import premature_beats
from myokit_bocf._experiments.steady_pacing import SteadyPacing
from myokit_bocf._models import load_cell
from myokit_bocf._simulation.pacing import Pacing

NAMES = ["RMP", "APA", "APD50", "APD90"]
S1 = SteadyPacing(Pacing(400, 2), -40)


def premature(values, intervals):
    sets = ParameterSets(load_cell(None), ["tau_si"], np.array(values, dtype=float)[:, None], 1e-5)
    return premature_beats(sets, S1, S1.batch(sets, ()), np.array(intervals), NAMES)


def test_premature_beats_are_those_of_cvodes(sundials):
    values, intervals = [10.7, 9.0], [[60, 150, 300], [220, 400, 900]]
    found = premature(values, intervals)
    simulation = myokit.Simulation(mb.load_model())
    simulation.set_tolerance(1e-8, 1e-8)
    for i, j in np.ndindex(2, 3):
        s2 = 19 * 400 + intervals[i][j]
        protocol = myokit.pacing.blocktrain(400, 2, limit=20)
        protocol.schedule(1, s2, 2)
        simulation.reset()
        simulation.set_constant("slow_inward.tau_si", values[i])
        simulation.set_protocol(protocol)
        simulation.run(s2, log=myokit.LOG_NONE)
        log = simulation.run(500, ["engine.time", "membrane.V"], log_interval=0.01).npview()
        expected = reference.features(log.time() - s2, log["membrane.V"])
        assert found[i, j] == pytest.approx([expected[name] for name in NAMES], abs=0.15)


def test_what_cannot_be_paced_is_nan():
    found = premature([10.7, 0.5], [[np.nan, 1, 300], [300, 300, 300]])  # 0.5 never repolarizes
    assert np.isnan(found).all(axis=2).tolist() == [[True, True, False], [True] * 3]
    assert np.isnan(premature([0.5], [[300]])).all()
