"""The figures of diffusion."""

from bids_app.report.dwi.section import group_blocks, participant_blocks

__all__ = ["group_blocks", "participant_blocks"]
