"""The copies of the standard templates in the derivatives."""

import numpy as np
import pytest

from bids_app.inputs.templates.store import standard_template
from bids_app.outputs.records import Record
from bids_app.outputs.results import Results
from bids_app.outputs.writer import Derivatives, Folders
from bids_app.steps.templates.export import export_template, exported_template

pytestmark = pytest.mark.realdata


@pytest.mark.parametrize("name", ["NMT31Sym", "MNI152NLin6Asym"])
def test_the_copy_in_the_derivatives_has_the_very_same_seeds(data, tmp_path, name):
    original, record = standard_template(name), Record(analysis="templates", step="export", entities={"tpl": name})
    out = Derivatives(Folders(data, tmp_path / "out", tmp_path / "work"), record, tmp_path / "staging")
    export_template(original, out)
    out.commit()
    copy = exported_template(Results(tmp_path / "out", (record,)), name)
    ours, theirs = copy.regions(), original.regions()
    for seed in theirs.select("Ce", "BST").names:
        assert np.array_equal(ours.mask(seed, original.head().grid), theirs.mask(seed, original.head().grid))
    assert {key: atlas.names for key, atlas in copy.atlases().items()} == {
        key: atlas.names for key, atlas in original.atlases().items()
    }
