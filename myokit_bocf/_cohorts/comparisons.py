"""The parts of a cohort's report that compare its groups, and each treatment with its baseline."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from statistics import stdev

from .._calibration.uncertainty.currents import FAST, LATE, LIMITS, QUANTITIES
from .._features import decimals
from .._reporting.document import Block, Bullets, Heading, Table
from .._reporting.text import fixed, listed
from .._simulation.pacing import same_rate
from .._tables.rows import Row
from . import predictions
from .differences import decimals_of, has_predicted, in_words, picture, summary
from .groups import MOST_GROUPS, Grouping, short
from .means import LEVEL, Estimate, Sample, difference, mean
from .patients import Patient
from .records import CHANGED, INFERRED, OK, Record, Worklist
from .samples import (
    Samples,
    compared_rows,
    conditions,
    gather,
    quantity_labels,
    rows_left_out,
    values_of,
)

_MOST_TABLES = 2 * MOST_GROUPS
_MOST_IN_WORDS = 3  # sets; with more, the table is quicker to read
_PEAK = QUANTITIES[FAST]
_PEAK_CHANGE = f"{_PEAK.name} (%)"
_PEAK_REMARK = (
    "The fast peak is that of the fast inward current, in those models that matched a measured "
    "dVdtmax. If some missed, its mean may be biased, so read that of dVdtmax."
)
_CYCLE_LENGTH = "cycle length (ms)"
# These repeat what the features say, so they are left to the report's details.
_DERIVED = {_PEAK_CHANGE, *(quantity.label for quantity in QUANTITIES.values())}


@dataclass(frozen=True)
class Contrast:
    """A comparison's share of a report. All but its `section` can go in the answer."""

    finding: str = ""
    summary: Sequence[Block] = ()
    warnings: Sequence[str] = ()
    section: Sequence[Block] = ()


def of_groups(work: Worklist) -> Contrast:
    grouping = work.grouping
    # A guess would show the cells that were to get each drug, which reads as the drugs' effects.
    if grouping is None or (grouping.guessed and grouping.names_treatments and work.treated):
        return Contrast()
    members = _members(work, grouping)
    if len(members) < 2:
        lone = f"Fewer than two groups of {grouping.column!r} have a row that could be fitted."
        return Contrast(warnings=[] if grouping.guessed else [lone])
    samples, names = _group_samples(work, members), list(members)
    reference, leading = names[0], _leading(samples)
    differences = {name: _differences(samples, name, reference) for name in names[1:]}
    before = " before treatment" if work.treated and not grouping.within_cells else ""
    finding = [
        in_words(f"Compared with {short(reference)}{before}, {short(name)}", _among(own, leading))
        for name, own in differences.items()
    ]
    brief = [
        *summary(leading, differences, names if len(names) == 2 else [reference]),
        picture(samples, names),
    ]
    warnings = [grouping.caveat] if grouping.guessed else []
    warnings += rows_left_out(work)
    if _CYCLE_LENGTH in samples:
        warnings.append("The cycle lengths differ, which may itself cause a difference.")
    if not work.treated:  # or else the changes say it, of every model
        warnings += _on_predictions(work, [i for own in members.values() for i in own])
    rows = [[name, *_summaries(of_group, names)] for name, of_group in samples.items()]
    method = (
        "Features are as measured, whether or not the model matched. Intervals are Welch's, or "
        "paired for patients who are in both groups. They do not allow for the number of "
        "comparisons."
    )
    section: list[Block] = [
        Heading(f"Groups by {short(grouping.column)}"),
        " ".join(_introduction(work, grouping, members)),
        Table(["Mean +- SD (n)", *map(short, names)], rows),
        *(_difference_table(samples, x, reference, own) for x, own in differences.items()),
        Bullets([method, *_quantity_remarks(quantity_labels(work), samples)]),
    ]
    return Contrast(_joined(finding), brief, warnings, section)


def _leading(samples: Samples) -> Samples:
    return {label: own for label, own in samples.items() if label not in _DERIVED}


def _among(estimates: Mapping[str, Estimate], labels: Collection[str]) -> dict[str, Estimate]:
    return {label: x for label, x in estimates.items() if label in labels}


def _joined(findings: Sequence[str]) -> str:
    if len(findings) > _MOST_IN_WORDS:
        return f"There are {len(findings)} comparisons, with a column for each."
    return " ".join(findings)


def _on_predictions(work: Worklist, positions: Collection[int]) -> list[str]:
    if not work.predicts:
        return [predictions.NONE_FOR_THIS_MODEL]
    records, patients = work.records(), compared_rows(work)
    matched = [(patients[i], records[i]) for i in positions if records[i]["status"] == OK]
    return predictions.caveats(matched)


def _quantity_remarks(labels: Mapping[str, str], samples: Samples) -> list[str]:
    shown = {key for key, x in QUANTITIES.items() if labels[x.column] in samples}
    remarks = [predictions.METHOD] * has_predicted(samples)
    return remarks + [_PEAK_REMARK] * (FAST in shown) + [LIMITS] * bool(shown - {FAST})


def _members(work: Worklist, grouping: Grouping) -> dict[str, list[int]]:
    found = defaultdict(list)
    for position in compared_rows(work):
        if grouping.within_cells or position not in work.treated:
            found[grouping.labels[position]].append(position)
    return {name: found[name] for name in grouping.names if found[name]}


def _group_samples(work: Worklist, members: Mapping[str, Sequence[int]]) -> Samples:
    records, rows = work.records(), {i: work.rows[i] for own in members.values() for i in own}
    values = {}
    for i, row in rows.items():
        values[i] = {**values_of(row, records[i]), "cycle_length": row.cycle_length}
        if records[i]["status"] == OK and "dVdtmax" in row.features:
            values[i][_PEAK.column] = records[i][_PEAK.column]
    labels = quantity_labels(work)
    periods = [row.cycle_length or 0 for row in rows.values()]
    if periods and not same_rate(min(periods), max(periods)):
        labels = {"cycle_length": _CYCLE_LENGTH} | labels
    return gather(work, labels, members, values)


def _introduction(
    work: Worklist, grouping: Grouping, members: Mapping[str, Sequence[int]]
) -> list[str]:
    sentences = []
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
    places = decimals_of(of_group)

    def cell(sample: Sample) -> str:
        spread = f" +- {fixed(stdev(sample.values()), places)}" if len(sample) > 1 else ""
        return f"{fixed(mean(sample).value, places)}{spread} ({len(sample)})"

    return [cell(of_group[name]) if name in of_group else "-" for name in names]


def _differences(samples: Samples, name: str, reference: str) -> dict[str, Estimate]:
    return {
        label: difference(of_group[name], of_group[reference])
        for label, of_group in samples.items()
        if name in of_group and reference in of_group
    }


def _difference_table(
    samples: Samples, name: str, reference: str, differences: Mapping[str, Estimate]
) -> Table:
    rows = [[label, *x.cells(decimals_of(samples[label]))] for label, x in differences.items()]
    return Table(
        [f"{short(name)} less {short(reference)}", "Difference", f"{LEVEL} interval"], rows
    )


def of_changes(work: Worklist) -> Contrast:
    if not work.treated:
        return Contrast()
    steady = compared_rows(work)
    treated = {i: patient for i, patient in steady.items() if i in work.treated}
    found = {i: _baseline_position(work, patient, i) for i, patient in treated.items()}
    baselines = {i: before for i, before in found.items() if before is not None}
    if not baselines:
        lone = "No treated cell has a steady beat to compare with its baseline's."
        return Contrast(warnings=[lone, *(_on_predictions(work, steady) if work.grouping else [])])
    records, sets = work.records(), _by_treatment(work, baselines)
    shown = dict(list(sets.items())[:_MOST_TABLES])
    values = {i: _changes(work, records, before, i) for i, before in baselines.items()}
    labels = quantity_labels(work) | {_PEAK.column: _PEAK_CHANGE}
    samples = gather(work, labels, shown, values)
    leading = _leading(samples)
    changes = {x: {n: mean(own[x]) for n, own in leading.items() if x in own} for x in shown}
    finding = [in_words(f"Compared with its baseline, {short(x)}", changes[x]) for x in shown]

    warnings, sentences = rows_left_out(work), list[str]()
    compared = f"Of {len(treated)} treated cells, {len(baselines)} have a baseline to compare."
    (sentences if len(baselines) == len(treated) else warnings).append(compared)
    if work.grouping and not work.grouping.within_cells:
        sentences.append(f"They are split by {work.grouping.column!r}.")
        warnings += [work.grouping.caveat] if work.grouping.guessed else []
    if len(sets) > _MOST_TABLES:
        warnings.append(f"The first {len(shown)} of {len(sets)} sets are shown; see results.csv.")
    if unlike := sum(not _same_rate(work.rows[x], work.rows[i]) for i, x in baselines.items()):
        warnings.append(
            f"In {unlike} of {len(baselines)} pairs the cycle length differs from the baseline's, "
            "so their changes include the effect of the rate."
        )
    warnings += _on_predictions(work, steady)
    method = (
        "A feature's change is the measured one, whether or not the models matched. The interval "
        "is that of the mean over patients. The last column counts, among the cells that matched "
        "as a change from their baseline, those that changed beyond their own noise."
    )
    section: list[Block] = [
        Heading("Changes from the baseline"),
        *([" ".join(sentences)] if sentences else []),
        *(_change_table(x, labels, samples, [records[i] for i in shown[x]]) for x in shown),
        Bullets([method, *_quantity_remarks(labels, samples)]),
    ]
    brief = (
        [*summary(leading, changes), picture(samples, [*shown], changes=True)] if samples else []
    )
    return Contrast(_joined(finding), brief, warnings, section)


def _same_rate(one: Row, other: Row) -> bool:
    return same_rate(one.cycle_length or 0, other.cycle_length or 0)


def _baseline_position(work: Worklist, patient: Patient, position: int) -> int | None:
    """Return the baseline's steady row at this row's rate, or at any rate if each has one row."""
    own = patient.baseline.positions if patient.baseline else ()
    any_rate, row = len(own) == len(patient.rows) == 1, work.rows[position]
    steady = (i for i in own if work.rows[i].interval is None)
    return next((i for i in steady if any_rate or _same_rate(work.rows[i], row)), None)


def _by_treatment(work: Worklist, paired: Collection[int]) -> dict[str, list[int]]:
    """Return the rows under each condition, and within that in each group."""
    grouping, found = work.grouping, defaultdict(list)
    names = conditions(work)
    several = len({names[i] for i in paired}) > 1
    for i in paired:
        parts = [names[i] or "treated"]
        if grouping and not grouping.within_cells:
            group = grouping.labels[i] or "no group"
            parts = [group] if grouping.names_treatments and not several else [*parts, group]
        found[", ".join(parts)].append(i)
    return found


def _changes(
    work: Worklist, records: Sequence[Record], before: int, after: int
) -> dict[str, float]:
    """Return the measured and predicted changes, and that between the fast peaks in percent."""
    old, new = (values_of(work.rows[i], records[i]) for i in (before, after))
    record = records[after]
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
            places = decimals(column.removesuffix("_predicted"))
            places = 3 if column == QUANTITIES[LATE].column else places
            is_predicted = column in predictions.LABELS
            counts = str(len(sample)), "-" if is_predicted else f"{changed} of {len(tested)}"
            rows.append([label, *mean(sample).cells(places), *counts])
    return Table([short(treatment), "Change", f"{LEVEL} interval", "Patients", "Changed"], rows)
