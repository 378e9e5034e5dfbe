"""Turn tables whose features run down a column, as in a paper or in "long" data."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from .._errors import InputError
from .blocks import TableBlock
from .cells import is_blank, is_number
from .extras import Kind, kind_of
from .headings import LEVEL, VALUE, Glossary, as_label, is_qualifier, parse
from .questions import QUESTION, Question
from .sheets import HEADER_WITHIN, MOST_CELLS, MOST_COLUMNS, CellSheet, Line, too_large
from .vocabulary import (
    ANY_DURATION,
    AXES,
    CIRCUMSTANCES,
    CYCLE_LENGTH,
    FREQUENCY,
    INTERVALS,
    PREMATURE,
    is_feature,
    split_pulse,
    split_rate,
    squeezed,
    trimmed,
    without_count,
)

_UNIT_HEADINGS = {"unit", "units", "einheit"}
_VALUE_WORDS = re.compile(
    r"(?i)(?<![a-z])(?:values?|result|measurement|(?:mess)?wert|m?apd|(?:ap )?duration|dauer)"
    r"(?![a-z\d])"
)
_LEVEL_HEADING = re.compile(r"(?:m?apd|repol[a-z]*|of|level|percent(?:age)?|pct)+")
_BARE_CYCLE_LENGTH, _BARE_FREQUENCY = re.compile(r"\d\d?[05]0|333"), re.compile(r"0[.,]\d+")


def with_levels_as_features(lines: list[Line], glossary: Glossary) -> list[Line]:
    """Write "APD90" for each 90 in a column of levels of repolarization, if the table has one."""
    for at, line in enumerate(lines[:HEADER_WITHIN]):
        if line.has_numbers:
            break
        for index, cell in enumerate(line.cells):
            is_level = _LEVEL_HEADING.fullmatch(squeezed(cell)) and squeezed(cell) != "apd"
            levels = [x[index].rstrip(" %") for x in lines[at + 1 :]] if is_level else []
            is_level = any(map(_VALUE_WORDS.search, line.cells)) and levels
            if glossary.meaning(cell).role == LEVEL or (
                is_level and all(re.fullmatch(r"[1-9][05]", level) for level in levels)
            ):
                body = [x.with_cell(index, f"APD{x[index].rstrip(' %')}") for x in lines[at + 1 :]]
                return [*lines[:at], line.with_cell(index, "feature"), *body]
    return lines


def side_column(top: Sequence[Line], glossary: Glossary) -> int | None:
    """Return the column down which the features run, if they do."""
    found: Counter[int] = Counter()
    for line, below in zip(top, [*top[1:], Line(0, [])], strict=True):
        meanings = dict(enumerate(map(glossary.meaning, line.cells)))
        features = [index for index, x in meanings.items() if is_feature(x.quantity)]
        if numbers := [index for index, cell in enumerate(line.cells) if is_number(cell)]:
            found.update(features[:1] if features[:1] < numbers[-1:] and not features[1:] else ())
        elif found.total() < 2:
            named = [i for i in features if meanings[i].quantity != ANY_DURATION]
            is_header = glossary.merit(line.cells) > 1 or any(is_number(below[i]) for i in named)
            if named and is_header:
                return None  # an ordinary header, below a setting such as "RMP, -70" at most
    return found.most_common(1)[0][0] if found else None


def turned_blocks(
    lines: Sequence[Line], side: int, sheet: CellSheet, glossary: Glossary
) -> Iterator[TableBlock]:
    """Yield a block with a column for each feature, for each header that the sheet has."""
    hidden = sheet.hidden_columns
    for above, rows in _divided(lines, side, glossary):
        if above and sheet.quoted and {len(x.cells) for x in rows} == {len(above[-1].cells) + 1}:
            above[-1] = replace(above[-1], cells=["", *above[-1].cells])  # R's row names
        header = [line for line in above if _names_columns(line, side, line is above[-1])]
        names = header[-1] if header else Line(0, [])
        if not sheet.ragged:
            _check_lengths(rows, len(names.cells), side)
        below = [line for line in above if header and line.number > names.number]
        titles = [line for line in above if line not in header and line not in below]
        if _is_long(names, rows, side, glossary):
            block = _from_long(names, rows, side, hidden, glossary)
        else:
            block = _transposed(header, [*below, *rows], side, hidden, glossary)
        yield replace(block, titles=titles)


def _check_lengths(rows: Sequence[Line], width: int, side: int) -> None:
    """Refuse a line of a text file whose values may have slipped to other patients."""
    for line in rows if width else ():
        is_uneven = len(line.cells) < width or any(line.cells[width:])
        if is_uneven and any(map(is_number, line.cells[side + 1 :])):
            raise InputError(
                f"Row {line.number} has {len(line.cells)} cells, and the header {width}. Keep the "
                "separator of each blank, and put quotes around a value that contains one."
            )


def _names_feature(cell: str, glossary: Glossary) -> bool:
    return is_feature(glossary.meaning(cell).quantity)


def _names_columns(line: Line, side: int, is_last: bool) -> bool:
    """Tell a header row from a title, and from a name with its value such as "Date, 2024"."""
    is_pair = bool(line[side]) and len(line.filled) == 2 and line.has_numbers
    return any(line.cells[side + 1 :]) and (
        is_last or not is_pair or parse(line[side]).quantity in AXES
    )


def _divided(
    lines: Sequence[Line], side: int, glossary: Glossary
) -> Iterator[tuple[list[Line], list[Line]]]:
    """Yield for each table the lines above its first feature, and those from there on."""
    above, rows, corners = list[Line](), list[Line](), {""}
    for line in lines:
        same_corner = bool(line[side]) and line[side] in corners and len(line.filled) > 1
        names_columns = any(line.cells[side + 1 :]) and not line.has_numbers
        set_apart = not line[side] or line.after_gap
        is_new = names_columns and set_apart and not glossary.meaning(line[side]).quantity
        if rows and (same_corner or is_new):
            end = max(n for n, row in enumerate(rows, 1) if n == 1 or len(row.filled) > 1)
            yield above, rows[:end]
            above, rows = rows[end:], []
        values = [cell for cell in line.cells[side + 1 :] if cell]
        has_values = values and (any(map(is_number, values)) or any(map(is_blank, values)))
        if rows or (has_values and _names_feature(line[side], glossary)):
            rows.append(line)
        else:
            above.append(line)
            corners.add(line[side] if len(line.filled) > 1 else "")
    if rows:
        yield above, rows


def _transposed(
    header: list[Line], rows: list[Line], side: int, hidden: frozenset[int], glossary: Glossary
) -> TableBlock:
    names = header[-1] if header else Line(0, [])
    right = range(side + 1, max(len(line.cells) for line in rows))
    qualifying = [index for index in right if _qualifies(names[index], rows, index)]
    values = [i for i in right if i not in qualifying and any(is_number(x[i]) for x in rows)]
    for index in values[1:]:
        if header and not any(line.shown(index) for line in header):
            raise InputError(f"Column {index + 1} has no heading. Give it an id, or head it 'SD'.")
    labels = _header_as_columns(header, side, values, glossary)
    found = list(_rows_as_headings(rows, names, side, values, qualifying, glossary))
    if not found:
        return TableBlock([], header or rows, 0, [])
    if len(found) > MOST_COLUMNS:
        raise too_large(f"has more than {MOST_COLUMNS:,} rows of features")
    levels = [list(level) for level in zip(*(parts for _, parts in found), strict=True)]
    *captions, headings, below = (Line(0, [""] * len(labels) + level) for level in levels)
    upper = [line for line in captions if line.filled]
    headings.cells[: len(labels)] = [name for name, _ in labels]
    body = [
        Line(
            index + 1,
            [texts[place] for _, texts in labels] + [line.shown(index) for line, _ in found],
            hidden=index in hidden,
        )
        for place, index in enumerate(values)
    ]
    unseen = frozenset(i for i, (line, _) in enumerate(found, len(labels)) if line.hidden)
    return TableBlock([], [*upper, headings, below], len(upper), body, unseen)


def _qualifies(heading: str, rows: Sequence[Line], index: int) -> bool:
    """Tell whether a column gives each row's unit, rate or condition, rather than values."""
    if squeezed(heading) in _UNIT_HEADINGS or as_label(heading, "1"):
        return True
    cells = [line[index] for line in rows if line[index]]
    return any(map(is_qualifier, cells)) and not any(map(is_number, cells))


def _rows_as_headings(
    rows: Sequence[Line],
    names: Line,
    side: int,
    values: Sequence[int],
    qualifying: Sequence[int],
    glossary: Glossary,
) -> Iterator[tuple[Line, list[str]]]:
    """Yield each row of values with its section, the cells to its left, its name and the rest."""
    section, left, feature, is_subdivided = "", [""] * side, "", False
    for line in rows:
        name, said = [line[side]], glossary.meaning(line[side])
        has_values = any(line[index] for index in values)
        if said.quantity:
            feature, is_subdivided = line[side], not has_values
        elif not has_values:
            section = " ".join(line.filled)
        elif is_subdivided or not said.label:  # an indented "2 Hz" or "SEM" is of the row above
            name.insert(0, feature)
        if has_values:
            left = [as_label(names[i], line[i]) or line[i] or left[i] for i in range(side)]
            name += [as_label(names[index], line[index]) or line[index] for index in qualifying]
            yield line, [section, *left, name[0], " ".join(filter(None, name[1:]))]


def _header_as_columns(
    header: Sequence[Line], side: int, values: Sequence[int], glossary: Glossary
) -> list[tuple[str, list[str]]]:
    """Return each header row as a named column. One is the ids, and one any rates in them."""
    columns, rates = [], [""] * len(values)
    for line in header:
        texts = [line.shown(index) for index in values]
        for place in range(1, len(texts)) if line is not header[-1] else ():
            texts[place] = texts[place] or texts[place - 1]
        for place, text in enumerate(texts):
            beat, interval, rest = split_pulse(without_count(text))
            period, rest = split_rate(rest, bare_times=True)
            rates[place] += f" CL {period:.12g} ms" if period else ""
            rates[place] += f" {beat} {interval:g}" if interval else ""
            texts[place] = text if rest == text else trimmed(rest)
        if any(texts):
            columns.append((line[side] or "condition", texts))
    if not any(glossary.is_id(name) for name, _ in columns):
        at = next((i for i, x in enumerate(columns) if _may_be_ids(*x, glossary)), None)
        if at is None:
            columns.insert(0, ("id", ["patient"] * len(values)))
        else:
            _refuse_bare_rates(*columns[at])
            columns[at] = ("id", columns[at][1])
    return [*columns, ("protocol", rates)] if any(rates) else columns


def _refuse_bare_rates(corner: str, names: Sequence[str]) -> None:
    are_periods = all(map(_BARE_CYCLE_LENGTH.fullmatch, names))
    if are_periods or any(map(_BARE_FREQUENCY.fullmatch, names)):
        meanings = [CYCLE_LENGTH, INTERVALS[0]] if are_periods else [FREQUENCY]
        text = f"Its columns are headed {', '.join(names[:4])}, which may be ids or rates."
        raise InputError(str(Question.about(text, corner, [*meanings, "id"])))


def _may_be_ids(heading: str, texts: Sequence[str], glossary: Glossary) -> bool:
    said = glossary.meaning(heading)
    is_setting = said.quantity in CIRCUMSTANCES and any(map(is_number, texts))
    are_statistics = all(
        m.spread or (m.label or m.quantity).lower() in ("", "n") for m in map(parse, texts)
    )
    return not (is_setting or PREMATURE.search(heading) or are_statistics or said.given)


def _is_long(names: Line, rows: Sequence[Line], side: int, glossary: Glossary) -> bool:
    """Tell whether each row says whose value it has, rather than each column."""
    others = [index for index in range(len(names.cells)) if index != side]
    if any(glossary.is_id(names[index]) for index in others[:side]):
        return True
    values = [index for index in others if _holds_values(names[index], glossary)]
    return bool(values) and any(
        glossary.meaning(names[i]).quantity in INTERVALS
        or ((i < side or glossary.is_id(names[i])) and not _qualifies(names[i], rows, i))
        for i in others
        if i not in values
    )


def _holds_values(heading: str, glossary: Glossary) -> bool:
    said = parse(_VALUE_WORDS.sub("value", heading))
    is_plain = bool(heading) and not (said.quantity or said.label or said.spread)
    is_unit = squeezed(heading) in _UNIT_HEADINGS
    return glossary.meaning(heading).role == VALUE or (is_plain and not is_unit)


def _from_long(
    names: Line, rows: Sequence[Line], side: int, hidden: frozenset[int], glossary: Glossary
) -> TableBlock:
    """Join the rows that agree in every column but the feature, its unit and its values."""
    others = [index for index in range(max(len(line.cells) for line in rows)) if index != side]
    for index in (index for index in others if names[index] == QUESTION):
        if line := next((line for line in rows if line[index]), None):
            raise InputError(
                f"Row {line.number} still has a question. {line[index]} Correct the table, and "
                f"clear the column {QUESTION!r}."
            )
        others.remove(index)
    units = [index for index in others if squeezed(names[index]) in _UNIT_HEADINGS]
    values = [index for index in others if _holds_values(names[index], glossary)] or [
        index
        for index in others[side:]
        if glossary.meaning(names[index]).quantity not in CIRCUMSTANCES
        and not as_label(names[index], "1")
        and kind_of(names[index]) is not Kind.MEASURED
        and any(is_number(line[index]) for line in rows)
    ]
    values += [index for index in others if parse(names[index]).spread and index not in values]
    kept = [index for index in others if index not in (*units, *values)]
    # Counts and remarks differ between the rows of one beat.
    keys = [i for i in kept if names[i] and kind_of(names[i]) not in (Kind.MEASURED, Kind.REMARK)]
    kept = [index for index in kept if index in keys or kind_of(names[index]) is Kind.REMARK]
    suffixes = {
        i: "" if glossary.meaning(names[i]).role == VALUE else _VALUE_WORDS.sub("", names[i])
        for i in values
    }
    records: dict[tuple[bool, tuple[str, ...]], tuple[Line, dict[str, str]]] = {}
    headings, key = dict[str, None](), ("",) * len(keys)
    for line in rows:
        if any(line[index] for index in keys):  # an id that is written once holds on
            key = tuple(line[index] for index in keys)
        start = Line(line.number, [line[index] for index in kept], hidden=line.hidden)
        first, record = records.setdefault((line.hidden, key), (start, {}))
        first.cells[:] = [old or new for old, new in zip(first.cells, start.cells, strict=True)]
        for index in (index for index in values if line[index] and index not in hidden):
            heading = f"{line[side]} {suffixes[index]}".strip()
            if heading in record:
                raise InputError(
                    f"Row {line.number} gives {line[side]} for {' '.join(key)} a second time. "
                    "Add a column that tells the two apart."
                )
            unit = [line[i] for i in units if is_number(line[index])]
            record[heading], headings[heading] = " ".join([line[index], *unit]).strip(), None
        if len(headings) > MOST_COLUMNS or len(headings) * len(records) > MOST_CELLS:
            raise too_large(f"has more than {MOST_COLUMNS:,} features or {MOST_CELLS:,} cells")
    body = [
        replace(first, cells=[*first.cells, *(record.get(name, "") for name in headings)])
        for first, record in records.values()
        if first.filled or record
    ]
    header = Line(names.number, [*(names[index] for index in kept), *headings])
    return TableBlock([], [header], 0, body)
