"""From users' text to the labels in file and column names. Different texts never share one."""

import re
import unicodedata
import zlib
from collections import Counter
from collections.abc import Callable, Iterable

from bids_app.methods.regions import SIDES

SIGNS = {"+": "plus", "-": "minus", "\u2212": "minus", "\u2013": "minus", "%": "percent", "<": "under", ">": "over"}


def as_label(text: str) -> str:
    """The letters and digits of a text. For texts that stand side by side, use `labels_for`."""
    return re.sub(r"[^A-Za-z0-9]", "", unicodedata.normalize("NFKD", text))


def labels_for(texts: Iterable[str], taken: Iterable[str] = (), in_files: bool = True) -> dict[str, str]:
    """A label for each text, whatever their order: its letters and digits, unless another text has the same.

    Then its signs are spelt out, as in CSplus and 2p8kHz, and failing that it ends in a checksum. Labels `in_files`
    differ in more than case, since file systems may not tell case apart. None is one of the `taken`.
    """
    fold: Callable[[str], str] = str.lower if in_files else str
    waiting, used = sorted(set(texts)), {"", *map(fold, taken)}
    labels: dict[str, str] = {}
    for make in (as_label, _spelt):
        tried = {text: make(text) for text in waiting}
        counts = Counter(map(fold, tried.values()))
        labels |= {text: own for text, own in tried.items() if counts[fold(own)] == 1 and fold(own) not in used}
        used |= set(map(fold, labels.values()))
        waiting = [text for text in waiting if text not in labels]
    for text in waiting:
        label = f"{_spelt(text)}{zlib.crc32(text.encode(errors='replace')):08x}"
        while fold(label) in used:
            label += "x"
        labels[text] = label
        used.add(fold(label))
    return labels


def sided_labels(regions: Iterable[str]) -> dict[str, str]:
    """For the names of columns, where a region keeps its _L or _R."""
    stems = {name: name[:-2] if name.endswith(SIDES) else name for name in regions}
    labels = labels_for(stems.values(), in_files=False)
    blank = [stem for stem in labels if not as_label(stem)]
    labels |= {blank[0]: "region"} if len(blank) == 1 and "region" not in labels.values() else {}
    return {name: labels[stem] + name[len(stem) :] for name, stem in stems.items()}


def _spelt(text: str) -> str:
    text = re.sub(r"(?<=[^\W\d_])[-\u2013](?=[^\W_])", "", text)  # a hyphen is no minus
    text = re.sub(r"(?<=[0-9])[-\u2013](?=[0-9])", "to", re.sub(r"[.,](?=[0-9])", "p", text))
    return as_label("".join(SIGNS.get(sign) or _greek(sign) for sign in unicodedata.normalize("NFKD", text)))


def _greek(sign: str) -> str:
    name = unicodedata.name(sign, "")
    return name.split()[-1].lower() if name.startswith("GREEK") else sign
