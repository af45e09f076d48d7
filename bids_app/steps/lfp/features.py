"""From a recording to its table of features."""

import numpy as np

from bids_app.methods.lfp.windows import Screened
from bids_app.outputs.writer import Derivatives
from bids_app.settings.lfp import LfpSettings
from bids_app.steps.lfp import quality, text
from bids_app.steps.lfp.setup import Setup, describe_features


def extract_features(setup: Setup, settings: LfpSettings, out: Derivatives) -> None:
    recording, chain = setup.recording, setup.chain(settings)
    samples, referenced = setup.read(chain.causal)
    out.note(quality.wires(referenced.dead))

    bad, end = np.vstack([recording.marked(), *referenced.lost]), setup.training_end(settings)
    windows = Screened.measure(samples, chain, setup.catalogue, bad, setup.gaps, end, settings.artefact_threshold)
    out.note(quality.windows(windows, recording))

    out.write("lfp_spectrum", windows.spectrum(samples))
    out.write("lfp_artefacts", windows.rejections())
    table, metadata = windows.features(), describe_features(setup, settings, windows.limits)
    del samples, windows
    out.write("lfp_features", table, metadata=metadata)
    out.describe(text.features(settings, chain))
