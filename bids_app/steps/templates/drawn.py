"""Regions that were drawn on the study's own template, as Holley et al. (2024) drew theirs."""

from dataclasses import replace

from bids_app.errors import InputError, log, warn
from bids_app.inputs.images import read_header
from bids_app.inputs.source import split_name
from bids_app.inputs.templates.atlases import AtlasFile, Link
from bids_app.inputs.templates.folder import STUDY, TemplateFolder
from bids_app.inputs.templates.template import Template
from bids_app.outputs.formats import read_file


def linked(file: AtlasFile, folder: TemplateFolder | None, fixed_cohort: str | None, standard: Template) -> AtlasFile:
    """With its way to the standard template, if its name or else its voxels are those of the template in `folder`."""
    entities = split_name(file.image.name)[0]
    space = entities.get("space") or entities.get("tpl")
    if space == STUDY != standard.name and (folder is None or folder.name != STUDY):
        remedy = f"Add --template OUT_DIR/tpl-{STUDY}, so that it can be carried to {standard.name}."
        raise InputError(file.image, "by its name, this was drawn on a study's template.", remedy)
    if folder is None or not (space == folder.name if space else _has_voxels_of(file, folder, standard)):
        return file
    cohort = entities.get("cohort") or fixed_cohort or (folder.cohorts[0] if len(folder.cohorts) == 1 else None)
    if folder.cohorts and cohort not in folder.cohorts:
        remedy = f"Name it tpl-{folder.name}_cohort-C_..., where C is one of {', '.join(folder.cohorts)}."
        raise InputError(file.image, f"this was drawn on {folder.name}, but on which cohort is unknown.", remedy)
    if not (links := folder.link_files(cohort if folder.cohorts else None, standard.name)):
        cause = f"this seems drawn on {folder.name}, which has no stored transform to {standard.name}."
        warn(file.image, f"{cause} It is taken to lie in {standard.name}; if it does not, carry it there first.")
        return file
    log.info("%s was drawn on %s, and is carried to %s.", file.image.name, folder.name, standard.name)
    return replace(file, link=Link(links[0], read_file))


def _has_voxels_of(file: AtlasFile, folder: TemplateFolder, standard: Template) -> bool:
    grid = read_header(file.image).grid
    templates = (folder.template(cohort, grid.spacing.mean()) for cohort in folder.cohorts or [None])
    return any(grid.matches(template.grid) for template in templates) and not grid.matches(standard.grid)
