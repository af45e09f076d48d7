"""A NIfTI file or a DICOM series, as the files of a BIDS scan."""

import gzip
import shutil
import tempfile
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from bids_app.errors import InputError, listed, log, warn
from bids_app.inputs.dwi.scans import read_gradients
from bids_app.inputs.images import read_header
from bids_app.inputs.sidecars import as_truth
from bids_app.inputs.study.scans import (
    Series,
    beside,
    convert_series,
    is_nifti,
    one_series,
    scan_rules,
    sidecar_keys,
    sidecar_value,
)
from bids_app.inputs.text import read_json
from bids_app.outputs.formats import write_atomic
from bids_app.outputs.raw.dataset import Files, copy_of, raw_path

GRADIENTS = (".bval", ".bvec")
MAY_BE_UNKNOWN = ("InjectedMass", "InjectedMassUnits", "SpecificRadioactivity", "SpecificRadioactivityUnits")  # of PET
WITH_PET = "NonlinearGradientCorrection"  # BIDS asks this of every MRI scan in a dataset that has PET
SERIES_OF_VOLUMES = ("bold", "cbv")


def scan_files(suffix: str, file: Path, root: Path, entities: Mapping[str, str], options: Mapping[str, str]) -> Files:
    given = {key: _value(key, text, file) for key, text in options.items() if key in sidecar_keys()}
    if is_nifti(file):
        return _from_nifti(suffix, file, root, entities, given, bool(as_truth(options.get("link"))))
    images, files = one_series(file, options.get("series")), Files()
    for image, (own, echo) in zip(images, _echoes(suffix, images, file), strict=True):
        path = partial(raw_path, root, scan_rules()[own][0], {**entities, **echo})
        names = {path(own + ending).name: image.name + ending for ending in (".nii.gz", *GRADIENTS * (own == "dwi"))}
        files |= {path(f"{own}.json").with_name(name): partial(_convert, file, names) for name in names}
        files[path(f"{own}.json")] = _sidecar(own, image.sidecar, given, entities, file)
    return files


def complete_for_pet(root: Path) -> None:
    """A sidecar at the root says it for all scans of a kind, and gives way to any scan's own."""
    scans = [*root.glob("sub-*/*/sub-*.nii*"), *root.glob("sub-*/ses-*/*/sub-*.nii*")]
    if not any(path.parent.name == "pet" for path in scans):
        return
    sidecars = [beside(path, ".json") for path in scans if path.parent.name != "pet"]
    lacking = {own.stem.rpartition("_")[2] for own in sidecars if not (own.exists() and WITH_PET in read_json(own))}
    for path in (root / f"{suffix}.json" for suffix in sorted(lacking)):
        if not path.exists():
            write_atomic(path, {WITH_PET: False})
            log.info("Beside PET, BIDS needs %s, which no analysis reads. %s assumes false.", WITH_PET, path.name)


def _from_nifti(
    suffix: str, file: Path, root: Path, entities: Mapping[str, str], given: Mapping[str, Any], link: bool
) -> Files:
    header, path = read_header(file), partial(raw_path, root, scan_rules()[suffix][0], entities)
    own = read_json(beside(file, ".json")) if beside(file, ".json").exists() else {}
    sidecar = _sidecar(suffix, own, given, entities, file)
    if suffix in SERIES_OF_VOLUMES and header.volumes == 1:
        raise InputError(file, f"it has one volume, so it is no {suffix} run.", "Check its --kind.")
    if suffix in SERIES_OF_VOLUMES and not {"RepetitionTime", "VolumeTiming"} & set(sidecar):
        if header.time_step == 1 or not 0.01 < header.time_step < 30:  # converters write 1 where they do not know
            raise InputError(file, "no sidecar gives its repetition time.", "Add a column RepetitionTime, in seconds.")
        warn(file, f"no sidecar gives its RepetitionTime, so the header's {header.time_step:g} s is taken.")
        sidecar["RepetitionTime"] = round(header.time_step, 6)
    files: Files = {path(f"{suffix}.nii.gz"): partial(_compress, file)}
    if link or file.suffix == ".gz":
        files = copy_of(file, path(f"{suffix}.nii" + ".gz" * (file.suffix == ".gz")), link)
    if suffix == "dwi":
        read_gradients(beside(file, ".bval"), beside(file, ".bvec"), header.volumes)
        for ending in GRADIENTS:
            files |= copy_of(beside(file, ending), path(suffix + ending), link=False)
    return files | {path(f"{suffix}.json"): sidecar}


def _sidecar(
    suffix: str, own: Mapping[str, Any], given: Mapping[str, Any], entities: Mapping[str, str], file: Path
) -> dict[str, Any]:
    for key in (key for key, value in given.items() if own.get(key, value) != value):
        warn(file, f"its {key} is {own[key]}, but the sheet's {given[key]} is used.")
    defaults = dict.fromkeys(MAY_BE_UNKNOWN, "n/a") if suffix == "pet" else {}
    defaults |= {"TracerName": entities["trc"]} if "trc" in entities else {}
    return defaults | {**own, **given} | ({"TaskName": entities["task"]} if "task" in entities else {})


def _value(key: str, text: str, file: Path) -> Any:
    if (value := sidecar_value(key, text)) is None:
        raise InputError(file, f"{key} is {text!r}.", f"BIDS takes a {sidecar_keys()[key].get('type', 'number')}.")
    return value


def _echoes(suffix: str, images: list[Series], file: Path) -> list[tuple[str, dict[str, str]]]:
    """The suffix and the further entities of each image of a series."""
    if len(images) == 1:
        return [(suffix, {})]
    times = [image.sidecar.get("EchoTime", 0) for image in images]
    echoes = [str(sorted(times).index(time) + 1) for time in times]
    if len(set(times)) == len(times) == 2 and suffix in ("magnitude", "magnitude1", "phase1"):
        return [(suffix.rstrip("1") + echo, {}) for echo in echoes]
    if len(set(times)) == len(times) and "echo" in scan_rules()[suffix][1]:
        return [(suffix, {"echo": echo}) for echo in echoes]
    cause = f"the series holds several images ({listed([image.name for image in images])})."
    raise InputError(file, cause, "Convert it with dcm2niix, and list the NIfTI file that you want.")


def _convert(series: Path, names: Mapping[str, str], path: Path) -> None:
    """The first of an image's files makes them all. `names` gives dcm2niix's name for each."""
    if path.exists():
        return
    with tempfile.TemporaryDirectory(prefix=".", dir=path.parent) as folder:
        convert_series(series, Path(folder))
        for name, made in names.items():
            if not Path(folder, made).exists():
                raise InputError(series, f"dcm2niix finds no {made.partition('.')[2]} in it.", "Check its --kind.")
            Path(folder, made).replace(path.with_name(name))


def _compress(file: Path, path: Path) -> None:
    with file.open("rb") as plain, path.open("wb") as raw, gzip.GzipFile("", "wb", 1, raw, mtime=0) as packed:
        shutil.copyfileobj(plain, packed)
