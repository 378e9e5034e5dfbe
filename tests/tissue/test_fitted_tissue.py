"""What cables, sheets and comparisons make of a model's fit: its diffusion and its evidence."""

import csv
from pathlib import Path

import myokit
import numpy as np
import pytest

import myokit_bocf as mb

ONE_RATE = Path(__file__).parents[1] / "released" / "0.1.0" / "patient.mmt"
PRIOR, FITTED = "from the prior", "fitted at S1 400 ms"


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def words(reported):
    return " ".join(reported.report().split())


def velocity(sheet, start, end):
    inside = (sheet.x > start) & (sheet.x < end)
    return 1 / np.polyfit(sheet.x[inside], sheet.activation[0, inside], 1)[0]


@pytest.fixture(scope="module")
def fast(tmp_path_factory):
    """The file of a fit to a velocity, which is about twice that at the usual diffusion."""
    targets = {"APD90": 125, "CV": 1.0}
    result = mb.calibrate(myokit.pacing.blocktrain(400, 3.5), targets, free=["tau_si"])
    assert result.success
    return result.save(tmp_path_factory.mktemp("fit") / "fast.mmt"), result.diffusion


def test_a_cable_says_that_one_rate_calibrates_no_refractory_period(tmp_path):
    cable = mb.cable(ONE_RATE, dx=0.2, length=10)
    assert f"Refractory period {cable.refractory_period:.1f} ms {PRIOR}" in words(cable)
    assert "is not calibrated" in words(cable)
    (row,) = rows(cable.save(tmp_path) / "cable.csv")
    assert (row["refractory_period_basis"], row["APD90_basis"]) == (PRIOR, FITTED)
    assert f"<td>{PRIOR}</td>" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_a_comparison_says_so_only_of_the_fitted_model(tmp_path):
    comparison = mb.compare([ONE_RATE, "bocf-atrial"], cycle_length=400, pacing_time=800)
    assert f"Alternans and Regular to: {PRIOR}" in words(comparison)
    assert comparison.models["bocf-atrial"].basis == {}
    features = rows(comparison.save(tmp_path) / "features.csv")
    assert [row["max_slope_s1s2_basis"] for row in features] == [PRIOR, ""]
    curves = rows(tmp_path / "restitution.csv")
    assert {(x["model"], x["basis"]) for x in curves} == {("patient", PRIOR), ("bocf-atrial", "")}


def test_nothing_is_said_of_a_model_that_we_did_not_fit(tmp_path):
    cable = mb.cable("bocf-atrial", dx=0.2, length=10, restitution=False)
    saved = (cable.save(tmp_path) / "cable.csv").read_text()
    assert "prior" not in words(cable)
    assert "basis" not in (words(cable) + saved).lower()


def test_a_cable_tells_a_fitted_velocity_from_a_replaced_one(fast):
    path, diffusion = fast
    own = mb.cable(path, restitution=False)
    assert (own.diffusion, own.basis["velocity"], own.notes) == (diffusion, FITTED, [])
    assert "prior" not in words(own)  # no refractory period is shown
    other = mb.cable(path, diffusion=0.1, restitution=False)
    assert "another diffusion" in other.basis["velocity"]
    assert "was replaced by 0.1." in words(other)


@pytest.mark.slow
def test_with_a_given_velocity_the_wavelength_rests_on_the_refractory_period():
    two_rates = ONE_RATE.parents[1] / "0.2.1" / "rates.mmt"
    basis = mb.cable(two_rates, velocity=0.7, restitution=False).basis
    assert basis["velocity"] == "as given"
    assert basis["wavelength"] == "predicted from data at S1 600 and 400 ms"


@pytest.mark.slow
def test_a_sheet_has_the_velocity_that_was_fitted(fast, tmp_path):
    path, diffusion = fast
    sheet = mb.sheet(path, size=(40, 2))
    assert sheet.diffusion == diffusion
    assert velocity(sheet, 12, 28) == pytest.approx(1.0, rel=0.03)
    assert "coupling was raised" in words(sheet)
    assert rows(sheet.save(tmp_path) / "basis.csv")[0]["activation"] == FITTED
    mb.sheet(size=(6, 1)).save(tmp_path, overwrite=True)
    assert not (tmp_path / "basis.csv").exists()


@pytest.mark.parametrize("steps", [{"dx": 0.6}, {"dx": 1.9}, {"dx": 0.6, "dt": 0.02}, {"dt": 0.01}])
def test_a_sheet_has_that_velocity_on_any_grid_that_it_accepts(fast, steps):
    assert velocity(mb.sheet(fast[0], size=(50, 6), **steps), 15, 40) == pytest.approx(1, rel=0.03)


@pytest.mark.parametrize("dx", [0.6, 1.9])
def test_a_coarse_sheet_has_that_velocity_in_any_direction(fast, dx):
    sheet = mb.sheet(fast[0], size=120, origin=(10, 10), dx=dx)
    x, y = np.meshgrid(sheet.x - 10, sheet.y - 10)
    radius, angle = np.hypot(x, y), np.degrees(np.arctan2(y, x))
    for direction in (5, 22, 45):
        ray = (np.abs(angle - direction) < 4) & (radius > 60) & (radius < 100)
        assert np.polyfit(sheet.activation[ray], radius[ray], 1)[0] == pytest.approx(1, rel=0.03)


def test_a_grid_that_cannot_give_that_velocity_is_refused(fast):
    with pytest.raises(mb.InputError, match=r"too coarse for the fitted velocity.*Use a dx of"):
        mb.sheet(fast[0], size=40, dx=2.5)


@pytest.mark.slow
def test_a_sheet_says_that_reentry_is_the_priors():
    sheet = mb.sheet(ONE_RATE, size=(6, 1), s2=50, duration=20)
    assert f"any re-entry {PRIOR}" in words(sheet)


@pytest.mark.slow
def test_each_site_gets_its_own_velocity_and_refractory_period(tmp_path):
    sites = [
        {"id": "slow", "x": 0, "y": 0, "APD90": 150, "CV": 0.5, "ERP": 165},
        {"id": "fast", "x": 30, "y": 0, "APD90": 150, "CV": 0.9},
        {"id": "blank", "x": 40, "y": 0, "APD90": 150},
    ]
    sheet = mb.sheet(sites, cycle_length=400, size=(60, 1))
    assert velocity(sheet, -4, 4) == pytest.approx(0.5, rel=0.05)
    assert velocity(sheet, 26, 32) == pytest.approx(0.9, rel=0.05)
    assert mb.cable(sheet.sites["slow"]).refractory_period == pytest.approx(165, abs=5)
    assert "no CV for 'blank'" in words(sheet)
    assert sheet.basis["activation"] == f"{FITTED} (2 of 3 sites); {PRIOR} (1 of 3 sites)"
    slow, fast, _ = rows(sheet.save(tmp_path) / "sites.csv")
    assert float(slow["diffusion"]) == pytest.approx(sheet.sites["slow"].diffusion, rel=1e-3)
    assert (float(fast["CV"]), fast["ERP"]) == (pytest.approx(0.9, rel=0.03), "")
