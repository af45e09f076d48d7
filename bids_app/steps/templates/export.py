"""The copy of a template's brain and labels in the derivatives, which then need nothing from outside."""

from bids_app.inputs.images import read_header
from bids_app.inputs.templates.atlases import AtlasFile
from bids_app.inputs.templates.store import STANDARDS
from bids_app.inputs.templates.template import DIVISIONS, Labels, Template
from bids_app.methods.regions import SIDES, Atlas, two_sided
from bids_app.outputs.results import Product, Results
from bids_app.outputs.writer import Derivatives

FSL_LICENCE = "That of FSL's atlases"
ATLASES = {  # title and licence
    "EAc": ("Central extended amygdala (Ce, BST) and reference regions", "Those of the template's atlases and seeds"),
    DIVISIONS: ("Lobes, deep grey matter and brainstem", "Those of the template's atlases"),
    "SARM": ("Subcortical Atlas of the Rhesus Macaque, level 6", "Public domain"),
    "CHARM": ("Cortical Hierarchy Atlas of the Rhesus Macaque, level 6", "Public domain"),
    "HOSPA": ("Harvard-Oxford subcortical atlas", FSL_LICENCE),
    "HOCPA": ("Harvard-Oxford cortical atlas", FSL_LICENCE),
}


def describe_atlases(template: Template, out: Derivatives) -> None:
    names = [file.name for file in (*template.atlas_files, *template.user_files)]
    for name in dict.fromkeys(["EAc", *names, *[DIVISIONS] * bool(template.division_labels)]):
        title, licence = ATLASES.get(name, (name, "That of the file given by the user"))
        out.write("atlas_description", {"AtlasName": title, "Description": title, "License": licence}, atlas=name)


def export_template(template: Template, out: Derivatives) -> None:
    describe_atlases(template, out)
    for contrast in template.contrasts:
        out.write("template_brain", template.brain(contrast), tpl=template.name, contrast=contrast)
    out.write("template_mask", template.mask(), tpl=template.name)
    users = {file.name for file in template.user_files}
    seeds = template.structures.get("Ce")  # on their own grid, the seeds stay the same to the voxel
    eac = template.regions().labelled(read_header(seeds.path).grid if seeds else template.grid)
    atlases = {"EAc": Atlas(eac.labels.canonical(), eac.names)} | template.divisions() | template.atlases()
    for name, atlas in atlases.items():
        write_atlas(atlas, out, name in users, tpl=template.name, atlas=name)


def write_atlas(labels: Atlas, out: Derivatives, is_users: bool = False, **fields: str | None) -> None:
    out.write("template_atlas", labels.labels, None, {"GivenByUser": is_users}, **fields)
    out.write("template_atlas_names", labels.table, None, None, **fields)


def exported_template(results: Results, name: str) -> Template | None:
    """The copy that `export_template` made, if the derivatives have it."""
    own = results.only("templates")
    brains = {product.fields["contrast"]: product.path for product in own.find("template_brain", tpl=name)}
    atlases = {product.fields["atlas"]: product for product in own.find("template_atlas", tpl=name)}
    if not brains or not all(path.exists() for path in brains.values()):
        return None
    users = [key for key, product in atlases.items() if product.metadata.get("GivenByUser")]
    has_divisions = name in STANDARDS and DIVISIONS in atlases.keys() - users
    return Template(
        name,
        heads={},
        brains=brains,
        mask_file=own.one("template_mask", tpl=name).path,
        division_labels=_both_sides(_as_file(atlases.pop(DIVISIONS))) if has_divisions else {},
        eac_file=_as_file(atlases.pop("EAc")),
        atlas_files=tuple(_as_file(product) for key, product in atlases.items() if key not in users),
        user_files=tuple(_as_file(atlases[key]) for key in users),
    )


def _both_sides(file: AtlasFile) -> dict[str, Labels]:
    indices = {name: index for index, name in file.names().items()}
    return {name: Labels(file.image, tuple(indices[name + side] for side in SIDES)) for name in two_sided(indices)}


def _as_file(product: Product) -> AtlasFile:
    table = product.path.name.replace(".nii.gz", ".tsv")
    return AtlasFile(product.fields["atlas"], product.path, product.path.with_name(table))
