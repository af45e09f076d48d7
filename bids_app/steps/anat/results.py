"""What the other analyses take from a visit's anatomy."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bids_app.methods.image import Image
from bids_app.methods.regions import Atlas
from bids_app.methods.register.agreement import Interior
from bids_app.methods.templates.priors import TISSUES, Priors
from bids_app.methods.transforms import Transform
from bids_app.outputs.results import Product, Results
from bids_app.parallel import in_threads


@dataclass(frozen=True)
class Anatomy:
    """The outputs of the step that `anatomy_for` gives, each read when first used. Images share the grid of `t1w`."""

    results: Results

    @cached_property
    def reference(self) -> Product:
        """The preprocessed T1w, or the T2w of a participant who has only that."""
        return self.results.one("anat_preproc")

    @cached_property
    def t1w(self) -> Image:
        """The whole head, corrected for bias."""
        return self.reference.read()

    @cached_property
    def t2w(self) -> Image | None:
        """The second channel, if one was used."""
        return next((product.read() for product in self.results.find("anat_t2w")), None)

    @cached_property
    def mask(self) -> np.ndarray:
        return self.results.read("anat_mask").data > 0

    @property
    def outline(self) -> Image:
        """The mask, as an image."""
        return self.t1w.with_data(self.mask)

    @property
    def brain(self) -> Image:
        return self.t1w.with_data(self.t1w.data * self.mask)

    @cached_property
    def tissues(self) -> Priors:
        """The probabilities of `CSF`, `GM` and `WM`."""
        shares = in_threads(lambda tissue: self.results.read("anat_probseg", label=tissue), TISSUES)
        return dict(zip(TISSUES, shares, strict=True))

    @cached_property
    def interior(self) -> Interior:
        """What another scan's fit to this anatomy is checked against."""
        return Interior(self.tissues.values(), self.outline)

    @cached_property
    def labels(self) -> Atlas:
        """Ce, BST and the reference regions, by side."""
        names = self.results.read("anat_atlas_names", atlas="EAc").set_index("index")["name"]
        return Atlas(self.results.read("anat_atlas", atlas="EAc"), names.to_dict())

    @property
    def space(self) -> str:
        """The name of the standard template."""
        return self.results.one("anat_to_template").fields["space"]

    @cached_property
    def to_template(self) -> Transform:
        return self.results.read("anat_to_template")

    @cached_property
    def from_template(self) -> Transform:
        return self.results.read("anat_from_template")
