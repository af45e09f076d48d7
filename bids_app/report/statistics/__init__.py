"""The main results of the group's report."""

from collections.abc import Iterator

from bids_app.outputs.results import Results
from bids_app.report.blocks import Block, Folded
from bids_app.report.statistics.effects import effect_blocks
from bids_app.report.statistics.maps import map_blocks
from bids_app.report.statistics.measures import measure_blocks


def group_blocks(results: Results) -> Iterator[Block]:
    """What is folded comes last."""
    folded = []
    for blocks in (effect_blocks, measure_blocks, map_blocks):
        for block in blocks(results):
            if isinstance(block, Folded):
                folded.append(block)
            else:
                yield block
    yield from folded
