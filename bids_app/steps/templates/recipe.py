"""Which deformable registration the settings ask for."""

from dataclasses import replace

from bids_app.methods import register
from bids_app.settings.anat import AnatSettings
from bids_app.settings.species import Brain

PAPERS = {"NMT31Sym": register.HOLLEY, "MNI152NLin6Asym": register.TILLMAN}  # by the species' standard template


def recipe_for(settings: AnatSettings, brain: Brain) -> register.Recipe:
    if settings.registration == "greedy":
        return replace(register.GREEDY, finest_mm=brain.finest_warp_mm)
    return PAPERS[brain.template]
