"""Figures of connectivity: its runs and maps, and its regions."""

from collections.abc import Iterator

from bids_app.outputs.results import Results
from bids_app.report.blocks import Block
from bids_app.report.connectivity import maps, regions


def participant_blocks(results: Results) -> Iterator[Block]:
    yield from maps.participant_blocks(results)
    yield from regions.participant_blocks(results)


def group_blocks(results: Results) -> Iterator[Block]:
    yield from maps.group_blocks(results)
    yield from regions.group_blocks(results)
