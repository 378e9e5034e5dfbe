import csv
import math

import myokit
import numpy as np
import pytest

import myokit_bocf as mb

D = 0.1171
PATIENT = {"APA": 102, "RMP": -77, "APD20": 30, "APD50": 102, "APD90": 216}

# Until h has halved, long after the front, this is the bistable equation, whose speed is known.
BISTABLE = """
[[model]]
cell.V = -80
cell.h = 1

[cell]
time = 0 bind time
pace = 0 bind pace
u = (V + 80) / 100
dot(V) = 100 * if(h > 0.5, 8 * u * (1 - u) * (u - 0.15), -u / 5) + 60 * pace
    label membrane_potential
dot(h) = if(u < 0.02, (1 - h) / 10, -h / 60)

[[protocol]]
1 0 1 300 0
"""


def shipped_with(**constants):
    model = mb.load_model()
    for variable in model.variables(const=True, deep=True):
        if variable.name() in constants:
            variable.set_rhs(myokit.Number(constants[variable.name()], variable.unit()))
    return model


@pytest.fixture(scope="module")
def default():
    return mb.cable(restitution=False)


@pytest.fixture(scope="module")
def coarse():
    return mb.cable(dx=0.1, dt=0.01)


@pytest.fixture(scope="module")
def plain():
    """The cable of `coarse` on Myokit alone and on one grid, after three beats at 3 Hz."""
    simulation = myokit.Simulation1d(mb.load_model(), ncells=200)
    simulation.set_conductance(D / 0.1**2)
    simulation.set_step_size(0.01)
    simulation.set_paced_cells(20)
    simulation.set_protocol(myokit.pacing.blocktrain(1000 / 3, 3.5))
    simulation.pre(1000)

    def run(duration, s2=None):
        protocol = myokit.Protocol()
        for start in filter(lambda time: time is not None, (0, s2)):
            protocol.schedule(1, start, 3.5)
        simulation.reset()
        simulation.set_protocol(protocol)
        names = ["engine.time", *(f"{i}.membrane.V" for i in (60, 100, 140, 199))]
        return simulation.run(duration, names, 0.02).npview()

    return run


def upstrokes(log, cell):
    above = log["membrane.V", cell] > -45
    return log.time()[1:][above[1:] & ~above[:-1]]


@pytest.mark.slow
def test_velocity_is_that_of_the_bistable_equation(tmp_path):
    (tmp_path / "bistable.mmt").write_text(BISTABLE)
    cable = mb.cable(tmp_path / "bistable.mmt", restitution=False)
    assert cable.cycle_length == 300
    assert cable.velocity == pytest.approx(math.sqrt(2 * 8 * D) * (0.5 - 0.15), rel=0.01)


@pytest.mark.either_simulator
def test_two_grids_give_the_beat_of_a_plain_cable(coarse, plain):
    log = plain(250)
    assert coarse.velocity == pytest.approx(8 / (upstrokes(log, 140) - upstrokes(log, 60))[0], 3e-3)
    time, voltage = log.time(), log["membrane.V", 100]
    rest, peak = voltage[0], voltage.max()
    duration = time[voltage > rest + 0.1 * (peak - rest)][-1] - time[voltage > (rest + peak) / 2][0]
    assert coarse.features["APA"] == pytest.approx(peak - rest, abs=0.1)
    assert coarse.features["APD90"] == pytest.approx(duration, abs=0.3)


def test_refractory_period_and_restitution_are_those_of_a_plain_cable(coarse, plain):
    period = coarse.refractory_period
    assert len(upstrokes(plain(period + 80, s2=period + 1), 199)) == 2
    assert len(upstrokes(plain(period + 80, s2=period - 2), 199)) == 1
    assert coarse.wavelength == pytest.approx(coarse.velocity * period)

    intervals, velocities = coarse.restitution["interval"], coarse.restitution["velocity"]
    assert intervals[0] == period
    assert velocities[0] < 0.85 * coarse.velocity
    log = plain(period + 80, s2=period + 20)
    expected = 8 / (upstrokes(log, 140)[1] - upstrokes(log, 60)[1])
    assert np.interp(period + 20, intervals, velocities) == pytest.approx(expected, rel=0.01)
    rests = coarse.restitution["diastolic_interval"]
    expected = np.diff(upstrokes(log, 100))[0] - coarse.features["APD90"]
    assert np.interp(period + 20, intervals, rests) == pytest.approx(expected, abs=0.5)


def test_the_restitution_ends_on_the_steady_beat(coarse):
    assert coarse.restitution.interval[-1] == pytest.approx(1000 / 3)
    assert coarse.restitution.velocity[-1] == pytest.approx(coarse.velocity, rel=0.003)


def test_the_default_length_goes_as_the_root_of_the_diffusion_coefficient():
    assert mb.cable(diffusion=4 * D, dx=0.4, restitution=False).length == pytest.approx(40)


def test_the_restitution_is_a_dictionary_of_three_arrays(coarse, default):
    for curve in (coarse.restitution, default.restitution):
        assert isinstance(curve, dict)
        assert list(curve) == ["interval", "diastolic_interval", "velocity"]
    assert default.restitution["interval"].size == 0
    assert np.all(np.diff(coarse.restitution["interval"]) > 0)
    assert coarse.restitution.velocity is coarse.restitution["velocity"]
    assert np.isnan(coarse.restitution.apd90).all()
    assert coarse.restitution.regular.all()


@pytest.mark.slow
@pytest.mark.parametrize("constants", [{}, {"tau_fi": 0.012, "tau_v_plus": 0.3}])
def test_default_steps_have_converged(constants):
    options = {"restitution": False, "length": 10, "cycle_length": 400}
    cable = mb.cable(shipped_with(**constants), **options)
    finer = mb.cable(shipped_with(**constants), dx=cable.dx / 2, dt=cable.dt / 4, **options)
    assert cable.velocity == pytest.approx(finer.velocity, rel=0.01)
    assert cable.features["APD90"] == pytest.approx(finer.features["APD90"], rel=0.005)
    assert cable.features["APA"] == pytest.approx(finer.features["APA"], abs=0.5)
    assert cable.step_sensitivity > abs(cable.velocity / finer.velocity - 1)
    (note,) = cable.notes
    assert "without a protocol" in note


def test_steps_that_are_too_coarse_are_noted():
    assert "not converged" in mb.cable(dx=0.25, restitution=False).report()


def test_an_unstable_step_is_refused_and_the_one_advised_works():
    with pytest.raises(mb.InputError, match=r"unstable.* dt of 0\.035 ms or less"):
        mb.cable(dx=0.1, dt=0.1**2 / (2 * D) * 1.01)
    assert mb.cable(dx=0.1, dt=0.035, restitution=False).velocity == pytest.approx(0.52, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("steps", [{}, {"dx": 0.2, "length": 20}])
def test_diffusion_is_found_from_a_velocity(default, steps):
    found = mb.cable(velocity=0.7, restitution=False, **steps)
    assert found.velocity == pytest.approx(0.7, rel=0.002)
    # A front's speed goes as the root of D. A coarse grid needs a little more.
    assert found.diffusion == pytest.approx(D * (0.7 / default.velocity) ** 2, rel=0.1)
    check = mb.cable(diffusion=found.diffusion, restitution=False, **steps)
    assert check.velocity == pytest.approx(0.7, rel=0.002)


@pytest.mark.slow
def test_the_papers_converter_conducts_poorly_or_blocks():
    durations = {"APD90": 122, "APD50": 78, "APD40": 63, "APD20": 26}
    slow = mb.cable(mb.paper.convert({"APA": 107, **durations}), restitution=False)
    assert slow.velocity == pytest.approx(0.30, abs=0.02)
    assert slow.features["APA"] == pytest.approx(70, abs=3)

    with pytest.warns(UserWarning, match="outside the range"):
        blocked = mb.cable(mb.paper.convert({"APA": 114, **durations}), velocity=0.6)
    assert not blocked.conducts
    assert np.isnan([blocked.velocity, blocked.wavelength, blocked.features["APD90"]]).all()
    assert "is blocked" in blocked.report()
    assert "No diffusion coefficient was found" in blocked.report()


def test_pacing_faster_than_the_cable_recovers_is_a_block():
    cable = mb.cable(cycle_length=60, dx=0.2)
    assert not cable.conducts
    assert "blocked at this cycle length" in cable.report()


def assert_keeps_its_beat(result):
    cable = mb.cable(result, restitution=False, length=10)
    assert cable.conducts
    assert cable.cell_features["APD90"] == pytest.approx(result.features["APD90"], rel=1e-3)
    assert cable.features["APD90"] == pytest.approx(result.features["APD90"], rel=0.03)
    assert cable.features["APA"] == pytest.approx(result.features["APA"], abs=10)


@pytest.mark.parametrize("seed", range(3))
def test_calibrated_models_keep_their_beat(one_hertz, seed):
    uniform = np.random.default_rng(seed).uniform
    apd90 = uniform(170, 380)
    features = {"RMP": uniform(-82, -70), "APA": uniform(85, 115), "APD90": apd90}
    assert_keeps_its_beat(mb.calibrate(one_hertz, {**features, "APD50": apd90 * uniform(0.3, 0.5)}))


@pytest.mark.slow
def test_real_patients_keep_their_beat(one_hertz, data):
    with (data / "cohort" / "human-atrial-1hz.csv").open() as file:
        for row in list(csv.DictReader(file))[::60]:
            assert_keeps_its_beat(mb.calibrate(one_hertz, {n: float(row[n]) for n in PATIENT}))


@pytest.mark.slow
def test_a_result_and_its_files_give_the_same_cable(tmp_path):
    result = mb.calibrate(myokit.pacing.blocktrain(600, 2, offset=20), PATIENT)
    sources = [result, result.save(tmp_path / "a.mmt"), str(result.save(tmp_path / "a.json"))]
    cables = [mb.cable(source, dx=0.2, restitution=False) for source in sources]
    assert [cable.cycle_length for cable in cables] == [600] * 3
    assert [cable.velocity for cable in cables] == pytest.approx([cables[0].velocity] * 3, 1e-4)


@pytest.mark.slow
def test_a_model_in_other_units_conducts_alike(default):
    model = mb.load_model()
    model.time().convert_unit("s")
    model.label("membrane_potential").convert_unit("V")
    cable = mb.cable((model, myokit.pacing.blocktrain(1 / 3, 0.0035)), restitution=False)
    assert cable.cycle_length == pytest.approx(1000 / 3)
    assert cable.velocity == pytest.approx(default.velocity, rel=0.005)


@pytest.mark.slow
def test_a_detailed_model_conducts():
    cable = mb.cable("crn-remodeled", length=10, dx=0.2, restitution=False)
    assert 0.4 < cable.velocity < 0.6
    assert cable.features["APD90"] == pytest.approx(cable.cell_features["APD90"], rel=0.06)


def test_save_writes_tables_and_a_page_once(coarse, tmp_path):
    coarse.save(tmp_path)
    (row,) = csv.DictReader((tmp_path / "cable.csv").read_text().splitlines())
    assert row["status"] == "conducts"
    assert float(row["wavelength"]) == pytest.approx(coarse.wavelength, rel=1e-5)
    curve = np.genfromtxt(tmp_path / "restitution.csv", delimiter=",", names=True)
    assert curve["velocity"] == pytest.approx(coarse.restitution["velocity"], rel=1e-5)
    assert "data:image/png" in (tmp_path / "report.html").read_text()
    with pytest.raises(mb.InputError, match="overwrite"):
        coarse.save(tmp_path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"diffusion": 0.1, "velocity": 0.6}, "not both"),
        ({"velocity": 60}, "cm/s"),
        ({"diffusion": -1}, "above zero"),
        ({"diffusion": 1171}, "cm2/s"),
        ({"length": 2}, "too short"),
        ({"dx": 5}, "4 cells"),
        ({"dx": 1e-5}, "cells, outside"),
        ({"dt": 0}, "above zero"),
        ({"dx": math.nan}, "finite"),
        ({"cycle_length": 1}, "seconds"),
        ({"model": "bocf"}, "Did you mean"),
        ({"model": "missing.mmt"}, "no file"),
        ({"model": PATIENT}, "A model must be"),
        ({"model": (shipped_with(amplitude=-1), myokit.pacing.blocktrain(500, 1))}, "not fire"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(mb.InputError, match=message):
        mb.cable(**options)
