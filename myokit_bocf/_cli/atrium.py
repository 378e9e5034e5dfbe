"""``myokit-bocf atrium example``, ``fit``, ``simulate``, ``induce`` and ``export``."""

import argparse
import re
import sys
from pathlib import Path

import myokit
import numpy as np

from .._atrium import export, page
from .._atrium.atrium import Atrium, load_atrium
from .._atrium.calibrate import calibrate_atrium
from .._atrium.example import example_atrium
from .._errors import InputError, finite, positive
from .._files import as_path, claim_folder
from .._meshes.read import MM_PER_UNIT, read_mesh
from .._monodomain.stimulation import PREMATURE, PROTOCOLS
from . import flags

_SAVED = "atrium.npz"
_FILE_LIST = re.compile(r"\nFiles\n\n(  .*\n)+")  # in the README of an export
_FRAMES = 4.0  # ms between those of a movie


def add_arguments(parser: argparse.ArgumentParser) -> None:
    steps = parser.add_subparsers(title="steps", dest="step", metavar="STEP", required=True)

    def add_step(name: str, summary: str, example: str, out: str) -> argparse.ArgumentParser:
        epilog = f"Example: myokit-bocf atrium {name} {example}"
        step = steps.add_parser(
            name, help=summary, description=summary, epilog=epilog, allow_abbrev=False
        )
        is_needed = name in ("example", "export")
        step.add_argument("--out", metavar="DIR", required=is_needed, help=f"write {out}")
        step.add_argument("--overwrite", action="store_true", help="replace earlier output")
        if name != "example":
            flags.add_report_options(step)
        if not is_needed:
            flags.add_figures(step)
        return step

    summary = "write a made-up left atrium, to try the other steps on"
    add_step("example", summary, "--out example", "mesh.vtp, map.csv and sites.csv")

    summary = "fit conduction to activation maps, and cells to the features at sites"
    example = "la.vtk --activation map.csv --sites sites.csv --cycle-length 600 --out fit"
    shown = "report.html, a picture, a movie and files for ParaView"
    step = add_step("fit", summary, example, f"{_SAVED}, {shown}")
    add = step.add_argument
    add("mesh", metavar="MESH", help="a file of VTK, PLY, STL, OBJ, openCARP or CARTO")
    maps = "a table of x, y, z and LAT, a _car.txt, or a field of the mesh; may be repeated"
    add("--activation", action="append", metavar="FILE|FIELD", help=maps)
    add("--sites", metavar="FILE", help="a table of x, y, z and features such as APD90 and ERP")
    flags.add_column(step)
    add("--model", help="the cell: a shipped name, a .mmt file, or a result's file or folder")
    add("--cycle-length", type=float, metavar="MS", help="default: that which the input states")
    add("--mask", metavar="FIELD", help="a field that is not 0 where tissue does not conduct")
    ratio = "the velocity along the fibers over that across them (default: fitted)"
    add("--anisotropy", type=float, metavar="RATIO", help=ratio)
    add("--spacing", type=float, metavar="MM", help="of the simulation's mesh (default: automatic)")
    add("--unit", choices=MM_PER_UNIT, help="of the mesh (default: told from its size)")

    summary = "pace a fitted atrium"
    example = "fit --at 20 -14 8 --stimuli 0 300 --scale g_Na=0.7 --out run"
    _add_pacing(add_step("simulate", summary, example, shown))

    summary = "try to start a reentry, also with a drug or a lesion (for research, not treatment)"
    example = "fit --at 20 -14 8 --scale g_Na=0.7 --draws 10 --out test"
    out = "report.html, sites.csv, maps and a movie; an interrupted test goes on from here"
    _add_induction(add_step("induce", summary, example, out))

    summary = "write a fitted atrium and its pacing as a job for another solver"
    step = add_step("export", summary, "fit --format opencarp --out job", "the job and a README")
    kinds = "an openCARP job, or VTK with every field"
    step.add_argument("--format", choices=export.FORMATS, required=True, help=kinds)
    _add_pacing(step)


def _add_atrium_and_drug(step: argparse.ArgumentParser) -> None:
    step.add_argument("atrium", metavar="ATRIUM", help=f"the {_SAVED} of a fit, or its folder")
    drug = "multiply a constant or a current, as a drug would; may be repeated"
    step.add_argument("--scale", action="append", default=[], metavar="NAME=FACTOR", help=drug)


def _add_induction(step: argparse.ArgumentParser) -> None:
    _add_atrium_and_drug(step)
    add = step.add_argument
    sites, lesion, cores = (step.add_mutually_exclusive_group().add_argument for _ in range(3))
    where = "a site to pace, in mm; may be repeated"
    sites("--at", type=float, nargs=3, action="append", metavar=("X", "Y", "Z"), help=where)
    sites("--spread", type=int, metavar="N", help="pace so many sites, evenly spread (default: 6)")
    line = "ablate a line through these points, each X Y Z in mm; may be repeated"
    lesion("--lesion", type=float, nargs="+", action="append", metavar="MM", help=line)
    lesion("--lesion-mask", metavar="FIELD", help="ablate where this field of the mesh is 1")
    add("--protocol", choices=PROTOCOLS, default=PREMATURE, help="default: %(default)s")
    lasting = "for which a reentry must last (default: %(default)s)"
    add("--duration", type=float, default=2000, metavar="MS", help=lasting)
    repeats = "repeat with so many plausible cells and velocities"
    add("--draws", type=int, default=0, metavar="N", help=repeats)
    add("--seed", type=int, default=0, help="of the draws (default: %(default)s)")
    cores("--workers", type=int, metavar="N", help="processes (default: automatic)")
    cores("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address")


def _add_pacing(step: argparse.ArgumentParser) -> None:
    _add_atrium_and_drug(step)
    add, pacing = step.add_argument, step.add_mutually_exclusive_group().add_argument
    where = "where to pace, in mm (default: the first map's sources)"
    add("--at", type=float, nargs=3, metavar=("X", "Y", "Z"), help=where)
    pacing("--cycle-length", type=float, metavar="MS", help="pace steadily, for --duration")
    pacing("--stimuli", type=float, nargs="+", default=[], metavar="MS", help="pace at these times")
    add("--duration", type=float, metavar="MS", help="default: until the last beat is over")


def run(arguments: argparse.Namespace) -> int:
    if arguments.step == "example":
        folder = example_atrium(arguments.out, overwrite=arguments.overwrite)
        print(f"Wrote mesh.vtp, map.csv and sites.csv in {folder}.", file=sys.stderr)
        return 0
    if arguments.step != "export":
        flags.check_figures(arguments)
    steps = {"fit": _fit, "simulate": _simulate, "induce": _induce, "export": _export}
    return steps[arguments.step](arguments)


def _fit(arguments: argparse.Namespace) -> int:
    mesh = read_mesh(arguments.mesh, unit=arguments.unit)
    folder = _claim(arguments, _SAVED, *page.OUTPUTS)
    names = ("sites", "model", "cycle_length", "mask", "anisotropy", "spacing")
    options = {name: getattr(arguments, name) for name in names}
    options["columns"] = flags.columns(arguments)
    atrium = calibrate_atrium(mesh, arguments.activation, **options)
    if folder:
        for name in page.OUTPUTS:  # after Ctrl-C, an earlier fit's would pass for this one's
            (folder / name).unlink(missing_ok=True)
        atrium.save(folder / _SAVED)
        try:
            page.save_folder(folder, atrium, atrium.simulate(frames=_FRAMES), about_the_fit=True)
        except KeyboardInterrupt:
            flags.print_report(atrium._blocks(), arguments)
            kept = f"The fit is kept in {folder / _SAVED}, but not all its pictures were written."
            print(kept, file=sys.stderr)
            raise
    flags.report(atrium._blocks(), arguments, atrium._pictures)
    return 0 if atrium.success else 1


def _simulate(arguments: argparse.Namespace) -> int:
    scale = flags.assignments("--scale", arguments.scale)
    protocol, atrium = _protocol(arguments), _load(arguments)
    folder = _claim(arguments, *page.OUTPUTS)
    frames = _FRAMES if folder else None
    beats = atrium.simulate(
        arguments.at, protocol, arguments.duration, scale or None, frames=frames
    )
    if folder:
        page.save_folder(folder, atrium, beats, about_the_fit=False)
    flags.report(beats._blocks(), arguments, beats._pictures)
    return 0


def _induce(arguments: argparse.Namespace) -> int:
    scale, lesion = flags.assignments("--scale", arguments.scale), arguments.lesion_mask
    if arguments.lesion:
        if any(len(line) % 3 for line in arguments.lesion):
            raise InputError("--lesion takes X, Y and Z for each point of a line.")
        lesion = [np.reshape(line, (-1, 3)) for line in arguments.lesion]
    names = ("protocol", "duration", "draws", "seed", "workers", "out", "overwrite")
    options = {name: getattr(arguments, name) for name in names}
    at = arguments.at or arguments.spread
    try:
        test = _load(arguments).induce(at, scale, arguments.scheduler, lesion=lesion, **options)
    except KeyboardInterrupt:
        kept = "Finished runs are saved. To go on, run this again (without --overwrite)."
        lost = "Nothing is saved. With --out, a test keeps its finished runs."
        print(kept if arguments.out else lost, file=sys.stderr)
        raise
    flags.report(test._blocks(), arguments, test._pictures)
    return 0


def _export(arguments: argparse.Namespace) -> int:
    scale = flags.assignments("--scale", arguments.scale)
    pacing = arguments.at, _protocol(arguments), arguments.duration, scale or None
    folder = _load(arguments).export(
        arguments.out, arguments.format, *pacing, overwrite=arguments.overwrite
    )
    readme = (folder / export.README).read_text(encoding="utf-8")
    print(readme if arguments.full else _FILE_LIST.sub("", readme), end="")
    print(f"\nWrote the job in {folder}. Its {export.README} lists the files.", file=sys.stderr)
    return 0


def _load(arguments: argparse.Namespace) -> Atrium:
    path = as_path(arguments.atrium)
    atrium = load_atrium(path / _SAVED if path.is_dir() else path)
    if not atrium.success:
        print("Warning: this atrium's fit missed its data. Its report says how.", file=sys.stderr)
    return atrium


def _protocol(arguments: argparse.Namespace) -> myokit.Protocol | None:
    """Only the starts of its pulses matter to an atrium."""
    protocol = myokit.Protocol()
    try:
        if arguments.cycle_length is not None:
            if arguments.duration is None:
                raise InputError("With --cycle-length, say how long to pace with --duration.")
            protocol.schedule(1, 0, 1, positive("--cycle-length", arguments.cycle_length))
        for time in arguments.stimuli:
            protocol.schedule(1, finite("--stimuli", time), 1)
    except (myokit.ProtocolEventError, myokit.SimultaneousProtocolEventError) as error:
        raise InputError(f"Cannot pace at these times: {error}") from error
    return protocol if protocol.head() else None


def _claim(arguments: argparse.Namespace, *outputs: str) -> Path | None:
    return arguments.out and claim_folder(arguments.out, outputs, overwrite=arguments.overwrite)
