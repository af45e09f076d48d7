"""The demo's template, and a T1w for each participant. Planted: where Ce and BST lie, and the brain's outline."""

from collections.abc import Iterator

import numpy as np

from bids_app.demo.heads import Head, build_model, head_of
from bids_app.demo.study import Recovery, Study
from bids_app.inputs.templates.template import SEEDS
from bids_app.methods.anat.masks import dice
from bids_app.methods.regions import SIDES
from bids_app.methods.register.scales import centroid
from bids_app.outputs.raw.dataset import add_files, raw_path
from bids_app.outputs.results import Results


def simulate(study: Study) -> dict[str, Head]:
    build_model(study.voxel).write(study.template)
    heads = {subject.label: head_of(study, subject) for subject in study.subjects}
    for label, head in heads.items():
        scan = head.scan(head.grid(study.voxel), study.rng("T1w", label))
        add_files(study.bids, label, {raw_path(study.bids, "anat", {"sub": label}, "T1w.nii.gz"): scan}, "homo sapiens")
    return heads


def compare(study: Study, truth: dict[str, Head]) -> Iterator[Recovery]:
    results = study.results()
    errors = [error for label, head in truth.items() for error in seed_errors(results, head, sub=label).values()]
    yield Recovery("anat: misplacement of Ce and BST (mm)", 0, float(np.mean(errors)), tolerance=1.0)
    overlaps = [mask_overlap(results, head, sub=label) for label, head in truth.items()]
    yield Recovery("anat: Dice of the brain masks", 1, float(np.mean(overlaps)), tolerance=0.04)


def seed_errors(results: Results, head: Head, **entities: str) -> dict[str, float]:
    """How far, in mm, the centre of each side's label in the scan lies from the true one."""
    labels = results.read("anat_atlas", atlas="EAc", **entities)
    indices = results.read("anat_atlas_names", atlas="EAc", **entities).set_index("name")["index"]
    errors = {}
    for name in (seed + side for seed in SEEDS for side in SIDES):
        found = head.from_template.pull(labels.grid.points(labels.data == indices[name])).mean(axis=0)
        errors[name] = float(np.linalg.norm(found - centroid(head.model.region(name))))
    return errors


def mask_overlap(results: Results, head: Head, **entities: str) -> float:
    mask = results.read("anat_mask", **entities)
    return dice(mask.data > 0, head.render(head.model.mask, mask.grid).data > 0.5)
