"""How a setting is declared: its type, default, meaning and value in the paper, once."""

import difflib
from collections.abc import Iterable
from typing import Any

from pydantic import BaseModel, ConfigDict, Field
from pydantic.fields import FieldInfo


class Section(BaseModel):
    """One table of the settings file."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def setting(default: Any, meaning: str, *, paper: Any = ..., per_scan: bool = False, **limits: Any) -> Any:
    """Declare a setting. A default of None means that it is found from the data or the species.

    `paper` is its value under `--preset paper`. A `per_scan` setting describes a recording and not the method, so
    participants may differ in it within one group result. `limits` are pydantic's (`gt`, `le`, ...).
    """
    notes = {"per_scan": per_scan} | ({} if paper is ... else {"paper": paper})
    return Field(default, description=meaning, json_schema_extra=notes, **limits)


def notes_of(field: FieldInfo) -> dict[str, Any]:
    return field.json_schema_extra if isinstance(field.json_schema_extra, dict) else {}


def nearest(word: str, choices: Iterable[str]) -> str:
    """A sentence that suggests the choice nearest to a misspelt word, or nothing."""
    by_lower = {choice.lower(): choice for choice in choices}
    return "".join(
        f" Did you mean {by_lower[match]}?" for match in difflib.get_close_matches(word.lower(), by_lower, 1)
    )
