"""Virtual cells that are distributed as a population's patients were."""

from pathlib import Path

import numpy as np

from .._errors import InputError
from .._experiments.experiment import ParameterSets
from .._experiments.steady_pacing import SteadyPacing
from .._features import Array
from .._files import write_whole
from .._models import Cell
from .._reporting.progress import progress_bar
from .._reporting.text import paragraph
from .._simulation.pacing import Pacing
from .._simulation.rhythm import Rhythm
from .population import Population
from .prior import FitPrior

MOST_CELLS = 1_000_000
FIRST = ["cell-1.mmt"]

_TIMES_THRESHOLD = 2  # as in a fit to features
# So many cells are chosen from so many candidates. With fewer of those, rare kinds would run out.
_BLOCK, _CANDIDATES = 1000, 60_000
_QUICK_FILES = 50


def stimulus(cell: Cell, prior: FitPrior, pacing: Pacing) -> SteadyPacing:
    """Return pacing for the prior's central cell. The threshold hardly differs among the others."""
    central = prior.space.named(prior.space.point_of({}))
    return SteadyPacing(pacing, times_threshold=_TIMES_THRESHOLD).suited_to(cell, central)


def draw_cells(population: Population, count: int, seed: int, progress: bool | None) -> Array:
    """Return a row of parameter values for each cell."""
    random, blocks = np.random.default_rng(seed), []
    show = count > _BLOCK if progress is None else progress
    with progress_bar(count, "Drawing cells", show=show) as bar:
        for start in range(0, count, _BLOCK):
            blocks.append(_chosen(population, min(_BLOCK, count - start), random))
            bar.update(len(blocks[-1]))
    return np.vstack(blocks)


def _chosen(population: Population, count: int, random: np.random.Generator) -> Array:
    """Choose among cells of the normal distribution, which alone cannot follow a skewed feature."""
    prior, cell, summary = population.prior, population.cell, population.features
    points = random.standard_normal((_CANDIDATES, len(prior.space.names))) @ prior.coloring
    values = prior.space.values(points[prior.allows(points, cell.constants)])
    names = list(summary.marginals)
    sets = ParameterSets(cell, prior.space.names, values)
    beats = stimulus(cell, prior, population.pacing).batch(sets, names)
    usable = beats.rhythms == Rhythm.REGULAR
    usable &= summary.admits(dict(zip(names, beats.features.T, strict=True)))
    if usable.sum() < count:
        raise InputError(
            f"Only {usable.sum()} in {_CANDIDATES:,} cells of this prior beat as its patients did. "
            "Learn it from more patients, or from a group that is more alike."
        )
    features = dict(zip(names, beats.features[usable].T, strict=True))
    logs = summary.log_weights(features) if names else 0
    # The largest sums with Gumbel noise are a weighted draw in which no cell comes twice.
    best = np.argsort(-(logs + random.gumbel(size=usable.sum())))[:count]
    return values[usable][random.permutation(best)]


def as_arrays(population: Population, values: Array, experiment: SteadyPacing) -> dict[str, Array]:
    arrays = dict(zip(population.prior.space.names, values.T.copy(), strict=True))
    return arrays | {population.cell.amplitude: np.full(len(values), experiment.amplitude)}


def write_cells(
    population: Population,
    values: Array,
    experiment: SteadyPacing,
    folder: Path,
    progress: bool | None,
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
    show = len(values) > _QUICK_FILES if progress is None else progress
    with progress_bar(len(values), "Writing cells", show=show) as bar:
        for i, (row, state) in enumerate(zip(values.tolist(), states, strict=True), 1):
            changed = {**dict(zip(names, row, strict=True)), cell.amplitude: experiment.amplitude}
            model = cell.build(changed, state)
            model.meta["name"] = model.meta["display_name"] = f"cell-{i}"
            model.meta["desc"] = paragraph(" ".join(about.split()))
            write_whole(folder / f"cell-{i}.mmt", f"{model.code().strip()}\n\n{protocol.code()}\n")
            bar.update()
