"""openCARP's meshes: points in .pts, elements in .elem, and perhaps fibers in .lon."""

import io
from pathlib import Path

import numpy as np

from .._errors import InputError
from .._files import write_whole
from .contents import Contents, Line, check_count, numbers, text_lines, triangulated
from .mend import ONE_LAYER
from .surface import Surface

SUFFIXES = (".pts", ".elem", ".lon")
_CORNERS = {"ln": 2, "tr": 3, "qd": 4}
_SOLIDS = ("tt", "py", "pr", "hx", "oc")


def read_opencarp(path: Path) -> Contents:
    """Read the set to which `path` belongs."""
    case = str.upper if path.suffix.isupper() else str.lower
    pts, elem, lon = (path.with_suffix(case(suffix)) for suffix in SUFFIXES)
    for needed in (pts, elem):
        if not needed.exists():
            raise InputError(f"An openCARP mesh needs {needed.name} too, in the same folder.")
    elements, tags = [], []
    for number, line in _counted(elem, "elements"):
        kind, *words = line.lower().split()
        if kind in _SOLIDS:
            raise InputError(f"It is a volume mesh, with {line[:2]} elements. {ONE_LAYER}")
        if kind not in _CORNERS:
            raise InputError(f"Line {number} of {elem.name} is no known element: {line[:80]!r}.")
        corners = _CORNERS[kind]
        row = numbers(elem, [(number, " ".join(words))], corners + (len(words) > corners))[0]
        elements.append(row[:corners].tolist())
        tags.append(row[corners] if len(row) > corners else 0)
    triangles, origins = triangulated(elements)
    contents = Contents(numbers(pts, _counted(pts, "points"), 3), triangles, unit="um")
    contents.lines = sum(len(element) == 2 for element in elements)
    contents.on_triangles["tag"] = np.array(tags)[origins]
    if lon.exists():
        rows = text_lines(lon)
        # The first line, which many files lack, says whether a sheet direction follows the fiber.
        fibers = numbers(lon, rows[len(rows[0][1].split()) == 1 :], 3)
        if len(fibers) == len(elements):
            contents.on_triangles["fibers"] = fibers[origins]
        elif len(fibers) == len(contents.points):
            contents.on_points["fibers"] = fibers
        else:
            raise InputError(f"{lon.name} has {len(fibers):,} fibers for {len(tags):,} elements.")
    return contents


def write_opencarp(stem: Path, surface: Surface, tags: np.ndarray) -> None:
    """Write the three files of a surface that has fibers, with a tag for each triangle."""
    pts, elem, lon = map(stem.with_suffix, SUFFIXES)
    _write(pts, len(surface.points), 1000 * surface.points, "%.3f")
    _write(elem, len(tags), np.column_stack([surface.triangles, tags]), "Tr %d %d %d %d")
    _write(lon, 1, np.asarray(surface.fibers), "%.6f")


def write_nodes(path: Path, nodes: np.ndarray) -> None:
    """Write a .vtx file, which lists nodes of the tissue."""
    _write(path, f"{len(nodes)}\nintra", nodes, "%d")


def write_adjustment(path: Path, values: np.ndarray) -> None:
    """Write an .adj file, with a value for each node."""
    rows = np.column_stack([np.arange(len(values)), values])
    _write(path, f"{len(values)}\nintra", rows, "%d %.9g")


def _write(path: Path, header: object, rows: np.ndarray, form: str) -> None:
    np.savetxt(text := io.StringIO(), rows, form, header=str(header), comments="")
    write_whole(path, text.getvalue())


def _counted(path: Path, what: str) -> list[Line]:
    """Return the lines after the count, which some programs omit."""
    lines = text_lines(path)
    if len(lines[0][1].split()) == 1:
        check_count(path, what, numbers(path, lines[:1], 1)[0, 0], len(lines) - 1)
        return lines[1:]
    return lines
