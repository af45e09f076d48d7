"""One round of building a template: the members' mean shape, and their average in it."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from bids_app.methods.image import Image
from bids_app.methods.register import Recipe
from bids_app.methods.templates import building
from bids_app.methods.templates.building import Brain, Profile, Shape
from bids_app.methods.transforms import Affine, Chain, Transform


@dataclass(frozen=True)
class Method:
    recipe: Recipe
    rounds: int = 2  # of registering every scan to the template, after the first average
    step: float = 1.0  # the share of the mean warp that each round undoes


@dataclass(frozen=True, eq=False)
class Built:
    brain: Brain  # the mean of the histogram-matched scans
    profile: Profile
    shape: Shape
    pose: Affine | None = None  # a lone scan is its own template, and is only turned

    def corrected(self, fit: Transform) -> Transform:
        """A scan's transform to this template, from that to the one before."""
        return self.pose or Chain((fit, self.shape.correction))


def weights_of(labels: Sequence[str]) -> list[float]:
    visits = Counter(label.partition("+")[0] for label in labels)
    return [1 / visits[label.partition("+")[0]] for label in labels]


def averaged(
    members: Callable[[], Iterator[tuple[Brain, Transform]]],
    labels: list[str],
    mask: Image,
    profile: Profile,
    step: float,
) -> Built:
    """The scans are read twice, so that only one is in memory at a time."""
    weights = weights_of(labels)
    shape = building.mean_shape((fit for _, fit in members()), weights, mask, step)
    pose = building.rigid_part(next(members())[1], mask) if len(labels) == 1 else None
    built = Built(Brain({}, mask), profile, shape, pose)
    moved = (
        (brain.masked().matched(profile), built.corrected(fit), weight)
        for (brain, fit), weight in zip(members(), weights, strict=True)
    )
    return replace(built, brain=building.average(moved, mask.grid))
