"""What the lines above the samples say: titles, units and the sampling interval."""

import re
from collections.abc import Sequence
from dataclasses import replace

from ..._datafiles.text import parse_number, split
from ..._features import Array
from .. import units
from .clocks import increases
from .contents import SampleColumn
from .text_layout import TextLayout

_FIELD = re.compile(r"\W*(\w+)=(.*)")
_INTERVAL = re.compile(
    r"\b(?:(interval|dt)|sampl\w*[ _]?(?:rate|freq\w*)|fs)\b[\s\"=:,;]*(?:[(\[](\w+)[)\]])?"
    r"[\s\"=:,;]*(\d[\d.,]*(?:e[+-]?\d+)?)\s*(\w*)",
    re.IGNORECASE,
)
_PER_SAMPLE = re.compile(r"^\W*(\d[\d.,]* ?\w+)/sample")  # as AcqKnowledge has it
_HERTZ = {"hz": 1.0, "khz": 1000.0}


def titled_columns(
    header: Sequence[str], layout: TextLayout, data: Sequence[Array]
) -> list[SampleColumn]:
    """Return the numeric columns with the names and units that the header gives them."""
    titles, interval = _titles(header, layout), stated_interval(header)
    columns = [
        SampleColumn(i + 1, *titles[i], values, interval)
        for i, values in zip(layout.numeric, data, strict=True)
    ]
    fields = header_fields(header)
    return _as_in_labchart(columns, fields, layout) if "ChannelTitle" in fields else columns


def with_axon_sweeps(columns: Sequence[SampleColumn], header: Sequence[str]) -> list[SampleColumn]:
    """Return an ATF file's columns, named by signal and timed by sweep where its header can."""
    fields = header_fields(header)
    signals = re.findall(r'"([^"\t,]+)"', fields.get("Signals", "").removeprefix('"'))
    if len(signals) != len(columns) - 1:
        return list(columns)
    starts = [
        parse_number(cell.strip('" ')) for cell in fields.get("SweepStartTimesMS", "").split(",")
    ]
    starts += [None] * len(signals)
    per_sweep = len(set(signals))
    return [
        columns[0],
        *(
            replace(column, name=f"{signal[:200]} sweep {i}", start=starts[i // per_sweep] or 0.0)
            for i, (column, signal) in enumerate(zip(columns[1:], signals, strict=True))
        ),
    ]


def header_fields(header: Sequence[str]) -> dict[str, str]:
    """Return the "Name=value" lines, as LabChart and ATF files have them."""
    return {match[1]: match[2] for line in header if (match := _FIELD.match(line.lstrip()))}


def stated_interval(header: Sequence[str]) -> float | None:
    """Return the ms between samples, from a line such as "Interval= 0.001 s" or "fs: 10 kHz"."""
    for line in header:
        line = _PER_SAMPLE.sub(r"interval \1", line[:200])
        match = _INTERVAL.search(" ".join(line.split()))
        if not match or re.search("stim|pac|sweep", line[: match.start()], re.IGNORECASE):
            continue
        value, unit = parse_number(match[3].rstrip(",")), match[4] or match[2] or ""
        if not value or re.fullmatch(r"[1-9]\d?\d?[.,]000", match[3]):  # ten, or ten thousand?
            continue
        if match[1] and units.canonical(unit) in units.MILLISECONDS:
            return value * units.MILLISECONDS[units.canonical(unit)]
        if not match[1] and unit.lower() in _HERTZ:
            return 1000 / (value * _HERTZ[unit.lower()])
    return None


def _titles(header: Sequence[str], layout: TextLayout) -> list[tuple[str, str]]:
    """Return each column's name and unit, from the rows of groups, titles and units that it has."""
    lines = [line for line in header if re.search(r"\w", line) and not _FIELD.fullmatch(line)]
    rows = [_cells(line, layout) for line in lines[-3:] if not stated_interval([line])]
    if len(rows) == 3 and rows[0] and rows[1] and _is_row_of_units(rows[1]):
        rows.pop()  # comments below the units, as Origin writes them
    last = rows.pop() if rows else None
    titles = [units.split_title(cell) for cell in last or [""] * layout.width]
    if last and rows and rows[-1]:
        below = [cell.strip("()[] ") for cell in last]
        above = [units.split_title(cell) for cell in rows[-1]]
        if _is_row_of_units(below):
            titles = [
                (name, own or units.stated(unit))
                for (name, own), unit in zip(above, below, strict=True)
            ]
            rows.pop()
        elif any(unit for _, unit in above) and not any(unit for _, unit in titles):
            return above
    if rows and rows[-1] and len(set(titles)) < len(titles):
        return _in_groups(titles, rows[-1])
    return titles


def _is_row_of_units(cells: Sequence[str]) -> bool:
    if {"t", "time"} & {cell.lower() for cell in cells}:  # then a V is the variable
        return False
    return 2 * sum(map(units.is_known, cells)) >= sum(map(bool, cells)) > 0


def _in_groups(titles: list[tuple[str, str]], above: list[str]) -> list[tuple[str, str]]:
    """Tell equal titles apart by the row above, in which a blank continues the cell before."""
    groups = above[:1]
    for cell in above[1:]:
        groups.append(cell or groups[-1])
    return [
        (f"{group}/{name}" if group else name, unit)
        for group, (name, unit) in zip(groups, titles, strict=True)
    ]


def _cells(line: str, layout: TextLayout) -> list[str] | None:
    """Return a line as one cell a column, whichever way it is delimited, or else None."""
    line = re.sub(r"^ *(#|%|//) *", "", line[:1_000_000])
    own = split(line, layout.delimiter)
    attempts = (
        own,
        re.split(r"\s{2,}|\t", line.strip()),
        re.findall(r"[^\s(\[]+(?: ?[(\[][^()\[\]]*[)\]])?", line),
        split(line, ","),
        [line.strip()],
    )
    for cells in attempts:
        if len(cells) == layout.width:
            return cells
    if len(own) == layout.width - 1 and layout.row_names:
        return ["", *own]
    if layout.delimiter and len(own) > 1:  # the titles or the samples end in a delimiter
        return (own + [""] * layout.width)[: layout.width]
    return None


def _as_in_labchart(
    columns: list[SampleColumn], fields: dict[str, str], layout: TextLayout
) -> list[SampleColumn]:
    """Name the columns after LabChart's channels. Time comes first, if it was exported."""

    def cells(field: str) -> list[str]:
        return [cell for cell in split(fields.get(field, ""), layout.delimiter or "\t")[1:] if cell]

    names = cells("ChannelTitle") or [fields["ChannelTitle"].strip()]
    # A range gives the unit too, unless the channel is converted to a named one.
    stated = [cell.split()[-1] for cell in cells("Range")] + [""] * len(names)
    for i, unit in enumerate(cells("UnitName")[: len(names)]):
        stated[i] = stated[i] if unit == "*" else unit
    clocks = 1 if len(columns) > 1 and increases(columns[0]) else 0
    return [
        *(replace(column, name="time", unit="s") for column in columns[:clocks]),
        *(
            replace(column, name=name[:200], unit=units.canonical(unit[:200]))
            for column, name, unit in zip(columns[clocks:], names, stated, strict=False)
        ),
    ]
