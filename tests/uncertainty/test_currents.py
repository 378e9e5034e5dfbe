import pytest
import reference
from myokit.pacing import blocktrain
from reference import AF

import myokit_bocf as mb
from myokit_bocf._calibration.uncertainty.currents import fitted_quantities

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
    confidence = mb.calibrate(one_hertz, {**AF, "APA": 95, "dVdtmax": 85}).confidence()
    assert all(current.determined for current in confidence.currents.values())
    assert confidence.currents["slow inward"].value == pytest.approx(102 - 30, abs=1)
    assert confidence.currents["slow outward"].value == pytest.approx(0.4 * 95 / 114, rel=0.02)
    text = " ".join(confidence.report().split())
    assert "peak of the fast inward current is below the range of sinus rhythm" in text
    assert "research tool" in text


def test_without_dvdtmax_the_fast_current_is_not_determined(one_hertz):
    confidence = mb.calibrate(one_hertz, {"APD90": 216}).confidence()
    assert not confidence.currents["fast inward"].determined
    assert "Measure dVdtmax" in " ".join(confidence.report().split())
