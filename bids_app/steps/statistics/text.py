"""What the methods paragraph says of the statistics, and the sentences for a results section."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bids_app.errors import listed
from bids_app.settings.statistics import FormulaTest, ModelSettings

WITHIN = """Changes between visits were correlated within participants (Bland and Altman, 1995), adjusted for the visit,
    and tested against how the slope varied between participants."""
ROBUST = """Rows were weighted by random intercepts, and each effect was tested against how it varied between
    participants, or between the litters or cages by which it was given, with bias-reduced robust standard errors
    (Pustejovsky and Tipton, 2018) and degrees of freedom that let the groups' spreads differ (Satterthwaite, 1946)."""
ENGINE = f"""{ROBUST} Terms were tested by type III contrasts, those of several degrees of freedom with a correction for
    sphericity (Huynh, 1978). The false discovery rate was controlled over the outcomes of each term (Benjamini and
    Hochberg, 1995), and follow-up contrasts were corrected within each family (Holm, 1979)."""

NOISY_EXTREMES = "The maps of those with extreme values are the noisier ones, so the slope has the robust t."
ROBUST_SLOPES = """Where the maps' noise grew towards a predictor's extremes, its slope had a robust statistic, and was
    tested by flipping signs."""


def correlations(table: pd.DataFrame) -> str:
    tested = table.dropna(subset="p")
    transforms = {name: kind for axis in "xy" for name, kind in tested[[axis, f"{axis}_transform"]].values}
    changed = [f"{name} ({kind})" for name, kind in transforms.items() if kind != "none"]
    covariates = max(tested["covariates"], key=len)
    adjusted = f", adjusted for {covariates}," if covariates else ""
    sentences = [
        f"Pearson correlations{adjusted} were computed across participants (Holley et al., 2024), with Fisher's 95%",
        "intervals and missing values dropped pair by pair.",
        f"Transformed first were {', '.join(changed[:12])}{' and others' * (len(changed) > 12)}." if changed else "",
        "Visits were averaged for each participant." if (tested["visits"] > tested["n"]).any() else "",
        f"The false discovery rate was controlled over all {len(tested)} correlations (Benjamini and Hochberg, 1995).",
    ]
    return " ".join(sentences)


def contrasts(groups: str) -> str:
    return f"Levels of {groups} were compared by a linear model. {ROBUST}"


def formula(test: FormulaTest) -> str:
    return f"For {test.name}, {listed(test.y or test.maps)} was modelled as {test.formula}."


def trials(group: str) -> str:
    return f"For each cue of each session, freezing was modelled by {group}, the trial's number and their interaction."


def voxelwise(settings: ModelSettings) -> str:
    return f"""Maps were tested at every voxel of the brain with up to {settings.permutations} shuffles: slopes by
        permuting the predictor (Draper and Stoneman, 1966), and other effects by flipping the signs of each
        participant's or litter's residuals, with a robust statistic (Cameron et al., 2008). They were thresholded at
        two-sided p ≤ {settings.alpha:g}: uncorrected (Holley et al., 2024), corrected by the largest statistic in the
        brain or in a region (Winkler et al., 2014), and corrected by the mass of clusters formed at
        p < {settings.cluster_p:g} (Bullmore et al., 1999)."""


def no_voxelwise(name: str, reason: Exception) -> str:
    return f"There is no voxelwise test of {name}, because {reason}."


def pooled(levels: Mapping[str, list[str]]) -> str:
    return " ".join(f"Rows of {name} {listed(own, 6)} are pooled." for name, own in levels.items())


def censored(name: str, described: Mapping[str, Any]) -> str:
    count = described.get(name, {}).get("Censored")
    return f"In {count} of the recordings there was no bout, and {name} is the time to their end." if count else ""


def peak(place: np.ndarray, region: str, voxels: int) -> str:
    where = ", ".join(f"{value:.1f}" for value in place + 0.0)
    return f"the peak ({where} mm), with p corrected for the {voxels} voxels of {region or 'the brain'}"


def sentence(row: Mapping[str, Any], units: str | None = None) -> str | None:
    """For a results section."""
    if not np.isfinite(row.get("p", np.nan)):
        return None
    y = row["y"] if row.get("transform", "none") == "none" else f"{row['y']} ({row['transform']})"
    start = f"For {y}, at {row['peak']}," if "peak" in row else f"For {y},"
    count, _, noun = row["counted"].partition(" by ")
    n = f"n = {row['n']}" + f", counted as {count} by {noun}" * (noun != "participant")
    ending = f"{'p < 0.001' if row['p'] < 0.001 else 'p = ' + _number(row['p'], 2)}, {n}"
    if "estimate" not in row:
        f = f"F({_df(row['df_effect'])}, {_df(row['df'])}) = {row['statistic']:.2f}"
        return f"{start} the test of {row['term']} gave {f}, {ending}."
    interval = f"95% CI {_number(row['ci_low'])} to {_number(row['ci_high'])}; " if "ci_low" in row else ""
    effect = "the mean" if row["contrast"] == "mean" else f"the effect of {row['term']} ({row['contrast']})"
    size = _number(row["estimate"]) + (f" {units}" if units and units != "fraction" else "")
    size += " per unit" * ("slope on" in row["contrast"])
    return f"{start} {effect} was {size} ({interval}t({_df(row['df'])}) = {row['statistic']:.2f}, {ending})."


def _number(value: float, digits: int = 3) -> str:
    return f"{value:.0f}" if 10**digits / 10 <= abs(value) < 1e9 else f"{value:#.{digits}g}"


def _df(value: float) -> str:
    return f"{value:.1f}".removesuffix(".0")
