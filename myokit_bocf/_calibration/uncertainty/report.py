"""The full report: the fit, with what the data determine."""

from collections.abc import Mapping, Sequence

from ..._features import decimals, unit
from ..._reporting.document import Block, Bullets, Heading, Picture, Table, Verdict
from ..._reporting.text import fixed, listed, number
from .. import report as fit
from . import plots
from .analysis import Analysis, Interval
from .currents import (
    CREDIT,
    FAST,
    LATE,
    LIMITS,
    PLATEAU,
    QUANTITIES,
    REFERENCE_CYCLE_LENGTH,
    Current,
    reference_rate,
)
from .other_rates import other_rates
from .posterior import LARGEST_R_HAT

_MOST_TRADEOFFS = 8
_NOTABLE_GAIN = 0.05  # the least narrowing of an interval for which a measurement is advised


def confidence_report(analysis: Analysis, currents: Mapping[str, Current]) -> list[Block]:
    return [
        fit.verdict(analysis.outcome),
        *_summary(analysis),
        *fit.remedies(analysis.outcome),
        Picture(lambda: plots.banded_beats(analysis), "The fitted beat, its targets and its band."),
        *_features(analysis),
        *_sections(analysis, currents),
        *fit.closing(analysis.outcome, _method(analysis)),
    ]


def findings(analysis: Analysis, currents: Mapping[str, Current]) -> list[Block]:
    """Return only what the fit's own report does not say."""
    targets = analysis.outcome.problem.observations[0].targets
    rows = [
        [f"{name} ({unit(name)})", _feature_span(name, interval)]
        for name, interval in analysis.predictions[0].items()
        if name not in targets
    ]
    unfitted = [Table(["Not fitted", _title(analysis)], rows)] if rows else []
    return [*_summary(analysis), *unfitted, *_sections(analysis, currents)]


def _sections(analysis: Analysis, currents: Mapping[str, Current]) -> list[Block]:
    return [
        *other_rates(analysis, _title(analysis)),
        *_parameters(analysis),
        *_tradeoffs(analysis),
        *(_currents(analysis, currents) if currents else []),
    ]


def _summary(analysis: Analysis) -> list[Block]:
    determined = [name for name, holder in analysis.held_by.items() if holder == "data"]
    total, suggestion = len(analysis.held_by), analysis.suggestion
    sentences = [
        f"The data determine {len(determined)} of the {total} free parameters"
        + (f": {listed(determined)}." if determined else ".")
    ]
    if suggestion is None:
        sentences.append("This beat has no more to give, so data at another rate would help most.")
    elif suggestion.gain >= _NOTABLE_GAIN:
        sentences.append(
            f"Measuring {suggestion.feature} would help most, narrowing the interval of "
            f"{suggestion.parameter} by about {suggestion.gain:.0%}.".replace("%", " %")
        )
    else:
        sentences.append(
            f"No further feature of this beat would help much; the best is {suggestion.feature}."
        )
    blocks: list[Block] = [" ".join(sentences)]
    if not analysis.outcome.success:
        blocks.append("Since the fit missed, the intervals are likely to be too narrow.")
    if not analysis.posterior.converged:
        warning = "The sampler did not converge, so take the intervals as rough."
        blocks.append(Verdict(warning, good=False))
    return blocks


def _features(analysis: Analysis) -> list[Block]:
    outcome, goodness, blocks = analysis.outcome, analysis.goodness, list[Block]()
    for (observation, beat), predictions in zip(outcome.pairs, analysis.predictions, strict=True):
        spans = [_feature_span(name, interval) for name, interval in predictions.items()]
        table = _with_column(fit.feature_table(observation, beat), -1, _title(analysis), spans)
        blocks += [fit.feature_heading(outcome, observation), table]
    test = (
        "The model is flexible enough to meet these targets, so the match does not test it."
        if goodness.p_value is None
        else "These data also test the model. If it and the sigmas are right, a fit is at least "
        f"this far off with probability {goodness.p_value:.2g} (chi-square "
        f"{goodness.chi_square:.2f})."
    )
    return [
        *blocks,
        "The interval of a feature that was not fitted includes the noise of measuring it.",
        test,
    ]


def _parameters(analysis: Analysis) -> list[Block]:
    table = fit.parameter_table(analysis.outcome)
    # With fewer digits than the value has, rounding could put that outside.
    spans = [_span(interval, digits=4) for interval in analysis.intervals.values()]
    table = _with_column(table, 2, _title(analysis), spans)
    table = _with_column(table, 3, "Held by", list(analysis.held_by.values()))
    prior = analysis.outcome.problem.prior
    caption = "Each interval against its prior. Positive parameters are on a log scale."
    return [
        Heading("Parameters"),
        table,
        f"{prior.describe()} Draw conclusions only from parameters that the data hold.",
        Picture(lambda: plots.parameters(analysis), caption),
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
        Picture(lambda: plots.correlations(analysis), "Correlations between the parameters."),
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
    unusual = _unusual(analysis, currents, observation.experiment.pacing.period)
    return [
        Heading("Is this beat unusual?"),
        "This is a research tool, and not a diagnosis.",
        Table(["Quantity", "Fitted", _title(analysis), "Sinus rhythm", "AF"], rows),
        Bullets([*unusual, *undetermined, limits, CREDIT]),
    ]


def _unusual(analysis: Analysis, currents: Mapping[str, Current], period: float) -> list[str]:
    """Call a quantity unusual only if the data determine it, and its whole interval is."""
    if not 0.8 <= period / REFERENCE_CYCLE_LENGTH <= 1.25:
        return [f"The ranges are for a cycle length of 1000 ms, and not for {period:.6g} ms."]
    if not analysis.outcome.success:
        return ["The fit missed, so these values may not be the cell's."]
    return [
        f"The {_in_words(key)} is "
        f"{'above' if c.interval[0] > most else 'below'} the range of {rhythm}."
        for key, c in currents.items()
        for rhythm, (least, most) in (("sinus rhythm", c.sinus_range), ("AF", c.af_range))
        if c.determined and (c.interval[0] > most or c.interval[1] < least)
    ] or ["Nothing that the data determine is clearly outside either range."]


def _in_words(key: str) -> str:
    return "peak of the fast inward current" if key == FAST else QUANTITIES[key].name


def _method(analysis: Analysis) -> list[str]:
    posterior = analysis.posterior
    return [
        f"Intervals: Markov chain Monte Carlo with seed {posterior.seed}. The worst parameter has "
        f"R-hat {posterior.r_hat:.2f} (converged below {LARGEST_R_HAT}) and an effective sample "
        f"size of {posterior.effective_size:.0f}."
    ]


def _title(analysis: Analysis) -> str:
    return f"{100 * analysis.level:g} % interval"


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
