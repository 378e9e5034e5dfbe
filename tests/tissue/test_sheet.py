import csv
import functools
import math
import os
import subprocess
import sys

import myokit
import numpy as np
import pytest
from brief_cells import brief_model
from PIL import Image

import myokit_bocf as mb
from myokit_bocf._experiments.cable.membrane import Membrane
from myokit_bocf._tissue.coupling import Coupling
from myokit_bocf._tissue.sheet import _shortest_wavelength

SITES = [
    {"id": "<a>", "x": 0, "y": 0, "RMP": -78, "APA": 104, "APD50": 70, "APD90": 140},
    {"id": "$b^$", "x": 20, "y": 0, "RMP": -73, "APA": 96, "APD50": 110, "APD90": 260},
    {"id": "c", "x": 40, "y": 0, "RMP": -76, "APA": 100, "APD50": 90, "APD90": 190},
]


@pytest.fixture(scope="module")
def brief():
    return brief_model()


@pytest.fixture(scope="module")
def strip():
    return mb.sheet(SITES, cycle_length=1000, size=(50, 1))


def test_each_site_keeps_its_duration_and_the_tissue_between_lies_between(strip):
    profile = strip.apd90[0]
    for site in SITES:
        assert strip.sites[site["id"]].success
        assert np.interp(site["x"], strip.x, profile) == pytest.approx(site["APD90"], rel=0.05)
    for left, right, low, high in [(0, 20, 140, 260), (20, 40, 190, 260)]:
        between = profile[(strip.x > left + 5) & (strip.x < right - 5)]
        assert low < between.min() < between.max() < high
    assert strip.conducts
    assert np.all(np.diff(strip.activation[0, strip.x > -3]) > 0)
    assert not strip.notes


def test_resting_potentials_have_evened_out_before_the_stimulus(strip):
    # Cells 5 mm from the first site are its own, but their neighbors rest 5 mV higher.
    rest = np.interp([0, 5], strip.x, strip.voltage[0, 0])
    assert rest[1] > rest[0] + 0.2
    assert rest[0] == pytest.approx(-78, abs=0.5)


def test_save_writes_maps_and_a_moving_picture_once(strip, tmp_path):
    strip.save(tmp_path)
    maps = np.genfromtxt(tmp_path / "maps.csv", delimiter=",", names=True)
    assert maps["APD90"] == pytest.approx(strip.apd90.ravel(), rel=1e-5)
    sites = list(csv.DictReader((tmp_path / "sites.csv").read_text().splitlines()))
    assert [(row["id"], float(row["APD90_site"])) for row in sites] == [
        (site["id"], site["APD90"]) for site in SITES
    ]
    assert float(sites[1]["tau_si"]) == pytest.approx(strip.sites["$b^$"].params["tau_si"], 1e-4)
    with Image.open(tmp_path / "animation.gif") as animation:
        assert animation.n_frames > 100
    assert "&lt;a&gt;" in (tmp_path / "report.html").read_text()
    with pytest.raises(mb.InputError, match="overwrite"):
        strip.save(tmp_path)


def test_a_plane_wave_is_that_of_the_cable(brief):
    sheet = mb.sheet(brief, size=(20, 1), dx=0.1, dt=0.01)
    cable = mb.cable(brief, dx=0.1, dt=0.01, restitution=False)
    middle = (sheet.x > 6) & (sheet.x < 14)
    slope = np.polyfit(sheet.x[middle], sheet.activation[0, middle], 1)[0]
    assert 1 / slope == pytest.approx(cable.velocity, rel=0.005)
    assert sheet.apd90[0, middle].mean() == pytest.approx(cable.features["APD90"], rel=0.01)


def test_a_point_stimulus_spreads_in_circles(brief):
    sheet = mb.sheet(brief, size=(16, 12), origin=(10, 4))
    distance = np.hypot(sheet.x - 10, sheet.y[:, None] - 4)
    assert sheet.activation[distance < 1].max() < 2
    assert np.corrcoef(distance[distance > 3], sheet.activation[distance > 3])[0, 1] > 0.99
    assert math.isnan(sheet.reentry_period)


def test_s2_behind_the_first_wave_starts_a_spiral(brief):
    sheet = mb.sheet(brief, size=30, dx=0.35, s2="auto", duration=220)
    above = sheet.voltage[:, -5, -5] > -45
    upstrokes = sheet.time[1:][above[1:] & ~above[:-1]]
    assert len(upstrokes) >= 4  # from two stimuli
    assert sheet.reentry_period == pytest.approx(upstrokes[-1] - upstrokes[-2], rel=0.15)
    assert sheet.s2_conducts
    assert "re-enters" in sheet.report()
    assert "wavelength" not in sheet.report()
    assert np.diff(sheet.time) == pytest.approx(2, abs=0.2)


@pytest.mark.slow
def test_a_sheet_for_a_spiral_sizes_itself_and_has_the_atriums_measures(brief, tmp_path):
    sheet = mb.sheet(brief, s2="auto", cycle_length=300)
    rotor, wavelength = sheet.reentry, 0.52 * 59  # the cable's velocity and refractory period
    assert np.ptp(sheet.x) == np.ptp(sheet.y) == pytest.approx(wavelength, abs=1.5)
    assert (rotor.sustained, rotor.kind, rotor.wavefronts) == (True, "rotor", 1)
    assert np.nanmedian(rotor.dominant_frequency) == pytest.approx(1000 / 67.8, rel=0.05)
    # The core is the place that the wave excites least.
    row, column = np.unravel_index(rotor.singularities.argmax(), rotor.singularities.shape)
    swing = sheet.voltage[sheet.time > sheet.time[-1] - 150].std(axis=0)
    assert swing[row, column] < np.percentile(swing, 5)
    assert "Restitution was not fitted" in " ".join(sheet.report().split())
    maps = np.genfromtxt(sheet.save(tmp_path) / "maps.csv", delimiter=",", names=True)
    assert maps["singularities"] == pytest.approx(rotor.singularities.ravel(), abs=1e-5)


def test_a_drug_acts_as_the_same_change_of_the_model(brief):
    model = brief.clone()
    model.set_value("fast_inward.tau_fi", model.get("fast_inward.tau_fi").eval() / 0.7)
    drugged, edited = (
        mb.sheet(brief, size=(10, 1), scale={"g_Na": 0.7}),
        mb.sheet(model, size=(10, 1)),
    )
    assert drugged.activation == pytest.approx(edited.activation, abs=0.05)
    assert drugged.activation.max() > 1.15 * mb.sheet(brief, size=(10, 1)).activation.max()
    assert "The cells have g_Na x 0.7." in drugged.notes


@pytest.mark.slow
def test_sites_are_fitted_before_the_drug_acts(strip):
    drugged = mb.sheet(SITES, cycle_length=1000, size=(50, 1), scale={"g_CaL": 0.5})
    assert drugged.parameters["tau_si"] == pytest.approx(2 * strip.parameters["tau_si"], rel=0.01)
    assert not any("Coupled cells" in note for note in drugged.notes)


@pytest.mark.slow
def test_s2_in_refractory_tissue_does_nothing(brief):
    sheet = mb.sheet(brief, size=(20, 1), s2=25, duration=5000)
    assert math.isnan(sheet.reentry_period)
    assert sheet.voltage[sheet.time < 24, 0, 10].max() > -20  # the first wave is still there
    assert sheet.time[-1] < 200
    assert not sheet.s2_conducts
    report = " ".join(sheet.report().split())
    assert "S2 at 25 ms launched no wave, so re-entry was not tested" in report
    assert "re-enter" not in report


@pytest.mark.slow
def test_a_second_wave_in_a_small_sheet_is_set_against_the_wavelength(brief):
    sheet = mb.sheet(brief, size=(20, 4), s2=150, cycle_length=300)
    above = sheet.voltage[:, 0, -1] > -45
    assert np.sum(above[1:] & ~above[:-1]) == 2
    assert sheet.s2_conducts
    wavelength = mb.cable(brief, cycle_length=300).wavelength
    report = " ".join(sheet.report().split())
    assert "a second wave spreads, but none is seen to re-enter" in report
    assert f"4 mm across, which is {4 / wavelength:.2g} times the wavelength" in report
    assert "give a larger size" in report
    sites = [Membrane("bocf-atrial", 300), Membrane(brief, 300)]
    assert _shortest_wavelength(Coupling.of(sites, None)) == wavelength


@pytest.mark.slow
def test_s2_that_fires_only_the_cells_under_its_electrode_launched_no_wave(brief):
    sheet = mb.sheet(brief, size=(20, 1), s2=62, cycle_length=300)
    above = sheet.voltage[:, 0] > -45
    upstrokes = np.sum(above[1:] & ~above[:-1], axis=0)
    assert (upstrokes[0], upstrokes[-1]) == (2, 1)
    assert not sheet.s2_conducts


def test_s2_that_only_lifts_its_repolarizing_neighbors_launched_no_wave(monkeypatch):
    monkeypatch.setattr("myokit_bocf._tissue.sheet._shortest_wavelength", lambda *_: math.nan)
    sheet = mb.sheet(size=(20, 1), s2=110)
    assert np.all(np.diff(sheet.voltage[sheet.time > 110, 0, -1]) < 0)  # the far end only recovers
    assert not sheet.s2_conducts


@pytest.mark.slow
def test_a_blocked_wave_is_reported_and_drawn(tmp_path):
    model = mb.load_model()
    model.set_value("fast_inward.tau_fi", 0.25)
    sheet = mb.sheet(model, size=(15, 1))
    assert not sheet.conducts
    assert np.isnan(sheet.activation[:, -1]).all()
    assert "blocked" in (sheet.save(tmp_path) / "report.html").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dx": 0.2, "dt": 0.09}, "unstable"),  # a cable would bear that
        ({"size": 0.02}, "Are all lengths in mm"),
        ({"size": 20000}, "Are all lengths in mm"),
    ],
)
def test_an_unusable_grid_is_refused(options, message):
    with pytest.raises(mb.InputError, match=message):
        mb.sheet(**options)


def test_a_sheet_needs_no_opencl(monkeypatch):
    monkeypatch.setattr(myokit.OpenCL, "available", lambda: False)
    assert mb.sheet(size=(6, 1)).conducts


@pytest.mark.slow
def test_without_a_compiler_the_command_says_what_to_install(tmp_path):
    bare = os.environ | {"CC": "no-such-compiler", "MYOKIT_BOCF_CACHE": str(tmp_path)}
    command = [sys.executable, "-m", "myokit_bocf", "tissue", "sheet"]
    done = subprocess.run(command, env=bare, capture_output=True, text=True, check=False)
    assert done.returncode > 1
    assert "Install a C compiler" in " ".join(done.stderr.split())
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize("times", [{"s2": 100, "duration": "auto"}, {"s2": np.array([100, 200])}])
def test_times_that_are_not_numbers_are_refused(times):
    with pytest.raises(mb.InputError, match="finite number"):
        mb.sheet(**times)


def test_a_misspelled_column_is_pointed_out():
    site = {"x": 0, "y": 0, "APD50": 60, "ADP90": 120}
    notes = " ".join(mb.sheet([site], cycle_length=400, size=(6, 1)).notes)
    assert "Not used: 'ADP90'." in notes
    assert "'x'" not in notes


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["cable", "sheet"])
def test_an_automatic_time_step_is_shortened_for_a_stiff_model(brief, shape):
    model = brief.clone()
    stiff = model.get("membrane").add_variable("stiff")
    stiff.promote(0)
    stiff.set_rhs("100 * (V - stiff - 0.000001 * stiff^3)")  # Euler needs dt < 0.02 ms
    options = {"size": (6, 1)} if shape == "sheet" else {"length": 10, "restitution": False}
    run = functools.partial(getattr(mb, shape), model, cycle_length=150, dx=0.25, **options)
    found = run()
    assert found.conducts
    assert found.dt < 0.02
    with pytest.raises(mb.InputError, match="diverged"):
        run(dt=0.03)
