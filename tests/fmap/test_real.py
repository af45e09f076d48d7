"""One person's AP and PA scans, a macaque's field map, and two vendors' maps of phantoms."""

import json
import shutil

import numpy as np
import pytest

from bids_app.outputs.formats import write_file
from testbed.command import assert_conforms, make_dataset, results, run_here
from testbed.fmap import overlap, with_a_run

pytestmark = pytest.mark.realdata


def measured(out, family, **entities):
    tables = (results(out).quality(), results(out).measures())
    rows = (row for table in tables for row in table.itertuples() if row.family == family)
    return {row.name: row.value for row in rows if entities.items() <= row.entities.items()}


def test_opposite_directions_come_to_agree(data, tmp_path):
    assert run_here(data / "dwi-reversed", tmp_path, "participant", "--analyses", "dwi", pages=False) == 0
    found = results(tmp_path)
    one, other = (found.read("dwi_reference", dir=way).data for way in ("AP", "PA"))
    brain = found.read("dwi_mask", dir=None).data > 0
    assert np.corrcoef(one[brain], other[brain])[0, 1] > 0.97
    assert measured(tmp_path, "fmap")["r_before"] < 0.9 and measured(tmp_path, "fmap")["r_after"] > 0.98
    assert max(measured(tmp_path, "fmap", dir=way)["folded"] for way in ("AP", "PA")) < 0.001
    assert np.ptp([measured(tmp_path, "dwi", dir=way)["FA_BST"] for way in ("AP", "PA")]) < 0.06
    assert_conforms(tmp_path)


def test_a_macaques_brain_overlaps_better_and_the_opposite_sign_is_caught(data, tmp_path):
    bids, out, overlaps = with_a_run(data / "macaque-epi", tmp_path / "bids"), tmp_path / "out", {}
    for direction in ("j", "j-"):
        about = json.loads((bids / "task-rest_bold.json").read_text()) | {"PhaseEncodingDirection": direction}
        write_file(bids / "task-rest_bold.json", about)
        assert run_here(bids, out, "participant", "--analyses", "connectivity", pages=False) == 0
        flags = " ".join(flag for record in results(out).records for flag in record.flags)
        assert ("The sign may be wrong" in flags) == (direction == "j-") != measured(out, "fmap")["applied"]
        overlaps[direction] = overlap(out, data / "reference/macaque-epi")
        assert measured(out, "fmap")["fit_gain"] * (1 if direction == "j" else -1) > 0.05
    assert overlaps["j"] > overlaps["j-"] + 0.001


@pytest.mark.parametrize("vendor", ["siemens", "philips"])
def test_a_vendors_map_is_of_a_plausible_size_with_no_wraps(data, tmp_path, vendor):
    (folder := make_dataset(tmp_path / "bids") / "sub-01/fmap").mkdir(parents=True)
    for path in (data / "foreign/fieldmaps").glob(f"{vendor}_*"):
        shutil.copyfile(path, folder / path.name.replace(vendor, "sub-01"))
    assert run_here(tmp_path / "bids", tmp_path / "out") == 0
    quality, field = measured(tmp_path / "out", "fmap"), results(tmp_path / "out").read("fmap_field").data
    assert 5 < quality["size"] < 300 and quality["wraps"] == 0
    assert max(np.abs(np.diff(field, axis=axis)).max() for axis in range(3)) < 100
    assert_conforms(tmp_path / "out")
