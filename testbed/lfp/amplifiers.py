"""Amplifiers' files, written from their makers' descriptions and sharing no layout with the readers.

Each writer takes whole numbers as (channel, sample), and puts a pause of `pause` samples after the first `BREAK`. A
digital line is high from sample `RISE` to `FALL` of those stored. It returns the path to import.
"""

import struct
from itertools import pairwise

import h5py
import numpy as np

RATE, BREAK, RISE, FALL = 2000, 1024, 1200, 1400


def numbers(samples, pause):
    """Each stored sample's number in time."""
    stored = np.arange(samples.shape[1])
    return stored + pause * (stored >= BREAK)


def line(samples):
    stored = np.arange(samples.shape[1])
    return ((stored >= RISE) & (stored < FALL)).astype("<u2")


def padded(content, size):
    return content.ljust(size, b"\0")


def text(words):
    """As Qt stores it."""
    return struct.pack("<I", 2 * len(words)) + words.encode("utf-16-le")


def intan_rhs(folder, samples, pause=0):
    """With stimulation, and digital input 3."""
    channels = [*((f"A-{number:03}", number, 0) for number in range(len(samples))), ("DIN-03", 3, 5)]
    content = struct.pack("<Ihhfh8fh2f2h3f", 0xD69127AC, 1, 0, RATE, *[0] * 17) + 3 * text("") + bytes(4) + text("n/a")
    content += struct.pack("<h", 1) + text("Port A") + text("A") + struct.pack("<3h", 1, len(channels), len(samples))
    for label, order, kind in channels:
        content += 2 * text(label) + struct.pack("<11h2f", order, order, kind, 1, *[0] * 9)
    stamps, unsigned = numbers(samples, pause).astype("<i4"), (samples.astype(int) + 2**15).astype("<u2")
    for block in (slice(start, start + 128) for start in range(0, samples.shape[1], 128)):
        parts = stamps[block], unsigned[:, block], 0 * unsigned[:, block], line(samples)[block] << 3
        content += b"".join(part.tobytes() for part in parts)
    (folder / "rat.rhs").write_bytes(content)
    return folder / "rat.rhs"


def intan(folder, samples, pause=0, layout="whole", name="rat_240531_100000", first=0):
    """RHD 2.0 with an accelerometer, a temperature sensor, and digital input 3. 0.195 µV a step."""
    wires = [f"A-{number:03}" for number in range(len(samples))]
    channels = [*((wire, 0, 0) for wire in wires), *((f"A-AUX{n}", 0, 1) for n in (1, 2, 3)), ("DIN-03", 3, 4)]
    header = struct.pack("<Ihhfh6fh2f", 0xC6912702, 2, 0, RATE, 0, *[0] * 9) + 3 * text("")
    header += struct.pack("<hh", layout == "whole", 0) + text("n/a") + struct.pack("<h", 1)
    header += text("Port A") + text("A") + struct.pack("<3h", 1, len(channels), len(wires))
    for label, order, kind in channels:
        header += 2 * text(label) + struct.pack("<10h2f", order, order, kind, 1, *[0] * 8)
    stamps, axes = (first + numbers(samples, pause)).astype("<i4"), np.full((3, samples.shape[1]), 40_000, "<u2")
    if layout == "whole":
        for block in (slice(start, start + 128) for start in range(0, samples.shape[1], 128)):
            unsigned = (samples[:, block].astype(int) + 2**15).astype("<u2")
            parts = stamps[block], unsigned, axes[:, :32], np.int16(2500), line(samples)[block] << 3
            header += b"".join(part.tobytes() for part in parts)
        (folder / f"{name}.rhd").write_bytes(header)
        return folder / f"{name}.rhd"
    files = {"amplifier": samples.T, "auxiliary": axes.T, "digitalin": line(samples) << 3}
    if layout == "by channel":
        files = {f"amp-{wire}": row for wire, row in zip(wires, samples, strict=True)}
        files |= {f"aux-A-AUX{n}": axes[0] for n in (1, 2, 3)} | {"board-DIN-03": line(samples)}
    for stem, values in (files | {"time": stamps}).items():
        (folder / f"{stem}.dat").write_bytes(values.tobytes())
    (folder / "info.rhd").write_bytes(header)
    return folder


def plexon(folder, samples, pause=0):
    """Version 106, whose spikes have 12 bits and whose continuous channels 16. 0.25 µV a step."""
    content = struct.pack("<Ii128s6i", 0x58454C50, 106, b"", 40_000, 0, 1, len(samples) + 1, 32, 8)
    content += struct.pack("<8id", 2024, 5, 31, 1, 1, 1, 0, 40_000, 0)
    content = padded(content + struct.pack("<4B3H", 1, 1, 12, 16, 3000, 8192, 1000), 7504)
    content += padded(struct.pack("<32si", b"EVT01", 1), 296)
    for number, name in enumerate([*(f"FP{n + 1:02}" for n in range(len(samples))), "WB01"]):
        content += padded(struct.pack("<32s5i", name.encode(), number, RATE, 2, 1, 500), 296)
    ticks = 700 + 20 * numbers(samples, pause)
    for start in range(0, samples.shape[1], 128):
        for number, row in enumerate([*samples, samples[0]]):
            content += struct.pack("<HHI4H", 5, 0, ticks[start], number, 0, 1, 128) + row[start : start + 128].tobytes()
    (folder / "rat.plx").write_bytes(content + struct.pack("<HHI4H", 4, 0, ticks[RISE], 1, 0, 0, 0))
    return folder / "rat.plx"


def neuralynx(folder, samples, pause=0):
    """Inverted, at 0.25 µV a step. The record before a pause is not full."""
    stamps = 10**15 + 500 * numbers(samples, pause)
    edges = sorted({*range(0, samples.shape[1], 512), samples.shape[1], *[BREAK - 100] * bool(pause)})
    common = '######## Neuralynx Data File Header\r\n-ApplicationName Cheetah "6.4.1"\r\n'
    common += "-TimeCreated 2024/05/31 10:00:00\r\n"
    for number, row in enumerate(samples, 1):
        keys = f"-AcqEntName CSC{number}\r\n-ADChannel {number}\r\n-SamplingFrequency {RATE}\r\n-InputRange 1000\r\n"
        keys += "-ADBitVolts 0.00000025\r\n-InputInverted True\r\n-HardwareSubSystemType DigitalLynxSX\r\n"
        content = padded((common + keys).encode(), 2**14)
        for start, stop in pairwise(edges):
            content += struct.pack("<Q3I", stamps[start], number, RATE, stop - start)
            content += padded((-row[start:stop]).tobytes(), 1024)
        (folder / f"CSC{number}.ncs").write_bytes(content)
    content = padded(common.encode(), 2**14)
    for sample, value in ((0, None), (RISE, 4), (FALL, 0)):
        note = (
            "Starting Recording" if value is None else f"TTL Input on AcqSystem1_0 board 0 port 1 value ({value:#06x})."
        )
        content += struct.pack("<3hQ5h32x128s", 0, 0, 2, stamps[sample], 11, value or 0, 0, 0, 0, note.encode())
    (folder / "Events.nev").write_bytes(content)
    return folder


def blackrock(folder, samples, pause=0, first=9000):
    """Version 2.3, at 0.25 µV a step. A negative pause resets the clock."""
    date, ticks = struct.pack("<8H", 2024, 5, 5, 31, 10, 0, 0, 0), first + 15 * numbers(samples, pause)
    content = struct.pack("<8s2BI16s256s2I", b"NEURALCD", 2, 3, 314 + 66 * len(samples), b"2 kS/s", b"", 15, 30_000)
    content += date + struct.pack("<I", len(samples))
    for number in range(1, len(samples) + 1):
        label = f"chan{number}".encode()
        content += struct.pack("<2sH16s2B4h16s20x", b"CC", number, label, 1, number, -32764, 32764, -8191, 8191, b"uV")
    for part in np.split(np.arange(samples.shape[1]), [BREAK] if pause else []):
        content += struct.pack("<B2I", 1, ticks[part[0]], len(part)) + samples[:, part].T.tobytes()
    (folder / "rat.ns3").write_bytes(content)
    content = struct.pack("<8s2BH4I", b"NEURALEV", 2, 3, 1, 368, 104, 30_000, 30_000) + date
    content += struct.pack("<32s256sI", b"", b"", 1) + padded(struct.pack("<8sH2BH", b"NEUEVWAV", 1, 1, 1, 250), 32)
    for sample, value in ((BREAK - 1, 0xFF00), (RISE, 0xFF04), (FALL, 0xFF00)):
        content += padded(struct.pack("<IH2BH", ticks[sample], 0, 1, 0, value), 104)
    (folder / "rat.nev").write_bytes(content)
    return folder / "rat.ns3"


def blackrock_stamped(folder, samples, seconds):
    """Version 3.0, in which each sample has its time in nanoseconds."""
    header = bytearray(blackrock(folder, samples).read_bytes()[: 314 + 66 * len(samples)])
    header[:10], header[290:294] = b"BRSMPGRP\3\0", struct.pack("<I", 10**9)
    stamps = (1_700_000_000 * 10**9 + round(1e9 * time) for time in seconds)
    packets = (struct.pack("<BQI", 1, stamp, 1) + row.tobytes() for stamp, row in zip(stamps, samples.T, strict=True))
    (folder / "rat.ns3").write_bytes(header + b"".join(packets))
    (folder / "rat.nev").unlink()
    return folder / "rat.ns3"


def tdt(folder, samples, pause=0):
    """A store of volts, 0.25 µV for each step, and an epoch with its end."""
    began, row = 1.7e9, struct.Struct("<2i4s4sd8sif")
    times, volts = began + numbers(samples, pause) / RATE, (0.25e-6 * samples).astype("<f4")
    index, data = [row.pack(10, 0, b"", b"", 0, b"", 0, 0), row.pack(10, 0x8801, b"\1", b"", began, b"", 0, 0)], b""
    for start in range(0, samples.shape[1], 256):
        for number, own in enumerate(volts, 1):
            channel, place = struct.pack("<H", number), struct.pack("<q", len(data))
            index.append(row.pack(266, 0x8101, b"LFP1", channel, times[start], place, 0, RATE))
            data += own[start : start + 256].tobytes()
    index.append(row.pack(10, 0x101, b"PC0/", b"", times[RISE], struct.pack("<d", 1), 4, 0))
    index.append(row.pack(10, 0x102, b"PC0\\", b"PC0/", times[FALL], b"", 4, 0))
    index.append(row.pack(10, 0x8801, b"\2", b"", times[-1] + 1, b"", 0, 0))
    (folder / "tank_block.tsq").write_bytes(b"".join(index))
    (folder / "tank_block.tev").write_bytes(data)
    return folder


def tdt_sev(folder, samples):
    """At 25 MHz / 2¹⁰ / 12, or 2034.5 Hz."""
    for number, row in enumerate((0.25e-6 * samples).astype("<f4"), 1):
        header = struct.pack("<Q3sB4s4H2BH", 40 + row.nbytes, b"SEV", 3, b"LFP1", number, len(samples), 4, 0, 0, 12, 2)
        (folder / f"tank_block_LFP1_Ch{number}.sev").write_bytes(padded(header, 40) + row.tobytes())
    return folder


def spike2(folder, samples, pause=0):
    """Version 7, with a tick of 10 µs, 0.25 µV a step, and a level channel."""

    def counted(words):
        return bytes([len(words)]) + words.encode()

    ticks, count = 50 * numbers(samples, pause), len(samples) + 1
    header = struct.pack("<h10s8s3hi5hid", 7, b"(C) CED 87", b"", 10, 1, 0, 0, count, 140, 0, 0, 0, ticks[-1], 1e-6)
    heads, body, first = b"", b"", 512 + 140 * count
    parts = np.split(np.arange(samples.shape[1]), [BREAK])
    waves = [[(ticks[part[0]], ticks[part[-1]], row[part]) for part in parts] for row in samples]
    for number, blocks in enumerate([*waves, [(ticks[RISE], ticks[FALL], ticks[[RISE, FALL]].astype("<i4"))]]):
        name, kind = (f"LFP{number + 1}", 1) if number < len(samples) else ("Tone", 4)
        head = struct.pack("<h3i6h72s", 0, -1, first + len(body), 0, len(blocks), *[0] * 5, b"")
        head += struct.pack("<2ih10sf2B", ticks[-1], 50, number, counted(name), RATE, kind, 0)
        heads += padded(
            head + (struct.pack("<2f6s", 6553.6 * 0.25e-3, 0, counted("mV")) if kind == 1 else b"\1\1"), 140
        )
        for start, end, values in blocks:
            following = first + len(body) + 20 + values.nbytes
            body += struct.pack("<4i2h", -1, following, start, end, number + 1, len(values)) + values.tobytes()
    (folder / "rat.smr").write_bytes(padded(header, 512) + heads + body)
    return folder / "rat.smr"


def spikeglx(folder, samples, drift=1.0):
    """The odd channels of a Neuropixels 1.0 probe, whose LF gain is 250 where the even ones' is 50; and an NI card.

    The card's clock runs `drift` times as fast. Both see a sync pulse four times a second.
    """

    def save(stem, rows, **meta):
        stem.parent.mkdir(exist_ok=True)
        stem.with_name(f"{stem.name}.bin").write_bytes(np.array(rows, "<i2").T.tobytes())
        meta |= {"fileName": f"D:/data/{stem.name}.bin", "nSavedChans": len(rows), "firstSample": 0}
        lines = (f"{'~' * str(value).startswith('(')}{key}={value}\n" for key, value in meta.items())
        stem.with_name(f"{stem.name}.meta").write_text("".join(lines))

    stored, saved = np.arange(samples.shape[1]), range(1, 2 * len(samples), 2)
    table = "(0,384)" + "".join(f"({n} 0 0 500 {250 if n % 2 else 50} 1)" for n in range(384))
    names = "(384,384,1)" + "".join(f"(LF{n};{384 + n}:{384 + n})" for n in saved) + "(SY0;768:768)"
    probe = {"typeThis": "imec", "imSampRate": RATE, "imAiRangeMax": 0.6, "imDatPrb_pn": "PRB_1_4_0480_1"}
    probe |= {"snsApLfSy": f"0,{len(samples)},1", "imroTbl": table, "snsChanMap": names}
    save(folder / "rat_g0_imec0/rat_g0_t0.imec0.lf", [*samples, (stored // 250 % 2) << 6], **probe)
    true = stored / drift
    word = (true // 250 % 2) + 4 * ((true >= RISE) & (true < FALL))
    card = {"typeThis": "nidq", "niSampRate": RATE, "niAiRangeMax": 5, "niMNGain": 200, "niMAGain": 1}
    card |= {"snsMnMaXaDw": "0,0,1,1", "snsChanMap": "(0,0,32,1,1)(XA0;0:0)(XD0;1:1)", "niXDChans1": "0:2"}
    save(folder / "rat_g0_t0.nidq", [np.full(len(stored), 2**14), word], syncNiChanType=0, syncNiChan=0, **card)
    return folder


def legacy(folder, samples, pause=0, name="100_{}", stamps=None):
    """Open Ephys's first format, at 0.195 µV a step."""
    times = 5000 + numbers(samples, pause)
    header = f"header.version = 0.4;\nheader.sampleRate = {RATE};\nheader.bitVolts = 0.195;\n".encode().ljust(1024)
    for number, row in enumerate(samples, 1):
        blocks = zip(times[::1024] if stamps is None else stamps, row.astype(">i2").reshape(-1, 1024), strict=True)
        records = (struct.pack("<q2H", time, 1024, 0) + block.tobytes() + bytes(10) for time, block in blocks)
        (folder / f"{name.format(number)}.continuous").write_bytes(header + b"".join(records))
    edges = (struct.pack("<qh4BH", times[sample], 0, 3, 100, sample == RISE, 2, 0) for sample in (RISE, FALL))
    (folder / "all_channels.events").write_bytes(header + b"".join(edges))
    return folder


def kwik(folder, samples):
    with h5py.File(folder / "experiment1_100.raw.kwd", "w") as file:
        recording = file.create_group("recordings/0")
        recording.attrs.update(sample_rate=RATE, start_time=5000)
        recording.update({"data": samples.T, "application_data/channel_bit_volts": [0.195] * len(samples)})
    with h5py.File(folder / "experiment1.kwe", "w") as file:
        events = {"time_samples": [5000 + RISE, 5000 + FALL], "user_data/eventID": [1, 0], "recording": [0, 0]}
        file.create_group("event_types/TTL/events").update(events | {"user_data/event_channels": [2, 2]})
    return folder
