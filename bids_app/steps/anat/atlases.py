"""The template's atlases and the user's, in a scan's own space, with the volume of every region."""

from bids_app.inputs.templates.template import Template
from bids_app.methods.anat import tissue
from bids_app.methods.anat.normalise import Native
from bids_app.outputs.results import Results
from bids_app.outputs.writer import Derivatives
from bids_app.steps.anat import products, text
from bids_app.steps.anat.results import Anatomy


def label_regions(anat: Results, template: Template, out: Derivatives) -> None:
    anatomy, mask = Anatomy(anat), anat.one("anat_mask")
    whole = mask.read()
    native = Native(whole, anatomy.from_template)
    volumes = template.regions().onto(native.mask.grid, [anatomy.from_template]).volumes()
    out.write("anat_volumes", products.volume_table(volumes), atlas="EAc")
    for name, atlas in (template.divisions() | template.atlases()).items():
        carried = native.carry(atlas)
        products.write_atlas(carried, name, whole.grid, out)
        out.write("anat_volumes", carried.volumes(), atlas=name)

    tissues = {share.fields["label"]: tissue.volume(share.read()) for share in anat.find("anat_probseg")}
    visit = {key: mask.entities[key] for key in ("sub", "ses") if key in mask.entities}  # whatever its protocol
    out.measure("anat", {"brain": native.volume} | tissues | products.volume_measures(volumes), visit)
    out.describe(text.REGIONS)
