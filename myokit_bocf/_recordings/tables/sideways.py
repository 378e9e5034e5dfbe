"""Turn tables whose features run down a column, as in a paper or in "long" data."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ..._errors import InputError
from .blocks import Block, holds_numbers
from .headings import Glossary, as_rate, is_qualifier, parse
from .labels import split_rate, trimmed, without_count
from .lines import MOST_CELLS, MOST_COLUMNS, Line, too_large
from .values import is_number
from .vocabulary import FILLERS, RATES, is_feature, squeezed

_UNIT_HEADINGS = {"unit", "units", "einheit"}
_VALUE_HEADINGS = FILLERS | {"result", "measurement", "wert"}


def side_column(top: Sequence[Line], glossary: Glossary) -> int | None:
    """Return the column down which the features run, if they do."""
    found: Counter[int] = Counter()
    for line in top:
        numbers = [index for index, cell in enumerate(line.cells) if is_number(cell)]
        merit = glossary.merit(line.cells)
        if merit > 1 and (not numbers or not found):
            return None
        for index, cell in enumerate(line.cells[: max(numbers, default=0)] if merit else ()):
            if is_feature(glossary.meaning(cell).quantity):
                found[index] += 1
                break
    return found.most_common(1)[0][0] if found else None


def turned_blocks(
    lines: Sequence[Line], side: int, hidden: frozenset[int], glossary: Glossary
) -> Iterator[Block]:
    """Yield a block with a column for each feature, for each header that the sheet has."""
    above: list[Line] = []
    rows: list[Line] = []
    for previous, line in zip([lines[0], *lines], lines, strict=False):
        names_columns = any(line.cells[side + 1 :]) and not glossary.meaning(line[side]).quantity
        corners = {"", *(other[side] for other in above if any(other.cells[side + 1 :]))}
        restarts = line[side] in corners or line.number - previous.number > 1
        if rows and names_columns and not holds_numbers(line) and restarts:
            titles: list[Line] = []
            while len(rows[-1].filled) == 1 and len(rows) > 1:
                titles.insert(0, rows.pop())
            yield _turned(above, rows, side, hidden, glossary)
            above, rows = titles, []
        if rows or (is_feature(glossary.meaning(line[side]).quantity) and line.filled[1:]):
            rows.append(line)
        else:
            above.append(line)
    if rows:
        yield _turned(above, rows, side, hidden, glossary)


def _turned(
    above: list[Line], rows: list[Line], side: int, hidden: frozenset[int], glossary: Glossary
) -> Block:
    header = [line for line in above if any(line.cells[side + 1 :])]
    last = header[-1].number if header else rows[0].number
    titles = [line for line in above if line not in header and line.number < last]
    rows = [*(line for line in above if line.number > last), *rows]
    width = max(len(line.cells) for line in rows)
    names = header[-1] if header else Line(0, [])
    if any(glossary.is_id(names[index]) for index in range(side)):
        return _from_long(titles, names, rows, side, hidden, glossary)
    right = range(side + 1, width)
    values = [
        i
        for i in right
        if any(is_number(line[i]) for line in rows if _is_feature(line, side, glossary))
    ]
    values = [i for i in values if parse(names[i]).quantity not in RATES]
    # Other columns on the right give units or rates. Those on the left say what the row is of.
    qualifying = [i for i in right if i not in values and _qualifies(names[i], rows, i)]
    headings: list[str] = []
    captions, cells, hidden_rows = [], [], set()
    section, left, feature, is_subdivided = "", [""] * side, "", False
    for line in rows:
        name, said = [line[side]], glossary.meaning(line[side])
        has_values = any(line[index] for index in values)
        if said.quantity:
            feature = f"{said.quantity} {said.unit}" if not said.doubt else line[side]
            is_subdivided = not has_values
        elif not has_values:
            section = " ".join(line.filled)
        elif is_subdivided or not said.label:  # an indented "2 Hz" or "SEM" is of the row above
            name.insert(0, feature)
        if not has_values:
            continue
        left = [line[index] or left[index] for index in range(side)]
        parts = [_said(names[index], text) for index, text in enumerate(left)]
        name += [_said(names[index], line[index]) for index in qualifying]
        if line.hidden:
            hidden_rows.add(len(headings))
        captions.append([section, *parts])
        headings.append(" ".join(filter(None, name)))
        cells.append(line)
    if len(headings) > MOST_COLUMNS:
        raise too_large(f"has more than {MOST_COLUMNS:,} rows of features")
    labels = _column_labels(header, side, values, glossary)
    offset = len(labels)
    upper = [
        Line(0, [""] * offset + list(level)) for level in zip(*captions, strict=True) if any(level)
    ]
    body = [
        Line(
            index + 1,
            [*(texts[place] for _, texts in labels), *(line[index] for line in cells)],
            hidden=index in hidden,
        )
        for place, index in enumerate(values)
    ]
    main = Line(names.number, [*(name for name, _ in labels), *headings])
    shifted = frozenset(index + offset for index in hidden_rows)
    return Block(titles, [*upper, main], len(upper), body, shifted)


def _is_feature(line: Line, side: int, glossary: Glossary) -> bool:
    return is_feature(glossary.meaning(line[side]).quantity)


def _qualifies(heading: str, rows: Sequence[Line], index: int) -> bool:
    if squeezed(heading) in _UNIT_HEADINGS or parse(heading).quantity in RATES:
        return True
    return any(is_qualifier(line[index]) for line in rows if not re.match("[<>]", line[index]))


def _said(heading: str, cell: str) -> str:
    """Return a cell as a part of a heading: "500" under "BCL" is "CL 500 ms"."""
    return as_rate(heading, cell) or cell


def _column_labels(
    header: Sequence[Line], side: int, values: Sequence[int], glossary: Glossary
) -> list[tuple[str, list[str]]]:
    """Return each header row as a named column. One is the ids, and one any rates in them."""
    labels, rates = [], [""] * len(values)
    for line in header:
        corner, texts = line[side], [line[index] for index in values]
        for place in range(1, len(texts)) if line is not header[-1] else ():
            texts[place] = texts[place] or texts[place - 1]
        if parse(corner).quantity not in RATES or not all(map(is_number, filter(None, texts))):
            for place, text in enumerate(texts):
                period, rest = split_rate(text, bare_times=True)
                rates[place] = f"CL {period:.12g} ms" if period else rates[place]
                texts[place] = (
                    trimmed(without_count(rest)) if rest != without_count(rest) or period else text
                )
        if any(texts):
            labels.append((corner, texts))
    if not any(glossary.is_id(name) for name, _ in labels):
        named = (i for i, (name, _) in enumerate(labels) if not parse(name).quantity)
        at = next((i for i in named if not _are_statistics(labels[i][1])), None)
        if at is None:
            labels.insert(0, ("id", ["patient"] * len(values)))
        else:
            labels[at] = ("id", labels[at][1])
    labels = [(name or "condition", texts) for name, texts in labels]
    return [*labels, ("stated rate", rates)] if any(rates) else labels


def _are_statistics(texts: Sequence[str]) -> bool:
    meanings = [parse(text) for text in texts]
    return all(m.spread or m.label.lower() in ("", "n") for m in meanings)


def _from_long(
    titles: list[Line],
    names: Line,
    rows: Sequence[Line],
    side: int,
    hidden: frozenset[int],
    glossary: Glossary,
) -> Block:
    """Join the rows that agree in every column but the feature, its unit and its values."""
    others = [index for index in range(max(len(line.cells) for line in rows)) if index != side]
    units = [index for index in others if squeezed(names[index]) in _UNIT_HEADINGS]
    values = [index for index in others if _heads_values(names[index])]
    if not values or all(parse(names[index]).spread for index in values):
        values = [i for i in others if i > side and any(is_number(line[i]) for line in rows[:100])]
        values = [index for index in values if parse(names[index]).quantity not in RATES]
    counters = [index for index in others if not names[index] or names[index].lower() == "n"]
    keys = [index for index in others if index not in (*units, *values, *counters)]
    keys = [index for index in keys if not re.match("Unnamed: ", names[index])]
    records: dict[tuple[object, ...], tuple[int, dict[str, str]]] = {}
    headings: dict[str, None] = {}
    key = [""] * len(keys)
    for line in rows:
        # An id that is written once holds for the features below it.
        if any(line[index] for index in keys):
            key = [line[index] for index in keys]
        _, record = records.setdefault((line.hidden, *key), (line.number, {}))
        for index in (index for index in values if index not in hidden):
            heading = f"{line[side]} {names[index]}".strip()
            unit = "".join(line[i] for i in units) if is_number(line[index]) else ""
            if heading in record and line[index]:
                raise InputError(
                    f"Row {line.number} gives {line[side]} for {', '.join(filter(None, key))} a "
                    "second time. Add a column that tells the two apart."
                )
            record[heading], headings[heading] = f"{line[index]} {unit}".strip(), None
        if len(headings) > MOST_COLUMNS or len(headings) * len(records) > MOST_CELLS:
            raise too_large(f"has more than {MOST_COLUMNS:,} features or {MOST_CELLS:,} cells")
    body = [
        Line(
            number,
            [*map(str, key), *(record.get(name, "") for name in headings)],
            hidden=bool(hide),
        )
        for (hide, *key), (number, record) in records.items()
    ]
    main = replace(names, cells=[*(names[index] for index in keys), *headings])
    return Block(titles, [main], 0, body)


def _heads_values(heading: str) -> bool:
    said = parse(heading)
    return squeezed(heading) in _VALUE_HEADINGS or (said.spread and not said.quantity)
