"""The one list of analyses, in the order in which they are planned and reported.

Each has a module or package of its name in every layer that it needs. The command line, the planner, the reports and
the demo all find it from here.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

NIFTI = (".nii", ".nii.gz")


class Kind(NamedTuple):
    """A kind of recording."""

    datatype: str
    suffix: str
    extensions: tuple[str, ...] | None = NIFTI  # None: any


@dataclass(frozen=True)
class Analysis:
    name: str
    title: str  # of its section in the reports
    reads: tuple[Kind, ...]
    is_imaging: bool = False
    brings: tuple[tuple[str, str], ...] = ()  # the name and title of whatever else it plans, with a section of its own
    reads_for_zones: tuple[Kind, ...] = ()

    def given(self, has_zones: bool) -> "Analysis":
        return replace(self, reads=self.reads + self.reads_for_zones) if has_zones else self


T1W, T2W, UNIT1 = Kind("anat", "T1w"), Kind("anat", "T2w"), Kind("anat", "UNIT1")
DWI, BOLD, PET = Kind("dwi", "dwi"), Kind("func", "bold"), Kind("pet", "pet")
CBV = Kind("func", "cbv")
FIELD_MAPS = tuple(Kind("fmap", suffix) for suffix in ("epi", "phasediff", "phase1", "phase2", "fieldmap"))
MAGNITUDES = ("magnitude1", "magnitude", "magnitude2")  # beside a field map; the first that there is, is read
VIDEO, TRACKS = Kind("beh", "video", None), Kind("motion", "motion", (".tsv",))
IEEG = Kind("ieeg", "ieeg", (".vhdr", ".edf", ".nwb", ".set", ".mefd"))

ANALYSES = (
    Analysis("anat", "Anatomy", (T1W, T2W, UNIT1), is_imaging=True, brings=(("templates", "Templates and growth"),)),
    Analysis("fmap", "Susceptibility distortion", (*FIELD_MAPS, DWI, BOLD, CBV), is_imaging=True),
    Analysis("dwi", "Diffusion", (DWI,), is_imaging=True),
    Analysis("connectivity", "Seed connectivity", (BOLD, CBV), is_imaging=True),
    Analysis("pet", "PET", (PET,), is_imaging=True),
    Analysis("freezing", "Freezing", (VIDEO, TRACKS)),
    Analysis("pose", "Posture", (TRACKS,), reads_for_zones=(VIDEO,)),
    Analysis("lfp", "LFP decoding", (IEEG,)),
)
NAMES = tuple(analysis.name for analysis in ANALYSES)
