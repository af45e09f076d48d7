"""What the methods paragraph says of templates and growth."""

from bids_app.methods.register import Recipe
from bids_app.methods.templates.unbiased import Method

SOURCES = {
    "NMT31Sym": """The template was the NIMH Macaque Template, NMT (Seidlitz et al., 2018; Jung et al., 2021), from
        TemplateFlow (Ciric et al., 2022). Ce, BST and the other subcortical regions were those of SARM (Hartig et al.,
        2021), and the cortical ones those of CHARM (Jung et al., 2021).""",
    "MNI152NLin6Asym": """The template was MNI152 (Grabner et al., 2006), from TemplateFlow (Ciric et al., 2022), with
        the Harvard-Oxford atlases (Desikan et al., 2006). Ce was from the CIT168 atlas (Tyszka and Pauli, 2016), and
        BST was a 2 mm copy of the Blackford laboratory's mask (Theiss et al., 2017). Neither is the very seed of
        Tillman et al. (2018).""",
}
PRIORS = "Tissue priors were refined against corrected segmentations by error feedback (Shi et al., 2017)."
GROWTH = """Regional volumes were regressed on age, and on its square where the ages allowed, with a random intercept
    for each participant where visits repeated, and tested against how the slope varied between participants
    (Pustejovsky and Tipton, 2018)."""


def building(method: Method) -> str:
    left = (1 - method.step) ** (method.rounds + 1)
    biased = f" So about {left:.0%} of the standard template's difference in shape remains." * (left > 0.05)
    kind = "A" if biased else "An unbiased"
    return f"""{kind} study template was built, for each age cohort if there were several, from histogram-matched
        scans (Shi et al., 2017). After a first average through the standard template, the scans were registered to it
        {method.rounds} times by {method.recipe.description}. Each average was moved by the inverse of the mean scaling
        and by {method.step:.0%} of the inverse of the mean warp (Holley et al., 2024).{biased}"""


def fitting(recipe: Recipe) -> str:
    """How a brain is fitted to a template, or one template to another."""
    if recipe.engine == "ants":
        return f"an affine fit of mutual information and then {recipe.description}"
    second = "the folds were then fitted more freely"
    if not recipe.fits_folds:
        second = "where voxels allowed, the surroundings of Ce and BST were then fitted more finely"
    return f"""an affine fit of mutual information and then greedy (Yushkevich et al., 2016), with cross-correlation
        inside both brain masks, against the template repainted in the moving image's contrast; {second}"""


def linking(name: str, standard: str, recipe: Recipe) -> str:
    outlined = ", also by the outline of its cortex" * (recipe.engine == "greedy")
    return f"""The template {name} was linked to {standard} by {fitting(recipe)}, with any younger cohort
        registered to the next older one (Shi et al., 2017){outlined}."""
