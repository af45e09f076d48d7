"""The figures of field potentials."""

from bids_app.report.lfp.section import group_blocks, participant_blocks

__all__ = ["group_blocks", "participant_blocks"]
