"""Which prior a fit gets, and what it says of that."""

import json

import myokit
import numpy as np
import pytest
from edited_models import scaled_current
from myokit.pacing import blocktrain
from reference import AF

import myokit_bocf as mb

SINUS = {"APA": 95, "RMP": -74, "APD20": 5, "APD50": 139, "APD90": 318}
LONG_SINUS = {**SINUS, "APD20": 3, "APD50": 190, "APD90": 390}  # beyond every real cell in AF
VENTRICLE = {"APA": 125, "RMP": -86, "APD20": 150, "APD50": 250, "APD90": 300}
# A three-current model, some of whose constants have BOCF's names and other meanings.
FENTON_KARMA = """
[[model]]
name: three-currents
membrane.V = -85
membrane.v = 1
membrane.w = 1

[engine]
time = 0 [ms] in [ms] bind time
pace = 0 bind pace

[stimulus]
amplitude = -40

[membrane]
u = (V + 85) / 100
dot(V) = -100 * (fast + outward + slow) - engine.pace * stimulus.amplitude
    in [mV]
    label membrane_potential
fast = if(u < 0.13, 0, -v * (1 - u) * (u - 0.13) / tau_d)
outward = if(u < 0.13, u / tau_0, 1 / tau_r)
slow = -w / (1 + exp(-20 * (u - 0.85))) / tau_si
dot(v) = if(u < 0.13, (1 - v) / tau_v1_minus, -v / tau_v_plus)
dot(w) = if(u < 0.13, (1 - w) / tau_w_minus, -w / tau_w_plus)
tau_d = 0.25
tau_0 = 12.5
tau_r = 33.3
tau_si = 30
tau_v1_minus = 19.6
tau_v_plus = 3.33
tau_w_minus = 41
tau_w_plus = 870
"""


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """The default prior's names, means and covariance, read from its file."""
    path = mb.Prior.load("atrial").save(tmp_path_factory.mktemp("prior") / "atrial.json")
    document = json.loads(path.read_text())
    names = [p["name"] for p in document["parameters"]]
    mean = [scaled(p["name"], p["reference"]) for p in document["parameters"]]
    spreads = [p["spread"] for p in document["parameters"]]
    correlations = np.array([document["correlations"][name] for name in names])
    return names, np.array(mean), correlations * np.outer(spreads, spreads)


def scaled(name, value):
    return value if name == "V_rest" else np.log(value)


@pytest.fixture
def ventricular():
    model = mb.load_model()
    own = {"u_u": 1.55, "tau_si": 1.9, "tau_so1": 30, "tau_so2": 1, "u_so": 0.65, "k_so": 2.05}
    own |= {"u_s": 0.91, "k_s": 2.1, "tau_s2": 16, "tau_o2": 6, "tau_fi": 0.11, "theta_w": 0.13}
    for variable in model.variables(const=True):
        if variable.name() in own:
            variable.set_rhs(own[variable.name()])
    return model


def test_without_data_the_errors_are_those_of_the_stored_prior(one_hertz, stored):
    names, mean, covariance = stored
    found = mb.calibrate(one_hertz, {"APD90": 250}, sigma={"APD90": 1e5}).minimizer_result
    values = np.array([found.params[name].value for name in names])
    assert list(map(scaled, names, values)) == pytest.approx(mean, abs=0.02)
    scales = np.where(np.array(names) == "V_rest", 1, values)
    assert found.covar / np.outer(scales, scales) == pytest.approx(covariance, abs=0.005)


@pytest.mark.parametrize("seed", range(3))
def test_fixed_values_condition_the_others(one_hertz, stored, seed):
    names, mean, covariance = stored
    random = np.random.default_rng(seed)
    held = random.choice(np.arange(4, 14), 3, replace=False)
    given = mean[held] + random.uniform(-1, 1, 3) * np.sqrt(np.diag(covariance)[held])
    fixed = {names[i]: np.exp(x) for i, x in zip(held, given, strict=True)}
    gain = covariance[:, held] @ np.linalg.inv(covariance[np.ix_(held, held)])
    means = mean + gain @ (given - mean[held])
    variances = np.diag(covariance - gain @ covariance[held])
    params = mb.calibrate(one_hertz, {"APD90": 250}, sigma={"APD90": 1e5}, fixed=fixed).params
    for i in set(range(1, len(names))) - set(held):
        found = params[names[i]]
        assert np.log(found.value) == pytest.approx(means[i], abs=0.02)
        assert found.stderr / found.value == pytest.approx(variances[i] ** 0.5, rel=0.02)


def test_a_parameter_held_in_an_objective_is_as_good_as_fixed(one_hertz):
    fixed = mb.calibrate(one_hertz, AF, fixed={"tau_si": 15})
    objective = mb.objective(one_hertz, AF)
    for name, value in fixed.params.valuesdict().items():
        objective.params[name].value = value
    objective.params["tau_si"].vary = False
    assert objective.result(objective.params)._outcome.problem.space == fixed._outcome.problem.space


def test_each_rhythm_fills_in_its_own_beat(one_hertz):
    # The real groups have a median APD20 of 5 and 27 ms, and an APD90 of 315 and 214.
    sinus, af = (
        mb.calibrate(one_hertz, {"RMP": -75}, prior=name).features
        for name in ("atrial-sr", "atrial-af")
    )
    assert sinus["APD20"] < 10 < 18 < af["APD20"]
    assert (sinus["APD90"], af["APD90"]) == pytest.approx((315, 214), rel=0.1)


@pytest.mark.parametrize(("patient", "prior"), [(VENTRICLE, None), (LONG_SINUS, "atrial-af")])
def test_a_far_patient_is_matched_and_told_so(one_hertz, patient, prior):
    result = mb.calibrate(one_hertz, patient, prior=prior)
    assert result.success
    assert f'far from the prior "{prior or "atrial"}"' in " ".join(result.notes)


def test_a_usual_patient_is_told_nothing_of_the_prior(one_hertz):
    assert "prior" not in " ".join(mb.calibrate(one_hertz, SINUS).notes)


def test_the_models_own_values_are_kept_or_said_to_be_replaced(one_hertz, ventricular):
    own = mb.sweep(one_hertz, {"amplitude": -52}, model=ventricular, features=["APA", "APD90"])
    data = {name: float(value) for name, value in own.items()}
    kept = mb.calibrate(one_hertz, data, model=ventricular, prior="model")
    for variable in ventricular.variables(const=True):
        if variable.name() in kept.params:
            assert kept.params[variable.name()].value == pytest.approx(variable.eval(), rel=0.02)
    assert "prior" not in " ".join(kept.notes)
    replaced = mb.calibrate(one_hertz, data, model=ventricular)
    assert "own values of tau_fi, u_u" in replaced.notes[0]
    assert 'prior="model"' in replaced.notes[0]


@pytest.mark.slow
def test_other_equations_are_fitted_about_their_own_values(one_hertz):
    model = myokit.parse_model(FENTON_KARMA.strip().splitlines())
    own = float(mb.sweep(one_hertz, {"tau_si": 30}, model=model)["APD90"])
    result = mb.calibrate(one_hertz, {"APD90": 1.05 * own}, model=model)
    assert result.success
    assert "not the BOCF model" in result.notes[0]
    assert result.params["tau_w_plus"].value == pytest.approx(870, rel=0.05)
    assert result.params["tau_r"].value == pytest.approx(33.3, rel=0.05)
    with pytest.raises(mb.InputError, match="for the equations of bocf-atrial"):
        mb.calibrate(one_hertz, {"APD90": own}, model=model, prior="atrial")


@pytest.mark.slow
def test_an_edited_copy_keeps_the_shipped_prior_with_a_note(one_hertz):
    result = mb.calibrate(one_hertz, AF, model=scaled_current("1 + u / 9"))
    assert result.success
    assert "learned for the unedited equations" in result.notes[0]


def test_named_parameters_have_a_prior_only_if_one_is_named(one_hertz, stored):
    options = {"sigma": {"RMP": 1e3}, "free": ["V_rest"]}
    flat, learned = (
        mb.calibrate(one_hertz, {"RMP": -80}, prior=prior, **options).params["V_rest"]
        for prior in (None, "atrial")
    )
    assert flat.stderr > 50
    assert learned.stderr == pytest.approx(stored[2][0, 0] ** 0.5, rel=0.01)


def test_a_stored_result_keeps_its_prior(one_hertz, tmp_path):
    result = mb.calibrate(one_hertz, SINUS, prior="atrial-af", fixed={"tau_si": 9})
    before = result._outcome.problem
    after = mb.load_result(result.save(tmp_path / "result.json"))._outcome.problem
    points = np.random.default_rng(0).normal(size=(5, 19))
    assert after.prior_residuals(points) == pytest.approx(before.prior_residuals(points))
    assert after.prior.describe() == before.prior.describe()


def test_a_stored_result_keeps_how_far_its_prior_was_widened(one_hertz, tmp_path):
    result = mb.calibrate(one_hertz, VENTRICLE)
    first = result.save(tmp_path / "result.json").read_text()
    again = mb.load_result(tmp_path / "result.json").save(tmp_path / "result.json").read_text()
    assert "times as wide" in " ".join(result.notes)
    assert json.loads(again) == json.loads(first)


def test_a_cohort_resumes_only_under_the_same_prior(tmp_path):
    def run(prior):
        options = {"cycle_length": 1000, "workers": 1, "progress": False}
        return mb.calibrate_cohort([{"id": "a", "RMP": -75}], tmp_path, prior=prior, **options)

    alone = mb.calibrate(blocktrain(1000, 1), {"RMP": -75}, prior="atrial-af")
    assert run("atrial-af").rows[0]["tau_si"] == pytest.approx(alone.params["tau_si"].value, 1e-3)
    assert run(mb.Prior.load("atrial-af")).success
    with pytest.raises(mb.InputError, match="differs in its prior"):
        run("atrial-sr")


@pytest.mark.parametrize(
    ("prior", "message"),
    [("atrial_af", "Did you mean 'atrial-af'"), (3, "not int"), ("gone.json", "Cannot read")],
)
def test_a_bad_prior(one_hertz, prior, message):
    with pytest.raises(mb.InputError, match=message):
        mb.calibrate(one_hertz, AF, prior=prior)


MITCHELL_SCHAEFFER = """
[[model]]
c.V = -80
c.h = 1
[stimulus]
amplitude = -50
[c]
time = 0 bind time
    in [ms]
pace = 0 bind pace
tau_in = 0.2
tau_out = 6
tau_open = 120
tau_close = 150
v = (V + 80) / 100
dot(V) = 100 * (h * v^2 * (1 - v) / tau_in - v / tau_out) - pace * stimulus.amplitude
    in [mV]
    label membrane_potential
dot(h) = if(v < 0.13, (1 - h) / tau_open, -h / tau_close)
"""


@pytest.mark.slow
def test_mitchell_schaeffer_is_fitted_by_its_own_time_scales(one_hertz):
    model = myokit.parse_model(MITCHELL_SCHAEFFER)
    result = mb.calibrate(one_hertz, {"APD90": 216}, model=model)
    fitted = result.params.valuesdict()
    assert result.success
    assert set(fitted) == {"tau_in", "tau_out", "tau_open", "tau_close"}
    # Their closed form is for the plateau, and the fall after it takes a few tau_out more.
    plateau = fitted["tau_close"] * np.log(fitted["tau_out"] / (4 * fitted["tau_in"]))
    assert 0 < 216 - plateau < 10 * fitted["tau_out"]
