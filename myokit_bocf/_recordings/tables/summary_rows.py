"""Lines below a header that are no recordings: means, deviations, changes and footnotes."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import replace

from .labels import is_derived, without_count
from .lines import Line
from .values import are_alike, is_number, rough_number
from .vocabulary import BASELINES, TREATMENTS, words

_CENTER, _SPREAD, _OTHER, _CHANGE = "center", "spread", "other", "change"
_WORDS = {
    _CENTER: "total sum mean means average averages avg median mittelwert mw moyenne promedio",
    _SPREAD: "sd std stdev stddev stderr dev deviation error se sem stabw standardabweichung",
    _CHANGE: "delta diff difference change ratio percent differenz",
    _OTHER: "min max minimum maximum n count iqr cv ci range variance p pvalue ttest percentile",
}
_KINDS = {word: kind for kind, text in _WORDS.items() for word in text.split()}
_PADDING = {"standard", "st", "of", "the", "value", "values", "all", "overall", "grand", "group"}
_LONGEST_INITIALS = 3  # "SD" and "Max" may be patients
_FOOTNOTE = re.compile(r"[*\u2020\u2021]|(notes?|source)\b.*:|(.*?\b[^\W\d]+ ){3}", re.IGNORECASE)
_COMMENT = re.compile(r"#(?! ?\d)")  # but "#12" is an id
_ROUNDING = 0.005  # of a mean that is written to three digits


def is_comment(line: Line) -> bool:
    return _is_text(line, _COMMENT)


def without_summaries(
    lines: Sequence[Line], ids: Sequence[int], numeric: Sequence[int]
) -> tuple[list[Line], list[Line]]:
    """Return the lines to keep, and those left out. `numeric` are the columns of features.

    Where means are all that a table has, they are kept, with their deviations as "216 ± 8".
    """
    footer = [*itertools.takewhile(lambda line: _is_text(line, _FOOTNOTE), reversed(lines[1:]))]
    lines = lines[: len(lines) - len(footer)]
    kinds = _kinds(lines, ids, numeric)
    has_recordings = any(
        not kind and _has_values(line, numeric) for line, kind in zip(lines, kinds, strict=True)
    )
    kept: list[Line] = []
    left_out, since_summary = [], 0
    for line, kind in zip(lines, kinds, strict=True):
        if not kind or (kind == _CENTER and not has_recordings):
            kept.append(line)
            since_summary = since_summary + 1 if not kind else 1
        elif kind == _SPREAD and since_summary == 1:
            kept[-1] = _with_deviations(kept[-1], line, numeric)
            since_summary = 0
        else:
            left_out.append(line)
            if has_recordings or kind == _SPREAD:
                since_summary = 0
    return kept, [*left_out, *reversed(footer)]


def _is_text(line: Line, beginning: re.Pattern[str]) -> bool:
    first, *others = line.filled
    return bool(beginning.match(first[:200])) and not any(
        re.match(r"[-+\u2212.]?\d", cell) for cell in others
    )


def _has_values(line: Line, numeric: Sequence[int]) -> bool:
    return any(is_number(line[index]) for index in numeric)


def _kinds(lines: Sequence[Line], ids: Sequence[int], numeric: Sequence[int]) -> list[str]:
    """Return for each line the kind of statistic that it holds, or "" for a recording."""
    labels = _label_columns(lines, ids, numeric)
    kinds: list[str] = []
    recordings: list[Line] = []  # since the last summary
    doubtful = []
    last: Line | None = None  # the latest line that holds values of the features themselves
    for line in lines:
        cells = [line[index] for index in labels if line[index]] or line.filled[:1]
        kind, text = next(((k, cell) for cell in cells if (k := _kind(cell))), ("", ""))
        nameless = bool(ids) and not line[ids[0]]
        like = (
            are_alike((line[i], last[i]) for i in numeric) if last and (kind or nameless) else None
        )
        if kind in (_SPREAD, _OTHER) and len(text) <= _LONGEST_INITIALS and like is not False:
            doubtful.append(len(kinds))
        elif not kind and len(recordings) > 1 and any(map(_names_a_mean, cells)):
            kind = _CENTER
        elif not kind and kinds and kinds[-1] and (nameless or len(line.filled) > 1):
            kind = _unsure_after_summary(cells, nameless=nameless and like is False)
        elif not kind and nameless and recordings and recordings[-1][ids[0]]:
            kind = _CENTER if _is_mean(line, recordings, numeric) else ""
        if not kind and last and ids and line[ids[0]] in ("", last[ids[0]]):
            kind = _CHANGE if any(_kind(cell) == _CHANGE for cell in line.filled) else ""
        if not kind and kinds and kinds[-1]:
            recordings = []
        if not kind and _has_values(line, numeric):
            recordings.append(line)
        if kind in ("", _CENTER) and _has_values(line, numeric):
            last = line
        kinds.append(kind)
    return _without_lone_initials(kinds, set(doubtful))


def _unsure_after_summary(cells: Sequence[str], *, nameless: bool) -> str:
    """Return the kind of a line such as "SR mean" or "SR SEM" that follows a summary."""
    if any(map(_names_a_mean, cells)):
        return _CENTER
    found = {_KINDS.get(word) for cell in cells if " " in cell for word in words(cell)}
    return _OTHER if nameless or found & {_SPREAD, _OTHER} else ""


def _without_lone_initials(kinds: list[str], doubtful: set[int]) -> list[str]:
    """A line named "SD" or "Max" is a patient's, unless it stands among other statistics."""
    for is_summary, group in itertools.groupby(range(len(kinds)), lambda i: bool(kinds[i])):
        run = list(group)
        if is_summary and doubtful.issuperset(run):
            kinds[run[0] : run[-1] + 1] = [""] * len(run)
    return kinds


def _label_columns(lines: Sequence[Line], ids: Sequence[int], numeric: Sequence[int]) -> list[int]:
    """Return the columns that may say "Mean": the ids, the first, and one that also says "SD"."""
    width = max((len(line.cells) for line in lines), default=0)
    found = list(ids) or [0]
    for index in sorted(set(range(width)) - {*found, *numeric}):
        texts = {line[index] for line in lines}
        kinds = {_KINDS.get(text.lower()) or _kind(text) for text in texts if len(text) < 20}
        if {_CENTER, _SPREAD} <= kinds:
            found.append(index)
    return [index for index in found if index not in numeric]


def _kind(cell: str) -> str:
    """Return the kind of statistic that a cell names, if it says nothing else."""
    if len(cell) > 40 or (cell[-1:].isdigit() and "=" not in cell):
        return ""
    text = without_count(cell).replace("S.D.", "SD").replace("S.E.M.", "SEM")
    found = [word for word in words(text) if word not in _PADDING]
    if text.strip() in ("±", "+/-"):
        return _SPREAD
    if any(sign in text for sign in "\u0394\u2206") or text.strip() == "%":
        return _CHANGE
    compared = [word for word in found if word in BASELINES or word in TREATMENTS]
    if compared and len(found) - len(compared) <= 2 and is_derived(text):
        others = {_KINDS.get(word) for word in found if word not in compared}
        return _CHANGE if others <= {_CHANGE, None} and "dmso" not in found else ""
    kinds = [_KINDS.get(word, "") for word in found if not ("%" in text and word.isdigit())]
    if not kinds or "" in kinds:
        return ""
    return next(
        kind
        for kind in (_CHANGE, _SPREAD, _CENTER, _OTHER)
        if kind in kinds and (kind != _SPREAD or _CENTER not in kinds or kinds[0] == _SPREAD)
    )


def _names_a_mean(cell: str) -> bool:
    """Tell "AF mean" and "Mean (AF)" from an id such as "af-mean"."""
    return len(cell) < 60 and any(
        _KINDS.get(word) == _CENTER for word in re.split(r"[\s():,]+", cell.lower())
    )


def _is_mean(line: Line, recordings: Sequence[Line], numeric: Sequence[int]) -> bool:
    """Tell whether a line without a name holds the means of the recordings above it."""
    if len(recordings) < 2 or not all(above[0] for above in recordings[-2:]):
        return False
    agree = []
    for index in numeric:
        if (value := rough_number(line[index])) is not None:
            above = [x for other in recordings[-1000:] if (x := rough_number(other[index]))]
            agree.append(
                bool(above) and abs(sum(above) / len(above) - value) <= _ROUNDING * abs(value)
            )
    return bool(agree) and all(agree)


def _with_deviations(line: Line, deviations: Line, numeric: Sequence[int]) -> Line:
    cells = list(line.cells)
    for index in numeric:
        deviation = deviations[index].lstrip("± ")
        if is_number(line[index]) and is_number(deviation) and "±" not in line[index]:
            cells[index] += f" ± {deviation}"
    return replace(line, cells=cells)
