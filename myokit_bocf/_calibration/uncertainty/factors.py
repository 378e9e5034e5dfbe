"""The report's part on a detailed model's factors: which are unusual, and what the data fix."""

import numpy as np

from ..._features import Array
from ..._reporting.document import Block, Bullets, Heading, Table
from ..._reporting.text import listed, number
from .analysis import DETERMINED, Analysis


def factor_section(analysis: Analysis) -> list[Block]:
    outcome, space = analysis.outcome, analysis.space
    prior = outcome.problem.prior
    centers, (lows, highs) = space.named(space.point_of({})), prior.intervals(analysis.level)
    usual = dict(zip(space.names, space.values(np.array([lows, highs])).T, strict=True))
    rows, unusual = [], []
    for name in (name for name in space.names if name in outcome.problem.cell.family.channels):
        (low, high), center = analysis.intervals[name], centers[name]
        side = "above" if low > center else "below" if high < center else ""
        spans = [f"{number(a, 2)} to {number(b, 2)}" for a, b in ((low, high), usual[name])]
        rows.append([name, number(outcome.values[name], 2), spans[0], number(center, 2), spans[1]])
        unusual += [f"{name} is {side}"] if side else []
    if not rows:
        return []
    verdict = "No current is clearly above or below the center of the prior."
    if not outcome.success:
        verdict = "The fit missed, so these factors may not be the cell's."
    elif unusual:
        verdict = f"By the whole of its interval, {listed(unusual)} the center of the prior."
    return [
        Heading("Which currents are unusual?"),
        f"{verdict} Each factor multiplies a current of the model, and holds only as far as the "
        "model's own kinetics are the cell's. This is a research tool, and not a diagnosis.",
        Table(["Factor", "Fitted", analysis.title, "Prior", "Its interval"], rows),
        *_combinations(analysis),
    ]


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
