"""``myokit-bocf table``: write a table as it was understood, with a row for each measurement."""

import argparse
import sys
from pathlib import Path

from .._errors import InputError, positive
from .._files import claim_folder, write_whole
from .._reporting.text import csv_text, paragraph
from .._tables.glossary import Glossary
from .._tables.read import read_tidy
from .._tables.tidy import TEMPLATES, tidy_text
from . import flags


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", help="patients, a study, sites or a map: CSV or xlsx")
    parser.add_argument(
        "--template",
        nargs="?",
        const="cohort",
        choices=TEMPLATES,
        help="write an empty table of this kind instead (default: cohort)",
    )
    parser.add_argument("--out", type=Path, metavar="FILE", help="the CSV file (default: print it)")
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier file")
    parser.add_argument("--cycle-length", type=float, metavar="MS", help="for rows without one")
    parser.add_argument("--sheet", metavar="NAME", help="the worksheet to read")
    flags.add_column(parser)


def run(arguments: argparse.Namespace) -> int:
    if bool(arguments.file) == bool(arguments.template):
        raise InputError("Give either a FILE or --template.")
    if out := arguments.out:
        if out.suffix.lower() in (".xlsx", ".xlsm", ".xls"):
            raise InputError(f"The tidy form is CSV. Give --out {out.with_suffix('.csv')}.")
        if arguments.file and out.resolve() == Path(arguments.file).resolve():
            raise InputError("Give --out another name than the table's, which would be lost.")
        claim_folder(out.parent, [out.name], overwrite=arguments.overwrite)
    text, is_understood = (
        _tidy(arguments) if arguments.file else (csv_text([TEMPLATES[arguments.template]]), True)
    )
    if out:
        write_whole(out, text.encode("utf-8-sig"))  # by that mark, Excel knows the encoding
    else:
        print(text.replace("\r\n", "\n"), end="")
    return 0 if is_understood else 1


def _tidy(arguments: argparse.Namespace) -> tuple[str, bool]:
    default, columns = arguments.cycle_length, flags.columns(arguments)
    default = None if default is None else positive("--cycle-length", default)
    table = read_tidy(arguments.file, arguments.sheet, Glossary(columns), default, "xyz")
    if not any(row.values for row in table.rows):  # the only feature of a map is no other table's
        points = read_tidy(
            arguments.file, arguments.sheet, Glossary(columns, of_map=True), default, "xyz"
        )
        table = points if any(row.values for row in points.rows) else table
    for note in table.notes:
        print(paragraph(note), file=sys.stderr)
    problems = [f"Row {row.line}: {row.problem}" for row in table.rows if row.problem]
    for question in dict.fromkeys([*map(str, table.questions)] or problems):
        print(question, file=sys.stderr)
    return tidy_text(table, default), not (table.questions or problems)
