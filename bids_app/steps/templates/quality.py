"""What flags a study's template, or its link to the standard one."""

from collections.abc import Mapping

import numpy as np

from bids_app.inputs.templates.template import Template
from bids_app.outputs.findings import Findings, Flag

FEW = 5  # participants; a template of fewer keeps their peculiarities
UNLIKE = 0.15  # below the cohort's median likeness
MIN_LIKENESS = 0.5


def cohort(label: str | None, participants: int, likeness: Mapping[str, float]) -> Findings:
    """`likeness` is that of each visit to the template."""
    name = f"Cohort {label} of the study's template" if label else "The study's template"
    if participants < FEW:
        problem = f"{name} rests on {participants} participant{'s' * (participants > 1)}, whose peculiarities it keeps."
        yield Flag(problem, "Add scans, or pool ages with anat.cohort_ages." if label else "Add scans if you can.")
    least = np.nanmedian(list(likeness.values())) - UNLIKE
    if odd := [visit for visit, r in likeness.items() if not r > least]:
        problem = f"{name} fits {', '.join(odd[:20])} much worse than its other scans."
        yield Flag(problem, "Check their reports, and mark a bad scan as failed to leave it out.")


def link(younger: Template, older: Template, likeness: float) -> Findings:
    if likeness < MIN_LIKENESS:
        problem = f"{younger.label} fits {older.label} poorly (r = {likeness:.2f}), and passes that on to its scans."
        yield Flag(problem, "Check both templates' masks and orientation, or add a cohort between them.")
