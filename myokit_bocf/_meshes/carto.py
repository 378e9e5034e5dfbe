"""The exports of Biosense Webster's CARTO: a .mesh, and its points in a _car.txt."""

import re
from pathlib import Path

import numpy as np

from .._errors import InputError
from .._files import PathLike, as_path
from .contents import Contents, Line, check_count, decoded, numbers, text_lines

_MISSING = 10000  # of either sign
_INACTIVE = -1000000  # the group of triangles that smaller ones replaced
_TIME_COLUMN = 11  # of a point, counted from 0 after its P


def read_carto_mesh(path: Path) -> Contents:
    """Read the visible triangles of a .mesh, and the maps that hold any value."""
    sections: dict[str, list[Line]] = {}
    settings: dict[str, list[str]] = {}
    section = ""
    for number, line in text_lines(path, comment=";"):
        key, _, value = line.partition("=")
        if line.startswith("["):
            section = line.strip("[]").lower()
        elif section == "generalattributes":
            settings[key.strip().lower()] = value.split()
        else:
            sections.setdefault(section, []).append((number, value))
    if not {"verticessection", "trianglessection"} <= sections.keys():
        raise InputError("It lacks the [VerticesSection] or [TrianglesSection] of a CARTO mesh.")
    points = numbers(path, sections["verticessection"], 3)
    rows = numbers(path, sections["trianglessection"], 7)  # corners, normal and group
    for key, what, found in (("numvertex", "nodes", points), ("numtriangle", "triangles", rows)):
        if settings.get(key):
            check_count(path, what, float(settings[key][0]), len(found))

    group = rows[:, 6]
    contents = Contents(points, rows[group >= 0, :3], unit="mm")
    if inactive := np.sum(group == _INACTIVE):
        contents.notes.append(f"Left out triangles that CARTO marks as inactive ({inactive}).")
    if cut := np.sum(group < 0) - inactive:
        contents.notes.append(f"Left out triangles cut out in CARTO, as for a valve ({cut}).")

    names = settings.get("colorsnames") or _headings(path, "VerticesColorsSection")
    for section, columns in (
        ("verticescolorssection", names),
        ("verticesattributessection", _headings(path, "VerticesAttributesSection")),
    ):
        if columns and section in sections:
            check_count(path, f"rows in [{section}]", len(points), len(sections[section]))
            table = _without_codes(numbers(path, sections[section], len(columns)))
            for name, values in zip(columns, table.T, strict=True):
                if np.isfinite(values).any():
                    contents.on_points[name] = values
    if missing := np.isnan(contents.on_points.get("LAT", [])).sum():
        contents.notes.append(f"In LAT, ±{_MISSING} was taken as missing ({missing}).")
    return contents


def is_carto_points(path: PathLike) -> bool:
    """Tell whether a file starts as CARTO's list of points does."""
    try:
        with as_path(path).open("rb") as file:
            return bool(re.match(r"\s*VERSION_\d", decoded(file.read(64))))
    except OSError:
        return False


def read_carto_points(path: PathLike) -> dict[str, np.ndarray]:
    """Return the x, y, z and LAT of each point in a _car.txt. A missing time is NaN."""
    path = as_path(path)
    lines = [line for line in text_lines(path) if not line[1].startswith("VERSION")]
    for number, line in lines:
        # An empty cell would shift the later ones, and give the time of another column.
        if line.split()[0] != "P" or "" in line.split("\t")[: _TIME_COLUMN + 2]:
            raise InputError(f"Line {number} of {path.name} is not a whole point: {line[:80]!r}.")
    rows = numbers(path, [(number, line[1:]) for number, line in lines], _TIME_COLUMN + 1)
    x, y, z = rows[:, 3:6].T
    return {"x": x, "y": y, "z": z, "LAT": _without_codes(rows[:, _TIME_COLUMN])}


def _without_codes(values: np.ndarray) -> np.ndarray:
    return np.where(np.abs(values) == _MISSING, np.nan, values)


def _headings(path: Path, section: str) -> list[str]:
    """Return a section's column names, from the comment that is no sentence."""
    comments = re.search(rf"\[{section}\]((?:\s*;.*)*)", decoded(path.read_bytes()))
    lines = comments[1].split(";") if comments else []
    return next((line.split() for line in lines if line.strip() and "=" not in line), [])
