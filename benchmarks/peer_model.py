"""The model as a modeler would wrap it by hand: myokit.Simulation, at its default tolerance."""

import myokit
import numpy as np
from common import features_of, sigma

import myokit_bocf as mb

PRE_PACING = 10_000  # ms
STEADY = np.array([0.03, 3e-4, 3e-4, 3e-4])  # the kernel's own test, for V and the three gates


class PeerModel:
    """With `stop_early`, pacing ends as soon as a beat repeats, as it does in the kernel."""

    def __init__(
        self,
        protocol: myokit.Protocol,
        amplitude: float,
        *,
        stop_early: bool = False,
        tight: bool = False,
    ) -> None:
        model = mb.load_model()
        self.simulation = myokit.Simulation(model, protocol)
        self.simulation.set_constant("stimulus.amplitude", -abs(amplitude))
        self._names = {v.name(): v.qname() for v in model.variables(const=True)}
        self._values: dict[str, float] = {}
        self._initial = model.initial_values(as_floats=True)
        self._period, self._stop_early = protocol.head().period(), stop_early
        # As few samples as still catch the spike
        step = 0.1
        if tight:
            self.simulation.set_tolerance(1e-9, 1e-9)
            step = 0.005
        self._times = np.r_[0:10:step, 10 : self._period - 1 : 20 * step].tolist()

    def features(
        self, values: dict[str, float], pre_pacing: float = PRE_PACING
    ) -> dict[str, float]:
        simulation, logged = self.simulation, ["engine.time", "membrane.V"]
        for name, value in values.items():
            if self._values.get(name) != value:  # setting a constant is slow
                simulation.set_constant(self._names[name], value)
        self._values |= values
        simulation.set_time(0)
        simulation.set_state([values.get("V_rest", self._initial[0]), *self._initial[1:]])
        beats = round(pre_pacing / self._period)
        simulation.run((1 if self._stop_early else beats) * self._period, log=myokit.LOG_NONE)
        for _ in range(beats):
            before = np.array(simulation.state())
            simulation.set_time(0)
            log = simulation.run(self._period, logged, log_times=self._times).npview()
            if not self._stop_early or np.all(np.abs(simulation.state() - before) < STEADY):
                break
        return features_of(log.time(), log["membrane.V"])

    def residuals(self, values: dict[str, float], targets: dict[str, float]) -> np.ndarray:
        """Return errors in sigmas, with a large one for a feature that the beat lacks."""
        try:
            found = self.features(values)
        except (myokit.SimulationError, ArithmeticError):
            return np.full(len(targets), 1e3)
        errors = [(found[name] - value) / sigma(name, value) for name, value in targets.items()]
        return np.nan_to_num(errors, nan=1e3)
