"""Unlike results are kept apart or flagged, and wrong ones stay out."""

import json

import pytest

from testbed.command import make_dataset, read_tsv, run_here
from tests.core import toy

pytestmark = pytest.mark.usefixtures("toy_analysis")


@pytest.fixture
def pooled(bids, out):
    def analyse(**protocols):
        make_dataset(bids, "human", [name.split("_")[0] for name in protocols])
        for number, (name, protocol) in enumerate(protocols.items(), 1):
            path = toy.add(bids, f"sub-{name.replace('_', '_trc-')}", str(number))
            path.with_suffix(".json").write_text(json.dumps({"Protocol": protocol}))
        assert run_here(bids, out, "participant", "--set", "pet.fwhm=1") == run_here(bids, out, "group") == 0
        measures, qc = read_tsv(out / "group/measures.tsv").filter(like="pet_"), read_tsv(out / "group/qc.tsv")
        return {name: list(values.dropna()) for name, values in measures.items()}, list(qc["reason"].fillna(""))

    return analyse


def test_tracers_and_b_values_get_columns_of_their_own(pooled):
    columns, _ = pooled(a={"tracer": "FDG"}, b={"tracer": "raclopride"}, c={"tracer": "fdg"})
    assert columns == {"pet_trc-FDG_Ce": [1, 3], "pet_trc-raclopride_Ce": [2]}
    columns, _ = pooled(a={"shells": [1000]}, b={"shells": [2000]}, c={"shells": [995]})
    assert columns == {"pet_shell-b1000_Ce": [1, 3], "pet_shell-b2000_Ce": [2]}


def test_like_scans_keep_their_name_and_get_no_flag(pooled):
    protocols = {"a": {"tracer": "FDG", "window": [1800, 3000]}, "b": {"window": [1900, 3100]}, "c": {}}
    assert pooled(**protocols) == ({"pet_Ce": [1, 2, 3]}, [""] * 3)


def test_another_window_or_reconstruction_is_flagged_and_stays_in(pooled):
    usual = {"window": [0, 5400], "reconstruction": "OSEM"}
    columns, reasons = pooled(a=usual, b=usual | {"window": [0, 3240]}, c=usual | {"reconstruction": "FBP"})
    assert columns == {"pet_Ce": [1, 2, 3]} and not reasons[0]
    assert "0 to 3240 s" in reasons[1] and "pet.window" in reasons[1] and "FBP" in reasons[2]


def test_a_tracer_that_is_not_that_of_its_label_is_flagged(pooled):
    _, reasons = pooled(a_FDG={"tracer": "FDG"}, b_FDG={"tracer": "FDG"}, c_FDG={"tracer": "PiB"})
    assert ["PiB" in reason for reason in reasons] == [False, False, True]


def test_a_wrong_result_stays_out_until_a_reviewer_passes_it(bids, out):
    def group():
        assert run_here(bids, out, "group") == 0
        return list(read_tsv(out / "group/measures.tsv")["pet_Ce"].fillna(0)), read_tsv(out / "group/qc.tsv").iloc[1]

    assert run_here(toy.dataset(bids, a="2", b="wrong"), out, "participant", "--set", "pet.fwhm=1") == 0
    values, row = group()
    assert values == [2, 0] and row["status"] == "excluded" and "It is upside down" in row["reason"]
    (out / "review").mkdir()
    verdict = {"analysis": "pet", "recording": "sub-b", "verdict": "pass"}
    (out / "review/verdicts.json").write_text(json.dumps({"format_version": 1, "verdicts": [verdict]}))
    assert group()[0] == [2, 1]
