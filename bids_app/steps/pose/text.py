"""What the methods paragraph says of posture."""

from bids_app.methods.pose.model import Fit, Recipe
from bids_app.methods.pose.stability import Stability
from bids_app.settings.pose import PoseSettings

SAVED_MAP = "Postures were those of a map that had been fitted earlier."
USAGE = """The share of time in each posture, and in each module of the study's pooled transitions, was tested by group,
    visit, task and trial type in linear models, against how each effect varied between animals (Pustejovsky and Tipton,
    2018). Each effect was corrected for the false discovery rate over the postures and modules."""
ZONES = """The path of the body's centre was smoothed over 0.2 s. It counted as moving, and as crossing a zone's border,
    only by more than its jitter and a small share of the body's length."""


def cleaning(settings: PoseSettings) -> str:
    estimated = f""" In frames that showed at least {settings.min_seen:.0%} of the parts, stray and hidden ones took
        their expected place in a Gaussian model of the animal's shapes.""" * (settings.min_seen < 1)
    return f"""Frames in which the tracked skeleton had collapsed{" or stretched" * (settings.max_stretch > 0)}
        were set aside, and gaps of up to {settings.max_gap:g} s were filled by cubic interpolation.{estimated} Poses
        were centred on the front of the spine, scaled to a spine of length 1 and turned to face one way (Voloh et al.,
        2023)."""


def mapping(fit: Fit, stability: Stability) -> str:
    model, recipe = fit.model, fit.model.recipe
    aligned = "Recordings were aligned by mutual nearest neighbours (Haghverdi et al., 2018)." * recipe.align
    scaled = "within each subject" if recipe.scaling == "subject" else "by a fixed rule"
    return f"""{aligned} The {len(model.skeleton.joints)} joint angles, and speed overall and along the
        {recipe.speed_axes}'s axes, were scaled to [0, 1] {scaled}, in a sample of {len(fit.chart.points):,} frames.
        {_postures(fit)} Maps of two halves of the sample agreed by an adjusted mutual information of
        {stability.halves:.2f}."""


def _postures(fit: Fit) -> str:
    model, variance = fit.model, f"({fit.chart.explained_variance:.0%} of the variance)"
    reduced = f"reduced to {model.points.shape[1]} principal components {variance}"
    held = " Frames that passed between postures were left out." * model.recipe.held_only
    if model.recipe.method == "umap":
        return f"""They were {reduced} and embedded by UMAP (McInnes et al., 2018), and the watershed of the density
            gave {model.n_postures} postures (Voloh et al., 2023).{held}"""
    if not fit.chart.is_continuum:
        return f"""They were {reduced}, in which Ward's clustering found {model.n_postures} heaps with gaps between
            them: the postures.{held}"""
    added = "The lengths of the bones and the body, and the movement of its ends over 0.5 and 1 s, were added."
    return f"""{added * model.recipe.dynamics} The features were averaged with their linear forecast for 0.5 s later,
        {reduced}, and divided into {model.n_postures} postures by k-means, starting from repeated halving."""


def labelling(settings: PoseSettings, recipe: Recipe) -> str:
    nearest = "its nearest neighbours on the map" if recipe.method == "umap" else "the nearest centroid"
    smoothed = f", after smoothing over {recipe.smoothing:g} s" * (recipe.smoothing > 0)
    decay = "the scores" if settings.half_life == "exponential" else "what the scores had beyond their shuffles"
    return f"""Each frame took the posture of {nearest}{smoothed}. Transitions between postures
        were counted at lags of 1 to {settings.max_lag} changes, never across a gap, and their {settings.edge_weights}
        were clustered by Paris (Bonald et al., 2018), with modules at the cut of highest modularity. Modularity, the
        Dasgupta score and the adjusted mutual information of consecutive lags were tested against {settings.shuffles}
        shuffles in which no posture follows itself. Half-lives are of an exponential with a plateau, fitted to
        {decay}."""


def comparison(is_repeated: bool) -> str:
    how = (
        "against how they varied between animals (Pustejovsky and Tipton, 2018), but that of the animal by ANOVA"
        if is_repeated
        else "by ANOVA, with each recording as one observation"
    )
    pairs = f"""Effects on that agreement were tested by {"permutation" if is_repeated else "ANOVA of the pairs"}, and
        agreement itself against shuffled modules."""
    return f"""Modules were compared between recordings by adjusted mutual information. Effects on the measures
        were tested {how}, and corrected for the false discovery rate. {pairs}"""
