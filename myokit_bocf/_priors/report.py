"""The report and the figure of a learned prior."""

from __future__ import annotations

import itertools
import math
from typing import TYPE_CHECKING

import numpy as np

from .._experiments.experiment import ParameterSets
from .._features import Array, unit
from .._reporting.document import Block, Bullets, Heading, Picture, Table
from .._reporting.figures import BLACK, BLUE, new_figure, style
from .._reporting.text import number
from .._simulation.kernel.batch import Beats
from .population import Population
from .sampling import draw_cells, stimulus

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CELLS, _DRAWN_BEATS = 1000, 40
_PERCENTILES = (50, 2.5, 97.5)
_MOST_PAIRS = 6
_COLUMNS = 4


def prior_report(population: Population) -> list[Block]:
    values = draw_cells(population, _CELLS, 0, progress=False)
    marginals, names = population.features.marginals, population.prior.space.names
    simulated = _beats(population, values).features.T
    features = [
        [
            f"{name} ({unit(name)})",
            _spread([marginal.percentile(percent) for percent in _PERCENTILES]),
            _spread(np.percentile(cells, _PERCENTILES).tolist()),
        ]
        for (name, marginal), cells in zip(marginals.items(), simulated, strict=True)
    ]
    parameters = [
        [name, _spread(np.percentile(column, _PERCENTILES).tolist())]
        for name, column in zip(names, values.T, strict=True)
    ]
    notes: list[Block] = [Heading("Notes"), Bullets(population.notes)] if population.notes else []
    return [
        f"The prior {population.origin}, is for the model {population.cell.model.name()}. "
        f"{population.credit}".strip(),
        Picture(lambda: _figure(population, values), "Virtual cells, and the patients."),
        Heading(f"Features at {population.pacing.period:g} ms"),
        Table(["Feature", "Patients: median (95 %)", "Virtual cells"], features)
        if features
        else "Too few patients share a cycle length for a summary of their features.",
        Heading("Parameters"),
        Table(["Parameter", "Median (95 %)"], parameters),
        "A cohort tells only those combinations of the parameters that shape its features. The "
        "others keep about the spread that was assumed. These go together most:",
        Bullets(_strongest_pairs(population)),
        *notes,
    ]


def draw(population: Population, *, pyplot: bool = False) -> Figure:
    return _figure(population, draw_cells(population, _CELLS, 0, progress=False), pyplot=pyplot)


def _figure(population: Population, values: Array, *, pyplot: bool = False) -> Figure:
    marginals, period = population.features.marginals, population.pacing.period
    longest = marginals["APD90"].knots[-1] if "APD90" in marginals else period / 2
    time = np.append(-1, np.linspace(0, 1, 200) ** 2 * min(1.2 * longest, 0.9 * period))
    beats = _beats(population, values, time)
    rows = math.ceil((len(marginals) + 1) / _COLUMNS)
    figure = new_figure(10, 2.6 * rows, pyplot=pyplot)
    ax = figure.add_subplot(rows, _COLUMNS, 1)
    ax.plot(time, beats.voltage[:_DRAWN_BEATS].T, color=BLUE, alpha=0.4, linewidth=0.7)
    style(ax, "Time from activation (ms)")
    for i, (name, marginal) in enumerate(marginals.items()):
        ax = figure.add_subplot(rows, _COLUMNS, i + 2)
        cells = np.sort(beats.features[:, i])
        ax.plot(cells, np.linspace(0, 100, cells.size), color=BLUE, label="virtual cells")
        percents = 100 * np.array(marginal.shares[1:-1])
        ax.plot(marginal.knots[1:-1], percents, ".", color=BLACK, label="patients")
        style(ax, f"{name} ({unit(name)})", "Share below (%)")
        if i == 0:
            figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure


def _beats(population: Population, values: Array, time: Array | tuple[()] = ()) -> Beats:
    cell, prior = population.cell, population.prior
    sets, names = ParameterSets(cell, prior.space.names, values), [*population.features.marginals]
    return stimulus(cell, prior, population.pacing).batch(sets, names, time)


def _strongest_pairs(population: Population) -> list[str]:
    known = population.prior.correlations
    pairs = itertools.combinations(enumerate(known.names), 2)
    found = [(known.matrix[i, j], a, b) for (i, a), (j, b) in pairs]
    found.sort(key=lambda pair: -abs(pair[0]))
    return [f"{a} and {b} (correlation {r:+.2f})" for r, a, b in found[:_MOST_PAIRS]]


def _spread(percentiles: list[float]) -> str:
    return "{} ({} to {})".format(*(number(x, 3) for x in percentiles))
