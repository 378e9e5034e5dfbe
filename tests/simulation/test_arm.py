"""Scalar code is over five times slower, and only a compiler's own remarks tell that it is."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest

from myokit_bocf._models import load_cell
from myokit_bocf._simulation.kernel import generator
from myokit_bocf._simulation.kernel.generator import generate

KERNEL = Path(generator.__file__).parent
HEADERS = Path("/usr/aarch64-linux-gnu/include")


@pytest.mark.parametrize(
    ("source", "loops"), [("stepper.c",) * 2, ("cable.c", "cable_step.h"), ("tissue.c",) * 2]
)
def test_clang_vectorizes_every_marked_loop_for_apple_silicon(source, loops, tmp_path):
    if not (shutil.which("clang") and HEADERS.is_dir()):
        pytest.skip("Clang or the C headers for ARM are not installed")
    headers = generator.generate_tissue if source == "tissue.c" else generate
    for name, text in headers(load_cell(None)).items():
        (tmp_path / name).write_text(text)
    target = ["--target=aarch64-linux-gnu", "-mcpu=apple-m1", "-isystem", HEADERS]
    options = [*generator._VECTORIZE, "-Rpass=loop-vectorize", "-I.", "-c", KERNEL / source]
    remarks = subprocess.run(
        ["clang", *target, *options], cwd=tmp_path, capture_output=True, text=True, check=True
    ).stderr
    vectorized = re.findall(rf"{loops}:(\d+):\d+: remark: vectorized loop .*width: 4", remarks)
    lines = (KERNEL / loops).read_text().splitlines()
    marked = {str(number) for number, line in enumerate(lines, 1) if "VECTORIZED" in line}
    assert marked
    assert marked <= set(vectorized)
