"""What `calibrate_cohort` returns."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._reporting.document import as_fragment, as_text
from .plots import draw_beats
from .records import OK
from .report import summary_blocks
from .summary import Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Cohort:
    """The results for a table of patients.

    Attributes
    ----------
    success : bool
        Whether every row is ``ok``.
    rows : list of dict
        The rows of ``results.csv``, in the table's order, with None for a blank.
        ``pandas.DataFrame(cohort.rows)`` makes a data frame of them.
    counts : dict
        The number of rows that are ``ok``, ``missed`` and ``refused``.
    notes : list of str
        How the table was read, and which of its columns were not used.
    folder : pathlib.Path
        Where the output is. A row's model is at ``cohort.folder / row["model"]``.
    """

    def __init__(self, folder: Path, summary: Summary) -> None:
        self._summary = summary
        self.folder = folder
        self.rows: list[dict[str, Any]] = summary.records
        self.counts = summary.counts
        self.notes = list(summary.plan.notes)

    @property
    def success(self) -> bool:
        return self.counts[OK] == len(self.rows)

    def report(self) -> str:
        """Return the summary as text."""
        return as_text(summary_blocks(self._summary, most_rows=20))

    def plot(self) -> Figure:
        """Draw the fitted beats of the first 300 rows."""
        return draw_beats(self._summary, pyplot=True)

    def __repr__(self) -> str:
        counts = ", ".join(f"{count} {status}" for status, count in self.counts.items())
        return f"<Cohort in {self.folder}: {counts}>"

    def _repr_html_(self) -> str:
        return as_fragment(summary_blocks(self._summary, most_rows=20))
