"""Pictures and movies of maps on a surface. They need no screen, and no OpenGL."""

from __future__ import annotations

import io
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._meshes.surface import Surface, area_vectors, centers
from .._reporting import figures
from .viewer import AMBIENT, INSIDE, WallMap, node_normals, staged

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.image import AxesImage

_STILL_PIXELS, _MOVIE_PIXELS = 750, 450  # across the unit ball
_GRAY = 205
_MARK_NAMES = {"o": "measured", "X": "left out as wrong", "*": "stimulus", "D": "site"}
_FRAME_TIME = 60  # ms on the screen


class _View:
    """A staged surface from the front or the back: the nodes that each pixel shows."""

    def __init__(self, surface: Surface, side: int, size: int) -> None:
        self.turn = np.array([side, 1, side])
        surface = Surface(surface.points * self.turn, surface.triangles)
        shown = _nearest_triangles(surface, size)
        self.covered = shown >= 0
        self.nodes = surface.triangles[shown[self.covered]]
        rows, columns = np.nonzero(self.covered)
        pixels = (np.column_stack([columns, size - 1 - rows]) + 0.5) * 2 / size - 1
        spokes = surface.points[self.nodes, :2] - pixels[:, None]
        a, b = np.roll(spokes, 1, axis=1), np.roll(spokes, 2, axis=1)
        weights = np.abs(a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]) + 1e-12
        self.weights = weights / weights.sum(axis=1, keepdims=True)
        facing = self._at_pixels(np.abs(node_normals(surface)[:, 2]))[:, None]
        is_inside = area_vectors(surface)[shown[self.covered], 2:] < 0
        self.light = (AMBIENT + (1 - AMBIENT) * facing) * np.where(is_inside, INSIDE, 1)
        self.depth = np.full(shown.shape, -np.inf)
        self.depth[self.covered] = self._at_pixels(surface.points[:, 2])
        self.limits = np.abs(surface.points[:, :2]).max(axis=0) + 0.04

    def _at_pixels(self, values: np.ndarray) -> np.ndarray:
        return np.einsum("pc,pc->p", values[self.nodes], self.weights)

    def image(self, panel: WallMap, values: np.ndarray | None) -> np.ndarray:
        image = np.full((*self.covered.shape, 3), 255, np.uint8)
        if values is None:
            image[self.covered] = _GRAY * self.light
        else:
            image[self.covered] = _colored(panel, self._at_pixels(values)) * self.light
        return image

    def draw(self, ax: Axes, panel: WallMap, values: np.ndarray | None) -> AxesImage:
        for marks in panel.marks:
            x, y, z = (marks.positions * self.turn).T
            rows, columns = ((np.array([-y, x]) + 1) * len(self.depth) / 2).astype(int)
            seen = self.depth[rows, columns] < z + 0.04
            fill = "white" if marks.values is None else _colored(panel, marks.values)[seen] / 255
            size = {"o": 20, "*": 130}.get(marks.marker, 50)
            ax.scatter(x[seen], y[seen], size, fill, marker=marks.marker, edgecolors="k", lw=0.4)
        image = ax.imshow(self.image(panel, values), extent=(-1, 1, -1, 1))
        ax.set(xlim=(-self.limits[0], self.limits[0]), ylim=(-self.limits[1], self.limits[1]))
        ax.set_axis_off()
        return image


def picture(surface: Surface, panels: Sequence[WallMap], *, pyplot: bool = False) -> Figure:
    """Draw each panel from the front and the back, up to three in a row."""
    panels = [panel for panel in panels if panel.times is None]
    numbers = [_numbers(surface, panel) for panel in panels]
    surface, panels = staged(surface, panels)
    views = [_View(surface, side, _STILL_PIXELS) for side in (1, -1)]
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = -(-len(panels) // columns)
    height = 6.4 * min(views[0].limits[1] / views[0].limits[0], 1) + 1
    figure = figures.new_figure(3.5 * columns, height * rows, pyplot=pyplot)
    cells = figure.subfigures(rows, columns, squeeze=False).flat
    for panel, cell, series in zip(panels, cells, numbers, strict=False):
        axes = cell.subplots(2)
        figures.STATED_NUMBERS.update({axes[0]: series, axes[1]: []})  # both show the same nodes
        for view, ax in zip(views, axes, strict=True):
            view.draw(ax, panel, panel.values)
        _color_bar(axes, panel)
        axes[0].set_title(figures.literal(panel.title), size="medium", weight="bold")
        # Without a caption, an invisible one keeps the panels level.
        cell.supxlabel(panel.caption or "|", size="x-small", alpha=float(bool(panel.caption)))
    return figure


def _numbers(surface: Surface, panel: WallMap) -> list[figures.Series]:
    """Return a panel's value at each node and each mark, in the mesh's own coordinates."""
    parts = [] if panel.values is None else [("map", "node", surface.points, panel.values)]
    for marks in (marks for marks in panel.marks if len(marks.positions)):
        parts.append(("points", _MARK_NAMES[marks.marker], marks.positions, marks.values))  # type: ignore[arg-type]
    labels = {f"{name}_label": f"{name} (mm)" for name in "xyz"}
    return [
        {"kind": kind, "label": label, "value": "" if values is None else values, **labels}
        | dict(zip("xyz", places.T, strict=True))
        for kind, label, places, values in parts
    ]


def gif(surface: Surface, panels: Sequence[WallMap]) -> bytes:
    """Return the panels' frames in turn, from both sides. Each repaints only what changes."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    surface, panels = staged(surface, [panel for panel in panels if panel.times is not None])
    views = [_View(surface, side, _MOVIE_PIXELS) for side in (1, -1)]
    figure = figures.new_figure(7.2, 3.5 * min(views[0].limits[1] / views[0].limits[0], 1) + 1)
    canvas, axes = FigureCanvasAgg(figure), figure.subplots(1, 2)
    images = [view.draw(ax, panels[0], None) for view, ax in zip(views, axes, strict=True)]
    _color_bar(axes, panels[0])
    clock = figure.suptitle(" ")
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)

    frames = []
    for panel, time, values in _moments(panels):
        canvas.restore_region(background)
        clock.set_text(f"{panel.title} at {time:.0f} ms")
        for view, image in zip(views, images, strict=True):
            image.set(data=view.image(panel, values), interpolation="nearest")
        for artist in (*images, clock):
            figure.draw_artist(artist)
        frame = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        frames.append(frame.quantize(method=Image.Quantize.MAXCOVERAGE))
    buffer = io.BytesIO()
    first, *rest = frames
    first.save(buffer, "GIF", save_all=True, append_images=rest, duration=_FRAME_TIME, loop=0)
    return buffer.getvalue()


def _moments(panels: Sequence[WallMap]) -> Iterator[tuple[WallMap, float, np.ndarray]]:
    for panel in panels:
        assert panel.values is not None and panel.times is not None
        yield from ((panel, *each) for each in zip(panel.times, panel.values, strict=True))


def _nearest_triangles(surface: Surface, size: int) -> np.ndarray:
    """Return each pixel's triangle, or -1: paint them back to front, with numbers as colors."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.collections import PolyCollection
    from matplotlib.figure import Figure

    order = np.argsort(centers(surface)[:, 2])
    digits = 256 ** np.arange(3)
    figure = Figure((1, 1), size, facecolor="black")
    figure.set_layout_engine("none")
    polygons = PolyCollection(
        (surface.points[surface.triangles[order], :2] + 1) * size / 2,
        facecolors=(order[:, None] + 1) // digits % 256 / 255,
        linewidths=0,
        antialiased=False,
        transform=None,
    )
    figure.artists.append(polygons)
    polygons.set_figure(figure)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3] @ digits - 1


def _colored(panel: WallMap, values: np.ndarray) -> np.ndarray:
    colors = panel.colors()
    levels = np.linspace(panel.ticks[0], panel.ticks[-1], len(colors) + 1)
    # Without the margin, rounding would speckle a region whose value is just a level.
    bands = np.digitize(values + 1e-6, levels[1:-1])
    return np.where(np.isnan(values)[:, None], _GRAY, colors[bands])


def _color_bar(axes: np.ndarray, panel: WallMap) -> None:
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import ListedColormap, Normalize

    scale = ScalarMappable(Normalize(*panel.ticks[[0, -1]]), ListedColormap(panel.colors() / 255))
    axes[0].figure.colorbar(
        scale,
        ax=axes,
        location="bottom",
        shrink=0.8,
        pad=0.01,
        aspect=30,
        ticks=panel.ticks,
    )
