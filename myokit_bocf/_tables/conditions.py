"""What, besides the rate, tells the rows of one id apart: a drug, a dose, a site."""

import bisect
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

from .columns import TableColumn
from .headings import CONDITION, IGNORE, parse
from .labels import is_baseline, is_condition, is_condition_word, pacing_in
from .lines import filled_down, looks_merged, quoted
from .rows import Row
from .values import is_blank, is_number
from .vocabulary import GROUPS, PREMATURE, words


def _any_of(names: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![a-z])(?:{'|'.join(names.split())})(?![a-z])", re.IGNORECASE)


# Headings of what differs between any two recordings, and so says nothing of a condition.
_OF_FILES = _any_of("file filename path sweeps? traces? recording")
_OF_NUMBERS = _any_of(
    r"^column\s1$ ^unnamed:\s0$ ^index$ ^row$ ^n[or]\.?$ ^\#$ ^order$ ^n$ count beats aps "
    "ms mv v/s pf mn mohms? m[\u03a9\u2126] force tension capacitance ^cm rs "
    "di erp cv stv triangulation alternans dispersion ratio"
)
_OF_SETTING = _any_of(r"hold\w* time pulse delay depth dist\w* pos\w* [xyz]")
# Headings of what describes a patient, and is often written in the first row alone.
_OF_PATIENT = _any_of("rhythm sex gender age group diagnosis weight date notes? comments?")


def with_conditions(rows: Sequence[Row], carried: Sequence[TableColumn]) -> list[Row]:
    """Add to each row's condition those of its carried cells in which its id's rows differ."""
    groups = defaultdict(list)
    for position, row in enumerate(rows):
        if not row.problem:
            groups[row.id].append(position)
    repeated = [group for group in groups.values() if len({rows[i].line for i in group}) > 1]
    labels: dict[int, list[str]] = defaultdict(list)
    causes: dict[int, list[str]] = defaultdict(list)
    for place, column in enumerate(carried if repeated else ()):
        cells = _telling_cells(column, [row.carried[place] for row in rows])
        for group in repeated if any(cells) else ():
            texts = [cells[i] for i in group]
            if not _differ(texts, column):
                continue
            expected = column.meaning.role == CONDITION or any(map(is_condition, texts))
            is_study = any(rows[i].interval is not None for i in group)
            if is_study and not expected and _tell_beats_apart(texts):
                continue
            for i, text in zip(group, texts, strict=True):
                labels[i].append(f"{column.name} {text}" if is_number(text) else text)
                if not expected:
                    causes[i].append(column.name)
    found = list(rows)
    for i, texts in labels.items():
        found[i] = replace(rows[i], condition=" ".join(filter(None, [rows[i].condition, *texts])))
    for i, names in causes.items():
        found[i] = found[i].noting(
            f"Rows of this id differ in {quoted(names)}, and so have separate models. To join "
            f'their rates, give --column "{names[0]}=ignore".'
        )
    return found


def joined_across_blocks(rows: Sequence[Row], first_lines: Sequence[int]) -> list[Row]:
    """Join the rows of one recording, where each block holds other features of it."""
    starts = sorted(first_lines)
    found: list[Row] = []
    places: dict[tuple[object, ...], int] = {}
    for row in rows:
        place = places.setdefault(
            (row.id, row.condition, row.cycle_length, row.interval), len(found)
        )
        first = found[place] if place < len(found) else row
        same_block = bisect.bisect(starts, first.line) == bisect.bisect(starts, row.line)
        if same_block or first.problem or row.problem or first.features.keys() & row.features:
            found.append(row)
            continue
        found[place] = replace(
            first.noting(*row.notes),
            carried=tuple(a or b for a, b in zip(first.carried, row.carried, strict=True)),
            features=first.features | row.features,
            sigmas=first.sigmas | row.sigmas,
        )
    return found


def _telling_cells(column: TableColumn, cells: list[str]) -> list[str]:
    """Return what each of a column's cells says of its row's condition."""
    meaning, name = column.meaning, column.name
    if meaning.role != CONDITION:
        if meaning.role == IGNORE or meaning.quantity or _is_measured(name, cells):
            return []
        if _OF_FILES.search(name):
            return list(map(_words_in_file_name, cells))
    if looks_merged(cells) and any(map(is_baseline, cells)):  # so a blank is not the baseline
        cells = filled_down(cells)
    return ["" if is_blank(cell) else _without_rate(cell) for cell in cells]


def _words_in_file_name(name: str) -> str:
    """Return "ctrl" for "c1_ctrl_0003.abf", since any word may be a drug."""
    stem = _without_rate(re.sub(r"\.[a-zA-Z]\w+$", "", name))
    found = re.findall(r"[^\W_]*[^\W\d_][^\W_]+", stem)
    return " ".join(word for word in found if word.isalpha() or is_condition(word))


def _differ(texts: Sequence[str], column: TableColumn) -> bool:
    if _OF_PATIENT.search(column.name) and not column.meaning.role and not any(texts[1:]):
        return any(is_condition_word(word) and word not in GROUPS for word in words(texts[0]))
    return len({text.casefold() for text in texts}) > 1


def _tell_beats_apart(texts: Sequence[str]) -> bool:
    """Tell what describes a study's single beats. A condition has a whole curve."""
    return min(Counter(texts).values()) == 1 or any(map(PREMATURE.search, texts))


def _is_measured(name: str, cells: Sequence[str]) -> bool:
    named = (_OF_NUMBERS.search(name) or parse(name).spread) and not _OF_SETTING.search(name)
    is_count = parse(name).label.lower() == "n"
    return bool(named or is_count) and all(is_number(cell) or is_blank(cell) for cell in cells)


def _without_rate(cell: str) -> str:
    return pacing_in(cell, bare_times=True)[1]
