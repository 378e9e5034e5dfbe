"""Tables with premature beats or a velocity. One parameter is free, to keep the fits short."""

import myokit
import pytest

import myokit_bocf as mb

PROTOCOL = myokit.pacing.blocktrain(600, 1)
OPTIONS = {"free": ["tau_so1"], "workers": 1, "progress": False}


def test_each_id_is_one_study_with_a_row_of_results_for_each_beat(tmp_path):
    beats = [(None, 150, None), (300, 141, 9), (300, 139, None), (220, 120, 20)]
    rows = [{"id": "a", "S1": 600, "S2": s2, "APD90": x, "APD90 SD": sd} for s2, x, sd in beats]
    rows += [{"id": "b", "S1": 600, "S2": 700, "APD90": 150}]
    cohort = mb.calibrate_cohort(rows, tmp_path, **OPTIONS)
    curve = mb.S1S2(interval=[300, 300, 220], APD90=[141, 139, 120], sigma={"APD90": [9, None, 20]})
    alone = mb.calibrate([PROTOCOL] * 2, [{"APD90": 150}, curve], free=["tau_so1"])
    *study, refused = cohort.rows
    premature = [alone.rates[1].features[f"APD90 at S2 {s2}"] for s2 in (300, 300, 220)]
    assert [row["APD90_fitted"] for row in study] == [alone.features["APD90"], *premature]
    assert [row["APD90_sigma"] for row in study] == pytest.approx([3, 9, 2.78, 20])
    assert [row["S2"] for row in study] == ["", "300", "300", "220"]
    assert {row["model"] for row in study} == {"models/a.mmt"}
    assert "above its S1" in refused["message"]
    assert mb.calibrate_cohort(rows, tmp_path, **OPTIONS).rows == cohort.rows
    rows[1]["S2"] = 310
    with pytest.raises(mb.InputError, match="differs in its table"):
        mb.calibrate_cohort(rows, tmp_path, **OPTIONS)


@pytest.mark.slow
def test_a_velocity_gives_a_tissue_fit(tmp_path):
    rows = [{"id": "a", "APD90": 150, "CV (cm/s)": 70}, {"id": "b", "APD90": 150}]
    cohort = mb.calibrate_cohort(rows, tmp_path, cycle_length=600, **OPTIONS)
    tissue, cell = cohort.rows
    assert cohort.success
    assert (tissue["CV_target"], cell["CV_fitted"], cell["diffusion"]) == (0.7, None, None)
    cable = mb.cable(tmp_path / tissue["model"], restitution=False)
    assert cable.velocity == pytest.approx(0.7, rel=0.03)
    assert cable.diffusion == pytest.approx(tissue["diffusion"])
