"""The report's part on a detailed model's factors: which are unusual, and what the data fix."""

import numpy as np

from ..._features import Array
from ..._reporting.document import Block, Bullets, Heading
from ..._reporting.text import listed, number
from .analysis import DETERMINED, Analysis


def unusual_factors(analysis: Analysis) -> list[str]:
    """Return what a report's answer says of the factors, if the model has any."""
    if not (centers := _centers(analysis)):
        return []
    unusual = []
    for name, center in centers.items():
        low, high = analysis.intervals[name]
        side = "above" if low > center else "below" if high < center else ""
        unusual += [f"{name} is {side}"] if side else []
    verdict = "No current is clearly above or below the center of the prior."
    if not analysis.outcome.success:
        verdict = "The fit missed, so the factors on the currents may not be the cell's."
    elif unusual:
        verdict = f"By the whole of its interval, {listed(unusual)} the center of the prior."
    return [verdict, "That holds only as far as the model's own kinetics are the cell's."]


def usual_factors(analysis: Analysis) -> dict[str, str]:
    """Return the prior's center and interval for each factor."""
    space, ends = analysis.space, analysis.outcome.problem.prior.intervals(analysis.level)
    usual = dict(zip(space.names, space.values(np.array(ends)).T, strict=True))
    return {
        name: "{} ({} to {})".format(*(number(x, 2) for x in (center, *usual[name])))
        for name, center in _centers(analysis).items()
    }


def factor_section(analysis: Analysis) -> list[Block]:
    if not _centers(analysis):
        return []
    return [
        Heading("Which currents are unusual?"),
        "Each factor multiplies a current of the model. The table of parameters sets its interval "
        "beside the prior's.",
        *_combinations(analysis),
    ]


def _centers(analysis: Analysis) -> dict[str, float]:
    space, channels = analysis.space, analysis.outcome.problem.cell.family.channels
    return {name: x for name, x in space.named(space.point_of({})).items() if name in channels}


def _combinations(analysis: Analysis) -> list[Block]:
    """List the products of powers that the data narrow as much as a determined parameter."""
    from scipy.linalg import eigh

    space, coloring = analysis.space, np.linalg.inv(analysis.outcome.problem.prior.whitening)
    if len(space.names) < 2 or np.any(space.bounds[0] <= 0):
        return []
    spreads = np.array([parameter.spread for parameter in space.parameters])
    before = (coloring * spreads).T @ (coloring * spreads)
    logs = np.log(analysis.posterior.draws)
    ratios, directions = eigh(np.cov(logs.T), before)
    found = [
        _product(analysis, logs, before, powers)
        for ratio, powers in zip(ratios, directions.T, strict=True)
        if ratio < DETERMINED**2
    ]
    if not found:
        return ["The data determine no combination of the factors either."]
    return [
        f"The data determine {len(found)} of the {len(space.names)} independent combinations, and "
        "leave the others to the prior. With rounded powers, these are:",
        Bullets(found),
    ]


def _product(analysis: Analysis, logs: Array, before: Array, powers: Array) -> str:
    powers = np.round(powers / powers[np.argmax(np.abs(powers))], 1)
    order = [i for i in np.argsort(-np.abs(powers), kind="stable") if powers[i]]
    names = analysis.space.names
    terms = " * ".join(names[i] + (f"^{powers[i]:g}" if powers[i] != 1 else "") for i in order)
    low, high = np.exp(analysis.interval(logs @ powers))
    narrowing = np.sqrt(powers @ before @ powers) / np.std(logs @ powers)
    span = f"{number(low, 2)} to {number(high, 2)}"
    return f"{terms} is {span}, which is {narrowing:.1f} times as narrow as in the prior."
