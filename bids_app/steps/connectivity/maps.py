"""From an aligned run to its confounds and seed maps (Tillman et al., 2018)."""

from dataclasses import dataclass, replace

from bids_app.inputs.templates.template import Template
from bids_app.methods.connectivity.acquired import Acquired
from bids_app.methods.connectivity.confounds import dvars_table
from bids_app.methods.connectivity.nuisance import Confounds, tissue_columns
from bids_app.methods.connectivity.quality import Carpet, Signal
from bids_app.methods.connectivity.seeds import SeedMaps, Seeds, coupling, fit_maps
from bids_app.methods.image import Grid, Image
from bids_app.methods.resample import resample
from bids_app.methods.space import Space
from bids_app.outputs.results import Results
from bids_app.outputs.writer import Derivatives
from bids_app.settings.connectivity import ConnectivitySettings
from bids_app.steps.anat.results import Anatomy
from bids_app.steps.connectivity import products, quality, text
from bids_app.steps.connectivity.scan import Scan, read_movement, way_to_template
from bids_app.steps.connectivity.seeds import ONE_SIDED, seed_masks
from bids_app.steps.fmap.correct import applied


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
    template, anatomy = wanted.template, Anatomy(anat) if anat else None
    whole = Space.of_brain(template.mask(), settings.voxel_size or scan.brain.func_voxel_mm)
    movement = read_movement(scan, aligned, settings, out).censored_above(settings.censor)
    run = replace(scan.run, volumes=len(movement.table))
    out.note(quality.motion(movement, scan.brain))

    # Correct along time, then move into the template with one interpolation.
    acquired = Acquired(run.read, run.echo_times, run.grid, run.slice_axis, movement)
    if settings.despike == "before":
        out.note(quality.spikes(acquired.despike()))
    if run.slice_times:
        acquired.shift_slices(run.slice_times.offsets, run.repetition_time)
    series = acquired.resampled(whole, way_to_template(scan, aligned, anatomy), applied(aligned))
    quality.check_gaps(acquired.gaps, run)
    out.describe(text.resampling(run, scan.preprocessed is not None, whole.grid, template.name, settings))

    # Keep the voxels that have signal, and find the seeds and tissues among them.
    signal = Signal.of(series)
    dropout = signal.dropout(template.regions())
    out.note(quality.dropout(dropout))
    out.note(quality.coverage(signal, run))
    series = series.narrowed(signal.is_present, signal.mean)
    seeds = Seeds(seed_masks(template, wanted.further_seeds, whole.grid), series.space)
    shares = _tissue_shares(anatomy if settings.tissue_masks == "individual" else None, template, whole.grid)
    tissues = tissue_columns(shares, series.space, seeds.masks["Ce"] | seeds.masks["BST"], scan.brain.scale)
    products.write_signal(signal, series.space, template.name, out)
    out.write("seed_coverage", coverage := seeds.coverage(signal.tsnr))
    out.note(quality.seed_coverage(coverage))

    # Measure the nuisance, and design its removal.
    carpet, dvars = Carpet(series, tissues), dvars_table(series.values, series.dropped)
    out.note(quality.dvars(dvars, series.dropped))
    if settings.despike == "after":
        out.note(quality.spikes(series.despike()))
    confounds = Confounds.gather(series, dvars, tissues, movement, run.repetition_time, settings.components)
    band, order = (settings.high_pass, settings.low_pass), settings.polynomial_order
    design = confounds.design(settings.components, settings.global_signal, settings.motion_lags, order, band)
    denoiser = design.denoiser(joint=settings.filtering == "joint")
    out.note(quality.denoising(design, denoiser, settings))
    out.write("bold_confounds", confounds.table, metadata=confounds.sidecar)
    if settings.save_series:
        products.write_series(series.image(), run, template.name, "preproc", out)

    # Read the seeds before any smoothing, denoise, and regress each voxel on each seed.
    courses = seeds.courses(series, denoiser)
    quality.check_courses(courses)
    if settings.fwhm:
        series.smooth(settings.fwhm)
    clean = series.denoised(denoiser)
    mapped = courses if settings.one_sided else courses.drop(columns=ONE_SIDED, errors="ignore")
    values = movement.summary | dropout | coupling(courses)
    maps = SeedMaps(series.space, fit_maps(mapped, clean, denoiser), denoiser.dof, values)

    out.note(quality.smoothness(clean))
    products.write_carpet(carpet.beside(clean, run.repetition_time), out)
    products.write_courses(courses, list(seeds.masks), run, out)
    if wanted.has_own_maps:
        products.write_maps("seed_run_map", maps, {"Template": template.name, "DegreesOfFreedom": maps.dof}, out)
    if settings.save_series:
        products.write_series(clean.image(), run, template.name, "denoised", out)
    out.keep("maps", maps)
    out.describe(text.mapping(settings))


def _tissue_shares(anatomy: Anatomy | None, template: Template, grid: Grid) -> dict[str, Image]:
    shares, through = (anatomy.tissues, [anatomy.to_template]) if anatomy else (template.priors(), [])
    return {name: resample(share, grid, through) for name, share in shares.items()}
