"""What the settings ask of the methods."""

from bids_app.methods.pose.basins import Grain
from bids_app.methods.pose.model import Recipe
from bids_app.methods.pose.prepare import Cleaning
from bids_app.settings.pose import PoseSettings

OF_UMAP = ("bandwidth", "min_prominence")


def cleaning_of(settings: PoseSettings) -> Cleaning:
    return Cleaning(settings.max_gap, settings.max_stretch, settings.min_seen)


def grain_of(settings: PoseSettings) -> Grain:
    return Grain(settings.bandwidth, settings.min_prominence, settings.min_difference, settings.postures)


def recipe_of(settings: PoseSettings, has_dynamics: bool = True) -> Recipe:
    """Whoever has tuned UMAP's watershed still gets it."""
    is_tuned = any(getattr(settings, name) != PoseSettings.model_fields[name].default for name in OF_UMAP)
    method = settings.method or ("umap" if is_tuned and not settings.postures else "partition")
    choices = (settings.speed_axes, settings.scaling, settings.align, settings.held_only, settings.min_dwell)
    return Recipe(*choices, method, estimated=settings.min_seen < 1, dynamics=has_dynamics and method == "partition")
