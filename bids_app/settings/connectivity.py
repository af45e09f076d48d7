"""The [connectivity] settings."""

from typing import Literal, Self

from pydantic import field_validator, model_validator

from bids_app.settings.section import Section, setting
from bids_app.settings.statistics import checked_contrasts

# In mm, for a human head. The species' scale applies to each.
MOVING_MM = 0.5
JOLT_MM = 5.0

MIN_DROPOUT_RATIO = 0.5
DUMMY_SCANS = 3


class ConnectivitySettings(Section):
    """Seed connectivity."""

    seeds: tuple[str, ...] | None = setting(
        None,
        "Regions to map besides Ce and BST, by name: of --atlas, of the template's atlases, or such as motor_L. "
        "By default every region of --atlas, if there are at most 24.",
    )
    spheres: dict[str, tuple[float, float, float, float]] = setting(
        {}, "Further seeds by x, y, z and radius, in the template's mm, as in {precuneus = [0, -50, 28, 5]}."
    )
    partial_neighbours: bool = setting(
        False, "Remove from the series of Ce and BST those of the fluid, striatum and other tissue around them."
    )
    remove_responses: bool = setting(True, "In a run with events, remove their responses before connectivity.")
    contrasts: tuple[str, ...] = setting(
        (), 'Of trial types, as in "threat - safe" or "shock + tone - light". Sides are means.'
    )
    ppi: bool = setting(False, "Also find how each condition changes each seed's coupling (gPPI).")
    one_sided: bool = setting(True, "Also map the left and right Ce and BST on their own.")
    dummy_scans: int | None = setting(
        None, "Volumes dropped at the start. By default 3, or more if the signal has not yet settled.", paper=3, ge=0
    )
    despike: Literal["after", "before", "off"] = setting(
        "after", "Whether spikes are shrunk after motion correction or before it.", paper="before"
    )
    slice_timing: bool = setting(True, "Correct slice timing where the sidecar has SliceTiming.")
    boundary_based: bool = setting(
        True, "Refine the fit to the anatomy on the white-matter boundary, unless it is worse."
    )
    voxel_size: float | None = setting(None, "Of the maps, in mm. By default 2 in humans and 1 in macaques.", ge=0.25)
    fwhm: float = setting(0.0, "Gaussian smoothing of the series, in mm. Seeds are read before it.", ge=0, le=30)
    tissue_masks: Literal["individual", "template"] = setting(
        "individual", "Whose white matter and CSF give the noise components.", paper="template"
    )
    components: int = setting(3, "Principal components of white matter and CSF that are removed.", ge=0, le=50)
    polynomial_order: int = setting(5, "Highest order of the Legendre polynomials that are removed.", ge=0, le=20)
    motion_lags: int = setting(2, "Motion parameters are removed at lags from 0 to this many volumes.", ge=0, le=10)
    global_signal: bool = setting(False, "Also remove the brain's mean signal.")
    high_pass: float = setting(0.009, "Lower edge of the band that is kept, in Hz; 0 for none.", ge=0)
    low_pass: float = setting(0.1, "Upper edge of the band that is kept, in Hz; 0 for none.", ge=0)
    filtering: Literal["joint", "sequential"] = setting(
        "joint", "Filter in one projection with the nuisance regression, or after it.", paper="sequential"
    )
    censor: float = setting(0.0, "Leave out volumes that moved by more than this many mm; 0 keeps all.", ge=0)
    min_dof: int = setting(15, "Degrees of freedom that a run must have left after denoising to get maps.", ge=5)
    save_series: bool = setting(False, "Write the preprocessed and the denoised 4D series in template space.")
    max_mean_fd: float | None = setting(
        None,
        "Leave out a run that has a stiller one beside it, and at group level a visit, above this mean displacement, "
        "in mm. By default 0.5 in humans and 0.2 in macaques.",
        gt=0,
    )
    max_fd: float | None = setting(
        None, "Group: exclude above this largest displacement, in mm. By default 5 in humans and 2 in macaques.", gt=0
    )
    min_dropout_ratio: float = setting(
        MIN_DROPOUT_RATIO, "Group: exclude where an amygdala has less than this share of the striatum's signal.", ge=0
    )
    motion_z: float = setting(1.96, "Group: exclude above this z-score of the largest displacement; 0 for none.", ge=0)
    dropout_z: float = setting(-2.5, "Group: exclude below this z-score of the dropout ratio; 0 for none.", le=0)
    regions: tuple[str, ...] = setting(
        (), "Group: regions whose coupling and responses join measures.tsv, by name; * stands for any text."
    )
    covariates: tuple[str, ...] = setting(
        (),
        "Group: what the seed maps' tests adjust for: the dataset's variables, mean_fd, and each seed's quality, as in "
        "tsnr_Ce, alff_BST, falff_Ce or csf_BST.",
    )
    alpha: float = setting(0.05, "Group: the family-wise error rate of each Šidák-corrected map.", gt=0, lt=1)
    min_cluster: float | None = setting(
        None, "Group: the smallest cluster, in mm³. By default 80 in humans and 5 in macaques.", ge=0
    )
    split_t: float = setting(7.0, "Group: cluster tables list the parts that a cluster has at this t.", gt=0)

    _have_two_sides = field_validator("contrasts")(checked_contrasts)

    @field_validator("spheres")
    @classmethod
    def _have_a_size(cls, spheres: dict[str, tuple[float, ...]]) -> dict[str, tuple[float, ...]]:
        if faulty := [name for name, own in spheres.items() if not name.strip() or not 0 < own[3] <= 50]:
            raise ValueError(f"the sphere {faulty[0]!r} needs a name, and a radius over 0 and up to 50 mm")
        return spheres

    @model_validator(mode="after")
    def _band_is_open(self) -> Self:
        if 0 < self.low_pass <= self.high_pass:
            raise ValueError(f"low_pass ({self.low_pass} Hz) must be above high_pass ({self.high_pass} Hz)")
        return self
