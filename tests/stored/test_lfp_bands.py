"""An LFP model of version 2 keeps the bands with which it was trained."""

from pathlib import Path

import numpy as np

from bids_app import StreamingDecoder
from testbed.command import read_tsv

STORED = Path(__file__).with_name("version2")


def test_a_model_with_its_own_bands_predicts_what_it_did():
    decoder, expected = StreamingDecoder(STORED / "lfp_model.json"), read_tsv(STORED / "lfp_predictions.tsv")
    times = np.arange(1500) / decoder.rate
    swelling = 5 * times * np.sin(2 * np.pi * 10 * times)
    np.testing.assert_allclose(np.transpose(decoder.push(swelling[None])), expected, rtol=1e-6)
    assert expected["prediction"].nunique() > 2
