import warnings

import myokit
import numpy as np
import pytest
from paper_tables import BOCF, CRN, DURATIONS

import myokit_bocf as mb
from myokit_bocf._models import Cell
from myokit_bocf._simulation.engines import Cycle
from myokit_bocf.paper._convert import time_scales
from myokit_bocf.paper._reproduction import crn_beat, delta_a
from myokit_bocf.paper._setup import PACING, bocf, cubics, measure, recorded_beat

extrapolates = pytest.mark.filterwarnings("ignore:The patient is outside")


@pytest.mark.either_simulator
@extrapolates
@pytest.mark.parametrize("panel", CRN)
def test_converter_gives_the_printed_fit(panel):
    features = mb.paper.convert(CRN[panel]).features
    for name, printed in BOCF[panel].items():
        assert features[name] == pytest.approx(printed, abs=0.5 if name == "APA" else 0.75)


@extrapolates
@pytest.mark.parametrize("panel", CRN)
def test_refined_fit_beats_the_paper(panel):
    result = mb.paper.convert(CRN[panel], refine=True)
    allowed = {"APD90": 0.03, "APD50": 0.03, "APD40": 0.03, "APD20": 0.08, "APA": 0.005}
    assert list(result.params) == ["tau_fi", "tau_si", "tau_so1"]
    for name, share in allowed.items():
        assert result.features[name] == pytest.approx(CRN[panel][name], rel=share)


def test_apd20_gives_way_when_not_every_target_can_be_met():
    result = mb.paper.convert(CRN["h"], refine=True)
    assert list(result.missed) == ["APD20"]
    assert result.sigmas["APD20"] == 1  # the verdict keeps the usual sigma


def test_result_has_the_papers_pacing_and_says_which_durations_it_shows():
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        result = mb.paper.convert({**CRN["e"], "RMP": -80})
    pulse = result.protocol.head()
    assert (pulse.period(), pulse.duration()) == pytest.approx((1000 / 3, 3.5))
    assert result.model.get("stimulus.amplitude").eval() == -40
    assert not result.success  # the paper's own APD90 is 5 % short
    assert "fixed voltages" in result.report()
    assert "The paper's method does not use RMP." in result.notes


def test_converter_inverts_its_own_cubics():
    for tau_si, tau_so1 in np.random.default_rng(1).uniform((6, 45), (14, 105), (15, 2)):
        durations = cubics().predict({"tau_si": tau_si, "tau_so1": tau_so1})
        values, outside = time_scales({"APA": 100, **durations})
        assert (values["tau_si"], values["tau_so1"]) == pytest.approx((tau_si, tau_so1), rel=1e-4)
        assert not outside


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"APA": 114}, "APA is 114 mV"),
        ({"APA": 60}, "APA is 60 mV"),
        ({"APA": 200}, "APA is 200 mV"),
        ({"APD90": 25, "APD50": 12, "APD40": 9, "APD20": 3}, "beyond the grid"),
        ({"APD90": 330, "APD50": 320, "APD40": 310, "APD20": 300}, "beyond the grid"),
        ({"APD90": 216, "APD50": 102, "APD40": 80, "APD20": 30}, "ms off"),
    ],
)
def test_patient_outside_the_range_gets_a_warning_and_positive_time_scales(changes, reason):
    with pytest.warns(UserWarning, match=reason):
        result = mb.paper.convert(CRN["e"] | changes)
    assert any(reason in note for note in result.notes)
    assert all(parameter.value > 0 for parameter in result.params.values())


def test_two_durations_are_enough():
    result = mb.paper.convert({"APA": 100, "APD90": 122.4, "APD50": 78.4}, refine=True)
    assert result.success


@pytest.mark.parametrize(
    ("features", "message"),
    [
        ({"APD90": 114, "APD50": 72, "APD20": 27}, "needs APA"),
        ({"APA": 100, "APD90": 114}, "at least two"),
        (CRN["e"] | {"APD90": 400}, "cycle length"),
        (CRN["e"] | {"APD50": np.nan}, "finite"),
        ({"apd90": 114}, "Did you mean 'APD90'"),
        ("cell.abf", "read_trace"),
    ],
)
def test_unusable_features_are_refused(features, message):
    with pytest.raises(mb.InputError, match=message):
        mb.paper.convert(features)


def _recording(period=PACING.period):
    beat = recorded_beat(bocf(), {"tau_si": 9.5, "tau_so1": 65})
    time = np.arange(0, 4 * period, 0.05)
    return mb.Trace(time, np.interp((time - 30) % period, beat.time, beat.voltage))


@pytest.mark.parametrize("prepare", [lambda trace: trace, mb.measure])
def test_recording_is_measured_at_the_fixed_voltages(prepare):
    result = mb.paper.convert(prepare(_recording()), refine=True)
    assert result.params["tau_si"].value == pytest.approx(9.5, rel=0.02)
    assert result.params["tau_so1"].value == pytest.approx(65, rel=0.02)


def test_recording_at_another_rate_gets_a_warning():
    with pytest.warns(UserWarning, match="cycle length is 1000 ms"):
        mb.paper.convert(_recording(period=1000))


def test_saved_model_shows_the_reported_features(tmp_path):
    result = mb.paper.convert(CRN["a"])
    model = myokit.load_model(result.save(tmp_path / "a.mmt"))
    beat = recorded_beat(Cell(model), {}, transient_beats=0)
    for name, value in measure(beat.time, beat.voltage).items():
        assert value == pytest.approx(result.features[name], abs=0.05)


@pytest.mark.slow
def test_crn_gives_the_printed_row():
    beat = crn_beat(calcium=1.3, sodium=0.7)
    features = measure(beat.time, beat.voltage)
    assert features["APA"] == pytest.approx(CRN["g"]["APA"], abs=0.6)
    for name in DURATIONS:
        assert features[name] == pytest.approx(CRN["g"][name], abs=0.5)


def test_delta_a_is_the_relative_deviation_of_u_and_ignores_a_delay():
    time = np.arange(0, 300, 0.01)

    def beat(delay, height):
        u = np.interp(time - delay, (0, 0.02, 150), (0, height, 0))
        return Cycle(time, -84.1 + 85.782 * u, {}, [])

    assert delta_a(beat(20, 1.1), beat(5, 1)) == pytest.approx(10, abs=0.05)
