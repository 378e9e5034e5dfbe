"""A cable on a plain `myokit.Simulation1d` with one grid, which shares no code with the package."""

import myokit
import numpy as np
import reference

CELLS, STEP = 200, 0.01  # velocities are about 3 % low on this grid, but durations are right


class Cable:
    """Its cells start from the model's initial state, and get one S1 before the one recorded."""

    def __init__(self, model, s1):
        self._simulation = simulation = myokit.Simulation1d(model, ncells=CELLS)
        simulation.set_conductance(0.1171 * (CELLS / 20) ** 2)
        simulation.set_paced_cells(CELLS // 10)
        simulation.set_step_size(STEP)
        self._s1, self._rest = s1, model.initial_values(as_floats=True)[0]
        self._pulse(s1)
        self._before = simulation.state()

    def beat(self, interval=None, duration=300):
        """Return the features of the S1, or of an S2, with its "CV"; None if it is blocked."""
        self._simulation.set_state(self._before)
        if interval:
            self._pulse(interval)
        names = [f"{cell}.membrane.V" for cell in (59, 99, 139)]
        log = self._pulse(duration, ["engine.time", *names]).npview()
        time, (near, middle, far) = log.time(), (log[name] for name in names)
        if far[np.argmin(far[time < 30]) :].max() < self._rest + 60:
            return None
        arrivals = [time[np.argmax(np.diff(v))] for v in (near, far)]
        foot = np.argmin(middle[: np.argmax(np.diff(middle))])
        found = reference.features(time[foot:], middle[foot:]) if duration > 100 else {}
        return {**found, "CV": 8 / (arrivals[1] - arrivals[0])}

    def _pulse(self, duration, log=myokit.LOG_NONE):
        self._simulation.set_time(0)
        self._simulation.set_protocol(myokit.pacing.blocktrain(1e5, 1))
        return self._simulation.run(duration, log, 2 * STEP)
