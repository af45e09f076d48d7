"""The three ways in which work stops, and the one way to warn."""

import logging
from collections.abc import Sequence
from enum import IntEnum
from os import PathLike

log = logging.getLogger("bids_app")


class ExitCode(IntEnum):
    """Exit codes of the BIDS execution proposal (BEP027)."""

    OK = 0
    FAILURE = 1
    INVALID_DATASET = 16
    UNKNOWN_LEVEL = 17
    NO_MATCH = 18
    USAGE = 64
    BAD_INPUT = 65
    NO_INPUT = 66
    CANNOT_WRITE = 73


class Refusal(Exception):
    """The command cannot start."""

    def __init__(self, code: ExitCode, message: str) -> None:
        super().__init__(code, message)
        self.code = code

    def __str__(self) -> str:
        return str(self.args[1])


class InputError(Exception):
    """One of the user's files cannot be used. Only the steps that need it fail."""

    def __init__(self, path: str | PathLike[str], cause: str, remedy: str) -> None:
        super().__init__(path, cause, remedy)
        self.path, self.cause, self.remedy = path, cause, remedy

    def __str__(self) -> str:
        return f"{self.path}: {self.cause}\n{self.remedy}"


class Skip(Exception):
    """A step does not apply, for the reason given. This is no failure."""


def warn(path: str | PathLike[str], message: str) -> None:
    """Note something about a file that was read past. It reaches the summary, the log and the report."""
    log.warning("%s: %s", path, message)


def listed(names: Sequence[str], most: int = 12) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
