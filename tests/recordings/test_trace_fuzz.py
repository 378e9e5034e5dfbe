"""Any bytes and any arrays give a result or an mb.Error. MYOKIT_BOCF_FUZZ multiplies the runs."""

import contextlib
import math
import os
import random

import numpy as np
import pytest
from recordings.reading.test_text_traces import FILES
from recordings.synthetic import SHAPES, pulses, train

import myokit_bocf as mb
from myokit_bocf._recordings.measuring.typical import typical_beat

pytestmark = pytest.mark.filterwarnings("error")

ROUNDS = range(int(os.environ.get("MYOKIT_BOCF_FUZZ", "1")))
SPLINTERS = [
    *(bytes([byte]) for byte in b"\n\r\t ,;.\"'#=-e:()\0\xff"),
    *b"1e999 1e300 -1e14 1e-320 NaN inf 0 Time (mV) (s) sweep1 \xff\xfe \xef\xbb\xbf".split(),
    b"\nInterval=\t0 s\n",
    b"\nChannelTitle=\n",
    b'\n"Signals="\t"a"\n',
    b"9" * 400,
]


def mutated(content, rng):
    lines = content.splitlines(keepends=True)
    content = bytearray(b"".join(lines[: rng.choice([3, 12, 60, 900])]))
    for _ in range(rng.choice([1, 3, 30])):
        at = rng.randrange(min(len(content), rng.choice([60, 100_000])) + 1)
        splinter = rng.choice([*SPLINTERS, rng.randbytes(4), b""])
        if rng.random() < 0.1:
            content = content.replace(rng.choice(SPLINTERS[:8]), splinter[:6])
        else:
            content[at : at + rng.choice([0, 1, 20])] = splinter
    return rng.choice([b""] * 9 + [b"ATF\t1.0\n0\t2\n"]) + content


def is_measured(make_trace):
    with contextlib.suppress(mb.Error):
        beat = typical_beat(make_trace())
        measured = beat.measurement
        assert all(map(math.isfinite, [*measured.values(), *measured.spread.values()]))
        assert np.isfinite(beat.voltage).all()
        assert beat.time.size
        return bool(measured.report())
    return False


@pytest.mark.slow
@pytest.mark.parametrize("seed", ROUNDS)
def test_mutated_text(tmp_path, seed):
    rng, path, measured = random.Random(seed), tmp_path / "cell.txt", 0
    for text in list(FILES.values()) * 12:
        path.write_bytes(mutated(text.encode(), rng))
        measured += is_measured(lambda: mb.read_trace(path))
    assert measured > 10  # so the mutations reach beyond the first check


@pytest.mark.parametrize("seed", ROUNDS)
def test_random_bytes_behind_each_signature(tmp_path, seed):
    rng, path = random.Random(seed), tmp_path / "cell.dat"
    for signature in [b"", b"ABF ", b"ABF2", b"ATF\t", b"VER=9\n", b"PK\3\4", b"MATLAB 5.0 MAT"]:
        for size in (0, 3, 100, 10_000):
            path.write_bytes(signature + rng.randbytes(size))
            with pytest.raises(mb.InputError):
                mb.read_trace(path)


@pytest.mark.slow
@pytest.mark.parametrize("seed", ROUNDS)
def test_mangled_arrays(seed):
    rng, measured = np.random.default_rng(seed), 0
    for shape in list(SHAPES.values()) * 40:
        time, voltage, _ = train(shape, beats=rng.integers(1, 4), step=rng.choice([0.2, 1, 7]))
        voltage += pulses(time, rng.uniform(0, 200, 2), rng.normal(0, 99), rng.exponential(5))
        voltage += rng.choice([0, 0, 1, 20]) * rng.normal(size=time.size)
        voltage += rng.choice([0, 0, 2]) * rng.normal(size=time.size).cumsum()
        kept = rng.random(time.size) < rng.choice([1, 0.5, 0.03])
        kept &= (time > rng.uniform(0, 120)) & (time < rng.uniform(110, 3000))
        time[rng.integers(time.size) :] += rng.choice([0, 0, 50, 9000, 1e13])
        time *= rng.choice([1, 1, 1, 0.05, 30])
        arrays = time[kept], voltage[kept] * rng.choice([1, 1, 1, -1, 1e-200, 1e11])
        measured += is_measured(lambda arrays=arrays: mb.Trace(*arrays))
    assert measured > 10
