"""Speed, error rates and memory of the group statistics: `python -m benchmarks.statistics [speed] [error] [memory]`."""

import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.common import cpu_time, eacsuite, show
from bids_app.methods.image import Image
from bids_app.methods.statistics.mixed import fit_mixed
from bids_app.methods.statistics.permutation import Hypothesis, permutation_test
from bids_app.outputs.formats import write_file
from testbed.command import make_dataset
from testbed.statistics import ids, smooth_noise, step

SHAPE, VOXELS = (91, 109, 91), 228_483  # Tillman's grid and brain
STUDIES = 2000


def ball(shape, voxels):
    distance = np.linalg.norm((np.indices(shape).T - np.array(shape) / 2.01) / shape, axis=-1).T
    return (distance.ravel().argsort().argsort() < voxels).reshape(shape)


def speed():
    from nilearn.mass_univariate import permuted_ols

    mask, rng = ball(SHAPE, VOXELS), np.random.default_rng(0)
    for count, covariates in ((18, 0), (18, 2), (130, 2)):
        data = np.array([smooth_noise(rng, 1, SHAPE)[0][mask] for _ in range(count)])
        x, confounds = rng.normal(size=count), rng.normal(size=(count, covariates))
        hypothesis = Hypothesis(x, np.column_stack([np.ones(count), confounds]))
        permutation_test(data[:, :8].copy(), hypothesis, np.ones((2, 2, 2), bool), 100, 0.001, 0)  # loads the kernel
        seconds = []
        for permutations in (0, 50):
            with cpu_time() as cost:
                theirs = permuted_ols(
                    x[:, None], data, confounds if covariates else None, n_perm=permutations, verbose=0
                )
            seconds.append(cost.cpu_s)
        with cpu_time() as cost:
            ours = permutation_test(data, hypothesis, mask, 5000, 0.001, 0)
        peer, case = seconds[0] + 100 * (seconds[1] - seconds[0]), f"{count} maps, {covariates} covariates"
        show(f"{case}: 5,000 permutations with clusters, CPU s", cost.cpu_s)
        show(f"{case}: permuted_ols without clusters, CPU s", peer, "scaled from 50 permutations")
        show(f"{case}: times faster", peer / cost.cpu_s)
        show(f"{case}: largest difference in t", float(np.abs(ours.t - theirs["t"][0]).max()))


def null_study(design, mask, rng):
    """18 participants. The covariates affect both the maps and what is tested."""
    data, covariates = smooth_noise(rng, 18, mask.shape)[:, mask], rng.normal(size=(18, 2))
    if design == "paired":
        return data, Hypothesis(np.ones(18), np.empty((18, 0)), flip=True)
    if design == "slope":
        return data, Hypothesis(rng.normal(size=18), np.ones((18, 1)))
    x = rng.normal(size=18) + covariates[:, 0]
    data, x = (np.exp(data / 2), np.exp(x)) if "skewed" in design else (data, x)
    data += covariates @ rng.normal(size=(2, data.shape[1]))
    return data, Hypothesis(x, np.column_stack([np.ones(18), covariates]))


def error():
    mask, rng = ball((16, 16, 16), 2000), np.random.default_rng(0)
    low, high = (100 * count / STUDIES for count in stats.binom.interval(0.95, STUDIES, 0.05))
    for design in ("slope", "slope with covariates", "skewed, with covariates", "paired"):
        errors = np.zeros(2)
        for seed in range(STUDIES):
            found = permutation_test(*null_study(design, mask, rng), mask, 199, 0.001, seed)
            errors += [found.p_maxt.min() <= 0.05, found.p_cluster.min() <= 0.05]
        for name, count in zip(("max-t", "cluster"), errors, strict=True):
            show(
                f"{design}: family-wise error of {name}, %", 100 * count / STUDIES, f"interval {low:.2f} to {high:.2f}"
            )
    repeated_visits(rng)


def repeated_visits(rng, studies=1000):
    from statsmodels.regression.mixed_linear_model import MixedLM

    animal = np.repeat(np.arange(8), [1, 2, 3, 4, 2, 5, 3, 1])
    group, errors = pd.DataFrame({"group": animal % 2}), np.zeros(2)
    for _ in range(studies):
        y = rng.normal(size=8)[animal] + rng.normal(size=len(animal))
        with warnings.catch_warnings(action="ignore"):
            peer = MixedLM(y, np.column_stack([np.ones(len(y)), animal % 2]), animal).fit()
        errors += [fit_mixed(y, group, animal).effect("group").p < 0.05, peer.pvalues[1] < 0.05]
    for name, count in zip(("ours", "statsmodels' MixedLM"), errors, strict=True):
        show(f"two groups of 4 animals, 1 to 5 visits: false positives of {name}, %", 100 * count / studies)


def memory(count=1300):
    """Through the command. To save disk, the participants share 50 different maps."""
    mask, rng, affine = ball(SHAPE, VOXELS), np.random.default_rng(0), np.diag([2.0, 2, 2, 1])
    seeds = np.zeros(SHAPE, np.uint8)
    seeds[[30, 60, 40, 50], 50, 40] = 1, 2, 3, 4

    def write(file, out):
        out.write("pet_smoothed", partial(Path.hardlink_to, target=file), space="Ball")
        out.measure("freezing", {"total": rng.uniform(1, 100)})

    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder)
        for name, content in (("T1w", mask), ("desc-brain_mask", mask), ("atlas-EAc_dseg", seeds)):
            write_file(root / f"tpl-Ball/tpl-Ball_{name}.nii.gz", Image(content, affine))
        write_file(root / "tpl-Ball/tpl-Ball_atlas-EAc_dseg.tsv", "index\tname\n1\tCe_L\n2\tCe_R\n3\tBST_L\n4\tBST_R\n")
        for index in range(50):
            write_file(root / f"{index}.nii.gz", Image(smooth_noise(rng, 1, SHAPE)[0] * mask, affine))
        labels = [name[4:] for name in ids(count)]
        for index, label in enumerate(labels):
            step(root, "pet", "map", {"sub": label}, write, file=root / f"{index % 50}.nii.gz")
        options = ["--template", root / "tpl-Ball", "--nprocs", "1", "--set", "model.x=freezing_total"]
        cost = eacsuite(make_dataset(root / "bids", "human", labels), root / "out", "group", *options)
        assert any((root / "out/group/voxelwise").glob("*_clusters.tsv"))
    show(f"{count} maps of {VOXELS} voxels, 5,000 permutations, whole command: peak GB", cost.peak_gb)
    show("the same: CPU s", cost.cpu_s)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("speed", "error", "memory"):
        {"speed": speed, "error": error, "memory": memory}[part]()
