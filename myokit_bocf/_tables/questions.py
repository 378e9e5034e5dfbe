"""What the reader asks, where a heading that it does not understand could change a number."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from . import vocabulary as known
from .cells import is_blank, is_number
from .columns import TableColumn, grouped
from .headings import CONDITION, ID, IGNORE
from .layout import Columns, TableLayout, may_time_a_pulse
from .sheets import quoted
from .vocabulary import ANY_DURATION, BARE_DRIVE, COUPLING, INTERVALS, is_duration, is_feature

QUESTION = "question"  # the heading of the tidy form's column for these

_MOST_NAMED = 3
_DESCRIPTIONS = {
    ID: "it names the patients or cells",
    CONDITION: "it names a condition, such as a drug or a site",
    IGNORE: "it has no bearing on the fit",
    COUPLING: "it is the coupling interval of a premature beat",
    known.DIASTOLIC: "it is the diastolic interval before a premature beat",
    known.LATER_PULSE: "it times a second premature beat, which is left out",
}
_STATED_UNIT = re.compile(r"(?:\bin |[(\[])([^\W\d][\w/]+|s)(?:[)\].,;]|$)")
_NOT_MM = re.compile(r"(?<!\d )(?<![^\W_])([cuµ\u03bc]m|microns?|(?:centi|micro)met[er]+s?)\b")

Reading = tuple[str, Mapping[str, str]]  # when it holds, and the `columns` that select it


@dataclass(frozen=True)
class Question:
    """It concerns the values under `headings`, or all values if there are none."""

    text: str
    readings: Sequence[Reading] = ()
    headings: Sequence[str] = ()

    @classmethod
    def about(cls, text: str, heading: str, meanings: Iterable[str]) -> "Question":
        """Return the question which of several meanings one column has."""
        return cls(text, [(_DESCRIPTIONS.get(x, f"it is the {x}"), {heading: x}) for x in meanings])

    def __str__(self) -> str:
        lines = [self.text]
        for case, columns in self.readings:
            flags = " ".join(f'--column "{name}={meaning}"' for name, meaning in columns.items())
            in_python = json.dumps(columns, ensure_ascii=False)
            lines.append(f"  If {case}: {flags} (in Python, columns={in_python})")
        return "\n".join(lines)


def heading_questions(
    layout: TableLayout, titles: Sequence[str], *, of_map: bool
) -> Iterator[Question]:
    """Ask about the columns that could change what is fitted. `titles` include footnotes."""
    doubted = [c for c in layout.filled if c in layout.stopped or c.is_copy]
    doubted = [c for c in doubted if not (c.meaning.is_other or all(map(is_blank, c.cells)))]
    used = [column for column in layout.used if is_feature(column.quantity)]
    claims = grouped([c for c in used + doubted if not c.meaning.spread], lambda c: c.quantity)
    has_duration = any(is_duration(column.quantity) for column in used)

    def matters(column: TableColumn) -> bool:
        is_everyday = column.meaning.spelling in known.EVERYDAY_SPELLINGS
        is_rival = column.unknown and claims[column.quantity][1:] and not is_everyday
        is_missed = not used or (is_duration(column.quantity) and not has_duration)
        return bool(column.is_copy or is_rival or is_missed)

    if asked := list(filter(matters, doubted)):
        labels = {column.unknown for column in asked} - {""}
        yield question_about(
            [c for c in layout.filled if c in asked or c.unknown in labels], layout
        )
    elif not used:
        yield _without_features(layout, known.ACTIVATION if of_map else "APD90")
    yield from _about_beats(layout, used, " ".join(titles))
    yield from _about_units(layout, titles)
    if not any(column.meaning.is_other for column in layout.stopped):  # of which they may speak
        for title in filter(known.says_relative, titles):
            yield Question(
                f"{title[:60]!r} says that its numbers may be relative. If not, reword it."
            )


def question_about(doubted: Columns, layout: TableLayout) -> Question:
    """Return the question what some stopped columns hold. Each reading settles them all."""
    names = [column.name for column in doubted]
    causes = [f"The column {c.name!r} is not understood: {c.meaning.doubt}." for c in doubted]
    text, ignored = " ".join(causes[:_MOST_NAMED]), {column.key: IGNORE for column in doubted}
    quantities = {column.quantity for column in doubted}
    rivals = [c for c in layout.used if c.quantity in quantities and not c.meaning.spread]
    readings: list[Reading] = []
    if all(BARE_DRIVE.fullmatch(column.unknown) for column in doubted):
        return _rates_or_pulses(doubted)
    if all(column.unknown for column in doubted):
        readings += [("those words name conditions", {c.unknown: CONDITION for c in doubted})]
    are_copies = all(c.is_copy or c.unknown.isdigit() for c in doubted)
    if are_copies and all(is_feature(name) and name != ANY_DURATION for name in quantities):
        twins = grouped(rivals + doubted, lambda column: column.quantity).values()
        numbered = [(c, n) for own in twins for n, c in enumerate(own)]
        readings += [
            ("they are replicates", {c.key: f"{c.quantity} rep {n + 1}" for c, n in numbered}),
            ("they are of drugs", {c.key: f"{c.quantity} drug {n}" for c, n in numbered if n}),
        ]
    candidates = [
        c for c in doubted if not (c.meaning.is_other or any(x.meaning.label for x in rivals))
    ]
    for alike in list(grouped(candidates, lambda column: column.unknown).values())[:_MOST_NAMED]:
        beats = {(_likely(c), c.meaning.cycle_length, c.meaning.interval) for c in alike}
        are_distinct = len(beats) == len(alike)
        for own in [alike] if are_distinct else [[column] for column in alike[:_MOST_NAMED]]:
            case = ", ".join(f"{c.name!r} is the {_likely(c)} to fit" for c in own[:_MOST_NAMED])
            readings += [(case, ignored | {column.key: _likely(column) for column in own})]
    if any(is_feature(c.quantity) and c not in doubted for c in layout.used):
        readings += [(f"{quoted(names, _MOST_NAMED)} can be left out", ignored)]
    return Question(text, readings, names)


def _likely(column: TableColumn) -> str:
    """Return what a stopped column would be, as a user would say it."""
    found = re.search(r"(?<!\d)[1-9][05](?!\d)", column.name.lower().replace("half", "50"))
    level = (found[0] if found else "90") if column.quantity == ANY_DURATION else ""
    return f"{column.quantity}{level}{' SD' * column.meaning.spread}"


def _rates_or_pulses(columns: Columns) -> Question:
    names = [column.name for column in columns]
    times = {c: c.unknown or f"{c.meaning.cycle_length:g}" for c in columns}
    readings: list[Reading] = [
        (f"they are {case}", {c.key: f"{_likely(c)} {word} {time}" for c, time in times.items()})
        for case, word in [("cycle lengths", "BCL"), ("intervals of premature beats", COUPLING)]
    ]
    text = f"The numbers in {quoted(names, _MOST_NAMED)} may be rates or S2 intervals."
    return Question(text, readings, names)


def _without_features(layout: TableLayout, wanted: str) -> Question:
    if others := [c for c in layout.stopped if c.meaning.is_other][:_MOST_NAMED]:
        causes = " ".join(f"{c.name!r} is not used, because {c.meaning.doubt}." for c in others)
        return Question(f"It has nothing to fit. {causes} Give the features' own values.")
    names = [column.name for column in layout.filled]
    return Question(
        f"No column is headed with a feature; it has {quoted(names, 12)}. Head the columns with "
        f'names such as {wanted}, or say what they hold with --column "HEADING={wanted}" (in '
        "Python, columns=)."
    )


def _about_beats(layout: TableLayout, used: Columns, titles: str) -> Iterator[Question]:
    """Ask about times in headings that may be S2 intervals, and about S2 beats without one."""
    if layout.has(*INTERVALS):
        return
    timed = list(filter(may_time_a_pulse, used))
    periods = {column.meaning.cycle_length for column in timed}
    has_rate = layout.has(*known.RATES) or known.pacing_in(titles)[0] not in (None, *periods)
    is_restitution = known.PREMATURE.search(titles) or re.search("(?i)restit|programmed", titles)
    if timed and (is_restitution or (has_rate and len(periods) > 1)):
        yield _rates_or_pulses(timed)
    if untimed := [c for c in used if c.meaning.beat in INTERVALS and not c.meaning.interval]:
        others = [c for c in layout.carried if not c.quantity and any(map(is_number, c.cells))]
        readings = [(f"{c.name!r} is the S2", {c.key: COUPLING}) for c in others[:_MOST_NAMED]]
        readings += [("it can be left out", {column.key: IGNORE for column in untimed})]
        text = (
            f"{untimed[0].name!r} is of a premature beat, but no column gives its interval. Head "
            f"one 'S2' or 'DI', or add it to the heading, as in '{untimed[0].name} 400'."
        )
        yield Question(text, readings, [column.name for column in untimed])


def _about_units(layout: TableLayout, titles: Sequence[str]) -> Iterator[Question]:
    """Ask about columns that would get the usual unit, while the table's words name another."""
    stated = [(x[1], x.string) for text in titles for x in _STATED_UNIT.finditer(text)]
    if layout.has(*known.AXES):
        texts = [*titles, *(column.name for column in layout.filled)]
        texts += [cell for column in layout.carried for cell in set(column.cells)]
        stated += [(x[1], x.string) for x in map(_NOT_MM.search, texts) if x]
    bare = [c for c in layout.used if not (c.meaning.unit or c.meaning.given)]
    for unit, text in stated:
        if own := [c for c in bare if known.unit_factor(c.quantity, unit) not in (1, None)]:
            readings: list[Reading] = [
                (f"it is in {x}", {c.key: f"{_likely(c)} ({x})" for c in own})
                for x in (unit, known.own_unit(own[0].quantity))
            ]
            yield Question(
                f"{own[0].name!r} has no unit, but the table says {text[:60]!r}.", readings
            )
            return
