"""The figures of posture."""

from bids_app.report.pose.section import group_blocks, participant_blocks

__all__ = ["group_blocks", "participant_blocks"]
