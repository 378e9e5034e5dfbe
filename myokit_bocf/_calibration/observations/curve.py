"""An S1-S2 curve: durations and velocities of premature beats."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import myokit
import numpy as np

from ..._errors import InputError, positive
from ..._experiments.cable.pacing import restore_pacing
from ..._experiments.experiment import S2, ParameterSets, Premature
from ..._experiments.premature import TOO_EARLY, CellS1S2
from ..._experiments.restitution import RestitutionCurve, steepest_slope
from ..._experiments.steady_state import SteadyBeat
from ..._features import (
    SLOPE,
    STANDARD,
    VELOCITY,
    Array,
    default_sigma,
    unit,
)
from ..._models import EXCITABILITY, RECOVERY
from ..._reporting.figures import BLACK, BLUE, RED, style
from ..._simulation.pacing import same_rate
from ..s1s2 import S1S2
from . import possible_beat
from .features import steady_pacing
from .observation import Conditions, Intervals, Match, Observation, Panel, Remarks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A stored result has each point under its name. A repeated pulse has its count.
_STORED_NAME = re.compile(r"(?P<feature>\S+) at (?P<axis>S2|DI) (?P<time>\S+)( \(\d+\))?")
_TELLING_PULSES = (0, 0.3, 0.8)  # places among the S2s, from the earliest to the latest


@dataclass(frozen=True)
class CurveObservation(Observation):
    """Each value is a target of its own, such as "APD90 at S2 400". The beat is that at S1."""

    kind = "curve"
    example = "an S1S2 curve"

    @classmethod
    def read(
        cls, protocol: myokit.Protocol, data: Any, conditions: Conditions
    ) -> Observation | None:
        if not isinstance(data, S1S2 | RestitutionCurve):
            return None
        steady = steady_pacing(protocol, None, conditions)
        s1 = steady.pacing.period
        curve = data if isinstance(data, S1S2) else _simulated_curve(data, s1)
        pulses = _pulses(curve)
        if curve is data and (late := max(pulses)).time > s1:
            raise InputError(
                f"The curve has an interval of {late.time:g} ms, above its S1 of {s1:g} ms, so "
                "that beat is not premature. Give the protocol the S1 of the study."
            )
        points, targets, sigmas, stated, repeats = {}, {}, {}, set(), Counter[str]()
        for feature, values in curve.features.items():
            given = curve.sigma.get(feature, np.full(values.size, np.nan))
            for pulse, value, sigma in zip(pulses, values.tolist(), given.tolist(), strict=True):
                if math.isnan(value):
                    continue
                name = pulse.name(feature)
                repeats[name] += 1
                name += f" ({repeats[name]})" if repeats[name] > 1 else ""
                points[name] = feature, pulse
                targets[name], sigmas[name] = value, default_sigma(feature, value)
                if not math.isnan(sigma):
                    sigmas[name] = sigma
                    stated.add(name)
        experiment = replace(CellS1S2(**vars(steady)), premature=_with_earliness(points))
        measured = _with_slope(targets, points)
        return cls(experiment, targets, sigmas, measured, stated=frozenset(stated))

    @classmethod
    def restore(cls, stored: Mapping[str, Any]) -> Observation:
        names = filter(None, map(_STORED_NAME.fullmatch, stored["targets"]))
        points = {x[0]: (x["feature"], S2(float(x["time"]), x["axis"] == "DI")) for x in names}
        targets = {name: float(stored["targets"][name]) for name in points}
        sigmas = {name: positive("A sigma", stored["sigmas"][name]) for name in stored["targets"]}
        experiment = restore_pacing(stored, _with_earliness(points))
        return cls(experiment, targets, sigmas, _with_slope(targets, points))

    @property
    def label(self) -> str:
        return f"S1 {self.experiment.label}"

    @property
    def tells(self) -> set[str]:
        return {RECOVERY, EXCITABILITY, *super().tells}

    @property
    def reported(self) -> list[str]:
        return list(dict.fromkeys([*self.measured, "APD90", *STANDARD]))

    def residuals(self, sets: ParameterSets) -> Array:
        early = [name for name in self.experiment.premature if name not in self.targets]
        names = [*self.targets, *early, *possible_beat.NEEDED_FEATURES]
        found = dict(zip(names, self.experiment.batch(sets, names).features.T, strict=True))
        errors = [(found[name] - value) / self.sigmas[name] for name, value in self.targets.items()]
        penalties = [found[name] for name in early]
        return np.column_stack([*errors, *penalties, possible_beat.overshoots(found, {})])

    def thinned(self) -> Observation:
        pulses = sorted({pulse for _, pulse in self._points.values()})
        kept = {pulses[round(place * (len(pulses) - 1))] for place in _TELLING_PULSES}
        points = {name: point for name, point in self._points.items() if point[1] in kept}
        experiment = replace(self.experiment, premature=points)
        return replace(self, experiment=experiment, targets={n: self.targets[n] for n in points})

    def matches(self, beat: SteadyBeat) -> dict[str, Match]:
        """Of the steady beat, show only the duration, from which diastolic intervals count."""
        found = {n: x for n, x in super().matches(beat).items() if n in (*self.measured, "APD90")}
        for name, (_, pulse) in self._points.items():
            if math.isnan(found[name].fitted):
                miss = f"{pulse.name('the pulse')}{{where}} gives no whole beat"
                found[name] = replace(found[name], miss=miss)
        return found

    def remarks(self, beat: SteadyBeat) -> Remarks:
        advice = ["If the curve's points scatter more than their sigmas, give it larger ones."]
        return Remarks(
            advice=advice if not beat.rhythm and max(self.deviations(beat).values()) > 1 else [],
            method=["A premature beat's durations are taken from its own take-off and peak."],
        )

    def panels(self, beat: SteadyBeat) -> list[Panel]:
        """The durations share one, and the velocity has its own."""
        features = list(dict.fromkeys(feature for feature, _ in self._points.values()))
        groups = [f for f in features if f != VELOCITY], [f for f in features if f == VELOCITY]
        return [Panel(partial(self._draw, beat, group)) for group in groups if group]

    def _draw(self, beat: SteadyBeat, features: list[str], ax: Axes, intervals: Intervals) -> None:
        for feature in features:
            self._draw_curve(ax, feature, beat, intervals)
        diastolic = next(iter(self._points.values()))[1].diastolic
        xlabel = "Diastolic interval (ms)" if diastolic else "S1-S2 interval (ms)"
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
    def _points(self) -> Premature:
        return {name: self.experiment.premature[name] for name in self.targets}


def _pulses(curve: S1S2) -> list[S2]:
    diastolic = curve.interval is None
    times = np.asarray(curve.diastolic_interval if diastolic else curve.interval)
    return [S2(time, diastolic) for time in times.tolist()]


def _simulated_curve(curve: RestitutionCurve, s1: float) -> S1S2:
    """Return what `cable` or `compare` gave. Its S2s may come later than an S1 would."""
    if curve.s1 is not None and not same_rate(curve.s1, s1):
        raise InputError(
            f"The curve was measured after pacing at {curve.s1:g} ms, but the protocol has a "
            f"pulse every {s1:g} ms. Give the protocol that S1."
        )
    if not curve.interval.size:
        raise InputError("The curve is empty: the model that it is from gave no premature beat.")
    columns = {"APD90": curve.apd90, VELOCITY: curve.velocity}
    known = {name: x for name, x in columns.items() if np.isfinite(x).any()}
    return S1S2(interval=curve.interval, diastolic_interval=None, sigma=None, **known)


def _with_earliness(points: Premature) -> Premature:
    return {**points, **{s2.name(TOO_EARLY): (TOO_EARLY, s2) for _, s2 in points.values()}}


def _with_slope(targets: Mapping[str, float], points: Premature) -> dict[str, float]:
    curve = sorted((s2.time, targets[n]) for n, (f, s2) in points.items() if f == "APD90")
    slope = float(steepest_slope(*np.transpose(curve))) if curve else math.nan
    return dict(targets) if math.isnan(slope) else {**targets, SLOPE: slope}
