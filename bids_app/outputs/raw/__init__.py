"""Recordings as raw BIDS, for `eacsuite import` and the demo."""
