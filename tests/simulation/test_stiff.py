"""The batched stepper for detailed models, against CVODES."""

import myokit
import numpy as np
import pytest
from detailed import AMPLITUDE, BRIEF, CONDUCTANCES, CRN, crn_features, edited_crn, pulses

import myokit_bocf as mb
from myokit_bocf._models import load_cell
from myokit_bocf._simulation.kernel.batch import simulate_train, why_not_followed
from myokit_bocf._simulation.kernel.threads import thread_limit

pytestmark = pytest.mark.usefixtures("sundials")

# Each is the pull on a state x that follows a moving target within microseconds.
OPERATIONS = [
    *("x^3", "x^1.5", "-(x^-2)", "x^0.37", "x^power", "2^x", "sqrt(x)", "exp(x)", "-1 / x"),
    *("log(x)", "log10(x)", "log(x, 3)", "abs(-x)", "x % 7", "x + x // 7 + floor(x / 9)"),
    *("sin(x / 3)", "-cos(x)", "tan(x / 3)", "asin(x / 3)", "-acos(x / 3)", "atan(x)"),
    "piecewise(x < 0, 0, x < 1.1 and not (x == 5), x * x, 1.1 * x)",
]


def random_factors(count):
    logs = 0.3 * np.random.default_rng(1).standard_normal((len(CONDUCTANCES), count))
    return dict(zip(CONDUCTANCES, np.exp(logs), strict=True))


def swept(factors, model=CRN, period=1000, pacing_time=BRIEF):
    values = {**factors, "amplitude": -AMPLITUDE}
    return mb.sweep(pulses(period), values, model=model, pacing_time=pacing_time, progress=False)


@pytest.mark.slow
@pytest.mark.parametrize(("period", "pacing_time"), [(1000, None), (400, BRIEF), (1000, 0)])
def test_a_sweep_agrees_with_cvodes(period, pacing_time):
    factors = random_factors(3)
    found = swept(factors, period=period, pacing_time=pacing_time)
    names = [name for name in found if name != "dVdtmax"]
    pacing = {"period": period, "pacing_time": 50_000 if pacing_time is None else pacing_time}
    for i in range(3):
        wanted = crn_features({name: x[i] for name, x in factors.items()}, names, **pacing)
        assert {name: found[name][i] for name in names} == pytest.approx(wanted, abs=0.2)


def test_a_set_depends_neither_on_the_others_nor_on_the_threads():
    factors = random_factors(21)
    together = swept(factors)["APD90"]
    with thread_limit(1):
        assert np.array_equal(
            swept({n: x[::-2] for n, x in factors.items()})["APD90"], together[::-2]
        )


def test_a_set_without_a_regular_beat_says_why():
    found = swept({"g_Na": [1, 0, 1], "g_CaL": [1, 0, 30], "g_K1": [1, 50, 0.1]})
    assert list(found.rhythm) == ["regular", "block", "irregular"]
    assert np.isnan(found["APD90"][1:]).all()


@pytest.mark.slow
def test_every_operation_has_its_derivative():
    """With a wrong Jacobian, so stiff a state takes thousands of steps, or leaves its target."""
    lines = ["[[model]]", "c.V = -80", *(f"c.x{i} = 1" for i in range(len(OPERATIONS)))]
    lines += ["[c]", "t = 0 bind time", "pace = 0 bind pace", "power = 2.5"]
    lines += ["dot(V) = 60 * pace - (V + 80) / 100", "    label membrane_potential"]
    lines += ["target = 1 + (V + 80) / 100"]
    for i, text in enumerate(OPERATIONS):
        wanted, now = (text.replace("exp", "EXP").replace("x", x) for x in ("target", f"x{i}"))
        lines += [f"dot(x{i}) = 1000 * (({wanted}) - ({now}))".replace("EXP", "exp")]
    cell = load_cell((myokit.parse_model(lines), pulses()))
    assert not why_not_followed(cell)
    beats = simulate_train(cell, [(1, 1)], [51], [], [[]], cell.initial_state, ())
    rise = 6000 * (1 - np.exp(-1 / 100)) * np.exp(-50 / 100)
    assert beats.states[0] == pytest.approx(
        [rise - 80, *[1 + rise / 100] * len(OPERATIONS)], rel=1e-3
    )
    assert beats.steps[0] < 150


@pytest.mark.slow
def test_a_model_that_it_cannot_follow_runs_on_myokit_and_says_so():
    model = edited_crn("background.i_bNa", "({}) * (1 + 1e-12 [1/ms] * engine.time)")
    with pytest.warns(UserWarning, match="cannot follow this model, since its equations use"):
        found = swept({"g_Kr": [0.5, 2]}, model)
    wanted = [crn_features({"g_Kr": x})["APD90"] for x in (0.5, 2)]
    assert found["APD90"] == pytest.approx(wanted, abs=0.05)

    options = {"model": model, "free": ["g_Kr"], "pacing_time": BRIEF}
    result = mb.calibrate(pulses(), {"APD90": wanted[1]}, **options)
    assert result.success
    assert result.params["g_Kr"].value == pytest.approx(2, rel=0.1)
    assert any("Myokit ran every simulation" in note for note in result.notes)
