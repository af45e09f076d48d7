"""What the methods paragraph says of the LFP."""

from collections.abc import Iterator

from bids_app.methods.lfp.chain import Chain
from bids_app.methods.lfp.coupling import SURROGATES
from bids_app.settings.lfp import LfpSettings

STATE_TESTS = """Band values were compared between states by paired t tests across participants, with power in decibels.
    Direction, coupling and the change at onsets were tested against zero. The false discovery rate was controlled
    within each visit and measure (Benjamini and Hochberg, 1995)."""


def group_tests(by_ranks: bool) -> str:
    return f"""Across participants, each averaged over its recordings, sets of features were compared by
        {"Wilcoxon signed-rank" if by_ranks else "paired t"} tests, and targets and visits by paired t tests. Each
        band's importance was compared with the others' by permuting bands within participants, among markers of which
        all bands have equally many features. Bonferroni's correction was applied within each family."""


def states(settings: LfpSettings) -> str:
    return f"""Power and coherence were estimated in each state by Welch's method, from Hann-tapered segments of
        {settings.segment:g} s that overlapped by half, and coherence was corrected for their number. Direction was
        measured by the phase slope index (Nolte et al., 2008). Phase–amplitude coupling was measured by the modulation
        index (Tort et al., 2010), against {SURROGATES} surrogates with the phase of each block of time rotated at
        random. Power around onsets was measured in windows of 1 s, against the {settings.before:g} s before each."""


def features(settings: LfpSettings, chain: Chain) -> str:
    referencing = {
        "bipolar": "referenced in bipolar pairs within regions (unless already bipolar, or alone in their region), ",
        "average": "referenced to their region's average (unless already bipolar, or alone in their region), ",
        "none": "",
    }[settings.reference]
    (low, high), own = chain.passband, ", ".join(f"{name} {a:g}–{b:g}" for name, (a, b) in settings.bands.items())
    bands = f"the bands {own} Hz" if own else "up to seven bands"
    transients = f"a peak over {settings.artefact_threshold:g} times the median of the training stretch, "
    return f"""Local field potentials were {referencing}decimated to at most 1 kHz, band-passed at
        {low:g}–{high:g} Hz with a third-order
        {"causal" if settings.causal else "zero-phase"} Butterworth filter, and notched at the mains
        frequency and its harmonics where that was known. Spectral, temporal and cross-region markers in
        {bands} (Liu et al., 2024) were measured in windows of {settings.window:g} s every {settings.step:g} s. Windows
        with {transients if settings.artefact_threshold else ""}a dropout or a marked artefact were left out."""


def decoding(settings: LfpSettings) -> Iterator[str]:
    splits = ", randomised thresholds" if settings.random_splits else ""
    yield f"""Behaviour was decoded by LightGBM (Ke et al., 2017) with five leaves{splits} and a learning rate of 0.1.
        The last {settings.test_fraction:.0%} of each recording was held out before filtering, and the rest gave five
        sliding folds for stopping and selection. Features were ranked by mean absolute SHAP value (Lundberg and Lee,
        2017) over the folds and the participant's recordings, and the fewest that were not significantly worse than
        the best count were selected (paired t test, p ≥ 0.05)."""
    if settings.context:
        yield f"Every decoder also received past markers, averaged with a time constant of {settings.context:g} s."
    if settings.shifts:
        yield f"Chance was the 95th percentile of R² over {settings.shifts} refits to targets rotated in time."
