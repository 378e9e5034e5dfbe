import json
import warnings

import matplotlib.pyplot as plt
import myokit
import numpy as np
import pytest

import myokit_bocf as mb
from myokit_bocf._calibration.surrogates.fit import fit_on_surrogate
from myokit_bocf._experiments.steady_state import steady_beat
from myokit_bocf._models import load_cell
from myokit_bocf._simulation.pacing import Pacing

PROTOCOL = myokit.pacing.blocktrain(period=1000 / 3, duration=3.5)
PHYSIOLOGICAL = {"tau_fi": (0.02, 0.21), "tau_si": (8, 22.4), "tau_so1": (40, 110)}
DURATIONS = ["APD20", "APD40", "APD50", "APD90"]


def _simulated(values, names):
    return steady_beat(load_cell(None), values, Pacing.of(PROTOCOL), names).features


@pytest.fixture(scope="module")
def surrogate():
    return mb.build_surrogate(PROTOCOL, PHYSIOLOGICAL, degree=12, features=["APA", *DURATIONS])


@pytest.fixture(scope="module")
def with_hole():
    """Small tau_si alternates, or never repolarizes."""
    bounds = {"tau_si": (4, 20), "tau_so1": (60, 110)}
    return mb.build_surrogate(PROTOCOL, bounds, degree=6, features="APD90", samples=800)


@pytest.fixture(scope="module")
def targets():
    values = {"tau_fi": 0.12, "tau_si": 9.5, "tau_so1": 85}
    return values, _simulated(values, ["APA", "APD40", "APD50", "APD90"])


def test_error_on_fresh_points_is_under_half_a_millisecond(surrogate):
    random = np.random.default_rng(99)
    points = {name: random.uniform(*pair, 3000) for name, pair in PHYSIOLOGICAL.items()}
    predicted, simulated = surrogate.predict(points), mb.sweep(PROTOCOL, points)
    for name in DURATIONS:
        error = np.sqrt(np.mean((predicted[name] - simulated[name]) ** 2))
        assert error < 0.5
        assert surrogate.rms_error[name] == pytest.approx(error, rel=0.3)
        assert surrogate.r2[name] > 0.99


def test_prediction_agrees_with_myokit(surrogate, targets):
    values, features = targets
    predicted = surrogate.predict(values)
    assert {name: float(predicted[name]) for name in features} == pytest.approx(features, abs=0.3)


def test_fixed_voltage_durations_are_that_accurate_over_the_papers_whole_range():
    fixed = mb.build_surrogate(PROTOCOL, features=DURATIONS, levels=mb.paper.LEVELS)
    assert max(fixed.rms_error.values()) < 0.5
    assert fixed.predict({})["APD50"] == pytest.approx(78.4, abs=0.5)
    with pytest.raises(mb.InputError, match="another definition"):
        mb.calibrate(PROTOCOL, {"APD90": 120}, surrogate=fixed)


def test_arrays_broadcast_and_other_parameters_keep_the_models_values(surrogate):
    grid = surrogate.predict({"tau_si": [[10.7], [12]], "slow_outward.tau_so1": [50, 73.675, 90]})
    assert grid["APD90"].shape == (2, 3)
    assert grid["APD90"][0, 1] == pytest.approx(120.1, abs=0.2)
    assert surrogate.predict({"tau_si": []})["APA"].shape == (0,)


def test_extrapolation_is_announced(surrogate):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        surrogate.predict({"tau_si": [8, 22.4]})
    with pytest.warns(UserWarning, match="tau_si is outside 8 to 22.4 at 1 of 2"):
        surrogate.predict({"tau_si": [10, 30]})
    assert surrogate.covers({"tau_si": [10, 30]}).tolist() == [True, False]


def test_points_without_a_beat_are_left_out_counted_and_not_covered(with_hole):
    assert set(with_hole.left_out) >= {"alternans", "no repolarization"}
    assert f"Another {sum(with_hole.left_out.values())} had no" in " ".join(
        with_hole.report().split()
    )
    assert with_hole.r2["APD90"] > 0.999
    with pytest.warns(UserWarning, match="no 1:1 beat"):
        with_hole.predict({"tau_si": 4.2, "tau_so1": 105})
    random = np.random.default_rng(3)
    points = {name: random.uniform(*pair, 500) for name, pair in with_hole.bounds.items()}
    regular = mb.sweep(PROTOCOL, points).rhythm == "regular"
    assert np.mean(with_hole.covers(points) == regular) > 0.97


def test_coefficients_give_the_prediction(with_hole):
    terms = with_hole.coefficients("APD90")
    total = sum(value * 11.0**i * 80.0**j for (i, j), (value, _) in terms.items())
    assert total == pytest.approx(with_hole.predict({"tau_si": 11, "tau_so1": 80})["APD90"])
    assert len(terms) == 28
    assert all(error > 0 for _, error in terms.values())


def test_report_flags_a_coarse_fit(surrogate):
    coarse = mb.build_surrogate(PROTOCOL, PHYSIOLOGICAL, degree=1, features="APD90", samples=50)
    assert "APD90 is above the default sigma" in coarse.report()
    assert "Every RMS error is below" in surrogate.report()


def test_seed_decides_the_points():
    def errors(seed):
        return mb.build_surrogate(PROTOCOL, {"tau_si": (8, 20)}, samples=50, seed=seed).rms_error

    assert errors(1) == errors(1) != errors(2)


def test_weak_stimulus_is_refused_with_an_amplitude_that_works():
    brief, small = myokit.pacing.blocktrain(1000, 0.5), {"degree": 3, "samples": 200}
    with pytest.raises(mb.InputError, match=r"amplitude=\d") as refusal:
        mb.build_surrogate(brief, **small)
    amplitude = float(str(refusal.value).partition("amplitude=")[2].partition(",")[0])
    built = mb.build_surrogate(brief, amplitude=amplitude, **small)
    assert (built.amplitude, built.left_out) == (amplitude, {})


def test_one_millisecond_pulse_works_with_the_models_amplitude(one_hertz):
    built = mb.build_surrogate(one_hertz, degree=3, samples=200)
    assert (built.amplitude, built.left_out) == (40, {})


def test_large_hole_gets_a_warning():
    with pytest.warns(UserWarning, match="Narrow the bounds"):
        mb.build_surrogate(PROTOCOL, {"tau_si": (2, 10)}, degree=3, samples=100)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": ["tau_si"]}, "each parameter a range"),
        ({"bounds": {"tau_sii": (5, 9)}}, "Did you mean 'tau_si'"),
        ({"bounds": {"tau_si": (9, 5)}}, "swapped"),
        ({"bounds": {"tau_si": (0, 5)}}, "above zero"),
        ({"bounds": {"amplitude": (-50, -30)}}, "amplitude"),
        ({"degree": 0}, "whole number"),
        ({"degree": 50}, "at most"),
        ({"samples": 10}, "samples must be from"),
        ({"samples": 10**9}, "samples must be from"),
        ({"features": []}, "empty"),
        ({"features": ["APD"]}, "Unknown feature"),
        ({"amplitude": 0}, "above zero"),
        ({"levels": {"APA": 0}}, "durations a voltage"),
        ({"levels": {"APD20": 90}, "degree": 1, "samples": 20}, "voltage of APD20"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(mb.InputError, match=message):
        mb.build_surrogate(PROTOCOL, **options)


@pytest.mark.parametrize(
    "values",
    [{"u_u": 1}, {"tau_si": "x"}, {"tau_si": np.nan}, {"tau_si": [9, 10], "tau_fi": [0.1] * 3}, 3],
)
def test_bad_points_are_refused(surrogate, values):
    with pytest.raises(mb.InputError):
        surrogate.predict(values)


def test_saved_surrogate_is_the_same(with_hole, tmp_path):
    loaded = mb.Surrogate.load(with_hole.save(tmp_path / "s.json"))
    point = {"tau_si": 11, "tau_so1": 80}
    assert loaded.predict(point)["APD90"] == pytest.approx(with_hole.predict(point)["APD90"])
    assert loaded.report() == with_hole.report()
    assert mb.calibrate(PROTOCOL, {"APD90": 150}, surrogate=loaded).success


@pytest.mark.slow
def test_surrogate_of_an_edited_model_fits_that_model_after_loading(tmp_path):
    model = mb.load_model()
    current = model.get("slow_inward.J_si")
    current.set_rhs(
        myokit.Minus(myokit.Number(0), myokit.Multiply(myokit.Number(-1.1), current.rhs()))
    )
    model.get("fast_inward.u_u").set_rhs(1 + 1 / 30)
    built = mb.build_surrogate(PROTOCOL, {"tau_si": (9, 20)}, model=model, samples=50)
    loaded = mb.Surrogate.load(built.save(tmp_path / "s.json"))
    assert mb.calibrate(PROTOCOL, {"APD90": 130}, model=model, surrogate=loaded).success
    with pytest.raises(mb.InputError, match="other equations"):
        mb.calibrate(PROTOCOL, {"APD90": 130}, surrogate=loaded)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 2}, "Upgrade"),
        ({"format": "other"}, "not a surrogate"),
        ({"degree": 5}, "damaged"),
        ({"model": "[[model]]\nnonsense"}, "damaged"),
        ({"model": None}, "damaged"),
        ({"bounds": [["tau_si", 9, 4], ["tau_so1", 60, 110]]}, "damaged"),
        ({"protocol": {}}, "damaged"),
        ({"fitted": {}}, "damaged"),
    ],
)
def test_damaged_file_is_refused(with_hole, tmp_path, changes, message):
    path = with_hole.save(tmp_path / "s.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))
    with pytest.raises(mb.InputError, match=message):
        mb.Surrogate.load(path)


@pytest.mark.parametrize("refine", [False, True])
def test_calibrate_recovers_the_parameters_and_reports_myokits_features(surrogate, targets, refine):
    values, features = targets
    result = mb.calibrate(PROTOCOL, features, surrogate=surrogate, refine=refine)
    found = result.params.valuesdict()
    assert result.success
    assert found == pytest.approx(values, rel=0.02)
    assert result.features["APD90"] == pytest.approx(
        _simulated(found, ["APD90"])["APD90"], abs=0.02
    )


def test_fit_finds_the_global_minimum_from_anywhere(surrogate):
    random = np.random.default_rng(4)
    for _ in range(8):
        point = {name: random.uniform(*pair) for name, pair in PHYSIOLOGICAL.items()}
        wanted = {name: float(x) for name, x in surrogate.predict(point).items()}
        found = fit_on_surrogate(surrogate, wanted, dict.fromkeys(wanted, 1.0), {})
        assert surrogate.predict(found) == pytest.approx(wanted, abs=0.05)


def test_fit_keeps_to_the_bounds_and_out_of_the_hole(with_hole):
    too_long, sigma = {"APD90": 330}, {"APD90": 1}
    assert with_hole.covers(fit_on_surrogate(with_hole, too_long, sigma, {}))
    found = fit_on_surrogate(with_hole, too_long, sigma, {"tau_si": (10, 50), "tau_so1": (1, 500)})
    assert found == pytest.approx({"tau_si": 10, "tau_so1": 110}, rel=1e-3)
    with pytest.raises(mb.InputError, match="covers tau_si from 4 to 20"):
        fit_on_surrogate(with_hole, too_long, sigma, {"tau_si": (30, 50)})


def test_mismatched_surrogate_is_refused(surrogate):
    def refusal(protocol=PROTOCOL, feature="APD90", **options):
        with pytest.raises(mb.InputError) as error:
            mb.calibrate(protocol, {feature: 60}, **{"surrogate": surrogate, **options})
        return str(error.value)

    edited = mb.load_model()
    edited.get("slow_outward.tau_so2").set_rhs(7)
    assert "tau_so2 = 6.5537, not 7" in refusal(model=edited)
    assert "period of 333.333 and not 500" in refusal(myokit.pacing.blocktrain(500, 3.5))
    assert "duration of 3.5 and not 2" in refusal(myokit.pacing.blocktrain(1000 / 3, 2))
    assert "does not predict APD30" in refusal(feature="APD30")
    assert "Surrogate.load" in refusal(surrogate="s.json")


@pytest.mark.slow
def test_offset_and_the_varied_constants_are_no_mismatch(surrogate):
    model = mb.load_model()
    model.get("slow_inward.tau_si").set_rhs(15)
    later = myokit.pacing.blocktrain(1000 / 3, 3.5, offset=50)
    assert mb.calibrate(later, {"APD90": 130}, model=model, surrogate=surrogate).success


def test_plot_draws_the_polynomial_through_simulated_points(surrogate):
    surfaces, line = surrogate.plot(), surrogate.plot("tau_si", features="APD90")
    assert [ax.name for ax in surfaces.axes] == ["3d"] * 5
    curve, points = (drawn.get_xydata() for drawn in line.axes[0].lines)
    assert np.interp(points[:, 0], *curve.T) == pytest.approx(points[:, 1], abs=0.3)
    plt.close("all")
    with pytest.raises(mb.InputError, match="two different"):
        surrogate.plot("tau_si", "tau_si")


def test_it_is_not_saved_under_a_figures_name(with_hole, tmp_path):
    with pytest.raises(mb.InputError, match=r"saved as \.json"):
        with_hole.save(tmp_path / "surfaces.png")
