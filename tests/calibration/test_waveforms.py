import re

import myokit
import numpy as np
import pytest
import reference
from myokit.pacing import blocktrain
from reference import AF
from scipy.ndimage import gaussian_filter1d

import myokit_bocf as mb
from myokit_bocf.paper._reproduction import beat_of, crn_beat, delta_a


def deviation(result, time, voltage, times=None):
    """Return the RMS difference by CVODES, from 1 ms before activation to 1.25 APD90."""
    model = reference.beat(result.model, result.protocol)
    start, end = reference.activation(time, voltage), reference.features(time, voltage)["APD90"]
    times = np.arange(-1, 1.25 * end, 0.05) if times is None else times - start
    times = times[(times >= -1) & (times <= 1.25 * end)]
    fitted = np.interp(times + reference.activation(*model), *model)
    return np.sqrt(np.mean((fitted - np.interp(times + start, time, voltage)) ** 2))


@pytest.fixture(scope="module")
def own_model(sundials):
    return mb.calibrate(blocktrain(1000, 1), AF).model


@pytest.fixture(scope="module")
def own_beat(own_model):
    return reference.beat(own_model, blocktrain(1000, 1))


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


@pytest.mark.either_simulator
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
        true = reference.features(*crn[period])["APD90"]
        # Features leave more to the prior, whose cells lose their APD90 more abruptly than CRN.
        assert found["APD90"] == pytest.approx(true, abs=2.5 if as_traces else 3.5)
        if not as_traces:
            low, high = result.confidence().predict(blocktrain(period, 2), ["APD90"])["APD90"]
            assert low < true < high < 1.2 * low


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
    assert "sigma is the largest RMS deviation that counts as a match" in text
    return int(found[1]), float(found[2])


def test_the_error_of_a_waveform_is_what_the_model_cannot_follow(own_beat, one_hertz):
    time, voltage = own_beat
    ripple = 1.5 * np.sin(2 * np.pi * time / 30) * (time > 15) * (time < 600)
    count, error = stated_weights(mb.calibrate(one_hertz, mb.Trace(time, voltage + ripple)))
    assert count == pytest.approx(1.25 * 216 / 10, abs=1.5)
    averaged = np.sinc(7 / 30)  # the samples are compared in bins of about 7 ms
    assert error == pytest.approx(averaged * 1.5 * np.sin(0.68 * np.pi / 2), rel=0.15)


def test_four_waveforms_count_an_eighth_each_and_have_the_least_error(own_beat, one_hertz):
    model, traces = mb.calibrate(one_hertz, AF), [mb.Trace(*own_beat)] * 4
    result = mb.calibrate([one_hertz] * 4, traces, model=model, free=["tau_si"])
    assert stated_weights(result) == (round(27 / 8), 0.5)


def test_the_fit_says_what_it_matched_in_a_cell_that_depolarizes(own_beat, one_hertz):
    time = np.arange(0, 4000, 0.2)
    phase = (time - 300) % 1000
    voltage = np.interp(phase, *own_beat) + np.interp(phase, [0, 200, 450, 1000], [0, 0, -10, 0])
    notes = " ".join(mb.calibrate(one_hertz, mb.measure(mb.Trace(time, voltage))).notes)
    assert re.search(r"The model cannot depolarize between beats.* take-off, at -77\.\d mV", notes)


def amplitude(result):
    return -result.model.get("stimulus.amplitude").eval()


@pytest.mark.either_simulator
@pytest.mark.parametrize(("given", "fitted"), [(32, 32), (45, 45), (200, 52)])
def test_the_pulse_draws_the_recorded_foot_up_to_twice_the_threshold(own_model, given, fitted):
    protocol = blocktrain(1000, 1)
    trace = mb.Trace(*reference.beat(own_model, protocol, 3, amplitude=-given))
    options = {"model": own_model, "free": ["tau_si"]}
    assert amplitude(mb.calibrate(protocol, trace, **options)) == pytest.approx(fitted, rel=0.08)
    assert amplitude(mb.calibrate(protocol, trace, amplitude=60, **options)) == 60


def test_recordings_with_one_pulse_share_its_amplitude(own_model):
    protocols = [blocktrain(period, 1) for period in (1000, 600)]
    traces = [
        mb.Trace(*reference.beat(own_model, protocol, 5, amplitude=-size))
        for protocol, size in zip(protocols, (32, 50), strict=True)
    ]
    result = mb.calibrate(protocols, traces, model=own_model, free=["tau_si"])
    found = reference.features(*reference.beat(result.model, protocols[1], 5))
    assert result.rates[1].features["APA"] == pytest.approx(found["APA"], abs=0.05)


def test_the_slow_current_does_not_set_the_threshold(own_model):
    """Sodium current starts 25.7 mV above rest. This cell fires late from less, without it."""
    changed, protocol = own_model.clone(), blocktrain(1000, 1)
    changed.get("slow_inward.u_s").set_rhs(0.5)
    assert np.ptp(reference.beat(changed, protocol, amplitude=-20)[1]) > 80
    trace = mb.Trace(*reference.beat(changed, protocol, 5, amplitude=-40))
    result = mb.calibrate(protocol, trace, model=changed, free=["tau_si"])
    assert amplitude(result) == pytest.approx(40, rel=0.08)


def optical(beat, blur):
    """Return three beats as a dye would show them: blurred, noisy, and upside down."""
    time = np.arange(0, 3000, 0.05)
    smoothed = gaussian_filter1d(np.interp((time - 200) % 1000, *beat), blur / 0.05)[::20]
    noise = np.random.default_rng(0).normal(0, 0.1, smoothed.size)
    return mb.Trace(time[::20], 900 - 0.4 * smoothed + noise)


@pytest.mark.either_simulator
@pytest.mark.parametrize("blur", [0.5, 4])
def test_an_optical_beat_is_fitted_by_its_shape(own_beat, one_hertz, blur, tmp_path):
    result = mb.calibrate(one_hertz, optical(own_beat, blur))
    assert result.success
    assert result.rates[0].rms < 1
    shapes = []
    for time, voltage in (own_beat, reference.beat(result.model, one_hertz)):
        smoothed = gaussian_filter1d(voltage - voltage[0], blur / 0.01, mode="nearest")
        after = np.arange(15, 270) + reference.activation(time, voltage)
        shapes.append(100 * np.interp(after, time, smoothed / smoothed.max()))
    assert np.sqrt(np.mean(np.subtract(*shapes) ** 2)) < 1.2
    notes = " ".join(result.notes)
    assert "resting potential, amplitude and upstroke come from the prior" in notes
    assert ("would hide a spike" in notes) == (blur > 1)
    assert "recording" in [line.get_label() for line in result.plot().axes[0].lines]
    assert mb.load_result(result.save(tmp_path / "result.json")).report() == result.report()


def test_the_band_of_an_optical_beat_is_in_percent(own_model, own_beat, one_hertz):
    result = mb.calibrate(one_hertz, optical(own_beat, 0.5), model=own_model, free=["tau_si"])
    time, low, high = result.confidence().band
    assert np.interp(AF["APD50"], time, (low + high) / 2) == pytest.approx(50, abs=1.5)


def test_compare_ranks_by_the_durations_of_an_optical_beat(own_model, own_beat):
    found = mb.compare(own_model, targets=optical(own_beat, 0.5), restitution=False, pacing_time=0)
    assert "APD50" in found.report()
    assert "waveform" not in found.report()


def test_a_pace_down_predicts_the_rates_between(sundials, data):
    folder, fitted = data / "restitution" / "pace-down", (500, 300, 200)
    traces = [mb.read_trace(folder / f"{period}.txt", interval=1) for period in fitted]
    result = mb.calibrate([blocktrain(period, 1) for period in fitted], traces)
    assert max(rate.rms for rate in result.rates) <= 1.5
    for period, recorded in ((400, 190.4), (240, 158.8)):
        found = reference.features(*reference.beat(result.model, blocktrain(period, 1), 40))
        assert found["APD90"] == pytest.approx(recorded, abs=3)


def test_an_upstroke_that_the_model_does_not_follow_is_noted(data):
    trace = mb.read_trace(data / "model-traces" / "crn-remodeled-1hz.csv")
    steepest = np.max(np.diff(trace.voltage) / np.diff(trace.time))
    result = mb.calibrate(myokit.pacing.blocktrain(1000, 1), trace)
    assert result.features["dVdtmax"] < 0.8 * steepest
    assert any("the model's dVdtmax is" in note for note in result.notes)
