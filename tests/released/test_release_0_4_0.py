"""What release 0.4.0 saved opens whole: a detailed model's result, an atrium, and its test.

The result is CRN with half of its baseline's sodium current, paced for 4 s. The atrium is a ring
about the origin, which sustained a circuit from the one site that was paced.
"""

import shutil
from pathlib import Path

import pytest
import reference

import myokit_bocf as mb

STORED = Path(__file__).with_name("0.4.0")


@pytest.mark.slow
def test_a_detailed_result_keeps_its_beat_and_the_channel_that_changed(sundials, tmp_path):
    stored = mb.load_result(STORED / "sodium-block.json")
    for result in (stored, mb.load_result(stored.save(tmp_path / "again.json"))):
        beat = reference.features(*reference.beat(result.model, result.protocol))
        assert not reference.missed(result.targets, beat)
        assert [n for n in result.params if result.changes[n].changed] == ["g_Na"]
        assert result.params["g_Na"] / result.baseline.params["g_Na"] == pytest.approx(
            0.5, abs=0.05
        )
        assert "after 4 s of pacing" in " ".join(result.report().split())


@pytest.mark.slow
def test_a_test_for_reentry_goes_on_from_its_folder(tmp_path):
    folder = shutil.copytree(STORED / "induced", tmp_path / "test")
    (run,) = (folder / "runs").iterdir()
    written = run.stat().st_mtime_ns
    atrium = mb.load_atrium(STORED / "ring.npz")
    test = atrium.induce(at=[(5, 13, 0)], duration=600, out=folder, progress=False)
    assert list(test.sustained) == [True]
    assert test.reentries[0].kind == "circuit"
    assert run.stat().st_mtime_ns == written
