"""The lines that their own words set aside: means, deviations, changes and rejected recordings."""

import itertools
import re
from collections.abc import Sequence

from . import vocabulary as known
from .cells import is_blank, is_number
from .columns import TableColumn
from .layout import TableLayout
from .sheets import Line
from .vocabulary import is_condition_word, word_set, words

_LONGEST_LABEL = 60
# The kinds of statistic, and the words that name them. A label with two is of the earlier kind.
_CHANGE, _CENTER, _SPREAD, _OTHER = "change", "center", "spread", "other"
_STATISTICS = {
    _CHANGE: "delta diff difference change ratio percent differenz effect vs versus fold",
    _CENTER: "total sum mean means average averages avg median all overall mittelwert mw ø "
    "durchschnitt moyenne promedio summe gesamt somme media média mediana gemiddelde gemiddeld "
    "mediaan medel keskiarvo średnia среднее 平均 pooled summary",
    _SPREAD: "sd std stdev stddev stderr dev deviation error se sem stabw standardabweichung",
    _OTHER: "min max minimum maximum n count number iqr cv ci range variance coefficient variation "
    "p pvalue ttest percentile quartile lower upper anzahl dispersion",
}
_KINDS = {word: kind for kind, text in _STATISTICS.items() for word in text.split()}
_SIGNS = {"±": _SPREAD, "+/-": _SPREAD, "x\u0304": _CENTER}
_PADDING = word_set("standard st s of the value values grand")
_OF_A_GROUP = ("vs", "mean", "average", "avg", "median", "mittelwert", "sd", "sem", "se", "stdev")
_INITIALS = re.compile(r"[A-Z]{2,3}")

_EXCLUDE = (
    r"excl(?:ude|uded|usion|ue?)?|omit(?:ted)?|reject(?:ed)?|discard(?:ed)?|outlier|do not use"
    r"|ausschluss|ausgeschlossen|verworfen"
)
_EXCLUDING = re.compile(rf"{_EXCLUDE}|drop(?:ped)?|skip|ignore|removed?|bad|invalid|fail(?:ed)?")
_INCLUDING = re.compile(
    r"incl(?:ude|uded|usion|us)?|used?|usable|keep|valid|accept(?:ed)?|pass(?:ed)?|qc|ok|good"
    r"|einschluss|eingeschlossen|verwenden|selected|captured?"
)
# "Leaky, excluded" is of the recording, but "first beat excluded" is not.
_SAYS_EXCLUDED = re.compile(rf"(?:^|[-(,;:.] ?|(?:cell|recording|to be) (?:was )?)(?:{_EXCLUDE})\b")
_AROUND_MARKS = word_set(
    "is to be in for from of cell cells data analysis fit flag reason y n yes no 0 1"
)
_KEPT = word_set("ok include included keep pass")
_REJECTED = known.NO | word_set("fail failed bad")


def without_summaries(lines: Sequence[Line], layout: TableLayout) -> tuple[list[Line], list[Line]]:
    """Return the lines to keep, and those that their labels call means, deviations or changes.

    Where means are all that a table has, they are kept, with their deviations as "216 ± 8".
    """
    pairs = list(zip(lines, _statistics(lines, layout), strict=True))
    only_means = not any(is_number(x[i]) for x, kind in pairs if not kind for i in layout.numeric)
    kept: list[Line] = []
    left_out, run = [], 0  # of the lines kept since the last summary
    for line, kind in pairs:
        if not kind or (kind == _CENTER and only_means):
            kept.append(line)
            run = 1 if only_means else run + 1
        elif kind == _SPREAD and run == 1:  # it can only be that line's
            for index in layout.numeric:
                value, deviation = kept[-1][index], line[index].lstrip("± ")
                if is_number(value) and is_number(deviation) and "±" not in value:
                    kept[-1] = kept[-1].with_cell(index, f"{value} ± {deviation}")
            run = 0
        else:
            left_out.append(line)
            run = run if only_means else 0
    return kept, left_out


def _statistics(lines: Sequence[Line], layout: TableLayout) -> list[str]:
    """Return for each line the kind of statistic that its words name, or ""."""
    places = [c.index for c in layout.ids or layout.columns[:1] if c.index not in layout.numeric]
    for column in layout.carried:  # any column with "Mean", and then "SD"
        for one, below in itertools.pairwise(line[column.index] for line in lines):
            if (
                _statistic(one) == _CENTER
                and _statistic(below) == _SPREAD
                and not _INITIALS.fullmatch(one)
            ):
                places = [*{*places, column.index}]
    labels = [max([x[i] for i in places if x[i]] or x.filled[:1], key=_statistic) for x in lines]
    kinds = list(map(_statistic, labels))
    names = [label for label, kind in zip(labels, kinds, strict=True) if not kind]
    are_initials = 2 * sum(map(bool, map(_INITIALS.fullmatch, names))) > len(names)

    def may_be_name(i: int) -> bool:
        """By itself "Max" is a name, and so is "SD" among initials, unless it comes last."""
        is_initials = are_initials and _INITIALS.fullmatch(labels[i]) and i + 1 < len(lines)
        return bool(is_initials or labels[i].lower() in ("max", "min") or not lines[i].filled[1:])

    for _, (*run,) in itertools.groupby(range(len(lines)), [*map(bool, kinds)].__getitem__):
        is_range = {"min", "max"} <= {labels[i].lower() for i in run}
        if kinds[run[0]] and (
            (all(map(may_be_name, run)) and not is_range) or (run, kinds[0]) == ([0], _OTHER)
        ):
            kinds[run[0] : run[-1] + 1] = [""] * len(run)
    # Right below a statistic, a row without a name like the others' is a further one.
    for i, line in enumerate(lines if places else ()):
        if i and kinds[i - 1] and not (kinds[i] or line.after_gap or known.is_condition(labels[i])):
            is_unlike = not any(line[index] for index in places) or labels[i] in ("s", "DE", "DS")
            is_unlike |= is_numbered(names[0]) and not is_numbered(labels[i]) if names else False
            has_key = any(line[c.index] for c in layout.used if c.index not in layout.numeric)
            kinds[i] = _OTHER if is_unlike and not has_key else ""
    return kinds


def is_numbered(name: str) -> bool:
    return any(map(str.isdigit, name))


def _statistic(cell: str) -> str:
    """Return the kind of statistic that a cell names, as "SEM", "AF mean" and "25%" do."""
    if not cell or len(cell) > _LONGEST_LABEL or re.fullmatch(r"[\w#.,-]*\d", cell):
        return ""
    text = re.sub(r"(?<=\b[SE])\.|\d+ ?%", "", known.without_count(cell))  # "S.E.M.", "95% CI"
    found = [word for word in words(text) if word not in _PADDING]
    are_known = all(x in _KINDS or x in ("from", "\u03b4") or is_condition_word(x) for x in found)
    if are_known and re.search("[%\u0394\u2206]", text):
        return _CHANGE
    if cell.lower() in _SIGNS or not found:
        return _SIGNS.get(cell.lower(), _OTHER if "%" in cell else "")
    if all(map(is_condition_word, found)):
        return _CHANGE if known.is_derived(text) else ""  # "drug - control"
    kinds = [_KINDS.get(word) for word in found]
    if None in kinds:  # the name of a group, which an id such as "af-mean" does not set apart
        apart = {found[0], *re.split(r"[\s():,_]+", text.lower())}
        return next((_KINDS[word] for word in _OF_A_GROUP if word in apart), "")
    return _SPREAD if kinds[0] == _SPREAD else next(kind for kind in _STATISTICS if kind in kinds)


def excluded_lines(lines: Sequence[Line], carried: Sequence[TableColumn]) -> dict[int, Line]:
    """Return by number the lines that a column of marks, or a remark, excludes."""
    found: dict[int, Line] = {}
    for column in (column for column in carried if not (column.meaning.given or column.quantity)):
        cells, name = {line[column.index] for line in lines}, _name_of_marks(column.name)
        answers = {cell: cell.lower().removesuffix(".0") for cell in cells if not is_blank(cell)}
        marks = {cell for cell in answers if _SAYS_EXCLUDED.search(cell[:200].lower())}
        if names_exclusion(column.name):
            marks = {cell for cell, answer in answers.items() if answer not in known.NO | _KEPT}
        elif (name and all(map(_INCLUDING.fullmatch, name))) or column.name == "filter_$":  # SPSS
            marks |= {cell for cell, answer in answers.items() if answer in _REJECTED}
            if answers and (known.YES | _KEPT).issuperset(answers.values()):
                marks |= cells - answers.keys()  # only the rows to use are marked
        found |= {line.number: line for line in lines if line[column.index] in marks}
    return found


def names_exclusion(heading: str) -> bool:
    return bool(_EXCLUDING.fullmatch(" ".join(_name_of_marks(heading)).removeprefix("qc ")))


def _name_of_marks(heading: str) -> list[str]:
    spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", heading)
    return [word for word in words(spaced) if word not in _AROUND_MARKS]
