"""Participants' maps that can enter one group result."""

from collections.abc import Iterable, Sequence

import numpy as np

from bids_app.errors import InputError
from bids_app.methods.image import Grid, Image, weighted_mean
from bids_app.outputs.names import defining
from bids_app.outputs.results import Product


def sets_of_maps(maps: Iterable[Product]) -> list[tuple[dict[str, str], list[Product]]]:
    """Those that differ only in participant, visit and run, with the entities that they share."""
    sets: dict[tuple[tuple[str, str], ...], list[Product]] = {}
    for product in maps:
        entities = defining(product.entities)
        entities |= {key: product.fields[key] for key in ("space", "seed", "param", "cond") if key in product.fields}
        sets.setdefault(tuple(entities.items()), []).append(product)
    return [(dict(entities), own) for entities, own in sets.items()]


def visit_mean(runs: Sequence[Product], grid: Grid) -> Image:
    """Each run counts by its duration, where its sidecar gives one."""
    if len(runs) == 1:
        return _read_on(runs[0], grid)
    weights = [product.metadata.get("Duration", 1) for product in runs]
    return weighted_mean((_read_on(product, grid) for product in runs), weights)


def _read_on(product: Product, grid: Grid) -> Image:
    image = product.read()
    if not image.grid.matches(grid):
        cause = "its voxels are not those of the other participants' maps."
        raise InputError(product.path, cause, "Run the participant level again with one template for all.")
    if product.kind == "dwi_space_map":  # 0 stands for no tensor
        return image.with_data(np.where(image.data == 0, np.nan, image.data))
    return image
