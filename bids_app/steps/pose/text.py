"""What the methods paragraph says of posture."""

from bids_app.methods.pose.model import Fit
from bids_app.settings.pose import PoseSettings

SAVED_MAP = "Postures were those of a map that had been fitted earlier."


def cleaning(settings: PoseSettings) -> str:
    return f"""Frames in which the tracked skeleton had collapsed{" or stretched" * (settings.max_stretch > 0)}
        were dropped, and gaps of up to {settings.max_gap:g} s were filled by cubic interpolation. Poses were centred
        on the front of the spine, scaled to a spine of length 1 and turned to face one way (Voloh et al., 2023)."""


def mapping(fit: Fit) -> str:
    model, recipe = fit.model, fit.model.recipe
    aligned = "Recordings were aligned by mutual nearest neighbours (Haghverdi et al., 2018)." * recipe.align
    scaled = "within each subject" if recipe.scaling == "subject" else "by a fixed rule"
    held = ", leaving out frames that passed between postures," * recipe.held_only
    return f"""{aligned} The {len(model.skeleton.joints)} joint angles, and speed overall and along the
        {recipe.speed_axes}'s axes, were scaled to [0, 1] {scaled} and reduced to {model.points.shape[1]} principal
        components ({fit.explained_variance:.0%} of the variance). A sample of {len(model.points):,} frames{held} was
        embedded by UMAP (McInnes et al., 2018), and the watershed of its density gave {model.n_postures} postures
        (Voloh et al., 2023)."""


def labelling(settings: PoseSettings) -> str:
    return f"""Each frame took the posture of its nearest neighbours on the map. Transitions between postures
        were counted at lags of 1 to {settings.max_lag} changes, never across a gap, and their {settings.edge_weights}
        were clustered by Paris (Bonald et al., 2018), with modules at the cut of highest modularity. Modularity, the
        Dasgupta score and the adjusted mutual information of consecutive lags were tested against {settings.shuffles}
        shuffles in which no posture follows itself."""


def comparison(is_repeated: bool) -> str:
    how = (
        "against how they varied between animals (Pustejovsky and Tipton, 2018), but that of the animal by ANOVA"
        if is_repeated
        else "by ANOVA, with each recording as one observation"
    )
    return f"""Modules were compared between recordings by adjusted mutual information. Effects on the measures
        were tested {how}, and corrected for the false discovery rate."""
