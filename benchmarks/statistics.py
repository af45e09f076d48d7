"""The group statistics: `python -m benchmarks.statistics [tables] [maps] [speed] [memory]`. `tables` needs R."""

import shutil
import sys
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.common import cpu_time, eacsuite, show
from bids_app.methods.image import Image
from bids_app.methods.statistics.measures import Pair
from bids_app.outputs.formats import write_file
from bids_app.settings.statistics import FormulaTest, ModelSettings
from bids_app.steps.statistics.effects import model_columns
from testbed import designs
from testbed.command import make_dataset
from testbed.designs import Simulated, animals
from testbed.statistics import ball, ids, in_r, measures_of, smooth_noise, step, voxelwise

SHAPE, VOXELS = (91, 109, 91), 228_483  # Tillman's grid and brain
STUDIES, PEER_STUDIES = 1000, 300
PEER = """found <- sapply(grep("^y[0-9]", names(d), value = TRUE), function(y) {{
    model <- as.formula(paste(y, "~ {formula}"))
    if (grepl("[|]", "{formula}")) anova(suppressMessages(suppressWarnings(lmer(model, d))))["{term}", "Pr(>F)"]
    else drop1(lm(model, d), ~ {term}, test = "F")["{term}", "Pr(>F)"] }})"""


def passing(p):
    return f"{100 * np.mean(np.asarray(p, float) < 0.05):.1f}"


def tables():
    """The share of studies with p < 0.05: with no effect, then with one. The peer is lmerTest, or else lm."""
    for name, design in designs.DESIGNS.items():
        study, null = design.study(), design.outcomes(STUDIES, seed=1)
        both = np.column_stack([null, null[:, :PEER_STUDIES] + design.effect[:, None]])
        p = [study.fit(y).test(design.term).p for y in both.T]
        show(f"{name}: null, power, %", f"{passing(p[:STUDIES])} {passing(p[STUDIES:])}")
        for random in dict.fromkeys([design.usual, design.fullest or design.usual] if shutil.which("Rscript") else []):
            formula = " + ".join(filter(None, [design.formula, random]))
            table = design.table.join(pd.DataFrame(np.delete(both, range(PEER_STUDIES, STUDIES), 1)).add_prefix("y"))
            p = in_r(table, PEER.format(formula=formula, term=":".join(design.term)))
            show(f"    R, {formula}", f"{passing(p[:PEER_STUDIES])} {passing(p[PEER_STUDIES:])}")
    drift()
    unequal_noise()


def drift():
    rng, animal, day = np.random.default_rng(0), np.repeat(np.arange(10), 5), np.tile(np.arange(5), 10)
    columns = (day[:, None] + rng.normal(size=(10, 2))[animal] + rng.normal(size=(50, 2)) for _ in range(STUDIES))
    p = [Pair(own, animal, np.zeros(2, bool)).within(day)[0].p for own in columns]
    show("within.tsv, where both measures drift over days: null, %", passing(p))


def slope(rng, covariates=2, is_skewed=False, count=18):
    """The covariates affect both the maps and what is tested."""
    table = animals(count)[0].assign(**{f"c{k}": rng.normal(size=count) for k in range(covariates)})
    shift = table.filter(like="c", axis=1).select_dtypes("number").sum(axis=1).to_numpy()
    skew = np.exp if is_skewed else np.asarray
    table["x"] = skew(rng.normal(size=count) + table.get("c0", 0))
    formula = " + ".join(["x", *(f"c{k}" for k in range(covariates))])
    return Simulated(table, formula, ("x",), lambda draw: skew(draw(count) / 2) + shift[:, None], None)


def noisy_extremes(rng):
    """A skewed measure, with which the noise grows by 40% for each SD."""
    design = slope(rng, 0, is_skewed=True, count=16)
    spreads = np.exp(0.35 * stats.zscore(design.table["x"].to_numpy()))[:, None]
    return replace(design, noise=lambda draw: spreads * draw(16))


def unequal_noise():
    rng, p = np.random.default_rng(0), []
    for design in (noisy_extremes(rng) for _ in range(STUDIES)):
        y = design.noise(lambda rows: rng.normal(size=(rows, 1)))[:, 0]
        p.append([design.study().fit(y).test(design.term).p, stats.pearsonr(design.table["x"], y).pvalue])
    show(
        "noise that grows with a skewed measure: null by formula, by r, %",
        " ".join(map(passing, np.transpose(p))),
    )


def locally_noisy():
    design = designs.unequal_spread((5, 12), (1, 1))
    spreads = np.where((np.arange(17) < 5)[:, None] & (np.arange(2000) < 400), 3, 1)
    return replace(design, noise=lambda draw: design.noise(draw) * spreads)


def maps():
    """Family-wise error. A slope's design is drawn anew for each study."""
    mask, rng = ball((16, 16, 16), 2000), np.random.default_rng(0)
    fixed = {"6 against 12, twice the SD": designs.unequal_spread((6, 12), (2, 1))} | designs.DESIGNS
    for sizes in ((3, 12), (5, 12), (5, 7), (6, 6)):
        fixed["{} against {}, three times the SD".format(*sizes)] = designs.unequal_spread(sizes)
    fixed["5 against 12, three times the SD in a fifth of the brain"] = locally_noisy()
    drawn = {name: lambda own=own: own for name, own in fixed.items()}
    drawn["a slope, two covariates"] = partial(slope, rng)
    drawn["the same, with the measure and the maps skewed"] = partial(slope, rng, is_skewed=True)
    drawn["a skewed measure, with which the noise grows"] = partial(noisy_extremes, rng)
    for name, make in drawn.items():
        errors = np.zeros(2)
        for seed in range(STUDIES):
            design = make()
            noise = design.noise(lambda rows: smooth_noise(rng, rows, mask.shape)[:, mask])
            found = voxelwise(design, noise, mask, 399, seed=seed)
            errors += [found.p_maxt.min() <= 0.05, found.p_cluster.min() <= 0.05]
        show(f"{name}: max-t, cluster, %", " ".join(f"{100 * count / STUDIES:.1f}" for count in errors))


def speed():
    from nilearn.mass_univariate import permuted_ols

    many_outcomes()
    mask, rng = ball(SHAPE, VOXELS), np.random.default_rng(0)
    for count, covariates in ((18, 0), (18, 2), (40, 2), (130, 2)):
        data, of_slope = (
            np.array([smooth_noise(rng, 1, SHAPE)[0][mask] for _ in range(count)]),
            slope(rng, covariates, count=count),
        )
        table = of_slope.table.assign(group=np.where(np.arange(count) % 3, "a", "b"))
        confounds, seconds = table[[f"c{k}" for k in range(covariates)]].to_numpy() if covariates else None, []
        for permutations in (0, 0, 200):  # the first call alone pays for fresh memory
            with cpu_time() as cost:
                permuted_ols(table[["x"]].to_numpy(), data, confounds, n_perm=permutations, verbose=0)
            seconds.append(cost.cpu_s)
        peer = seconds[1] + 25 * (seconds[2] - seconds[1])  # without clusters, scaled from 200 permutations
        for design in (of_slope, Simulated(table, of_slope.formula.replace("x", "group"), ("group",), None, None)):
            voxelwise(design, data[:, :8], np.ones((2, 2, 2), bool))  # loads the kernel
            with cpu_time() as cost:
                voxelwise(design, data, mask, 5000)
            what = f"{count} maps, {design.formula}: times as fast as permuted_ols"
            show(what, peer / cost.cpu_s, f"5,000 shuffles in {cost.cpu_s:.1f} CPU s")


def many_outcomes():
    design = designs.group_by_trial()
    table = design.table.join(pd.DataFrame(design.outcomes(300)).add_prefix("y"))
    for formula in ("group * trial", "group * C(trial)"):
        with tempfile.TemporaryDirectory() as folder, cpu_time() as cost:
            arguments = {"test": FormulaTest(name="all", y=("y*",), formula=formula), "settings": ModelSettings()}
            done = step(
                Path(folder), "statistics", "f", {}, model_columns, tables=measures_of(Path(folder), table), **arguments
            )
        assert done.done
        show(f"300 outcomes of 16 animals, {formula}, with means and contrasts: CPU s", cost.cpu_s)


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
    for part in sys.argv[1:] or ("tables", "maps", "speed", "memory"):
        {"tables": tables, "maps": maps, "speed": speed, "memory": memory}[part]()
