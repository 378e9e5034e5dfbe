"""File names for ids: inside their folder, and distinct on every file system."""

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

_UNSAFE = re.compile(r"[^\w .,()+#-]|^[^\w]|\.(?=\.)|[ .]$")
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d) *(\.|$)")
_MOST_BYTES = 120


def file_names(ids: Sequence[str]) -> list[str]:
    """Return a name without a suffix for each id: the id itself, wherever that is safe."""
    names = [_safe(name) for name in ids]
    # An id that needs no change has first claim to its name.
    order = sorted(range(len(ids)), key=lambda i: names[i] != ids[i])
    owners = {_key(names[i]): i for i in reversed(order)}
    copies: Counter[str] = Counter()
    for i in order:
        wanted = names[i]
        while owners.setdefault(_key(names[i]), i) != i:
            copies[_key(wanted)] += 1
            names[i] = f"{wanted}-{copies[_key(wanted)] + 1}"
    return names


def _safe(name: str) -> str:
    try:
        os.fsencode(name)
    except UnicodeError:  # the locale has no such letters
        name = name.encode("ascii", "replace").decode()
    name = name.encode(errors="replace")[:_MOST_BYTES].decode(errors="ignore")
    name = _UNSAFE.sub("_", name) or "_"
    return f"_{name}" if _WINDOWS_DEVICE.match(_key(name)) else name


def _key(name: str) -> str:
    """Return what a file system that ignores case and the form of accents would see."""
    return unicodedata.normalize("NFKC", name).upper().casefold()
