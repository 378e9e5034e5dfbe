"""Words beside a number that say it is not what it seems: a limit, a change, or another beat."""

import re

from .._errors import InputError
from .._features import REFRACTORY
from . import vocabulary as known
from .cells import IS_A_LIMIT, LIMIT, is_blank, is_number
from .columns import TableColumn
from .extras import Kind, kind_of
from .headings import parse
from .layout import Columns, TableLayout
from .rows import Row
from .sheets import Line

OF_PROTOCOL = re.compile(r"(?i)protocol|pacing|condition|stim|beat|train")
LATER_BEATS = "as second premature beats (S3), which cannot be fitted"

# A heading and its cell, such as "Beat: S3" or "Extrastimuli: 2"
_LATER_BEAT = re.compile(r"(?i).*: .*(?<![a-z])(s[3-5]\b|double|triple).*|.*extra.*: [2-4]")
_OF_CENSORING = re.compile(
    r"(?i)censor|\blimit\b|not.?reached|\bb?l?loq\b|qualifier|modifier|^bound"
)
_UNCENSORED = known.NO | known.word_set("= eq exact observed uncensored measured")
_PREMATURE_BEAT = re.compile(
    r"(?i)(?:(?:s1\W?)?s2|premature|extra(?:.?stim\w*)?)(?: beat)?|.*\bs2[ :=]+\d{3}.*"
    r"|[3-9][05]0[/-]\d\d[05]"
)
_OF_NAMES = (Kind.ID, Kind.FILE, Kind.SETTING)  # where "S2" may be a sample or a site
_OF_LABELS = (Kind.TREATMENT, Kind.SETTING, Kind.UNIT, Kind.DESCRIPTIVE, Kind.UNKNOWN)


class LeftOutError(Exception):
    """A line holds no measurement that could be fitted. The message says as what it is left out."""


def check_words(
    line: Line, texts: Columns, layout: TableLayout, row: Row, *, is_study: bool
) -> None:
    """Refuse a row, or leave it out, for what its cells in the columns of `texts` say."""
    if re.match("APD|RMP|APA|ERP", row.subject.upper()) and parse(row.subject).is_plain_feature:
        raise InputError(
            f"The row is named {row.subject!r}, as if its features ran down the side, but those "
            "above it run along the top. Put the two tables in separate files."
        )
    features = {c.quantity for c in layout.used if c.index in layout.numeric and line[c.index]}
    for column in (column for column in texts if not is_blank(line[column.index])):
        text, kind = line[column.index], kind_of(column.name)
        said, is_protocol = f"{column.name} is {text[:60]!r}", OF_PROTOCOL.search(column.name)
        is_site = kind is Kind.SETTING or (
            kind is Kind.UNKNOWN and len(text) > 2 and text.isalpha()
        )
        if REFRACTORY in features and is_site and _is_not_atrial(text, column):
            raise InputError(f"{said}, so its ERP is not the atrium's.")
        if column in layout.ids:
            continue
        if (
            text.lower() in known.YES
            and column.has_answers
            and not _OF_CENSORING.search(column.name)
        ):
            text = column.name  # as under "ERP < 200" or "Normalized"
        if _is_limit(text, column.name, [line[index] for index in layout.numeric], features):
            raise InputError(f"{said}, so the row has a number {IS_A_LIMIT}")
        if is_protocol and _LATER_BEAT.fullmatch(f"{column.name}: {text}"):
            raise LeftOutError(LATER_BEATS)
        if kind is Kind.REMARK and known.says_relative(text):
            raise InputError(f"{said}, so its numbers may be relative ones. Reword that remark.")
        if kind in _OF_LABELS and known.says_change(text) and not is_number(text.rstrip(" %")):
            raise LeftOutError("as changes or ratios, which are no features")
        is_steady = not is_study and row.interval is None and features - {REFRACTORY}
        is_named = kind not in _OF_NAMES and _PREMATURE_BEAT.fullmatch(text)
        if is_steady and (is_named or (is_protocol and known.PREMATURE.search(text))):
            raise InputError(f"{said}, and a premature beat needs a column 'S2' or 'DI'.")


def _is_not_atrial(site: str, column: TableColumn) -> bool:
    """Tell a site such as "RVA" among atrial ones."""
    is_meant = column.meaning.given or not known.NOT_ATRIAL.search(site)
    return not is_meant and not all(map(known.NOT_ATRIAL.search, filter(None, column.cells)))


def _is_limit(text: str, heading: str, values: list[str], features: set[str]) -> bool:
    """Tell a sign such as "<" beside a number, or a remark that says as much."""
    if _OF_CENSORING.search(heading):
        return text.lower() not in _UNCENSORED
    if re.search("(?i)reached|exact", heading):
        return text.lower() in known.NO
    if not (found := LIMIT.search(text)):
        return False
    numbers = re.findall(r"\b\d+(?:[.,]\d+)?", text)
    # Of all features, only the ERP is often out of the range that was tested.
    is_of_erp = REFRACTORY in features and (
        "ERP" in text or (found[0][0].isalpha() and not numbers)
    )
    return is_of_erp or found[0] == text or any(x.partition(" ")[0] in numbers for x in values)
