"""The [fmap] settings."""

from bids_app.settings.section import Section, setting


class FmapSettings(Section):
    """Susceptibility distortion of BOLD and diffusion scans."""

    correct: bool = setting(True, "Estimate fields and correct scans by them. --ignore fieldmaps sets it to false.")
    from_anatomy: bool = setting(
        False, "For a scan with no field map and no reversed scan, estimate a field from the anatomy. It is less exact."
    )
