"""Distorted BOLD and diffusion scans through the command."""

import json
import shutil
from functools import cache, partial

import nibabel as nib
import numpy as np
import pytest

from bids_app.demo.connectivity import FOLLOWING, mean_in, simulate_run
from bids_app.demo.dwi import BUNDLES, protocol, with_noise, write_scan
from bids_app.demo.fmap import at, bent, planted
from bids_app.inputs.images import ORIENTATIONS
from bids_app.methods.image import Grid
from bids_app.methods.resample import resample
from bids_app.outputs.formats import write_file
from bids_app.outputs.records import Record
from bids_app.steps.pooling import keep_apart
from testbed.command import assert_conforms, results, run_here
from testbed.connectivity import add_run, coarse
from testbed.dwi import GRID, MASK, PHANTOM, write_template
from testbed.fmap import ECHOES, READOUT, Scene, stored
from testbed.imaging import VOXEL, Lab

ENCODING = {"PhaseEncodingDirection": "j", "TotalReadoutTime": READOUT}
TIMES = {"EchoTime1": ECHOES[0], "EchoTime2": ECHOES[1]}
PLAIN = ("--set", "connectivity.one_sided=false")


@cache
def scene_of(lab):
    return Scene(lab.head(), VOXEL, peak=110)


def add_field_map(lab, grid=None, about=TIMES, **entities):
    first, second = scene_of(lab).echoes(grid)
    phase = np.round(np.angle(second.data * first.data.conj()) * 4095 / np.pi).astype(np.int16)
    lab.add("fmap", "phasediff.nii.gz", first.with_data(phase), **entities)
    lab.add("fmap", "phasediff.json", about, **entities)
    for number, echo in enumerate((first, second), 1):
        lab.add("fmap", f"magnitude{number}.nii.gz", echo.with_data(np.abs(echo.data).astype(np.float32)), **entities)


def flags(out):
    return [flag for record in results(out).records for flag in record.flags if record.status == "done"]


def quality(out, **entities):
    rows = results(out).quality().query("family == 'fmap'")
    return {row.name: row.value for row in rows.itertuples() if entities.items() <= row.entities.items()}


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """The field map is stored another way than the run, and the head lay a little otherwise."""
    lab = Lab(tmp_path_factory.mktemp("bold"))
    scene = scene_of(lab)
    lab.add_t1w()
    run = simulate_run(scene.head, scene.grid, np.random.default_rng(0), volumes=120)
    field = resample(scene.field, scene.field.grid, [run.motion[60]])
    volumes = (run.image.with_data(own.astype(np.float32)) for own in np.moveaxis(run.image.data, -1, 0))
    series = np.stack([bent(own, field, scene.grid, "j", READOUT).data for own in volumes], axis=-1)
    timed = partial(write_file, content=run.image.with_data(series.astype(np.int16)), time_step=2.0)
    add_run(lab, timed, run.metadata | ENCODING)
    add_field_map(lab, stored(scene.grid, (2, 0, 1), (-1, 1, -1), (10, 0, 0)))
    assert lab.run(*coarse(lab), *PLAIN) == 0
    return lab


@pytest.fixture
def copy(lab, tmp_path):
    shutil.copytree(lab.root, tmp_path / "lab", symlinks=True)
    return Lab(tmp_path / "lab")


def ce_in_motor(lab):
    return mean_in(results(lab.out).read("seed_map", seed="Ce", stat="effect"), lab.model, "motor_L")


def test_a_corrected_run_gives_the_planted_map_and_says_how_far_the_seeds_were_moved(lab):
    scene, found = scene_of(lab), results(lab.out)
    assert ce_in_motor(lab) == pytest.approx(FOLLOWING, abs=0.15)
    assert scene.error(found.read("fmap_field")) < 0.1
    for name, points in zip(("Ce", "BST"), scene.seeds, strict=True):
        shift = VOXEL * READOUT * np.abs(at(scene.field, points)).mean()
        assert quality(lab.out)[f"shift_{name}"] == pytest.approx(shift, rel=0.2)
    assert found.one("fmap_placed").metadata["MatchedBy"] == "being the visit's only field map"
    assert not [text for record in found.records for text in (*record.flags, *record.warnings, *record.unused)]
    page = (lab.out / "sub-01.html").read_text()
    assert "It had moved Ce by" in page and "Jezzard" in page
    assert_conforms(lab.out)


def test_ignored_field_maps_are_named_and_the_seed_is_missed(lab, copy):
    assert copy.run(*coarse(lab)[2:], *PLAIN, "--ignore", "fieldmaps", pages=False) == 0
    found = results(copy.out)
    assert not found.find("fmap_placed") and "left out by --ignore" in str([r.unused for r in found.records])
    maps = (results(own.out).read("seed_map", seed="Ce", stat="z") for own in (lab, copy))
    corrected, ignored = (mean_in(own, lab.model, "BST") for own in maps)
    assert corrected > 0.6 > 0.4 > ignored


def test_a_wrong_sign_is_caught_and_not_used(copy):
    sidecar = copy.bids / "sub-01/func/sub-01_task-rest_bold.json"
    write_file(sidecar, json.loads(sidecar.read_text()) | {"PhaseEncodingDirection": "j-"})
    assert copy.run(*coarse(copy), *PLAIN, pages=False) == 0
    assert quality(copy.out)["applied"] == 0 and any("The sign may be wrong" in flag for flag in flags(copy.out))


@pytest.mark.slow
def test_with_no_field_map_the_anatomy_serves_on_request(copy):
    shutil.rmtree(copy.bids / "sub-01/fmap")
    assert copy.run(*coarse(copy), *PLAIN, "--set", "fmap.from_anatomy=true") == 0
    assert results(copy.out).one("fmap_placed").metadata["MatchedBy"] == "a fit to the anatomy"
    assert quality(copy.out)["applied"] == 1 and ce_in_motor(copy) == pytest.approx(FOLLOWING, abs=0.15)


@pytest.mark.slow
def test_a_head_in_the_sphinx_position_is_corrected_alike(lab, copy):
    for path in copy.bids.rglob("*.nii.gz"):
        image = nib.load(path, mmap=False)
        turned = np.linalg.inv(ORIENTATIONS["sphinx"]) @ image.affine
        nib.Nifti1Image(np.asarray(image.dataobj), turned, image.header).to_filename(path)
    assert copy.run(*coarse(copy), *PLAIN, "--set", "anat.orientation=sphinx", pages=False) == 0
    assert scene_of(lab).error(results(copy.out).read("fmap_field")) < 0.1
    assert quality(copy.out) == pytest.approx(quality(lab.out), rel=0.05, abs=0.01)
    assert ce_in_motor(copy) == pytest.approx(FOLLOWING, abs=0.15)


def test_fmripreps_series_is_not_corrected_again(lab, tmp_path, capsys):
    prefix, volumes = tmp_path / "prep/sub-01/func/sub-01_task-rest", 120
    series = lab.model.t1w.with_data(np.ones((*lab.model.t1w.grid.shape, volumes), np.uint8))
    write_file(prefix.with_name(f"{prefix.name}_space-Small_desc-preproc_bold.nii.gz"), series, time_step=2.0)
    write_file(prefix.with_name(f"{prefix.name}_space-Small_desc-preproc_bold.json"), {"RepetitionTime": 2.0})
    (confounds,) = lab.out.rglob("*_desc-confounds_timeseries.tsv")
    shutil.copy(confounds, prefix.parent)
    options = ("--template", lab.template, "--derivatives", tmp_path / "prep", *coarse(lab), "--dry-run")
    assert run_here(lab.bids, tmp_path / "out", "participant", *options) == 0
    assert "connectivity maps" in (planned := capsys.readouterr().out) and "fmap field" not in planned


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda lab: add_field_map(lab, run="2"), "ambiguous which field"),
        (lambda lab: write_file(lab.bids / "sub-01/fmap/sub-01_phasediff.json", {}), "EchoTime1 is missing"),
        (
            lambda lab: write_file(
                lab.bids / "sub-01/func/sub-01_task-rest_bold.json",
                {"RepetitionTime": 2, "PhaseEncodingDirection": "j"},
            ),
            "readout time is missing",
        ),
    ],
)
def test_a_dry_run_tells_what_would_stay_uncorrected(copy, capsys, change, message):
    change(copy)
    assert copy.run("--dry-run") == 0
    assert message in (planned := capsys.readouterr().out) and "connectivity maps" in planned


def test_a_field_map_needs_no_other_scan_and_two_get_two_names(tmp_path):
    lab = Lab(tmp_path, "macaca mulatta")
    add_field_map(lab)
    for way, direction in {"AP": "j-", "PA": "j"}.items():
        lab.add("fmap", "epi.nii.gz", scene_of(lab).epi(direction), dir=way)
        lab.add("fmap", "epi.json", ENCODING | {"PhaseEncodingDirection": direction}, dir=way)
    add_field_map(lab, about={"EchoTime2": 16}, run="2")
    assert run_here(lab.bids, lab.out, "participant", "--analyses", "fmap", pages=False) == 65
    fields = results(lab.out).find("fmap_field")
    assert {field.entities["acq"] for field in fields} == {"epi", "phasediff"}
    assert max(scene_of(lab).error(field.read()) for field in fields) < 0.15


@pytest.fixture(scope="module")
def diffusion(tmp_path_factory):
    """AP and PA scans with no anatomy."""
    root, table, rng = tmp_path_factory.mktemp("dwi"), protocol(12), np.random.default_rng(0)
    fine = PHANTOM.scan(Grid((34, 118, 28), GRID.affine @ np.diag([1, 1 / 3, 1, 1])), table)
    field = planted(GRID, np.zeros(3), 60, 110)
    field = field.with_data(field.data - np.median(field.data[MASK.data]))
    for way, direction in {"AP": "j-", "PA": "j"}.items():
        volumes = [bent(fine.with_data(own), field, GRID, direction, 0.03) for own in np.moveaxis(fine.data, -1, 0)]
        scan = with_noise(volumes[0].with_data(np.stack([own.data for own in volumes], -1)), 40, rng)
        path = write_scan(root / "bids", {"sub": "01", "dir": way}, scan, table)
        write_file(
            path.with_name(f"sub-01_dir-{way}_dwi.json"),
            {"PhaseEncodingDirection": direction, "TotalReadoutTime": 0.03},
        )
    options = "--template", write_template(root / "tpl-Phantom")
    assert run_here(root / "bids", root / "out", "participant", *options, pages=False) == 0
    return root / "out"


def test_opposite_directions_keep_their_results_and_give_one_together(diffusion):
    maps = {own.entities.get("dir"): own.read() for own in results(diffusion).find("dwi_map", param="fa", space=None)}
    assert set(maps) == {"AP", "PA", None} and not flags(diffusion)
    for fa in maps.values():
        assert [fa.data[PHANTOM.core(name, fa.grid)].mean() for name in BUNDLES] == pytest.approx([0.7] * 4, abs=0.06)
    assert results(diffusion).read("dwi_preproc", dir=None).data.shape[3] == 26
    assert quality(diffusion, dir="AP")["shift_Ce"] > 0.3
    assert_conforms(diffusion)


def test_a_group_of_corrected_and_uncorrected_scans_is_flagged():
    def group(*protocols):
        records = [
            Record(analysis="dwi", step="tensors", entities={"sub": str(n)}, status="done", protocol=protocol)
            for n, protocol in enumerate(protocols)
        ]
        return [" ".join(record.flags) for record in keep_apart(records)]

    corrected = {"distortion": "corrected"}
    assert group(corrected, corrected) == group({}, {}) == ["", ""]
    assert "susceptibility distortion" in " ".join(group(corrected, corrected, {}))
