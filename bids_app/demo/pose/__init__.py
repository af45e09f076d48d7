"""Simulated posture."""

from bids_app.demo.pose.study import compare, simulate

__all__ = ["compare", "simulate"]
