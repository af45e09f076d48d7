"""FDG scans, taken in another place than the T1w. Planted: uptake in Ce rises with anxiety, as freezing does."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from nibabel import affines

from bids_app.demo.heads import Head, Model, head_of
from bids_app.demo.study import Recovery, Study
from bids_app.methods.image import Grid, Image
from bids_app.methods.transforms import Affine
from bids_app.outputs.raw.dataset import add_files, raw_path

BECQUERELS = {"GM": 20_000, "WM": 5_000, "CSF": 500, "head": 3_000}  # per mL
PSF_MM, VOXEL_MM = 5.0, 2.5  # in a human; the model's scale applies
CE_RISE = 0.6  # from the least anxious to the most
NOISE = 0.04  # of grey matter's activity, in a voxel of a 20-minute frame
STILL = Affine(np.eye(4))


@dataclass(frozen=True)
class Truth:
    head: Head
    to_pet: Affine  # moves the T1w onto the PET
    ce: float  # as a flawless analysis finds it, at the scanner's resolution


def simulate(study: Study) -> dict[str, Truth]:
    """The first participant has a dynamic scan, and moves during it."""
    truth: dict[str, Truth] = {}
    for subject in study.subjects:
        head, rng = head_of(study, subject), study.rng("pet", subject.label)
        uptake = activity(head.model, {"Ce": 1 + CE_RISE * subject.anxiety})
        to_pet = Affine.rigid(rng.uniform(-0.2, 0.2, 3), rng.uniform(-40, 40, 3), head.centre)
        nod = Affine.rigid(np.radians([4, 0, 0]), np.array([0, 1, 2]), to_pet.inverse().pull(head.centre))
        durations, motion = ([1200], [STILL]) if truth else ([300, 300, 600], [nod, STILL, STILL])
        files = {"nii.gz": scan(head, uptake, to_pet, rng, durations, motion), "json": sidecar(durations)}
        entities = {"sub": subject.label, "trc": "FDG"}
        paths = {raw_path(study.bids, "pet", entities, f"pet.{ending}"): content for ending, content in files.items()}
        add_files(study.bids, subject.label, paths, "homo sapiens")
        truth[subject.label] = Truth(head, to_pet, blurred_ratio(head.model, uptake, "Ce", PSF_MM / head.size))
    return truth


def compare(study: Study, truth: dict[str, Truth]) -> Iterator[Recovery]:
    results = study.results()
    errors = [misplacement(results.read("pet_to_t1w", sub=label), t.to_pet, t.head) for label, t in truth.items()]
    yield Recovery("PET: largest error of coregistration (mm)", 0, max(errors), tolerance=1.0)
    for which, pick in (("least", min), ("most", max)):
        label = pick(study.subjects, key=lambda subject: subject.anxiety).label
        found = results.read("pet_uptake", sub=label).set_index("name")["mean"]["Ce"]
        yield Recovery(f"PET: Ce over the brain in the {which} anxious", truth[label].ce, found, tolerance=0.1)
    planted = np.corrcoef([[subject.anxiety, truth[subject.label].ce] for subject in study.subjects], rowvar=False)
    found = results.read("statistics_correlations").set_index(["x", "y"])["r"]
    pair = "freezing_task-nec_percent", "pet_trc-FDG_Ce"
    yield Recovery("correlation of freezing with uptake in Ce (r)", planted[0, 1], found[pair], tolerance=0.1)


def activity(model: Model, gains: Mapping[str, float]) -> Image:
    """Bq/mL in the template's space. Each region named has that many times the activity of grey matter."""
    data = sum(BECQUERELS[name] * share.data for name, share in model.tissues.items())
    data = np.where(model.mask.data, data, BECQUERELS["head"] * model.t1w.data)
    for name, gain in gains.items():
        data = np.where(model.region(name).data, gain * BECQUERELS["GM"], data)
    return model.mask.with_data(data.astype(np.float32))


def scan(
    head: Head,
    uptake: Image,
    to_pet: Affine,
    rng: np.random.Generator,
    durations: Sequence[float] = (1200,),
    motion: Sequence[Affine] = (STILL,),
    voxel: float = VOXEL_MM,
    psf: float = PSF_MM,
) -> Image:
    """Frames stored from right to left, as scanners write them, with noise that grows as they shorten."""
    upright = head.grid(voxel * head.model.scale, (192, 224, 192))
    shift = affines.from_matvec(np.eye(3), to_pet.inverse().pull(head.centre) - head.centre)
    flip = affines.from_matvec(np.diag([-1.0, 1, 1]), [upright.shape[0] - 1, 0, 0])
    grid, frames = Grid(upright.shape, shift @ upright.affine @ flip), []
    for seconds, moved in zip(durations, motion, strict=True):
        clean = head.render(uptake, grid, [to_pet, moved]).smoothed(_blur_left(psf, voxel) * head.model.scale).data
        spread = NOISE * np.sqrt((clean + 100) * BECQUERELS["GM"] * 1200 / seconds)
        frames.append(clean + spread * rng.standard_normal(grid.shape, np.float32))
    return Image(np.stack(frames, axis=-1).round(), grid.affine)


def sidecar(durations: Sequence[float], start: float = 1800) -> dict[str, Any]:
    unknown = ["Manufacturer", "ManufacturersModelName", "InjectedMass", "InjectedMassUnits", "ReconMethodName"]
    unknown += ["SpecificRadioactivity", "SpecificRadioactivityUnits", "AttenuationCorrection"]
    return dict.fromkeys(unknown, "n/a") | {
        "Units": "Bq/mL",
        "TracerName": "FDG",
        "TracerRadionuclide": "F18",
        "InjectedRadioactivity": 185,
        "InjectedRadioactivityUnits": "MBq",
        "BodyWeight": 70,
        "ModeOfAdministration": "bolus",
        "TimeZero": "10:00:00",
        "InjectionStart": 0,
        "ScanStart": start,
        "FrameTimesStart": start + np.cumsum([0, *durations[:-1]]),
        "FrameDuration": durations,
        "AcquisitionMode": "list mode",
        "ImageDecayCorrected": True,
        "ImageDecayCorrectionTime": 0,
        "ReconMethodParameterLabels": ["none"],
        "ReconFilterType": "none",
    }


def blurred_ratio(model: Model, uptake: Image, region: str, psf: float = PSF_MM) -> float:
    seen = uptake.smoothed(psf * model.scale).data
    return float(seen[model.region(region).data > 0].mean() / seen[model.mask.data].mean())


def misplacement(to_t1w: Affine, to_pet: Affine, head: Head) -> float:
    """The mean error over the brain, in mm."""
    points = head.model.mask.grid.points(head.model.mask.data)[::50]
    points -= points.mean(axis=0) - head.centre
    return float(np.linalg.norm(to_t1w.pull(points) - to_pet.inverse().pull(points), axis=1).mean())


def _blur_left(psf: float, voxel: float) -> float:
    """Rendering has already blurred by about a voxel."""
    return float(np.sqrt(max(psf**2 - voxel**2, 0)))
