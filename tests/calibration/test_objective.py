import lmfit
import numpy as np
import pytest
import reference
from reference import AF, PAPER_BEAT, PAPER_PROTOCOL, THREE

import myokit_bocf as mb

pytestmark = pytest.mark.either_simulator

SHIPPED = {"tau_fi": 0.0835, "tau_si": 10.7, "tau_so1": 73.675}


@pytest.fixture
def three():
    objective = mb.objective(PAPER_PROTOCOL, PAPER_BEAT, free=THREE, amplitude=40)
    for name, value in zip(THREE, (0.06, 13, 60), strict=True):
        objective.params[name].value = value
    return objective


@pytest.mark.parametrize("method", ["leastsq", "least_squares", "nelder", "lbfgsb", "powell"])
def test_any_method_with_its_default_steps_recovers_the_time_scales(three, method):
    found = lmfit.minimize(three, three.params, method=method)
    result = three.result(found)
    assert result.success
    assert result.params.valuesdict() == pytest.approx(SHIPPED, rel=0.03)
    assert result.minimizer_result is found


def test_the_default_fit_by_lmfits_default_method(sundials, one_hertz):
    objective = mb.objective(one_hertz, AF)
    result = objective.result(lmfit.minimize(objective, objective.params).params)
    assert reference.missed(AF, reference.features(*reference.beat(result.model, one_hertz))) == []
    ours = mb.calibrate(one_hertz, AF).params.valuesdict()
    assert result.params.valuesdict() == pytest.approx(ours, rel=0.05)


def test_nelder_mead_matches_from_the_default_start(one_hertz):
    objective = mb.objective(one_hertz, AF)
    assert not objective.result(objective.params).success
    found = lmfit.minimize(objective, objective.params, method="nelder")
    assert objective.result(found.params).success


def test_the_residuals_are_errors_in_sigmas_and_then_the_prior(sundials, one_hertz):
    objective = mb.objective(one_hertz, {"APA": 102, "APD90": 216}, prior="model")
    own = {v.name(): v for v in mb.load_model().variables(const=True)}
    for name, parameter in objective.params.items():
        parameter.value = own[name].eval()
    objective.params["tau_si"].value *= np.exp(0.5)
    model = objective.result(objective.params).model
    found = reference.features(*reference.beat(model, one_hertz))
    errors = [found["APA"] - 102, (found["APD90"] - 216) / 4.32]
    residuals = objective(objective.params)
    assert residuals[:2] == pytest.approx(errors, abs=0.03)
    assert np.sum(residuals[2:] ** 2) == pytest.approx(1, abs=1e-3)


def test_every_form_of_the_values_gives_the_same(three):
    rows = np.random.default_rng(0).uniform([0.04, 9, 55], [0.18, 16, 90], (20, 3))
    for row, expected in zip(rows, three(rows), strict=True):
        assert three(row) == pytest.approx(expected, abs=0.03)
        assert three(dict(zip(THREE[::-1], row[::-1], strict=True))).tolist() == three(row).tolist()


def test_a_set_without_a_beat_or_beyond_the_bounds_is_far_off(three):
    for values in ([0.08, 0.6, 2000], [0.08, 300, 70], [-1, 10, 70], [np.nan, 10, 70]):
        assert 1e5 < np.sum(three(values) ** 2) < np.inf


def test_an_expression_is_followed_and_noted(three):
    three.params["tau_fi"].set(value=0.0835, vary=False)
    three.params["tau_so1"].set(expr="6.885 * tau_si")
    result = three.result(lmfit.minimize(three, three.params).params)
    assert result.params.valuesdict() == pytest.approx(SHIPPED, rel=0.01)
    assert result.model.get("slow_outward.tau_so1").eval() == 6.885 * result.params["tau_si"].value
    assert list(result.confidence().intervals) == ["tau_si"]
    assert "tau_so1 followed '6.885 * tau_si'" in result.notes[0]


def test_a_parameter_of_the_users_own_is_saved_and_loaded(three, tmp_path):
    three.params.add("ratio", 8, min=1, max=30)
    three.params["tau_so1"].set(expr="ratio * tau_si")
    path = three.result(lmfit.minimize(three, three.params)).save(tmp_path / "result.json")
    ratio = mb.load_result(path).minimizer_result.params["ratio"]
    assert (ratio.init_value, ratio.value) == pytest.approx((8, 73.675 / 10.7), rel=0.01)


def test_bounds_cannot_be_widened_in_silence(three):
    three.params["tau_si"].set(value=300, max=500)
    with pytest.raises(mb.InputError, match="wider `bounds`"):
        lmfit.minimize(three, three.params)


def test_values_that_miss_give_a_miss(three):
    assert "APD90" in three.result(three.params).missed


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({**SHIPPED, "k_s": 3}, "k_s is not free"),
        ({**SHIPPED, "slow_inward.k_s": 3}, "k_s is not free"),
        ({**SHIPPED, "tau_s01": 3}, "Unknown parameter"),
        ({"tau_si": 10}, "tau_fi is free, but has no value"),
        ([1, 2], "a number for each of tau_fi"),
        ("fast", "a number for each of tau_fi"),
        ([0.08, 300, 70], "outside its bounds"),
        ([list(SHIPPED.values())] * 2, "one parameter set"),
    ],
)
def test_values_that_cannot_be_used(three, values, message):
    with pytest.raises(mb.InputError, match=message):
        three.result(values)
