"""What trials get unasked: a grouping, a test, a figure, and tables for other programs."""

import shutil
import subprocess

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import stats

from bids_app.methods.freezing.trials import side_by_side
from bids_app.outputs.formats import write_file
from bids_app.outputs.records import Record
from bids_app.outputs.results import Results
from bids_app.outputs.writer import Derivatives, Folders
from bids_app.report.freezing.trials import trial_figures
from bids_app.settings.statistics import ModelSettings
from bids_app.steps.freezing.trials import choose_group
from bids_app.steps.statistics.trials import compare_trials

AWKWARD = pd.DataFrame({"id": ["007", "3-1", "1e5"], "text": ['5" µm', "it's #1", "=1+1"], "r-value": [0.5, None, -2]})


def cohort(rng, cues=("CS+",), sessions=("ses-1",), trials=4):
    """Eight animals, each with a level and a slope of its own, and no effect of the dose."""
    people = pd.DataFrame({"participant_id": [f"sub-{n}" for n in range(8)], "dose": [0, 10] * 4})
    levels = [people["participant_id"], sessions, cues, range(1, trials + 1)]
    table = pd.MultiIndex.from_product(levels, names=["participant_id", "session_id", "trial_type", "trial"])
    table = table.to_frame(index=False).merge(people).assign(task="fear", scoring="freezing")
    own = rng.normal(0, [8, 3], (len(table) // trials, 2)).repeat(trials, axis=0)
    return table.assign(percent=50 + own[:, 0] + own[:, 1] * table["trial"] + rng.normal(0, 3, len(table)))


def analysed(root, trials):
    out = Derivatives(Folders(root, root, root), record := Record(analysis="freezing", step="trials"), root)
    dose = {"dose": {"Description": "From the dataset's tables"}}
    out.write("freezing_trials", trials, metadata=dose | {"GroupedBy": "dose"})
    out.write("group_measures", trials[["participant_id", "session_id", "dose"]].drop_duplicates(), metadata=dose)
    out.commit()
    out = Derivatives(Folders(root, root, root), tested := Record(analysis="statistics", step="effects"), root)
    compare_trials(Results(root, (record,)), ModelSettings(), out)
    out.commit()
    return Results(root, (record, tested))


def test_each_cue_of_each_session_is_tested_and_drawn_apart(tmp_path):
    trials = cohort(np.random.default_rng(0), ("CS+", "CS-"), ("ses-1", "ses-2"))
    results = analysed(tmp_path, trials)
    effects = results.read("statistics_effects").set_index(["test", "term"])
    assert len(effects) == 4 * 3
    own = trials.query("session_id == 'ses-2' and trial_type == 'CS-'").groupby(["dose", "participant_id"])
    slopes = own.apply(lambda rows: np.polyfit(rows["trial"], rows["percent"], 1)[0])
    row, welch = effects.loc["ses-2 fear CS-", "dose:trial"], stats.ttest_ind(slopes[10], slopes[0], equal_var=False)
    assert [row["estimate"], row["statistic"]] == pytest.approx([slopes[10].mean() - slopes[0].mean(), welch.statistic])
    figures = [figure for _, figure in trial_figures(results)]
    assert [[axes.get_title() for axes in own.figure.axes] for own in figures] == [["CS+", "CS-"]] * 2
    assert [len(lines.get_segments()) for lines in figures[0].figure.axes[0].collections[::3]] == [4, 4]


def test_it_finds_nothing_when_there_is_nothing(tmp_path):
    trials = cohort(np.random.default_rng(1), cues=[f"cue {number}" for number in range(100)])
    effects = analysed(tmp_path, trials).read("statistics_effects")
    assert (effects["p"] < 0.05).groupby(effects["term"]).mean().max() <= 0.11  # the 99.5th percentile of chance


@pytest.mark.parametrize(
    ("names", "preferred", "chosen"),
    [
        (["sex", "experimenter", "treatment_group"], [], "treatment_group"),
        (["sex", "group"], ["sex"], "sex"),
        (["sex", "diet", "litter"], [], "diet"),
        (["cage", "sex"], [""], "sex"),
        (["cage"], [], None),
    ],
)
def test_the_variable_to_group_by(names, preferred, chosen):
    trials = pd.DataFrame({"participant_id": list("abcd"), "drug": list("wxyz")} | dict.fromkeys(names, tuple("xxyy")))
    assert choose_group(trials, {name: {"Format": "string"} for name in ["drug", *names]}, preferred) == chosen


def test_the_wide_table_gives_each_group_as_many_columns():
    trials = cohort(np.random.default_rng(0)).query("participant_id != 'sub-6'")
    wide = side_by_side(trials, "dose", trials["participant_id"]).set_index("trial").iloc[:, 4:]
    assert list(wide)[2:5] == ["0: sub-4", "0: (empty 1)", "10: sub-1"] and wide.shape == (4, 8)
    assert list(wide["10: sub-3"]) == list(trials.query("participant_id == 'sub-3'")["percent"])


def test_a_workbook_keeps_ids_and_formulas_as_text_and_always_has_the_same_bytes(tmp_path):
    for name in ("a.xlsx", "b.xlsx"):
        write_file(tmp_path / name, {"pet/uptake": AWKWARD})
    cells = openpyxl.load_workbook(tmp_path / "a.xlsx")["pet uptake"]
    assert list(cells.values)[1:] == [("007", '5" µm', 0.5), ("3-1", "it's #1", None), ("1e5", "=1+1", -2)]
    assert cells["B4"].data_type == "s" and (tmp_path / "a.xlsx").read_bytes() == (tmp_path / "b.xlsx").read_bytes()


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_r_reads_a_table_as_the_manual_says(tmp_path):
    write_file(tmp_path / "a.tsv", AWKWARD)
    script = 't <- read.delim("a.tsv", na.strings = "n/a", check.names = FALSE, encoding = "UTF-8")\n'
    script += 'cat(t$id[2], t$text[1] == "5\\" \\u00b5m", t$text[2], sum(t$`r-value`, na.rm = TRUE))'
    assert subprocess.check_output(["Rscript", "-e", script], cwd=tmp_path, text=True) == "3-1 TRUE it's #1 -1.5"
