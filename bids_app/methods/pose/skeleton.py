"""A skeleton as a graph of named parts. Its joint angles follow from the graph."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

Pair = tuple[str, str]
MIN_SHARED = 2 / 3  # of the usual skeleton; a recording with fewer parts would take too many from all the others


@dataclass(frozen=True)
class Skeleton:
    edges: tuple[Pair, ...]
    spine: Pair  # front and rear
    sides: Pair  # left and right

    @property
    def parts(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(part for edge in self.edges for part in edge))

    @property
    def bones(self) -> np.ndarray:
        """The edges, as indices of parts."""
        return np.array([self.index(edge) for edge in self.edges])

    @property
    def joints(self) -> list[tuple[str, str, str]]:
        """Every angle between two bones that meet, with its vertex in the middle."""
        return [(a, part, b) for part in self.parts for a, b in combinations(neighbours_of(part, self.edges), 2)]

    @property
    def trunk(self) -> list[int]:
        """The indices of all parts but those of the tail, which is tracked worst and swings on its own."""
        is_tail = [part.lower().startswith("tail") and part not in ("tail_base", *self.spine) for part in self.parts]
        return [index for index, own in enumerate(is_tail) if not own]

    def index(self, names: Sequence[str]) -> list[int]:
        return [self.parts.index(name) for name in names]

    def keeping(self, parts: Collection[str]) -> "Skeleton":
        """The same skeleton with fewer parts; those of the spine and the sides must be among them."""
        return Skeleton(contract(self.edges, parts, self.spine[1]), self.spine, self.sides)


def shared_skeleton(skeletons: Sequence[Skeleton], axes: Sequence[int]) -> tuple[Skeleton, list[int]]:
    """The parts that the recordings of the commonest kind all have, and which recordings those are."""
    kinds = [(count, own.spine, own.sides) for own, count in zip(skeletons, axes, strict=True)]
    commonest = Counter(kinds).most_common(1)[0][0]
    alike = {index: own for index, own in enumerate(skeletons) if kinds[index] == commonest}
    counts = Counter(alike.values())
    usual = max(counts, key=lambda own: (counts[own], len(own.parts)))
    shared = {index: set(own.parts) & set(usual.parts) for index, own in alike.items()}
    kept = [index for index in alike if len(shared[index]) >= MIN_SHARED * len(usual.parts)]
    return usual.keeping(set.intersection(*(shared[index] for index in kept))), kept


def neighbours_of(part: str, edges: Sequence[Pair]) -> list[str]:
    return [a if b == part else b for a, b in edges if part in (a, b)]


def contract(edges: Sequence[Pair], kept: Collection[str], root: str) -> tuple[Pair, ...]:
    """Join across the parts that are not kept: with no elbow, the hand hangs from the shoulder.

    Parts that no path links to `root` are left out.
    """
    standing_for, queue = {root: root}, [root]
    for part in queue:
        for other in neighbours_of(part, edges):
            if other not in standing_for:
                standing_for[other] = other if other in kept else standing_for[part]
                queue.append(other)
    joined: dict[frozenset[str], Pair] = {}
    for a, b in edges:
        if a in standing_for and standing_for[a] != standing_for[b]:
            joined.setdefault(frozenset((standing_for[a], standing_for[b])), (standing_for[a], standing_for[b]))
    return tuple(joined.values())
