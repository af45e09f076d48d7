"""Motion-BIDS tracks, which freezing and posture share."""
