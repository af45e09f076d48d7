"""Susceptibility fields: estimated from phase, from reversed scans or from the anatomy, and undone."""
