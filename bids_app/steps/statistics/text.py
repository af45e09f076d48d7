"""What the methods paragraph says of the statistics."""

import pandas as pd

from bids_app.settings.statistics import ModelSettings

WITHIN = "Changes between visits were correlated within participants (Bland and Altman, 1995)."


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
    return f"""Levels of {groups} were compared by least squares, or where visits were repeated by a model with a
        random intercept for each participant and approximate degrees of freedom (Satterthwaite, 1946)."""


def voxelwise(settings: ModelSettings) -> str:
    return f"""Maps, averaged within each participant, were tested at every voxel of the brain with up to
        {settings.permutations} permutations (Freedman and Lane, 1983; Winkler et al., 2014). They were thresholded at
        two-sided p ≤ {settings.alpha:g}: uncorrected (Holley et al., 2024), corrected by the largest |t|, and corrected
        by the mass of clusters formed at p < {settings.cluster_p:g} (Bullmore et al., 1999)."""
