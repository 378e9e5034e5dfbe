"""Words beside a number that say it is not what it seems: a limit, a change, or another beat."""

import re

from .._errors import InputError
from .._features import REFRACTORY
from . import vocabulary as known
from .cells import LIMIT, is_blank, is_number
from .columns import TableColumn
from .extras import Kind, kind_of
from .headings import parse
from .layout import Columns, TableLayout
from .rows import Row
from .sheets import Line

OF_PROTOCOL = re.compile(r"(?i)protocol|pacing|condition|stim|beat|train|extra")
LATER_BEATS = "as second premature beats (S3), which cannot be fitted"

_OF_CENSORING = re.compile(
    r"(?i)censor|truncat|(?<![a-z])(?:limit|b?l?loq)\b|not.?reached|qualifier|modifier|^bound"
    r"|floor.(?:hit|reached)"
)
_DRIVE_BEAT = re.compile(r"(?i)(?:last )?(?:s1|drive|basic|steady(?:.state)?)(?: beat)?")
_PREMATURE_BEAT = re.compile(
    r"(?i)(?:(?:s1\W?)?s2|premature|extra(?:.?stim\w*)?)(?: beat)?|.*\bs2[ :=]+\d{3}.*"
    r"|[3-9][05]0(?:[/-]\d\d[05])+"
)
# A heading and its cell, such as "Beat: S1S2S3" or "Extrastimuli: 2"
_LATER_BEAT = re.compile(r"(?i).*: .*(?<![a-z])(s[3-5]\b|double|triple).*|.*extra.*: [2-4]")
_MAY_BE_RATE = re.compile(r"(?<![\d.])\d\d\d?0(?! ?\w)")  # as in "AAI 120", but not "100 nM"
_OF_A_RATE = re.compile(  # a train, a protocol or a pacemaker's mode with its number, or no pacing
    r"(?i)(?:\d\d? ?[x\u00d7]|a?erp) ?\d{3,4}(?: ?ms)?|(?:aai|aoo|ddd|vvi) ?\d{2,3}"
    r"|spont\w*\.?|unpaced"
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
    for column in texts:
        text, about = line[column.index], parse(column.name)
        is_moot = known.is_feature(about.quantity) and about.quantity not in features
        if is_blank(text) or (is_moot and not about.doubt):  # as "ERP sign" is without an ERP
            continue
        doubt = _of_the_site(text, column) if REFRACTORY in features else ""
        if column not in layout.ids:
            doubt = doubt or _of_the_number(text, column, line, layout, features)
            doubt = doubt or _of_the_beat(text, column, row, is_study or features <= {REFRACTORY})
        if doubt:
            raise InputError(f"{column.name} is {text[:60]!r}, {doubt}")


def _of_the_site(text: str, column: TableColumn) -> str:
    """Object to the ERP of a site such as "RVA" among atrial ones."""
    others = known.words(known.NOT_ATRIAL.sub(" ", text))
    is_foreign = known.NOT_ATRIAL.search(text) and known.GROUPS.issuperset(others)
    is_site = kind_of(column.name) is Kind.SETTING or (
        kind_of(column.name) is Kind.UNKNOWN and len(text) > 2
    )
    if not (is_foreign and is_site) or column.meaning.given:
        return ""
    if all(map(known.NOT_ATRIAL.search, filter(None, column.cells))):
        return ""  # the study is of the ventricle
    return f'so its ERP is not the atrium\'s. To fit it, give --column "{column.key}=condition".'


def _of_the_number(
    text: str, column: TableColumn, line: Line, layout: TableLayout, features: set[str]
) -> str:
    """Object to a limit or a relative value. A row that is labeled as a change is left out."""
    kind = kind_of(column.name)
    if text.lower() in known.YES and column.has_answers and not _OF_CENSORING.search(column.name):
        text = column.name  # as under "ERP < 200" or "Normalized"
    if _is_limit(text, column.name, [line[index] for index in layout.numeric], features):
        return (
            "so the row holds a limit, which cannot be fitted. To fit the rest, leave blank both "
            "that cell and the number of which it speaks."
        )
    if kind in _OF_LABELS and known.says_change(text) and not is_number(text.rstrip(" %")):
        raise LeftOutError("as changes or ratios, which are no features")
    if kind is Kind.REMARK and known.says_relative(text):
        return "so its numbers may be relative ones. Reword that remark."
    return ""


def _is_limit(text: str, heading: str, values: list[str], features: set[str]) -> bool:
    """Tell a sign such as "<" beside a number, or a remark that says as much."""
    if _OF_CENSORING.search(heading):
        return text.lower() not in known.EXACT
    if re.search("(?i)reached|exact", heading):
        return text.lower() in known.NO
    if not (found := LIMIT.search(text)):
        return False
    numbers = re.findall(r"\b\d+(?:[.,]\d+)?", text)
    names_value = any(value.partition(" ")[0] in numbers for value in values)
    # Of all features, only the ERP is often out of the range that was tested.
    may_be_of_erp = "ERP" in text or (found[0][0].isalpha() and not numbers)
    return found[0] == text or names_value or (REFRACTORY in features and may_be_of_erp)


def _of_the_beat(text: str, column: TableColumn, row: Row, may_name_s2: bool) -> str:
    """Object to a beat or a rate that the row's own does not match. An S3 beat is left out."""
    is_protocol = OF_PROTOCOL.search(column.name)
    may_name_beats = kind_of(column.name) not in _OF_NAMES
    if is_protocol and _LATER_BEAT.fullmatch(f"{column.name}: {text}"):
        raise LeftOutError(LATER_BEATS)
    if row.interval is not None and may_name_beats:
        if re.match(r"S[3-5]\b", text):
            raise LeftOutError(LATER_BEATS)
        if _DRIVE_BEAT.fullmatch(text) and any(map(_PREMATURE_BEAT.fullmatch, column.cells)):
            return "but the row has a premature interval. For a steady beat, leave that blank."
    is_premature = may_name_beats and _PREMATURE_BEAT.fullmatch(text)
    is_premature = is_premature or (is_protocol and known.PREMATURE.search(text))
    if is_premature and row.interval is None and not may_name_s2:
        return "and a premature beat needs a column 'S2' or 'DI'."
    rest = known.pacing_in(known.split_pulse(text)[2], bare_times=True)[1]
    is_unread = is_protocol and not is_number(text) and _MAY_BE_RATE.search(rest)
    is_unread = is_unread or (kind_of(column.name) is Kind.UNKNOWN and _OF_A_RATE.fullmatch(text))
    if is_unread and not row.cycle_length:
        return "which may give its rate. Add a column headed 'cycle length (ms)'."
    return ""
