"""The full report and its figures: the fit, with what the data determine."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..._experiments.experiment import Strategy
from ..._features import decimals, unit
from ..._reporting.document import Block, Bullets, Heading, Picture, Table, Verdict
from ..._reporting.figures import (
    BLACK,
    BLUE,
    GRAY,
    GREEN,
    RED,
    STATED_NUMBERS,
    Series,
    literal,
    new_figure,
)
from ..._reporting.text import fixed, listed, number
from .. import report as fit
from ..changes.estimate import Change
from ..changes.report import change_report
from ..plot import draw
from .analysis import NOTABLE_GAIN, Analysis, Interval
from .currents import (
    CREDIT,
    FAST,
    LATE,
    LIMITS,
    PLATEAU,
    QUANTITIES,
    Current,
    reference_rate,
)
from .factors import factor_section, unusual_factors, usual_factors
from .posterior import LARGEST_R_HAT
from .prediction import other_rates

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NOT_CONVERGED = (
    "The sampler did not converge, so the intervals may be too narrow, and a parameter may seem "
    "better determined than it is."
)
_TOO_NARROW = (
    "This sample was saved by a release before 0.5.0, whose intervals can be far too narrow for a "
    "waveform or a fit in tissue. For a new one, call confidence(seed={seed})."
)
_SIGNIFICANT = 0.05
_COLORS = {"data": GREEN, "data and prior": BLUE, "prior": GRAY, "bound": RED}
_MOST_TRADEOFFS = 8
_RESEARCH = "This is a research tool, and not a diagnosis."
_NEAR_1_HZ = 800, 1250  # ms: the cycle lengths at which the reference ranges are taken to hold


def confidence_report(
    analysis: Analysis, currents: Mapping[str, Current], changes: Mapping[str, Change]
) -> list[Block]:
    outcome = analysis.outcome
    said, changed = change_report(outcome, changes)
    return [
        *fit.answer(outcome, [*said, *_summary(analysis, currents)]),
        Picture(lambda: banded_beats(analysis), "The fitted beat, its targets and its band."),
        *fit.remedies(outcome),
        *changed,
        *_features(analysis),
        *_sections(analysis, currents),
        *fit.closing(outcome, _method(analysis)),
    ]


def findings(analysis: Analysis, currents: Mapping[str, Current]) -> list[Block]:
    """Return only what the fit's own report does not say."""
    targets = analysis.outcome.problem.observations[0].targets
    rows = [
        [f"{name} ({unit(name)})", _feature_span(name, interval)]
        for name, interval in analysis.predictions[0].items()
        if name not in targets
    ]
    unfitted = [Table(["Not fitted", analysis.title], rows)] if rows else []
    return [*_summary(analysis, currents), *unfitted, *_sections(analysis, currents)]


def _sections(analysis: Analysis, currents: Mapping[str, Current]) -> list[Block]:
    return [
        *factor_section(analysis),
        *other_rates(analysis),
        *_parameters(analysis),
        *_tradeoffs(analysis),
        *(_currents(analysis, currents) if currents else []),
    ]


def _summary(analysis: Analysis, currents: Mapping[str, Current]) -> list[Block]:
    determined, total, suggestion = analysis.determined, len(analysis.held_by), analysis.suggestion
    sentences = [
        f"The data determine {len(determined)} of the {total} free parameters"
        + (f": {listed(determined)}." if determined else ".")
    ]
    if suggestion is None:
        sentences.append("This beat has no more to give, so data at another rate would help most.")
    elif suggestion.gain >= NOTABLE_GAIN:
        sentences.append(
            f"Measuring {suggestion.feature} would help most, narrowing the interval of "
            f"{suggestion.parameter} by about {100 * suggestion.gain:.0f} %."
        )
    else:
        sentences.append(
            f"No further feature of this beat would help much; the best is {suggestion.feature}."
        )
    sentences.append(_test_of_model(analysis))
    if not analysis.outcome.success:
        sentences.append("Since the fit missed, the intervals are likely to be too narrow.")
    blocks: list[Block] = [" ".join(sentences)]
    if unusual := [*unusual_factors(analysis), *_unusual(analysis, currents)]:
        blocks.append(" ".join([*unusual, _RESEARCH]))
    if not analysis.posterior.converged:
        blocks.append(Verdict(NOT_CONVERGED, good=False))
    if _is_from_the_narrow_sampler(analysis):
        blocks.append(Verdict(_TOO_NARROW.format(seed=analysis.posterior.seed + 1), good=False))
    return blocks


def _is_from_the_narrow_sampler(analysis: Analysis) -> bool:
    problem = analysis.outcome.problem
    if analysis.posterior.release or problem.strategy == Strategy.DETAILED:
        return False
    return problem.strategy == Strategy.EMULATED or any(o.recording for o in problem.observations)


def _features(analysis: Analysis) -> list[Block]:
    outcome, blocks = analysis.outcome, list[Block]()
    for (observation, beat), predictions in zip(outcome.pairs, analysis.predictions, strict=True):
        spans = [
            _feature_span(name, predictions[name]) if name in predictions else ""
            for name in fit.shown_matches(outcome, observation, beat)
        ]
        table = fit.feature_table(outcome, observation, beat)
        table = _with_column(table, -1, analysis.title, spans)
        blocks += [fit.feature_heading(outcome, observation), table]
    noise = "The interval of a feature that was not fitted includes the noise of measuring it."
    return [*blocks, noise]


def _test_of_model(analysis: Analysis) -> str:
    goodness = analysis.goodness
    if goodness.p_value is None:
        return "The model could meet almost any such targets, so the match does not test it."
    finding = "more than" if goodness.p_value < _SIGNIFICANT else "no more than"
    return (
        f"These data also test the model: its errors are {finding} the sigmas explain "
        f"(chi-square {goodness.chi_square:.2f}, p = {goodness.p_value:.2g})."
    )


def _parameters(analysis: Analysis) -> list[Block]:
    table = fit.parameter_table(analysis.outcome)
    # With fewer digits than the value has, rounding could put that outside.
    spans = [_span(interval, digits=4) for interval in analysis.intervals.values()]
    table = _with_column(table, 2, analysis.title, spans)
    table = _with_column(table, 3, "Held by", list(analysis.held_by.values()))
    if usual := usual_factors(analysis):
        cells = [usual.get(name, "") for name in analysis.space.names]
        table = _with_column(table, 4, "Prior (its interval)", cells)
    prior = analysis.outcome.problem.prior
    caption = "Intervals against the prior. Positive parameters are on a log scale."
    return [
        Heading("Parameters"),
        table,
        f"{prior.describe()} Draw conclusions only from parameters that the data hold.",
        Picture(lambda: draw_intervals(analysis), caption),
    ]


def _tradeoffs(analysis: Analysis) -> list[Block]:
    if len(analysis.space.names) == 1:
        return []
    pairs = [
        f"A higher {a} goes with a {'higher' if r > 0 else 'lower'} {b} (correlation {r:+.2f})."
        for (a, b), r in analysis.tradeoffs.items()
    ]
    return [
        Heading("Trade-offs"),
        Bullets(pairs[:_MOST_TRADEOFFS]) if pairs else "No two parameters are strongly correlated.",
        Picture(lambda: _draw_correlations(analysis), "Correlations between the parameters."),
    ]


def _currents(analysis: Analysis, currents: Mapping[str, Current]) -> list[Block]:
    rows = [
        [
            QUANTITIES[key].label,
            number(c.value, 3),
            _span(c.interval),
            _span(c.sinus_range, 2),
            _span(c.af_range, 2),
        ]
        for key, c in currents.items()
    ]
    observation = analysis.outcome.problem.observations[reference_rate(analysis.outcome)]
    undetermined = []
    for key, quantity in QUANTITIES.items():
        if not currents[key].determined:
            lacking = [name for name in quantity.needs if name not in observation.measured]
            advice = f" Measure {listed(lacking)}." if lacking else ""
            undetermined.append(f"The data do not determine the {_in_words(key)}.{advice}")
    inward, outward = (_span(currents[key].charge, 2) for key in (PLATEAU, LATE))
    limits = (
        f"The fast peak is that of the fast inward current. {LIMITS} Their separate charges rest "
        f"on the prior: {inward} pC/pF inward, and {outward} outward."
    )
    unusual = _unusual(analysis, currents) or [
        _why_not_compared(analysis)
        or "Nothing that the data determine is clearly outside either range."
    ]
    return [
        Heading("Is this beat unusual?"),
        _RESEARCH,
        Table(["Quantity", "Fitted", analysis.title, "Sinus rhythm", "AF"], rows),
        Bullets([*unusual, *undetermined, limits, CREDIT]),
    ]


def _why_not_compared(analysis: Analysis) -> str:
    outcome = analysis.outcome
    period = outcome.problem.observations[reference_rate(outcome)].experiment.pacing.period
    if not _NEAR_1_HZ[0] <= period <= _NEAR_1_HZ[1]:
        return f"The ranges are for a cycle length of 1000 ms, and not for {period:.6g} ms."
    return "" if outcome.success else "The fit missed, so these values may not be the cell's."


def _unusual(analysis: Analysis, currents: Mapping[str, Current]) -> list[str]:
    """Call a quantity unusual only if the data determine it, and its whole interval is."""
    if not currents or _why_not_compared(analysis):
        return []
    return [
        f"The {_in_words(key)} is "
        f"{'above' if c.interval[0] > most else 'below'} the range of {rhythm}."
        for key, c in currents.items()
        for rhythm, (least, most) in (("sinus rhythm", c.sinus_range), ("AF", c.af_range))
        if c.determined and (c.interval[0] > most or c.interval[1] < least)
    ]


def _in_words(key: str) -> str:
    return "peak of the fast inward current" if key == FAST else QUANTITIES[key].name


def _method(analysis: Analysis) -> list[str]:
    posterior = analysis.posterior
    how = {
        Strategy.DIRECT: "",
        Strategy.EMULATED: " on an emulation of the cable,",
        Strategy.DETAILED: " on a surrogate, weighted by simulations,",
    }[analysis.outcome.problem.strategy]
    return [
        f"Intervals: Markov chain Monte Carlo{how} with seed {posterior.seed}. The worst "
        f"parameter has R-hat {posterior.r_hat:.2f} (converged below {LARGEST_R_HAT}) and an "
        f"effective sample size of {posterior.effective_size:.0f}."
    ]


def _feature_span(name: str, interval: Interval) -> str:
    return " to ".join(fixed(end, decimals(name)) for end in interval)


def _span(interval: Interval, digits: int = 3) -> str:
    return f"{number(interval[0], digits)} to {number(interval[1], digits)}"


def _with_column(table: Table, position: int, title: str, cells: Sequence[str]) -> Table:
    """Return the table with another column. Rows beyond `cells` get a blank."""
    padded = [*cells, *[""] * len(table.rows)]
    return Table(
        [*table.header[:position], title, *table.header[position:]],
        [[*r[:position], cell, *r[position:]] for r, cell in zip(table.rows, padded, strict=False)],
        table.wordy,
    )


def banded_beats(analysis: Analysis, *, pyplot: bool = False) -> Figure:
    label = f"{100 * analysis.level:g} % band"
    return draw(analysis.outcome, analysis.bands, label, analysis.predictions, pyplot=pyplot)


def draw_intervals(analysis: Analysis) -> Figure:
    """Draw each interval on that of its prior, which has the same length in every row."""
    space, outcome = analysis.space, analysis.outcome
    before = outcome.problem.prior.intervals(analysis.level)
    ends = space.points(np.transpose(list(analysis.intervals.values())))
    points = np.vstack([ends, space.point_of(outcome.values)])
    low, high, fitted = (points - before[0]) / (before[1] - before[0])
    rows, holders = np.arange(len(space.names)), np.array(list(analysis.held_by.values()))

    figure = new_figure(9, 0.9 + 0.27 * len(rows))
    ax = figure.add_subplot()
    STATED_NUMBERS[ax] = _interval_numbers(analysis)
    ax.hlines(rows, 0, 1, color="0.88", linewidth=13, label="prior")
    for holder, color in _COLORS.items():
        if (chosen := holders == holder).any():
            label = f"held by {holder}"
            ax.hlines(rows[chosen], low[chosen], high[chosen], color, linewidth=5, label=label)
    ax.plot(fitted, rows, "o", markersize=3, color=BLACK, label="fitted")
    left, right = min(*low, 0) - 0.015, max(*high, 1) + 0.015
    for row, (least, most) in enumerate(space.values(before).T):
        span = f"{number(least, 3)} to {number(most, 3)}"
        ax.text(left, row, span, ha="right", va="center", size="small", color=GRAY)
    ax.text(left, -1, "Prior", ha="right", va="center", size="small", color=GRAY)
    room = 0.3 * (right - left)  # for those numbers
    ax.set(xlim=(left - room, right + 0.03), ylim=(len(rows) - 0.5, -0.5))
    ax.set_xticks([])
    ax.set_yticks(rows, space.names)
    for row, name in enumerate(space.names):
        words = literal(fit.meaning(outcome, name))
        ax.text(1, row, words, transform=ax.get_yaxis_transform(), va="center", size="small")
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    figure.legend(loc="outside lower center", ncols=6, frameon=False, fontsize="small")
    return figure


def _interval_numbers(analysis: Analysis) -> list[Series]:
    """Return the intervals in the parameters' own units, which their figure scales away."""
    space, outcome = analysis.space, analysis.outcome
    least, most = space.values(outcome.problem.prior.intervals(analysis.level))
    low, high = np.transpose(list(analysis.intervals.values()))
    labels = [f"held by {holder}" for holder in analysis.held_by.values()]
    fitted = [outcome.values[name] for name in space.names]
    rows = {"kind": "error bar", "y_name": [fit.parameter_label(outcome, x) for x in space.names]}
    return [
        rows | {"label": "prior", "x_low": least, "x_high": most},
        rows | {"label": labels, "x": fitted, "x_low": low, "x_high": high},
    ]


def _draw_correlations(analysis: Analysis) -> Figure:
    names = analysis.space.names
    size = 2.2 + 0.22 * len(names)
    figure = new_figure(size + 0.8, size)
    ax = figure.add_subplot()
    below = np.where(np.tri(len(names), k=-1), analysis.correlations, np.nan)[1:, :-1]
    figure.colorbar(
        ax.imshow(below, cmap="RdBu_r", vmin=-1, vmax=1), label="Correlation", shrink=0.8
    )
    ax.set_xticks(range(len(names) - 1), names[:-1], rotation=90)
    ax.set_yticks(range(len(names) - 1), names[1:])
    ax.spines[["top", "right"]].set_visible(False)
    return figure
