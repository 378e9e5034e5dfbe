"""The smallest ABF, WinWCP and PatchMaster files that Myokit's readers accept.

Each writer takes a list of sweeps, each a dict from (channel name, unit) to samples.
"""

import struct

import numpy as np


def record(size, *fields):
    """Return `size` bytes that are zero but for the fields, each (offset, format, values...)."""
    block = bytearray(size)
    for offset, form, *values in fields:
        struct.pack_into(f"<{form}", block, offset, *values)
    return bytes(block)


def interleaved(sweep):
    """Return 16-bit samples in steps of 0.01, channel by channel for each moment."""
    return np.round(100 * np.column_stack(list(sweep.values()))).astype("<i2").tobytes()


def abf(sweeps, step, period):
    labels, count = list(sweeps[0]), len(sweeps[0])
    size = len(interleaved(sweeps[0])) // 2
    header = record(
        6144,
        (0, "4sfhi", b"ABF ", 1.83, 5, size * len(sweeps)),
        (16, "ii", len(sweeps), 20200101),
        (40, "i", 13),
        (92, "ii", 12, len(sweeps)),
        (120, "hf", count, 1000 * step / count),
        (138, "i", size),
        (178, "f", period / 1000),
        (244, "f4xi", 327.68, 32768),
        (410, "16h", *range(16)),
        *((442 + 10 * i, "10s", n.ljust(10).encode()) for i, (n, _) in enumerate(labels)),
        *((602 + 8 * i, "8s", u.ljust(8).encode()) for i, (_, u) in enumerate(labels)),
        *((442 + 10 * i, "10s", b" " * 10) for i in range(count, 16)),
        *((602 + 8 * i, "8s", b" " * 8) for i in range(count, 16)),
        (730, "16f", *[1] * 16),
        (922, "16f", *[1] * 16),
    )
    starts = record(512, *((8 * i, "ii", 0, size) for i in range(len(sweeps))))
    return header + starts + b"".join(map(interleaved, sweeps))


def wcp(sweeps, step, period, rejected=()):
    count = len(sweeps[0])
    size = len(interleaved(sweeps[0])) // 2 // count
    lines = ["VER=9", "RTIME=0", f"NC={count}", f"NR={len(sweeps)}", f"NP={size}", "NBH=1024"]
    lines += [f"DT={step / 1000:g}", "ADCMAX=1000"]
    for i, (name, unit) in enumerate(sweeps[0]):
        lines += [
            f"YN{i}={name}",
            f"YU{i}={unit}",
            f"YG{i}=1",
            f"YZ{i}=0",
            f"YO{i}={i}",
            f"YR{i}=0",
        ]
    content = "".join(f"{line}\r\n" for line in lines).encode().ljust(1024, b"\0")
    for i, sweep in enumerate(sweeps):
        status = b"REJECTED" if i in rejected else b"ACCEPTED"
        timing = (1, i * period / 1000, step / 1000)
        content += record(1024, (0, f"8s4s{3 + count}f", status, b"TEST", *timing, *[10] * count))
        content += interleaved(sweep)
    return content


def patchmaster(series, step, period):
    """Return a bundle with one group. `series` maps each label to its sweeps."""
    data = bytearray()

    def node(body, *children):
        return body + struct.pack("<i", len(children)) + b"".join(children)

    def tree(sizes, root):
        return b"eerT" + struct.pack(f"<{len(sizes) + 1}i", len(sizes), *sizes) + root

    def trace(name, unit, values):
        where = (40, "ii", 256 + len(data), len(values))
        data.extend(np.asarray(values, "<f8").tobytes())
        scales = (96, "8sd8x8s", unit.encode(), step / 1000, b"s")
        return node(record(640, (4, "32s", name.encode()), where, (70, "bxd", 3, 1), scales))

    def sweep(i, channels):
        body = record(640, (40, "i4xd", 1, i * period / 1000))
        return node(body, *(trace(*label, values) for label, values in channels.items()))

    def labeled(label, *children):
        return node(record(640, (4, "32s", label.encode())), *children)

    nodes = [labeled(k, *(sweep(*pair) for pair in enumerate(v))) for k, v in series.items()]
    pulses = tree([640] * 5, node(record(640), labeled("E-1", *nodes)))
    segment = node(record(640, (4, "bb", 0, 1), (20, "d", 1), (36, "d4xd", 0.5, 1)))
    channel = node(record(640, (40, "8s", b"V")), segment)
    stimulus = node(record(640, (112, "dd", step / 1000, period / 1000), (144, "i", 9)), channel)
    stimuli = tree([640] * 4, node(record(640), stimulus))
    start = 256 + len(data)
    header = record(
        256,
        (0, "8s32s8xi?", b"DAT2", b"v2x90.2", 2, True),
        (64, "ii8s", start, len(pulses), b".pul"),
        (80, "ii8s", start + len(pulses), len(stimuli), b".pgf"),
    )
    return header + data + pulses + stimuli
