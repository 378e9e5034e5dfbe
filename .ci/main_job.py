"""Check an installed copy: the README's example must work, and a second run compile nothing."""

import os
import subprocess
import sysconfig
import tempfile
from pathlib import Path

import myokit

COMMAND = [
    str(Path(sysconfig.get_path("scripts"), "myokit-bocf")),
    *("calibrate", "--apa", "102", "--rmp", "-77"),
    *("--apd20", "30", "--apd50", "102", "--apd90", "216"),
    *("--cycle-length", "1000"),
]

with tempfile.TemporaryDirectory() as scratch:
    first, second = Path(scratch, "first"), Path(scratch, "second")
    subprocess.run([*COMMAND, "--out", str(first)], cwd=scratch, check=True)
    without_compiler = {**os.environ, "CC": "no-such-compiler"}
    subprocess.run(
        [*COMMAND, "--out", str(second)],
        cwd=scratch,
        env=without_compiler,
        stdout=subprocess.DEVNULL,
        check=True,
    )
    for folder in (first, second):
        assert (folder / "report.html").stat().st_size, "no report"
        assert list(folder.rglob("*.png")), "no figure"
        (model,) = folder.rglob("*.mmt")
        assert all(myokit.load(str(model))), "the model file lacks a protocol or a script"
