"""What the methods paragraph says of seed connectivity."""

from collections.abc import Iterator, Sequence

from bids_app.inputs.connectivity.bold import BoldRun
from bids_app.methods.connectivity.group import Rules
from bids_app.methods.image import Grid
from bids_app.settings.connectivity import DUMMY_SCANS, ConnectivitySettings
from bids_app.settings.species import Brain
from bids_app.steps.templates.text import SOURCES

REGION_TESTS = """Regional coupling and responses were averaged over each participant's visits and tested against zero,
    with the false discovery rate controlled over regions (Benjamini and Hochberg, 1995)."""


def fit_method(is_refined: bool) -> str:
    return "mutual information" + ", then on the white-matter boundary (Greve and Fischl, 2009)" * is_refined


def coregistration(is_refined: bool) -> str:
    return f"The BOLD reference was fitted rigidly to the anatomy by {fit_method(is_refined)}."


def realignment(brain: Brain, settings: ConnectivitySettings) -> str:
    dropping = f"The first {settings.dummy_scans} BOLD volumes were dropped."
    if settings.dummy_scans is None:
        dropping = f"The first {DUMMY_SCANS} BOLD volumes were dropped, and any more before the steady state."
    return f"""{dropping} Each volume was aligned rigidly to a median image by robust least squares. Framewise
        displacement (Power et al., 2012) used a radius of {brain.head_radius_mm:g} mm."""


def resampling(run: BoldRun, is_reused: bool, grid: Grid, space: str, settings: ConnectivitySettings) -> Iterator[str]:
    if run.echo_times:
        yield "Echoes were combined with weights from each voxel's T2* (Posse et al., 1999)."
    if settings.despike == "before":
        yield _despiking("before")
    if run.slice_times:
        yield "Slices were shifted to the middle of each volume's acquisition by Fourier interpolation."
    voxels = f"{grid.spacing[0]:g} mm voxels in {space}"
    if is_reused:
        yield f"Series and confounds of fMRIPrep (Esteban et al., 2019) were reused, and sampled at {voxels}."
    else:
        yield f"""Motion correction, coregistration and normalisation were applied in one fifth-order interpolation
            to {voxels}."""


def mapping(settings: ConnectivitySettings, template: str) -> Iterator[str]:
    if settings.despike == "after":
        yield _despiking("after")
    yield _denoising(settings)
    yield from filter(None, [SOURCES.get(template)])
    if settings.partial_neighbours:
        yield "The mean series of the fluid and tissues around Ce and BST were regressed out of those seeds' series."
    if settings.fwhm:
        yield f"After the seeds had been read, the series were smoothed by {settings.fwhm:g} mm FWHM."
    yield """Each voxel was regressed on each seed's mean series, both at unit variance, by the Cochrane–Orcutt
        procedure (Cochrane and Orcutt, 1949). Seeds kept their volume on the grid (Tillman et al., 2018). Each
        region's mean series was denoised alike and correlated with the seeds'. ALFF (Zang et al., 2007) and fALFF (Zou
        et al., 2008) were found in the same band."""


def task(run: BoldRun, settings: ConnectivitySettings) -> Iterator[str]:
    shape = (
        "the inverted response of blood volume (Leite et al., 2002)" if run.has_agent else "SPM's canonical response"
    )
    yield f"""Events were convolved with {shape}, and fitted beside drift and motion with
        first-order autoregressive errors, by nilearn (Abraham et al., 2014). Standard errors came from the whitened
        residuals' power in bands."""
    if settings.remove_responses:
        yield """Before connectivity, the responses were removed, with terms for their delay and width where the run was
            long enough."""
    if settings.ppi:
        yield "Each seed's interactions with the conditions were fitted without deconvolution (McLaren et al., 2012)."


def combining(runs: int) -> Iterator[str]:
    if runs > 1:
        yield "Runs of one visit and task were averaged, weighted by their degrees of freedom."


def group_tests(rules: Rules, covariates: Sequence[str]) -> str:
    adjusted = f" Each test was adjusted for {', '.join(covariates)}, centred on the mean." * bool(covariates)
    return f"""Seed effects were averaged over each participant's visits, and tested against zero by one-sample t tests
        (two-sided p < {rules.alpha:g}, Šidák-corrected for the voxels tested; clusters of at least {rules.min_volume:g}
        mm³). Shared connectivity is the minimum conjunction (Nichols et al., 2005). BST was compared with Ce by a
        paired t test, Šidák-corrected within the voxels significant for either (Tillman et al., 2018). Visits
        excluded for motion or signal loss are listed with their reasons in the sample table.{adjusted}"""


def _despiking(when: str) -> str:
    return f"Spikes were shrunk {when} motion correction, by the rule of AFNI's 3dDespike about a robust trend."


def _denoising(settings: ConnectivitySettings) -> str:
    band = f"{settings.high_pass:g} Hz to " + (
        f"{settings.low_pass:g} Hz" if settings.low_pass else "the Nyquist limit"
    )
    order = "in the same projection" if settings.filtering == "joint" else "afterwards"
    censoring = f" Volumes that moved by more than {settings.censor:g} mm were left out." if settings.censor else ""
    return f"""Legendre polynomials up to order {settings.polynomial_order}, six motion parameters at lags 0 to
        {settings.motion_lags}, {"the global signal, " * settings.global_signal}and {settings.components} principal
        components of white matter and CSF (Behzadi et al., 2007) were removed, and the band from {band} was kept
        {order}.{censoring}"""
