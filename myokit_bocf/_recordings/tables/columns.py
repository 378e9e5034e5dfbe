"""What a table's headings mean: ``apd 90 (ms)``, ``MP``, ``APD90_SD``, ``Patient``."""

import difflib
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..._errors import InputError
from ..._features import STANDARD, repolarization, unit

CYCLE_LENGTH, FREQUENCY, PEAK = "cycle length", "frequency", "peak"

# Headings in lower case without punctuation. Where a table has two, the earlier spelling wins.
_SPELLINGS = {
    "RMP": "rmp restingmembranepotential restingpotential vrest vmrest restingvm vrmp erest "
    "resting mdp maximumdiastolicpotential maximaldiastolicpotential diastolicpotential rp "
    "mp membranepotential",
    "APA": "apa apamplitude actionpotentialamplitude apamp apheight amplitude amp",
    "V20": "v20 plt20",
    "dVdtmax": "dvdtmax maxdvdt dvmdtmax maximumdvdt dvdt dvmdt maximumupstrokevelocity "
    "maxupstrokevelocity upstrokevelocity upstroke vmax",
    PEAK: "peak vpeak appeak peakpotential peakvoltage overshoot vmax",
    CYCLE_LENGTH: "cyclelength cl bcl pcl basiccyclelength pacingcyclelength pacingperiod "
    "pacinginterval pacingcl stimulationinterval stimulusinterval stimulationperiod period",
    FREQUENCY: "pacingfrequency pacingrate stimulationfrequency stimulationrate stimfreq "
    "stimfrequency stimulusfrequency stimrate pacingfreq frequency freq rate pacing hz",
}
_MEANINGS = {quantity: spellings.split() for quantity, spellings in _SPELLINGS.items()}
_DURATION = re.compile(r"(?:apd|apduration|actionpotentialduration)(?:at)?(\d\d?(?:\.\d+)?)")

_PATIENTS = ("patient", "subject", "participant", "donor", "case", "pat")
_CELLS = ("cell", "sample", "preparation", "specimen")
_IDS = ("", "identifier", *_PATIENTS, *_CELLS, "recording", "name", "file", "label")
_ID_ENDING = re.compile(r"(?:id|no|nr|number|code|(?<=.)name)$")

# What to multiply by to reach the package's own unit.
_FACTORS = {
    "ms": {"ms": 1, "msec": 1, "milliseconds": 1, "s": 1e3, "sec": 1e3, "seconds": 1e3, "us": 1e-3},
    "mV": {"mv": 1, "millivolts": 1, "v": 1e3, "volts": 1e3, "uv": 1e-3},
    "V/s": {"vs": 1, "vsec": 1, "vs1": 1, "mvms": 1, "mvms1": 1, "mvs": 1e-3, "vms": 1e3},
    "Hz": {"hz": 1, "1s": 1, "bpm": 1 / 60, "1min": 1 / 60},
}
_UNIT_AT_END = re.compile(
    "(.+?)(?:in)?({})".format("|".join(name for names in _FACTORS.values() for name in names))
)
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_SPREAD = re.compile(
    r"(?<![a-z])(?:sd|std?\.? ?dev|std|sigma|standard.?(?:deviation|error)|sem?)(?![a-z])"
    r"|(?:±|\+/?-)$"
)
_BOTH = re.compile(r"(?:±|\+/?-) ?(?:sd|sem?)\b")  # "APD90 ± SD" heads cells such as "216 ± 12"
_FILLER = re.compile(r"(?<![a-z])(?:mean|avg|average|median|repolari[sz]ation)(?![a-z])")
_LONGEST_HEADING = 80


@dataclass(frozen=True)
class Column:
    """A column of numbers: a feature, the peak or the pacing rate, or the `spread` of one."""

    index: int
    heading: str
    quantity: str
    unit: str = ""  # as written, and so perhaps not a unit at all
    spread: bool = False
    rank: int = 0

    @property
    def factor(self) -> float | None:
        return unit_factor(self.quantity, self.unit)


@dataclass(frozen=True)
class Layout:
    """Which columns hold the id and the numbers. `notes` says what a user may not expect."""

    ids: tuple[int, ...]
    columns: tuple[Column, ...]
    notes: tuple[str, ...]


def own_unit(quantity: str) -> str:
    return {PEAK: "mV", FREQUENCY: "Hz"}.get(quantity) or unit(quantity)


def unit_factor(quantity: str, written: str) -> float | None:
    """Return what converts a written unit to the quantity's own, or None if it does not suit."""
    return _FACTORS[own_unit(quantity)].get(_squeezed(written)) if written else 1.0


def is_unit(text: str) -> bool:
    return any(_squeezed(text) in names for names in _FACTORS.values())


def is_spread(text: str) -> bool:
    """Tell whether a heading, such as "SD" or "± SEM (ms)", names a deviation but not of what."""
    text = _plain(text[:_LONGEST_HEADING])
    return bool(_SPREAD.fullmatch(_squeezed(_BRACKETS.sub("", text)) or _squeezed(text) or text))


def is_feature(quantity: str) -> bool:
    return quantity not in (CYCLE_LENGTH, FREQUENCY, PEAK)


def recognize(heading: str, index: int = 0) -> Column | None:
    """Return the column of numbers that a heading announces, if any."""
    if len(heading) > _LONGEST_HEADING:
        return None
    text, spreads = _SPREAD.subn(" ", _FILLER.sub(" ", _BOTH.sub(" ", _plain(heading))))
    asides = [aside.strip() for aside in _BRACKETS.findall(text) if _squeezed(aside)]
    name = _squeezed(_BRACKETS.sub(" ", text))
    readings = [(name, " ".join(asides))]
    if asides:  # the brackets may hold a part of the name, as in APD(90)
        readings.append((name + _squeezed(asides[0]), " ".join(asides[1:])))
    elif ending := _UNIT_AT_END.fullmatch(name):
        readings.append((ending[1], ending[2]))
    found = [
        Column(index, heading, quantity, written, bool(spreads), rank)
        for spelling, written in readings
        for quantity, rank in _quantities(spelling)
    ]
    # "Vmax (mV)" is a peak, and "Vmax (V/s)" an upstroke.
    return min(found, key=lambda column: column.factor is None, default=None)


def id_rank(heading: str) -> int | None:
    """Return how surely a heading announces ids, 0 being surest, or None if it does not."""
    name = _squeezed(heading)
    kind = _ID_ENDING.sub("", name)
    return _IDS.index(kind) if kind in _IDS and (kind or name == "id") else None


def lay_out(headings: Sequence[str]) -> Layout:
    """Decide what each column holds, refusing headings that could be read in two ways."""
    claims: dict[tuple[str, bool], list[Column]] = {}
    column = None
    for index, heading in enumerate(headings):
        if column and not column.spread and is_spread(heading):
            written = next(filter(is_unit, _BRACKETS.findall(heading)), column.unit)
            column = Column(index, heading, column.quantity, written, spread=True, rank=index)
        else:
            column = recognize(heading, index)
        if column:
            claims.setdefault((column.quantity, column.spread), []).append(column)
    if (CYCLE_LENGTH, False) in claims:
        claims.pop((FREQUENCY, False), None)
    columns = [
        _best(rivals)
        for (quantity, spread), rivals in claims.items()
        if not spread or (is_feature(quantity) and (quantity, False) in claims)
    ]
    units = {column.quantity: column.unit for column in columns if not column.spread}
    columns = [replace(column, unit=column.unit or units[column.quantity]) for column in columns]
    columns = [column for column in columns if column.factor is not None]
    return Layout(_id_columns(headings), tuple(columns), tuple(_near_misses(headings, columns)))


def _best(rivals: list[Column]) -> Column:
    best, *others = sorted(rivals, key=lambda column: (column.factor is None, column.rank))
    if best.spread:  # a standard deviation and a standard error may stand side by side
        return best
    if best.factor is None and is_feature(best.quantity) and best.rank == 0:
        raise InputError(
            f"The column {best.heading!r} looks like {best.quantity}, but {best.unit!r} is not a "
            f"unit for it. Head it '{best.quantity} ({own_unit(best.quantity)})'. Several rates "
            "or conditions go in rows of their own, with a column for the cycle length."
        )
    if others and others[0].factor is not None and others[0].rank == best.rank:
        raise InputError(
            f"Columns {best.index + 1} ({best.heading!r}) and {others[0].index + 1} "
            f"({others[0].heading!r}) both hold {best.quantity}. Rename or remove one."
        )
    return best


def _id_columns(headings: Sequence[str]) -> tuple[int, ...]:
    """Return the best column of ids, and after a patient's column also that of their cells."""
    ranked = sorted((rank, i) for i, h in enumerate(headings) if (rank := id_rank(h)) is not None)
    if not ranked:
        return ()
    cells = [index for rank, index in ranked if _IDS[rank] in _CELLS]
    rank, index = ranked[0]
    return (index, *cells[:1]) if _IDS[rank] in _PATIENTS else (index,)


def _near_misses(headings: Sequence[str], columns: Sequence[Column]) -> list[str]:
    used = {column.index for column in columns}
    absent = {name.lower(): name for name in STANDARD}
    for column in columns:
        absent.pop(column.quantity.lower(), None)
    notes = []
    for index, heading in enumerate(headings):
        name = _squeezed(_BRACKETS.sub("", heading[:_LONGEST_HEADING]))
        if index in used or any(name.startswith(_squeezed(c.heading)) for c in columns):
            continue
        starts = [feature for feature in absent if name.startswith(feature)]
        for feature in starts or difflib.get_close_matches(name, absent, n=1, cutoff=0.75):
            notes.append(f"{heading!r} is not used. If it holds {absent[feature]}, rename it so.")
    return notes


def _quantities(spelling: str) -> list[tuple[str, int]]:
    if duration := _DURATION.fullmatch(spelling):
        name = f"APD{float(duration[1]):g}"
        return [(name, 0)] if repolarization(name) else []
    return [(q, names.index(spelling)) for q, names in _MEANINGS.items() if spelling in names]


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).lower().replace("\N{GREEK SMALL LETTER MU}", "u")


def _squeezed(text: str) -> str:
    """Return only the letters and digits, and a decimal point after two digits (APD87.5)."""
    return "".join(re.findall(r"[^\W_]|(?<=\d\d)\.(?=\d)", _plain(text)))
