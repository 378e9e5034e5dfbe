"""A new kind of data is one class: here, the voltage at a few times after activation."""

from dataclasses import dataclass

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

        def simulate(self, cell, values):
            return self.experiment.run(cell, values, ["APD90"])

        def errors(self, beat):
            errors = beat.at(self.times) - list(self.targets.values())
            return dict(zip(self.targets, errors.tolist(), strict=True))

        def unit(self, name):
            return "mV" if name in self.targets else "ms"

        def draw(self, ax, beat):
            ax.plot(self.times, list(self.targets.values()), "o", label="voltages")


def test_it_is_fitted_sampled_reported_and_stored_beside_features(kind, sundials, tmp_path):
    time, voltage = reference.beat(mb.load_model(), PAPER_PROTOCOL, 30, tau_si=13, tau_so1=90)
    time -= reference.activation(time, voltage)
    data = [Voltages({t: np.interp(t, time, voltage) for t in (30, 70, 110)}), {"RMP": -83.5}]
    options = {"free": ["tau_si", "tau_so1"], "amplitude": 40}
    result = mb.calibrate([PAPER_PROTOCOL] * 2, data, sigma={"V at 30": 0.4}, **options)
    assert result.success
    assert result.params.valuesdict() == pytest.approx({"tau_si": 13, "tau_so1": 90}, rel=0.01)
    assert result.confidence().determined == ["tau_si", "tau_so1"]
    page = result.save(tmp_path / "report.html").read_text()
    assert "V at 70 (mV)" in page
    assert "V at 70" in result.save(tmp_path / "model.mmt").read_text()
    loaded = mb.load_result(result.save(tmp_path / "result.json"))
    assert loaded.sigmas == {"V at 30": 0.4, "V at 70": 0.5, "V at 110": 0.5}
    assert loaded.confidence().report() == result.confidence().report()
