"""The figures of freezing."""

from bids_app.report.freezing.section import group_blocks, participant_blocks

__all__ = ["group_blocks", "participant_blocks"]
