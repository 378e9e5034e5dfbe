"""Turn tables whose features run down a column, as in a paper or in "long" data."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from .._errors import InputError
from . import vocabulary as known
from .blocks import TableBlock
from .cells import LIMIT, filled_down, is_blank, is_number
from .extras import Kind, kind_of
from .glossary import Glossary
from .headings import LEVEL, VALUE, as_label, is_qualifier, parse
from .questions import QUESTION, Question
from .remarks import OF_PROTOCOL
from .sheets import HEADER_WITHIN, MOST_CELLS, MOST_COLUMNS, CellSheet, Line, too_large
from .vocabulary import CIRCUMSTANCES, is_feature

_VALUE_WORDS = re.compile(
    r"(?i)(?<![a-z])(?:values?|a?val|result|measurement|estimate|(?:mess)?wert|m?apd"
    r"|(?:ap )?duration|dauer|time(?= ?\(ms))(?![a-z\d])"
)
# What stands above the names of the features, and so says nothing of the times beside it
_CORNER = re.compile(r"(?i)^$|param|feature|variable|measure|quantit|propert|metric|biomarker")
_LEVEL_HEADING = re.compile(r"(?!apd$)(?:m?apd[xn]?|repol[a-z]*|of|level|percent(?:age)?|pct)+")


def turned_blocks(lines: list[Line], sheet: CellSheet, glossary: Glossary) -> list[TableBlock]:
    """Return a block with a column for each feature for each header, or none if it has them."""
    lines, blocks = _with_levels_as_features(lines, glossary), []
    headers = [line for line in lines if {"feature", "value"} <= {*line.cells}]
    if headers == lines[:1] and lines[1:]:  # the tidy form, whatever its rows hold
        (names, *rows), at = lines, lines[0].cells.index("feature")
        if not sheet.ragged:
            _check_lengths(rows, len(names.cells), at)
        return [_from_long(names, rows, at, sheet.hidden_columns, glossary)]
    side = _side_column(lines[:HEADER_WITHIN], glossary)
    if side is None:
        return []
    for above, rows in _divided(lines, side, glossary):
        if above and sheet.quoted and {len(x.cells) for x in rows} == {len(above[-1].cells) + 1}:
            above[-1] = replace(above[-1], cells=["", *above[-1].cells])  # R's row names
        # In the long form, a patient's age or rate may come before the first feature.
        at = max((i for i, line in enumerate(above) if not line.has_numbers), default=-1)
        if at >= 0 and _is_long(above[at], rows, side, glossary):
            above, rows = above[: at + 1], above[at + 1 :] + rows
        while above[1:] and _is_row_of_values(above[-1], above[-2], side, glossary):
            above, rows = above[:-1], [above[-1], *rows]
        header = [line for line in above if _names_columns(line, side, line is above[-1])]
        names = header[-1] if header else Line(0, [])
        if header and not sheet.ragged:
            _check_lengths(rows, len(names.cells), side)
        below = [line for line in above if header and line.number > names.number]
        if _is_long(names, rows, side, glossary):
            block = _from_long(names, rows, side, sheet.hidden_columns, glossary)
        else:
            block = _transposed(header, below + rows, side, sheet.hidden_columns, glossary)
        blocks.append(replace(block, titles=[x for x in above if x not in header + below]))
    return blocks


def _with_levels_as_features(lines: list[Line], glossary: Glossary) -> list[Line]:
    """Write "APD90" for each 90 in a column of levels of repolarization, if the table has one."""
    top = itertools.takewhile(lambda line: not line.has_numbers, lines[:HEADER_WITHIN])
    for at, header in enumerate(top, 1):
        has_values = any(map(_VALUE_WORDS.search, header.cells))
        for index, heading in enumerate(header.cells):
            is_level = has_values and _LEVEL_HEADING.fullmatch(known.squeezed(heading))
            levels = (re.fullmatch(r"([1-9][05] ?%?)?", line[index]) for line in lines[at:])
            if (is_level and all(levels)) or glossary.meaning(heading).role == LEVEL:
                return [*lines[: at - 1], *_with_levels(header, lines[at:], index)]
    return lines


def _with_levels(header: Line, body: list[Line], levels: int) -> Iterator[Line]:
    """Yield the lines with each level in place of a bare "APD", or else in its own place."""
    names = next((line.cells.index("APD") for line in body if "APD" in line.cells), levels)
    yield header.with_cell(levels, "").with_cell(names, "feature")
    for line in body:
        name = f"APD{line[levels].rstrip(' %')}" if line[levels] else line[names]
        yield line.with_cell(levels, "").with_cell(names, name)


def _side_column(top: Sequence[Line], glossary: Glossary) -> int | None:
    """Return the column down which the features run, if they do."""
    found: Counter[int] = Counter()
    for line, below in zip(top, [*top[1:], Line(0, [])], strict=True):
        quantities = [glossary.meaning(cell).quantity for cell in line.cells]
        features = [index for index, name in enumerate(quantities) if is_feature(name)]
        named = [index for index in features if quantities[index] != known.ANY_DURATION]
        heads_numbers = any(is_number(below[index]) for index in named)
        if line.has_numbers and len(features) == 1 and not heads_numbers:
            found.update(features)
        is_header = named and (heads_numbers or glossary.merit(line.cells) > 1)
        if is_header and not line.has_numbers and found.total() < 2:
            return None  # an ordinary header, below a setting such as "RMP, -70" at most
    side, count = found.most_common(1)[0] if found else (0, 0)
    return side if count > sum(is_number(line[side]) for line in top) else None


def _check_lengths(rows: Sequence[Line], width: int, side: int) -> None:
    """Refuse a line of a text file whose values may have slipped to other patients."""
    for line in (line for line in rows if any(map(is_number, line.cells[side + 1 :]))):
        if len(line.cells) < width or any(line.cells[width:]):
            raise InputError(
                f"Row {line.number} has {len(line.cells)} cells, and the header {width}. Keep the "
                "separator of each blank, and put quotes around a value that contains one."
            )


def _is_row_of_values(line: Line, upper: Line, side: int, glossary: Glossary) -> bool:
    """Tell whether a line above the first feature holds measurements, and so is no header."""
    name, said = line[side], glossary.meaning(line[side])
    may_head = OF_PROTOCOL.search(name) or kind_of(name) not in (Kind.UNKNOWN, Kind.MEASURED)
    is_header = glossary.is_id(name) or (may_head and not (said.quantity or said.given))
    values = [i for i in range(side + 1, len(line.cells)) if is_number(line[i])]
    is_headed = any(upper[i] for i in values) and all(upper.shown(i) for i in values)
    return bool(name and not is_header and is_headed)


def _names_columns(line: Line, side: int, is_last: bool) -> bool:
    """Tell a header row from a title, and from a name with its value such as "Date, 2024"."""
    is_pair = bool(line[side]) and len(line.filled) == 2 and line.has_numbers
    is_wide = any(line.cells[side + 1 :]) or (is_last and len(line.filled) > 2)
    return is_wide and (is_last or not is_pair or parse(line[side]).quantity in known.AXES)


def _divided(
    lines: list[Line], side: int, glossary: Glossary
) -> Iterator[tuple[list[Line], list[Line]]]:
    """Yield for each table the lines above its first feature, and those from there on."""
    above, rows, corners = list[Line](), list[Line](), list[list[str]]()
    for line in lines:
        quantity = glossary.meaning(line[side]).quantity
        names_columns = any(line.cells[side + 1 :]) and not (line.has_numbers or quantity)
        same_corner = line[side] and line.cells[: side + 1] in corners and len(line.filled) > 1
        if rows and (same_corner or (names_columns and (line.after_gap or not line[side]))):
            end = max(n for n, row in enumerate(rows, 1) if n == 1 or len(row.filled) > 1)
            yield above, rows[:end]
            above, rows = rows[end:], []
        has_values = any(is_number(x) or is_blank(x) or LIMIT.match(x) for x in line.filled)
        if rows or (has_values and (is_feature(quantity) or quantity == known.PEAK)):
            rows.append(line)
        else:
            above.append(line)
            corners += [line.cells[: side + 1]] if len(line.filled) > 1 else []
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
    # Each row of values has its section, the cells to its left, its name, and what qualifies it.
    found, parts = list[Line](), []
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
            found.append(line)
            parts.append([section, *left, name[0], " ".join(filter(None, name[1:]))])
    if not found:
        return TableBlock([], header or rows, 0, [])
    if len(found) > MOST_COLUMNS:
        raise too_large(f"has more than {MOST_COLUMNS:,} rows of features")
    *captions, headings, below = (
        Line(0, [*[""] * len(labels), *x]) for x in zip(*parts, strict=True)
    )
    upper = [line for line in captions if line.filled]
    headings.cells[: len(labels)] = [name for name, _ in labels]
    body = [
        Line(index + 1, [*own, *(line.shown(index) for line in found)], hidden=index in hidden)
        for index, *own in zip(values, *(texts for _, texts in labels), strict=True)
    ]
    unseen = frozenset(i for i, line in enumerate(found, len(labels)) if line.hidden)
    return TableBlock([], [*upper, headings, below], len(upper), body, unseen)


def _qualifies(heading: str, rows: Sequence[Line], index: int) -> bool:
    """Tell whether a column gives each row's unit, rate or condition, rather than values."""
    cells = [line[index] for line in rows if line[index]]
    are_words = any(map(is_qualifier, cells)) and not any(map(is_number, cells))
    return are_words or kind_of(heading) is Kind.UNIT or bool(as_label(heading, "1"))


def _header_as_columns(
    header: Sequence[Line], side: int, values: Sequence[int], glossary: Glossary
) -> list[tuple[str, list[str]]]:
    """Return each header row as a named column. One is the ids, and one any rates in them."""
    columns, rates = [], [""] * len(values)
    for line in header:
        texts = [line.shown(index) for index in values]
        texts = texts if line is header[-1] else filled_down(texts)
        for place, text in enumerate(texts):
            beat, interval, rest = known.split_pulse(known.without_count(text))
            period, rest = known.split_rate(rest, bare_times=_heads_rates(line[side], glossary))
            rates[place] += f" CL {period:.12g} ms" if period else ""
            rates[place] += f" {beat} {interval:g}" if interval else ""
            texts[place] = text if rest == text else known.trimmed(rest)
        if any(texts):
            columns.append((line[side] or "condition", texts))
    if not any(glossary.is_id(name) for name, _ in columns):
        at = next((i for i, x in enumerate(columns) if _may_be_ids(*x, glossary)), None)
        names = ["patient"] * len(values) if at is None else columns.pop(at)[1]
        columns.insert(0, ("id", names))
    return [*columns, ("protocol", [rate.strip() for rate in rates])] if any(rates) else columns


def _heads_rates(name: str, glossary: Glossary) -> bool:
    """Tell whether times such as "400 ms" are cycle lengths, in a header row of this name.

    In a row named "S2" or "DI" they are not. Under an unknown name, the reader asks.
    """
    said = glossary.meaning(name)
    if said.quantity or said.given:
        return said.quantity in known.RATES
    is_known = kind_of(name) is not Kind.UNKNOWN or OF_PROTOCOL.search(name)
    return bool(is_known or _CORNER.search(name))


def _may_be_ids(heading: str, texts: Sequence[str], glossary: Glossary) -> bool:
    said = glossary.meaning(heading)
    is_setting = said.quantity in CIRCUMSTANCES and any(map(is_number, texts))
    are_statistics = all(
        m.spread or (m.label or m.quantity).lower() in ("", "n") for m in map(parse, texts)
    )
    if is_setting or known.PREMATURE.search(heading) or are_statistics or said.given:
        return False
    are_periods = all(map(known.BARE_DRIVE.fullmatch, texts))
    if are_periods or any(re.fullmatch(r"0[.,]\d+", text) for text in texts):
        meanings = [known.CYCLE_LENGTH, known.COUPLING] if are_periods else [known.FREQUENCY]
        text = f"Its columns are headed {', '.join(texts[:4])}, which may be ids or rates."
        raise InputError(str(Question.about(text, heading, [*meanings, "id"])))
    return True


def _is_long(names: Line, rows: Sequence[Line], side: int, glossary: Glossary) -> bool:
    """Tell whether each row says whose value it has, rather than each column."""
    others = {index for index in range(len(names.cells)) if index != side}
    values = {index for index in others if _holds_values(names[index], glossary)}

    def is_key(index: int) -> bool:
        is_label = index < side or glossary.is_id(names[index])
        is_interval = glossary.meaning(names[index]).quantity in known.INTERVALS
        return is_interval or (is_label and not _qualifies(names[index], rows, index))

    has_ids = any(map(glossary.is_id, names.cells[:side]))
    return has_ids or (bool(values) and any(map(is_key, others - values)))


def _holds_values(heading: str, glossary: Glossary) -> bool:
    said = parse(_VALUE_WORDS.sub("value", heading))
    is_plain = bool(heading) and not (said.quantity or said.label or said.spread)
    return is_plain or glossary.meaning(heading).role == VALUE


def _from_long(
    names: Line, rows: Sequence[Line], side: int, hidden: frozenset[int], glossary: Glossary
) -> TableBlock:
    """Join the rows that agree in every column but the feature, its unit and its values."""
    kinds = {i: kind_of(names[i]) for i in range(max(len(x.cells) for x in rows)) if i != side}
    units = [index for index, kind in kinds.items() if kind is Kind.UNIT]

    def may_hold_values(index: int) -> bool:
        name = names[index]
        is_key = glossary.meaning(name).quantity in CIRCUMSTANCES or as_label(name, "1")
        is_placed = (index > side or known.is_condition(name)) and kinds[index] is not Kind.MEASURED
        return is_placed and not is_key and any(is_number(line[index]) for line in rows)

    values = [index for index in kinds if _holds_values(names[index], glossary)]
    values = values or list(filter(may_hold_values, kinds))
    values += [index for index in kinds if parse(names[index]).spread and index not in values]
    # Counts, remarks and signs such as "<" differ between the rows of one beat.
    kept = [i for i in kinds if i not in units + values and names[i] not in ("", QUESTION)]
    loose = [i for i in kept if kinds[i] in (Kind.MEASURED, Kind.REMARK)]
    records: dict[tuple[bool, tuple[str, ...]], tuple[Line, dict[str, str]]] = {}
    headings, key = dict[str, None](), tuple[str, ...]()
    for line in rows:
        if QUESTION in names.cells and (question := line[names.cells.index(QUESTION)]):
            raise InputError(
                f"Row {line.number} still has a question. {question} Correct the table, and clear "
                f"the column {QUESTION!r}."
            )
        own = tuple(line[index].casefold().rstrip(".") for index in kept if index not in loose)
        key = own if any(own) else key  # an id that is written once holds on
        start = Line(line.number, [line[index] for index in kept], hidden=line.hidden)
        first, record = records.setdefault((line.hidden, key), (start, {}))
        for i, cell in enumerate(start.cells):
            if kept[i] in loose and cell not in (first.cells[i], *first.cells[i].split("; ")):
                first.cells[i] = f"{first.cells[i]}; {cell}".strip("; ")
        for index in (index for index in values if line[index] and index not in hidden):
            is_value = glossary.meaning(names[index]).role == VALUE
            rest = _VALUE_WORDS.sub("", names[index]).strip()
            heading = f"{line[side]} {'' if is_value else rest}".strip()
            if heading in record:
                raise InputError(
                    f"Row {line.number} gives {line[side]} a second time for the beat of row "
                    f"{first.number}. Add a column that tells the two apart."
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
    return TableBlock([], [Line(names.number, [*(names[i] for i in kept), *headings])], 0, body)
