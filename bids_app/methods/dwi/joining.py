"""Susceptibility distortion in a diffusion series, and scans of opposite directions as one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bids_app.methods import register
from bids_app.methods.dwi.gradients import Gradients
from bids_app.methods.dwi.series import Series
from bids_app.methods.fmap.distortion import Distortion
from bids_app.methods.image import Image
from bids_app.methods.motion import realign
from bids_app.methods.transforms import Affine


def undistorted(series: Series, distortion: Distortion) -> Series:
    """`distortion` is that of the first run. The others' slices, and so their phase axes, may be turned."""
    first = series.volumes[0].phase_direction
    assert first is not None
    length = distortion.per_hertz @ first
    by_run: dict[int, Distortion] = {}
    for volume in series:
        along = volume.phase_direction
        assert along is not None
        by_run.setdefault(volume.run, Distortion(distortion.field, length * along * np.sign(along @ first)))
    return series.with_volumes([replace(volume, distortion=by_run[volume.run]) for volume in series])


def joined(parts: Sequence[Series]) -> Series:
    """Each has its own poses and distortion. The others' heads are brought to where the first's lies."""
    target, volumes = parts[0].b0(), list(parts[0])
    for part in parts[1:]:
        rough = register.rigid(part.b0(), target, starts=[Affine(np.eye(4))]).matrix
        near = _moved(part, rough)[part.gradients.is_b0].mean(target.grid)
        (fine,) = realign([np.where(near.data > 0, near.data, target.data)], target)
        volumes += [replace(own, run=own.run + volumes[-1].run + 1) for own in _moved(part, rough @ fine.matrix)]
    return Series(volumes, Gradients.joined([part.gradients for part in parts]), parts[0].grid)


def _moved(series: Series, pose: np.ndarray) -> Series:
    """With another still head, whose points `pose` takes to this one's."""
    back = np.linalg.inv(pose)
    moved = {
        own: Distortion(Image(own.field.data, back @ own.field.affine), own.per_hertz)
        for own in {volume.distortion for volume in series}
        if own
    }
    volumes = (
        replace(own, pose=own.pose @ pose, distortion=own.distortion and moved[own.distortion]) for own in series
    )
    return series.with_volumes(list(volumes))
