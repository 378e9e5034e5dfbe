"""A new kind of data is one class: here, the voltage at a few times after activation."""

from dataclasses import dataclass

import myokit
import numpy as np
import pytest
import reference
from reference import PAPER_PROTOCOL

import myokit_bocf as mb
from myokit_bocf._calibration.observations.observation import Observation
from myokit_bocf._experiments.steady_pacing import SteadyPacing
from myokit_bocf._simulation.pacing import Pacing


class Voltages(dict):
    """mV by ms."""


@pytest.fixture
def kind(monkeypatch):
    monkeypatch.setattr(Observation, "KINDS", dict(Observation.KINDS))

    @dataclass(frozen=True)
    class VoltageObservation(Observation):
        kind, example = "voltages", "Voltages"

        @classmethod
        def read(cls, protocol, data, conditions):
            if not isinstance(data, Voltages):
                return None
            targets = {f"V at {time}": voltage for time, voltage in data.items()}
            experiment = SteadyPacing(Pacing.of(protocol), conditions.amplitude)
            return cls(experiment, targets, dict.fromkeys(targets, 0.5), targets)

        @classmethod
        def restore(cls, stored):
            values = (stored[key] for key in ("targets", "sigmas", "measured"))
            return cls(SteadyPacing.restore(stored), *values)

        @property
        def times(self):
            return np.array([float(name.split()[-1]) for name in self.targets])

        def residuals(self, sets):
            voltage = self.experiment.batch(sets, (), self.times).voltage
            return (voltage - list(self.targets.values())) / list(self.sigmas.values())

        def errors(self, beat):
            errors = beat.at(self.times) - list(self.targets.values())
            return dict(zip(self.targets, errors.tolist(), strict=True))

        def unit(self, name):
            return "mV" if name in self.targets else "ms"


OPTIONS = {"free": ["tau_si", "tau_so1"], "amplitude": 40}


def voltages(protocol=PAPER_PROTOCOL, **constants):
    time, voltage = reference.beat(mb.load_model(), protocol, 30, **constants)
    time -= reference.activation(time, voltage)
    return Voltages({t: np.interp(t, time, voltage) for t in (30, 70, 110)})


def test_it_is_fitted_sampled_reported_and_stored_beside_features(kind, sundials, tmp_path):
    data = [voltages(tau_si=13, tau_so1=90), {"RMP": -83.5}]
    result = mb.calibrate([PAPER_PROTOCOL] * 2, data, sigma={"V at 30": 0.4}, **OPTIONS)
    assert result.success
    assert result.params.valuesdict() == pytest.approx({"tau_si": 13, "tau_so1": 90}, rel=0.01)
    assert result.confidence().determined == ["tau_si", "tau_so1"]
    page = result.save(tmp_path / "report.html").read_text()
    assert "V at 70 (mV)" in page
    assert "V at 70" in result.save(tmp_path / "model.mmt").read_text()
    loaded = mb.load_result(result.save(tmp_path / "result.json"))
    assert loaded.sigmas == {"V at 30": 0.4, "V at 70": 0.5, "V at 110": 0.5}
    assert loaded.confidence().report() == result.confidence().report()


def test_it_has_changes_from_a_baseline(kind, sundials):
    before, after = voltages(tau_si=13, tau_so1=90), voltages(tau_si=14, tau_so1=90)
    baseline = mb.calibrate(PAPER_PROTOCOL, before, **OPTIONS)
    result = mb.calibrate(PAPER_PROTOCOL, after, baseline=baseline)
    assert result.success
    change = result.changes["V at 70"]
    assert (change.before, change.after) == pytest.approx((before[70], after[70]), abs=0.5)
    assert "V at 70" in result.report()


def test_its_model_predicts_another_rate(kind, sundials):
    result = mb.calibrate(PAPER_PROTOCOL, voltages(tau_si=13, tau_so1=90), **OPTIONS)
    slower = myokit.pacing.blocktrain(600, 3.5)
    low, high = result.confidence().predict(slower)["APD90"]
    truth = reference.beat(mb.load_model(), slower, 30, tau_si=13, tau_so1=90)
    assert low < reference.features(*truth)["APD90"] < high < low + 20
