"""Simulated rigs, and their scoring."""
