"""The groups of a table, such as sinus rhythm and AF: named by the user, or guessed."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

from .._errors import InputError, suggestion
from .._tables.cells import is_blank, is_number
from .._tables.headings import CONDITION, parse
from .._tables.rows import Row
from .._tables.sheets import quoted
from .._tables.vocabulary import GROUPS, is_baseline, squeezed, word_set, words

MOST_GROUPS = 8  # the colors that can be told apart
_MOST_GUESSED = 6
_LONGEST_LABEL = 30
_USUAL_REFERENCES = word_set("sr nsr sinus wt sham healthy")
_OF_GROUPS = re.compile(r"(?i)group|rhythm|diagnos|disease|genotype|cohort")
_OF_TREATMENT = re.compile(r"(?i)drug|compound|treat|agent|substance|dose|conc")


@dataclass(frozen=True)
class Grouping:
    """`labels` has each row's group, or "" if it is in none.

    `within_cells` is true if a cell moves between the groups, as from control to drug.
    """

    column: str
    labels: list[str]
    guessed: bool
    within_cells: bool

    @cached_property
    def names(self) -> list[str]:
        """The groups in the table's order, but with a control group first."""

        def is_control(name: str) -> bool:
            return is_baseline(name) or not _USUAL_REFERENCES.isdisjoint(words(name))

        found = filter(None, dict.fromkeys(self.labels))
        return sorted(found, key=lambda name: not is_control(name))

    @property
    def names_treatments(self) -> bool:
        return bool(_OF_TREATMENT.search(self.column))

    @property
    def caveat(self) -> str:
        if not self.guessed:
            return ""
        return (
            f"The grouping by {self.column!r} is a guess. Choose a column with --group (in "
            "Python, group=)."
        )


def find_grouping(
    rows: Sequence[Row], headings: Sequence[str], named: str | None, treated: Collection[int]
) -> Grouping | None:
    """`headings` are those of the carried columns, and `treated` the rows with a baseline."""
    if named is not None:
        return _named(rows, headings, named)
    found = [_by_column(rows, headings, index, guessed=True) for index in range(len(headings))]
    likely = [
        grouping
        for grouping in found
        if 1 < len(grouping.names) <= min(_MOST_GUESSED, len(rows) / 2)
        and all(grouping.labels)
        and _names_groups(grouping)
        # Changes from a baseline have a section of their own, and an S2 is no group.
        and not (grouping.within_cells and (treated or all(map(is_number, grouping.names))))
    ]

    def preference(grouping: Grouping) -> tuple[bool, bool]:
        return bool(_OF_GROUPS.search(grouping.column)), not all(map(is_number, grouping.names))

    return max(likely, key=preference, default=None)


def _names_groups(grouping: Grouping) -> bool:
    """Tell whether a column's heading, or else each of its cells, is known to name a group."""
    if parse(grouping.column).quantity:  # as "APD90_Drug" does
        return False
    is_headed = _OF_GROUPS.search(grouping.column) or grouping.names_treatments
    return bool(is_headed or grouping.column == CONDITION) or all(
        is_baseline(name) or GROUPS.intersection(words(name)) for name in grouping.names
    )


def _named(rows: Sequence[Row], headings: Sequence[str], named: object) -> Grouping:
    if not isinstance(named, str):
        raise InputError(f"`group` must be the heading of one column, not {named!r}.")
    matches = [i for i, heading in enumerate(headings) if heading == named]
    matches += [i for i, heading in enumerate(headings) if squeezed(heading) == squeezed(named)]
    if not matches:
        choices = f"Choose from {quoted(headings, 20)}." if headings else "The table has no other."
        raise InputError(
            f"Cannot group by {named!r}: give a column that is neither an id, a feature nor the "
            f"rate.{suggestion(named, headings)} {choices}"
        )
    grouping = _by_column(rows, headings, matches[0], guessed=False)
    if not 1 < len(grouping.names) <= MOST_GROUPS:
        values = f" ({quoted(grouping.names, 4)})" if grouping.names else ""
        raise InputError(
            f"Cannot group by {named!r}: it takes 2 to {MOST_GROUPS} different values, and that "
            f"column has {len(grouping.names)}{values}. Add a column that names each row's group."
        )
    return grouping


def _by_column(
    rows: Sequence[Row], headings: Sequence[str], index: int, *, guessed: bool
) -> Grouping:
    spellings: dict[str, str] = {}
    cells = ["" if is_blank(row.carried[index]) else row.carried[index] for row in rows]
    if headings[index] == CONDITION:
        cells = [cell or "baseline" for cell in cells]
    cells = [spellings.setdefault(cell.casefold(), cell) for cell in cells]
    of_patient, of_cell = defaultdict(set), defaultdict(set)
    for row, cell in zip(rows, cells, strict=True):
        if cell:
            of_patient[row.patient].add(cell)
            of_cell[row.subject].add(cell)
    # What describes a patient is often written in the first of its rows alone.
    sole = {patient: own.pop() for patient, own in of_patient.items() if len(own) == 1}
    labels = [cell or sole.get(row.patient, "") for row, cell in zip(rows, cells, strict=True)]
    within_cells = any(len(own) > 1 for own in of_cell.values())
    return Grouping(headings[index], labels, guessed, within_cells)


def short(label: str) -> str:
    """Return a label that fits in a legend or a heading. Like labels often differ at the end."""
    kept = (_LONGEST_LABEL - 3) // 2
    return label if len(label) <= _LONGEST_LABEL else f"{label[:kept]}...{label[-kept:]}"
