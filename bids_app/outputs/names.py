"""The one place where file names are built."""

import re
from collections.abc import Mapping
from pathlib import PurePosixPath

from bids_app.inputs.dataset import LABEL
from bids_app.outputs.spec import Output

# The order that BIDS fixes for the entities of raw data; those of derivatives follow, as each pattern has them.
ORDER = (
    *("sub", "ses", "sample", "task", "tracksys", "acq", "nuc", "voi", "ce", "trc", "stain", "rec", "dir", "run"),
    *("mod", "echo", "flip", "inv", "mt", "part", "proc"),
)
WITHIN_VISIT = ("sub", "ses", "run", "split", "chunk")


def join_entities(entities: Mapping[str, str]) -> str:
    keys = sorted(entities, key=lambda key: ORDER.index(key) if key in ORDER else len(ORDER))
    return "_".join(f"{key}-{entities[key]}" for key in keys)


def split_entities(joined: str) -> dict[str, str]:
    return dict(part.split("-", 1) for part in joined.split("_"))


def defining(entities: Mapping[str, str]) -> dict[str, str]:
    """The entities that say what was measured, without those that say whom and when."""
    return {key: label for key, label in entities.items() if key not in WITHIN_VISIT}


def visit_folder(entities: Mapping[str, str]) -> PurePosixPath:
    return PurePosixPath(*(f"{key}-{entities[key]}" for key in ("sub", "ses") if key in entities))


def visit_ids(entities: Mapping[str, str]) -> tuple[str, str | None]:
    """`participant_id` and `session_id`, as tables have them."""
    return f"sub-{entities['sub']}", f"ses-{entities['ses']}" if "ses" in entities else None


def output_path(output: Output, entities: Mapping[str, str], fields: Mapping[str, str]) -> PurePosixPath:
    """Fill a pattern. `{source}` is the source's entities, and a `[part]` is dropped when its field is not given.

    Each field is one label, but for `{stem}`, which joins several by _ or -.
    """
    parts = [part for key, text in fields.items() for part in (re.split("[_-]", text) if key == "stem" else [text])]
    for text in (*entities, *entities.values(), *parts):
        if not LABEL.fullmatch(text):
            raise ValueError(f"{text!r} cannot be part of a file name; pass it through as_label")
    if unused := [key for key in fields if f"{{{key}}}" not in output.path]:
        raise ValueError(f"{output.path} has no field {unused[0]}")
    values = {"source": join_entities(entities), **fields}

    def optional(match: re.Match[str]) -> str:
        return match[1] if all(values.get(key) for key in re.findall(r"{(\w+)}", match[1])) else ""

    name = re.sub(r"\[(.*?)]", optional, output.path).format(**values)
    return PurePosixPath(name) if output.root else visit_folder(entities) / name


def sidecar_path(path: PurePosixPath) -> PurePosixPath:
    return path.with_name(path.name.partition(".")[0] + ".json")
