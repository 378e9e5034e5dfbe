"""The sampler gives the posterior that quadrature, or weighted draws of the prior, give."""

import re

import numpy as np
import pytest
from myokit.pacing import blocktrain
from reference import AF
from scipy.stats import truncnorm

import myokit_bocf as mb
from myokit_bocf._calibration.uncertainty import posterior
from myokit_bocf._calibration.uncertainty.availability import AvailabilityShear, availability
from myokit_bocf._calibration.uncertainty.metropolis import Sampler, starts
from myokit_bocf._calibration.uncertainty.transport import RidgeMap, fitted_map
from myokit_bocf._cohorts.records import fitted_records
from myokit_bocf._priors.space import Parameter, Space
from myokit_bocf._reporting import progress

SPACE = Space(
    (Parameter("x", 0, 1, -50, 50), Parameter("y", 0, 1, -50, 50), Parameter("z", 0, 1, -0.5, 2))
)


def wavy(points):
    """One datum holds the points on a ridge that no quadratic follows, and whose width varies."""
    x, y, _ = points.T
    return np.column_stack([(x - 0.5 * np.sin(2.5 * y)) * np.exp(0.4 * y) / 0.01, points])


@pytest.fixture(scope="module")
def sample():
    random = np.random.default_rng(0)
    sampler = Sampler(wavy, SPACE, starts(wavy, SPACE, np.zeros(3), random), random)
    sampler.warm_up()
    return sampler.run_until_agreed(1.02, 2000, lambda share: None).reshape(-1, 3)


def test_a_ridge_that_bends_and_thins_has_the_moments_of_quadrature(sample):
    y = np.linspace(-6, 6, 2001)
    x = 0.5 * np.sin(2.5 * y)
    density = np.exp(-0.4 * y - (x**2 + y**2) / 2)  # the first term is the ridge's width
    means = np.average([x, y], axis=1, weights=density)
    spreads = np.sqrt(np.average(([x, y] - means[:, None]) ** 2, axis=1, weights=density))
    assert sample.mean(axis=0) == pytest.approx([*means, truncnorm(-0.5, 2).mean()], abs=0.03)
    assert sample.std(axis=0) == pytest.approx([*spreads, truncnorm(-0.5, 2).std()], rel=0.03)


def test_the_map_onto_the_ridge_is_invertible_and_knows_its_jacobian(sample):
    transport = fitted_map(wavy, SPACE, sample[::10])
    assert isinstance(transport, RidgeMap)
    normal = np.random.default_rng(1).standard_normal((20, 3))
    points, logs = transport.from_normal(normal)
    assert SPACE.contains(points).all()
    np.testing.assert_allclose(transport.to_normal(points), normal, atol=1e-6)
    steps = 1e-6 * np.eye(3)
    slopes = [
        transport.from_normal(z + steps)[0] - transport.from_normal(z - steps)[0] for z in normal
    ]
    assert np.ptp(np.linalg.slogdet(slopes)[1] - logs) < 1e-3


@pytest.mark.parametrize("period", [300, 1000])
def test_the_gates_at_the_pulse_are_those_of_a_paced_cell(period):
    model = mb.calibrate(blocktrain(period, 1), AF).model
    for name, value in {"tau_v1_minus": 120, "tau_w1_minus": 900, "tau_w2_minus": 150}.items():
        next(x for x in model.variables() if x.name() == name).set_rhs(value)
    paced = mb.objective(blocktrain(period, 1), AF, model=model, free=["tau_si"])
    constants = {x.name(): x.eval() for x in model.variables(const=True)}
    result = paced.result({"tau_si": constants["tau_si"]})  # whose state is Myokit's
    gates = [result.model.get(x).initial_value(True) for x in ("fast_inward.v", "slow_inward.w")]
    columns = {name: np.array([value]) for name, value in constants.items()}
    found = availability(columns, period, result.features["APD90"], result.features["APA"])
    assert max(gates) < 0.999
    assert np.ravel(found) == pytest.approx(gates, rel=0.05)


def test_the_shear_is_undone_exactly(one_hertz):
    outcome = mb.calibrate(one_hertz, AF)._outcome
    shear, points = (
        AvailabilityShear(outcome),
        outcome.problem.prior.draw(200, np.random.default_rng(0)),
    )
    sheared = shear.sheared(points)
    assert np.abs(sheared - points).max() > 0.5
    assert shear.space.contains(sheared).all()
    np.testing.assert_allclose(shear.points(sheared), points, atol=1e-12)


@pytest.mark.slow
def test_a_patients_intervals_are_those_of_weighted_draws_of_the_prior():
    result = mb.calibrate(blocktrain(400, 1), {"APD90": 200, "APA": 100}, sigma={"APA": 3})
    problem, random = result._outcome.problem, np.random.default_rng(0)
    points = random.standard_normal((400_000, len(problem.space.names))) @ problem.prior.coloring
    points = points[problem.space.contains(points)]
    energies = (
        np.sum(problem.residuals(points) ** 2, axis=1)
        - np.sum((points @ problem.prior.whitening) ** 2, axis=1)
    ) / 2
    weights = np.nan_to_num(np.exp(-energies))
    truth = problem.space.values(random.choice(points, 20_000, p=weights / weights.sum()))
    low, high = np.transpose(list(result.confidence().intervals.values()))
    held = np.mean((low <= truth) & (truth <= high), axis=0)
    assert held.mean() == pytest.approx(0.95, abs=0.01)
    assert held == pytest.approx(0.95, abs=0.03)  # each has a standard error of about 0.006


def test_progress_says_how_far_the_sampling_is(one_hertz, monkeypatch, capsys):
    result = mb.calibrate(one_hertz, AF)
    monkeypatch.setattr(progress, "_DELAY", 0)
    result.confidence()
    shown = [
        int(x) for x in re.findall(r"about (\d+) % done, \d\d:\d\d left", capsys.readouterr().err)
    ]
    assert shown[0] < 25
    assert 50 < shown[-1] <= 100


@pytest.mark.slow
def test_a_poor_emulation_of_a_cable_is_not_called_converged(monkeypatch):
    free = ["tau_si", "tau_fi", "diffusion"]
    result = mb.calibrate(blocktrain(600, 1), {"APD90": 200, "CV": 0.7}, free=free)
    assert result.confidence(seed=0).converged
    monkeypatch.setattr(posterior, "_LARGEST_EMULATION_ERROR", 0)
    doubted = result.confidence(seed=1)
    assert "did not converge" in doubted.report()
    assert "did not converge" in fitted_records(result, "", doubted)[0]["notes"]


@pytest.mark.slow
def test_a_velocity_does_not_determine_the_two_parameters_that_it_trades_off():
    confidence = mb.calibrate(
        blocktrain(600, 1), {"APD90": 200, "CV": 0.7, "RMP": -77}
    ).confidence()
    assert "V_rest" in confidence.determined
    assert "tau_fi" not in confidence.determined
    assert confidence.tradeoffs["tau_fi", "diffusion"] > 0.5
