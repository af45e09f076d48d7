import pandas as pd
import pytest

from bids_app.inputs.participants import Variables
from bids_app.outputs.records import Record, Value
from bids_app.outputs.results import Results
from bids_app.outputs.words import in_words
from bids_app.report import pages, quality
from bids_app.report.blocks import Figure, new_figure
from bids_app.report.figures import Shelf
from bids_app.report.methods import methods_text, references
from bids_app.steps.group import measures_table
from testbed.command import read_tsv, run_here
from tests.core import toy

QUALITY = "motion"


def record(subject, **fields):
    return Record(analysis="pet", step="scale", entities={"sub": subject}, version="1", **fields)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    root = tmp_path_factory.mktemp("pages")
    toy.dataset(root / "bids", a="odd", b="bad", c="3")
    with toy.installed(reports=True):
        assert [run_here(root / "bids", root / "out", level) for level in ("participant", "group")] == [65, 0]
    return root


def test_what_needs_attention_comes_first_and_stays_text(study, page):
    page.goto((study / "out/group/report.html").as_uri())
    assert page.locator("section").first.get_attribute("id") == "attention"
    assert page.locator("#attention summary").all_inner_texts()[:2] == ["Failed (1)", "Flagged (1)"]
    assert "Mend it." in page.inner_text("#attention .failed")
    assert "<script>document.title='run'</script>" in page.inner_text("#attention")
    page.click("#attention .flagged a")
    assert page.title() == "sub-a · eacsuite"


def test_a_verdict_saved_from_the_page_is_honoured(study, page):
    page.goto((study / "out/sub-c.html").as_uri())
    page.locator(".verdict").click(click_count=2)
    page.fill(".quality input", "Out of focus.")
    with page.expect_download() as download:
        page.click("#save")
    download.value.save_as(study / "out/review" / download.value.suggested_filename)
    with toy.installed(reports=True):
        assert run_here(study / "bids", study / "out", "group") == 0
    assert read_tsv(study / "out/group/qc.tsv")["reason"].iloc[-1] == "A reviewer marked it as failed. Out of focus."
    assert list(read_tsv(study / "out/group/measures.tsv")["pet_Ce"].notna()) == [True, False, False]


def test_a_thousand_participants_sort_filter_and_show_their_outlier(tmp_path, page, monkeypatch):
    def measured(number):
        value = Value(
            family="pet", name=QUALITY, entities={"sub": str(number)}, value=900 if number == 500 else number % 20
        )
        return record(str(number), quality=[value])

    monkeypatch.setattr(pages, "SECTIONS", ())
    (tmp_path / "report.html").write_text(pages.group_page(Results(tmp_path, tuple(map(measured, range(1000))))))
    page.goto((tmp_path / "report.html").as_uri())
    assert not page.locator(".quality").is_visible()
    page.get_by_text("(1 far worse than most in some measure)").click()
    page.locator(".quality th").last.click(click_count=2)
    assert page.locator(".quality tbody a").first.get_attribute("href") == "../sub-500.html"
    assert page.locator(".outlier").all_inner_texts() == ["900"]
    page.fill("#filter", "sub-99")
    assert page.locator(".quality tbody tr:visible").count() == 11
    assert page.evaluate("[...document.images].map(image => image.naturalWidth)") == [1200]


@pytest.mark.parametrize(("name", "marked"), [("motion", [9.0]), ("coverage", [-9.0])])
def test_only_the_harmful_side_of_a_measure_is_marked(tmp_path, name, marked):
    values = [-9, -0.2, -0.1, 0, 0.1, 0.2, 9]
    records = [
        record(str(n), quality=[Value(family="pet", name=name, entities={"sub": str(n)}, value=v)])
        for n, v in enumerate(values)
    ]
    (part,) = quality.tables(Results(tmp_path, tuple(records)))
    assert list(part.table[f"pet_{name}"][part.outliers[f"pet_{name}"]]) == marked


@pytest.mark.parametrize(
    ("name", "transform", "words"),
    [
        ("freezing_task-nec_meanbout", "none", "Mean freezing bout, nec (s)"),
        ("freezing_ses-2_task-nec_meanbout", "log(x + 1)", "Mean freezing bout, nec, session 2 (log s)"),
        ("freezing_task-nec_meanbout", "rank", "Mean freezing bout, nec (rank)"),
        ("anat_Ce_L", "none", "Volume of left Ce (mm³)"),
        ("freezing_task-nec_duringCSplus", "none", "Freezing during CS+, nec (%)"),
        ("body_weight", "none", "Body weight"),
    ],
)
def test_columns_are_put_in_words(tmp_path, name, transform, words):
    nec = {"sub": "a", "task": "nec"}
    values = [Value(family="freezing", name="meanbout", entities=nec, value=1)]
    values += [Value(family="anat", name="Ce_L", entities={"sub": "a"}, value=1)]
    values += [
        Value(family="freezing", name=f"duringCS{n}", entities=nec, value=1, text=f"CS{sign}", slot="during")
        for n, sign in enumerate("+-")
    ]
    visits = Variables(pd.DataFrame({"participant_id": ["sub-a"], "session_id": [None]}), {})
    described = measures_table(Results(tmp_path, (record("a", measures=values),)), visits)[1]
    assert in_words(name, described, transform) == words


def test_figures_whose_names_would_be_one_get_a_file_each():
    kept = []
    shelf = Shelf(kept.append)
    for name in ("cue CS+", "cue CS-", "Cue ../CS"):
        shelf.add(Figure("", "", new_figure(1), name=name, numbers=pd.DataFrame()))
    assert [files.stem for files in kept] == ["cue_CS", "cue_CS_2", "Cue_CS_3"]


def test_figures_of_different_sections_whose_names_would_be_one_get_a_file_each(tmp_path, monkeypatch):
    def blocks():
        (figure := new_figure(2)).subplots()
        return [Figure("", "", figure, name="cue", numbers=pd.DataFrame())]

    monkeypatch.setattr(pages, "_sections", lambda results, name: [("One", blocks), ("Other", blocks)])
    kept = []
    html = pages.group_page(Results(tmp_path), keep=kept.append)
    assert [files.stem for files in kept] == ["cue", "cue_2"]
    assert html.count('"figures/cue.svg"') == html.count('"figures/cue_2.svg"') == 1


def test_a_log_axis_and_dollar_signs_are_plain_text(tmp_path, monkeypatch):
    def blocks():
        (figure := new_figure(3)).subplots().set(yscale="log", ylim=(0.005, 200), xlabel=r"$\far$")
        return [Figure("", "", figure, name="log", numbers=pd.DataFrame())]

    monkeypatch.setattr(pages, "_sections", lambda results, name: [("One", blocks)])
    pages.group_page(Results(tmp_path), keep=(kept := []).append)
    assert all(f">{text}<" in kept[0].svg for text in ("0.01", "100", r"$\far$"))


def test_the_methods_say_only_what_ran(tmp_path):
    records = (
        record("a", methods=["Scaled (Holley et al., 2024).", "Frames were realigned."]),
        record("b", methods=["Scaled (Holley et al., 2024)."]),
        record("c", methods=["Never finished (Liu et al., 2024)."], status="failed"),
    )
    text = methods_text(Results(tmp_path, records))
    assert text[1] == "Scaled (Holley et al., 2024). Frames were realigned. [1 of 2 participants]"
    assert [reference[:6] for reference in references(" ".join(text))] == ["Holley"]
