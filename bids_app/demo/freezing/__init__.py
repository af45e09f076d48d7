"""Simulated freezing."""

from bids_app.demo.freezing.study import compare, simulate

__all__ = ["compare", "simulate"]
