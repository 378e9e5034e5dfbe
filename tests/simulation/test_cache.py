"""Each case needs a new process, as a process keeps what it has compiled."""

import os
import subprocess
import sys

import pytest
from reference import PAPER_BEAT

SWEEP = """
import myokit, myokit_bocf as mb
try:
    print(mb.sweep(myokit.pacing.blocktrain(1000 / 3, 3.5), {"tau_si": 10.7})["APD90"])
except mb.SetupError as error:
    print(error)
"""


def start(cache, code=SWEEP, **environment):
    environment = {**os.environ, "MYOKIT_BOCF_CACHE": str(cache), **environment}
    command = [sys.executable, "-c", code]
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)


def assert_sweeps(process):
    assert float(process.communicate()[0]) == pytest.approx(PAPER_BEAT["APD90"], abs=0.15)


@pytest.mark.slow
def test_two_processes_compile_at_once_and_damage_is_mended(tmp_path):
    for process in [start(tmp_path), start(tmp_path)]:
        assert_sweeps(process)
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes()[:2000])
    assert_sweeps(start(tmp_path))


@pytest.mark.slow
def test_a_second_run_compiles_nothing(tmp_path, simulator):
    fit = "import myokit, myokit_bocf as mb\n"
    fit += "print(mb.calibrate(myokit.pacing.blocktrain(1000, 1), {'APD90': 250}).success)"
    assert start(tmp_path, fit).communicate()[0].strip() == "True"
    assert start(tmp_path, fit, CC="no-such-compiler").communicate()[0].strip() == "True"


def test_a_cache_that_cannot_be_written_is_done_without(tmp_path):
    (tmp_path / "a-file").touch()  # which stops the administrator too, unlike a permission
    assert_sweeps(start(tmp_path / "a-file" / "cache"))


def test_a_missing_compiler_is_named(tmp_path):
    assert "Install a C compiler" in start(tmp_path, CC="no-such-compiler").communicate()[0]
