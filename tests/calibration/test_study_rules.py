"""How a study's data are weighed, and the rules by which its cable is paced and measured."""

import math

import myokit
import numpy as np
import pytest
from myokit.pacing import blocktrain

import myokit_bocf as mb

S1 = blocktrain(400, 1)

# Each pulse adds to m, which lengthens the beat, but leaves the front alone. Mid-cable starts as
# the lone cell but gets no pulse, so it forgets m over several beats, all of one velocity.
REMEMBERS_PULSES = """
[[model]]
cell.V = -80
cell.h = 1
cell.m = 0
[stimulus]
amplitude = -55
[cell]
time = 0 bind time
    in [ms]
pace = 0 bind pace
memory = 30
forgetting = 400
u = (V + 80) / 100
dot(V) = 100 * if(h > 0.5, 10 * u * (u - 0.1) * (1 - u), -u / 5) - pace * stimulus.amplitude
    in [mV]
    label membrane_potential
dot(h) = if(u < 0.02, (1 - h) / 10, -h / (150 + memory * m))
dot(m) = pace - m / forgetting
"""


def test_a_fit_to_two_values_of_one_s2_is_their_mean_weighted_by_the_sigmas():
    curve = mb.S1S2(interval=[300, 300], APD90=[120, 150], sigma={"APD90": [2, 6]})
    result = mb.calibrate(S1, curve, free=["tau_so1"], amplitude=55)
    expected = np.average([120, 150], weights=[1 / 2**2, 1 / 6**2])
    assert result.features["APD90 at S2 300"] == pytest.approx(expected, abs=0.5)


def test_a_cable_is_paced_until_its_duration_repeats_too():
    model = myokit.parse_model(REMEMBERS_PULSES)
    forgetful, remembering = mb.sweep(S1, {"memory": [0, 30]}, model=model)["APD90"]
    assert remembering > forgetful + 20
    objective = mb.objective(
        S1,
        {"APD90": forgetful, "CV": 0.6},
        sigma={"APD90": 1},
        model=model,
        free=["memory"],
        fixed={"diffusion": 0.1171},
        amplitude=55,
    )
    assert objective([[30]])[0, 0] == pytest.approx(0, abs=1.5)


@pytest.mark.slow
def test_a_cable_that_has_not_settled_is_a_miss_though_the_lone_cell_has():
    model, bounds = myokit.parse_model(REMEMBERS_PULSES), {"forgetting": (100, 2000)}
    options = {"model": model, "free": list(bounds), "bounds": bounds, "amplitude": 55}
    values, loosely = {"forgetting": 1600}, {"APD90": 50, "CV": 1}
    alone = mb.objective(S1, {"APD90": 170}, sigma={"APD90": 50}, **options)
    assert alone.result(values).success
    in_tissue = mb.objective(S1, {"APD90": 130, "CV": 0.6}, sigma=loosely, **options)
    assert not in_tissue.result(values | {"diffusion": 0.1171}).success


@pytest.mark.slow
def test_the_refractory_period_is_the_first_s2_to_conduct_where_the_search_expects_a_later():
    # This front is too narrow for the search's cable, whose refractory period is then too long.
    values = {"tau_fi": 0.015, "tau_v_plus": 0.4, "tau_v1_minus": 100}

    def features(data):
        options = {"free": list(values), "fixed": {"diffusion": 0.1171}, "amplitude": 55}
        return mb.objective(S1, data, **options).result(values).features

    period = features({"ERP": 160})["ERP"]
    found = features(mb.S1S2(interval=[period, period - 1], CV=[0.5, 0.5]))
    assert found[f"CV at S2 {period:g}"] > 0
    assert math.isnan(found[f"CV at S2 {period - 1:g}"])


@pytest.mark.slow
def test_the_search_expects_the_refractory_period_that_myokit_finds():
    options = {"free": ["tau_si"], "fixed": {"diffusion": 0.1171}, "amplitude": 55}
    objective = mb.objective(S1, {"ERP": 160}, sigma={"ERP": 1}, **options)
    values = [9.0, 10.5, 12.0]
    expected = 160 + objective(np.transpose([values]))[:, 0]
    found = [objective.result({"tau_si": x}).features["ERP"] for x in values]
    assert np.mean(found - expected) == pytest.approx(0, abs=0.5)  # Myokit's is in whole ms


def test_premature_beats_in_tissue_widen_the_prior_but_for_rest_and_upstroke():
    def steepness(data, name):
        """Return how much the sum of squares curves along a parameter's own scale."""
        objective = mb.objective(S1, data, sigma={"CV": 1e6}, fixed={"diffusion": 0.1171})
        center = np.array([p.value for p in objective.params.values() if p.vary])
        is_moved = np.array([p.name == name for p in objective.params.values() if p.vary])
        rows = [center * np.where(is_moved, factor, 1) for factor in (1 / 1.02, 1, 1.02)]
        return np.sum(objective(rows) ** 2, axis=1) @ [1, -2, 1]

    steady, premature = {"CV": 0.7}, mb.S1S2(interval=[300], CV=[0.7])
    for name, widening in (("V_rest", 1), ("tau_si", 2), ("tau_w1_minus", 2)):
        ratio = steepness(steady, name) / steepness(premature, name)
        assert ratio == pytest.approx(widening**2, rel=0.02)
