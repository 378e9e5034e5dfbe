import json
import re

import numpy as np
import pytest
import reference
from myokit.pacing import blocktrain
from reference import AF, PAPER_BEAT, PAPER_PROTOCOL, THREE

import myokit_bocf as mb
from myokit_bocf._calibration.observations.features import FeatureObservation
from myokit_bocf._calibration.problem import Problem


def fit_three(features=PAPER_BEAT, free=THREE, **options):
    return mb.calibrate(PAPER_PROTOCOL, features, free=free, amplitude=40, **options)


@pytest.fixture(scope="module")
def result():
    return mb.calibrate(blocktrain(1000, 1), AF)


def test_intervals_agree_with_integration_on_a_grid():
    targets = {name: PAPER_BEAT[name] for name in ("APD50", "APD90")}
    xs, ys = np.geomspace(8, 15, 200), np.geomspace(55, 100, 200)
    swept = mb.sweep(PAPER_PROTOCOL, {"tau_si": xs[:, None], "tau_so1": ys})
    chi_square = sum(((swept[n] - v) / reference.sigma(n, v)) ** 2 for n, v in targets.items())
    density = np.exp(-chi_square / 2)
    confidence = fit_three(targets, THREE[1:]).confidence(0.9)
    for name, values, axis in (("tau_si", xs, 1), ("tau_so1", ys, 0)):
        marginal = density.sum(axis) / density.sum()
        expected = np.interp([0.05, 0.95], np.cumsum(marginal) - marginal / 2, values)
        assert confidence.intervals[name] == pytest.approx(expected, rel=0.015)
    assert confidence.tradeoffs["tau_si", "tau_so1"] > 0.8
    assert confidence.converged


@pytest.mark.slow
def test_intervals_hold_the_truth_as_often_as_they_say():
    random, held = np.random.default_rng(0), {0.95: [], 0.68: []}
    for _ in range(30):
        truth = dict(zip(THREE, random.uniform([0.04, 9, 55], [0.18, 16, 90]), strict=True))
        clean = mb.sweep(PAPER_PROTOCOL, truth, features=list(PAPER_BEAT))
        sigma = {name: reference.sigma(name, float(x)) for name, x in clean.items()}
        noisy = {name: random.normal(x, sigma[name]) for name, x in clean.items()}
        result = fit_three(noisy, sigma=sigma)
        for level, hits in held.items():
            intervals = result.confidence(level).intervals
            hits += [low <= truth[name] <= high for name, (low, high) in intervals.items()]
    # Wide, as for 30 patients. benchmarks/intervals.py has enough for the real limits.
    assert np.mean(held[0.95]) > 0.85
    assert 0.5 < np.mean(held[0.68]) < 0.85


def test_more_features_than_parameters_determine_them_and_test_the_model():
    confidence = fit_three().confidence()
    assert confidence.determined == THREE
    assert confidence.p_value > 0.9
    assert confidence._analysis.goodness.freedom == pytest.approx(2, abs=0.05)
    assert "These data also test the model" in " ".join(confidence.report().split())
    assert fit_three({**PAPER_BEAT, "APD40": 52}).confidence().p_value < 1e-4


def test_one_feature_determines_none_of_three_parameters():
    confidence = fit_three({"APD90": 120}).confidence()
    assert confidence.determined == []
    assert confidence.p_value is None
    assert confidence.predictions["APD90"] == pytest.approx((120 - 4.7, 120 + 4.7), abs=1)


def test_a_feature_that_was_not_fitted_is_predicted_with_its_noise():
    # The three time scales hardly move the resting potential, so its sigma of 1 mV is all.
    low, high = fit_three().confidence().predictions["RMP"]
    assert (low, high) == pytest.approx((-83.45 - 1.96, -83.45 + 1.96), abs=0.15)


def test_a_parameter_at_a_bound_is_held_by_it():
    confidence = fit_three(bounds={"tau_si": (12, 20)}).confidence()
    assert confidence.held_by["tau_si"] == "bound"
    assert "tau_si" not in confidence.determined
    assert confidence.intervals["tau_si"][0] == pytest.approx(12)


def test_a_parameter_without_effect_keeps_its_bounds():
    # The fast gate recovers fully with any of these time constants.
    confidence = fit_three(
        free=["tau_si", "tau_v1_minus"], bounds={"tau_v1_minus": (1, 10)}
    ).confidence()
    assert confidence.held_by == {"tau_si": "data", "tau_v1_minus": "prior"}
    low, high = confidence.intervals["tau_v1_minus"]
    assert high / low > 8


def test_a_seed_repeats():
    first, again, other = (fit_three().confidence(seed=seed).intervals for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("level", [0, 1, 95, "high", float("nan")])
def test_a_bad_level(result, level):
    with pytest.raises(mb.InputError, match="level"):
        result.confidence(level)


def test_five_features_leave_most_parameters_to_the_prior(result):
    confidence = result.confidence()
    assert confidence.converged
    assert "V_rest" in confidence.determined
    assert len(confidence.determined) <= 5
    assert confidence.next_measurement == "dVdtmax"
    for name, value in AF.items():
        reach = 1.96 * reference.sigma(name, value)
        assert confidence.predictions[name] == pytest.approx(
            (value - reach, value + reach), abs=0.3 * reach
        )
    for name, (low, high) in result.confidence(0.68).intervals.items():
        assert confidence.intervals[name][0] <= low < high <= confidence.intervals[name][1]


def test_the_ensemble_gives_different_models_that_match_and_lie_in_the_band(sundials, result):
    confidence = result.confidence()
    times, low, high = confidence.band
    inside = []
    for i, model in enumerate(confidence.models(12)):
        assert model.get("slow_inward.tau_si").eval() == confidence.ensemble["tau_si"][i]
        beat = reference.beat(model, result.protocol)
        found = reference.features(*beat)
        assert all(abs(found[n] - x) < 4 * reference.sigma(n, x) for n, x in AF.items())
        voltage = np.interp(times + reference.activation(*beat), *beat)
        inside.append((low <= voltage) & (voltage <= high))
    assert 0.85 < np.mean(inside) < 1
    assert np.ptp(confidence.ensemble["tau_si"][:12]) > 3


def test_the_page_stands_alone_and_escapes_text(result, tmp_path):
    page = result.save(tmp_path / "report.html", name="<script>x</script>").read_text()
    assert "<script>" not in page
    assert re.findall(r'(?:src|href)="(.{5})', page) == ["data:"] * 4
    parts = ["Matched", "not a diagnosis", "<img", "Features", "Parameters", "Trade-offs", "seed 0"]
    positions = [page.index(part) for part in parts]
    assert positions == sorted(positions)
    assert max(map(len, result.confidence().report().splitlines())) <= 88


def test_the_sample_is_saved_with_the_result(result, tmp_path):
    confidence = result.confidence()
    path = result.save(tmp_path / "result.json")
    document = json.loads(path.read_text())
    document["posterior"]["seed"] = 99  # with which sampling again would give other draws
    path.write_text(json.dumps(document))
    loaded = mb.load_result(path).confidence(seed=99)
    assert loaded.intervals == confidence.intervals
    assert loaded.predictions == confidence.predictions


def test_curvature_alone_does_not_determine_where_the_valley_bends(monkeypatch):
    assert fit_three({"APD90": 120}, ["tau_si"]).confidence().determined == ["tau_si"]
    # The same slope at the fit, but no value of the parameter is off by more than one sigma.
    plain = FeatureObservation.residuals
    monkeypatch.setattr(FeatureObservation, "residuals", lambda *given: np.tanh(plain(*given)))
    assert fit_three({"APD90": 120}, ["tau_si"]).confidence().determined == []


def test_the_next_measurement_helps_only_as_far_as_its_noise_allows():
    # Another duration, with about the same sigma and slope, narrows an interval by 1 - 1 / sqrt(2).
    text = " ".join(fit_three({"APD50": 64.3}, ["tau_si"]).confidence().report().split())
    assert 25 < int(re.search(r"interval of tau_si by about (\d+) %", text)[1]) < 55


@pytest.mark.slow
def test_a_fit_that_only_myokit_sees_settle_has_the_confidence_of_its_neighbors(
    one_hertz, monkeypatch
):
    usual, at_the_edge = (mb.calibrate(one_hertz, AF) for _ in range(2))
    expected, misfits = usual.confidence().held_by, Problem.misfits
    fitted = usual._outcome.problem.space.point_of(usual.params.valuesdict())

    def without_a_beat_there(problem, points):
        near = np.abs(points - fitted).max(axis=1, keepdims=True) < 1e-3
        return [np.where(near, np.nan, found) for found in misfits(problem, points)]

    monkeypatch.setattr(Problem, "misfits", without_a_beat_there)
    assert at_the_edge.confidence().converged
    assert at_the_edge.confidence().held_by == expected
