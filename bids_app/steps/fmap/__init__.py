"""Susceptibility distortion: a step for each field, and the correction within each scan's own step."""
