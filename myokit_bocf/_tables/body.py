"""Which lines below a header hold measurements, whose they are, and what titles say of them."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from . import vocabulary as known
from .blocks import differ_only_in_numbers
from .cells import is_blank, is_number
from .columns import TableColumn
from .extras import Kind, kind_of
from .headings import as_label, parse
from .layout import TableLayout
from .sheets import Line, filled_down, looks_merged
from .vocabulary import is_condition, is_condition_word, is_derived, pacing_in, word_set, words

NO_IDS = "No column is headed 'id' or 'patient', so rows are named by their position."

_LONGEST_LABEL = 60
_MOST_FOOTNOTES = 3  # on pacing; each is held against every line
_MOST_SUMMARIES = 3  # rows without a label at the end of a table: a mean, an SD and a count
_FOOTNOTE = re.compile(r"[*†‡]|(notes?|source)\b.*:|(.*?\b[^\W\d]+ ){3}", re.IGNORECASE)
_COMMENT = re.compile(r"#(?! ?\d)")  # but "#12" is an id
_OF_PACING = re.compile(r"(?i)paced|pacing|stimulat|recorded|measured|[bp]cl|cycle|drive")

# The kinds of statistic, and the words that name them. A label with two is of the earlier kind.
_CHANGE, _CENTER, _SPREAD, _OTHER = "change", "center", "spread", "other"
_STATISTICS = {
    _CHANGE: "delta diff difference change ratio percent differenz effect vs versus fold",
    _CENTER: "total sum mean means average averages avg median all overall mittelwert mw ø "
    "durchschnitt moyenne promedio summe gesamt somme media média mediana gemiddelde gemiddeld "
    "mediaan medel keskiarvo pooled summary",
    _SPREAD: "sd std stdev stddev stderr dev deviation error se sem stabw standardabweichung",
    _OTHER: "min max minimum maximum n count number iqr cv ci range variance coefficient variation "
    "p pvalue ttest percentile quartile lower upper anzahl",
}
_KINDS = {word: kind for kind, text in _STATISTICS.items() for word in text.split()}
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
    r"|einschluss|eingeschlossen|verwenden|selected"
)
# "Leaky, excluded" is of the recording, but "first beat excluded" is not.
_SAYS_EXCLUDED = re.compile(rf"(?:^|[-(,;:.] ?|(?:cell|recording|to be) (?:was )?)(?:{_EXCLUDE})\b")
_AROUND_MARKS = word_set(
    "is to be in for from of cell cells data analysis fit flag reason y n yes no 0 1"
)
_YES = word_set("yes y true 1 x ja j wahr oui vrai ok include included keep pass")
_NO = word_set("no n false 0 nein falsch non faux fail failed bad")


@dataclass(frozen=True)
class StatedRate:
    """A cycle length in words. It is `plain` if its `source` says little else, as in "2 Hz"."""

    period: float
    plain: bool
    source: str


@dataclass(frozen=True)
class Section:
    """What the titles above a row say of it."""

    label: str = ""
    rate: StatedRate | None = None
    pulse: tuple[str, float] | None = None  # as in "S2 = 400 ms"
    problem: str = ""

    def under(self, title: str) -> "Section":
        """Return the section that a title begins. What it does not say holds on."""
        beat, interval, rest = known.split_pulse(title)
        period, rest = pacing_in(rest, bare_times=True)
        quoted = f"the title {title[:_LONGEST_LABEL]!r}"
        section = replace(self, pulse=(beat, interval) if interval else None)
        if period:
            is_plain = known.says_no_more(rest) or bool(re.search(r"\bS1 ?[ :=] ?\d", title))
            section = replace(section, rate=StatedRate(period, is_plain, quoted))
        if label := known.trimmed(known.without_count(rest))[:_LONGEST_LABEL]:
            problem = ""
            if _announces_changes(label):
                problem = f"Under {quoted} stand changes or statistics, and no features."
            elif _names_exclusion(label):
                problem = f"It stands under {quoted}. To fit it, change that title."
            section = replace(section, label=label, problem=problem)
        return section

    def under_all(self, titles: Sequence[Line]) -> "Section":
        """Return the section with which a block begins. An earlier block's rate may still hold."""
        section = replace(self, rate=self.rate and replace(self.rate, plain=False), pulse=None)
        texts = [_text(line) for line in titles]
        for text in sorted(texts, key=_announces_changes):
            section = section.under(text)
        if len({pacing_in(text, bare_times=True)[0] for text in texts} - {None}) > 1:
            return replace(section, rate=None)
        return section

    def above(self, footnote: Line, line: Line) -> "Section":
        """Return a line's section, with any pacing that only a footnote states for it."""
        text = _text(footnote)
        applies = text[0].isalpha() or any(text[0] in cell for cell in line.cells)
        if self.rate or not applies or not (period := pacing_in(text)[0]):
            return self
        return replace(self, rate=StatedRate(period, False, f"the note {text[:_LONGEST_LABEL]!r}"))


@dataclass(frozen=True)
class TableBody:
    """A block's `lines` of measurements, each with its section, and the lines that are left out."""

    layout: TableLayout
    lines: list[Line]
    sections: list[Section]
    remarks: Sequence[Line] = ()
    excluded: Sequence[Line] = ()
    notes: Sequence[str] = ()


def read_body(body: list[Line], layout: TableLayout, first: Section) -> TableBody:
    footer = [*itertools.takewhile(lambda line: _begins(line, _FOOTNOTE), reversed(body[1:]))]
    marked = list(_with_sections(body[: len(body) - len(footer)], first, layout))
    sections = {line.number: section for line, section in marked if section}
    lines, summaries = _without_summaries([line for line, section in marked if section], layout)
    excluded = _excluded(lines, layout.unused)
    lines = [line for line in lines if line.number not in excluded]
    on_pacing = [x for x in footer if _OF_PACING.search(_text(x)) and pacing_in(_text(x))[0]]
    for note, line in itertools.product(on_pacing[::-1][:_MOST_FOOTNOTES], lines):
        sections[line.number] = sections[line.number].above(note, line)
    layout, lines, notes = _with_ids(layout, lines)
    problem = (
        "It stands at the end without a name like the others', so it may be their mean or "
        "deviation. Give it an id like theirs, or write 'Mean' there."
    )
    for line in _unlabeled_tail(lines, layout):
        sections[line.number] = replace(sections[line.number], problem=problem)
    remarks = [*(line for line, section in marked if not section), *summaries, *footer]
    own = [sections[line.number] for line in lines]
    return TableBody(layout, lines, own, remarks, [*excluded.values()], notes)


def _begins(line: Line, beginning: re.Pattern[str]) -> bool:
    """Tell whether a line has no numbers, and begins in this way."""
    first, *others = line.filled
    has_numbers = any(re.match(r"[-+\u2212.<>≤≥]?\d", cell) for cell in others)
    return bool(beginning.match(first[:200])) and not has_numbers


def _text(line: Line) -> str:
    """Return a line's cells as a sentence. Two may be a name and its value, as in "BCL, 500"."""
    cells = line.filled
    if len(cells) == 2:
        return as_label(cells[0].strip("#:= "), cells[1]) or " ".join(cells).lstrip("# ")
    return ", ".join(cells).lstrip("# ")


def _with_sections(
    lines: Sequence[Line], section: Section, layout: TableLayout
) -> Iterator[tuple[Line, Section | None]]:
    """Yield each line with its section, or with None if it is a title or a comment itself.

    A line of one cell may also be a row that lacks its values. It is taken for a title only if one
    such line plainly is, if the same ids come again below it, or if it stands among numbers.
    """
    id_column = layout.ids[0] if layout.ids else 0
    texts = {i for i, line in enumerate(lines) if _is_text(line, id_column, layout)}
    plain = {i for i in texts if _is_plainly_a_title(lines[i])}
    runs = itertools.groupby(range(len(lines)), texts.__contains__)
    names = [x for is_text, run in runs if not is_text for x in {lines[i][id_column] for i in run}]
    has_titles = bool(plain) or len({*names} - {""}) < len([name for name in names if name])
    has_titles |= layout.columns[id_column].meaning.quantity in known.CIRCUMSTANCES
    last_id = ""
    for i, line in enumerate(lines):
        is_title = i in texts and has_titles and not differ_only_in_numbers(_text(line), last_id)
        if i in plain or is_title:
            section = section.under(_text(line))
            yield line, None
        elif i in texts and _begins(line, _COMMENT):
            yield line, None
        else:
            last_id = line[id_column]
            yield line, section


def _is_text(line: Line, id_column: int, layout: TableLayout) -> bool:
    first, *others = line.filled
    if _begins(line, _COMMENT):
        return True
    if not others:
        return not is_number(first) and bool(line[0] or line[id_column] or line.merged)
    # "Dofetilide, 2 Hz" or "BCL, 500", whose second cell stands where a feature should
    spills = len(others) == 1 and any(line[index] == others[0] for index in layout.numeric)
    is_steady_beat = first == known.DRIVE and not layout.has(*known.RATES)
    return spills and not is_steady_beat and bool(_names_rate(first, others[0]))


def _names_rate(name: str, value: str) -> bool:
    is_id = re.fullmatch(r"(?i)s\d", name)  # of a sample, as well as of a pulse
    return bool((as_label(name, value) and not is_id) or pacing_in(value)[0])


def _announces_changes(text: str) -> bool:
    """Tell "% of control" from a title that only has such a word, as "Changes in AF"."""
    said = parse(text)
    rest = said.label if said.quantity else text
    padding = known.DERIVED | known.FILLERS | word_set("from to as data ms mv")
    others = [word for word in words(rest) if word not in padding]
    of_baseline = " in " not in text and all(map(is_condition, others))
    is_change = is_derived(rest.lower().replace("restitution", "")) and (not others or of_baseline)
    return (said.spread and not said.label) or (is_change and not said.with_spread)


def _is_plainly_a_title(line: Line) -> bool:
    text = _text(line)
    is_timing = pacing_in(text, bare_times=True)[0] or known.split_pulse(text)[1]
    if is_timing or _names_exclusion(text) or (len(text) > 3 and _announces_changes(text)):
        return True
    numbered = re.fullmatch(r"(?i)[a-z]+[ _#-]?\d+", text)  # "Cell 9" is a row without values
    is_title = bool(line.merged) or (is_condition(text) and not numbered)
    return is_title and not _begins(line, _COMMENT)


def _without_summaries(lines: Sequence[Line], layout: TableLayout) -> tuple[list[Line], list[Line]]:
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
    places = [index for index in layout.ids or [0] if index not in layout.numeric]
    for index in (column.index for column in layout.unused):  # any column with "Mean", then "SD"
        named = ["" if _INITIALS.fullmatch(x[index]) else _statistic(x[index]) for x in lines]
        if any(
            a == _CENTER and _statistic(b[index]) == _SPREAD
            for a, b in zip(named, lines[1:], strict=False)
        ):
            places.append(index)
    found = [
        max((_statistic(x), x) for x in [line[i] for i in places if line[i]] or line.filled[:1])
        for line in lines
    ]
    kinds, labels = [kind for kind, _ in found], [label for _, label in found]
    names = [label for kind, label in found if not kind]
    are_initials = 2 * sum(map(bool, map(_INITIALS.fullmatch, names))) > len(names)
    for is_statistic, (*run,) in itertools.groupby(
        range(len(lines)), [*map(bool, kinds)].__getitem__
    ):
        # By itself "Max" is a name, and so is "SD" among initials, unless it comes last.
        is_name = all(
            labels[i].lower() in ("max", "min")
            or (are_initials and _INITIALS.fullmatch(labels[i]) and i + 1 < len(lines))
            or len(lines[i].filled) == 1
            or (run == [0] and kinds[0] == _OTHER)
            for i in run
        )
        if is_statistic and is_name and not {"min", "max"} <= {labels[i].lower() for i in run}:
            kinds[run[0] : run[-1] + 1] = [""] * len(run)
    # Right below a statistic, a row without a name like the others' is a further one.
    for i in range(1, len(lines)) if any(kinds) else ():
        is_unlike = not any(lines[i][index] for index in places) or labels[i] in ("s", "DE", "DS")
        is_unlike |= _is_numbered(names[0] if names else "") and not _is_numbered(labels[i])
        has_key = any(lines[i][c.index] for c in layout.used if c.index not in layout.numeric)
        if (
            kinds[i - 1]
            and not (kinds[i] or lines[i].after_gap or has_key)
            and is_unlike
            and places
        ):
            kinds[i] = _OTHER
    return kinds


def _is_numbered(name: str) -> bool:
    return any(map(str.isdigit, name))


def _statistic(cell: str) -> str:
    """Return the kind of statistic that a cell names, as "SEM", "AF mean" and "25%" do."""
    if not cell or len(cell) > _LONGEST_LABEL or re.fullmatch(r"[\w#.,-]*\d", cell):
        return ""
    if kind := {"±": _SPREAD, "+/-": _SPREAD, "x\u0304": _CENTER}.get(cell.lower()):
        return kind
    text = re.sub(r"(?<=\b[SE])\.|\d+ ?%", "", known.without_count(cell))  # "S.E.M.", "95% CI"
    found = [word for word in words(text) if word not in _PADDING]
    are_known = all(x in _KINDS or x in ("from", "\u03b4") or is_condition_word(x) for x in found)
    if re.search("[%\u0394\u2206]", text) and are_known:
        return _CHANGE
    if not found:
        return _OTHER if "%" in cell else ""
    if all(map(is_condition_word, found)):
        return _CHANGE if is_derived(text) else ""  # "drug - control"
    kinds = [_KINDS.get(word) for word in found]
    if None in kinds:  # the name of a group, which an id such as "af-mean" does not set apart
        apart = {found[0], *re.split(r"[\s():,_]+", text.lower())}
        return next((_KINDS[word] for word in _OF_A_GROUP if word in apart), "")
    return _SPREAD if kinds[0] == _SPREAD else next(kind for kind in _STATISTICS if kind in kinds)


def _unlabeled_tail(lines: Sequence[Line], layout: TableLayout) -> Sequence[Line]:
    """Return the last lines, if they have no id, or a gap and the kind of name set them apart."""
    if layout.has(*known.INTERVALS, *known.AXES):
        return []
    names = [line[layout.ids[0]] if layout.ids else "" for line in lines]
    gaps = [i for i, line in enumerate(lines) if i and line.after_gap]
    start = max((i + 1 for i, name in enumerate(names) if name), default=len(lines))
    if len(gaps) == 1 and gaps[0] >= max(2, len(lines) - gaps[0]):
        numbered = [_is_numbered(name) for name in names]
        if not any(numbered[gaps[0] :]) and (all(numbered[: gaps[0]]) or not layout.ids):
            start = min(start, gaps[0])
    return lines[start:] if start > 1 and len(lines) - start <= _MOST_SUMMARIES else []


def _with_ids(layout: TableLayout, lines: list[Line]) -> tuple[TableLayout, list[Line], list[str]]:
    """Settle on the columns that name these lines. Return the layout, the lines and any note."""
    ids, notes = layout.ids, []
    first = layout.columns[ids[0] if ids else 0]
    names = [line[first.index] for line in lines]
    are_unique = len(set(names)) == len(names)
    if not ids:
        are_words = all(any(map(str.isalpha, name)) and not parse(name).interval for name in names)
        is_site = bool({"site", "region"} & {*words(first.name)}) and layout.has(*known.RATES)
        is_free = not (first.is_usable or first.meaning.given or layout.has(*known.INTERVALS))
        if are_words and (
            (is_free and is_site) or (are_unique and not (first.is_usable or first.meaning.given))
        ):
            ids = (0,)
        else:
            notes = [NO_IDS]
    elif not all(names):
        filled = _continued(lines, names, layout)
        if filled != names:
            notes = ["A blank id is taken for the one above it, as in merged cells."]
        lines = [x.with_cell(first.index, name) for x, name in zip(lines, filled, strict=True)]
        if not all(filled):
            notes += ["Rows without an id are named by their position."]
    if are_unique and all(names) and not first.meaning.given:
        ids = ids[:1]  # a patient's id needs no cell's
    unused = [column for column in layout.unused if column.index not in ids]
    return replace(layout, ids=ids, unused=unused), lines, notes


def _continued(lines: Sequence[Line], names: Sequence[str], layout: TableLayout) -> list[str]:
    """Give a line without an id the one above it, if it has another rate, beat or condition."""
    if len(names) > 2 and looks_merged(names):
        return filled_down(names)
    keys = [c.index for c in layout.used if c.meaning.quantity in known.CIRCUMSTANCES]
    keys += [
        c.index for c in layout.unused if kind_of(c.name) in (Kind.TREATMENT, Kind.SETTING, Kind.ID)
    ]
    found, seen, name = [], set[tuple[str, ...]](), ""
    for line, own in zip(lines, names, strict=True):
        key = tuple(line[index] for index in keys)
        if own or not any(key) or key in seen:
            name, seen = own, set()
        seen.add(key)
        found.append(name)
    return found


def _excluded(lines: Sequence[Line], carried: Sequence[TableColumn]) -> dict[int, Line]:
    """Return by number the lines that a column of marks, or a remark, excludes."""
    found: dict[int, Line] = {}
    for column in (c for c in carried if not (c.meaning.given or c.meaning.quantity)):
        cells, name = {line[column.index] for line in lines}, _name_of_marks(column.name)
        answers = {cell: cell.lower().removesuffix(".0") for cell in cells if not is_blank(cell)}
        marks = {cell for cell in answers if _SAYS_EXCLUDED.search(cell[:200].lower())}
        if _names_exclusion(column.name):
            kept = _NO | {"ok", "include", "included", "keep"}
            marks = {cell for cell, answer in answers.items() if answer not in kept}
        elif (name and all(map(_INCLUDING.fullmatch, name))) or column.name == "filter_$":  # SPSS
            marks |= {cell for cell, answer in answers.items() if answer in _NO}
            if answers and _YES.issuperset(answers.values()):  # only the rows to use are marked
                marks |= cells - answers.keys()
        found |= {line.number: line for line in lines if line[column.index] in marks}
    return found


def _names_exclusion(heading: str) -> bool:
    return bool(_EXCLUDING.fullmatch(" ".join(_name_of_marks(heading)).removeprefix("qc ")))


def _name_of_marks(heading: str) -> list[str]:
    spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", heading)
    return [word for word in words(spaced) if word not in _AROUND_MARKS]
