"""An S1-S2 curve: durations and velocities of premature beats."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import myokit
import numpy as np

from ..._errors import InputError, positive
from ..._experiments.cable.pacing import restore_pacing
from ..._experiments.experiment import ParameterSets
from ..._experiments.premature import S2, TOO_EARLY, CellS1S2, parsed
from ..._experiments.restitution import RestitutionCurve, steepest_slope
from ..._experiments.steady_pacing import SteadyPacing
from ..._experiments.steady_state import SteadyBeat
from ..._features import (
    REFRACTORY,
    SLOPE,
    STANDARD,
    VELOCITY,
    Array,
    default_sigma,
    kind_of,
    unit,
)
from ..._models import EXCITABILITY, RECOVERY, Cell
from ..._reporting.figures import BLACK, BLUE, RED, style
from ..s1s2 import S1S2
from . import possible_beat
from .features import steady_pacing
from .observation import Conditions, Intervals, Observation

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class CurveObservation(Observation):
    """Each value is a target of its own, such as "APD90 at S2 400". The beat is that at S1.

    `stated` are the targets whose sigmas came with the curve.
    """

    kind = "curve"
    example = "an S1S2 curve"

    experiment: SteadyPacing
    stated: frozenset[str] = field(default=frozenset(), kw_only=True)

    @classmethod
    def read(
        cls, protocol: myokit.Protocol, data: Any, conditions: Conditions
    ) -> Observation | None:
        if not isinstance(data, S1S2 | RestitutionCurve):
            return None
        experiment = CellS1S2(**vars(steady_pacing(protocol, None, conditions, times_threshold=2)))
        s1 = experiment.pacing.period
        curve = data if isinstance(data, S1S2) else _simulated_curve(data, s1)
        pulses = _pulses(curve)
        if curve is data and (late := max(pulses)).time > s1:
            raise InputError(
                f"The curve has an interval of {late.time:g} ms, above its S1 of {s1:g} ms, so "
                "that beat is not premature. Give the protocol the S1 of the study."
            )
        targets, sigmas, stated, repeats = {}, {}, set(), Counter[str]()
        for feature, values in curve.features.items():
            given = curve.sigma.get(feature, np.full(values.size, np.nan))
            for pulse, value, sigma in zip(pulses, values.tolist(), given.tolist(), strict=True):
                if math.isnan(value):
                    continue
                name = pulse.name(feature)
                repeats[name] += 1
                name += f" ({repeats[name]})" if repeats[name] > 1 else ""
                targets[name], sigmas[name] = value, default_sigma(feature, value)
                if not math.isnan(sigma):
                    sigmas[name] = sigma
                    stated.add(name)
        return cls(experiment, targets, sigmas, _with_slope(targets), stated=frozenset(stated))

    @classmethod
    def restore(cls, stored: Mapping[str, Any]) -> Observation:
        targets = {name: float(stored["targets"][name]) for name in parsed(stored["targets"])}
        sigmas = {name: positive("A sigma", stored["sigmas"][name]) for name in stored["targets"]}
        return cls(restore_pacing(stored, premature=True), targets, sigmas, _with_slope(targets))

    @property
    def label(self) -> str:
        return f"S1 {self.experiment.label}"

    @property
    def tells(self) -> tuple[str, ...]:
        return (RECOVERY, EXCITABILITY, *super().tells)

    @property
    def reported(self) -> list[str]:
        return list(dict.fromkeys([*self.measured, "APD90", *STANDARD]))

    def with_sigmas(self, given: Mapping[str, float]) -> Observation:
        usual = {n: given[kind_of(n)] for n in self.sigmas if kind_of(n) in given}
        usual = {name: sigma for name, sigma in usual.items() if name not in self.stated}
        return super().with_sigmas({**usual, **given})

    def check_against(self, other: Observation) -> None:
        """Refuse a beat within the refractory period that was measured at the same S1."""
        if other.experiment.pacing.period != self.experiment.pacing.period:
            return
        refractory = other.targets.get(REFRACTORY, 0)
        first = min(pulse for _, pulse in self._points.values())
        interval = float(first.interval(other.targets.get("APD90", math.inf)))
        # A diastolic interval adds the error of an APD90.
        if interval < refractory - (other.sigmas.get("APD90", 0) if first.diastolic else 0):
            raise InputError(
                f"The S2 at {interval:g} ms has a beat, but the ERP at that S1 is {refractory:g} "
                "ms, and no earlier S2 conducts. Correct the ERP, or leave that S2 out."
            )

    def residuals(self, sets: ParameterSets) -> Array:
        early = list(dict.fromkeys(pulse.name(TOO_EARLY) for _, pulse in self._points.values()))
        names = [*self.targets, *early, *possible_beat.NEEDED_FEATURES]
        found = dict(zip(names, self.experiment.batch(sets, names).features.T, strict=True))
        errors = [(found[name] - value) / self.sigmas[name] for name, value in self.targets.items()]
        pushes = [found[name] for name in early]
        return np.column_stack([*errors, *pushes, possible_beat.overshoots(found, {})])

    def simulate(self, cell: Cell, values: Mapping[str, float]) -> SteadyBeat:
        return self.experiment.run(cell, values, self.reported)

    def impossibilities(self, beat: SteadyBeat, *, near: bool = False) -> list[str]:
        return possible_beat.impossibilities(beat.features, {}, near=near)

    def describe_miss(self, name: str, where: str, beat: SteadyBeat) -> str:
        if math.isnan(beat.features[name]):
            return f"{self._points[name][1].name('the pulse')}{where} gives no whole beat"
        return super().describe_miss(name, where, beat)

    def rows(self, beat: SteadyBeat) -> dict[str, list[str]]:
        """Of the steady beat, show only the duration, from which diastolic intervals count."""
        return {n: row for n, row in super().rows(beat).items() if n in (*self.measured, "APD90")}

    def advice(self, beat: SteadyBeat) -> list[str]:
        if beat.rhythm or max(self.deviations(beat).values()) <= 1:
            return []
        return ["If the curve's points scatter more than their sigmas, give it larger ones."]

    def method(self) -> list[str]:
        return ["A premature beat's durations are taken from its own take-off and peak."]

    @property
    def panel_count(self) -> int:
        return len(self._panels)

    def draw(self, ax: Axes, beat: SteadyBeat) -> None:
        self.draw_panels([ax], beat, {})

    def draw_panels(self, axes: Sequence[Axes], beat: SteadyBeat, intervals: Intervals) -> None:
        diastolic = next(iter(self._points.values()))[1].diastolic
        xlabel = "Diastolic interval (ms)" if diastolic else "S1-S2 interval (ms)"
        for ax, features in zip(axes, self._panels, strict=False):
            for feature in features:
                self._draw_curve(ax, feature, beat, intervals)
            ax.set_title(f"Premature beats after {self.label}", fontsize="medium")
            style(ax, xlabel, f"{', '.join(features)} ({unit(features[0])})")

    def _draw_curve(self, ax: Axes, feature: str, beat: SteadyBeat, intervals: Intervals) -> None:
        points = sorted((pulse.time, n) for n, (f, pulse) in self._points.items() if f == feature)
        times, names = zip(*points, strict=True)
        if intervals:
            low, high = np.transpose([intervals[name] for name in names])
            ax.fill_between(times, low, high, color=BLUE, alpha=0.2, linewidth=0)
        ax.plot(times, [beat.features[name] for name in names], ".-", color=BLUE, label="model")
        deviations = self.deviations(beat)
        for label, color, is_missed in (("target", BLACK, False), ("missed target", RED, True)):
            shown = [point for point in points if (deviations[point[1]] > 1) == is_missed]
            if shown:
                x, y, errors = np.transpose(
                    [(t, self.targets[n], self.sigmas[n]) for t, n in shown]
                )
                ax.errorbar(x, y, errors, fmt="o", markersize=4, color=color, label=label, zorder=1)

    @cached_property
    def _points(self) -> dict[str, tuple[str, S2]]:
        return parsed(self.targets)

    @cached_property
    def _panels(self) -> list[list[str]]:
        """The durations share one, and the velocity has its own."""
        features = list(dict.fromkeys(feature for feature, _ in self._points.values()))
        groups = [f for f in features if f != VELOCITY], [f for f in features if f == VELOCITY]
        return [group for group in groups if group]


def _pulses(curve: S1S2) -> list[S2]:
    diastolic = curve.interval is None
    times = np.asarray(curve.diastolic_interval if diastolic else curve.interval)
    return [S2(time, diastolic) for time in times.tolist()]


def _simulated_curve(curve: RestitutionCurve, s1: float) -> S1S2:
    """Return what `cable` or `compare` gave. Its S2s may come later than an S1 would."""
    if curve.s1 is not None and not math.isclose(curve.s1, s1, rel_tol=0.01):
        raise InputError(
            f"The curve was measured after pacing at {curve.s1:g} ms, but the protocol has a "
            f"pulse every {s1:g} ms. Give the protocol that S1."
        )
    if not curve.interval.size:
        raise InputError("The curve is empty: the model that it is from gave no premature beat.")
    columns = {"APD90": curve.apd90, VELOCITY: curve.velocity}
    known = {name: x for name, x in columns.items() if np.isfinite(x).any()}
    return S1S2(interval=curve.interval, diastolic_interval=None, sigma=None, **known)


def _with_slope(targets: Mapping[str, float]) -> dict[str, float]:
    points = [(s2.time, targets[n]) for n, (f, s2) in parsed(targets).items() if f == "APD90"]
    slope = float(steepest_slope(*np.transpose(sorted(points)))) if points else math.nan
    return dict(targets) if math.isnan(slope) else {**targets, SLOPE: slope}
