"""Maps on a surface, and the HTML in which the mouse turns them."""

import base64
import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from html import escape
from importlib import resources
from typing import Any

import numpy as np

from .._meshes.nearest import nearest
from .._meshes.remesh import remesh
from .._meshes.surface import Surface, area_vectors, areas, centers, unit

AMBIENT = 0.6  # the light on a wall that is seen edge on
INSIDE = 0.55  # the share of light that reaches the inner face of the wall
MOST_FRAMES = 200
_BANDS_PER_TICK = 4
_MOST_NODES = 20_000  # more would not show, and would slow the page
_MISSING = -32768  # the least 16-bit integer
_MARKERS = {  # Matplotlib's names, and SVG paths in pixels
    "o": "M5 0A5 5 0 1 1 5 -.01Z",
    "D": "M0 -9L9 0 0 9 -9 0Z",
    "X": "M0 -2L5 -7 7 -5 2 0 7 5 5 7 0 2 -5 7 -7 5 -2 0 -7 -5 -5 -7Z",
    "*": "M0 -12L3 -4 11 -4 5 2 7 10 0 5 -7 10 -5 2 -11 -4 -3 -4Z",
}
_STYLE = """
.bocf .pictures:has(.atrium) { flex-grow: 99; }
.bocf .answer:not(:has(table)) .pictures:has(.atrium) { flex-basis: 100%; }
.atrium .panels { display: grid; gap: 0 2rem; padding: 0 1rem;
  grid-template-columns: repeat(auto-fill, minmax(max(11rem, 26%), 1fr)); }
.bocf .atrium figure { margin: .4rem 0; font-size: 13px; }
.bocf .words:has(table) + .pictures .atrium b { display: block; min-height: 3em; }
.bocf .atrium figcaption { font-size: 12px; }
.atrium canvas { width: 100%; display: block; cursor: grab; touch-action: none; }
.atrium output { float: right; }
.atrium .scale { height: .7rem; display: flex; }
.atrium .scale i, .atrium input { flex: 1; min-width: 0; }
.atrium .ticks, .atrium .player { display: flex; justify-content: space-between; gap: .5rem;
  font-size: 11px; }
.atrium .ticks span { width: 0; display: flex; justify-content: center; white-space: nowrap; }
.atrium .player span, .atrium .player button { width: 4rem; }
.atrium nav { position: sticky; top: 0; padding: .3rem 0; background: white; }
"""


@dataclass(frozen=True)
class Marks:
    """Markers on the surface, colored by their values, or else white."""

    marker: str
    positions: np.ndarray
    values: np.ndarray | None = None


@dataclass(frozen=True)
class WallMap:
    """A value for each node, or a row of them for each of `times`. NaN is drawn gray."""

    title: str
    values: np.ndarray | None
    colormap: str
    ticks: np.ndarray  # evenly spaced, from one end of the color scale to the other
    caption: str = ""
    marks: Sequence[Marks] = ()
    times: np.ndarray | None = None

    def colors(self) -> np.ndarray:
        """Return red, green and blue for each band, from 0 to 255."""
        from matplotlib import colormaps

        bands = _BANDS_PER_TICK * (len(self.ticks) - 1)
        return colormaps[self.colormap](np.linspace(0, 1, bands), bytes=True)[:, :3]


def staged(surface: Surface, panels: Sequence[WallMap]) -> tuple[Surface, list[WallMap]]:
    """Make a surface light enough to draw, and put it in the unit ball with its broad side to z."""
    shown = surface
    if len(surface.triangles) > 2 * _MOST_NODES:
        shown = remesh(surface, np.sqrt(areas(surface).sum() / _MOST_NODES * 1.2))
    used, corners = np.unique(shown.triangles, return_inverse=True)
    points = shown.points[used]
    onto = nearest(surface, points)

    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    axes = np.linalg.eigh(np.cov(points.T))[1].T[::-1]
    axes[1] *= np.sign(axes[1, np.abs(axes[1]).argmax()])
    triangles, normals = corners.reshape(-1, 3), area_vectors(shown)
    if np.sum((centers(shown) - middle) * normals) < 0:  # they face inward
        triangles, normals = triangles[:, ::-1], -normals
    # The normals add up to point away from the openings, which belong at the back.
    axes[2] *= -1 if axes[2] @ normals.sum(axis=0) < 0 else 1
    axes[0] = np.cross(axes[1], axes[2])  # so that the picture is no mirror image
    axes /= 1.02 * np.linalg.norm(points - middle, axis=1).max()

    def restaged(panel: WallMap) -> WallMap:
        values, times = panel.values, panel.times
        if values is not None and times is not None:
            stride = -(-len(times) // MOST_FRAMES)
            values, times = values[::stride], times[::stride]
        if values is not None:
            values = onto.interpolate(np.asarray(values, float).T).T
        marks = [
            replace(marks, positions=(nearest(shown, marks.positions).points - middle) @ axes.T)
            for marks in panel.marks
        ]
        return replace(panel, values=values, times=times, marks=marks)

    return Surface((points - middle) @ axes.T, triangles), list(map(restaged, panels))


def node_normals(surface: Surface) -> np.ndarray:
    """Return a unit normal for each node. Light that follows these hides the triangles."""
    sums = np.zeros_like(surface.points)
    np.add.at(sums, surface.triangles, area_vectors(surface)[:, None])
    return unit(sums)


def html(surface: Surface, panels: Sequence[WallMap]) -> str:
    """Return the panels with their data and script, which need no other file."""
    surface, panels = staged(surface, panels)
    data = {
        "points": _encoded(surface.points, "<f4"),
        "normals": _encoded(node_normals(surface), "<f4"),
        "triangles": _encoded(surface.triangles, "<u4"),
        "panels": [_panel_data(panel) for panel in panels],
        "ambient": AMBIENT,
        "inside": INSIDE,
        "missing": _MISSING,
        "markers": _MARKERS,
    }
    script = resources.files(__package__).joinpath("viewer.js").read_text("utf-8")
    buttons = " ".join(
        f"<button>{name}</button>" for name in ("Turn over", "+", "&minus;", "Reset")
    )
    return (
        f'<div class="atrium"><style>{_STYLE}</style>\n'
        f"<nav>{buttons} Drag to turn the wall, and point at it or a dot to read a value.</nav>\n"
        "<noscript>The maps need JavaScript.</noscript>\n"
        f'<div class="panels">{"".join(map(_figure, panels))}</div>\n<script>\n{script}\n'
        f"showAtrium(document.currentScript.parentNode, {json.dumps(data)});\n</script></div>"
    )


def _figure(panel: WallMap) -> str:
    title = escape(panel.title)
    bands = "".join(f'<i style="background:#{bytes(rgb).hex()}"></i>' for rgb in panel.colors())
    ticks = "".join(f"<span>{tick:g}</span>" for tick in panel.ticks.round(6))
    player = ""
    if panel.times is not None:
        last = len(panel.times) - 1
        slider = f'<input type="range" aria-label="Time" max="{last}" value="{last // 10}">'
        player = f'<div class="player"><button>Play</button>{slider}<span></span></div>'
    return (
        f'<figure><output></output><b>{title}</b><canvas role="img" aria-label="{title}"></canvas>'
        f'<div class="scale">{bands}</div><div class="ticks">{ticks}</div>{player}'
        f"<figcaption>{escape(panel.caption)}</figcaption></figure>\n"
    )


def _panel_data(panel: WallMap) -> dict[str, Any]:
    """Return what viewer.js needs. It holds numbers only, so no name can end the script."""
    data = {
        "low": float(panel.ticks[0]),
        "high": float(panel.ticks[-1]),
        "colors": panel.colors().tolist(),
        "times": None if panel.times is None else panel.times.tolist(),
        "marks": [
            {
                "marker": marks.marker,
                "positions": marks.positions.round(4).tolist(),
                "values": None if marks.values is None else marks.values.round(2).tolist(),
            }
            for marks in panel.marks
        ],
    }
    if panel.values is not None:
        data["step"] = step = float(np.nanmax(np.abs(panel.values), initial=1)) / 32767
        data["values"] = _encoded(np.nan_to_num(panel.values / step, nan=_MISSING).round(), "<i2")
    return data


def _encoded(array: np.ndarray, dtype: str) -> str:
    return base64.b64encode(array.astype(dtype).tobytes()).decode()
