"""Hand a fitted atrium to another solver: a job in a folder, with a README of what it suits."""

import textwrap
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .._errors import unknown
from .._files import PathLike, claim_folder, write_json, write_whole
from .._meshes.mesh import mended
from .._meshes.nearest import nearest
from .._meshes.write import write_vtu
from .._monodomain import Stimulus, Tissue
from .._monodomain.elements import CURRENT
from . import opencarp, report
from .findings import AtriumFindings
from .job import Job, prepare

README = "README.txt"
FORMATS = {"opencarp": opencarp.OUTPUTS, "vtk": ("atrium.vtu", "cell.mmt", "job.json")}

_TOLERANCE = 0.05  # of the time that the wave takes, at the node where the two differ most

_ABOUT_VTK = """\
Files

  atrium.vtu  the wall in mm, with every field
  cell.mmt    the cell, as a Myokit model
  job.json    the time step, the duration, the stimuli, and the names of the cell's fields

Each node's parameters and initial state are named as the variables of cell.mmt are. On triangles,
diffusion_along and diffusion_across are for this mesh, in mm2/ms. On a mesh that resolves the
upstroke, take converged_along and converged_across. The field activation has our times."""


def write(
    atrium: AtriumFindings,
    path: PathLike,
    format: str,
    paced: tuple[Tissue, Sequence[Stimulus], float],
    duration: float | None,
    overwrite: bool,
    progress: bool,
) -> Path:
    """`paced` is the tissue, its stimuli, and the time at which it starts."""
    if not (isinstance(format, str) and format in FORMATS):
        raise unknown("format", format, FORMATS)
    folder = claim_folder(path, [*FORMATS[format], README], overwrite=overwrite)
    job = prepare(atrium._substrate, *paced, duration, progress)
    if format == "opencarp":
        opencarp.write(folder, job)
    else:
        _write_vtk(folder, job, atrium)
    trial, agrees = _trial(job)
    paragraphs = [textwrap.fill(text, 100) for text in _description(job, atrium, trial)]
    about = opencarp.ABOUT if format == "opencarp" else _ABOUT_VTK
    write_whole(folder / README, "\n\n".join([*paragraphs, about]) + "\n")
    if not agrees:
        warnings.warn(trial, stacklevel=3)
    return folder


def _write_vtk(folder: Path, job: Job, atrium: AtriumFindings) -> None:
    closest = nearest(mended(atrium.mesh), job.surface.points).nodes  # so labels stay whole
    fields = {
        "activation": job.activation,
        "APD90": job.apd90,
        "velocity": atrium._substrate.velocity,
        "informed": atrium.informed[closest],
        **job.states,
        **job.parameters,
    }
    for k, nodes in enumerate(job.electrodes):
        fields[f"electrode_{k}"] = np.bincount(nodes, minlength=len(closest)).astype(np.uint8)
    fields |= {f"mesh_{k}" if k in fields else k: x[closest] for k, x in atrium.mesh.fields.items()}
    on_triangles = {
        f"{name}_{direction}": column
        for name, values in (("diffusion", job.diffusion), ("converged", job.converged))
        for direction, column in zip(("along", "across"), values.T, strict=True)
    }
    write_vtu(folder / "atrium.vtu", job.surface, fields, on_triangles)
    write_whole(folder / "cell.mmt", _cell_file(job))
    stimuli = [
        {"field": f"electrode_{k}", "start": start, "duration": duration, "current": CURRENT}
        for k, start, duration in job.stimuli
    ]
    content = {"dt": job.dt, "duration": job.duration, "clock": job.start, "stimuli": stimuli}
    cell = {"voltage": job.voltage, "states": [*job.states], "parameters": [*job.parameters]}
    write_json(folder / "job.json", "job", 1, {**content, "threshold": job.threshold, **cell})


def _cell_file(job: Job) -> str:
    """gotranx, which brings a cell to fenicsx-beat, confuses nested variables of one name."""
    model = job.model
    model.create_unique_names()
    nested = [x for x in model.variables(deep=True) if x.is_nested()]
    for variable, name in [(x, x.uname()) for x in nested if x.qname() not in job.parameters]:
        variable.rename(name)
    return str(model.code())


def _description(job: Job, atrium: AtriumFindings, trial: str) -> list[str]:
    low, high = np.percentile(job.diffusion / job.converged, [0, 100])
    sentences = [
        f"A fitted atrium from myokit_bocf, as a job of {job.duration:g} ms. Its mesh is the "
        f"conducting wall, remeshed to {len(job.state):,} nodes with edges of "
        f"{atrium._substrate.wall.spacing:.2f} mm.",
        "The conductivities suit this mesh and this method only: the monodomain equation on linear "
        "finite elements with a full mass matrix, in which a step of the cells and a step of "
        f"Crank-Nicolson take turns, each of {job.dt:g} ms. They are {low:.2f} to {high:.2f} times "
        "those of a converged mesh. With a lumped mass matrix, the wave would be too slow.",
        trial,
    ]
    if job.start:
        sentences[0] += f" The job's clock starts at 0, which is {job.start:.2f} ms on the map's."
    if report.misses(atrium):
        sentences.append("This atrium's fit missed its data. Its report says how.")
    return sentences


def _trial(job: Job) -> tuple[str, bool]:
    """Say how the first beat went with the other solvers' method, and whether that is close."""
    differences, span = job.theirs - job.activation, np.nanmax(job.activation) - job.stimuli[0][1]
    worst, apart = np.nanmax(np.abs(differences)), np.isnan(job.theirs) != np.isnan(job.activation)
    text = (
        "In a trial of the first beat with the other solvers' method, the activation times "
        f"differed from ours by {np.sqrt(np.nanmean(differences**2)):.2f} ms RMS, and by at most "
        f"{worst:.2f} ms, which is {100 * worst / span:.1f} % of the wave's {span:.0f} ms."
    )
    if apart.any():
        text += f" Only one of the two waves reached {apart.sum():,} of the nodes."
    if not (agrees := worst <= _TOLERANCE * span and not apart.any()):
        text += f" That is not within {100 * _TOLERANCE:g} %. Fit the atrium with a finer spacing."
    return text, agrees
