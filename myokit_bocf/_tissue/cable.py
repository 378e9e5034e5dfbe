"""Conduction along a cable of one model, and its report."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from .._calibration.evidence import PRIOR, Quantity, bases, warnings_on
from .._errors import InputError
from .._experiments.cable import protocols
from .._experiments.cable.grid import check_diffusion, check_length, check_steps
from .._experiments.cable.membrane import Membrane
from .._experiments.cable.protocols import Conduction, PacedCable
from .._experiments.cable.strand import CONVERGED, MIDDLE, PROBES, Wave
from .._experiments.restitution import RestitutionCurve, curve_of
from .._features import check_velocity, describe_durations, unit
from .._files import PathLike, claim_folder, write_whole
from .._models import ModelLike, load_cell
from .._reporting import figures
from .._reporting.document import Block, Bullets, Heading, Picture, Reported, Table, Verdict
from .._reporting.progress import counting
from .._reporting.text import csv_text, fixed, number
from .coupling import replaced_diffusion

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CABLE_OUTPUTS = ("cable.csv", "restitution.csv", "cable.png", "report.html")

_VELOCITY_MET = 0.002
_MOST_RESCALINGS = 6

_QUANTITIES = {
    "velocity": [Quantity.CONDUCTION],
    "refractory_period": [Quantity.REFRACTORINESS],
    "wavelength": [Quantity.CONDUCTION, Quantity.REFRACTORINESS],
    "restitution": [Quantity.CONDUCTION_CURVE],
    "APD90": [Quantity.DURATION],
}

_MEASURES = {
    "velocity": ("Conduction velocity", "m/s"),
    "refractory_period": ("Refractory period", "ms"),
    "wavelength": ("Wavelength", "mm"),
    "diffusion": ("Diffusion coefficient", "mm2/ms"),
    "cycle_length": ("Cycle length", "ms"),
}

_ADVICE = {
    Conduction.ALTERNANS: "The figures are those of the last beat.",
    Conduction.UNSETTLED: "The figures are those of the last beat. The cable may be in alternans.",
    Conduction.INTERMITTENT: "The cable has not recovered by the next pulse. Pace it more slowly.",
    Conduction.BLOCKED: (
        "The cell fires under the electrode, but cannot excite its neighbors. The diffusion "
        "coefficient only scales distances, so on a fine enough grid no other value helps."
    ),
}


@dataclass(frozen=True, repr=False, eq=False)
class Cable(Reported):
    """Conduction along a paced cable. A measure that the cable does not have is NaN.

    Attributes
    ----------
    conducts
        Whether every stimulus sent a wave to the far end.
    velocity
        The conduction velocity in m/s, from 30 to 70 % of the length.
    refractory_period
        The shortest S1-S2 interval, in ms, at which S2 reaches the far end.
    wavelength
        The velocity times the refractory period, in mm.
    restitution
        A `RestitutionCurve` of the premature waves: ``"interval"`` (S1-S2), ``"velocity"`` and
        ``"diastolic_interval"``, which runs from APD90 to S2's arrival in mid-cable.
    features, cell_features
        The features in mid-cable, and those of a lone cell under the same pacing.
    diffusion
        The diffusion coefficient in mm2/ms, as given, fitted or found.
    cycle_length, length, dx, dt
        As simulated, in ms and mm.
    step_sensitivity
        The fraction by which the velocity changes when both steps are doubled.
    notes
        Sentences on anything that needs care.
    basis
        For a calibrated model, whether ``"velocity"``, ``"refractory_period"``, ``"wavelength"``,
        ``"restitution"`` and ``"APD90"`` were fitted, are predicted from other data, or come from
        the prior. Empty for any other model.
    """

    conducts: bool
    velocity: float
    refractory_period: float
    restitution: RestitutionCurve
    features: Mapping[str, float]
    cell_features: Mapping[str, float]
    diffusion: float
    cycle_length: float
    length: float
    dx: float
    dt: float
    step_sensitivity: float
    notes: Sequence[str]
    basis: Mapping[str, str]
    _conduction: Conduction
    _record: Wave
    _label: str

    @property
    def wavelength(self) -> float:
        return self.velocity * self.refractory_period

    def plot(self) -> Figure:
        """Draw the wave along the cable, the beat in its middle, and the restitution."""
        return self._draw(pyplot=True)

    def save(self, folder: PathLike, *, overwrite: bool = False) -> Path:
        """Write ``cable.csv``, ``restitution.csv``, ``cable.png`` and ``report.html``."""
        folder = claim_folder(folder, CABLE_OUTPUTS, overwrite=overwrite)
        row = {
            "status": "conducts" if self.conducts else "blocked",
            **{name: getattr(self, name) for name in _MEASURES},
            **{name: getattr(self, name) for name in ("length", "dx", "dt", "step_sensitivity")},
            **self.features,
            **{f"{name}_basis": text for name, text in self._bases.items()},
        }
        write_whole(folder / "cable.csv", csv_text([row, row.values()]))
        curve = zip(*self.restitution.values(), strict=True)
        write_whole(folder / "restitution.csv", csv_text([self.restitution, *curve]))
        write_whole(folder / "cable.png", self._picture.png)
        self._save_page(folder / "report.html", f"Conduction in a cable of {self._label}")
        return folder

    def __repr__(self) -> str:
        finding = f"{self.velocity:.3f} m/s" if self.conducts else "blocked"
        return f"<Cable: {finding} at D = {self.diffusion:.4g} mm2/ms>"

    @property
    def _bases(self) -> dict[str, str]:
        """Those of the figures that were measured."""
        values = {**self.features, **{name: getattr(self, name) for name in _MEASURES}}
        values["restitution"] = self.refractory_period
        return {name: text for name, text in self.basis.items() if math.isfinite(values[name])}

    @cached_property
    def _picture(self) -> Picture:
        caption = "The last paced wave. The first tenth of the cable is stimulated."
        return Picture(self._draw, caption)

    def _blocks(self) -> list[Block]:
        header = ["Measure", "Value", "Unit", *(["Basis"] if self._bases else [])]
        measures = [
            [label, number(value), symbol, self.basis.get(name, "")][: len(header)]
            for name, (label, symbol) in _MEASURES.items()
            if math.isfinite(value := getattr(self, name))
        ]
        blocks: list[Block] = [
            Verdict(f"The model {self._conduction.value}.", self._conduction is Conduction.STEADY),
            Bullets(self.notes),
            Table(header, measures),
            *warnings_on(self._bases.values()),
            self._picture,
        ]
        if self.conducts:
            rows = [
                [name, fixed(self.cell_features[name]), fixed(value), unit(name)]
                for name, value in self.features.items()
            ]
            blocks += [
                Heading("The beat in mid-cable"),
                Table(["Feature", "Lone cell", "Mid-cable", "Unit"], rows),
                describe_durations(None),
                *self._basis_of("APD90", "APD90"),
            ]
        if self.restitution.interval.size:
            rows = [
                [fixed(interval, 0), fixed(diastole), fixed(velocity, 3)]
                for interval, diastole, velocity in zip(*self.restitution.values(), strict=True)
            ]
            header = ["S1-S2 (ms)", "Diastolic interval (ms)", "Velocity (m/s)"]
            blocks += [Heading("Restitution"), Table(header, rows)]
            blocks += self._basis_of("restitution", "this curve")
        return [*blocks, Heading("Method"), self._method()]

    def _basis_of(self, name: str, label: str) -> list[str]:
        return [f"Basis of {label}: {self.basis[name]}."] if self.basis else []

    def _method(self) -> str:
        text = (
            f"Simulated with myokit.Simulation1d: {self.length:.3g} mm, with dx = {self.dx:.3g} mm "
            f"and dt = {self.dt:.3g} ms while the wave travels."
        )
        if self.conducts and math.isfinite(self.step_sensitivity):
            text += f" Doubling both changes the velocity by {100 * self.step_sensitivity:.1f} %."
        return text

    def _draw(self, *, pyplot: bool = False) -> Figure:
        from matplotlib import colormaps

        panels = 3 if self.restitution.interval.size else 2
        figure = figures.new_figure(3.5 * panels + 0.5, 3.4, pyplot=pyplot)
        along, beat, *curve = figure.subplots(1, panels)
        time, voltage = self._record.time, self._record.voltage

        for i in range(0, PROBES.size, 2):
            color, label = colormaps["viridis"](0.1 * i), f"{PROBES[i] * self.length:.1f} mm"
            along.plot(time, voltage[i], color=color, label=label)
        transit = self.length / self.velocity if self.conducts else 40
        along.set(xlim=(0, 1.5 * transit + 5), title="Along the cable")
        along.legend(
            frameon=False, fontsize="small", loc="lower right" if self.conducts else "best"
        )
        figures.style(along)

        beat.plot(time, voltage[MIDDLE], color=figures.BLUE)
        shown = min(time[-1], transit + 1.6 * self.features["APD90"])
        beat.set(xlim=(0, shown), ylim=along.get_ylim(), title="Mid-cable")
        figures.style(beat)

        for ax in curve:
            rests, velocities = self.restitution.diastolic_interval, self.restitution.velocity
            order = rests.argsort()
            ax.plot(rests[order], velocities[order], "o-", color=figures.BLUE, markersize=4)
            title = (
                f"Restitution, {PRIOR}" if self.basis.get("restitution") == PRIOR else "Restitution"
            )
            ax.set(ylim=(0, 1.1 * velocities.max()), title=title)
            figures.style(ax, "Diastolic interval (ms)", "Velocity (m/s)")
        return figure


def cable(
    model: ModelLike = None,
    *,
    cycle_length: float | None = None,
    diffusion: float | None = None,
    velocity: float | None = None,
    restitution: bool = True,
    length: float | None = None,
    dx: float | None = None,
    dt: float | None = None,
    progress: bool = True,
    scale: Mapping[str, float] | None = None,
) -> Cable:
    """Pace a cable from one end, and measure how it conducts.

    Parameters
    ----------
    model
        Anything that `compare` takes as one model. The stimulus is the model's own, unless that
        is barely sufficient.
    cycle_length
        In ms. By default that of the result or file, and 1000 if it states none.
    diffusion
        The diffusion coefficient in mm2/ms. By default the one that the model was fitted with, if
        it had a CV target, and else 0.1171.
    velocity
        A measured conduction velocity in m/s, for which to find the diffusion coefficient.
    restitution
        Whether to give premature stimuli. They take most of the time, and yield the refractory
        period, the wavelength and the restitution of the velocity.
    length
        In mm, rounded to whole tens of cells. By default 20, times the square root of the
        diffusion coefficient over 0.1171.
    dx, dt
        The steps in mm and ms that resolve the upstroke. By default they follow from the model.
    progress
        Whether work that takes over two seconds shows on standard error.
    scale
        Factors on currents or constants, as by a drug: ``{"g_Na": 0.5}``.

    Returns
    -------
    Cable
        A model that blocks raises no error: ``conducts`` is false, and its measures are NaN.

    Raises
    ------
    InputError
        If `dt` is unstable, the work is above the limit, or the model does not fire on its own.
    """
    if diffusion is not None and velocity is not None:
        raise InputError("Give a diffusion coefficient or a velocity to find it from, not both.")
    diffusion = None if diffusion is None else check_diffusion(diffusion)
    dx, dt = check_steps(dx, dt)
    length = None if length is None else check_length("The length", length)
    target = None if velocity is None else check_velocity(velocity)
    if scale and velocity is not None:
        raise InputError(
            "With `velocity`, the diffusion coefficient would make up for the drug. Find it "
            "without `scale` first, and then give it as `diffusion`."
        )
    membrane = Membrane(load_cell(model, scale=scale, may_be_scaled=True), cycle_length)
    diffusion = diffusion or check_diffusion(membrane.cell.diffusion)
    refractory, curve = math.nan, curve_of([], "velocity", s1=membrane.pacing.period)
    with counting("Cable", show=progress):
        paced = _pace(membrane, diffusion, target, length, dx, dt)
        strand, beat, membrane = paced.strand, paced.beat, paced.strand.membrane
        conducts, diffusion = not math.isnan(beat.velocity), strand.medium.diffusion
        if restitution and conducts:
            refractory, curve = protocols.restitution(strand, beat)

    notes = [_ADVICE[paced.conduction]] if paced.conduction in _ADVICE else []
    if conducts and not paced.step_sensitivity < CONVERGED:
        notes.append("The velocity has not converged. Give a smaller dx and dt.")
    if target is not None and not abs(beat.velocity / target - 1) <= _VELOCITY_MET:
        notes.append(f"No diffusion coefficient was found that gives {target:g} m/s.")
    notes += replaced_diffusion(membrane.cell, diffusion)
    basis = bases(membrane.cell, membrane.pacing.period, _QUANTITIES, diffusion)
    if basis and target is not None:
        basis |= {"velocity": "as given", "wavelength": basis["refractory_period"]}
    return Cable(
        conducts=conducts,
        velocity=beat.velocity,
        refractory_period=refractory,
        restitution=curve,
        features=membrane.cell.without_nominal(beat.features),
        cell_features=membrane.cell.without_nominal(membrane.features),
        diffusion=diffusion,
        cycle_length=membrane.pacing.period,
        length=strand.length,
        dx=strand.grid.dx,
        dt=strand.grid.dt,
        step_sensitivity=paced.step_sensitivity,
        notes=[*notes, *membrane.notes],
        basis=basis,
        _conduction=paced.conduction,
        _record=beat.record,
        _label=membrane.name,
    )


def _pace(
    membrane: Membrane, diffusion: float, target: float | None, *layout: float | None
) -> PacedCable:
    """Pace the cable. For a `target` velocity, rescale `diffusion`: the velocity goes as √D."""
    if target is not None:  # a length or steps that were given may suit only the final coefficient
        found = protocols.conduct(membrane, diffusion).beat.velocity
        diffusion *= 1 if math.isnan(found) else (target / found) ** 2
    for _ in range(_MOST_RESCALINGS):  # more than once only where given steps shift the velocity
        paced = protocols.conduct(membrane, diffusion, *layout)
        if target is None or not abs(paced.beat.velocity / target - 1) > _VELOCITY_MET:
            break
        diffusion *= (target / paced.beat.velocity) ** 2
    return paced
