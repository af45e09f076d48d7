"""What fMRIPrep made of a BOLD run: its preprocessed series and confounds."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from bids_app.errors import InputError
from bids_app.inputs.connectivity.bold import BoldRun, check_length, repetition_time_of
from bids_app.inputs.derivatives import PIPELINES, maker_of
from bids_app.inputs.images import read_header
from bids_app.inputs.sidecars import as_truth, sidecar_number
from bids_app.inputs.source import Source, split_name
from bids_app.inputs.tables import read_table, to_numbers
from bids_app.inputs.text import read_json
from bids_app.methods.motion import MOTION

DERIVED = ("space", "cohort", "res", "den", "desc")  # entities that a derivative adds to its source's
OWN_SPACES = ("T1w", "anat", None)  # the participant's, where the scan is coregistered like a raw one
RERUN = "Run fMRIPrep again for it, or leave out --derivatives."


@dataclass(frozen=True)
class Preprocessed:
    run: BoldRun  # whose one echo is the preprocessed series
    confounds: Path
    confounds_sidecar: Path | None
    is_in_template: bool
    to_anatomy: Path | None  # fMRIPrep's transform, for a series in some other template


def find_preprocessed(
    folders: Mapping[str, Path], source: Source, template: str, orientation: str, min_volumes: int
) -> Preprocessed | None:
    """The run's best series in `--derivatives`, or None if no folder is fMRIPrep's."""
    roots = [root for name, root in folders.items() if _is_fmriprep(name, root, source)]
    for root in roots:
        if found := sorted(_of_run(root, source, "*_desc-preproc_bold.nii*"), key=lambda p: _rank(p, template)):
            return _describe(root, found[0], source, template, orientation, min_volumes)
    if roots:  # falling back on the raw run would mix two pipelines in one group result
        raise InputError(source.path, f"{roots[0]} has no desc-preproc_bold image of this run.", RERUN)
    return None


def read_confounds(preprocessed: Preprocessed, components: int) -> tuple[pd.DataFrame, int]:
    """The motion parameters and first aCompCor components, and how many volumes precede the steady state."""
    path = preprocessed.confounds
    table = read_table(path, MOTION)
    if len(table) != preprocessed.run.volumes:
        raise InputError(path, f"{len(table)} rows, but the series has {preprocessed.run.volumes} volumes.", RERUN)
    names = _combined_components(table, preprocessed.confounds_sidecar)[:components]
    if len(names) < components:
        cause = f"{len(names)} a_comp_cor columns of white matter and CSF together, but {components} are needed."
        raise InputError(path, cause, f"Set connectivity.components={len(names)}.")
    columns = {name: name for name in MOTION} | {f"a_comp_cor_{index:02}": name for index, name in enumerate(names)}
    used = pd.DataFrame({ours: _complete(table[theirs], path) for ours, theirs in columns.items()})
    unsettled = sum(name.startswith("non_steady_state_outlier") for name in table.columns)
    return used.reset_index(drop=True), unsettled


def _describe(root: Path, path: Path, source: Source, template: str, orientation: str, least: int) -> Preprocessed:
    space = _space(path)
    header = read_header(path, orientation if space in OWN_SPACES else "header")
    check_length(source, header.volumes, least)
    confounds = next(_of_run(root, source, "*_desc-confounds_*.tsv"), None)
    if confounds is None:
        raise InputError(path, "no desc-confounds_timeseries.tsv lies beside it.", RERUN)
    described = path.with_name(path.name.partition(".")[0] + ".json")
    series = Source(path, split_name(path.name)[0], (described,) if described.exists() else ())
    is_shifted = as_truth(series.metadata.get("SliceTimingCorrected"))
    shifted_to = sidecar_number(series, "StartTime") or 0.0 if is_shifted else None
    run = BoldRun(source, (series,), (), header.grid, header.volumes, repetition_time_of(source), None, shifted_to)
    sidecar = confounds.with_suffix(".json")
    link = None if space in (template, *OWN_SPACES) else _transform_to_anatomy(root, path, source, template)
    return Preprocessed(run, confounds, sidecar if sidecar.exists() else None, space == template, link)


def _transform_to_anatomy(root: Path, series: Path, source: Source, template: str) -> Path:
    name = f"anat/*_from-{_space(series)}_to-T1w_mode-image_xfm.h5"
    for folder, pattern in ((series.parents[1], name), (root / f"sub-{source.subject}", f"**/{name}")):
        if len(found := sorted(folder.glob(pattern))) == 1:
            return found[0]
    cause = f"the series is in {_space(series)}, and there is not exactly one {name} to bring it back."
    raise InputError(series, cause, f"Run fMRIPrep with --output-spaces {template}:res-2 or T1w.")


def _is_fmriprep(name: str, root: Path, source: Source) -> bool:
    maker = maker_of(root)
    if maker is None and any(_of_run(root, source, "*_desc-preproc_bold.nii*")):
        return True
    return any(pipeline in f"{name} {maker}".lower() for pipeline in PIPELINES)


def _of_run(root: Path, source: Source, pattern: str) -> Iterator[Path]:
    folder = root.joinpath(f"sub-{source.subject}", f"ses-{source.session}" if source.session else "", "func")
    stored = source.renamed(ce=split_name(source.path.name)[0].get("ce"))  # without a label of our own adding
    for path in sorted(folder.glob(f"sub-{pattern}")):
        if _identity(split_name(path.name)[0]) == _identity(stored.entities):
            yield path


def _identity(entities: Mapping[str, str]) -> dict[str, str]:
    """Some releases of fMRIPrep write run-01 as run-1."""
    own = {key: label for key, label in entities.items() if key not in (*DERIVED, "part")}
    return own | ({"run": own["run"].lstrip("0")} if "run" in own else {})


def _space(path: Path) -> str | None:
    entities = split_name(path.name)[0]
    return f"{entities['space']}+{entities['cohort']}" if "cohort" in entities else entities.get("space")


def _rank(path: Path, template: str) -> tuple[int, bool, str]:
    """The template first, at 2 mm if there is a choice; then the participant's own spaces; then any other."""
    order, space = (template, *OWN_SPACES), _space(path)
    is_other_size = split_name(path.name)[0].get("res") not in ("2", "02")
    return order.index(space) if space in order else len(order), is_other_size, path.name


def _combined_components(table: pd.DataFrame, sidecar: Path | None) -> list[str]:
    """Before release 21, a_comp_cor also numbered the components of each tissue alone, and those came first."""
    described = read_json(sidecar) if sidecar else {}
    masks = {name: entry.get("Mask") for name, entry in described.items() if isinstance(entry, dict)}
    names = [name for name in table.columns if name.startswith("a_comp_cor_") and masks.get(name) in (None, "combined")]
    return sorted(names, key=lambda name: (len(name), name))


def _complete(column: pd.Series, path: Path) -> pd.Series:
    """n/a belongs in the first row, which has no volume before it, and nowhere else."""
    numbers = to_numbers(column, path)
    if len(gaps := numbers.index[1:][numbers.iloc[1:].isna()]):
        raise InputError(path, f"line {gaps[0]}: {column.name} is n/a, which only the first row may be.", RERUN)
    return numbers.bfill()
