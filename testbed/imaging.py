"""A coarse template and heads made from it, on which the whole of `anat` takes seconds."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bids_app.demo.heads import Head, Model, build_model
from bids_app.outputs.raw.dataset import add_files, raw_path
from testbed.command import run_here

SCALES = {"homo sapiens": 1.0, "macaca mulatta": 0.36}
VOXEL = 4  # mm in a human; 1.44 mm in a macaque


@dataclass(frozen=True)
class Lab:
    """A dataset in `root/bids`, its template, and its derivatives in `root/out`."""

    root: Path
    species: str = "homo sapiens"

    @property
    def model(self) -> Model:
        return build_model(VOXEL, SCALES[self.species])

    @property
    def bids(self):
        return self.root / "bids"

    @property
    def out(self):
        return self.root / "out"

    @property
    def template(self):
        """Written when first asked for, with a T1w only, unless `model.write(root / "tpl-Small", t2w=True)` was."""
        if not (self.root / "tpl-Small").exists():
            self.model.write(self.root / "tpl-Small")
        return self.root / "tpl-Small"

    def head(self, sub="01") -> Head:
        return Head.random(self.model, np.random.default_rng(list(sub.encode())))

    def scan(self, sub="01", contrast="T1w", seed=0, then=()):
        head = self.head(sub)
        return head.scan(head.grid(VOXEL * self.model.scale), np.random.default_rng(seed), contrast, then)

    def add(self, datatype, ending, content, sub="01", **entities):
        path = raw_path(self.bids, datatype, {"sub": sub, **entities}, ending)
        add_files(self.bids, sub, {path: content}, self.species)
        return path

    def add_t1w(self, sub="01", **entities) -> Head:
        self.add("anat", "T1w.nii.gz", self.scan(sub), sub, **entities)
        return self.head(sub)

    def run(self, *options, level="participant", pages=True):
        """The exit code of `eacsuite` with this template."""
        return run_here(self.bids, self.out, level, "--template", self.template, *options, pages=pages)


class Slab(Lab):
    """Its template's brain is only the coronal third that holds the regions, for series that need no registration."""

    @property
    def model(self) -> Model:
        whole = super().model
        forward = whole.mask.grid.points()[:, 1].reshape(whole.mask.grid.shape) / whole.scale
        is_kept = (forward > -30) & (forward < 20)
        tissues = {name: share.with_data(share.data * is_kept) for name, share in whole.tissues.items()}
        return replace(whole, mask=whole.mask.with_data(whole.mask.data & is_kept), tissues=tissues)
