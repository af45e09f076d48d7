"""The [dwi] settings."""

from pathlib import Path
from typing import Literal

from pydantic import field_validator

from bids_app.settings.section import Section, setting


class DwiSettings(Section):
    """Diffusion."""

    denoise: bool = setting(False, "Denoise each run by Marchenko–Pastur PCA before anything else.")
    motion: Literal["eddy", "affine", "rigid", "off"] = setting(
        "eddy",
        "How volumes are aligned. `eddy` is head motion with shears and a stretch along PhaseEncodingDirection; "
        "without that in the sidecar it is `affine`.",
        paper="affine",
    )
    artefact_z: float = setting(
        5.0, "Drop a volume that departs from its prediction by this many robust deviations; 0 keeps all.", ge=0
    )
    max_b: float = setting(
        1500.0, "Fit tensors to the shells up to this b-value, in s/mm²; to the lowest if all are higher.", gt=0
    )
    upsample: int = setting(1, "Fit tensors on voxels this many times finer than the scan's.", paper=2, ge=1, le=4)
    save_series: bool = setting(True, "Write the corrected 4D series with its rotated gradients.")
    voxel_size: float | None = setting(
        None,
        "Of the maps in the template and of the atlases, in mm. By default 2 in humans and 1 in macaques.",
        ge=0.25,
    )
    atlases: bool | None = setting(
        None,
        "Group: build unbiased DTI atlases, one for each age cohort and one across ages. By default "
        "only for a study of several cohorts, with at least 3 participants and at most 250 scans.",
        paper=True,
    )
    tracts: Path | None = setting(None, "Group: a TOML file of further tracts, or of other definitions of the usual.")
    streamlines: int = setting(50_000, "Group: seeds for whole-brain tractography.", ge=100, le=2_000_000)
    min_fa: float = setting(0.15, "Group: streamlines end where the atlas's FA falls below this.", gt=0, lt=1)
    max_angle: float = setting(45.0, "Group: streamlines end at a sharper turn than this, in degrees.", gt=0, le=90)
    profile_nodes: int = setting(30, "Group: places along each tract at which FA and MD are read.", ge=2, le=200)

    @field_validator("tracts")
    @classmethod
    def _absolute(cls, path: Path | None) -> Path | None:
        return path and path.expanduser().absolute()
