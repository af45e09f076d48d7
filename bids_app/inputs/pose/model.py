"""The file that holds a posture map: NumPy's .npz with a JSON header, and nothing pickled."""

import dataclasses
import json
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from bids_app.errors import InputError
from bids_app.inputs.text import require_file
from bids_app.methods.pose.model import PostureModel, Recipe
from bids_app.methods.pose.recording import feature_kinds
from bids_app.methods.pose.skeleton import Skeleton

FORMAT, FORMAT_VERSION = "eacsuite posture model", 2
MAX_BYTES = 2**30
ARRAYS = [field.name for field in dataclasses.fields(PostureModel) if field.type is np.ndarray]
REMEDY = "Give pose.model the file group/pose/postures_model.npz that the group level wrote."


def model_contents(model: PostureModel) -> dict[str, np.ndarray]:
    header: dict[str, Any] = {"format": FORMAT, "format_version": FORMAT_VERSION, "parts": model.skeleton.parts}
    header |= {"skeleton": dataclasses.asdict(model.skeleton), "recipe": dataclasses.asdict(model.recipe)}
    return {"header": np.array(json.dumps(header))} | {name: getattr(model, name) for name in ARRAYS}


def read_model(path: Path) -> PostureModel:
    require_file(path)
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise ValueError("it unpacks to over 1 GiB")
        with np.load(path, allow_pickle=False) as arrays:
            skeleton, recipe = _read_header(json.loads(str(arrays["header"])), path)
            stored = {"centroids": arrays["points"][:0], **arrays}  # version 1 has none
            model = PostureModel(skeleton, recipe, **{name: stored[name] for name in ARRAYS})
        _check(model)
    except (zipfile.BadZipFile, zlib.error, ValueError, LookupError, TypeError, EOFError, MemoryError) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(path, f"this is not a posture model, or it is damaged ({reason}).", REMEDY) from error
    return model


def _read_header(header: dict[str, Any], path: Path) -> tuple[Skeleton, Recipe]:
    if header["format"] != FORMAT:
        raise ValueError("its format is another")
    if header["format_version"] > FORMAT_VERSION:
        raise InputError(path, "a later release of eacsuite wrote this model.", "Upgrade eacsuite.")
    skeleton = TypeAdapter(Skeleton).validate_python(header["skeleton"])
    return skeleton, TypeAdapter(Recipe).validate_python(header["recipe"])


def _check(model: PostureModel) -> None:
    skeleton, n_axes = model.skeleton, model.mean_poses.shape[2]
    n_features = len(feature_kinds(skeleton, n_axes, model.recipe.dynamics))
    expected = {
        "reference": (len(model.reference), len(skeleton.parts) * n_axes),
        "centre": (n_features,),
        "components": (n_features, model.points.shape[1]),
        "labels": (len(model.points),),
        "centroids": (model.n_postures * (model.recipe.method == "partition"), model.points.shape[1]),
        "basins": model.density.shape,
        "mean_poses": (model.n_postures, len(skeleton.parts), n_axes),
        "mean_upward": (model.n_postures, n_axes),
    }
    skeleton.index(skeleton.spine + skeleton.sides)
    for name in ARRAYS:
        array = getattr(model, name)
        if array.shape != expected.get(name, array.shape) or not np.isfinite(array).all():
            raise ValueError(f"{name} does not fit the rest")
    if model.labels.min() < 1 or model.labels.max() > model.n_postures:
        raise ValueError("labels name postures that it lacks")
