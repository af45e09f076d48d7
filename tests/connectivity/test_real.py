"""A real task run, in which the two motor cortices fluctuate together."""

import shutil

import numpy as np
import pandas as pd
import pytest
from nilearn.signal import clean
from scipy.ndimage import gaussian_filter1d

from bids_app.inputs.images import read_image
from bids_app.methods.connectivity.denoise import lagged, stop_band
from bids_app.methods.connectivity.temporal import polynomials
from bids_app.methods.image import Image
from bids_app.methods.motion import MOTION
from bids_app.methods.register import antialiased
from bids_app.outputs.raw.dataset import add_files
from bids_app.steps.anat.results import Anatomy
from testbed.command import results, run
from testbed.connectivity import MOTOR_SEED, motor_coupling

pytestmark = pytest.mark.realdata


@pytest.fixture(scope="module")
def out(data, real_out):
    assert (
        run(data / "human", real_out("human"), "participant", *MOTOR_SEED, "--set", "connectivity.save_series=true")
        == 0
    )
    return real_out("human")


def test_a_seed_in_one_motor_cortex_finds_the_other(out):
    motor, elsewhere = motor_coupling(out)
    assert motor > 2 * abs(elsewhere) and motor > 0.1
    table = results(out).read("visit_coupling").query("seed == 'motor_L' and atlas == 'HOCPA'").set_index("name")["z"]
    assert table["Precentral Gyrus_R"] > table.filter(like="_R").quantile(0.9)


@pytest.mark.slow
def test_a_coupling_planted_in_a_real_heads_thalamus_survives_denoising(data, real_out, tmp_path):
    options = "participant", "--participant-label", "02"
    assert run(data / "human", real_out("human"), *options, "--analyses", "pet") == 0
    anatomy = Anatomy(results(real_out("human")).only("anat", subject="02"))
    aseg = read_image(data / "reference/human/sub-02_aseg.nii.gz")
    grid, rng = aseg.cropped(aseg.data > 0, 15).grid.with_spacing(3.0), np.random.default_rng(0)

    def share(mask):
        return antialiased(mask.with_data(mask.data.astype(np.float32)), grid).data[..., None]

    labels, (shared, own) = anatomy.labels, gaussian_filter1d(rng.normal(size=(2, 200)), 1.5) * 2.3
    bst = share(
        labels.labels.with_data(np.isin(labels.labels.data, [n for n, s in labels.names.items() if "BST" in s]))
    )
    thalamus = share(aseg.with_data(np.isin(aseg.data, (10, 49))))
    resting = sum(level * share(anatomy.tissues[name]) for name, level in {"CSF": 1200, "GM": 1000, "WM": 800}.items())
    planted = resting * (1 + 0.02 * (bst * shared + thalamus * (0.6 * shared + 0.8 * own)))
    series = Image((planted + rng.normal(0, 10, planted.shape)).astype(np.float32), grid.affine)
    bids, out = tmp_path / "bids", shutil.copytree(real_out("human"), tmp_path / "out")
    files = {"anat/sub-02_T1w.nii.gz": (data / "human/sub-02/anat/sub-02_T1w.nii.gz").read_bytes()}
    files |= {"func/sub-02_task-rest_bold.nii.gz": series}
    files |= {"func/sub-02_task-rest_bold.json": {"TaskName": "rest", "RepetitionTime": 2.0}}
    add_files(bids, "02", {bids / "sub-02" / name: content for name, content in files.items()}, "homo sapiens")
    assert run(bids, out, *options, "--analyses", "connectivity", "--skip-bids-validation") == 0
    table = results(out).read("visit_coupling", sub="02").query("seed == 'BST' and atlas == 'HOSPA'")
    z = table.set_index("name")["z"].filter(like="Thalamus")
    assert len(z) == 2 and (np.tanh(z) > 0.3).all(), np.tanh(z)


def test_regional_series_and_their_matrix_are_nilearns(out):
    from nilearn.connectome import ConnectivityMeasure
    from nilearn.maskers import NiftiLabelsMasker
    from sklearn.covariance import EmpiricalCovariance

    found = results(out)
    ours, confounds = found.read("region_series", seg="HOCPA").dropna(how="all"), found.read("bold_confounds")
    steady, count = confounds.loc[ours.index], len(ours)
    nuisance = [polynomials(count, 5), lagged(steady[MOTION].to_numpy(), 2), steady.filter(regex="^a_comp_cor_0[012]")]
    design = np.hstack([*nuisance, stop_band(count, 2.0, 0.009, 0.1)])
    masker = NiftiLabelsMasker(
        found.one("template_atlas", atlas="HOCPA").path, mask_img=found.one("bold_mask").path, standardize=None
    )
    means = masker.fit_transform(found.one("bold_series", desc="preproc").path)[ours.index].astype(float)
    names = found.read("template_atlas_names", atlas="HOCPA").set_index("index")["name"]
    names = names[[label for key, label in masker.region_ids_.items() if key != "background"]].tolist()
    theirs = pd.DataFrame(clean(means, detrend=False, standardize=None, confounds=design), ours.index, names)
    shared = ours.dropna(axis=1).columns
    assert len(shared) > 80 and ours[shared].corrwith(theirs[shared]).min() > 0.999
    measure = ConnectivityMeasure(EmpiricalCovariance(), "correlation")
    matrix = found.read("region_matrix", seg="HOCPA").set_index("Node").loc[shared, shared]
    np.testing.assert_allclose(matrix, measure.fit_transform([theirs[shared].to_numpy()])[0], atol=0.01)
