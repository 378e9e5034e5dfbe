"""From the protocols, data and sigmas that a user gives to checked observations."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import myokit
import numpy as np

from ..._datafiles.not_data import refuse_model
from ..._errors import InputError, as_dict, positive
from ..._experiments.restitution import RestitutionCurve
from ..._features import REFRACTORY, check_name, kind_of
from ..._recordings.sources import is_signal
from ..._simulation.pacing import Pacing, is_train
from . import alternans, curve, train, waveform  # noqa: F401  (a kind is known once imported)
from .features import FeatureObservation
from .observation import Conditions, Observation
from .samples import WAVEFORM

_LEAST_SIGMA = 1e-6


def read_observations(
    protocols: Any, data: Any, sigma: Any, conditions: Conditions
) -> list[Observation]:
    """Take one protocol with its data, or a list of each."""
    protocols, data = (list(x) if isinstance(x, list | tuple) else [x] for x in (protocols, data))
    if not protocols or len(protocols) != len(data):
        raise InputError(
            f"There are {len(protocols)} protocols and {len(data)} sets of data. Give one protocol "
            "with a dictionary of features or a Trace, or two lists of the same length."
        )
    sigmas = sigma if isinstance(sigma, list | tuple) else [sigma] * len(data)
    if len(sigmas) != len(data):
        raise InputError("A list for `sigma` must have a dictionary for each protocol.")
    conditions = replace(conditions, count=len(data))
    read = [
        (observation, given)
        for protocol, item, given in zip(protocols, data, sigmas, strict=True)
        for observation in _read(protocol, item, conditions)
    ]
    # One dictionary may serve patients with different features, so spare entries are no error.
    known = [name for observation, _ in read for name in observation.sigmas]
    observations = [_with_sigmas(o, check_sigmas(given, known)) for o, given in read]
    for observation, other in itertools.permutations(observations, 2):
        _check_refractory_period(observation, other)
    return observations


def read_observation(protocol: myokit.Protocol, data: Any, conditions: Conditions) -> Observation:
    refuse_model(data)
    if isinstance(data, myokit.Protocol):
        raise InputError("A protocol was given as the data. Give it first, and the data second.")
    if is_signal(data) and not is_train(protocol):
        from ..._recordings.measuring.typical import steady_beats  # slow to import

        data = steady_beats(data)
    # No two kinds take the same data, but for features, which take any dictionary that is left.
    kinds = sorted(Observation.KINDS.values(), key=lambda kind: kind is FeatureObservation)
    for kind in kinds:
        if observation := kind.read(protocol, data, conditions):
            return observation
    examples = dict.fromkeys(kind.example for kind in [kinds[-1], *kinds])
    raise InputError(
        f"The data must be {', or '.join(examples)}, not "
        f"{type(data).__name__}. To fit a file, pass read_trace(path)."
    )


def _read(protocol: myokit.Protocol, data: Any, conditions: Conditions) -> list[Observation]:
    """The curve of ever faster pacing that `compare` gives is a steady beat at each rate."""
    if not isinstance(data, RestitutionCurve) or data.s1 is not None:
        return [read_observation(protocol, data, conditions)]
    if not data.regular.any():
        raise InputError("The curve of ever faster pacing has no regular beat.")
    caveats = () if data.regular.all() else ("The curve's beats in alternans were left out.",)
    pacing, found = Pacing.of(protocol), []
    for period, apd90 in np.column_stack([data.interval, data.apd90])[data.regular][::-1].tolist():
        steady = replace(pacing, period=period).protocol()
        found.append(
            replace(read_observation(steady, {"APD90": apd90}, conditions), caveats=caveats)
        )
    return found


def check_sigmas(sigma: Any, known: Sequence[str] = ()) -> dict[str, float]:
    """Return sigmas by name. Each is for a feature, the waveform, or one of `known`."""
    given = {} if sigma is None else as_dict(sigma)
    if given is None:
        raise InputError('`sigma` must be a dictionary, such as {"APD90": 5}.')
    for name, value in given.items():
        if name not in (*known, WAVEFORM):
            check_name(name, tissue=True)
        given[name] = positive(f"The sigma of {name}", value)
        if given[name] < _LEAST_SIGMA:
            raise InputError(
                f"The sigma of {name} is {given[name]:g}, which is finer than the simulation. "
                f"Give {_LEAST_SIGMA} or more."
            )
    return given


def _with_sigmas(observation: Observation, given: Mapping[str, float]) -> Observation:
    """A feature's sigma serves for it in every beat, unless the data stated one for that beat."""
    sigmas = {
        name: given.get(name, own if name in observation.stated else given.get(kind_of(name), own))
        for name, own in observation.sigmas.items()
    }
    return replace(observation, sigmas=sigmas)


def _check_refractory_period(observation: Observation, other: Observation) -> None:
    """Refuse a premature beat within the refractory period that was measured at the same S1."""
    pulses = [pulse for _, pulse in observation.experiment.premature.values()]
    if not pulses or other.experiment.pacing.period != observation.experiment.pacing.period:
        return
    refractory, first = other.targets.get(REFRACTORY, 0), min(pulses)
    interval = float(first.interval(other.targets.get("APD90", math.inf)))
    # A diastolic interval adds the error of an APD90.
    if interval < refractory - (other.sigmas.get("APD90", 0) if first.diastolic else 0):
        raise InputError(
            f"The S2 at {interval:g} ms has a beat, but the ERP at that S1 is {refractory:g} "
            "ms, and no earlier S2 conducts. Correct the ERP, or leave that S2 out."
        )
