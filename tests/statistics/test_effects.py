"""[[model.tests]] through the command, on made-up participants' results."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from testbed.command import assert_conforms, make_dataset, read_tsv, results, run_here
from testbed.statistics import ids, step

GROUP = np.repeat(["sham", "lesion"], [7, 5])
RNG = np.random.default_rng(0)
FREEZING = 50 + 8 * RNG.normal(size=(12, 1, 1, 1)) + 4 * RNG.normal(size=(12, 2, 2, 4))  # animal, day, cue, trial
FREEZING[:7, 1, 0] -= 8 * np.arange(4)
EXTINCTION = """name = "extinction"
table = "freezing_trials"
where = { trial_type = "CS+", session_id = 2 }
y = ["percent"]
formula = "group * trial"
"""


def score(percent, out):
    bins = pd.DataFrame({"bin": "trial", "number": range(8), "trial_type": ["CS+", "CS-"] * 4, "onset": range(8)})
    bins = bins.assign(scored=100.0, total=percent.T.ravel(), percent=percent.T.ravel())
    halves = bins[:2].assign(bin="half", number=[1, 2], trial_type=None)
    out.write("freezing_bins", pd.concat([halves, bins]), desc="freezing")
    out.write("freezing_summary", pd.DataFrame({"percent": [1]}), metadata={"ScoredRange": [5, 305]}, desc="freezing")
    latency = np.nan if percent[0, 0] < 42 else percent[1, 1]
    out.measure("freezing", {"percent": percent.mean(), "activity": percent[1, 0], "latency": latency})


@pytest.fixture
def group(tmp_path):
    bids = make_dataset(tmp_path / "bids")
    table = pd.DataFrame(
        {"participant_id": ids(12), "species": "rat", "group": GROUP, "site": np.resize([1, 2, 3], 12)}
    )
    table["weight"] = np.r_[np.nan, np.linspace(200, 300, 11)]
    levels = {"group": {"sham": "Sham", "lesion": "Lesion"}, "site": {"1": "North", "2": "South", "3": "West"}}
    (bids / "participants.json").write_text(json.dumps({name: {"Levels": own} for name, own in levels.items()}))
    for name, days in zip(ids(12), FREEZING, strict=True):
        for day, percent in enumerate(days, start=1):
            step(
                tmp_path,
                "freezing",
                "score",
                {"sub": name[4:], "ses": str(day), "task": "fear"},
                score,
                percent=percent,
            )

    def run(*tests, model="", level="group", pages=False, **columns):
        table.assign(**columns).to_csv(bids / "participants.tsv", sep="\t", index=False, na_rep="n/a")
        (tmp_path / "model.toml").write_text(f"[model]\n{model}\n" + "".join(f"[[model.tests]]\n{t}\n" for t in tests))
        return run_here(bids, tmp_path / "out", level, "--config", tmp_path / "model.toml", pages=pages)

    run.out = tmp_path / "out"
    run.read = lambda name="effects": read_tsv(run.out / f"group/{name}.tsv")
    return run


def simple(formula, y="*_percent", name="simple"):
    return f'name = "{name}"\ny = "{y}"\nformula = "{formula}"'


def welch(values):
    return stats.ttest_ind(values[7:], values[:7], equal_var=False)


def test_group_by_trial_is_the_difference_in_each_animals_slope(group):
    assert group(EXTINCTION, pages=True) == 0
    trials, effects = group.read("freezing_trials"), group.read()
    assert list(trials)[:7] == ["participant_id", "session_id", "task", "trial_type", "trial", "percent", "species"]
    np.testing.assert_allclose(trials["percent"], FREEZING.ravel(), rtol=1e-6)
    assert " ".join(list(effects)[:13]) == "test y term estimate ci_low ci_high statistic df p q n left_out note"
    slopes = np.polyfit(range(4), FREEZING[:, 1, 0].T, 1)[0]
    row, expected = effects.set_index("term").loc["group:trial"], welch(slopes)
    found = row.estimate, row.ci_low, row.ci_high, row.statistic, row.df, row.n
    difference = slopes[7:].mean() - slopes[:7].mean()
    assert found == pytest.approx((difference, *expected.confidence_interval(), expected[0], expected.df, 12), rel=1e-5)
    assert row.contrast == "(lesion − sham) × slope on trial" and effects.note.isna().all()
    assert f"{difference:.2f} % per unit (95% CI" in row.sentence
    assert f"t({row.df:.1f}) = {row.statistic:.2f}" in row.sentence
    assert group.read("effects_points").groupby("participant_id").size().tolist() == [4] * 12
    assert group.read("effects_contrasts").set_index("contrast").estimate["slope on trial, at group sham"] < -5
    assert "extinction: group * trial" in (page := (group.out / "group/report.html").read_text())
    assert "Pustejovsky JE" in page and not any(record.flags for record in results(group.out).records)
    assert_conforms(group.out)


def test_the_figure_of_three_predictors_shows_all_three(group):
    both = EXTINCTION.replace('trial_type = "CS+", ', "").replace("* trial", "* trial_type * C(trial)")
    assert group(both) == 0
    points = group.read("effects_points")
    assert (points.x_name[0], points.group_name[0]) == ("C(trial)", "group, trial_type")
    means = points[points.participant_id.isna()].query("group == 'sham, CS+'").value
    np.testing.assert_allclose(means, FREEZING[:7, 1, 0].mean(axis=0), rtol=1e-5)
    assert points.groupby("participant_id").size().tolist() == [8] * 12


def test_wildcards_categories_missing_values_and_litters(group):
    tests = simple("group * session_id", "freezing_*", "days"), simple("site + weight", name="site")
    assert (
        group(
            *tests,
            simple("1", name="mean"),
            simple("group", name="caged"),
            litter=np.arange(12) // 2 + (GROUP == "lesion"),
        )
        == 0
    )
    effects = dict(list(group.read().groupby(["test", "term"])))
    days = effects["days", "group:session_id"]
    assert len(days) == 3 and list(days.q) == pytest.approx(stats.false_discovery_control(days.p))
    site = effects["site", "site"].iloc[0]
    assert (site.n, site.left_out) == (11, "sub-000") and site.df_effect > 1 and "2 without weight" in site.note
    assert effects["mean", "Intercept"].estimate.item() == pytest.approx(FREEZING.mean())
    caged = effects["caged", "group"].iloc[0]
    assert caged.counted == "7 by litter" and "session_id ses-1, ses-2 are pooled" in caged.note


def test_unlike_rows_are_never_pooled_without_a_word(group):
    assert group(EXTINCTION.replace('where = { trial_type = "CS+", session_id = 2 }', "")) == 0
    (flag,) = (flag for record in results(group.out).records for flag in record.flags)
    assert "trial_type CS+, CS-" in flag and "session_id ses-1, ses-2" in flag


def test_any_table_of_participants_can_be_tested(group):
    assert group('name = "qc"\ntable = "qc"\ny = "weight"\nformula = "group"\nwhere = { task = "fear" }') == 0
    weights = np.r_[np.nan, np.linspace(200, 300, 11)]
    assert group.read().p.item() == pytest.approx(stats.ttest_ind(weights[7:], weights[1:7], equal_var=False).pvalue)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("group *", "gruop *", "Did you mean group?"),
        ('"percent"', '"precent"', "Did you mean percent?"),
        ('"percent"', '"task"', "has to be a number"),
        ("trial_type =", "trialtype =", "Did you mean trial_type?"),
        ('"CS+"', '"CS++"', "Did you mean CS+?"),
        ("session_id = 2", 'group = "lesoin"', "Did you mean lesion?"),
        ("freezing_trials", "freezing_trails", "Did you mean freezing_trials?"),
        ("* trial", "* lgo(trial)", "Did you mean log?"),
        ("* trial", "* trial + (1 | liter)", "'liter'"),
        ("* trial", "* ", "cannot be read"),
        ("formula =", "fromula =", "Did you mean formula?"),
        (
            'table = "freezing_trials"\nwhere = { trial_type = "CS+", session_id = 2 }\ny = ["percent"]',
            'maps = "pet"',
            "no such maps",
        ),
    ],
)
def test_a_slip_stops_before_any_work(group, capsys, old, new, message):
    assert group(EXTINCTION.replace(old, new)) == 64
    assert message in "".join(capsys.readouterr()) and not (group.out / "group").exists()


def test_days_are_kept_apart_and_an_animal_that_never_froze_stays_in(group):
    assert group(model='groups = "group"\nx = ["weight"]\ny = ["*_percent", "*_latency"]') == 0
    contrasts, correlations = (group.read(name).set_index("y") for name in ("contrasts", "correlations"))
    for day, percent in enumerate(FREEZING.mean(axis=(2, 3)).T, start=1):
        assert contrasts.p[name := f"freezing_ses-{day}_task-fear_percent"] == pytest.approx(welch(percent).pvalue)
        assert correlations.r[name] == pytest.approx(np.corrcoef(range(11), percent[1:])[0, 1])
    assert "pools the days" in contrasts.note["freezing_task-fear_percent"]
    never = FREEZING[:, :, 0, 0].ravel() < 42
    assert never.any() and (group.read("measures")["freezing_task-fear_latency"][never] == 300).all()
    assert f"In {never.sum()} of the recordings there was no bout" in contrasts.note["freezing_task-fear_latency"]
    assert group(model='groups = "group"\ny = ["*_percent"]\nvisits = "apart"') == 0
    assert list(group.read("contrasts").session_id) == ["ses-1", "ses-2"]
