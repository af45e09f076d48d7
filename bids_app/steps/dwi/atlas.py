"""DTI atlases. The template builder aligns FA; the tensors then pass through all its transforms at once."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bids_app.engine.task import Task
from bids_app.inputs.templates.template import Template
from bids_app.methods.dwi.tensors import has_tensor, mean_tensors, warp_tensors
from bids_app.methods.image import Image
from bids_app.methods.register.scales import diameter
from bids_app.methods.resample import resample
from bids_app.methods.templates.building import Brain, affine_part, mean_transform, padded
from bids_app.methods.templates.unbiased import Method, weights_of
from bids_app.methods.transforms import Chain, Transform
from bids_app.outputs.labels import as_label
from bids_app.outputs.names import join_entities
from bids_app.outputs.results import Product, Results
from bids_app.outputs.writer import Derivatives
from bids_app.steps.dwi import quality, text
from bids_app.steps.dwi.products import write_tensors
from bids_app.steps.plan import Plan
from bids_app.steps.templates.builder import open_build, plan_template

MARGIN = 0.2  # of the brain's diameter, around the standard one
Builds = dict[str, Any]  # "group": a build; "own": each participant's, if the group's is made of those


@dataclass(frozen=True)
class Scan:
    is_sound: bool  # tensors from a wrong gradient table are averaged with no others
    tensors: Product
    fa: Product
    md: Product
    in_template: Product
    to_template: Product
    from_template: Product

    @property
    def subject(self) -> str:
        return self.tensors.subject

    @property
    def label(self) -> str:
        others = {key: value for key, value in self.tensors.entities.items() if key != "sub"}
        return "+".join([as_label(self.subject), *(key + as_label(value) for key, value in others.items())])


def scans_in(results: Results, space: str) -> list[Scan]:
    files: dict[str, dict[str, Product]] = {}
    for kind in ("dwi_tensor", "dwi_map", "dwi_space_tensor", "dwi_to_template", "dwi_from_template"):
        for product in results.find(kind, space=space if "template" in kind or "space" in kind else None):
            files.setdefault(join_entities(product.entities), {})[
                product.fields["param"] if kind == "dwi_map" else kind
            ] = product
    faulty = {
        join_entities(row.entities) for row in results.quality().itertuples() if row.name == "table_fault" and row.value
    }
    keys = ("dwi_tensor", "fa", "md", "dwi_space_tensor", "dwi_to_template", "dwi_from_template")
    whole = {name: own for name, own in sorted(files.items()) if set(keys) <= set(own)}
    return [Scan(name not in faulty, *(own[key] for key in keys)) for name, own in whole.items()]


def plan_mean_atlas(plan: Plan, scans: list[Scan], space: str, reason: str) -> Task:
    return plan.add("dwi", "atlas", {"space": space}, write_mean_atlas, scans=scans, space=space, reason=reason)


def plan_atlases(
    plan: Plan, scans: list[Scan], cohorts: Mapping[str, list[Scan]], template: Template, study: str, method: Method
) -> tuple[Task, Builds]:
    """An atlas for each cohort; and one across ages, within each participant and then across them."""
    anchor = anchor_mask, (template.plain, scans[0].in_template)

    def build(members: Mapping[str, Any], load: Callable = load_scan, **entities: str) -> tuple:
        return tuple(plan_template(plan, "dwi", {"space": study, **entities}, members, load, anchor, method))

    def write(members: list[Scan], builds: Builds, **entities: str) -> Task:
        arguments: dict[str, Any] = {
            "scans": members,
            "builds": builds,
            "method": method,
            "fields": {"space": study, **entities},
        }
        return plan.add("dwi", "atlas", arguments["fields"], write_atlas, memory_gb=2, **arguments)

    for name, members in cohorts.items() if len(cohorts) > 1 else ():
        write(members, {"group": build(_by_label(members), cohort=name)}, cohort=name)
    visits = {as_label(scan.subject): [other for other in scans if other.subject == scan.subject] for scan in scans}
    if 1 < len(visits) < len(scans):
        own = {subject: build(_by_label(members), of=subject) for subject, members in visits.items()}
        builds = {"own": own, "group": build({s: (own[s], visits[s][0]) for s in own}, load_participant)}
    else:
        builds = {"group": build(_by_label(scans))}
    return write(scans, builds), builds


def anchor_mask(files: tuple[Template, Product]) -> Image:
    """The standard brain, with room around it, on the voxels of the scans' maps."""
    mask = resample(files[0].mask(), padded(files[1].read().grid, MARGIN), order=0)
    return mask.cropped(mask.data, MARGIN * diameter(mask))


def load_scan(scan: Scan) -> tuple[Brain, Transform]:
    fa = scan.fa.read()
    return Brain({"FA": fa}, fa.with_data(fa.data > 0)), scan.to_template.read()


def load_participant(member: tuple[Sequence[Any], Scan]) -> tuple[Brain, Transform]:
    """A participant's own template, placed in the standard one by way of the first scan."""
    (built, to_own), scan = open_build(member[0]), member[1]
    from_standard = Chain((scan.from_template.read(), to_own(scan.label, scan.to_template.read())))
    return built.brain, affine_part(from_standard, built.brain.mask).inverse()


def to_atlas(scan: Scan, builds: Builds | None) -> Transform:
    """Every transform between a scan and an atlas, concatenated. Without builds, that is in the standard template."""
    to_standard = scan.to_template.read()
    if builds is None:
        return to_standard
    if "own" not in builds:
        return open_build(builds["group"])[1](scan.label, to_standard)
    subject = as_label(scan.subject)
    to_own = open_build(builds["own"][subject])[1](scan.label, to_standard)
    return Chain((to_own, open_build(builds["group"])[1](subject, Chain(()))))


def write_mean_atlas(scans: list[Scan], space: str, reason: str, out: Derivatives) -> None:
    sound = [scan for scan in scans if scan.is_sound]
    out.note(quality.members(_faulty(scans), len(scans)))
    tensors = mean_tensors((scan.in_template.read() for scan in sound), weights_of([scan.label for scan in sound]))
    note = f"No unbiased atlas was built, because {reason}. Set dwi.atlases=true to build one."
    write_tensors("dwi_atlas", tensors, out, _members(sound) | {"Note": note}, space=space)
    out.describe(text.mean_atlas(space))


def write_atlas(scans: list[Scan], builds: Builds, method: Method, fields: dict[str, str], out: Derivatives) -> None:
    built, sound = open_build(builds["group"])[0], [scan for scan in scans if scan.is_sound]
    out.note(quality.members(_faulty(scans), len(scans)))
    grid, weights = built.brain.mask.grid, weights_of([scan.label for scan in sound])
    tensors = mean_tensors((warp_tensors(s.tensors.read(), grid, [to_atlas(s, builds)]) for s in sound), weights)
    # The mean of the ways from the standard template through each scan needs no further registration.
    ways = (Chain((scan.from_template.read(), to_atlas(scan, builds))) for scan in sound)
    link = mean_transform(ways, weights, tensors.with_data(has_tensor(tensors)))

    about = _members(sound) | {"Longitudinal": "own" in builds, "MeanWarp": built.shape.mean_warp_mm}
    write_tensors("dwi_atlas", tensors, out, about, **fields)
    out.write("dwi_atlas_link", link, None, None, standard=scans[0].to_template.fields["space"], **fields)
    out.describe(text.atlas(method, "cohort" in fields, "own" in builds))


def _faulty(scans: list[Scan]) -> list[str]:
    return [join_entities(scan.tensors.entities) for scan in scans if not scan.is_sound]


def _members(scans: list[Scan]) -> dict[str, int]:
    return {"Scans": len(scans), "Participants": len({scan.subject for scan in scans})}


def _by_label(scans: list[Scan]) -> dict[str, Scan]:
    return {scan.label: scan for scan in scans}
