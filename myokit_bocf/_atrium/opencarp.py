"""Write a job as openCARP's files. They follow its manual, and were never run in openCARP."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from .._features import Array
from .._files import write_whole
from .._meshes.opencarp import SUFFIXES, write_adjustment, write_nodes, write_opencarp
from .._models.export import easyml
from .._monodomain.elements import CURRENT
from .job import Job
from .wall import Indices

OUTPUTS = (*(f"atrium{x}" for x in (".par", *SUFFIXES)), "AtrialCell.model", "nodes", "electrodes")

_SURFACE_TO_VOLUME = 0.14  # 1/um
_CONDUCTIVITY = 10 * _SURFACE_TO_VOLUME  # S/m for each mm2/ms, with openCARP's 1 uF/cm2
_REGION_WIDTH = 0.04  # in the logarithm of D, so that a velocity is rounded by about 1 % at most

ABOUT = """\
Files

  atrium.par               the job: conductivities, stimuli, steps, and the names of the files below
  atrium.pts, .elem, .lon  the wall in um, with a tag for each level of conductivity, and fibers
  AtrialCell.model         the cell in EasyML. A parameter that varies is a state that never changes
  nodes/*.adj              each node's parameters and initial state
  nodes/activation.dat     our activation time at each node, to compare with
  electrodes/*.vtx         the nodes that are stimulated

Run it in this folder:

  make_dynamic_model.sh AtrialCell
  openCARP +F atrium.par -num_external_imp 1 -external_imp[0] "$PWD/AtrialCell.so"

openCARP itself was not run on such a job, only TorchCor. So first compare the activation times that
it writes in output/ with nodes/activation.dat."""


def write(folder: Path, job: Job) -> None:
    text, names = easyml(job.cells.membranes[0].cell, job.model, job.parameters)
    write_whole(folder / "AtrialCell.model", text)
    adjustments: list[dict[str, str]] = []
    for name, values in (job.states | job.parameters).items():
        if name in names:  # EasyML computes one state of a Markov model from the others
            variable = "Vm" if name == job.voltage else f"AtrialCell.{names[name]}"
            # By number too, since some file systems cannot tell v from V.
            file = f"nodes/{len(adjustments)}-{names[name]}.adj"
            write_adjustment(folder / file, values)
            adjustments.append({"variable": variable, "file": file})
    write_whole(folder / "nodes/activation.dat", "".join(f"{x:.3f}\n" for x in job.activation))
    for k, nodes in enumerate(job.electrodes):
        write_nodes(folder / f"electrodes/{k}.vtx", nodes)
    regions, conductivities = _regions(_CONDUCTIVITY * job.diffusion)
    write_opencarp(folder / "atrium", job.surface, regions + 1)
    write_whole(folder / "atrium.par", _parameter_file(job, adjustments, conductivities))


def _regions(conductivities: Array) -> tuple[Indices, Array]:
    """Return each triangle's region of like conductivities, and the mean ones of each region."""
    levels = np.round(np.log(conductivities) / _REGION_WIDTH)
    regions = np.unique(levels, axis=0, return_inverse=True)[1].ravel()
    sums = np.column_stack([np.bincount(regions, column) for column in conductivities.T])
    return regions, sums / np.bincount(regions)[:, None]


def _parameter_file(job: Job, adjustments: Sequence[Mapping], conductivities: Array) -> str:
    method = {
        "meshname": "atrium",
        "simID": "output",
        "tend": job.duration,
        "dt": 1000 * job.dt,  # in us
        "spacedt": 1,
        "timedt": 1,
        "bidomain": 0,
        "bidm_eqv_mono": 0,  # so the intracellular conductivity is the monodomain's
        "mass_lumping": 0,
        "parab_solve": 1,  # Crank-Nicolson
        "operator_splitting": 1,
    }
    cell = {"im": "AtrialCell", "cellSurfVolRatio": _SURFACE_TO_VOLUME}
    arrival = {"ID": "activation", "measurand": 0, "method": 1, "all": 0}
    stimuli = [
        {
            "elec.vtx_file": f"electrodes/{electrode}.vtx",
            "crct.type": 0,  # a current through the membrane
            "pulse.strength": CURRENT,
            "ptcl.start": start,
            "ptcl.duration": duration,
            "ptcl.npls": 1,
        }
        for electrode, start, duration in job.stimuli
    ]
    regions = [
        {"num_IDs": 1, "ID[0]": tag, "g_il": along, "g_it": across, "g_in": across}
        for tag, (along, across) in enumerate(conductivities, 1)
    ]
    sections = [
        method,
        _listed("num_imp_regions", "imp_region", [cell]),
        _listed("num_LATs", "lats", [{**arrival, "threshold": job.threshold}]),
        _listed("num_stim", "stim", stimuli),
        _listed("num_adjustments", "adjustment", adjustments),
        _listed("num_gregions", "gregion", regions),
    ]
    header = "# The conductivities suit this mesh, dt and mass_lumping only. See README.txt.\n"
    return "\n".join([header, *map(_lines, sections)])


def _listed(count: str, name: str, entries: Sequence[Mapping]) -> dict[str, object]:
    keys = {f"{name}[{k}].{key}": x for k, entry in enumerate(entries) for key, x in entry.items()}
    return {count: len(entries), **keys}


def _lines(settings: Mapping[str, object]) -> str:
    return "".join(
        f'{key} = "{value}"\n' if isinstance(value, str) else f"{key} = {value:.9g}\n"
        for key, value in settings.items()
    )
