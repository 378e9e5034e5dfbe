"""What `learn_prior` returns: a prior with its virtual cells and its report."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import myokit
import numpy as np

from .._errors import InputError, whole
from .._experiments.experiment import ParameterSets
from .._experiments.steady_pacing import USUAL_STRENGTH, SteadyPacing
from .._features import Array, unit
from .._files import PathLike, as_path, claim_folder, write_whole
from .._models import Cell
from .._reporting.document import Block, Bullets, Heading, Picture, Reported, Table
from .._reporting.figures import BLACK, BLUE, new_panels, style
from .._reporting.progress import progress_bar
from .._reporting.text import number, paragraph
from .._simulation.kernel.batch import Beats
from .._simulation.pacing import Pacing
from .._simulation.rhythm import Rhythm
from .population import DEFAULT_PRIOR, Population, read_population
from .prior import FitPrior

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CELLS = 1_000_000
# So many cells are chosen from so many candidates. With fewer of those, rare kinds would run out.
_BLOCK, _CANDIDATES, _DETAILED_CANDIDATES = 1000, 60_000, 12_000

_REPORTED_CELLS, _DRAWN_BEATS = 1000, 40
_PERCENTILES = (50, 2.5, 97.5)
_MOST_PAIRS = 6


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
        """Return ``"atrial"``, ``"atrial-sr"``, ``"atrial-af"``, ``"crn"``, or a saved prior."""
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
        if count > _MOST_CELLS:
            raise InputError(f"{count:,} cells are above the limit of {_MOST_CELLS:,}.")
        folder = None if out is None else claim_folder(out, ["cell-1.mmt"], overwrite=overwrite)
        values = _draw_cells(population, count, seed, show=progress is not False)
        experiment = stimulus(population.cell, population.prior, pacing)
        if folder:
            _write_cells(population, values, experiment, folder, show=progress is not False)
        arrays = dict(zip(population.prior.space.names, values.T.copy(), strict=True))
        return arrays | {population.cell.amplitude: np.full(count, experiment.amplitude)}

    def plot(self) -> Figure:
        """Draw the beats of some virtual cells, and their features against the patients'."""
        return self._draw(pyplot=True)

    def save(self, path: PathLike) -> Path:
        """Write the prior (``.json``), its report (``.html``, ``.txt``) or its figure."""
        match as_path(path).suffix.lower():
            case ".json":
                return self._population.write(path)
            case ".html":
                return self._save_page(path, f"The prior {self.name}")
        return self._save_text_or_figure(path, self._draw, ".json for the prior")

    def __repr__(self) -> str:
        return f"<Prior {self._population.origin}>"

    @cached_property
    def _cells(self) -> Array:
        """The parameters of the virtual cells that the report and the figure show."""
        return _draw_cells(self._population, _REPORTED_CELLS, 0, show=False)

    def _blocks(self) -> list[Block]:
        return self._report

    @cached_property
    def _report(self) -> list[Block]:
        population, marginals = self._population, self._population.features.marginals
        simulated = _beats(population, self._cells).features.T
        features = [
            [
                f"{name} ({unit(name)})",
                _spread(map(marginal.percentile, _PERCENTILES)),
                _spread(np.percentile(cells, _PERCENTILES)),
            ]
            for (name, marginal), cells in zip(marginals.items(), simulated, strict=True)
        ]
        columns = zip(population.prior.space.names, self._cells.T, strict=True)
        parameters = [[name, _spread(np.percentile(x, _PERCENTILES))] for name, x in columns]
        rate = f"Features at {population.pacing.period:g} ms"
        header = [rate, "Patients: median (95 %)", "Virtual cells"]
        return [
            f"The prior {population.origin}, is for the model {population.cell.model.name()}. "
            f"{self.credit}".strip(),
            Picture(self._draw, "Virtual cells, and the patients."),
            Table(header, features)
            if features
            else "Too few patients share a cycle length for a summary of their features.",
            Bullets(self.notes),
            Heading("Parameters"),
            Table(["Parameter", "Median (95 %)"], parameters),
            "A cohort tells only those combinations of the parameters that shape its features. The "
            "others keep about the spread that was assumed. These go together most:",
            Bullets(_strongest_pairs(population)),
        ]

    def _draw(self, *, pyplot: bool = False) -> Figure:
        marginals, period = self._population.features.marginals, self._population.pacing.period
        longest = marginals["APD90"].knots[-1] if "APD90" in marginals else period / 2
        time = np.append(-1, np.linspace(0, 1, 200) ** 2 * min(1.2 * longest, 0.9 * period))
        beats = _beats(self._population, self._cells, time)
        figure, (first, *axes) = new_panels(len(marginals) + 1, 4, 10, 2.6, pyplot=pyplot)
        first.plot(time, beats.voltage[:_DRAWN_BEATS].T, color=BLUE, alpha=0.4, linewidth=0.7)
        style(first, "Time from activation (ms)")
        for ax, name, cells in zip(axes, marginals, np.sort(beats.features.T), strict=True):
            ax.plot(cells, np.linspace(0, 100, cells.size), color=BLUE, label="virtual cells")
            percents = 100 * np.array(marginals[name].shares[1:-1])
            ax.plot(marginals[name].knots[1:-1], percents, ".", color=BLACK, label="patients")
            style(ax, f"{name} ({unit(name)})", "Share below (%)")
            if ax is axes[0]:
                figure.legend(loc="outside upper center", ncols=2, frameon=False)
        return figure


def stimulus(cell: Cell, prior: FitPrior, pacing: Pacing) -> SteadyPacing:
    """Return pacing for the prior's central cell, which serves the others too."""
    central = prior.space.named(prior.space.point_of({}))
    return SteadyPacing(pacing, times_threshold=USUAL_STRENGTH).suited_to(cell, central)


def _draw_cells(population: Population, count: int, seed: int, *, show: bool) -> Array:
    """Return a row of parameter values for each cell."""
    random, blocks = np.random.default_rng(seed), []
    with progress_bar(count, "Drawing cells", show=show) as bar:
        for start in range(0, count, _BLOCK):
            blocks.append(_chosen(population, min(_BLOCK, count - start), random))
            bar.update(len(blocks[-1]))
    return np.vstack(blocks)


def _chosen(population: Population, count: int, random: np.random.Generator) -> Array:
    """Choose among cells of the normal distribution, which alone cannot follow a skewed feature."""
    prior, cell, summary = population.prior, population.cell, population.features
    candidates = _DETAILED_CANDIDATES if cell.family.is_detailed else _CANDIDATES
    points = random.standard_normal((candidates, len(prior.space.names))) @ prior.coloring
    values = prior.space.values(points[prior.allows(points, cell.constants)])
    names, beats = list(summary.marginals), _beats(population, values)
    usable = beats.rhythms == Rhythm.REGULAR
    usable &= summary.admits(dict(zip(names, beats.features.T, strict=True)))
    if usable.sum() < count:
        raise InputError(
            f"Only {usable.sum()} in {candidates:,} cells of this prior beat as its patients did. "
            "Learn it from more patients, or from a group that is more alike."
        )
    features = dict(zip(names, beats.features[usable].T, strict=True))
    logs = summary.log_weights(features) if names else 0
    # The largest sums with Gumbel noise are a weighted draw in which no cell comes twice.
    best = np.argsort(-(logs + random.gumbel(size=usable.sum())))[:count]
    return values[usable][random.permutation(best)]


def _write_cells(
    population: Population, values: Array, experiment: SteadyPacing, folder: Path, *, show: bool
) -> None:
    """Write each cell with its protocol, in the state that it has at a pulse."""
    cell, names, pacing = population.cell, population.prior.space.names, experiment.pacing
    states = experiment.batch(ParameterSets(cell, names, values), ()).states
    protocol = Pacing(pacing.period, pacing.duration, pacing.level).protocol()
    # The name and the credit are the user's, and must not end a meta field.
    about = f"A virtual cell from the prior {population.origin}. {population.credit}"
    about = "".join(x if x.isalnum() or x in " .,:;()-/" else " " for x in about)
    for earlier in folder.glob("cell-*.mmt"):
        if earlier.stem.removeprefix("cell-").isdigit():
            earlier.unlink()
    with progress_bar(len(values), "Writing cells", show=show) as bar:
        for i, (row, state) in enumerate(zip(values.tolist(), states, strict=True), 1):
            changed = {**dict(zip(names, row, strict=True)), cell.amplitude: experiment.amplitude}
            model = cell.build(changed, state)
            model.meta["name"] = model.meta["display_name"] = f"cell-{i}"
            model.meta["desc"] = paragraph(" ".join(about.split()))
            write_whole(folder / f"cell-{i}.mmt", f"{model.code().strip()}\n\n{protocol.code()}\n")
            bar.update()


def _beats(population: Population, values: Array, time: Array | tuple[()] = ()) -> Beats:
    cell, prior = population.cell, population.prior
    sets, names = ParameterSets(cell, prior.space.names, values), [*population.features.marginals]
    return stimulus(cell, prior, population.pacing).batch(sets, names, time)


def _strongest_pairs(population: Population) -> list[str]:
    known = population.prior.correlations
    pairs = itertools.combinations(enumerate(known.names), 2)
    found = [(known.matrix[i, j], a, b) for (i, a), (j, b) in pairs]
    found.sort(key=lambda pair: -abs(pair[0]))
    return [f"{a} and {b} (correlation {r:+.2f})" for r, a, b in found[:_MOST_PAIRS]]


def _spread(percentiles: Iterable[float]) -> str:
    return "{} ({} to {})".format(*(number(x, 3) for x in percentiles))
