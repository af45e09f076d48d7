"""From an aligned run to its confounds and seed maps (Tillman et al., 2018)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_app.errors import Skip
from bids_app.inputs.connectivity.bold import BoldRun
from bids_app.inputs.templates.template import Template
from bids_app.methods.connectivity import confounds
from bids_app.methods.connectivity.denoise import Denoiser, lagged, standardised, stop_band
from bids_app.methods.connectivity.regression import fisher_z, fit_seeds
from bids_app.methods.connectivity.temporal import polynomials
from bids_app.methods.regions import SIDES
from bids_app.methods.resample import resample
from bids_app.methods.space import Space
from bids_app.outputs.results import Results
from bids_app.outputs.writer import Derivatives
from bids_app.settings.connectivity import MOVING_MM, ConnectivitySettings
from bids_app.settings.species import Brain
from bids_app.steps.connectivity import quality as checks
from bids_app.steps.connectivity.align import Scan, read_alignment
from bids_app.steps.connectivity.combine import RunMaps
from bids_app.steps.connectivity.seeds import OWN, seed_masks, write_maps
from bids_app.steps.connectivity.series import Alignment, despike, resample_run

SEED_CLEARANCE_MM = 4.0  # between Ce or BST and the nuisance masks, in a human brain
MAX_MOVING = 0.8  # share of the volumes


@dataclass(frozen=True)
class Wanted:
    """What to map, and where."""

    template: Template
    further_seeds: tuple[str, ...]
    has_own_maps: bool  # false where the run's maps would have the names of the visit's


def map_seeds(
    scan: Scan,
    aligned: Results | None,
    anat: Results | None,
    wanted: Wanted,
    settings: ConnectivitySettings,
    out: Derivatives,
) -> None:
    run, brain, template = scan.run, scan.brain, wanted.template
    whole = Space.of_brain(template.mask(), settings.voxel_size or brain.func_voxel_mm)
    alignment = read_alignment(scan, aligned, anat, whole.grid, settings)
    dropped = alignment.dropped
    kept, values = _screen_motion(alignment, brain, settings, out)

    series = resample_run(run, alignment, whole, settings, out)
    out.describe(_resampling_text(scan, whole, template))
    values |= checks.dropout(series[dropped:], whole, template, out)
    space, series, tsnr = checks.coverage(run, series, dropped, whole, template.name, out)
    masks = seed_masks(template, wanted.further_seeds, space.grid)
    seeds = checks.seed_coverage(masks, space, tsnr, out)
    tissues = _tissues(alignment, template, space, masks["Ce"] | masks["BST"], brain, settings)
    carpet = checks.Carpet(series[dropped:], tissues)
    dvars = confounds.dvars_table(series, dropped)
    out.quality("connectivity", {"dvars": dvars["std_dvars"][dropped + 1 :].mean()})
    if settings.despike == "after":
        despike(series[dropped:], "after", out)
    table = _write_confounds(series, dvars, tissues, alignment, kept, run, settings, out)
    if settings.save_series:
        _write_series(series, space, "preproc", run, template, out)

    denoiser = _design(table[dropped:], kept, run.repetition_time, settings, out)
    courses = _seed_series(series[dropped:], seeds, denoiser)
    if settings.fwhm:
        space.smooth(series[dropped:], settings.fwhm)
        out.describe(f"After the seeds had been read, the series were smoothed by {settings.fwhm:g} mm FWHM.")
    clean = denoiser.apply(series[dropped:])
    checks.denoised(clean, space, carpet, dropped + np.flatnonzero(kept), run.repetition_time, out)
    courses.index = dropped + np.flatnonzero(kept)
    _write_seed_series(courses, list(masks), run, out)

    mapped = [name for name in courses if settings.one_sided or name not in OWN[2:]]
    fits = dict(zip(mapped, fit_seeds(courses[mapped].to_numpy(), clean, denoiser), strict=True))
    out.describe("""Each voxel was regressed on each seed's mean series, both at unit variance, by the Cochrane–Orcutt
        procedure (Cochrane and Orcutt, 1949). Seeds kept their volume on the grid (Tillman et al., 2018).""")
    if wanted.has_own_maps:
        write_maps("seed_run_map", fits, space, {"Template": template.name, "DegreesOfFreedom": denoiser.dof}, out)
    out.keep("maps", RunMaps(space, fits, denoiser.dof, values | _coupling(courses)))
    if settings.save_series:
        _write_series(_in_place(series, courses.index.to_numpy(), dropped), space, "denoised", run, template, out)


def _screen_motion(
    alignment: Alignment, brain: Brain, settings: ConnectivitySettings, out: Derivatives
) -> tuple[np.ndarray, dict[str, float]]:
    """Which of the steady volumes are kept, and how much the run moved."""
    moved, limit = alignment.confounds["framewise_displacement"][alignment.dropped + 1 :], MOVING_MM * brain.scale
    kept = np.concatenate([[True], moved <= (settings.censor or np.inf)])
    values, moving = {"mean_fd": moved.mean(), "max_fd": moved.max()}, (moved > limit).mean()
    out.quality("connectivity", values | {"moving": moving, "dropped": alignment.dropped, "censored": np.sum(~kept)})
    if moving > MAX_MOVING and not settings.censor:
        remedy = "To map it all the same, set connectivity.censor to the displacement that you accept."
        raise Skip(f"{moving:.0%} of the volumes moved by more than {limit:g} mm. {remedy}")
    if values["mean_fd"] > limit:
        problem = f"The head moved by {values['mean_fd']:.2f} mm a volume on average."
        out.flag(problem, "The group level leaves such a run out unless connectivity.max_mean_fd allows it.")
    return kept, values


def _tissues(
    alignment: Alignment,
    template: Template,
    space: Space,
    eac: np.ndarray,
    brain: Brain,
    settings: ConnectivitySettings,
) -> dict[str, np.ndarray]:
    """The columns of the series that lie in `GM`, and in the cores of `WM` and `CSF`."""
    shares = alignment.tissues if settings.tissue_masks == "individual" else None
    shares = shares or {name: resample(prior, space.grid) for name, prior in template.priors().items()}
    allowed = space.mask & confounds.away_from(eac, space.grid, SEED_CLEARANCE_MM * brain.scale)
    masks = {name: confounds.tissue_mask(shares[name].data, allowed) for name in ("WM", "CSF")}
    return {name: mask[space.mask] for name, mask in ({"GM": shares["GM"].data > 0.5} | masks).items()}


def _write_confounds(
    series: np.ndarray,
    dvars: pd.DataFrame,
    tissues: dict[str, np.ndarray],
    alignment: Alignment,
    kept: np.ndarray,
    run: BoldRun,
    settings: ConnectivitySettings,
    out: Derivatives,
) -> pd.DataFrame:
    dropped, seconds = alignment.dropped, run.repetition_time
    components, described = confounds.component_table(series, tissues, dropped, seconds, settings.components)
    if reused := [name for name in alignment.confounds if name.startswith("a_comp_cor")]:
        components = components.loc[:, ~components.columns.str.startswith("a_comp_cor")]
        described = {name: described[name] for name in components}
        described |= {
            name: {"Method": "aCompCor", "Mask": "combined", "Description": "From fMRIPrep"} for name in reused
        }
    censored = np.pad(~kept, (dropped, 0))
    parts = [alignment.confounds, dvars, confounds.mean_table(series, tissues), components]
    table = confounds.completed(pd.concat(parts, axis=1), dropped, censored, seconds)
    out.write("bold_confounds", table, metadata=described | {"SamplingFrequency": 1 / seconds})
    return table


def _design(
    table: pd.DataFrame, kept: np.ndarray, repetition_time: float, settings: ConnectivitySettings, out: Derivatives
) -> Denoiser:
    components = [name for name in table if name.startswith("a_comp_cor")][: settings.components]
    if len(components) < settings.components:
        problem = f"White matter and CSF gave only {len(components)} of the {settings.components} noise components."
        out.flag(problem, "Check the field of view and the tissue classes in the report.")
    signals = table[components + ["global_signal"] * settings.global_signal].to_numpy()
    motion = lagged(table[confounds.MOTION].to_numpy(), settings.motion_lags)
    nuisance = np.hstack([polynomials(len(table), settings.polynomial_order), motion, signals - signals.mean(axis=0)])
    outside = stop_band(len(table), repetition_time, settings.high_pass, settings.low_pass)
    denoiser = Denoiser.design(nuisance, outside, kept, joint=settings.filtering == "joint")
    dof = Denoiser.design(nuisance, outside, kept).dof if settings.filtering != "joint" else denoiser.dof
    out.quality("connectivity", {"dof": denoiser.dof})
    if dof < settings.min_dof or not np.any(kept[1:] & kept[:-1]):
        raise Skip(
            f"Denoising leaves {dof} degrees of freedom of {len(kept)} volumes ({np.sum(~kept)} censored), and a map "
            f"needs {settings.min_dof}. A wider band (connectivity.low_pass) or fewer regressors would leave more."
        )
    out.describe(_denoising_text(settings))
    return denoiser


def _seed_series(series: np.ndarray, seeds: dict[str, np.ndarray], denoiser: Denoiser) -> pd.DataFrame:
    """The mean of each seed's clean voxels, itself at unit variance, so that seeds of any size are comparable."""
    means = {name: np.nansum(denoiser.apply(series[:, voxels]), axis=1, dtype=float) for name, voxels in seeds.items()}
    courses = pd.DataFrame({name: standardised(mean) for name, mean in means.items()}).dropna(axis=1)
    if courses.empty:
        raise Skip("No seed has any signal: all lie outside the field of view or vanish on the grid.")
    return courses


def _coupling(courses: pd.DataFrame) -> dict[str, float]:
    r = courses.reindex(columns=OWN).corr()
    return {f"CeBST{side}": float(fisher_z(r.loc[f"Ce{side}", f"BST{side}"])) for side in ("", *SIDES)}


def _write_seed_series(courses: pd.DataFrame, names: list[str], run: BoldRun, out: Derivatives) -> None:
    table = courses.reindex(index=range(run.volumes), columns=names)
    table.insert(0, "onset", run.repetition_time * np.arange(run.volumes) + _start(run))
    out.write("seed_series", table, metadata={"SamplingFrequency": 1 / run.repetition_time, "StartTime": _start(run)})


def _write_series(
    series: np.ndarray, space: Space, desc: str, run: BoldRun, template: Template, out: Derivatives
) -> None:
    timing = {"RepetitionTime": run.repetition_time, "StartTime": _start(run)}
    metadata = timing | {
        "SliceTimingCorrected": run.slice_times is not None,
        "TaskName": run.source.entities.get("task"),
    }
    out.write(
        "bold_series",
        space.image(np.nan_to_num(series, copy=False), fill=0),
        None,
        metadata,
        space=template.name,
        desc=desc,
    )


def _in_place(series: np.ndarray, volumes: np.ndarray, dropped: int) -> np.ndarray:
    """Move the clean volumes, which follow the dropped ones, back to their times, with zeros between."""
    for row, volume in reversed(list(enumerate(volumes, start=dropped))):
        series[volume] = series[row]
    series[np.setdiff1d(np.arange(len(series)), volumes)] = 0
    return series


def _start(run: BoldRun) -> float:
    return run.slice_times.middle if run.slice_times else 0.0


def _resampling_text(scan: Scan, space: Space, template: Template) -> str:
    grid = f"{space.grid.spacing[0]:g} mm voxels in {template.name}"
    if scan.preprocessed:
        return f"Series and confounds of fMRIPrep (Esteban et al., 2019) were reused, and sampled at {grid}."
    return (
        f"Motion correction, coregistration and normalisation were applied in one fifth-order interpolation to {grid}."
    )


def _denoising_text(settings: ConnectivitySettings) -> str:
    band = f"{settings.high_pass:g} Hz to " + (
        f"{settings.low_pass:g} Hz" if settings.low_pass else "the Nyquist limit"
    )
    order = "in the same projection" if settings.filtering == "joint" else "afterwards"
    censoring = f" Volumes that moved by more than {settings.censor:g} mm were left out." if settings.censor else ""
    return f"""Legendre polynomials up to order {settings.polynomial_order}, six motion parameters at lags 0 to
        {settings.motion_lags}, {"the global signal, " * settings.global_signal}and {settings.components} principal
        components of white matter and CSF (Behzadi et al., 2007) were removed, and the band from {band} was kept
        {order}.{censoring}"""
