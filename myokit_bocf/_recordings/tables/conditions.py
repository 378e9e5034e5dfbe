"""What, besides the rate, tells the rows of one id apart: a drug, a dose, a site."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from .header import TableColumn
from .headings import CONDITION, IGNORE, parse
from .labels import is_baseline, is_condition_word, pacing_in, split_rate
from .layout import quoted
from .line_reader import looks_merged
from .row import Row
from .values import is_blank, is_number
from .vocabulary import DERIVED, TREATMENTS, words

_OF_TREATMENT = TREATMENTS | {"condition", "dose", "conc", "concentration", "intervention"}
# These differ between any two recordings, and so say nothing of a condition.
_OF_BOOKKEEPING = re.compile(
    r"(?i)^(?:column 1|unnamed: 0|index|row|no\.?|nr\.?|#|x|order|run)$"
    r"|(?<![a-z])(?:file|filename|path|sweeps?|traces?|recording|beats|aps|s1|di|erp|cv)(?![a-z])"
)
_OF_MEASUREMENT = re.compile(
    r"(?i)(?<![a-z])(?:ms|mv|v/s|pf|mn|mohms?|m\u03a9|m\u2126|force|tension|capacitance|cm|rs)(?![a-z])"
)
_OF_SETTING = re.compile(r"(?i)hold|time|pulse|delay|depth|dist|pos|(?<![a-z])[xyz](?![a-z])")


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
        is_treatment = column.meaning.role == CONDITION or _OF_TREATMENT.intersection(
            words(column.name)
        )
        for group in repeated if any(cells) else ():
            texts = [cells[i] for i in group]
            # What describes the patient is often written in the first row alone.
            if len({text.casefold() for text in texts}) == 1 or not (
                is_treatment or any(texts[1:])
            ):
                continue
            for i, text in zip(group, texts, strict=True):
                labels[i].append(f"{column.name} {text}" if is_number(text) else text)
                causes[i] += (
                    [] if is_treatment or any(map(is_baseline, texts[:20])) else [column.name]
                )
    found = list(rows)
    for i, texts in labels.items():
        row = rows[i]
        found[i] = replace(row, condition=" ".join(filter(None, [row.condition, *texts])))
        if causes[i]:
            note = (
                f"Rows of this id differ in {quoted(causes[i])}, and so have separate models. To "
                f'join their rates, give --column "{causes[i][0]}=ignore".'
            )
            found[i] = replace(found[i], notes=(*row.notes, note))
    return found


def _telling_cells(column: TableColumn, cells: list[str]) -> list[str]:
    """Return what each of a column's cells says of its row's condition."""
    meaning, name = column.meaning, column.name
    if meaning.role != CONDITION:
        if meaning.role == IGNORE or meaning.quantity or _is_measured(name, cells):
            return []
        if _OF_BOOKKEEPING.search(name) and name != "x":  # but a file may be "cell1_drug.abf"
            return [" ".join(filter(is_condition_word, words(cell))) for cell in cells]
    if looks_merged(cells) and any(map(is_baseline, cells)):
        for i in range(1, len(cells)):
            cells[i] = cells[i] or cells[i - 1]
    return ["" if is_blank(cell) else _without_rate(cell) for cell in cells]


def _is_measured(name: str, cells: Sequence[str]) -> bool:
    if _OF_SETTING.search(name) or not all(is_number(cell) or is_blank(cell) for cell in cells):
        return False
    said = words(name)
    return bool(
        _OF_MEASUREMENT.search(name) or parse(name).spread or DERIVED.intersection(said) - {"min"}
    )


def _without_rate(cell: str) -> str:
    period, rest = split_rate(cell[:80], bare_times=True) if cell.endswith("ms") else (None, cell)
    return rest.strip() if period else pacing_in(cell)[1]
