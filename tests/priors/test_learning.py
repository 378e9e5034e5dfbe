"""Learning a prior, its file, and the cells that it gives."""

import csv
import json

import myokit
import numpy as np
import pytest
import reference
from edited_models import scaled_current
from myokit.pacing import blocktrain
from scipy.stats import ks_2samp, norm

import myokit_bocf as mb

ONE_HERTZ = blocktrain(1000, 1)


@pytest.fixture(scope="module")
def patients():
    """Unlike atrium: a low rest that goes with a short beat, and some blanks."""
    random = np.random.default_rng(0)
    rest = random.normal(-86, 4, 40)
    apd90 = 150 + 7 * (rest + 86) + random.normal(0, 8, 40)
    rows = [
        {"id": f"p{i}", "site": "left", "RMP": x, "APD90": y, "APA": random.normal(112, 4)}
        for i, (x, y) in enumerate(zip(rest, apd90, strict=True))
    ]
    for row in rows[::5]:
        row["APA"] = None
    return rows


@pytest.fixture(scope="module")
def prior(patients):
    others = [{"id": "q", "site": "right", "RMP": -60, "APD90": 400, "APA": 80}]
    broken = [{"id": "r", "site": "left", "RMP": -80, "APD90": 4000, "APA": 100}]
    table = patients + others + broken
    return mb.learn_prior(table, cycle_length=1000, where={"site": "Left"}, name="left")


@pytest.mark.slow
def test_it_says_which_rows_it_took(prior):
    assert (prior.name, prior.patients) == ("left", 40)
    assert "1 of 41 rows were left out. The first: APD90 is 4000 ms" in " ".join(prior.notes)


@pytest.mark.slow
def test_a_fit_follows_the_cohorts_regression(prior, patients):
    line = np.polyfit(*([row[name] for row in patients] for name in ("APD90", "RMP")), 1)
    for apd90 in (125, 180):
        result = mb.calibrate(ONE_HERTZ, {"APD90": apd90}, prior=prior)
        assert result.features["RMP"] == pytest.approx(np.polyval(line, apd90), abs=1.5)
        assert result.features["APA"] == pytest.approx(112, abs=3)


def parameters(prior, folder):
    stored = json.loads(prior.save(folder / "prior.json").read_text())["parameters"]
    return {entry["name"]: entry for entry in stored}


@pytest.mark.slow
def test_the_resting_potential_varies_as_the_patients_less_their_noise(prior, patients, tmp_path):
    expected = np.sqrt(np.var([row["RMP"] for row in patients]) - 1)
    assert parameters(prior, tmp_path)["V_rest"]["spread"] == pytest.approx(expected, rel=0.03)


@pytest.fixture(scope="module")
def steep():
    """Ten patients whose beat shortens more with the rate than the shipped prior expects."""
    scores = norm.ppf((np.arange(10) + 0.5) / 10)
    shuffled = scores[[4, 9, 1, 6, 2, 7, 0, 8, 3, 5]]
    rows = [
        {"id": f"p{i}", "cycle length (ms)": period, **features}
        for i, (z, other) in enumerate(zip(scores, shuffled, strict=True))
        for period, features in [
            (500, {"APD90": 160 + 6 * z}),
            (1000, {"APD90": 200 + 8 * z, "RMP": -78 + 5 * other}),
        ]
    ]
    return mb.learn_prior(rows, sigma={"RMP": 4}, progress=False)


@pytest.mark.slow
def test_several_rates_teach_recovery(steep):
    result = mb.calibrate(ONE_HERTZ, {"APD90": 200}, prior=steep)
    faster = mb.sweep(blocktrain(500, 1), result.params.valuesdict(), model=result.model)
    assert faster["APD90"] == pytest.approx(160, abs=6)


@pytest.mark.slow
def test_its_protocol_is_that_of_most_of_the_data(steep):
    assert steep.protocol.head().period() == 1000


@pytest.mark.slow
def test_a_larger_sigma_leaves_less_of_the_spread_to_the_cells(steep, tmp_path):
    # The patients' RMP has a standard deviation of 4.7 mV, of which 2.5 are left beside the noise.
    assert parameters(steep, tmp_path)["V_rest"]["spread"] == pytest.approx(2.5, abs=0.7)


@pytest.mark.slow
def test_its_cells_are_distributed_as_the_patients(prior, patients):
    swept = mb.sweep(ONE_HERTZ, prior.sample(500))
    assert set(swept.rhythm) == {"regular"}
    real = {n: [row[n] for row in patients if row[n]] for n in ("RMP", "APD90", "APA")}
    assert all(ks_2samp(swept[name], values).statistic < 0.15 for name, values in real.items())
    expected = np.corrcoef(real["RMP"], real["APD90"])[0, 1]
    assert np.corrcoef(swept["RMP"], swept["APD90"])[0, 1] == pytest.approx(expected, abs=0.1)


@pytest.mark.slow
def test_one_rate_leaves_recovery_as_shipped(prior, tmp_path):
    learned, shipped = ([*parameters(x, tmp_path).values()][15:] for x in (prior, mb.Prior.load()))
    assert all(a == pytest.approx(b) for a, b in zip(learned, shipped, strict=True))


@pytest.mark.slow
def test_its_file_gives_the_same_fits_and_holds_no_row(prior, patients, tmp_path):
    path = prior.save(tmp_path / "left.json")
    assert not any(f'"{row["id"]}"' in path.read_text() for row in patients)
    assert not any(repr(float(row["APD90"])) in path.read_text() for row in patients)
    first, again = (mb.calibrate(ONE_HERTZ, {"APD90": 150}, prior=x) for x in (prior, path))
    assert first.params.valuesdict() == again.params.valuesdict()
    cohort = mb.calibrate_cohort([{"APD90": 150}], tmp_path / "out", cycle_length=1000, prior=path)
    assert cohort.rows[0]["V_rest"] == pytest.approx(first.params["V_rest"].value, abs=0.01)


@pytest.mark.slow
def test_its_page_has_the_figure_and_the_patients_median(prior, patients, tmp_path):
    page = prior.save(tmp_path / "left.html").read_text()
    assert "<img" in page
    assert f"{np.median([row['APD90'] for row in patients]):.0f} (" in page


@pytest.mark.slow
def test_it_serves_no_other_equations(prior):
    with pytest.raises(mb.InputError, match='"left" is for the equations of bocf-atrial'):
        mb.calibrate(ONE_HERTZ, {"APD90": 150}, prior=prior, model=scaled_current("1 + u / 9"))


@pytest.mark.parametrize(
    ("count", "options", "message"),
    [
        (9, {}, "needs 10 usable patients, and the table has 9"),
        (40, {"cycle_length": 90}, "the table has 1.*does not fit in the cycle length"),
        (40, {"cycle_length": None}, "no cycle length"),
        (40, {"where": {"side": "left"}}, "Did you mean 'site'"),
        (40, {"where": {"site": "lft"}}, "Did you mean 'left'"),
        (40, {"name": "atrial"}, "comes with the package"),
        (40, {"sigma": {"APD90": 0}}, "above zero"),
    ],
)
def test_bad_input(patients, count, options, message):
    with pytest.raises(mb.InputError, match=message):
        mb.learn_prior(patients[:count], **{"cycle_length": 1000, **options})


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda d: d.update(version=2), "Upgrade"),
        (lambda d: d.update(format="myokit_bocf result"), "not a prior"),
        (lambda d: d["parameters"].pop(), "damaged"),
        (lambda d: d["parameters"][3].update(spread=-1), "damaged"),
        (lambda d: d["correlations"]["u_u"].__setitem__(0, 3), "damaged"),
        (lambda d: d["features"]["marginals"]["APA"]["knots"].reverse(), "damaged"),
        (lambda d: d.update(model="[[model]] no"), "damaged"),
    ],
)
def test_a_bad_file(damage, message, tmp_path):
    path = mb.Prior.load().save(tmp_path / "prior.json")
    damage(document := json.loads(path.read_text()))
    path.write_text(json.dumps(document))
    with pytest.raises(mb.InputError, match=message):
        mb.Prior.load(path)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "rhythm"), [("atrial-sr", "SR"), ("atrial-af", "AF")])
def test_shipped_cells_are_distributed_as_the_real_group(data, name, rhythm):
    with (data / "cohort" / "human-atrial-1hz.csv").open(newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["rhythm"] == rhythm]
    names = ["APA", "RMP", "APD20", "APD50", "APD90", "dVdtmax", "V20"]
    real = np.array([[float(row[feature]) for row in rows] for feature in names])
    swept = mb.sweep(ONE_HERTZ, mb.Prior.load(name).sample(1000), features=names)
    virtual = np.array(list(swept.values()))
    assert max(ks_2samp(a, b).statistic for a, b in zip(virtual, real, strict=True)) < 0.15
    assert np.corrcoef(virtual) == pytest.approx(np.corrcoef(real), abs=0.15)


@pytest.mark.slow
def test_cells_as_files_beat_as_their_arrays_and_conduct(sundials, tmp_path):
    prior, protocol = mb.Prior.load("atrial-af"), blocktrain(500, 2)
    cells = prior.sample(3, seed=4, protocol=protocol, out=tmp_path)
    assert cells["tau_si"].tolist() == prior.sample(3, seed=4)["tau_si"].tolist()
    model, own, _ = myokit.load(tmp_path / "cell-3.mmt")
    found = reference.features(*reference.beat(model, own))
    assert found["APD90"] == pytest.approx(mb.sweep(protocol, cells)["APD90"][2], abs=0.5)
    assert mb.cable(tmp_path / "cell-3.mmt", restitution=False).conducts
    with pytest.raises(mb.InputError, match="already holds"):
        prior.sample(2, out=tmp_path)
    prior.sample(2, out=tmp_path, overwrite=True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cell-1.mmt", "cell-2.mmt"]


def test_no_cell_is_drawn_that_a_fit_would_shun_for_its_weak_fast_current():
    cells = mb.Prior.load().sample(1000)
    objective = mb.objective(ONE_HERTZ, {"RMP": -75})
    rows = np.transpose([cells[name] for name, p in objective.params.items() if p.vary])
    assert objective(rows)[:, -1].max() < 1  # the last residual is the rule for conduction


@pytest.mark.slow
def test_another_seed_gives_other_cells_and_a_longer_pulse_a_weaker_one():
    prior = mb.Prior.load()
    cells, others = prior.sample(5), prior.sample(5, seed=1, protocol=blocktrain(1000, 2))
    assert set(cells["tau_si"]).isdisjoint(others["tau_si"])
    # So short a pulse only charges the membrane, so the threshold is a charge.
    assert others["amplitude"] == pytest.approx(cells["amplitude"] / 2, rel=0.1)


@pytest.mark.parametrize("count", [0, 2.5, 10**9])
def test_a_bad_count(count):
    with pytest.raises(mb.InputError, match=r"count|limit"):
        mb.Prior.load().sample(count)
