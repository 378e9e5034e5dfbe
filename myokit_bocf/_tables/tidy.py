"""Write the tidy form: a line for each measurement, which reads back as the same table."""

from collections import Counter
from collections.abc import Iterator

from .._reporting.text import csv_text
from .extras import Kind, kind_of
from .headings import CONDITION, IGNORE
from .questions import QUESTION
from .read import TidyTable
from .rows import Entry, Row
from .vocabulary import AXES, own_unit

_RATE, _VALUES = "cycle length (ms)", ["feature", "value", "SD", "unit"]
_PLACES = [f"{axis} (mm)" for axis in AXES]

TEMPLATES = {
    "cohort": ["id", "group", _RATE, *_VALUES],
    "study": ["id", _RATE, "S2 (ms)", *_VALUES],
    "pairs": ["id", CONDITION, _RATE, *_VALUES],
    "sites": ["id", *_PLACES, _RATE, *_VALUES],
    "map": ["map", *_PLACES, "LAT (ms)"],
}


def tidy_text(table: TidyTable, default: float | None) -> str:
    """Return the table as CSV. `default` is the cycle length for rows that have none."""
    default = None if table.questions else default  # an answer may give the rows their own
    copies, records = Counter[tuple[str, ...]](), []
    for row in table.rows:
        own = _circumstances(row, default)
        copies[key := tuple(own.values())] += 1
        own["recording"] = str(copies[key]) if copies[key] > 1 else ""
        for column, cell in zip(table.carried, row.carried, strict=True):
            is_said = column.meaning.spread or kind_of(column.name) is Kind.UNIT
            if column.is_extra and not is_said and column.meaning.role != IGNORE:
                name = column.name.lower() if column.name.lower() in own else column.name
                own[name] = own.get(name) or cell
        records += [own | values for values in _measurements(row, table)]
    always = ["id", _RATE, *_VALUES, QUESTION]
    names = [name for name in records[0] if name in always or any(x[name] for x in records)]
    return csv_text([names, *([record[name] for name in names] for record in records)])


def _circumstances(row: Row, default: float | None) -> dict[str, str]:
    return {
        "id": row.subject or f"row{row.line}",
        "patient": "" if row.patient == row.subject else row.patient,
        CONDITION: row.condition,
        **dict(zip(_PLACES, map(_number, row.position or [None] * len(AXES)), strict=True)),
        _RATE: _number(row.cycle_length or (None if row.problem else default)),
        "S2 (ms)": _number(None if row.diastolic else row.interval),
        "DI (ms)": _number(row.interval if row.diastolic else None),
    }


def _measurements(row: Row, table: TidyTable) -> Iterator[dict[str, str]]:
    values, seen = row.values, Counter[str]()
    for one in row.measurements or [Entry("", "", "")]:
        asked = [x.text for x in table.questions if one.heading in x.headings or not x.headings]
        question = " ".join(dict.fromkeys(asked)) or row.problem
        seen[one.feature] += 1
        replicate = f" rep {seen[one.feature]}" if values.get(one.feature, [])[1:] else ""
        yield {
            "feature": one.feature + replicate or one.heading,
            "value": one.text if one.value is None else _number(one.value),
            "SD": _number(one.sigma),
            "unit": "" if one.value is None else own_unit(one.feature),
            "excluded": "" if question else one.left_out,
            QUESTION: question,
        }


def _number(value: float | None) -> str:
    return "" if value is None else f"{value:.12g}"
