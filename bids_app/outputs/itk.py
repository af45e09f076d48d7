"""Transforms as ITK stores them, in LPS, so that ANTs and nitransforms can apply them."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from nibabel import affines

from bids_app.inputs.hdf5 import open_hdf5
from bids_app.methods.image import Image
from bids_app.methods.transforms import Affine, Chain, Transform, Warp

FLIP = np.diag([-1.0, -1.0, 1.0, 1.0])  # RAS to LPS, and back
SIGNS = np.array([-1, -1, 1], np.float32)
QUANTUM = 2.0**-9  # mm; displacements rounded to 2 µm take a third of the room
CHUNK = 2**18


def write_transform(path: Path, transform: Transform) -> None:
    """An Affine as `.txt`; any Affine, Warp or Chain of them as a composite `.h5`."""
    if path.suffix == ".txt":
        assert isinstance(transform, Affine)
        numbers = " ".join(repr(float(value)) for value in _affine_parameters(transform))
        lines = ["#Insight Transform File V1.0", "#Transform 0", "Transform: AffineTransform_double_3_3"]
        path.write_text("\n".join([*lines, f"Parameters: {numbers}", "FixedParameters: 0 0 0", ""]))
        return
    with h5py.File(path, "w") as file:
        _add(file, 0, "CompositeTransform")
        for number, part in enumerate(_flattened(transform), start=1):  # ITK too takes points through the last first
            if isinstance(part, Affine):
                _add(file, number, "AffineTransform", np.zeros(3), _affine_parameters(part))
            else:
                _add(file, number, "DisplacementFieldTransform", *_warp_parameters(part))


def read_transform(path: Path) -> Transform:
    """An Affine from `.txt`, or a Chain from `.h5`; also those that ANTs and fMRIPrep write."""
    if path.suffix == ".txt":
        pairs = [line.partition(":")[::2] for line in path.read_text().splitlines() if not line.startswith("#")]
        entries = dict(pairs)
        if [key for key, _ in pairs if key] != ["Transform", "Parameters", "FixedParameters"]:
            raise ValueError("expected one ITK transform")
        fixed, moving = (np.array(entries[key].split(), float) for key in ("FixedParameters", "Parameters"))
        return _as_transform(entries["Transform"].strip(), fixed, moving)
    with open_hdf5(path) as file:
        try:
            groups = [file["TransformGroup"][key] for key in sorted(file["TransformGroup"], key=int)]
            return Chain(tuple(_read(group) for group in groups if not _kind(group).startswith("Composite")))
        except KeyError as error:
            raise ValueError("expected an ITK transform") from error


def _flattened(transform: Transform) -> Iterator[Affine | Warp]:
    if isinstance(transform, Chain):
        for part in transform.parts:
            yield from _flattened(part)
    else:
        assert isinstance(transform, Affine | Warp)
        yield transform


def _affine_parameters(transform: Affine) -> np.ndarray:
    linear, shift = affines.to_matvec(FLIP @ transform.matrix @ FLIP)
    return np.concatenate([linear.ravel(), shift])


def _warp_parameters(warp: Warp) -> tuple[np.ndarray, np.ndarray]:
    grid = warp.field.grid
    linear, origin = affines.to_matvec(FLIP @ grid.affine)
    shifts = np.round(warp.field.data.astype(np.float32) * (SIGNS / QUANTUM)) * QUANTUM + 0.0
    geometry = np.concatenate([grid.shape, origin, grid.spacing, (linear / grid.spacing).ravel()])
    return geometry, shifts.transpose(2, 1, 0, 3).ravel()


def _add(file: Any, number: int, kind: str, *parameters: np.ndarray) -> None:
    group = file.create_group(f"TransformGroup/{number}")
    group.create_dataset("TransformType", data=[f"{kind}_double_3_3"], dtype=h5py.string_dtype("ascii"))
    for name, values in zip(("TransformFixedParameters", "TransformParameters"), parameters, strict=False):
        packing = {"chunks": (CHUNK,), "compression": 4, "shuffle": True} if len(values) > CHUNK else {}
        group.create_dataset(name, data=values, **packing)


def _kind(group: Any) -> str:
    return group["TransformType"][0].decode()


def _read(group: Any) -> Transform:
    stem = "Transform" if "TransformParameters" in group else "Tranform"  # as ITK 4 spelt it
    return _as_transform(_kind(group), group[f"{stem}FixedParameters"][()], group[f"{stem}Parameters"][()])


def _as_transform(kind: str, fixed: np.ndarray, moving: np.ndarray) -> Transform:
    if kind.startswith(("AffineTransform", "MatrixOffsetTransformBase")) and len(moving) == 12:
        linear = moving[:9].reshape(3, 3).astype(float)
        return Affine(FLIP @ affines.from_matvec(linear, moving[9:] + fixed - linear @ fixed) @ FLIP)
    if kind.startswith("DisplacementFieldTransform") and len(fixed) == 18:
        shifts = moving.astype(np.float32).reshape(*fixed[2::-1].astype(int), 3).transpose(2, 1, 0, 3) * SIGNS
        return Warp(Image(shifts, FLIP @ affines.from_matvec(fixed[9:].reshape(3, 3) * fixed[6:9], fixed[3:6])))
    raise ValueError(f"expected an affine transform or a displacement field in 3D, found {kind}")
