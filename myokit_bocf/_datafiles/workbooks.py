"""Excel workbooks, read a row at a time."""

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any, BinaryIO

from .._errors import InputError

WORKBOOK_MARK = b"PK\x03\x04"


def open_workbook(file: BinaryIO, *, computed: bool = True) -> Any:
    """Return openpyxl's workbook, with the stored values of formulas or else their text."""
    import openpyxl

    with reading_workbook():
        book = openpyxl.load_workbook(file, read_only=True, data_only=computed)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs state them wrongly
        return book


def text_rows(sheet: Any) -> Iterator[list[str]]:
    for row in sheet.values:
        yield ["" if value is None else " ".join(str(value).split()) for value in row]


@contextlib.contextmanager
def reading_workbook() -> Iterator[None]:
    """Turn whatever a damaged part makes openpyxl raise into an `InputError`."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they concern styles, which do not matter here
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"It is not a workbook that can be read ({type(error).__name__}). "
            "Save it again as .xlsx or CSV."
        ) from error
