"""The parts of a cohort's report that compare its groups, and each treatment with its baseline."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from statistics import stdev
from typing import TYPE_CHECKING

import numpy as np

from .._calibration.uncertainty.currents import FAST, LATE, LIMITS, PLATEAU, QUANTITIES, derived
from .._features import decimals, unit
from .._reporting.document import Block, Bullets, Heading, Picture, Table
from .._reporting.figures import BLACK, PALETTE, literal, new_panels, style
from .._reporting.text import fixed, listed
from .._simulation.pacing import same_rate
from .._tables.rows import Row
from .groups import MOST_GROUPS, Grouping, short
from .means import LEVEL, Sample, by_patient, decimals_for, difference, mean
from .patients import Patient
from .records import CHANGED, INFERRED, OK, Record, Worklist

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Samples = Mapping[str, Mapping[str, Sample]]  # by quantity, and then by group

_MOST_PANELS, _MOST_POINTS, _MOST_TABLES = 16, 500, 2 * MOST_GROUPS
_PEAK = QUANTITIES[FAST]
_PEAK_REMARK = (
    "The fast peak is that of the fast inward current, in those models that matched a measured "
    "dVdtmax. If some missed, its mean may be biased, so read that of dVdtmax."
)
_CYCLE_LENGTH = "cycle length (ms)"


def group_blocks(work: Worklist) -> list[Block]:
    grouping = work.grouping
    # A guess would show the cells that were to get each drug, which reads as the drugs' effects.
    if grouping is None or (grouping.guessed and grouping.names_treatments and work.treated):
        return []
    members = _members(work, grouping)
    samples = _group_samples(work, members)
    if len(members) < 2:
        lone = f"Fewer than two groups of {grouping.column!r} have a row that could be fitted."
        return [] if grouping.guessed else [Heading("Groups"), lone]
    names = list(members)
    rows = [[name, *_summaries(of_group, names)] for name, of_group in samples.items()]
    blocks: list[Block] = [
        Heading(f"Groups by {short(grouping.column)}"),
        " ".join(_introduction(work, grouping, members)),
        Table(["Mean +- SD (n)", *map(short, names)], rows),
    ]
    blocks += [_differences(samples, name, names[0]) for name in names[1:]]
    caption = f"A dot for each patient, and each group's mean with its {LEVEL} interval."
    return [
        *blocks,
        Picture(lambda: _draw_samples(samples, names), caption),
        Bullets(_group_remarks(_labels(work), samples)),
    ]


def _usual_rows(work: Worklist) -> dict[int, Patient]:
    """Return a row for each model: the steady one that is nearest to the commonest rate."""
    rows = work.rows
    periods = Counter(p for x in work.patients for p in {rows[i].cycle_length for i in x.positions})
    usual = max(periods, key=lambda period: (periods[period], period), default=None) or 0

    def distance(i: int) -> tuple[bool, float]:
        return rows[i].interval is not None, abs((rows[i].cycle_length or 0) - usual)

    nearest = {min(patient.positions, key=distance): patient for patient in work.patients}
    return {i: patient for i, patient in nearest.items() if rows[i].interval is None}


def _measured(row: Row) -> dict[str, float]:
    """Return a row's features and those derived from them, by their columns in the results."""
    further = {QUANTITIES[key].column: float(x) for key, x in derived(row.features).items()}
    return {name: x for name, x in {**row.features, **further}.items() if math.isfinite(x)}


def _labels(work: Worklist) -> dict[str, str]:
    """Return the label of each quantity that may be compared, by its column in the results."""
    labels = {name: f"{name} ({unit(name)})" for name in work.features}
    return labels | {QUANTITIES[key].column: QUANTITIES[key].label for key in (PLATEAU, LATE, FAST)}


def _samples(
    work: Worklist,
    labels: Mapping[str, str],
    sets: Mapping[str, Sequence[int]],
    values: Mapping[int, Mapping[str, float | None]],
) -> Samples:
    """Gather the `values` of each set of rows by patient, and leave out what none of them has."""
    found: dict[str, dict[str, Sample]] = defaultdict(dict)
    for column, label in labels.items():
        for name, own in sets.items():
            if sample := by_patient((work.rows[i].patient, values[i].get(column)) for i in own):
                found[label][name] = sample
    return dict(found)


def _quantity_remarks(labels: Mapping[str, str], samples: Samples) -> list[str]:
    shown = {key for key, x in QUANTITIES.items() if labels[x.column] in samples}
    return [_PEAK_REMARK] * (FAST in shown) + [LIMITS] * bool(shown - {FAST})


def _members(work: Worklist, grouping: Grouping) -> dict[str, list[int]]:
    found = defaultdict(list)
    for position in _usual_rows(work):
        if grouping.within_cells or position not in work.treated:
            found[grouping.labels[position]].append(position)
    return {name: found[name] for name in grouping.names if found[name]}


def _group_samples(work: Worklist, members: Mapping[str, Sequence[int]]) -> Samples:
    records, rows = work.records(), {i: work.rows[i] for own in members.values() for i in own}
    values = {i: {**_measured(row), "cycle_length": row.cycle_length} for i, row in rows.items()}
    for i, row in rows.items():
        if records[i]["status"] == OK and "dVdtmax" in row.features:
            values[i][_PEAK.column] = records[i][_PEAK.column]
    labels = _labels(work)
    periods = [row.cycle_length or 0 for row in rows.values()]
    if periods and not same_rate(min(periods), max(periods)):
        labels = {"cycle_length": _CYCLE_LENGTH} | labels
    return _samples(work, labels, members, values)


def _introduction(
    work: Worklist, grouping: Grouping, members: Mapping[str, Sequence[int]]
) -> list[str]:
    sentences = [grouping.caveat] if grouping.guessed else []
    if work.treated and not grouping.within_cells:
        sentences.append("These are the baselines, so no difference is an effect of treatment.")
    counts = {name: len({work.rows[i].patient for i in own}) for name, own in members.items()}
    if any(counts[name] < len(own) for name, own in members.items()):
        sizes = [f"{short(x)} has {len(members[x])} cells of {n}" for x, n in counts.items()]
        sentences.append(f"Each patient counts once, by the mean of its cells: {listed(sizes)}.")
    else:
        sentences.append("Each id counts as one patient.")
    if blanks := grouping.labels.count(""):
        sentences.append(f"Rows without a group are left out: {blanks} of {len(work.rows)}.")
    return sentences


def _summaries(of_group: Mapping[str, Sample], names: Sequence[str]) -> list[str]:
    places = _decimals(of_group)

    def summary(sample: Sample) -> str:
        spread = f" +- {fixed(stdev(sample.values()), places)}" if len(sample) > 1 else ""
        return f"{fixed(mean(sample).value, places)}{spread} ({len(sample)})"

    return [summary(of_group[name]) if name in of_group else "-" for name in names]


def _differences(samples: Samples, name: str, reference: str) -> Table:
    rows = [
        [label, *difference(of_group[name], of_group[reference]).cells(_decimals(of_group))]
        for label, of_group in samples.items()
        if name in of_group and reference in of_group
    ]
    return Table(
        [f"{short(name)} less {short(reference)}", "Difference", f"{LEVEL} interval"], rows
    )


def _decimals(of_group: Mapping[str, Sample]) -> int:
    return decimals_for(value for sample in of_group.values() for value in sample.values())


def _group_remarks(labels: Mapping[str, str], samples: Samples) -> list[str]:
    remarks = [
        "Features are as measured, whether or not the model matched. Intervals are Welch's, or "
        "paired for patients who are in both groups. They do not allow for the number of "
        "comparisons.",
        *_quantity_remarks(labels, samples),
    ]
    if _CYCLE_LENGTH in samples:
        remarks.append("The cycle lengths differ, which may itself cause a difference.")
    return remarks


def change_blocks(work: Worklist) -> list[Block]:
    if not work.treated:
        return []
    treated = {i: patient for i, patient in _usual_rows(work).items() if i in work.treated}
    baselines = {i: row for i, x in treated.items() if (row := _baseline_row(x, work.rows[i]))}
    heading = Heading("Changes from the baseline")
    if not baselines:
        return [heading, "No treated cell has a steady beat to compare with its baseline's."]
    records, sets = work.records(), _by_treatment(work, baselines)
    shown = dict(list(sets.items())[:_MOST_TABLES])
    values = {i: _changes(row, work.rows[i], records[i]) for i, row in baselines.items()}
    labels = _labels(work) | {_PEAK.column: f"{_PEAK.name} (%)"}
    samples = _samples(work, labels, shown, values)

    sentences = [f"Of {len(treated)} treated cells, {len(baselines)} have a baseline to compare."]
    if work.grouping and not work.grouping.within_cells:
        sentences.append(work.grouping.caveat or f"They are split by {work.grouping.column!r}.")
    if len(sets) > _MOST_TABLES:
        sentences.append(f"The first {len(shown)} of {len(sets)} sets are shown; see results.csv.")
    blocks: list[Block] = [heading, " ".join(sentences)]
    blocks += [_change_table(x, labels, samples, [records[i] for i in shown[x]]) for x in shown]
    if samples:
        caption = f"A dot for each patient's change, and the mean with its {LEVEL} interval."
        blocks.append(Picture(lambda: _draw_samples(samples, list(shown), zero=True), caption))
    remarks = [
        "A feature's change is the measured one, whether or not the models matched. The interval "
        "is that of the mean over patients. The last column counts, among the cells that matched "
        "as a change from their baseline, those that changed beyond their own noise.",
        *_quantity_remarks(labels, samples),
    ]
    if unlike := sum(not _same_rate(row, work.rows[i]) for i, row in baselines.items()):
        remarks.append(
            f"In {unlike} of {len(baselines)} pairs the cycle length differs from the baseline's, "
            "so their changes include the effect of the rate."
        )
    return [*blocks, Bullets(remarks)]


def _same_rate(one: Row, other: Row) -> bool:
    return same_rate(one.cycle_length or 0, other.cycle_length or 0)


def _baseline_row(patient: Patient, row: Row) -> Row | None:
    """Return the baseline's steady row at the rate of `row`, or at any rate if each has one row."""
    own = patient.baseline.rows if patient.baseline else ()
    any_rate = len(own) == len(patient.rows) == 1
    return next((x for x in own if x.interval is None and (any_rate or _same_rate(x, row))), None)


def _by_treatment(work: Worklist, paired: Collection[int]) -> dict[str, list[int]]:
    """Return the rows under each condition, and within that in each group."""
    grouping, found = work.grouping, defaultdict(list)
    several = len({work.rows[i].condition.casefold() for i in paired}) > 1
    for i in paired:
        parts = [work.rows[i].condition or "treated"]
        if grouping and not grouping.within_cells:
            group = grouping.labels[i] or "no group"
            parts = [group] if grouping.names_treatments and not several else [*parts, group]
        found[", ".join(parts)].append(i)
    return found


def _changes(before: Row, after: Row, record: Record) -> dict[str, float]:
    """Return the measured changes, and that between the models' fast peaks in percent."""
    old, new = _measured(before), _measured(after)
    found = {name: new[name] - old[name] for name in old.keys() & new.keys()}
    if _is_tested(record, _PEAK.column):
        change = record[f"{_PEAK.column}_change"]
        found[_PEAK.column] = 100 * change / (record[_PEAK.column] - change)
    return found


def _is_tested(record: Record, column: str) -> bool:
    """Tell whether a fit that matched has an interval for a change that was measured."""
    has_interval = record["status"] == OK and record.get(f"{column}_change") is not None
    return has_interval and column not in (record[INFERRED] or "").split()


def _change_table(
    treatment: str, labels: Mapping[str, str], samples: Samples, records: Sequence[Record]
) -> Table:
    rows = []
    for column, label in labels.items():
        if sample := samples.get(label, {}).get(treatment):
            tested = [record for record in records if _is_tested(record, column)]
            changed = sum(column in (record[CHANGED] or "").split() for record in tested)
            places = 3 if column == QUANTITIES[LATE].column else decimals(column)
            counts = str(len(sample)), f"{changed} of {len(tested)}"
            rows.append([label, *mean(sample).cells(places), *counts])
    return Table([short(treatment), "Change", f"{LEVEL} interval", "Patients", "Changed"], rows)


def _draw_samples(samples: Samples, names: Sequence[str], *, zero: bool = False) -> "Figure":
    """Draw a panel for each quantity. With `zero`, the values are changes."""
    shown = list(samples.items())[:_MOST_PANELS]
    across = min(4 if len(names) <= 3 else 3, len(shown))
    slanted = sum(len(short(name)) for name in names) > 16
    width = max(8.4 * across / max(across, 3), 3)
    figure, axes = new_panels(len(shown), across, width, 2.6 if slanted else 2.1)
    random = np.random.default_rng(0)
    for ax, (label, of_group) in zip(axes, shown, strict=True):
        if zero:
            ax.axhline(0, color=BLACK, linewidth=0.5)
        for place, name in enumerate(names):
            if sample := of_group.get(name):
                values = list(sample.values())[:: 1 + len(sample) // _MOST_POINTS]
                x = place + random.uniform(-0.25, 0.1, len(values))
                color, center = PALETTE[place % len(PALETTE)], mean(sample)
                ax.scatter(x, values, s=10, color=color, alpha=0.6, linewidths=0)
                ax.errorbar(place + 0.25, center.value, center.margin, fmt="_", color=BLACK)
        ax.set_xlim(-0.6, len(names) - 0.4)
        ax.set_xticks(range(len(names)), [literal(short(name)) for name in names])
        if slanted:
            for text in ax.get_xticklabels():
                text.set(rotation=35, horizontalalignment="right", rotation_mode="anchor")
        style(ax, "", f"\N{GREEK CAPITAL LETTER DELTA} {label}" if zero else label)
    return figure
