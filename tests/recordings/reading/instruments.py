"""The smallest files of each instrument that its reader accepts.

A sweep is a dict from (channel name, unit) to samples. Steps and periods are in ms.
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


def abf(sweeps, step, period, *fields, header=6144, synch_unit=12.5, starts=None):
    """Return an ABF 1 file. `starts` are the sweeps' in ms, and `fields` overwrite the header's."""
    labels, count = list(sweeps[0]), len(sweeps[0])
    size = len(interleaved(sweeps[0])) // 2
    starts = period * np.arange(len(sweeps)) if starts is None else starts
    ticks = [round(1000 * start / (synch_unit or 1000 * step / count)) for start in starts]
    data = b"".join(map(interleaved, sweeps))
    data += bytes(-len(data) % 512)
    head = record(
        header,
        (0, "4sfhi", b"ABF ", 1.83 if header > 2048 else 1.3, 5, size * len(sweeps)),
        (16, "ii", len(sweeps), 20200101),
        (40, "i", header // 512),
        (92, "ii", (header + len(data)) // 512, len(ticks)),
        (120, "hf4xf4xi", count, 1000 * step / count, synch_unit, size),
        (244, "f4xi", 327.68, 32768),
        (410, "16h", *range(count), *[-1] * (16 - count)),
        *((442 + 10 * i, "10s", n.ljust(10).encode()) for i, (n, _) in enumerate(labels)),
        *((602 + 8 * i, "8s", u.ljust(8).encode()) for i, (_, u) in enumerate(labels)),
        *((gains, "16f", *[1] * 16) for gains in (730, 922, 1050)),
        *fields,
    )
    return head + data + b"".join(struct.pack("<ii", tick, size) for tick in ticks)


def wcp(sweeps, step, period, rejected=(), zero=0, **keys):
    """Return a WinWCP file whose samples lie `zero` steps high. A key of None is left out."""
    count = len(sweeps[0])
    size = len(interleaved(sweeps[0])) // 2 // count
    fields = {"VER": 9, "NC": count, "NR": len(sweeps), "NP": size, "NBH": 1024, "ADCMAX": 1000}
    fields["DT"] = f"{step / 1000:.3g}"
    for i, (name, unit) in enumerate(sweeps[0]):
        own = {"YN": name, "YU": unit, "YG": 1, "YZ": zero, "YO": i, "YR": -1}
        fields |= {f"{key}{i}": value for key, value in own.items()}
    lines = [f"{key}={value}\r\n" for key, value in (fields | keys).items() if value is not None]
    content = "".join(lines).encode("cp1252").ljust(1024, b"\0")
    for i, sweep in enumerate(sweeps):
        status = b"REJECTED" if i in rejected else b"ACCEPTED"
        timing = (1, i * period / 1000, step / 1000)
        content += record(1024, (0, f"8s4s{3 + count}f", status, b"TEST", *timing, *[10] * count))
        content += interleaved({label: values + zero / 100 for label, values in sweep.items()})
    return content


def spike2(sweeps, step, period):
    """Return a Spike2 file of version 6, in which each sweep is a block between two pauses."""
    labels, blocks, heads = list(sweeps[0]), b"", []
    ticks = round(1000 * step)  # of a microsecond
    first = 512 + 140 * len(labels) + 512
    for number, (name, unit) in enumerate(labels):
        heads.append(
            record(
                140,
                (6, "i4xh", first + len(blocks), len(sweeps)),
                (102, "i2x10p4xBxff6ph", ticks, name.encode(), 1, 65.536, 0, unit.encode(), 1),
            )
        )
        for i, sweep in enumerate(sweeps):
            data = interleaved({name: sweep[name, unit]})
            start, count = round(1000 * i * period), len(data) // 2
            following = first + len(blocks) + 20 + len(data)
            end = start + ticks * (count - 1)
            blocks += struct.pack("<iiiihh", -1, following, start, end, number, count) + data
    head = record(
        512, (0, "h10s8xhh", 6, b"(C) CED 87", 1, 1), (30, "h", len(labels)), (44, "d", 1e-6)
    )
    return (head + b"".join(heads)).ljust(first, b"\0") + blocks


def axograph(sweep, step):
    """Return a file in AxoGraph's first format: titled columns of floats, beginning with time."""
    size = len(next(iter(sweep.values())))
    columns = {("Time", "s"): step / 1000 * np.arange(size), **sweep}
    return struct.pack(">4shh", b"AxGr", 1, len(columns)) + b"".join(
        struct.pack(">i80p", size, f"{name} ({unit})".encode()) + values.astype(">f4").tobytes()
        for (name, unit), values in columns.items()
    )


def edf(sweep, step):
    """Return an EDF file of one record."""
    size, count = len(next(iter(sweep.values()))), len(sweep)
    fields = [("0", 8), ("", 160), ("01.01.2010.00.00", 16), (256 * (count + 1), 8), ("", 44)]
    fields += [(1, 8), (f"{size * step / 1000:g}", 8), (count, 4)]
    fields += [(name, 16) for name, _ in sweep] + [("", 80)] * count
    fields += [(unit, 8) for _, unit in sweep]
    for field in [
        (-327.68, 8),
        (327.67, 8),
        (-32768, 8),
        (32767, 8),
        ("", 80),
        (size, 8),
        ("", 32),
    ]:
        fields += [field] * count
    head = "".join(str(value).ljust(width) for value, width in fields).encode()
    return head + b"".join(interleaved({label: values}) for label, values in sweep.items())


def igor(values, unit, step, time_unit):
    """Return a binary wave of version 5."""
    data = values.astype("<f4").tobytes()
    head = record(
        384,
        (0, "h2xi", 5, 320 + len(data)),
        (76, "ih", len(values), 2),
        (92, "32s", b"Vm"),
        (132, "i12xd", len(values), step),
        (212, "4s4s", unit.encode(), time_unit.encode()),
    )
    return head + data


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
