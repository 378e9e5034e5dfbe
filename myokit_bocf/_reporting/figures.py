"""The look that all figures share. Matplotlib is imported only when something is drawn."""

from __future__ import annotations

import io
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

from .._errors import InputError
from .._files import PathLike, write_whole

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The Okabe-Ito palette, which readers with color-vision deficiencies can tell apart.
BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
PURPLE, SKY, GRAY, BLACK = "#CC79A7", "#56B4E9", "#8A8A8A", "#222222"
PALETTE = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, BLACK, GRAY)

_DPI = 130

Series = dict[str, Any]  # columns of a figure's CSV file, as `figure_numbers.py` names them
# For a panel or an artist that does not hold the numbers that it shows, such as a rendered wall
STATED_NUMBERS: WeakKeyDictionary[Any, list[Series]] = WeakKeyDictionary()


def new_figure(width: float = 7.0, height: float = 4.0, *, pyplot: bool = False) -> Figure:
    """Return an empty figure, sized in inches.

    A public ``plot`` method passes ``pyplot=True``, so that ``plt.show()`` shows its figure.
    Figures that only go to a file stay unknown to pyplot, and need no display or closing.
    """
    if pyplot:
        from matplotlib.pyplot import figure

        from .shown_figure import ShownFigure

        return figure(figsize=(width, height), layout="constrained", FigureClass=ShownFigure)
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def new_panels(
    count: int, across: int, width: float, row_height: float, *, pyplot: bool = False, **axes: Any
) -> tuple[Figure, list[Any]]:
    """Return a figure and its `count` panels, `across` to a row. `axes` are keywords for each."""
    rows = math.ceil(count / across)
    figure = new_figure(width, rows * row_height, pyplot=pyplot)
    return figure, [figure.add_subplot(rows, across, i + 1, **axes) for i in range(count)]


def style(ax: Axes, xlabel: str = "Time (ms)", ylabel: str = "V (mV)") -> None:
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.spines[["top", "right"]].set_visible(False)


def draw_surface(ax: Any, x: Any, y: Any, z: Any, **look: Any) -> None:
    """Draw heights over a grid. Matplotlib keeps only the facets, so this states the numbers."""
    surface = ax.plot_surface(x, y, z, **look)
    STATED_NUMBERS[surface] = [{"kind": "surface", "x": x, "y": y, "z": z}]


def literal(text: str) -> str:
    """Return a user's text such that Matplotlib does not read it as mathematics."""
    return text.replace("$", r"\$")


def render(figure: Figure) -> bytes:
    """Return a PNG for a page. `savefig` would draw it twice."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    buffer = io.BytesIO()
    figure.set_dpi(_DPI)
    FigureCanvasAgg(figure).print_png(buffer)
    return buffer.getvalue()


def save_figure(figure: Figure, path: PathLike) -> Path:
    buffer, kind = io.BytesIO(), Path(path).suffix[1:].lower() or "png"
    if kind not in figure.canvas.get_supported_filetypes():
        raise InputError(f"Cannot save a figure as {kind!r}. Use .png, .svg or .pdf.")
    figure.savefig(buffer, format=kind, dpi=_DPI)
    return write_whole(path, buffer.getvalue())
