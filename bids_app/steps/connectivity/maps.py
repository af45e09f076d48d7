"""From an aligned run to its confounds and seed maps (Tillman et al., 2018)."""

from dataclasses import dataclass, replace

import numpy as np

from bids_app.inputs.connectivity.bold import BoldRun
from bids_app.inputs.templates.template import Template
from bids_app.methods.connectivity.acquired import Acquired
from bids_app.methods.connectivity.amplitude import amplitudes
from bids_app.methods.connectivity.confounds import dvars_table
from bids_app.methods.connectivity.movement import Movement
from bids_app.methods.connectivity.nuisance import Confounds, Design, Tissues, tissue_columns
from bids_app.methods.connectivity.parcels import Parcels
from bids_app.methods.connectivity.quality import Carpet, Signal
from bids_app.methods.connectivity.responses import Model
from bids_app.methods.connectivity.seeds import SeedMaps, Seeds, coupling, fit_maps
from bids_app.methods.connectivity.series import Series
from bids_app.methods.connectivity.task import Task
from bids_app.methods.image import Grid, Image
from bids_app.methods.resample import resample
from bids_app.methods.space import Space
from bids_app.methods.templates.priors import deep_mask
from bids_app.outputs.findings import Protocol
from bids_app.outputs.results import Results
from bids_app.outputs.writer import Derivatives
from bids_app.settings.connectivity import ConnectivitySettings
from bids_app.steps.anat.results import Anatomy
from bids_app.steps.connectivity import products, quality, text
from bids_app.steps.connectivity.regions import atlas_voxels, relate_regions
from bids_app.steps.connectivity.responses import Events, Responses, estimate, read_task, write_responses
from bids_app.steps.connectivity.scan import Scan, read_movement, way_to_template
from bids_app.steps.connectivity.seeds import ONE_SIDED, around, seed_masks
from bids_app.steps.fmap.correct import applied


@dataclass(frozen=True)
class Wanted:
    """What to map, and where."""

    template: Template
    further_seeds: tuple[str, ...]
    events: Events | None
    has_own_maps: bool  # false where the run's maps would have the names of the visit's


@dataclass(frozen=True, eq=False)
class Prepared:
    """A run in the template, in the voxels that have signal."""

    run: BoldRun
    series: Series
    movement: Movement
    task: Task | None
    seeds: Seeds
    parcels: Parcels
    shares: dict[str, Image]  # of each tissue
    signal: Signal
    dropout: dict[str, float]


def map_seeds(
    scan: Scan,
    aligned: Results | None,
    anat: Results | None,
    wanted: Wanted,
    settings: ConnectivitySettings,
    out: Derivatives,
) -> None:
    own, template = _prepare(scan, aligned, Anatomy(anat) if anat else None, wanted, settings, out), wanted.template
    run, series, seeds = own.run, own.series, own.seeds
    eac, deep = seeds.masks["Ce"] | seeds.masks["BST"], deep_mask(template.compartments(), series.space.grid)
    tissues = tissue_columns(own.shares, series.space, eac, deep, scan.brain.scale)
    carpet = Carpet(series, tissues)
    confounds, design = _design(own, tissues, settings, out)
    denoiser, slow = design.denoiser(joint=settings.filtering == "joint"), amplitudes(series.steady, design)
    coverage = seeds.coverage({"tsnr": own.signal.tsnr, "csf": own.shares["CSF"].data[series.space.mask], **slow})
    out.write("seed_coverage", coverage)
    out.note(quality.seed_coverage(coverage))
    out.note(quality.denoising(design, denoiser, settings))
    if settings.save_series:
        products.write_series(series.image(), run, template.name, "preproc", out)

    # Read the seeds and regions before any smoothing.
    courses, means = seeds.courses(series, denoiser), own.parcels.means(series.steady)
    quality.check_courses(courses)
    if settings.partial_neighbours:
        courses = seeds.without(courses, around(seeds.masks, template, own.shares, scan.brain.scale), series, denoiser)
    regions = relate_regions(own.parcels, means, denoiser, courses, run, template.name, out)
    if settings.fwhm:
        series.smooth(settings.fwhm)
    responses = _responses(own, confounds, means, settings, out)

    # Denoise, and regress each voxel on each seed.
    clean = series.denoised(denoiser)
    mapped = courses if settings.one_sided else courses.drop(columns=ONE_SIDED, errors="ignore")
    values = own.movement.summary | own.dropout | coupling(courses) | quality.of_seeds(coverage)
    maps = SeedMaps(series.space, fit_maps(mapped, clean, denoiser), denoiser.dof, values, slow, regions)

    out.note(quality.smoothness(clean))
    products.write_carpet(carpet.beside(clean, run.repetition_time), out)
    products.write_courses(courses, list(seeds.masks), run, out)
    if wanted.has_own_maps:
        products.write_maps("run", maps, {"Template": template.name, "DegreesOfFreedom": maps.dof}, out)
    if wanted.has_own_maps and responses:
        write_responses(responses, "run", {"Template": template.name}, out)
    if settings.save_series:
        products.write_series(clean.image(), run, template.name, "denoised", out)
    out.keep("maps", maps)
    out.keep("responses", responses)
    out.note([Protocol({"contrast": "CBV" if run.has_agent else "BOLD"})])
    out.describe([*text.mapping(settings, template.name), *(text.task(run, settings) if own.task else ())])


def _prepare(
    scan: Scan,
    aligned: Results | None,
    anatomy: Anatomy | None,
    wanted: Wanted,
    settings: ConnectivitySettings,
    out: Derivatives,
) -> Prepared:
    template = wanted.template
    whole = Space.of_brain(template.mask(), settings.voxel_size or scan.brain.func_voxel_mm)
    movement = read_movement(scan, aligned, settings, out).censored_above(settings.censor)
    run = replace(scan.run, volumes=len(movement.table))
    out.note(quality.motion(movement, scan.brain))
    task = read_task(wanted.events, run, movement.dropped, out)

    # Correct along time, then move into the template with one interpolation.
    acquired = Acquired(run.read, run.echo_times, run.grid, run.slice_axis, movement)
    if settings.despike == "before":
        out.note(quality.spikes(acquired.despike(task.expected if task else None)))
    if run.slice_times:
        acquired.shift_slices(run.slice_times.offsets, run.repetition_time)
    series = acquired.resampled(whole, way_to_template(scan, aligned, anatomy), applied(aligned))
    quality.check_gaps(acquired.gaps, run)
    out.describe(text.resampling(run, scan.preprocessed is not None, whole.grid, template.name, settings))

    # Keep the voxels that have signal, and find the seeds, regions and tissues among them.
    signal, regions = Signal.of(series), template.regions()
    out.note(quality.dropout(dropout := signal.dropout(regions)))
    out.note(quality.coverage(signal, run))
    series = series.narrowed(signal.is_present, signal.mean)
    products.write_signal(signal, series.space, template.name, out)
    seeds = Seeds(seed_masks(template, wanted.further_seeds, settings.spheres, whole.grid), series.space)
    parcels = Parcels.of(atlas_voxels(template, regions, seeds.masks, whole.grid), series.space, whole.mask)
    shares = _tissue_shares(anatomy if settings.tissue_masks == "individual" else None, template, whole.grid)
    return Prepared(run, series, movement, task, seeds, parcels, shares, signal, dropout)


def _design(
    own: Prepared, tissues: Tissues, settings: ConnectivitySettings, out: Derivatives
) -> tuple[Confounds, Design]:
    """Measure the nuisance, and design its removal."""
    series, task = own.series, own.task
    out.note(quality.dvars(dvars := dvars_table(series.values, series.dropped), series.dropped))
    if settings.despike == "after":
        out.note(quality.spikes(series.despike(task.expected if task else None)))
    confounds = Confounds.gather(series, dvars, tissues, own.movement, own.run.repetition_time, settings.components)
    out.write("bold_confounds", confounds.table, metadata=confounds.sidecar)
    band, order = (settings.high_pass, settings.low_pass), settings.polynomial_order
    design = confounds.design(settings.components, settings.global_signal, settings.motion_lags, order, band)
    if task and settings.remove_responses:
        design, way = design.with_task(task.ways_to_remove(), settings.min_dof)
        out.note(quality.task_removal(way))
    return confounds, design


def _responses(
    own: Prepared, confounds: Confounds, means: np.ndarray, settings: ConnectivitySettings, out: Derivatives
) -> Responses | None:
    """Beside drift and motion alone. The filter and the tissues' signals would take a part of the response."""
    if own.task is None:
        return None
    design = confounds.design(0, False, 0, settings.polynomial_order, (0, 0))
    model, distinct = Model(own.task.responses, design.nuisance, design.kept), own.parcels.distinct
    seeds = [name for name in own.seeds.masks if settings.ppi and name not in ONE_SIDED]
    return estimate(model, own.series, means[:, distinct], own.parcels.table[distinct], settings.contrasts, seeds, out)


def _tissue_shares(anatomy: Anatomy | None, template: Template, grid: Grid) -> dict[str, Image]:
    shares, through = (anatomy.tissues, [anatomy.to_template]) if anatomy else (template.priors(), [])
    return {name: resample(share, grid, through) for name, share in shares.items()}
