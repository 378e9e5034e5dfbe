"""What titles and lines of text among the rows say of the rows below: "2 Hz", "Washout"."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from .blocks import is_like
from .headings import as_rate, parse
from .labels import is_condition, is_derived, pacing_in, trimmed, without_count
from .lines import Line
from .summary_rows import is_comment
from .values import is_number
from .vocabulary import DERIVED, FILLERS, words

_PADDING = FILLERS | {"from", "to", "as", "data", "ms", "mv"}


@dataclass(frozen=True)
class Section:
    """A `cycle_length` is `stated` if `source` says nothing else, or else only mentioned."""

    label: str = ""
    cycle_length: float | None = None
    stated: bool = False
    source: str = ""
    problem: str = ""

    def under(self, text: str) -> "Section":
        """Return the section that a title begins. What it does not say holds on."""
        period, rest = _pacing(text)
        section = self
        if period:
            stated = not rest or is_condition(rest)
            section = replace(section, cycle_length=period, stated=stated, source=repr(text[:60]))
        if rest := trimmed(without_count(rest))[:60]:
            problem = ""
            if _announces_changes(rest):
                problem = f"Its title is {text[:60]!r}, so these are not the features themselves."
            section = replace(section, label=rest, problem=problem)
        return section


def text_of(line: Line) -> str:
    return " ".join(line.filled)


def under_titles(titles: Iterable[Line], earlier: Section) -> Section:
    """Return the section with which a block begins. An earlier block's rate may still hold."""
    section = replace(earlier, stated=False)
    rates, problem = set(), ""
    for line in titles:
        text = text_of(line) if len(line.filled) == 2 else ", ".join(line.filled)
        section = section.under(text)
        problem = problem or section.problem
        rates.add(_pacing(text)[0])
    section = replace(section, problem=problem or section.problem)
    return replace(section, cycle_length=None) if len(rates - {None}) > 1 else section


def with_sections(
    lines: Sequence[Line], first: Section, id_column: int
) -> Iterator[tuple[Line, Section | None]]:
    """Yield each line with its section, or with None if it is a title or a comment itself."""

    def is_text(line: Line) -> bool:
        if is_comment(line):
            return True
        return (
            len(line.filled) == 1
            and not is_number(line.filled[0])
            and (bool(line[0] or line[id_column] or line.merged))
        )

    texts = [i for i, line in enumerate(lines) if is_text(line)]
    has_titles = any(_is_plainly_a_title(lines[i]) for i in texts)
    has_titles = has_titles or _ids_recur(lines, set(texts), id_column)
    section, marked, above = first, set(texts), ""
    for i, line in enumerate(lines):
        text = text_of(line) if i in marked else ""
        if text and has_titles and (_is_plainly_a_title(line) or not is_like(text, above)):
            section = section.under(text)
            yield line, None
        elif text and is_comment(line):
            yield line, None
        else:
            above = line[id_column]
            yield line, section


def _pacing(text: str) -> tuple[float | None, str]:
    text = text.lstrip("# ")
    period, rest = pacing_in(text)
    name, _, number = text.rpartition(" ")
    if period is None and (rate := as_rate(name.rstrip(":= "), number)):  # "Frequency, 2"
        return pacing_in(rate)
    if period is None and re.fullmatch(r"\d+ ?ms", text):
        return pacing_in(f"CL {text}")
    return period, rest


def _announces_changes(text: str) -> bool:
    """Tell "% of control" from a title that only has such a word, as "Changes in AF patients"."""
    said = parse(text)
    if said.spread and not said.label:
        return True
    rest = said.label if said.quantity else text
    others = [word for word in words(rest) if word not in DERIVED and word not in _PADDING]
    return is_derived(rest) and (
        not others or (len(others) <= 2 and is_condition(others[-1]) and " in " not in text)
    )


def _is_plainly_a_title(line: Line) -> bool:
    text = text_of(line).lstrip("# ")
    numbered = re.fullmatch(r"(?i)[a-z]+[ _#-]?\d+", text)  # "Cell 9" is a row without values
    if _pacing(text)[0] or (_announces_changes(text) and len(text) > 3):
        return True
    return not is_comment(line) and (bool(line.merged) or (is_condition(text) and not numbered))


def _ids_recur(lines: Sequence[Line], texts: set[int], id_column: int) -> bool:
    """Tell whether an id from above a line of text comes again below it."""
    earlier: set[str] = set()
    current: set[str] = set()
    for i, line in enumerate(lines):
        if i in texts:
            earlier |= current
            current = set()
        elif line[id_column] in earlier:
            return True
        elif line[id_column]:
            current.add(line[id_column])
    return False
