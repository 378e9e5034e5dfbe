"""Tell a table of features from a recording."""

import itertools
import re
from pathlib import Path

from ..._errors import InputError
from ..._files import PathLike
from ..decoding import decode
from .columns import id_rank, is_feature, recognize
from .files import (
    HEADER_WITHIN,
    OTHER_SPREADSHEET_SUFFIXES,
    WORKBOOK_SUFFIXES,
    header_merit,
    read_bytes,
    split_text,
)

# A recording may have such a column, so these headings do not prove that a file is a table.
_OF_A_SIGNAL = re.compile(r"(?i)(mp|membrane.?potential|amp|dvm?.?dt|sample|file|name|recording)")
_OF_TIME = re.compile(r"(t|time)(\b|_)", re.IGNORECASE)


def is_table(path: PathLike) -> bool:
    """Tell from its beginning whether a file is a table of features, and not a recording."""
    path = Path(path)
    if path.suffix.lower() in (*WORKBOOK_SUFFIXES, *OTHER_SPREADSHEET_SUFFIXES):
        return True
    try:
        lines = split_text(decode(read_bytes(path, 2**16)))
        rows = [cells for _, cells in itertools.islice(lines, HEADER_WITHIN)]
    except InputError:
        return False
    headers = [cells for cells in rows if header_merit(cells)]
    if any(header_merit(cells) > 1 and any(map(_only_in_tables, cells)) for cells in headers):
        return True
    if any(_OF_TIME.match(cell) for cells in rows for cell in cells):
        return False
    # With ids but no known feature it is still a table, whose reader will say what is missing.
    named = [cells for cells in [*rows[:1], *headers] if len(cells) > 1]
    return any(_only_in_tables(cell) for cells in headers for cell in cells) or any(
        id_rank(cell) is not None
        for cells in named
        for cell in cells
        if not _OF_A_SIGNAL.match(cell)
    )


def _only_in_tables(heading: str) -> bool:
    column = recognize(heading)
    return bool(column and is_feature(column.quantity) and not _OF_A_SIGNAL.match(heading))
