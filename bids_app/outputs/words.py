"""A column of a table in words, for the axis of a figure."""

import re
from collections.abc import Mapping
from typing import Any

SIGNS = {"^2": "²", "^3": "³", "uV": "µV"}
IDS = {"session_id": "Session", "participant_id": "Participant"}


def in_words(name: str, described: Mapping[str, Any], transform: str | None = "none") -> str:
    """`described` is the table's sidecar. A measure may be named for one day, as in freezing_ses-2_task-a_total.

    With no `transform`, it has no units either.
    """
    day = None if name in described else re.search("_ses-([^_]+)", name)
    about = described.get(name.replace(day[0], "") if day else name)
    about = about if isinstance(about, dict) else {}
    words = about.get("LongName") or IDS.get(name) or name.replace("_", " ")
    words = words[:1].upper() + words[1:] if words.split(" ")[0].islower() else words
    words += f", {'session ' * day[1].isdecimal()}{day[1]}" if day and about else ""
    if transform is None:
        return words
    units = with_signs(about.get("Units") or "") * (transform != "rank")
    details = [own for own in (transform.partition("(")[0], units) if own not in ("none", "")]
    return f"{words} ({' '.join(details)})" if details else words


def with_signs(units: str) -> str:
    for typed, sign in SIGNS.items():
        units = units.replace(typed, sign)
    return units
