"""The numbers of a figure as one tidy table, read from whatever Matplotlib was told to draw.

A series is a dictionary of columns, in which a single value holds for all its rows.
"""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.category import StrCategoryFormatter
from matplotlib.collections import LineCollection, PathCollection, PolyCollection, QuadMesh
from matplotlib.colors import to_hex, to_rgba_array
from matplotlib.container import BarContainer, ErrorbarContainer
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from matplotlib.text import Annotation, Text
from matplotlib.ticker import FixedFormatter, FixedLocator, FuncFormatter
from matplotlib.transforms import IdentityTransform

from .figures import STATED_NUMBERS, Series

_COLUMNS = (
    *("panel", "title", "x_label", "y_label", "z_label", "value_label"),
    *("series", "kind", "label", "color", "x_name", "y_name"),
    *("x", "y", "z", "value", "x_low", "x_high", "y_low", "y_high"),
)
_UNREAD = "not exported"
_AUTOMATIC_LABELS = ("_child", "_nolegend", "_container")


def figure_rows(figure: Figure) -> list[list[object]]:
    """Return a header and a row for each point. What cannot be read gets a row and a warning."""
    found: list[Series] = []
    for panel, ax in enumerate(_panels(figure), 1):
        about = {"panel": panel, **_titles(ax)}
        drawn = STATED_NUMBERS[ax] if ax in STATED_NUMBERS else _series_of(ax)
        found += [about | {"series": i} | series for i, series in enumerate(drawn, 1)]
    found += map(_unread, [*figure.lines, *figure.patches, *figure.images, *figure.artists])
    if unread := sorted({x["label"] for x in found if x["kind"] == _UNREAD}):
        message = f"The CSV file lacks the numbers of these parts of a figure: {', '.join(unread)}."
        warnings.warn(message, stacklevel=3)
    header = [name for name in _COLUMNS if any(np.any(x.get(name, "") != "") for x in found)]
    rows: list[list[object]] = [[*header]]
    for series in found:
        cells = np.broadcast_arrays(*(np.array(series.get(x, ""), object, ndmin=1) for x in header))
        rows += np.column_stack([column.ravel() for column in cells]).tolist()
    return rows


def _panels(figure: Figure) -> list[Any]:
    """Return all axes, with their insets and without color bars."""
    axes: list[Any] = list(figure.axes)
    for ax in axes:  # which grows, so that an inset's insets count too
        axes += ax.child_axes
    bars = [x.colorbar.ax for ax in axes for x in (*ax.images, *ax.collections) if x.colorbar]
    return [ax for ax in axes if ax not in bars and ax.get_label() != "<colorbar>"]


def _titles(ax: Any) -> Series:
    """Panels that share an axis often show its label only once."""
    across, up = ax.get_shared_x_axes().get_siblings(ax), ax.get_shared_y_axes().get_siblings(ax)
    return {
        "title": " ".join(filter(None, map(ax.get_title, ("left", "center", "right")))),
        "x_label": ax.get_xlabel() or max(other.get_xlabel() for other in across),
        "y_label": ax.get_ylabel() or max(other.get_ylabel() for other in up),
        "z_label": ax.get_zlabel() if ax.name == "3d" else "",
    }


def _series_of(ax: Any) -> Iterator[Series]:
    artists = [*ax.lines, *ax.collections, *ax.patches, *ax.images, *ax.artists, *ax.tables]
    for container in ax.containers:
        if series := _group(container):
            parts = container.get_children()
            artists = [artist for artist in artists if artist not in parts]
            yield _with_names(ax, _described(container, parts[0]) | series)
    for artist in filter(lambda x: x.get_visible(), [*artists, *ax.texts]):
        if artist in STATED_NUMBERS:
            yield from STATED_NUMBERS[artist]
            continue
        for series in _single(ax, artist):
            yield _with_names(ax, _described(artist, artist) | series)


def _group(container: Any) -> Series | None:
    """Return bars, or points with their error bars. Any other group is read part by part."""
    if isinstance(container, BarContainer) and len(container):
        x, y, width, height = np.transpose([bar.get_bbox().bounds for bar in container])
        if container.orientation == "horizontal":
            middle = {"x": x + width, "y": y + height / 2}
        else:
            middle = {"x": x + width / 2, "y": y + height}
        return {"kind": "bar", **middle, **_ends("x", x, x + width), **_ends("y", y, y + height)}
    if not isinstance(container, ErrorbarContainer) or container.lines[0] is None:
        return None
    line, _, bars = container.lines
    x, y = _filled(line.get_xydata()).T
    series = {"kind": "error bar", "x": x, "y": y}
    for name, bar in zip("x" * container.has_xerr + "y" * container.has_yerr, bars, strict=True):
        ends = np.reshape([path.vertices for path in bar.get_paths()], (-1, 2, 2))
        if len(ends) != len(x):
            return None
        series |= _ends(name, *ends[..., "xy".index(name)].T)
    return series


def _single(ax: Any, artist: Any) -> list[Series]:
    if isinstance(artist, Text):
        return [*_arrow(artist), *[_text(ax, artist)] * bool(artist.get_text().strip())]
    if ax.name == "3d":
        if not isinstance(artist, Line2D):
            return [_unread(artist)]
        return [{"kind": "line", **dict(zip("xyz", artist.get_data_3d(), strict=True))}]  # type: ignore[attr-defined]
    if isinstance(artist, PathCollection):
        transform = artist.get_offset_transform()
    else:
        transform = getattr(artist, "get_data_transform", artist.get_transform)()
    if not (known := _data_axes(ax, transform)) or (shapes := _shapes(artist)) is None:
        return [_unread(artist)]
    # A line or a span across the whole panel has no place along its other axis.
    dropped = [f"{x}{end}" for x in "xy" if x not in known for end in ("", "_low", "_high")]
    return [{name: x for name, x in shape.items() if name not in dropped} for shape in shapes]


def _shapes(artist: Any) -> list[Series] | None:
    match artist:
        case Line2D():
            kind = "points" if artist.get_linestyle() == "None" else "line"
            return [_points(kind, artist.get_xydata())]
        case ContourSet():
            levels = zip(artist.levels, artist.allsegs, strict=False)
            return [_points("contour", x) | {"value": at} for at, lines in levels for x in lines]
        case LineCollection():
            return [_points("line", path.vertices) for path in artist.get_paths()]
        case PathCollection():
            return [_points("points", artist.get_offsets()) | _values(artist)]
        case PolyCollection() if _is_plain(artist):
            return [_area(np.asarray(path.vertices)) for path in artist.get_paths()]
        case QuadMesh() if np.ndim(artist.get_array()) <= 2:  # type: ignore[arg-type]
            places = np.asarray(artist.get_coordinates())
            if places[..., 0].size != np.size(artist.get_array()):  # type: ignore[arg-type]
                places = (places[:-1, :-1] + places[1:, :-1] + places[:-1, 1:] + places[1:, 1:]) / 4
            return [_points("map", places) | _values(artist)]
        case AxesImage() if np.ndim(artist.get_array()) == 2:  # type: ignore[arg-type]
            return [_points("map", _pixels(artist)) | _values(artist)]
        case Rectangle():
            (left, bottom), (right, top) = artist.get_bbox().get_points()
            return [{"kind": "span", **_ends("x", left, right), **_ends("y", bottom, top)}]
        case Patch():
            outline = artist.get_patch_transform().transform(artist.get_path().vertices)
            return [_points("outline", outline)]
    return None


def _is_plain(polygons: PolyCollection) -> bool:
    """Tell areas from arrows and the like, whose numbers are in their offsets or their colors."""
    is_placed = not isinstance(polygons.get_offset_transform(), IdentityTransform)
    return polygons.get_array() is None and not is_placed


def _text(ax: Any, text: Text) -> Series:
    """Labels carry numbers too. One that is pinned to a point of the data has its place."""
    if isinstance(text, Annotation):
        known, place = "xy" * (text.xycoords == "data"), text.xy
    else:
        known, place = _data_axes(ax, text.get_transform()), text.get_position()
    at = {name: x for name, x in zip("xy", place, strict=True) if name in known}
    return {"kind": "text", "label": " ".join(text.get_text().split()), **at}


def _arrow(text: Text) -> list[Series]:
    """Return an arrow that spans a distance in the data, as one that marks a duration does."""
    if (
        isinstance(text, Annotation)
        and text.arrow_patch
        and text.anncoords == text.xycoords == "data"
    ):
        return [_points("arrow", [text.xyann, text.xy])]
    return []


def _data_axes(ax: Any, transform: Any) -> str:
    """Return which of x and y are in the units of the data."""
    kinds = {"xy": ax.transData, "x": ax.get_xaxis_transform(), "y": ax.get_yaxis_transform()}
    return next((known for known, own in kinds.items() if transform is own), "")


def _area(outline: np.ndarray) -> Series:
    """Return a band's two edges. `fill_between` goes out along one and back along the other."""
    count = (len(outline) - 3) // 2
    out, back = outline[1 : count + 1], outline[count + 2 : -1][::-1]
    for along, name, other in ((0, "x", "y"), (1, "y", "x")):
        if count > 1 and np.array_equal(out[:, along], back[:, along]):
            edges = _ends(other, out[:, 1 - along], back[:, 1 - along])
            return {"kind": "band", name: out[:, along], **edges}
    return _points("outline", outline)


def _pixels(image: Any) -> np.ndarray:
    (rows, columns), (left, right, bottom, top) = image.get_array().shape, image.get_extent()
    first, last = (top, bottom) if image.origin == "upper" else (bottom, top)
    x = left + (right - left) * (np.arange(columns) + 0.5) / columns
    y = first + (last - first) * (np.arange(rows) + 0.5) / rows
    return np.stack(np.meshgrid(x, y), axis=-1)


def _points(kind: str, places: Any) -> Series:
    x, y = _filled(places).reshape(-1, 2).T
    return {"kind": kind, "x": x, "y": y}


def _values(artist: Any) -> Series:
    """Return the numbers that the colors stand for, if they stand for any."""
    if artist.get_array() is None:
        return {}
    bar = artist.colorbar
    label = bar.ax.get_ylabel() or bar.ax.get_xlabel() if bar else ""
    return {"value": _filled(artist.get_array()).ravel(), "value_label": label, "color": ""}


def _ends(name: str, one: Any, other: Any) -> Series:
    return {f"{name}_low": np.minimum(one, other), f"{name}_high": np.maximum(one, other)}


def _filled(values: Any) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(values, float), np.nan)


def _described(labeled: Any, artist: Any) -> Series:
    """Return a series' name, and its color, by which one without a name is found in the legend."""
    label = str(artist.get_gid() or labeled.get_label() or "")
    series = {"label": "" if label.startswith(_AUTOMATIC_LABELS) else label}
    if paint := getattr(artist, "get_color", None) or getattr(artist, "get_facecolor", None):
        colors = [to_hex(color) for color in to_rgba_array(paint())]
        is_each = isinstance(artist, PathCollection) and len(colors) == len(artist.get_offsets())  # type: ignore[arg-type]
        if len(set(colors)) == 1 or is_each:
            return series | {"color": colors if is_each else colors[0]}
    return series


def _with_names(ax: Any, series: Series) -> Series:
    """Add the name of each point's category."""
    for name, axis in (("x", ax.xaxis), ("y", ax.yaxis)):
        if name in series and (names := _categories(axis)):
            distances = np.abs(np.subtract.outer(axis.convert_units(series[name]), [*names]))
            nearest = np.array([*names.values()])[distances.argmin(axis=-1)]
            series[f"{name}_name"] = np.where(distances.min(axis=-1) < 0.5, nearest, "")
    return series


def _categories(axis: Any) -> dict[float, str]:
    """Return the ticks' names by their places, if they were named. A name may be a number."""
    locator, formatter = axis.major.locator, axis.major.formatter
    is_named = isinstance(formatter, StrCategoryFormatter) or (
        isinstance(locator, FixedLocator) and isinstance(formatter, FixedFormatter | FuncFormatter)
    )
    ticks = list(axis.get_majorticklocs()) if is_named else []
    names = formatter.format_ticks(ticks) if ticks else []
    return {} if names == [f"{x:g}" for x in ticks] else dict(zip(ticks, names, strict=True))


def _unread(artist: Any) -> Series:
    return {"kind": _UNREAD, "label": type(artist).__name__}
