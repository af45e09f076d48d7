"""What the methods paragraph says of diffusion."""

from bids_app.inputs.dwi.scans import DwiScan
from bids_app.methods.dwi.space import RECIPE
from bids_app.methods.templates.unbiased import Method
from bids_app.settings.dwi import DwiSettings

WITHOUT_ANATOMY = f"""For a scan without anatomy, FA and a tissue contrast made from FA and MD were registered to the
    template's tissue probabilities by {RECIPE.description}."""
COMBINED = "Scans of opposite phase encoding were also fitted together, after a rigid fit of their corrected b0s."
PROFILES = """The streamlines' points were carried into each scan, where FA and MD were read and averaged at the
    nearest node of the tract's core."""
AGE = """FA and MD, of each tract and at each node, were regressed on age, with a random intercept for each
    participant who had several visits, and tested against how the slope varied between participants (Pustejovsky and
    Tipton, 2018). The false discovery rate was controlled within each table of tests."""


def tensors(scan: DwiScan, settings: DwiSettings, shells: list[int], has_anatomy: bool) -> str:
    is_eddy = settings.motion == "eddy" and scan.runs[0].phase_axis is not None
    model = "a rigid transform" if settings.motion == "rigid" else "an affine transform"
    model = "a rigid transform and linear eddy-current terms along the phase-encoding axis" if is_eddy else model
    sentences = {
        "Diffusion images were denoised by Marchenko–Pastur PCA in dipy (Veraart et al., 2016).": settings.denoise,
        f"Each diffusion volume was aligned to the mean of its shell by {model}, each shell to the one below by "
        "mutual information, and the gradients were rotated with the head.": settings.motion != "off",
        f"Volumes were dropped if a slice or the whole lay over {settings.artefact_z:g} robust standard deviations "
        "from its prediction by the other directions.": settings.artefact_z > 0,
        f"The images were interpolated once, onto a grid {settings.upsample} times finer.": settings.upsample > 1,
        "The gradient table was checked by fibre coherence (Schilling et al., 2019).": True,
        "The brain mask was that of the anatomy, after a rigid fit to the b0.": has_anatomy,
        f"Tensors were fitted to b = {', '.join(map(str, shells))} s/mm² by weighted least squares "
        "(Shi et al., 2017), and decomposed with dipy (Garyfallidis et al., 2014).": True,
    }
    return " ".join(sentence for sentence, applies in sentences.items() if applies)


def normalisation(space: str) -> str:
    return f"""Tensors were moved to {space} with one linear interpolation, and reoriented by finite strain
        (Alexander et al., 2001). Regional means were taken on the grid on which the tensors were fitted."""


def mean_atlas(space: str) -> str:
    return f"The scans' tensors were averaged in {space}, with equal weight for each participant."


def atlas(method: Method, is_cohort: bool, is_longitudinal: bool) -> str:
    kind = "An atlas for each age cohort" if is_cohort else "An atlas of all scans"
    order = ", first within each participant and then across them," if is_longitudinal else ""
    return f"""{kind} was built{order} from histogram-matched FA (Shi et al., 2017), in {method.rounds} rounds of
        {method.recipe.description}. Each scan's tensors were moved through the concatenated transforms with one
        interpolation, reoriented by finite strain, and averaged."""


def tracking(settings: DwiSettings) -> str:
    return f"""Streamlines were traced in the atlas along the principal direction with dipy's EuDX (Garyfallidis
        et al., 2014), down to FA {settings.min_fa:g} and through turns of up to {settings.max_angle:g}°, from
        {settings.streamlines} seeds in the whole brain and further ones in each tract's smallest region. Tracts were
        chosen by regions to include and exclude, made from the template's labels."""
