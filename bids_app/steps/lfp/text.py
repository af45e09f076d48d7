"""What the methods paragraph says of LFP decoding."""

from collections.abc import Iterator

from bids_app.settings.lfp import LfpSettings


def group_tests(by_ranks: bool) -> str:
    return f"""Across participants, each averaged over its recordings, sets of features were compared by
        {"Wilcoxon signed-rank" if by_ranks else "paired t"} tests, and targets, visits and each band's importance by
        paired t tests, with Bonferroni's correction within each family."""


def features(settings: LfpSettings) -> str:
    referencing = {
        "bipolar": "referenced in bipolar pairs within regions (unless already bipolar, or alone in their region), ",
        "average": "referenced to their region's average (unless already bipolar, or alone in their region), ",
        "none": "",
    }[settings.reference]
    transients = f"a peak over {settings.artefact_threshold:g} times the median of the training stretch, "
    return f"""Local field potentials were {referencing}decimated to at most 1 kHz, band-passed at 1–150 Hz with a
        third-order {"causal" if settings.causal else "zero-phase"} Butterworth filter, and notched at the mains
        frequency and its harmonics where that was known. Spectral, temporal and cross-region markers in up to seven
        bands (Liu et al., 2024) were measured in windows of {settings.window:g} s every {settings.step:g} s. Windows
        with {transients if settings.artefact_threshold else ""}a dropout or a marked artefact were left out."""


def decoding(settings: LfpSettings) -> Iterator[str]:
    splits = ", randomised thresholds" if settings.random_splits else ""
    yield f"""Behaviour was decoded by LightGBM (Ke et al., 2017) with five leaves{splits} and a learning rate of 0.1.
        The last {settings.test_fraction:.0%} of each recording was held out before filtering, and the rest gave five
        sliding folds for stopping and selection. Features were ranked by mean absolute SHAP value (Lundberg and Lee,
        2017) over the folds and the participant's recordings, and the fewest that were not significantly worse than
        the best count were selected (paired t test, p ≥ 0.05)."""
    if settings.context:
        yield f"Decoders also received past markers, averaged with a time constant of {settings.context:g} s."
    if settings.shifts:
        yield f"Chance was the 95th percentile of R² over {settings.shifts} refits to targets rotated in time."
