"""A real task run, in which the two motor cortices fluctuate together."""

import numpy as np
import pandas as pd
import pytest
from nilearn.signal import clean

from bids_app.methods.connectivity.denoise import lagged, stop_band
from bids_app.methods.connectivity.temporal import polynomials
from bids_app.methods.motion import MOTION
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
