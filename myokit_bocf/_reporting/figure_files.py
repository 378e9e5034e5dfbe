"""A folder with each figure of a report, and its numbers."""

from __future__ import annotations

import csv
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from .._errors import InputError, unknown
from .._files import PathLike, claim_folder, file_names, write_whole
from .document import Picture, Reported
from .figures import save_figure
from .text import csv_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = ("svg", "pdf", "png")
FIGURES = "figures"  # the folder, within a command's output
_CAPTIONS = "captions.csv"
_MOST_WORDS = 6  # of a caption, in a file's name


def save_figures(
    source: Reported | Figure, folder: PathLike, format: str = "svg", *, name: str = ""
) -> list[Path]:
    """Write each figure with its numbers as a CSV file beside it, and return the figures' paths.

    Files of the same names are replaced.

    Parameters
    ----------
    source
        Anything with a report, such as a `Result`, a `Confidence`, a `Cohort` or an `Atrium`. Its
        figures are named after their captions, which go into ``captions.csv``. Or one Matplotlib
        figure, such as that of any ``plot`` method.
    folder
        It is made if it does not exist.
    format
        ``"svg"``, ``"pdf"`` or ``"png"``.
    name
        The name of a single figure's files, which is ``figure`` by default. For a report it starts
        the name of each file, so that several reports can share a folder.

    Warns
    -----
    UserWarning
        If something that you added to a figure cannot be written as numbers.
    """
    from matplotlib.figure import Figure

    if not (isinstance(format, str) and format in FORMATS):
        raise unknown("format", format, FORMATS)
    if isinstance(source, Figure):
        return [_save(source, claim_folder(folder, []), file_names([name or "figure"])[0], format)]
    if not isinstance(source, Reported):
        raise InputError(
            f"Give something with a report, or a figure, not a {type(source).__name__}. If it has "
            "a plot method, give what that returns."
        )
    if not (pictures := source._pictures()):
        raise InputError("This report has no figures. If it has a plot method, give its figure.")
    return save_pictures(pictures, folder, format, name)


def save_pictures(
    pictures: Sequence[Picture], folder: PathLike, format: str, name: str = ""
) -> list[Path]:
    path, start = claim_folder(folder, []), f"{name}-" * bool(name)
    *stems, captions = file_names([start + x for x in (*map(_stem, pictures), _CAPTIONS)])
    named = list(zip(stems, pictures, strict=True))
    rows = [("figure", "caption"), *((stem, picture.caption) for stem, picture in named)]
    write_whole(path / captions, csv_text(rows))
    return [_save(picture.figure, path, stem, format) for stem, picture in named]


def remove_figures(folder: Path) -> None:
    """Delete the figures that an earlier run listed, which would pass for a new run's."""
    try:
        with (folder / _CAPTIONS).open(encoding="utf-8", errors="replace", newline="") as file:
            listed = {row.get("figure") for row in csv.DictReader(file)} - {None}
    except (OSError, csv.Error):
        return
    for path in list(folder.iterdir()):  # so an edited list cannot name files elsewhere
        if path.stem in listed and path.suffix[1:] in (*FORMATS, "csv"):
            path.unlink()
    if listed:
        (folder / _CAPTIONS).unlink(missing_ok=True)


def _stem(picture: Picture) -> str:
    clause = re.split(r"[.,:;](?: |$)", picture.caption.lower())[0]
    return "-".join(re.findall(r"\w+", clause.removeprefix("the "))[:_MOST_WORDS]) or "figure"


def _save(figure: Figure, folder: Path, stem: str, format: str) -> Path:
    from .figure_numbers import figure_rows  # which imports Matplotlib

    write_whole(folder / f"{stem}.csv", csv_text(figure_rows(figure)))
    return save_figure(figure, folder / f"{stem}.{format}")
