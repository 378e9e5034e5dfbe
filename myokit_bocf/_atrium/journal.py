"""The output folder of `induce`, from which an interrupted test goes on.

The journal has one line, which describes the test. Each finished run is a file of its own.
"""

import contextlib
import hashlib
import io
import json
import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from .._cohorts.folder import REMEDY, Folder
from .._errors import InputError
from .._files import DAMAGE, claim_folder, write_whole
from .._monodomain.reentry import Reentry
from .._monodomain.stimulation import Provoked
from .._reporting.text import listed
from .induction import OUTPUTS, InductionPlan, Key

_RUNS, _FORMAT, _VERSION = "runs", "myokit_bocf induction journal", 1


def resumed(
    folder: Folder, plan: InductionPlan, keys: Iterable[Key], overwrite: bool
) -> dict[Key, Provoked | str]:
    """Claim the folder for this test, and return those of its runs that are whole."""
    ours, path, journal = _identity(plan), folder.path, folder.journal
    journal.seek(0)
    try:
        header = json.loads(journal.readline())
        theirs = dict(header["run"]) if header["format"] == _FORMAT else None
    except DAMAGE:
        theirs = None
    if folder.has_begun and theirs is None:  # such as a cohort's, which is not ours to replace
        raise InputError(f"{path} holds the journal of other work. Choose another folder.")
    if overwrite or theirs is None or not (path / _RUNS).exists():
        claim_folder(path, [*OUTPUTS, _RUNS], overwrite=overwrite)
        for file in [*map(path.joinpath, OUTPUTS), *path.glob(f"{_RUNS}/site-*.npz")]:
            file.unlink(missing_ok=True)
        journal.truncate(0)
        header = {"format": _FORMAT, "version": _VERSION, "run": ours}
        journal.write(json.dumps(header).encode() + b"\n")
        journal.flush()
        return {}
    if header.get("version") not in range(1, _VERSION + 1):
        raise InputError(f"{path} is from a later release. To go on with it, upgrade myokit_bocf.")
    if differing := [name for name in ours if ours[name] != theirs.get(name)]:
        raise InputError(f"{path} holds a test that differs in its {listed(differing)}. {REMEDY}")
    done = {}
    for key in keys:
        with contextlib.suppress(OSError, EOFError, zipfile.BadZipFile, zlib.error, *DAMAGE):
            done[key] = _read(_file(folder, key))
    return done


def keep(folder: Folder, key: Key, found: Provoked | str) -> None:
    """Store a run, or why its draw cannot be used."""
    arrays: dict[str, Any] = {"unusable": found}
    if not isinstance(found, str):
        arrays = vars(found) | vars(found.reentry)
    content = io.BytesIO()
    np.savez_compressed(content, **{name: x for name, x in arrays.items() if name != "reentry"})
    write_whole(_file(folder, key), content.getvalue())


def _read(path: Path) -> Provoked | str:
    with np.lib.npyio.NpzFile(io.BytesIO(path.read_bytes()), allow_pickle=False) as file:
        values: dict[str, Any] = {name: x if x.ndim else x.item() for name, x in file.items()}
    if "unusable" in values:
        return str(values["unusable"])
    reentry = Reentry(**{name: values.pop(name) for name in Reentry.__annotations__})
    return Provoked(reentry, **values)


def _file(folder: Folder, key: Key) -> Path:
    condition = "after" if key.condition else "before"
    return folder.path / _RUNS / f"site-{key.site + 1}-{condition}-draw-{key.draw}.npz"


def _identity(plan: InductionPlan) -> dict[str, object]:
    """Return what must be the same for a test to go on. Journals hold it, so never change it."""

    def digest(*arrays: object) -> str:
        content = b"".join(np.asarray(x, "<f8").tobytes() for x in arrays)
        return hashlib.sha256(content).hexdigest()[:20]

    fitted, last = plan.atrium._substrate, plan.conditions[-1]
    constants = [list(membrane.cell.constants.values()) for membrane in fitted.cells.membranes]
    tissue = fitted.wall.points, fitted.velocity, fitted.ratio, plan.atrium.cycle_length
    return {
        "atrium": digest(*tissue, *constants, *fitted.cells.fields.values()),
        "sites": digest(plan.sites),
        "scale": dict(last.scale),
        "lesion": digest(last.wall.conducts != fitted.wall.conducts),
        **{name: getattr(plan, name) for name in ("protocol", "duration", "draws", "seed")},
    }
