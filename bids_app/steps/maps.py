"""Participants' maps that can enter one group result."""

from collections.abc import Iterable

from bids_app.errors import InputError
from bids_app.methods.image import Grid, Image
from bids_app.outputs.names import defining
from bids_app.outputs.results import Product


def sets_of_maps(maps: Iterable[Product]) -> list[tuple[dict[str, str], list[Product]]]:
    """Those that differ only in participant, visit and run, with the entities that they share."""
    sets: dict[tuple[tuple[str, str], ...], list[Product]] = {}
    for product in maps:
        entities = defining(product.entities)
        entities |= {key: product.fields[key] for key in ("space", "seed") if key in product.fields}
        sets.setdefault(tuple(entities.items()), []).append(product)
    return [(dict(entities), own) for entities, own in sets.items()]


def read_on(product: Product, grid: Grid) -> Image:
    image = product.read()
    if not image.grid.matches(grid):
        cause = "its voxels are not those of the other participants' maps."
        raise InputError(product.path, cause, "Run the participant level again with one template for all.")
    return image
