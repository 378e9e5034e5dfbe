"""From sheets to the parts of one table: lines of recordings, each under an understood header."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from ..._errors import InputError
from ..._features import STANDARD
from .blocks import TableBlock, split_blocks
from .headings import Glossary
from .layout import TableLayout, lay_out, with_ids
from .lines import HEADER_WITHIN, CellSheet, Line
from .notes import describe, left_out_note, quoted
from .sections import Section, states_pacing, with_sections
from .sideways import side_column, turned_blocks
from .summary_rows import footnotes, without_summaries


@dataclass(frozen=True)
class TablePart:
    """A block's recordings, and their sections. Without a `layout`, its header has a `problem`."""

    lines: list[Line]
    sections: list[Section]
    layout: TableLayout | None
    problem: str = ""


def best_sheet(sheets: Iterable[CellSheet], glossary: Glossary) -> CellSheet:
    """Return the sheet with the best header, with a note on the other sheets that have one."""
    found, tops = [], []
    for sheet in sheets:
        top = list(itertools.islice(sheet.lines, HEADER_WITHIN))
        tops.append(top)
        if merit := max((glossary.merit(line.cells) for line in top), default=0):
            found.append((merit, replace(sheet, lines=itertools.chain(top, sheet.lines))))
    if not found:
        raise _no_header(tops[0]) if tops else InputError("It has no visible sheet.")
    _, best = max(found, key=lambda pair: pair[0])
    if others := [other.name for _, other in found if other is not best]:
        note = (
            f"Only the sheet {best.name!r} was read, not {quoted(others)}. Choose another with "
            "--sheet (in Python, sheet=)."
        )
        return replace(best, notes=(*best.notes, note))
    return best


def read_parts(
    sheet: CellSheet, glossary: Glossary, *, positions: bool
) -> tuple[list[TablePart], list[str]]:
    """Return the parts, and notes on how they were read and on what was left out."""
    parts, notes, headings = list[TablePart](), list(sheet.notes), list[str]()
    hidden, others = list[Line](), list[Line]()
    section = replace(Section().under(sheet.name), label="")
    for block in _blocks(sheet, glossary):
        hidden += [line for line in block.body if line.hidden]
        block = replace(block, body=[line for line in block.body if not line.hidden])
        headings += [cell for line in block.header for cell in line.filled]
        section = section.under_all(block.titles)
        others += block.titles if block.body else block.titles + block.header
        if not block.body:
            continue
        try:
            layout = lay_out(block, glossary, ragged=sheet.ragged, positions=positions)
        except InputError as error:
            parts.append(TablePart(block.body, [section] * len(block.body), None, str(error)))
            continue
        lines, sections, left_out = _recordings(block.body, layout, section)
        others += left_out
        if lines:
            section, layout = sections[-1], with_ids(layout, lines)
            parts.append(TablePart(lines, sections, layout))
            notes += describe(layout, block.hidden_columns)
    if not parts:
        raise InputError(f"It has a header but no {'visible ' if hidden else ''}rows.")
    glossary.check_used(headings)
    if not any(part.layout for part in parts):
        raise InputError(parts[0].problem)
    notes += left_out_note("as a title, a summary or a remark", others)
    notes += left_out_note("as hidden", hidden)
    return parts, list(dict.fromkeys(notes))


def _no_header(top: Sequence[Line]) -> InputError:
    if not top:
        return InputError("It is empty.")
    widest = max(top, key=lambda line: len(line.filled))
    seen = ", ".join(repr(cell[:30]) for cell in widest.cells[:12])
    return InputError(
        f"No column is headed with a feature; its widest row reads {seen}. Head the columns with "
        f"names such as id, {', '.join(STANDARD)} and cycle length, or say what they hold with "
        '--column "HEADING=APD90" (in Python, columns=).'
    )


def _blocks(sheet: CellSheet, glossary: Glossary) -> Iterator[TableBlock]:
    lines = [_with_whole_cells(line) for line in sheet.lines]
    side = side_column(lines[:HEADER_WITHIN], glossary)
    if side is None:
        return split_blocks(lines, sheet, glossary)
    return turned_blocks(lines, side, sheet, glossary)


def _with_whole_cells(line: Line) -> Line:
    """Join the three cells in which some write "216", "±" and "8", to align them."""
    cells = line.cells
    for index in range(1, len(cells) - 1) if "±" in cells else ():
        if cells[index] == "±" and cells[index - 1][-1:].isdigit() and cells[index + 1]:
            cells[index - 1 : index + 2] = " ".join(cells[index - 1 : index + 2]), "", ""
    return line


def _recordings(
    body: list[Line], layout: TableLayout, first: Section
) -> tuple[list[Line], list[Section], list[Line]]:
    """Return a body's recordings, their sections, and its other lines."""
    footer = footnotes(body)
    id_column = layout.ids[0] if layout.ids else 0
    marked = list(with_sections(body[: len(body) - len(footer)], first, id_column, layout.numeric))
    by_number = {line.number: section for line, section in marked if section}
    rows = [line for line, section in marked if section]
    lines, summaries = without_summaries(rows, layout.ids, layout.numeric)
    sections = [by_number[line.number] for line in lines]
    for note in [*filter(states_pacing, footer)][:3]:
        sections = [own.above(note, line) for own, line in zip(sections, lines, strict=True)]
    titles = [line for line, section in marked if not section]
    return lines, sections, [*titles, *summaries, *footer]
