"""Which condition of a cell is its baseline, and which others are changes from that."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from .._errors import InputError, suggestion
from .._tables.rows import Row
from .._tables.sheets import few, quoted
from .._tables.vocabulary import DRUG_NAME, GROUPS, is_baseline, is_condition, word_set, words
from .patients import Patient

_NO_BASELINE = "none"  # in place of a condition's name

Baselines = dict[tuple[str, str], str]  # (subject, condition) -> the condition of its baseline

_OPTION = "--baseline NAME (in Python, baseline=)"
_PLAIN = "the values without a condition"
_LATER = word_set("post postdrug after washout wash wo recovery")
_VEHICLES = word_set("vehicle veh dmso placebo")
_NO_DRUG = re.compile(r"^none$|\b(?:no|off|without)[ _-]?(?:drug|treatment)|drug[ _-]?free")
_OF_A_DOSE = re.compile(r"dose|conc|time|drug|treat|(?<![a-z])(?:[pnu\u00b5\u03bcm]m|[num]g|min)")


def find_baselines(rows: Sequence[Row], named: str | None) -> Baselines:
    """Conditions are in lower case. `named` is the user's choice of baseline, if there is one."""
    conditions = _conditions(rows)
    if not isinstance(named, str | None):
        raise InputError(
            'A table\'s `baseline` is the name of one of its conditions, such as "control", not '
            f"a {type(named).__name__}."
        )
    known = list(dict.fromkeys(row.condition for row in rows if row.condition))
    if named is not None and not any(_names(named, label.casefold()) for label in known):
        if named.casefold() == _NO_BASELINE:
            return {}
        choices = (
            f"Choose from {quoted(known)}, or {_NO_BASELINE!r}.{suggestion(named, known)}"
            if known
            else "The table has no conditions: give a cell two rows with one id and a column "
            "that tells them apart, or columns such as APD90 and APD90_Drug."
        )
        raise InputError(f"The baseline {named!r} is not a condition of the table. {choices}")
    return {
        (subject, condition): baseline
        for subject, own in conditions.items()
        for condition in own
        if (baseline := _baseline_of(condition, own, named)) is not None
    }


def paired(patients: Sequence[Patient], baselines: Baselines) -> list[Patient]:
    """Return the patients, each with its baseline, or with a note on why it lacks that."""
    by_condition = defaultdict(list)
    for patient in patients:
        by_condition[cell_key(patient.rows[0])].append(patient)

    def with_baseline(patient: Patient) -> Patient:
        subject, condition = cell_key(patient.rows[0])
        if (subject, condition) not in baselines:
            return patient
        found = by_condition.get((subject, baselines[subject, condition]), [])
        if len(found) == 1:
            return replace(patient, baseline=found[0])
        cause = "its id has several baselines" if found else "its baseline cannot be used"
        note = f"It is fitted alone, since {cause}."
        return replace(patient, rows=tuple(row.noting(note) for row in patient.rows))

    return list(map(with_baseline, patients))


def cell_key(row: Row) -> tuple[str, str]:
    return row.subject, row.condition.casefold()


def pairing_notes(rows: Sequence[Row], baselines: Baselines, named: str | None) -> list[str]:
    """Say what was taken as the baseline, or that nothing was."""
    spellings = {row.condition.casefold(): row.condition for row in reversed(rows)}
    if not baselines:
        usable = _conditions([row for row in rows if not row.problem])
        labels = [spellings[x] for own in usable.values() if len(own) > 1 for x in own if x]
        note = (
            f"The conditions {quoted(list(dict.fromkeys(labels)))} are fitted apart, since none "
            f"is a known baseline of the others. For one cell before and after, give {_OPTION}."
        )
        return [note] if labels and named is None else []
    before = few([repr(spellings[x]) if x else _PLAIN for x in dict.fromkeys(baselines.values())])
    after = [spellings[x] for x in dict.fromkeys(condition for _, condition in baselines)]
    note = f"Taken as the baseline: {before}. Fitted as changes from it: {quoted(after)}."
    other = f" Choose another with {_OPTION}, or give {_NO_BASELINE!r} to fit each alone."
    return [note + other if named is None else note]


def _conditions(rows: Sequence[Row]) -> dict[str, dict[str, bool]]:
    """Return each subject's conditions, and for each whether it has columns of its own."""
    found: dict[str, dict[str, bool]] = defaultdict(dict)
    for row in rows:
        found[row.subject][row.condition.casefold()] = row.id != row.subject
    return found


def _baseline_of(condition: str, own: dict[str, bool], named: str | None) -> str | None:
    if len(own) == 1:
        return None
    if named is not None:
        candidates = [named.casefold()] if named.casefold() in own else []
        candidates = candidates or [other for other in own if _names(named, other)]
        if condition in candidates:
            return None
    else:
        # Another chamber or rhythm is another cell, and a remark is no treatment.
        is_treatment = own[condition] or is_condition(condition)
        candidates = [
            other
            for other in own
            if _rank(other) > _rank(condition)
            and _groups(other) == _groups(condition)
            and (other or is_treatment)
        ]

    def suitability(other: str) -> tuple[int, int]:
        return len(set(words(other)) & set(words(condition))), _rank(other)

    return max(candidates, key=suitability, default=None) if condition or named else None


def _rank(condition: str) -> int:
    """Return how surely a condition is the baseline: 0 if it is not."""
    found = set(words(condition))
    if not condition:
        return 2
    if found & _LATER or not (is_baseline(condition) or _has_no_drug(condition)):
        return 0
    return 1 if found & _VEHICLES else 3


def _has_no_drug(condition: str) -> bool:
    """Tell "no drug", and a condition whose doses are all zero, such as "dofetilide (nM) 0"."""
    text = DRUG_NAME.sub("drug", condition)
    doses = re.findall(r"(?<![\w.,-])\d[\d.,]*", text)
    is_dose = _OF_A_DOSE.search(text) or (is_condition(text) and not _groups(text))  # "iso 0"
    is_zero = doses and not "".join(doses).strip("0.,") and is_dose
    return bool(is_zero or _NO_DRUG.search(condition))


def _groups(condition: str) -> frozenset[str]:
    return GROUPS.intersection(words(condition))


def _names(name: str, condition: str) -> bool:
    """Tell whether a name is whole words of a condition: "0" is in "dose 0", not in "dose 0.1"."""
    return bool(re.search(rf"(?<![\w.]){re.escape(name.casefold())}(?!\w|\.\d)", condition))
