import os
from pathlib import Path

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # idle threads spin, and starve other workers

import myokit_bocf  # noqa: F401  (before Myokit, which cannot start in a read-only home)

# isort: split
import myokit
import pytest
from toy_cell import TOY

from myokit_bocf._simulation.engines import _has_sundials_headers


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings, which belong to others and are not in the repository."""
    folder = os.environ.get("MYOKIT_BOCF_DATA")
    if not folder:
        pytest.skip("MYOKIT_BOCF_DATA is not set")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def sundials():
    if not _has_sundials_headers():
        pytest.skip("Sundials is not installed")


@pytest.fixture(scope="session")
def opencl():
    if not myokit.OpenCL.available():
        pytest.skip("OpenCL is not installed")


@pytest.fixture(scope="session")
def qt():
    pytest.importorskip("PySide6.QtWidgets", exc_type=ImportError)


@pytest.fixture(scope="session")
def dask():
    pytest.importorskip("distributed")


@pytest.fixture(scope="session")
def pints():
    pytest.importorskip("pints")


@pytest.fixture(params=["cvodes", "fixed-step"])
def simulator(request, monkeypatch):
    """Run a test with each of Myokit's simulators as the judge."""
    if request.param == "cvodes":
        request.getfixturevalue("sundials")
    monkeypatch.setenv("MYOKIT_BOCF_SIMULATOR", request.param)
    return request.param


@pytest.fixture
def one_hertz():
    return myokit.pacing.blocktrain(period=1000, duration=1)


@pytest.fixture(scope="session")
def toy():
    return myokit.parse(TOY)[:2]


@pytest.fixture
def beeler():
    """The ventricular model that comes with Myokit, and its protocol."""
    return myokit.load("example")[:2]
