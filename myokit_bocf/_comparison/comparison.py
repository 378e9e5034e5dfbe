"""What `compare` returns."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from .._files import PathLike, claim_folder, write_whole
from .._reporting.document import Block, Reported
from .._reporting.figures import save_figure
from .._reporting.text import csv_text, listed
from . import plots, report, tables
from .findings import ComparedModel, Findings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TABLES = {
    "features.csv": tables.features,
    "beats.csv": tables.beats,
    "deviations.csv": tables.deviations,
    "restitution.csv": tables.restitution,
}
_FIGURES = {
    "beats.png": plots.beats,
    "features.png": plots.features,
    "restitution.png": plots.restitution,
}
OUTPUTS = (*_TABLES, *_FIGURES, "report.html")


class Comparison(Reported):
    """Several models under the same pacing.

    Attributes
    ----------
    models : dict
        A `ComparedModel` by label.
    ranking : list of str
        The labels of the models with a regular beat, nearest the targets first. Without targets
        it is empty.
    deviations : dict
        ``deviations[a][b]`` is the RMS difference in mV between two regular beats, aligned at
        activation.
    """

    def __init__(self, findings: Findings) -> None:
        self._findings = findings
        self.models: dict[str, ComparedModel] = dict(findings.models)
        self.ranking: list[str] = findings.ranking
        self.deviations: dict[str, dict[str, float]] = findings.deviations

    def plot(self) -> Figure:
        """Draw the beats over one another, with any targets."""
        return plots.beats(self._findings, pyplot=True)

    def save(self, folder: PathLike, *, overwrite: bool = False) -> Path:
        """Write the tables as CSV, the figures as PNG, and ``report.html`` into `folder`.

        A folder that holds earlier output is refused, unless `overwrite` is true.
        """
        folder = claim_folder(folder, OUTPUTS, overwrite=overwrite)
        for name in OUTPUTS:
            if name.startswith("restitution") and not self._findings.restitutions:
                # An earlier run's would pass for this one's.
                (folder / name).unlink(missing_ok=True)
            elif name in _TABLES:
                write_whole(folder / name, csv_text(_TABLES[name](self._findings)))
            elif name in _FIGURES:
                save_figure(_FIGURES[name](self._findings), folder / name)
        self._save_page(folder / "report.html", f"Comparison of {listed(list(self.models))}")
        return folder

    def __repr__(self) -> str:
        return f"<Comparison of {', '.join(self.models)} at {self._findings.cycle_length:g} ms>"

    def _blocks(self) -> list[Block]:
        return report.blocks(self._findings)
