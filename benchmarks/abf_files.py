"""Are ABF files read as pyABF and Neo read them?

Samples, units and the number of sweeps are compared with pyABF, and the sweeps' starts with Neo,
since pyABF takes those from the protocol. Run, with pyabf installed and a folder of ABF files such
as data/abfs in github.com/swharden/pyABF: python benchmarks/abf_files.py FOLDER
"""

import logging
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyabf
from neo.rawio import AxonRawIO

from myokit_bocf._recordings import units
from myokit_bocf._recordings.reading.axon import read_abf


def differences(path: Path) -> Iterator[str]:
    channels, theirs = read_abf(path), pyabf.ABF(str(path))
    if (len(channels), len(channels[0].sweeps)) != (theirs.channelCount, theirs.sweepCount):
        yield "the number of channels or sweeps"
        return
    for channel, unit, samples in zip(channels, theirs.adcUnits, theirs.data, strict=True):
        if channel.unit != units.stated(unit.replace(" ", "")):
            yield f"the unit of channel {channel}, against {unit!r}"
        ours = np.concatenate([sweep.values for sweep in channel.sweeps])
        if not np.allclose(ours, samples, rtol=0, atol=1e-6 * np.abs(samples).max()):
            yield f"the samples of channel {channel}"
        if abs(1000 / channel.sweeps[0].interval - theirs.dataRate) > 1:  # pyABF rounds down
            yield "the sampling rate"
    neo = AxonRawIO(str(path))
    neo.parse_header()
    starts = [1000 * neo.segment_t_start(0, i) for i in range(neo.segment_count(0))]
    if len(starts) > 1 and not np.allclose(starts, [sweep.start for sweep in channels[0].sweeps]):
        yield "the starts of the sweeps"


def main(folder: str) -> int:
    logging.disable(logging.WARNING)  # Neo's, on the headers that it gets unmended here
    found = {path.name: list(differences(path)) for path in sorted(Path(folder).glob("*.abf"))}
    for name, its_differences in found.items():
        for difference in its_differences:
            print(f"{name}: {difference}")
    same = sum(not its_differences for its_differences in found.values())
    print(f"{same} of {len(found)} files agree in samples, units, sweeps and their starts.")
    return 0 if found and same == len(found) else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
