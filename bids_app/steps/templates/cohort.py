"""One cohort of the study's template: its scans, images and tissue priors."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bids_app.errors import warn
from bids_app.inputs.templates.folder import STUDY
from bids_app.inputs.templates.segmentations import find_corrected, read_corrected
from bids_app.methods.anat.tissue import segment
from bids_app.methods.image import Image
from bids_app.methods.resample import resample
from bids_app.methods.templates import building
from bids_app.methods.templates import priors as tissue
from bids_app.methods.templates.building import Brain
from bids_app.methods.templates.priors import Priors
from bids_app.methods.templates.unbiased import Method, weights_of
from bids_app.methods.transforms import Transform
from bids_app.outputs.results import Product
from bids_app.outputs.writer import Derivatives
from bids_app.steps.plan import Plan
from bids_app.steps.templates import quality, text
from bids_app.steps.templates.builder import open_build
from bids_app.steps.templates.growth import participants_of


@dataclass(frozen=True)
class Scan:
    """What a template is built from."""

    t1w: Product
    t2w: Product | None
    mask: Product
    to_standard: Product


@dataclass(frozen=True)
class Visit:
    subject: str
    session: str | None
    years: float | None
    scan: Scan
    tissues: tuple[Product, ...]
    corrected: Path | None = None  # segmentation

    @property
    def label(self) -> str:
        return "+".join(filter(None, (self.subject, self.session)))

    @property
    def title(self) -> str:
        return f"sub-{self.subject}" + (f" ses-{self.session}" if self.session else "")


def find_visits(plan: Plan) -> list[Visit]:
    visits, participants = [], participants_of(plan)
    for record in plan.results.only("anat").done:
        own = replace(plan.results, records=(record,))
        for t1w in own.find("anat_preproc"):
            if t1w.fields["contrast"] != "T1w":
                warn(t1w.path, "a visit with no T1w is left out of the study's template.")
                continue
            scan = Scan(t1w, next(iter(own.find("anat_t2w")), None), own.one("anat_mask"), own.one("anat_to_template"))
            corrected = find_corrected(plan.request.derivatives.values(), t1w.subject, t1w.session)
            years = participants.age(t1w.subject, t1w.session)
            visits.append(Visit(t1w.subject, t1w.session, years, scan, tuple(own.find("anat_probseg")), corrected))
    return visits


def load_visit(scan: Scan) -> tuple[Brain, Transform]:
    return _head(scan).cropped(), scan.to_standard.read()


def write_images(
    cohort: str | None, visits: list[Visit], build: Sequence[Any], method: Method, out: Derivatives
) -> None:
    """The final average, with and without the skull, straight from the native scans."""
    built, to_template = open_build(build)
    likeness = []

    def members() -> Iterator[tuple[Brain, Transform, float]]:
        for visit, transform, weight in _registered(visits, to_template):
            head = _head(visit.scan).matched(built.profile)
            likeness.append(building.likeness(head, transform, built.brain))
            skulls = {f"{name} head": image for name, image in head.channels.items() if building.has_skull(head)}
            yield Brain({**head.channels, **skulls}, head.mask), transform, weight

    mean, fields = building.average(members(), built.brain.mask.grid), {"tpl": STUDY, "cohort": cohort}
    shape = {"MeanWarp": built.shape.mean_warp_mm, "Spread": built.shape.spread_mm} if len(visits) > 1 else {}
    for name in built.profile:
        out.write("template_brain", mean.masked().channels[name], None, shape, contrast=name, **fields)
        if f"{name} head" in mean.channels:
            out.write("template_head", mean.channels[f"{name} head"], None, None, contrast=name, **fields)
    out.write("template_mask", mean.mask, None, None, **fields)
    out.write("template_scans", _scans_table(visits, likeness), None, shape, **fields)
    titled = {visit.title: r for visit, r in zip(visits, likeness, strict=True)}
    out.note(quality.cohort(cohort, len({visit.subject for visit in visits}), titled))
    out.describe(text.building(method))


def write_priors(cohort: str | None, visits: list[Visit], build: Sequence[Any], out: Derivatives) -> None:
    """The smoothed mean of the scans' tissue classes, then Shi's feedback from the corrected ones."""
    built, to_template = open_build(build)
    mask = built.brain.cropped().mask
    members = ((_tissues(visit), transform, weight) for visit, transform, weight in _registered(visits, to_template))
    priors = tissue.smoothed(building.average(members, mask.grid).channels, mask.data)
    corrected = [visit for visit in visits if visit.corrected]
    cases = [_case(visit, transform, mask) for visit, transform, _ in _registered(corrected, to_template)]
    priors, errors = tissue.refined(priors, cases, mask.data) if cases else (priors, [])
    for name, prior in priors.items():
        on_grid = resample(prior, built.brain.mask.grid, order=0)
        out.write("template_prior", on_grid, None, {"FeedbackErrors": errors}, tpl=STUDY, cohort=cohort, label=name)
    if cases:
        out.describe(text.PRIORS)


def _registered(
    visits: list[Visit], to_template: Callable[[str, Transform], Transform]
) -> Iterator[tuple[Visit, Transform, float]]:
    for visit, weight in zip(visits, weights_of([visit.label for visit in visits]), strict=True):
        yield visit, to_template(visit.label, visit.scan.to_standard.read()), weight


def _head(scan: Scan) -> Brain:
    return Brain({"T1w": scan.t1w.read()} | ({"T2w": scan.t2w.read()} if scan.t2w else {}), scan.mask.read())


def _tissues(visit: Visit) -> Brain:
    automatic = {product.fields["label"]: product.read() for product in visit.tissues}
    classes = read_corrected(visit.corrected, automatic) if visit.corrected else automatic
    return Brain(classes, visit.scan.mask.read()).cropped()


def _case(visit: Visit, transform: Transform, mask: Image) -> tuple[Callable[[Priors], Priors], Priors]:
    """A corrected scan in the template's space, where it is segmented anew in each round."""
    head, truth = (
        building.average([(brain, transform, 1)], mask.grid) for brain in (_head(visit.scan), _tissues(visit))
    )
    return partial(segment, list(head.channels.values()), head.mask.data & mask.data), dict(truth.channels)


def _scans_table(visits: list[Visit], likeness: list[float]) -> pd.DataFrame:
    rows = [
        {
            "participant_id": f"sub-{visit.subject}",
            "session_id": visit.session and f"ses-{visit.session}",
            "age": np.nan if visit.years is None else 12 * visit.years,
            "corrected": visit.corrected is not None,
        }
        for visit in visits
    ]
    return pd.DataFrame(rows).assign(likeness=likeness)
