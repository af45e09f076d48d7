"""Tracks as DeepLabCut, SLEAP, DANNCE and NWB store them. A file is known by its content, not its name."""
