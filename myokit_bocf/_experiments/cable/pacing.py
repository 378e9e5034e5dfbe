"""The cable as an experiment that can be fitted: steady pacing, and premature pulses after it."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import myokit
import numpy as np
from numpy.typing import ArrayLike

from ..._errors import InputError, positive, whole
from ..._features import REFRACTORY, STANDARD, VELOCITY, WAVELENGTH, Array, kind_of, measure_beat
from ..._models import DIFFUSION, USUAL_DIFFUSION, Cell
from ..._reporting import progress
from ..._simulation.engines import SimulationFailedError
from ..._simulation.kernel.batch import Beats
from ..._simulation.kernel.batched_cable import BatchedCable, CableSettings
from ..._simulation.pacing import Pacing
from ..._simulation.rhythm import Rhythm
from ..._simulation.simulators import MYOKIT_LOCK
from ..experiment import Experiment, ParameterSets, Premature, Strategy
from ..paced import TIMES_THRESHOLD
from ..premature import TOO_EARLY, CellS1S2, Request, as_columns
from ..steady_pacing import SteadyPacing
from ..steady_state import SteadyBeat
from ..train_pacing import PulseTrain
from . import protocols
from .grid import Medium
from .membrane import Membrane
from .protocols import CableBeat, Conduction, PacedCable
from .stand_in import CableStandIn, on_a_cell
from .strand import ARRIVAL, LENGTH, QUIET

# The search's cable has the fewest cells that give durations and the refractory period to 0.3 ms.
# Velocities and upstrokes are then up to a tenth off, and are corrected by a finer cable.
_COARSE_CELLS, _FEWEST_CELLS, _MOST_CELLS = 40, 80, 240
_FINER = 3
_TOLERANCE = 1e-2
_CORRECTED = (VELOCITY, "dVdtmax", WAVELENGTH)
_SAME_CORRECTION = 0.005

_RESOLUTION = 0.1  # ms, of the refractory period
# An S2 is given at least this many ms after the refractory period, so that Myokit conducts it too.
_MARGIN = 1.0


@dataclass(frozen=True)
class CablePacing(SteadyPacing):
    """Features are those of mid-cable. States are a lone cell's, from which the cable starts.

    The diffusion coefficient only stretches space, so every cable has the usual one.

    Attributes
    ----------
    cells, corrections
        The kernel's grid, and factors on the features that it gets wrong.
    """

    strategy = Strategy.EMULATED
    further_features = (VELOCITY, REFRACTORY, WAVELENGTH)
    least_step = 0.06  # velocities are rough by a part in a thousand

    cells: int = _FEWEST_CELLS
    corrections: Mapping[str, float] = field(default_factory=dict)

    def batch(self, sets: ParameterSets, features: Sequence[str], times: ArrayLike = ()) -> Beats:
        if not features and not np.size(times):
            return super().batch(sets, ())
        request = Request.of(features, self.premature)
        cable, steady, beats = self._paced(sets, request, times)
        premature = {}
        if request.pulses:
            asked, earliest = request.intervals(steady["APD90"]), cable.refractory_periods + _MARGIN
            intervals = np.maximum(asked, earliest[:, None])
            measured = np.moveaxis(cable.premature(intervals, request.premature), 2, 0)
            premature = dict(zip(request.premature, measured, strict=True))
            premature[TOO_EARLY] = (intervals - asked) / _MARGIN
        found = request.answer(steady, premature)
        stretch = np.sqrt(sets.constant(DIFFUSION) / USUAL_DIFFUSION)
        for name in found:
            factor = stretch if kind_of(name) in (VELOCITY, WAVELENGTH) else 1
            found[name] = found[name] * factor * self.corrections.get(name, 1)
        return replace(beats, features=as_columns(found, len(sets.values)))

    def run(self, cell: Cell, values: Mapping[str, float], features: Sequence[str]) -> SteadyBeat:
        lone = self._lone.run(cell, values, ())
        if REFRACTORY in features:
            guess = self.batch(ParameterSets.one(cell, values), [REFRACTORY]).features[0, 0]
            lone = replace(lone, features={REFRACTORY: guess})
        changed = {**values, cell.amplitude: self.amplitude}
        return cable_beat(cell, changed, self.pacing, lone, Request.of(features, self.premature))

    def refined_for(self, fitted: ParameterSets, features: Sequence[str]) -> "CablePacing":
        amplitude, upstroke = self._lone.batch(fitted, ["APA", "dVdtmax"]).features[0]
        if math.isnan(upstroke):
            return self
        fronts = LENGTH / Medium(USUAL_DIFFUSION, amplitude / upstroke).front_width
        cells = min(max(_COARSE_CELLS * round(fronts / _COARSE_CELLS), self.cells), _MOST_CELLS)
        names = [name for name in features if kind_of(name) in _CORRECTED]
        coarse, fine = (
            replace(self, cells=n, corrections={}).batch(fitted, names).features[0]
            for n in (cells, _FINER * cells)
        )
        factors = dict(zip(names, np.nan_to_num(fine / coarse, nan=1).tolist(), strict=True))
        changes = [abs(x - self.corrections.get(name, 1)) for name, x in factors.items()]
        if cells == self.cells and max(changes, default=0) < _SAME_CORRECTION:
            return self
        return replace(self, cells=cells, corrections=factors)

    @property
    def title(self) -> str:
        return f"Mid-cable, cycle length {self.label}"

    def masks(self, upstroke: float) -> bool:
        return False  # the middle is far from the electrode

    def at(self, pacing: Pacing) -> "CablePacing":
        return replace(self, pacing=pacing)

    def stand_in(self) -> Experiment:
        premature = {n: (on_a_cell(x), pulse) for n, (x, pulse) in self.premature.items()}
        return CableStandIn(self.pacing, self.amplitude, self.times_threshold, premature=premature)

    def describe(self) -> str:
        return (
            f"{super().describe()} The first tenth of a cable was stimulated, as by `cable`, and "
            "its middle measured, with myokit.Simulation1d on a converged grid."
        )

    def stored(self) -> dict[str, Any]:
        cable = {"cells": self.cells, "corrections": dict(self.corrections)}
        return {**super().stored(), "cable": cable}

    @property
    def _lone(self) -> SteadyPacing:
        return SteadyPacing(self.pacing, self.amplitude, self.times_threshold, start=self.start)

    def _paced(
        self, sets: ParameterSets, request: Request, times: ArrayLike
    ) -> tuple[BatchedCable, dict[str, Array], Beats]:
        """Return the paced cables, and their steady beats. Experiments at one S1 share them."""
        needs_refractory = bool(request.pulses) or REFRACTORY in request.steady
        names = sorted({VELOCITY, *STANDARD, *request.steady} - {REFRACTORY})
        key = (self._lone, self.cells, needs_refractory, *names, *np.ravel(times))
        if key not in sets.simulated:
            lone = self._lone.batch(sets, ())
            states = np.where(lone.rhythms[:, None] == Rhythm.REGULAR, lone.states, np.nan)
            constants = sets.constants({sets.cell.amplitude: self.amplitude})
            settings = self._settings(_RESOLUTION if needs_refractory else 0)
            cable = BatchedCable(sets.cell, self.pacing, settings, constants, states)
            measured, voltage = cable.pace(names, times)
            steady = dict(zip(names, measured.T, strict=True))
            steady[REFRACTORY] = cable.refractory_periods + 0.5  # Myokit's is rounded up
            failed = np.isnan(steady[VELOCITY]) & (lone.rhythms == Rhythm.REGULAR)
            rhythms = np.where(failed, Rhythm.BLOCK, lone.rhythms)
            sets.simulated[key] = cable, steady, replace(lone, voltage=voltage, rhythms=rhythms)
            progress.count(len(states))
        return sets.simulated[key]  # type: ignore[no-any-return]

    def _settings(self, resolution: float) -> CableSettings:
        return CableSettings(
            length=LENGTH,
            diffusion=USUAL_DIFFUSION,
            fine_cells=self.cells,
            coarse_cells=_COARSE_CELLS,
            tolerance=_TOLERANCE * _FEWEST_CELLS / self.cells,
            arrival=ARRIVAL,
            quiet=QUIET,
            steady=protocols.STEADY,
            most_beats=protocols.MOST_BEATS,
            resolution=resolution,
        )


def in_cable(experiment: Experiment) -> CablePacing:
    """Return the same pacing for a cable."""
    if isinstance(experiment, PulseTrain):
        raise InputError(
            f"The recording at {experiment.label} is fitted beat by beat, which is done for a lone "
            "cell only, but a CV or an ERP makes this a fit in tissue. Give its durations as an "
            "S1S2 curve, or fit it apart from those."
        )
    if experiment.levels:
        raise InputError(
            f"A fit with {VELOCITY} or {REFRACTORY} is made in a cable, which takes only steady "
            "pacing and S1-S2 curves. Fit the other data apart, or measure them as such."
        )
    # A weak pulse serves to imitate a recorded foot, which mid-cable does not have.
    strength = experiment.times_threshold and TIMES_THRESHOLD
    return CablePacing(
        experiment.pacing, experiment.amplitude, strength, premature=experiment.premature
    )


def restore_pacing(stored: Mapping[str, Any], premature: Premature | None = None) -> SteadyPacing:
    """Return the experiment that `stored` gave, whether on a lone cell or on a cable."""
    lone = SteadyPacing.restore(stored)
    if premature:
        lone = replace(CellS1S2(**vars(lone)), premature=premature)
    if "cable" not in stored:
        return lone
    cells = whole("The number of cells", stored["cable"]["cells"], _FEWEST_CELLS)
    if cells % _COARSE_CELLS or cells > _MOST_CELLS:
        raise ValueError(f"no cable has {cells} cells")
    factors = {n: positive("A correction", x) for n, x in stored["cable"]["corrections"].items()}
    return CablePacing(**vars(lone), cells=cells, corrections=factors)


_RHYTHMS = {
    Conduction.STEADY: Rhythm.REGULAR,
    Conduction.ALTERNANS: Rhythm.ALTERNANS,
    Conduction.UNSETTLED: Rhythm.IRREGULAR,
    Conduction.INTERMITTENT: Rhythm.BLOCK,
    Conduction.BLOCKED: Rhythm.BLOCK,
}


def cable_beat(
    cell: Cell, values: Mapping[str, float], pacing: Pacing, lone: SteadyBeat, request: Request
) -> SteadyBeat:
    """Return the beat in mid-cable, with the state of the `lone` cell.

    If that has a refractory period among its features, the search starts there.
    """
    missing = replace(lone, features=dict.fromkeys(request.names, math.nan))
    if lone.rhythm:
        return missing
    model = cell.build({**values, DIFFUSION: USUAL_DIFFUSION}, lone.state)
    stretch = math.sqrt(values.get(DIFFUSION, cell.diffusion) / USUAL_DIFFUSION)
    expected = lone.features.get(REFRACTORY, math.nan)
    with MYOKIT_LOCK:  # a strand that is kept may be another thread's too
        try:
            found = measured_in(_paced_cable(model.code(), pacing), request, stretch, expected)
            return replace(found, state=lone.state)
        except (InputError, SimulationFailedError):  # it diverges, or would take hours
            return replace(missing, rhythm=Rhythm.FAILED)


@functools.lru_cache(maxsize=2)  # the features and the curve at one S1 come one after the other
def _paced_cable(code: str, pacing: Pacing) -> PacedCable:
    """A fit must hold with the pulse that it saves, so that one is never raised."""
    cell = Cell(myokit.parse_model(code.splitlines()), pacing.protocol(), keeps_pulse=True)
    return PacedCable.of(Membrane(cell), USUAL_DIFFUSION)


def measured_in(
    cable: PacedCable, request: Request, stretch: float = 1.0, expected: float = math.nan
) -> SteadyBeat:
    """`stretch` scales the velocities, and `expected` is a guess of the refractory period."""
    strand, beat, state = cable.strand, cable.beat, cable.strand.membrane.state
    time, voltage = protocols.in_the_middle(strand, beat)
    missing = dict.fromkeys(request.names, math.nan)
    found = SteadyBeat(_RHYTHMS[cable.conduction], missing, time - time[0], voltage, state)
    if found.rhythm:
        return found

    def features(beat: CableBeat, names: list[str]) -> dict[str, float]:
        progress.count(1)
        if math.isnan(beat.velocity):
            return {}
        of_a_cell = [name for name in names if name not in (VELOCITY, REFRACTORY)]
        measured = measure_beat(*protocols.in_the_middle(strand, beat), of_a_cell)
        return {**measured, VELOCITY: stretch * beat.velocity}

    steady = features(beat, request.steady)
    if REFRACTORY in request.steady:
        steady[REFRACTORY] = protocols.refractoriness(strand, beat, expected)
    intervals = [float(pulse.interval(steady["APD90"])) for pulse in request.pulses]
    beats = [
        features(protocols.premature_beat(strand, beat, x), request.premature) for x in intervals
    ]
    return replace(found, features=request.one_answer(steady, beats))
