"""Maps, frames and the animation of a sheet."""

from __future__ import annotations

import io
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._features import Array
from .._monodomain.reentry import Reentry
from .._monodomain.simulation import Frames
from .._reporting import figures
from .._tables.places import Site

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.image import AxesImage

_MOST_FRAMES = 200
_FRAME_TIME = 60  # ms on the screen
_MOST_LABELS = 30


@dataclass(frozen=True, repr=False, eq=False)
class SheetMaps:
    """The arrays of a `Sheet`, which describes them."""

    x: Array
    y: Array
    activation: Array
    apd90: Array
    time: Array
    voltage: Frames
    s2: float | None
    reentry: Reentry | None


def maps(sheet: SheetMaps, sites: Sequence[Site], *, pyplot: bool = False) -> Figure:
    from matplotlib.patheffects import withStroke

    strip = _shape(sheet) < 0.45
    panels = [
        (sheet.activation, "Activation (ms)", "viridis"),
        (sheet.apd90, "APD90 (ms)", "plasma"),
    ]
    if sheet.reentry and sheet.reentry.started:
        panels += [
            (sheet.reentry.dominant_frequency, "Dominant frequency (Hz)", "plasma"),
            (sheet.reentry.singularities, "Share of the time near a phase singularity", "YlOrRd"),
        ]
    layout = (len(panels), 1, 7.5) if strip else (len(panels) // 2, 2, 4.4)
    figure = _figure(sheet, *layout, pyplot=pyplot)
    for ax, (values, title, colors) in zip(figure.axes, panels, strict=True):
        image = _show(ax, sheet, values, cmap=colors)
        if title.endswith("(Hz)") and np.isfinite(values).any():  # a rotor's core has twice as much
            image.set_clim(*np.nanpercentile(values, [1, 99]) + np.array([-0.5, 0.5]))
        bar = figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.025 if strip else 0.045, 1)))
        if (
            title.endswith("(ms)")
            and np.isfinite(values).any()
            and np.nanmax(values) > np.nanmin(values)
        ):
            levels = bar.get_ticks()
            ax.contour(sheet.x, sheet.y, values, levels, colors="w", linewidths=0.6, alpha=0.6)
        ax.set(title=title, xlabel="x (mm)", ylabel="y (mm)")
        for site in sites:
            ax.plot(site.x, site.y, "o", color="white", markeredgecolor=figures.BLACK)
            if len(sites) <= _MOST_LABELS:
                ax.annotate(
                    figures.literal(site.name[:16]),
                    (site.x, site.y),
                    (0, 6),
                    textcoords="offset points",
                    ha="center",
                    fontsize="small",
                    path_effects=[withStroke(linewidth=2, foreground="white")],
                )
    return figure


def frames(sheet: SheetMaps) -> Figure:
    figure = _figure(sheet, *((4, 2, 4.4) if _shape(sheet) < 0.45 else (2, 4, 2.2)))
    for ax, moment in zip(figure.axes, _moments(sheet), strict=True):
        index = int(np.abs(sheet.time - moment).argmin())
        image = _show_voltage(ax, sheet, index)
        ax.set(title=f"{sheet.time[index]:.0f} ms", xlabel="x (mm)", ylabel="y (mm)")
        ax.label_outer()
    figure.colorbar(image, ax=figure.axes, label="V (mV)", shrink=0.8)
    return figure


def animation(sheet: SheetMaps) -> bytes:
    """Return a GIF. The axes are drawn once, and each frame only repaints the map and the time."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    figure = _figure(sheet, 1, 1, 6.5 if _shape(sheet) < 0.45 else 4.4)
    canvas, ax = FigureCanvasAgg(figure), figure.axes[0]
    image = _show_voltage(ax, sheet, 0)
    figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label="V (mV)")
    ax.set(title="0 ms", xlabel="x (mm)", ylabel="y (mm)")
    ax.title.set_alpha(0)  # it takes its room, but stays out of the background
    canvas.draw()
    ax.title.set_alpha(1)
    background = canvas.copy_from_bbox(figure.bbox)

    pictures: list[Image.Image] = []
    for index in range(0, sheet.time.size, math.ceil(sheet.time.size / _MOST_FRAMES)):
        canvas.restore_region(background)
        image.set_data(sheet.voltage[index])
        ax.title.set_text(f"{sheet.time[index]:.0f} ms")
        for artist in (image, ax.title):
            ax.draw_artist(artist)
        picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        if not pictures:  # the color bar holds every color, so one palette serves all frames
            palette = picture.quantize(method=Image.Quantize.MAXCOVERAGE)
        pictures.append(picture.quantize(palette=palette, dither=Image.Dither.NONE))
    buffer = io.BytesIO()
    first, *rest = pictures
    first.save(buffer, "GIF", save_all=True, append_images=rest, duration=_FRAME_TIME, loop=0)
    return buffer.getvalue()


def _moments(sheet: SheetMaps) -> Sequence[float]:
    """Return eight times that show the wave's spread, and then its recovery or what S2 started."""
    spread = np.nanmax(sheet.activation, initial=10)
    if sheet.s2 is not None:
        return [spread / 2, *np.linspace(sheet.s2 + 4, sheet.time[-1], 7)]
    recovery = sheet.activation + sheet.apd90
    last = np.nanmax(recovery, initial=2 * spread)
    return [*np.linspace(0, spread, 5)[1:-1], *np.linspace(spread + 4, last, 5)]


def _shape(sheet: SheetMaps) -> float:
    """Return a map's height over its width. A thin strip is drawn thicker than it is."""
    return min(max(sheet.y.size / sheet.x.size, 0.17), 4)


def _figure(
    sheet: SheetMaps, rows: int, columns: int, width: float, pyplot: bool = False
) -> Figure:
    """Return a figure with a grid of panels, each for a map about `width` inches wide."""
    height = width * min(_shape(sheet), 1.4)
    figure = figures.new_figure(columns * width + 1.3, rows * (0.9 * height + 0.8), pyplot=pyplot)
    figure.subplots(rows, columns)
    return figure


def _show_voltage(ax: Axes, sheet: SheetMaps, index: int) -> AxesImage:
    # Where waves collide or meet an edge, a few cells peak far above the others.
    low, high = sheet.voltage.min(), np.median(sheet.voltage.max(axis=0))
    return _show(ax, sheet, sheet.voltage[index], cmap="inferno", vmin=low, vmax=max(high, -20))


def _show(ax: Axes, sheet: SheetMaps, values: Array | Frames, **colors: Any) -> AxesImage:
    half = (sheet.x[1] - sheet.x[0]) / 2
    extent = (sheet.x[0] - half, sheet.x[-1] + half, sheet.y[0] - half, sheet.y[-1] + half)
    ax.set_facecolor("lightgray")  # where the wave did not arrive
    aspect = _shape(sheet) * sheet.x.size / sheet.y.size
    return ax.imshow(
        values, origin="lower", extent=extent, aspect=aspect, interpolation="nearest", **colors
    )
