"""Recordings under any protocol, and alternans. CVODES makes the recordings and checks the fits."""

import csv

import myokit
import numpy as np
import pytest
import reference
from myokit.pacing import blocktrain

import myokit_bocf as mb
from myokit_bocf._cli.main import main

TRUTH = {"slow_inward.tau_si": 9.0, "slow_inward.tau_w1_minus": 120.0}
QUICK = {"free": ["tau_si", "tau_w1_minus"], "amplitude": 20}
# The pulse at 970 ms comes on a plateau.
STARTS = [10, 310, 610, 910, 970, 1300, 1490]


def protocol_of(starts, duration=2):
    protocol = myokit.Protocol()
    for start in starts:
        protocol.schedule(1, start, duration)
    return protocol


@pytest.fixture(scope="module")
def record(sundials):
    """Return the time and voltage of the shipped model, changed, or else of a fitted one."""
    simulation = myokit.Simulation(mb.load_model())
    simulation.set_tolerance(1e-8, 1e-8)

    def record(protocol, length, before=0, constants=TRUTH, model=None):
        model = model or mb.load_model()
        for variable in model.variables(const=True, deep=True):
            if variable.is_literal() and "." not in variable.qname().partition(".")[2]:
                simulation.set_constant(variable.qname(), variable.eval())
        for name, value in {"stimulus.amplitude": -20, **constants}.items():
            simulation.set_constant(name, value)
        simulation.set_state(model.initial_values(as_floats=True))
        simulation.set_time(0)
        if before:
            simulation.set_protocol(blocktrain(before, 2, offset=10))
            simulation.run(150 * before, log=myokit.LOG_NONE)
            simulation.set_time(0)
        simulation.set_protocol(protocol)
        log = simulation.run(length, ["engine.time", "membrane.V"], log_interval=0.05).npview()
        return log.time(), log["membrane.V"]

    return record


@pytest.fixture(scope="module")
def recording(record):
    return record(protocol_of(STARTS), 1900)


@pytest.fixture(scope="module")
def result(recording):
    return mb.calibrate(protocol_of(STARTS), mb.Trace(*recording), **QUICK)


def apd90(time, voltage, start, end):
    inside = (time >= start) & (time < end)
    return reference.features(time[inside], voltage[inside])["APD90"]


def observed(protocol, time, voltage, **options):
    """Return the result of the true parameters, without a fit."""
    objective = mb.objective(protocol, mb.Trace(time, voltage), **QUICK, **options)
    return objective.result({"tau_si": 9, "tau_w1_minus": 120})


@pytest.mark.either_simulator
def test_a_train_gives_back_the_cell(result, recording):
    assert result.success
    assert result.params.valuesdict() == pytest.approx({"tau_si": 9, "tau_w1_minus": 120}, rel=0.01)
    assert result.rates[0].rms < 0.2
    expected = apd90(*recording, 1490, 1900)
    assert result.targets["APD90 at pulse 7"] == pytest.approx(expected, abs=0.2)
    assert result.features["APD90 at pulse 7"] == pytest.approx(expected, abs=0.3)
    assert "after rest" in result.report()
    assert not any("rate dependence" in note for note in result.notes)


@pytest.mark.either_simulator
def test_the_saved_model_and_protocol_give_the_recording(result, record, recording, tmp_path):
    model, protocol, _ = myokit.load(str(result.save(tmp_path / "model.mmt")))
    assert [event.start() for event in protocol.events()] == STARTS
    voltage = record(protocol, 1900, constants={}, model=model)[1]
    assert np.quantile(np.abs(voltage - recording[1]), 0.99) < 0.3


def test_it_is_sampled_drawn_and_stored(result, recording, tmp_path):
    confidence = result.confidence()
    assert confidence.intervals["tau_w1_minus"][0] < 120 < confidence.intervals["tau_w1_minus"][1]
    time, low, high = confidence.band
    plateaus = np.isin(time // 10, np.array(STARTS) // 10 + 4)
    truth = np.interp(time[plateaus], *recording)
    assert plateaus.sum() > 20
    assert np.all((low[plateaus] < truth) & (truth < high[plateaus]))
    assert "APD90 at pulse 7" in result.save(tmp_path / "page.html").read_text()
    loaded = mb.load_result(result.save(tmp_path / "result.json"))
    assert loaded.confidence().report() == confidence.report()
    assert loaded.protocol.code() == result.protocol.code()


def test_recovery_is_freed_beside_features_and_a_sigma_serves_every_beat(recording):
    protocols = [protocol_of(STARTS), blocktrain(1000, 2)]
    objective = mb.objective(protocols, [mb.Trace(*recording), {"APD90": 150}], sigma={"APD90": 7})
    assert {"tau_w1_minus", "tau_v1_minus", "theta_v_minus"} <= set(objective.params)
    sigmas = objective.result(objective.params).sigmas
    assert {sigma for name, sigma in sigmas.items() if "APD90" in name} == {7}


def test_a_cell_that_was_already_paced_starts_from_its_steady_state(record):
    protocol = protocol_of([10, 210, 410, 580])
    found = observed(protocol, *record(protocol, 900, before=200))
    assert "after steady pacing" in " ".join(found.report().split())
    assert found.rates[0].rms < 0.1


def test_a_long_pace_down_of_which_only_the_end_is_recorded(record):
    protocol = myokit.Protocol()
    protocol.schedule(1, 10, 2, 400, 25)
    protocol.schedule(1, 10010, 2, 200, 0)
    time, voltage = record(protocol, 15000)
    time, voltage = time[time > 9150], voltage[time > 9150]
    assert observed(protocol, time, voltage).rates[0].rms < 0.1
    residuals = mb.objective(protocol, mb.Trace(time, voltage), **QUICK)([9, 120])
    assert np.abs(residuals).max() < 0.3  # the kernel, which skips pulses, agrees


@pytest.mark.parametrize("seed", range(3))
def test_irregular_pulses_are_found_on_any_clock_and_in_noise(record, seed):
    random = np.random.default_rng(seed)
    starts = np.cumsum(random.uniform(190, 500, 10)).round()
    time, voltage = record(protocol_of(starts), starts[-1] + 300)
    noisy = voltage + random.normal(0, 0.5, time.size)
    found = observed(protocol_of(starts), time + random.uniform(100, 5000), noisy)
    assert found.success
    assert "clock is not the protocol's" in " ".join(found.notes)


def test_a_model_that_fires_where_the_cell_did_not_has_missed(record):
    given = [10, 310, 610, 910, 1400]
    found = observed(protocol_of([*given, 1100]), *record(protocol_of(given), 1700))
    assert "capture" in found.missed
    assert "the model fires at pulse 5, unlike the cell" in " ".join(found.report().split())


def test_the_fit_makes_the_model_refractory_where_the_cell_was(record):
    protocol, slow = protocol_of([10, 410, 810, 955, 1400]), {"fast_inward.theta_v_minus": 0.02}
    trace = mb.Trace(*record(protocol, 1700, constants=slow))
    fitted = mb.calibrate(protocol, trace, free=["theta_v_minus", "tau_v1_minus"], amplitude=20)
    assert fitted.success
    for model, fires in ((fitted.model, False), (mb.load_model(), True)):
        time, voltage = record(protocol, 1000, constants={}, model=model)
        assert (voltage[time > 955].max() > -15) == fires


def test_one_bad_beat_is_not_hidden_by_many_good_ones(record):
    starts = [*range(10, 3000, 300), 2950]
    time, voltage = record(protocol_of(starts), 3300)
    dent = 8 * np.sin(np.pi * np.clip((time - 1220) / 70, 0, 1))
    found = observed(protocol_of(starts), time, voltage - dent)
    assert found.rates[0].rms < 3
    assert found.missed == ["waveform"]
    assert "the waveform at pulse 5 is off" in found.report()


@pytest.mark.parametrize(
    ("protocol", "cause"),
    [
        (protocol_of(STARTS[:-1]), "1 of its 6 beats follow no pulse"),
        (protocol_of([*STARTS[:-1], 1530]), "at 1492 ms comes 40 ms before the pulse at 1530"),
        (protocol_of([*STARTS, 2200, 2500]), "2 of the pulses, from the one at 2200 ms, fall outs"),
        (protocol_of([*STARTS, 1860]), "the pulse at 1860 ms gives no beat"),
        (protocol_of(np.array(STARTS) / 1000, 0.002), "looks like seconds"),
        (protocol_of([*STARTS, 15]), "at least 20 ms apart"),
    ],
)
def test_a_protocol_that_does_not_match_is_refused(recording, protocol, cause):
    with pytest.raises(mb.InputError, match=cause):
        mb.calibrate(protocol, mb.Trace(*recording))


def test_features_and_tissue_do_not_go_with_a_train(recording):
    trace = mb.Trace(*recording)
    for features in ({"APD90": 150}, mb.measure(trace)):
        with pytest.raises(mb.InputError, match="not periodic, and features describe one steady"):
            mb.calibrate(protocol_of(STARTS), features)
    with pytest.raises(mb.InputError, match="lone cell only"):
        mb.calibrate([protocol_of(STARTS), blocktrain(600, 1)], [trace, {"CV": 0.7}])


@pytest.mark.either_simulator
def test_alternans_is_fitted_as_two_beats_that_last(record, tmp_path):
    steep, period = {"slow_inward.tau_si": 6, "slow_inward.tau_w1_minus": 35}, 250
    protocol = blocktrain(period, 2, offset=10)
    time, voltage = record(protocol, 8 * period, before=period, constants=steep)
    fitted = mb.calibrate(protocol, mb.Trace(time, voltage), **QUICK)
    assert fitted.success
    again = record(protocol, 8 * period, before=period, constants={}, model=fitted.model)
    for found in ((time, voltage), again):
        short, long = sorted(apd90(*found, 10 + n * period, 10 + (n + 1) * period) for n in (4, 5))
        assert long - short > 5
        assert fitted.features["APD90 at pulse 1"] == pytest.approx(long, abs=1)
        assert fitted.features["alternans"] == pytest.approx(long - short, abs=1)
    assert mb.load_result(fitted.save(tmp_path / "result.json")).report() == fitted.report()
    objective = mb.objective(protocol, mb.Trace(time, voltage), **QUICK)
    assert "alternans" in objective.result({"tau_si": 12, "tau_w1_minus": 80}).missed


def test_the_command_takes_a_protocol_file(recording, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.savetxt(
        "cell.csv", np.transpose(recording), "%.3f", ",", header="t (ms),V (mV)", comments=""
    )
    myokit.save_protocol("pulses.mmt", protocol_of(STARTS))
    myokit.save_protocol("other.mmt", protocol_of(STARTS[:3]))
    words = "calibrate cell.csv --free tau_si,tau_w1_minus --amplitude 20 --out out --protocol"
    assert main([*words.split(), "pulses.mmt", "--dry-run"]) == 0
    assert "7 pulses down to 60 ms" in capsys.readouterr().out
    for more, cause in (
        ("other.mmt", "follow no pulse"),
        ("cell.csv", "Cannot read a protocol"),
        ("pulses.mmt --cycle-length 300", "does not apply"),
    ):
        assert main([*words.split(), *more.split()]) == 2
        assert cause in " ".join(capsys.readouterr().err.split())
    assert main([*words.split(), "pulses.mmt"]) == 0
    with (tmp_path / "out" / "results.csv").open(encoding="utf-8", newline="") as file:
        (row,) = csv.DictReader(file)
    assert float(row["tau_si"]) == pytest.approx(9, rel=0.01)
