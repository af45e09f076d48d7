"""BrainVision, EDF and physio files in the forms that their writers really give them."""

import gzip

import numpy as np
import pytest
from edfio import Edf, EdfSignal

from bids_app.errors import InputError
from bids_app.inputs.lfp.brainvision import open_brainvision
from bids_app.inputs.lfp.edf import open_edf
from bids_app.inputs.lfp.physio import open_physio
from bids_app.inputs.source import Source

MICROVOLTS = np.random.default_rng(0).integers(-200, 200, (2, 500)) / 2
HEADER = """Brain Vision Data Exchange Header File Version 1.0
[Common Infos]
Codepage=UTF-8
DataFile=a.eeg
DataFormat=BINARY
DataOrientation=MULTIPLEXED
NumberOfChannels=2
SamplingInterval=4000
[Binary Infos]
BinaryFormat=INT_16
[Channel Infos]
Ch1=A1,,0.5,µV
Ch2=A2,,0.5,µV
"""
STORED = (2 * MICROVOLTS).astype("<i2")


def samples(signals, names=("A1", "A2")):
    return np.hstack(list(signals.chunks(names)))


def brainvision(folder, header, data=STORED.T):
    (folder / "a.vhdr").write_bytes(header if isinstance(header, bytes) else header.encode())
    (folder / "a.eeg").write_bytes(data.tobytes())
    return open_brainvision(folder / "a.vhdr")


@pytest.mark.parametrize(
    ("header", "data"),
    [
        (HEADER.replace("MULTIPLEXED", "VECTORIZED"), STORED),
        (HEADER.replace("UTF-8", "ANSI").replace("\n", "\r\n").encode("cp1252"), STORED.T),
        (HEADER.replace(",0.5,µV", ",").replace("INT_16", "IEEE_FLOAT_32"), MICROVOLTS.T.astype("<f4")),
        (HEADER.replace("INT_16", "INT_32").replace("=4000", "=4000.0"), STORED.T.astype("<i4")),
        (HEADER.replace("\n", "\n\n") + "[Comment]\nfree text = 100%\n", STORED.T),
    ],
    ids=["by channel", "windows", "no resolution", "32 bits", "spaced, with a comment"],
)
def test_brainvision_forms(tmp_path, header, data):
    np.testing.assert_allclose(samples(brainvision(tmp_path, header, data)), MICROVOLTS, atol=1e-4)


def test_a_resolution_with_a_decimal_comma_is_not_taken_for_zero(tmp_path):
    with pytest.raises(InputError, match="resolution of A1 is 0"):
        brainvision(tmp_path, HEADER.replace("0.5", "0,5"))


def edf(folder, edit):
    ranges = {"physical_range": (-100.5, 100.5), "digital_range": (-201, 201)}
    signals = [EdfSignal(own, 250, label=f"A{n}", **ranges) for n, own in enumerate(MICROVOLTS, 1)]
    Edf([*signals, EdfSignal(np.zeros(500), 250, label="-", physical_range=(-7, 7), digital_range=(-77, 77))]).write(
        folder / "a.edf"
    )
    content = (folder / "a.edf").read_bytes()
    (folder / "a.edf").write_bytes(edit(content[:1024]) + content[1024:])
    return open_edf(folder / "a.edf")


@pytest.mark.parametrize(
    ("edit", "sign"),
    [
        (lambda header: header[:236] + b"-1      " + header[244:], 1),
        (lambda header: header.replace(b"-77 ", b"0   ").replace(b"77 ", b"0  "), 1),
        (
            lambda header: (
                header.replace(b"-100.5", b"+999.9").replace(b"100.5 ", b"-100.5").replace(b"+999.9", b"100.5 ")
            ),
            -1,
        ),
        (lambda header: header.replace(b"A1  ", b"A1\0\0"), 1),
        (lambda header: header[:168] + b"00.00.00" + header[176:], 1),
    ],
    ids=["never stopped", "a blanked channel", "inverted", "padded with NUL", "an anonymised date"],
)
def test_edf_forms(tmp_path, edit, sign):
    np.testing.assert_allclose(samples(edf(tmp_path, edit)), sign * MICROVOLTS, atol=1e-6)


def test_an_edf_range_with_a_decimal_comma_is_named(tmp_path):
    with pytest.raises(InputError, match="100,5"):
        edf(tmp_path, lambda header: header.replace(b"100.5", b"100,5"))


@pytest.mark.parametrize(
    ("text", "sidecar"),
    [
        ("1.5\t2\nNA\t4\n", '"SamplingFrequency": 50'),
        ("1.5\t2\r\nNaN\t4\r\n", '"SamplingFrequency": "50"'),
        ("1.5e0\t+2\n\t4", '"SamplingFrequency": [50]'),
        ('"1.5"\t"2"\n"n/a"\t"4"\n', '"samplingFrequency": 50'),
        ("1.5\t 2\nn/a\t 4\n", '"SamplingFrequency": 50.0'),
    ],
)
def test_physio_forms(tmp_path, text, sidecar):
    (tmp_path / "a_physio.tsv.gz").write_bytes(gzip.compress(text.encode()))
    (tmp_path / "a.json").write_text(f'{{"Columns": ["A1", "A2"], "StartTime": 0, {sidecar}}}')
    physio = open_physio(Source(tmp_path / "a_physio.tsv.gz", {}, (tmp_path / "a.json",)))
    np.testing.assert_array_equal(samples(physio), [[1.5, np.nan], [2, 4]])
    assert physio.channels[0].rate == 50
