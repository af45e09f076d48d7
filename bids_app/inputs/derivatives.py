"""Other pipelines' outputs: whether a folder holds them, and whether they were given in the right place."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from bids_app.errors import ExitCode, InputError, Refusal, listed, warn
from bids_app.inputs.source import Source
from bids_app.inputs.text import read_json

PIPELINES = ("fmriprep", "nibabies")


def maker_of(root: Path) -> str | None:
    """The pipeline that a dataset's description names first."""
    description = root / "dataset_description.json"
    made = read_json(description) if description.exists() else {}
    makers = made.get("GeneratedBy")
    first = makers[0] if isinstance(makers, list) and makers else made.get("PipelineDescription")
    return str(first["Name"]) if isinstance(first, dict) and "Name" in first else None


def check_raw(root: Path, sources: Sequence[Source]) -> None:
    """A series that is realigned already would seem not to have moved."""
    try:
        maker = maker_of(root) or ""
    except InputError:  # the validator tells of it
        maker = ""
    series = [source for source in sources if source.suffix == "bold"]
    is_pipeline = any(name in maker.lower() for name in (*PIPELINES, "eacsuite"))
    if (is_pipeline and any(map(is_derived, sources))) or (series and all(map(is_derived, series))):
        cause = f"{root}: these are the outputs of {maker or 'a pipeline'}, and not raw scans."
        remedy = f"Give the raw dataset as BIDS_DIR, and add --derivatives {root}."
        raise Refusal(ExitCode.INVALID_DATASET, f"{cause}\n{remedy}")


def is_derived(source: Source) -> bool:
    return bool({"desc", "space"} & set(source.entities))


def check_derivatives(folders: Mapping[str, Path]) -> None:
    for root in (root for root in folders.values() if not any(root.glob("sub-*/"))):
        below = sorted({path.parent for depth in ("*", "*/*") for path in root.glob(f"{depth}/sub-*/")})
        if below:
            cause = f"--derivatives {root}: there is no sub-* folder here, but there are some further down."
            raise Refusal(ExitCode.NO_INPUT, f"{cause}\nGive one of: {listed(list(map(str, below)))}.")
        warn(root, "--derivatives names this folder, but it holds no sub-* folder, so nothing of it is used.")
