"""Which seeds are mapped."""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache

import numpy as np

from bids_app.errors import ExitCode, Refusal, log
from bids_app.inputs.templates.template import SEEDS, Template
from bids_app.methods.image import Grid
from bids_app.methods.regions import SIDES, Regions
from bids_app.outputs.labels import as_label, labels_for
from bids_app.settings.section import nearest

OWN = [seed + side for side in ("", *SIDES) for seed in SEEDS]
ONE_SIDED = OWN[len(SEEDS) :]
MAX_UNNAMED = 24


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


def seed_masks(template: Template, further: Sequence[str], grid: Grid) -> dict[str, np.ndarray]:
    """Ce, BST, their sides and the further seeds as whole voxels that keep their volume. One may be empty."""
    regions = (template.regions().select(*SEEDS) | _select(template, further)).decimated(grid).with_both_sides()
    nothing = np.zeros(grid.shape, bool)
    return {name: regions.mask(name, grid) if name in regions.maps else nothing for name in (*OWN, *further)}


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
