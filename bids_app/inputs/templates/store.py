"""The standard templates: which files and label numbers they consist of, and where those are kept.

The files are fixed, so that a result never depends on what else a cache happens to hold.
"""

import gzip
import hashlib
import os
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from platformdirs import user_cache_path

from bids_app.inputs.templates.atlases import AtlasFile
from bids_app.inputs.templates.template import Labels, Template

SEED_FILES = {  # with their SHA-256
    "Ce": (
        "CIT168_both_1mm_MNI_partial_vol_matched_2mmResize_BilatCeA.nii.gz",
        "3a37d42008fad4f548bac3a6b7571993bff88fea3d81009a4ac5ae79ab3fe93d",
    ),
    "BST": (
        "Blackford_BNST_3T_ANTS_081216_2mm_6467to0_noCSF_bin_20220923.nii.gz",
        "9293ffa56ed852b5d994d117f10bb64dfa14b3581be12c44cff8bf94ae41e2ac",
    ),
}


@dataclass(frozen=True)
class Standard:
    """Files are named by what follows `tpl-X_`."""

    head: str
    brain: str
    mask: str
    tissues: Mapping[str, tuple[str, tuple[int, ...]]]
    structures: Mapping[str, tuple[str, tuple[int, ...]]]
    atlases: Mapping[str, tuple[str, str]]  # image and table
    divisions: Mapping[str, tuple[str, tuple[int, ...]]]
    seeds: tuple[str, ...] = ()  # the structures that come from SEED_FILES


_SARM, _CHARM = "res-2_atlas-SARM_desc-level{}_dseg.nii.gz", "res-2_atlas-CHARM_desc-level6_dseg.nii.gz"
_NMT_TISSUE = "res-2_desc-tissue_dseg.nii.gz"
_HOSPA, _HOCPA = "res-01_atlas-HOSPA_desc-th25_dseg.nii.gz", "res-01_atlas-HOCPA_desc-th0_dseg.nii.gz"
STANDARDS = {
    "NMT31Sym": Standard(
        head="res-2_T1w.nii.gz",
        brain="res-2_desc-brain_T1w.nii.gz",
        mask="res-2_desc-brain_mask.nii.gz",
        tissues={"CSF": (_NMT_TISSUE, (1, 5)), "GM": (_NMT_TISSUE, (2, 3)), "WM": (_NMT_TISSUE, (4,))},  # 5: vessels
        structures={
            "Ce": (_SARM.format(6), (34,)),
            "BST": (_SARM.format(6), (65,)),
            "amygdala": (_SARM.format(2), (16,)),
            "caudate": (_SARM.format(5), (45,)),
            "putamen": (_SARM.format(5), (48,)),
            "motor": (_CHARM, (79,)),
        },
        atlases={
            "SARM": (_SARM.format(6), "atlas-SARM_desc-level6_dseg.tsv"),
            "CHARM": (_CHARM, "atlas-CHARM_desc-level6_dseg.tsv"),
        },
        divisions={  # CHARM numbers the parts of a lobe after it
            "frontal": (_CHARM, tuple(range(1, 90))),
            "parietal": (_CHARM, tuple(range(90, 138))),
            "temporal": (_CHARM, tuple(range(138, 231))),
            "occipital": (_CHARM, tuple(range(231, 256))),
            "striatum": (_SARM.format(5), (45, 48, 52)),
            "thalamus": (_SARM.format(2), (103, 105, 153)),
            "pallidum": (_SARM.format(5), (55, 60)),
            "brainstem": (_SARM.format(2), (156, 163, 205, 280)),
            "vessels": (_NMT_TISSUE, (5,)),
        },
    ),
    "MNI152NLin6Asym": Standard(
        head="res-02_T1w.nii.gz",
        brain="res-01_desc-brain_T1w.nii.gz",
        mask="res-01_desc-brain_mask.nii.gz",
        tissues={"GM": (_HOSPA, (4, 5, 6, 7, 9, 10, 11, *range(15, 22)))},  # deep grey is too bright to tell
        structures={
            "amygdala": (_HOSPA, (10, 20)),
            "caudate": (_HOSPA, (5, 16)),
            "putamen": (_HOSPA, (6, 17)),
            "motor": (_HOCPA, (7,)),
        },
        atlases={"HOSPA": (_HOSPA, "atlas-HOSPA_dseg.tsv"), "HOCPA": (_HOCPA, "atlas-HOCPA_dseg.tsv")},
        divisions={
            "frontal": (_HOCPA, (1, 3, 4, 5, 6, 7, 25, 26, 27, 28, 29, 33, 41, 42)),
            "parietal": (_HOCPA, (17, 18, 19, 20, 21, 30, 31, 43)),
            "temporal": (_HOCPA, (*range(8, 17), 34, 35, 37, 38, 39, 44, 45, 46)),
            "occipital": (_HOCPA, (22, 23, 24, 32, 36, 40, 47, 48)),
            "insula": (_HOCPA, (2,)),
            "striatum": (_HOSPA, (5, 6, 11, 16, 17, 21)),
            "thalamus": (_HOSPA, (4, 15)),
            "pallidum": (_HOSPA, (7, 18)),
            "brainstem": (_HOSPA, (8,)),
        },
        seeds=("Ce", "BST"),
    ),
}


def templateflow_home() -> Path:
    """Where TemplateFlow's client keeps files. It is not asked, since importing it writes there."""
    return Path(os.environ.get("TEMPLATEFLOW_HOME") or user_cache_path("templateflow")).absolute()


def seeds_home() -> Path:
    return Path(os.environ.get("EACSUITE_DATA") or user_cache_path("eacsuite")).absolute()


def standard_template(name: str, folder: Path | None = None) -> Template:
    """A standard template in the store, or in `folder`. Whether its files are there is not checked."""
    standard, root = STANDARDS[name], folder or templateflow_home() / f"tpl-{name}"

    def file(ending: str) -> Path:
        return root / f"tpl-{name}_{ending}"

    def labelled(entries: Mapping[str, tuple[str, tuple[int, ...]]]) -> dict[str, Labels]:
        return {key: Labels(file(ending), values) for key, (ending, values) in entries.items()}

    seeds = {seed: Labels(seeds_home() / SEED_FILES[seed][0]) for seed in standard.seeds}
    return Template(
        name,
        heads={"T1w": file(standard.head)},
        brains={"T1w": file(standard.brain)},
        mask_file=file(standard.mask),
        tissue_labels=labelled(standard.tissues),
        structures=seeds | labelled(standard.structures),
        division_labels=labelled(standard.divisions),
        atlas_files=tuple(AtlasFile(key, file(image), file(table)) for key, (image, table) in standard.atlases.items()),
    )


def files_of(template: Template) -> list[Path]:
    """Every file that the template itself consists of."""
    labels = [*template.tissue_labels.values(), *template.structures.values(), *template.division_labels.values()]
    atlases = [*template.atlas_files, *filter(None, [template.eac_file])]
    files = [*template.heads.values(), *template.brains.values(), template.mask_file, *template.prior_files.values()]
    files += template.compartment_files.values()
    files += [entry.path for entry in labels] + [path for atlas in atlases for path in (atlas.image, atlas.table)]
    return sorted({path for path in files if path})


def is_whole(path: Path) -> bool:
    """False for a missing file, one of the client's empty placeholders, a cut download or a server's error page."""
    try:
        with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as file:
            start = file.read(2**20)
            while file.read(2**24):  # gzip checks its CRC only at the end
                pass
    except (OSError, EOFError, zlib.error):
        return False
    return bool(start) and not start.lstrip().startswith(b"<")


def is_published(path: Path) -> bool:
    """Whether a file, if it is one of the seeds, has the published checksum."""
    checksum = dict(SEED_FILES.values()).get(path.name)
    return checksum is None or hashlib.sha256(path.read_bytes()).hexdigest() == checksum
