"""The order of the LFP's figures: the signal, its states, and then what was decoded."""

from collections.abc import Iterator

from bids_app.outputs.results import Results
from bids_app.report.blocks import Block, run_name
from bids_app.report.lfp import decoding, importance, states
from bids_app.report.lfp.parts import beside
from bids_app.report.lfp.signal import signal_figure


def participant_blocks(results: Results) -> Iterator[Block]:
    for features in results.find("lfp_features"):
        spectrum, artefacts = (beside(results, features, kind)[0] for kind in ("lfp_spectrum", "lfp_artefacts"))
        yield signal_figure(run_name(features), features, spectrum, artefacts)
        yield from states.of_recording(results, features)
        yield from decoding.of_recording(results, features)


def group_blocks(results: Results) -> Iterator[Block]:
    yield from states.of_group(results)
    yield from importance.of_group(results)
