"""Parameters as lmfit's users expect them, and lmfit's own result."""

import pickle

import lmfit
import numpy as np
import pytest
import reference
from myokit.pacing import blocktrain
from reference import AF, PAPER_BEAT, PAPER_PROTOCOL, THREE

import myokit_bocf as mb


def parameters(**given):
    made = lmfit.Parameters()
    for name, options in given.items():
        made.add(name, **options)
    return made


def fit_paper(free, features=PAPER_BEAT, **options):
    return mb.calibrate(PAPER_PROTOCOL, features, free=free, amplitude=40, **options)


@pytest.fixture(scope="module")
def result():
    return mb.calibrate(blocktrain(1000, 1), AF)


def test_the_result_is_where_lmfit_converged(result, one_hertz):
    found = result.minimizer_result
    assert isinstance(found, lmfit.minimizer.MinimizerResult)
    assert (found.method, found.success, found.errorbars) == ("least_squares", True, True)
    assert found.params.valuesdict() == result.params.valuesdict()
    assert (found.params["tau_si"].min, found.params["tau_si"].max) == (0.5, 200)
    objective = mb.objective(one_hertz, AF)
    assert np.sum(objective(found.params) ** 2) == pytest.approx(found.chisqr, abs=0.05)
    assert np.sum(objective(found.init_values) ** 2) > found.chisqr


def test_its_report_has_starts_errors_and_correlations_that_include_the_prior(one_hertz):
    result = mb.calibrate(one_hertz, AF, prior="model")
    text = lmfit.fit_report(result.minimizer_result)
    assert "errors and correlations include the prior" in text
    assert "C(tau_fi, u_u)" in text
    assert "init = ?" not in text
    fitted = result.minimizer_result.params
    assert fitted["V_rest"].stderr == pytest.approx((1 + 1 / 8**2) ** -0.5, rel=0.03)
    assert fitted["theta_w"].stderr == pytest.approx(0.2 * 0.18, rel=0.05)  # the prior's alone


def test_its_errors_are_those_of_the_sigmas(sundials):
    result = fit_paper(["tau_si"], {"APD90": 120.1}, sigma={"APD90": 2})
    shorter, longer = (
        reference.features(*reference.beat(result.model, PAPER_PROTOCOL, 10, tau_si=x))["APD90"]
        for x in (10.8, 10.6)
    )
    expected = 2 * 0.2 / (longer - shorter)
    assert result.minimizer_result.params["tau_si"].stderr == pytest.approx(expected, rel=0.03)


def test_a_match_beside_the_most_probable_cell_says_so_and_has_the_sigmas_errors(one_hertz):
    # The prior pulls V_rest from -104 to -96.8, which is a miss by 1.2 of these sigmas.
    result = mb.calibrate(one_hertz, {"RMP": -104}, sigma={"RMP": 6}, prior="model")
    assert result.success
    assert "between the data and the prior missed RMP" in result.notes[0]
    assert result.features["RMP"] == pytest.approx(-104 + 0.9 * 6, abs=0.1)
    assert result.params["V_rest"].stderr == pytest.approx((1 / 6**2 + 1 / 8**2) ** -0.5, rel=0.03)


def test_it_survives_saving_and_pickling(result, tmp_path):
    text = lmfit.fit_report(result.minimizer_result)
    for copy in (
        mb.load_result(result.save(tmp_path / "a.json")),
        pickle.loads(pickle.dumps(result)),
    ):
        assert lmfit.fit_report(copy.minimizer_result) == text


def test_vary_and_bounds_are_honored():
    given = parameters(
        tau_fi={"value": 0.1, "vary": False},
        tau_si={"value": 14, "min": 12, "max": 20},
        tau_so1={"value": 80, "min": 0},
    )
    result = fit_paper(given)
    assert result.model.get("fast_inward.tau_fi").eval() == 0.1
    assert not result.params["tau_fi"].vary
    assert (result.params["tau_si"].min, result.params["tau_si"].max) == (12, 20)
    assert result.params["tau_si"].value == pytest.approx(12, abs=0.01)
    assert not result.success
    assert given["tau_si"].value == 14


@pytest.mark.parametrize("start", [3, 30])
def test_a_value_is_the_start(start):
    # The fast gate recovers fully with either, so nothing moves it.
    result = fit_paper(parameters(tau_si={}, tau_v1_minus={"value": start / 10}))
    assert result.minimizer_result.init_values["tau_v1_minus"] == pytest.approx(start / 10)
    assert result.params["tau_v1_minus"].value == pytest.approx(start / 10, rel=0.05)
    assert result.params["tau_si"].value == pytest.approx(10.7, rel=0.02)


@pytest.mark.parametrize(
    ("given", "low", "high"),
    [
        ({"value": 11, "max": 15}, 0.5, 15),
        ({"value": 11, "min": 9}, 9, 200),
        ({"value": 900, "min": 800}, 800, 9000),
        ({"value": 11, "min": 0, "max": 15}, 0.5, 15),
    ],
)
def test_an_open_side_gets_the_usual_bound(given, low, high):
    found = mb.objective(PAPER_PROTOCOL, PAPER_BEAT, free=parameters(tau_si=given)).params["tau_si"]
    assert (found.value, found.min, found.max) == (given["value"], low, high)


def test_a_results_own_parameters_can_be_given_again():
    first = fit_paper(THREE[1:], fixed={"tau_fi": 0.09})
    again = fit_paper(first.params)
    assert again.params.valuesdict() == pytest.approx(first.params.valuesdict(), rel=0.005)


def test_the_others_keep_their_prior_beside_a_fixed_one(sundials, one_hertz, result, tmp_path):
    held = mb.calibrate(one_hertz, AF, fixed={"slow_inward.tau_si": 12, "theta_v": 0.28})
    assert reference.missed(AF, reference.features(*reference.beat(held.model, one_hertz))) == []
    assert held.model.get("slow_inward.tau_si").eval() == 12
    assert held.model.get("scaled.theta_v").eval() == 0.28
    assert held.minimizer_result.nvarys == 19
    assert "tau_si" not in held.confidence().intervals
    usual = result.confidence().predictions["dVdtmax"]
    assert held.confidence().predictions["dVdtmax"] == pytest.approx(usual, rel=0.2)
    loaded = mb.load_result(held.save(tmp_path / "held.json"))
    assert (loaded.params["tau_si"].value, loaded.params["tau_si"].vary) == (12, False)
    assert "fixed" in next(x for x in loaded.report().splitlines() if x.startswith("tau_si"))


def test_a_cell_with_a_fixed_weak_fast_current_still_conducts(one_hertz):
    result = mb.calibrate(one_hertz, AF, fixed={"tau_fi": 0.3})
    values = result.params.valuesdict()
    assert result.success
    assert (values["u_u"] - 0.3) ** 2 * values["tau_v_plus"] / 0.3 > 11.5
    assert mb.cable(result, restitution=False).conducts


def test_a_fixed_value_that_rules_out_conduction_is_pointed_out(one_hertz):
    result = mb.calibrate(one_hertz, {"APD90": 216}, fixed={"tau_fi": 20})
    assert "may block in tissue" in result.notes[-1]


def test_zero_is_a_real_bound_for_all_but_time_scales():
    free = parameters(u_s={"value": 0.5, "min": 0, "max": 1})
    assert mb.objective(PAPER_PROTOCOL, PAPER_BEAT, free=free).params["u_s"].min == 0


def test_a_surrogate_bounds_the_open_sides():
    surrogate = mb.build_surrogate(PAPER_PROTOCOL, {"tau_si": (9, 14)}, degree=3, samples=20)
    result = fit_paper(parameters(tau_si={"value": 11, "max": 13}), surrogate=surrogate)
    assert (result.params["tau_si"].min, result.params["tau_si"].max) == (9, 13)


def test_a_plain_dictionary_gives_only_names_and_says_so():
    assert "Only the names" in fit_paper({"tau_si": 12}).notes[0]


def test_a_cohort_takes_them_too(tmp_path):
    free = parameters(
        tau_si={"value": 9, "max": 10}, tau_so1={}, tau_fi={"value": 0.1, "vary": False}
    )
    options = {"cycle_length": 1000 / 3, "pulse_duration": 3.5, "amplitude": 40, "progress": False}
    rows = [{"id": "a", "APD90": 120}]
    (row,) = mb.calibrate_cohort(rows, tmp_path, free=free, fixed={"k_s": 2.3}, **options).rows
    model = mb.calibrate(PAPER_PROTOCOL, {"APD90": 120}, model=tmp_path, free=["tau_o1"]).model
    assert row["tau_si"] <= 10
    assert [model.get(name).eval() for name in ("fast_inward.tau_fi", "slow_inward.k_s")] == [
        0.1,
        2.3,
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"free": parameters(tau_si={"value": 9}, tau_so1={"expr": "7 * tau_si"})}, "expression"),
        ({"free": parameters(tau_si={"value": 9, "vary": False})}, "give them as `fixed`"),
        ({"free": parameters(tau_sii={"value": 9})}, "Did you mean 'tau_si'"),
        ({"free": parameters(tau_si={"value": 9, "min": -1, "max": 20})}, "above zero"),
        ({"free": ["tau_si"], "fixed": {"tau_si": 9}}, "tau_si is fixed"),
        ({"fixed": {"tau_si": 9}, "bounds": {"tau_si": (5, 25)}}, "tau_si is fixed"),
        ({"fixed": ["tau_si"]}, "must be a dictionary"),
        ({"fixed": {"tau_si": 0}}, "above zero"),
        ({"fixed": {"tau_si": "high"}}, "finite number"),
        ({"fixed": {"tau_si": 9, "slow_inward.tau_si": 10}}, "twice"),
        ({"fixed": {"amplitude": 40}}, "Give `amplitude`"),
    ],
)
def test_what_cannot_be_honored_is_refused(one_hertz, options, message):
    with pytest.raises(mb.InputError, match=message):
        mb.calibrate(one_hertz, AF, **options)


def test_a_fixed_parameter_has_an_error_of_zero_as_in_lmfit(one_hertz):
    found = mb.calibrate(one_hertz, AF, fixed={"tau_si": 12}).minimizer_result
    assert found.errorbars is True
    assert found.params["tau_si"].stderr == 0


def test_the_users_own_result_is_left_as_it_is(one_hertz):
    objective = mb.objective(one_hertz, {"APD90": 216}, free=["tau_si"])
    found = lmfit.minimize(objective, objective.params, method="least_squares")
    found.errorbars, found.params["tau_si"].stderr = False, None  # as after a singular fit
    assert objective.result(found).params["tau_si"].stderr is None
    assert found.errorbars is False


def test_a_constant_named_like_a_python_keyword_is_fitted_under_its_full_name(one_hertz):
    model = mb.load_model()
    variable = next(v for v in model.variables(deep=True) if v.name() == "tau_si")
    variable.rename("lambda")
    result = mb.calibrate(one_hertz, {"APD90": 150}, model=model, free=["lambda"])
    assert result.success
    (name,) = result.params
    assert result.model.get(variable.qname()).eval() == result.params[name].value
