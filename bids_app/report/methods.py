"""The methods paragraph, from what each step said that it did, and the works that it cites."""

import re
import tomllib
from pathlib import Path

from bids_app import __version__
from bids_app.outputs.results import Results
from bids_app.settings.analyses import NAMES

ORDER = (*NAMES, "statistics")


def methods_text(results: Results) -> list[str]:
    """A paragraph for each analysis that ran. What holds for only some participants says so."""
    paragraphs = [f"Data were analysed with eacsuite {', '.join(_versions(results))}."]
    for analysis in ORDER:
        records = sorted(results.only(analysis).done, key=lambda record: (record.level == "group", record.position))
        everyone = {record.subject for record in records if record.methods and record.level == "participant"}
        users: dict[str, set[str | None]] = {}
        for record in records:
            for text in record.methods:
                users.setdefault(text, set()).update({record.subject} if record.level == "participant" else everyone)
        said = " ".join(paragraphs)
        sentences = [text + _share(subjects, everyone) for text, subjects in users.items() if text not in said]
        paragraphs += [" ".join(sentences)] if sentences else []
    return paragraphs


def references(text: str) -> list[str]:
    """The full reference of each work cited in `text` by its first author and year."""
    works = tomllib.loads((Path(__file__).with_name("assets") / "references.toml").read_text(encoding="utf-8"))
    return [work for key, work in sorted(works.items()) if re.search(key.replace(" ", r"\b[^;()]{0,30}\(?"), text)]


def _versions(results: Results) -> list[str]:
    return sorted({record.version for record in results.done}) or [__version__]


def _share(subjects: set[str | None], everyone: set[str | None]) -> str:
    return "" if subjects >= everyone or None in subjects else f" [{len(subjects)} of {len(everyone)} participants]"
