"""Field maps, and the scans that they are for."""
