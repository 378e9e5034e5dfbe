"""Lines below a header that are no recordings: means, deviations and changes."""

import itertools
import re
import statistics
from collections.abc import Sequence

from .labels import is_condition, is_condition_word, is_derived, without_count
from .lines import Line
from .values import are_alike, is_number, rough_number
from .vocabulary import words

# The kinds of line, and the words that name them. A label with two is of the earlier kind.
_CHANGE, _CENTER, _SPREAD, _OTHER, _RECORDING = "change", "center", "spread", "other", ""
_WORDS = {
    _CHANGE: "delta diff difference change ratio percent differenz effect vs versus fold",
    _CENTER: "total sum mean means average averages avg median all overall "
    "mittelwert mw durchschnitt \u00f8 moyenne promedio summe gesamt somme",
    _SPREAD: "sd std stdev stddev stderr dev deviation error se sem stabw standardabweichung",
    _OTHER: "min max minimum maximum n count number iqr cv ci range variance coefficient variation "
    "p pvalue ttest percentile quartile lower upper anzahl",
}
_KINDS = {word: kind for kind, text in _WORDS.items() for word in text.split()}
_PADDING = {"standard", "st", "s", "of", "the", "value", "values", "grand"}
_OF_A_GROUP = ("vs", "mean", "average", "avg", "median", "mittelwert", "sd", "sem", "se", "stdev")
_LONGEST_LABEL = 40
_LONGEST_INITIALS = 3  # "SD" and "Max" may be patients
_ROUNDING = 0.005  # of a mean that is written to three digits
_NUMBERED = re.compile(r"[\w#-]*\d")  # as most ids are


def without_summaries(
    lines: Sequence[Line], ids: Sequence[int], numeric: Sequence[int]
) -> tuple[list[Line], list[Line]]:
    """Return the lines to keep, and those left out. `numeric` are the columns of features.

    Where means are all that a table has, they are kept, with their deviations as "216 ± 8".
    """
    kinds = _named_kinds(lines, ids, numeric)
    _mark_unknown_means(kinds, lines, ids[0] if ids else 0, numeric)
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
    if cell.lower() == "x\u0304":
        return _CENTER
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


def _mark_unknown_means(
    kinds: list[str], lines: Sequence[Line], id_column: int, numeric: Sequence[int]
) -> None:
    """Mark means by their numbers, whatever their label, and the statistics that follow them."""
    above: list[Line] = []  # the recordings that a mean would be of
    center, numbered = None, False
    for i, line in enumerate(lines):
        name, gap = line[id_column], line.after_gap
        if id_column in numeric:  # no line has a name, but a gap sets a summary apart
            name = "" if center or gap else "1"
        has_digit = bool(re.search(r"\d", name))
        if kinds[i] == _RECORDING and not has_digit:
            stands_out = numbered or not name
            # Among names, only the last may be a mean: any other agrees with one by chance.
            is_last = (
                i + 1 == len(lines) or kinds[i + 1] or _are_unlike(lines[i + 1], line, numeric)
            )
            if center and (_are_unlike(line, center, numeric) or (numbered and name and not gap)):
                kinds[i] = _OTHER
            elif stands_out or (is_last and len(name) > 1 and not is_condition(name)):
                kinds[i] = _CENTER if _is_mean(line, above, numeric) else _RECORDING
                above = []
        if kinds[i] == _RECORDING:
            above.append(line)
            center, numbered = None, has_digit
        else:
            above, center = [], line if kinds[i] == _CENTER else center


def _is_mean(line: Line, above: Sequence[Line], numeric: Sequence[int]) -> bool:
    agree = []
    for index in numeric:
        values = [x for other in above if (x := rough_number(other[index])) is not None]
        if len(set(values)) > 1 and (own := rough_number(line[index])):
            agree.append(abs(statistics.fmean(values) / own - 1) <= _ROUNDING)
    return bool(agree) and all(agree)


def _with_deviations(line: Line, deviations: Line, numeric: Sequence[int]) -> Line:
    for index in numeric:
        deviation = deviations[index].lstrip("± ")
        if is_number(line[index]) and is_number(deviation) and "±" not in line[index]:
            line = line.with_cell(index, f"{line[index]} ± {deviation}")
    return line
