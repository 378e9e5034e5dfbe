"""Which lines below a header hold measurements, whose they are, and what titles say of them."""

import functools
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from . import vocabulary as known
from .blocks import differ_only_in_numbers
from .cells import filled_down, is_number, looks_merged
from .exclusions import excluded_lines, is_numbered, names_exclusion, without_summaries
from .extras import Kind, kind_of
from .headings import as_label, parse
from .layout import TableLayout
from .sheets import Line
from .vocabulary import is_condition, pacing_in, words

NO_IDS = "No column is headed 'id' or 'patient', so rows are named by their position."

_LONGEST_LABEL = 60
_MOST_FOOTNOTES = 10  # each is held against every line
_MOST_SUMMARIES = 3  # rows without a label at the end of a table: a mean, an SD and a count
_FOOTNOTE = re.compile(r"[*†‡]|(notes?|source)\b.*:|(.*?\b[^\W\d]+ ){3}", re.IGNORECASE)
_COMMENT = re.compile(r"#(?! ?\d)")  # but "#12" is an id
_OF_PACING = re.compile(r"(?i)paced|pacing|stimulat|recorded|measured|[bp]cl|cycle|drive")
_DITTO = known.word_set("\" '' \u3003 \u201d ditto idem dito (cont.) same")
_MAY_BE_MEAN = (
    "It stands at the end without a name like the others', so it may be their mean or deviation. "
    "Give it an id like theirs, or write 'Mean' there."
)


@dataclass(frozen=True)
class Section:
    """What the titles above a row say of it, or one of its cells.

    A cycle length `is_plain` if its `source` says little else, as in "Control, 2 Hz".
    """

    label: str = ""
    period: float = 0
    is_plain: bool = False
    source: str = ""
    pulse: tuple[tuple[str, float], ...] = ()  # as in "S2 = 400 ms"
    problem: str = ""

    @staticmethod
    @functools.lru_cache(maxsize=4096)
    def of(text: str, place: str, *, bare_times: bool) -> "Section":
        beat, interval, rest = known.split_pulse(text)
        period, rest = pacing_in(rest, bare_times=bare_times)
        is_plain = bool(
            period and (known.says_no_more(rest) or re.search(r"\bS1 ?[ :=] ?\d", text))
        )
        label = known.trimmed(known.without_count(rest))[:_LONGEST_LABEL]
        pulse = ((beat, interval),) if interval else ()
        return Section(label, period or 0, is_plain, f"{place} {text[:_LONGEST_LABEL]!r}", pulse)

    def under(self, title: str) -> "Section":
        """Return the section that a title begins. What it does not say holds on."""
        new = Section.of(title, "the title", bare_times=True)
        problem = "" if new.label else self.problem
        if new.label and _announces_changes(new.label):
            problem = f"Under {new.source} stand changes or statistics, and no features."
        elif names_exclusion(new.label):
            problem = f"It stands under {new.source}. To fit it, change that title."
        paced = new if new.period else self
        return replace(paced, label=new.label or self.label, pulse=new.pulse, problem=problem)

    def under_all(self, titles: Sequence[Line]) -> "Section":
        """Return the section with which a block begins. An earlier block's rate may still hold."""
        texts = sorted(map(line_text, titles), key=_announces_changes)
        section = functools.reduce(Section.under, texts, replace(self, is_plain=False, pulse=()))
        periods = {pacing_in(text, bare_times=True)[0] for text in texts} - {None}
        return replace(section, period=0) if len(periods) > 1 else section

    def above(self, footnote: str, line: Line) -> "Section":
        """Return a line's section, with any pacing that only a footnote states for it."""
        note = Section.of(footnote, "the note", bare_times=False)
        applies = footnote[0].isalpha() or any(footnote[0] in cell for cell in line.cells)
        if self.period or not (applies and note.period and _OF_PACING.search(footnote)):
            return self
        return replace(self, period=note.period, is_plain=False, source=note.source)


@dataclass(frozen=True)
class TableBody:
    """A block's `lines` of measurements, each with its section, and the lines that are left out."""

    layout: TableLayout
    lines: list[Line]
    sections: list[Section]
    remarks: Sequence[Line]
    excluded: Sequence[Line]
    notes: Sequence[str]
    footnotes: Sequence[str]


def read_body(body: list[Line], layout: TableLayout, first: Section) -> TableBody:
    """Sort a block's lines, and settle which columns of its `layout` name them."""
    footer = [*itertools.takewhile(lambda line: _begins(line, _FOOTNOTE), reversed(body[1:]))]
    marked = list(_with_sections(_without_dittos(body[: len(body) - len(footer)]), first, layout))
    sections = {line.number: section for line, section in marked if section}
    lines, summaries = without_summaries([line for line, section in marked if section], layout)
    excluded = excluded_lines(lines, layout.carried)
    lines = [line for line in lines if line.number not in excluded]
    footnotes = list(filter(None, map(line_text, footer[::-1][:_MOST_FOOTNOTES])))
    for footnote, line in itertools.product(footnotes, lines):
        sections[line.number] = sections[line.number].above(footnote, line)
    lines, notes = _with_ids(layout, lines)
    for line in _unlabeled_tail(lines, layout):
        sections[line.number] = replace(sections[line.number], problem=_MAY_BE_MEAN)
    remarks = [*(line for line, section in marked if not section), *summaries, *footer]
    own = [sections[line.number] for line in lines]
    return TableBody(layout, lines, own, remarks, [*excluded.values()], notes, footnotes)


def line_text(line: Line) -> str:
    """Return a line's cells as a sentence. Two may be a name and its value, as in "BCL, 500"."""
    cells = line.filled
    if len(cells) == 2:
        return as_label(cells[0].strip("#:= "), cells[1]) or " ".join(cells).lstrip("# ")
    return ", ".join(cells).lstrip("# ")


def _begins(line: Line, beginning: re.Pattern[str]) -> bool:
    """Tell whether a line has no numbers, and begins in this way."""
    first, *others = line.filled
    has_numbers = any(re.match(r"[-+\u2212.<>≤≥]?\d", cell) for cell in others)
    return bool(beginning.match(first[:200])) and not has_numbers


def _without_dittos(lines: list[Line]) -> list[Line]:
    for i in range(1, len(lines)):
        for index in (index for index, cell in enumerate(lines[i].cells) if cell in _DITTO):
            lines[i] = lines[i].with_cell(index, lines[i - 1][index] or lines[i][index])
    return lines


def _with_sections(
    lines: Sequence[Line], section: Section, layout: TableLayout
) -> Iterator[tuple[Line, Section | None]]:
    """Yield each line with its section, or with None if it is a title or a comment itself.

    A line of one cell may also be a row that lacks its values. It is taken for a title only if one
    such line plainly is, if the same ids come again below it, or if it stands among numbers.
    """
    ids = (layout.ids or layout.columns)[0]
    texts = {i for i, line in enumerate(lines) if _is_text(line, ids.index, layout)}
    plain = {i for i in texts if _is_plainly_a_title(lines[i])}
    runs = (
        run
        for is_text, run in itertools.groupby(range(len(lines)), texts.__contains__)
        if not is_text
    )
    names = [name for run in runs for name in {lines[i][ids.index] for i in run} if name]
    has_titles = plain or len({*names}) < len(names) or ids.quantity in known.CIRCUMSTANCES
    last_id = ""
    for i, line in enumerate(lines):
        is_title = (
            i in texts and has_titles and not differ_only_in_numbers(line_text(line), last_id)
        )
        if i in plain or is_title:
            section = section.under(line_text(line))
        elif not (i in texts and _begins(line, _COMMENT)):
            last_id = line[ids.index]
            yield line, section
            continue
        yield line, None


def _is_text(line: Line, id_column: int, layout: TableLayout) -> bool:
    first, *others = line.filled
    if _begins(line, _COMMENT) or not others:
        return not is_number(first) and bool(
            line[0] or line[id_column] or line.merged or first[0] == "#"
        )
    # "Dofetilide, 2 Hz" or "BCL, 500", whose second cell stands where a feature should
    if others[1:] or not any(line[index] == others[0] for index in layout.numeric):
        return False
    is_id = re.fullmatch(r"(?i)s\d", first)  # of a sample, as well as of a pulse
    return bool((as_label(first, others[0]) and not is_id) or pacing_in(others[0])[0])


def _announces_changes(text: str) -> bool:
    """Tell "% of control" from a title that only has such a word, as "Changes in AF"."""
    said = parse(text)
    rest = said.label if said.quantity else text
    padding = known.DERIVED | known.FILLERS | known.word_set("from to as data ms mv")
    others = [word for word in words(rest) if word not in padding]
    of_baseline = not others or (" in " not in text and all(map(is_condition, others)))
    is_change = known.is_derived(rest.lower().replace("restitution", "")) and of_baseline
    return (said.spread and not said.label) or (is_change and not said.with_spread)


def _is_plainly_a_title(line: Line) -> bool:
    text = line_text(line)
    said = Section.of(text, "the title", bare_times=True)
    if (
        said.period
        or said.pulse
        or names_exclusion(text)
        or (len(text) > 3 and _announces_changes(text))
    ):
        return True
    numbered = re.fullmatch(r"(?i)[a-z]+[ _#-]?\d+", text)  # "Cell 9" is a row without values
    is_title = bool(line.merged) or (is_condition(text) and not numbered)
    return is_title and not _begins(line, _COMMENT)


def _unlabeled_tail(lines: Sequence[Line], layout: TableLayout) -> Sequence[Line]:
    """Return the last lines, if they have no id, or a gap and the kind of name set them apart."""
    names = [line[layout.ids[0].index] if layout.ids else "" for line in lines]
    gaps = [i for i, line in enumerate(lines) if i and line.after_gap]
    start = max((i + 1 for i, name in enumerate(names) if name), default=len(lines))
    if len(gaps) == 1 and gaps[0] >= max(2, len(lines) - gaps[0]):
        numbered = list(map(is_numbered, names))
        if not any(numbered[gaps[0] :]) and (all(numbered[: gaps[0]]) or not layout.ids):
            start = min(start, gaps[0])
    is_short = start > 1 and len(lines) - start <= _MOST_SUMMARIES
    return lines[start:] if is_short and not layout.has(*known.INTERVALS, *known.AXES) else []


def _with_ids(layout: TableLayout, lines: list[Line]) -> tuple[list[Line], list[str]]:
    """Settle on the columns that name these lines. Return the lines with their ids, and notes."""
    first, notes = (layout.ids or layout.columns)[0], []
    names = [line[first.index] for line in lines]
    are_unique = len(set(names)) == len(names)
    if not layout.ids:
        are_words = all(any(map(str.isalpha, name)) and not parse(name).interval for name in names)
        are_sites = {"site", "region"} & {*words(first.name)} and layout.has(*known.RATES)
        are_names = are_words and (are_unique or (are_sites and not layout.has(*known.INTERVALS)))
        are_names = are_names or (kind_of(first.name) is Kind.ID and all(names) and not are_unique)
        if are_names and not (first.is_usable or first.meaning.given):
            layout.ids = [first]
        else:
            notes.append(NO_IDS)
    elif not all(names):
        filled = _continued(lines, names, layout)
        lines = [x.with_cell(first.index, name) for x, name in zip(lines, filled, strict=True)]
        if filled != names:
            notes.append("A blank id is taken for the one above it, as in merged cells.")
        if not all(filled):
            notes.append("Rows without an id are named by their position.")
    if are_unique and all(names) and not first.meaning.given:
        layout.ids = layout.ids[:1]  # a patient's id needs no cell's
    layout.carried = [column for column in layout.carried if column not in layout.ids]
    return lines, notes


def _continued(lines: Sequence[Line], names: Sequence[str], layout: TableLayout) -> list[str]:
    """Give a line without an id the one above it, if it has another rate, beat or condition."""
    if len(names) > 2 and looks_merged(names):
        return filled_down(names)
    keys = [column for column in layout.used if column.quantity in known.CIRCUMSTANCES]
    keys += [
        c for c in layout.carried if kind_of(c.name) in (Kind.TREATMENT, Kind.SETTING, Kind.ID)
    ]
    found, seen, name = [], set[tuple[str, ...]](), ""
    for line, own in zip(lines, names, strict=True):
        key = tuple(line[column.index] for column in keys if column is not layout.ids[0])
        if own or not (any(key) or layout.has(*known.INTERVALS)) or key in seen:
            name, seen = own, set()
        seen.add(key)
        found.append(name)
    return found
