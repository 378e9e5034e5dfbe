"""What the figures and pages of a fit show."""

import re

import matplotlib.pyplot as plt
import myokit
import numpy as np
import pytest

import myokit_bocf as mb
from myokit_bocf._calibration.uncertainty import prediction, report
from myokit_bocf._reporting.figures import BLACK, RED

AF = {"APA": 102, "RMP": -77, "APD20": 30, "APD50": 102, "APD90": 216}
ONE_HERTZ = myokit.pacing.blocktrain(period=1000, duration=1)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def fitted():
    return mb.calibrate(ONE_HERTZ, AF)


def line(ax, label):
    (found,) = [x for x in ax.lines if x.get_label() == label]
    return found.get_xydata().T


@pytest.mark.parametrize("in_mv", [True, False])
def test_a_recording_is_drawn_from_its_baseline_with_the_errors(fitted, in_mv, tmp_path):
    beat, time = fitted._outcome.beats[0], np.arange(-50, 900, 0.1)
    voltage = np.interp(time, beat.time, beat.voltage) + np.exp(-(((time - 80) / 5) ** 2)) * 4
    np.savetxt(tmp_path / "beat.txt", np.column_stack([time + 50, voltage]))
    trace = mb.read_trace(tmp_path / "beat.txt", units="mV" if in_mv else "au", time_units="ms")
    result = mb.load_result(mb.calibrate(ONE_HERTZ, trace).save(tmp_path / "result.json"))

    upper, lower = result.plot().axes
    times, values = line(upper, "recording")
    assert upper.get_xlim()[0] <= times[0] < -8
    assert values[times < -3] == pytest.approx(-77 if in_mv else 0, abs=1)
    times, errors = lower.lines[-1].get_xydata().T
    late = times > 10  # the bump of 4 mV, which is too narrow for the model to follow
    assert times[late][np.argmin(errors[late])] == pytest.approx(80, abs=3)
    assert -4.5 < errors[late].min() < -2


def test_several_rates_show_the_duration_against_the_cycle_length(tmp_path):
    periods, durations = [1000, 300, 500], [216, 170, 195]
    protocols = [myokit.pacing.blocktrain(period=period, duration=1) for period in periods]
    result = mb.calibrate(protocols, [{"APD90": x} for x in durations])
    model, measured = (x.get_xydata() for x in result.plot().axes[-1].lines[:2])
    assert measured.tolist() == [[300, 170], [500, 195], [1000, 216]]
    assert model == pytest.approx(measured, rel=0.02)

    page = mb._calibration.report.page(result._outcome, [], None, None)
    assert "<h1>bocf-atrial, calibrated at 300, 500 and 1000 ms</h1>" in page


def test_every_free_parameter_says_what_it_does(fitted):
    rows = {row.split()[0]: row for row in fitted.report().splitlines() if row.strip()}
    assert rows["tau_fi"].endswith("Sodium current: smaller is stronger")
    for name in fitted.params:
        assert re.search(r"[A-Z][a-z]+( [\w',:]+){2,}$", rows[name])


def test_an_interval_is_drawn_against_its_prior(fitted):
    ax = report.draw_intervals(fitted.confidence()._analysis).axes[0]
    _prior, *held = ax.collections
    spans = {round(a[1]): b[0] - a[0] for lines in held for a, b in lines.get_segments()}
    spans = {name: spans[row] for row, name in enumerate(fitted.params)}
    # A sigma of 1 mV against about 4 in the cohort; and one rate hardly tells recovery.
    assert 0.15 < spans["V_rest"] < 0.4
    assert spans["tau_v1_minus"] == pytest.approx(1, abs=0.15)


def test_rates_that_no_cell_follows_are_labeled_within_the_axes():
    result = mb.calibrate(myokit.pacing.blocktrain(2000, 1), {"APD50": 520, "APD90": 720})
    rates = prediction._band(result.confidence()._analysis)
    ax = prediction._figure(rates, "").axes[0]
    left, right = ax.get_xlim()
    assert np.isnan(rates[0].interval).all()
    assert ax.texts
    assert all(left < text.get_position()[0] < right for text in ax.texts)


@pytest.mark.parametrize(("upstroke", "color"), [(200, BLACK), (20, RED)])
def test_a_target_that_has_no_place_on_the_beat_is_listed(upstroke, color):
    result = mb.calibrate(ONE_HERTZ, {"dVdtmax": upstroke}, free=["tau_fi"], amplitude=50)
    (listed,) = result.plot().axes[0].texts
    fitted = result.features["dVdtmax"]
    assert listed.get_text() == f"dVdtmax {fitted:.1f} V/s, target {upstroke}.0"
    assert listed.get_color() == color


def test_a_saved_figure_follows_the_users_settings(fitted, tmp_path):
    with plt.rc_context({"savefig.transparent": True}):
        assert plt.imread(fitted.save(tmp_path / "beat.png"))[0, 0, 3] == 0
