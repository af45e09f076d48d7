"""Each tutorial's commands, as they are printed."""

import re
import shlex
from pathlib import Path
from unittest import mock

import numpy as np
import openpyxl
import pytest

from bids_app import main
from bids_app.demo.tutorials import FALLS, FIRST, MICE, TONES
from bids_app.inputs.validation import find_errors
from testbed.command import assert_conforms, read_tsv, steps_here

DOCS = Path(__file__).parents[1] / "docs"


def follow(name, capsys):
    """Yields after each command. Only one participant's page is drawn, and `tests/review` has the server's part."""
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", (DOCS / name).read_text(), re.MULTILINE | re.DOTALL):
        if language == "toml":
            Path("plan.toml").write_text(block)
        for program, *words in map(shlex.split, block.splitlines() * (language == "sh")):
            quick = steps_here(lambda record: record.analysis != "report" or (record.subject or "01").endswith("01"))
            with quick, mock.patch("bids_app.steps.review.server._serve", mock.AsyncMock()):
                assert program == "eacsuite" and main([*words, *["--nprocs", "1"] * (words[0] == "bids")]) == 0
            assert not re.findall(r"^(?:Warning|Flagged).*\n.*", "".join(capsys.readouterr()), re.MULTILINE)
            yield words
    assert find_errors(Path("bids")) == []
    assert_conforms(Path("derivatives").resolve())


def test_from_videos_to_the_test_and_the_figure(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    group = tmp_path / "derivatives/group"
    tests = [read_tsv(group / "effects.tsv") for words in follow("tutorial-videos.md", capsys) if "group" in words]
    assert [set(effects["test"]) for effects in tests] == [{"ses-day2 extinction tone"}, {"extinction"}]
    for effects in tests:
        row = effects.set_index("term").loc["group:trial"]
        assert row["ci_low"] < FALLS["drug"] - FALLS["vehicle"] < row["ci_high"] < 0 and round(row["estimate"]) == -7
    trials = read_tsv(group / "freezing_trials.tsv")
    assert len(trials) == MICE * TONES and trials.query("trial == 1")["percent"].mean() == pytest.approx(FIRST, abs=5)
    stem = group / "figures/freezing_trials_ses-day2_task-extinction"
    assert {"Freezing (%)", "Trial", "drug (n = 6)"} <= set(
        re.findall(r">([^<]+)</text>", stem.with_suffix(".svg").read_text())
    )
    means = read_tsv(stem.with_suffix(".tsv")).query("row == 'mean'")[["percent", "sem"]]
    assert np.allclose(means, trials.groupby(["group", "trial"])["percent"].agg(["mean", "sem"]))
    for table in (table for table in map(read_tsv, group.rglob("*.tsv")) if "participant_id" in table):
        named = table.dropna(subset="participant_id")
        assert list(named["original_participant"]) == list(named["participant_id"].str.replace("sub-M", "M_"))
    assert [cell.value for cell in openpyxl.load_workbook(group / "tables.xlsx")["freezing_trials"][2]][:6] == list(
        trials.iloc[0][:6]
    )


@pytest.mark.realdata
def test_from_scans_to_ce_against_freezing(tmp_path, monkeypatch, capsys):
    """It needs no reference data, but takes as long as the tests that do."""
    monkeypatch.chdir(tmp_path)
    assert len(list(follow("tutorial-imaging.md", capsys))) == 5
    tests = read_tsv("derivatives/group/correlations.tsv").query("x == 'freezing_task-nec_percent'").set_index("y")
    assert tests["r"]["pet_trc-FDG_Ce"] > 0.9 and list(tests.index[tests["q"] < 0.05]) == ["pet_trc-FDG_Ce"]
    assert "Uptake in Ce, FDG (ratio)" in Path("derivatives/group/figures/scatter.svg").read_text()
