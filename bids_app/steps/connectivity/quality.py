"""What stops a run or a group test, and what flags it."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from bids_app.errors import InputError, Skip, listed, warn
from bids_app.inputs.connectivity.bold import BoldRun
from bids_app.inputs.templates.template import SEEDS
from bids_app.methods.connectivity import quality
from bids_app.methods.connectivity.boundary import Refinement
from bids_app.methods.connectivity.denoise import Denoiser
from bids_app.methods.connectivity.group import MIN_PARTICIPANTS, GroupMap
from bids_app.methods.connectivity.movement import Movement
from bids_app.methods.connectivity.nuisance import Design
from bids_app.methods.connectivity.seeds import SeedMaps
from bids_app.methods.connectivity.series import Clean
from bids_app.methods.image import Image
from bids_app.methods.storage import count_with_signal, is_blank
from bids_app.outputs.findings import Findings, Flag, Quality, Unused
from bids_app.settings.connectivity import MIN_DROPOUT_RATIO, MOVING_MM, ConnectivitySettings
from bids_app.settings.section import nearest
from bids_app.settings.species import Brain
from bids_app.steps.connectivity.screening import SIDES

MIN_OVERLAP = 0.75
MAX_MOVING = 0.8  # share of the volumes
MIN_BRAIN_COVERAGE, MIN_SEED_COVERAGE = 0.5, 0.75


def check_settling(unsettled: int, dropped: int, run: BoldRun, settings: ConnectivitySettings) -> None:
    if dropped < unsettled:
        found = f"the signal settles only after {unsettled} volumes, and connectivity.dummy_scans drops {dropped}."
        warn(run.source.path, found)
    if run.volumes - dropped < settings.min_dof:
        raise Skip(f"The signal settles only after {dropped} of the run's {run.volumes} volumes.")


def blank_volumes(levels: np.ndarray, run: BoldRun, settings: ConnectivitySettings) -> Findings:
    count = count_with_signal(levels)
    if count < len(levels):
        warn(run.source.path, f"its last {len(levels) - count} volumes hold only noise or nothing, and are dropped.")
    if count < settings.min_dof:
        raise Skip(f"Only the first {count} of the run's {len(levels)} volumes hold signal.")
    if blank := [str(number + 1) for number in np.flatnonzero(is_blank(levels)[:count])]:
        remedy = "Convert the run again; if they open it, remove them."
        yield Flag(f"Volumes {listed(blank)} hold no signal, which spoils motion and coupling.", remedy, is_wrong=True)


def check_not_blank(reference: Image, run: BoldRun) -> None:
    if not np.ptp(reference.data) > 0:
        raise InputError(run.echoes[0].path, "the image is blank.", "Convert it again from its source.")


def boundary(refined: Refinement, run: BoldRun) -> Findings:
    yield Quality("connectivity", {"boundary_cost": refined.cost})
    if refined.objection:
        warn(run.source.path, f"boundary-based registration is not used: {refined.objection}.")


def overlap(share: float, run: BoldRun) -> Findings:
    if share == 0:
        raise InputError(run.echoes[0].path, "the run does not fit the anatomy at all.", "Check both headers.")
    if share < MIN_OVERLAP:
        problem = f"Only {share:.0%} of the brain in the run's field of view has signal, so the fit may be wrong."
        yield Flag(problem, "Check it in the report, and check that both scans are of one head in one orientation.")


def dropping(movement: Movement) -> Findings:
    yield Quality("connectivity", {"dropped": movement.dropped})


def motion(movement: Movement, brain: Brain) -> Findings:
    limit = MOVING_MM * brain.scale
    moving, lost = movement.share_over(limit), {"dropped": movement.dropped, "censored": movement.censored.sum()}
    yield Quality("connectivity", movement.summary | {"moving": moving} | lost)
    if moving > MAX_MOVING and not movement.censor:
        remedy = "To map it all the same, set connectivity.censor to the displacement that you accept."
        raise Skip(f"{moving:.0%} of the volumes moved by more than {limit:g} mm. {remedy}")
    if (mean := movement.summary["mean_fd"]) > limit:
        problem = f"The head moved by {mean:.2f} mm a volume on average."
        yield Flag(problem, "The group level leaves such a run out unless connectivity.max_mean_fd allows it.")


def spikes(share: float) -> Findings:
    yield Quality("connectivity", {"spikes": share})


def check_gaps(voxels: int, run: BoldRun) -> None:
    if voxels:
        warn(run.echoes[0].path, f"{voxels} voxels hold NaN or infinity, and are left out.")


def dropout(ratios: Mapping[str, float]) -> Findings:
    yield Quality("connectivity", ratios)
    for name, side in SIDES.items():
        if ratios[name] < MIN_DROPOUT_RATIO:
            remedy = "The group level leaves such a visit out unless connectivity.min_dropout_ratio allows it."
            yield Flag(f"The {side} amygdala has only {ratios[name]:.2f} of the striatum's signal.", remedy)


def coverage(signal: quality.Signal, run: BoldRun) -> Findings:
    share = signal.is_present.mean()
    if not share or (tsnr := np.median(signal.tsnr)) < 1:
        remedy = (
            "Give the scan as acquired, not one that is centred, constant or blank, and check its fit in the report"
        )
        raise InputError(run.echoes[0].path, "there is no signal where the brain should be.", f"{remedy}.")
    yield Quality("connectivity", {"coverage": share, "tsnr": tsnr})
    if share < MIN_BRAIN_COVERAGE:
        remedy = "Unless it was acquired as a slab, check its fit to the anatomy in the report."
        yield Flag(f"The run covers only {share:.0%} of the brain.", remedy)


def of_seeds(table: pd.DataFrame) -> dict[str, float]:
    own = table.set_index("name").drop(columns=["voxels", "coverage"]).loc[list(SEEDS)]
    return {f"{measure}_{seed}": own.loc[seed, measure] for measure in own for seed in SEEDS}


def seed_coverage(table: pd.DataFrame) -> Findings:
    rows = list(table.itertuples())
    yield Quality("connectivity", of_seeds(table))
    if poor := [f"{row.name} ({row.coverage:.0%})" for row in rows if row.coverage < MIN_SEED_COVERAGE]:
        remedy = "A seed with no voxels has no map. Check the field of view, or lower connectivity.voxel_size."
        yield Flag(f"Little or none of these seeds has signal: {', '.join(poor)}.", remedy)


def dvars(table: pd.DataFrame, dropped: int) -> Findings:
    yield Quality("connectivity", {"dvars": table["std_dvars"][dropped + 1 :].mean()})


def denoising(design: Design, denoiser: Denoiser, settings: ConnectivitySettings) -> Findings:
    if design.components < settings.components:
        problem = f"White matter and CSF gave only {design.components} of the {settings.components} noise components."
        yield Flag(problem, "Check the field of view and the tissue classes in the report.")
    yield Quality("connectivity", {"dof": denoiser.dof})
    dof = denoiser.dof if settings.filtering == "joint" else design.denoiser().dof
    if dof < settings.min_dof or not design.has_pairs:
        raise Skip(
            f"Denoising leaves {dof} degrees of freedom of {len(design.kept)} volumes ({np.sum(~design.kept)} "
            f"censored), and a map needs {settings.min_dof}. A wider band (connectivity.low_pass) or fewer regressors "
            "would leave more."
        )


def check_courses(courses: pd.DataFrame) -> None:
    if courses.empty:
        raise Skip("No seed has any signal: all lie outside the field of view or vanish on the grid.")


def smoothness(clean: Clean) -> Findings:
    yield Quality("connectivity", {"fwhm": quality.smoothness(clean.values, clean.home.space)})


def visit(maps: SeedMaps, left_out: Iterable[str], limit: float, measured: Iterable[str]) -> Findings:
    for name in sorted(left_out):
        problem = f"{name} is left out of the combined maps: its mean displacement is over {limit:g} mm."
        yield Flag(problem, "The other runs are used. To use it too, raise connectivity.max_mean_fd at both levels.")
    yield Quality("connectivity", {name: value for name, value in maps.values.items() if name not in measured})


def check_sample(participants: int, covariates: int) -> None:
    if participants < (least := MIN_PARTICIPANTS + covariates):
        raise Skip(f"Group maps need {least} participants, and {participants} can be used.")


def covariates(table: pd.DataFrame) -> Findings:
    if lacking := [f"sub-{label}" for label in table.index[table.isna().any(axis=1)]]:
        yield Flag(f"{listed(lacking)} lack a covariate, and are in no seed test.", "Complete it, or name another.")


def unread_events(error: InputError) -> Flag:
    problem = f"The run is analysed as if it were rest: in {Path(error.path).name}, {error.cause}"
    return Flag(problem, error.remedy)


def events(table: pd.DataFrame, is_inside: pd.Series, run: BoldRun, path: Path) -> Findings:
    seconds, outside = run.volumes * run.repetition_time, table[~is_inside]
    if len(outside):
        counts = [f"{count} of {name}" for name, count in outside["trial_type"].value_counts().items()]
        problem = f"Events of {path.name} lie outside the run's {seconds:g} s, and are left out: {listed(counts)}."
        yield Flag(problem, "Onsets are seconds from the start of the first volume in the file.")


def contrasts(named: Mapping[str, Mapping[str, float]], conditions: list[str]) -> Findings:
    for text, weights in named.items():
        if missing := [name for name in weights if name not in conditions]:
            cause = f"the run has no event of {missing[0]}.{nearest(missing[0], conditions)}"
            if len(missing) < len(weights):
                yield Flag(f"There is no contrast {text}: {cause}", "Name trial types in connectivity.contrasts.")
            else:  # it may be another task's
                yield Unused(f"the contrast {text}", cause)


def estimable(unknown: Iterable[str], seed: str | None) -> Findings:
    if names := listed(sorted(unknown)):
        what = f"coupling of {seed} in" if seed else "response to"
        problem = f"The {what} {names} cannot be told from the other conditions, drift and motion, and is n/a."
        yield Flag(problem, "If the conditions fill the whole run, name their differences in connectivity.contrasts.")


def task_removal(way: int) -> Findings:
    if way:
        how = ("", "with one fixed shape", "as if all conditions were one")[way]
        problem = f"The run is too short for its conditions, so their responses are removed {how}."
        yield Flag(
            problem, "Some may remain, and pass for coupling. Merge trial types, or widen connectivity.low_pass."
        )


def untested(maps: Mapping[str, GroupMap]) -> Findings:
    for name, found in maps.items():
        if found.participants < MIN_PARTICIPANTS:
            problem = f"{name} has maps of only {found.participants} participants, and is not tested."
            yield Flag(problem, "See the seeds' coverage in the participants' reports.")
