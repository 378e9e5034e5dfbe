"""Fit the sites of a tissue alike, and say what their cells rest on."""

import functools
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from .._calibration.evidence import PRIOR, Quantity, bases
from .._calibration.fit import fit
from .._calibration.options import Options
from .._calibration.problem import build_problem
from .._calibration.result import Result
from .._errors import InputError
from .._experiments.cable.membrane import Membrane
from .._models import ModelLike
from .._reporting.progress import progress_bar
from .._reporting.text import listed
from .._simulation.pacing import Pacing
from .._tables.places import Site

_RECOVERY = {"refractoriness": [Quantity.REFRACTORINESS], "restitution": [Quantity.DURATION_CURVE]}
_INHERITED = "from the given model, as adjusted to the sites"


def calibrate_sites(
    sites: Sequence[Site], pacing: Pacing, progress: bool, model: ModelLike = None
) -> dict[str, Result]:
    """Fit each site, starting from and pulled towards the fit of the sites' mean features.

    Many parameter sets match a few features, and the mean of two unrelated ones matches neither.
    These differ only as far as the sites' data do, so the sets between them make sense too.
    What the data leave open stays near `model`, if one is given.
    """
    protocol = pacing.protocol()
    counts = Counter(name for site in sites for name in site.features)
    # Means over different sites might not fit together, as an APD50 above the APD90.
    shared = [name for name in counts if counts[name] == len(sites)] or [
        max(counts, key=counts.__getitem__)
    ]
    mean = {n: float(np.mean([s.features[n] for s in sites if n in s.features])) for n in shared}
    options = functools.partial(Options.of, model=model, prior=None if model is None else "model")
    common = fit(build_problem(protocol, mean, options())).values
    results = {}
    with progress_bar(len(sites), "Sites", show=progress) as bar:
        for site in sites:
            problem = build_problem(protocol, site.features, options(start=common), site.sigmas)
            results[site.name] = Result(fit(problem, start=common))
            bar.update()
    if silent := [repr(name) for name, r in results.items() if np.isnan(r.features["APD90"])]:
        raise InputError(
            f"No model with a regular beat was found for {listed(silent)}. Check those features "
            "and the cycle length."
        )
    return results


def common_basis(texts: Sequence[str]) -> str:
    """Return the sites' one basis, or each with its count."""
    counts = Counter(texts)
    if len(counts) == 1:
        return texts[0]
    return "; ".join(f"{text} ({n} of {len(texts)} sites)" for text, n in counts.items())


def recovery_basis(membranes: Sequence[Membrane], *, from_model: bool = False) -> dict[str, str]:
    """Return the basis of the two things on which a reentry depends most.

    Cells that were fitted `from_model` had that as their prior, and it may rest on data of its own.
    """
    found = [bases(membrane.cell, membrane.pacing.period, _RECOVERY) for membrane in membranes]
    if from_model:
        found = [{k: x.replace(PRIOR, _INHERITED) for k, x in each.items()} for each in found]
    return {
        name: common_basis([each.get(name, "the model's own") for each in found])
        for name in _RECOVERY
    }


def describe_recovery(basis: Mapping[str, str]) -> str:
    if set(basis.values()) == {_INHERITED}:
        return f"{listed(list(basis)).capitalize()} come {_INHERITED}."
    return " ".join(
        f"{name.capitalize()} was {text if 'fitted' in text else f'not fitted: it is {text}'}."
        for name, text in basis.items()
    )
