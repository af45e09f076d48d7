"""Trackers' files, and saved posture maps."""
