"""Definitions of tracts: those shipped for a template, and the user's."""

import difflib
import tomllib
from collections.abc import Collection, Sequence
from importlib import resources
from pathlib import Path
from typing import Annotated

from pydantic import Field, StringConstraints, ValidationError

from bids_app.errors import InputError
from bids_app.inputs.text import read_text
from bids_app.methods.dwi.labels import matching, without_side
from bids_app.settings.section import Section

SHIPPED = Path(str(resources.files("bids_app.settings") / "tracts"))
FORMAT_VERSION = 1
MAX_TRACTS = 500
Names = tuple[str, ...]


class Tract(Section):
    include: Names = Field(min_length=1)  # a streamline touches every one
    exclude: Names = ()
    sided: bool = True  # one tract in each hemisphere, which it may not leave
    trim: bool = False  # keep only the stretch between the first and the last of `include`
    reach: float | None = Field(None, ge=0, le=50)  # mm by which the regions of `include` are grown
    min_length: float = Field(0.0, ge=0)  # mm


class Definitions(Section):
    format_version: int = Field(default=FORMAT_VERSION, le=FORMAT_VERSION)
    regions: dict[str, Names] = Field(default_factory=dict)  # names for unions of labels
    tracts: dict[Annotated[str, StringConstraints(pattern="^[A-Za-z0-9]+$", max_length=60)], Tract] = Field(
        default_factory=dict, max_length=MAX_TRACTS
    )

    def patterns(self, name: str) -> Names:
        """The labels behind a name. A side on the name passes to each of them."""
        stem, side = without_side(name)
        if name in self.regions or stem not in self.regions:
            return self.regions.get(name, (name,))
        return tuple(without_side(pattern)[0] + (side or "") for pattern in self.regions[stem])


def shipped_files(template: str) -> list[Path]:
    return [path for path in (SHIPPED / f"{template}.toml", SHIPPED / "common.toml") if path.is_file()]


def read_definitions(paths: Sequence[Path], labels: Collection[str]) -> Definitions:
    """A later file adds to the earlier ones, and replaces what has the same name. Every name must be a label."""
    merged = Definitions()
    for path in paths:
        own = _read(path)
        merged = Definitions(regions=merged.regions | own.regions, tracts=merged.tracts | own.tracts)
        named = [name for tract in own.tracts.values() for name in (*tract.include, *tract.exclude)]
        for pattern in (pattern for name in (*own.regions, *named) for pattern in merged.patterns(name)):
            _check_label(pattern, labels, path)
    if len({name.lower() for name in merged.tracts}) < len(merged.tracts):
        raise InputError(paths[-1], "two tracts have names that differ only in case.", "Rename one, or spell it alike.")
    return merged


def _read(path: Path) -> Definitions:
    try:
        return Definitions.model_validate(tomllib.loads(read_text(path)))
    except tomllib.TOMLDecodeError as error:
        raise InputError(path, f"not valid TOML: {error}.", "Correct it in a text editor.") from error
    except ValidationError as error:
        first = error.errors()[0]
        remedy = 'Write a tract as [tracts.Name], in letters and digits, with include = ["region", "region"].'
        raise InputError(path, f"{'.'.join(map(str, first['loc']))}: {first['msg']}.", remedy) from error


def _check_label(pattern: str, labels: Collection[str], path: Path) -> None:
    if not matching(pattern, labels):
        nearest = difflib.get_close_matches(pattern, {without_side(label)[0] for label in labels}, 1)
        remedy = (
            f"Did you mean {nearest[0]}?" if nearest else "Use a label of the template, or add a mask with --atlas."
        )
        raise InputError(path, f"no region or label is named {pattern}.", remedy)
