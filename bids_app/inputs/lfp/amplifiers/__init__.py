"""Amplifiers' own formats, for `eacsuite import lfp`."""
