"""The summary report of a cohort, and its figures. Its size does not grow with the table."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import myokit
import numpy as np

from .._features import REFRACTORY, Array, decimals, describe_durations, unit
from .._reporting.document import Block, Bullets, Heading, Picture, Table, Verdict
from .._reporting.figures import BLUE, GRAY, PALETTE, RED, literal, new_figure, new_panels, style
from .._reporting.text import fixed, listed, number
from .comparisons import of_changes, of_groups
from .groups import MOST_GROUPS, short
from .records import CONSTRAINED, DETERMINED, MISSED, OK, REFUSED, VERSION, Record, Worklist
from .samples import conditions
from .settings import SLOW_UPSTROKE
from .task import DRAWN_ROWS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 12
_MOST_IN_ANSWER = 3  # failed rows of each kind, and notes on rows
_MOST_ROW_NOTES = 10


def summary_blocks(work: Worklist, most_rows: int = 200) -> list[Block]:
    """Return the report, listing no more than `most_rows` missed rows and as many refused ones."""
    changes, groups = of_changes(work), of_groups(work)
    finding = " ".join(filter(None, [changes.finding, groups.finding]))
    row_notes, fit = _row_notes(work), _fit(work)
    warnings = [*changes.warnings, *groups.warnings, *_brief_failures(work)]
    warnings = [*dict.fromkeys(warnings), *row_notes[:_MOST_IN_ANSWER]]
    notes = [*work.notes, *row_notes[_MOST_IN_ANSWER:]]
    (notes if finding else warnings).extend(_rate_note(work))

    blocks: list[Block]
    if finding:
        blocks = [finding, *(changes.summary or groups.summary), _verdict(work), Bullets(warnings)]
        blocks += [*changes.section, *groups.section]
        if changes.summary:  # the groups' figure had no room in the answer
            blocks += [block for block in groups.summary if isinstance(block, Picture)]
        blocks += [Heading("How well the features are met"), *fit] if fit else []
    else:
        blocks = [_verdict(work), *fit, Bullets(warnings)]
    blocks += [*_failures(work, MISSED, most_rows), *_failures(work, REFUSED, most_rows)]
    blocks += _parameters(work)
    blocks += [Heading("Notes"), Bullets(notes)] if notes else []
    return [*blocks, Heading("To repeat this run"), Bullets(_provenance(work))]


def _fit(work: Worklist) -> list[Block]:
    blocks: list[Block] = []
    if work.sketches:
        among = f", for the first {DRAWN_ROWS} rows" if len(work.rows) > DRAWN_ROWS else ""
        blocks.append(Picture(lambda: draw_beats(work), f"The fitted beats{among}."))
    if features := _fitted_features(work):
        caption = "Fitted less measured, against the measured value. The band is one sigma."
        if len(features) > _MOST_PANELS:
            caption += f" These are the first {_MOST_PANELS} of {len(features)} features."
        blocks += [_feature_table(features), describe_durations(None)]
        blocks.append(Picture(lambda: _draw_errors(features), caption))
    return blocks


def _rows(count: int) -> str:
    return "1 row" if count == 1 else f"{count} rows"


def _verdict(work: Worklist) -> Verdict:
    counts = work.counts
    text = f"{counts[OK]} of {_rows(len(work.rows))} matched every target within its sigma"
    others = [f"{counts[status]} {status}" for status in (MISSED, REFUSED) if counts[status]]
    return Verdict(f"{text}; {listed(others)}." if others else f"{text}.", good=not others)


def _sets(work: Worklist) -> tuple[str, list[str]]:
    """Return what sets the models apart, and each row's label: its condition, or else its group."""
    if work.treated:
        labels = [x if i in work.treated else "baseline" for i, x in enumerate(conditions(work))]
        if len(set(labels)) > MOST_GROUPS:
            labels = ["treated" if i in work.treated else "baseline" for i in range(len(labels))]
        return "condition", labels
    if grouping := work.grouping:
        title = short(grouping.column) + (" (guessed)" if grouping.guessed else "")
        return title, [label or "no group" for label in grouping.labels]
    return "", ["All"] * len(work.rows)


def _in_order(work: Worklist, labels: Iterable[str]) -> list[str]:
    """Return the different labels with the reference first, so that each keeps one color."""
    first = ["baseline"] if work.treated or not work.grouping else work.grouping.names
    present = dict.fromkeys(labels)
    return list({**{name: None for name in first if name in present}, **present})


def _fitted_features(work: Worklist) -> dict[str, Array]:
    """Return each fitted feature's targets, fitted values and sigmas, as rows."""
    found, records = {}, work.records()
    for name in work.features:
        triples = ([r.get(f"{name}_{x}") for x in ("target", "fitted", "sigma")] for r in records)
        if complete := [triple for triple in triples if None not in triple]:
            found[name] = np.array(complete).T
    return found


def _feature_table(features: dict[str, Array]) -> Table:
    rows = []
    for name, (target, fitted, sigma) in features.items():
        errors = fitted - target
        rows.append(
            [
                f"{name} ({unit(name)})",
                str(target.size),
                fixed(float(np.median(target)), decimals(name)),
                str(np.sum(abs(errors) <= sigma)),
                fixed(float(np.sqrt(np.mean(errors**2))), decimals(name) + 1),
                fixed(float(errors[np.argmax(abs(errors))]), decimals(name) + 1, signed=True),
            ]
        )
    return Table(["Feature", "Rows", "Median", "Within sigma", "RMS error", "Largest error"], rows)


def _failed(work: Worklist, status: str) -> list[tuple[int, Record]]:
    pairs = zip(work.rows, work.records(), strict=True)
    return [(row.line, record) for row, record in pairs if record["status"] == status]


def _reasons(failed: Iterable[tuple[int, Record]]) -> list[str]:
    by_reason: dict[str, dict[str, str]] = defaultdict(dict)
    for line, record in failed:
        reason = record["message"].removeprefix("Missed: ")
        by_reason[reason].setdefault(record["id"], f"{record['id'][:60]} (row {line})")
    return [f"{listed([*rows.values()])}: {reason}" for reason, rows in by_reason.items()]


def _brief_failures(work: Worklist) -> list[str]:
    """Name the first missed rows. A refused one can often be mended, so give its reason too."""
    missed = list(dict.fromkeys(record["id"][:60] for _, record in _failed(work, MISSED)))
    found = [f"Missed: {listed(missed, _MOST_IN_ANSWER)}."] if missed else []
    return found + [f"Refused {x}" for x in _reasons(_failed(work, REFUSED)[:_MOST_IN_ANSWER])]


def _failures(work: Worklist, status: str, most_rows: int) -> list[Block]:
    failed = _failed(work, status)
    if not failed:
        return []
    blocks: list[Block] = [Heading(status.capitalize()), Bullets(_reasons(failed[:most_rows]))]
    if len(failed) > most_rows:
        blocks += [f"The other {len(failed) - most_rows} are in results.csv."]
    if status == MISSED:
        blocks += [
            "Their nearest models are saved too. Check these rows against the recordings, or "
            "calibrate one alone: its report says what to try."
        ]
    return blocks


def _parameters(work: Worklist) -> list[Block]:
    pairs = zip(_sets(work)[1], work.records(), strict=True)
    by_model = {record["model"]: (label, record) for label, record in pairs}
    groups = defaultdict(list)
    for label, record in by_model.values():
        if record["status"] == OK:
            groups[label].append(record)
    if not groups:
        return []
    labels = _in_order(work, groups)
    quartiles = len(labels) <= 2  # with more groups, they would not fit in a terminal

    def spread(name: str, label: str) -> str:
        values = [record[name] for record in groups[label] if record[name] is not None]
        if not values:
            return "-"
        low, median, high = (number(x, 3) for x in np.percentile(values, [25, 50, 75]))
        return f"{median} ({low} to {high})" if quartiles and len(values) > 1 else median

    def in_most(name: str, column: str) -> bool:
        """Tell whether a column lists a parameter for most models of every group."""
        lists = ([name in (r.get(column) or "").split() for r in own] for own in groups.values())
        return all(np.mean(has) > 0.5 for has in lists)

    shown = [name for name in work.parameters if in_most(name, CONSTRAINED)]
    header = ["Parameter", *(f"{short(label)} (n = {len(groups[label])})" for label in labels)]
    rows = [[name, *(spread(name, label) for label in labels)] for name in shown]
    text = (
        f"{'Medians and quartiles' if quartiles else 'Medians'} of the models that matched. A "
        "parameter that the data do not determine also reflects the prior and the other "
        "parameters, so a difference in it is no evidence about its current."
    )
    if work.settings.intervals:
        header.append("Held by")
        for row in rows:
            row.append("data" if in_most(row[0], DETERMINED) else "data and prior")
    blocks: list[Block] = [Heading("Parameters")]
    if rows:
        blocks += [text, Table(header, rows)]
    if others := [name for name in work.parameters if name not in shown]:
        blocks.append(
            "Left out, since the data are not known to constrain them, so that their values and "
            f"any difference in them may be the prior's: {listed(others)}."
        )
    if not work.settings.intervals:
        blocks.append("Ask for intervals to see which parameters the data determine.")
    return blocks


def _row_notes(work: Worklist) -> list[str]:
    counts = Counter(note for x in work.patients for row in x.rows for note in row.notes)
    notes = [f"In {_rows(n)}: {note}" for note, n in counts.most_common(_MOST_ROW_NOTES)]
    if others := len(counts) - len(notes):
        notes.append(f"The column 'notes' of results.csv has the other notes on rows ({others}).")
    return notes


def _rate_note(work: Worklist) -> list[str]:
    fitted = [record for record in work.records() if record["model"]]
    rates = Counter(record["model"] for record in fitted)
    single = sum(rates[r["model"]] == 1 and not r.get(f"{REFRACTORY}_target") for r in fitted)
    note = (
        f"Models fitted at one rate ({single} of {len(rates)}) have no calibrated rate dependence."
    )
    return [note] if single else []


def _provenance(work: Worklist) -> list[str]:
    settings = work.settings
    rate = "each row's cycle length"
    if settings.cycle_length:
        rate = f"a cycle length of {settings.cycle_length:g} ms, unless a row has its own"
    pulse = f"{settings.pulse_duration or 1:g} ms"
    if settings.pulse_duration is None:
        pulse += f", or longer for an upstroke below {SLOW_UPSTROKE} V/s"
    amplitude = "about twice threshold"
    if settings.amplitude is not None or settings.surrogate:
        amplitude = f"{settings.amplitude} A/F" if settings.amplitude else "the surrogate's"
    stored = settings.stored()
    given = [name for name in ("free", "fixed", "bounds", "sigma") if name in stored]
    return [
        f"Model: {settings.model_name}, fitted with seed {settings.seed}.",
        f"Pacing: at {rate}. Pulse: {pulse}. Amplitude: {amplitude}.",
        *(f"{name.capitalize()}: {_in_words(stored[name])}." for name in given),
        f"Features simulated by {work.simulator}, at steady state.",
        _versions(work),
    ]


def _in_words(setting: Iterable[str] | Mapping[str, object]) -> str:
    if isinstance(setting, Mapping):
        return ", ".join(f"{name} = {value}" for name, value in setting.items())
    return ", ".join(setting)


def _versions(work: Worklist) -> str:
    counts = work.versions
    if counts.keys() <= {work.settings.version}:
        return f"Versions: myokit_bocf {work.settings.version} and myokit {myokit.__version__}."
    shares = [f"{version} fitted {_rows(counts[version])}" for version in sorted(counts)]
    which = f"The column {VERSION} says which. " if len(counts) > 1 else ""
    return f"Versions: myokit_bocf {listed(shares)}. {which}Each model names its Myokit."


def draw_beats(work: Worklist, *, pyplot: bool = False) -> "Figure":
    figure = new_figure(7.5, 3.8, pyplot=pyplot)
    ax = figure.add_subplot()
    column, labels = _sets(work)
    groups = _in_order(work, (labels[position] for position in sorted(work.sketches)))
    colors = dict(zip(groups, itertools.cycle(PALETTE)))
    alpha = min(0.9, max(0.3, 4 / math.sqrt(len(work.sketches) or 1)))
    for position, (time, voltage) in sorted(work.sketches.items()):
        color, name = colors[labels[position]], literal(work.rows[position].id)
        ax.plot(time, voltage, color=color, alpha=alpha, linewidth=0.8, label=name)
    if column and groups:
        keys = [ax.plot([], [], color=color)[0] for color in colors.values()]
        names = [literal(short(name)) for name in groups]
        ax.legend(keys, names, title=literal(column), frameon=False, loc="upper right")
    style(ax, "Time from activation (ms)")
    return figure


def _draw_errors(features: dict[str, Array]) -> "Figure":
    shown = list(features.items())[:_MOST_PANELS]
    across = min(4, len(shown))
    figure, axes = new_panels(len(shown), across, max(2.1 * across, 3), 2.0)
    for ax, (name, (target, fitted, sigma)) in zip(axes, shown, strict=True):
        errors = (fitted - target) / sigma
        ax.axhspan(-1, 1, color=GRAY, alpha=0.15, linewidth=0)
        colors = np.where(abs(errors) > 1, RED, BLUE)
        ax.scatter(target, errors, s=9, c=colors, linewidths=0, label="error in sigmas")
        reach = 1.15 * max(1.3, abs(errors).max())
        ax.set_ylim(-reach, reach)
        style(ax, f"{name} ({unit(name)})", "Error (sigmas)" if ax in axes[::across] else "")
    return figure
