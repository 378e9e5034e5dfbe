"""What each treatment changed, over the cells of a cohort that have a baseline."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from .._calibration.changes.baseline import OTHER_RATE
from .._calibration.changes.change import CURRENTS
from .._calibration.changes.report import LIMITS
from .._features import decimals, unit
from .._reporting.document import Block, Bullets, Heading, Picture, Table
from .group_report import Samples, draw_samples, usual_rows
from .groups import MOST_GROUPS, short
from .means import LEVEL, by_patient, mean
from .records import BASELINE, CHANGED, INFERRED, OK, Record
from .worklist import Worklist

_MOST_TABLES = 2 * MOST_GROUPS


def change_blocks(work: Worklist) -> list[Block]:
    if not work.treated:
        return []
    records = work.records()
    treated = [i for i in usual_rows(work) if i in work.treated]
    paired = [i for i in treated if records[i][BASELINE] and records[i]["status"] == OK]
    blocks: list[Block] = [Heading("Changes from the baseline")]
    if not paired:
        return [*blocks, "No treated cell matched as a change from its baseline."]
    sets = _by_treatment(work, paired)
    shown = dict(list(sets.items())[:_MOST_TABLES])
    samples = _samples(work, records, shown)
    blocks.append(" ".join(_introduction(work, len(paired), len(treated), len(sets))))
    blocks += [_table(name, samples, [records[i] for i in own]) for name, own in shown.items()]
    caption = f"A dot for each patient's change, and the mean with its {LEVEL} interval."
    remarks = [
        "A feature's change is the measured one, and a current's is that between the cell's two "
        "models; without dVdtmax, the fast peak is inferred from APA. The interval is that of the "
        "mean over patients. The last column counts the cells that changed beyond their own noise.",
        LIMITS,
    ]
    if unlike := sum(OTHER_RATE in (records[i]["notes"] or "") for i in paired):
        remarks.append(
            f"In {unlike} of {len(paired)} pairs the cycle length differs from the baseline's, "
            "so their changes include the effect of the rate."
        )
    picture = Picture(lambda: draw_samples(samples, list(shown), zero=True), caption)
    return [*blocks, *([picture] if samples else []), Bullets(remarks)]


def _by_treatment(work: Worklist, paired: Sequence[int]) -> dict[str, list[int]]:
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


def _introduction(work: Worklist, paired: int, treated: int, sets: int) -> list[str]:
    sentences = [f"Of {treated} treated models, {paired} have a baseline and matched."]
    if work.grouping and not work.grouping.within_cells:
        sentences.append(work.grouping.caveat or f"They are split by {work.grouping.column!r}.")
    if sets > _MOST_TABLES:
        sentences.append(f"The first {_MOST_TABLES} of {sets} sets are shown; see results.csv.")
    return sentences


def _quantities(work: Worklist) -> dict[str, str]:
    """Return the label of each quantity, by the start of its columns' names."""
    labels = {name: f"{name} ({unit(name)})" for name in work.features}
    return labels | {current.column: f"{current.name} (%)" for current in CURRENTS.values()}


def _counts(record: Record, name: str) -> bool:
    """Tell a change that was measured from one that the prior gave. A peak tells of sodium."""
    if record.get(f"{name}_change") is None:
        return False
    is_fast = name == CURRENTS["fast inward"].column
    return name not in (record[INFERRED] or "").split() or (is_fast and _counts(record, "APA"))


def _samples(work: Worklist, records: Sequence[Record], sets: Mapping[str, list[int]]) -> Samples:
    currents = {current.column for current in CURRENTS.values()}
    by_model = {(record["model"], record["cycle_length"]): record for record in records}

    def change(record: Record, name: str) -> float | None:
        if not _counts(record, name):
            return None
        # A model may be a whole sigma off, which for a noisy cell can turn a change around.
        pair = by_model.get((record[BASELINE], record["cycle_length"]), {}), record
        before, after = (x.get(f"{name}_target") for x in pair)
        if before is not None and after is not None:
            return float(after - before)
        difference = float(record[f"{name}_change"])
        return 100 * difference / (record[name] - difference) if name in currents else difference

    found = {
        label: {
            treatment: sample
            for treatment, own in sets.items()
            if (sample := by_patient((work.rows[i].patient, change(records[i], name)) for i in own))
        }
        for name, label in _quantities(work).items()
    }
    return {label: of_treatment for label, of_treatment in found.items() if of_treatment}


def _table(treatment: str, samples: Samples, records: Sequence[Record]) -> Table:
    rows = []
    for label, of_treatment in samples.items():
        if sample := of_treatment.get(treatment):
            name = label.partition(" (")[0].replace(" ", "_")
            cells = [record for record in records if _counts(record, name)]
            changed = sum(name in (record[CHANGED] or "").split() for record in cells)
            places = decimals(name)
            counts = str(len(sample)), f"{changed} of {len(cells)}"
            rows.append([label, *mean(sample).cells(places), *counts])
    return Table([short(treatment), "Change", f"{LEVEL} interval", "Patients", "Changed"], rows)
