"""From a line of a block to its rows: one for each condition, rate and beat that it holds."""

import re
from dataclasses import replace

from .._errors import InputError, positive
from .._features import REFRACTORY, TISSUE
from .._simulation.pacing import same_rate
from . import vocabulary as known
from .body import Section, TableBody
from .cells import is_blank, is_number, looks_merged, may_mean_missing, read_cell
from .columns import TableColumn
from .extras import Kind, kind_of
from .headings import IGNORE, parse
from .layout import Series
from .questions import question_about
from .remarks import LATER_BEATS, OF_PROTOCOL, LeftOutError, check_words
from .rows import Entry, Row
from .sheets import Line
from .vocabulary import COUPLING, CYCLE_LENGTH, DIASTOLIC, FREQUENCY, LATER_PULSE, PULSES, RATES

# What a study writes for the S2 of a steady row, and for the beat that an S2 did not give
_STEADY = re.compile(r"(?i)steady.*|s1(?:\W?s1)?(?: only)?|none|drive.*|ss|baseline|0")
_NO_BEAT = re.compile(r"(?i)block(ed)?|no[n _-]*capture|n\.?c\.?|loc|refractory|a?erp|no (beat|ap)")
# "600/400" is S1 and S2, a third time is S3, and "8 x 600" counts the S1 pulses.
_TRAIN = re.compile(r"(?:\d\d? ?[x\u00d7] ?)?(\d{3,4})(?: ?[/-] ?(\d{3}))?(?: ?[/-] ?(\d{3}))*")


class LineReader:
    """`default` is the cycle length for rows that have none. Lines must be read in order."""

    def __init__(self, body: TableBody, decimal: str | None, default: float | None) -> None:
        layout = self._layout = body.layout
        self._decimal, self._default = decimal, default
        self._has_conditions = len({series.condition for series in layout.series}) > 1
        self._texts = [c for c in layout.filled if not (c.quantity or c.meaning.role == IGNORE)]
        self._units = [column for column in self._texts if kind_of(column.name) is Kind.UNIT]
        self._is_study = layout.has(*PULSES) or any(c.meaning.interval for c in layout.used)
        self._merged = [c for c in layout.filled if looks_merged([x[c.index] for x in body.lines])]
        self._above: tuple[float, str, bool] | None = None  # a rate, whose, and if it looks merged

    def rows(self, line: Line, section: Section, blank: Row) -> list[Row]:
        """Return the rows of each series that has values, and an empty one if none has."""
        first, *others = self._layout.series
        filled = [series for series in others if self._has_values(line, series)]
        # A plain baseline has a row on every line, as it would without the other conditions.
        is_baseline = not first.condition and all(series.condition for series in filled)
        if not filled or is_baseline or self._has_values(line, first):
            filled.insert(0, first)
        rows = []
        for series in filled:
            row = replace(blank, condition=f"{blank.condition} {series.condition}".strip())
            row.id += f"-{series.condition}" if self._has_conditions and series.condition else ""
            cells, own = line, series
            if self._is_study:
                cells, own = self._with_refractory_period(line, series, row)
            try:
                if not self._layout.ragged:
                    self._check_length(cells, own)
                self._read_circumstances(cells, section, own, row)
                check_words(line, self._texts, self._layout, row, is_study=self._is_study)
            except InputError as error:
                row.problem = str(error)
            row.problem = section.problem or row.problem
            rows += self._beats(cells, own, row)
        if not rows:
            raise LeftOutError("as premature pulses without a beat")
        for row in rows:
            self._add_stopped(line, row)
        return rows

    def _has_values(self, line: Line, series: Series) -> bool:
        own = (column.index for column in series.values if column not in self._layout.shared)
        return any(index in line.merged or not is_blank(line[index]) for index in own)

    def _with_refractory_period(self, line: Line, series: Series, row: Row) -> tuple[Line, Series]:
        """Where a study's line says "ERP" and has one number, give that a column of its own."""
        pulses = [column for column in series.circumstances if column.quantity in PULSES]
        for column in series.circumstances + self._texts:
            word, said = line[column.index], parse(line[column.index])
            within = [said.label] if is_number(said.label) and column in pulses else []  # "ERP 220"
            is_atrial = said.quantity == REFRACTORY and not known.NOT_ATRIAL.search(word)
            if not (is_atrial and (said.is_plain_feature or within)):
                continue
            places = series.values if column in self._texts else series.values + pulses
            numbers = within + [line[c.index] for c in places if is_number(line[c.index])]
            if len(numbers) == 1:
                row.notes += (f"The row says {word!r}, so its number is taken for the ERP.",)
                own = TableColumn(len(self._layout.columns), word, replace(said, label=""))
                for place in [column, *(c for c in places if line[c.index] in numbers)]:
                    line = line.with_cell(place.index, "")
                return line.with_cell(own.index, numbers[0]), replace(series, values=[own])
        return line, series

    def _check_length(self, line: Line, series: Series) -> None:
        """Refuse a line of a text file whose values may have slipped into other columns."""
        count, width = len(line.cells), len(self._layout.columns)
        headed = [
            c.index for c in self._layout.columns + series.values if c.is_headed or c.quantity
        ]
        if count > width and any(line.cells[max(headed, default=0) + 1 :]):
            remedy = "Put quotes around a value that contains the separator."
        elif any(column.index >= count for column in self._layout.used):
            remedy = "Keep the separator of each blank, and close any quote."
        else:
            return
        cells = "1 cell" if count == 1 else f"{count} cells"
        raise InputError(f"The row has {cells}, and the header {width}. {remedy}")

    def _beats(self, line: Line, series: Series, row: Row) -> list[Row]:
        """Return a row for each beat of a series. An S2 without a beat has none."""
        beats: dict[tuple[float | None, bool], list[Entry]] = {}
        sigmas = {}
        for column in sorted(series.values, key=lambda column: not column.meaning.spread):
            meaning, timing = column.meaning, (row.interval, row.diastolic)
            if meaning.interval or meaning.beat == known.DRIVE:
                timing = meaning.interval, meaning.beat == DIASTOLIC
            try:
                found = self._measure(line, column, row)
                if found and meaning.beat in PULSES and timing[0] is None:
                    raise InputError(f"{column.name} is of a premature beat, but has no interval.")
            except InputError as error:
                row.problem = row.problem or str(error)
                text = f"{line[column.index]} {meaning.unit}".strip()
                found = Entry(column.quantity, column.name, text)
            if found and meaning.spread:
                sigmas[column.quantity, timing] = found.value
            elif found:
                sigma = sigmas.get((column.quantity, timing), found.sigma)
                beats.setdefault(timing, []).append(replace(found, sigma=sigma))
        if not beats and (row.problem or row.interval is None):
            return [row]
        return [
            replace(row, interval=interval, diastolic=diastolic, measurements=tuple(own))
            for (interval, diastolic), own in beats.items()
        ]

    def _measure(self, line: Line, column: TableColumn, row: Row) -> Entry | None:
        text, meaning, name = line[column.index], column.meaning, column.name
        if column.index in line.merged and not is_blank(line.shown(column.index)):
            raise InputError(
                f"{name} is merged with the cell to its left. Unmerge them, and give it a value of "
                "its own or leave it blank."
            )
        is_feature = column.quantity not in known.CIRCUMSTANCES
        if is_blank(text) or (self._is_study and is_feature and _NO_BEAT.fullmatch(text)):
            if text and not meaning.spread and column.quantity not in PULSES:
                row.notes += (f"{name} is {text!r}, so it counts as not measured.",)
            return None
        # A column of units holds for the quantities that a unit suits.
        for unit in filter(None, (line[c.index] for c in self._units if not meaning.unit)):
            suits = [c.quantity for c in self._layout.used if known.unit_factor(c.quantity, unit)]
            if column.quantity not in RATES + PULSES and (column.quantity in suits or not suits):
                meaning = replace(meaning, unit=unit)
        try:
            value, sigma, aside = read_cell(text, meaning, self._decimal)
        except InputError as error:
            raise InputError(f"{name} is {error}") from None
        if is_feature and may_mean_missing(text):
            row.notes += (
                f"{name} is {text}, and is used. If it was not measured, leave it blank.",
            )
        if aside:
            row.notes += (f"The brackets in {name} are not used: they may hold n or a spread.",)
        return Entry(column.quantity, name, text, value, sigma)

    def _add_stopped(self, line: Line, row: Row) -> None:
        """Add what looks like a feature and is not fitted. Without it, the row may be useless."""
        fitted = row.values.keys()
        is_enough = any(map(known.is_duration, fitted)) or fitted & TISSUE
        for column in (c for c in self._layout.stopped if not is_blank(line[c.index])):
            is_missed = not fitted or (known.is_duration(column.quantity) and not is_enough)
            if is_missed and self._layout.series[0].values and not row.problem:
                question = question_about([column], self._layout)
                row.problem = f"The row has too little to fit. {question}".replace("\n ", "")
            text, doubt = line[column.index], column.meaning.doubt
            row.measurements += (Entry("", column.name, text, left_out=doubt),)

    def _read_circumstances(self, line: Line, section: Section, series: Series, row: Row) -> None:
        """Give a row its cycle length, interval and position.

        The cycle length is the first of these that the row has. If the last two disagree, the row
        is refused.

        1. Its own cell, or its feature's heading.
        2. A title or a cell that says only a rate and a known condition, such as "Control, 2 Hz".
        3. The default that the user gave.
        4. A rate among other words, in a title, a footnote, a recording's name or the sheet's name.

        In a study, a row without any of its own takes the S1 of the row above before the default.
        In a table that has both an S2 and a DI, the S2 is used.
        """
        found, said = dict(section.pulse), [section]
        for column in self._texts:
            text, is_protocol = line[column.index], bool(OF_PROTOCOL.search(column.name))
            stated = Section.of(text, "the cell", bare_times=is_protocol)
            if is_protocol:
                found |= _train(text) or dict(stated.pulse)
            is_other = column not in self._layout.ids and known.NOT_PACING & {
                *known.words(column.name)
            }
            is_aside = kind_of(column.name) is Kind.REMARK and not stated.is_plain
            if stated.period and not (is_aside or is_other):
                said.insert(-1, stated)
                self._above = stated.period, row.subject, column in self._merged
        for column in series.circumstances:
            name, text = column.quantity, line[column.index]
            period, rest = known.pacing_in(text, bare_times=True) if name in RATES else (None, "")
            is_steady = (
                name in PULSES and _STEADY.fullmatch(text) and (name, text) != (DIASTOLIC, "0")
            )
            is_spare = name == FREQUENCY and CYCLE_LENGTH in found and not is_number(text)
            if period and not rest:  # "2 Hz" or "BCL 500", whatever the heading
                found[CYCLE_LENGTH] = period
            elif name not in known.AXES and "-" not in text and _train(text):
                found |= _train(text)
            elif not (is_steady or is_spare) and (measured := self._measure(line, column, row)):
                found[name] = measured.value or 0.0
        if LATER_PULSE in found:
            raise LeftOutError(LATER_BEATS)
        has_coupling = any(column.quantity == COUPLING for column in series.circumstances)
        row.diastolic = DIASTOLIC in found and not has_coupling
        row.interval = found.get(DIASTOLIC if row.diastolic else COUPLING)
        row.position = tuple(map(found.get, known.AXES)) if found.keys() & known.AXES else ()
        row.cycle_length = _cycle_length(found, series, row)
        if row.cycle_length is not None:
            is_merged = any(c.quantity in RATES for c in self._merged)
            self._above = row.cycle_length, row.subject, is_merged
        elif rates := [stated for stated in said if stated.period]:
            self._take_stated_rate(max(rates, key=lambda stated: stated.is_plain), row)
        elif self._above:
            self._take_rate_above(*self._above, row)

    def _take_stated_rate(self, stated: Section, row: Row) -> None:
        if self._default and same_rate(stated.period, self._default):
            return
        if self._default and not stated.is_plain:
            raise InputError(
                f"The cycle length given is {self._default:g} ms, but {stated.source} speaks of "
                f"{stated.period:g} ms. Say which holds, in a column headed 'cycle length (ms)'."
            )
        row.cycle_length = stated.period
        row.notes += (f"The cycle length of {stated.period:g} ms is from {stated.source}.",)

    def _take_rate_above(self, period: float, subject: str, is_merged: bool, row: Row) -> None:
        """A rate that was set, unlike a cell's own, is often written once for several rows."""
        may_hold_on = is_merged or subject == row.subject
        if self._is_study and (may_hold_on or not self._layout.ids):
            row.cycle_length = period
        elif self._default and not same_rate(period, self._default):
            if may_hold_on and (period.is_integer() or known.is_round(round(1000 / period, 6))):
                raise InputError(
                    f"The row's cycle length is blank, and may mean the {period:g} ms above it, as "
                    f"in merged cells, or the {self._default:g} ms that was given. Fill it in."
                )
            row.notes += (f"The row has no cycle length, so it gets {self._default:g} ms.",)


def _train(text: str) -> dict[str, float]:
    text = text.removesuffix("ms").strip()
    if text.isdigit() or not (train := _TRAIN.fullmatch(text)):
        return {}
    times = zip((CYCLE_LENGTH, COUPLING, LATER_PULSE), train.groups(), strict=True)
    return {name: float(time) for name, time in times if time}


def _cycle_length(found: dict[str, float], series: Series, row: Row) -> float | None:
    period, hertz = found.get(CYCLE_LENGTH), found.get(FREQUENCY)
    if period and hertz and not same_rate(period, 1000 / hertz):
        row.notes += (
            f"The cycle length of {period:g} ms is used, not the rate of {hertz:.3g} Hz.",
        )
    if period is None and hertz is not None:
        period = 1000 / positive("The pacing frequency", hertz)
    if period and series.cycle_length and not same_rate(period, series.cycle_length):
        raise InputError(
            f"The row gives a cycle length of {period:g} ms, and the heading of its features "
            f"{series.cycle_length:g} ms. Correct one of them."
        )
    if hertz and hertz > known.FASTEST and CYCLE_LENGTH not in found:
        raise InputError(
            f"The pacing frequency is {hertz:g} Hz, which no heart follows. If that is in beats a "
            "minute, head the column 'Rate (bpm)'."
        )
    return series.cycle_length if period is None else period
