"""What a quality check finds. A check yields these and writes nothing; its step passes them to `Derivatives.note`."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

HELD = "It stays out of the group's results until a reviewer passes it."


class Flag(NamedTuple):
    """The result is doubtful, or wrong. Flags lead the report, and stand in `qc.tsv` and the summary."""

    problem: str
    remedy: str
    is_wrong: bool = False

    def __str__(self) -> str:
        return f"{self.problem} {self.remedy}" + f" {HELD}" * self.is_wrong


class Quality(NamedTuple):
    """Numbers for `qc.tsv`."""

    family: str
    values: Mapping[str, float]


class Unused(NamedTuple):
    """Files, rows or trials that play no part, though nothing is wrong with the result."""

    what: str
    why: str

    def __str__(self) -> str:
        return f"{self.what}: {self.why}"


class Protocol(NamedTuple):
    """How a recording was made. The group level compares these before it pools anything."""

    values: Mapping[str, str | list[float]]


Finding = Flag | Quality | Unused | Protocol
Findings = Iterator[Finding]
