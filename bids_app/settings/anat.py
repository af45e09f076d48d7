"""The [anat] settings."""

from typing import Literal

from pydantic import PositiveFloat

from bids_app.settings.section import Section, setting


class AnatSettings(Section):
    """Anatomy and study templates."""

    orientation: Literal["header", "sphinx"] = setting(
        "header",
        "`sphinx` corrects every image of an animal that lay on its belly facing into the bore, while the scanner "
        "was told head first and supine. Outputs then have the corrected axes.",
        per_scan=True,
    )
    registration: Literal["greedy", "ants"] = setting(
        "greedy",
        "What deforms the brain onto the template. `ants` is SyN as Holley set it for macaques and Tillman for humans.",
        paper="ants",
    )
    use_t2w: bool = setting(
        True,
        "Use a visit's T2w beside its T1w, for tissue classes and, if the template has one, registration.",
        paper=False,
    )
    infants_as_shi: bool = setting(
        False,
        "While the brain grows (to 18 months in macaques), follow Shi and not Holley: use the T2w whatever `use_t2w` "
        "says, and take the whole mean warp out of templates and DTI atlases whatever `template_step` says.",
        paper=True,
    )
    study_template: bool = setting(
        False,
        "At group level, build the study's own template, one for each age cohort, in `tpl-Study`. "
        "A new participant run with `--template OUT_DIR/tpl-Study` then uses it.",
    )
    cohort_ages: tuple[PositiveFloat, ...] | None = setting(
        None, "The nominal age in months of each cohort; a visit joins the nearest. By default, ages are clustered."
    )
    template_rounds: int = setting(
        2, "How often every scan is registered to the study's template after the first average.", paper=3, ge=1, le=20
    )
    template_step: float = setting(
        1.0, "The share of the mean warp that each round takes out of the study's template.", paper=0.15, gt=0, le=1
    )
