import myokit
import pytest
from toy_cell import TOY


@pytest.fixture(scope="package")
def toy():
    return myokit.parse(TOY)[:2]


@pytest.fixture
def beeler():
    """The ventricular model that comes with Myokit, and its protocol."""
    return myokit.load("example")[:2]
