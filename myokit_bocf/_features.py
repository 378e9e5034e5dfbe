"""The features of one action potential: their names, units, checks and measurement."""

import itertools
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._errors import InputError, finite, positive, unknown

Array = NDArray[np.float64]

# Durations may be taken at fixed voltages instead, as the paper takes them: name -> mV.
Levels = Mapping[str, float]

STANDARD = ("RMP", "APA", "APD20", "APD40", "APD50", "APD90", "V20", "dVdtmax")
VELOCITY, REFRACTORY = TISSUE = "CV", "ERP"  # only a cable has these
WAVELENGTH, SLOPE = "wavelength", "restitution slope"  # these follow from others

_UNITS = {"RMP": "mV", "APA": "mV", "V20": "mV", "dVdtmax": "V/s"}
POTENTIALS = tuple(_UNITS)  # the features that need a potential in mV
_OTHER_UNITS = {VELOCITY: "m/s", WAVELENGTH: "mm", SLOPE: "ms/ms"}
FASTEST_VELOCITY = 5  # m/s
_ABSOLUTE_SIGMAS = {"RMP": 1.0, "APA": 1.0, "V20": 2.0, REFRACTORY: 5.0, WAVELENGTH: 0, SLOPE: 0}
_RELATIVE_SIGMAS = {"dVdtmax": 0.1, VELOCITY: 0.03}
_DURATION = re.compile(r"APD([1-9][0-9]?(\.[0-9]*[1-9])?)")


def repolarization(name: str) -> float | None:
    """Return the fraction at which a duration ends (0.9 for APD90), or None for other features."""
    match = _DURATION.fullmatch(name)
    return float(match[1]) / 100 if match else None


def kind_of(name: str) -> str:
    """Return "APD90" for that, and for the feature of one beat, such as "APD90 at S2 400"."""
    return name.partition(" at ")[0]


def is_feature(name: str) -> bool:
    return name in (*_UNITS, *TISSUE) or bool(repolarization(name))


def check_name(name: Any, *, tissue: bool = False) -> str:
    """Return `name` if it is a feature: a standard one, APDn for n from 1 to 99, or `tissue`'s."""
    if isinstance(name, str) and (name in _UNITS or repolarization(name)):
        return name
    if isinstance(name, str) and name in TISSUE:
        if tissue:
            return name
        raise InputError(f"{name} is a feature of tissue, and here a lone cell is measured.")
    raise unknown("feature", name, (*STANDARD, *TISSUE) if tissue else STANDARD)


def with_standard(names: Iterable[str]) -> tuple[str, ...]:
    """Return the standard features and `names`, in the order that reports use."""
    wanted = {*STANDARD, *names}
    durations = sorted(filter(repolarization, wanted), key=lambda name: float(name[3:]))
    of_tissue = [name for name in (*TISSUE, WAVELENGTH) if name in wanted]
    return ("RMP", "APA", *durations, "V20", "dVdtmax", *of_tissue)


def unit(name: str) -> str:
    return (_UNITS | _OTHER_UNITS).get(kind_of(name), "ms")


def decimals(name: str) -> int:
    """Return with how many decimals a feature is worth showing."""
    return {VELOCITY: 3, SLOPE: 2}.get(kind_of(name), 1)


def default_sigma(name: str, value: float) -> float:
    """Return the standard deviation assumed for a measured value."""
    if name in _RELATIVE_SIGMAS:
        return _RELATIVE_SIGMAS[name] * value
    return _ABSOLUTE_SIGMAS.get(name, max(1.0, 0.02 * value))


def describe_durations(levels: Levels | None) -> str:
    """Return the sentence with which a report says which kind of duration it shows."""
    if levels is None:
        return "Durations run from activation to a percentage of the amplitude."
    voltages = ", ".join(f"{name} at {level:g} mV" for name, level in levels.items())
    return f"Durations are times above fixed voltages: {voltages}."


def check_features(
    features: Mapping[str, Any], cycle_length: float, *, tissue: bool = False
) -> dict[str, float]:
    """Return measured features as floats in report order, refusing any that no cell could have."""
    if not features:
        raise InputError(f"No features were given. Give at least one of: {', '.join(STANDARD)}.")
    values = {check_name(name, tissue=tissue): finite(name, x) for name, x in features.items()}
    values = {name: values[name] for name in with_standard(values) if name in values}
    _check_voltages(values)
    _check_durations({n: v for n, v in values.items() if repolarization(n)}, cycle_length)
    if VELOCITY in values:
        check_velocity(values[VELOCITY])
    if REFRACTORY in values:
        _check_refractory_period(values[REFRACTORY], cycle_length)
    return values


def check_velocity(velocity: Any) -> float:
    value = positive("The conduction velocity", velocity)
    if not 0.05 <= value <= FASTEST_VELOCITY:
        hint = "That looks like cm/s: divide by 100." if 5 < value <= 300 else "Check its unit."
        raise InputError(f"The conduction velocity is {value:g} m/s, outside 0.05 to 5. {hint}")
    return value


def _check_refractory_period(value: float, cycle_length: float) -> None:
    if positive(REFRACTORY, value) < 20:
        hint = "That looks like seconds: multiply by 1000." if value < 2 else "Check its unit."
        raise InputError(f"{REFRACTORY} is {value:g} ms, below the limit of 20 ms. {hint}")
    if value > cycle_length:
        raise InputError(
            f"{REFRACTORY} is {value:g} ms, so tissue could not follow the cycle length of "
            f"{cycle_length:g} ms. Use the S1 at which it was measured."
        )


def _check_voltages(values: Mapping[str, float]) -> None:
    ranges = {"RMP": (-130, -20), "APA": (40, 250), "V20": (-130, 100), "dVdtmax": (0.5, 3000)}
    for name, (low, high) in ranges.items():
        value = values.get(name, low)
        if low <= value <= high:
            continue
        if low <= value * 1000 <= high and name != "dVdtmax":
            remedy = "That looks like volts: multiply by 1000."
        elif low <= -value <= high:
            remedy = f"It must be {'negative' if high < 0 else 'positive'}: check its sign."
        else:
            remedy = "Check the value and its unit."
        raise InputError(
            f"{name} is {value:g} {unit(name)}, outside {low} to {high} {unit(name)}. {remedy}"
        )
    if {"RMP", "APA", "V20"} <= values.keys():
        rest, peak = values["RMP"], values["RMP"] + values["APA"]
        if not rest < values["V20"] <= peak:
            raise InputError(
                f"V20 is {values['V20']:g} mV, but must lie between RMP ({rest:g} mV) and the "
                f"peak ({peak:g} mV). Give it as a potential, not as a height above rest."
            )


def _check_durations(durations: Mapping[str, float], cycle_length: float) -> None:
    for name, value in durations.items():
        if value <= 0:
            raise InputError(f"{name} is {value:g} ms, but a duration must be positive.")
        if value >= cycle_length:
            raise InputError(
                f"{name} is {value:g} ms, which does not fit in the cycle length of "
                f"{cycle_length:g} ms. Use the cycle length at which it was measured."
            )
    for (early, shorter), (late, longer) in itertools.pairwise(durations.items()):
        if shorter > longer:
            raise InputError(
                f"{early} ({shorter:g} ms) is above {late} ({longer:g} ms), but a cell cannot "
                "repolarize further in less time. Are the two swapped?"
            )
    for name, value in durations.items():
        # A spike can make an early duration very short, but not a late one.
        if value < (2 if float(name[3:]) >= 50 else 0.2):
            raise InputError(
                f"{name} is {value:g} ms. That looks like seconds: multiply durations by 1000."
            )


def crossing(time: Array, voltage: Array, level: float, *, rising: bool, start: int = 0) -> float:
    """Return the interpolated time of the first crossing after sample `start`, or NaN."""
    above = voltage[start:] >= level
    found = np.flatnonzero(above[1:] & ~above[:-1] if rising else above[:-1] & ~above[1:])
    if not found.size:
        return math.nan
    i = start + found[0]
    fraction = (level - voltage[i]) / (voltage[i + 1] - voltage[i])
    return float(time[i] + fraction * (time[i + 1] - time[i]))


def activation_time(time: Array, voltage: Array, rest: float | None = None) -> float:
    """Return when the upstroke crosses half the amplitude. `rest` defaults to the first sample."""
    rest = voltage[0] if rest is None else rest
    return crossing(time, voltage, (rest + voltage.max()) / 2, rising=True)


def measure_beat(
    time: Array,
    voltage: Array,
    names: Iterable[str] = STANDARD,
    *,
    rest: float | None = None,
    levels: Levels | None = None,
) -> dict[str, float]:
    """Measure one clean beat, in ms and mV; a feature that the beat does not have is NaN.

    `rest` defaults to the first sample, which suits a simulation that starts with the stimulus.
    Durations named in `levels` run from the upward to the downward crossing of that voltage.
    """
    rest = float(voltage[0]) if rest is None else rest
    top = int(np.argmax(voltage))
    peak = float(voltage[top])
    activation = activation_time(time, voltage, rest)

    def duration(fraction: float) -> float:
        level = peak - fraction * (peak - rest)
        return crossing(time, voltage, level, rising=False, start=top) - activation

    def feature(name: str) -> float:
        if levels and name in levels:
            rise = crossing(time, voltage, levels[name], rising=True)
            return crossing(time, voltage, levels[name], rising=False, start=top) - rise
        if fraction := repolarization(name):
            return duration(fraction)
        if name == "V20":
            return float(np.interp(activation + 0.2 * duration(0.9), time, voltage))
        if name == "dVdtmax":
            slopes = np.diff(voltage[: top + 1]) / np.diff(time[: top + 1])
            return float(slopes.max()) if top else math.nan
        return {"RMP": rest, "APA": peak - rest}[name]

    return {name: feature(name) for name in names}
