"""Tell a table of features from a recording."""

import itertools
import re
from collections.abc import Sequence
from pathlib import Path

from .._datafiles.not_data import refuse_model_file
from .._datafiles.text import decode
from .._errors import InputError
from .._files import PathLike
from .files import MOST_BYTES, OTHER_SPREADSHEET_SUFFIXES, WORKBOOK_MARK, read_bytes, split_text
from .headings import Glossary, id_rank, parse
from .lines import HEADER_WITHIN, MOST_COLUMNS
from .values import is_number, tidy
from .vocabulary import SIGNAL_NAME, is_feature
from .workbooks import first_rows

_WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
_OF_TIME = re.compile(r"(t|time)(\b|_)", re.IGNORECASE)
_FEWEST_SAMPLES = 50  # a sheet with fewer rows of numbers holds no recording


def is_table(path: PathLike) -> bool:
    """Tell from its beginning whether a file is a table of features, and not a recording."""
    path = Path(path)
    if path.suffix.lower() in OTHER_SPREADSHEET_SUFFIXES:
        return True  # neither reader takes these, and that of tables says what to do
    is_workbook = path.suffix.lower() in _WORKBOOK_SUFFIXES
    try:
        if is_workbook and read_bytes(path, len(WORKBOOK_MARK)) == WORKBOOK_MARK:
            sheets = first_rows(read_bytes(path, MOST_BYTES), HEADER_WITHIN)
            return any(map(_heads_a_table, sheets)) or not any(map(_may_hold_samples, sheets))
        beginning = read_bytes(path, 2**16)
        refuse_model_file(beginning)
        lines = split_text(decode(beginning), Glossary())
        return is_workbook or _heads_a_table(
            [x.cells for x in itertools.islice(lines, HEADER_WITHIN)]
        )
    except InputError:
        return is_workbook


def _may_hold_samples(rows: Sequence[Sequence[str]]) -> bool:
    if any(_OF_TIME.match(cell) for cells in rows for cell in cells[:MOST_COLUMNS]):
        return True
    counts = [sum(map(is_number, cells[:MOST_COLUMNS])) for cells in rows]
    return max(sum(count > 0 for count in counts), *counts, 0) >= _FEWEST_SAMPLES


def _heads_a_table(rows: Sequence[Sequence[str]]) -> bool:
    rows = [[tidy(cell) for cell in cells[:MOST_COLUMNS]] for cells in rows if any(cells)]
    glossary = Glossary()
    headers = [cells for cells in rows if glossary.merit(cells)]
    if any(glossary.merit(cells) > 1 and any(map(_only_in_tables, cells)) for cells in headers):
        return True
    down_the_side = sum(any(map(_only_in_tables, cells)) for cells in headers) > 1
    if down_the_side and len(rows) < _FEWEST_SAMPLES:
        return True
    if any(_OF_TIME.match(cell) for cells in rows for cell in cells):
        return False
    # With ids but no known feature it is still a table, whose reader will say what is missing.
    named = [cells for cells in [*rows[:1], *headers] if len(cells) > 1]
    named += [cells[:1] for cells in rows[1:3] if len(cells) > 2]  # under a title
    return any(_only_in_tables(cell) for cells in headers for cell in cells) or any(
        id_rank(cell) is not None
        for cells in named
        for cell in cells
        if not SIGNAL_NAME.match(cell)
    )


def _only_in_tables(heading: str) -> bool:
    meaning = parse(heading)
    plain = meaning.is_plain_feature or (heading.startswith("APD") and len(heading) < 40)
    return is_feature(meaning.quantity) and plain and not SIGNAL_NAME.search(heading)
