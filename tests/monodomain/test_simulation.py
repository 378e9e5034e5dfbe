"""The stepper and its recorder, against Myokit on the same nodes and against closed forms."""

import math
import os
import signal
import threading
from dataclasses import replace

import myokit
import numpy as np
import pytest
from irregular_mesh import distances, irregular_mesh, only

import myokit_bocf as mb
from myokit_bocf._experiments.cable.membrane import Membrane
from myokit_bocf._features import crossing, measure_beat
from myokit_bocf._meshes.surface import Surface
from myokit_bocf._monodomain import (
    Blend,
    Cells,
    Simulation,
    Stimulus,
    opencl_simulation,
    surface_tissue,
)
from myokit_bocf._monodomain.tissue import grid_tissue
from myokit_bocf._simulation.kernel.threads import thread_limit


def membrane(**constants):
    """By default its APD90 is about 50 ms."""
    model = mb.load_model()
    for variable in list(model.variables(const=True, deep=True)):
        values = {"tau_si": 25, "tau_so1": 50, **constants}
        if variable.name() in values:
            variable.set_rhs(values[variable.name()])
    return Membrane(model, 300)


@pytest.fixture(scope="module")
def brief():
    return Cells.uniform(membrane())


def on_myokit(tissue, stimuli, duration, precision=myokit.SINGLE_PRECISION):
    """Return the times of all steps, and each node's potential at them."""
    simulation = opencl_simulation(tissue, stimuli, precision=precision)
    cell = tissue.cells.membranes[0].cell
    clock, voltage = (simulation.names[x.qname()] for x in (cell.model.time(), cell.voltage))
    log = simulation.run(duration, [clock, voltage], tissue.dt * (1 - 1e-9))
    voltages = [log[voltage, node] for node in range(len(tissue.areas))]
    return tissue.dt * np.arange(len(log[clock])), np.array(voltages)


@pytest.mark.slow
def test_two_beats_on_a_curved_mixed_surface_with_a_scar_are_myokits(opencl):
    patch = irregular_mesh(14, 6, 0.5, fibers=45)
    x, y, _ = patch.points.T
    points, alive = np.column_stack([4 * np.sin(x / 4), y, 4 * np.cos(x / 4)]), np.hypot(x, y) > 1.2
    blend = Blend.of(distances(patch, *patch.points[[0, -1]]))
    cells = Cells.blended([membrane(), membrane(tau_si=16, V_rest=-78)], points, blend)
    along = 0.7 + x / 40
    tissue = surface_tissue(only(replace(patch, points=points), alive), cells, along, along / 2)
    stimuli = [Stimulus(tissue.electrode(0), 1), Stimulus(tissue.electrode(3), 150)]

    simulation = Simulation(tissue, beats=2, frames=1000)
    simulation.run(290, stimuli)
    time, voltage = on_myokit(tissue, stimuli, 290)
    moments, frames = simulation.frames()
    errors = np.abs(voltage[:, np.rint(moments / tissue.dt).astype(int)].T - frames)
    assert np.percentile(errors, 99) < 0.1
    assert errors.max() < 5  # rounding can flip a switch a step sooner, and a step rises 15 mV
    assert np.array_equal(simulation.upstrokes, 2 * tissue.conducting)
    assert np.isnan(simulation.activation[:, ~alive]).all()
    for beat, during in enumerate([time < 150, time >= 150]):
        for node in np.flatnonzero(tissue.conducting)[::7]:
            t, v = time[during], voltage[node, during]
            rest = v[: v.argmax()].min()
            rise = crossing(t, v, rest + 35, rising=True)
            assert simulation.activation[beat, node] == pytest.approx(rise, abs=0.02)
            apd90 = measure_beat(t, v, ["APD90"], rest=rest)["APD90"]
            assert simulation.apd90[beat, node] == pytest.approx(apd90, abs=0.4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The OpenCL extension")  # which Myokit misses in PoCL
def test_a_detailed_model_takes_myokits_rush_larsen_steps(opencl):
    tissue = surface_tissue(
        irregular_mesh(8, 2, 0.5), Cells.uniform(Membrane("crn-remodeled")), 0.6
    )
    stimuli = [Stimulus(tissue.electrode(0))]
    simulation = Simulation(tissue, frames=100)
    simulation.run(40, stimuli)
    _, voltage = on_myokit(tissue, stimuli, 41, myokit.DOUBLE_PRECISION)
    moments, frames = simulation.frames()
    assert simulation.upstrokes.all()
    assert pytest.approx(frames, abs=0.01) == voltage[:, np.rint(moments / tissue.dt).astype(int)].T


def test_without_opencl_the_message_says_what_to_install(monkeypatch, brief):
    monkeypatch.setattr(myokit.OpenCL, "available", lambda: False)
    with pytest.raises(mb.SetupError, match="pocl-opencl-icd ocl-icd-opencl-dev"):
        opencl_simulation(surface_tissue(irregular_mesh(2, 2, 0.5), brief, 0.5))


def test_neither_threads_nor_pauses_nor_branches_change_a_run(brief):
    tissue = surface_tissue(irregular_mesh(40, 40, 0.5), brief, 1.0)
    stimuli = [Stimulus(tissue.electrode(3000), 0.5)]
    whole, parts = Simulation(tissue), Simulation(tissue)
    with thread_limit(1):
        whole.run(15, stimuli)
    with thread_limit(3):
        parts.run(1.3, stimuli)
        parts.copy().run(10, [Stimulus(tissue.electrode(0), 2)])
        parts.run(15, stimuli)
    assert 500 < whole.upstrokes.sum() < len(tissue.areas)
    assert np.array_equal(parts.state, whole.state)
    assert parts.activation == pytest.approx(whole.activation, nan_ok=True)


@pytest.mark.parametrize("seed", range(4))
def test_steps_in_sweeps_are_those_taken_one_by_one(brief, seed):
    """Within one call, the kernel takes a node's later steps before it takes another's first."""
    random = np.random.default_rng(seed)
    shape = random.integers(3, 700), random.integers(20, 60)
    field = random.uniform(0.1, 0.2, shape[:: random.choice([1, -1])])
    tissue = grid_tissue(brief, field, field, 0.4, 0.05)
    if seed % 2:
        tissue = surface_tissue(irregular_mesh(*random.uniform(30, 60, 2), 0.5), brief, 0.7)
    stimuli = [Stimulus(np.flatnonzero(random.random(len(tissue.areas)) < 0.2))]
    whole, single = Simulation(tissue), Simulation(tissue)
    whole.run(61 * tissue.dt, stimuli)
    for step in range(1, 62):
        single.run(step * tissue.dt, stimuli)
    assert whole.upstrokes.any()
    assert np.array_equal(whole.state, single.state)


def test_frames_are_thinned_and_later_beats_only_counted(brief):
    tissue = surface_tissue(irregular_mesh(6, 3, 0.5), brief, 0.5)
    simulation = Simulation(tissue, start=-20, frames=50, shown=[0, 5])
    simulation.run(2000, [Stimulus(tissue.electrode(0), time) for time in range(0, 2000, 200)])
    time, voltage = simulation.frames()
    assert 25 < len(time) <= 50
    assert voltage.shape == (len(time), 2)
    assert time == pytest.approx(np.arange(-20, 2000, 64), abs=tissue.dt)
    assert simulation.activation.shape == (1, len(tissue.areas))
    assert np.all(simulation.upstrokes == 10)


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot signal its own process")
def test_ctrl_c_stops_a_run(brief, request):
    # A shell's background job starts with SIGINT ignored.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    simulation = Simulation(surface_tissue(irregular_mesh(40, 40, 0.5), brief, 0.5))
    with pytest.raises(KeyboardInterrupt):
        threading.Timer(0.2, os.kill, [os.getpid(), signal.SIGINT]).start()
        simulation.run(1e6)
    assert simulation.time < 5e5


def ring(cells, length):
    """Return a cylinder's band as tissue that conducts at 0.5 m/s, and its nodes' places on it."""
    count = round(length / 0.5)
    place, row = np.divmod(np.arange(3 * count), 3)
    place = place + row / 2
    angle, radius = 2 * np.pi * place / count, length / (2 * np.pi)
    points = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), 0.43 * row])
    a = np.flatnonzero(row < 2)
    b = (a + 3) % len(points)
    triangles = np.vstack([np.column_stack([a, b, a + 1]), np.column_stack([b, b + 1, a + 1])])
    return surface_tissue(Surface(points, triangles), cells, 0.5), place / count * length


def test_a_wave_that_circles_a_ring_is_reentry(brief):
    tissue, place = ring(brief, 120)
    first, simulation = Stimulus(np.flatnonzero(place < 2)), Simulation(tissue)
    simulation.run(300, [first], stop_at_rest=True)
    assert simulation.time < 200
    assert math.isnan(simulation.reentry_period())
    # In the wake of the first wave, a second can leave only backward.
    recovered = np.nanmean((simulation.activation + simulation.apd90)[0, np.abs(place - 30) < 1])
    periods = []
    for delay in range(0, 30, 4):
        simulation = Simulation(tissue)
        second = Stimulus(np.flatnonzero(np.abs(place - 30) < 2), recovered + delay)
        simulation.run(900, [first, second], stop_at_rest=True)
        periods.append(simulation.reentry_period())
    assert np.isnan(periods[-1])
    assert np.nanmedian(periods) == pytest.approx(120 / 0.5, rel=0.03)


def test_paced_waves_that_are_still_under_way_are_no_reentry(brief):
    tissue = surface_tissue(irregular_mesh(160, 2, 0.5), brief, 0.4)
    simulation = Simulation(tissue)
    simulation.run(650, [Stimulus(tissue.electrode(0), time) for time in (0, 100, 200, 300)])
    assert np.sum(simulation.upstrokes == 4) > 900  # these fired twice after the last stimulus
    assert not simulation.at_rest
    assert math.isnan(simulation.reentry_period())


@pytest.mark.parametrize("tau_fi", [0.05, 0.15])  # at 0.19 it no longer conducts
@pytest.mark.parametrize(("along", "across"), [(0.2, 0.2), (1.2, 0.4), (2.5, 2.5)])
def test_an_electrode_launches_a_wave_at_any_velocity(tau_fi, along, across):
    surface = irregular_mesh(30 * along, 30 * across, min(across * 2, 1), fibers=0)
    model = mb.load_model()
    model.set_value("fast_inward.tau_fi", tau_fi)
    tissue = surface_tissue(surface, Cells.uniform(Membrane(model, 600)), along, across)
    electrode, simulation = tissue.electrode(np.argmin(distances(surface, 0))), Simulation(tissue)
    simulation.run(50, [Stimulus(electrode)])
    assert len(electrode) < len(surface.points) / 3
    assert np.array_equal(simulation.upstrokes, tissue.conducting)
