"""Brain and behaviour in the group's report."""

from collections.abc import Iterator

from bids_app.outputs.results import Results
from bids_app.report.blocks import Block
from bids_app.report.statistics.effects import effect_blocks
from bids_app.report.statistics.maps import map_blocks
from bids_app.report.statistics.measures import measure_blocks


def group_blocks(results: Results) -> Iterator[Block]:
    for blocks in (effect_blocks, measure_blocks, map_blocks):
        yield from blocks(results)
