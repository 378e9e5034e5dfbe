"""What release 0.3.0 saved opens whole: a model with its evidence, and an atrium.

The atrium's wall is flat, with fibers along x and a scar from x = 27 mm on. Its map is that of a
wave from (6, 6) at 1 m/s along the fibers and 0.5 across, with a first point that is 40 ms late.
"""

from pathlib import Path

import myokit
import numpy as np
import pytest

import myokit_bocf as mb

STORED = Path(__file__).with_name("0.3.0") / "atrium.npz"


@pytest.fixture(scope="module", params=["as stored", "saved again"])
def atrium(request, tmp_path_factory):
    atrium = mb.load_atrium(STORED)
    if request.param == "as stored":
        return atrium
    return mb.load_atrium(atrium.save(tmp_path_factory.mktemp("again") / "atrium.npz"))


def test_a_model_says_what_its_figures_rest_on_by_its_records_alone():
    """It was fitted at 600 ms to APD90 216, CV 0.7 and ERP 230, and to premature beats."""
    model, protocol, _ = myokit.load(STORED.with_name("study.mmt"))
    del model.meta["bocf_targets"]
    cable = mb.cable(model, cycle_length=protocol.head().period(), restitution=False)
    assert set(cable.basis.values()) == {"fitted at S1 600 ms"}
    assert cable.velocity == pytest.approx(0.7, rel=0.03)


def test_an_atrium_opens_whole(atrium):
    scar = atrium.mesh.points[:, 0] >= 27
    assert (atrium.success, atrium.cycle_length) == (True, 500)
    assert np.array_equal(atrium.mesh.fields["scar"], scar)
    assert np.array_equal(np.isnan(atrium.velocity), scar)
    assert atrium.velocity[~scar] == pytest.approx(1, rel=0.1)
    assert atrium.anisotropy == pytest.approx(2, rel=0.1)
    assert atrium.maps[0].sources == pytest.approx(np.array([[6, 6, 0]]), abs=1)
    assert list(np.flatnonzero(atrium.maps[0].wrong)) == [0]
    assert {site.name: site.measured for site in atrium.sites} == {
        "near": {"APD90": 180, "ERP": 200},
        "far": {"APD90": 210, "ERP": 220},
    }
    assert "far" in str(atrium.report())


def test_an_atrium_beats_as_it_did(atrium):
    run = atrium.simulate()
    assert run.activation == pytest.approx(atrium.activation, abs=1, nan_ok=True)
    assert run.apd90 == pytest.approx(atrium.apd90, rel=0.01, nan_ok=True)
