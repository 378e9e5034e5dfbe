"""Run a protocol for each site, condition and draw: here or on workers, and into a folder."""

import contextlib
import functools
import sys
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.cluster.vq import kmeans2

from .. import __version__
from .._cohorts.folder import Folder, open_folder
from .._cohorts.workers import MOST_LARGE_TASKS, completed, executor_for
from .._errors import Error, InputError, SetupError, finite, unknown, whole
from .._features import Array
from .._files import PathLike
from .._meshes.surface import Surface
from .._monodomain import Tissue
from .._monodomain.reentry import Detector
from .._monodomain.simulation import announce_long_work
from .._monodomain.stimulation import BURST, PREMATURE, PROTOCOLS, Provoked, provoke
from .._reporting.progress import counting, progress_bar
from .._simulation.kernel.threads import thread_limit, usable_cores
from . import journal, stored
from .draws import Draws
from .findings import AtriumFindings
from .induction import OUTPUTS, Condition, Induction, InductionPlan, Key
from .lesion import ablated, spared
from .maps import pacing_places, place
from .substrate import Substrate
from .wall import Wall

_DURATIONS = (200.0, 60_000.0)  # ms
_USUAL_SITES, _MOST_SITES, _MOST_DRAWS = 6, 200, 1000
# A site where waves break is simulated for about so many APD90s, and twice for the whole duration.
_BEATS = {PREMATURE: 40, BURST: 100}
_WORTH_PROCESSES = 1e10  # steps of a node, half a minute: a worker takes seconds to start


@dataclass(frozen=True, eq=False)
class _Task:
    """One site in one condition and draw. It holds the whole atrium, so a worker needs no files."""

    key: Key
    atrium: bytes
    position: Array
    scale: tuple[tuple[str, float], ...]
    conducts: bytes
    protocol: str
    duration: float
    seed: int
    threads: int = 1
    version: str = __version__


def planned(
    atrium: AtriumFindings,
    at: Any,
    scale: Mapping[str, float] | None,
    lesion: Any,
    protocol: str,
    duration: float,
    draws: int,
    seed: int,
) -> InductionPlan:
    """Check what `Atrium.induce` was asked for, before any long work."""
    if not isinstance(protocol, str) or protocol not in PROTOCOLS:
        raise unknown("protocol", protocol, PROTOCOLS)
    if not _DURATIONS[0] <= (duration := finite("The duration", duration)) <= _DURATIONS[1]:
        raise InputError(f"The duration is {duration:g} ms, outside 200 to 60,000 ms.")
    if whole("The number of draws", draws) > _MOST_DRAWS:
        raise InputError(f"There are {draws} draws, and the limit is {_MOST_DRAWS}.")
    seed, conditions = whole("The seed", seed), _conditions(atrium._substrate, scale, lesion)
    sites = _sites(_USUAL_SITES if at is None else at, conditions[0].wall, conditions[-1].wall)
    return InductionPlan(atrium, conditions, sites, protocol, duration, int(draws), seed)


def induce(
    plan: InductionPlan,
    executor: Executor | str | None,
    workers: int | None,
    out: PathLike | None,
    overwrite: bool,
    progress: bool,
) -> Induction:
    content = stored.content(plan.atrium)
    settings = plan.protocol, plan.duration, plan.seed
    tasks = [
        _Task(
            *(Key(draw, index, site), content, position, tuple(each.scale.items())),
            *(each.wall.conducts.tobytes(), *settings),
        )
        for draw in range(plan.draws + 1)
        for index, each in enumerate(plan.conditions)
        for site, position in enumerate(plan.sites)
    ]
    keys = [task.key for task in tasks]
    with contextlib.nullcontext() if out is None else open_folder(out) as folder:
        done = journal.resumed(folder, plan, keys, overwrite) if folder else {}
        if done and progress:
            kept = f"{len(done)} of this test's {len(tasks)} runs, which are kept."
            print(f"{out} already holds {kept}", file=sys.stderr)
        if pending := [task for task in tasks if task.key not in done]:
            done |= _run(plan, pending, executor, workers, folder, progress)
        test = Induction(plan, done)
        if folder:  # a finished run's files stay as they are: the user may have added to them
            missing = [name for name in OUTPUTS if not (folder.path / name).exists()]
            with progress_bar(len(missing), "Pictures and files", show=progress) as bar:
                for name in missing:
                    test.save(folder.path / name)
                    bar.update()
    return test


def _conditions(
    substrate: Substrate, scale: Mapping[str, float] | None, lesion: Any
) -> list[Condition]:
    """Return the atrium as it was fitted, and then the treated one, if there is a treatment."""
    before = Condition(substrate.wall, {})
    if not substrate.cells.membranes[0].cell.factors(scale) and lesion is None:
        return [before]
    substrate.cells.scaled(scale)  # which refuses a drug that leaves the cells no rest
    if lesion is not None:
        substrate = ablated(substrate, spared(substrate.wall, lesion))
    return [before, Condition(substrate.wall, {k: float(x) for k, x in (scale or {}).items()})]


def _sites(at: Any, before: Wall, after: Wall) -> Array:
    """Return nodes of the wall, at the given places or so many spread over its largest piece."""
    if isinstance(at, int | np.integer):
        points = before.points[before.piece == np.bincount(before.piece).argmax()]
        if whole("The number of sites", at, 1) > (most := min(_MOST_SITES, len(points))):
            raise InputError(f"There are {at} pacing sites, and the limit is {most}.")
        # The middles of even patches. Sites that are as far apart as can be would lie in the veins.
        places = kmeans2(points, np.random.default_rng(0).permutation(points)[:at], iter=30)[0]
    else:
        places = pacing_places(before, at)
        for each, node in zip(places, before.nodes_at(places), strict=True):
            if before.kept[node] not in after.kept:
                raise InputError(f"The pacing site {place(each)} lies in the lesion.")
    return after.points[after.nodes_at(places)]


def _run(
    plan: InductionPlan,
    tasks: Sequence[_Task],
    executor: Executor | str | None,
    workers: int | None,
    folder: Folder | None,
    progress: bool,
) -> dict[Key, Provoked | str]:
    """Return what each task found, or for a draw that cannot be used, why."""
    tissue, cores = plan.atrium._substrate.untreated, usable_cores()
    pacing = _BEATS[plan.protocol] * tissue.cells.longest_beat
    simulated = len(tasks) * (pacing + 2 * plan.duration)
    if executor is None and workers is None:  # with few tasks, the cores share each simulation
        is_long = simulated / tissue.dt * len(tissue.areas) > _WORTH_PROCESSES
        workers = cores if is_long and len(tasks) >= cores else 1
    done: dict[Key, Provoked | str] = {}
    failures = []
    with executor_for(executor, workers, len(tasks)) as pool:
        sharing = min(workers or cores, cores, len(tasks))
        announce_long_work(tissue, simulated, sharing if pool else None)
        tasks = tasks if pool else [replace(task, threads=cores) for task in tasks]
        with (
            progress_bar(len(tasks), "Pacing sites", show=progress) as bar,
            contextlib.closing(completed(pool, _provoke, tasks, MOST_LARGE_TASKS)) as answers,
        ):
            for task, answer in answers:
                label = plan.label(task.key)
                if isinstance(answer, InputError) and not task.key.draw:
                    raise InputError(f"{label} cannot be tested. {answer}") from answer
                if not isinstance(answer, Provoked | InputError):  # the others are worth finishing
                    failures.append((label, answer))
                    continue
                done[task.key] = answer if isinstance(answer, Provoked) else str(answer)
                if folder:
                    journal.keep(folder, task.key, done[task.key])
                bar.update()
    if failures:
        label, error = failures[0]
        raise Error(f"{label} failed with {error!r}. Run the same again to retry.") from error
    return done


def _provoke(task: _Task) -> Provoked:
    """Do one task, wherever it runs."""
    if task.version != __version__:
        raise SetupError(
            f"A worker has myokit_bocf {__version__}, and this machine {task.version}. Install the "
            "same version on both."
        )
    with thread_limit(task.threads), counting("", show=False):
        substrate = _substrate(task.atrium, task.key.draw, task.seed)
        if isinstance(substrate, str):
            raise InputError(substrate)
        wall, tissue, detector = _treated(substrate, task.scale, task.conducts, task.key.draw)
        nodes = wall.under_tip(wall.nodes_at(task.position)[0])
        return provoke(tissue, detector, nodes, task.protocol, task.duration)


# Tasks come in order, so a worker's next one mostly needs what its last one built.


@functools.lru_cache(1)
def _atrium(content: bytes) -> AtriumFindings:
    return stored.restore(content, "The atrium")


@functools.lru_cache(1)
def _draws(content: bytes, seed: int) -> Draws:
    return Draws(_atrium(content), seed)


@functools.lru_cache(1)
def _substrate(content: bytes, draw: int, seed: int) -> Substrate | str:
    """Return the fitted atrium or a draw, or else why that draw cannot be used."""
    try:
        return _draws(content, seed).substrate(draw) if draw else _atrium(content)._substrate
    except InputError as error:
        return str(error)


@functools.lru_cache(1)
def _treated(
    substrate: Substrate, scale: tuple[tuple[str, float], ...], conducts: bytes, draw: int
) -> tuple[Wall, Tissue, Detector]:
    if conducts != substrate.wall.conducts.tobytes():
        substrate = ablated(substrate, np.frombuffer(conducts, bool))
    wall, shown = substrate.wall, np.zeros(1, np.intp) if draw else None  # draws get no maps
    detector = Detector(Surface(wall.points, wall.triangles), shown)
    return wall, substrate.tissue(dict(scale)), detector
