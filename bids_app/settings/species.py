"""Species profiles. Whatever differs between species is data here, never a branch in the code."""

import re
from dataclasses import dataclass


@dataclass(frozen=True)
class Brain:
    """What imaging needs to know of a species."""

    template: str
    volume_ml: tuple[float, float]  # plausible range, newborn to the largest adult
    scale: float  # linear size beside a human brain; scales limits and kernels that papers give for humans
    head_radius_mm: float  # turns rotations into framewise displacement
    anat_voxel_mm: float  # the grid on which anatomy is registered
    func_voxel_mm: float  # the grid of seed maps
    min_cluster_mm3: float
    adult_years: float  # a younger brain fits an adult template poorly
    body_kg: tuple[float, float]  # plausible range, for SUV
    finest_warp_mm: float = 0.0  # on smaller voxels, a warp to the template costs much and fits no better
    has_variable_folds: bool = False  # they then need a freer warp, which would only add error to a simpler brain


@dataclass(frozen=True)
class Species:
    name: str
    aliases: tuple[str, ...]  # a name belongs to the species when one of these is among its words
    min_bout_s: float
    brain: Brain | None = None  # None: behaviour and LFP only
    assumed: bool = False  # the dataset names no species, and BIDS then means human


HUMAN = Species(
    "human",
    ("human", "humans", "homo", "sapiens"),
    min_bout_s=3.0,
    brain=Brain(
        "MNI152NLin6Asym",
        (300, 2300),
        1.0,
        50.0,
        1.0,
        2.0,
        80.0,
        4.0,
        body_kg=(0.4, 350),
        finest_warp_mm=1.5,
        has_variable_folds=True,
    ),
)
MACAQUE = Species(
    "macaque",
    ("macaque", "macaques", "macaca", "mulatta", "rhesus", "cynomolgus", "fascicularis", "nemestrina"),
    min_bout_s=3.0,
    brain=Brain("NMT31Sym", (35, 150), 0.4, 20.0, 0.5, 1.0, 5.0, adult_years=1.0, body_kg=(0.2, 25)),
)
PROFILES = (
    HUMAN,
    MACAQUE,
    Species("monkey", ("monkey", "marmoset", "callithrix", "baboon", "papio", "chlorocebus", "saimiri"), 3.0),
    Species("mouse", ("mouse", "mice", "mus", "musculus"), min_bout_s=1.0),
    Species("rat", ("rat", "rats", "rattus", "norvegicus", "rodent"), min_bout_s=1.0),
)
OTHER = Species("other", ("other",), min_bout_s=1.0)


def find_species(name: str) -> Species | None:
    """The profile for a common or Latin name, however it is capitalised."""
    words = set(re.findall(r"[a-z]+", name.lower()))
    return next((species for species in (*PROFILES, OTHER) if words & set(species.aliases)), None)
