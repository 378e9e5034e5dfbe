"""Sentences on how a table was read."""

from collections.abc import Iterator, Sequence

from ..._reporting.text import listed
from .header_columns import TableColumn
from .layout import TableLayout
from .lines import Line
from .vocabulary import PEAK, is_feature, own_unit

_MOST_COLUMNS_NAMED = 24


def few(items: Sequence[str], most: int = 8) -> str:
    """Return "a, b and 3 more"."""
    return listed([*items[:most], f"{len(items) - most} more"] if len(items) > most else items)


def quoted(names: Sequence[str], most: int = 8) -> str:
    return few([repr(name[:40]) for name in names], most)


def left_out_note(why: str, lines: Sequence[Line]) -> list[str]:
    firsts = dict(sorted((line.number, line.filled[0][:40]) for line in lines if line.filled))
    names = [f"{first!r} (row {number})" for number, first in firsts.items()]
    return [f"Left out {why}: {few(names)}."] if names else []


def reading_of(column: TableColumn, layout: TableLayout) -> str:
    """Return what a column is taken for, such as "APD90 in s for 'drug'"."""
    meaning = column.meaning
    if column.index in layout.ids:
        return "the id"
    if not column.is_usable:
        return "not used"
    name = meaning.quantity
    if meaning.spread or column.is_replicate:
        name = f"{'the sigma' if meaning.spread else 'a replicate'} of {name}"
    unit = meaning.unit if meaning.factor != 1 else own_unit(meaning.quantity)
    rate = f" at a cycle length of {meaning.cycle_length:g} ms" if meaning.cycle_length else ""
    return f"{name} in {unit}{rate}" + (f" for {meaning.label!r}" if meaning.label else "")


def describe(layout: TableLayout, hidden: frozenset[int]) -> Iterator[str]:
    """Yield what a user may not expect of how the columns were read."""
    readings = [
        f"{column.name!r} as {reading_of(column, layout)}"
        for column in [*(layout.columns[index] for index in layout.ids), *layout.used]
        if column.name not in ("id", column.meaning.quantity) or column.is_replicate
    ]
    if readings:
        yield f"Read {few(list(dict.fromkeys(readings)), _MOST_COLUMNS_NAMED)}."
    if any(column.meaning.quantity == PEAK for column in layout.used):
        yield "Where a row has no APA, that is its peak less its RMP."
    shared = (column for series in layout.series for column in series.shared)
    if names := list({c.name: None for c in shared if is_feature(c.meaning.quantity)}):
        yield f"Without a rate or a condition, and so used for each: {quoted(names)}."
    if captions := list({text: None for column in layout.used for text in column.captions}):
        yield f"Taken for captions, which change nothing: {quoted(captions)}."
    if unseen := [column.name for column in layout.used if column.index in hidden]:
        yield f"Hidden, but used: {quoted(unseen)}."
    if not layout.ids:
        yield "No column is headed 'id' or 'patient', so the rows are named by their position."
    for column in layout.stopped[:_MOST_COLUMNS_NAMED]:
        yield f"{column.name!r} is not used, because {column.meaning.doubt}. {column.remedy}"
