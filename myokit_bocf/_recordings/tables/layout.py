"""How a block is read: which columns hold its ids, its series and everything else."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from ..._errors import InputError
from ..._reporting.text import listed
from .blocks import Block
from .columns import is_usable, remedy, settled
from .header import TableColumn, read_header
from .headings import Glossary
from .lines import CellSheet, Line
from .series import Series, sort_into_series
from .values import is_blank, is_number, rough_number
from .vocabulary import (
    AXES,
    CELLS,
    CYCLE_LENGTH,
    FREQUENCY,
    ID_KINDS,
    OF_TISSUE,
    OTHER_RATES,
    OWN_RATES,
    PATIENTS,
    PEAK,
    PREMATURE,
    RATES,
    is_duration,
    is_feature,
    own_unit,
    squeezed,
    words,
)

_STEADY_WITHIN = 0.1  # the interval may be counted from another level than the longest duration


@dataclass(frozen=True)
class TableLayout:
    """`unused` columns are carried into the results. Those `of_tissue` are among them."""

    columns: list[TableColumn]
    ids: tuple[int, ...]
    series: list[Series]
    unused: list[TableColumn]
    of_tissue: list[TableColumn]

    @property
    def used(self) -> list[TableColumn]:
        return [column for column in self.columns if is_usable(column)]

    @property
    def stopped(self) -> list[TableColumn]:
        """The columns that look like a feature or a rate, and are not used."""
        doubted = [c for c in self.unused if c.meaning.doubt and not c.meaning.spread]
        return [c for c in doubted if is_feature(c.meaning.quantity) or not _is_other_rate(c)]

    @property
    def numeric(self) -> list[int]:
        return [c.index for c in self.used if c.meaning.quantity not in (*RATES, *AXES)]


def with_row_names(block: Block, sheet: CellSheet, glossary: Glossary) -> Block:
    """Add the heading that R leaves out above its row names."""
    headings, body = block.headings, block.body
    width = len(headings.cells)
    if sheet.ragged or not body or any(len(line.cells) != width + 1 for line in body):
        return block
    numeric = [
        i for i, cell in enumerate(headings.cells) if glossary.meaning(cell).is_plain_feature
    ]
    names = [line[0] for line in body]

    def fits(shift: int) -> bool:
        cells = (line[index + shift] for line in body for index in numeric)
        return all(is_number(cell) or is_blank(cell) for cell in cells)

    counted = names == [str(n) for n in range(1, len(body) + 1)] and 0 in numeric
    quoted = sheet.quoted and all(map(str.isdigit, names))
    if len(set(names)) < len(names) or not any(line[width] for line in body):
        return block
    if (fits(1) and (counted or quoted or not fits(0))) or not any(
        is_number(name) or 0 not in numeric for name in names
    ):
        return replace(block, header=[replace(row, cells=["", *row.cells]) for row in block.header])
    return block


def lay_out(block: Block, glossary: Glossary, *, ragged: bool, positions: bool) -> TableLayout:
    lines = [*block.header, *(block.body if ragged else ())]
    width = max(max([len(line.cells), *(i + 1 for i in line.merged)]) for line in block.header)
    width = max(width, *(len(line.cells) for line in lines))
    columns = read_header(block, width, glossary)
    _refuse_premature_beats(columns, block.body)
    series, columns = sort_into_series(settled(columns, block, positions=positions))
    if positions:
        _check_axes(columns)
    used = {column.index for column in columns if is_usable(column)}
    if any(c.meaning.quantity == CYCLE_LENGTH for c in columns if c.index in used):
        used -= {c.index for c in columns if c.meaning.quantity == FREQUENCY}  # it only fills gaps
    if not series[0].condition:  # beside a plain baseline, the others' cells are carried as well
        used -= {column.index for column in columns if column.meaning.label}
    unused = [
        column
        for column in columns
        if column.index not in used
        and (column.is_headed or any(line[column.index] for line in block.body))
    ]
    of_tissue = [c for c in unused if not c.meaning.given and OF_TISSUE.fullmatch(_bare(c.name))]
    return TableLayout(columns, _id_columns(columns), series, unused, of_tissue)


def with_ids(layout: TableLayout, lines: Sequence[Line]) -> TableLayout:
    """Join a patient's id to a cell's only if need be; without either, try the first column."""
    index = layout.ids[0] if layout.ids else 0
    values = {line[index] for line in lines}
    ids = layout.ids
    if ids and len(values) == len(lines) and not layout.columns[index].meaning.given:
        ids = ids[:1]
    elif not ids and len(values) == len(lines) and all(any(map(str.isalpha, v)) for v in values):
        first = layout.columns[0]
        ids = () if is_usable(first) or first.meaning.given else (0,)
    return replace(layout, ids=ids, unused=[c for c in layout.unused if c.index not in ids])


def reading_of(column: TableColumn, layout: TableLayout) -> str:
    """Return what a column is taken for, such as "APD90 in s, at 500 ms"."""
    meaning = column.meaning
    if column.index in layout.ids:
        return "the id"
    if not is_usable(column):
        return f"not used, because {meaning.doubt}" if meaning.doubt else "not used"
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
        yield f"Read {few(list(dict.fromkeys(readings)), 24)}."
    if any(column.meaning.quantity == PEAK for column in layout.used):
        yield "Where a row has no APA, that is its peak less its RMP."
    shared = {
        c.name: None for s in layout.series for c in s.shared if is_feature(c.meaning.quantity)
    }
    if shared:
        yield f"Without a rate or a condition, and so used for each: {quoted(list(shared))}."
    if unseen := [column.name for column in layout.used if column.index in hidden]:
        yield f"Hidden, but used: {quoted(unseen)}."
    if not layout.ids:
        yield "No column is headed 'id' or 'patient', so the rows are named by their position."
    for column in layout.stopped[:24]:
        yield f"{column.name!r} is not used, because {column.meaning.doubt}. {remedy(column)}"


def few(items: Sequence[str], most: int = 8) -> str:
    """Return "a, b and 3 more"."""
    return listed([*items[:most], f"{len(items) - most} more"] if len(items) > most else items)


def quoted(names: Sequence[str], most: int = 8) -> str:
    return few([repr(name[:40]) for name in names], most)


def _id_columns(columns: Sequence[TableColumn]) -> tuple[int, ...]:
    """Return the best column of ids, and after a patient's column also that of their cells."""
    ranked = sorted((c.id_rank, c.index) for c in columns if c.id_rank is not None)
    if given := [index for _, index in ranked if columns[index].meaning.given]:
        return tuple(given)
    if not ranked:
        return ()
    cells = [index for rank, index in ranked if ID_KINDS[rank] in CELLS]
    rank, index = ranked[0]
    return (index, *cells[:1]) if ID_KINDS[rank] in PATIENTS else (index,)


def _check_axes(columns: Sequence[TableColumn]) -> None:
    for axis in AXES:
        found = [column for column in columns if column.meaning.quantity == axis]
        if found and not any(map(is_usable, found)):
            name, doubt = found[0].name, found[0].meaning.doubt
            raise InputError(f"{name!r} cannot be used, because {doubt}. {remedy(found[0])}")
        if not found:
            raise InputError(
                f"The table of sites needs a column headed {axis!r}, with each site's position "
                "in mm."
            )


def _is_other_rate(column: TableColumn) -> bool:
    return not (OTHER_RATES - OWN_RATES).isdisjoint(words(column.name))


def _bare(heading: str) -> str:
    return squeezed(re.sub(r"(?i)[(\[].*|[ _](?:ms|c?m[/_]?s)$", "", heading))


def _refuse_premature_beats(columns: Sequence[TableColumn], body: Sequence[Line]) -> None:
    """Refuse a restitution curve, whose beats would else be fitted as if each were steady."""
    for column in columns:
        name = _bare(column.name)
        if column.meaning.given or not PREMATURE.fullmatch(name):
            continue
        lines = [line for line in body if is_number(line[column.index])]
        # Beside a cycle length, a diastolic interval may be just what the beat leaves of it.
        if lines and not ("s2" not in name and all(_is_steady(x, column, columns) for x in lines)):
            raise InputError(
                f"The column {column.name!r} makes it a restitution curve of premature beats, "
                "which cannot be fitted: only steady pacing can. Keep the rows of steady pacing, "
                "with their cycle length, and remove that column."
            )


def _is_steady(line: Line, interval: TableColumn, columns: Sequence[TableColumn]) -> bool:
    """Tell whether the diastolic interval and the longest duration add up to the cycle length."""
    values = [
        (c.meaning.quantity, number * c.meaning.factor)
        for c in columns
        if is_usable(c) and not c.meaning.spread and (number := rough_number(line[c.index]))
    ]
    periods = [1000 / x if name == FREQUENCY else x for name, x in values if name in RATES]
    duration = max((x for name, x in values if is_duration(name)), default=0)
    cycle = duration + (rough_number(line[interval.index]) or 0)
    return any(abs(cycle / period - 1) < _STEADY_WITHIN for period in periods)
