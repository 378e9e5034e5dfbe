"""Lines below a header that are no recordings: means, deviations, changes and footnotes."""

import itertools
import re
import statistics
from collections.abc import Sequence
from dataclasses import replace

from .labels import is_condition_word, is_derived, without_count
from .lines import Line
from .values import are_alike, is_number, rough_number
from .vocabulary import words

# The kinds of line, and the words that name them. A label with two is of the earlier kind.
_CHANGE, _CENTER, _SPREAD, _OTHER, _RECORDING = "change", "center", "spread", "other", ""
_WORDS = {
    _CHANGE: "delta diff difference change ratio percent differenz effect vs versus fold",
    _CENTER: "total sum mean means average averages avg median all overall "
    "mittelwert mw durchschnitt \u00f8 moyenne promedio",
    _SPREAD: "sd std stdev stddev stderr dev deviation error se sem stabw standardabweichung",
    _OTHER: "min max minimum maximum n count number iqr cv ci range variance coefficient variation "
    "p pvalue ttest percentile quartile lower upper",
}
_KINDS = {word: kind for kind, text in _WORDS.items() for word in text.split()}
_PADDING = {"standard", "st", "s", "of", "the", "value", "values", "grand"}
_OF_A_GROUP = ("vs", "mean", "average", "avg", "median", "mittelwert", "sd", "sem", "se", "stdev")
_LONGEST_LABEL = 40
_LONGEST_INITIALS = 3  # "SD" and "Max" may be patients
_ROUNDING = 0.005  # of a mean that is written to three digits
_FOOTNOTE = re.compile(r"[*\u2020\u2021]|(notes?|source)\b.*:|(.*?\b[^\W\d]+ ){3}", re.IGNORECASE)
_NUMBERED = re.compile(r"[\w#-]*\d")  # as most ids are
_COMMENT = re.compile(r"#(?! ?\d)")  # but "#12" is an id


def is_comment(line: Line) -> bool:
    return _is_text(line, _COMMENT)


def footnotes(lines: Sequence[Line]) -> list[Line]:
    """Return the sentences at the end of a body."""
    return [*itertools.takewhile(lambda line: _is_text(line, _FOOTNOTE), reversed(lines[1:]))][::-1]


def without_summaries(
    lines: Sequence[Line], ids: Sequence[int], numeric: Sequence[int]
) -> tuple[list[Line], list[Line]]:
    """Return the lines to keep, and those left out. `numeric` are the columns of features.

    Where means are all that a table has, they are kept, with their deviations as "216 ± 8".
    """
    kinds = _named_kinds(lines, ids, numeric)
    if ids:
        _mark_nameless_means(kinds, lines, ids[0], numeric)
    pairs = list(zip(lines, kinds, strict=True))
    only_means = not any(kind == _RECORDING and _has_values(line, numeric) for line, kind in pairs)
    kept: list[Line] = []
    left_out, run = [], 0  # of the lines kept since the last summary
    for line, kind in pairs:
        if kind == _RECORDING or (kind == _CENTER and only_means):
            kept.append(line)
            run = 1 if only_means else run + 1
        elif kind == _SPREAD and run == 1:  # it can only be that line's
            kept[-1], run = _with_deviations(kept[-1], line, numeric), 0
        else:
            left_out.append(line)
            run = run if only_means else 0
    return kept, left_out


def _is_text(line: Line, beginning: re.Pattern[str]) -> bool:
    first, *others = line.filled
    return bool(beginning.match(first[:200])) and not any(
        re.match(r"[-+\u2212.]?\d", cell) for cell in others
    )


def _has_values(line: Line, numeric: Sequence[int]) -> bool:
    return any(is_number(line[index]) for index in numeric)


def _are_unlike(one: Line, other: Line, numeric: Sequence[int]) -> bool:
    return are_alike((one[index], other[index]) for index in numeric) is False


def _named_kinds(lines: Sequence[Line], ids: Sequence[int], numeric: Sequence[int]) -> list[str]:
    """Return for each line the kind of statistic that its words name."""
    labels = _label_columns(lines, ids, numeric)
    kinds, unsure = list[str](), set()
    above = Line(0, [])  # the latest line of values of the features themselves
    for i, line in enumerate(lines):
        cells = [line[index] for index in labels if line[index]] or line.filled[:1]
        kind, label = max((_kind(cell), cell) for cell in cells)
        if kind == _RECORDING and ids and line[ids[0]] in ("", above[ids[0]]):
            # A further row of one cell may say "% change" in the column of its condition.
            kind = _CHANGE if _CHANGE in map(_kind, line.filled) else kind
        is_name = len(label) <= _LONGEST_INITIALS or not set(words(label)) <= {*_KINDS, *_PADDING}
        if kind in (_SPREAD, _OTHER) and is_name and not _are_unlike(line, above, numeric):
            unsure.add(i)
        if kind in (_RECORDING, _CENTER) and _has_values(line, numeric):
            above = line
        kinds.append(kind)
    # A line named "SD" or "Max" is a patient's, unless it stands among other statistics.
    for _, (*run,) in itertools.groupby(range(len(kinds)), [bool(k) for k in kinds].__getitem__):
        if unsure.issuperset(run):
            kinds[run[0] : run[-1] + 1] = [_RECORDING] * len(run)
    return kinds


def _label_columns(lines: Sequence[Line], ids: Sequence[int], numeric: Sequence[int]) -> list[int]:
    """Return the columns that may say "Mean": that of the ids, and any with an "SD" below it."""
    width = max((len(line.cells) for line in lines), default=0)
    found = list(ids) or [0]
    for index in sorted(set(range(width)) - {*found, *numeric}):
        kinds = [_kind(line[index]) if line[index][:1].isalpha() else "" for line in lines]
        pairs = zip(itertools.pairwise(kinds), itertools.pairwise(lines), strict=True)
        if any(two == (_CENTER, _SPREAD) and _are_unlike(*both, numeric) for two, both in pairs):
            found.append(index)
    return [index for index in found if index not in numeric]


def _kind(cell: str) -> str:
    """Return the kind of statistic that a cell names, as "SEM", "AF mean" and "25%" do."""
    if len(cell) > _LONGEST_LABEL or _NUMBERED.fullmatch(cell) or is_number(cell):
        return _RECORDING
    if cell in ("±", "+/-"):
        return _SPREAD
    text = re.sub(r"(?<=\b[SE])\.|\d+ ?%", "", without_count(cell))  # "S.E.M.", "95% CI"
    found = [word for word in words(text) if word not in _PADDING]
    if re.search("[%\u0394\u2206]", text) and all(map(_is_known, found)) and is_derived(cell):
        return _CHANGE
    if not found:
        return _OTHER if "%" in cell else _RECORDING
    if all(map(is_condition_word, found)):
        return _CHANGE if is_derived(text) else _RECORDING  # "drug - control"
    kinds = [_KINDS.get(word) for word in found]
    if None in kinds:  # the name of a group, which an id such as "af-mean" does not set apart
        apart = {found[0], *re.split(r"[\s():,]+", text.lower())}
        return next((_KINDS[word] for word in _OF_A_GROUP if word in apart), _RECORDING)
    return _SPREAD if kinds[0] == _SPREAD else next(kind for kind in _WORDS if kind in kinds)


def _is_known(word: str) -> bool:
    return word in _KINDS or word in ("from", "\u03b4") or is_condition_word(word)


def _mark_nameless_means(
    kinds: list[str], lines: Sequence[Line], id_column: int, numeric: Sequence[int]
) -> None:
    """Mark each line without a usual id that holds the means of those above, and its deviations."""
    named: list[Line] = []
    center = None
    for i, line in enumerate(lines):
        if kinds[i] == _RECORDING and not _lacks_an_id(line, named, id_column, center):
            named.append(line)
            center = None
            continue
        if kinds[i] == _RECORDING and center and _are_unlike(line, center, numeric):
            kinds[i] = _OTHER
        elif kinds[i] == _CENTER or (kinds[i] == _RECORDING and _is_mean(line, named, numeric)):
            kinds[i], center = _CENTER, line
        named = []


def _lacks_an_id(line: Line, named: Sequence[Line], id_column: int, center: Line | None) -> bool:
    """After numbered ids, a word alone is no id: it may be "mean" in any language."""
    name = line[id_column]
    numbered = [re.search(r"\d", other[id_column]) for other in named[-2:]]
    follows_numbers = center is not None or (len(numbered) > 1 and all(numbered))
    return not name or (follows_numbers and not re.search(r"\d", name))


def _is_mean(line: Line, above: Sequence[Line], numeric: Sequence[int]) -> bool:
    agree = []
    for index in numeric:
        values = [x for other in above if (x := rough_number(other[index])) is not None]
        if len(set(values)) > 1 and (own := rough_number(line[index])):
            agree.append(abs(statistics.fmean(values) / own - 1) <= _ROUNDING)
    return bool(agree) and all(agree)


def _with_deviations(line: Line, deviations: Line, numeric: Sequence[int]) -> Line:
    cells = list(line.cells)
    for index in numeric:
        deviation = deviations[index].lstrip("± ")
        if is_number(line[index]) and is_number(deviation) and "±" not in line[index]:
            cells[index] += f" ± {deviation}"
    return replace(line, cells=cells)
