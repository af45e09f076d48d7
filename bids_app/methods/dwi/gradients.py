"""Gradient tables, in world axes."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

B0_THRESHOLD = 100.0  # s/mm²; scanners write an unweighted volume as anything up to this
SHELL_WIDTH = 0.15  # of a shell's lowest b-value
BLANK = 0.2  # of a shell's usual signal; one direction across aligned fibres may fall to a quarter
MAX_CONDITION = 30.0  # of the directions' design; six well-spread directions give 1.6
SAME_DIRECTION = np.cos(np.radians(8))  # repeats differ by the head's rotation


@dataclass(frozen=True, eq=False)
class Gradients:
    """A b0 has the b-value 0 and no direction; every other volume has a unit vector along RAS."""

    bvals: np.ndarray
    directions: np.ndarray

    def __len__(self) -> int:
        return len(self.bvals)

    def __getitem__(self, chosen: np.ndarray) -> "Gradients":
        return Gradients(self.bvals[chosen], self.directions[chosen])

    @classmethod
    def joined(cls, tables: "list[Gradients]") -> "Gradients":
        return cls(np.concatenate([t.bvals for t in tables]), np.concatenate([t.directions for t in tables]))

    @property
    def is_b0(self) -> np.ndarray:
        return self.bvals == 0

    @property
    def quadratic(self) -> np.ndarray:
        """(n, 6): times a tensor's xx, xy, yy, xz, yz, zz, this is the diffusivity along each direction."""
        x, y, z = self.directions.T
        return np.column_stack([x * x, 2 * x * y, y * y, 2 * x * z, 2 * y * z, z * z])

    @property
    def spans_tensor(self) -> bool:
        """Whether there is a b0, and directions that determine all six elements."""
        rows = self.quadratic[~self.is_b0] / np.sqrt([1, 2, 1, 2, 2, 1])
        return bool(self.is_b0.any() and len(rows) >= 6 and np.linalg.cond(rows) < MAX_CONDITION)

    def shells(self) -> dict[int, np.ndarray]:
        """The volumes of each shell by its typical b-value, lowest first."""
        shells, left = {}, np.ones(len(self), bool)
        while left.any():
            members = left & (self.bvals <= self.bvals[left].min() * (1 + SHELL_WIDTH))
            shells[round(float(np.median(self.bvals[members])))] = np.flatnonzero(members)
            left &= ~members
        return shells

    def distinct(self) -> int:
        """How many different directions there are."""
        weighted = self.directions[~self.is_b0]
        return int(np.sum(~np.tril(np.abs(weighted @ weighted.T) > SAME_DIRECTION, -1).any(axis=1)))

    def low_shells(self, max_b: float) -> np.ndarray:
        """Which volumes a tensor is fitted to: the shells up to `max_b`, and further ones only until it can be."""
        chosen = np.zeros(len(self), bool)
        for b, members in self.shells().items():
            if b > max_b and self[chosen].spans_tensor:
                break
            chosen[members] = True
        return chosen

    def is_coded_by(self, lengths: np.ndarray, levels: np.ndarray) -> bool:
        """Whether each volume's signal fell as if its b-value were scaled by its vector's squared length."""
        weighted = ~self.is_b0 & (levels > 0)
        if weighted.sum() < 3 or np.ptp(lengths[weighted]) < 0.05:
            return False
        logs, own = np.log(levels[weighted]), self.bvals[weighted]
        if not (self.is_b0 & (levels > 0)).any():
            return bool(np.corrcoef(logs, own * lengths[weighted] ** 2)[0, 1] < -0.9)
        fall = np.log(levels[self.is_b0].max()) - logs
        plain, coded = (np.std(fall / b) / np.abs(np.mean(fall / b)) for b in (own, own * lengths[weighted] ** 2))
        return bool(coded < plain)

    def scaled_by(self, lengths: np.ndarray) -> "Gradients":
        bvals = np.where(self.bvals * lengths**2 > B0_THRESHOLD, self.bvals * lengths**2, 0)
        return Gradients(bvals, self.directions * (bvals > 0)[:, None])

    def without_signal(self, levels: np.ndarray) -> np.ndarray:
        """Which volumes are blank beside the others of their shell."""
        blank = np.zeros(len(self), bool)
        for members in self.shells().values():
            blank[members] = levels[members] < BLANK * np.quantile(levels[members], 0.75, method="higher")
        return blank

    def turned(self, rotations: np.ndarray) -> "Gradients":
        """As the head saw them, when it was turned by these (n, 3, 3) rotations."""
        return Gradients(self.bvals, np.einsum("nji,nj->ni", rotations, self.directions))


def bvec_axes(affine: np.ndarray) -> np.ndarray:
    """The world's directions of a `bvec` file's three rows, as columns.

    FSL's vectors follow the voxel axes, but with the first reversed in an image that is stored right-handed.
    """
    axes = linalg.polar(affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0))[0]
    return axes * [-np.sign(np.linalg.det(axes)), 1, 1]


def bval_text(gradients: Gradients) -> str:
    return " ".join(f"{b:g}" for b in gradients.bvals) + "\n"


def bvec_text(gradients: Gradients, affine: np.ndarray) -> str:
    rows = (gradients.directions @ bvec_axes(affine)).T
    return "".join(" ".join(f"{value:.6f}" for value in row) + "\n" for row in rows)
