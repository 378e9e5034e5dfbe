"""From a line of a block to its entries: one for each condition, rate and beat that it holds."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from .._errors import InputError, positive
from .._features import REFRACTORY, TISSUE
from . import vocabulary as known
from .body import Section, StatedRate, TableBody
from .cells import IS_A_LIMIT, LIMIT, is_blank, is_number, may_mean_missing, read_cell
from .columns import TableColumn
from .extras import Kind, kind_of
from .headings import IGNORE, Meaning, parse
from .layout import Series, question_about
from .rows import Entry, Measurement
from .sheets import Line, looks_merged
from .vocabulary import (
    AXES,
    CIRCUMSTANCES,
    COUPLING,
    CYCLE_LENGTH,
    DIASTOLIC,
    FREQUENCY,
    INTERVALS,
    LATER_PULSE,
    RATES,
    is_duration,
    pacing_in,
    words,
)

SAME_RATE = 0.02  # 333 ms is 3 Hz, and so is 330

# What a study writes for the S2 of a steady row, and for the beat that an S2 did not give
_STEADY = re.compile(r"(?i)steady.*|s1(?:\W?s1)?(?: only)?|none|drive.*|ss")
_NO_BEAT = re.compile(
    r"(?i)block(?:ed)?|no[n _-]*capture|n\.?c\.?|loc|refractory|a?erp|no (?:beat|ap)"
)
_TRAIN = re.compile(r"(\d{3,4}) ?/ ?(\d{3})(?: ?/ ?(\d{3}))*(?: ?ms)?")  # S1/S2, or S1/S2/S3
_OF_PROTOCOL = re.compile(r"(?i)protocol|pacing|condition|stim|beat")
_OF_CENSORING = re.compile(r"(?i)censor|(?:below|at|lower|upper).?limit|not.?reached|\bb?l?loq\b")
_UNCENSORED = known.word_set("no n false 0 0.0 = nein exact observed uncensored")
_SAYS_CHANGE = re.compile(r"(?i)(?<![\d.] )(?<![\d.])%|[\u0394\u2206]|\bdelta\b")
_SAYS_RELATIVE = re.compile(r"(?i)(?<!\d)(?<!\d )(?:%|percent\w*) (?:of|change)|normali[sz]ed")


class LeftOutError(Exception):
    """A line holds no measurement that could be fitted. The message says as what it is left out."""


class LineReader:
    """`default` is the cycle length for rows that have none. Lines must be read in order."""

    def __init__(self, body: TableBody, decimal: str | None, default: float | None) -> None:
        layout = self._layout = body.layout
        self._decimal, self._default = decimal, default
        self._has_conditions = len({series.condition for series in layout.series}) > 1
        self._last_used = max((column.index for column in layout.used), default=0)
        self._last_headed = max([self._last_used, *(c.index for c in layout.filled if c.is_headed)])
        self._texts = [
            c for c in layout.filled if not c.meaning.quantity and c.meaning.role != IGNORE
        ]
        self._units = [c.index for c in self._texts if kind_of(c.name) is Kind.UNIT]
        self._is_study = layout.has(*INTERVALS) or any(c.meaning.interval for c in layout.used)
        rates = [column for column in layout.used if column.meaning.quantity in RATES]
        self._merged = {
            c.index for c in rates + self._texts if looks_merged([x[c.index] for x in body.lines])
        }
        self._rates_look_merged = any(column.index in self._merged for column in rates)
        self._above: tuple[float, str, bool] | None = None  # a rate, whose, and if it looks merged

    def entries(self, line: Line, section: Section, blank: Entry) -> Iterator[Entry]:
        """Yield the entries of each series that has values, and a refused one if none has."""
        first, *others = self._layout.series
        filled = [series for series in others if self._has_values(line, series)]
        # A plain baseline has a row on every line, as it would without the other conditions.
        is_baseline = not first.condition and all(series.condition for series in filled)
        if not filled or is_baseline or self._has_values(line, first):
            filled.insert(0, first)
        for series in filled:
            entry = replace(
                blank,
                suffix=series.condition if self._has_conditions else "",
                condition=f"{blank.condition} {series.condition}".strip(),
                measurements=[],
            )
            stopped = self._layout.stopped if series is filled[0] else []
            try:
                self._check(line, section, entry)
                beats = self._read(line, section, series, entry)
                for beat in beats:
                    self._add_stopped(line, beat, stopped if beat is beats[0] else [])
                yield from beats
            except InputError as error:
                values = [c for c in series.columns if c.meaning.quantity not in CIRCUMSTANCES]
                entry.problem, entry.measurements = (
                    str(error),
                    [
                        Measurement(c.meaning.quantity, c.name, f"{text} {c.meaning.unit}".strip())
                        for c in [*values, *stopped]
                        if (text := line[c.index]) and not c.meaning.spread
                    ],
                )
                yield entry

    def _has_values(self, line: Line, series: Series) -> bool:
        own = {c.index for c in series.columns if c.meaning.quantity not in CIRCUMSTANCES}
        return any(i in line.merged or not is_blank(line[i]) for i in own - self._layout.shared)

    def _check(self, line: Line, section: Section, entry: Entry) -> None:
        """Refuse a line whose other cells say that its numbers are not what they seem."""
        if section.problem:
            raise InputError(section.problem)
        if not self._layout.ragged:
            self._check_length(line)
        name = entry.subject
        if name[:3].upper() in ("APD", "RMP", "APA", "ERP") and parse(name).is_plain_feature:
            raise InputError(
                f"The row is named {name!r}, as if its features ran down the side, but those "
                "above it run along the top. Put the two tables in separate files."
            )
        for column in self._texts:
            if is_blank(text := line[column.index]):
                continue
            if self._is_limit(text, column, line):
                raise InputError(f"{column.name} is {text!r}, so the row has a number {IS_A_LIMIT}")
            if is_number(text) or column.index in self._layout.ids:
                continue
            kind = kind_of(column.name)
            if kind is Kind.REMARK and _SAYS_RELATIVE.search(text):
                raise InputError(
                    f"{column.name} is {text[:60]!r}, so its numbers may be relative ones. Give "
                    "them in their units, and reword that remark."
                )
            says_change = _SAYS_CHANGE.search(text) or known.CHANGES & {*words(text)} - {"norm"}
            if kind in (Kind.TREATMENT, Kind.SETTING, Kind.UNKNOWN) and says_change:
                raise LeftOutError("as changes or ratios, which are no features")

    def _is_limit(self, text: str, column: TableColumn, line: Line) -> bool:
        """Tell a sign such as "<" beside a number, or a remark that repeats the number with one."""
        if _OF_CENSORING.search(column.name) or (len(text) < 20 and _OF_CENSORING.match(text)):
            return text.lower() not in _UNCENSORED
        if not LIMIT.search(text):
            return False
        numbers = re.findall(r"\d+(?:[.,]\d+)?", text)
        if not numbers:
            return bool(LIMIT.match(text)) and len(words(text)) <= 2
        return any(line[index].partition(" ")[0] in numbers for index in self._layout.numeric)

    def _check_length(self, line: Line) -> None:
        """Refuse a line of a text file whose values may have slipped into other columns."""
        count, width = len(line.cells), len(self._layout.columns)
        if count > width and any(line.cells[self._last_headed + 1 :]):
            remedy = "Put quotes around a value that contains the separator."
        elif count <= self._last_used and not self._refractory_period(line):
            remedy = "Keep the separator of each blank, and close any quote."
        else:
            return
        cells = "1 cell" if count == 1 else f"{count} cells"
        raise InputError(f"The row has {cells}, and the header {width}. {remedy}")

    def _refractory_period(self, line: Line) -> tuple[int, int] | None:
        """Return the places of the word "ERP" in a study's interval, and of the number after it."""
        for column in self._layout.used if self._is_study else ():
            text = line[column.index]
            if column.meaning.quantity in CIRCUMSTANCES and text[:1].isalpha():
                after = [i for i in range(column.index + 1, len(line.cells)) if is_number(line[i])]
                if (
                    parse(text).is_plain_feature
                    and parse(text).quantity == REFRACTORY
                    and len(after) == 1
                ):
                    return column.index, after[0]
        return None

    def _read(self, line: Line, section: Section, series: Series, entry: Entry) -> list[Entry]:
        """Return an entry for each beat of a series."""
        columns = [c for c in series.columns if c.meaning.quantity not in CIRCUMSTANCES]
        if places := self._refractory_period(line):
            word, number = places
            name, meaning = line[word], parse(line[word])
            columns = [TableColumn(len(line.cells), name, name, meaning)]
            line = (
                line.with_cell(len(line.cells), line[number])
                .with_cell(word, "")
                .with_cell(number, "")
            )
            entry.notes += (f"The row says {name!r}, so its number is taken for the ERP.",)
        self._read_circumstances(line, section, series, entry)
        beats: dict[tuple[float | None, bool], Entry] = {}
        sigmas = {}
        for column in sorted(columns, key=lambda column: not column.meaning.spread):
            meaning = column.meaning
            timing = entry.interval, entry.diastolic
            if meaning.interval or meaning.beat == known.DRIVE:
                timing = meaning.interval, meaning.beat == DIASTOLIC
            if (found := self._measure(line, column, entry)) is None:
                continue
            if meaning.spread:
                sigmas[meaning.quantity, timing] = found.value
                continue
            if meaning.beat in INTERVALS and timing[0] is None:
                raise InputError(f"{column.name} is of a premature beat, but has no interval.")
            if timing not in beats:
                beats[timing] = replace(
                    entry, interval=timing[0], diastolic=timing[1], measurements=[]
                )
            sigma = sigmas.get((meaning.quantity, timing), found.sigma)
            beats[timing].measurements.append(replace(found, sigma=sigma))
        if not beats and entry.interval is not None:
            return []
        for beat in beats.values():
            beat.notes = entry.notes
            self._check_is_timed(line, beat)
        return list(beats.values()) or [entry]

    def _measure(self, line: Line, column: TableColumn, entry: Entry) -> Measurement | None:
        text, meaning = line[column.index], column.meaning
        if column.index in line.merged and not is_blank(line.shown(column.index)):
            raise InputError(
                f"{column.name} is merged with the cell to its left. Unmerge them, and give it a "
                "value of its own or leave it blank."
            )
        if is_blank(text) or (self._is_study and _NO_BEAT.fullmatch(text)):
            if text and not meaning.spread and meaning.quantity not in INTERVALS:
                entry.notes += (f"{column.name} is {text!r}, so it counts as not measured.",)
            return None
        if self._units and meaning.quantity not in (*RATES, *INTERVALS):
            meaning = self._with_unit(meaning, line)
        try:
            value, sigma, aside = read_cell(text, meaning, self._decimal)
        except InputError as error:
            raise InputError(f"{column.name} is {error}") from None
        if may_mean_missing(text) and known.is_feature(meaning.quantity):
            entry.notes += (
                f"{column.name} is {text}, and is used. If it was not measured, leave it blank.",
            )
        if aside:
            entry.notes += (
                f"The brackets in {column.name} are not used: they may hold n or a spread.",
            )
        if (value if meaning.spread else sigma or 0) < 0:
            raise InputError(f"{column.name} is {text}, but a deviation cannot be negative.")
        return Measurement(meaning.quantity, column.name, text, value, sigma)

    def _with_unit(self, meaning: Meaning, line: Line) -> Meaning:
        """A column of units holds for the quantities that each unit suits."""
        for unit in filter(None, (line[index] for index in self._units)):
            if unit == "%" or known.CHANGES & {*words(unit)}:
                raise LeftOutError("as changes or ratios, which are no features")
            if known.unit_factor(meaning.quantity, unit) and not meaning.unit:
                return replace(meaning, unit=unit)
        return meaning

    def _read_circumstances(
        self, line: Line, section: Section, series: Series, entry: Entry
    ) -> None:
        """Give an entry its cycle length, interval and position."""
        found: dict[str, float] = dict([section.pulse] if section.pulse else [])
        for column in (c for c in series.columns if c.meaning.quantity in CIRCUMSTANCES):
            quantity, text = column.meaning.quantity, line[column.index]
            period, rest = pacing_in(text, bare_times=True) if quantity in RATES else (None, "")
            if period and not rest:  # "2 Hz" or "BCL 500", whatever the heading
                found[CYCLE_LENGTH] = period
            elif quantity not in AXES and (train := _TRAIN.fullmatch(text)):
                pulses = zip((CYCLE_LENGTH, COUPLING, LATER_PULSE), train.groups(), strict=True)
                found |= {name: float(number) for name, number in pulses if number}
            elif (
                quantity in (*INTERVALS, LATER_PULSE)
                and (_STEADY.fullmatch(text) or (text == "0" and quantity != DIASTOLIC))
            ) or (quantity == FREQUENCY and CYCLE_LENGTH in found and not is_number(text)):
                continue
            elif quantity in INTERVALS and _NO_BEAT.fullmatch(text):
                raise InputError(
                    f"{column.name} is {text!r}, which is no interval. Give the ERP its own column."
                )
            elif (measured := self._measure(line, column, entry)) and measured.value is not None:
                found[quantity] = measured.value
        for column in self._texts:
            beat, interval, _ = known.split_pulse(line[column.index])
            if interval and _OF_PROTOCOL.search(column.name):
                found.setdefault(beat, interval)
        if LATER_PULSE in found:
            raise LeftOutError("as second premature beats (S3), which cannot be fitted")
        has_coupling = any(column.meaning.quantity == COUPLING for column in series.columns)
        entry.diastolic = DIASTOLIC in found and not has_coupling
        entry.interval = found.get(DIASTOLIC if entry.diastolic else COUPLING)
        entry.position = tuple(map(found.get, AXES)) if found.keys() & AXES else ()
        entry.cycle_length = _cycle_length(found, series, entry)
        if entry.cycle_length is None:
            self._find_rate(line, section, entry)
        else:
            self._above = entry.cycle_length, entry.subject, self._rates_look_merged

    def _check_is_timed(self, line: Line, entry: Entry) -> None:
        """Refuse a beat that a cell calls premature, if nothing gives its interval."""
        if self._is_study or entry.interval is not None or set(entry.values) <= {REFRACTORY}:
            return
        for column in self._texts:
            text = line[column.index]
            is_premature = known.PREMATURE.search(text) or _TRAIN.search(text)
            if is_premature and _OF_PROTOCOL.search(column.name):
                raise InputError(
                    f"Its protocol is {text!r}, and a premature beat needs its interval. Give "
                    "that in a column headed 'S2' or 'DI'."
                )

    def _add_stopped(self, line: Line, entry: Entry, stopped: Sequence[TableColumn]) -> None:
        """Add what looks like a feature and is not fitted. Without it, the row may be useless."""
        fitted = entry.values
        for column in stopped:
            meaning, text = column.meaning, line[column.index]
            if is_blank(text):
                continue
            lacks_duration = is_duration(meaning.quantity) and not any(map(is_duration, fitted))
            if self._layout.series[0].columns and (
                not fitted or (lacks_duration and not fitted.keys() & TISSUE)
            ):
                question = question_about(column, self._layout)
                raise InputError(f"The row has too little to fit. {question}".replace("\n ", ""))
            entry.measurements.append(Measurement("", column.name, text, left_out=meaning.doubt))

    def _find_rate(self, line: Line, section: Section, entry: Entry) -> None:
        """Give an entry the cycle length that a title, another cell or the row above states."""
        above, default = self._above, self._default
        if rates := [*self._rates_in_cells(line, entry), *filter(None, [section.rate])]:
            rate = max(rates, key=lambda rate: rate.plain)
            if default is not None and _is_same_rate(rate.period, default):
                return
            if default is not None and not rate.plain:
                raise InputError(
                    f"The cycle length given is {default:g} ms, but {rate.source} speaks of "
                    f"{rate.period:g} ms. Say which holds, in a column headed 'cycle length (ms)'."
                )
            entry.cycle_length = rate.period
            entry.notes += (f"The cycle length of {rate.period:g} ms is from {rate.source}.",)
        elif above:
            period, subject, is_merged = above
            may_hold_on = is_merged or subject == entry.subject or not self._layout.ids
            # A rate that was set, unlike a cell's own, is often written once for several rows.
            is_set = round(period, 2) % 1 == 0 or round(1000 / period, 6) % 0.25 == 0
            if self._is_study and may_hold_on:
                entry.cycle_length = period
            elif default is None or _is_same_rate(period, default):
                return
            elif is_set and (is_merged or subject == entry.subject):
                raise InputError(
                    f"The row's cycle length is blank, and may mean the {period:g} ms above it, as "
                    f"in merged cells, or the {default:g} ms that was given. Fill it in."
                )
            else:
                entry.notes += (f"The row has no cycle length, so it gets {default:g} ms.",)

    def _rates_in_cells(self, line: Line, entry: Entry) -> Iterator[StatedRate]:
        for column in self._texts:
            if column.index not in self._layout.ids and known.OTHER_RATES & {*words(column.name)}:
                continue
            text, is_protocol = line[column.index], bool(_OF_PROTOCOL.search(column.name))
            period, rest = pacing_in(known.split_pulse(text)[2], bare_times=is_protocol)
            is_plain = bool(period) and known.says_no_more(rest)
            if period and (is_plain or kind_of(column.name) is not Kind.REMARK):
                self._above = period, entry.subject, column.index in self._merged
                yield StatedRate(period, is_plain, f"the cell {text[:40]!r}")


def _is_same_rate(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=SAME_RATE)


def _cycle_length(found: dict[str, float], series: Series, entry: Entry) -> float | None:
    period, hertz = found.get(CYCLE_LENGTH), found.get(FREQUENCY)
    if period and hertz and not _is_same_rate(period, 1000 / hertz):
        entry.notes += (
            f"The cycle length of {period:g} ms is used, not the rate of {hertz:.3g} Hz.",
        )
    if period is None and hertz is not None:
        if hertz > known.FASTEST:
            raise InputError(
                f"The pacing frequency is {hertz:g} Hz, which no heart follows. If that is in "
                "beats a minute, head the column 'Rate (bpm)'."
            )
        period = 1000 / positive("The pacing frequency", hertz)
    if period and series.cycle_length and not _is_same_rate(period, series.cycle_length):
        raise InputError(
            f"The row gives a cycle length of {period:g} ms, and the heading of its features "
            f"{series.cycle_length:g} ms. Correct one of them."
        )
    return series.cycle_length if period is None else period
