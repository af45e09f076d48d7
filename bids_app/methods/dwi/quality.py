"""Numbers that tell a good diffusion scan from a spoilt one."""

import numpy as np
import pandas as pd
from dipy.reconst.dti import from_lower_triangular

from bids_app.methods.dwi.artefacts import Artefacts
from bids_app.methods.dwi.series import Series
from bids_app.methods.dwi.tensors import has_tensor
from bids_app.methods.image import Image
from bids_app.methods.motion import MOTION, framewise_displacement, motion_parameters
from bids_app.methods.register.scales import centroid


def volume_table(
    series: Series, artefacts: Artefacts, is_fitted: np.ndarray, mask: Image, radius: float
) -> pd.DataFrame:
    centre = centroid(mask)
    motion = motion_parameters(series.head_motion(centre), centre)
    return pd.DataFrame(motion, columns=MOTION).assign(
        framewise_displacement=framewise_displacement(motion, radius),
        strain=[np.linalg.norm(volume.pose[:3, :3] - volume.rotation) for volume in series],
        run=series.runs + 1,
        bval=series.gradients.bvals,
        misfit=artefacts.misfit,
        dropped=artefacts.is_bad.astype(int),
        fitted=is_fitted.astype(int),
    )


def mean_displacement(series: Series, volumes: pd.DataFrame) -> float:
    """Within runs, and among the volumes that could be aligned."""
    is_faint = np.array([volume.is_faint for volume in series])
    steps = volumes["framewise_displacement"].to_numpy()[1:][(np.diff(series.runs) == 0) & ~is_faint[1:]]
    return steps.mean() if len(steps) else np.nan


def negative_share(tensors: Image) -> float:
    return float(np.mean(np.linalg.eigvalsh(from_lower_triangular(tensors.data[has_tensor(tensors)]))[:, 0] < 0))
