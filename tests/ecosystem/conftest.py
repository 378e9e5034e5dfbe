import myokit
import pytest

import myokit_bocf as mb


@pytest.fixture(scope="package")
def patient():
    protocol = myokit.pacing.blocktrain(period=1000, duration=1, offset=20)
    return mb.calibrate(protocol, {"APA": 102, "RMP": -77, "APD20": 30, "APD50": 102, "APD90": 216})


@pytest.fixture(params=["bocf-atrial", "crn-remodeled", "patient"])
def model_file(request, tmp_path):
    """Each kind of file that a user gets from this package."""
    if request.param == "patient":
        return request.getfixturevalue("patient").save(tmp_path / "patient.mmt")
    return mb.model_path(request.param)
