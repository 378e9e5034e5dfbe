"""The cable's kernel, against a closed form and against Myokit."""

import math
from dataclasses import replace

import myokit
import numpy as np
import pytest
from reference_cable import Cable

from myokit_bocf._experiments.cable.pacing import CablePacing
from myokit_bocf._experiments.experiment import S2, ParameterSets
from myokit_bocf._models import load_cell
from myokit_bocf._priors.bocf import ATRIAL
from myokit_bocf._simulation.kernel.threads import thread_limit
from myokit_bocf._simulation.pacing import Pacing
from myokit_bocf._simulation.rhythm import Rhythm

PACING = CablePacing(Pacing(400), amplitude=-55, cells=160)

# While h stays 1, this is Nagumo's equation, whose front moves at sqrt(D / 2 tau) (1 - 2 a).
NAGUMO = """
[[model]]
cell.V = -80
cell.h = 1
[engine]
time = 0 [ms]
    in [ms]
    bind time
pace = 0 bind pace
[stimulus]
amplitude = -55
[cell]
inward = h * u * (u - a) * (1 - u) / tau - (1 - h) * u / 10
dot(V) = 100 * inward - engine.pace * stimulus.amplitude
    in [mV]
    label membrane_potential
dot(h) = if(u < a, (1 - h) / 20, if(u < 0.95 and h > 0.99, 0, -h / 50))
u = (V + 80) / 100
a = 0.1
tau = 0.1
"""


def batch(sets, names, pacing=PACING):
    """Names such as "CV at S2 300" and "APD90 at DI 40" are those of premature beats."""
    words = {name: name.split() for name in names if " at " in name}
    premature = {name: (x[0], S2(float(x[3]), x[2] == "DI")) for name, x in words.items()}
    return replace(pacing, premature=premature).batch(sets, names)


def features(names, cell=None, pacing=PACING, **columns):
    values = np.transpose(list(columns.values())) if columns else np.empty((1, 0))
    return batch(ParameterSets(cell or load_cell(None), [*columns], values), names, pacing).features


def test_the_velocity_is_that_of_the_closed_form():
    cell = load_cell(myokit.parse_model(NAGUMO.splitlines()))
    sets = {"tau": [0.1, 0.2, 0.1], "a": [0.1, 0.1, 0.2], "diffusion": [0.1171, 0.4, 0.05]}
    expected = [
        math.sqrt(d / 2 / tau) * (1 - 2 * a) for tau, a, d in zip(*sets.values(), strict=True)
    ]
    found = features(["CV"], cell, CablePacing(Pacing(1000), -55, cells=240), **sets)
    assert found[:, 0] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("seed", range(2))
def test_steady_and_premature_beats_are_those_of_a_plain_myokit_cable(seed):
    random, cell = np.random.default_rng(seed), load_cell(None)
    names = [name for name in ATRIAL if name not in ("V_rest", "u_u", "diffusion")]
    values = {name: cell.constants[name] * random.lognormal(0, 0.1) for name in names}
    cell = load_cell(cell.build({**values, "amplitude": -55}))
    cable = Cable(cell.model, 400)

    steady, expected = ["RMP", "APA", "APD50", "APD90", "CV", "ERP"], cable.beat()
    found = dict(zip(steady, features(steady, cell)[0], strict=True))
    for name in steady[:4]:
        assert found[name] == pytest.approx(expected[name], abs=0.6), name
    assert found["CV"] == pytest.approx(expected["CV"], rel=0.03)
    assert cable.beat(found["ERP"] - 2, 80) is None
    assert cable.beat(found["ERP"] + 1, 80) is not None

    interval = round(found["ERP"] + 12)
    duration, velocity = features([f"APD90 at S2 {interval}", f"CV at S2 {interval}"], cell)[0]
    early = cable.beat(interval)
    assert duration == pytest.approx(early["APD90"], abs=1)
    assert velocity / found["CV"] == pytest.approx(early["CV"] / expected["CV"], rel=0.02)
    assert velocity < 0.98 * found["CV"]


def test_a_diastolic_interval_counts_from_the_steady_apd90():
    duration, by_rest = features(["APD90", "APD90 at DI 40"])[0]
    assert by_rest == pytest.approx(features([f"APD90 at S2 {duration + 40:.2f}"])[0, 0], abs=0.05)


def test_a_blocked_s2_says_how_much_too_early_it_is():
    names = [
        "ERP",
        "earliness at S2 60",
        "earliness at S2 80",
        "earliness at S2 300",
        "CV at S2 60",
    ]
    refractory, at_60, at_80, at_300, velocity = features(names)[0]
    assert [at_60, at_80, at_300] == pytest.approx([refractory - 60, refractory - 80, 0], abs=1)
    assert 0 < velocity < features(["CV"])[0, 0]


def test_a_set_that_blocks_or_diverges_is_nan_and_leaves_the_others_alone():
    names, columns = ["CV", "ERP", "APD90 at S2 200"], [[0.08], [1.5], [1e-7], [0.1], [0.08]]
    beats = batch(ParameterSets(load_cell(None), ["tau_fi"], np.array(columns)), names)
    assert np.isnan(beats.features[1:3]).all()
    assert [rhythm == Rhythm.REGULAR for rhythm in beats.rhythms] == [
        True,
        False,
        False,
        True,
        True,
    ]
    with thread_limit(1):
        alone = features(names, tau_fi=[0.08])[0]
    assert beats.features[0].tolist() == beats.features[4].tolist() == alone.tolist()
