"""The PET steps on a simulated head whose anatomy is given, and not estimated."""

from dataclasses import replace
from unittest import mock

import numpy as np
from nibabel import affines

from bids_app.demo import pet
from bids_app.demo.heads import Head, build_model
from bids_app.inputs.participants import Participants
from bids_app.inputs.pet.scan import describe_pet
from bids_app.inputs.pet.suv import describe_suv
from bids_app.inputs.source import Source
from bids_app.inputs.templates.atlases import describe_atlas
from bids_app.inputs.templates.folder import describe_folder
from bids_app.methods import register
from bids_app.methods.pet.dynamic import seconds_in
from bids_app.methods.register.scales import centroid
from bids_app.methods.transforms import Affine
from bids_app.outputs.formats import write_file
from bids_app.settings.pet import PetSettings
from bids_app.steps.pet.static import coregister
from bids_app.steps.pet.uptake import extract_uptake
from testbed.statistics import step

PSF = 8.0  # mm in a human, which suits the coarse voxels


class Scanner:
    """The PET lies 30° and more than a head's width from the T1w."""

    def __init__(self, root, scale=1.0, voxel=4):
        self.root, self.model, self.voxel = root, build_model(voxel, scale), voxel
        self.model.write(root / "tpl-Small")
        self.template = describe_folder(root / "tpl-Small").template(None, voxel_mm=1.0)
        placed = Affine.rigid(np.array([0.1, -0.05, 0.08]), scale * np.array([5.0, -9, 7]))
        self.head = Head(self.model, placed, placed.inverse().pull(centroid(self.model.mask)))
        self.to_pet = Affine.rigid(np.radians([22, -12, 15]), scale * np.array([90.0, -120, 60]), self.head.centre)
        self.anat = step(root, "anat", "truth", {"sub": "01"}, self._write_anatomy)

    def scan(self, gains=(), durations=(1200,), motion=None, seed=0, psf=PSF):
        uptake, motion = pet.activity(self.model, dict(gains)), motion or [pet.STILL] * len(durations)
        rng = np.random.default_rng(seed)
        return pet.scan(self.head, uptake, self.to_pet, rng, durations, motion, self.voxel, psf)

    def analyse(self, image, sidecar=None, *, fit=False, atlases=(), sub="01", **settings):
        """The results of both steps. Without `fit` the true coregistration is given, which saves a second."""
        path = self.root / f"bids/sub-{sub}/pet/sub-{sub}_pet.nii.gz"
        write_file(path, image, time_step=2.5)
        write_file(
            metadata := path.with_name(f"sub-{sub}_pet.json"), pet.sidecar([1200]) if sidecar is None else sidecar
        )
        scan = describe_pet(Source(path, {"sub": sub}, (metadata,)), "header")
        shared = {"anat": self.anat, "settings": PetSettings(**settings)}
        with mock.patch.object(register, "rigid", register.rigid if fit else lambda *_, **__: self.to_pet.inverse()):
            first = step(self.root, "pet", "coregistration", {"sub": sub}, coregister, scan=scan, seed=0, **shared)
        if not first.done:
            return first
        shared["template"] = replace(self.template, user_files=tuple(map(describe_atlas, atlases)))
        shared["suv"] = describe_suv(scan, Participants(self.root / "bids"))
        seconds = seconds_in(scan.starts, scan.durations, shared["settings"].window).sum()
        second = step(
            self.root, "pet", "uptake", {"sub": sub}, extract_uptake, aligned=first, seconds=seconds, **shared
        )
        return replace(first, records=first.records + second.records)

    def _write_anatomy(self, out):
        grid, placed = self.head.grid(self.voxel * self.model.scale), self.head.from_template
        mask = self.head.render(self.model.mask, grid)
        out.write("anat_preproc", self.head.render(self.model.t1w, grid), contrast="T1w")
        out.write("anat_mask", mask.with_data(mask.data > 0.5))
        for label, share in self.model.tissues.items():
            out.write("anat_probseg", self.head.render(share, grid), label=label)
        out.write("anat_to_template", placed.inverse(), contrast="T1w", space="Small")
        out.write("anat_from_template", placed, contrast="T1w", space="Small")


def uptake(results, column="mean"):
    return results.read("pet_uptake").set_index("name")[column]


def flags(results):
    return " ".join(flag for record in results.records for flag in record.flags)


def error_mm(to_t1w, truth, anatomy):
    points = anatomy.t1w.grid.points(anatomy.mask)[::100]
    return np.linalg.norm(to_t1w.pull(points) - affines.apply_affine(truth, points), axis=1).mean()
