"""What a quality check finds. A check yields these and writes nothing; its step passes them to `Derivatives.note`."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple


class Flag(NamedTuple):
    """The result is doubtful. Flags lead the report, and stand in `qc.tsv` and the summary."""

    problem: str
    remedy: str


class Quality(NamedTuple):
    """Numbers for `qc.tsv`."""

    family: str
    values: Mapping[str, float]


Findings = Iterator[Flag | Quality]
