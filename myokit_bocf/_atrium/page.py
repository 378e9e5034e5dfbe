"""What is shown of an atrium, a run or a reentry: a page, a picture, a movie, ParaView's files.

`Atrium` and its runs call these functions to save themselves, so their types cannot be named here.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.spatial import KDTree

from .._errors import InputError
from .._files import PathLike, as_path, write_whole
from .._meshes.mesh import Mesh, mended
from .._meshes.write import write_series, write_vtp
from .._monodomain.reentry import NEAR_TIP, Reentry, why_no_frequency
from .._reporting.document import Block, Heading, Picture, Verdict, Widget, as_page
from .._reporting.figures import save_figure
from .._reporting.progress import progress_bar
from . import movie, viewer
from .viewer import Marks, WallMap
from .wall import Wall

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUFFIXES = (".html", ".vtp", ".png", ".svg", ".pdf")
OUTPUTS = ("report.html", "maps.png", "maps.vtp", "movie.gif", "voltage.xdmf", "voltage.bin")
MISSED_FIT = "This atrium's fit missed its data. Its report says how."
_MOVIES = (".gif", ".xdmf")
_MOST_DOTS = 1500  # more would hide each other, so they are painted on the wall
_PAINT_RADIUS = 2.0  # mm
_LEAST_SHARE = 0.2  # at the top of a color scale, so that a passing singularity stays pale


def save_atrium(atrium: Any, path: PathLike) -> Path:
    """Write an atrium's page, picture or maps, by the suffix."""
    fields = {"velocity": atrium.velocity, "informed": atrium.informed}
    fields |= {f"activation_{k}": m.activation for k, m in enumerate(atrium.maps[1:], 2)}
    return _save(atrium, as_path(path), "Fitted atrium", _atrium_panels(atrium), fields)


def save_run(run: Any, path: PathLike) -> Path:
    """Write a run's page, picture, maps or movie, by the suffix."""
    path = as_path(path)
    suffix = path.suffix.lower()
    if suffix not in (*SUFFIXES, *_MOVIES):
        raise InputError(f"Save a run as {', '.join((*SUFFIXES, *_MOVIES))}, not as {path.name}.")
    if suffix in _MOVIES and not len(run.times):
        raise InputError("The run kept no frames. Simulate with frames=2, for one every 2 ms.")
    if suffix == ".xdmf":
        return write_series(path, run.mesh, "voltage", run.times, run.voltage)
    return _save(run, path, "Simulated atrium", _run_panels(run), {"beats": run.beats})


def save_folder(folder: Path, atrium: Any, run: Any, *, about_the_fit: bool) -> None:
    """Write `OUTPUTS`, about the fit with the run as its movie, or else about the run."""
    fit = _atrium_panels(atrium)
    if about_the_fit:
        panels = [*fit, _movie_panel(run.times, run.voltage)]
        page = as_page("Fitted atrium", _with_maps(atrium, panels))
    else:
        missed = [] if atrium.success else [Verdict(MISSED_FIT, good=False)]
        blocks = [*missed, *_with_maps(run, _run_panels(run))]
        blocks += [Heading("The fit"), *_with_maps(atrium, fit)]
        page = as_page("Simulated atrium", blocks)
    write_whole(folder / "report.html", page)
    shown = atrium if about_the_fit else run
    files = {"maps.png": shown, "maps.vtp": shown, "movie.gif": run, "voltage.xdmf": run}
    with progress_bar(len(files), "Pictures and files") as bar:
        for name, source in files.items():
            source.save(folder / name)
            bar.update()


def plot(shown: Any) -> Figure:
    """Draw the maps of an atrium or a run, from the front and the back."""
    return movie.picture(mended(shown.mesh), _panels(shown), pyplot=True)


def still(shown: Any, panels: Sequence[WallMap] | None = None, caption: str = "Maps.") -> Picture:
    """Return the figure that stands for a page's maps, which are drawn by a script."""
    return Picture(lambda: movie.picture(mended(shown.mesh), panels or _panels(shown)), caption)


def _panels(shown: Any) -> list[WallMap]:
    return _atrium_panels(shown) if hasattr(shown, "maps") else _run_panels(shown)


def save_panels(shown: Any, path: Path, title: str, panels: Sequence[WallMap]) -> Path:
    """Write a page, a picture or a movie, by the suffix."""
    if path.suffix.lower() == ".html":
        return write_whole(path, as_page(title, _with_maps(shown, panels)))
    if path.suffix.lower() == ".gif":
        return write_whole(path, movie.gif(mended(shown.mesh), panels))
    return save_figure(movie.picture(mended(shown.mesh), panels), path)


def _with_maps(shown: Any, panels: Sequence[WallMap]) -> list[Block]:
    verdict, *details = shown._blocks()
    return [verdict, Widget(lambda: viewer.html(mended(shown.mesh), panels)), *details]


def _save(
    shown: Any, path: Path, title: str, panels: Sequence[WallMap], fields: dict[str, np.ndarray]
) -> Path:
    if path.suffix.lower() == ".vtp":
        fields = {"activation": shown.activation, "APD90": shown.apd90, **fields}
        own = {f"mesh_{k}" if k in fields else k: v for k, v in shown.mesh.fields.items()}
        return write_vtp(path, shown.mesh, fields | own)
    return save_panels(shown, path, title, panels)


def _atrium_panels(atrium: Any) -> list[WallMap]:
    """Return three panels for each map, and three for the tissue."""
    panels = []
    for fitted in atrium.maps:
        panels += _map_panels(atrium.mesh, fitted, f", {fitted.name}" * (len(atrium.maps) > 1))
    if not atrium.maps:
        panels.append(_activation_panel(atrium.activation))
    along = "Along the fibers. " if atrium.mesh.fibers is not None else ""
    has_scar = np.isnan(atrium.velocity[mended(atrium.mesh).triangles]).any()
    panels.append(
        WallMap(
            "Conduction velocity (m/s)",
            atrium.velocity,
            "viridis",
            _ticks(atrium.velocity, least_span=0.2),
            f"{along}Gray tissue does not conduct." if has_scar else along,
        )
    )
    if atrium.maps:
        caption = "Near 0 the velocity is the prior's, and near 1 the data's."
        ticks = np.linspace(0, 1, 5)
        panels.append(
            WallMap("The data's share in the velocity", atrium.informed, "YlGn", ticks, caption)
        )
    return [*panels, _apd90_panel(atrium.apd90, atrium.sites)]


def _run_panels(run: Any) -> list[WallMap]:
    """Return a run's movie, if it kept frames, and the maps of its first beat."""
    panels = [_activation_panel(run.activation), _apd90_panel(run.apd90, ())]
    return [_movie_panel(run.times, run.voltage), *panels] if len(run.times) else panels


def reentry_panels(shown: Mapping[str, tuple[Wall, Reentry]], site: np.ndarray) -> list[WallMap]:
    """Return the movie and the two maps of each of a site's reentries, on common color scales."""
    hertz = _ticks(np.hstack([x.dominant_frequency for _, x in shown.values()]), least_span=2)
    most = max(_LEAST_SHARE, *(np.nanmax(x.singularities) for _, x in shown.values()))
    shares, star, panels = _ticks(np.array([0, most]), least_span=0), [Marks("*", site[None])], []
    near = f"The share of the time with one within {NEAR_TIP:g} mm."
    for name, (wall, reentry) in shown.items():
        gray = why_no_frequency(reentry) or "Gray tissue fired under twice."
        voltage, of = wall.on_mesh(reentry._frames.T.astype(float)).T, f", site {name}"
        frequency, caption = reentry.dominant_frequency, f"{gray} The star is the pacing site."
        panels += [
            _movie_panel(reentry._times, voltage, f"Potential (mV){of}"),
            WallMap(f"Dominant frequency (Hz){of}", frequency, "plasma", hertz, caption, star),
            WallMap(
                f"Phase singularities{of}", reentry.singularities, "YlOrRd", shares, near, star
            ),
        ]
    return panels


def _movie_panel(times: np.ndarray, voltage: np.ndarray, title: str = "Potential (mV)") -> WallMap:
    return WallMap(title, voltage, "RdYlBu_r", np.arange(-90, 31, 20), times=times)


def _map_panels(mesh: Mesh, fitted: Any, name: str) -> list[WallMap]:
    trusted = ~fitted.wrong
    ticks = _ticks(np.concatenate([fitted.measured[trusted], fitted.activation]))
    residuals = fitted.simulated - fitted.measured
    sizes = np.abs(residuals[trusted & np.isfinite(residuals)])
    reach = max(5, np.percentile(sizes, 98)) if len(sizes) else 5

    def at_points(title: str, values: np.ndarray, colormap: str, ticks: np.ndarray) -> WallMap:
        if len(values) > _MOST_DOTS:
            distances, nearest = KDTree(fitted.points).query(mesh.points)
            painted = np.where(distances < _PAINT_RADIUS, values[nearest], np.nan)
            return WallMap(title, painted, colormap, ticks)
        marks = [
            Marks(marker, fitted.points[which], values[which])
            for marker, which in (("o", trusted), ("X", fitted.wrong))
        ]
        caption = "Crosses were left out as wrong." if fitted.wrong.any() else ""
        return WallMap(title, None, colormap, ticks, caption, marks)

    sources, caption = [Marks("*", fitted.sources)], "A star marks each source."
    around_zero = _ticks(np.array([-reach, reach]))
    return [
        at_points(f"Measured activation{name} (ms)", fitted.measured, "turbo_r", ticks),
        WallMap(
            f"Simulated activation{name} (ms)",
            fitted.activation,
            "turbo_r",
            ticks,
            caption,
            sources,
        ),
        at_points(f"Simulated minus measured{name} (ms)", residuals, "RdBu_r", around_zero),
    ]


def _activation_panel(activation: np.ndarray) -> WallMap:
    caption = "The first beat did not reach gray tissue." if np.isnan(activation).any() else ""
    return WallMap("Activation (ms)", activation, "turbo_r", _ticks(activation), caption)


def _apd90_panel(apd90: np.ndarray, sites: Sequence[Any]) -> WallMap:
    measured = np.array([site.measured.get("APD90", np.nan) for site in sites])
    marks = [Marks("D", np.array([site.position for site in sites]), measured)]
    ticks = _ticks(np.concatenate([apd90, measured]), least_span=20)
    caption = "Diamonds show what was measured at the sites." if sites else ""
    return WallMap("APD90 (ms)", apd90, "plasma", ticks, caption, marks)


def _ticks(values: np.ndarray, least_span: float = 10.0) -> np.ndarray:
    """Return round numbers for a color scale. A few extreme nodes do not stretch them."""
    from matplotlib.ticker import MaxNLocator

    finite = values[np.isfinite(values)]
    low, high = np.percentile(finite, [0.5, 99.5]) if len(finite) else (0, least_span)
    margin = max(0, least_span - (high - low)) / 2
    return np.array(MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(low - margin, high + margin))
