"""A lab's or a study's own template, as a folder in TemplateFlow's layout."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from bids_app.errors import InputError, warn
from bids_app.inputs.dataset import LABEL
from bids_app.inputs.images import read_header
from bids_app.inputs.sidecars import SECONDS, size_of
from bids_app.inputs.source import split_name
from bids_app.inputs.templates.atlases import describe_atlas
from bids_app.inputs.templates.template import SEEDS, Template, structures_in
from bids_app.inputs.text import read_json
from bids_app.methods.regions import SIDES
from bids_app.methods.templates.priors import COMPARTMENTS, TISSUES
from bids_app.settings.analyses import NIFTI

FORMAT_VERSION = 1  # of the study templates that eacsuite writes
STUDY = "Study"  # and their name
DESCRIPTION = "template_description.json"
CONTRASTS = ("T1w", "T2w")
POSTMENSTRUAL = ("UNCInfant", "dhcpVol", "dhcpAsym", "dhcpSym")  # their descriptions count from 40 weeks before term
AGE_REMEDY = 'Give each cohort its ages, as in {"cohort": {"1": {"age": [2, 4], "units": "months"}}}.'


@dataclass(frozen=True)
class TemplateFolder:
    root: Path
    name: str
    cohorts: tuple[str, ...]
    description: Mapping[str, Any] = field(hash=False)

    @property
    def standard(self) -> str | None:
        """The template to which a study's own is anchored."""
        name = self.description.get("StandardTemplate")
        return name if isinstance(name, str) and LABEL.fullmatch(name) else None

    def ages(self, cohort: str | None) -> tuple[float, float]:
        """The youngest and oldest age of a cohort or (None) of the whole template, in years since birth."""
        try:
            entry = self.description["cohort"][cohort] if cohort else self.description
            ages = [float(age) for age in (entry["age"] if isinstance(entry["age"], list) else [entry["age"]])]
            factor = (size_of(entry["units"], SECONDS) or 0) / SECONDS["year"]
            if not (ages and factor) or not all(map(math.isfinite, ages)):
                raise ValueError(ages)
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            cause = f"cohort {cohort} has no age, or no known unit for it."
            raise InputError(self.root / DESCRIPTION, cause, AGE_REMEDY) from error
        term = 40 * SECONDS["week"] / SECONDS["year"] if self.name in POSTMENSTRUAL else 0
        return min(ages) * factor - term, max(ages) * factor - term

    def nearest_cohort(self, years: float) -> str:
        """The cohort whose ages are nearest; of those that span the age, the one centred best."""

        def distances(cohort: str) -> tuple[float, float]:
            youngest, oldest = self.ages(cohort)
            return max(youngest - years, years - oldest, 0), abs((youngest + oldest) / 2 - years)

        return min(self.cohorts, key=distances)

    def template(self, cohort: str | None, voxel_mm: float) -> Template:
        """Of several resolutions, each file is taken at the one nearest `voxel_mm`."""
        files = _Files(self.root / f"cohort-{cohort}" if cohort else self.root, self.name, voxel_mm)
        heads = {contrast: path for contrast in CONTRASTS if (path := files.find(contrast))}
        brains = {contrast: path for contrast in CONTRASTS if (path := files.find(contrast, desc="brain"))}
        mask = files.find("mask", desc="brain") or files.find("mask", label="brain")
        if not (brains or (heads and mask)):
            prefix = f"tpl-{self.name}" + (f"_cohort-{cohort}" if cohort else "")
            expected = f"{prefix}_desc-brain_T1w.nii.gz, or {prefix}_T1w.nii.gz with {prefix}_desc-brain_mask.nii.gz"
            remedy = f"It needs {expected}. For a template of TemplateFlow's, run `templateflow get {self.name}`."
            raise InputError(files.folder, "the template has no brain image, or its files are empty.", remedy)
        priors = {tissue: path for tissue in TISSUES if (path := files.find("probseg", label=tissue))}
        if priors and (lacking := [tissue for tissue in TISSUES if tissue not in priors]):
            warn(files.folder, f"its tissue priors are not used, since there is no label-{lacking[0]}_probseg.")
        own = {name: path for name in COMPARTMENTS if (path := files.find("probseg", label=name))}
        atlases = {name: describe_atlas(path) for name in files.atlases() if (path := files.find("dseg", atlas=name))}
        eac = atlases.pop("EAc", None)
        template = Template(
            self.name, heads, brains, mask, priors if len(priors) == len(TISSUES) else {}, cohort=cohort
        )
        template = replace(template, eac_file=eac, atlas_files=tuple(atlases.values()), compartment_files=own)
        return _with_seeds_checked(template)

    def link_files(self, cohort: str | None, standard: str) -> tuple[Path, Path] | None:
        """The stored transforms to and from the standard template, if there are both."""
        folder = self.root / f"cohort-{cohort}" if cohort else self.root
        to, back = (_listing(folder, f"tpl-{self.name}_*{way}-{standard}_mode-image_xfm.h5") for way in ("to", "from"))
        return (to[0], back[0]) if to and back else None


def describe_folder(root: Path) -> TemplateFolder:
    """Read a template's name, cohorts and description."""
    description = read_json(root / DESCRIPTION) if (root / DESCRIPTION).exists() else {}
    version = description.get("EacsuiteFormatVersion", FORMAT_VERSION)
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise InputError(root / DESCRIPTION, "a later release of eacsuite wrote this template.", "Upgrade eacsuite.")
    cohorts = sorted(path.name.removeprefix("cohort-") for path in root.glob("cohort-*") if path.is_dir())
    if "EacsuiteFormatVersion" in description:  # an earlier build may have left other cohorts behind
        cohorts = list(description.get("cohort", {}))
    folders = [root, *(root / f"cohort-{cohort}" for cohort in cohorts)]
    names = {split_name(path.name)[0].get("tpl", "") for folder in folders for path in _listing(folder, "tpl-*_*.nii*")}
    if len(names) != 1 or not all(LABEL.fullmatch(label) for label in (*names, *cohorts)):
        cause = f"expected the images of one template, named tpl-NAME_..., found {', '.join(sorted(names)) or 'none'}."
        remedy = "Give a tpl-NAME folder with its files downloaded; names and cohorts hold only letters and digits."
        raise InputError(root, cause, remedy)
    return TemplateFolder(root, names.pop(), tuple(cohorts), description)


class _Files:
    def __init__(self, folder: Path, name: str, voxel_mm: float) -> None:
        self.folder, self._voxel_mm = folder, voxel_mm
        named = [(path, *split_name(path.name)) for path in _listing(folder, f"tpl-{name}_*")]
        self._images = [(path, entities, suffix) for path, entities, suffix, ending in named if ending in NIFTI]

    def atlases(self) -> list[str]:
        return sorted({own["atlas"] for _, own, _ in self._images if LABEL.fullmatch(own.get("atlas", ""))})

    def find(self, suffix: str, **entities: str) -> Path | None:
        paths = [
            path
            for path, own, own_suffix in self._images
            if own_suffix == suffix and {k: v for k, v in own.items() if k not in ("tpl", "cohort", "res")} == entities
        ]
        return min(paths, key=self._distance, default=None)

    def _distance(self, path: Path) -> float:
        return abs(math.log(read_header(path).grid.spacing.mean() / self._voxel_mm))


def _listing(folder: Path, pattern: str) -> list[Path]:
    """BIDS keeps a template's images in `anat/`. TemplateFlow's client leaves empty files for what it has not got."""
    paths = [*sorted(folder.glob(pattern)), *sorted(folder.glob(f"anat/{pattern}"))]
    return [path for path in paths if not path.exists() or path.stat().st_size > 0]


def _with_seeds_checked(template: Template) -> Template:
    if template.eac_file:
        named = structures_in(template.eac_file)
        if missing := [seed + side for seed in SEEDS for side in SIDES if not {seed, seed + side} & named]:
            remedy = "List index and name in a .tsv of the same name, with Ce_L, Ce_R, BST_L and BST_R."
            raise InputError(template.eac_file.image, f"no region is named {', '.join(missing)}.", remedy)
    return template
