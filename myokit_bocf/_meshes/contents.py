"""What a reader finds in a mesh file, and the handling of text that the readers share."""

import codecs
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from .._errors import InputError

Line = tuple[int, str]  # its number, and its text


@dataclass
class Contents:
    """A file's points in its own unit, its triangles, and arrays by name on either."""

    points: np.ndarray
    triangles: np.ndarray
    on_points: dict[str, np.ndarray] = field(default_factory=dict)
    on_triangles: dict[str, np.ndarray] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    lines: int = 0  # how many cells are line segments
    unit: str | None = None  # if the format prescribes one


def decoded(data: bytes) -> str:
    """Decode UTF-8 or UTF-16. Only comments hold other characters than ASCII."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", errors="replace")
    return data.decode("utf-8-sig", errors="replace")


def text_lines(path: Path, comment: str = "#") -> list[Line]:
    """Return the lines that hold more than a comment."""
    lines = decoded(path.read_bytes()).replace("\N{MINUS SIGN}", "-").splitlines()
    stripped = (line.partition(comment)[0].strip().strip("\x1a") for line in lines)
    found = [(number, line) for number, line in enumerate(stripped, 1) if line]
    if not found:
        raise InputError(f"{path.name} is empty.")
    return found


def numbers(path: Path, lines: Iterable[Line], columns: int) -> np.ndarray:
    """Read the first `columns` numbers of each line. Spaces part them, so a comma is decimal."""
    rows = []
    for number, line in lines:
        try:
            rows.append([float(word) for word in line.replace(",", ".").split()[:columns]])
        except ValueError:
            rows.append([])
        if len(rows[-1]) < columns:
            raise InputError(
                f"Line {number} of {path.name} should have {columns} numbers with spaces between, "
                f"but has {line[:80]!r}."
            )
    return np.array(rows).reshape(-1, columns)


def check_count(path: Path, what: str, stated: float, found: int) -> None:
    """Refuse a file that was cut short, or that holds more than it says."""
    if stated != found:
        raise InputError(f"{path.name} announces {stated:,.0f} {what}, but holds {found:,}.")


def triangulated(polygons: Iterable[Sequence[float]]) -> tuple[np.ndarray, np.ndarray]:
    """Cut convex polygons into triangles. Return those, and the polygon that each came from."""
    rows = [
        (corners[0], corners[k - 1], corners[k], index)
        for index, corners in enumerate(polygons)
        for k in range(2, len(corners))
    ]
    table = np.array(rows).reshape(-1, 4)
    return table[:, :3], table[:, 3].astype(int)
