"""One level of a category, typed in several ways."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from difflib import SequenceMatcher
from itertools import permutations

MAX_LEVELS = 50  # more are names or remarks
LETTER = r"[^\W\d_]"
SPACING = re.compile(
    rf"(?<={LETTER})[\s_]+(?=[^\W_])|(?<=\d)[\s_]+(?={LETTER})|(?<={LETTER}{{2}})-(?={LETTER}{{2}})|\s+(?=[+-]$)"
)
SEXES = {"m": "male", "f": "female"}


def usual_spellings(texts: Iterable[str], is_sex: bool = False) -> dict[str, str]:
    """For each text that only respells a commoner one, that one."""
    counts, usual = Counter(texts), dict[str, str]()
    for text in sorted(counts, key=lambda text: (-counts[text], text)):
        usual.setdefault(_shared(text, is_sex), text)
    return {text: usual[_shared(text, is_sex)] for text in counts if usual[_shared(text, is_sex)] != text}


def describe_merging(spellings: dict[str, str]) -> str:
    return ", ".join(f"{text!r} as {usual!r}" for text, usual in sorted(spellings.items())[:10])


def near_duplicates(texts: Iterable[str]) -> Iterator[tuple[str, str]]:
    """Levels that stay apart, though the first may be a slip for the second."""
    counts = Counter(texts)
    for rare, usual in permutations(sorted(counts), 2) if len(counts) <= MAX_LEVELS else ():
        is_rare = 2 * counts[rare] < counts[usual]
        if is_rare and (rare.casefold() == usual.casefold() or _is_slip(rare.casefold(), usual.casefold())):
            yield rare, usual


def _shared(text: str, is_sex: bool) -> str:
    """Case and spacing go, but not where they can carry meaning: in the genotypes Aa and aa, or in CS- and CS."""
    if is_sex:
        return SEXES.get(text.casefold(), text.casefold())
    joined = SPACING.sub("", unicodedata.normalize("NFKC", text).removesuffix("."))
    joined = " ".join(joined.replace("\u2212", "-").replace("\u2013", "-").split())
    has_alleles = re.fullmatch(r"([a-z]+)[/|]?\1|(([a-z])\3)+|[a-z][/|][a-z]|[a-z]", joined.casefold())
    return joined if has_alleles else joined.casefold()


def _is_slip(rare: str, usual: str) -> bool:
    """One letter of a word is added, lost, changed or out of place."""
    if not (rare.isalpha() and usual.isalpha() and len(usual) >= 5):
        return False
    shared = sum(block.size for block in SequenceMatcher(None, rare, usual).get_matching_blocks())
    return shared >= max(len(rare), len(usual)) - 1
