"""Which seeds are mapped."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache

import numpy as np

from bids_app.errors import ExitCode, Refusal, log
from bids_app.inputs.templates.template import DEEP_GREY, SEEDS, STRUCTURES, Template
from bids_app.methods.connectivity.neighbours import neighbours
from bids_app.methods.image import Grid, Image
from bids_app.methods.regions import SIDES, Regions
from bids_app.outputs.labels import as_label, labels_for
from bids_app.settings.section import nearest

OWN = [seed + side for side in ("", *SIDES) for seed in SEEDS]
ONE_SIDED = OWN[len(SEEDS) :]
MAX_UNNAMED = 24
Spheres = Mapping[str, tuple[float, float, float, float]]


@lru_cache(maxsize=4)
def further_seeds(template: Template, named: tuple[str, ...] | None) -> tuple[str, ...]:
    """The seeds besides Ce and BST. A name that no atlas has stops the command before any work."""
    if named is None:
        names = template.user_regions().names
        if len(names) > MAX_UNNAMED:
            log.warning("--atlas has %d regions, so none is a seed. Name some in connectivity.seeds.", len(names))
            names = []
    else:
        names = [name for name in dict.fromkeys(named) if name not in OWN]
        _select(template, names)
    if "onset" in names:
        cause = "a seed cannot be called onset, which names the times in the table of seeds."
        raise Refusal(ExitCode.USAGE, f"connectivity.seeds: {cause}\nRename it in its atlas, or name the others.")
    return tuple(names)


def seed_labels(names: Iterable[str]) -> dict[str, str]:
    own = {name: as_label(name) for name in OWN}
    return own | labels_for(set(names) - set(own), own.values())


def seed_masks(template: Template, further: Sequence[str], spheres: Spheres, grid: Grid) -> dict[str, np.ndarray]:
    """Ce, BST, their sides and the further seeds as whole voxels that keep their volume. One may be empty."""
    regions = (template.regions().select(*SEEDS) | _select(template, further)).decimated(grid).with_both_sides()
    nothing = np.zeros(grid.shape, bool)
    masks = {name: regions.mask(name, grid) if name in regions.maps else nothing for name in (*OWN, *further)}
    return masks | {name: _sphere(np.array(own[:3]), own[3], grid) for name, own in spheres.items()}


@lru_cache(maxsize=4)
def check_spheres(template: Template, spheres: tuple, further: tuple[str, ...]) -> None:
    """Before any work."""
    for name, (*centre, radius) in spheres:
        mask = template.mask()
        if name in (*OWN, *further, "onset") or _is_known(template, name):
            raise Refusal(ExitCode.USAGE, f"connectivity.spheres: the name {name} is taken.\nGive it another.")
        if np.linalg.norm(mask.grid.points(mask.data) - centre, axis=1).min() > max(radius, mask.grid.spacing.max()):
            cause = f"{name} lies outside the brain of {template.name}."
            raise Refusal(ExitCode.USAGE, f"connectivity.spheres: {cause}\nGive x, y and z in its RAS millimetres.")


def around(
    masks: Mapping[str, np.ndarray], template: Template, tissues: Mapping[str, Image], scale: float
) -> dict[str, list[np.ndarray]]:
    """The neighbours of Ce and BST: nearby fluid, each deep structure, and the other grey and white matter."""
    grid, regions = tissues["CSF"].grid, template.regions().with_both_sides()
    kinds = {"CSF": tissues["CSF"].data > 0.5} | {n: regions.mask(n, grid) for n in DEEP_GREY if n in regions.maps}
    kinds |= {name: tissues[name].data > 0.5 for name in ("GM", "WM")}
    spared = masks["Ce"] | masks["BST"]
    return {name: list(neighbours(masks[name], spared, kinds, grid, scale)) for name in OWN if masks[name].any()}


def _sphere(centre: np.ndarray, radius: float, grid: Grid) -> np.ndarray:
    """At least the nearest voxel."""
    distances = np.linalg.norm(grid.points() - centre, axis=1).reshape(grid.shape)
    return distances <= max(radius, distances.min()) + 1e-6


def _is_known(template: Template, name: str) -> bool:
    names = [
        *STRUCTURES,
        *(own for file in (*template.atlas_files, *template.user_files) for own in file.region_names()),
    ]
    return any(name in (own, own[:-2] * own.endswith(SIDES), own + "_L", own + "_R") for own in names)


def _select(template: Template, names: Sequence[str]) -> Regions:
    """A name without a side selects both."""
    found, known = Regions({}), []
    for regions in _catalogues(template) if names else ():
        known += regions.names
        found |= regions.select(*(name for name in names if not found.select(name).maps))
        if not (missing := [name for name in names if not found.select(name).maps]):
            return found
    if names:
        cause = f"no region {missing[0]!r} in {template.name} or --atlas.{nearest(missing[0], known)}"
        raise Refusal(ExitCode.USAGE, f"connectivity.seeds: {cause}\nUse a name from an atlas's table.")
    return found


def _catalogues(template: Template) -> Iterator[Regions]:
    yield template.user_regions() | template.regions()
    for atlas in template.atlases().values():
        yield atlas.regions()
