"""The mean of the scans in the template, whose sharpness shows how well they were fitted (Tillman et al., 2018)."""

from collections import Counter
from dataclasses import replace
from typing import Any

from bids_app.methods.image import weighted_mean
from bids_app.methods.resample import resample
from bids_app.outputs.results import Product
from bids_app.outputs.writer import Derivatives
from bids_app.steps.plan import Plan

MAX_SCANS = 200  # more would cost seconds each, and show nothing new


def plan_means(plan: Plan) -> None:
    sets: dict[tuple[str, str], list[tuple[Product, Product]]] = {}
    for record in plan.results.only("anat").done:
        own = replace(plan.results, records=(record,))
        for scan, warp in zip(own.find("anat_preproc"), own.find("anat_to_template"), strict=False):
            sets.setdefault((warp.fields["space"], warp.fields["contrast"]), []).append((scan, warp))
    for (space, contrast), scans in sets.items():
        masks = plan.results.find("template_mask", tpl=space)
        if masks and len({scan.subject for scan, _ in scans}) > 1:
            arguments: dict[str, Any] = {
                "scans": scans[:: -(-len(scans) // MAX_SCANS)],
                "mask": masks[0],
                "contrast": contrast,
            }
            plan.add("anat", f"mean{contrast}", {"space": space}, write_mean, memory_gb=2, **arguments)


def write_mean(scans: list[tuple[Product, Product]], mask: Product, contrast: str, out: Derivatives) -> None:
    grid, counts = mask.read().grid, Counter(scan.subject for scan, _ in scans)
    moved = (resample(scan.read(), grid, [warp.read()]) for scan, warp in scans)
    mean = weighted_mean(moved, (1 / counts[scan.subject] for scan, _ in scans))
    out.write("anat_group_mean", mean, metadata={"Participants": len(counts)}, contrast=contrast)
