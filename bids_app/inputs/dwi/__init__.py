"""Diffusion scans, and definitions of tracts."""
