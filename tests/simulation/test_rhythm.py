"""The rules, against closed forms, and their C against their Python."""

import ctypes
from pathlib import Path

import numpy as np
import pytest

from myokit_bocf._models import load_cell
from myokit_bocf._simulation import kernel, rhythm
from myokit_bocf._simulation.kernel.generator import generate
from myokit_bocf._simulation.rhythm import Rhythm
from myokit_bocf._simulation.toolchain import compiled

HARNESS = """
#include "settings.h"
#undef DOUBLE_PRECISION
#define DOUBLE_PRECISION 1
#include "real.h"
#include "task.h"
#include "beat.h"
#include "rhythm.h"
#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT
#endif
EXPORT int rhythm(Knot *knots, int length, int count, int pattern, double *rest)
{
    const Beat beats[] = {{knots, length, 0}, {knots + length, length, 0}};
    return rhythm_of(beats, count, pattern, *rest);
}
EXPORT int pattern(real at_pulse[3][N_STATES], double *scales, double *within)
{
    return state_pattern(at_pulse, scales, *within);
}
EXPORT void scale(double *x) { x[2] = state_scale(x[0], x[1]); }
EXPORT void exps(double *x, int n) { while (n--) x[n] = real_exp(x[n]); }
"""


@pytest.fixture(scope="module")
def in_c():
    headers = {p.name: p.read_text() for p in sorted(Path(kernel.__file__).parent.glob("*.h"))}
    files = {**headers, **generate(load_cell(None)), "source.c": HARNESS}
    return compiled("test", files, lambda path: ctypes.CDLL(str(path)))


def pointer(values):
    return np.array(values, dtype=float).ctypes


def beat(*voltages):
    return np.array(voltages, dtype=float)


FULL = beat(-80, 20, -10, -80)


@pytest.mark.parametrize(
    ("voltages", "known", "expected"),
    [
        ([FULL, FULL], {}, Rhythm.REGULAR),
        ([beat(-80, -39, -80)], {}, Rhythm.REGULAR),
        ([beat(-80, -41, -60)], {}, Rhythm.BLOCK),
        ([FULL, beat(-80, -19, -80)], {}, Rhythm.REGULAR),
        ([FULL, beat(-80, -21, -80)], {}, Rhythm.BLOCK),
        ([beat(-80, -21, -80)], {"full_amplitude": 100}, Rhythm.BLOCK),
        ([beat(-61, 20, -61)], {"rest": -80}, Rhythm.REGULAR),
        ([beat(-59, 20, -59)], {"rest": -80}, Rhythm.NO_REPOLARIZATION),
        ([beat(-80, 20, -70, 0, -80)], {}, Rhythm.IRREGULAR),
        ([beat(-80, 20, -40, 10, -80)], {}, Rhythm.REGULAR),  # a notch, or an afterdepolarization
    ],
)
def test_each_pulse_must_give_one_whole_beat(voltages, known, expected):
    assert rhythm.rhythm_of(voltages, Rhythm.REGULAR, **known) == expected


@pytest.mark.parametrize("decay", [0.1, 0.5, 0.9, 0.96])
def test_a_geometric_approach_settles_when_that_little_is_left(decay):
    left = decay ** np.arange(400)
    history = 7 + 50 * left[:, None]
    patterns = [rhythm.state_pattern(history[: n + 1], [50]) for n in range(1, 400)]
    assert patterns.index(Rhythm.REGULAR) == np.argmax(left < 3e-4)


def test_one_small_change_may_be_the_start_of_a_long_drift():
    assert rhythm.state_pattern([[0], [1e-4]], [1]) == Rhythm.IRREGULAR
    assert rhythm.state_pattern([[0], [0]], [1]) == Rhythm.REGULAR


@pytest.mark.parametrize("size", [0.002, 0.5])
def test_alternans_is_that_which_lasts(size):
    assert rhythm.state_pattern([[0], [size], [0]], [1]) == Rhythm.ALTERNANS
    assert rhythm.state_pattern([[0], [size], [0.05 * size]], [1]) == Rhythm.IRREGULAR


def test_c_and_python_agree_on_rhythms(in_c):
    random, seen = np.random.default_rng(0), set()
    for _ in range(3000):
        low, high = [-85, -70, -85, -85, -85], [-65, 30, 0, -20, -55]
        voltages = random.uniform(low, high, (random.integers(1, 3), 5))
        rest, pattern = random.uniform(-90, -70), Rhythm(random.choice([0, 2]))
        expected = rhythm.rhythm_of(voltages, pattern, rest=rest)
        knots = pointer(voltages[..., None] * [0, 1, 0])
        assert in_c.rhythm(knots, 5, len(voltages), pattern, pointer([rest])) == expected
        seen.add(expected)
    assert seen == set(Rhythm) - {Rhythm.FAILED}


def test_c_and_python_agree_on_settling(in_c):
    random, seen = np.random.default_rng(0), set()
    for _ in range(3000):
        scales = 10 ** random.uniform(-9, 9, 4)
        first = scales * random.normal(size=4) * 10 ** random.uniform(-6, -1)
        decay = random.choice([random.uniform(-1.2, 1.2), random.uniform(-1.02, -0.98)])
        history = np.cumsum([scales, first, decay * first], axis=0)[: random.integers(2, 4)]
        expected = rhythm.state_pattern(history, scales)
        at_pulse = pointer([*history[::-1], history[0]])
        assert in_c.pattern(at_pulse, pointer(scales), pointer([rhythm.SETTLED])) == expected
        seen.add(expected)
        sizes = np.array([*10 ** random.uniform(-5, 5, 2), 0])
        in_c.scale(sizes.ctypes)
        assert sizes[2] == pytest.approx(rhythm.state_scale(*sizes[:2]))
    assert seen == {Rhythm.REGULAR, Rhythm.ALTERNANS, Rhythm.IRREGULAR}


def test_the_kernels_exp_is_numpys(in_c):
    extremes = [0, 1e-9, -1e-9, 709.7, 709.9, 711, 1e300, -1e300, np.inf, -np.inf, np.nan]
    x = np.concatenate([np.random.default_rng(0).uniform(-700, 709, 10_000), extremes])
    with np.errstate(over="ignore"):
        expected = np.exp(x)
    in_c.exps(x.ctypes, x.size)
    np.testing.assert_allclose(x, expected, rtol=1e-15)
