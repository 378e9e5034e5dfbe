"""What `learn_prior` returns."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import myokit

from .._errors import InputError, whole
from .._features import Array
from .._files import PathLike, as_path, claim_folder, write_whole
from .._reporting.document import Block, Reported
from .._reporting.figures import save_figure
from .._simulation.pacing import Pacing
from . import report, sampling
from .population import DEFAULT_PRIOR, Population, read_population

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Prior(Reported):
    """The parameters of a group of patients, as one distribution. It holds no patient's data.

    Get one from `learn_prior` or `Prior.load`, and give it to `calibrate` as `prior`.

    Attributes
    ----------
    name, credit : str
        What reports call it, and whose data it was learned from.
    patients : int
        How many it was learned from.
    protocol : myokit.Protocol
        How most of them were paced.
    notes : list of str
        How their table was read, and which rows were left out.
    """

    def __init__(self, population: Population) -> None:
        self._population = population

    @classmethod
    def load(cls, source: PathLike = DEFAULT_PRIOR) -> Prior:
        """Return ``"atrial"``, ``"atrial-sr"`` or ``"atrial-af"``, or a prior saved as JSON."""
        return cls(read_population(source))

    @property
    def name(self) -> str:
        return self._population.name

    @property
    def credit(self) -> str:
        return self._population.credit

    @property
    def patients(self) -> int:
        return self._population.patients

    @property
    def protocol(self) -> myokit.Protocol:
        return self._population.pacing.protocol()

    @property
    def notes(self) -> list[str]:
        return list(self._population.notes)

    def sample(
        self,
        count: int,
        seed: int = 0,
        *,
        protocol: myokit.Protocol | None = None,
        out: PathLike | None = None,
        overwrite: bool = False,
        progress: bool | None = None,
    ) -> dict[str, Array]:
        """Return a virtual population: an array for each parameter, ready for `sweep`.

        The cells beat and conduct, and their features are distributed as the patients' were.
        ``"amplitude"`` is a stimulus of about twice their threshold.

        Parameters
        ----------
        count, seed
            The same seed gives the same cells.
        protocol
            The pacing for which the amplitude is set, and the files are written. It does not
            change the cells. The default is the prior's own.
        out, overwrite
            A folder in which to write each cell as a ``.mmt`` file too, and whether to replace
            an earlier sample there.
        progress
            Whether to show a progress bar. By default, one is shown for long work.
        """
        count, seed = whole("count", count, 1), whole("The seed", seed)
        population = self._population
        pacing = population.pacing if protocol is None else Pacing.of(protocol)
        if count > sampling.MOST_CELLS:
            raise InputError(f"{count:,} cells are above the limit of {sampling.MOST_CELLS:,}.")
        folder = None if out is None else claim_folder(out, sampling.FIRST, overwrite=overwrite)
        values = sampling.draw_cells(population, count, seed, progress)
        experiment = sampling.stimulus(population.cell, population.prior, pacing)
        if folder:
            sampling.write_cells(population, values, experiment, folder, progress)
        return sampling.as_arrays(population, values, experiment)

    def plot(self) -> Figure:
        """Draw the beats of some virtual cells, and their features against the patients'."""
        return report.draw(self._population, pyplot=True)

    def save(self, path: PathLike) -> Path:
        """Write the prior (``.json``), its report (``.html``, ``.txt``) or its figure."""
        match as_path(path).suffix.lower():
            case ".json":
                return self._population.write(path)
            case ".html":
                return self._save_page(path, f"The prior {self.name}")
            case ".txt":
                return write_whole(path, self.report() + "\n")
            case ".png" | ".svg" | ".pdf":
                return save_figure(report.draw(self._population), path)
        raise InputError(
            f"Cannot tell what to save as {path}. End the name in .json for the prior, .html or "
            ".txt for its report, or .png, .svg or .pdf for the figure."
        )

    def __repr__(self) -> str:
        return f"<Prior {self._population.origin}>"

    def _blocks(self) -> list[Block]:
        return report.prior_report(self._population)
