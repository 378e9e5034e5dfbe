"""Choose points, simulate them and fit a surrogate."""

import math
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import myokit
import numpy as np

from ..._errors import InputError, finite, positive, whole
from ..._experiments.steady_pacing import USUAL_STRENGTH, threshold
from ..._features import STANDARD, Array, Levels, repolarization
from ..._models import Cell, ModelLike, load_cell
from ..._priors.space import Bounds
from ..._reporting.progress import progress_bar
from ..._reporting.text import listed
from ..._simulation.kernel.batch import fallback_notes
from ..._simulation.pacing import Pacing
from ..._simulation.rhythm import Rhythm
from ..options import Options
from .samples import Samples, SurrogateSetup, checked_features
from .surrogate import Surrogate

# The three time scales that the paper varies, and their ranges in ms.
TIME_SCALES = {"tau_fi": (0.002, 0.21), "tau_si": (5.9, 22.4), "tau_so1": (40.0, 110.0)}

_FACTORS = 0.7, 1.4  # on a dozen currents at once; over more, a quadratic is poor
_DEFAULT_DEGREE, _DEFAULT_TERMS = 10, 300  # the most of each
_MOST_DEGREE, _MOST_TERMS = 20, 2000
_MOST_ELEMENTS = 50_000_000  # of the design matrix: 400 MB
_DEFAULT_SAMPLES = 4000
_LEAST_PER_TERM = 2
_HELD_OUT = 1000
_NOTABLE_LOSS = 0.2  # the share of points without a 1:1 beat above which to warn


def build_surrogate(
    protocol: myokit.Protocol,
    bounds: Bounds | None = None,
    *,
    degree: int | None = None,
    features: Iterable[str] | None = None,
    samples: int | None = None,
    model: ModelLike = None,
    amplitude: float | None = None,
    levels: Levels | None = None,
    seed: int = 0,
    progress: bool = True,
    pacing_time: float | None = None,
) -> Surrogate:
    """Sweep parameters within their bounds, and fit a polynomial for each feature.

    Parameters
    ----------
    protocol
        A periodic stimulus.
    bounds
        The parameters to vary, each with its (low, high). The default is ``tau_fi``, ``tau_si``
        and ``tau_so1`` over the paper's ranges. For a detailed model, it is the factor on each
        current, from 0.7 to 1.4 times its value.
    degree
        The total degree. The default is the highest, up to 10, that has at most 300 terms.
    features
        The features to predict; by default the standard eight.
    samples
        How many points to fit: by default 4000, or ten for each term if that is more. Another
        1000 measure the error.
    model, pacing_time
        As for `calibrate`.
    amplitude
        The magnitude of the stimulus in A/F. The default is the model's own, as in `sweep`. The
        shipped model's is meant for a 3.5 ms pulse.
    levels
        Durations to take as the time above a fixed voltage, as name -> mV, like `paper.LEVELS`.
        Such a surrogate predicts, but `calibrate` refuses it.
    seed
        Decides the points.
    progress
        Whether work that takes over two seconds shows on standard error.

    Returns
    -------
    Surrogate
        Points without a 1:1 beat are left out of its fit, and counted in its `left_out`.
    """
    pacing, cell = Pacing.of(protocol), load_cell(model).paced_for(pacing_time)
    stimulus = cell.constants[cell.amplitude] if amplitude is None else amplitude
    setup = SurrogateSetup(
        cell,
        pacing,
        amplitude=positive("The amplitude", abs(finite("The amplitude", stimulus))),
        bounds=_checked_bounds(cell, _usual_bounds(cell) if bounds is None else bounds),
        features=STANDARD if features is None else checked_features(features),
        levels=_checked_levels(levels),
    )
    degree, terms, samples = _checked_size(len(setup.bounds), degree, samples)
    for note in fallback_notes(cell):
        warnings.warn(note, stacklevel=2)
    random = np.random.default_rng(whole("seed", seed))
    with progress_bar(samples + _HELD_OUT, "Simulating", show=progress) as bar:
        fitted = setup.run(_design(setup, samples, random), bar.update)
        _check_coverage(setup, fitted, terms)
        held_out = setup.run(held_out_points(setup, random), bar.update)
    return Surrogate(setup, degree, fitted, held_out)


def held_out_points(setup: SurrogateSetup, random: np.random.Generator) -> Array:
    """Return the points on which to measure the error, drawn uniformly within the bounds."""
    low, high = setup.box
    return random.uniform(low, high, (_HELD_OUT, len(low)))


def _design(setup: SurrogateSetup, count: int, random: np.random.Generator) -> Array:
    """Return evenly spread points that crowd at the bounds, where a polynomial would oscillate."""
    from scipy.stats import qmc

    low, high = setup.box
    even = qmc.Halton(len(low), seed=random).random(count)
    return low + (high - low) * np.sin(np.pi / 2 * even) ** 2


def _usual_bounds(cell: Cell) -> Bounds:
    factors = {name: cell.constants[name] for name in cell.family.channels if cell.constants[name]}
    return {n: (_FACTORS[0] * x, _FACTORS[1] * x) for n, x in factors.items()} or TIME_SCALES


def _checked_bounds(cell: Cell, bounds: Any) -> Bounds:
    if not isinstance(bounds, Mapping) or not bounds:
        raise InputError("bounds must give each parameter a range, like {'tau_si': (6, 22)}.")
    return Options.of(free=list(bounds), bounds=bounds, model=cell.model).bounds


def _checked_levels(levels: Any) -> Levels | None:
    if levels is None:
        return None
    if not isinstance(levels, Mapping) or not all(repolarization(str(n)) for n in levels):
        raise InputError("levels must give durations a voltage in mV, like {'APD90': -74.5}.")
    return {name: finite(f"The level of {name}", x) for name, x in levels.items()} or None


def _checked_size(parameters: int, degree: int | None, samples: int | None) -> tuple[int, int, int]:
    """Return the degree, its number of terms, and the number of points to fit."""
    terms_at = {d: math.comb(parameters + d, d) for d in range(1, _MOST_DEGREE + 1)}
    if degree is None:
        modest = [d for d in range(1, _DEFAULT_DEGREE + 1) if terms_at[d] <= _DEFAULT_TERMS]
        degree = max(modest, default=1)
    highest = max(d for d, terms in terms_at.items() if terms <= _MOST_TERMS)
    if whole("degree", degree, 1) > highest:
        raise InputError(f"For {parameters} parameters, the degree can be {highest} at most.")
    terms = terms_at[degree]
    if samples is None:
        samples = max(_DEFAULT_SAMPLES, 10 * terms)
    least, most = _LEAST_PER_TERM * terms, _MOST_ELEMENTS // terms
    if not least <= whole("samples", samples, 1) <= most:
        raise InputError(
            f"A polynomial of degree {degree} has {terms} terms here, so samples must be from "
            f"{least} to {most}, but is {samples}. Change one of the two."
        )
    return int(degree), terms, int(samples)


def _check_coverage(setup: SurrogateSetup, fitted: Samples, terms: int) -> None:
    """Refuse to fit too few beats, and warn if much of the range has none."""
    total, lost = len(fitted.rhythms), fitted.rhythms[fitted.rhythms != Rhythm.REGULAR]
    too_few = total - lost.size < _LEAST_PER_TERM * terms
    if too_few or lost.size > _NOTABLE_LOSS * total:
        cause = Rhythm(int(np.bincount(lost).argmax()))
        message = (
            f"{lost.size} of {total} points have no 1:1 beat with {setup.pacing} at "
            f"{setup.amplitude:g} A/F, mostly because the model {cause.description}. "
            f"{_remedy(setup, cause)}"
        )
        if too_few:
            raise InputError(message)
        warnings.warn(message, stacklevel=3)
    counts = np.isfinite(fitted.values).sum(axis=0)
    pairs = zip(setup.features, counts, strict=True)
    if rare := [name for name, count in pairs if count < _LEAST_PER_TERM * terms]:
        raise InputError(
            f"Too few beats reach the voltage of {listed(rare)} to fit it. Change features= or "
            "levels=, or raise samples=."
        )


def _remedy(setup: SurrogateSetup, cause: Rhythm) -> str:
    if cause == Rhythm.BLOCK:
        values = dict(zip(setup.bounds, setup.reference, strict=True))
        usual = round(USUAL_STRENGTH * threshold(setup.cell, values, setup.pacing), 1)
        if usual > setup.amplitude:
            return f"The stimulus is too weak: pass amplitude={usual:g}, which is twice threshold."
    return "Narrow the bounds, or pace more slowly."
