"""How the groups of a cohort differ: in what was measured, and in the three currents."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from statistics import stdev
from typing import TYPE_CHECKING

import numpy as np

from .._calibration.changes.change import CURRENTS
from .._features import unit
from .._reporting.document import Block, Bullets, Heading, Picture, Table
from .._reporting.figures import BLACK, PALETTE, literal, new_figure, style
from .._reporting.text import fixed, listed
from .groups import Grouping, short
from .means import LEVEL, Sample, by_patient, decimals_for, difference, mean
from .records import OK
from .worklist import Worklist

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Samples = Mapping[str, Mapping[str, Sample]]  # by quantity, and then by group

_SAME_RATE = 0.02
_MOST_PANELS, _MOST_POINTS = 16, 500
_CYCLE_LENGTH = "cycle length (ms)"


def group_blocks(work: Worklist) -> list[Block]:
    grouping = work.grouping
    # A guess would show the cells that were to get each drug, which reads as the drugs' effects.
    if grouping is None or (grouping.guessed and grouping.names_treatments and work.treated):
        return []
    members = _members(work, grouping)
    samples = _samples(work, members)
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
        Picture(lambda: draw_samples(samples, names), caption),
        Bullets(_remarks(work, members, samples)),
    ]


def usual_rows(work: Worklist) -> list[int]:
    """Return a row for each model: the steady one that is nearest to the commonest rate."""
    rows = work.rows
    periods = Counter(p for x in work.patients for p in {rows[i].cycle_length for i in x.positions})
    usual = max(periods, key=lambda period: (periods[period], period), default=None) or 0

    def distance(i: int) -> tuple[bool, float]:
        return rows[i].interval is not None, abs((rows[i].cycle_length or 0) - usual)

    nearest = (min(patient.positions, key=distance) for patient in work.patients)
    return [i for i in nearest if rows[i].interval is None]


def _members(work: Worklist, grouping: Grouping) -> dict[str, list[int]]:
    found = defaultdict(list)
    for position in usual_rows(work):
        if grouping.within_cells or position not in work.treated:
            found[grouping.labels[position]].append(position)
    return {name: found[name] for name in grouping.names if found[name]}


def _samples(work: Worklist, members: Mapping[str, Sequence[int]]) -> Samples:
    records = work.records()
    periods = [work.rows[i].cycle_length or 0 for own in members.values() for i in own]
    columns = {}
    if periods and not math.isclose(min(periods), max(periods), rel_tol=_SAME_RATE):
        columns[_CYCLE_LENGTH] = "cycle_length"
    columns |= {f"{name} ({unit(name)})": f"{name}_target" for name in work.features}
    currents = {current.label: current.column for current in CURRENTS.values()}

    def sample(positions: Sequence[int], column: str) -> Sample:
        kept = (
            i for i in positions if column not in currents.values() or records[i]["status"] == OK
        )
        return by_patient((work.rows[i].patient, records[i][column]) for i in kept)

    samples = {
        label: {name: found for name, own in members.items() if (found := sample(own, column))}
        for label, column in (columns | currents).items()
    }
    return {label: of_group for label, of_group in samples.items() if of_group}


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
    decimals = _decimals(of_group)

    def summary(sample: Sample) -> str:
        spread = f" +- {fixed(stdev(sample.values()), decimals)}" if len(sample) > 1 else ""
        return f"{fixed(mean(sample).value, decimals)}{spread} ({len(sample)})"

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


def _remarks(work: Worklist, members: Mapping[str, Sequence[int]], samples: Samples) -> list[str]:
    remarks = [
        "Features are as measured, and currents are those of the models that matched. The peak "
        "follows sodium current, the plateau time grows with calcium current, and the late net "
        "flow with IK1.",
        "Intervals are Welch's, or paired for patients who are in both groups. They do not allow "
        "for the number of comparisons.",
    ]
    if _CYCLE_LENGTH in samples:
        remarks.append("The cycle lengths differ, which may itself cause a difference.")
    rows = [work.rows[i] for own in members.values() for i in own]
    for current in CURRENTS.values():
        lacking = sum(not row.features.keys() >= set(current.told_by) for row in rows)
        if lacking and current.label in samples:
            remarks.append(
                f"The {current.name} takes {listed(current.told_by)} to determine. For {lacking} "
                f"of {len(rows)} cells it comes from the other features and the prior."
            )
    return remarks


def draw_samples(samples: Samples, names: Sequence[str], *, zero: bool = False) -> "Figure":
    """Draw a panel for each quantity. With `zero`, the values are changes."""
    shown = list(samples.items())[:_MOST_PANELS]
    across = min(4 if len(names) <= 3 else 3, len(shown))
    down = math.ceil(len(shown) / across)
    slanted = sum(len(short(name)) for name in names) > 16
    figure = new_figure(max(8.4 * across / max(across, 3), 3), (2.6 if slanted else 2.1) * down)
    random = np.random.default_rng(0)
    for panel, (label, of_group) in enumerate(shown, 1):
        ax = figure.add_subplot(down, across, panel)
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
