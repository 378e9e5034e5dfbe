"""The package's exceptions, and the checks that most entry points share."""

import difflib
import math
from collections.abc import Iterable
from typing import Any


class Error(Exception):
    """Base of every error that this package raises on purpose."""


class InputError(Error, ValueError):
    """The input cannot be used. The message names the cause and the remedy."""


class SetupError(Error):
    """The machine lacks something, such as a C compiler. The message says what to install."""


def suggestion(name: object, known: Iterable[str]) -> str:
    """Return " Did you mean ...?" with the nearest known name, or nothing if none is near."""
    by_lower_case = {option.lower(): option for option in known}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1, cutoff=0.5)
    return f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """Return the error for a misspelled name, suggesting the nearest known one."""
    options = list(dict.fromkeys(known))
    hint = suggestion(name, options)
    return InputError(f"Unknown {kind} {name!r}.{hint} Choose from: {', '.join(options)}.")


def finite(what: str, value: Any) -> float:
    """Return `value` as a finite float, or raise an error that calls it `what`."""
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{what} must be a finite number, but is {value!r}.")
    return number


def positive(what: str, value: Any) -> float:
    """Return `value` as a finite float above zero, or raise an error that calls it `what`."""
    number = finite(what, value)
    if number <= 0:
        raise InputError(f"{what} must be above zero, but is {number:g}.")
    return number


def whole(what: str, value: Any, least: int = 0) -> int:
    """Return `value` as an integer of `least` or more, or raise an error that calls it `what`."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or value < least:
        raise InputError(f"{what} must be a whole number of {least} or more, but is {value!r}.")
    return int(value)


def as_dict(value: Any) -> dict[Any, Any] | None:
    """Return a mapping, or a pandas series or frame, as a dictionary; anything else as None."""
    return dict(value.items()) if hasattr(value, "items") else None
