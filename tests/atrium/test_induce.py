"""`induce` on a ring of 70 mm at 0.4 m/s, round which a wave takes 175 ms.

Its cells are brief on one side and longer on the other. So a premature beat from between the two
blocks one way, and circles the other. Above the ring lies a strip, which is too narrow for reentry.
"""

import csv
import json
import re
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import myokit
import numpy as np
import pytest
from brief_cells import brief_model
from flat_atrium import X, mapped, wall, wave, words
from PIL import Image
from shapes import grid

import myokit_bocf as mb
from myokit_bocf._atrium import induce
from myokit_bocf._atrium.draws import Draws
from myokit_bocf._cli.main import main

pytestmark = pytest.mark.slow

LENGTH, HEIGHT, VELOCITY = 70, 8, 0.4
RADIUS = LENGTH / (2 * np.pi)


def on_ring(degrees, z=HEIGHT / 2):
    return RADIUS * np.cos(np.radians(degrees)), RADIUS * np.sin(np.radians(degrees)), z


BETWEEN, STRIP = on_ring(80), (3, 1, 20)
INHERITED = "Refractoriness and restitution come from the given model, as adjusted to the sites."
ACROSS = [on_ring(270, 0), on_ring(270, HEIGHT)]


@pytest.fixture(scope="module")
def ring():
    step, z = np.divmod(np.arange(LENGTH * (HEIGHT + 1)), HEIGHT + 1)
    a = np.flatnonzero(z < HEIGHT)
    b = (a + HEIGHT + 1) % len(z)
    points, triangles = grid(20, 2)
    points = np.r_[np.column_stack(on_ring(360 * step / LENGTH, z)), points + np.array([0, 0, 20])]
    mesh = mb.Mesh(points, np.r_[np.c_[a, b, a + 1], np.c_[b, b + 1, a + 1], triangles + len(z)])
    sites = {"x": [RADIUS, -RADIUS], "y": [0, 0], "z": [4, 4], "APD90": [50, 80]}
    sites["CV"] = [VELOCITY] * 2
    return mb.calibrate_atrium(mesh, sites=sites, model=brief_model(), cycle_length=300)


@pytest.fixture(scope="module")
def saved(ring, tmp_path_factory):
    return ring.save(tmp_path_factory.mktemp("ring") / "atrium.npz")


@pytest.fixture(scope="module")
def plain(ring):
    return ring.induce([BETWEEN, STRIP], duration=800)


def pulses(times):
    protocol = myokit.Protocol()
    for start in times:
        protocol.schedule(1, start, 1)
    return protocol


def test_a_circuit_has_the_period_of_its_length_over_the_velocity(plain):
    circuit, none = plain.reentries
    assert plain.sustained == [True, False]
    assert (circuit.kind, circuit.wavefronts, none.started) == ("circuit", 1, False)
    assert circuit.cycle_length == pytest.approx(LENGTH / VELOCITY, rel=0.03)
    is_ring = plain.mesh.points[:, 2] <= HEIGHT
    assert circuit.dominant_frequency[is_ring] == pytest.approx(1000 * VELOCITY / LENGTH, rel=0.05)
    assert np.isnan(circuit.dominant_frequency[~is_ring]).all()
    assert sorted(circuit.openings.round().tolist()) == [[0, 0, 0], [0, 0, HEIGHT]]
    assert not circuit.singularities.any()
    assert np.isnan([*plain.window[1], *plain.share, *none.dominant_frequency]).all()
    for text in ("sustained from 1 of 2", INHERITED, "does not plan treatment"):
        assert text in words(plain)
    assert re.search("From site 2, a beat reaches only [67] % of the wall", words(plain))
    assert "may change on a finer mesh at site 2" not in words(plain)


def test_the_fit_and_the_test_name_the_same_origin_of_refractoriness(ring, plain):
    assert INHERITED in words(ring)
    study = mb.calibrate(myokit.pacing.blocktrain(600, 1), {"APD90": 200}, free=["tau_so1"])
    meta = study.model.meta  # as if it had had an ERP too, which takes long to fit
    model = study.model.clone()
    model.meta["bocf_evidence"] = meta["bocf_evidence"].replace("APD90", "ERP")
    atrium = mb.calibrate_atrium(wall(), model=model, cycle_length=600, spacing=1.5, progress=False)
    assert "Refractoriness was fitted at S1 600 ms." in words(atrium)


def test_three_cycles_give_no_frequency_and_factors_of_one_go_unsaid(ring, tmp_path):
    test = ring.induce([BETWEEN], duration=550, scale={"g_Na": 0.99, "tau_si": 1})
    assert test.before.sustained == [True]
    assert np.isnan(test.before.reentries[0].dominant_frequency).all()
    assert "Under 4 cycles give no frequency" in test.save(tmp_path / "page.html").read_text()
    assert "With g_Na x 0.99, a reentry" in words(test)


def test_the_window_and_the_refractory_period_are_those_of_pacing_by_hand(ring, plain):
    def beats(interval):
        return np.percentile(ring.simulate(BETWEEN, pulses([0, interval]), 700).beats, 85)

    low, high = plain.window[0]
    assert low <= plain.stimuli[0][1] <= high
    assert beats(plain.refractory_period[0] - 2) == 1
    assert beats(plain.stimuli[0][1]) > 3
    assert min(beats(low), beats(high)) > 2
    assert beats(high + 6) == 2


def test_a_burst_starts_the_same_circuit(ring):
    test = ring.induce([BETWEEN, STRIP], protocol="burst", duration=800)
    assert re.search("may change on a finer mesh at site 2: a burst", words(test))
    assert test.reentries[0].cycle_length == pytest.approx(LENGTH / VELOCITY, rel=0.03)
    assert np.diff(test.stimuli[0])[-8:] == pytest.approx(test.window[0, 1])


@pytest.mark.parametrize(
    ("lesion", "sustained"),
    [
        (ACROSS, False),
        ([on_ring(260, 0), on_ring(270, 3)], True),  # a line with a gap
        ([[on_ring(260, 0), on_ring(270, 5)], [on_ring(270, 5), on_ring(300, HEIGHT)]], False),
        ("mask", False),
    ],
)
def test_a_line_across_the_isthmus_ends_the_circuit(ring, lesion, sustained):
    if lesion == "mask":
        lesion = np.abs(ring.mesh.points[:, 1] + RADIUS) < 0.06
    test = ring.induce(BETWEEN, lesion=lesion, duration=800)
    assert (test.before.sustained, test.sustained) == ([True], [sustained])
    assert "1 before" in words(test) and "1 after" in words(test)


def test_a_drug_slows_the_circuit_as_it_slows_a_cable(ring):
    model = brief_model()
    usual = mb.cable(model, cycle_length=300, restitution=False).velocity
    model.set_value("fast_inward.tau_fi", model.get("fast_inward.tau_fi").eval() / 0.8)
    slowing = mb.cable(model, cycle_length=300, restitution=False).velocity / usual
    test = ring.induce(BETWEEN, {"g_Na": 0.8}, duration=1000)
    before, after = (each.reentries[0].cycle_length for each in (test.before, test))
    assert before / after == pytest.approx(slowing, rel=0.03)
    assert "With g_Na x 0.8, a reentry is sustained" in words(test)
    assert "a finer mesh may change a cycle length" in words(test)


def test_sites_are_spread_evenly(ring):
    test = ring.induce(3, duration=600)
    angles = np.sort(np.degrees(np.arctan2(test.sites[:, 1], test.sites[:, 0])))
    assert np.diff(angles) == pytest.approx(120, abs=20)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"at": (0, 0, 60)}, "mm from the surface"),
        ({"at": 0}, "number of sites"),
        ({"at": on_ring(270), "lesion": ACROSS}, "lies in the lesion"),
        ({"scale": {"g_Na": 0.1}}, "g_Na x 0.1. cannot be tested. No beat is captured"),
        ({"scale": {"g_Nope": 0.5}}, "Unknown current or constant"),
        ({"lesion": [on_ring(270)]}, "two or more points"),
        ({"lesion": on_ring(270)}, "two or more points"),
        ({"lesion": [on_ring(270), (0, 0, 60)]}, "Point 2 of the lesion"),
        ({"lesion": np.zeros(LENGTH * (HEIGHT + 1) + 63)}, "covers no tissue"),
        ({"protocol": "ramp"}, "premature, burst"),
        ({"duration": 2}, "outside 200"),
        ({"draws": -1}, "number of draws"),
    ],
)
def test_what_cannot_be_tested_is_an_error_with_its_cause(ring, options, cause):
    with pytest.raises(mb.InputError, match=cause):
        ring.induce(**{"at": BETWEEN, "duration": 600} | options)


def test_scar_an_island_and_too_short_a_duration_are_errors():
    points, triangles = grid(140, 12)
    scar = np.abs(points[:, 0] - 3.5) < 1
    atrium = mb.calibrate_atrium(mb.Mesh(points, triangles), mask=scar, spacing=1)
    with pytest.raises(mb.InputError, match="Give a longer duration"):
        atrium.induce((8, 5, 0), duration=200)
    with pytest.raises(mb.InputError, match="lies in the mask"):
        atrium.induce((3, 10, 0))
    with pytest.raises(mb.InputError, match="island"):
        atrium.induce((0, 0, 0), lesion=[(0, 3, 0), (3, 3, 0)])


def test_a_failed_task_is_an_error_and_leaves_the_folder_free(ring, tmp_path, monkeypatch):
    monkeypatch.setattr(induce, "provoke", lambda *_: 1 / 0)
    for site in (BETWEEN, STRIP):
        with pytest.raises(mb.Error, match="failed with ZeroDivisionError"):
            ring.induce(site, out=tmp_path)
    (tmp_path / "report.html").write_text("the user's")
    with pytest.raises(mb.InputError, match=r"already holds report\.html"):
        ring.induce(STRIP, out=tmp_path)


def test_long_work_says_so_before_it_starts(ring, monkeypatch):
    monkeypatch.setattr(induce, "provoke", None)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        with pytest.raises(UserWarning, match=r"may take about \d+ hours"):
            ring.induce(20, duration=60_000, draws=1000, workers=1)


def same(test, other):
    cycles = [[reentry.cycle_length for reentry in each.reentries] for each in (test, other)]
    return words(test) == words(other) and np.array_equal(*cycles, equal_nan=True)


def test_workers_of_any_kind_give_the_same(ring, plain, dask):
    from distributed import Client

    with ThreadPoolExecutor(2) as threads:
        assert same(ring.induce([BETWEEN, STRIP], None, threads, duration=800), plain)
    with Client(processes=False, n_workers=1, dashboard_address=None) as client:
        assert same(ring.induce([BETWEEN, STRIP], executor=client, duration=800), plain)


def test_a_killed_run_goes_on_with_what_it_had(ring, saved, plain, tmp_path, monkeypatch):
    at, out = np.array([BETWEEN, STRIP]).tolist(), tmp_path / "out"
    code = "import myokit_bocf as mb; "
    code += (
        f"mb.load_atrium({str(saved)!r}).induce({at}, duration=800, workers=2, out={str(out)!r})"
    )
    with subprocess.Popen([sys.executable, "-c", code]) as process:
        while not list(out.glob("runs/*.npz")) and process.poll() is None:
            time.sleep(0.01)
        process.kill()
    kept, calls, provoke = len(list(out.glob("runs/*.npz"))), [], induce.provoke
    monkeypatch.setattr(induce, "provoke", lambda *given: calls.append(1) or provoke(*given))
    monkeypatch.setattr(induce, "OUTPUTS", ["sites.csv"])
    assert same(ring.induce(at, duration=800, out=out), plain)
    assert len(calls) == 2 - kept < 2

    (out / "sites.csv").write_text("edited")
    (out / "runs" / "site-1-before-draw-0.npz").write_bytes(b"PK half a file")
    assert same(ring.induce(at, duration=800, out=out), plain)
    assert (len(calls), (out / "sites.csv").read_text()) == (3 - kept, "edited")
    with pytest.raises(mb.InputError, match="differs in its scale and duration"):
        ring.induce(at, {"g_Na": 0.9}, out=out)
    header = json.loads((out / "journal.jsonl").read_text())
    (out / "journal.jsonl").write_text(json.dumps(header | {"version": 99}))
    with pytest.raises(mb.InputError, match="upgrade"):
        ring.induce(at, duration=800, out=out)
    assert ring.induce(at[1], duration=800, out=out, overwrite=True).sustained == [False]
    assert len(list(out.glob("runs/*"))) == 1


def test_the_command_sets_before_beside_after_for_the_fit_and_its_draws(saved, tmp_path, capsys):
    command = ["atrium", "induce", saved, "--at", *BETWEEN, "--duration", 800, "--draws", 2]
    command += ["--lesion", *np.round(ACROSS, 2).ravel(), "--out", tmp_path]
    assert main(list(map(str, command))) == 0
    assert "With the lesion, a reentry is sustained from 0 of 1" in " ".join(
        capsys.readouterr().out.split()
    )
    rows = list(csv.DictReader((tmp_path / "sites.csv").read_text().splitlines()))
    found = [(row["condition"], row["sustained"], row["draws"], row["share"]) for row in rows]
    assert found == [("untreated", "True", "2", "1"), ("with the lesion", "False", "2", "0")]
    with Image.open(tmp_path / "movie.gif") as movie:
        assert movie.n_frames > 60
    assert "does not plan treatment" in (tmp_path / "report.html").read_text()
    maps = mb.read_mesh(tmp_path / "maps.vtp", unit="mm").fields
    frequency = np.nanmedian(maps["dominant_frequency_1_before"])
    assert frequency == pytest.approx(1000 * VELOCITY / LENGTH, rel=0.05)


def test_draws_vary_most_where_the_data_say_least(tmp_path):
    """The map covers the left half. The model's APD90 is known to 1 ms, and its RMP to 0.1 mV."""
    features, sigma = {"APD90": 150, "RMP": -75}, {"APD90": 1, "RMP": 0.1}
    result = mb.calibrate(myokit.pacing.blocktrain(500, 1), features, sigma=sigma)
    rows = mapped(np.where(X < 20, wave(2, 15, 0.7), np.nan), 100)
    atrium = mb.calibrate_atrium(wall(), rows, model=result, spacing=1.2)
    draws = Draws(mb.load_atrium(atrium.save(tmp_path / "atrium.npz")), seed=0)
    drawn = [draws.substrate(number) for number in range(1, 9)]

    x, errors = drawn[0].wall.points[:, 0], np.log([each.velocity / 0.7 for each in drawn])
    mapped_error, unmapped_error = (np.std(errors[:, part]) for part in (x < 18, x > 28))
    assert 0.005 < mapped_error < min(0.06, unmapped_error)
    cells = [each.cells.membranes[0] for each in drawn]
    assert [cell.features["APD90"] for cell in cells] == pytest.approx([150] * 8, abs=3.5)
    assert [cell.features["RMP"] for cell in cells] == pytest.approx([-75] * 8, abs=0.35)
    assert np.std(np.log([cell.cell.constants["tau_v1_minus"] for cell in cells])) > 0.2


def test_draws_of_a_plain_model_keep_its_beat_and_about_its_velocity():
    atrium = mb.calibrate_atrium(mb.Mesh(*grid(20, 20)), spacing=1.2)
    draws, own = Draws(atrium, seed=0), atrium._substrate
    drawn = [draws.substrate(number) for number in range(1, 5)]
    apd90 = [each.cells.membranes[0].features["APD90"] for each in drawn]
    assert apd90 == pytest.approx([own.cells.membranes[0].features["APD90"]] * 4, rel=0.07)
    assert 0.1 < np.std(np.log([each.velocity / own.velocity for each in drawn])) < 0.45
