import re

import myokit
import numpy as np
import pytest
import reference
from myokit.pacing import blocktrain
from reference import AF

import myokit_bocf as mb
from myokit_bocf.paper._cases import beat_of, crn_beat, delta_a


def deviation(result, time, voltage, times=None):
    """Return the RMS difference by CVODES, from 1 ms before activation to 1.25 APD90."""
    model = reference.beat(result.model, result.protocol)
    start, end = reference.activation(time, voltage), reference.features(time, voltage)["APD90"]
    times = np.arange(-1, 1.25 * end, 0.05) if times is None else times - start
    times = times[(times >= -1) & (times <= 1.25 * end)]
    fitted = np.interp(times + reference.activation(*model), *model)
    return np.sqrt(np.mean((fitted - np.interp(times + start, time, voltage)) ** 2))


@pytest.fixture(scope="module")
def own_beat(sundials):
    protocol = blocktrain(1000, 1)
    return reference.beat(mb.calibrate(protocol, AF).model, protocol)


@pytest.fixture(scope="module")
def crn(sundials):
    model = mb.load_model("crn-remodeled")
    return {
        period: reference.beat(model, blocktrain(period, 2), round(50_000 / period))
        for period in (200, 250, 333, 500, 700, 1000)
    }


@pytest.mark.parametrize("width", [1, 2])
@pytest.mark.parametrize("name", ["crn-control-1hz", "nygren-1998", "maleckar-2009", "grandi-2011"])
def test_detailed_models_within_one_millivolt(sundials, data, name, width):
    time, voltage = np.loadtxt(data / "model-traces" / f"{name}.csv", delimiter=",", skiprows=1).T
    result = mb.calibrate(blocktrain(1000, width), mb.Trace(time, voltage))
    assert result.success
    assert deviation(result, time, voltage) <= 1
    recorded = np.arange(0, 600, 0.05)  # some of these start less than 1 ms before activation
    assert result.rates[0].rms == pytest.approx(deviation(result, time, voltage, recorded), abs=0.1)


@pytest.mark.parametrize("period", [500, 600, 750, 1000, 2000])
def test_digitized_human_beats_within_three_millivolts(sundials, data, period):
    path = data / "recordings" / "human-atrial-digitised" / f"{period}.csv"
    time, voltage = (np.loadtxt(path, delimiter=",", skiprows=1) - [0, 121.86]).T
    result = mb.calibrate(blocktrain(period, 1), mb.Trace(time, voltage))
    assert deviation(result, time, voltage, time) <= 3


def test_a_noisy_train_gives_back_the_beat(own_beat, one_hertz):
    time = np.arange(0, 6000, 0.1)
    voltage = np.interp((time - 137) % 1000, *own_beat)
    trace = mb.Trace(time, voltage + np.random.default_rng(0).normal(0, 1, time.size))
    result = mb.calibrate(one_hertz, trace)
    assert result.success
    assert deviation(result, *own_beat) < 0.5
    for data in (trace, mb.measure(trace)):
        with pytest.raises(mb.InputError, match="a beat every 1000 ms"):
            mb.calibrate(blocktrain(500, 1), data)


def test_a_log_is_fitted_and_a_strict_sigma_is_missed(crn):
    log = myokit.DataLog(time="engine.time")
    log["engine.time"], log["membrane.V"] = crn[1000]
    result = mb.calibrate(blocktrain(1000, 2), log, sigma={"waveform": 0.05})
    assert "waveform" in result.missed
    assert "mV RMS" in result.report()


def test_dense_sampling_does_not_shrink_the_intervals(own_beat, one_hertz):
    time, voltage = own_beat
    widths = []
    for step in (2, 20):
        result = mb.calibrate(one_hertz, mb.Trace(time[::step], voltage[::step]))
        low, high = result.confidence().predictions["APD50"]
        assert low < AF["APD50"] < high
        widths.append(high - low)
    assert widths[0] > 4
    assert widths[0] == pytest.approx(widths[1], rel=0.25)


@pytest.mark.parametrize("as_traces", [False, True])
def test_three_rates_predict_three_others(crn, as_traces):
    fitted = (200, 333, 1000)
    data = [
        mb.Trace(*crn[period])
        if as_traces
        else {n: reference.features(*crn[period])[n] for n in AF}
        for period in fitted
    ]
    result = mb.calibrate([blocktrain(period, 2) for period in fitted], data)
    assert result.success
    assert [rate.protocol.head().period() for rate in result.rates] == list(fitted)
    assert "tau_w1_minus" in result.params
    assert not any("rate dependence" in note for note in result.notes)
    for period in (250, 500, 700):
        found = reference.features(*reference.beat(result.model, blocktrain(period, 2), 60))
        assert found["APD90"] == pytest.approx(reference.features(*crn[period])["APD90"], abs=2.5)


def test_one_rate_says_that_rate_dependence_is_not_calibrated(one_hertz):
    result = mb.calibrate(one_hertz, AF)
    assert "rate dependence is not calibrated" in " ".join(result.report().split())
    assert "rate dependence" in result.model.meta["desc"]


@pytest.mark.parametrize("sodium", [0.7, 1, 1.3])
@pytest.mark.parametrize("calcium", [0.7, 1, 1.3])
def test_the_papers_nine_cases_are_closer_than_in_the_paper(sundials, calcium, sodium):
    crn = crn_beat(calcium, sodium)
    result = mb.calibrate(blocktrain(1000 / 3, 2), mb.Trace(crn.time, crn.voltage))
    assert delta_a(beat_of(result), crn) <= 3.5


def stated_weights(result):
    """Return as how many measurements the report says a waveform counts, and their error."""
    text = " ".join(result.report().split())
    found = re.search(r"counts as (\d+) measurements, each with an error of ([\d.]+) mV", text)
    return int(found[1]), float(found[2])


def test_the_error_of_a_waveform_is_what_the_model_cannot_follow(own_beat, one_hertz):
    time, voltage = own_beat
    ripple = 1.5 * np.sin(2 * np.pi * time / 30) * (time > 15) * (time < 600)
    count, error = stated_weights(mb.calibrate(one_hertz, mb.Trace(time, voltage + ripple)))
    assert count == pytest.approx(1.25 * 216 / 10, abs=1.5)
    assert error == pytest.approx(1.5 * np.sin(0.68 * np.pi / 2), rel=0.15)


def test_four_waveforms_count_an_eighth_each_and_have_the_least_error(own_beat, one_hertz):
    model, traces = mb.calibrate(one_hertz, AF), [mb.Trace(*own_beat)] * 4
    result = mb.calibrate([one_hertz] * 4, traces, model=model, free=["tau_si"])
    assert stated_weights(result) == (round(27 / 8), 0.5)


def test_the_fit_says_what_it_matched_in_a_cell_that_depolarizes(own_beat, one_hertz):
    time = np.arange(0, 4000, 0.2)
    phase = (time - 300) % 1000
    voltage = np.interp(phase, *own_beat) + np.interp(phase, [0, 200, 450, 1000], [0, 0, -10, 0])
    notes = " ".join(mb.calibrate(one_hertz, mb.measure(mb.Trace(time, voltage))).notes)
    assert re.search(r"BOCF cannot depolarize between beats.* take-off, at -77\.\d mV", notes)
