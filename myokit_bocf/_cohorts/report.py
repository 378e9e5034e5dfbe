"""The summary report of a cohort. Its size does not grow with the table."""

from collections import Counter, defaultdict

import myokit
import numpy as np

from .._features import describe_durations, unit
from .._reporting.document import Block, Bullets, Heading, Picture, Table, Verdict
from .._reporting.text import fixed, listed, number
from .plots import draw_beats, draw_errors
from .records import MISSED, OK, REFUSED
from .settings import SLOW_UPSTROKE
from .summary import Summary
from .task import DRAWN_ROWS


def summary_blocks(summary: Summary, most_rows: int = 200) -> list[Block]:
    """Return the report, listing no more than `most_rows` missed rows and as many refused ones."""
    blocks: list[Block] = [_verdict(summary)]
    if summary.sketches:
        among = f", for the first {DRAWN_ROWS} rows" * (len(summary.records) > DRAWN_ROWS)
        blocks += [Picture(lambda: draw_beats(summary), f"The fitted beats{among}.")]
    if summary.comparisons:
        caption = "Fitted less measured, against the measured value. The band is one sigma."
        blocks += [Heading("Features"), _feature_table(summary), describe_durations(None)]
        blocks += [Picture(lambda: draw_errors(summary), caption)]
    blocks += [*_failures(summary, MISSED, most_rows), *_failures(summary, REFUSED, most_rows)]
    blocks += _parameters(summary)
    if notes := [*summary.plan.notes, *_row_notes(summary), *_rate_note(summary)]:
        blocks += [Heading("Notes"), Bullets(notes)]
    return [*blocks, Heading("To repeat this run"), Bullets(_provenance(summary))]


def _verdict(summary: Summary) -> Verdict:
    counts, total = summary.counts, len(summary.records)
    text = f"{counts[OK]} of {total} row{'s' * (total > 1)} matched every target within its sigma"
    others = [f"{counts[status]} {status}" for status in (MISSED, REFUSED) if counts[status]]
    return Verdict(f"{text}{'; ' * bool(others)}{listed(others)}.", good=not others)


def _feature_table(summary: Summary) -> Table:
    rows = []
    for name, (target, fitted, sigma) in summary.comparisons.items():
        errors = fitted - target
        rows.append(
            [
                f"{name} ({unit(name)})",
                str(target.size),
                fixed(float(np.median(target))),
                str(np.sum(abs(errors) <= sigma)),
                fixed(float(np.sqrt(np.mean(errors**2))), 2),
                fixed(float(errors[np.argmax(abs(errors))]), 2, signed=True),
            ]
        )
    return Table(["Feature", "Rows", "Median", "Within sigma", "RMS error", "Largest error"], rows)


def _failures(summary: Summary, status: str, most_rows: int) -> list[Block]:
    pairs = zip(summary.plan.rows, summary.records, strict=True)
    failed = [(row.line, record) for row, record in pairs if record["status"] == status]
    if not failed:
        return []
    by_reason = defaultdict(list)
    for line, record in failed[:most_rows]:
        reason = record["message"].removeprefix("Missed: ")
        by_reason[reason].append(f"{record['id'][:60]} (row {line})")
    items = [f"{listed(rows)}: {reason}" for reason, rows in by_reason.items()]
    blocks: list[Block] = [Heading(status.capitalize()), Bullets(items)]
    if len(failed) > most_rows:
        blocks += [f"The other {len(failed) - most_rows} are in results.csv."]
    if status == MISSED:
        blocks += [
            "Their nearest models are saved too. Check these rows against the recordings, or "
            "calibrate one alone: its report says what to try."
        ]
    return blocks


def _parameters(summary: Summary) -> list[Block]:
    groups = defaultdict(list)
    for record in {r["model"]: r for r in summary.records if r["status"] == OK}.values():
        groups[summary.group(record)].append(record)
    if not groups:
        return []
    labels = sorted(groups)
    quartiles = len(labels) <= 2  # with more groups, they would not fit in a terminal

    def spread(name: str, label: str) -> str:
        values = [record[name] for record in groups[label] if record[name] is not None]
        if not values:
            return "-"
        low, median, high = (number(x, 3) for x in np.percentile(values, [25, 50, 75]))
        return f"{median} ({low} to {high})" if quartiles and len(values) > 1 else median

    header = ["Parameter", *(f"{label} (n = {len(groups[label])})" for label in labels)]
    rows = [[name, *(spread(name, label) for label in labels)] for name in summary.plan.parameters]
    return [
        Heading("Parameters"),
        f"Medians{' and quartiles' * quartiles} of the models that matched. A few features do not "
        "determine each parameter, so these also reflect the prior and the bounds."
        + " Ask for intervals to see which are determined."
        * (not summary.plan.settings.intervals),
        Table(header, rows),
    ]


def _row_notes(summary: Summary) -> list[str]:
    counts = Counter(note for row in summary.plan.rows if not row.problem for note in row.notes)
    return [f"In {n} row{'s' * (n > 1)}: {note}" for note, n in counts.most_common(10)]


def _rate_note(summary: Summary) -> list[str]:
    rates = Counter(record["model"] for record in summary.records if record["model"])
    single = sum(count == 1 for count in rates.values())
    note = (
        f"Models fitted at one rate ({single} of {len(rates)}) have no calibrated rate dependence."
    )
    return [note] if single else []


def _provenance(summary: Summary) -> list[str]:
    settings = summary.plan.settings
    rate = "each row's cycle length"
    if settings.cycle_length:
        rate = f"a cycle length of {settings.cycle_length:g} ms, unless a row has its own"
    pulse = f"{settings.pulse_duration or 1:g} ms"
    if settings.pulse_duration is None:
        pulse += f", or longer for an upstroke below {SLOW_UPSTROKE} V/s"
    amplitude = "about twice threshold"
    if settings.amplitude is not None or settings.surrogate:
        amplitude = f"{settings.amplitude} A/F" if settings.amplitude else "the surrogate's"
    given = {"Free": settings.free, "Bounds": settings.bounds, "Sigma": settings.sigma}
    return [
        f"Model: {settings.model_name}, fitted with seed {settings.seed}.",
        f"Pacing: at {rate}. Pulse: {pulse}. Amplitude: {amplitude}.",
        *(f"{name}: {value}." for name, value in given.items() if value),
        f"Features simulated by {summary.plan.simulator}, at steady state.",
        f"Versions: myokit_bocf {settings.version} and myokit {myokit.__version__}.",
    ]
