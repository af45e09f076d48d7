"""One recording of the dataset."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from bids_app.inputs.text import read_json


class Named:
    """A recording or a derivative, whose entities tell of which visit it is."""

    entities: Mapping[str, str]

    @property
    def subject(self) -> str:
        return self.entities["sub"]

    @property
    def session(self) -> str | None:
        return self.entities.get("ses")


@dataclass(frozen=True)
class Source(Named):
    """A file with its entities, keyed as in its name (`sub`, `task`, `trc`). Outputs are named from `entities`."""

    path: Path
    entities: Mapping[str, str] = field(hash=False)
    sidecars: tuple[Path, ...] = ()  # the JSON files that apply, from the dataset's root inwards

    @property
    def suffix(self) -> str:
        return split_name(self.path.name)[1]

    @property
    def extension(self) -> str:
        return split_name(self.path.name)[2]

    @property
    def metadata(self) -> dict[str, Any]:
        """The sidecars, merged by the inheritance principle."""
        return {key: value for sidecar in self.sidecars for key, value in read_json(sidecar).items()}

    def sidecar_of(self, key: str) -> Path:
        """The file to name in a message about `key`: the one that sets it, or else the one that should."""
        setting = [sidecar for sidecar in self.sidecars if key in read_json(sidecar)]
        return setting[-1] if setting else self.path.with_name(self.path.name.partition(".")[0] + ".json")

    def renamed(self, **entities: str | None) -> "Source":
        """The same file, with entities changed or (None) dropped in the names of its outputs."""
        merged = {**self.entities, **entities}
        return replace(self, entities={key: value for key, value in merged.items() if value is not None})


def split_name(name: str) -> tuple[dict[str, str], str, str]:
    """The entities, suffix and extension of a BIDS file name."""
    stem, dot, extension = name.partition(".")
    *pairs, suffix = stem.split("_")
    return {key: value for key, _, value in (pair.partition("-") for pair in pairs)}, suffix, dot + extension
