"""Fits of a detailed model, checked with plain Myokit."""

import csv
import re

import lmfit
import myokit
import numpy as np
import pytest
import reference
from detailed import (
    AMPLITUDE,
    BRIEF,
    CELL,
    CONDUCTANCES,
    CRN,
    crn_beat,
    crn_features,
    edited_crn,
    fit,
    pulses,
)
from reference import AF, SINUS

import myokit_bocf as mb
from myokit_bocf._cli.main import main

pytestmark = pytest.mark.usefixtures("sundials")
SEVEN = (*AF, "V20", "dVdtmax")


def saved(result, folder):
    return myokit.load(result.save(folder / "cell.mmt"))[:2]


@pytest.fixture(scope="module")
def before():
    return fit(crn_features(CELL, SEVEN))


@pytest.mark.slow
@pytest.mark.parametrize("patient", [AF, SINUS], ids=["AF", "sinus"])
def test_the_saved_model_starts_on_the_patients_beat_and_drifts_as_stated(patient, tmp_path):
    result = mb.calibrate(pulses(), patient, model=CRN)
    model, protocol = saved(result, tmp_path)
    first, later = (reference.features(*reference.beat(model, protocol, n)) for n in (0, 60))
    assert result.success
    assert not reference.missed(patient, first)
    assert list(result.params) == list(CONDUCTANCES)
    stated = re.search(r"APD90 by (\S+) ms", " ".join(result.notes))
    assert float(stated[1]) == pytest.approx(later["APD90"] - first["APD90"], abs=0.1)

    # The factors are on the original model's conductances, and its pacing is as stated.
    factors = result.params.valuesdict()
    values = {"amplitude": model.get("stimulus.amplitude").eval()}
    own = {v.name(): v.eval() for v in mb.load_model(CRN).variables(const=True)}
    values |= {CONDUCTANCES[name]: own[CONDUCTANCES[name]] * x for name, x in factors.items()}
    again = reference.features(*reference.beat(mb.load_model(CRN), protocol, 50, **values))
    assert again["APD90"] == pytest.approx(result.features["APD90"], abs=0.05)
    assert "after 50 s of pacing" in " ".join(result.report().split())


@pytest.mark.slow
@pytest.mark.either_simulator
def test_a_few_factors_or_any_constant_are_recovered():
    truth = {"g_Kr": 2, "g_CaL": 1.5}
    result = fit(crn_features(truth), free=["gKr", "g_CaL"])
    assert result.params["gKr"].value == pytest.approx(2 * 0.029411765, rel=0.03)
    assert result.params["g_CaL"].value == pytest.approx(1.5, rel=0.03)


@pytest.mark.slow
def test_the_bath_is_set_and_the_prior_stays(tmp_path):
    result = fit(AF, fixed={"K_o": 4.5})
    assert saved(result, tmp_path)[0].get("bath.K_o").eval() == 4.5
    assert "K_o = 4.5" in " ".join(result.notes)
    assert result._outcome.problem.prior.kind == "learned"
    assert fit(AF, fixed={"af": 0})._outcome.problem.prior.kind == "model"


@pytest.mark.slow
def test_another_rate_follows_from_the_saved_model(tmp_path):
    data = [crn_features(CELL), crn_features(CELL, ["APD50", "APD90"], period=500)]
    result = mb.load_result(fit(data, [pulses(), pulses(500)]).save(tmp_path / "result.json"))
    fast = reference.features(
        *reference.beat(saved(result, tmp_path)[0], pulses(500), BRIEF // 500)
    )
    assert result.success
    assert result.rates[1].features["APD90"] == pytest.approx(fast["APD90"], abs=0.05)
    values = np.array([[*result.params.valuesdict().values()]])
    problem = result._outcome.problem
    by_kernel = problem.observations[1].predict(problem.sets(values), ["APD90"])
    assert by_kernel == pytest.approx(fast["APD90"], abs=0.2)


@pytest.mark.slow
def test_a_waveform_is_followed():
    time, voltage = crn_beat(CELL)
    trace = mb.Trace(
        np.append(np.arange(-20, 0, 0.1), time[::10]), np.pad(voltage[::10], (200, 0), "edge")
    )
    result = fit(trace)
    assert result.success
    assert result.rates[0].rms < 1


@pytest.mark.slow
def test_an_s1s2_curve_holds_for_the_saved_model(tmp_path):
    def premature(model, interval):
        protocol = myokit.pacing.blocktrain(interval, 1, limit=2)
        simulation = myokit.Simulation(model, protocol)
        simulation.set_tolerance(1e-8, 1e-8)
        simulation.run(interval)
        log = simulation.run(600, log_interval=0.02).npview()
        return reference.features(log.time(), log["membrane.V"])["APD90"]

    truth, intervals = fit(crn_features(CELL), free=list(CELL)).model, [350, 450, 700]
    curve = mb.S1S2(interval=intervals, APD90=[premature(truth, x) for x in intervals])
    result = fit([crn_features(CELL), curve], [pulses(), pulses()])
    assert result.success
    assert premature(saved(result, tmp_path)[0], 350) == pytest.approx(
        premature(truth, 350), rel=0.02
    )


@pytest.mark.slow
def test_a_miss_names_what_the_model_cannot_do():
    result = fit({"RMP": -95, "APD90": 200}, free=["g_Kr", "g_K1"])  # below potassium's potential
    report = " ".join(result.report().split())
    assert "RMP" in result.missed
    assert "crn-remodeled cannot give a lower RMP" in report
    assert "bath's potassium" in report


@pytest.mark.slow
def test_intervals_are_those_of_a_grid():
    """Two factors trade off in one duration, so the posterior is a curved ridge."""
    bounds = {"g_Kr": (0.3, 6), "g_CaL": (0.5, 3)}
    result = fit({"APD90": 140}, free=list(bounds), bounds=bounds, prior="model")
    kr, cal = np.meshgrid(*(np.geomspace(*x, 45) for x in bounds.values()))
    values = {"g_Kr": kr, "g_CaL": cal, "amplitude": -AMPLITUDE}
    apd90 = mb.sweep(pulses(), values, model=CRN, pacing_time=BRIEF)["APD90"]
    width = 0.7 * result._outcome.problem.prior.widening
    chi_square = ((apd90 - 140) / 2.8) ** 2 + (np.log(kr) ** 2 + np.log(cal) ** 2) / width**2
    weights = np.exp(-np.nan_to_num(chi_square, nan=np.inf) / 2)
    confidence = result.confidence()
    assert confidence.converged
    for name in bounds:
        logs, mean = (
            np.log(confidence.ensemble[name]),
            np.average(np.log(values[name]), weights=weights),
        )
        spread = np.sqrt(np.average((np.log(values[name]) - mean) ** 2, weights=weights))
        assert (logs.mean(), logs.std()) == pytest.approx((mean, spread), abs=0.15 * spread)


@pytest.mark.slow
def test_the_confidence_holds_the_truth_and_a_drugs_effect(before, tmp_path):
    confidence = before.confidence()
    prediction = confidence.predict(pulses(), scale={"g_Kr": 0.3})
    blocked = crn_features(CELL | {"g_Kr": 0.3 * CELL["g_Kr"]})["APD90"]
    low, high = prediction.effects["APD90"]
    assert 0 < low < blocked - crn_features(CELL)["APD90"] < high
    assert prediction["APD90"][0] < blocked < prediction["APD90"][1]
    assert "ERP" not in prediction
    assert all(low < CELL.get(n, 1) < high for n, (low, high) in confidence.intervals.items())
    assert confidence.held_by["g_Ks"] == "prior"
    report = " ".join(confidence.report().split())
    assert re.search(r"data determine [3-7] of the 12 independent combinations", report)
    assert "Which currents are unusual?" in confidence.save(tmp_path / "page.html").read_text()
    with pytest.raises(mb.InputError, match="twin"):
        confidence.predict(pulses(), ["ERP"])


@pytest.mark.slow
@pytest.mark.parametrize("blocked", ["g_Na", "g_CaL", None])
def test_a_baseline_tells_which_channel_was_blocked(before, blocked, tmp_path):
    after = crn_features({n: x / 2 if n == blocked else x for n, x in CELL.items()}, SEVEN)
    result = mb.calibrate(pulses(), after, baseline=before)
    result = mb.load_result(result.save(tmp_path / "result.json"))
    changed = [name for name in CONDUCTANCES if result.changes[name].changed]
    assert result.success
    assert changed == ([blocked] if blocked else [])
    if blocked:
        change = result.changes[blocked]
        assert change.interval[0] < -change.before / 2 < change.interval[1]
        assert change.after / change.before == pytest.approx(0.5, abs=0.1)
        assert f"single out {blocked}" in " ".join(result.report().split())


@pytest.mark.slow
def test_a_block_of_ikr_reaches_tissue_through_a_twin(before):
    twins = [
        mb.twin(before, scale=scale, cycle_lengths=[1000], pacing_time=0, progress=False)
        for scale in (None, {"g_Kr": 0.3})
    ]
    own, blocked = (mb.cable(twin, restitution=False).features["APD90"] for twin in twins)
    lengths = [
        reference.features(*reference.beat(before.model, pulses(), g_Kr=x * before.params["g_Kr"]))[
            "APD90"
        ]
        for x in (1, 0.3)
    ]
    assert blocked - own == pytest.approx(lengths[1] - lengths[0], rel=0.25)


@pytest.mark.slow
def test_lmfit_can_minimize_the_objective():
    options = {"model": CRN, "free": ["g_Kr"], "pacing_time": BRIEF, "amplitude": AMPLITUDE}
    residuals = mb.objective(pulses(), crn_features({"g_Kr": 2}), **options)
    result = residuals.result(lmfit.minimize(residuals, residuals.params))
    assert result.params["g_Kr"].value == pytest.approx(2, rel=0.02)
    assert any("another minute" in note for note in result.notes)


@pytest.mark.slow
def test_a_surrogate_stands_in_for_the_factors(tmp_path):
    options = {"model": CRN, "pacing_time": BRIEF}
    built = mb.build_surrogate(pulses(), samples=400, amplitude=AMPLITUDE, **options)
    surrogate = mb.Surrogate.load(built.save(tmp_path / "surrogate.json"))
    wanted = crn_features({"g_Kr": 1.2, "g_K1": 0.8})
    assert list(surrogate.bounds) == list(CONDUCTANCES)
    assert surrogate.predict({"g_Kr": 1.2, "g_K1": 0.8})["APD90"] == pytest.approx(
        wanted["APD90"], abs=1
    )
    assert mb.calibrate(pulses(), wanted, surrogate=surrogate, **options).success
    with pytest.raises(mb.InputError, match="pacing time of 4000"):
        mb.calibrate(pulses(), wanted, surrogate=surrogate, model=CRN)


@pytest.mark.slow
def test_compare_fits_each_model_before_ranking(toy):
    models = {"toy": toy, "crn": CRN, "bocf": "bocf-atrial"}
    comparison = mb.compare(models, targets=AF, fit=True, pacing_time=BRIEF, restitution=False)
    for label in ("crn", "bocf"):
        assert not reference.missed(AF, comparison.models[label].features)
    assert not comparison.models["toy"].result.success
    assert comparison.ranking[-1] == "toy"
    assert "Matched: crn and bocf." in " ".join(comparison.report().split())


@pytest.mark.slow
def test_a_small_ionic_model_gets_factors_too(beeler):
    result = mb.calibrate(pulses(), {"APD90": 250}, model=beeler, pacing_time=BRIEF)
    assert result.success
    assert {"g_Na", "g_K1"} <= set(result.params)


@pytest.mark.slow
def test_the_command_fits_a_cohort(tmp_path):
    table, out = tmp_path / "cells.csv", tmp_path / "out"
    rows = [["id", *AF], ["af", *AF.values()], ["sinus", *SINUS.values()]]
    table.write_text("\n".join(",".join(map(str, row)) for row in rows))
    flags = f"--cycle-length 1000 --model {CRN} --pacing-time {BRIEF} --workers 1"
    assert main(["calibrate", str(table), "--out", str(out), *flags.split()]) == 0
    with (out / "results.csv").open(encoding="utf-8-sig") as file:
        for row, patient in zip(csv.DictReader(file), (AF, SINUS), strict=True):
            model, protocol, _ = myokit.load(out / row["model"])
            assert not reference.missed(
                patient, reference.features(*reference.beat(model, protocol))
            )
            assert model.get("factors.g_Kr").eval() == pytest.approx(float(row["g_Kr"]), rel=1e-4)
            assert model.meta["bocf_pacing_time"].startswith(str(BRIEF))


def without_currents():
    model = mb.load_model(CRN)
    voltage = model.get("membrane.V")
    voltage.set_rhs(voltage.rhs().clone(expand=True, retain=["engine.pace", "stimulus.amplitude"]))
    for label, variable in list(model.labels()):
        if label.startswith("g_"):
            variable.set_label(None)
    return model


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (lambda: {"features": {**AF, "CV": 0.7}}, "no CV.*twin"),
        (lambda: {"features": {**AF, "ERP": 230}}, "no ERP.*twin"),
        (lambda: {"model": without_currents()}, "No currents were found"),
        (lambda: {"fixed": {"g_K1": 0, "g_CaL": 8, "g_Kr": 3}}, "beats by itself"),
        (
            lambda: {"model": edited_crn("cytosol.Na_i", "{} - 1 [mM/ms]")},
            "fails in its first beat",
        ),
        (lambda: {"fixed": {"g_Kr": -1}}, "negative"),
        (lambda: {"bounds": {"g_Kr": (-1, 2)}}, "negative"),
        (lambda: {"prior": "atrial"}, "for the equations of bocf-atrial"),
        (lambda: {"prior": "crn", "fixed": {"af": 0}}, "other values of af"),
        (
            lambda: {"prior": "crn", "model": None, "pacing_time": None},
            "equations of crn-remodeled",
        ),
        (lambda: {"baseline": mb.calibrate(pulses(), AF)}, "baseline is from another model"),
        (lambda: {"baseline": fit(AF, pacing_time=2000)}, "paced for 2000 ms"),
        (lambda: {"pacing_time": 50}, "Give it in ms"),
        (lambda: {"model": None}, "is for detailed models"),
    ],
)
def test_bad_input_gets_its_cause(options, cause):
    with pytest.raises(mb.InputError, match=cause):
        fit(**{"features": AF, **options()})
