"""Open a table's file, and tell it from a recording."""

import itertools
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from .._datafiles.not_data import refuse_model_file
from .._datafiles.text import decode
from .._datafiles.workbooks import WORKBOOK_MARK
from .._errors import InputError
from .._files import PathLike
from .cells import is_number
from .glossary import Glossary
from .headings import id_kind, parse
from .sheets import HEADER_WITHIN, CellSheet, Line, python_sheet, quoted, text_sheet, too_large
from .vocabulary import COUPLING, is_feature
from .workbooks import worksheets

MOST_BYTES = 100_000_000

_OTHER_SPREADSHEETS = (".xls", ".xlsb", ".ods", ".numbers")
_FEWEST_SAMPLES = 50  # a sheet with fewer rows of numbers holds no recording
_JUDGED = 1900  # characters of each line, which hold fewer columns than a table may have
_OF_TIME = re.compile(r"(?i)(t|time)(\b|_)")
# A recording may have a column of such a name too.
_OF_SIGNALS = re.compile(
    r"(?i)(?<![a-z])(?:mp|(?<!resting.)membrane.?potential|amp|dvm?.?dt|sample|file|name|record)"
)


def best_sheet(source: object, name: str | None, glossary: Glossary) -> CellSheet:
    """Return the sheet with the best header, and with a note on the others that have one."""
    found = []
    sheets = _sheets(source, name, glossary) if isinstance(source, Path) else [python_sheet(source)]
    for sheet in sheets:
        if top := list(itertools.islice(sheet.lines, HEADER_WITHIN)):
            merit = max(glossary.merit(line.cells) for line in top)
            found.append((merit, replace(sheet, lines=itertools.chain(top, sheet.lines))))
    if not found:
        raise InputError("It is empty, or has no visible sheet.")
    _, best = max(found, key=lambda pair: pair[0])
    if others := [other.name for merit, other in found if merit and other is not best]:
        advice = "Choose another with --sheet (in Python, sheet=)."
        note = f"Only the sheet {best.name!r} was read, not {quoted(others)}. {advice}"
        return replace(best, notes=(*best.notes, note))
    return best


def _sheets(path: Path, name: str | None, glossary: Glossary) -> Iterable[CellSheet]:
    content = _read_bytes(path, MOST_BYTES + 1)
    if len(content) > MOST_BYTES:
        raise too_large(f"is larger than {MOST_BYTES // 10**6} MB")
    if path.suffix.lower() in _OTHER_SPREADSHEETS and b"\0" * 4 in content:
        raise InputError(f"{path.suffix} files cannot be read. Save it as .xlsx or CSV.")
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("It has a password or Excel's old format. Save it as plain .xlsx or CSV.")
    if content.startswith(WORKBOOK_MARK):
        return worksheets(content, name)
    if name is not None:
        raise InputError(f"It is not a workbook, so it has no sheet {name!r}.")
    return [text_sheet(content, glossary)]


def _read_bytes(path: Path, most: int) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(min(most, path.stat().st_size or most))  # a pipe states no size
    except OSError as error:
        raise InputError(f"It cannot be read: {error.strerror}.") from error
    refuse_model_file(content[:4096])
    return content


def is_table(path: PathLike) -> bool:
    """Tell from its beginning whether a file is a table of features, and not a recording."""
    path, glossary = Path(path), Glossary()
    if path.suffix.lower() in _OTHER_SPREADSHEETS:
        return True  # neither reader takes these, and that of tables says what to do
    is_workbook = path.suffix.lower() in (".xlsx", ".xlsm")
    try:
        if is_workbook:
            sheets = worksheets(_read_bytes(path, MOST_BYTES), None, as_shown=False)
        else:  # with its lines cut short, since either kind may be too wide for a table
            starts = (x[:_JUDGED] for x in decode(_read_bytes(path, 2**16)).split("\n"))
            sheets = iter([text_sheet("\n".join(starts).encode(), glossary)])
        tops = [list(itertools.islice(sheet.lines, HEADER_WITHIN)) for sheet in sheets]
    except InputError:
        return is_workbook
    if is_workbook and not any(map(_may_hold_samples, tops)):
        return True
    return any(_heads_a_table(top, glossary) for top in tops)


def _may_hold_samples(top: Sequence[Line]) -> bool:
    counts = [sum(map(is_number, line.cells)) for line in top]
    has_time = any(_OF_TIME.match(cell) for line in top for cell in line.cells)
    return has_time or max(sum(map(bool, counts)), *counts, 0) >= _FEWEST_SAMPLES


def _heads_a_table(top: Sequence[Line], glossary: Glossary) -> bool:
    def is_of_tables(cell: str) -> bool:
        is_named = parse(cell).is_plain_feature or (
            len(cell) < 40 and re.search("(?i)apd|erp", cell)
        )
        return bool(is_named and is_feature(parse(cell).quantity) and not _OF_SIGNALS.search(cell))

    headers = [line for line in top if any(map(is_of_tables, line.filled))]
    if any(glossary.merit(line.cells) > 1 or len(top) < _FEWEST_SAMPLES for line in headers):
        return True
    if any(_OF_TIME.match(cell) for line in top for cell in line.cells):
        return False
    # With ids but no known feature it is still a table, whose reader will say what is missing.
    cells = [x for line in top if line is top[0] or glossary.merit(line.cells) for x in line.cells]
    cells += [line[0] for line in top[1:3] if len(line.cells) > 2]  # under a title
    has_ids = any(id_kind(cell) is not None and not _OF_SIGNALS.match(cell) for cell in cells)
    has_ids |= any(parse(cell).quantity == COUPLING for cell in cells)
    return bool(headers) or (has_ids and max(len(line.cells) for line in top) > 1)
