"""What the name of a file and its folders suggest. It goes into a draft, which a person checks."""

import re
from collections.abc import Sequence

START, END = r"(?<![A-Za-z0-9])", r"(?![0-9])"
SPECIES = {"mouse": "mouse", "mice": "mouse", "rat": "rat", "rats": "rat", "macaque": "macaque", "rhesus": "macaque"}
TASKS = (
    *("habituation", "baseline", "conditioning", "acquisition", "training", "extinction", "ext", "recall", "retrieval"),
    *("renewal", "reinstatement", "context", "cued", "openfield", "oft", "epm", "nec", "alone", "stare", "rest"),
)
# Each column's patterns, the surest first.
PATTERNS = {
    "participant": (
        rf"{START}sub-([A-Za-z0-9]+)",
        rf"{START}((?:mouse|rat|monkey|macaque|animal|subject|subj|participant|id)[-_ ]?[0-9]+){END}",
        rf"{START}([mfrsp][-_]?[0-9]{{2,}}){END}",
    ),
    "session": (rf"{START}ses-([A-Za-z0-9]+)", rf"{START}((?:day|d|session|visit|week)[-_ ]?[0-9]+){END}"),
    "task": (rf"{START}task-([A-Za-z0-9]+)", rf"{START}({'|'.join(TASKS)})(?![a-z])"),
    "run": (rf"{START}(?:run|part)[-_ ]?([0-9]+)",),
    "species": (rf"{START}({'|'.join(SPECIES)})(?![a-z])",),
}
SCANS = {
    "T1w": "t1|t1w|mprage|mp-rage|spgr|bravo",
    "T2w": "t2|t2w",
    "dwi": "dwi|dti|diff|diffusion",
    "bold": "bold|fmri|rsfmri",
    "pet": "pet|fdg",
}


def guess(column: str, parts: Sequence[str]) -> list[str]:
    """From the innermost part of a path that suggests anything. Several mean that it is unclear."""
    for pattern in PATTERNS[column]:
        for part in reversed(parts):
            if found := list(dict.fromkeys(re.findall(pattern, part, re.IGNORECASE))):
                return [SPECIES[name.lower()] for name in found] if column == "species" else found
    return []


def guess_scan(title: str) -> str | None:
    found = [kind for kind, words in SCANS.items() if re.search(rf"{START}({words})(?![a-z0-9])", title, re.IGNORECASE)]
    return found[0] if len(found) == 1 else None
