import pickle

import myokit
import numpy as np
import pandas
import pytest
import reference
from reference import PAPER_BEAT, PAPER_PROTOCOL, THREE

import myokit_bocf as mb
from myokit_bocf._simulation.kernel.threads import thread_limit


def paper_range(count, seed=0):
    values = np.random.default_rng(seed).uniform([0.002, 5.9, 40], [0.21, 22.4, 110], (count, 3))
    return dict(zip(THREE, values.T, strict=True))


def test_the_reference_beat():
    swept = mb.sweep(PAPER_PROTOCOL, {"tau_si": 10.7})
    assert {name: swept[name] for name in PAPER_BEAT} == pytest.approx(PAPER_BEAT, abs=0.15)
    assert swept["RMP"] == pytest.approx(-83.45, abs=0.05)
    assert swept["APA"].shape == swept.rhythm.shape == ()


def test_random_points_agree_with_cvodes(sundials):
    values, model = paper_range(12), mb.load_model()
    names = ["RMP", "APA", "APD20", "APD50", "APD70", "APD90", "V20"]
    swept = mb.sweep(PAPER_PROTOCOL, values, features=names)
    for i in range(12):
        constants = {name: column[i] for name, column in values.items()}
        expected = reference.features(*reference.beat(model, PAPER_PROTOCOL, 60, **constants))
        assert [swept[n][i] for n in names] == pytest.approx([expected[n] for n in names], abs=0.25)


def test_no_point_of_the_papers_range_fails():
    assert set(mb.sweep(PAPER_PROTOCOL, paper_range(40_000)).rhythm) <= {
        "regular",
        "alternans",
        "irregular",
    }


def test_a_set_depends_neither_on_its_neighbors_nor_on_the_threads():
    values = paper_range(300)
    together = mb.sweep(PAPER_PROTOCOL, values)["APD90"]
    with thread_limit(1):
        backwards = mb.sweep(PAPER_PROTOCOL, {n: x[::-1] for n, x in values.items()})["APD90"]
    np.testing.assert_array_equal(together, backwards[::-1])


def test_arrays_broadcast():
    xs, ys = np.array([8, 10.7, 14]), np.array([60, 73.675])
    grid = mb.sweep(PAPER_PROTOCOL, {"tau_si": xs[:, None], "slow_outward.tau_so1": ys})["APD90"]
    assert grid.shape == (3, 2)
    assert grid[1, 1] == pytest.approx(PAPER_BEAT["APD90"], abs=0.15)
    assert (np.diff(grid, axis=0) < 0).all()
    assert (np.diff(grid, axis=1) > 0).all()
    assert mb.sweep(PAPER_PROTOCOL, {"tau_si": []})["APA"].shape == (0,)


def test_cells_without_one_beat_for_each_pulse_are_marked():
    values = {
        "amplitude": [-40, -2, -40],
        "tau_si": [10.7, 10.7, 0.5],
        "tau_w_plus": [214, 214, 1e6],
    }
    swept = mb.sweep(PAPER_PROTOCOL, values)
    assert list(swept.rhythm) == ["regular", "block", "no repolarization"]
    assert all(np.isnan(column).tolist() == [False, True, True] for column in swept.values())


def test_what_is_marked_as_alternans_alternates_in_cvodes(sundials):
    values = paper_range(10_000)
    i = np.flatnonzero(mb.sweep(PAPER_PROTOCOL, values).rhythm == "alternans")[0]
    constants = {name: column[i] for name, column in values.items()}
    first, second, third = (
        reference.beat(mb.load_model(), PAPER_PROTOCOL, n, **constants)[1] for n in (200, 201, 202)
    )
    assert np.abs(first - second).max() > 5 > np.abs(first - third).max()


def test_the_equations_come_from_the_users_model(sundials, tmp_path):
    text = mb.model_path().read_text()
    assert "w * s / tau_si" in text
    (tmp_path / "edited.mmt").write_text(text.replace("w * s / tau_si", "w * s^2 / tau_si"))
    edited = myokit.load_model(tmp_path / "edited.mmt")
    expected = reference.features(*reference.beat(edited, PAPER_PROTOCOL, 30))["APD90"]
    assert abs(expected - PAPER_BEAT["APD90"]) > 10
    for model in (edited, tmp_path / "edited.mmt"):
        swept = mb.sweep(PAPER_PROTOCOL, {"tau_si": 10.7}, model=model)
        assert swept["APD90"] == pytest.approx(expected, abs=0.25)


def test_a_slow_drift_is_followed_to_its_end_or_marked(sundials):
    model = mb.load_model()
    membrane = model.get("membrane")
    membrane.add_variable("tau_load").set_rhs(4000)
    load = membrane.add_variable("load")
    load.promote(8)
    load.set_rhs("(if(scaled.u > 0.3, 12, 0) + 8 - load) / tau_load")
    membrane.get("i_ion").set_rhs(
        f"{membrane.get('i_ion').rhs().code()} + 0.4 * (load - 8) * scaled.u"
    )
    swept = mb.sweep(PAPER_PROTOCOL, {"tau_load": [4000, 400_000]}, model=model)
    assert list(swept.rhythm) == ["regular", "irregular"]
    expected = reference.features(*reference.beat(model, PAPER_PROTOCOL, 150))["APD90"]
    assert swept["APD90"][0] == pytest.approx(expected, abs=0.25)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({}, "dictionary"),
        ({"tau_so": [1]}, "computes it"),
        ({"tau_sii": [1]}, "Did you mean 'tau_si'"),
        ({"tau_si": [1, np.nan]}, "finite"),
        ({"tau_si": [1, -2]}, "above zero"),
        ({"tau_si": ["a"]}, "numbers"),
        ({"tau_si": [1, 2], "tau_so1": [1, 2, 3]}, "do not broadcast"),
        ({"tau_si": 1, "slow_inward.tau_si": 2}, "same parameter"),
        ({"tau_si": np.ones((20_000, 1)), "tau_so1": np.ones(20_000)}, "limit"),
    ],
)
def test_bad_input(parameters, message):
    with pytest.raises(mb.InputError, match=message):
        mb.sweep(PAPER_PROTOCOL, parameters)


def test_a_data_frame_of_a_sweep_holds_its_values():
    swept = mb.sweep(PAPER_PROTOCOL, {"tau_si": [9, 10.7]})
    frame = pandas.DataFrame(swept)
    assert frame.shape == (2, len(swept))
    assert frame["APD90"][1] == pytest.approx(PAPER_BEAT["APD90"], abs=0.15)
    assert pickle.loads(pickle.dumps(swept)).rhythm.tolist() == ["regular"] * 2


def test_a_sweep_takes_the_parameters_of_a_result():
    result = mb.calibrate(PAPER_PROTOCOL, {"APD90": 150}, free=["tau_si"])
    assert mb.sweep(PAPER_PROTOCOL, result.params)["APD90"] == pytest.approx(150, abs=1)
    varied = mb.sweep(PAPER_PROTOCOL, {**result.params, "tau_o1": [250, 260]}, model=result)
    assert varied["APD90"] == pytest.approx([150, 150], abs=1)
