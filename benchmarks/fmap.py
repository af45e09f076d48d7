"""Distortion: accuracy and cost beside ANTs. `python -m benchmarks.fmap [planted real]`"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.anat import LPS, ants_fit, as_ants
from benchmarks.common import DATA, cpu_time, eacsuite, show
from bids_app.demo.fmap import at
from bids_app.demo.heads import Head, build_model
from bids_app.inputs.dataset import Dataset
from bids_app.inputs.fmap.encoding import describe_epi
from bids_app.inputs.fmap.matching import Fields
from bids_app.inputs.fmap.measured import describe_phase
from bids_app.inputs.templates.store import standard_template
from bids_app.methods import register
from bids_app.methods.fmap.anatomical import from_anatomy
from bids_app.methods.fmap.distortion import Distortion
from bids_app.methods.fmap.phase import from_phase
from bids_app.methods.fmap.reversed import from_reversed
from bids_app.methods.resample import resample
from bids_app.outputs.formats import write_file
from bids_app.steps.anat.results import Anatomy
from bids_app.steps.fmap.correct import first_fit
from testbed.command import results
from testbed.fmap import ECHOES, ORIENTED, Scene, opposite, overlap, per_hertz, stored, with_a_run

OPTIONS = ("--nprocs", "1", "--skip-bids-validation")


def restricted_syn(moving, fixed, along, metric):
    """The shift in Hz at each voxel of `fixed`, and CPU s. SyN restricts world axes, so `along` should be near one."""
    import ants

    is_free = np.arange(3) == np.abs(along).argmax()
    options = {"syn_metric": metric, "syn_sampling": 2 if metric == "CC" else 32, "reg_iterations": (100, 70, 20)}
    with tempfile.TemporaryDirectory() as folder, cpu_time() as cost:
        images = [as_ants(image, Path(folder)) for image in (fixed, moving)]
        options |= {"restrict_transformation": tuple(is_free * 1), "initial_transform": "Identity"}
        found = ants.registration(*images, "SyNOnly", outprefix=f"{folder}/", **options)
        shifts = ants.image_read(found["fwdtransforms"][0]).numpy() * LPS
    return fixed.with_data((shifts @ along / (along @ along)).astype(np.float32)), cost.cpu_s


def syn_of_pair(images, along):
    """The field is half of the shift from the one to the other, at the place midway."""
    whole, seconds = restricted_syn(images[0], images[1], along, "CC")
    points, hertz = whole.grid.points(), 0
    for _ in range(10):
        hertz = at(whole, points - np.outer(hertz, along), 1) / 2
    return whole.with_data(hertz.reshape(whole.grid.shape)), seconds


def syn_to_anatomy(scan, along, anatomy, mask, fit):
    """From the same rigid fit as ours, with the same rule for a shift of the whole."""
    fixed, brain = (resample(own, scan.grid, [fit.inverse()]) for own in (anatomy, anatomy.with_data(mask * 1.0)))
    field, seconds = restricted_syn(scan, fixed.with_data(fixed.data * brain.data), along, "mattes")
    return field.with_data(field.data - np.median(field.data[brain.data > 0.5])), seconds


def planted():
    """Heads and noise on which nothing was chosen; a human at 3 mm and a macaque at 1.1 mm."""
    errors = {}
    for number, (direction, storage) in enumerate(ORIENTED):
        scene = Scene(Head.random(build_model(2, (1.0, 0.36)[number % 2]), np.random.default_rng(20 + number)), 3)
        grid, ways = stored(scene.grid, *storage), (direction, opposite(direction))
        images, along = [scene.epi(way, grid, seed=n) for n, way in enumerate(ways)], per_hertz(grid, direction)
        first, second = scene.echoes(grid)
        phase, magnitude = (first.with_data(own) for own in (np.angle(second.data / first.data), np.abs(first.data)))
        anatomy = scene.t1w, scene.mask, register.rigid(images[0], scene.t1w, scene.mask)
        fields = {
            "uncorrected": scene.field.with_data(0 * scene.field.data),
            "field map": from_phase(phase, ECHOES[1] - ECHOES[0], magnitude).field,
            "reversed pair": from_reversed(images, [along, -along]).field,
            "anatomy": from_anatomy(images[0], along, *anatomy),
        }
        if len(storage) < 3:  # not oblique
            fields["reversed pair, by SyN"] = syn_of_pair(images, along)[0]
            fields["anatomy, by SyN"] = syn_to_anatomy(images[0], along, *anatomy)[0]
        for route, field in fields.items():
            errors.setdefault(route, []).append(scene.error(field))
    for route, own in errors.items():
        show(f"planted, {route}: voxels off at the seeds", f"{min(own):.2f} to {max(own):.2f}")


def timed(what, peer, function, *arguments):
    with cpu_time() as cost:
        found = function(*arguments)
    show(f"{what}: CPU time over SyNQuick's", cost.cpu_s / peer, f"{cost.cpu_s:.1f} s")
    return found


def analysed(bids, out, *options):
    """The anatomy, and the CPU seconds of one SyNQuick of it to its template."""
    eacsuite(bids, out, "participant", *OPTIONS, *options)
    anatomy = Anatomy(results(out).only("anat"))
    with tempfile.TemporaryDirectory() as folder:
        peer = ants_fit(anatomy.brain, standard_template(anatomy.space).brain(), Path(folder))[1]
    show(f"{bids.name}: SyNQuick, CPU s", peer)
    with tempfile.TemporaryDirectory() as folder:
        cost = eacsuite(bids, folder, "participant", *OPTIONS, "--analyses", "fmap")
    show(f"{bids.name}: --analyses fmap with its report, peak GB", cost.peak_gb, f"{cost.cpu_s:.0f} CPU s")
    return anatomy, peer


def human(root):
    anatomy, peer = analysed(DATA / "dwi-reversed", root / "human")
    found, dataset = results(root / "human"), Dataset(DATA / "dwi-reversed")
    scans = [describe_epi(dataset, source, "header") for source in dataset.find("dwi", "dwi")]
    images, along = [scan.read() for scan in scans], [scan.per_hertz for scan in scans]
    fits = [first_fit(image, "dwi", anatomy, 0).fit for image in images]
    each = [(image, own, anatomy.t1w, anatomy.mask, fit) for image, own, fit in zip(images, along, fits, strict=True)]
    ours = timed("reversed pair", peer, from_reversed, images, along).field
    syn, seconds = syn_of_pair(images, along[0])
    fields = {
        "uncorrected": [ours.with_data(0 * ours.data)] * 2,
        "reversed pair": [ours] * 2,
        f"reversed pair, by SyN in {seconds:.0f} s": [syn] * 2,
        "anatomy": [timed("anatomy", peer, from_anatomy, *own) for own in each],
        "anatomy, by SyN": [syn_to_anatomy(*own)[0] for own in each],
    }
    brain = found.read("dwi_mask", dir=None).data > 0
    for route, pair in fields.items():
        parts = zip(pair, along, images, strict=True)
        bends = [(Distortion(field, own), image) for field, own, image in parts]
        ways = (Distortion.undone, Distortion.unbent)[: 1 + ("SyN" in route)]  # SyN may do better without the Jacobian
        r = max(np.corrcoef([way(bend, image).data[brain] for bend, image in bends])[0, 1] for way in ways)
        show(f"AP and PA, {route}: r of the b0s in the brain", float(r))
    for row in found.measures().query("name.str.startswith('FA_BST')").itertuples():
        show(f"{row.name} of {row.entities.get('dir', 'both')}", float(row.value))


def macaque(root):
    bids, out = with_a_run(DATA / "macaque-epi", root / "macaque-epi"), root / "macaque"
    anatomy, peer = analysed(bids, out)
    timed("field map", peer, describe_phase(Fields(Dataset(bids), "01", "header").all[0].files, "header").read)
    product, scan = results(out).one("fmap_placed"), results(out).read("fmap_distorted")
    along, fit = np.array(product.metadata["ShiftPerHertz"]), first_fit(scan, "func", anatomy, 0).fit
    timed("anatomy", peer, from_anatomy, scan, along, anatomy.t1w, anatomy.mask, fit)
    show("macaque, field map: Dice of the brain masks", overlap(out, DATA / "reference/macaque-epi"))
    eacsuite(bids, out, "participant", *OPTIONS, "--ignore", "fieldmaps")
    show("macaque, uncorrected: the same", overlap(out, DATA / "reference/macaque-epi"))
    (bids / "sub-01/fmap").rename(root / "unused")
    write_file(bids / "sub-01/func/sub-01_task-rest_bold.json", {"B0FieldSource": []})
    eacsuite(bids, out, "participant", *OPTIONS, "--set", "fmap.from_anatomy=true")
    show("macaque, anatomy: the same", overlap(out, DATA / "reference/macaque-epi"))


def real():
    with tempfile.TemporaryDirectory() as folder:
        macaque(Path(folder))
        human(Path(folder))


if __name__ == "__main__":
    for part in sys.argv[1:] or ("planted", "real"):
        {"planted": planted, "real": real}[part]()
