"""Fit the sites of a sheet alike."""

import functools
from collections import Counter
from collections.abc import Sequence

import numpy as np

from .._calibration.fit import fit
from .._calibration.options import Options
from .._calibration.problem import build_problem
from .._calibration.result import Result
from .._errors import InputError
from .._models import ModelLike
from .._reporting.progress import progress_bar
from .._reporting.text import listed
from .._simulation.pacing import Pacing
from .._tables.places import Site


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
