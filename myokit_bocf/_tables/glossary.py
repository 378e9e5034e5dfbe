"""Headings as the user has explained them, with ``--column`` or ``columns=``."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import replace

from .._errors import InputError, suggestion
from .._features import STANDARD, TISSUE
from . import vocabulary as known
from .headings import ID, IGNORE, ROLES, Meaning, id_kind, parse


class Glossary:
    """Reads headings, with those that the user has explained, as in ``{"Dauer": "APD90"}``.

    The only feature of a map is the activation time, which no other table has.
    """

    def __init__(
        self, columns: Mapping[str, str | None] | None = None, *, of_map: bool = False
    ) -> None:
        if not isinstance(columns, Mapping | None):
            raise InputError('`columns` must be a dictionary, such as {"Duration": "APD90"}.')
        self.of_map = of_map
        self._given = {
            _key(str(heading)): (str(heading), _given_meaning(str(heading), meaning))
            for heading, meaning in (columns or {}).items()
        }
        self._used: set[str] = set()

    def given(self, heading: str) -> Meaning | None:
        """Return what the user said of a heading, if anything."""
        if not self._given or (key := _key(heading)) not in self._given:
            return None
        self._used.add(key)
        return self._given[key][1]

    def meaning(self, heading: str) -> Meaning:
        written, given = parse(heading, self.of_map), self.given(heading)
        return overruled(written, given) if given else written

    def check_used(self, headings: Sequence[str]) -> None:
        for key, (heading, _) in self._given.items():
            if key not in self._used:
                raise InputError(
                    f"No column is headed {heading!r}.{suggestion(heading, headings)} A column "
                    "can also be named by its place, as in 'column 3'."
                )

    def merit(self, cells: Sequence[str]) -> int:
        """Count the headings that a row would give as the header, if one of them is a feature."""
        found = [meaning for cell in cells if cell and (meaning := self.meaning(cell)).quantity]
        if not any(known.is_feature(meaning.quantity) for meaning in found):
            return 0
        return len(found) + any(map(self.is_id, cells))

    def is_id(self, heading: str) -> bool:
        return id_kind(heading) is not None or self.meaning(heading).role == ID


def overruled(written: Meaning, given: Meaning) -> Meaning:
    """Return the user's meaning, keeping the heading's unit, rate and condition if it has none."""
    if given.role:
        return given
    unit = written.unit if known.unit_factor(given.quantity, written.unit) else ""
    label = "" if known.is_derived(written.label) else written.label
    if not known.is_condition(label):
        label = " ".join(filter(known.is_condition, label.split()))
    timed = given if given.beat or not written.interval else written
    period = None if given.beat and written.bare_time else written.cycle_length
    return replace(
        given,
        unit=given.unit or unit,
        cycle_length=given.cycle_length or period,
        beat=timed.beat,
        interval=timed.interval,
        label=given.label or label,
    )


def _given_meaning(heading: str, meaning: object) -> Meaning:
    text = IGNORE if meaning is None else str(meaning).strip() or IGNORE
    if text.lower() in ROLES:
        return Meaning(role=text.lower(), given=True)
    found = parse(text) if parse(text).quantity else parse(text, of_map=True)
    if not found.quantity or found.doubt:
        choices = [*STANDARD, *TISSUE, known.PEAK, known.ACTIVATION, *known.CIRCUMSTANCES, *ROLES]
        raise InputError(
            f"The column {heading!r} cannot be read as {text!r}.{suggestion(text, choices)} Choose "
            f"from {', '.join(choices)}, or write a whole heading such as 'APD80 (s) 2 Hz drug'."
        )
    return replace(found, bare_time=False, given=True)


def _key(heading: str) -> str:
    return re.sub(r"[\s()\[\]]", "", unicodedata.normalize("NFKC", heading)).casefold()
