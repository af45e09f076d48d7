"""BOLD runs, raw or as fMRIPrep left them."""
