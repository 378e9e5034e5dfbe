"""Units as files spell them, and what converts each to the package's own."""

import re

_TIMES = {"s": 1000.0, "ms": 1.0, "us": 0.001, "min": 60_000.0}
_VOLTAGES = {"V": 1000.0, "mV": 1.0, "uV": 0.001}
_LENGTHS = {"m": 1000.0, "cm": 10.0, "mm": 1.0, "um": 0.001}

# What to multiply by, for each of the package's units
FACTORS = {
    "ms": _TIMES,
    "mV": _VOLTAGES,
    "mm": _LENGTHS,
    "V/s": {"V/s": 1.0, "mV/ms": 1.0, "mV/s": 0.001, "V/ms": 1000.0},
    "m/s": {"m/s": 1.0, "mm/ms": 1.0, "cm/s": 0.01, "mm/s": 0.001, "cm/ms": 10.0},
    "Hz": {"Hz": 1.0, "bpm": 1 / 60},
}

_SPELLINGS = {
    "s": "s sec secs second seconds sek sekunden",
    "ms": "ms msec msecs millisecond milliseconds",
    "us": "us usec usecs microsecond microseconds",
    "min": "min minute minutes",
    "V": "v volt volts",
    "mV": "mv millivolt millivolts",
    "uV": "uv microvolt microvolts",
    "m": "m",
    "cm": "cm centimeter centimeters centimetre centimetres",
    "mm": "mm",
    "um": "um micron microns micrometer micrometers micrometre micrometres",
    "Hz": "hz 1/s",
    "bpm": "bpm 1/min min-1 beats/min",
}
_SPELLINGS |= {
    ratio: " ".join(
        form.format(ratio.partition("/")[0].lower(), time)
        for time in _SPELLINGS[ratio.partition("/")[2]].split()[:2]
        for form in ("{}/{}", "{}.{}-1", "{}per{}", "{}p{}")
    )
    for ratio in (*FACTORS["V/s"], *FACTORS["m/s"])
}

# From a spelling in lower case to its symbol in `FACTORS`
SYMBOLS = {spelling: symbol for symbol, text in _SPELLINGS.items() for spelling in text.split()}


def folded(unit: str) -> str:
    """Return a unit in lower case. A micro sign may be Greek, or mangled by a wrong code page."""
    return re.sub("\u00c2?[\u00b5\u03bc\ufffd]", "u", unit).strip().lower()
