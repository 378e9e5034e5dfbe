"""Which lines below a header are recordings, and what titles such as "2 Hz" say of them."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from .blocks import differ_only_in_numbers
from .exclusions import excluded_lines, names_exclusion
from .headings import as_label, parse
from .labels import is_condition, is_derived, pacing_in, says_no_more, trimmed, without_count
from .layout import TableLayout, with_ids
from .lines import Line
from .summary_rows import without_summaries
from .values import is_number
from .vocabulary import DERIVED, FILLERS, words

_PADDING = FILLERS | {"from", "to", "as", "data", "ms", "mv"}
_OF_PACING = re.compile(r"(?i)paced|pacing|stimulat|recorded|measured|[bp]cl|cycle")
_FOOTNOTE = re.compile(r"[*\u2020\u2021]|(notes?|source)\b.*:|(.*?\b[^\W\d]+ ){3}", re.IGNORECASE)
_COMMENT = re.compile(r"#(?! ?\d)")  # but "#12" is an id
_MOST_FOOTNOTES = 3  # on pacing; each is held against every line
_LONGEST_LABEL = 60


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
    problem: str = ""

    def under(self, title: str) -> "Section":
        """Return the section that a title begins. What it does not say holds on."""
        period, rest = pacing_in(title, bare_times=True)
        section, quoted = self, f"the title {title[:_LONGEST_LABEL]!r}"
        if period:
            section = replace(section, rate=StatedRate(period, says_no_more(rest), quoted))
        if label := trimmed(without_count(rest))[:_LONGEST_LABEL]:
            problem = ""
            if _announces_changes(label):
                problem = (
                    f"Under {quoted} stand changes or statistics, not the features themselves."
                )
            elif names_exclusion(label):
                problem = f"It stands under {quoted}. To fit it, change that title."
            section = replace(section, label=label, problem=problem)
        return section

    def under_all(self, titles: Sequence[Line]) -> "Section":
        """Return the section with which a block begins. An earlier block's rate may still hold."""
        section = replace(self, rate=self.rate and replace(self.rate, plain=False))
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
    """A block's `lines` of recordings, each with its section, and the lines that are left out."""

    layout: TableLayout
    lines: list[Line]
    sections: list[Section]
    remarks: Sequence[Line] = ()
    excluded: Sequence[Line] = ()
    notes: Sequence[str] = ()


def read_body(body: list[Line], layout: TableLayout, first: Section) -> TableBody:
    footer = [*itertools.takewhile(lambda line: _begins(line, _FOOTNOTE), reversed(body[1:]))]
    id_column = layout.ids[0] if layout.ids else 0
    marked = list(_with_sections(body[: len(body) - len(footer)], first, id_column, layout.numeric))
    by_number = {line.number: section for line, section in marked if section}
    rows = [line for line, section in marked if section]
    lines, summaries = without_summaries(rows, layout.ids, layout.numeric)
    excluded = excluded_lines(lines, layout.unused)
    lines = [line for line in lines if line.number not in excluded]
    sections = [by_number[line.number] for line in lines]
    on_pacing = [x for x in footer if _OF_PACING.search(_text(x)) and pacing_in(_text(x))[0]]
    for note in on_pacing[::-1][:_MOST_FOOTNOTES]:
        sections = [own.above(note, line) for own, line in zip(sections, lines, strict=True)]
    titles = [line for line, section in marked if not section]
    layout, lines, notes = with_ids(layout, lines)
    remarks = [*titles, *summaries, *footer]
    return TableBody(layout, lines, sections, remarks, [*excluded.values()], notes)


def _begins(line: Line, beginning: re.Pattern[str]) -> bool:
    """Tell whether a line has no numbers, and begins in this way."""
    first, *others = line.filled
    has_numbers = any(re.match(r"[-+\u2212.]?\d", cell) for cell in others)
    return bool(beginning.match(first[:200])) and not has_numbers


def _with_sections(
    lines: Sequence[Line], first: Section, id_column: int, numeric: Sequence[int]
) -> Iterator[tuple[Line, Section | None]]:
    """Yield each line with its section, or with None if it is a title or a comment itself.

    A line of one cell may also be a row that lacks its values. It is taken for a title only if one
    such line plainly is, or if the same ids come again below it.
    """
    texts = {i for i, line in enumerate(lines) if _is_text(line, id_column, numeric)}
    plain = {i for i in texts if _is_plainly_a_title(lines[i])}
    has_titles = bool(plain) or _ids_recur(lines, texts, id_column)
    section, last_id = first, ""
    for i, line in enumerate(lines):
        if i in plain or (
            i in texts and has_titles and not differ_only_in_numbers(_text(line), last_id)
        ):
            section = section.under(_text(line))
            yield line, None
        elif i in texts and _begins(line, _COMMENT):
            yield line, None
        else:
            last_id = line[id_column]
            yield line, section


def _text(line: Line) -> str:
    """Return a line's cells as a sentence. Two may be a name and its value, as in "BCL, 500"."""
    cells = line.filled
    if len(cells) == 2:
        return as_label(cells[0].strip("#:= "), cells[1]) or " ".join(cells).lstrip("# ")
    return ", ".join(cells).lstrip("# ")


def _is_text(line: Line, id_column: int, numeric: Sequence[int]) -> bool:
    first, *others = line.filled
    if _begins(line, _COMMENT):
        return True
    if not others:
        return not is_number(first) and bool(line[0] or line[id_column] or line.merged)
    # "Dofetilide, 2 Hz" or "BCL, 500", whose second cell stands where a feature should
    spills = len(others) == 1 and any(line[index] == others[0] for index in numeric)
    return spills and bool(as_label(first, others[0]) or pacing_in(others[0])[0])


def _announces_changes(text: str) -> bool:
    """Tell "% of control" from a title that only has such a word, as "Changes in AF"."""
    said = parse(text)
    rest = said.label if said.quantity else text
    others = [word for word in words(rest) if word not in DERIVED and word not in _PADDING]
    of_baseline = " in " not in text and all(map(is_condition, others))
    return (said.spread and not said.label) or (
        is_derived(rest) and (not others or of_baseline) and not said.with_spread
    )


def _is_plainly_a_title(line: Line) -> bool:
    text = _text(line)
    is_rate = pacing_in(text, bare_times=True)[0]
    if is_rate or names_exclusion(text) or (len(text) > 3 and _announces_changes(text)):
        return True
    numbered = re.fullmatch(r"(?i)[a-z]+[ _#-]?\d+", text)  # "Cell 9" is a row without values
    return not _begins(line, _COMMENT) and (
        bool(line.merged) or (is_condition(text) and not numbered)
    )


def _ids_recur(lines: Sequence[Line], texts: set[int], id_column: int) -> bool:
    earlier, current = set[str](), set[str]()
    for i, line in enumerate(lines):
        if i in texts:
            earlier |= current
            current = set()
        elif line[id_column] in earlier:
            return True
        elif line[id_column]:
            current.add(line[id_column])
    return False
