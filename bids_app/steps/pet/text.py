"""What the methods paragraph says of PET."""

from bids_app.inputs.pet.suv import Suv
from bids_app.settings.pet import PetSettings

COREGISTRATION = "The PET image was aligned to the anatomy by a rigid fit of mutual information (Holley et al., 2024)."
WITHOUT_ANATOMY = """For a participant with no T1w, the PET image was registered to the uptake that the template's
    tissues predict, by an affine fit and a smooth warp. That is less exact."""


def averaging(settings: PetSettings) -> str:
    window = " from {:g} to {:g} s after injection".format(*settings.window) if settings.window else ""
    realigned = " realigned and" if settings.motion_correction else ""
    return f"PET frames{window} were{realigned} averaged, weighted by their durations."


def uptake(space: str, settings: PetSettings, suv: Suv) -> str:
    reference = "the brain" if settings.reference == ("brain",) else ", ".join(settings.reference)
    sentences = [
        f"The PET image was taken to {space} with one cubic interpolation, divided by its mean in {reference},",
        f"and smoothed by {settings.fwhm:g} mm FWHM." if settings.fwhm else "and not smoothed.",
        f"Regional means are of the {'smoothed' if settings.smooth_regions else 'unsmoothed'} image.",
        "SUV is by body weight." if suv.factor else "",
        "Means were also corrected for partial volume (after Rousset et al., 1998)." if settings.psf_fwhm else "",
    ]
    return " ".join(sentences)
