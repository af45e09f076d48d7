"""What the methods paragraph says of the anatomy."""

from bids_app.methods.anat.masks import Consensus
from bids_app.methods.register import Recipe
from bids_app.steps.templates.link import Route
from bids_app.steps.templates.text import fitting

AVERAGING = "Repeated structural scans were aligned rigidly and averaged."
UNIFORM = "The uniform image of an MP2RAGE served as the T1w, with its noisy background darkened."
SUPPLIED_MASK = "Where a brain mask was supplied, it was used as it was."
BIAS = "Structural scans were corrected for bias with N4 (Tustison et al., 2010)."
SECOND_CHANNEL = "A T2w of the same visit was aligned rigidly, and served as a second channel."
TISSUES = "Tissues were classed by a Gaussian mixture with the template's priors."
COMPARTMENTS = "Its deep grey nuclei, brainstem and vessels, where known, were classes of their own (Shi et al., 2017)."
REGIONS = "The template's regions and atlases were carried back to each scan, where their volumes were measured."


def masking(consensus: Consensus | None) -> str:
    if consensus is None:
        return "A scan that had no skull kept its own outline as the brain mask."
    return f"""The brain mask was the consensus (Tillman et al., 2018) of {len(consensus.estimates)} estimates:
        {", ".join(consensus.estimates)}."""


def registration(route: Route, recipe: Recipe) -> str:
    through = f", through the template {route.target.name}," if route.to_standard else ""
    return f"The brain was registered to {route.standard.name}{through} by {fitting(recipe)}."
